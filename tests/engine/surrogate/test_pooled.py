import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import ndtr, ndtri

from climstat.engine.surrogate import pooled
from climstat.engine.surrogate.draws import Uniforms, even_points
from climstat.engine.surrogate.pooled import Parameters, Pooled, error_draws

OWN = Parameters(4, 0.7, 0.3, centre=0.2, spread=1.3, centre_variance=0.44, degrees_of_freedom=40)
THETA = np.array(OWN)[:, None]


def test_the_shape_and_the_degrees_of_freedom_are_bounded():
    x = np.array([-3.0, 2])
    for shape in (-0.8, 0.8):
        assert_allclose(pooled.yeo_johnson(x, 2 * shape), stats.yeojohnson(x, 1 - shape))
        assert_allclose(pooled.inverse_yeo_johnson(stats.yeojohnson(x, 1 - shape), 2 * shape), x)
    # With 3 degrees of freedom, Wallace's deviate of t = 3 is √(2.5 log 4).
    assert pooled.student_deviate(3, 1) == pytest.approx(1.861649)
    assert pooled.student_quantile(1.861649, 1) == pytest.approx(3)


@pytest.mark.parametrize("power", [1.0, 0.4])
def test_the_prediction_is_a_widened_student_distribution_that_is_skewed(power):
    roots = np.array([[0.8], [2.5], [4.2], [9]])
    symmetric = stats.yeojohnson((roots - 4) / 0.7, 0.7)
    expected = ndtri(stats.t.cdf(symmetric, 40, 0.2, 1.3 * 1.2))
    gaussian = Pooled(power).to_gaussian(roots ** (1 / power), THETA)
    assert_allclose(gaussian, expected, atol=0.002)
    assert_allclose(Pooled(power).to_values(gaussian, THETA), roots ** (1 / power))


def test_only_rain_is_cut_off_at_zero_and_it_stays_finite():
    assert Pooled().to_values(np.array([[-9.0]]), THETA) < 0
    assert Pooled().to_gaussian(np.array([-1.0]), THETA) < Pooled().to_gaussian(np.array([0.0]), THETA)
    assert Pooled(0.4).to_values(np.array([[-9.0]]), THETA) == 0
    assert Pooled(0.4).to_gaussian(np.array([-1.0]), THETA) == Pooled().to_gaussian(np.array([0.0]), THETA)
    wild = np.array(OWN._replace(shape=0.8, degrees_of_freedom=3))[:, None]
    far = np.array([[15.0]], "f4")
    assert_allclose(Pooled().to_values(far, wild), 1e30)
    assert_allclose(Pooled(0.4).to_values(far, wild), np.finfo("f4").max / 2**2.5, rtol=1e-4)


@pytest.mark.parametrize("block_values", [3, 10, 1000])
def test_single_precision_is_exact_to_its_digits_in_blocks_of_any_size(block_values, monkeypatch):
    monkeypatch.setattr(pooled, "_BLOCK_VALUES", block_values)
    theta = np.repeat(THETA, 5, axis=1)
    theta[2] = [0.3, -2, 2, 0.3, -0.5]
    theta[6] = [40, 12, 100, 11, 3]
    gaussian = np.tile(np.linspace(-2.5, 2.5, 7)[:, None], 5)
    quick = Pooled().to_values(gaussian.astype("f4"), theta)
    assert quick.dtype == "f4"
    assert_allclose(quick, Pooled().to_values(gaussian, theta), rtol=2e-5)


def test_draws_of_the_truth_are_quantiles_of_a_normal_populations_posterior():
    uniforms = even_points(20)
    centre, spread = error_draws(np.array([60.0]), np.array([0.09]), uniforms)
    assert_allclose(stats.chi2.cdf(60 / spread[:, 0] ** 2, 60), uniforms.first, atol=3e-4)
    assert_allclose(ndtr(centre / (0.3 * spread))[:, 0], uniforms.second)
    far = Uniforms(*np.full((4, 1), 1e-9))
    assert_allclose(error_draws(np.ones(1), np.ones(1), far).spread, 20**1.5)
    assert_allclose(*(error_draws(np.array([degrees]), np.ones(1), uniforms) for degrees in (1, 3)))


def test_the_prediction_is_the_mean_of_the_posteriors_climates():
    climates = Pooled().posterior(THETA, even_points(3000))
    for value in (2.5, 4.5, 8.0):
        mean = ndtr(Pooled().to_gaussian(np.array([value]), climates)).mean()
        assert mean == pytest.approx(ndtr(Pooled().to_gaussian(np.array([value]), THETA)).item(), abs=5e-4)


def test_the_posteriors_climates_are_the_draws_of_the_truth_in_the_fitted_spread():
    climates = Parameters(*Pooled().posterior(THETA, even_points(5)))
    truth = error_draws(np.array([40]), np.array([0.44]), even_points(5))
    assert_allclose([(climates.centre - 0.2) / 1.3, climates.spread / 1.3], truth)


def test_moments_are_those_of_the_fitted_climate_without_the_widening():
    g = np.linspace(-8, 8, 2001)
    values = 4 + 0.7 * pooled.inverse_yeo_johnson(0.2 + 1.3 * g, 0.3)
    mean = integrate.simpson(values * stats.norm.pdf(g), x=g)
    second, third = (integrate.simpson((values - mean) ** k * stats.norm.pdf(g), x=g) for k in (2, 3))
    assert_allclose(np.ravel(Pooled().moments(THETA)), [mean, second**0.5, third / second**1.5], rtol=1e-3)
    always_dry = np.array(OWN._replace(location=-1000))[:, None]
    assert np.ravel(Pooled(0.4).moments(always_dry)).tolist() == [0, 0, 0]


def test_the_maps_are_yeo_and_johnsons_and_students():
    x = np.linspace(-6, 6, 25)
    for shape in (-0.7, 0.0, 0.4):
        assert_allclose(pooled.yeo_johnson(x, shape), stats.yeojohnson(x, 1 - shape), atol=1e-12)
        assert_allclose(pooled.inverse_yeo_johnson(stats.yeojohnson(x, 1 - shape), shape), x, atol=1e-12)
    p = np.array([0.001, 0.05, 0.5, 0.9])
    for degrees in (5, 12, 100):
        deviates = pooled.student_deviate(stats.t(degrees).ppf(p), degrees)
        assert_allclose(deviates, ndtri(p), atol=0.04)
        assert_allclose(pooled.student_quantile(deviates, degrees), stats.t(degrees).ppf(p), atol=1e-9)


@pytest.mark.parametrize("power", [1.0, pooled.RAIN_POWER])
def test_single_precision_draws_are_those_of_the_plain_formula(power):
    rng = np.random.default_rng(0)
    low, high = [2, 0.5, -0.8, -0.1, 0.8, 0, 3], [5, 1, 0.8, 0.1, 1.2, 0.1, 100]
    theta = rng.uniform(low, high, (300, 7)).T
    gaussian = np.linspace(-4.5, 4.5, 200)[:, None] + np.zeros(300)
    family = pooled.Pooled(power)
    quick = family.to_values(gaussian.astype("f4"), theta)
    assert_allclose(family.to_gaussian(quick, theta)[quick > 0], gaussian[quick > 0], atol=0.005)
    assert_allclose(quick[70:130], family.to_values(gaussian, theta)[70:130], rtol=1e-4, atol=1e-5)
