"""A synthetic ensemble of three models on a line of cells, and its dense covariances."""

import numpy as np
from scipy import linalg

from climstat.engine.bias_hier.collapsed import Conditionals, draw_fields
from climstat.engine.bias_hier.hierarchy import HierarchySampler, Model
from climstat.engine.bias_hier.priors import Priors, Variances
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


def small_model(published, cells=14):
    """The biases, the model of them, and some variances."""
    rng = np.random.default_rng(0)
    biases = rng.normal(size=(3, cells))
    return (
        biases,
        Model.of(biases, *bases(cells), Priors(2, 3, 9, published, 0.7)),
        some_variances(rng, published),
    )


def posterior_of(draws=None, means=None):
    return Posterior(draws, means, 1, 1, 1, True, 1)
