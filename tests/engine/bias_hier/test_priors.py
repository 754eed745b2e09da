import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from climstat.engine.bias_hier.priors import HalfCauchy, Parameters, Priors, Variances


def test_the_half_cauchy_prior_agrees_with_scipy():
    scales = np.array([0.1, 1, 25])
    of_logs = stats.halfcauchy.logpdf(scales) + np.log(scales)
    found = HalfCauchy(np.log(scales), scales**2).log_density()
    assert found + 3 * np.log(2 / np.pi) == pytest.approx(of_logs.sum())


def parameters_for(published):
    """For two models and three kernels."""
    return Parameters(Priors(3, 5, 7, published, offset=0.4), 2, 3)


def test_a_position_of_the_default_model_holds_tau_sigma_kappa_omega_and_g():
    parameters = parameters_for(published=False)
    position = [*np.log([1, 2, 3, 4, 5, 6, 10]), *special.logit([0.1, 0.2, 0.7]), np.log(2)]
    found = parameters.variances(parameters.point(np.array(position)))
    assert_allclose(found, [[9, 36, 81], [400, 625, 900], [16, 16, 7], [1.4, 2.8, 9.8]])


def test_a_position_of_the_published_model_has_a_uniform_sigma_and_no_shared_detail():
    parameters = parameters_for(published=True)
    position = [*np.log([1, 2]), *special.logit([0.4, 0.8, 0.1, 0.2, 0.7]), np.log(2)]
    found = parameters.variances(parameters.point(np.array(position)))
    assert_allclose(found, [[9, 36, 0], [4, 16, 0], [0, 0, 0], [1.4, 2.8, 9.8]])


def test_the_first_guess_is_the_typical_departure():
    parameters = parameters_for(published=False)
    found = parameters.variances(parameters.point(parameters.first_guess(2)))
    assert_allclose(found, [[4, 4, 4], [4, 4, 4], [4, 4, 7], [3.5, 3.5, 3.5]])
    assert_allclose(np.exp(parameters_for(published=True).first_guess(2)), [2 / 3] * 2 + [0.4] * 2 + [1] * 4)


@pytest.mark.parametrize(("published", "size", "half_cauchy"), [(False, 11, 7), (True, 8, 2)])
def test_the_prior_agrees_with_scipy_and_the_gradient_with_finite_differences(published, size, half_cauchy):
    rng = np.random.default_rng(0)
    parameters = parameters_for(published)
    position = rng.normal(size=size)
    logs, logits, log_g = np.split(position, [half_cauchy, -1])
    expected = (
        stats.halfcauchy.logpdf(np.exp(logs)) + logs + np.log(np.pi / 2)
    ).sum() + stats.logistic.logpdf(logits).sum()
    expected += (stats.invgamma.logpdf(np.exp(log_g), 1, scale=0.5) + log_g + np.log(2)).item()
    assert parameters.point(position).log_prior() == pytest.approx(expected)

    slopes = rng.normal(size=(4, 3))

    def log_posterior(position):
        """With a log-likelihood that is linear in the logarithm of each variance that exists."""
        point = parameters.point(position)
        return point.log_prior() + (slopes * np.ma.log(np.array(parameters.variances(point)))).sum()

    differences = [
        (log_posterior(position + h) - log_posterior(position - h)) / 2e-6 for h in 1e-6 * np.eye(size)
    ]
    assert_allclose(
        parameters.gradient(parameters.point(position), Variances(*slopes)), differences, atol=1e-7
    )
