"""The RMSE index and its standard error."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from climstat import ClimstatError, scorecard
from climstat.engine.differences import Sample, Samples
from climstat.engine.serial_correlation import Years
from tests.support import read_csv, yearly

#: All its cells have one area.
GRID = {"lat": np.array([-10.0, 10.0]), "lon": np.arange(0.0, 360, 60)}
#: Its standard deviation is 2.
PATTERN = np.tile([2.0, -2.0], (2, 3))
SEASONS = ("DJF", "MAM", "JJA", "SON")


def fields(tas, pr):
    return xr.merge(
        [yearly(280 + PATTERN + tas, **GRID), yearly(9 + 2 * PATTERN + pr, "pr", "mm/day", **GRID)]
    )


OBS = fields(0, 0)


def test_a_worked_index():
    runs = {"old": fields(1, 8), "new": fields(-4, 1), "twin": fields(-1, 8)}
    card = scorecard(runs, OBS, baseline="old")
    assert_allclose(card["observed_sd"].squeeze(), [2, 4])
    assert_allclose(card["rmse_index"], np.sqrt([1 / 2 * 8 / 4, 4 / 2 * 1 / 4, 1]))
    assert_allclose(card["rmse_index_change"], [0, 100 * (0.5**0.5 - 1), 0], atol=1e-9)
    assert_allclose(card["rmse_change"].sel(run="new").squeeze(), [300, -87.5])
    assert card["rmse_rank"].values.tolist() == [2, 1, 2]
    assert_allclose(card["mean"].sel(run="new").squeeze(), [276, 10])
    assert_allclose(card["observed_mean"].squeeze(), [280, 9])
    assert card[["rmse_index_se", "p_rmse_index", "p_differs"]].to_dataarray().isnull().all()
    assert card["variability_source"].values.tolist() == ["none", "none"]

    weighted = scorecard(runs, OBS, weight={"tas": 3})
    assert_allclose(weighted["rmse_index"][:2], [(0.5**3 * 2) ** 0.25, (2**3 * 0.25) ** 0.25])
    assert weighted["rmse_rank"].values.tolist() == [1, 3, 1]
    assert "Its weights are tas 3, pr 1." in weighted.attrs["summary"]
    assert_allclose(scorecard(runs, OBS, weight={"tas": 0})["rmse_index"], [2, 0.25, 2])


def test_the_year_does_not_count_beside_its_seasons():
    run = {"ANN": fields(100, 100)} | dict.fromkeys(SEASONS, fields(2, 4))
    assert scorecard({"run": run}, dict.fromkeys(run, OBS))["rmse_index"].item() == pytest.approx(1)


@pytest.mark.parametrize(
    ("weight", "cause"),
    [({"ts": 1}, "ts, which is no field"), ({"pr": -1}, "is -1"), ({"pr": np.nan}, "is nan"),
     ({"pr": np.inf}, "is inf"), ({"pr": 0, "tas": 0}, "0 for every field")],
)  # fmt: skip
def test_bad_weights_are_refused(weight, cause):
    with pytest.raises(ClimstatError, match=cause):
        scorecard(fields(1, 1), OBS, weight=weight)


def test_a_region_without_a_pattern_is_scaled_by_the_whole_domain():
    assert scorecard(fields(1, 2), OBS, region="dot=5:15,-5:5")["rmse_index"].item() == pytest.approx(0.5)
    uniform = yearly(np.zeros((2, 6)), **GRID)
    assert scorecard(uniform + 3, uniform)["rmse_index"].item() == pytest.approx(3)


def test_a_prescribed_field_does_not_hide_the_others():
    noise = np.random.default_rng(0).normal(size=(2, 12, 2, 6)) / 10
    noise -= noise.mean(axis=1, keepdims=True)
    runs = {"old": fields(1e-5 + 0 * noise[0], 8 + noise[0]), "new": fields(0 * noise[1], 2 + noise[1])}
    card = scorecard(runs | {"perfect": OBS, "free": fields(1 + noise[0], 2 + noise[1])}, OBS, baseline="old")
    assert_allclose(card["rmse_index"], np.sqrt([1e-4 * 2, 1e-4 / 2, 0, 1 / 4]))
    assert_allclose(card["rmse_change"].sel(field="tas").squeeze(), [0, 0, 0, np.nan])
    assert_allclose(card["rmse_index_verdict"], [np.nan, -1, np.nan, np.nan])
    assert 0 < card["rmse_index_se"][0] < 1e-4
    assert "old, new: the RMSE is zero in tas, as for a prescribed field" in card.attrs["warnings"]
    assert card.attrs["warnings"].endswith("with --weight tas=0")
    card = scorecard(runs, OBS, baseline="old", weight={"tas": 0})
    assert_allclose(card["rmse_index_change"], [0, -75])
    assert "warnings" not in card.attrs


def test_the_standard_error_is_that_of_the_yearly_series():
    """Where the bias is uniform, the RMSE is the area mean of the bias."""
    warmth = np.random.default_rng(0).normal(size=12)
    warmth -= warmth.mean()
    run = fields(4 + warmth[:, None, None], 8 + 2 * warmth[:, None, None])
    years = Years(np.arange(12))
    series = Samples((Sample(years, years.anomalies(warmth[:, None])),))
    expected = series.estimate(0, [years], slow=False).standard_error.item()
    card = scorecard(run, OBS)
    assert card["rmse_index"].item() == pytest.approx(2)
    assert card["rmse_index_se"].item() == pytest.approx(2 * expected / 4, rel=1e-5)
    # Errors that move against each other cancel in the index.
    opposed = fields(4 + warmth[:, None, None], 8 - 2 * warmth[:, None, None])
    assert scorecard(opposed, OBS)["rmse_index_se"].item() < 1e-12


def test_a_season_of_one_year_takes_the_error_of_the_others():
    warmth = np.array([-1.0, 1.0])[:, None, None]
    two_years = fields(4 + warmth, 8 + warmth)
    whole = dict.fromkeys(SEASONS, two_years)
    short = whole | {"DJF": two_years.mean("year", keep_attrs=True).expand_dims(year=[2001])}
    errors = scorecard({"whole": whole, "short": short}, dict.fromkeys(SEASONS, OBS))["rmse_index_se"].values
    assert errors[0] > 0
    assert errors[1] == pytest.approx(errors[0])


def test_intervals_cover_the_index_of_an_endless_run():
    rng = np.random.default_rng(1)

    def run():
        shared = rng.normal(size=(15, 1, 1))
        return fields(3 + 0.4 * shared + 0.3 * rng.normal(size=(15, 2, 6)), 5 + shared)

    card = scorecard([run() for _ in range(150)], OBS)
    covered = abs(card["rmse_index"] - (3 / 2 * 5 / 4) ** 0.5) < 1.645 * card["rmse_index_se"]
    assert 0.87 < covered.mean() < 0.99


@given(st.sampled_from([("K", 1, 0), ("degC", 1, -273.15)]), st.integers(0, 5), st.floats(0.01, 100))
def test_units_longitudes_and_the_scale_of_the_weights_do_not_matter(unit, roll, scale):
    rng = np.random.default_rng(2)
    runs = {label: fields(rng.normal(1, size=(4, 2, 6)), rng.normal(2, size=(4, 2, 6))) for label in "ab"}
    expected = scorecard(runs, OBS, baseline="a", weight={"tas": 2})

    def changed(dataset):
        tas = (dataset["tas"] * unit[1] + unit[2]).assign_attrs(units=unit[0])
        pr = (dataset["pr"] / 86400).assign_attrs(units="kg m-2 s-1")
        moved = dataset.assign(tas=tas, pr=pr).roll(lon=roll, roll_coords=True)
        return moved.assign_coords(lon=(moved["lon"] + 180) % 360 - 180)

    found = scorecard(
        {"b": runs["b"], "a": changed(runs["a"])},
        changed(OBS),
        baseline="a",
        weight={"tas": 2 * scale, "pr": scale},
    ).sel(run=["a", "b"])
    for name in (
        "rmse_index",
        "rmse_index_se",
        "p_rmse_index",
        "p_rmse_change",
        "p_mean_change",
        "p_differs",
    ):
        assert_allclose(found[name], expected[name], rtol=1e-6, err_msg=name)


def test_the_tuning_of_e3sm(shared, cli):
    runs = ["../more-data/e3sm/control", "../more-data/e3sm/tuned"]
    options = ["--obs", "../more-data/e3sm/obs", "--baseline", "control", "--assume-units", "PRECT=mm/day"]
    done = cli("scorecard", *runs, *options, "--format", "csv")
    tuned = {(row["field"], row["season"]): row for row in done.rows if row["run"] == "tuned"}
    expected = read_csv(shared / "e3sm-rmse.csv")
    assert len(expected) == 44
    for row in expected:
        found = float(tuned[row["field"], row["season"]]["rmse_change"])
        assert found == pytest.approx(float(row["rmse_change"]), abs=1), row
    assert float(tuned["T", "DJF"]["rmse_index_change"]) == pytest.approx(-3.6, abs=0.05)
    assert "warning: the changes have no test of significance" in done.err
