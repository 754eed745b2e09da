from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from climstat.engine.bias_hier import hierarchy
from climstat.engine.bias_hier.hierarchy import HierarchySampler, Model
from climstat.engine.bias_hier.priors import Priors
from climstat.engine.mcmc import hamiltonian
from climstat.engine.mcmc.chains import DIVERGENT
from tests.engine.bias_hier.small_ensemble import bases, dense, small_model
from tests.engine.scripted import Scripted, replace, watch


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


def test_the_model_keeps_what_lies_outside_the_basis():
    biases, model, _ = small_model(published=True)
    own = bases(14)[1]
    assert model.cells == 14
    assert model.typical_departure == pytest.approx(np.std(biases - biases.mean(axis=0)))
    assert_allclose(
        model.biases_outside_basis, biases.T - own @ np.linalg.lstsq(own, biases.T)[0], atol=1e-12
    )


def test_the_density_is_the_dense_likelihood_times_the_prior():
    biases, model, _ = small_model(published=False)
    sampler = HierarchySampler(model)
    position = np.random.default_rng(1).normal(size=13)
    point = sampler.parameters.point(position)
    covariance = dense(*bases(14), sampler.parameters.variances(point))[2]
    expected = stats.multivariate_normal.logpdf(biases.ravel(), cov=covariance) + 21 * np.log(2 * np.pi)
    assert sampler.density(position).log_density == pytest.approx(expected + point.log_prior())


def test_positions_beyond_the_arithmetic_are_impossible(monkeypatch):
    sampler = HierarchySampler(small_model(published=False)[1])
    first = np.eye(13)[0]
    assert np.isfinite(sampler.density(-29.9 * first).log_density)
    impossible = [sampler.density(-30 * first), sampler.density(np.nan * first)]
    replace(monkeypatch, sampler, "likelihood", None)
    for log_density, gradient, kept in [*impossible, sampler.density(first)]:
        assert (log_density, gradient.tolist(), kept) == (-np.inf, [0] * 13, None)


def test_chains_start_on_both_sides_of_the_first_guess(monkeypatch):
    model = small_model(published=False)[1]
    sampler = HierarchySampler(model)
    calls = replace(monkeypatch, hamiltonian, "warmed_up", None)
    sampler.start(Scripted(uniform=np.linspace(0, 1, 13)))
    assert_allclose(
        calls[0][1] - sampler.parameters.first_guess(model.typical_departure), np.linspace(-1.5, 1.5, 13)
    )


@pytest.mark.parametrize("published", [False, True])
def test_draws_and_sums_follow_the_walker_through_batches(published, monkeypatch):
    monkeypatch.setattr(hierarchy, "_BATCH", 3)
    calls = watch(monkeypatch, hierarchy, "draw_fields")
    model = small_model(published)[1]
    sampler = HierarchySampler(model)
    rng = np.random.default_rng(1)
    visited = []

    def move(density, _):
        walker.evaluation = density(rng.normal(size=10 if published else 13))
        visited.append(walker.evaluation.kept)
        return hamiltonian.Move(1, divergent=len(visited) == 2)

    walker = SimpleNamespace(move=move)
    draws, sums = sampler.advance(walker, 5, rng)
    assert [len(fields.eta) for _, fields in calls] == [3, 2]
    eta = np.concatenate([fields.eta for _, fields in calls])
    assert draws[DIVERGENT].tolist() == [False, True, False, False, False]
    assert_allclose(draws["tau"] ** 2, [given.tau2[: 4 - published] for given in visited])
    assert_allclose(draws["sigma"] ** 2, [given.sigma2[: 4 - published] for given in visited])
    assert_allclose(sums["eta"], np.einsum("dcm->mc", eta))
    assert_allclose(sums["eta_products"], np.einsum("dam,dbm->mab", eta, eta))
    shares = [[row / row.sum() for row in given.precisions] for given in visited]
    assert_allclose(sums["shares"], np.sum(shares, axis=0))
    of_mean = [[given.mu_variance[0], *(1 / row.sum() for row in given.precisions[1:])] for given in visited]
    assert_allclose(sums["variance_of_mean"], np.sum(of_mean, axis=0))

    monitored = [draws["tau"], draws["sigma"]]
    if published:
        assert "kappa" not in draws
    else:
        assert_allclose(draws["kappa"] ** 2, [given.offset2[2] for given in visited])
        assert_allclose(draws["smooth_mean_square"], (model.basis.patterns @ eta).var(axis=1))
        monitored.append(draws["kappa"])
    expected = np.column_stack([*monitored, draws["mu_coefficients"] @ model.common_patterns.T])
    assert_allclose(sampler.monitored({name: values[None] for name, values in draws.items()}), [expected])
