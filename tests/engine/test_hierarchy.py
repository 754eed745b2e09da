import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from climstat.engine.bias_hier import summaries
from climstat.engine.bias_hier.collapsed import Conditionals, Likelihood, draw_fields
from climstat.engine.bias_hier.hierarchy import HierarchySampler, Model
from climstat.engine.bias_hier.priors import HalfCauchy, Priors, Variances
from climstat.engine.bias_hier.summaries import jackknife_shifts, left_out_error_ratio
from climstat.engine.mcmc.chains import Posterior


def bases(cells, common=3, own=5):
    place = np.linspace(0, 1, cells)[:, None]
    return [np.exp(-0.5 * ((place - np.linspace(0, 1, n)) * n / 0.9) ** 2) for n in (common, own)]


def some_variances(rng, published):
    """For three models and three common kernels."""
    tau2, sigma2 = rng.uniform(0.1, 1, (2, 4)) * [1, 1, 1, not published]
    offset2 = np.array([0.3, 0.3, 0.3, 2.0]) * (not published)
    return Variances(tau2, sigma2, offset2, rng.uniform(1, 3, 3))


def dense(common, own, prior):
    """The covariances of the common bias, of each model's own part, and of all the data."""
    if prior.offset2.any():
        own = own - own.mean(axis=0)
    smooth = [tau2 * own @ own.T + offset2 for tau2, offset2 in zip(prior.tau2, prior.offset2)]
    noise = [sigma2 * np.eye(len(own)) for sigma2 in prior.sigma2]
    shared = common * prior.alpha2 @ common.T + smooth.pop() + noise.pop()
    separate = linalg.block_diag(*np.add(smooth, noise))
    return shared, smooth, np.tile(shared, (len(smooth), len(smooth))) + separate


def posterior_given(model, variances, count, rng):
    """Draws of the fields for fixed scales."""
    sampler = HierarchySampler(model)
    given = sampler.likelihood(variances).conditionals
    stack = Conditionals(*(np.broadcast_to(part, (count, *part.shape)) for part in given))
    fields = draw_fields(model.data, stack, rng)
    draws = sampler.draws(stack, fields)
    means = {name: total / count for name, total in sampler.sums(stack, fields).items()}
    return Posterior({name: values[None] for name, values in draws.items()}, means, 1, 1, 1, True, 1)


@pytest.mark.parametrize("cells", [6, 25])
@pytest.mark.parametrize("published", [False, True])
def test_collapsed_likelihood_equals_the_dense_one(cells, published):
    rng = np.random.default_rng(0)
    biases = rng.normal(size=(3, cells))
    variances = some_variances(rng, published)
    common, own = bases(cells)
    expected = stats.multivariate_normal(cov=dense(common, own, variances)[2]).logpdf(biases.ravel())
    model = Model.of(biases, common, own, Priors(1, 1, 9, published))
    value = Likelihood(model.data)(variances).value
    assert value - biases.size / 2 * np.log(2 * np.pi) == pytest.approx(expected, rel=1e-10)


def test_the_half_cauchy_prior_agrees_with_scipy():
    scales = np.array([0.1, 1, 25])
    of_logs = stats.halfcauchy.logpdf(scales) + np.log(scales)
    found = HalfCauchy(np.log(scales), scales**2).log_density()
    assert found + 3 * np.log(2 / np.pi) == pytest.approx(of_logs.sum())


@pytest.mark.parametrize("published", [False, True])
def test_gradient_equals_finite_differences(published):
    rng = np.random.default_rng(1)
    sampler = HierarchySampler(
        Model.of(rng.normal(size=(3, 25)), *bases(25), Priors(2, 3, 9, published, 0.7))
    )
    position = rng.normal(size=10 if published else 13)
    steps = 1e-6 * np.eye(position.size)
    slopes = [
        (sampler.density(position + step)[0] - sampler.density(position - step)[0]) / 2e-6 for step in steps
    ]
    assert_allclose(sampler.density(position)[1], slopes, atol=1e-6)


@pytest.mark.parametrize("published", [False, True])
def test_fields_given_the_scales_equal_the_dense_posterior(published):
    rng = np.random.default_rng(2)
    biases = rng.normal(size=(3, 20))
    variances = some_variances(rng, published)
    model = Model.of(biases, *bases(20), Priors(1, 1, 9, published))
    posterior = posterior_given(model, variances, 40_000, rng)
    shared, smooth, data = dense(*bases(20), variances)

    def conditional(prior, cross):
        gain = np.linalg.solve(data, cross.T).T
        return gain @ biases.ravel(), np.sqrt(np.diag(prior - gain @ cross.T))

    mean, sd = conditional(shared, np.tile(shared, 3))
    assert_allclose(summaries.common_bias(model, posterior), [mean, sd], atol=0.01)
    if published:
        assert_allclose(summaries.share_positive(model, posterior), stats.norm.cdf(mean / sd), atol=0.01)
    cross = np.kron([0, 1, 0], smooth[1])
    assert_allclose(
        np.array(summaries.own_bias(model, posterior))[:, 1], conditional(smooth[1], cross), atol=0.01
    )
    areas = rng.dirichlet(np.ones(20), 1)
    expected = conditional(areas @ smooth[1] @ areas.T, areas @ cross)
    assert_allclose(np.array(summaries.own_bias(model, posterior, areas[0]))[:, 1:2], expected, atol=0.01)


def test_the_jackknife_equals_refitting_without_each_model():
    rng = np.random.default_rng(3)
    biases = rng.normal(size=(3, 20))
    variances = some_variances(rng, published=False)
    model = Model.of(biases, *bases(20), Priors(1, 1, 9, False))
    smooth = dense(*bases(20), variances)[1]
    precisions = [np.linalg.inv(part + sigma2 * np.eye(20)) for part, sigma2 in zip(smooth, variances.sigma2)]

    def weighted_mean(models):
        total = sum(precisions[j] for j in models)
        return np.linalg.solve(total, sum(precisions[j] @ biases[j] for j in models))

    shifts = np.array([weighted_mean(pair) - weighted_mean(range(3)) for pair in ([0, 1], [0, 2], [1, 2])])
    found = summaries.jackknife_variance(model, posterior_given(model, variances, 2, rng))
    assert_allclose(found, 2 / 3 * (shifts**2).sum(axis=0))


def test_the_jackknife_of_a_plain_mean_is_its_standard_error():
    values = np.random.default_rng(4).normal(size=(7, 5))
    shifts = jackknife_shifts(values, np.full(5, 0.2))
    assert_allclose(np.linalg.norm(shifts, axis=1), stats.sem(values, axis=1))


@pytest.mark.parametrize("sds", [[1, 1, 1, 1, 1], [1, 1, 1, 1, 5], [0.5, 1, 1, 2, 3]])
def test_the_gain_from_weighting_is_that_of_the_true_weights(sds):
    variances = np.square(sds, dtype=float)
    ratios = []
    for model, own in enumerate(variances):
        others = np.delete(variances, model)
        ratios.append((own + 1 / (1 / others).sum()) / (own + others.mean() / others.size))
    biases = np.random.default_rng(5).normal(size=(5, 4000)) * np.array(sds)[:, None]
    found = left_out_error_ratio(biases, np.ones(4000))
    assert found == pytest.approx(np.sqrt(np.median(ratios)), abs=0.03)


def test_simulation_based_calibration():
    """Truths drawn from the prior have uniform ranks among the posterior draws."""
    common, own = bases(16, 2, 4)
    centred = own - own.mean(axis=0)
    ranks = []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        tau, sigma = np.abs(rng.standard_cauchy((2, 4)))
        kappa = abs(rng.standard_cauchy())
        a = rng.normal(size=2) * np.sqrt(rng.uniform(0, 9, 2) * 0.5 / rng.gamma(1))
        parts = tau[:, None] * rng.normal(size=(4, 4)) @ centred.T + sigma[:, None] * rng.normal(size=(4, 16))
        parts += rng.normal(0, [kappa, kappa, kappa, 3])[:, None]
        truth = common @ a + parts[-1]
        model = Model.of(truth + parts[:-1], common, own, Priors(1, 1, 9, False))
        sampler = HierarchySampler(model)
        draws, _ = sampler.advance(sampler.start(rng), 99, rng)
        field = draws["mu_coefficients"] @ model.common_patterns[5]
        outside_basis = 1 - (model.basis.patterns[5] ** 2).sum()
        field += rng.normal(size=99) * np.sqrt(draws["mu_noise_variance"] * outside_basis)
        drawn = np.column_stack([draws["tau"], draws["sigma"], draws["kappa"], field])
        ranks.append(((drawn < [*tau, *sigma, kappa, truth[5]]).sum(axis=0) + rng.uniform(size=10)) / 100)
    assert min(stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks)) > 0.01 / 10
    assert 0.86 < np.mean(np.abs(np.array(ranks) - 0.5) < 0.45) < 0.94
