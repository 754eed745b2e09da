"""The pooled marginal, which is predictive: it allows for the errors of its own parameters.

A value A, or for rain its root, is θ₁ + θ₂ h(centre + spread × T). T follows Student's distribution,
and h is the inverse of Yeo and Johnson's power map with the exponent 1 − θ₃, which skews a distribution
and leaves its support open. Rain that would be negative is zero.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

#: Beyond this size of θ₃, the longer tail would have no variance to speak of.
MAX_SHAPE = 0.8
#: Student's distribution has a variance above 2 degrees of freedom.
FEWEST_DEGREES = 3.0
#: With this many, it is the normal distribution.
NORMAL_DEGREES = 1e9
#: Rain to this power is nearly symmetric, from desert months to wet years.
RAIN_POWER = 0.4

#: Values are drawn this many at a time, which the processor's cache can hold.
_BLOCK_VALUES = 80_000
#: With fewer degrees of freedom, the quick form of `student_quantile` would be off in the far tail.
_FEWEST_QUICK_DEGREES = 12
#: √((eˣ − 1)/x), in rising powers of x.
_SERIES = (1, 1 / 4, 5 / 96, 1 / 128, 79 / 92160)
#: Keeps single precision finite.
_LARGEST_VALUE = 1e30
_SIGN_BIT = np.uint32(1 << 31)


class Parameters(NamedTuple):
    """The rows of θ."""

    location: np.ndarray
    scale: np.ndarray
    shape: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    """That of the climate itself. A prediction's is wider, by √(1 + centre_variance)."""
    centre_variance: np.ndarray
    """The variance of the centre's error, over the square of the spread."""
    degrees_of_freedom: np.ndarray


def yeo_johnson(values: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Yeo and Johnson's (2000) map. With a positive shape, it pulls in a long upper tail."""
    power = 1 - np.clip(shape, -MAX_SHAPE, MAX_SHAPE) * np.sign(values)
    return np.copysign(np.expm1(power * np.log1p(np.abs(values))) / power, values)


def inverse_yeo_johnson(values: np.ndarray, shape: np.ndarray) -> np.ndarray:
    power = 1 - np.clip(shape, -MAX_SHAPE, MAX_SHAPE) * np.sign(values)
    return np.copysign(np.expm1(np.log1p(power * np.abs(values)) / power), values)


def student_deviate(t: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """The normal deviate with the probability of Student's t, by Wallace's (1959) formula.

    It is within 0.04 of the exact deviate from 5 degrees of freedom, out to one in a thousand. Unlike
    that, it has an inverse that is quick enough for drawing fields.
    """
    degrees = np.maximum(degrees, FEWEST_DEGREES)
    return np.copysign(np.sqrt((degrees - 0.5) * np.log1p(t**2 / degrees)), t)


def student_quantile(gaussian: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """The inverse of `student_deviate`."""
    degrees = np.maximum(degrees, FEWEST_DEGREES)
    return np.copysign(np.sqrt(degrees * np.expm1(gaussian**2 / (degrees - 0.5))), gaussian)


def error_draws(
    degrees: np.ndarray, variance: np.ndarray, uniforms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The true centre and spread of a normal population, in units of the fitted ones, as (draw, ...).

    The spread is √(ν/χ²), by Wilson and Hilferty's cube root, and the centre is normal given it.
    """
    first, second = ndtri(uniforms[:2, :, None])
    ninth = 2 / (9 * np.maximum(degrees, FEWEST_DEGREES))
    spread = np.maximum(1 - ninth + np.sqrt(ninth) * first, 0.05) ** -1.5
    return spread * np.sqrt(variance) * second, spread


def _in_double_precision(gaussian: np.ndarray, own: Parameters) -> np.ndarray:
    t = student_quantile(gaussian, own.degrees_of_freedom)
    symmetric = own.centre + own.spread * np.sqrt(1 + own.centre_variance) * t
    return own.location + own.scale * inverse_yeo_johnson(symmetric, own.shape)


def _in_single_precision(gaussian: np.ndarray, own: Parameters) -> np.ndarray:
    """The same for (draw, cell) values, three times as fast: in place, in blocks, and by quick functions.

    With x = g²/(ν − ½), Wallace's √(ν(eˣ − 1)) is g √(ν/(ν − ½)) times √((eˣ − 1)/x), which is taken
    from its series.
    """
    degrees = np.maximum(own.degrees_of_freedom, _FEWEST_QUICK_DEGREES)
    width = own.spread * np.sqrt((1 + own.centre_variance) * degrees / (degrees - 0.5))
    series = [(width * term / (degrees - 0.5) ** order).astype("f4") for order, term in enumerate(_SERIES)]
    centre = own.centre.astype("f4")
    shape_bits = np.clip(own.shape, -MAX_SHAPE, MAX_SHAPE).astype("f4").view("u4")
    scale = own.scale.astype("f4")
    location = own.location.astype("f4")

    values = np.empty(gaussian.shape, "f4")
    rows = max(1, _BLOCK_VALUES // gaussian.shape[1])
    for start in range(0, len(gaussian), rows):
        g = gaussian[start : start + rows]
        z = values[start : start + rows]
        squares = g * g
        np.multiply(squares, series[-1], out=z)
        for coefficient in series[-2:0:-1]:
            z += coefficient
            z *= squares
        z += series[0]
        z *= g
        z += centre

        # Yeo and Johnson's map. The signs are taken off, and put back, as bits.
        bits = z.view("u4")
        signs = bits & _SIGN_BIT
        bits ^= signs
        power = 1 - (signs ^ shape_bits).view("f4")
        z *= power
        z += 1
        np.log(z, out=z)
        z /= power
        with np.errstate(over="ignore"):  # only in draws that are shifted absurdly far
            np.exp(z, out=z)
        z -= 1
        bits ^= signs
        z *= scale
        z += location
    if (few := np.flatnonzero(own.degrees_of_freedom < _FEWEST_QUICK_DEGREES)).size:
        exact = _in_double_precision(gaussian[:, few].astype(float), Parameters(*(row[few] for row in own)))
        values[:, few] = np.clip(exact, -_LARGEST_VALUE, _LARGEST_VALUE)
    return values


@dataclass(frozen=True)
class Pooled:
    """The distribution, for a field that has been raised to a ``power``. Below 1, it is never negative."""

    power: float = 1.0
    positive = False

    def to_gaussian(self, values: np.ndarray, theta: np.ndarray) -> np.ndarray:
        own = Parameters(*theta)
        if self.power != 1:
            values = np.maximum(values, 0) ** self.power
        symmetric = yeo_johnson((values - own.location) / own.scale, own.shape)
        t = (symmetric - own.centre) / (own.spread * np.sqrt(1 + own.centre_variance))
        return student_deviate(t, own.degrees_of_freedom)

    def to_values(self, gaussian: np.ndarray, theta: np.ndarray) -> np.ndarray:
        if gaussian.dtype == np.float32:
            values = _in_single_precision(gaussian, Parameters(*theta))
        else:
            values = _in_double_precision(gaussian, Parameters(*theta))
        if self.power == 1:
            return values
        np.clip(values, 0, np.finfo(values.dtype).max ** self.power / 2, out=values)
        return np.power(values, 1 / self.power, out=values)

    def moments(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those of the fitted climate, without the widening of a prediction. By Gauss–Hermite quadrature."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(16)
        weights /= weights.sum()
        certain = _certain(Parameters(*theta))
        values = self.to_values(np.repeat(nodes[:, None], theta.shape[1], axis=1), certain)
        mean = weights @ values
        values -= mean
        sd = np.sqrt(weights @ values**2)
        return mean, sd, weights @ values**3 / np.where(sd > 0, sd, np.inf) ** 3

    def posterior(self, theta: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        """The climates that the prediction averages over, as (parameter, draw, cell)."""
        own = Parameters(*theta)
        shift, stretch = error_draws(own.degrees_of_freedom, own.centre_variance, uniforms)
        return _certain(own._replace(centre=own.centre + own.spread * shift, spread=own.spread * stretch))


def _certain(own: Parameters) -> np.ndarray:
    """θ for a climate that is known exactly."""
    known = own._replace(centre_variance=np.array(0.0), degrees_of_freedom=np.array(NORMAL_DEGREES))
    return np.array(np.broadcast_arrays(*known))
