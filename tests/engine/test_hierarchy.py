import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from climstat.engine.bias.hierarchy import Given, HierarchySampler, Likelihood, Priors
from climstat.engine.chains import Posterior


def bases(cells, common=3, own=5):
    place = np.linspace(0, 1, cells)[:, None]
    return [np.exp(-0.5 * ((place - np.linspace(0, 1, n)) * n / 0.9) ** 2) for n in (common, own)]


def dense(common, own, tau2, sigma2, prior_variance):
    """The covariances of the common bias, of each model's smooth part, and of all the data."""
    smooth = [t * own @ own.T for t in tau2]
    shared = common * prior_variance @ common.T + smooth[-1] + sigma2[-1] * np.eye(len(own))
    models = len(tau2) - 1
    data = np.kron(np.ones((models, models)), shared) + np.kron(np.diag(tau2[:-1]), own @ own.T)
    return shared, smooth[:-1], data + np.kron(np.diag(sigma2[:-1]), np.eye(len(own)))


@pytest.mark.parametrize("cells", [6, 25])
@pytest.mark.parametrize("shared", [0, 1])
def test_collapsed_likelihood_equals_the_dense_one(cells, shared):
    rng = np.random.default_rng(0)
    biases, (tau2, sigma2), prior = (
        rng.normal(size=(3, cells)),
        rng.uniform(0.1, 2, (2, 4)) * [1, 1, 1, shared],
        rng.uniform(1, 3, 3),
    )
    expected = stats.multivariate_normal(cov=dense(*bases(cells), tau2, sigma2, prior)[2]).logpdf(
        biases.ravel()
    )
    value = Likelihood(biases, *bases(cells))(tau2, sigma2, prior)[0]
    assert value - biases.size / 2 * np.log(2 * np.pi) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("published", [False, True])
def test_gradient_equals_finite_differences(published):
    rng = np.random.default_rng(1)
    sampler = HierarchySampler(rng.normal(size=(3, 25)), *bases(25), Priors(2, 3, 9, published))
    position = rng.normal(size=2 * sampler.scales + 4)
    steps = 1e-6 * np.eye(position.size)
    slopes = [
        (sampler.density(position + step)[0] - sampler.density(position - step)[0]) / 2e-6 for step in steps
    ]
    assert_allclose(sampler.density(position)[1], slopes, atol=1e-6)


def test_fields_given_the_scales_equal_the_dense_posterior():
    rng = np.random.default_rng(2)
    biases, scales = rng.normal(size=(3, 20)), (*rng.uniform(0.1, 1, (2, 4)), np.full(3, 2.0))
    sampler = HierarchySampler(biases, *bases(20), Priors(1, 1, 9, False))
    given = sampler.likelihood(*scales)[2]
    draws, own = sampler._fields(
        Given(*(np.broadcast_to(part, (40_000, *part.shape)) for part in given)), rng
    )
    moments = {"own": own.mean(axis=2), "own_square": own @ own.swapaxes(1, 2) / 40_000}
    posterior = Posterior({name: values[None] for name, values in draws.items()}, moments, 1, 1, 1, True, 1)

    shared, smooth, data = dense(*bases(20), *scales)

    def conditional(prior, cross):
        gain = np.linalg.solve(data, cross.T).T
        return gain @ biases.ravel(), np.sqrt(np.diag(prior - gain @ cross.T))

    mean, sd = conditional(shared, np.tile(shared, 3))
    assert_allclose(sampler.common_bias(posterior), [mean, sd, stats.norm.cdf(mean / sd)], atol=0.01)
    expected = conditional(smooth[1], np.kron([0, 1, 0], smooth[1]))
    assert_allclose(np.array(sampler.own_bias(posterior))[:, 1], expected, atol=0.01)


def test_simulation_based_calibration():
    """Truths drawn from the default model's prior have uniform ranks among the posterior draws."""
    (common, own), ranks = bases(16, 2, 4), []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        tau, sigma = np.abs(rng.standard_cauchy((2, 4)))
        a = rng.normal(size=2) * np.sqrt(rng.uniform(0, 9, 2) * 0.5 / rng.gamma(1))
        parts = tau[:, None] * rng.normal(size=(4, 4)) @ own.T + sigma[:, None] * rng.normal(size=(4, 16))
        truth = common @ a + parts[-1]
        sampler = HierarchySampler(truth + parts[:-1], common, own, Priors(1, 1, 9, False))
        draws, _ = sampler.advance(sampler.start(rng), 99, rng)
        field = draws["coefficients"] @ sampler.patterns[5]
        field += rng.normal(size=99) * np.sqrt(draws["noise"] * (1 - sampler.span[5] @ sampler.span[5]))
        drawn = np.column_stack([draws["tau"], draws["sigma"], field])
        ranks.append(((drawn < [*tau, *sigma, truth[5]]).sum(axis=0) + rng.uniform(size=9)) / 100)
    assert min(stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks)) > 0.01 / 9
    assert 0.86 < np.mean(np.abs(np.array(ranks) - 0.5) < 0.45) < 0.94
