"""One run against the baseline, with observations and without."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from climstat import ClimstatError, open_result, prepare, scorecard
from climstat.engine.differences import Sample, Samples, variance_of_mean
from climstat.engine.serial_correlation import Years
from climstat.engine.uncertainty import false_discovery_adjusted
from climstat.methods.scoring.changes import per_cent_change
from tests.support import SAMPLE, monthly, with_values, write, yearly

GRID = {"lat": np.array([-45.0, -15.0, 15.0, 45.0]), "lon": np.arange(0.0, 360, 45)}
AREAS = np.repeat(np.cos(np.radians(GRID["lat"])), 8)
AREAS /= AREAS.sum()
PATTERN = np.random.default_rng(0).normal(280, 3, size=(4, 8))
OBS = yearly(PATTERN, **GRID)
TESTS = ["p_rmse_index", "p_rmse_change", "p_mean_change", "p_differs"]


def run(seed, years=10, bias=2.0, name="tas", first=2000):
    noise = np.random.default_rng([seed, years]).normal(0, 0.5, size=(years, 4, 8))
    return yearly(PATTERN + bias + noise, name, first=first, **GRID)


def against(new, old, obs=OBS, **options):
    return scorecard({"old": old, "new": new}, obs, baseline="old", **options).sel(run="new")


def flat(dataset):
    return dataset["tas"].values.reshape(-1, 32)


def samples_along(runs, weights):
    record = Years(np.arange(10))
    return Samples(tuple(Sample(record, record.anomalies(flat(each) @ weights)) for each in runs))


def test_the_changes_and_their_tests_are_the_literal_ones():
    runs = run(1, bias=1.8 + 0.4 * np.cos(np.radians(GRID["lon"]))), run(2)
    card = against(*runs).squeeze()
    biases = [flat(each).mean(axis=0) - PATTERN.ravel() for each in runs]
    difference = biases[0] - biases[1]
    assert_allclose(card["change_tas"].values.ravel(), difference, rtol=1e-5)
    assert card["mean_change"] == pytest.approx(AREAS @ difference)
    assert card["rms_difference"] == pytest.approx(np.sqrt(AREAS @ difference**2))

    ten = variance_of_mean(Years(np.arange(10)))
    of_mean = samples_along(runs, AREAS[:, None]).estimate(AREAS @ difference, [Years(np.arange(10))] * 2)
    assert card["p_mean_change"] == pytest.approx(of_mean.p_value.item())
    cells = samples_along(runs, np.eye(32))
    of_map = cells.p_of_all_series(difference, AREAS, [Years(np.arange(10))] * 2)
    both = np.sort([of_mean.p_value.item(), of_map])
    assert card["p_differs"] == pytest.approx(min(2 * both[0], both[1]))

    errors = [np.sqrt(AREAS @ bias**2) for bias in biases]
    ours, theirs = (AREAS * bias / error for bias, error in zip(biases, errors))
    fit = samples_along(runs, np.column_stack([ours, theirs, ours - theirs])).yearly_variance()
    variances = fit.variance.T
    variance = (
        ten[:, 0] * (variances[0] + variances[1])
        + variance_of_mean(Years(np.arange(30)))[:, 0] * variances[2]
    )
    p_values = 2 * stats.t.sf(abs(errors[0] - errors[1]) / np.sqrt(variance), 16)
    expected = np.average(p_values, weights=np.exp(fit.log_likelihood[:, :2].mean(axis=1)))
    assert 1e-4 < expected < 0.5
    assert card["p_rmse_change"] == pytest.approx(expected)
    assert card["p_rmse_index"] == pytest.approx(expected)


def test_cells_are_significant_where_the_change_is():
    patch = np.zeros((4, 8))
    patch[1, 2:6] = 5
    runs = run(1, bias=2 + patch), run(2)
    runs[0]["tas"][:, 0, 0] = np.nan
    card = scorecard({"old": runs[1], "new": runs[0]}, OBS, baseline="old")
    expected = (patch > 0).astype(float)
    expected[0, 0] = np.nan
    assert_allclose(card["change_significant_tas"].sel(run="new").squeeze(), expected)
    assert card["change_significant_tas"].sel(run="old").isnull().all()
    assert (card["change_tas"].sel(run="old") == 0).all()
    assert card[TESTS].sel(run="old").to_dataarray().isnull().all()


@pytest.mark.parametrize(("bias", "verdict"), [(1, -1), (2, 0), (3, 1), (-2, 0)])
def test_the_verdicts(bias, verdict):
    """The last has another climate, and the same error."""
    card = against(run(1, bias=bias), run(2))
    assert (card["rmse_verdict"].item(), card["rmse_index_verdict"].item()) == (verdict, verdict)
    assert (card["p_differs"] < 0.05) == card["mean_change_significant"].item() == (bias != 2)


def test_verdicts_allow_for_the_number_of_tests():
    boxes = [f"box{west}=-60:60,{west - 1}:{west + 1}" for west in range(0, 360, 45)]
    card = against(run(1, bias=2 + np.linspace(0, 1, 8)), run(2), region=boxes)
    for p, verdict in (("p_rmse_change", "rmse_verdict"), ("p_mean_change", "mean_change_significant")):
        expected = false_discovery_adjusted(card[p].values.ravel()) <= 0.05
        assert 0 < expected.sum() < (card[p] <= 0.05).sum()
        assert card[verdict].values.ravel().tolist() == expected.tolist()


def test_a_copy_does_not_differ_even_in_single_precision():
    old = run(1)
    card = against(old.astype("f4").assign_coords(old.coords), old)
    assert_allclose(card[TESTS[:3]].to_dataarray(), 1)
    assert card["p_differs"] == pytest.approx(1)
    constant = yearly(np.tile(PATTERN + 1, (3, 1, 1)), **GRID)
    card = against(constant.astype("f4"), constant)
    assert_allclose(card[TESTS].to_dataarray(), 1)
    assert (card["change_significant_tas"] == 0).all()


def test_without_observations_the_changes_are_the_same():
    runs = run(1, bias=2.3), run(2)
    alone = against(*runs, None, region=["tropics", "global"])
    observed = against(*runs, region=["tropics", "global"])
    names = ["mean", "mean_change", "p_mean_change", "p_differs", "change_tas", "change_significant_tas"]
    for name in names:
        assert_allclose(alone[name], observed[name], rtol=1e-6, err_msg=name)
    assert_allclose(alone["baseline_tas"].squeeze(), runs[1]["tas"].mean("year"))
    assert not {"rmse", "score", "rmse_index", "observed_tas", "bias_tas"} & set(alone.variables)
    assert "warnings" not in alone.attrs


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"baseline": None}, "nothing to compare"), ({"baseline": "x"}, "not one of the runs"),
     ({"metric": "score"}, "about the runs' errors"), ({"weight": {"tas": 2}}, "about the runs' errors"),
     ({"fail_above_score": 1}, "about the runs' errors"),
     ({"obs_error": {"tas": 1}}, "about the runs' errors"),
     ({"peers": "peers.json"}, "about the runs' errors"), ({"metric": "mae"}, "Give rmse or score")],
)  # fmt: skip
def test_what_needs_observations_is_refused_without_them(options, cause):
    with pytest.raises(ClimstatError, match=cause):
        scorecard({"old": run(1), "new": run(2)}, **{"baseline": "old"} | options)


def test_two_years_of_files_on_other_grids_and_in_other_years(cli, tmp_path):
    """From January, two years hold one whole winter."""
    fine = {"lat": np.arange(-35.0, 36, 5), "lon": np.arange(0.0, 360, 15)}
    warm = monthly(2, first=1, seed=1, **fine)
    paths = [
        write(monthly(2), tmp_path / "old.nc"),
        write(with_values(warm, warm["tas"] + 5), tmp_path / "new.nc"),
    ]
    done = cli("scorecard", *paths, "--baseline", "old", "-o", tmp_path / "card.nc", "--no-plot")
    assert done.out.startswith("The climate of new differs from that of old")
    assert "the years of new are not the baseline's (2000-2001)" in done.err
    card = open_result(tmp_path / "card.nc").sel(run="new").squeeze()
    assert_allclose(card["mean_change"], 5, atol=0.4)
    assert card["p_mean_change"].isnull().values.tolist() == [False, True, False, False, False]
    cli("scorecard", *paths).refuses("--obs", "--baseline")


def test_jobs_do_not_matter(cli):
    words = [
        "scorecard",
        *sorted(SAMPLE.glob("runs/c1*.nc")),
        "--baseline",
        "c1_k2",
        "--var",
        "pr",
        "--format",
        "csv",
    ]
    for obs in ([], ["--obs", SAMPLE / "obs"]):
        assert cli(*words, *obs, "--jobs", 2).rows == cli(*words, *obs).rows


def test_the_source_of_variability_is_chosen_for_each_field():
    def three(seed, **options):
        return xr.merge([run(seed + n, name=name, **options) for n, name in enumerate(("tas", "ts", "ta"))])

    obs = three(10, years=20, bias=0)
    obs = obs.assign({name: obs[name].mean("year", keep_attrs=True) for name in ("tas", "ta")})
    card = against(three(20, bias=1), three(30), obs, variability=run(5, 40))
    assert card["variability_source"].values.tolist() == ["variability", "observations", "runs"]
    assert card["score"].squeeze().notnull().values.tolist() == [True, True, False]
    assert card["overall_score"] == pytest.approx(np.sqrt((card["score"] ** 2).mean()))
    assert (card["rmse_verdict"] == -1).all()
    assert card["rmse_index_verdict"] == -1
    assert "the score leaves out ta;" in card.attrs["notes"]
    assert "from the observations for ts, and from the runs' own years for ta." in card.attrs["summary"]
    # A field's numbers do not depend on what the other fields have.
    alone = against(three(20, bias=1)[["ts"]], three(30)[["ts"]], obs[["ts"]])
    for name in ("score", "score_se", "p_change", "p_rmse_change"):
        assert_allclose(card[name].sel(field=["ts"]), alone[name], err_msg=name)

    means = [three(seed, bias=bias).mean("year", keep_attrs=True) for seed, bias in ((20, 1), (30, 2))]
    card = against(*means, obs)
    assert card["p_rmse_change"].squeeze().notnull().values.tolist() == [False, True, False]
    assert card["p_rmse_index"].isnull()
    assert "the changes in tas, ta have no test" in card.attrs["warnings"]
    assert against(*means, obs, weight={"tas": 0, "ta": 0})["rmse_index_verdict"] == -1
    assert against(*means, obs, variability=three(40, years=30))["rmse_index_verdict"] == -1


def test_a_borrowed_record_is_scaled_to_the_runs():
    record = run(5, 40)
    p_values = [
        against(run(1, bias=2.1), run(2), variability=each)["p_mean_change"] for each in (record, 9 * record)
    ]
    assert p_values[0] == pytest.approx(p_values[1])


def test_a_climatology_is_tested_by_the_years_of_the_baseline():
    card = against(run(1, 30, bias=1).mean("year", keep_attrs=True), run(2))
    assert card["rmse_index_verdict"] == -1
    assert card["rmse_index_se"].isnull()


def test_runs_on_other_cells_get_no_verdict():
    new = run(1, bias=1)
    new["tas"][:, 0] = np.nan
    card = against(new, run(2))
    assert card[["rmse_verdict", "rmse_index_verdict"]].to_dataarray().isnull().all()
    assert "The index of new covers other cells" in card.attrs["answer"]
    assert card["mean_change"].item() == pytest.approx(-1, abs=0.15)


def test_a_short_run_does_not_lose_for_its_noise():
    """Both are perfect, and the short run's RMSE is four times the long run's."""
    fine = {"lat": np.linspace(-60, 60, 20), "lon": np.arange(0.0, 360, 12)}
    rng = np.random.default_rng(0)
    runs = {str(n): yearly(rng.normal(size=(3 if n else 48, 20, 30)), **fine) for n in range(20)}
    runs["biased"] = runs["1"] + 2
    card = (
        scorecard(runs, yearly(np.zeros((20, 30)), **fine), baseline="0").squeeze().isel(run=slice(1, None))
    )
    assert (card["rmse_change"] > 200).all()
    assert (
        card["rmse_verdict"].values.tolist() == card["rmse_index_verdict"].values.tolist() == [0] * 19 + [1]
    )


def test_a_verdict_never_has_another_sign_than_the_change():
    """The long run has a bias that is smaller than the short run's noise."""
    fine = {"lat": np.linspace(-60, 60, 40), "lon": np.arange(0.0, 360, 6)}
    rng = np.random.default_rng(0)
    long, short = (
        yearly(rng.normal(bias, size=(years, 40, 60)), **fine) for bias, years in ((0.45, 60), (0, 4))
    )
    card = against(short, long, yearly(np.zeros((40, 60)), **fine))
    assert card["rmse_change"] > 0
    assert (card["p_rmse_change"].item(), card["p_rmse_index"].item()) == pytest.approx((1, 1))


def test_per_cent_changes_from_zero():
    assert_allclose(
        per_cent_change(np.array([0, 1, 0, 3.0]), np.array([0, 0, 2, 2.0])), [0, np.nan, -100, 50]
    )


@pytest.mark.parametrize("years", [2, 5, 30])
def test_few_false_alarms_among_persistent_fields_and_seasons(years):
    rng = np.random.default_rng(years)
    memory = np.linalg.cholesky(0.5 ** np.abs(np.subtract.outer(np.arange(years), np.arange(years))))

    def member():
        shared = memory @ rng.normal(size=years)
        seasons = shared[:, None, None] + 0.5 * rng.normal(size=(2, years, 4, 8))
        return {name: yearly(PATTERN + 3 + own, **GRID) for name, own in zip(("DJF", "JJA"), seasons)}

    cards = [
        against(member(), member(), {"DJF": OBS, "JJA": OBS}, region=["nh", "global"]) for _ in range(40)
    ]
    for name in TESTS:
        assert np.mean([card[name] <= 0.05 for card in cards]) <= 0.08, name


def test_a_real_change_shows_in_two_years(shared):
    runs = ["plasim/runs/run01.nc", "plasim/runs/run07.nc"]
    assert scorecard(runs, baseline="run01")["p_differs"].sel(run="run07") < 0.01
    summers = prepare("plasim/reference.nc", var=["tas", "pr", "rsut", "rlut"], season="JJA")
    parts = {str(first): summers.isel(time=slice(first, first + 2)) for first in range(0, 8, 2)}
    assert scorecard(parts, baseline="0")["p_differs"].min() > 0.05


def test_the_index_weighs_each_change_by_its_logarithm():
    """Two fields move against each other, with errors of very different sizes."""
    series = np.random.default_rng(0).normal(0, 0.3, size=(2, 2, 10))
    series -= series.mean(axis=-1, keepdims=True)
    errors = np.array([[2.0, 3.0], [24.0, 20.0]])  # by field, of the run and of the baseline

    def uniform(column):
        biases = errors[:, column, None] + series[:, column] * [[1], [10]]
        return xr.merge(
            [yearly(PATTERN + b[:, None, None], name, **GRID) for name, b in zip(("tas", "ts"), biases)]
        )

    card = against(uniform(0), uniform(1), OBS.assign(ts=OBS["tas"]))
    logarithms = np.log(errors[:, 0] / errors[:, 1])
    factors = logarithms / (errors[:, 0] - errors[:, 1]) * [1, 10]
    years = Years(np.arange(10))
    own = tuple(Sample(years, years.anomalies(each[:, None])) for each in np.tensordot(factors, series, 1))
    expected = Samples(own).estimate(logarithms.sum(), [years, years]).p_value.item()
    assert 0.001 < expected < 0.9
    assert card["p_rmse_index"] == pytest.approx(expected)


def test_the_allowance_for_unequal_lengths_has_an_error_of_its_own():
    """The biases are uniform, and the baseline's years vary only in a pattern that they do not have."""
    waves = np.random.default_rng(0).normal(size=(12, 1, 1)) * np.tile([1.0, -1.0], (4, 4))
    waves -= waves.mean(axis=0)
    years = Years(np.arange(12))
    sample = Sample(years, years.anomalies(waves.reshape(12, -1)))
    added = -np.diff(Samples((sample,)).noise_in_means([Years(np.arange(1)), years], AREAS)).item()
    raised = np.sqrt(2**2 + added)
    card = against(yearly(PATTERN[None] + raised + 0.1, **GRID), yearly(PATTERN + 2 + waves, **GRID))
    assert card["p_rmse_change"].item() == pytest.approx(
        2 * stats.t.sf(0.1 / (0.3 * added / (2 * raised)), 10)
    )
