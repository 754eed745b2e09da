"""The score of gmrf-cost, the uncertainty of it and of the cost, and what is said of them."""

import io
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, Workers, draw, gmrf_cost, open_result, prepare, witch_hat
from climstat.common.notes import Notes
from climstat.methods.scoring import measures
from climstat.methods.scoring.measures import Comparison, Key, RunErrors, RunMeasurer, Score
from climstat.methods.scoring.reference import Reference, Run, ScoringOptions
from climstat.outputs.table import render
from tests.figure_checks import texts
from tests.literal import band_forms, exponential_fields, persistent
from tests.support import monthly, with_values, write, yearly

SIDE = 8
MODELS = ("CCSM4", "CanESM2", "HadGEM2-ES", "IPSL-CM5A-LR", "MIROC-ESM")
PATTERN = np.cos(np.arange(SIDE) / 2)[:, None] + np.zeros(SIDE)


def record(rng, years=30, r=0.0, bias=0.0):
    """Synthetic internal variability of variance one, correlated over three cells."""
    return yearly(persistent(exponential_fields(rng, years, SIDE), r) + bias)


def drawn(result):
    figures = {}
    for what, figure in draw(result):
        figure.savefig(io.BytesIO(), dpi=20)
        figures[what] = figure
    return figures


def test_the_score_follows_its_definition():
    rng = np.random.default_rng(0)
    valid = rng.uniform(size=(SIDE, SIDE)) > 0.2
    rain = 0.01 * rng.normal(size=(12, SIDE, SIDE))  # white, so that its broad bands take the least share
    obs = xr.merge([record(rng, 12), yearly(rain, "pr", "mm/day")]).where(
        xr.DataArray(valid, dims=["lat", "lon"])
    )
    run = xr.merge([record(rng, 5, bias=PATTERN), yearly(rain[:5] + 0.02, "pr", "mm/day")])
    result = gmrf_cost(run, obs).isel(run=0)

    assert result["scale"].values.tolist() == ["mean", ">2000 km", "1000-2000 km", "500-1000 km", "<500 km"]
    forms = band_forms(valid, obs["lat"].values, obs["lon"].values, [2000, 1000, 500])
    ratios = []
    for name in ("tas", "pr"):
        observed = obs[name].values[:, valid]
        anomalies = observed - np.vander(range(12), 2) @ np.polyfit(range(12), observed, 1)
        variances = sum(year @ forms @ year for year in anomalies) / 10
        bias = run[name].values[:, valid].mean(axis=0) - observed.mean(axis=0)
        ratios.append(bias @ forms @ bias / np.maximum(variances, variances.mean() / 4))
    assert variances[0] < variances.mean() / 4
    assert_allclose(result["score_by_scale"], np.sqrt(ratios))
    assert_allclose(result["score_by_field"], np.sqrt(np.mean(ratios, axis=1)))
    assert_allclose(result["score"], np.sqrt(np.mean(ratios)))
    assert_allclose(result["mse_by_scale"].sum("scale"), [result["rmse_tas"] ** 2, result["rmse_pr"] ** 2])


@pytest.mark.parametrize(("r", "years"), [(0.0, 30), (0.5, 30), (0.5, 2)])
@pytest.mark.parametrize("bias", [0, 1])
def test_perfect_scores_and_standard_errors_come_true(r, years, bias):
    rng = np.random.default_rng(1)
    results = [
        gmrf_cost([record(rng, years, r, bias * PATTERN) for _ in range(4)], record(rng, 40, r))
        for _ in range(60)
    ]
    found = xr.concat(
        [
            result[["score", "score_se", "score_floor", "cost", "cost_se", "noise_floor"]]
            for result in results
        ],
        "trial",
    )
    if not bias:
        assert ((found["score"] / found["score_floor"]) ** 2).mean() == pytest.approx(1, abs=0.15)
        assert (found["cost"] / found["noise_floor"]).mean() == pytest.approx(1, abs=0.1)
    for name in ("score", "cost"):
        ratio = np.sqrt(found[name].var("run", ddof=1).mean() / (found[f"{name}_se"] ** 2).mean())
        assert 0.75 < ratio < 1.2
    # Like runs get like errors, however short they are.
    assert (found["cost_se"].max("run") / found["cost_se"].min("run")).median() < 3


@pytest.mark.parametrize(("lengths", "bias"), [((30, 30), 0), ((30, 30), 1), ((3, 40), 0), ((2, 2), 1)])
def test_p_baseline_holds_its_level(lengths, bias):
    rng = np.random.default_rng(2)
    rejected = []
    for _ in range(60):
        runs = [record(rng, lengths[run > 0], 0.4, bias * PATTERN) for run in range(4)]
        rejected += [gmrf_cost(runs, record(rng, 30, 0.4), baseline="run1")["p_baseline"][1:] <= 0.05]
    assert np.mean(rejected) <= 0.08


def test_p_baseline_allows_for_the_sampling_noise_in_the_observations():
    """Runs that err in opposite ways are equally good, and only the observed variances favours one."""
    rng = np.random.default_rng(3)
    rejected = []
    for _ in range(100):
        runs = [record(rng, 200, bias=sign * PATTERN) for sign in (1, -1)]
        rejected += [gmrf_cost(runs, record(rng, 20), baseline="run1")["p_baseline"][1] <= 0.05]
    assert np.mean(rejected) <= 0.08


def test_p_baseline_finds_a_change_that_helped():
    rng = np.random.default_rng(4)
    found = []
    for _ in range(20):
        runs = {"old": record(rng, bias=PATTERN), "new": record(rng, bias=0.5 * PATTERN)}
        result = gmrf_cost(runs, record(rng), baseline="old")
        found.append("new is better." in result.attrs["summary"] and result["p_baseline"][1] <= 0.05)
    assert np.isnan(result["p_baseline"][0])
    assert np.mean(found) >= 0.9


def test_perfect_scores_count_the_observational_error():
    rng = np.random.default_rng(5)
    ratios = []
    for _ in range(40):
        obs = record(rng, bias=2 * rng.normal(size=(SIDE, SIDE)))
        result = gmrf_cost(record(rng), obs, obs_error={"tas": 2}).isel(run=0)
        floors = result["cost"] / result["noise_floor"], (result["score"] / result["score_floor"]) ** 2
        ratios.append([*floors, 1 + result["significant_tas"].mean()])
    assert_allclose(np.mean(ratios, axis=0), 1, atol=0.1)


def test_significant_cells_hold_the_false_discovery_rate_under_serial_correlation():
    rng = np.random.default_rng(6)
    biased = np.arange(SIDE)[:, None] + np.zeros(SIDE) < 3
    marks = np.array(
        [
            gmrf_cost(record(rng, r=0.5, bias=3 * biased), record(rng, r=0.5))["significant_tas"][0]
            for _ in range(80)
        ]
    )
    false_shares = marks[:, ~biased].sum(axis=1) / np.maximum(marks.sum(axis=(1, 2)), 1)
    assert false_shares.mean() <= 0.05
    assert marks[:, biased].mean() > 0.9


def test_a_score_depends_on_no_other_run():
    rng = np.random.default_rng(7)
    obs, whole = record(rng), record(rng)
    holed = record(rng).where(obs["lat"] < 5)
    together = gmrf_cost({"whole": whole, "holed": holed}, obs)
    for label, alone in (
        ("whole", gmrf_cost(whole, obs)),
        ("holed", gmrf_cost(holed, obs.where(obs["lat"] < 5))),
    ):
        for name in ("score", "score_se", "score_floor", "score_cells"):
            assert_allclose(together[name].sel(run=label), alone[name][0])
    assert "was scored on other cells" in together.attrs["summary"]
    assert "scales" in drawn(together)


def test_workers_change_nothing_on_a_masked_grid():
    rng = np.random.default_rng(8)
    obs = record(rng).where(xr.DataArray(rng.uniform(size=(SIDE, SIDE)) > 0.2, dims=["lat", "lon"]))
    runs = [record(rng) for _ in range(3)]
    with ProcessPoolExecutor(2) as pool:
        spread = gmrf_cost(runs, obs, baseline="run1", workers=Workers(pool.map))
    xr.testing.assert_identical(spread, gmrf_cost(runs, obs, baseline="run1"))


def test_a_winner_is_named_only_among_several_and_beyond_chance():
    rng = np.random.default_rng(9)
    obs, good, twin, bad = record(rng), record(rng), record(rng), record(rng, bias=3)
    assert gmrf_cost({"bad": bad, "good": good}, obs).attrs["winner"] == "good"
    for runs in ({"good": good}, {"bad": bad, "good": good, "twin": twin}, {"a": good, "b": good}):
        result = gmrf_cost(runs, obs)
        assert "winner" not in result.attrs
        assert "is the best" not in result.attrs["summary"]
    assert result["rank"].values.tolist() == [1, 1]


def test_the_terminal_sorts_by_rank_and_the_csv_keeps_its_order():
    rng = np.random.default_rng(10)
    runs = {"bad": record(rng, bias=3), "good": record(rng), "fair": record(rng, bias=1)}
    result = gmrf_cost(runs, record(rng).rename(tas="air temp"), baseline="bad")
    lines = render(result, "table").partition("\n\n")[2].splitlines()
    assert [line.split()[:2] for line in lines[1:4]] == [["good", "1"], ["fair", "2"], ["bad", "3"]]
    assert lines[6].split() == ["K", "K"]
    header, *rows = render(result, "csv").splitlines()
    assert [row.split(",")[0] for row in rows] == list(runs)
    assert header == (
        "run,cost,cost_field,cost_independent,cost_se,noise_floor,cells,years,"
        "score,score_se,score_floor,rank,p_baseline,mean_bias_air temp,rmse_air temp"
    )


@pytest.mark.parametrize(
    "valid",
    [
        np.ones((1, 9)),
        np.ones((9, 1)),
        np.ones((2, 2)),
        np.kron(np.eye(3), np.ones((2, 2))),
        np.eye(4),
        np.ones((1, 1)),
    ],
    ids=["a row", "a column", "four cells", "islands", "lone cells", "one cell"],
)
def test_small_and_broken_domains(valid):
    rng = np.random.default_rng(11)
    obs, run = (yearly(np.where(valid, rng.normal(size=(20, *valid.shape)), np.nan)) for _ in range(2))
    if valid.sum() == valid.diagonal().sum():
        with pytest.raises(ClimstatError, match=r"no more than one neighbour.*`alpha`"):
            gmrf_cost(run, obs)
    result = gmrf_cost(run, obs, alpha=0.5)
    assert_allclose(result["mse_by_scale"].sum(), result["rmse"].item() ** 2)
    assert 0 < result["score"] < 3 * result["score_floor"]
    assert "scales" in drawn(result)
    hat = witch_hat(obs, alpha=0.5).sel(lag=0)
    assert_allclose(hat["scales"], hat["empirical"])


def test_observations_without_variability_give_no_score():
    trend = yearly(np.arange(10.0)[:, None, None] + np.zeros((4, 4)))
    result = gmrf_cost(trend + 1, trend, fail_above_score=1)
    assert np.isnan(result["score"].item())
    assert result["cost"] > 0
    assert "no interannual variability beyond a trend" in result.attrs["warnings"]
    assert "has no score" in result.attrs["check_failed"]


def test_latitudes_beyond_a_pole_give_a_cost_but_no_score():
    rng = np.random.default_rng(0)
    result = gmrf_cost(*(yearly(rng.normal(size=(6, 50, 3))) for _ in range(2)))
    assert result["cost"] > 0
    assert "no score, since some cells have no area" in result.attrs["warnings"]


def test_a_climatology_with_and_without_variability():
    rng = np.random.default_rng(12)
    obs, run = record(rng), record(rng, bias=PATTERN)
    climatology = obs.mean("year", keep_attrs=True)
    expected = gmrf_cost(run, obs)
    bare = gmrf_cost(run, climatology)
    assert_allclose(bare["rmse_tas"], expected["rmse_tas"])
    assert bare[["score", "rank", "cost", "noise_floor", "significant_tas"]].to_dataarray().isnull().all()
    assert "--variability" in bare.attrs["warnings"]
    assert drawn(bare).keys() == {"", "bias-tas"}
    with pytest.raises(ClimstatError, match=r"no score or cost to check.*`variability`"):
        gmrf_cost(run, climatology, fail_above_score=1)

    anomalies = (obs - climatology).assign(
        tas=lambda fields: (fields["tas"] * 1.8).assign_attrs(units="degF")
    )
    supplied = gmrf_cost(run, climatology, variability=anomalies)
    for name in ("score", "score_se", "score_floor", "cost", "cost_se", "noise_floor", "significant_tas"):
        assert_allclose(supplied[name], expected[name])
    shorter = gmrf_cost(run, climatology, variability=obs, climatology_years=5)
    assert shorter["score_floor"] > 1.5 * expected["score_floor"]


def test_variability_keeps_its_whole_record_and_may_hold_anomalies(cli, tmp_path):
    control = monthly(20, first=101, seed=2)
    words = [
        write(monthly(3, seed=1), tmp_path / "run.nc"),
        "--obs",
        write(monthly(3), tmp_path / "o/obs.nc"),
    ]
    words += ["--period", "2000:2001"]
    cli("gmrf-cost", *words).refuses("obs.nc", "too few years", "--variability")
    words += ["--variability", write(with_values(control, control["tas"] - 280), tmp_path / "c/control.nc")]
    assert "The internal variability is that of control (years 101-120)" in " ".join(
        cli("gmrf-cost", *words).out.split()
    )
    assert cli("gmrf-cost", *words, "--fail-above-score", 5).code == 0
    cli("gmrf-cost", *words, "--fail-above-score", 0.1).refuses("score of run is above 0.1", code=3)


def test_sea_ice_is_left_out_only_where_the_sea_stands_in_for_the_air():
    rng = np.random.default_rng(13)
    icy = np.arange(SIDE)[:, None] + np.zeros(SIDE) > 5
    sea, other_sea = (record(rng, bias=np.where(icy, 271.4, 285)) for _ in range(2))
    for fields in (sea, other_sea):
        fields["tas"].attrs["standard_name"] = "sea_surface_temperature"
    air = record(rng, bias=np.where(icy, 250, 285))
    result = gmrf_cost({"air": air, "sea": other_sea}, sea)
    assert result["score_cells"].values.tolist() == [48, 64]
    assert result["cells"].values.tolist() == [64, 64]
    assert result["score"].max() < 1
    assert "air: tas is observed as sea-surface temperature" in result.attrs["warnings"]


def test_unresolved_detail_draws_a_warning_only_if_the_runs_lack_it():
    rng = np.random.default_rng(14)
    terrain = 3 * rng.normal(size=(SIDE, SIDE))
    obs = record(rng, bias=terrain)
    assert "does not resolve" in gmrf_cost(record(rng), obs).attrs["warnings"]
    assert "warnings" not in gmrf_cost([record(rng, bias=terrain) for _ in range(4)], obs).attrs


@pytest.mark.parametrize(("obs", "names"), [("maurer", ["tas", "pr"]), ("ersst", ["tas=sst"])])
def test_spoilt_copies_lose_to_real_models(obs, names, shared, tmp_path):
    observed = prepare(obs, var=names, period=(1961, 1990), grid=3)
    grid = write(observed, tmp_path / "grid.nc")
    runs = {model: prepare(f"cmip5/{model}", var=list(observed.data_vars), grid=grid) for model in MODELS}
    good = runs["CCSM4"]
    changes = {"warm": ("tas", 1, 5), "flat": ("tas", 0, observed["tas"].mean().item())}
    changes |= {"rainless": ("pr", 0, 0), "wet": ("pr", 2, 0)} if "pr" in names else {}
    for label, (name, factor, offset) in changes.items():
        runs[label] = with_values(good, good[name] * factor + offset, name)
    scores = gmrf_cost(runs, observed)["score"]
    assert scores.sel(run=list(changes)).min() > scores.sel(run=list(MODELS)).max()


def test_the_main_job_on_real_data(cli, shared, tmp_path):
    runs = [f"cmip5/{model}" for model in MODELS]
    words = ["--obs", "maurer", "--var", "tas", "--var", "pr", "--period", "1961:1990", "--no-plot"]
    done = cli("gmrf-cost", *runs, *words, "-o", tmp_path / "us.nc")
    assert "comes from detail that the runs do not resolve" in done.err
    assert "ANN means of tas, pr over 24.9N-52.9N" in done.out
    assert "maurer (1961-1990)" in done.out
    result = open_result(tmp_path / "us.nc")
    assert result["score"].max() > 1.5 * result["score"].min()
    maps = drawn(result)["bias-tas"]
    assert all(part in maps.get_suptitle() for part in ("tas", "ANN", "maurer", "1961-1990"))
    assert "HadGEM2-ES: RMSE 2.00 °C" in texts(maps)


def test_ensemble_members_on_real_data(shared):
    def run(number):
        path = f"ncar-ensemble/TREFHT.B06.{number}.atm.1890-1999ANN.nc"
        return prepare(path, period=(1970, 1999), lat=(-60, 60))

    runs = {str(number): run(number) for number in (59, 60, 61, 66, 67)}
    result = gmrf_cost(runs, run(57), baseline="59")
    assert 0.6 < ((result["score"] / result["score_floor"])[:3] ** 2).mean() < 1.4
    assert (result["p_baseline"].values[1:] <= 0.05).tolist() == [False, False, True, True]


def reference_of(values, obs_error=0.0, **grid):
    obs = yearly(values, **grid).swap_dims(year="time")
    return Reference.of(obs, obs, ["tas"], ScoringOptions({"tas": obs_error}), Notes())


def test_the_score_is_a_quadratic_form_in_the_bias():
    rng = np.random.default_rng(0)
    reference = reference_of(0.3 * exponential_fields(rng, 10, SIDE), obs_error=0.2)
    valid = rng.uniform(size=(SIDE, SIDE)) > 0.2
    score = Score(reference, valid.ravel())
    forms = band_forms(valid, reference.domain.lat, reference.domain.lon, [2000, 1000, 500])
    anomalies = reference.variability.values[0][:, valid.ravel()]
    from_error = 0.04 * score.bands.white_shares
    variances = np.einsum("yi,bij,yj->b", anomalies, forms, anomalies) / 8 + from_error
    variances = np.maximum(variances, variances.mean() / 4)
    parts = forms / (5 * variances[:, None, None])

    bias = rng.normal(size=(1, valid.sum()))
    assert_allclose(score.gradient(bias), bias @ parts.sum(axis=0), atol=1e-10)
    assert_allclose(list(score.products.values()), anomalies @ parts @ anomalies.T, atol=1e-10)
    assert_allclose(score.from_obs_error, np.mean(from_error / variances))
    other = Score(reference, ~valid.ravel())
    biases = [bias, np.ones((1, (~valid).sum())), bias**2]
    for together, each, own in zip(
        Score.gradients([score, other, score], biases), [score, other, score], biases
    ):
        assert_allclose(together, each.gradient(own), atol=1e-12)


def test_the_overall_error_is_the_mean_over_the_seasons_that_count():
    rng = np.random.default_rng(0)
    measured = {}
    for season in ("DJF", "JJA", "ANN"):
        reference = reference_of(exponential_fields(rng, 10, SIDE))
        run = Run.of(record(rng, 4, bias=1).swap_dims(year="time"), "run", reference)
        for region, cells in (("south", np.arange(SIDE**2) < 24), ("north", np.arange(SIDE**2) >= 24)):
            measured[Key("tas", season, region)] = Score(reference, cells), run
    alone = [score.of_run(run, score.gradient(score.bias(run))) for score, run in measured.values()]
    measurer = RunMeasurer()
    errors = measurer.errors(measured, ["DJF", "JJA"])
    summer = errors.side_by_side[tuple(measured)[2:4]]
    for name in ("root", "error_of_root", "root_if_perfect"):
        assert_allclose(getattr(summer, name), [getattr(each, name) for each in alone[2:4]])
    assert_allclose(errors.overall.root**2, np.mean([each.root**2 for each in alone[:4]]))
    # Each region's cells count by their share of its own area, whatever its size.
    score, run = measured[Key("tas", "DJF", "south")]
    gradient = score.gradient(score.bias(run))[0]
    changes = score.variability.changes[0, score.cells]
    assert_allclose(alone[0].projected.observed_changes, gradient**2 / score.bands.weights @ changes)

    assert measurer.errors(measured, ["DJF", "JJA"]).overall.noise is errors.overall.noise
    assert measurer.errors(measured, ["ANN"]).overall.noise is not errors.overall.noise
    assert measurer.errors(measured, []).overall is None
    assert measurer.errors({}, ["ANN"]) == RunErrors()


def test_a_comparison_keeps_the_usual_measure_and_the_latest():
    reference = reference_of(exponential_fields(np.random.default_rng(0), 6, SIDE))
    comparison = Comparison(Key("tas", "ANN", "all"), reference, np.ones(SIDE**2, dtype=bool))
    usual, second, third = (np.arange(SIDE**2) >= first for first in (0, 8, 16))
    made = [comparison.measure(Score, cells) for cells in (usual, second)]
    assert comparison.measure(Score, second) is made[1]
    comparison.measure(Score, third)
    assert comparison.measure(Score, usual) is made[0]
    assert comparison.measure(Score, second) is not made[1]
    cause = comparison.measure(Score, ~usual)
    assert cause.in_warning == "every cell is missing, or under sea ice; choose another region"


def test_cells_that_fill_a_box_need_no_factorisation(monkeypatch):
    monkeypatch.setattr(measures, "MAX_MASKED_CELLS", 10)
    reference = reference_of(np.random.default_rng(0).normal(size=(6, SIDE, SIDE)))
    box = np.zeros((SIDE, SIDE), dtype=bool)
    box[2:5, 3:7] = True
    assert measures.bands_within(reference.domain.subset(box.ravel())).mesh.areas.size == 12
    assert measures.why_no_bands(reference, box.ravel()) is None
    box[3, 4] = False
    assert "over 10 cells" in measures.why_no_bands(reference, box.ravel()).cause
    box[3, 5] = False
    assert measures.why_no_bands(reference, box.ravel()) is None


@pytest.mark.parametrize(
    ("level", "sd", "scored"), [(1e6, 1e-8, False), (1e6, 1e-4, True), (1e-15, 1e-16, True), (0, 0, False)]
)
def test_variability_that_is_only_rounding_in_any_field_gives_no_score(level, sd, scored):
    rng = np.random.default_rng(0)
    obs = xr.merge([record(rng, 6), yearly(level + sd * rng.normal(size=(6, SIDE, SIDE)), "pr", "mm/day")])
    obs = obs.swap_dims(year="time")
    reference = Reference.of(obs, obs, ["tas", "pr"], ScoringOptions(), Notes())
    cells = np.ones(SIDE**2, dtype=bool)
    assert isinstance(Comparison(Key("", "", ""), reference, cells).measure(Score, cells), Score) == scored
