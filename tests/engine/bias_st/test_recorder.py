from copy import deepcopy

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat.engine.bias_st.recorder import Recorder
from climstat.engine.mcmc.chains import Posterior
from tests.engine.bias_st.small_problem import KERNELS, SPACE, YEARS, correlation, each_model, problem
from tests.engine.scripted import Scripted, replace

REGIONS = np.random.default_rng(0).dirichlet(np.ones(12), 2)


def recorded(monkeypatch, ar1, shared, horizon, rng):
    """Three sweeps, each of which jumps to another draw from the prior."""
    _, model, state = problem(0, ar1, 0, shared)
    states = [problem(seed, ar1, 0, shared)[2] for seed in (1, 2, 3)]
    remaining = deepcopy(states)
    monkeypatch.setattr(model, "sweep", lambda state, _: vars(state).update(vars(remaining.pop(0))))
    recorder = Recorder(model, REGIONS, horizon)
    draws, sums = recorder.advance(state, 3, rng)
    fields = np.array([model.basis(each.decay_bins).to_cells(each.field) for each in states])
    return (
        recorder,
        states,
        fields,
        Posterior(draws, {name: total / 3 for name, total in sums.items()}, 1, 1, 1, True, 3),
    )


@each_model
def test_draws_and_moments_are_those_of_the_states(ar1, shared, monkeypatch):
    recorder, states, fields, posterior = recorded(monkeypatch, ar1, shared, 0, Scripted(random=0.25))
    draws = posterior.draws
    deviation = fields[:, -YEARS:]
    bins = np.array([state.decay_bins[-YEARS:] for state in states])
    assert_allclose(draws["noise_variance"], [state.sigma2 for state in states])
    assert_allclose(draws["spatial_variance"], [state.tau2[-YEARS:] for state in states])
    assert_allclose(draws["decay"], 0.75 * SPACE.edges[bins] + 0.25 * SPACE.edges[bins + 1])
    assert_allclose(draws["means"], deviation @ REGIONS.T)
    assert_allclose(draws["monitored_bias"], (deviation - recorder.model.data).mean(axis=1), atol=1e-5)
    expected = {"deviation": deviation, "bias": deviation.mean(axis=1)}
    if ar1:
        assert_allclose(draws["rho"], [[state.dynamics.rho] for state in states])
        expected["static"] = fields[:, 0]
    for name, values in expected.items():
        assert_allclose(recorder.moments(posterior, name), [values.mean(axis=0), values.std(axis=0)])
    assert len(posterior.means) == 2 * len(expected)
    side_by_side = np.hstack([values.reshape(3, -1) for values in draws.values()])
    assert_allclose(
        recorder.monitored({name: values[None] for name, values in draws.items()}), [side_by_side]
    )


@pytest.mark.parametrize(("shared", "warm_up", "decays"), [(False, 60, YEARS), (True, 100, 1)])
def test_a_shared_decay_warms_up_longer_and_has_one_value_in_each_draw(shared, warm_up, decays, monkeypatch):
    recorder, _, _, posterior = recorded(monkeypatch, False, shared, 0, np.random.default_rng(0))
    assert np.unique(posterior.draws["decay"][0]).size == decays
    calls = replace(monkeypatch, recorder.model, "warmed_up", None)
    recorder.start(None)
    assert calls == [(warm_up, None)]


@each_model
def test_forecasts_follow_the_dense_recursion(ar1, shared, monkeypatch):
    recorder, states, fields, posterior = recorded(monkeypatch, ar1, shared, 3, Scripted(random=0.5))
    means = np.empty((3, 3, 12))
    covariances = np.empty((3, 3, 12, 12))
    for draw, (state, field) in enumerate(zip(states, fields)):
        rho = state.dynamics.rho if ar1 else 1
        of_delta = np.mean([t * correlation(k) for t, k in zip(state.tau2, state.decay_bins)][1:], axis=0)
        mean = field[-1]
        covariance = 0
        for lead in range(3):
            mean = rho * mean + (1 - rho) * field[0]
            covariance = rho**2 * covariance + KERNELS @ state.omega_covariance @ KERNELS.T + of_delta
            means[draw, lead] = mean
            covariances[draw, lead] = covariance + state.sigma2.mean() * np.eye(12)
    for name, weights in (("forecast", np.eye(12)), ("forecast_means", REGIONS)):
        within = (weights @ covariances @ weights.T).diagonal(axis1=2, axis2=3).mean(axis=0)
        by_draw = means @ weights.T
        assert_allclose(
            recorder.moments(posterior, name), [by_draw.mean(axis=0), np.sqrt(by_draw.var(axis=0) + within)]
        )
