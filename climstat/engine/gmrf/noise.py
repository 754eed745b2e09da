"""What weather does to a measure of error M = vᵀWv, such as the cost or the squared score.

The bias v is a run's mean less the observed mean. If the weather in a mean has the covariance Σ,

    E[M] = M₀ + tr(WΣ),    Var[M] = 4 gᵀΣg + 2 tr(WΣWΣ),    where g = Wv.

For the cost, W is S⁻¹ ⊗ (αI + (1−α)Q). None of this is in the GMRF paper.

No Σ is ever formed. The traces come from the inner products of the yearly anomalies, and gᵀΣg from
their projections on g.

Several measures of one run may be handled at once, "side by side". Each number then becomes an array
with one entry for each measure.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from climstat.engine.persistence import (
    LAG_ONE_RANGE,
    TYPICAL_LAG_ONE_YEARS,
    YEARS_SPENT,
    Years,
    squared_changes,
)
from climstat.engine.uncertainty import ratio

#: More independent patterns than this add nothing to what is known of a part's persistence.
_MANY_PATTERNS = 20


@dataclass(frozen=True)
class Anomalies:
    """A record's departures from each cell's mean and trend."""

    record: Years
    values: list[np.ndarray]
    """For each field, (year, cell)."""
    changes: np.ndarray
    """The mean square change between years, as (field, cell)."""

    @classmethod
    def of(cls, yearly: list[np.ndarray], years: np.ndarray) -> "Anomalies":
        record = Years.shared(*years.tolist())
        values = [record.anomalies(field) for field in yearly]
        return cls(record, values, np.array([squared_changes(field) for field in values]))

    def take(self, cells: np.ndarray) -> "Anomalies":
        """Only the cells that are marked true."""
        if cells.all():
            return self
        return Anomalies(self.record, [field[:, cells] for field in self.values], self.changes[:, cells])

    def relative_variances(self, other: "Anomalies", weights: np.ndarray) -> list[float]:
        """Each field's weather over that of another record, as a weighted mean over the cells."""
        return ratio(self.changes @ weights, other.changes @ weights, otherwise=1.0).tolist()

    def project(self, gradient: np.ndarray) -> np.ndarray:
        """Each year's inner product with a (field, cell) gradient."""
        projections = np.zeros(self.record.size)
        for anomalies, field_gradient in zip(self.values, gradient):
            projections += anomalies @ field_gradient
        return projections


@dataclass(frozen=True)
class Noise:
    """The weather as one measure sees it. The measure is a sum of parts, each with its own persistence."""

    record: Years
    energy: np.ndarray
    """Each part's expected size in one year."""
    lag_one: np.ndarray
    overlaps: np.ndarray
    """tr(WΣWΣ) for one year, split by pairs of parts."""

    @classmethod
    def of(cls, products: np.ndarray, record: Years) -> "Noise":
        """From the inner products of the yearly anomalies, as (part, year, year)."""
        squares = np.trace(products, axis1=1, axis2=2)
        lag_one = _pooled_lag_one(products, record)
        energy = record.variance(squares, lag_one)
        return cls(record, energy, lag_one, _overlaps(products, energy, lag_one, record))

    @classmethod
    def side_by_side(cls, noises: Sequence["Noise"]) -> "Noise":
        """Those of several measures of one record, along a new first axis."""
        parts = max(noise.energy.size for noise in noises)
        energy = np.zeros((len(noises), parts))
        lag_one = np.zeros((len(noises), parts))
        overlaps = np.zeros((len(noises), parts, parts))
        for position, noise in enumerate(noises):
            own = slice(noise.energy.size)
            energy[position, own] = noise.energy
            lag_one[position, own] = noise.lag_one
            overlaps[position, own, own] = noise.overlaps
        return cls(noises[0].record, energy, lag_one, overlaps)

    def take(self, chosen: np.ndarray) -> "Noise":
        """Some of those that stand side by side."""
        return Noise(self.record, self.energy[chosen], self.lag_one[chosen], self.overlaps[chosen])

    @property
    def typical_lag_one(self) -> np.ndarray:
        """The parts' mean r, weighted by their energy."""
        return ratio(np.vecdot(self.energy, self.lag_one), self.energy.sum(axis=-1), otherwise=0.0)

    def in_mean(self, years: Years) -> np.ndarray:
        """tr(WΣ): the expected size of the weather that is left in a mean over some years."""
        return np.vecdot(self.energy, years.variance_of_mean(self.lag_one))

    def overlap(self, first: Years, second: Years) -> np.ndarray:
        """tr(WΣ₁WΣ₂), for the weather in two means."""
        left = first.variance_of_mean(self.lag_one)
        right = second.variance_of_mean(self.lag_one)
        return np.einsum("...i,...ij,...j->...", left, self.overlaps, right)


def _overlaps(products: np.ndarray, energy: np.ndarray, lag_one: np.ndarray, record: Years) -> np.ndarray:
    """tr(WΣWΣ) for one year, as (part, part).

    The fewer patterns the weather has, the more the products scatter about what is expected. For ν
    independent years, that scatter's sum of squares is ν(ν + 1) tr(WΣWΣ).
    """
    freedom = record.degrees_of_freedom
    scatter = np.empty((len(products), record.size**2))
    for part, r in enumerate(lag_one):
        expected = energy[part] * record.anomaly_covariance(r)
        # Persistence shrinks the anomalies, and this factor undoes that.
        inflation = record.variance(np.array(freedom), r)
        scatter[part] = (products[part] - expected).ravel() * inflation
    return scatter @ scatter.T / (freedom * (freedom + 1))


def _pooled_lag_one(products: np.ndarray, record: Years) -> np.ndarray:
    """Each part's r, drawn toward that of all parts as far as it rests on few patterns and few years."""
    squares = np.trace(products, axis1=1, axis2=2)
    if not squares.any():
        return np.zeros(squares.size)
    patterns = _independent_patterns(products, squares, record)
    lagged_products = products[:, record.followed, record.followed + 1].sum(axis=1)
    lag_one = np.array(list(map(record.lag_one, lagged_products, squares, patterns)))

    usable_years = max(record.size - YEARS_SPENT, 1)
    evidence = np.where(squares > 0, patterns * usable_years, 0)
    typical = np.average(lag_one, weights=evidence * squares)
    pooled = (evidence * lag_one + TYPICAL_LAG_ONE_YEARS * typical) / (evidence + TYPICAL_LAG_ONE_YEARS)
    return np.clip(pooled, *LAG_ONE_RANGE)


def _independent_patterns(products: np.ndarray, squares: np.ndarray, record: Years) -> np.ndarray:
    """About how many patterns of equal size make up each part's weather."""
    # The concentration is 1 for one pattern, and falls to 1/ν as the patterns become many.
    concentration = ratio((products**2).sum(axis=(1, 2)), squares**2, otherwise=0.0)
    return 1 / np.maximum(concentration - 1 / record.degrees_of_freedom, 1 / _MANY_PATTERNS)
