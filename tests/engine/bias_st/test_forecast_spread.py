import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from scipy.signal import lfilter

from climstat.engine.bias_st import forecast_spread as module
from climstat.engine.bias_st.forecast_spread import Z90, SeriesModels, forecast_spread


@pytest.mark.parametrize("gaps", [[], [0, 4, 7]])
def test_the_filter_agrees_with_dense_kriging(gaps):
    series = np.random.default_rng(0).normal(size=(8, 2))
    series[gaps, 1] = np.nan
    models = SeriesModels.candidates()
    filtered = models.filter(series)
    ahead = models.a_year_after(models.a_year_after(filtered.last))
    seen = np.flatnonzero(np.isfinite(series[:, 1]))
    values = series[seen, 1]
    years = np.append(seen, 9) + 1
    for row in range(len(models.prior)):
        correlation = models.correlation[row, 0]
        step = models.step_variance[row, 0]
        covariance = (
            (1 - step) / (2 - 2 * correlation) * correlation ** np.abs(years - years[:, None])
            + step * np.minimum.outer(years, years)
            + models.trend_variance[row, 0] * np.outer(years, years)
        )
        # Changes from the first value do not depend on the unknown level.
        contrasts = np.eye(years.size)[1:] - np.eye(years.size)[0]
        covariance = contrasts @ covariance @ contrasts.T
        past = covariance[:-1, :-1]
        changes = values[1:] - values[0]
        weights = np.linalg.solve(past, covariance[-1, :-1])
        assert_allclose(filtered.squares[row, 1], changes @ np.linalg.solve(past, changes), rtol=1e-4)
        assert_allclose(filtered.log_determinant[row, 1], np.linalg.slogdet(past)[1], atol=1e-4)
        assert_allclose(ahead.value[row, 1], values[0] + weights @ changes, atol=1e-4)
        assert_allclose(
            ahead.variance[row, -1], covariance[-1, -1] - weights @ covariance[-1, :-1], rtol=1e-4
        )


KINDS = {
    "white": lambda noise: noise,
    "serially correlated": lambda noise: lfilter([1], [1, -0.6], noise, axis=0),
    "walk": lambda noise: noise.cumsum(axis=0),
    "trend": lambda noise: noise + 0.15 * np.arange(len(noise))[:, None],
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rule", ["last year", "past mean"])
def test_intervals_hold_for_any_kind_of_series_and_any_forecast(kind, rule):
    rng = np.random.default_rng(0)
    series = KINDS[kind](rng.normal(size=(60, 600)))[20:] * rng.lognormal(0, 1, 600)
    past, future = np.split(series, [30])
    forecasts = np.tile(past[-1] if rule == "last year" else past.mean(axis=0), (10, 1))
    past[:-1][rng.uniform(size=(29, 600)) < 0.1] = np.nan
    held = np.abs(future - forecasts) < Z90 * forecast_spread(past, forecasts)
    order = np.argsort(np.nanstd(past, axis=0))
    for part in (held[:, order[:120]], held[:, order[-120:]], held[0], held[-1]):
        assert 0.83 < part.mean() < 0.96


def test_constant_series_get_no_spread_and_leave_the_others_alone():
    past = np.random.default_rng(0).normal(size=(20, 30))
    alone = forecast_spread(past, np.zeros((2, 30)))
    beside = forecast_spread(np.hstack([past, np.zeros((20, 50))]), np.zeros((2, 80)))
    assert_allclose(beside[:, :30], alone)
    assert (beside[:, 30:] > 0).all()
    assert (beside[:, 30:] < 1e-5).all()


def test_half_of_the_prior_lies_on_a_fixed_level():
    models = SeriesModels.candidates()
    assert models.prior.shape == (70, 1)
    assert models.prior.sum() == pytest.approx(1)
    assert models.prior[models.step_variance + models.trend_variance == 0].sum() == pytest.approx(0.5)


def test_variances_shrink_by_the_share_of_their_spread_that_is_sampling_noise():
    """The logarithm of a variance with two degrees of freedom has the variance π²/6."""
    noise = np.pi**2 / 6
    logs = np.array([-4.0, 1, 3])
    freedom = np.full(3, 2)
    assert_allclose(np.log(module._shrinkage(5 * np.exp(logs), freedom)), -logs * noise / (26 / 3))
    assert_allclose(np.log(module._shrinkage(5 * np.exp(logs / 10), freedom)), -logs / 20)


def width_of_mixture(weights, means, sds):
    def excess(width):
        return weights @ (special.ndtr((width - means) / sds) - special.ndtr((-width - means) / sds)) - 0.9

    return optimize.brentq(excess, 0, 1e3)


def test_the_width_of_a_mixture_is_bisected_from_chebyshevs_bound(monkeypatch):
    mixture = np.array([[0.25, 0.75], [-3, 2], [4, 0.5]])
    assert module._half_width(*mixture) == pytest.approx(width_of_mixture(*mixture), rel=2e-4)
    monkeypatch.setattr(module, "_BISECTIONS", 0)
    assert module._half_width(*mixture) == pytest.approx(np.sqrt(10 * (25 / 4 + 0.75 * 4.25)))


@pytest.mark.parametrize("options", [{}, {"pooled": False}])
def test_the_spread_is_that_of_the_mixture_weighed_by_the_evidence(options, monkeypatch):
    monkeypatch.setattr(module, "_BISECTIONS", 30)
    rng = np.random.default_rng(0)
    series = 5 + rng.normal(size=(9, 3)) * [0.3, 1, 4] + np.outer(np.arange(9), [0, 0.5, 0])
    series[[2, 5], 0] = np.nan
    forecasts = rng.normal(5, 1, (2, 3))
    freedom = np.array([6, 8, 8])
    origin = np.nanmean(series, axis=0)
    models = SeriesModels.candidates()
    filtered = models.filter(series - origin)

    # With the scale integrated out under a flat prior on its logarithm.
    evidence = np.exp(-filtered.log_determinant / 2) * filtered.squares ** (-freedom / 2)
    scales = filtered.squares / freedom
    prior = models.prior[:, 0]
    if not options:
        for _ in range(10):
            prior = sum(prior * column / (prior @ column) for column in evidence.T) / 3
        scales *= module._shrinkage(np.nanvar(series, axis=0, ddof=1), freedom)
    found = forecast_spread(series, forecasts, **options)
    state = filtered.last
    for lead in range(2):
        state = models.a_year_after(state)
        means = origin + state.value - forecasts[lead]
        sds = stats.t.ppf(0.95, freedom) * np.sqrt(scales * state.variance) / stats.norm.ppf(0.95)
        widths = [
            width_of_mixture(prior * e / (prior @ e), m, s) for e, m, s in zip(evidence.T, means.T, sds.T)
        ]
        assert_allclose(stats.norm.ppf(0.95) * found[lead], widths, rtol=1e-6)


def test_a_constant_series_takes_its_scale_from_the_largest_variance_or_else_from_one():
    def of_constant(other):
        return forecast_spread(np.column_stack([np.zeros(3), other]), np.zeros((1, 2)), pooled=False)[0, 0]

    among_constants = forecast_spread(np.zeros((3, 2)), np.zeros((1, 2)))[0, 0]
    assert 1e-7 < among_constants < 1e-6
    assert of_constant([-30, 0, 30]) / among_constants == pytest.approx(30)
