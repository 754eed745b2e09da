"""The scorecard's figures, seasons and regions, and what it says of them."""

import subprocess

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, gmrf_cost, open_result, prepare, scorecard
from climstat.cli.registry import load_command
from climstat.common.regions import Region
from climstat.outputs.table import render
from tests.support import literal_means, monthly, needs_cdo, with_values, write, yearly

LAT = np.arange(-82.5, 90, 15)
LON = np.arange(0.0, 360, 20)
SEASONS = ["ANN", "DJF", "MAM", "JJA", "SON"]
STATISTICS = ["mean_bias", "rmse", "pattern_correlation", "sd_ratio", "score"]


def climate(seed, years=6, offset=0.0, lat=LAT, lon=LON):
    """Synthetic monthly temperature and pressure, with a pattern in space."""
    pattern = 20 * np.cos(np.radians(lat))[:, None] + 3 * np.sin(np.radians(lon))
    fields = monthly(years, seed=seed, lat=lat, lon=lon)
    fields = with_values(fields, fields["tas"] + pattern * (1 + offset / 20))
    pressure = monthly(years, seed=seed + 100, lat=lat, lon=lon, name="psl", units="hPa", mean=1000)
    return fields.assign(psl=pressure["psl"] + pattern)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scorecard")
    datasets = {
        "obs": climate(0, 8),
        "near": climate(1, offset=0.2),
        "far": climate(2, 4, offset=2),
        "fine": climate(3, offset=1, lat=np.arange(-85.0, 90, 10), lon=np.arange(-175.0, 180, 10)),
        "spring": climate(4).isel(time=slice(1, 6)),
        "june_to_may": climate(5).isel(time=slice(5, 17)),
    }
    paths = {name: write(dataset, folder / f"{name}.nc") for name, dataset in datasets.items()}
    paths["annual"] = write(prepare(paths["near"], var="tas").drop_attrs(deep=False), folder / "annual.nc")
    return paths


def alone(files, runs, baseline=None, obs_error=None, **choice):
    """What gmrf-cost gives for one field, season and region."""
    obs = prepare(files["obs"], **choice)
    prepared = {run: prepare(files[run], grid=obs, **choice) for run in runs}
    return gmrf_cost(prepared, obs, baseline=baseline, obs_error=obs_error)


@pytest.mark.parametrize(
    ("region", "season", "choice"),
    [
        ("global", "ANN", {}),
        ("tropics", "DJF", {"lat": (-30, 30)}),
        ("NHEX", "JJA", {"lat": (30, 90)}),
        ("land", "DJF", {"mask": "land"}),
        ("ocean", "SON", {"mask": "ocean"}),
        ("atlantic=-40:60,-80:20", "MAM", {"lat": (-40, 60), "lon": (-80, 20)}),
        ("pacific=-40:40,120:-80", "JJA", {"lat": (-40, 40), "lon": (120, 280)}),
    ],
)
def test_each_season_and_region_is_that_of_gmrf_cost(files, region, season, choice):
    runs = ["near", "far", "fine"]  # the last is regridded, so that coasts matter
    options = {"baseline": "near", "obs_error": {"tas": 0.1}}
    card = scorecard(
        [files[run] for run in runs],
        files["obs"],
        var=["psl", "tas"],
        season=[season, "Jul"],
        region=["sh", region],
        **options,
    )
    chosen = card.sel(field="tas", season=season).isel(region=1)
    single = alone(files, runs, var="tas", season=season, **options, **choice)
    for name in ("score", "score_se", "score_floor"):
        assert_allclose(chosen[name], single[name], rtol=1e-8, err_msg=name)
    for run in ("far", "fine"):  # among others, gmrf-cost gives a run's errors on the cells that all have
        own = alone(files, [run], var="tas", season=season, **choice)
        for name in ("mean_bias", "rmse", "pattern_correlation"):
            assert_allclose(chosen[name].sel(run=run), own[name].item(), rtol=1e-8, err_msg=name)
    assert (f"no {region}" in card.attrs["notes"]) == bool(single["cells_lacking"].any())
    assert_allclose(chosen["p_change"], single["p_baseline"], rtol=1e-6)
    if not choice:
        assert_allclose(chosen["bias_tas"], single["bias_tas"], rtol=1e-6)
        assert_allclose(chosen["significant_tas"], single["significant_tas"])


def test_one_field_season_and_region_is_its_own_overall_figure(files):
    card = scorecard([files["near"], files["far"]], files["obs"], var="tas", season="JJA", baseline="near")
    single = alone(files, ["near", "far"], "near", var="tas", season="JJA")
    assert_allclose(card["overall_score"], single["score"])
    assert_allclose(card["overall_score_se"], single["score_se"])
    assert_allclose(card["p_baseline"], single["p_baseline"])


def test_statistics_follow_their_definitions(files):
    card = scorecard(files["far"], files["obs"], var="tas", region=["extratropics", "global"])
    run = literal_means(climate(2, 4, offset=2), (-1, 0, 1), range(1, 4)).mean(axis=0)
    obs = literal_means(climate(0, 8), (-1, 0, 1), range(1, 8)).mean(axis=0)
    outside = np.abs(LAT) > 30
    x = run[outside].ravel()
    y = obs[outside].ravel()
    weights = np.repeat(np.cos(np.radians(LAT[outside])), LON.size)
    covariance = np.cov(x, y, aweights=weights)
    expected = {
        "mean_bias": np.average(x - y, weights=weights),
        "rmse": np.sqrt(np.average((x - y) ** 2, weights=weights)),
        "pattern_correlation": covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]),
        "sd_ratio": np.sqrt(covariance[0, 0] / covariance[1, 1]),
    }
    chosen = card.sel(season="DJF", region="extratropics").squeeze()
    for name, value in expected.items():
        assert_allclose(chosen[name], value, err_msg=name)
    assert_allclose(chosen["observed_tas"] + chosen["bias_tas"], run)
    assert card["in_overall"].values.tolist() == [False, True, True, True, True]
    assert_allclose(card["overall_score"], np.sqrt((card["score"].drop_sel(season="ANN") ** 2).mean()))


@needs_cdo
def test_bias_and_rmse_are_those_of_cdo(shared):
    run, obs = "plasim/runs/run03.nc", "plasim/reference.nc"
    card = scorecard(run, obs, var="rlut", season="JJA", region="box=-35:50,-60:70").squeeze()
    summer = "-timmean -yearmonmean -selmon,6/8 -sellonlatbox,-60,70,-35,50 -selname,rlut"
    for name, operators in (("mean_bias", "-fldmean"), ("rmse", "-sqrt -fldmean -sqr")):
        words = f"cdo -s --double outputf,%.9g {operators} -sub {summer} {run} {summer} {obs}".split()
        printed = subprocess.run(words, capture_output=True, text=True, check=True).stdout
        # CDO's cells have great circles for sides, and so slightly other areas.
        assert card[name] == pytest.approx(float(printed), rel=1e-3)


def test_the_table_and_the_terminal(files, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # a long path after "wrote" would take lines from the rest
    words = ["scorecard", files["near"], files["far"], "--obs", files["obs"], "--var", "tas", "--var", "psl"]
    words += ["--region", "land", "--region", "ocean", "--baseline", "near"]
    rows = cli(*words, "--format", "csv").rows
    assert list(rows[0])[:9] == ["run", "field", "season", "region", *STATISTICS]
    assert len({(row["run"], row["field"], row["season"], row["region"]) for row in rows}) == len(rows) == 40
    assert {row["verdict"] for row in rows if (row["run"], row["field"]) == ("far", "tas")} == {"1.0"}

    shown = cli(*words, "-o", "card.nc", "--no-plot").out
    assert render(open_result(tmp_path / "card.nc"), "table") == shown
    by_score = cli(*words, "--metric", "score").out
    assert shown.startswith("far is worse than near. The RMSE index of far is")
    assert by_score.startswith("near is the best run")
    for text, heading in ((shown, "RMSE index"), (by_score, "overall score")):
        header, *ranking = text.split("\n\n")[1].splitlines()
        assert heading in header
        assert [line.split()[:2] for line in ranking] == [["near", "1"], ["far", "2"]]
        assert [line.count(">") for line in text.splitlines() if line.startswith("tas ")] == [5, 5]
        assert "far is worse than near." in " ".join(text.split())
        assert max(map(len, text.splitlines())) <= 80


def test_many_runs_have_their_changes_told_in_words(files):
    runs = {"base": files["near"], "same": files["near"], "a": files["far"], "b": files["far"]}
    shown = render(scorecard(runs, files["obs"], var="tas", region=["nh", "sh"], baseline="base"), "table")
    assert "  same: none\n  a: worse in tas (every season and region)\n" in shown


def test_jobs_and_other_runs_change_no_number(files, cli):
    options = ["--obs", files["obs"], "--var", "tas", "--region", "land", "--region", "tropics"]
    options += ["--baseline", "near", "--format", "csv"]
    runs = [files["near"], files["fine"], files["far"]]
    together = cli("scorecard", *runs, *options).rows
    assert cli("scorecard", *runs, *options, "--jobs", 2).rows == together
    assert cli("scorecard", *runs[:2], *options).rows == together[:20]


def test_a_box_is_the_same_in_either_convention(files, tmp_path):
    turned = climate(0, 8).assign_coords(lon=("lon", (LON + 180) % 360 - 180, {"units": "degrees_east"}))
    boxes = ["a=-40:40,-50:50", "b=-40:40,310:50", "c=-40:40,130:230", "d=-40:40,130:-130"]
    cards = [
        scorecard(files["near"], obs, var="tas", season="JJA", region=boxes)[STATISTICS].to_dataarray()
        for obs in (files["obs"], write(turned.sortby("lon"), tmp_path / "turned.nc"))
    ]
    assert_allclose(cards[0], cards[1])
    assert_allclose(cards[0].sel(region=["a", "c"]), cards[0].sel(region=["b", "d"]))
    assert not np.allclose(cards[0].sel(region="a"), cards[0].sel(region="c"))


@pytest.mark.parametrize("name", ["nh-extratropics", "NHEX", "Northern Extratropics", "extratropics_north"])
def test_spellings_of_a_region(name):
    assert Region.parse(name) == Region(name, ((30, 90),))


@pytest.mark.parametrize(
    ("options", "words", "code"),
    [
        (["--region", "tropic s=1"], ["S:N,W:E"], 2),
        (["--region", "europe"], ["tropics", "nino34="], 2),
        (["--region", "box=190:240,-5:5"], ["latitudes come first"], 2),
        (["--region", "dot=1:2,1:2"], ["obs.nc", "dot", "no observed cell"], 1),
        (["--region", "a=0:30", "--region", "a=0:60"], ["two regions", "'a'"], 1),
        (["--baseline", "absent"], ["absent", "near"], 1),
        (["--obs-error", "pr=1"], ["pr", "no field"], 1),
    ],
)
def test_refusals(files, cli, options, words, code):
    cli("scorecard", files["near"], "--obs", files["obs"], "--var", "tas", *options).refuses(
        *words, code=code
    )


def test_a_tiny_region_is_told_of(files):
    card = scorecard(
        files["near"], files["obs"], var="tas", season="JJA", region={"dot": "5:10,0:20"}
    ).squeeze()
    assert "dot has only 2 cells" in card.attrs["warnings"]
    assert np.isnan(card["pattern_correlation"])
    assert card["rmse"] > 0


@pytest.mark.parametrize(
    ("runs", "seasons", "remark", "caveat"),
    [
        (["near"], SEASONS, "", ""),
        (["june_to_may"], SEASONS[1:], "ANN left out", ""),
        (["annual"], ["ANN"], "DJF, MAM, JJA, SON left out", "scored without DJF, MAM, JJA, SON"),
        (["spring"], ["MAM"], "ANN, DJF, JJA, SON left out", "scored without DJF, JJA, SON"),
        (["near", "june_to_may"], SEASONS, "june_to_may: ANN left out", ""),
        (["near", "annual"], ["ANN"], "all runs are scored in ANN alone, since annual", ""),
    ],
)
def test_seasons_are_those_that_the_data_supply(files, runs, seasons, remark, caveat):
    card = scorecard([files[run] for run in runs], files["obs"], var="tas")
    assert card["season"].values.tolist() == seasons
    assert remark in card.attrs["notes"] + card.attrs["warnings"]
    counted = card["score"].isel(season=card["in_overall"].values) ** 2
    assert_allclose(card["overall_score"], np.sqrt(counted.mean(["field", "season", "region"], skipna=False)))
    assert card["rank"].notnull().all()
    assert load_command("scorecard").headline(card).caveat.partition(", so")[0] == caveat


def test_a_run_without_a_named_season_is_not_ranked(files):
    options = {"var": "tas", "season": ["MAM", "JJA"]}
    card = scorecard([files["near"], files["spring"]], files["obs"], fail_above_score=100, **options)
    assert card["overall_score"][0] == scorecard(files["near"], files["obs"], **options)["overall_score"]
    assert card["score"].sel(run="spring").notnull().values.ravel().tolist() == [True, False]
    assert np.isnan(card["rank"].sel(run="spring"))
    assert "spring: lacks JJA, so it has no RMSE index, overall score or rank" in card.attrs["warnings"]
    assert "spring has no overall score" in card.attrs["check_failed"]
    with pytest.raises(ClimstatError, match="cannot supply the season MAM"):
        scorecard(files["near"], files["annual"], **options)
    with pytest.raises(ClimstatError, match="SON is in every run"):
        scorecard([files["annual"], files["spring"]], files["obs"], var="tas")


def test_each_field_has_its_own_cells_and_each_run_its_own(files):
    obs = prepare(files["obs"], var=["tas", "psl"])
    obs["psl"] = prepare(files["obs"], var="psl", mask="ocean")["psl"]
    whole = prepare(files["far"], var=["tas", "psl"])
    runs = {"whole": whole, "north": whole.where(whole["lat"] > 0)}
    card = scorecard(runs, obs, region=["land", "global"], baseline="whole").squeeze("season")
    assert "psl: not observed in land" in card.attrs["warnings"]
    assert card["score"].isnull().sum() == 2
    assert card["overall_score"].notnull().all()
    for run in runs:
        single = gmrf_cost(runs[run][["tas"]], obs.drop_vars("psl"))
        assert_allclose(card["score"].sel(run=run, field="tas", region="global"), single["score"])
    assert card["cells_lacking"].values.tolist() == [0, LAT.size * LON.size // 2]
    assert card["verdict"].isnull().all()
    assert "north is scored on other cells" in card.attrs["notes"]

    southern = scorecard(runs, obs, region=["nh", "sh"])
    assert "north: lacks tas ANN sh, psl ANN sh" in southern.attrs["warnings"]
    assert southern["rank"].isnull().values.tolist() == [False, True]


def test_sea_ice_is_left_out_of_the_score_as_in_gmrf_cost():
    rng = np.random.default_rng(0)
    obs = yearly(rng.normal(size=(20, 8, 8)) + np.linspace(-2, 20, 8)[:, None], units="degC")
    run = obs.copy(deep=True) + rng.normal(size=(8, 8))
    obs["tas"].attrs["standard_name"] = "sea_surface_temperature"
    card = scorecard(run, obs).squeeze()
    single = gmrf_cost(run, obs).squeeze()
    assert single["score_cells"] == 56
    assert_allclose([card["score"], card["rmse"]], [single["score"], single["rmse"]])
    assert "under ice" in card.attrs["warnings"]


def test_a_climatology_has_scores_only_with_variability(shared, cli):
    run = "access/tas_Amon_ACCESS-ESM1-5_historical_r1i1p1f1_gn_200001-201412.nc"
    control = "access/tas_Amon_ACCESS-ESM1-5_piControl_r1i1p1f1_gn_010101-018012.nc"
    words = [run, "--obs", "cru/absolute.nc", "--var", "tas=tem"]
    plain = cli("scorecard", control, *words, "--format", "csv")
    assert [row["season"] for row in plain.rows] == 2 * SEASONS
    assert np.isnan(plain.column("score")).all()
    assert (plain.column("pattern_correlation") > 0.95).all()
    assert sorted(set(plain.column("rmse_rank"))) == [1, 2]
    assert "the RMSE index is the only measure here" in plain.err
    assert "warning" not in plain.err
    by_score = cli("scorecard", control, *words, "--metric", "score")
    assert "has the lowest RMSE index" in " ".join(by_score.out.split())
    assert "warning: cru/absolute.nc: the score divides" in by_score.err
    cli("scorecard", *words, "--fail-above-score", 3).refuses("--variability")

    words += ["--variability", control, "--climatology-years", 20, "--season", "DJF", "--format", "csv"]
    card = cli("scorecard", *words, "--region", "ocean")
    single = cli("gmrf-cost", *words, "--mask", "ocean")
    for ours, theirs in (("score", "score"), ("score_floor", "score_floor"), ("rmse", "rmse_tas")):
        assert_allclose(card.column(ours), single.column(theirs))


def test_a_derived_field(shared):
    options = {"var": ["rsut", "rlut", "net=rsut-rlut"], "season": "MAM"}
    bias = scorecard("plasim/runs/run03.nc", "plasim/reference.nc", **options)["mean_bias"].values.ravel()
    assert bias[2] == pytest.approx(bias[0] - bias[1])
    assert abs(bias[2]) > 1


def test_the_check_is_of_overall_scores_and_spares_the_baseline(files, cli):
    words = [
        "scorecard",
        files["near"],
        files["far"],
        "--obs",
        files["obs"],
        "--var",
        "tas",
        "--season",
        "JJA",
    ]
    limit = cli(*words, "--format", "csv").column("overall_score").mean()
    cli(*words, "--fail-above-score", limit).refuses("overall score of far is above", code=3)
    assert cli(*words, "--fail-above-score", limit, "--baseline", "far").code == 0


def test_python_takes_paths_objects_and_prepared_fields(files):
    seasons = ["DJF", "JJA"]
    expected = scorecard(files["far"], files["obs"], var="tas", season=seasons)["score"].values

    def prepared(name):
        return [prepare(files[name], var="tas", season=season) for season in seasons]

    opened = [xr.load_dataset(files[name])["tas"] for name in ("far", "obs")]
    assert_allclose(scorecard(*opened, season=seasons)["score"], expected)
    assert_allclose(scorecard({"far": prepared("far")}, prepared("obs"))["score"], expected)
    by_name = dict(zip(seasons, prepared("obs")))
    assert_allclose(scorecard(lambda: prepared("far"), by_name, season="djf")["score"], expected[:, :, :1])
    with pytest.raises(ClimstatError, match="its fields for JJA hold DJF"):
        scorecard(prepared("far")[0], {"JJA": by_name["DJF"]})
    with pytest.raises(ClimstatError, match="it holds DJF, and the observations JJA"):
        scorecard(prepared("far")[0], by_name["JJA"])


def test_other_commands_warn_of_a_repeated_season(files, cli):
    words = ["gmrf-cost", files["near"], "--obs", files["obs"], "--var", "tas", "--format", "csv"]
    once = cli(*words, "--season", "JJA")
    twice = cli(*words, "--season=DJF", "--season", "JJA")
    assert twice.rows == once.rows
    assert "only the last, JJA, is used; `climstat scorecard`" in twice.err
    assert "repeated" not in once.err
    assert "repeated" not in cli("scorecard", *words[1:], "--season", "DJF", "--season", "JJA").err
