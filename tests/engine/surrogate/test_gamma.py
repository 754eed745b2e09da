import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from climstat.engine.surrogate import gamma
from climstat.engine.surrogate.draws import Uniforms, draw_from_grid
from climstat.engine.surrogate.gamma import Gamma
from tests.distributions import l_moments_of, sample_l_moments, samples_of

X = np.array([0.4, 1.1, 1.3, 2.0, 2.9, 3.3, 7.5])


def theta_at(shape, scale=1.5):
    return np.array([[0], [scale], [shape]], dtype=float)


@pytest.mark.parametrize("x", [X, X**5, X + 100, X + 250])
def test_the_likelihood_fit_is_scipys(x):
    """The last has a shape of 13,000, for which a series serves."""
    shape, _, scale = stats.gamma.fit(x, floc=0)
    assert_allclose(Gamma().fit(samples_of(x), "ml").theta[:, 0], [0, scale, shape], rtol=2e-7)


def test_a_field_that_hardly_varies_is_fitted_as_a_normal_one():
    x = X + 1e5
    assert_allclose(Gamma().moments(Gamma().fit(samples_of(x), "ml").theta).sd, x.std(), rtol=5e-5)
    assert_allclose(Gamma().fit(samples_of(1 + 1e-10 * X), "moments").theta[2], np.exp(23))
    assert_allclose(Gamma().fit(samples_of(1 + 1e-10 * X), "ml").theta[2], np.exp(23))


def test_moment_fits_have_the_moments_of_the_samples():
    _, scale, shape = Gamma().fit(samples_of(X), "moments").theta[:, 0]
    assert_allclose(stats.gamma.stats(shape, scale=scale), [X.mean(), X.var()])
    _, scale, shape = Gamma().fit(samples_of(X), "lmoments").theta[:, 0]
    found = l_moments_of(lambda g: stats.gamma.ppf(stats.norm.cdf(g), shape, scale=scale))
    assert_allclose(found[:2], sample_l_moments(X)[:2], rtol=1e-6)


@pytest.mark.parametrize("shape", [0.3, 2.5, 1e4])
def test_transforms_and_moments_are_scipys_far_into_both_tails(shape):
    truth = stats.gamma(shape, scale=1.5)
    gaussian = np.array([-9.5, -2, -0.01, 0.6, 3, 9.5])
    tail = stats.norm.sf(np.abs(gaussian))
    values = np.where(gaussian < 0, truth.ppf(tail), truth.isf(tail))
    assert_allclose(Gamma().to_gaussian(values, theta_at(shape)), gaussian, atol=1e-8)
    quick = Gamma().to_values(gaussian, theta_at(shape))
    assert_allclose(Gamma().to_gaussian(quick, theta_at(shape)), gaussian, atol=5e-4)
    assert_allclose(np.ravel(Gamma().moments(theta_at(shape))), [truth.mean(), truth.std(), truth.stats("s")])


def test_nothing_lies_at_or_below_zero():
    assert Gamma().to_gaussian(np.array([-1.0, 0]), theta_at(2)).tolist() == [-np.inf] * 2


def test_a_quantile_that_would_underflow_has_its_logarithm():
    """Below 1e-200 a series takes over. SciPy reaches on to 1e-300."""
    logs = np.array([-650.0, -500, -400, -3])
    gaussian = stats.norm.ppf(stats.gamma.cdf(np.exp(logs), 0.02))
    assert_allclose(gamma._log_quantiles(np.array(0.02), gaussian), logs)


@pytest.mark.parametrize("x", [X, X**9, X + 30])
def test_the_posterior_is_the_likelihood_with_a_flat_prior(x, monkeypatch):
    asked = []
    monkeypatch.setattr(gamma, "draw_from_grid", lambda *given: asked.append(given) or draw_from_grid(*given))
    uniform = np.array([0.1, 0.5, 0.8])
    uniforms = Uniforms(uniform, uniform[::-1], None, None)
    location, scale, shape = Gamma().posterior(samples_of(x), uniforms)[..., 0]
    ((log_density, low, high, _),) = asked
    best = max(stats.gamma.fit(x, floc=0)[0], 2 / 7)
    assert_allclose(np.exp([low[0], high[0]]), [max(best / np.e**6, 2 / 7), best * np.e**4], rtol=1e-6)

    log_masses = []
    for a, drawn_scale, share in zip(shape, scale, uniforms.second):
        scales = x.mean() / a * np.exp(np.linspace(-6, 25, 4000) / max(a, 1) ** 0.5)
        likelihood = stats.gamma.pdf(x[:, None], a, scale=scales).prod(axis=0)
        mass = integrate.cumulative_trapezoid(likelihood * scales, np.log(scales), initial=0)
        assert np.interp(drawn_scale, scales, mass / mass[-1]) == pytest.approx(1 - share, abs=2e-4)
        log_masses.append(np.log(a * mass[-1]))
    assert_allclose(np.diff(log_density(np.log(shape))), np.diff(log_masses), atol=1e-6)
    assert not location.any()
