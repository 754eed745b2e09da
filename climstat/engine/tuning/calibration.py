"""How far weather moves the best setting, measured by taking each run in turn for the observations."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from climstat.engine.tuning.emulator import Emulator
from climstat.engine.tuning.misfit import Box, Misfit

#: More held-out runs than this would add time, and little else.
_MOST_TRIALS = 80
#: Each parameter's own errors are joined by those of all parameters, which count for so many trials.
_POOLED_TRIALS = 5
_ROUNDS = 30


@dataclass(frozen=True)
class Calibration:
    temperature: float
    """κ, at which exp(−q/2κ) has the errors' spread, on average and with an allowance for the few trials."""
    stretches: np.ndarray
    """How much wider than that each parameter's own errors are."""
    leftovers: np.ndarray
    """The squared score of each held-out run against the others' emulator, at its true parameters."""


def calibrate(emulator: Emulator) -> Calibration:
    runs = emulator.runs
    parameters = runs.points.shape[1]
    usable = np.flatnonzero(emulator.can_be_left_out)
    usable = usable[:: -(-usable.size // _MOST_TRIALS)]
    jacobians = []
    residuals = []
    leftovers = []
    for run in usable.tolist():
        others = Emulator(runs.against(run), emulator.terms)
        misfit = Misfit.of(others)
        truth = runs.points[run]
        jacobians.append(misfit.jacobian(truth))
        residuals.append(misfit.residuals(truth) * np.sqrt(runs.lengths[run]))
        leftovers.append(others.squared_score(truth) * runs.lengths[run])

    # If the residuals were white, this would be the answer.
    temperature = float(np.mean([own @ own / max(own.size, 1) for own in residuals]))
    temperature = max(temperature, 1e-6 * emulator.weather)
    ratios = np.ones(parameters)
    for _ in range(_ROUNDS):
        seen, expected = np.sum([_errors(*trial, temperature) for trial in zip(jacobians, residuals)], axis=0)
        informed = expected > 1e-9
        if not informed.any():
            break
        pooled = seen.sum() / expected.sum()
        weights = expected / (expected + _POOLED_TRIALS)
        ratios = 1 + weights * (seen / np.where(informed, expected, 1) - 1)
        if abs(pooled - 1) < 0.01 or temperature * pooled < 1e-6 * emulator.weather:
            break
        temperature *= pooled
    allowance = stdtrit(min(usable.size, emulator.spare) + _POOLED_TRIALS, 0.95) / ndtri(0.95)
    # Where the bounds cut a distribution short, narrowing it as well would count them twice.
    stretches = np.sqrt(np.maximum(ratios, 1))
    return Calibration(temperature * allowance**2, stretches, np.array(leftovers))


def _errors(jacobian: np.ndarray, residuals: np.ndarray, temperature: float) -> np.ndarray:
    """For one trial: each parameter's squared error from weather, and what the temperature predicts of it.

    Both are to first order, and over the parameter's whole variance, of which the box gives the rest.
    """
    ones = np.ones(jacobian.shape[1])
    curvature = jacobian.T @ jacobian / temperature
    covariance = np.linalg.pinv(curvature + np.diag(Box(-ones, ones).precision), hermitian=True, rtol=1e-15)
    gain = covariance @ jacobian.T / temperature
    variances = np.maximum(np.diag(covariance), np.finfo(float).tiny)
    return np.array([(gain @ residuals) ** 2, temperature * (gain**2).sum(axis=1)]) / variances
