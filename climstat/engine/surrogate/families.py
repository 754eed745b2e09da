"""What every family of marginals offers, and the normal and lognormal ones.

The parameters θ are one array. Its first axis is (location θ₁, scale θ₂, shape θ₃), and its last is the cell.
"""

from typing import Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np
from scipy import special

from climstat.engine.surrogate.draws import Uniforms, chi_squared
from climstat.engine.surrogate.samples import Samples

#: Maximum likelihood (Field et al. 2013, eq. 3), the method of moments (eq. 2), or L-moments.
FitMethod = Literal["ml", "moments", "lmoments"]

#: The exponential of this is still finite in single precision.
_LARGEST_LOGARITHM = 85
#: With a larger variance of the logarithm, the lognormal's moments would soon overflow.
_LARGEST_LOG_VARIANCE = 100
#: λ₂/λ₁ reaches 1 if one sample holds nearly all the rain, and the scale would then be infinite.
_LARGEST_L_VARIATION = 1 - 1e-12


class Moments(NamedTuple):
    mean: np.ndarray
    sd: np.ndarray
    skewness: np.ndarray


class Fit(NamedTuple):
    theta: np.ndarray
    fell_back: np.ndarray
    """The cells whose likelihood has no maximum, and which were fitted by L-moments instead."""

    @classmethod
    def everywhere(cls, theta: np.ndarray) -> "Fit":
        """A fit in which no cell fell back."""
        return cls(theta, np.zeros(theta.shape[-1], dtype=bool))


class Distribution(Protocol):
    @property
    def positive(self) -> bool:
        """Whether it can only be fitted to values above zero."""

    def to_gaussian(self, values: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Φ⁻¹(F(value)), infinite outside the support."""

    def to_values(self, gaussian: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """F⁻¹(Φ(gaussian)), in the precision of ``gaussian``."""

    def moments(self, theta: np.ndarray) -> Moments:
        """Those of each cell."""


@runtime_checkable
class Family(Distribution, Protocol):
    """A distribution that is fitted to each cell by itself."""

    def fit(self, samples: Samples, method: FitMethod) -> Fit:
        """Each cell's parameters."""

    def posterior(self, samples: Samples, uniforms: Uniforms) -> np.ndarray:
        """Field et al. (2013), eq. 8, with a flat prior: draws of θ, as (parameter, draw, cell)."""


def theta_of(
    location: np.ndarray | float, scale: np.ndarray | float, shape: np.ndarray | float
) -> np.ndarray:
    return np.array(np.broadcast_arrays(location, scale, shape))


class Normal:
    """A = θ₁ + θ₂G."""

    positive = False

    def fit(self, samples: Samples, method: FitMethod) -> Fit:
        if method == "lmoments":
            l_moments = samples.l_moments()
            mean = l_moments.mean
            sd = np.sqrt(np.pi) * l_moments.scale
        else:
            mean, sd = samples.mean_and_sd()
        return Fit.everywhere(theta_of(mean, sd, shape=0.0))

    def to_gaussian(self, values: np.ndarray, theta: np.ndarray) -> np.ndarray:
        location, scale, _ = theta
        return (values - location) / scale

    def to_values(self, gaussian: np.ndarray, theta: np.ndarray) -> np.ndarray:
        location, scale, _ = theta.astype(gaussian.dtype)
        values = gaussian * scale
        values += location
        return values

    def moments(self, theta: np.ndarray) -> Moments:
        location, scale, _ = theta
        return Moments(mean=location, sd=scale, skewness=np.zeros_like(location))

    def posterior(self, samples: Samples, uniforms: Uniforms) -> np.ndarray:
        """Field et al. (2013), eq. 20, under the flat prior of eq. 19, for samples that are normal.

        With θ₁ integrated out, θ₂² is the sum of squares about the mean over χ² with n − 2 degrees of
        freedom. Given θ₂, θ₁ is normal about the mean, with the variance θ₂²/n.
        """
        n = samples.count
        mean, sd = samples.mean_and_sd()
        scale = sd * np.sqrt(n / chi_squared(n - 2, uniforms.first))
        location = mean + scale / np.sqrt(n) * special.ndtri(uniforms.second)[:, None]
        return theta_of(location, scale, shape=0.0)


class Lognormal(Normal):
    """A = exp(θ₁ + θ₂G), whose density is eq. 16 of Field et al. (2013)."""

    positive = True

    def fit(self, samples: Samples, method: FitMethod) -> Fit:
        """Field et al. (2013), eq. 3 or eq. 2. The likelihood peaks at the mean and sd of the logarithms."""
        if method == "ml":
            return super().fit(samples.logarithms(), method)
        if method == "moments":
            mean, sd = samples.mean_and_sd()
            scale = np.sqrt(np.log1p((sd / mean) ** 2))
        else:
            l_moments = samples.l_moments()
            mean = l_moments.mean
            scale = 2 * special.erfinv(np.minimum(l_moments.scale / mean, _LARGEST_L_VARIATION))
        location = np.log(mean) - scale**2 / 2
        return Fit.everywhere(theta_of(location, scale, shape=0.0))

    def to_gaussian(self, values: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """(ln a − θ₁)/θ₂, the deviate in the exponent of Field et al. (2013), eq. 16."""
        with np.errstate(divide="ignore"):
            logarithms = np.log(np.maximum(values, 0))
        return super().to_gaussian(logarithms, theta)

    def to_values(self, gaussian: np.ndarray, theta: np.ndarray) -> np.ndarray:
        logarithms = super().to_values(gaussian, theta)
        np.minimum(logarithms, _LARGEST_LOGARITHM, out=logarithms)
        return np.exp(logarithms, out=logarithms)

    def moments(self, theta: np.ndarray) -> Moments:
        location, scale, _ = theta
        log_variance = np.minimum(scale**2, _LARGEST_LOG_VARIANCE)
        mean = np.exp(location + log_variance / 2)
        variation = np.sqrt(np.expm1(log_variance))  # the sd over the mean
        return Moments(mean, sd=mean * variation, skewness=variation**3 + 3 * variation)

    def posterior(self, samples: Samples, uniforms: Uniforms) -> np.ndarray:
        """Field et al. (2013), eq. 20: the normal family's posterior, given the logarithms."""
        return super().posterior(samples.logarithms(), uniforms)
