"""--covariate: what it fits, what it refuses, and what it warns of."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from climstat import ClimstatError, open_result, prepare, save, surrogate_sample, tail_prob
from tests.support import yearly

YEARS = np.arange(1900, 2051)
WARMING = xr.DataArray(((YEARS - 1900) / 100) ** 3, {"year": YEARS}, name="warming")
SIGNAL = WARMING.values[:120, None, None]
NOISE = np.random.default_rng(0).normal(size=(120, 4, 5))
WARMTH = yearly(280 + 2 * SIGNAL + NOISE, first=1900)
RAIN = yearly(np.exp(0.4 * NOISE - 0.5 * SIGNAL) * (NOISE > -1.5), "pr", "mm/day", first=1900)
LEVEL = {"return_period": 100, "credible": 0}


def warnings_of(result):
    return result.attrs.get("warnings", "")


@pytest.mark.parametrize("marginal", ["pooled", "normal", "gennormal", "gev"])
@pytest.mark.parametrize("year", [1910, 2019])
def test_each_year_has_the_level_of_its_own_climate(marginal, year):
    found = tail_prob(WARMTH, covariate=WARMING, at_year=year, marginal=marginal, **LEVEL)
    truth = 280 + 2 * WARMING.sel(year=year).item() + stats.norm.isf(0.01)
    assert found["return_level"].mean().item() == pytest.approx(truth, abs=0.15)
    assert "does not fit" not in warnings_of(found)


@pytest.mark.parametrize("marginal", ["pooled", "lognormal", "gamma", "gev"])
def test_rain_scales_and_is_never_negative(marginal):
    drawn = surrogate_sample(RAIN, covariate=WARMING, at_year=2050, marginal=marginal, samples=500)
    assert drawn["pr"].min() == 0
    assert drawn["covariate_slope"].mean().item() == pytest.approx(-0.5, abs=0.05)
    assert drawn["pr"].mean().item() == pytest.approx(1.05 * np.exp(-0.5 * 1.5**3), rel=0.15)


@pytest.mark.parametrize("marginal", ["pooled", "normal"])
@pytest.mark.parametrize("where", [{"point": (2, 2)}, {"stat": "mean", "samples": 500}])
def test_the_error_of_the_slope_widens_the_interval_away_from_the_samples(marginal, where):
    asked = {"covariate": WARMING, "marginal": marginal, "return_period": 5} | where
    near, far = (tail_prob(WARMTH, at_year=year, **asked) for year in (1975, 2050))
    assert (far["upper"] - far["lower"]).item() > 1.5 * (near["upper"] - near["lower"]).item()
    assert "far outside" in warnings_of(far)


@pytest.mark.parametrize("covariate", [WARMING, "mean"], ids=["given", "mean"])
def test_a_single_station_comes_true(covariate):
    rng = np.random.default_rng(1)
    kept = np.delete(np.arange(40, 120), [7, 8, 30])
    chances = []
    for _ in range(60):
        station = yearly(SIGNAL + rng.normal(size=SIGNAL.shape), first=1900).isel(year=kept)
        level = tail_prob(station, covariate=covariate, **LEVEL)["return_level"].item()
        chances.append(stats.norm.sf(level - SIGNAL[-1].item()))
    assert 0.006 < np.mean(chances) < 0.016


@pytest.mark.parametrize("covariate", [WARMING, "mean"], ids=["given", "mean"])
def test_a_stored_model_answers_for_any_year_without_the_covariate(covariate, tmp_path):
    save(surrogate_sample(WARMTH, covariate=covariate, samples=0), tmp_path / "model.nc")
    model = open_result(tmp_path / "model.nc")
    for year in (None, 1930):
        asked = {"at_year": year, "point": (2, 2), "above": 283, "against_year": 1980}
        stored, fresh = tail_prob(model=model, **asked), tail_prob(WARMTH, covariate=covariate, **asked)
        for name in ("probability", "lower", "probability_ratio", "ratio_upper"):
            assert_allclose(stored[name], fresh[name], rtol=1e-3)
    assert "covariate" not in tail_prob(model=model, detrend=True, **LEVEL)


def test_neither_the_unit_of_the_covariate_nor_the_order_of_members_matters():
    other = WARMTH.copy(data={"tas": 280 + 2 * SIGNAL + NOISE[::-1]})
    expected = tail_prob([WARMTH, other], covariate=WARMING, **LEVEL)["return_level"]
    found = tail_prob([other, WARMTH], covariate=400 - 1e-3 * WARMING[::-1], **LEVEL)["return_level"]
    assert_allclose(found, expected, rtol=1e-7)


def test_a_covariate_that_is_the_year_is_a_straight_line():
    station = WARMTH.isel(lat=[0], lon=[0])
    asked = {"marginal": "normal", **LEVEL}
    found = tail_prob(station, covariate=dict(zip(YEARS, YEARS)), **asked)["return_level"]
    assert_allclose(found, tail_prob(station, detrend=True, **asked)["return_level"])


def test_a_line_that_does_not_fit_is_told_and_the_remedy_serves():
    bent = warnings_of(tail_prob(WARMTH, detrend=True, **LEVEL))
    assert "a straight line does not fit: it is" in bent
    assert "K too low around 2019" in bent
    assert "--covariate mean" in bent
    assert not warnings_of(tail_prob(WARMTH, covariate="mean", **LEVEL))
    straight = yearly(280 + NOISE + 0.02 * np.arange(120)[:, None, None])
    assert not warnings_of(tail_prob(straight, detrend=True, **LEVEL))
    unsuited = tail_prob(WARMTH, covariate=np.log(WARMING + 0.01), **LEVEL)
    assert "does not fit" in warnings_of(unsuited)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"covariate": WARMING, "at_year": 2051}, "2051, but .* only the years 1900-2050"),
        ({"covariate": WARMING, "against_year": 1899}, "1899, but .* only the years 1900-2050"),
        ({"covariate": "mean", "at_year": 2020}, "only the years 1900-2019"),
        ({"covariate": WARMING[10:]}, "lacks 1900-1909"),
        ({"covariate": WARMING.drop_sel(year=[1950, 1951])}, "no value for 1950-1951"),
        ({"covariate": WARMING.where(YEARS != 2030)}, "no value for 2030"),
        ({"covariate": WARMING.where(YEARS != 2050, -999)}, "is -999 in 2050"),
        ({"covariate": WARMING.where(YEARS < 2000, -999)}, "is -999 in 2000-2050"),
        ({"covariate": WARMING.where(YEARS != 1950, 25)}, "is 25 in 1950, .* most of 1900-2019"),
        ({"covariate": xr.concat([WARMING] * 2, "year")}, "several values for the year 1900"),
        ({"covariate": 0 * WARMING}, "the same in all"),
        ({"covariate": WARMING, "detrend": True}, "takes the place of"),
        ({"covariate": [1, 2, 3]}, "has no years"),
        ({"against_year": 1900}, "all years have the same climate"),
        ({"detrend": True, "against_year": 2019}, "the very year"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(ClimstatError, match=cause):
        tail_prob(WARMTH, **options, **LEVEL)


def test_an_unsmoothed_covariate_is_told():
    rough = WARMING + np.random.default_rng(2).normal(0, 0.15, YEARS.size)
    assert "varies from year to year" in tail_prob(WARMTH, covariate=rough, **LEVEL).attrs["notes"]
    assert "notes" not in tail_prob(WARMTH, covariate=WARMING, **LEVEL).attrs


def test_the_own_mean_needs_years_and_a_change():
    with pytest.raises(ClimstatError, match=r"too few years \(19\)"):
        tail_prob(WARMTH.isel(year=slice(19)), covariate="mean", **LEVEL)
    with pytest.raises(ClimstatError, match="never changes"):
        tail_prob(yearly(NOISE - NOISE.mean(axis=2, keepdims=True)), covariate="mean", **LEVEL)


def test_members_that_repeat_each_other_are_told_but_not_those_that_share_a_trend():
    def member(noise):
        return yearly(280 + 10 * SIGNAL + noise, first=1900)

    alike = [member(NOISE), member(NOISE + 0.5 * NOISE[::-1])]
    # The correlation is 2/(2 + 0.5²).
    assert "vary together (correlation 0.89)" in warnings_of(tail_prob(alike, covariate=WARMING, **LEVEL))
    assert not warnings_of(tail_prob(alike[0], covariate=WARMING, **LEVEL))
    assert "together" not in warnings_of(tail_prob([member(NOISE), member(NOISE[::-1])], **LEVEL))


def test_years_without_values_are_left_out():
    gappy = WARMTH.where(~WARMTH["year"].isin([1950, 1951]))
    found = tail_prob(gappy, covariate=WARMING, **LEVEL)
    expected = tail_prob(WARMTH.drop_sel(year=[1950, 1951]), covariate=WARMING, **LEVEL)
    assert_allclose(found["return_level"], expected["return_level"])
    assert "left out (1950-1951)" in found.attrs["notes"]


def test_gev_warns_of_its_error_only_for_rare_events():
    short = yearly(NOISE[:30])
    assert "passed 3 times too often" in warnings_of(tail_prob(short, marginal="gev", **LEVEL))
    assert "too often" not in warnings_of(tail_prob(short, marginal="gev", return_period=10, credible=0))
    assert "too often" not in warnings_of(tail_prob(short, **LEVEL))


@pytest.mark.parametrize(
    ("name", "attrs", "quantity"),
    [
        ("tas", {"climstat_season": "ANN"}, "annual mean of tas"),
        ("pr", {"climstat_season": "DJF", "climstat_reduce": "max"}, "DJF maximum of pr"),
        ("tasmax", {"climstat_season": "ANN"}, "annual value of tasmax"),
        ("tas", {"cell_methods": "time: minimum"}, "yearly minimum of tas"),
    ],
)
def test_texts_say_what_the_value_is_of(name, attrs, quantity):
    field = yearly(9 + NOISE[:20], name)[name].assign_attrs(attrs)
    for result in (tail_prob(field, **LEVEL), surrogate_sample(field, samples=0)):
        assert quantity in result.attrs["title"]
        assert quantity in result.attrs["summary"]


@pytest.mark.parametrize(
    ("name", "unit", "steps", "options", "quantity"),
    [
        ("tas", "K", "D", {"reduce": "max"}, "hottest day of the year (tas)"),
        ("tas", "K", "MS", {"reduce": "min", "season": "JJA"}, "coldest month of JJA (tas)"),
        ("pr", "mm/day", "D", {"reduce": "max", "each_month": True}, "wettest day of the month (pr)"),
        ("tas", "K", "MS", {"reduce": "max", "each_month": True}, "monthly value of tas"),
        ("sfcWind", "m s-1", "12h", {"reduce": "max"}, "highest 12-hourly sfcWind of the year"),
        ("tas", "K", "YS", {"reduce": "max"}, "annual maximum of tas"),
        ("tas", "K", "D", {}, "annual mean of tas"),
    ],
)
def test_texts_name_the_steps_whose_extreme_was_taken(name, unit, steps, options, quantity):
    time = xr.date_range("2000-01-01", "2012-01-01", freq=steps, inclusive="left")
    values = np.random.default_rng(3).uniform(5, 9, (time.size, 1, 1)) + 280 * (unit == "K")
    record = xr.DataArray(
        values, {"time": time, "lat": [0.0], "lon": [0.0]}, name=name, attrs={"units": unit}
    )
    prepared = prepare(record, **options)
    assert tail_prob(prepared, **LEVEL).attrs["quantity"] == quantity
    assert prepare(prepared, **options)[name].attrs == prepared[name].attrs
