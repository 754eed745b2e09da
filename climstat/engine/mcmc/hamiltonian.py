"""Hamiltonian Monte Carlo for a smooth density in some tens of dimensions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

#: Anything from the computation of a density that its caller wants back for the points visited.
Kept = TypeVar("Kept")
#: A point to the three parts of an `Evaluation`.
Density = Callable[[np.ndarray], tuple[float, np.ndarray, Kept]]

#: The sweeps in each window of the warm-up. All tune the step, and the middle ones the covariance too.
_WINDOWS = (40, 80, 120, 40)
WARM_UP = sum(_WINDOWS)
#: The step starts here, in standard deviations, and is tuned until this share of moves is accepted.
_FIRST_STEP = 0.3
_TARGET_ACCEPTANCE = 0.85
#: The tuning of the step starts to slow down after so many sweeps of a window.
_TUNING_SWEEPS = 4
#: The old covariance counts as so many sweeps for each variance, and so many per dimension for correlations.
_OLD_VARIANCE_SWEEPS = 10
_OLD_CORRELATION_SWEEPS = 8

#: Each move draws a factor on the step, so that some moves get into places too narrow for the usual one.
_STEP_FACTORS = (0.6, 1.2)
#: It also draws a duration. After π/2 a standard normal variable has forgotten where it started.
_DURATIONS = (1.2, 2.2)
#: This bounds the cost of a move when the step is very short.
_MOST_STEPS = 40
#: An exact trajectory keeps its energy. One that is out by this much has left the true path for good.
_DIVERGENT_ERROR = 1000

#: The search for the mode stays within these distances below and above its start.
_SEARCH_BELOW = 12
_SEARCH_ABOVE = 8
#: A rough mode will do. The optimiser must not stop early on a long flat slope, hence the small ftol.
_SEARCH_OPTIONS = {"maxiter": 1000, "ftol": 1e-11, "gtol": 0.02, "maxcor": 30}
#: Stands for minus the logarithm of a density of zero, since the optimiser needs a finite number.
_IMPOSSIBLE = 1e30
#: The step of the finite differences that give the curvature at the mode.
_DIFFERENCE_STEP = 1e-4
#: A direction that is flat at the mode is given this curvature, about that of a prior on a log scale.
_LEAST_CURVATURE = 0.4


class Evaluation(NamedTuple, Generic[Kept]):
    log_density: float
    gradient: np.ndarray
    kept: Kept


class Move(NamedTuple):
    chance: float
    """The probability with which the move was accepted."""
    divergent: bool
    """The trajectory met a curvature too sharp for its step, so the chain may be missing that region."""


@dataclass
class Walker(Generic[Kept]):
    """Where a chain is, and how it moves."""

    position: np.ndarray
    evaluation: Evaluation[Kept]
    """Of the density at the position."""
    root: np.ndarray
    """A square root of the covariance that the moves are scaled to."""
    step: float

    def move(self, density: Density[Kept], rng: np.random.Generator) -> Move:
        """Follow one leapfrog trajectory of random length, and accept its end by Metropolis' rule."""
        step = self.step * rng.uniform(*_STEP_FACTORS)
        scaled_step = step * self.root
        momentum = rng.standard_normal(self.position.size)
        step_count = min(int(rng.uniform(*_DURATIONS) / step) + 1, _MOST_STEPS)

        position = self.position
        log_density, gradient, kept = self.evaluation
        first_energy = _energy(log_density, momentum)
        lowest_log_density = -first_energy - _DIVERGENT_ERROR - position.size

        # The momentum runs half a step ahead of the position, and is brought back at the end.
        momentum = momentum + gradient @ scaled_step / 2
        for _ in range(step_count):
            position = position + scaled_step @ momentum
            log_density, gradient, kept = density(position)
            if not log_density > lowest_log_density:  # also if it is NaN
                return Move(chance=0.0, divergent=True)
            impulse = gradient @ scaled_step
            momentum += impulse
        momentum -= impulse / 2

        energy_error = _energy(log_density, momentum) - first_energy
        chance = float(np.exp(np.minimum(-energy_error, 0)))
        if rng.uniform() < chance:
            self.position = position
            self.evaluation = Evaluation(log_density, gradient, kept)
        return Move(chance, divergent=not energy_error < _DIVERGENT_ERROR)


def _energy(log_density: float, momentum: np.ndarray) -> float:
    """The Hamiltonian: kinetic plus potential energy."""
    return momentum @ momentum / 2 - log_density


def warmed_up(density: Density[Kept], start: np.ndarray, rng: np.random.Generator) -> Walker[Kept]:
    """Climb from ``start``, take the first scales from the curvature there, and refine them by sampling."""
    mode = _mode_near(density, start)
    covariance = _covariance_from_curvature(density, mode)
    walker = Walker(mode, Evaluation(*density(mode)), np.linalg.cholesky(covariance), _FIRST_STEP)

    first_window, *middle_windows, last_window = _WINDOWS
    _tune_step(walker, density, first_window, rng)
    for sweeps in middle_windows:
        visited = _tune_step(walker, density, sweeps, rng)
        covariance = _updated_covariance(covariance, visited)
        walker.root = np.linalg.cholesky(covariance)
    _tune_step(walker, density, last_window, rng)
    return walker


def _mode_near(density: Density[Kept], start: np.ndarray) -> np.ndarray:
    from scipy.optimize import minimize

    def objective(position: np.ndarray) -> tuple[float, np.ndarray]:
        log_density, gradient, _ = density(position)
        if not np.isfinite(log_density):
            return _IMPOSSIBLE, np.zeros(position.size)
        return -log_density, -gradient

    bounds = np.stack([start - _SEARCH_BELOW, start + _SEARCH_ABOVE], axis=1)
    return minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=_SEARCH_OPTIONS).x


def _covariance_from_curvature(density: Density[Kept], mode: np.ndarray) -> np.ndarray:
    """Laplace's approximation: the inverse of minus the Hessian of the log density."""
    differences = []
    for shift in _DIFFERENCE_STEP * np.eye(mode.size):
        below = Evaluation(*density(mode - shift))
        above = Evaluation(*density(mode + shift))
        differences.append(below.gradient - above.gradient)
    curvature = np.array(differences) / (2 * _DIFFERENCE_STEP)
    eigenvalues, eigenvectors = np.linalg.eigh((curvature + curvature.T) / 2)
    return eigenvectors / np.maximum(np.abs(eigenvalues), _LEAST_CURVATURE) @ eigenvectors.T


def _tune_step(
    walker: Walker[Kept], density: Density[Kept], sweeps: int, rng: np.random.Generator
) -> np.ndarray:
    """Move the walker, lengthening its step when moves are too often accepted. Returns where it went."""
    visited = np.empty((sweeps, walker.position.size))
    steps = np.empty(sweeps)
    for sweep in range(sweeps):
        excess = walker.move(density, rng).chance - _TARGET_ACCEPTANCE
        walker.step *= np.exp(excess / np.sqrt(1 + sweep / _TUNING_SWEEPS))
        visited[sweep] = walker.position
        steps[sweep] = walker.step
    # The step has mostly settled after the first third. The geometric mean of the rest is kept.
    settled = steps[sweeps // 3 :]
    walker.step = float(np.exp(np.log(settled).mean()))
    return visited


def _updated_covariance(covariance: np.ndarray, visited: np.ndarray) -> np.ndarray:
    """Blend in a window's (sweep, dimension) positions. They tell variances well, correlations roughly."""
    sweeps, dimensions = visited.shape
    sum_of_ratios = sweeps * visited.var(axis=0) / np.diag(covariance)
    sd_ratio = np.sqrt((sum_of_ratios + _OLD_VARIANCE_SWEEPS) / (sweeps + _OLD_VARIANCE_SWEEPS))
    new_share = sweeps / (sweeps + _OLD_CORRELATION_SWEEPS * dimensions)
    old_part = (1 - new_share) * covariance * np.outer(sd_ratio, sd_ratio)
    return old_part + new_share * np.cov(visited.T)
