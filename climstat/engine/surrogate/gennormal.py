"""The generalised normal marginal of Field et al. (2013), eq. 13: A = θ₁ + θ₂(1 − exp(−θ₃G))/θ₃.

It is a lognormal distribution that is shifted, and for θ₃ > 0 mirrored. It is not SciPy's ``gennorm``.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from climstat.engine.surrogate import gennormal_likelihood
from climstat.engine.surrogate.draws import Uniforms
from climstat.engine.surrogate.families import Fit, FitMethod, Moments, theta_of
from climstat.engine.surrogate.gennormal_likelihood import MAX_SHAPE, NEARLY_NORMAL
from climstat.engine.surrogate.samples import Samples, away_from_zero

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
    edges, width = np.linspace(0, MAX_SHAPE / 2, 4001, retstep=True)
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
    shape = away_from_zero(-np.sign(skewness) * np.sqrt(np.log1p(variation**2)), NEARLY_NORMAL)
    scale = sd * np.abs(shape) / np.sqrt(np.exp(shape**2) * np.expm1(shape**2))
    return theta_of(mean + _mean_below_location(scale, shape), scale, shape)


def by_l_moments(samples: Samples) -> np.ndarray:
    """The θ whose first three L-moments are the samples'."""
    l_moments = samples.l_moments()
    table = _l_skewness_table()
    size = np.interp(np.abs(l_moments.skewness), table.l_skewnesses, table.shapes)
    shape = away_from_zero(-np.sign(l_moments.third) * size, NEARLY_NORMAL)
    scale = l_moments.scale * shape * np.exp(-(shape**2) / 2) / special.erf(shape / 2)
    return theta_of(l_moments.mean + _mean_below_location(scale, shape), scale, shape)


class GenNormal:
    positive = False

    def fit(self, samples: Samples, method: FitMethod) -> Fit:
        if method == "moments":
            return Fit.everywhere(by_moments(samples))
        if method == "lmoments":
            return Fit.everywhere(by_l_moments(samples))
        return gennormal_likelihood.maximum_likelihood(samples, start=by_l_moments(samples))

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
        return gennormal_likelihood.posterior(samples, uniforms)
