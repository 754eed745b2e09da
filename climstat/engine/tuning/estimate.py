"""From the runs' inner products to the best setting, and its uncertainty.

How far sampling noise moves the best setting is measured by taking each run in turn for the observations.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from climstat.engine.tuning.emulator import Emulator
from climstat.engine.tuning.misfit import (
    Allowed,
    Box,
    Misfit,
    allowed_minima,
    draw_settings,
    intervals,
    minima,
    stretched,
)

# --- Calibration on held-out runs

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
    temperature = max(temperature, 1e-6 * emulator.sampling_noise)
    ratios = np.ones(parameters)
    for _ in range(_ROUNDS):
        seen, expected = np.sum([_errors(*trial, temperature) for trial in zip(jacobians, residuals)], axis=0)
        informed = expected > 1e-9
        if not informed.any():
            break
        pooled = seen.sum() / expected.sum()
        weights = expected / (expected + _POOLED_TRIALS)
        ratios = 1 + weights * (seen / np.where(informed, expected, 1) - 1)
        if abs(pooled - 1) < 0.01 or temperature * pooled < 1e-6 * emulator.sampling_noise:
            break
        temperature *= pooled
    allowance = stdtrit(min(usable.size, emulator.spare) + _POOLED_TRIALS, 0.95) / ndtri(0.95)
    # Where the bounds cut a distribution short, narrowing it as well would count them twice.
    stretches = np.sqrt(np.maximum(ratios, 1))
    return Calibration(temperature * allowance**2, stretches, np.array(leftovers))


def _errors(jacobian: np.ndarray, residuals: np.ndarray, temperature: float) -> np.ndarray:
    """For one trial: each parameter's squared error from noise, and what the temperature predicts of it.

    Both are to first order, and over the parameter's whole variance, of which the box gives the rest.
    """
    ones = np.ones(jacobian.shape[1])
    curvature = jacobian.T @ jacobian / temperature
    covariance = np.linalg.pinv(curvature + np.diag(Box(-ones, ones).precision), hermitian=True, rtol=1e-15)
    gain = covariance @ jacobian.T / temperature
    variances = np.maximum(np.diag(covariance), np.finfo(float).tiny)
    return np.array([(gain @ residuals) ** 2, temperature * (gain**2).sum(axis=1)]) / variances


# --- The estimate

LEVEL = 0.9
#: An error that no parameter causes is taken to be so many independent patterns in each field, any of which
#: may look like a parameter's. The data cannot tell this, since the part that does is tuned away.
STRUCTURAL_PATTERNS = 8
#: Longer observations have less sampling noise, but the emulator's own errors stay.
_LEAST_TEMPERATURE_SCALE = 0.2


@dataclass(frozen=True)
class SamplingNoise:
    """Squared scores of sampling noise alone, by the length of a record."""

    in_run: float
    """For a run of the usual length."""
    in_observations: float


@dataclass(frozen=True)
class Estimate:
    best: np.ndarray
    free_best: np.ndarray
    """What it would be without the constraints."""
    lower: np.ndarray
    upper: np.ndarray
    draws: np.ndarray
    """Plausible settings, as (draw, parameter)."""
    misfit: Misfit
    reachable_fraction: float
    """Of the runs' mean squared score beyond sampling noise, the share that the best setting removes."""
    out_of_reach: bool
    """Whether more is left than any held-out run would leave, even without the constraints."""
    widening: float
    """The factor by which that error widens the interval of a parameter that is well constrained."""


@dataclass(frozen=True)
class Search:
    """The minima of the misfit, and what is left at the lowest."""

    misfit: Misfit
    calibration: Calibration
    temperature: float
    minima: np.ndarray
    """The allowed ones, the lowest first."""
    free_best: np.ndarray
    expected: float
    """The squared score that sampling noise alone would leave."""
    beyond_parameters: float
    """That of the error which no parameter causes."""
    out_of_reach: bool


def search(
    emulator: Emulator, noise: SamplingNoise, allowed: Allowed, rng: np.random.Generator, exact: bool = False
) -> Search:
    """With ``exact``, observations that are out of reach get the minimum of the emulated score itself.

    The usual misfit discounts noisy patterns, which finds true parameters better. But it also discounts their
    share of a structural error, and so may miss the least error.
    """
    misfit = Misfit.of(emulator)
    calibration = calibrate(emulator)

    # The calibration is for observations that are as long as a run. Only sampling noise shrinks.
    noise_share = min(1, noise.in_run / emulator.sampling_noise)
    relative = 1 - noise_share + noise_share * noise.in_observations / noise.in_run
    leverage = len(emulator.terms) / len(emulator.runs)
    scale = max((relative + leverage) / (1 + leverage), _LEAST_TEMPERATURE_SCALE)
    temperature = scale * calibration.temperature
    free = minima(misfit, temperature, allowed.box, rng)

    expected = relative * emulator.sampling_noise
    by_chance = max(expected, scale * calibration.leftovers.max())
    structural = max(0, float(emulator.squared_score(free[0])) - by_chance)
    # What a bound holds back is within the parameters' reach, and tells which way they should go.
    beyond_parameters = max(0, structural - float(misfit(free[0])))
    out_of_reach = structural > by_chance / 2
    if exact and out_of_reach:
        misfit = Misfit.exact(emulator)
        free = minima(misfit, temperature, allowed.box, rng)
    found = allowed_minima(misfit, temperature, allowed, free, rng)
    return Search(misfit, calibration, temperature, found, free[0], expected, beyond_parameters, out_of_reach)


def estimate(
    emulator: Emulator,
    noise: SamplingNoise,
    fields: float,
    allowed: Allowed,
    rng: np.random.Generator,
    exact: bool = False,
) -> Estimate:
    found = search(emulator, noise, allowed, rng, exact)
    best = found.minima[0]
    patterns = min(STRUCTURAL_PATTERNS * fields, emulator.noise_patterns)
    widened = found.temperature + found.beyond_parameters / patterns

    draws = draw_settings(found.misfit, widened, allowed, found.minima, rng)
    unwidened_share = found.temperature / widened
    draws = stretched(draws, np.sqrt(1 + unwidened_share * (found.calibration.stretches**2 - 1)), allowed)
    lower, upper = intervals(draws, best, allowed.box, LEVEL)

    left = float(emulator.squared_score(best))
    usual = float(emulator.squared_score(emulator.runs.points).mean())
    reachable = (usual - left) / max(usual - min(found.expected, left), np.finfo(float).tiny)
    return Estimate(
        best=best,
        free_best=found.free_best,
        lower=lower,
        upper=upper,
        draws=draws,
        misfit=found.misfit,
        reachable_fraction=float(np.clip(reachable, 0, 1)) if len(emulator.terms) > 1 else 0.0,
        out_of_reach=found.out_of_reach,
        widening=float(np.sqrt(widened / found.temperature)),
    )
