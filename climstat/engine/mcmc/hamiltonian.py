"""Hamiltonian Monte Carlo for a smooth density in some tens of dimensions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

#: A point to its log density, the gradient, and anything worth keeping from the computation.
Density = Callable[[np.ndarray], tuple[float, np.ndarray, Any]]

_WINDOWS = (40, 80, 120, 40)
WARM_UP = sum(_WINDOWS)
_ACCEPTANCE = 0.85
_MOST_STEPS = 40
#: An exact trajectory keeps its energy. One that is out by this much has left the true path for good.
_DIVERGENT_ERROR = 1000


class Move(NamedTuple):
    chance: float
    """Of being accepted."""
    divergent: bool
    """The trajectory met a curvature too sharp for its step, so the chain may be missing that region."""


@dataclass
class Walker:
    position: np.ndarray
    evaluation: tuple[float, np.ndarray, Any]
    root: np.ndarray
    """A square root of the covariance that the moves are scaled to."""
    step: float

    def move(self, density: Density, rng: np.random.Generator) -> Move:
        """One leapfrog trajectory of random length."""
        step = self.step * rng.uniform(0.6, 1.2)
        scaled = step * self.root
        position = self.position
        evaluation = self.evaluation
        momentum = rng.standard_normal(position.size)
        before = evaluation[0] - momentum @ momentum / 2
        momentum = momentum + evaluation[1] @ scaled / 2
        for _ in range(min(int(rng.uniform(1.2, 2.2) / step) + 1, _MOST_STEPS)):
            position = position + scaled @ momentum
            evaluation = density(position)
            if not evaluation[0] > before - _DIVERGENT_ERROR - position.size:
                return Move(chance=0.0, divergent=True)
            kick = evaluation[1] @ scaled
            momentum += kick
        momentum -= kick / 2
        energy_error = before - (evaluation[0] - momentum @ momentum / 2)
        chance = float(np.exp(np.minimum(-energy_error, 0)))
        if rng.uniform() < chance:
            self.position = position
            self.evaluation = evaluation
        return Move(chance, divergent=not energy_error < _DIVERGENT_ERROR)


def warmed_up(density: Density, start: np.ndarray, rng: np.random.Generator) -> Walker:
    """Climb from ``start``, take the first scales from the curvature there, and refine them by sampling."""
    peak = _climb(density, start)
    probes = 1e-4 * np.eye(peak.size)
    curvature = np.array([density(peak - probe)[1] - density(peak + probe)[1] for probe in probes]) / 2e-4
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    covariance = vectors / np.maximum(np.abs(values), 0.4) @ vectors.T
    walker = Walker(peak, density(peak), np.linalg.cholesky(covariance), 0.3)
    for window, length in enumerate(_WINDOWS):
        visited, steps = np.empty((length, peak.size)), np.empty(length)
        for sweep in range(length):
            chance = walker.move(density, rng).chance
            walker.step *= np.exp((chance - _ACCEPTANCE) / np.sqrt(1 + sweep / 4))
            visited[sweep], steps[sweep] = walker.position, walker.step
        walker.step = float(np.exp(np.log(steps[length // 3 :]).mean()))
        if 0 < window < len(_WINDOWS) - 1:
            # A short window tells each variance well, and the correlations only roughly.
            rescale = np.sqrt((length * visited.var(axis=0) / np.diag(covariance) + 10) / (length + 10))
            trust = length / (length + 8 * peak.size)
            covariance = (1 - trust) * covariance * np.outer(rescale, rescale) + trust * np.cov(visited.T)
            walker.root = np.linalg.cholesky(covariance)
    return walker


def _climb(density: Density, start: np.ndarray) -> np.ndarray:
    from scipy.optimize import minimize

    def downhill(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient, _ = density(position)
        return (-value, -gradient) if np.isfinite(value) else (1e30, np.zeros(position.size))

    bounds = np.stack([start - 12, start + 8], axis=1)
    options = {"maxiter": 1000, "ftol": 1e-11, "gtol": 0.02, "maxcor": 30}
    return minimize(downhill, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
