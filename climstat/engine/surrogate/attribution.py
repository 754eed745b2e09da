"""Intervals for how much likelier, and how much more intense, an event is in one climate than in another.

The two climates share one fit, so they share most of its errors. Each draw therefore holds both of them.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from climstat.engine.serial_correlation import ratio
from climstat.engine.surrogate import credible
from climstat.engine.surrogate.credible import Interval, equal_tailed
from climstat.engine.surrogate.draws import even_points, further_points
from climstat.engine.surrogate.marginals import Marginals
from climstat.engine.surrogate.pooled import error_draws
from climstat.engine.surrogate.trend import moved

#: No record of climate can tell a smaller probability from zero.
NEGLIGIBLE = 1e-6


class Change(NamedTuple):
    """From the climate that was asked about to the other. For a field that scales, it is a logarithm."""

    size: np.ndarray
    """By cell."""
    covariance: np.ndarray
    """That of the errors in the two climates' levels, as (climate, climate, cell)."""
    degrees_of_freedom: float

    def take(self, cells: np.ndarray) -> "Change":
        return self._replace(size=self.size[cells], covariance=self.covariance[..., cells])

    def draws(self, count: int) -> np.ndarray:
        """The true level of each climate less the fitted level of the first, as (climate, draw, cell)."""
        first, second = stdtrit(self.degrees_of_freedom, further_points(count))[..., None]
        (own, shared), (_, other) = self.covariance
        # The error of the difference is drawn first, since it is what matters most.
        of_difference = np.sqrt(np.maximum(own + other - 2 * shared, 0))
        along = ratio(shared - own, of_difference, otherwise=0.0)
        own_error = along * first + np.sqrt(np.maximum(own - along**2, 0)) * second
        return np.array([own_error, own_error + self.size + of_difference * first])


def probability_ratio(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Infinite if only the ``other`` probability is negligible, zero if only the first, and NaN if both."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(own >= NEGLIGIBLE, own, 0) / np.where(other >= NEGLIGIBLE, other, 0)


def ratio_interval(own: np.ndarray, other: np.ndarray, level: float) -> Interval:
    """From (draw, cell) probabilities. For each end, a negligible one takes the value that widens it most."""
    smallest = np.where(own >= NEGLIGIBLE, own, 0) / np.maximum(other, NEGLIGIBLE)
    largest = ratio(np.maximum(own, NEGLIGIBLE), np.where(other >= NEGLIGIBLE, other, 0), otherwise=np.inf)
    return Interval(equal_tailed(smallest, level).lower, equal_tailed(largest, level).upper)


class Intervals(NamedTuple):
    """Each end is (row, cell); or for a regional statistic, by row."""

    ratio: Interval
    level_change: Interval


def for_cells(
    marginals: Marginals,
    values: np.ndarray,
    change: Change,
    thresholds: np.ndarray,
    above: bool,
    level: float,
    draws: int,
) -> Intervals:
    """For (row, cell) thresholds. The ``marginals`` must not hold the errors that ``change`` does.

    The ends are NaN in a cell that has no posterior.
    """
    found = Intervals(Interval.missing(thresholds.shape), Interval.missing(thresholds.shape))
    cells = np.flatnonzero(credible.has_posterior(marginals, values))
    if not cells.size:
        return found
    scales = marginals.nonnegative
    drawn = credible.posterior(marginals.take(cells), values[:, cells], draws)
    own_level, other_level = change.take(cells).draws(draws)
    for row, threshold in enumerate(thresholds[:, cells]):
        own = drawn.probability(moved(threshold, -own_level, scales), above)
        other = drawn.probability(moved(threshold, -other_level, scales), above)
        found.ratio.lower[row, cells], found.ratio.upper[row, cells] = ratio_interval(own, other, level)
        if scales:  # the change is then a share of the level, whose own error counts too
            equally_rare = drawn.quantiles(marginals.take(cells).to_gaussian(threshold))
            changes = moved(equally_rare, own_level, scales) - moved(equally_rare, other_level, scales)
        else:
            changes = own_level - other_level
        found.level_change.lower[row, cells], found.level_change.upper[row, cells] = equal_tailed(
            changes, level
        )
    return found


def for_series(
    deviates: np.ndarray,
    change: Change,
    mean_variance: np.ndarray,
    degrees: np.ndarray,
    level: float,
    draws: int,
) -> Interval:
    """The ratio's interval for a regional statistic, which is taken as one series with an sd of one.

    The (climate, row) ``deviates`` say how far out each threshold lies in each fitted climate. ``change`` is
    of one cell, and toward the event. ``mean_variance`` and ``degrees`` are those of the series' mean and sd.
    """
    truth = error_draws(degrees, mean_variance, even_points(draws))
    errors = change._replace(size=np.zeros(1)).draws(draws)
    own, other = ndtr((truth.centre + errors - deviates[:, None]) / truth.spread)
    return ratio_interval(own, other, level)


def with_unseen_placed(deviates: np.ndarray, size: float) -> np.ndarray:
    """Where one climate never gave the event, its deviate is the other's, moved by the change in the mean."""
    own, other = np.where(np.isfinite(deviates), deviates, np.nan)
    rarest = -ndtri(NEGLIGIBLE)
    placed_own = np.where(np.isnan(own), np.fmax(other + size, rarest), own)
    return np.array([placed_own, np.where(np.isnan(other), np.fmax(own - size, rarest), other)])
