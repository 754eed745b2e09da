from glob import glob

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import ClimstatError, bias_st, open_result
from climstat.methods.bias import st_result
from climstat.methods.bias.differences import long_term_error
from tests.engine.scripted import watch
from tests.methods.bias.small_problem import COMMON, QUICK, VARIABILITY, in_millikelvin
from tests.support import read_csv, yearly

RUN, RECORD = yearly(280 + COMMON[:4, :4] + VARIABILITY), yearly(np.full((40, 4, 4), 280.0))


def test_other_units_only_rescale():
    kelvin, milli = (
        bias_st(RUN[{"year": slice(5)}], record, forecast=1, **QUICK)
        for record in (RECORD, in_millikelvin(RECORD))
    )
    for name, factor in {"deviation": 1e3, "forecast_sd": 1e3, "noise_variance": 1e6, "decay": 1}.items():
        assert_allclose(milli[name], factor * kelvin[name], rtol=1e-6)


def test_ar1_forecasts_beat_the_random_walk_on_internal_variability():
    gappy = RUN.where(np.random.default_rng(1).uniform(size=VARIABILITY.shape) > 0.05)
    options = {
        "holdout": 15,
        "forecast": 2,
        "subregion": {"corner": ((0, 2), (-5, 2))},
        "chains": 1,
        "draws": 200,
    }
    walk, ar1 = (bias_st(gappy, RECORD, dynamics=dynamics, **options) for dynamics in ("random-walk", "ar1"))
    assert ar1["rho_lower"] - 0.05 < 0.3 < ar1["rho_upper"] + 0.05
    assert ar1["holdout_rmse"] < 0.9 * walk["holdout_rmse"]
    assert 0.82 < ar1["holdout_coverage"] < 0.97
    assert ar1["forecast_year"].values.tolist() == list(range(2025, 2042))
    assert 0.82 < walk["holdout_coverage"] < 0.97
    assert_allclose(ar1["subregion_mean"][:, 0], ar1["deviation"][:, :2, :2].mean(["lat", "lon"]), atol=2e-3)
    held_out = gappy["tas"].values[25:, :2, :2] - 280
    assert_allclose(
        ar1["subregion_mean_held_out"][:, 0], [*np.nanmean(held_out, axis=(1, 2)), np.nan, np.nan], atol=2e-3
    )
    missing = gappy["tas"][:25].isnull().values
    errors = (ar1["deviation"].values - (RUN["tas"].values[:25] - 280))[missing]
    assert 0.6 < np.std(errors / ar1["deviation_sd"].values[missing]) < 1.4


def uneven(years):
    """A run that varies ten times as much in the east as in the west, and its observations."""
    variability = np.random.default_rng(2).normal(size=(years, 10, 5)) * np.geomspace(0.2, 2, 5)
    return yearly(280 + variability), yearly(280 + 0 * variability)


@pytest.mark.parametrize("dynamics", ["random-walk", "ar1"])
def test_forecasts_hold_in_noisy_and_in_quiet_cells(dynamics):
    run, record = uneven(70)
    result = bias_st(run, record, dynamics=dynamics, decay="shared", holdout=40, **QUICK)
    errors = run["tas"].values[30:] - 280 - result["forecast"].values
    held = np.abs(errors) < 1.645 * result["forecast_sd"].values
    for name, column in {"quietest": 0, "noisiest": -1}.items():
        assert 0.83 < held[..., column].mean() < 0.96
        assert result[f"holdout_coverage_{name}"] == pytest.approx(held[..., column].mean(), abs=0.01)
    assert "warnings" not in result.attrs


def test_forecasts_warn_where_they_fail():
    run, record = uneven(30)
    options = {"decay": "shared", "dynamics": "ar1"} | QUICK
    run["tas"][20:, :, 0] += 1
    (warning,) = bias_st(run, record, holdout=10, **options).attrs["warnings"].splitlines()
    assert "quietest fifth" in warning
    assert "too narrow" in warning
    assert "5 fitted years" in bias_st(*uneven(5), forecast=1, **options).attrs["warnings"]


def test_the_published_model_keeps_its_one_spread_and_says_so():
    result = bias_st(*uneven(12), paper=True, forecast=4, decay="shared", **QUICK)
    growth = np.diff(result["forecast_sd"].values ** 2, axis=0)
    assert_allclose(growth, np.broadcast_to(growth[0], growth.shape), rtol=1e-6)
    assert growth.max() < 1.5 * growth.min()  # though the cells' variances differ a hundredfold
    assert "in the quietest fifth, expect" in result.attrs["warnings"]


def test_bias_se_is_computed_once_and_quoted_at_the_peak(monkeypatch):
    calls = watch(monkeypatch, st_result, "long_term_error")
    result = bias_st(RUN[{"year": slice(8)}], RECORD, **QUICK | {"draws": 4})
    ((_, errors),) = calls
    assert_allclose(result["bias_se"].values.ravel(), errors)
    assert_allclose(errors, long_term_error(RUN["tas"].values[:8].reshape(8, -1)), rtol=1e-5)
    assert (
        f"standard error of {errors[np.abs(result['bias'].values).argmax()]:.2g} " in result.attrs["summary"]
    )


def test_subregions_take_built_in_names_boxes_and_belts():
    subregions = ["tropics", "corner=0:2,-5:2", "belt=3:7"]
    result = bias_st(RUN[{"year": slice(4)}], RECORD, subregion=subregions, **QUICK | {"draws": 4})
    assert result["subregion"].values.tolist() == ["tropics", "corner", "belt"]
    differences = RUN["tas"][:4] - 280
    parts = differences, differences[:, :2, :2], differences[:, 2:]
    expected = [part.weighted(np.cos(np.radians(part["lat"]))).mean(["lat", "lon"]) for part in parts]
    assert_allclose(result["subregion_mean_empirical"].T, expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bias_st(RUN.mean("year"), RECORD), "climatology.*bias-hier"),
        (lambda: bias_st(RUN.assign_coords(year=RUN.year + 38), RECORD), "at least 3 .* there are 2"),
        (lambda: bias_st(RUN, RECORD, dynamics="ar2"), "dynamics.? is 'ar2'"),
        (lambda: bias_st(RUN, RECORD, decay="none"), "decay.? is 'none'"),
        (lambda: bias_st(RUN, RECORD, forecast=1001), "forecast.? is 1,001"),
        (lambda: bias_st(RUN, RECORD, holdout=-1), "holdout.? is -1"),
        (lambda: bias_st(RUN, RUN + 1), "same amount every year"),
        (lambda: bias_st(RUN, RECORD, subregion={"far": ((50, 60), (0, 9))}), "far holds no valid cell"),
        (lambda: bias_st(*[yearly(np.zeros((3, 40, 40)))] * 2), "pass the limit.*grid.*decay='shared'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ClimstatError, match=message):
        call()


def test_the_published_model_matches_jags(cli, shared, monkeypatch, tmp_path):
    monkeypatch.chdir(shared / "bias-st")
    words = "--kernel-width 300"
    words += " --obs obs.nc --paper --kernels kernels.csv --chains 2 --min-ess 600 --no-plot"
    assert cli("bias-st", *sorted(glob("model*.nc")), *words.split(), "-o", tmp_path / "fit.nc").code == 0
    result = open_result(tmp_path / "fit.nc")
    for row in read_csv("posterior.csv"):
        at = {
            key: row[key] if key == "model" else float(row[key])
            for key in ("model", "year", "lat", "lon")
            if row.get(key)
        }
        assert abs(result[row["variable"]].sel(at) - float(row["mean"])) < 0.15 * float(row["sd"])
        assert result[row["variable"] + "_sd"].sel(at) == pytest.approx(float(row["sd"]), rel=0.15)
