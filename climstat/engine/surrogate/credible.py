"""Credible intervals for single cells: the Bayesian approach of Field et al. (2013), section 2.3.2."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri

from climstat.engine.surrogate.draws import even_points, further_points
from climstat.engine.surrogate.families import Distribution, Moments
from climstat.engine.surrogate.marginals import LEAST_SAMPLES, Marginals
from climstat.engine.surrogate.samples import Samples, used_samples
from climstat.engine.surrogate.trend import moved

#: A quantity of each cell's marginal at one argument a cell, such as `Marginals.to_gaussian`.
CellFunction = Callable[[Marginals, np.ndarray], np.ndarray]


class Interval(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def missing(cls, shape: tuple[int, ...]) -> "Interval":
        return cls(np.full(shape, np.nan), np.full(shape, np.nan))

    def holding(self, estimate: np.ndarray) -> "Interval":
        """The interval, widened as needed to hold an estimate."""
        return Interval(np.minimum(self.lower, estimate), np.maximum(self.upper, estimate))


def has_posterior(marginals: Marginals, values: np.ndarray) -> np.ndarray:
    """Whether each cell of the (sample, cell) values varies, and has enough wet samples."""
    count = used_samples(values, marginals.nonnegative).sum(axis=0)
    return ~marginals.constant & (count >= LEAST_SAMPLES)


def posterior(marginals: Marginals, values: np.ndarray, draws: int) -> Marginals:
    """Field et al. (2013), eq. 8: marginals that hold many draws of θ, given the (sample, cell) values.

    Every cell must have a posterior. In one that can be dry, the dry share is drawn too, under Jeffreys'
    prior.
    """
    uniforms = even_points(draws)
    samples = Samples.of(values, used_samples(values, marginals.nonnegative))
    wet_counts, which = np.unique(samples.count, return_inverse=True)
    dry_counts = len(values) - wet_counts
    dry = betaincinv(dry_counts + 0.5, wet_counts + 0.5, uniforms.fourth[:, None])[:, which]
    theta = marginals.theta_draws(samples, uniforms)
    return replace(marginals, theta=theta, dry=np.where(marginals.dry > 0, dry, 0))


@dataclass(frozen=True)
class _Moved:
    """A family whose values are shifted, or else scaled, by another amount in each (draw, cell)."""

    family: Distribution
    change: np.ndarray
    scales: bool

    @property
    def positive(self) -> bool:
        return self.family.positive

    def to_gaussian(self, values: np.ndarray, theta: np.ndarray) -> np.ndarray:
        return self.family.to_gaussian(moved(values, -self.change, self.scales), theta)

    def to_values(self, gaussian: np.ndarray, theta: np.ndarray) -> np.ndarray:
        return moved(self.family.to_values(gaussian, theta), self.change, self.scales)

    def moments(self, theta: np.ndarray) -> Moments:
        mean, sd, skewness = self.family.moments(theta)
        moved_sd = moved(sd, self.change, True) if self.scales else sd
        return Moments(moved(mean, self.change, self.scales), moved_sd, skewness)


def equal_tailed(drawn: np.ndarray, level: float) -> Interval:
    """Field et al. (2013), eq. 11: the ends that leave α/2 of the (draw, cell) values on either side.

    The ``level`` is 1 − α, and the interval is a credible set in the sense of their eq. 9.
    """
    count = len(drawn)
    shares = np.array([1 - level, 1 + level]) / 2
    lower_rank, upper_rank = np.round(shares * count - 0.5).astype(int).clip(0, count - 1)
    ordered = np.sort(drawn.T, axis=1)
    return Interval(ordered[:, lower_rank], ordered[:, upper_rank])


def credible_interval(
    function: CellFunction,
    marginals: Marginals,
    values: np.ndarray,
    arguments: np.ndarray,
    level: float,
    draws: int,
    level_variance: np.ndarray | None = None,
) -> Interval:
    """The interval of a function at each of some (row, cell) arguments, given the (sample, cell) values.

    Field et al. (2013) estimate the function for each draw of θ by sampling (eq. 10); here it is exact. The
    ends are NaN in a cell with too few wet samples for a posterior. ``level_variance`` is that of a further
    error in each cell's level, which the posterior does not hold.
    """
    never_varies = marginals.constant & np.isin(marginals.dry, (0, 1))
    lower = np.where(never_varies, function(marginals, arguments), np.nan)
    upper = lower.copy()
    cells = np.flatnonzero(has_posterior(marginals, values))
    if cells.size:
        drawn = posterior(marginals.take(cells), values[:, cells], draws)
        if level_variance is not None:
            errors = np.outer(ndtri(further_points(draws)[0]), np.sqrt(level_variance[cells]))
            drawn = replace(drawn, family=_Moved(drawn.family, errors, drawn.nonnegative))
        for row, argument in enumerate(arguments[:, cells]):
            lower[row, cells], upper[row, cells] = equal_tailed(function(drawn, argument), level)
    return Interval(lower, upper)
