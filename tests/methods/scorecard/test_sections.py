"""Latitude-pressure sections in a scorecard, alone and beside maps."""

import numpy as np
import pytest
import xarray as xr

import climstat
from climstat.engine.bands import Bands
from climstat.errors import ClimstatError
from climstat.methods.domain import Domain, SectionDomain
from tests.figure_checks import faults
from tests.sections import section, volume, written, zonal
from tests.support import SHARED, monthly, read_csv, yearly

LEVELS = [1000, 800, 200]
ROWS = [-60, 0, 60]
OBSERVED = 250 + np.arange(9.0).reshape(3, 3)
MASS = np.outer([100, 400, 300], [0.5, 1, 0.5])
BIAS = np.array([[np.nan, 2, 0], [1, -1, 3], [0, 4, -2]])


def small(values):
    return section(values, LEVELS, ROWS)


def test_statistics_are_weighted_by_mass_within_belts():
    card = climstat.scorecard(small(OBSERVED + BIAS), small(OBSERVED), region=["global", "north=30:90"])
    known = np.isfinite(BIAS)
    np.testing.assert_allclose(card["mean_bias"].squeeze(), [1500 / 1550, 600 / 800])
    np.testing.assert_allclose(card["rmse"].squeeze() ** 2, [8200 / 1550, 4800 / 800])
    covariance = np.cov((OBSERVED + BIAS)[known], OBSERVED[known], aweights=MASS[known])
    sd = np.sqrt(np.diag(covariance))
    assert card["sd_ratio"].squeeze()[0] == pytest.approx(sd[0] / sd[1])
    assert card["pattern_correlation"].squeeze()[0] == pytest.approx(covariance[0, 1] / sd.prod())
    assert card["bias_ta"].dims == ("run", "season", "plev", "lat")
    np.testing.assert_array_equal(card["bias_ta"].squeeze(), BIAS)
    np.testing.assert_array_equal(card["observed_ta"].squeeze(), OBSERVED)
    assert card["region_extent"].values.tolist() == ["the globe", "30N-90N"]
    assert card["cells_lacking"].item() == 1
    assert "(3.1% of the mass)" in card.attrs["notes"]


def test_a_run_that_lacks_much_of_the_mass_draws_a_warning():
    run = OBSERVED.copy()
    run[2] = np.nan
    assert "37.5% of the mass" in climstat.scorecard(small(run), small(OBSERVED)).attrs["warnings"]


def test_a_section_in_pascals_and_in_any_order_is_the_same():
    run = small(OBSERVED + BIAS).isel(plev=[2, 1, 0], lat=[2, 1, 0]).transpose("lat", "plev")
    card = climstat.scorecard(run.assign_coords(plev=100 * run["plev"].values), small(OBSERVED))
    np.testing.assert_array_equal(card["bias_ta"].squeeze(), BIAS)


@pytest.mark.parametrize(
    ("run", "words"),
    [
        (section(OBSERVED, [1000, 700, 200], ROWS), "levels or the latitudes"),
        (section(OBSERVED, LEVELS, [-50, 0, 50]), "levels or the latitudes"),
        (yearly(OBSERVED, "ta"), "or the reverse"),
        (small(OBSERVED).expand_dims(depth=2), "levels and latitudes alone"),
        (small(OBSERVED).assign_coords(plev=("plev", LEVELS, {"units": "m"})), "no unit of pressure"),
    ],
)
def test_prepared_sections_must_be_alike(run, words):
    with pytest.raises(ClimstatError, match=words):
        climstat.scorecard(run, small(OBSERVED))


@pytest.mark.parametrize("region", ["land", "box=-30:30,0:100"])
def test_sections_alone_need_belts(region):
    with pytest.raises(ClimstatError, match="ta cannot be compared in"):
        climstat.scorecard(small(OBSERVED), small(OBSERVED), region=["global", region])


@pytest.fixture
def folders(tmp_path):
    """Observed maps and sections, and a run with three-dimensional output on other grids."""
    for name in ("obs", "run"):
        (tmp_path / name).mkdir()
    written(monthly(4, lat=np.arange(-25.0, 26, 10)), tmp_path / "obs" / "tas.nc")
    written(zonal(volume([850, 700, 500], years=4)), tmp_path / "obs" / "ta.nc")
    written(monthly(4, seed=1), tmp_path / "run" / "tas.nc")
    written(volume(years=4, seed=1), tmp_path / "run" / "ta.nc")
    return tmp_path / "run", tmp_path / "obs"


def test_maps_and_sections_together_give_what_each_gives_alone(folders):
    both = climstat.scorecard(*folders, var=["ta", "tas"], season="JJA", region=["tropics", "ocean"])
    maps = climstat.scorecard(*folders, var="tas", season="JJA", region=["tropics", "ocean"])
    sections = climstat.scorecard(*folders, var="ta@zonal", season="JJA", region="tropics")
    for name in ("rmse", "score"):
        np.testing.assert_allclose(both[name][0, 1], maps[name][0, 0])
        np.testing.assert_allclose(both[name][0, 0, 0], [sections[name].item(), np.nan])
    assert both["overall_score"].item() ** 2 == pytest.approx((both["score"] ** 2).mean().item())
    assert "only the maps count" in both.attrs["notes"]
    assert "not observed" not in both.attrs["warnings"]
    assert both["bias_ta"].dims[-2:] == ("plev", "section_lat")
    figures = dict(climstat.draw(both))
    assert list(figures) == ["", "taylor", "zonal", "maps-tas-run", "sections-ta-run"]
    assert not faults(figures["sections-ta-run"])


def test_prepared_observations_take_the_zonal_mean_of_a_raw_run(cli, folders, tmp_path):
    run, obs = folders
    cli("prepare", obs, "--var", "ta@zonal", "--no-plot", "-o", tmp_path / "o.nc")
    direct = climstat.scorecard(run, obs, var="ta", season="ANN")["rmse"].item()
    assert climstat.scorecard(run, tmp_path / "o.nc")["rmse"].item() == pytest.approx(direct)
    prepared = climstat.prepare(run, var="ta@zonal", grid=obs)
    card = climstat.scorecard(prepared, climstat.prepare(obs, var="ta"))
    assert card["rmse"].item() == pytest.approx(direct)


def test_a_recipe_scores_sections(cli, folders, tmp_path):
    (tmp_path / "recipe.toml").write_text(
        'runs = "run"\noutput = "out"\n[[step]]\ncommand = "scorecard"\nobs = "obs"\nvar = "ta@zonal"\n'
        'season = "JJA"\nno-plot = true\n'
    )
    outcome = cli("evaluate", tmp_path / "recipe.toml")
    assert outcome.code == 0, outcome.err
    (stored,) = (tmp_path / "out").rglob("*.nc")
    direct = climstat.scorecard(*folders, var="ta@zonal", season="JJA")
    xr.testing.assert_allclose(climstat.open_result(stored)["score"], direct["score"])


def test_each_level_is_split_into_bands_as_a_map_without_longitudes_would_be():
    lat = np.arange(-80.0, 81, 20)
    values = np.random.default_rng(0).normal(size=(3, lat.size))
    bands = Bands(SectionDomain.of_field(section(values, LEVELS, lat), "ta").mesh)
    of_maps = Bands(Domain.of(yearly(np.zeros((lat.size, 4)), lat=lat, lon=90.0 * np.arange(4))).mesh)
    assert bands.labels == of_maps.labels
    np.testing.assert_allclose(bands.weights.reshape(3, -1).sum(axis=1), [1 / 8, 4 / 8, 3 / 8])
    parts = bands.split(values.reshape(1, -1)).reshape(-1, 3, lat.size)
    literal = of_maps.split(np.repeat(values, 4, axis=1))[..., ::4]
    np.testing.assert_allclose(parts[2:], literal[2:], atol=1e-12)
    np.testing.assert_allclose(parts[:2].sum(axis=0), literal[:2].sum(axis=0), atol=1e-12)


def test_perfect_runs_score_as_expected_and_a_biased_one_is_worse():
    rng = np.random.default_rng(0)
    lat = np.arange(-85.0, 90, 10)

    def climate(years):
        noise = rng.normal(size=(years, 4, lat.size)).cumsum(axis=2) + rng.normal(size=(years, 1, lat.size))
        return section(250 + noise * [[1], [1], [2], [4]], lat=lat)

    runs = {f"run{number}": climate(10) for number in range(40)} | {"warm": climate(10) + 10}
    card = climstat.scorecard(runs, climate(200), baseline="run0")
    perfect = card.isel(run=slice(40))
    assert (perfect["score"] ** 2).mean() / (perfect["score_floor"] ** 2).mean() == pytest.approx(1, abs=0.15)
    assert (perfect["p_baseline"] < 0.05).sum() <= 4
    assert card["overall_verdict"].sel(run="warm") == 1


def test_tune_finds_a_parameter_from_sections():
    rng = np.random.default_rng(0)
    pattern = rng.normal(size=(4, 5))

    def model(value):
        return section(250 + 20 * value * pattern + rng.normal(size=(10, 4, 5)))

    runs = {f"run{number}": model(0.1 * number) for number in range(6)}
    params = xr.Dataset({"p": ("run", 0.1 * np.arange(6))}, {"run": list(runs)})
    obs = model(0.27)
    with pytest.raises(ClimstatError, match=r"(?s)section ta.*score"):
        climstat.tune(runs, obs, params=params, objective="cost")
    result = climstat.tune(runs, obs, params=params)
    assert result["best"].item() == pytest.approx(0.27, abs=0.02)
    np.testing.assert_allclose(result["score"], climstat.scorecard(runs, obs)["overall_score"], rtol=1e-5)
    np.testing.assert_allclose(result["sensitivity_ta"].squeeze(), 10 * pattern, atol=1.5)
    assert not faults(dict(climstat.draw(result))["sensitivity-ta"])


def test_the_rmse_of_e3sm_sections_is_that_of_the_reference_table(shared):
    folder = SHARED / "more-data" / "e3sm"
    runs = {name: folder / name for name in ("control", "tuned")}
    card = climstat.scorecard(runs, folder / "obs", var=["T", "U", "RELHUM"])
    rows = [row for row in read_csv(shared / "e3sm-rmse.csv") if row["field"] in card["field"]]
    assert len(rows) == 12
    for row in rows:
        found = card["rmse"].sel(field=row["field"], season=row["season"]).squeeze()
        # The table has the model's cell areas. The observations state none, and their last rows end at 88°.
        np.testing.assert_allclose(found, [float(row[f"rmse_{run}"]) for run in runs], rtol=3e-3)


def maps(seed):
    values = np.random.default_rng(seed).normal(size=(8, 3, 8))
    coords = {"year": 2000 + np.arange(8), "lat": np.asarray(ROWS, float), "lon": np.arange(0.0, 360, 45)}
    return xr.DataArray(values, coords, name="tas").to_dataset()


@pytest.mark.parametrize(
    ("method", "result"),
    [
        (climstat.gmrf_cost, "cost"),
        (climstat.scorecard, "rmse"),
        (lambda *fields: climstat.compare_fields(fields, permutations=99), "p_overall"),
    ],
)
def test_a_section_that_merely_lies_beside_the_maps_is_ignored(method, result):
    run = maps(1).rename(tas="other").merge(small(OBSERVED).isel(plev=[0]))
    found = method(run, maps(0).merge(small(OBSERVED)))
    np.testing.assert_array_equal(found[result], method(maps(1), maps(0))[result])


def test_a_prepared_section_beside_maps_is_scored_in_every_dataset():
    def both(seed, bias=0):
        values = OBSERVED + bias + np.array([1, -1] * 4)[:, None, None]
        return maps(seed).merge(small(values))

    obs = both(0)
    named = climstat.scorecard(both(1, bias=2), obs, var=["tas", "ta"], season="ANN")
    assert named["mean_bias"].sel(field="ta").item() == pytest.approx(2)
    obs["ta"].attrs["climstat_season"] = "ANN"
    card = climstat.scorecard(both(1, bias=2), obs, variability=both(2))
    assert card["mean_bias"].sel(field="ta").item() == pytest.approx(2)
    runs = {f"run{bias}": both(bias + 1, bias) for bias in range(5)}
    params = xr.Dataset({"p": ("run", np.arange(5.0))}, {"run": list(runs)})
    assert climstat.tune(runs, obs, params=params)["field"].values.tolist() == ["tas", "ta"]
    assert climstat.gmrf_cost(both(1), obs)["field"].values.tolist() == ["tas"]
