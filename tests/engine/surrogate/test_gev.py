from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import ndtr

from climstat.engine.surrogate import gev
from climstat.engine.surrogate.draws import even_points
from climstat.engine.surrogate.gev import GEV
from climstat.engine.surrogate.marginals import Marginals
from tests.distributions import l_moments_of, sample_l_moments, samples_of


def evenly(shape, count=25):
    return stats.genextreme(shape).ppf((np.arange(count) + 0.5) / count)


X = evenly(0.1)
POINT = np.array([0.1, 0.2, -0.15])


def log_likelihood(point, x=X):
    return stats.genextreme.logpdf(x, point[2], point[0], np.exp(point[1])).mean(axis=-1)


def hessian(point, x=X):
    steps = 1e-4 * np.eye(3)
    corners = [(1, 1), (-1, -1), (1, -1), (-1, 1)]
    values = [[[log_likelihood(point + i * a + j * b, x) for i, j in corners] for a in steps] for b in steps]
    return np.array(values) @ [1, 1, -1, -1] / 4e-8


def test_the_likelihood_and_its_derivatives_are_scipys():
    samples, point = samples_of(X), POINT[:, None]
    assert_allclose(gev._log_likelihood(samples, point), log_likelihood(POINT))
    gradient = gev._gradient(samples, point)
    slopes = [
        (log_likelihood(POINT + step) - log_likelihood(POINT - step)) / 2e-6 for step in 1e-6 * np.eye(3)
    ]
    assert_allclose(gradient[:, 0], slopes, rtol=1e-6)
    (curvature,) = gev._curvature(samples, point, gradient)
    assert_allclose(curvature, -hessian(POINT), atol=1e-3)
    assert (curvature == curvature.T).all()


def test_a_point_is_forbidden_if_a_sample_is_outside_its_support_or_its_shape_is_too_large():
    points = np.array([[0, 0, 0.9], [0, 0, -0.9], [0, 3, 0.995], [0, 3, -0.995], [0, 3, 0.99]]).T
    samples = samples_of(np.tile(X[:, None], 5))
    assert np.isneginf(gev._log_likelihood(samples, points)).tolist() == [True] * 4 + [False]
    assert np.isfinite(gev._gradient(samples, points)).all()


@pytest.mark.parametrize("start", [[0, 0, 0], [0.5, -1, 0.9], [-1, 1.5, -0.9], [2, -0.5, 0.1]])
def test_newtons_method_reaches_the_maximum_from_afar(start):
    best = gev._maximum_likelihood(samples_of(X), np.array(start, float)[:, None])
    assert best.found.all()
    assert_allclose(gev._gradient(samples_of(X), best.point), 0, atol=1e-6)


def test_the_start_has_a_modest_shape_that_is_halved_until_the_support_holds_the_samples(monkeypatch):
    monkeypatch.setattr(gev, "_MOST_STEPS", 0)
    starts = np.array([[0, 3, 0.9], [0, 3, -0.9], [0, 0, 0.9]]).T
    best = gev._maximum_likelihood(samples_of(np.tile(X[:, None], 3)), starts)
    assert 0.3 < 1 / X.max() < 0.6
    assert best.point[2].tolist() == [0.6, -0.6, 0.3]
    assert not best.found.any()


def test_a_step_near_the_maximum_is_newtons(monkeypatch):
    monkeypatch.setattr(gev, "_MOST_STEPS", 1)
    start = np.array([0.05, 0.02, 0.08])
    gradient = gev._gradient(samples_of(X), start[:, None])[:, 0]
    best = gev._maximum_likelihood(samples_of(X), start[:, None])
    assert_allclose(best.point[:, 0], start - np.linalg.solve(hessian(start), gradient), atol=1e-4)
    assert not best.found.any()


def test_a_step_is_cut_to_unit_length_and_halved_until_it_leads_uphill():
    """The best location is near zero, and the first cell is not asked to move."""
    samples = samples_of(np.tile(X[:, None], 5))
    point = np.array([[9, -1.5, -0.15, -0.3, -0.3], [0.0] * 5, [0.1] * 5])
    heights = gev._log_likelihood(samples, point)
    step = np.array([[4, 1, 0.2, -1], [0] * 4, [0] * 4])
    moved = gev._move_uphill(samples, point, heights, np.arange(1, 5), step)
    assert moved.tolist() == [True, True, True, False]
    assert_allclose(point[0], [9, -0.5, 0.1, -0.1, -0.3])
    assert_allclose(heights[1:], [log_likelihood(each) for each in point.T[1:]])


@pytest.mark.parametrize(("least_curvature", "found"), [(0.1, True), (0, False), (-0.1, False)])
def test_the_search_ends_at_a_flat_point_which_is_a_maximum_only_if_it_is_a_peak(
    least_curvature, found, monkeypatch
):
    gradients = iter([np.zeros((3, 1))])  # a second step would find none
    monkeypatch.setattr(gev, "_gradient", lambda *_: next(gradients))
    monkeypatch.setattr(gev, "_curvature", lambda *_: np.diag([1, least_curvature, 2])[None])
    assert gev._maximum_likelihood(samples_of(X), POINT[:, None]).found.tolist() == [found]


def test_a_level_step_is_taken():
    samples, point = samples_of(X), POINT[:, None].copy()
    assert gev._move_uphill(
        samples, point, gev._log_likelihood(samples, point), np.array([0]), 0 * point
    ).all()


def test_a_likelihood_without_a_maximum_falls_back_to_l_moments():
    samples = samples_of(np.c_[X, evenly(1.3)])
    fit = GEV().fit(samples, "ml")
    assert fit.fell_back.tolist() == [False, True]
    assert_allclose(fit.theta[:, 1], GEV().fit(samples, "lmoments").theta[:, 1])


@pytest.mark.parametrize(("curvature", "shape"), [(0.05, 0.1), (1, 0.5)])
def test_a_maximum_on_either_limit_is_not_trusted(curvature, shape, monkeypatch):
    monkeypatch.setattr(gev, "_curvature", lambda *_: np.diag([curvature, 1.0, 1])[None])
    best = gev._Maximum(np.array([[0], [1], [shape]]), np.array([True]))
    assert_allclose(gev._covariance_roots(samples_of(X), best)[0] ** 2, np.diag([1.3, 0.65, 0.5]) / 25)


def test_the_curvature_gives_the_covariance_only_at_a_regular_maximum():
    values = np.c_[X, X, evenly(0.6), 30 * X]
    best = gev._maximum_likelihood(samples_of(values), np.array([[0, 0, 0, 0], [0, 0, 0, 3.4], [0.1] * 4]))
    assert best.found.all()
    roots = gev._covariance_roots(samples_of(values), best._replace(found=np.array([1, 0, 1, 1], bool)))
    covariances = roots @ roots.swapaxes(1, 2)
    assert_allclose(covariances[0], np.linalg.inv(-25 * hessian(best.point[:, 0])), rtol=2e-3)
    assert_allclose(covariances[1:], [np.diag([1.3, 0.65, 0.5]) / 25] * 3)


@pytest.mark.parametrize("sign", [1, -1])
def test_posterior_draws_match_a_literal_grid(sign):
    axes = np.linspace(-1.1, 1.2, 30), np.linspace(-0.7, 1, 30), np.linspace(-0.8, 0.95, 30)
    grid = np.array(np.meshgrid(*axes)).reshape(3, -1)
    weights = np.exp(25 * log_likelihood(grid[..., None]))
    mean = np.average(grid, axis=1, weights=weights)
    sd = np.sqrt(np.average((grid.T - mean) ** 2, axis=0, weights=weights))
    location, scale, shape = GEV(sign).posterior(samples_of(sign * (7 + 3 * X)), even_points(25_000))[..., 0]
    drawn = np.array([(sign * location - 7) / 3, np.log(scale / 3), shape])
    assert_allclose((drawn.mean(axis=1) - mean) / sd, 0, atol=0.03)
    assert_allclose(drawn.std(axis=1), sd, rtol=0.03)


@pytest.mark.parametrize(("draws", "proposals"), [(100, 500), (3000, 600)])
def test_proposals_are_logistic_about_the_maximum_which_is_the_first(draws, proposals, monkeypatch):
    monkeypatch.setattr(gev, "choose_by_weight", lambda weights, _: np.arange(len(weights))[:, None])
    best = gev._Maximum(POINT[:, None], np.array([False]))
    points = gev._posterior_points(samples_of(X), best, even_points(draws))[..., 0]
    assert_allclose(points[:, 0], POINT)
    widths = 0.7 * np.sqrt(np.array([1.3, 0.65, 0.5]) / 25)
    assert_allclose(stats.logistic.cdf(points[:, 1:].T, POINT, widths).T, even_points(proposals)[:3])


@pytest.mark.parametrize("shape", [-0.2, 0.4])
@pytest.mark.parametrize("sign", [1, -1])
def test_transforms_and_moments_are_scipys_and_are_mirrored_for_minima(sign, shape):
    truth = stats.genextreme(shape, 3, 2)
    theta = np.array([[sign * 3], [2], [shape]])
    gaussian = np.array([-4.0, 0.2, 5])
    values = sign * truth.isf(ndtr(-sign * gaussian))
    assert_allclose(GEV(sign).to_values(gaussian, theta), values)
    assert_allclose(GEV(sign).to_gaussian(values, theta), gaussian)
    assert GEV(sign).to_gaussian(np.array([sign * 99 * shape]), theta) == np.sign(sign * shape) * np.inf
    assert np.isfinite(GEV(sign).to_values(np.array([-50.0, 50]), theta)).all()
    expected = [sign * truth.mean(), truth.std(), sign * truth.stats("s")]
    assert_allclose(np.ravel(GEV(sign).moments(theta)), expected)


def test_moments_are_gumbels_at_a_shape_of_zero_and_finite_for_any_shape():
    mean, sd, skewness = GEV().moments(np.array([[0, 0], [1, 1], [0, -0.7]]))
    gumbel = stats.gumbel_r()
    assert_allclose(
        [mean[0], sd[0], skewness[0]], [gumbel.mean(), gumbel.std(), gumbel.stats("s")], rtol=0.01
    )
    nearest_finite = [stats.genextreme.std(-0.49), stats.genextreme.stats(-0.33, moments="s")]
    assert_allclose([mean[1], sd[1], skewness[1]], [stats.genextreme.mean(-0.7), *nearest_finite])


@pytest.mark.parametrize("x", [5 + 2 * evenly(-0.2), evenly(0.7)])
@pytest.mark.parametrize("sign", [1, -1])
def test_moment_fits_have_the_moments_of_the_samples(sign, x):
    family, x = GEV(sign), sign * x
    theta = family.fit(samples_of(x), "moments").theta
    assert_allclose(np.ravel(family.moments(theta)), [x.mean(), x.std(), stats.skew(x)], rtol=1e-6)
    theta = family.fit(samples_of(x), "lmoments").theta
    assert_allclose(l_moments_of(lambda g: family.to_values(g, theta)), sample_l_moments(x), rtol=1e-6)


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
