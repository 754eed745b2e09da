"""--against-year."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

from climstat import draw, tail_prob
from tests.support import yearly

YEARS = np.arange(1900, 2020)
RAMP = np.linspace(0, 1, 120)
WARMING = dict(zip(YEARS, RAMP**2))
NOISE = np.random.default_rng(0).normal(size=(120, 3, 4))
WARMTH = yearly(280 + 0.5 * RAMP[:, None, None] ** 2 + NOISE, first=1900)
FITS = [{"covariate": WARMING}, {"detrend": True}, {"covariate": "mean", "marginal": "normal"}]
PLACES = [{}, {"point": (2, 2)}, {"stat": "max", "samples": 500}]


@pytest.mark.parametrize("fit", FITS, ids=["covariate", "detrend", "own mean"])
@pytest.mark.parametrize("where", PLACES, ids=["map", "point", "region"])
def test_both_climates_are_those_that_at_year_gives(fit, where):
    asked = fit | where | {"credible": 0}
    now, then = (tail_prob(WARMTH, above=282, at_year=year, **asked)["probability"] for year in (2019, 1900))
    assert_allclose(tail_prob(WARMTH, above=282, against_year=1900, **asked)["probability_ratio"], now / then)
    now, then = (tail_prob(WARMTH, return_period=10, at_year=year, **asked) for year in (2019, 1900))
    found = tail_prob(WARMTH, return_period=10, against_year=1900, **asked)
    assert_allclose(found["level_change"], now["return_level"] - then["return_level"])
    assert_allclose(found["probability_ratio"], 0.1 / found["against_probability"])
    assert found.attrs["table_columns"].startswith(now.attrs["table_columns"])


@pytest.mark.parametrize("marginal", ["pooled", "normal"])
@pytest.mark.parametrize("scales", [False, True], ids=["warmth", "rain"])
def test_the_intervals_of_cells_cover_the_truth(marginal, scales):
    """Each cell has its own slope and its own share of slow variability, so they are many trials at once."""
    rng = np.random.default_rng(1)
    slope = rng.uniform(-1.5, 1.5, (16, 16))
    fast = rng.normal(size=(120, 16, 16))
    slow = lfilter([np.sqrt(1 - 0.97**2)], [1, -0.97], rng.normal(size=(320, 16, 16)), axis=0)[200:]
    share = rng.choice([0, 0.1, 0.3], (16, 16))
    gaussian = slope * RAMP[:, None, None] ** 2 + np.sqrt(1 - share) * fast + np.sqrt(share) * slow
    fields = (
        yearly(np.exp(0.2 * gaussian), "pr", "mm/day", first=1900) if scales else yearly(gaussian, first=1900)
    )
    marginal = "lognormal" if scales and marginal == "normal" else marginal
    found = tail_prob(fields, covariate=WARMING, return_period=5, against_year=1900, marginal=marginal)
    level = np.log(found["return_level"]) / 0.2 if scales else found["return_level"]
    ratio = stats.norm.sf(level - slope) / stats.norm.sf(level)
    change = np.exp(0.2 * stats.norm.isf(0.2)) * np.expm1(0.2 * slope) if scales else slope
    for name, truth in (("ratio", ratio), ("level_change", change)):
        assert 0.85 < ((found[f"{name}_lower"] <= truth) & (truth <= found[f"{name}_upper"])).mean() < 0.97


def test_a_regional_interval_is_that_of_its_series_alone():
    asked = {"covariate": WARMING, "against_year": 1900, "below": 280.2}
    region = tail_prob(WARMTH, stat="mean", **asked)
    series = yearly(WARMTH["tas"].values.mean(axis=(1, 2), keepdims=True), first=1900)
    alone = tail_prob(series, point=(0, 0), **asked)
    assert region["ratio_upper"] < 1
    for name in ("ratio_lower", "ratio_upper"):
        assert 0.5 < (region[name] / alone[name]).item() < 2


@pytest.mark.parametrize("where", PLACES, ids=["map", "point", "region"])
def test_sigma_means_the_same_threshold_in_both_climates_and_the_figures_draw(where):
    found = tail_prob(WARMTH, covariate=WARMING, against_year=1900, sigma=True, return_period=5, **where)
    assert found["level_change"].mean().item() == pytest.approx(0.5, abs=0.25)
    assert (found["ratio_lower"] <= found["probability_ratio"]).all()
    assert (found["probability_ratio"] <= found["ratio_upper"]).all()
    figures = dict(draw(found))
    assert ({"ratio", "change"} <= set(figures)) == (not where)
    figures["ratio" if not where else ""].savefig(io.BytesIO(), dpi=20)


def test_the_curve_passes_through_the_level_with_its_interval():
    found = tail_prob(WARMTH, covariate=WARMING, against_year=1900, point=(2, 2), return_period=[20, 500])
    for curve, asked in (("level", "return_level"), ("upper", "upper"), ("against_level", "against_level")):
        along = np.interp(np.log([20, 500]), np.log(found["curve_period"]), found[f"curve_{curve}"])
        assert_allclose(along, found[asked], atol=0.005)
    (axes,) = dict(draw(found))[""].axes
    assert [line.get_label() for line in axes.lines if len(line.get_xdata()) > 2] == [
        "fitted distribution, climate of 2019",
        "the same, climate of 1900",
        "the samples, moved to 2019",
    ]


def test_a_ratio_beyond_the_record_is_not_given_as_a_precise_number():
    hot = yearly(3 * RAMP[:, None, None] ** 2 + NOISE, first=1900)
    found = tail_prob(
        hot, covariate=WARMING, against_year=1900, point=(2, 2), marginal="normal", above=[1, 4, 5.3, 12]
    )
    supported, rough, infinite, unknown = found["probability_ratio"].values
    assert found["ratio_supported"].values.tolist() == [1, 0, 0, 0]
    assert supported == (found["probability"] / found["against_probability"])[0]
    assert rough == float(f"{(found['probability'] / found['against_probability'])[1].item():.0e}")
    assert np.isinf(infinite)
    assert 100 < found["ratio_lower"][2] < 1e5
    assert np.isnan(unknown)
    for words in (
        "the ratio at 4 is only an order of magnitude, rounded to one digit, since in 1900 the event is",
        "at 5.3 the chance of the event in 1900 is below one in 1,000,000",
        "at 12 the event is",
    ):
        assert words in found.attrs["warnings"]


def test_the_summary_names_the_quantity_and_a_warning_gives_the_coverage():
    asked = {"detrend": True, "against_year": 1990, "return_period": 5, "samples": 500}
    found = tail_prob(WARMTH, point=(2, 2), **asked)
    level, comparison = found.attrs["answer"].splitlines()
    assert level.startswith("In the climate of 2019, the 5-year level of the yearly value of tas at")
    assert level.endswith("Values exceed it on average once in 5 years.")
    lowest = tail_prob(WARMTH, return_period=5, samples=500, tail="lower").attrs["answer"]
    assert lowest.startswith("The 5-year level of a cell's yearly value of tas is")
    assert lowest.endswith("Values fall to each cell's own level on average once in 5 years.")
    assert comparison.startswith("Reaching that 5-year level is")
    assert found.attrs["summary"].startswith(found.attrs["answer"])
    assert "% of cells" in found.attrs["warnings"]
    assert "% of regions" in tail_prob(WARMTH, stat="mean", **asked).attrs["warnings"]
    assert "warnings" not in tail_prob(WARMTH, point=(2, 2), credible=0, **asked).attrs
