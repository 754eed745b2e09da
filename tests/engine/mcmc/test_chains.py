from dataclasses import replace as changed

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat.engine.mcmc import chains
from climstat.engine.mcmc.chains import DIVERGENT, Moments, Schedule, evenly_chosen, metropolis, run_chains
from climstat.parallel.tasks import SERIAL
from tests.engine.scripted import Scripted, replace

SCHEDULE = Schedule(chains=2, draws=None, min_ess=400, max_draws=5000, max_rhat=1.01, seed=3)


class Counter:
    """A sampler that counts on from a random start. Its chains diverge in the sweeps that it is told."""

    warm_up = 7

    def __init__(self, *divergent):
        self.divergent = list(divergent)

    def start(self, rng):
        return [rng.random()]

    def advance(self, state, sweeps, rng):
        values = state[0] + np.arange(sweeps)
        state[0] += sweeps
        marks = {DIVERGENT: np.array(self.divergent.pop(0))} if self.divergent else {}
        return {"x": values} | marks, {"x": values.sum()}

    def monitored(self, draws):
        return draws["x"][..., None]


def run(monkeypatch, verdicts, sampler=None, **settings):
    """With the worst (R-hat, ESS) of each round given. Returns the posterior, and the rounds' lengths."""
    answers = [np.array([[1, rhat], [ess, 1e9], [1e9, 55]]) for rhat, ess in verdicts]
    calls = replace(monkeypatch, chains, "diagnose", *answers)
    posterior = run_chains(sampler or Counter(), changed(SCHEDULE, **settings), SERIAL)
    return posterior, [draws.shape[1] for (draws,) in calls]


def test_each_chain_goes_on_from_its_own_stream_until_both_limits_are_just_met(monkeypatch):
    posterior, lengths = run(monkeypatch, [(1, 220), (1.01, 400)])
    starts = [rng.random() for rng in np.random.default_rng(3).spawn(2)]
    assert lengths == [250, 500]
    assert_allclose(posterior.draws["x"], np.add.outer(starts, np.arange(500)))
    assert posterior.means["x"] == pytest.approx(np.mean(starts) + 249.5)
    assert (posterior.max_rhat, posterior.min_ess, posterior.min_tail_ess) == (1.01, 400, 55)
    assert posterior.converged
    assert posterior.sweeps == 2 * 507


@pytest.mark.parametrize(
    ("verdict", "second"),
    [((1.0213, 400), 585), ((1, 399), 312), ((1, 10), 750), ((1, np.nan), 750), ((1.011, 170), 647)],
)
def test_a_round_aims_a_tenth_beyond_what_is_lacking(verdict, second, monkeypatch):
    assert run(monkeypatch, [verdict, (1, 400)])[1] == [250, second]


@pytest.mark.parametrize(
    ("settings", "lengths"),
    [
        ({"draws": 9}, [9]),
        ({"max_draws": 20}, [20]),
        ({"max_draws": 800}, [250, 750, 800]),
        ({"min_ess": 900, "max_draws": 500}, [450, 500]),
    ],
)
def test_chains_that_do_not_converge_stop_at_their_greatest_length(settings, lengths, monkeypatch):
    posterior, found = run(monkeypatch, [(2, 10)], **settings)
    assert found == lengths
    assert not posterior.converged


@pytest.mark.parametrize(("first_chain", "rhat"), [([True, True], np.inf), ([True, False], 1)])
def test_a_chain_that_only_diverged_has_not_converged(first_chain, rhat, monkeypatch):
    posterior, _ = run(monkeypatch, [(1, 400)], Counter(first_chain, [True, False]), draws=2)
    assert posterior.max_rhat == rhat


def test_one_chain_is_enough(monkeypatch):
    posterior, _ = run(monkeypatch, [(1, 400)], chains=1, draws=5)
    assert posterior.draws["x"].shape == (1, 5)
    assert posterior.means["x"] == pytest.approx(posterior.draws["x"].mean())


def test_metropolis_moves_each_scalar_by_its_own_ratio():
    """The density is exp(−x), so a move is accepted if it is shorter than the exponential draw."""
    rng = Scripted(normal=[[1, 1, 1, -1], [2, 2, 2, 2]], exponential=[[3.1, 2.9, 3, 0], [0.9, 1.1, 0.1, 1.1]])
    assert metropolis(np.negative, np.full(4, 10.0), (3, 0.5), rng).tolist() == [13, 11, 10, 8]


def test_evenly_chosen_positions_include_both_ends():
    assert evenly_chosen(11, 4).tolist() == [0, 3, 7, 10]
    assert evenly_chosen(3, 200).tolist() == [0, 1, 2]


def test_both_moments_change_with_the_unit():
    assert Moments(2, 5).times(3) == (6, 15)
