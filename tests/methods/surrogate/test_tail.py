from glob import glob

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr

from climstat import surrogate_sample, tail_prob
from tests.literal import exponential_fields
from tests.support import monthly, shell, write, yearly

IMAGE = exponential_fields(np.random.default_rng(0), 60)
WARMTH = yearly(280 + 5 * np.expm1(0.2 * IMAGE))


@pytest.mark.parametrize("stat", ["max", "min", "mean"])
@pytest.mark.parametrize("side", ["above", "below"])
@pytest.mark.parametrize("marginal", ["pooled", "gennormal"])
def test_regional_statistics_match_plain_sampling(stat, side, marginal):
    model = surrogate_sample(WARMTH, marginal=marginal, samples=400_000, seed=1)
    drawn = model["tas"].load()
    plain = getattr(drawn.weighted(np.cos(np.radians(drawn.lat))) if stat == "mean" else drawn, stat)(
        ["lat", "lon"]
    )
    chances = np.array([0.003, 0.03, 0.5])
    thresholds = np.quantile(plain, 1 - chances if side == "above" else chances)
    result = tail_prob(model=model, stat=stat, credible=0, **{side: thresholds}).sel(threshold=thresholds)
    assert (
        np.abs(result["probability"] - chances) < 3.5 * np.hypot(result["mc_error"], np.sqrt(chances / 4e5))
    ).all()
    assert (result["mc_error"] < 0.1 * chances).all()


def test_an_event_never_seen_is_missing_and_not_zero():
    opposite = yearly(IMAGE[:, :1, :1] * [1, -1])
    result = tail_prob(opposite, stat="min", above=3, marginal="normal")
    assert result[["probability", "lower", "upper"]].isnull().all().to_dataarray().all()
    assert "never seen" in result.attrs["warnings"]


def test_maps_points_and_sigma_agree():
    maps = tail_prob(WARMTH, above=[2, 9], sigma=True, marginal="normal")
    assert_allclose(maps["probability"].values.reshape(2, -1).T, np.tile(ndtr([-2, -9]), (36, 1)))
    assert "far beyond the data" in maps.attrs["warnings"]
    cell = WARMTH["tas"].sel(lat=4, lon=6)
    point = tail_prob(
        WARMTH, above=float(cell.mean() + 2 * cell.std()), point=(4.3, 365.9), marginal="normal"
    )
    for name in ("probability", "lower", "upper", "empirical", "return_period"):
        assert_allclose(point[name], maps[name].sel(threshold=2, lat=4, lon=6), rtol=0.03)


def test_bootstrap_intervals_hold_the_truth_and_narrow_with_more_data():
    rng = np.random.default_rng(1)
    truth = (exponential_fields(rng, 200_000, 3).max(axis=(1, 2)) > 2.5).mean()

    def interval(count):
        data = yearly(exponential_fields(rng, count, 3))
        result = tail_prob(data, stat="max", above=2.5, marginal="normal", samples=2000)
        return result["lower"].item(), result["upper"].item()

    few, many = (np.array([interval(count) for _ in range(5)]) for count in (30, 300))
    assert sum(lower < truth < upper for lower, upper in (*few, *many)) >= 8
    assert 2 < np.diff(np.log(few)).mean() / np.diff(np.log(many)).mean() < 5


@pytest.mark.parametrize("stat", ["max", "min", "mean"])
def test_a_constant_field_does_not_pass_its_own_value(stat):
    result = tail_prob(0 * WARMTH + 288.1, stat=stat, above=[288, 288.1], credible=0)
    assert result["probability"].fillna(0).values.tolist() == [1, 0]


@pytest.mark.parametrize("marginal", ["pooled", "gennormal"])
def test_jobs_change_nothing(marginal, tmp_path):
    words = [
        "tail-prob",
        f"--marginal={marginal}",
        write(monthly(12), tmp_path / "a.nc"),
        "--stat",
        "max",
        "--above",
        "281",
        "--format",
        "csv",
    ]
    assert_array_equal(shell(*words, "--jobs", "2").rows, shell(*words).rows)


def test_reference_probabilities(cli, shared):
    words = "--var pr --season JJA --each-month --marginal lognormal --point 40,250 --format csv"
    found = cli("tail-prob", *glob("access/pr_*"), *words.split(), "--below", "0.1", "--below", "0.25:0.5:2")
    assert_allclose(found.column("probability"), [0.005197, 0.066947, 0.243716], rtol=0.02)
    assert_allclose(found.column("lower"), [0.001337, 0.034680, 0.171488], rtol=0.02)
    assert_allclose(found.column("upper"), [0.023269, 0.135102, 0.343736], rtol=0.02)
