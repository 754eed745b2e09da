"""The pooled marginal: its predictions come true, on synthetic fields and on real ones."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtri

from climstat import open_result, prepare, save, surrogate_sample, tail_prob
from tests.literal import exponential_fields, persistent
from tests.support import yearly

SIDE = 10
#: Each cell has its own mean and spread.
MEANS, SPREADS = np.random.default_rng(0).uniform([[[270]], [[0.7]]], [[[300]], [[1.5]]], (2, SIDE, SIDE))
CLIMATES = {
    "normal": lambda g: yearly(MEANS + SPREADS * g),
    "skewed": lambda g: yearly(MEANS - SPREADS * 8 * np.expm1(-g / 8)),
    "rain": lambda g: yearly(SPREADS * stats.gamma(6).ppf(stats.norm.cdf(g)), "pr", "mm/day"),
}


def variability(rng, years=30, r=0.0):
    return persistent(exponential_fields(rng, years, SIDE, 2.0), r)


@pytest.mark.parametrize(("climate", "r"), [("normal", 0), ("normal", 0.5), ("skewed", 0.3), ("rain", 0)])
def test_rare_events_come_as_often_as_is_claimed(climate, r):
    rng = np.random.default_rng(1)
    grid = np.linspace(-7, 7, 281)
    (truth,) = CLIMATES[climate](grid[:, None, None]).to_dataarray().values
    ratios = []
    for _ in range(20):
        model = surrogate_sample(CLIMATES[climate](variability(rng, r=r)), samples=0)
        for tail, sign in (("upper", -1), ("lower", 1)):
            levels = tail_prob(model=model, return_period=[100, 1000], tail=tail, credible=0)["return_level"]
            deviates = [
                np.interp(levels.values[:, i, j], truth[:, i, j], grid) for i, j in np.ndindex(SIDE, SIDE)
            ]
            ratios.append(stats.norm.cdf(sign * np.array(deviates)).mean(axis=0) * [100, 1000])
    by_tail = np.reshape(ratios, (20, 4)).mean(axis=0)
    assert ((by_tail > 0.6) & (by_tail < 1.5)).all(), by_tail


def test_intervals_cover_under_serial_correlation_and_a_regional_maximum_comes_true():
    rng = np.random.default_rng(2)
    means = 280 + rng.normal(size=(SIDE, SIDE))
    many = means + SPREADS * exponential_fields(rng, 50_000, SIDE, 2.0)
    truths = {"mean": many.mean(axis=(1, 2)), "max": many.max(axis=(1, 2))}
    covered = {"cell": [], "mean": [], "max": []}
    seen = []
    for seed in range(100):
        fields = yearly(means + SPREADS * variability(rng, r=0.5), lat=0.2 * np.arange(SIDE))
        model = surrogate_sample(fields, samples=1000, seed=seed)
        seen.append((truths["max"] > np.quantile(model["tas"].max(["lat", "lon"]), 0.98)).mean())
        for stat, truth in truths.items():
            found = tail_prob(model=model, stat=stat, above=np.quantile(truth, 0.9), samples=500, seed=seed)
            covered[stat].append(found["lower"].item() <= 0.1 <= found["upper"].item())
        if seed < 15:
            found = tail_prob(model=model, return_period=50)
            truth = means + SPREADS * ndtri(0.98)
            covered["cell"].append((found["lower"] <= truth) & (truth <= found["upper"]))
    shares = {stat: np.mean(found) for stat, found in covered.items()}
    assert all(0.8 <= shares[stat] <= 0.96 for stat in ("cell", "mean")), shares
    # Where several cells compete for the maximum their errors partly cancel, so its interval errs wide.
    assert 0.8 <= shares["max"] < 1
    assert 1 / 1.5 < np.mean(seen) / 0.02 < 1.5


@pytest.mark.parametrize(
    ("name", "unit", "factor"),
    [("pr", "mm/day", 1), ("x", "kg m-2 s-1", 1e-5), ("x", "m/s", 1e-8), ("rain", "", 1), ("x", "", 1)],
)
def test_rain_is_never_negative_whatever_it_is_called(name, unit, factor):
    rain = factor * np.random.default_rng(3).gamma(1.5, size=(30, 4, 4))
    assert surrogate_sample(yearly(rain, name, unit), samples=5000)[name].min() == 0


def test_a_wind_that_was_never_negative_may_yet_be():
    wind = yearly(10 + 2 * np.random.default_rng(3).normal(size=(30, 4, 4)), "ua", "m/s")
    assert (tail_prob(wind, below=-1)["probability"] > 0).all()


def test_no_value_that_can_happen_has_probability_zero():
    rng = np.random.default_rng(4)
    dry_shares = np.linspace(0, 1, SIDE)[:, None] ** 0.5 + np.zeros(SIDE)
    rain = rng.gamma(1.5, size=(40, SIDE, SIDE)) * (rng.uniform(size=(40, SIDE, SIDE)) >= dry_shares)
    rain[:, 2, 2] = np.nan
    model = surrogate_sample(yearly(rain, "pr", "mm/day"), samples=20_000)
    valid = np.isfinite(rain[0])
    wet = tail_prob(model=model, above=[0, 50])["probability"].values[:, valid]
    dry = tail_prob(model=model, below=0)["probability"].values[0, valid]
    assert (wet > 0).all()
    assert (dry > 0).all()
    assert_allclose((model["pr"].values[:, valid] == 0).mean(axis=0), dry, atol=0.015)
    assert dry.mean() == pytest.approx(dry_shares[valid].mean(), abs=0.02)
    assert dry[-SIDE:].min() > 0.98

    skewed = CLIMATES["skewed"](variability(rng))
    for side, threshold in (("above", 8), ("below", -8)):
        assert (tail_prob(skewed, sigma=True, credible=0, **{side: threshold})["probability"] > 0).all()


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (3, 3)])
@pytest.mark.parametrize("wet_steps", [1, 5])
def test_the_least_data(shape, wet_steps):
    rain = np.random.default_rng(5).gamma(2, size=(5, *shape)) * (np.arange(5) < wet_steps)[:, None, None]
    for detrend in (False, True):
        model = surrogate_sample(yearly(rain, "pr", "mm/day"), detrend=detrend, samples=1000)
        assert np.isfinite(model["pr"]).all()
        assert 0 < tail_prob(model=model, stat="max", above=2, samples=500)["probability"] < 1


@settings(max_examples=8)
@given(st.booleans(), st.booleans(), st.booleans(), st.integers(0, 50))
def test_units_conventions_and_the_order_of_members_change_nothing(fahrenheit, signed, swapped, seed):
    rng = np.random.default_rng(seed)
    lon = np.arange(SIDE) * 36.0
    members = [CLIMATES["skewed"](variability(rng, 12)).assign_coords(lon=lon) for _ in range(2)]
    expected = tail_prob(members, above=2, sigma=True, credible=0)["probability"]
    if fahrenheit:
        members = [
            member.assign(tas=(member["tas"] * 1.8 - 459.67).assign_attrs(units="degF")) for member in members
        ]
    if signed:
        members = [member.assign_coords(lon=(lon + 180) % 360 - 180) for member in members]
    found = tail_prob(members[:: -1 if swapped else 1], above=2, sigma=True, credible=0)["probability"]
    assert_allclose(found.assign_coords(lon=found["lon"] % 360).sortby("lon"), expected, rtol=1e-6)


def test_a_stored_model_answers_as_it_did(tmp_path):
    rain = CLIMATES["rain"](variability(np.random.default_rng(6)))
    rain["pr"][::3, 0] = 0
    save(surrogate_sample(rain, detrend=True, at_year=2010, samples=0), tmp_path / "model.nc")
    stored = tail_prob(model=open_result(tmp_path / "model.nc"), above=12)
    fresh = tail_prob(rain, detrend=True, at_year=2010, above=12)
    assert "refitted" not in stored.attrs["notes"]
    for name in ("probability", "lower", "upper"):
        assert_allclose(stored[name], fresh[name])
    named = tail_prob(model=open_result(tmp_path / "model.nc"), marginal="gamma", above=12, credible=0)
    assert_allclose(
        named["probability"],
        tail_prob(rain, marginal="gamma", detrend=True, at_year=2010, above=12, credible=0)["probability"],
    )


def test_a_fit_without_a_family_keeps_the_family_that_it_had():
    fields = CLIMATES["normal"](variability(np.random.default_rng(7)))
    assert surrogate_sample(fields)["marginal"] == "pooled"
    assert surrogate_sample(fields, fit="moments")["marginal"] == "gennormal"


def test_the_count_of_poor_cells_tells_a_poor_fit():
    rng = np.random.default_rng(8)
    good = [
        surrogate_sample(CLIMATES["skewed"](variability(rng, 60)), samples=0)["poor_cells"] for _ in range(5)
    ]
    two_peaks = yearly(MEANS + np.sign(variability(rng, 60)) + 0.2 * variability(rng, 60))
    assert np.mean(good) <= 6
    assert surrogate_sample(two_peaks, samples=0)["poor_cells"] > 90


def seen_over_claimed(fitted, unseen):
    ratios = []
    for tail, sign in (("upper", 1), ("lower", -1)):
        levels = tail_prob(fitted, return_period=[100, 1000], tail=tail, credible=0)["return_level"]
        passed = (sign * (unseen - levels) > 0).where(levels.notnull())
        ratios += [passed.mean(["time", "lat", "lon"]) * levels["return_period"]]
    return np.ravel(ratios)


def test_real_temperatures_and_rain(shared):
    runs = [
        prepare(f"ncar-ensemble/TREFHT.B06.{number}.atm.1890-1999ANN.nc", period=(1910, 1939))["TREFHT"]
        for number in (66, 67, 68, 69)
    ]
    warmth = np.mean(
        [seen_over_claimed(runs[i], xr.concat(runs[:i] + runs[i + 1 :], "time")) for i in range(4)], axis=0
    )
    rain = prepare("maurer/indicators.nc", var="pr")["pr"]
    folds = [np.flatnonzero((np.arange(50) + shift) % 5 < 3) for shift in range(5)]
    wetness = np.mean(
        [seen_over_claimed(rain.isel(time=fold), rain.drop_isel(time=fold)) for fold in folds], axis=0
    )
    for ratios in (warmth, wetness):
        assert ((ratios > 0.6) & (ratios < 1.7)).all(), ratios
