"""Hamiltonian Monte Carlo for a smooth density in some tens of dimensions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

#: A point to its log density, the gradient, and anything worth keeping from the computation.
Density = Callable[[np.ndarray], tuple[float, np.ndarray, Any]]

_WINDOWS = (40, 80, 120, 40)
WARM_UP = sum(_WINDOWS)
_ACCEPTANCE = 0.85
_MOST_STEPS = 40


@dataclass
class Walker:
    position: np.ndarray
    evaluation: tuple[float, np.ndarray, Any]
    root: np.ndarray
    """A square root of the covariance that the moves are scaled to."""
    step: float

    def move(self, density: Density, rng: np.random.Generator) -> float:
        """One trajectory of random length. Gives its chance of acceptance."""
        step = self.step * rng.uniform(0.6, 1.2)
        momentum = rng.standard_normal(self.position.size)
        before = self.evaluation[0] - momentum @ momentum / 2
        position, evaluation, scaled = self.position, self.evaluation, step * self.root
        momentum = momentum + evaluation[1] @ scaled / 2
        for _ in range(min(int(rng.uniform(1.2, 2.2) / step) + 1, _MOST_STEPS)):
            evaluation = density(position := position + scaled @ momentum)
            if not evaluation[0] > before - 1000 - position.size:
                return 0.0
            momentum += (kick := evaluation[1] @ scaled)
        momentum -= kick / 2
        chance = float(np.exp(np.minimum(evaluation[0] - momentum @ momentum / 2 - before, 0)))
        if rng.uniform() < chance:
            self.position, self.evaluation = position, evaluation
        return chance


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
            walker.step *= np.exp((walker.move(density, rng) - _ACCEPTANCE) / np.sqrt(1 + sweep / 4))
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
