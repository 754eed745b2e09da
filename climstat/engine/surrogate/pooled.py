"""The pooled marginal, which is predictive: it allows for the errors of its own parameters.

A value A, or for rain its root, is θ₁ + θ₂ h(centre + spread × T). T follows Student's distribution,
and h is the inverse of Yeo and Johnson's power map with the exponent 1 − θ₃, which skews a distribution
and leaves its support open. Rain that would be negative is zero.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from climstat.engine.surrogate.draws import Uniforms
from climstat.engine.surrogate.families import Moments

#: Beyond this size of θ₃, the longer tail would have no variance to speak of.
MAX_SHAPE = 0.8
#: Student's distribution has a variance above 2 degrees of freedom.
_FEWEST_DEGREES = 3.0
#: With this many, it is the normal distribution.
_NORMAL_DEGREES = 1e9
#: Rain to this power is nearly symmetric, from desert months to wet years.
RAIN_POWER = 0.4

#: Wilson and Hilferty's cube root can be negative with few degrees of freedom, so it is held above this.
_LEAST_CUBE_ROOT = 0.05
#: Gauss–Hermite nodes for the moments, whose integrands are smooth.
_QUADRATURE_NODES = 16
#: Values are drawn this many at a time, which the processor's cache can hold.
_BLOCK_VALUES = 80_000
#: With fewer degrees of freedom, the quick form of `student_quantile` would be off in the far tail.
_FEWEST_QUICK_DEGREES = 12
#: √((eˣ − 1)/x), in rising powers of x.
_SERIES = (1, 1 / 4, 5 / 96, 1 / 128, 79 / 92160)
#: Keeps single precision finite.
_LARGEST_VALUE = 1e30
#: The bit of a single-precision number that holds its sign.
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


class Truth(NamedTuple):
    """Draws of a population's true centre and spread, where the fitted ones are 0 and 1."""

    centre: np.ndarray
    spread: np.ndarray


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
    degrees = np.maximum(degrees, _FEWEST_DEGREES)
    return np.copysign(np.sqrt((degrees - 0.5) * np.log1p(t**2 / degrees)), t)


def student_quantile(gaussian: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """The inverse of `student_deviate`."""
    degrees = np.maximum(degrees, _FEWEST_DEGREES)
    return np.copysign(np.sqrt(degrees * np.expm1(gaussian**2 / (degrees - 0.5))), gaussian)


def error_draws(degrees: np.ndarray, centre_variance: np.ndarray, uniforms: Uniforms) -> Truth:
    """The posterior of a normal population's centre and spread, as (draw, cell).

    The spread is √(ν/χ²), by Wilson and Hilferty's cube root, and the centre is normal given it.
    """
    root_variance = 2 / (9 * np.maximum(degrees, _FEWEST_DEGREES))
    cube_root = 1 - root_variance + np.sqrt(root_variance) * ndtri(uniforms.first)[:, None]  # of χ²/ν
    spread = np.maximum(cube_root, _LEAST_CUBE_ROOT) ** -1.5
    centre = spread * np.sqrt(centre_variance) * ndtri(uniforms.second)[:, None]
    return Truth(centre, spread)


def _in_double_precision(gaussian: np.ndarray, own: Parameters) -> np.ndarray:
    t = student_quantile(gaussian, own.degrees_of_freedom)
    symmetric = own.centre + own.spread * np.sqrt(1 + own.centre_variance) * t
    return own.location + own.scale * inverse_yeo_johnson(symmetric, own.shape)


def _in_single_precision(gaussian: np.ndarray, own: Parameters) -> np.ndarray:
    """The same for (draw, cell) values, three times as fast: in place, in blocks, and by quick functions."""
    coefficients = _student_series(own)
    centre = own.centre.astype("f4")
    shape = np.clip(own.shape, -MAX_SHAPE, MAX_SHAPE).astype("f4")
    scale = own.scale.astype("f4")
    location = own.location.astype("f4")

    values = np.empty(gaussian.shape, "f4")
    rows = max(1, _BLOCK_VALUES // gaussian.shape[1])
    for start in range(0, len(gaussian), rows):
        block = values[start : start + rows]
        _odd_polynomial(gaussian[start : start + rows], coefficients, out=block)
        block += centre
        _inverse_yeo_johnson_in_place(block, shape)
        block *= scale
        block += location

    long_tailed = np.flatnonzero(own.degrees_of_freedom < _FEWEST_QUICK_DEGREES)
    if long_tailed.size:
        theirs = Parameters(*(row[long_tailed] for row in own))
        exact = _in_double_precision(gaussian[:, long_tailed].astype(float), theirs)
        values[:, long_tailed] = np.clip(exact, -_LARGEST_VALUE, _LARGEST_VALUE)
    return values


def _student_series(own: Parameters) -> list[np.ndarray]:
    """The coefficients of g, g³, g⁵ and so on in the prediction's spread times `student_quantile`.

    With x = g²/(ν − ½), Wallace's √(ν(eˣ − 1)) is g √(ν/(ν − ½)) times √((eˣ − 1)/x), which is taken
    from its series.
    """
    degrees = np.maximum(own.degrees_of_freedom, _FEWEST_QUICK_DEGREES)
    width = own.spread * np.sqrt((1 + own.centre_variance) * degrees / (degrees - 0.5))
    return [(width * term / (degrees - 0.5) ** order).astype("f4") for order, term in enumerate(_SERIES)]


def _odd_polynomial(g: np.ndarray, coefficients: list[np.ndarray], out: np.ndarray) -> None:
    """c₀g + c₁g³ + c₂g⁵ + …, by Horner's rule."""
    lowest, *middle, highest = coefficients
    squares = g * g
    np.multiply(squares, highest, out=out)
    for coefficient in reversed(middle):
        out += coefficient
        out *= squares
    out += lowest
    out *= g


def _inverse_yeo_johnson_in_place(values: np.ndarray, shape: np.ndarray) -> None:
    """`inverse_yeo_johnson` in single precision. The signs are taken off, and put back, as bits."""
    bits = values.view("u4")
    signs = bits & _SIGN_BIT
    bits ^= signs
    signed_shape = (signs ^ shape.view("u4")).view("f4")
    power = 1 - signed_shape
    values *= power
    values += 1
    np.log(values, out=values)
    values /= power
    with np.errstate(over="ignore"):  # only in draws that are shifted absurdly far
        np.exp(values, out=values)
    values -= 1
    bits ^= signs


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
        largest_root = np.finfo(values.dtype).max ** self.power / 2
        np.clip(values, 0, largest_root, out=values)
        return np.power(values, 1 / self.power, out=values)

    def moments(self, theta: np.ndarray) -> Moments:
        """Those of the fitted climate, without the widening of a prediction. By Gauss–Hermite quadrature."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(_QUADRATURE_NODES)
        weights /= weights.sum()
        certain = _certain(Parameters(*theta))
        values = self.to_values(np.repeat(nodes[:, None], theta.shape[1], axis=1), certain)
        mean = weights @ values
        values -= mean
        sd = np.sqrt(weights @ values**2)
        skewness = weights @ values**3 / np.where(sd > 0, sd, np.inf) ** 3
        return Moments(mean, sd, skewness)

    def posterior(self, theta: np.ndarray, uniforms: Uniforms) -> np.ndarray:
        """The climates that the prediction averages over, as (parameter, draw, cell)."""
        own = Parameters(*theta)
        truth = error_draws(own.degrees_of_freedom, own.centre_variance, uniforms)
        centre = own.centre + own.spread * truth.centre
        return _certain(own._replace(centre=centre, spread=own.spread * truth.spread))


def _certain(own: Parameters) -> np.ndarray:
    """θ for a climate that is known exactly."""
    known = own._replace(centre_variance=np.array(0.0), degrees_of_freedom=np.array(_NORMAL_DEGREES))
    return np.array(np.broadcast_arrays(*known))
