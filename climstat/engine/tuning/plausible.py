"""The settings that are still plausible: draws of them, their intervals, and a few that are well spread."""

import numpy as np

from climstat.engine.tuning.misfit import Box, Misfit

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
            steps = np.exp(
                rng.uniform(np.log(_LEAST_STEP), np.log(_GREATEST_STEP), _CHAINS)
            ) * rng.standard_normal(_CHAINS)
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
    return np.where(lower - box.low < near, box.low, lower), np.where(
        box.high - upper < near, box.high, upper
    )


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
