"""Running Markov chains, each on its own seeded stream, until they have converged."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from climstat.engine.mcmc.diagnostics import diagnose
from climstat.parallel.tasks import Workers

Arrays = dict[str, np.ndarray]
#: Whatever a sampler carries from one sweep to the next.
State = TypeVar("State")

#: The name among the draws under which a Hamiltonian sampler marks the sweeps that diverged.
DIVERGENT = "divergent"
#: Draws in each chain before convergence is first judged. The diagnostics of fewer are too noisy.
_FEWEST_FIRST_DRAWS = 250
#: A round aims a little beyond what seems to be needed, so as not to fall just short.
_GROWTH_MARGIN = 1.1
#: A round multiplies the chains' length by at least the first, since diagnosing takes time too, and by
#: at most the second, since short chains misjudge how much is needed.
_LEAST_GROWTH = 1.25
_MOST_GROWTH = 3


class Sampler(Protocol[State]):
    warm_up: int
    """The number of sweeps that `start` makes."""

    def start(self, rng: np.random.Generator) -> State:
        """The state after warming up from a dispersed point."""

    def advance(self, state: State, sweeps: int, rng: np.random.Generator) -> tuple[Arrays, Arrays]:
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
    """The samplers' sums, divided by the number of draws."""
    max_rhat: float
    min_ess: float
    min_tail_ess: float
    converged: bool
    sweeps: int
    """In all chains, warm-up included."""


class Moments(NamedTuple):
    """A posterior mean and standard deviation."""

    mean: np.ndarray
    sd: np.ndarray

    def times(self, factor: float) -> "Moments":
        return Moments(factor * self.mean, factor * self.sd)


@dataclass
class _Chain(Generic[State]):
    """What a worker needs to carry a chain on."""

    rng: np.random.Generator
    state: State | None = None
    sums: Arrays = field(default_factory=dict)


class _Worst(NamedTuple):
    """The worst diagnostics among the monitored quantities."""

    rhat: float
    bulk_ess: float
    tail_ess: float


def run_chains(sampler: Sampler[State], schedule: Schedule, workers: Workers) -> Posterior:
    """Sample in rounds, until the chains have converged or reached their greatest length.

    The length of a round depends on the draws alone, so the result is the same wherever the chains run.
    """
    streams = np.random.default_rng(schedule.seed).spawn(schedule.chains)
    chains: list[_Chain[State]] = [_Chain(rng) for rng in streams]
    longest = schedule.draws or schedule.max_draws
    draws: Arrays = {}
    length = 0
    goal = _first_length(schedule)
    activity = "Warming up and sampling"
    while True:
        advanced = list(workers.map(activity, partial(_advance, sampler, goal - length), chains))
        chains = [chain for chain, _ in advanced]
        draws = _extended(draws, [new_draws for _, new_draws in advanced])
        length = goal

        worst = _worst_diagnostics(sampler, draws)
        converged = bool(worst.rhat <= schedule.max_rhat and worst.bulk_ess >= schedule.min_ess)
        if converged or length >= longest:
            break
        goal = min(longest, int(length * _growth(worst, schedule)))
        activity = f"Sampling to {goal:,} draws (R-hat {worst.rhat:.3f}, ESS {worst.bulk_ess:,.0f})"

    return Posterior(
        draws=draws,
        means=_means_per_draw([chain.sums for chain in chains], length),
        max_rhat=worst.rhat,
        min_ess=worst.bulk_ess,
        min_tail_ess=worst.tail_ess,
        converged=converged,
        sweeps=len(chains) * (sampler.warm_up + length),
    )


def _first_length(schedule: Schedule) -> int:
    """The draws of each chain in the first round: as many as would do if they were independent."""
    if schedule.draws:
        return schedule.draws
    if_independent = int(schedule.min_ess / schedule.chains)
    return min(schedule.max_draws, max(_FEWEST_FIRST_DRAWS, if_independent))


def _growth(worst: _Worst, schedule: Schedule) -> float:
    """The factor by which to lengthen the chains. ESS grows with length, and R-hat − 1 falls with it."""
    for_ess = schedule.min_ess / worst.bulk_ess
    for_rhat = (worst.rhat - 1) / (schedule.max_rhat - 1)
    wanted = np.nan_to_num(_GROWTH_MARGIN * max(for_ess, for_rhat), nan=_MOST_GROWTH)
    return float(np.clip(wanted, _LEAST_GROWTH, _MOST_GROWTH))


def _advance(sampler: Sampler[State], sweeps: int, chain: _Chain[State]) -> tuple[_Chain[State], Arrays]:
    """One chain's round. The chain is returned with its new draws, since a worker moves only a copy."""
    if chain.state is None:
        chain.state = sampler.start(chain.rng)
    draws, sums = sampler.advance(chain.state, sweeps, chain.rng)
    chain.sums = {name: chain.sums.get(name, 0) + value for name, value in sums.items()}
    return chain, draws


def _extended(draws: Arrays, new_by_chain: list[Arrays]) -> Arrays:
    """The (chain, draw, ...) draws so far, followed by each chain's new ones."""
    extended = {}
    for name in new_by_chain[0]:
        new = np.array([of_chain[name] for of_chain in new_by_chain])
        extended[name] = np.concatenate([draws[name], new], axis=1) if draws else new
    return extended


def _worst_diagnostics(sampler: Sampler[State], draws: Arrays) -> _Worst:
    rhat, bulk_ess, tail_ess = diagnose(sampler.monitored(draws))
    if DIVERGENT in draws and draws[DIVERGENT].all(axis=1).any():
        # A chain whose every sweep diverged has not moved, and alone it would pass for a constant.
        rhat[:] = np.inf
    return _Worst(rhat.max(), bulk_ess.min(), tail_ess.min())


def _means_per_draw(sums_by_chain: list[Arrays], length: int) -> Arrays:
    means = {}
    for name in sums_by_chain[0]:
        means[name] = np.mean([sums[name] for sums in sums_by_chain], axis=0) / length
    return means


def metropolis(
    log_density: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    steps: tuple[float, ...],
    rng: np.random.Generator,
) -> np.ndarray:
    """Random-walk updates of independent scalars, one at each size of step."""
    value = start
    current = log_density(start)
    shape = (len(steps), *start.shape)
    jumps = rng.standard_normal(shape)
    # The logarithm of a uniform variable is minus an exponential one.
    log_uniforms = -rng.standard_exponential(shape)
    for step, jump, log_uniform in zip(steps, jumps, log_uniforms):
        proposal = value + step * jump
        proposed = log_density(proposal)
        accepted = proposed > current + log_uniform
        value = np.where(accepted, proposal, value)
        current = np.where(accepted, proposed, current)
    return value


def evenly_chosen(count: int, most: int) -> np.ndarray:
    """Up to ``most`` positions spread over ``count``."""
    positions = np.linspace(0, count - 1, min(count, most))
    return np.unique(positions.round().astype(int))
