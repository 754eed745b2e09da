"""The generalised normal marginal of Field et al. (2013), eq. 13: A = θ₁ + θ₂(1 − exp(−θ₃G))/θ₃.

It is a lognormal distribution that is shifted, and for θ₃ > 0 mirrored. It is not SciPy's ``gennorm``.

Field et al. (2013) solve three equations for θ (their eq. 27). Here they are reduced to one. Standardise the
data to z, and let the *curvature* c be one over the end of the support (eq. 24) on that scale. Then
y = −log(1 − cz)/c is normal, so given c its best mean and sd are those of the sample. That leaves a problem
in c alone, which is solved for all cells at once.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from climstat.engine.surrogate.draws import Uniforms, chi_squared, draw_from_grid
from climstat.engine.surrogate.families import Fit, FitMethod, Moments, theta_of
from climstat.engine.surrogate.samples import MeanAndSd, Samples, away_from_zero

# --- The likelihood: its maximum, and its posterior

#: The bound on the shape, in fits and in the prior. It allows a skewness of several hundred.
_MAX_SHAPE = 2.0
#: The formulas divide by a fitted shape or curvature. One this small gives the normal distribution.
_NEARLY_NORMAL = 1e-6

#: The support must hold all samples, which bounds c. Searches run over the logit of its place between
#: those bounds, this far to either side.
_LOGIT_LIMIT = 12.0
#: The search starts at least this share of the range from either bound, where the likelihood is unbounded.
_START_MARGIN = 0.02
#: In logits: a step too short to pass over both a maximum and the dip beyond it.
_UPHILL_STEP = 0.3
_LOGIT_TOLERANCE = 1e-6
_MOST_ITERATIONS = 40
#: A curvature is left out of the posterior if fewer of its draws than this would have a permitted shape.
_LEAST_PERMITTED_SHARE = 1e-3
_LOG_OF_NOTHING = -1e9
#: A large prime, which makes a fresh uniform number from the one that also draws the dry share.
_SCRAMBLE = 7919


class Profile:
    """The likelihood of each cell's samples, as a function of the curvature alone."""

    def __init__(self, samples: Samples) -> None:
        self.mean, self.sd = samples.mean_and_sd()
        self.z = Samples((samples.values - self.mean) / self.sd, samples.used)
        self.lowest_curvature = 1 / self.z.values.min(axis=0)
        self.curvature_range = 1 / self.z.values.max(axis=0) - self.lowest_curvature

    def curvature(self, logit: np.ndarray, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        c = self.lowest_curvature[cells] + self.curvature_range[cells] * special.expit(logit)
        return away_from_zero(c, _NEARLY_NORMAL)

    def logit_near(self, theta: np.ndarray) -> np.ndarray:
        """The logit for ``theta``, whose support ends at θ₁ + θ₂/θ₃: Field et al. (2013), eq. 24."""
        location, scale, shape = theta
        end_from_mean = location - self.mean + scale / away_from_zero(shape, _NEARLY_NORMAL)
        c = self.sd / away_from_zero(end_from_mean, 1e-300)
        place = (c - self.lowest_curvature) / self.curvature_range
        return special.logit(np.clip(place, _START_MARGIN, 1 - _START_MARGIN))

    def moments_of_y(self, c: np.ndarray) -> MeanAndSd:
        y = np.log1p(-c * self.z.values) / -c
        return Samples(y, self.z.used).mean_and_sd()

    def slope(self, logit: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The derivative in c of the log-likelihood per sample, for Field et al. (2013), eq. 26.

        With the best mean and sd of y, that log-likelihood is −log sd(y) − mean(log(1 − cz)) and a constant.
        Where the slope is zero, the three equations of their eq. 27 hold.
        """
        z = self.z if cells.size == self.mean.size else self.z.take(cells)
        c = self.curvature(logit, cells)
        xi = -c * z.values
        log_xi = np.log1p(xi)
        xi += 1  # now 1 − cz, in proportion to the ξ of eq. 27
        log_xi -= z.mean(log_xi)
        ratio = z.values / xi
        return z.mean(ratio) + z.mean(log_xi * ratio) / z.mean(log_xi * log_xi) + 1 / c

    def theta(self, c: np.ndarray, y_mean: np.ndarray, y_sd: np.ndarray) -> np.ndarray:
        location = self.mean - self.sd * np.expm1(-c * y_mean) / c
        scale = self.sd * y_sd * np.exp(-c * y_mean)
        shape = c * y_sd
        return np.array([location, scale, shape])


class _Bracket(NamedTuple):
    """Two logits for each cell, and the slopes there. The arrays are changed in place."""

    older: np.ndarray
    older_slope: np.ndarray
    newer: np.ndarray
    newer_slope: np.ndarray


def maximum_likelihood(samples: Samples, start: np.ndarray) -> Fit:
    """Field et al. (2013), eq. 3, 26 and 27: the nearest maximum uphill of the parameters ``start``.

    The likelihood is unbounded at the edge of the support, so only an interior maximum has a meaning. A
    cell that has none keeps ``start``.
    """
    profile = Profile(samples)
    bracket, found = _walk_uphill(profile, profile.logit_near(start))
    _close_in(profile, bracket, np.flatnonzero(found))
    c = profile.curvature(bracket.newer)
    best = profile.theta(c, *profile.moments_of_y(c))
    _, _, shape = best
    found &= np.abs(shape) <= _MAX_SHAPE
    return Fit(np.where(found, best, start), fell_back=~found)


def _walk_uphill(profile: Profile, start: np.ndarray) -> tuple[_Bracket, np.ndarray]:
    """Step uphill until the slope changes sign. Also says in which cells it did so before the limit."""
    cells = np.arange(start.size)
    slope = profile.slope(start, cells)
    direction = np.where(slope > 0, 1, -1)
    bracket = _Bracket(start.copy(), slope.copy(), start.copy(), slope.copy())
    while cells.size:
        bracket.older[cells] = bracket.newer[cells]
        bracket.older_slope[cells] = bracket.newer_slope[cells]
        bracket.newer[cells] += _UPHILL_STEP * direction[cells]
        bracket.newer_slope[cells] = profile.slope(bracket.newer[cells], cells)
        still_rising = bracket.newer_slope[cells] * direction[cells] > 0
        within_limit = np.abs(bracket.newer[cells]) < _LOGIT_LIMIT
        cells = cells[still_rising & within_limit]
    return bracket, bracket.newer_slope * direction <= 0


def _close_in(profile: Profile, bracket: _Bracket, cells: np.ndarray) -> None:
    """Move ``bracket.newer`` to the zero of the slope, by false position in the Illinois form."""
    older, older_slope, newer, newer_slope = bracket
    for _ in range(_MOST_ITERATIONS):
        rise = away_from_zero(newer_slope[cells] - older_slope[cells], 1e-300)
        step = newer_slope[cells] * (newer[cells] - older[cells]) / rise
        previous = newer.copy()
        newer[cells] -= step
        cells = cells[np.abs(step) > _LOGIT_TOLERANCE]
        if not cells.size:
            return
        slope = profile.slope(newer[cells], cells)
        crossed = slope * newer_slope[cells] < 0
        older[cells] = np.where(crossed, previous[cells], older[cells])
        older_slope[cells] = np.where(crossed, newer_slope[cells], older_slope[cells] / 2)
        newer_slope[cells] = slope


def posterior_draws(samples: Samples, uniforms: Uniforms) -> np.ndarray:
    """Field et al. (2013), eq. 8, with the likelihood of eq. 26 and a prior that is flat in θ.

    In the mean m and the sd s of y, that prior is s·exp(−cm). The curvature c is drawn on a grid. Given c,
    s² is the sum of squares over χ² with n − 3 degrees of freedom, and m is normal. That leaves out the
    bound on the shape and a factor exp(θ₃²/2n), which a rejection step supplies.
    """
    profile = Profile(samples)
    n = samples.count

    def log_density(logit: np.ndarray) -> np.ndarray:
        c = profile.curvature(logit)
        y = profile.moments_of_y(c)
        jacobian = special.log_expit(logit) + special.log_expit(-logit)
        density = (n - 1) * c * y.mean - (n - 3) * np.log(y.sd) + jacobian
        permitted_share = special.chdtrc(n - 3, n * (c * y.sd / _MAX_SHAPE) ** 2)
        # If no node is permitted, the grid closes in on the smallest curvature.
        return np.where(permitted_share > _LEAST_PERMITTED_SHARE, density, _LOG_OF_NOTHING - np.abs(c))

    limit = np.full(n.size, _LOGIT_LIMIT)
    grid = draw_from_grid(log_density, -limit, limit, uniforms.first)
    curvatures = profile.curvature(grid.nodes)
    at_nodes = [profile.moments_of_y(c) for c in curvatures]
    c = grid.pick(curvatures)
    sample_mean = grid.pick(np.array([y.mean for y in at_nodes]))
    sample_sd = grid.pick(np.array([y.sd for y in at_nodes]))

    sd = sample_sd * np.sqrt(n / chi_squared(n - 3, uniforms.second))
    mean = sample_mean - c * sd**2 / n + sd / np.sqrt(n) * special.ndtri(uniforms.third)[:, None]
    kept = _accepted_draws(c * sd, n, uniforms.fourth * _SCRAMBLE % 1)
    return profile.theta(
        c=np.take_along_axis(c, kept, axis=0),
        y_mean=np.take_along_axis(mean, kept, axis=0),
        y_sd=np.take_along_axis(sd, kept, axis=0),
    )


def _accepted_draws(shape: np.ndarray, n: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """The numbers of the draws that pass the rejection step, repeated evenly to fill (draw, cell)."""
    squared = np.minimum(shape**2, 2 * _MAX_SHAPE**2)
    chance = np.where(squared <= _MAX_SHAPE**2, np.exp((squared - _MAX_SHAPE**2) / (2 * n)), 0)
    rejected = uniform[:, None] >= chance
    accepted_first = np.argsort(rejected, axis=0, kind="stable")
    accepted_count = np.maximum((~rejected).sum(axis=0), 1)
    places = (np.arange(len(shape))[:, None] * accepted_count) // len(shape)
    return np.take_along_axis(accepted_first, places, axis=0)


# --- The fits by moments, and the distribution

#: Stands in for a shape of zero, by which the formulas would divide.
_LEAST_SHAPE = 1e-12
#: Below this size of the shape, exp(x) − 1 loses too many digits in single precision.
_NEEDS_EXPM1 = 0.003


class _LSkewnessTable(NamedTuple):
    """The size of the L-skewness at each size of the shape."""

    shapes: np.ndarray
    l_skewnesses: np.ndarray


@cache
def _l_skewness_table() -> _LSkewnessTable:
    """The lognormal's 6/√π ∫ erf(x/√3) exp(−x²) dx / erf(θ₃/2), from 0 to θ₃/2, by the midpoint rule."""
    edges, width = np.linspace(0, _MAX_SHAPE / 2, 4001, retstep=True)
    x = (edges[1:] + edges[:-1]) / 2
    integral = np.cumsum(special.erf(x / np.sqrt(3)) * np.exp(-(x**2))) * width
    l_skewnesses = 6 / np.sqrt(np.pi) * integral / special.erf(edges[1:])
    return _LSkewnessTable(shapes=2 * edges, l_skewnesses=np.append(0, l_skewnesses))


def _mean_below_location(scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """θ₁ − E[A], from the first line of Field et al. (2013), eq. 25."""
    return scale * np.expm1(shape**2 / 2) / shape


def by_moments(samples: Samples) -> np.ndarray:
    """Field et al. (2013), eq. 2: the θ whose mean, variance and skewness (eq. 25) are the samples'."""
    mean, sd = samples.mean_and_sd()
    skewness = samples.skewness()
    # The size of the skewness is v³ + 3v, with v² = exp(θ₃²) − 1. This is the real root of that cubic.
    variation = 2 * np.sinh(np.arcsinh(skewness / 2) / 3)
    shape = away_from_zero(-np.sign(skewness) * np.sqrt(np.log1p(variation**2)), _NEARLY_NORMAL)
    scale = sd * np.abs(shape) / np.sqrt(np.exp(shape**2) * np.expm1(shape**2))
    return theta_of(mean + _mean_below_location(scale, shape), scale, shape)


def by_l_moments(samples: Samples) -> np.ndarray:
    """The θ whose first three L-moments are the samples'."""
    l_moments = samples.l_moments()
    table = _l_skewness_table()
    size = np.interp(np.abs(l_moments.skewness), table.l_skewnesses, table.shapes)
    shape = away_from_zero(-np.sign(l_moments.third) * size, _NEARLY_NORMAL)
    scale = l_moments.scale * shape * np.exp(-(shape**2) / 2) / special.erf(shape / 2)
    return theta_of(l_moments.mean + _mean_below_location(scale, shape), scale, shape)


class GenNormal:
    positive = False

    def fit(self, samples: Samples, method: FitMethod) -> Fit:
        if method == "moments":
            return Fit.everywhere(by_moments(samples))
        if method == "lmoments":
            return Fit.everywhere(by_l_moments(samples))
        return maximum_likelihood(samples, start=by_l_moments(samples))

    def to_gaussian(self, values: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """The y of Field et al. (2013), eq. 13. It is infinite outside the support of eq. 24."""
        location, scale, shape = theta
        shape = away_from_zero(shape, _LEAST_SHAPE)
        with np.errstate(divide="ignore"):
            return np.log1p(np.maximum(-shape * (values - location) / scale, -1)) / -shape

    def to_values(self, gaussian: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """θ₁ + θ₂(1 − exp(−θ₃G))/θ₃, computed in place, since drawing fields spends its time here."""
        location, scale, shape = theta.astype(gaussian.dtype)
        shape = away_from_zero(shape, _LEAST_SHAPE)
        values = gaussian * -shape
        # exp is several times faster than expm1, which only nearly normal cells need.
        slight = (np.abs(shape) < _NEEDS_EXPM1).reshape(-1, shape.shape[-1])
        nearly_normal = np.flatnonzero(slight.any(axis=0))
        exact = np.expm1(values[..., nearly_normal])
        np.exp(values, out=values)
        values -= 1
        values[..., nearly_normal] = exact
        values *= -scale / shape
        values += location
        return values

    def moments(self, theta: np.ndarray) -> Moments:
        """Field et al. (2013), eq. 25, written with v² = exp(θ₃²) − 1."""
        location, scale, shape = theta
        shape = away_from_zero(shape, _LEAST_SHAPE)
        v = np.sqrt(np.expm1(shape**2))
        return Moments(
            mean=location - _mean_below_location(scale, shape),
            sd=scale / np.abs(shape) * np.exp(shape**2 / 2) * v,
            skewness=-np.sign(shape) * (v**3 + 3 * v),
        )

    def posterior(self, samples: Samples, uniforms: Uniforms) -> np.ndarray:
        return posterior_draws(samples, uniforms)
