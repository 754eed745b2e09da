"""The squared score as a function of the parameters: its minimum, and the settings that are plausible."""

from dataclasses import dataclass

import numpy as np

from climstat.engine.tuning.emulator import Emulator, Terms

# --- The minimum

#: A curved emulator may have several minima, so the search starts from the best of many random points too.
_TRIED_POINTS = 2000
_FURTHER_STARTS = 8


@dataclass(frozen=True)
class Box:
    """The bounds of the standardised parameters, within which every setting is as likely beforehand."""

    low: np.ndarray
    high: np.ndarray

    @property
    def centre(self) -> np.ndarray:
        return (self.low + self.high) / 2

    @property
    def width(self) -> np.ndarray:
        return self.high - self.low

    @property
    def precision(self) -> np.ndarray:
        """One over the variance of a uniform distribution."""
        return 12 / self.width**2

    def holds(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(((points >= self.low) & (points <= self.high)).all(axis=-1))


@dataclass(frozen=True)
class Misfit:
    """q(x) = |Lφ(x)|², the square of the emulated bias's projection on the parameters' patterns.

    Where those patterns are well known, q is the squared score less a constant. A pattern that is mostly
    sampling noise counts for less, since a projection on it varies by chance, not with the parameters.
    """

    terms: Terms
    loadings: np.ndarray
    """L."""

    @classmethod
    def of(cls, emulator: Emulator) -> "Misfit":
        variances, directions = np.linalg.eigh(emulator.noisy_products[1:, 1:])
        known = variances > 1e-13 * variances.max(initial=0)
        whitener = directions[:, known].T / np.sqrt(variances[known, None])
        return cls(emulator.terms, whitener @ emulator.products[1:])

    def residuals(self, points: np.ndarray) -> np.ndarray:
        return self.terms.at(points) @ self.loadings.T

    def __call__(self, points: np.ndarray) -> np.ndarray:
        residuals = self.residuals(points)
        return np.vecdot(residuals, residuals)

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        return self.loadings @ self.terms.slopes(point)

    def covariance(self, point: np.ndarray, temperature: float, box: Box) -> np.ndarray:
        """That of the density exp(−q / 2 temperature) near a point, with the box taken as a Gaussian."""
        jacobian = self.jacobian(point)
        values, vectors = np.linalg.eigh(jacobian.T @ jacobian / temperature + np.diag(box.precision))
        return vectors / np.maximum(values, box.precision.min()) @ vectors.T


def minima(misfit: Misfit, temperature: float, box: Box, rng: np.random.Generator) -> np.ndarray:
    """The end of each search, the lowest first.

    A pull toward the middle, as weak as the box itself, settles the parameters that the fields leave free.
    """
    from scipy.optimize import least_squares

    pull = np.sqrt(box.precision)
    root = np.sqrt(temperature)

    def residuals(point: np.ndarray) -> np.ndarray:
        return np.concatenate([misfit.residuals(point) / root, pull * (point - box.centre)])

    def jacobian(point: np.ndarray) -> np.ndarray:
        return np.concatenate([misfit.jacobian(point) / root, np.diag(pull)])

    starts = [box.centre]
    if misfit.terms.is_curved.any():
        tried = rng.uniform(box.low, box.high, (_TRIED_POINTS, box.low.size))
        starts += list(tried[np.argsort(misfit(tried))[:_FURTHER_STARTS]])
    searches = [
        least_squares(residuals, start, jacobian, (box.low, box.high), ftol=1e-13, xtol=1e-11, gtol=None)
        for start in starts
    ]
    return np.array([search.x for search in sorted(searches, key=lambda search: search.cost)])


# --- The plausible settings

_CHAINS = 2000
#: A sweep moves once along each axis and each principal direction. Chains start close to their target.
_SWEEPS = 20
#: Steps are of all sizes between these multiples of a direction's standard deviation.
_LEAST_STEP = 0.03
_GREATEST_STEP = 4.0
#: An interval that ends within this share of its length from a bound goes on to the bound.
_NEAR_BOUND = 0.1
#: Suggestions leave out the least plausible draws, which would otherwise be the first to be picked.
_PLAUSIBLE_SHARE = 0.9


def draw_settings(
    misfit: Misfit, temperature: float, box: Box, minima: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The ends of Metropolis chains on exp(−q / 2 temperature) within the box, as (draw, parameter)."""
    covariance = misfit.covariance(minima[0], temperature, box)
    variances, vectors = np.linalg.eigh(covariance)
    principal = (vectors * np.sqrt(np.maximum(variances, 0))).T
    directions = np.concatenate([principal, np.diag(np.sqrt(np.diag(covariance)))])

    heights = np.exp(-(misfit(minima) - misfit(minima).min()) / (2 * temperature))
    centres = minima[rng.choice(len(minima), _CHAINS, p=heights / heights.sum())]
    points = _folded(centres + rng.standard_normal(centres.shape) @ principal, box)
    values = misfit(points)
    for _ in range(_SWEEPS):
        for direction in directions:
            sizes = np.exp(rng.uniform(np.log(_LEAST_STEP), np.log(_GREATEST_STEP), _CHAINS))
            steps = sizes * rng.standard_normal(_CHAINS)
            proposals = points + np.outer(steps, direction)
            proposed = misfit(proposals)
            slack = 2 * temperature * rng.standard_exponential(_CHAINS)
            accepted = box.holds(proposals) & (proposed < values + slack)
            points[accepted] = proposals[accepted]
            values[accepted] = proposed[accepted]
    return points


def stretched(draws: np.ndarray, stretches: np.ndarray, box: Box) -> np.ndarray:
    middle = np.median(draws, axis=0)
    return _folded(middle + stretches * (draws - middle), box)


def _folded(points: np.ndarray, box: Box) -> np.ndarray:
    """Reflected at the bounds, until they lie within them."""
    return box.high - np.abs((points - box.low) % (2 * box.width) - box.width)


def intervals(draws: np.ndarray, best: np.ndarray, box: Box, level: float) -> tuple[np.ndarray, np.ndarray]:
    """For each parameter, the shortest that holds this share of the draws, widened to hold the best."""
    ordered = np.sort(draws, axis=0)
    held = int(level * len(draws))
    first = (ordered[held:] - ordered[:-held]).argmin(axis=0)
    columns = np.arange(draws.shape[1])
    lower = np.minimum(ordered[first, columns], best)
    upper = np.maximum(ordered[first + held, columns], best)
    near = _NEAR_BOUND * (upper - lower)
    lower = np.where(lower - box.low < near, box.low, lower)
    upper = np.where(box.high - upper < near, box.high, upper)
    return lower, upper


def spread_out(
    draws: np.ndarray, misfits: np.ndarray, best: np.ndarray, tried: np.ndarray, count: int, box: Box
) -> np.ndarray:
    """The best setting, and then each time the plausible draw that is farthest from all before it."""
    candidates = draws[misfits <= np.quantile(misfits, _PLAUSIBLE_SHARE)]

    def distances_to(point: np.ndarray) -> np.ndarray:
        return (((candidates - point) / box.width) ** 2).sum(axis=1)

    chosen = [best]
    nearest = np.min([distances_to(point) for point in (best, *tried)], axis=0)
    while len(chosen) < count:
        chosen.append(candidates[nearest.argmax()])
        nearest = np.minimum(nearest, distances_to(chosen[-1]))
    return np.array(chosen)
