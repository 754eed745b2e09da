"""Return periods, the year of a trend, seasonal extremes, and absurd thresholds."""

import io

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from climstat import ClimstatError, draw, open_result, prepare, surrogate_sample, tail_prob
from tests.literal import exponential_fields
from tests.support import LAT, LON, write, yearly

IMAGE = exponential_fields(np.random.default_rng(0), 60)
WARMTH = yearly(280 + IMAGE)
RAIN = yearly(np.maximum(np.exp(0.5 * IMAGE) - 0.5, 0), "pr", "mm/day")


def daily(values, name="tas", units="K"):
    """A file's content, from (day, lat, lon) values."""
    time = {"units": "days since 2000-01-01", "calendar": "noleap"}
    return xr.Dataset(
        {name: (("time", "lat", "lon"), values, {"units": units})},
        {"time": ("time", np.arange(len(values)) + 0.5, time), "lat": LAT, "lon": LON},
    )


@pytest.mark.parametrize("marginal", ["pooled", "normal", "lognormal", "gennormal", "gamma", "gev"])
@pytest.mark.parametrize("fields", [WARMTH, RAIN], ids=["warmth", "rain"])
def test_a_return_level_has_the_probability_and_the_interval_of_its_period(marginal, fields):
    asked = {"model": surrogate_sample(fields, marginal=marginal, samples=0), "point": (4, 4)}
    levels = tail_prob(return_period=[5, 200], **asked)
    assert_allclose(
        tail_prob(above=levels["return_level"].values, **asked)["probability"], [0.2, 0.005], rtol=1e-3
    )
    for end in ("lower", "upper"):
        assert_allclose(tail_prob(above=levels[end].values, **asked)[end], [0.2, 0.005], rtol=0.01)


@pytest.mark.parametrize(("stat", "side"), [("max", "above"), ("min", "below"), ("mean", "above")])
def test_regional_return_levels(stat, side):
    levels = tail_prob(WARMTH, stat=stat, return_period=[10, 1000])
    assert ((levels["lower"] < levels["return_level"]) & (levels["return_level"] < levels["upper"])).all()
    found = tail_prob(WARMTH, stat=stat, seed=1, **{side: levels["return_level"].values})
    assert_allclose(np.sort(found["return_period"]), [10, 1000], rtol=0.1)
    dict(draw(levels))[""].savefig(io.BytesIO(), dpi=20)


def test_a_return_period_is_in_years_though_the_samples_are_months():
    months = WARMTH.rename(year="time").assign_coords(year=("time", np.arange(60) // 3))
    level = tail_prob(months, return_period=10, point=(0, 0))["return_level"].item()
    assert_allclose(tail_prob(months, above=level, point=(0, 0))["probability"], 1 / 30)
    with pytest.raises(ClimstatError, match="return period of 1 years is out of range"):
        tail_prob(WARMTH, return_period=1)


@pytest.mark.parametrize("marginal", ["pooled", "normal"])
def test_a_detrended_fit_answers_for_the_last_year_or_the_one_named(marginal):
    warming = WARMTH + 0.1 * (WARMTH["year"] - 2000)
    for at_year, mean in ((None, 285.9), (2000, 280), (2065, 286.5)):
        found = tail_prob(
            warming, detrend=True, at_year=at_year, marginal=marginal, return_period=2, credible=0
        )
        assert found["mean_return_level"].item() == pytest.approx(mean, abs=0.3)
        assert f"climate of {at_year or 2059}" in found.attrs["summary"]
        assert "warnings" not in found.attrs
    assert "far outside" in surrogate_sample(warming, detrend=True, at_year=2200).attrs["warnings"]
    with pytest.raises(ClimstatError, match="`at_year` with `detrend`"):
        surrogate_sample(warming, at_year=2000)


def test_a_prediction_for_the_last_year_allows_for_the_error_of_the_trend():
    rng = np.random.default_rng(1)
    means = rng.uniform(270, 300, (20, 20))
    slopes = rng.normal(0, 0.3, (20, 20))
    fields = yearly(means + slopes * np.arange(-14, 1)[:, None, None] + rng.normal(size=(15, 20, 20)))
    levels = tail_prob(fields, detrend=True, return_period=50, credible=0)["return_level"].values
    assert stats.norm.sf(levels - means).mean() == pytest.approx(0.02, rel=0.2)


def test_a_stored_model_without_a_year_still_answers_for_the_middle():
    warming = WARMTH + 0.1 * (WARMTH["year"] - 2000)
    model = surrogate_sample(warming, detrend=True, at_year=2029.5, marginal="normal", samples=0)
    expected = tail_prob(model=model, above=285)
    del model.attrs["at_year"], model.attrs["nonnegative"]
    found = tail_prob(model=model, above=285)
    assert "the middle of the period" in found.attrs["summary"]
    for name in ("probability", "upper", "empirical"):
        assert_allclose(found[name], expected[name])


def test_a_trend_in_rain_is_not_swayed_by_drizzle():
    rng = np.random.default_rng(2)
    rain = rng.gamma(0.2, size=(60, 6, 6)) * 2 ** (np.arange(60) / 59)[:, None, None]
    fields = yearly(rain, "pr", "mm/day")
    first, last = (surrogate_sample(fields, detrend=True, at_year=year, samples=0) for year in (2000, 2059))
    growth = np.log2(last["fitted_mean"] / first["fitted_mean"])
    of_logarithms = np.polyfit(np.linspace(0, 1, 60), np.log2(rain).reshape(60, -1), 1)[0]
    assert float(growth.mean()) == pytest.approx(1, abs=0.5)
    assert growth.std() < 0.6 * of_logarithms.std()
    assert "most samples are near zero" in last.attrs["warnings"]


@pytest.mark.parametrize("reduce", ["max", "min"])
def test_yearly_extremes_of_daily_data(reduce, cli, tmp_path):
    values = 280 + 3 * np.random.default_rng(3).normal(size=(30, 365, LAT.size, LON.size))
    values[4, 200, 0, 0] = np.nan
    path = write(daily(values.reshape(-1, LAT.size, LON.size)), tmp_path / "daily.nc")
    extremes = getattr(values[:, 151:243], reduce)(axis=1)
    assert_allclose(prepare(path, season="JJA", reduce=reduce)["tas"], extremes)

    sign = 1 if reduce == "max" else -1
    x = sign * extremes[:, 2, 1]
    expected = sign * stats.genextreme(*stats.genextreme.fit(x, 0.1, loc=x.mean(), scale=1)).isf(1 / 50)
    reading = ["--season", "JJA", "--reduce", reduce]
    asking = ["--marginal", "gev", "--point", "0,45", "--return-period", 50, "--format", "csv"]
    prepared = tmp_path / "small.nc"
    assert cli("prepare", path, *reading, "--no-plot", "-o", prepared).code == 0
    for words in ([path, *reading, "-o", model := tmp_path / "model.nc"], [prepared], ["--model", model]):
        assert_allclose(cli("tail-prob", *words, *asking).column("return_level"), expected, atol=0.005)
    wrong_side = {"below" if reduce == "max" else "above": 280}
    assert (
        "far tail is the other one"
        in tail_prob(model=open_result(model), credible=0, **wrong_side).attrs["warnings"]
    )


def test_the_extreme_of_a_sum_is_not_the_sum_of_extremes(tmp_path):
    parts = np.random.default_rng(4).gamma(1, size=(2, 730, LAT.size, LON.size))
    both = xr.merge([daily(part, name, "mm/day") for part, name in zip(parts, ("PRECC", "PRECL"))])
    found = prepare(write(both, tmp_path / "a.nc"), var="pr", reduce="max")["pr"]
    assert_allclose(found, parts.sum(axis=0).reshape(2, 365, LAT.size, -1).max(axis=1))


def test_an_absurd_threshold_draws_a_warning():
    for where in ({}, {"stat": "mean"}, {"point": (0, 0)}):
        assert "12 is absurdly far" in tail_prob(WARMTH, above=12, credible=0, **where).attrs["warnings"]
        assert "absurd" not in tail_prob(WARMTH, above=286, credible=0, **where).attrs.get("warnings", "")
    assert "--sigma counts" in tail_prob(WARMTH, above=285, sigma=True, credible=0).attrs["warnings"]


def test_unlike_months_draw_a_warning():
    months = WARMTH.rename(year="time").assign_coords(year=("time", np.arange(60) // 3))
    assert "warnings" not in surrogate_sample(months).attrs
    cycle = xr.DataArray(3.0 * (np.arange(60) % 3), dims="time")
    assert "seasonal cycle" in surrogate_sample(months + cycle).attrs["warnings"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"above": None}, "there is no threshold"),
        ({"below": 1}, "`below` cannot go with `above`"),
        ({"above": []}, "`above` is empty"),
        ({"above": [1, np.nan]}, "`above` holds nan"),
        ({"above": "hot"}, "`above` is 'hot'"),
        ({"tail": "upper"}, "`tail` applies only"),
        ({"stat": "median"}, "`stat` is 'median'"),
        ({"point": (1, 2, 3)}, "`point` is"),
        ({"credible": 1}, "`credible` is 1"),
        ({"samples": 5}, "`samples` is 5"),
        ({"marginal": "beta"}, "`marginal` is 'beta'"),
        ({"fit": "eye"}, "`fit` is 'eye'"),
        ({"variance": 2}, "`variance` is 2"),
        ({"model": WARMTH}, "`model` was given as well"),
    ],
)
def test_an_error_names_the_argument_at_fault(arguments, cause):
    with pytest.raises(ClimstatError, match=f"^{cause}"):
        tail_prob(WARMTH, **({"above": 282} | arguments))
