"""The generalised extreme-value marginal of maxima, A = θ₁ + θ₂(1 − exp(−θ₃Y))/θ₃ with Y Gumbel.

θ₃ is Hosking's k and SciPy's c, and so minus the ξ of Coles: a positive one bounds the tail. Fits are made
to standardised samples, and give a *point*: a (3, cell) array of θ₁, log θ₂ and θ₃.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from climstat.engine.surrogate import gev_likelihood
from climstat.engine.surrogate.draws import Uniforms
from climstat.engine.surrogate.families import Fit, FitMethod, Moments, theta_of
from climstat.engine.surrogate.gev_likelihood import LEAST_SHAPE, MAX_SHAPE, to_gumbel
from climstat.engine.surrogate.samples import Samples, away_from_zero

#: The variance is infinite from a shape of −½ down, and the skewness from −⅓.
_LOWEST_SHAPE_WITH_VARIANCE = -0.49
_LOWEST_SHAPE_WITH_SKEWNESS = -0.33
#: Nearer to zero, the differences of gamma functions in the moments are mere rounding.
_LEAST_SHAPE_IN_MOMENTS = 1e-3
#: No draw is rarer than this, which keeps Y finite.
_LEAST_TAIL = 1e-30


def _standard_moments(shape: np.ndarray) -> Moments:
    """The moments at θ₁ = 0 and θ₂ = 1. One that is infinite is that of the nearest finite case."""
    shape = away_from_zero(shape, _LEAST_SHAPE_IN_MOMENTS)
    mean = (1 - special.gamma(1 + shape)) / shape

    k = np.maximum(shape, _LOWEST_SHAPE_WITH_VARIANCE)
    sd = np.sqrt(special.gamma(1 + 2 * k) - special.gamma(1 + k) ** 2) / np.abs(k)

    k = np.maximum(shape, _LOWEST_SHAPE_WITH_SKEWNESS)
    g1 = special.gamma(1 + k)
    g2 = special.gamma(1 + 2 * k)
    g3 = special.gamma(1 + 3 * k)
    skewness = -np.sign(k) * (g3 - 3 * g1 * g2 + 2 * g1**3) / (g2 - g1**2) ** 1.5
    return Moments(mean, sd, skewness)


def _by_moments(standardised: Samples) -> np.ndarray:
    shapes = np.linspace(MAX_SHAPE, _LOWEST_SHAPE_WITH_SKEWNESS, 20_000)
    skewness = standardised.mean(standardised.values**3)
    shape = np.interp(skewness, _standard_moments(shapes).skewness, shapes)
    standard = _standard_moments(shape)
    return np.array([-standard.mean / standard.sd, -np.log(standard.sd), shape])


def _by_l_moments(standardised: Samples) -> np.ndarray:
    """Hosking, Wallis and Wood's (1985) estimate."""
    l_moments = standardised.l_moments()
    shapes = away_from_zero(np.linspace(MAX_SHAPE, -MAX_SHAPE, 4000), LEAST_SHAPE)
    l_skewnesses = 2 * (1 - 3**-shapes) / (1 - 2**-shapes) - 3
    shape = away_from_zero(np.interp(l_moments.skewness, l_skewnesses, shapes), LEAST_SHAPE)
    scale = l_moments.scale * shape / ((1 - 2**-shape) * special.gamma(1 + shape))
    location = l_moments.mean - scale * (1 - special.gamma(1 + shape)) / shape
    return np.array([location, np.log(scale), shape])


@dataclass(frozen=True)
class GEV:
    """With a ``sign`` of −1 it is the mirror image, for minima: A = θ₁ − θ₂(1 − exp(−θ₃Y))/θ₃."""

    sign: int = 1
    positive = False

    def _standardised(self, samples: Samples) -> Samples:
        mean, sd = samples.mean_and_sd()
        return Samples(self.sign * (samples.values - mean) / sd, samples.used)

    def _theta(self, samples: Samples, point: np.ndarray) -> np.ndarray:
        """θ in the samples' own unit, from a point that was fitted to the standardised ones."""
        mean, sd = samples.mean_and_sd()
        location, log_scale, shape = point
        return theta_of(mean + self.sign * sd * location, sd * np.exp(log_scale), shape)

    def fit(self, samples: Samples, method: FitMethod) -> Fit:
        standardised = self._standardised(samples)
        if method == "moments":
            return Fit.everywhere(self._theta(samples, _by_moments(standardised)))
        start = _by_l_moments(standardised)
        if method == "lmoments":
            return Fit.everywhere(self._theta(samples, start))
        best = gev_likelihood.maximum(standardised, start)
        point = np.where(best.found, best.point, start)
        return Fit(self._theta(samples, point), fell_back=~best.found)

    def to_gaussian(self, values: np.ndarray, theta: np.ndarray) -> np.ndarray:
        location, scale, shape = theta
        y = to_gumbel(self.sign * (values - location) / scale, away_from_zero(shape, LEAST_SHAPE))
        with np.errstate(over="ignore"):
            log_probability = -np.exp(-y)
        return self.sign * special.ndtri_exp(log_probability)

    def to_values(self, gaussian: np.ndarray, theta: np.ndarray) -> np.ndarray:
        location, scale, shape = theta
        shape = away_from_zero(shape, LEAST_SHAPE)
        log_probability = special.log_ndtr(self.sign * gaussian.astype(float))
        y = -np.log(np.maximum(-log_probability, _LEAST_TAIL))
        return (location - self.sign * scale * np.expm1(-shape * y) / shape).astype(gaussian.dtype)

    def moments(self, theta: np.ndarray) -> Moments:
        location, scale, shape = theta
        standard = _standard_moments(shape)
        return Moments(
            mean=location + self.sign * scale * standard.mean,
            sd=scale * standard.sd,
            skewness=self.sign * standard.skewness,
        )

    def posterior(self, samples: Samples, uniforms: Uniforms) -> np.ndarray:
        standardised = self._standardised(samples)
        best = gev_likelihood.maximum(standardised, start=_by_l_moments(standardised))
        return self._theta(samples, gev_likelihood.posterior(standardised, best, uniforms))
