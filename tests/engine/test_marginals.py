from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from scipy.special import ndtr

from climstat.engine.surrogate.credible import credible_interval
from climstat.engine.surrogate.draws import even_points
from climstat.engine.surrogate.gev import GEV
from climstat.engine.surrogate.marginals import CONSTANT, FAMILIES, FELL_BACK, Marginals
from climstat.engine.surrogate.samples import Samples
from tests.literal import gennormal_cost

#: Each family's truth, as SciPy has it. A gennormal of negative shape is a shifted lognormal.
TRUTHS = {
    "normal": stats.norm(280, 2),
    "lognormal": stats.lognorm(0.6, scale=3),
    "gennormal": stats.lognorm(0.3, loc=270, scale=5),
    "gamma": stats.gamma(2.5, scale=1.5),
    "gev": stats.genextreme(-0.1, 30, 2),
}


def fitted(name, values, method="ml"):
    return Marginals.fit(values, FAMILIES[name], method, FAMILIES[name].positive)


def as_scipy(name, theta):
    if name == "gennormal":
        return stats.lognorm(-theta[2], loc=theta[0] + theta[1] / theta[2], scale=-theta[1] / theta[2])
    if name == "gev":
        return stats.genextreme(theta[2], *theta[:2])
    if name == "gamma":
        return stats.gamma(theta[2], scale=theta[1])
    return stats.norm(*theta[:2]) if name == "normal" else stats.lognorm(theta[1], scale=np.exp(theta[0]))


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


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.3])
@pytest.mark.parametrize("sign", [1, -1])
def test_gev_fits_agree_with_scipy(shape, sign):
    values = stats.genextreme(shape, 300, 2).rvs((50, 6), random_state=6)
    marginals = Marginals.fit(sign * values, GEV(sign), "ml", nonnegative=False)
    for theta, x in zip(marginals.theta.T, values.T):
        tight = partial(optimize.fmin, xtol=1e-8, ftol=1e-10)
        c, location, scale = stats.genextreme.fit(x, shape, loc=300, scale=2, optimizer=tight)
        assert_allclose(theta, [sign * location, scale, c], atol=1e-3)
    rare = stats.genextreme(marginals.theta[2], sign * marginals.theta[0], marginals.theta[1]).isf(1e-4)
    assert_allclose(ndtr(-sign * marginals.to_gaussian(sign * rare)), 1e-4)


def test_gennormal_falls_back_where_the_likelihood_only_rises():
    values = np.array([[0, 0.001, 0.002, 0.003, 0.5, 3, 9, 40.0]]).T
    marginals = fitted("gennormal", values)
    assert marginals.status == FELL_BACK
    assert_allclose(marginals.theta, fitted("gennormal", values, "lmoments").theta)
    assert np.isfinite(marginals.image(np.vstack([values, [[-100]]]))).all()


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


@pytest.mark.parametrize("name", TRUTHS)
@pytest.mark.parametrize("count", [45, 80])
def test_intervals_cover_the_truth(name, count):
    values, chances = (
        TRUTHS[name].rvs((count, 1000), random_state=5),
        np.array([[0.05], [0.9], [0.99], [0.999]]),
    )
    thresholds = np.broadcast_to(TRUTHS[name].ppf(chances), (4, 1000))
    deviates = credible_interval(Marginals.to_gaussian, fitted(name, values), values, thresholds, 0.9, 500)
    lower, upper = ndtr(deviates)
    covered = ((lower <= chances) & (chances <= upper)).mean(axis=1)
    assert ((covered >= 0.85) & (covered <= 0.95)).all(), covered
