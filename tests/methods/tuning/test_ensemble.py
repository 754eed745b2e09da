"""The RMSE index, weights and several products in `tune`."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import climstat
from climstat import ClimstatError
from climstat.plots import draw
from tests.ensembles import Model, covers
from tests.support import read_csv, write

#: The two fields are observed as if at different settings.
FOR_TAS = np.array([0.3, 0.4])
FOR_PSL = np.array([0.7, 0.6])


def two_fields(seed=0):
    first, second = Model(seed, 2), Model(seed + 100, 2)
    settings = first.design(14)

    def fields(one, other, years):
        psl = (100 * second.run(other, years)["tas"] + 72_000).assign_attrs(units="Pa")
        return first.run(one, years).assign(psl=psl)

    return first, settings, [fields(x, x, 2) for x in settings], fields(FOR_TAS, FOR_PSL, 20)


def test_each_runs_index_is_that_of_the_scorecard():
    """Even with an observed trend, and with cells that one run lacks."""
    model, settings, runs, obs = two_fields()
    obs["tas"] += 0.1 * np.arange(20)[:, None, None] * model.patterns[0]
    runs[3]["tas"][:, :2] = np.nan
    result = model.tune(settings, obs, runs, objective="rmse", weight={"psl": 3})
    card = climstat.scorecard(runs, obs, weight={"psl": 3})
    assert_allclose(result["rmse_index"], card["rmse_index"], rtol=1e-12)
    assert_allclose(result["rmse"], card["rmse"].squeeze("region"), rtol=1e-12)


def test_the_predicted_index_is_that_of_new_runs_at_the_best_setting():
    model = Model(1)
    obs = model.run([0.2, 0.5, 0.85], 20, error=0.5)
    result = model.tune(model.design(30), obs, objective="rmse")
    card = climstat.scorecard([model.run(result["best"].values) for _ in range(10)], obs)
    assert result["predicted_rmse_index"] == pytest.approx(card["rmse_index"].mean().item(), rel=0.05)
    assert result["predicted_rmse_index"] < result["rmse_index"].min()


def test_out_of_reach_the_best_setting_still_has_the_lowest_predicted_index():
    model = Model(2, response=lambda x: np.append(x, x**2) * [1, 1, 0.3, 0.5, 0.3, 0.3])
    result = model.tune(model.design(40), model.run([0.5] * 3, 20, error=5), objective="rmse")
    assert "out of reach" in result.attrs["warnings"]
    assert result["predicted_rmse_index"] == pytest.approx(
        result["profile_rmse_index"].min().item(), rel=1e-4
    )


def test_intervals_of_the_index_cover():
    covered = []
    for seed in range(25):
        model = Model(seed, 4, strength=2)
        truth = model.rng.random(4)
        covered.append(covers(model.tune(model.design(20), model.run(truth, 20), objective="rmse"), truth))
    assert 0.83 <= np.mean(covered) <= 0.97


@pytest.mark.parametrize("objective", ["score", "rmse"])
def test_weights(objective):
    model, settings, runs, obs = two_fields()

    def tuned(obs=obs, **weight):
        return model.tune(settings, obs, runs, objective=objective, weight=weight)

    alone = tuned(psl=0)
    assert_allclose(alone["best"], tuned(obs[["tas"]])["best"], atol=1e-6)
    assert_allclose(alone["upper"], tuned(obs[["tas"]])["upper"], atol=0.01)
    assert_allclose(tuned(tas=5, psl=5)["best"], tuned()["best"], atol=1e-6)
    assert_allclose(tuned(psl=30)["best"], FOR_PSL, atol=0.08)
    # The field that is tuned for gets nearly all that it could, and the other pays.
    lost = (alone["predicted_rmse"] / alone["lowest_rmse"]).values.ravel()
    assert 1 <= lost[0] < 1.01 < 1.3 < lost[1]
    so_far = alone["rmse"].sel(run=alone.attrs["best_run"])
    assert_allclose(alone["predicted_rmse_change"], 100 * (alone["predicted_rmse"] / so_far - 1))


def test_weights_that_do_not_apply():
    model, settings, runs, obs = two_fields()
    with pytest.raises(ClimstatError, match="does not apply to the cost"):
        model.tune(settings, obs, runs, objective="cost", weight={"tas": 2})
    with pytest.raises(ClimstatError, match="names pr, which is no field"):
        model.tune(settings, obs, runs, weight={"pr": 2})


@pytest.mark.parametrize("objective", ["score", "cost"])
def test_a_record_of_variability_for_only_some_fields(objective):
    model, settings, runs, _ = two_fields()
    obs = runs[0].mean("year", keep_attrs=True)
    result = model.tune(settings, obs, runs, variability=model.run(FOR_TAS, 20), objective=objective)
    assert "sets the scale of the scores of psl," in result.attrs["notes"]
    assert_allclose(result["best"], settings[0], atol=0.08)


@pytest.mark.parametrize("objective", ["score", "rmse"])
def test_the_best_setting_against_each_product(cli, tmp_path, objective):
    """The runs are in one file, and no field is named."""
    model = Model(2, 2)
    table = model.table(settings := model.design(12))
    table.to_pandas().to_csv(tmp_path / "params.csv")
    runs = xr.concat(
        [model.run(x).mean("year", keep_attrs=True) for x in settings], table["run"].rename(run="n")
    )
    write(runs, tmp_path / "runs.nc")
    for name, setting in {"first": FOR_TAS, "second": FOR_PSL}.items():
        write(model.run(setting, 20).mean("year", keep_attrs=True), tmp_path / f"{name}.nc")

    def tuned(*products):
        words = [word for name in products for word in ("--obs", tmp_path / f"{name}.nc")]
        words += ["--each", "n", "--params", tmp_path / "params.csv", "--objective", objective, "--no-plot"]
        assert cli("tune", tmp_path / "runs.nc", *words, "-o", tmp_path / "a.nc").code == 0
        return climstat.open_result(tmp_path / "a.nc").load()

    second, both = tuned("second"), tuned("first", "second")
    assert both["reference"].values.tolist() == ["first", "second"]
    assert_allclose(both["best_by_reference"].T, [both["best"], second["best"]], atol=1e-4)
    width = both["high_bound"] - both["low_bound"]
    assert_allclose(both["reference_shift"], abs(both["best"] - second["best"]) / width, atol=1e-3)
    assert "depends on the observational product" in both.attrs["warnings"]
    assert len(read_csv(tmp_path / "a.references.csv")) == 4
    assert "best against second" in [text.get_text() for text in next(iter(draw(both)))[1].legends[0].texts]
