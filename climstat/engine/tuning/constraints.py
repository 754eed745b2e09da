"""An emulator of one area mean, and the settings that keep such means within their ranges."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import stdtr, stdtrit

from climstat.engine.tuning.emulator import Runs, Terms, with_curved_terms
from climstat.engine.tuning.misfit import Allowed, Box

#: A run at an allowed setting is within each end of a range with this probability, so within both with 90%.
_ONE_END = 0.95
#: The margins for error at the two ends leave at least the middle fifth of a narrow range.
_WIDEST_MARGIN = 0.4
#: If no setting leaves the whole margins, these shares of them are tried.
_SHARES_OF_MARGIN = (1.0, 0.75, 0.5, 0.25, 0.0)
#: Where a range is out of reach, settings may miss it by this much more than the nearest one does, in
#: standard deviations of the runs' means. Otherwise only one setting would be left.
_LEEWAY = 0.02
#: A search for an allowed setting aims this far inside the limits, in the same measure.
_AIM = 1e-4
_STARTS = 4
#: Means that differ by less than this share of their size differ by rounding.
_ROUNDING = 1e-7
#: Normal residuals would make some run stand out with this probability.
_FALSE_ALARM = 1e-4


@dataclass(frozen=True)
class MeanEmulator:
    """A polynomial regression of one number on the parameters, with Student's prediction error."""

    terms: Terms
    coefficients: np.ndarray
    covariance: np.ndarray
    """Of the coefficients."""
    noise: float
    """The residuals' variance, for a run of the usual length."""
    spare: int
    scale: float
    """The standard deviation of the runs' means."""

    @classmethod
    def of(cls, points: np.ndarray, means: np.ndarray, lengths: np.ndarray) -> "MeanEmulator":
        """Every parameter keeps its term, since one number seldom shows that a parameter is idle."""
        centre = float(means.mean())
        scale = max(float(means.std()), _ROUNDING * abs(centre)) or 1.0
        standard = (means - centre) / scale
        standard[np.abs(standard) < _ROUNDING] = 0
        runs = Runs(points, np.outer(standard, standard), lengths)
        emulator = with_curved_terms(runs)
        weights = emulator.run_weights
        coefficients = scale * weights @ standard
        coefficients[0] += centre
        noise = scale**2 * max(emulator.sampling_noise, _ROUNDING**2)
        covariance = noise * (weights / lengths) @ weights.T
        return cls(emulator.terms, coefficients, covariance, noise, emulator.spare, scale)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.terms.at(points) @ self.coefficients

    def error(self, points: np.ndarray) -> np.ndarray:
        """The standard error of a prediction for a new run: the emulator's own, and that run's noise."""
        values = self.terms.at(points)
        return np.sqrt(self.noise + np.maximum(np.vecdot(values @ self.covariance, values), 0))

    def outliers(self, points: np.ndarray, means: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Which of the runs that it was fitted to the others cannot predict, by studentised residuals.

        A miss counts only if it also exceeds the standard deviation of the runs' means, and makes up half
        the sum of squares. In a large ensemble, a polynomial misses some sound runs by more than chance.
        """
        residuals = means - self(points)
        free = np.maximum(1 - lengths * (self.error(points) ** 2 / self.noise - 1), _ROUNDING)
        shares = lengths * residuals**2 / (free * self.noise * self.spare)  # of the sum of squares
        limit = stdtrit(self.spare - 1, _FALSE_ALARM / (2 * means.size)) ** 2
        return (shares > max(limit / (limit + self.spare - 1), 0.5)) & (np.abs(residuals) > free * self.scale)


@dataclass(frozen=True)
class Range:
    """That within which one mean is to stay. An open end is infinite."""

    mean: MeanEmulator
    low: float
    high: float

    def probability(self, points: np.ndarray) -> np.ndarray:
        """That a new run of the usual length has its mean within the range."""
        mean = self.mean(points)
        error = self.mean.error(points)
        below_high, below_low = (
            stdtr(self.mean.spare, (end - mean) / error) for end in (self.high, self.low)
        )
        return np.asarray(below_high - below_low)

    @cached_property
    def _quantile(self) -> float:
        return float(stdtrit(self.mean.spare, _ONE_END))

    def room(self, points: np.ndarray, share: float) -> np.ndarray:
        """How far the mean is inside each finite end, after a share of the margin for error; (..., end)."""
        mean = self.mean(points)
        margin = np.minimum(self._quantile * self.mean.error(points), _WIDEST_MARGIN * (self.high - self.low))
        inside = [sign * (mean - end) for sign, end in ((1, self.low), (-1, self.high)) if np.isfinite(end)]
        return np.stack([own - share * margin for own in inside], axis=-1) / self.mean.scale


def _room(
    ranges: Sequence[Range], share: float, leeway: np.ndarray | float, points: np.ndarray
) -> np.ndarray:
    return np.concatenate([own.room(points, share) for own in ranges], axis=-1) + leeway


def _nearest(ranges: Sequence[Range], share: float, box: Box, tried: np.ndarray) -> np.ndarray:
    """The setting with the least sum of squares of what it lacks to each limit."""
    from scipy.optimize import least_squares

    aim = min(_AIM, *(0.05 * (own.high - own.low) / own.mean.scale for own in ranges))

    def shortfalls(points: np.ndarray) -> np.ndarray:
        return np.minimum(_room(ranges, share, -aim, points), 0)

    def total(points: np.ndarray) -> np.ndarray:
        return (shortfalls(points) ** 2).sum(axis=-1)

    starts = tried[np.argsort(total(tried))[:_STARTS]]
    if total(starts[0]) == 0:
        return starts[0]
    ends = np.array(
        [least_squares(shortfalls, start, bounds=(box.low, box.high), gtol=1e-14).x for start in starts]
    )
    return ends[total(ends).argmin()]


def allowed_by(ranges: Sequence[Range], box: Box, rng: np.random.Generator) -> tuple[Allowed, bool]:
    """The settings that meet all the ranges, and True; or else those that come nearest, and False."""
    if not ranges:
        return Allowed(box), True
    tried = Allowed(box).sample(rng)
    for share in _SHARES_OF_MARGIN:
        nearest = _nearest(ranges, share, box, tried)
        allowed = Allowed(box, partial(_room, ranges, share, 0.0), nearest)
        if allowed.holds(nearest):
            return allowed, True
    shortfalls = np.maximum(-_room(ranges, 0, 0.0, nearest), 0)
    leeway = np.where(shortfalls > 0, shortfalls + _LEEWAY, 0)
    return Allowed(box, partial(_room, ranges, 0, leeway), nearest), False
