"""Running Markov chains, each on its own seeded stream, until they have converged."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np

from climstat.engine.mcmc.diagnostics import diagnose
from climstat.parallel.tasks import Workers

Arrays = dict[str, np.ndarray]
#: The name among the draws under which a Hamiltonian sampler marks the sweeps that diverged.
DIVERGENT = "divergent"


class Sampler(Protocol):
    warm_up: int
    """Sweeps."""

    def start(self, rng: np.random.Generator) -> Any:
        """The state after warming up from a dispersed point."""

    def advance(self, state: Any, sweeps: int, rng: np.random.Generator) -> tuple[Arrays, Arrays]:
        """Move the state on. Gives draws with a leading axis of sweeps, and sums over the sweeps."""

    def monitored(self, draws: Arrays) -> np.ndarray:
        """What must converge, as (chain, draw, quantity)."""


@dataclass(frozen=True)
class Schedule:
    """``draws`` per chain; or if that is None, until converged, up to ``max_draws``."""

    chains: int
    draws: int | None
    min_ess: float
    max_draws: int
    max_rhat: float
    seed: int


@dataclass(frozen=True)
class Posterior:
    draws: Arrays
    """Each as (chain, draw, ...)."""
    means: Arrays
    """The samplers' sums, over the number of draws."""
    max_rhat: float
    min_ess: float
    min_tail_ess: float
    converged: bool
    sweeps: int


@dataclass
class _Chain:
    rng: np.random.Generator
    state: Any = None
    sums: Arrays = field(default_factory=dict)


def _advance(sampler: Sampler, sweeps: int, chain: _Chain) -> tuple[_Chain, Arrays]:
    if chain.state is None:
        chain.state = sampler.start(chain.rng)
    draws, sums = sampler.advance(chain.state, sweeps, chain.rng)
    chain.sums = {name: chain.sums.get(name, 0) + value for name, value in sums.items()}
    return chain, draws


def run_chains(sampler: Sampler, schedule: Schedule, workers: Workers) -> Posterior:
    """Rounds depend on the draws alone, so the result is the same wherever the chains run."""
    chains = [_Chain(rng) for rng in np.random.default_rng(schedule.seed).spawn(schedule.chains)]
    most = schedule.draws or schedule.max_draws
    draws: Arrays = {}
    done, what = 0, "Warming up and sampling"
    goal = schedule.draws or min(most, max(250, int(schedule.min_ess / schedule.chains)))
    while True:
        advanced = list(workers.map(what, partial(_advance, sampler, goal - done), chains))
        chains, parts = [chain for chain, _ in advanced], [part for _, part in advanced]
        new = {name: np.array([part[name] for part in parts]) for name in parts[0]}
        draws, done = {name: np.concatenate([draws[name], new[name]], axis=1) for name in draws} or new, goal
        rhat, bulk, tail = diagnose(sampler.monitored(draws))
        if DIVERGENT in draws and draws[DIVERGENT].all(axis=1).any():
            # Such a chain has not moved, and alone it would pass for a constant.
            rhat[:] = np.inf
        converged = bool(rhat.max() <= schedule.max_rhat and bulk.min() >= schedule.min_ess)
        if converged or done >= most:
            break
        shortfall = max(schedule.min_ess / bulk.min(), (rhat.max() - 1) / (schedule.max_rhat - 1))
        goal = min(most, int(done * np.clip(np.nan_to_num(1.1 * shortfall, nan=3), 1.25, 3)))
        what = f"Sampling to {goal:,} draws (R-hat {rhat.max():.3f}, ESS {bulk.min():,.0f})"
    means = {name: np.mean([chain.sums[name] for chain in chains], axis=0) / done for name in chains[0].sums}
    sweeps = len(chains) * (sampler.warm_up + done)
    return Posterior(draws, means, rhat.max(), bulk.min(), tail.min(), converged, sweeps)


def metropolis(
    log_density: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    steps: tuple[float, ...],
    rng: np.random.Generator,
) -> np.ndarray:
    """Random-walk updates of independent scalars, one at each size of step."""
    value, density = start, log_density(start)
    jumps, slacks = (
        rng.standard_normal((len(steps), *start.shape)),
        rng.standard_exponential((len(steps), *start.shape)),
    )
    for step, jump, slack in zip(steps, jumps, slacks):
        proposed = log_density(proposal := value + step * jump)
        accepted = proposed > density - slack
        value, density = np.where(accepted, proposal, value), np.where(accepted, proposed, density)
    return value


def evenly_chosen(count: int, most: int) -> np.ndarray:
    """Up to ``most`` positions spread over ``count``."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))
