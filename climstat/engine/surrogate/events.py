"""Events of a whole field, and the plain Monte Carlo estimate of their probabilities."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from climstat.engine.surrogate.field import TranslationField

RegionalStatistic = Literal["max", "min", "mean"]

#: Plain sampling serves down to this probability.
COMMON = 0.1
#: Draws are worked on in batches of about this many values, which the processor's cache can hold; but of
#: enough draws for a matrix product to be efficient.
_BATCH_VALUES = 250_000
_FEWEST_IN_BATCH = 200
#: A constant cell that sits on a threshold must not pass it by single precision's rounding.
_SINGLE_ROUNDING = 1e-7


class Estimate(NamedTuple):
    """By threshold. Both are NaN where the event was never seen."""

    probability: np.ndarray
    error: np.ndarray
    """The Monte Carlo standard error."""


@dataclass(frozen=True)
class Event:
    """``statistic`` of (A − centre)/unit over the cells is above each threshold, or else at or below it."""

    statistic: RegionalStatistic
    above: bool
    thresholds: np.ndarray
    centre: np.ndarray
    unit: np.ndarray
    weights: np.ndarray
    """Of the cells, for the mean."""

    @property
    def sign(self) -> int:
        """The direction in which the event grows rarer."""
        return 1 if self.above else -1

    @property
    def is_union(self) -> bool:
        """Whether it happens as soon as any one cell passes its threshold."""
        return self.statistic == ("max" if self.above else "min")

    @property
    def cell_thresholds(self) -> np.ndarray:
        """(threshold, cell), in the field's own unit."""
        return self.centre + self.unit * self.thresholds[:, None]

    def of(self, values: np.ndarray) -> np.ndarray:
        """The h(A) of Field et al. (2013), eq. 6, for (draw, cell) values. Their eq. 15 is the maximum."""
        scaled = (values - self.centre.astype(values.dtype)) / self.unit.astype(values.dtype)
        if self.statistic == "mean":
            return scaled.astype(float) @ self.weights
        if self.statistic == "max":
            return scaled.max(axis=1).astype(float)
        return scaled.min(axis=1).astype(float)

    def happens(self, statistic: np.ndarray) -> np.ndarray:
        """The indicator in Field et al. (2013), eq. 7, as (threshold, draw)."""
        thresholds = self.thresholds + _SINGLE_ROUNDING * np.abs(self.thresholds)
        exceeds = statistic > thresholds[:, None]
        return exceeds if self.above else ~exceeds


def monte_carlo(hits: np.ndarray, draws: int) -> Estimate:
    """Field et al. (2013), eq. 7: the share of plain draws in which the event happened."""
    # With no misses the error is not zero: it is that of one miss.
    misses = np.maximum(draws - hits, 1)
    return Estimate(hits / draws, np.sqrt(hits * misses / draws**3))


def batches(draws: int, cells: int) -> list[slice]:
    size = max(_FEWEST_IN_BATCH, _BATCH_VALUES // cells)
    return [slice(start, start + size) for start in range(0, draws, size)]


def statistics(field: TranslationField, event: Event, weights: np.ndarray) -> np.ndarray:
    """The event's statistic in the field that each row of (draw, mode) weights gives."""
    field = field.in_single_precision()
    parts = batches(len(weights), event.centre.size)
    return np.concatenate([event.of(field.values(weights[part])) for part in parts])
