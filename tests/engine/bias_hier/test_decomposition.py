import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from climstat.engine.bias_hier import decomposition, summaries
from climstat.engine.bias_hier.decomposition import (
    Ensemble,
    Spread,
    _with_even_variance,
    noise_component,
    spatial_component,
)
from climstat.engine.bias_hier.hierarchy import Model
from climstat.engine.bias_hier.priors import Priors
from tests.engine.bias_hier.small_ensemble import bases, posterior_given, some_variances
from tests.engine.scripted import replace


@pytest.mark.parametrize(
    ("variances", "pooled"),
    [([1, 4, 25], [11, 20, 83]), ([0, 0, 900], [6, 6, 2706])],
)
def test_each_cells_variance_is_pooled_with_the_median_or_a_hundredth_of_the_mean(variances, pooled):
    """Four models have three degrees of freedom, and the typical cell counts as two more."""
    biases = 7 + np.outer([-1.5, 0.5, 0.5, 0.5], np.sqrt(variances))
    spread = Spread.of(biases)
    assert_allclose(spread.relative**2, pooled / np.mean(pooled))
    assert spread.degrees == 5


def test_rows_of_kernels_get_one_length_unless_they_are_out_of_reach():
    kernels = np.array([[3, 4], [0, np.sqrt(75 - 1e-6)], [1e-3, 0], [0, 0]])  # a mean square length of 25
    assert_allclose(_with_even_variance(kernels), [[3, 4], [0, 5], [1, 0], [0, 0]])
    assert_allclose(_with_even_variance(np.array([[1.0], [7]])), [[5], [5]])


def test_the_components_add_up_to_the_bias():
    assert spatial_component(2, 3) == 5
    assert noise_component(9, 5) == 4


def ensemble_of(rng):
    return Ensemble(
        rng.normal(size=(3, 14)) * np.linspace(0.3, 3, 14), *bases(14), rng.dirichlet(np.ones(14))
    )


def test_the_published_model_reports_its_posterior_as_it_is(monkeypatch):
    rng = np.random.default_rng(0)
    ensemble = ensemble_of(rng)
    model = Model.of(*ensemble[:3], Priors(1, 1, 9, True))
    posterior = posterior_given(model, some_variances(rng, True), 9, rng)
    replace(monkeypatch, decomposition, "run_chains", posterior)
    found = decomposition.published(ensemble, model.priors, None, None)
    assert_allclose(found.common, summaries.common_bias(model, posterior))
    assert_allclose(found.offsets.mean, found.own.mean @ ensemble.areas)
    assert_allclose(found.probability_positive, summaries.share_positive(model, posterior))
    assert (found.relative_spread == 1).all()


def test_the_default_model_is_fitted_in_units_of_the_spread_and_widened_to_the_jackknife(monkeypatch):
    rng = np.random.default_rng(0)
    ensemble = ensemble_of(rng)
    spread = Spread.of(ensemble.biases).relative
    per_spread = np.diag(1 / spread)
    own_kernels = _with_even_variance(ensemble.own_kernels)
    model = Model.of(
        ensemble.biases @ per_spread,
        per_spread @ ensemble.common_kernels,
        own_kernels,
        Priors(1, 1, 9, False),
    )
    posterior = posterior_given(model, some_variances(rng, False), 9, rng)
    replace(monkeypatch, decomposition, "run_chains", posterior)
    found = decomposition.with_spread(ensemble, model.priors, None, None)

    in_cells = spread**2 * summaries.jackknife_variance(model, posterior)
    correction = np.sqrt(in_cells.mean() / summaries.claimed_variance(model, posterior))
    mean, sd = summaries.common_bias(model, posterior)
    student = stats.t(4, spread * mean, spread * correction * sd)
    assert_allclose(found.common, [student.mean(), student.std()])
    assert_allclose(found.probability_positive, student.sf(0))
    widening = correction * stats.t.std(4)
    own = summaries.own_bias(model, posterior)
    assert_allclose(found.own, [spread * own.mean, widening * spread * own.sd])
    assert_allclose(found.offsets.mean, found.own.mean @ ensemble.areas)
    assert_allclose(
        found.offsets.sd, widening * summaries.own_bias(model, posterior, spread * ensemble.areas).sd
    )
