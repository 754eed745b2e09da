from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from climstat.engine.bias_hier import summaries
from climstat.engine.bias_hier.hierarchy import Model
from climstat.engine.bias_hier.priors import Priors
from climstat.engine.bias_hier.summaries import _jackknife_shifts, left_out_error_ratio
from tests.engine.bias_hier.small_ensemble import (
    bases,
    dense,
    posterior_given,
    posterior_of,
    small_model,
    some_variances,
)
from tests.engine.scripted import watch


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
    shifts = _jackknife_shifts(values, np.full(5, 0.2))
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


def test_the_common_bias_has_the_moments_of_its_drawn_maps_and_of_its_noise():
    model = small_model(published=False)[1]
    coefficients = np.random.default_rng(1).normal(size=(2, 3, 12))
    draws = {"mu_coefficients": coefficients, "mu_noise_variance": np.array([[1, 2, 3], [4, 5, 3]])}
    maps = np.concatenate(coefficients) @ model.common_patterns.T
    variance = maps.var(axis=0, ddof=1) + 3 * np.diag(model.basis.remainder(np.eye(14)))
    assert_allclose(summaries.common_bias(model, posterior_of(draws)), [maps.mean(axis=0), np.sqrt(variance)])


@pytest.mark.parametrize(
    ("values", "block", "share", "blocks"),
    [(100, 100, 0.4, 1), (100, 6, 0.4, 3), (9, 100, 2 / 3, 1), (3, 100, 0.5, 1)],
)
def test_the_share_of_positive_draws_counts_zero_as_half(values, block, share, blocks, monkeypatch):
    """With room for all five draws, for three, and for only the fewest, which are the first and the last."""
    monkeypatch.setattr(summaries, "_PROBABILITY_VALUES", values)
    monkeypatch.setattr(summaries, "_PROBABILITY_BLOCK", block)
    monkeypatch.setattr(summaries, "_FEWEST_PROBABILITY_DRAWS", 2)
    calls = watch(monkeypatch, np, "array_split")
    model = SimpleNamespace(cells=3, common_patterns=np.array([[1.0], [-1], [0]]))
    posterior = posterior_of({"mu_coefficients": np.array([1.0, -1, 2, -3, -1]).reshape(1, 5, 1)})
    assert_allclose(summaries.share_positive(model, posterior), [share, 1 - share, 0.5])
    assert len(calls[0][1]) == blocks


def test_own_parts_have_the_moments_of_their_drawn_maps():
    rng = np.random.default_rng(1)
    model = small_model(published=False)[1]
    eta = rng.normal(size=(7, 3, 6))
    posterior = posterior_of(
        means={"eta": eta.mean(axis=0), "eta_products": np.einsum("dma,dmb->mab", eta, eta) / 7}
    )
    maps = eta @ model.basis.patterns.T
    areas = rng.uniform(size=14)
    assert_allclose(summaries.own_bias(model, posterior), [maps.mean(axis=0), maps.std(axis=0)])
    assert_allclose(
        summaries.own_bias(model, posterior, areas), [(maps @ areas).mean(axis=0), (maps @ areas).std(axis=0)]
    )


@pytest.mark.parametrize("published", [False, True])
def test_weights_are_the_inverse_variances_of_the_patterns(published):
    model = small_model(published)[1]
    tau = np.array([[[0.5, 2, 3], [4, 1, 2]]])
    smooth = tau**2 * np.mean([row @ row for row in bases(14)[1]]) if published else np.array([[[5.0, 1, 2]]])
    draws = {
        "tau": tau,
        "sigma": np.array([[[1.0, 2, 3, 9]]]),
        "smooth_mean_square": np.array([[[5.0, 1, 2]]]),
    }
    inverses = 1 / (smooth + np.array([1, 4, 9]))
    assert_allclose(
        summaries.weights(model, posterior_of(draws)), [[draw / draw.sum() for draw in inverses[0]]]
    )


def test_the_claimed_variance_is_that_of_the_dense_weighted_mean():
    """If the shared offset has a flat prior, its posterior variance is that of the weighted mean too."""
    _, model, variances = small_model(published=False)
    variances.offset2[-1] = 1e9
    smooth = dense(*bases(14), variances)[1]
    total = sum(np.linalg.inv(part + sigma2 * np.eye(14)) for part, sigma2 in zip(smooth, variances.sigma2))
    found = summaries.claimed_variance(model, posterior_given(model, variances, 2, np.random.default_rng(0)))
    assert found == pytest.approx(np.trace(np.linalg.inv(total)) / 14)


def test_the_gain_from_weighting_equals_a_loop_over_the_models():
    rng = np.random.default_rng(0)
    spread = rng.uniform(0.5, 2, 9)
    biases = rng.normal(size=(5, 9)) * [[1], [2], [0.5], [3], [1]] + rng.normal(size=(5, 1))
    scaled = (biases - biases.mean(axis=0)) / spread
    ratios = []
    for model in range(5):
        others = np.delete(scaled, model, axis=0)
        patterns = others - others.mean(axis=1, keepdims=True)
        shares = np.full(4, 0.25)
        for _ in range(2):
            shares = (1 - shares) / ((patterns - shares @ patterns) ** 2).sum(axis=1)
            shares /= shares.sum()
        predictions = others.mean() + shares @ patterns, others.mean(axis=0)
        ratios.append(np.divide(*(np.linalg.norm(spread * (each - scaled[model])) for each in predictions)))
    assert left_out_error_ratio(biases, spread) == pytest.approx(np.median(ratios), rel=1e-10)
