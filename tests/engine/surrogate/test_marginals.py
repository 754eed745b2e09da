from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from scipy.special import ndtr

from climstat.engine.surrogate.draws import even_points
from climstat.engine.surrogate.marginals import CONSTANT, FAMILIES, FITTED, Marginals, _deviate_of_tail
from climstat.engine.surrogate.samples import Samples
from tests.distributions import TRUTHS, as_scipy, fitted
from tests.literal import gennormal_cost


def test_ml_agrees_with_scipy_cell_by_cell():
    values = TRUTHS["gamma"].rvs((60, 8), random_state=0)
    for cell, x in enumerate(values.T):
        shape, _, scale = stats.gamma.fit(x, floc=0)
        assert_allclose(fitted("gamma", values).theta[1:, cell], [scale, shape], rtol=1e-6)
        sd, _, median = stats.lognorm.fit(x, floc=0)
        assert_allclose(fitted("lognormal", values).theta[:2, cell], [np.log(median), sd], rtol=1e-6)
    values = np.hstack([values, -values, TRUTHS["normal"].rvs((60, 8), random_state=1)])
    for theta, x in zip(fitted("gennormal", values).theta.T, values.T):
        tight = {"xatol": 1e-8, "fatol": 1e-12, "maxiter": 5000}
        best = optimize.minimize(
            gennormal_cost, [x.mean(), x.std(), 0.01], (x,), "Nelder-Mead", options=tight
        )
        assert_allclose(theta, best.x, atol=1e-4)


@pytest.mark.parametrize("name", TRUTHS)
def test_moment_fits_have_the_moments_of_the_data(name):
    x = TRUTHS[name].rvs(200, random_state=2)
    count = 3 if name in ("gennormal", "gev") else 2
    marginals = fitted(name, x[:, None], "moments")
    fit = as_scipy(name, marginals.theta[:, 0])
    assert_allclose(
        [fit.mean(), fit.std(), fit.stats("s")][:count], [x.mean(), x.std(), stats.skew(x)][:count]
    )
    assert_allclose(np.ravel(marginals.moments()), [fit.mean(), fit.std(), fit.stats("s")], atol=1e-12)

    fit, ordered = as_scipy(name, fitted(name, x[:, None], "lmoments").theta[:, 0]), np.sort(x)
    b = [
        np.mean([np.prod([(i - j) / (199 - j) for j in range(r)]) * v for i, v in enumerate(ordered)])
        for r in range(3)
    ]
    beta = [integrate.quad(lambda p, r=r: fit.ppf(p) * p**r, 0, 1, limit=200)[0] for r in range(3)]
    to_l_moments = np.array([[1, 0, 0], [-1, 2, 0], [1, -6, 6]])[:count]
    assert_allclose(to_l_moments @ beta, to_l_moments @ b, rtol=1e-4)


@pytest.mark.parametrize("name", TRUTHS)
def test_transforms_agree_with_scipy_far_into_the_tails(name):
    marginals = fitted(name, TRUTHS[name].rvs((80, 1), random_state=3))
    gaussian = np.linspace(-5, 8, 40)[:, None]
    values = as_scipy(name, marginals.theta[:, 0]).isf(ndtr(-gaussian))
    assert_allclose(marginals.to_gaussian(values), gaussian, atol=1e-6)
    assert_allclose(marginals.to_values(gaussian), values, rtol=1e-4)


def test_awkward_cells():
    rng = np.random.default_rng(0)
    wet = rng.gamma(2, size=40)
    values = np.stack([wet * (np.arange(40) >= 10), 0 * wet, 0 * wet + 3, 3.0 * (np.arange(40) == 0)], axis=1)
    for name, family in FAMILIES.items():
        marginals = Marginals.fit(values, family, "ml", nonnegative=True)
        assert marginals.status[1:].tolist() == [CONSTANT] * 3
        assert_allclose(marginals.theta[:, 0], fitted(name, wet[10:, None]).theta[:, 0], rtol=1e-5)
        assert np.isfinite(marginals.image(values)).all()
        drawn = marginals.to_values(rng.normal(size=(100_000, 4)))
        assert_allclose((drawn == 0).mean(axis=0), ndtr(marginals.to_gaussian(np.zeros(4))), atol=0.005)
        assert set(drawn[:, 2]) == {3}
        if family.positive:
            assert_allclose((drawn == 0).mean(axis=0), [0.25, 1, 0, 0.975], atol=0.005)
            assert_allclose([drawn.mean(axis=0), drawn.std(axis=0)], marginals.moments()[:2], rtol=0.05)


@pytest.mark.parametrize("name", ["gennormal", "gamma"])
def test_posterior_draws_match_a_literal_grid(name):
    x = TRUTHS[name].rvs(25, random_state=4)
    drawn = FAMILIES[name].posterior(Samples.of(x[:, None], np.ones((25, 1), bool)), even_points(20_000))[
        ..., 0
    ]
    if name == "gamma":
        grid = np.array(np.meshgrid(0, np.linspace(0.02, 10, 500), np.linspace(0.2, 12, 500))).reshape(3, -1)
        logs = stats.gamma.logpdf(x[:, None], grid[2], scale=grid[1]).sum(axis=0)
    else:
        axes = np.median(x) + np.linspace(-2, 2, 60), np.linspace(0.6, 4.5, 70), np.linspace(-1.9, 1.0, 60)
        grid = np.array(np.meshgrid(*axes)).reshape(3, -1)
        logs = -gennormal_cost(grid[..., None], x)
    weights = np.exp(logs - logs.max())
    mean = np.average(grid, axis=1, weights=weights)
    sd = np.sqrt(np.average((grid - mean[:, None]) ** 2, axis=1, weights=weights))
    assert (np.abs(drawn.mean(axis=1) - mean) <= 0.03 * sd).all()
    assert_allclose(drawn.std(axis=1), sd, rtol=0.03)


#: Lognormal cells that are never, sometimes and always dry; then cells that are 3 always, or unless dry.
RAIN = Marginals(
    FAMILIES["lognormal"],
    theta=np.array([[0.2, 0.2, 0, 3, 3], [0.5, 0.5, 1, 1, 1], [0, 0, 1, 1, 1]]),
    dry=np.array([0, 0.3, 1, 0, 0.6]),
    status=np.array([FITTED, FITTED, CONSTANT, CONSTANT, CONSTANT]),
    nonnegative=True,
)
WET = stats.lognorm(0.5, scale=np.exp(0.2))


def test_a_fit_tells_dry_and_constant_cells_in_any_number_of_blocks(monkeypatch):
    values = np.array([[1, 2, 3, 6], [0, 1, 2, 3], [0, 0, 0, 0], [3, 3, 0, 3], [2, 2, 4, 4.0]]).T
    for block_values in (100, 3):
        monkeypatch.setattr("climstat.engine.surrogate.marginals._BLOCK_VALUES", block_values)
        marginals = Marginals.fit(values, FAMILIES["normal"], "ml", nonnegative=True)
        assert marginals.status.tolist() == [FITTED, FITTED, CONSTANT, CONSTANT, FITTED]
        assert marginals.dry.tolist() == [0, 0.25, 1, 0.25, 0]
        assert_allclose(marginals.location, [3, 2, 0, 3, 3])
        assert_allclose(marginals.theta[1] ** 2, [3.5, 2 / 3, 1, 1, 1])
        assert marginals.shape.tolist() == [0, 0, 1, 1, 0]


@pytest.mark.parametrize("function", [Marginals.to_values, Marginals.quantiles])
def test_the_lowest_gaussian_values_are_the_dry_steps(function):
    p = np.array([0.1, 0.29, 0.31, 0.59, 0.61, 0.999])
    among_wet = np.maximum(p - 0.3, 0) / 0.7
    expected = np.c_[WET.ppf(p), WET.ppf(among_wet), 0 * p, 0 * p + 3, 3 * (p > 0.6)]
    assert_allclose(function(RAIN, np.tile(stats.norm.ppf(p)[:, None], 5)), expected)
    assert np.isfinite(function(RAIN, np.tile([[-40.0], [40]], 5))).all()
    half_dry = replace(RAIN.take([4]), dry=np.array([0.5]))
    assert function(half_dry, np.zeros((1, 1))) == 0


@pytest.mark.parametrize("function", [Marginals.to_values, Marginals.quantiles])
def test_a_family_that_can_be_negative_is_cut_off_only_in_a_nonnegative_field(function):
    normal = Marginals(FAMILIES["normal"], np.array([[1.0], [2], [0]]), np.zeros(1), np.zeros(1), False)
    gaussian = np.array([[-30.0], [-0.25], [30]])
    assert function(normal, gaussian).ravel().tolist() == [-59, 0.5, 61]
    assert function(replace(normal, nonnegative=True), gaussian).ravel().tolist() == [0, 0.5, 61]
    assert_allclose(normal.to_gaussian(np.array([-1.0, 0])), [-1, -0.5])
    assert_allclose(replace(normal, nonnegative=True).to_gaussian(np.array([-1.0, 0])), [-np.inf, -0.5])


def test_probabilities_mix_the_point_mass_with_the_family():
    x = np.array([-1, 0, 0.5, 2, 3 - 1e-9, 3 - 2e-11, 3, 400])
    reached = x > 3 - 1e-10
    above = np.c_[WET.sf(x), 0.7 * WET.sf(x), 0 * x, ~reached, 0.4 * ~reached]
    above[0] = 1
    thresholds = np.tile(x[:, None], 5)
    assert_allclose(RAIN.probability(thresholds, above=True), above, rtol=1e-9)
    assert_allclose(RAIN.probability(thresholds, above=False), 1 - above, atol=1e-12)


def test_the_far_lower_tail_keeps_its_digits_beside_a_dry_cell():
    seldom_dry = replace(RAIN.take([0, 1]), dry=np.array([0, 1e-13]))
    assert_allclose(seldom_dry.probability(np.array([1e-9, 0]), above=False), [WET.cdf(1e-9), 1e-13])
    assert_allclose(seldom_dry.to_gaussian(np.exp([0.2 - 0.5 * 50, 0.2]))[0], -50)


def test_tied_samples_take_the_mean_of_their_part_of_the_gaussian():
    image = RAIN.image(np.array([[1, 0, 0, 3, 0], [2, 0.5, 0, 3, 3.0]]))
    low, high = stats.norm.ppf([0.3, 0.6])
    assert_allclose(image[:, 0], stats.norm.ppf(WET.cdf([1, 2])))
    assert_allclose(
        image[:, 1], [stats.truncnorm.mean(-np.inf, low), stats.norm.ppf(0.3 + 0.7 * WET.cdf(0.5))]
    )
    assert_allclose(image[:, 2:4], 0, atol=1e-10)
    assert_allclose(image[:, 4], [stats.truncnorm.mean(-np.inf, high), stats.truncnorm.mean(high, np.inf)])


def test_a_sample_outside_the_support_is_placed_a_tenth_of_a_sample_from_the_end():
    theta = np.array([[0.0, 0], [1, 1], [1, -1]])
    bounded = Marginals(FAMILIES["gennormal"], theta, np.zeros(2), np.zeros(2), False)
    image = bounded.image(np.array([[5.0, -5], [0, 0]]))
    assert_allclose(ndtr(image), [[0.95, 0.05], [0.5, 0.5]])


def test_moments_include_the_point_mass():
    first, second, third = (0.7 * WET.moment(order) for order in (1, 2, 3))
    sd = np.sqrt(second - first**2)
    coin = stats.bernoulli(0.4)
    expected = [
        [WET.mean(), WET.std(), WET.stats("s")],
        [first, sd, (third - 3 * first * second + 2 * first**3) / sd**3],
        [0, 0, 0],
        [3, 0, 0],
        [3 * coin.mean(), 3 * coin.std(), coin.stats("s")],
    ]
    assert_allclose(np.transpose(RAIN.moments()), expected, rtol=1e-6)


def test_a_field_that_is_always_zero_does_not_exceed_zero():
    marginals = fitted("normal", np.zeros((5, 1)))
    assert marginals.probability(np.array([-1e-30, 0]), above=True).tolist() == [1, 0]


def test_the_deviate_of_a_certain_or_an_impossible_tail_is_finite():
    assert_allclose(_deviate_of_tail(np.array([0, 1])), [stats.norm.isf(1e-300), stats.norm.ppf(2**-53)])


def test_cells_are_fitted_in_blocks_that_the_cache_can_hold(monkeypatch):
    sizes = []
    family = FAMILIES["normal"]
    fit = family.fit
    monkeypatch.setattr(
        family, "fit", lambda samples, method: sizes.append(samples.values.size) or fit(samples, method)
    )
    fitted("normal", np.tile(np.arange(1000.0)[:, None], 240))
    assert sizes == [80_000] * 3
