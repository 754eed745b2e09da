import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from climstat.engine.surrogate.draws import even_points
from climstat.engine.surrogate.families import Lognormal, Normal
from tests.distributions import l_moments_of, sample_l_moments, samples_of

X = np.array([0.4, 1.1, 1.3, 2.0, 2.9, 3.3, 7.5])
THETA = np.array([[0.3], [0.7], [0]])
FAMILIES = [(Normal(), stats.norm(0.3, 0.7)), (Lognormal(), stats.lognorm(0.7, scale=np.exp(0.3)))]


def test_likelihood_fits_are_the_mean_and_sd_of_the_values_or_their_logarithms():
    for family, x in ((Normal(), X), (Lognormal(), np.log(X))):
        fit = family.fit(samples_of(X), "ml")
        assert_allclose(fit.theta[:, 0], [*stats.norm.fit(x), 0])
        assert fit.fell_back.tolist() == [False]


@pytest.mark.parametrize("family", [Normal(), Lognormal()])
def test_moment_fits_have_the_moments_of_the_samples(family):
    theta = family.fit(samples_of(X), "moments").theta
    assert_allclose(np.ravel(family.moments(theta))[:2], [X.mean(), X.std()])
    assert theta[2] == 0
    theta = family.fit(samples_of(X), "lmoments").theta
    assert_allclose(l_moments_of(lambda g: family.to_values(g, theta))[:2], sample_l_moments(X)[:2])


@pytest.mark.parametrize(("family", "truth"), FAMILIES)
def test_transforms_and_moments_are_scipys(family, truth):
    gaussian = np.array([-3.0, 0.2, 4])
    values = truth.ppf(stats.norm.cdf(gaussian))
    assert_allclose(family.to_values(gaussian, THETA), values)
    assert_allclose(family.to_gaussian(values, THETA), gaussian)
    assert_allclose(np.ravel(family.moments(THETA)), [truth.mean(), truth.std(), truth.stats("s")])


def test_the_lognormal_stays_finite_however_long_its_tail():
    family = Lognormal()
    assert np.isfinite(family.fit(samples_of([1e-30, 1e-30, 1]), "lmoments").theta).all()
    absurd = np.array([[0.0], [50], [0]])
    assert np.isfinite(family.to_values(np.array([5], "f4"), absurd)).all()
    assert np.isfinite(family.moments(absurd)).all()
    assert family.to_gaussian(np.array([-1.0, 0]), THETA).tolist() == [-np.inf] * 2


@pytest.mark.parametrize(("family", "x"), [(Normal(), X), (Lognormal(), np.log(X))])
def test_the_posterior_is_normal_inverse_gamma(family, x):
    """A prior that is flat in the mean and the sd leaves the variance an inverse gamma of shape n/2 − 1."""
    uniforms = even_points(9)
    location, scale, shape = family.posterior(samples_of(X), uniforms)[..., 0]
    variance = stats.invgamma(7 / 2 - 1, scale=((x - x.mean()) ** 2).sum() / 2)
    assert_allclose(variance.cdf(scale**2), uniforms.first)
    assert_allclose(stats.norm.cdf(location, x.mean(), scale / 7**0.5), uniforms.second)
    assert not shape.any()
