"""The normal, lognormal and gamma marginals, and what every family offers.

Parameters are arrays whose first axis is (location, scale, shape) and whose last is the cell.
"""

from functools import cache
from typing import Protocol, runtime_checkable

import numpy as np
from scipy import special

from climstat.engine.surrogate.samples import Samples, chi_squared, draw_from_grid


class Distribution(Protocol):
    @property
    def positive(self) -> bool:
        """Whether it can only be fitted to values above zero."""

    def to_gaussian(self, values: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Φ⁻¹(F(value)), infinite outside the support."""

    def to_values(self, gaussian: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """F⁻¹(Φ(gaussian)), in the precision of ``gaussian``."""

    def moments(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Mean, standard deviation and skewness."""


@runtime_checkable
class Family(Distribution, Protocol):
    """A distribution that is fitted to each cell by itself."""

    def fit(self, samples: Samples, method: str) -> tuple[np.ndarray, np.ndarray]:
        """Parameters by ``ml``, ``moments`` or ``lmoments``, and the cells that needed another method."""

    def posterior(self, samples: Samples, uniforms: np.ndarray) -> np.ndarray:
        """Independent draws of the parameters under a flat prior, as (3, draw, cell)."""


def _fitted(*parameters: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    theta = np.array(np.broadcast_arrays(*parameters))
    return theta, np.zeros(theta.shape[-1], dtype=bool)


class Normal:
    """A = θ₁ + θ₂G."""

    positive = False

    def fit(self, samples: Samples, method: str) -> tuple[np.ndarray, np.ndarray]:
        if method == "lmoments":
            mean, spread, _ = samples.l_moments()
            return _fitted(mean, np.sqrt(np.pi) * spread, 0.0)
        return _fitted(*samples.mean_and_sd(samples.values), 0.0)

    def to_gaussian(self, values: np.ndarray, theta: np.ndarray) -> np.ndarray:
        return (values - theta[0]) / theta[1]

    def to_values(self, gaussian: np.ndarray, theta: np.ndarray) -> np.ndarray:
        values = gaussian * theta[1].astype(gaussian.dtype)
        values += theta[0].astype(gaussian.dtype)
        return values

    def moments(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return theta[0], theta[1], 0 * theta[0]

    def posterior(self, samples: Samples, uniforms: np.ndarray) -> np.ndarray:
        """θ₂² = SS/χ²ₙ₋₂ and θ₁ ~ N(mean, θ₂²/n)."""
        (mean, sd), n = samples.mean_and_sd(samples.values), samples.count
        scale = sd * np.sqrt(n / chi_squared(n - 2, uniforms[0]))
        return _fitted(mean + scale / np.sqrt(n) * special.ndtri(uniforms[1])[:, None], scale, 0.0)[0]


class Lognormal(Normal):
    """A = exp(θ₁ + θ₂G)."""

    positive = True

    def fit(self, samples: Samples, method: str) -> tuple[np.ndarray, np.ndarray]:
        if method == "ml":
            return super().fit(Samples(np.log(samples.values), samples.used), method)
        if method == "moments":
            mean, sd = samples.mean_and_sd(samples.values)
            scale = np.sqrt(np.log1p((sd / mean) ** 2))
        else:
            mean, spread, _ = samples.l_moments()
            scale = 2 * special.erfinv(np.minimum(spread / mean, 1 - 1e-12))
        return _fitted(np.log(mean) - scale**2 / 2, scale, 0.0)

    def to_gaussian(self, values: np.ndarray, theta: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return super().to_gaussian(np.log(np.maximum(values, 0)), theta)

    def to_values(self, gaussian: np.ndarray, theta: np.ndarray) -> np.ndarray:
        logs = super().to_values(gaussian, theta)
        return np.exp(np.minimum(logs, 85, out=logs), out=logs)  # the cap keeps single precision finite

    def moments(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        variance = np.minimum(theta[1] ** 2, 100)
        mean, relative = np.exp(theta[0] + variance / 2), np.sqrt(np.expm1(variance))
        return mean, mean * relative, relative**3 + 3 * relative

    def posterior(self, samples: Samples, uniforms: np.ndarray) -> np.ndarray:
        return super().posterior(Samples(np.log(samples.values), samples.used), uniforms)


#: The range of log shapes that are fitted, and of the Gaussian values that are tabulated.
_LOG_SHAPES, _GAUSSIANS = (-5.0, 23.0), (-10.0, 10.0)


@cache
def _gamma_table() -> np.ndarray:
    """√a log(x/a) at the gamma quantiles x, over (log a, Gaussian value).

    Inverting the incomplete gamma function for every drawn value would take minutes.
    """
    from scipy.interpolate import RectBivariateSpline

    logs, gaussian = np.linspace(*_LOG_SHAPES, 225), np.linspace(*_GAUSSIANS, 201)
    shape, tail = np.exp(logs)[:, None], special.ndtr(-np.abs(gaussian))
    quantiles = np.where(gaussian < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail))
    underflown = (special.log_ndtr(gaussian) + special.gammaln(shape + 1)) / shape
    table = np.where(quantiles > 1e-200, np.log(np.maximum(quantiles, 1e-200)), underflown) - np.log(shape)
    spline = RectBivariateSpline(logs, gaussian, np.sqrt(shape) * table)
    return spline(np.linspace(*_LOG_SHAPES, 1401), np.linspace(*_GAUSSIANS, 1601))


class Gamma:
    """Scale θ₂ and shape θ₃."""

    positive = True

    @staticmethod
    def _log_gap(samples: Samples) -> np.ndarray:
        """The log of the mean, less the mean of the logs."""
        return -samples.mean(np.log(samples.values / samples.mean(samples.values)))

    def fit(self, samples: Samples, method: str) -> tuple[np.ndarray, np.ndarray]:
        mean, sd = samples.mean_and_sd(samples.values)
        logs = np.linspace(*_LOG_SHAPES, 20_001)
        shapes = np.exp(logs)
        if method == "moments":
            shape = np.clip((mean / sd) ** 2, shapes[0], shapes[-1])
        else:  # each statistic falls steadily with the shape, and is nearly straight in logarithms
            if method == "ml":
                large = 1 / (2 * shapes) + 1 / (12 * shapes**2)
                expected = np.where(shapes > 1e4, large, logs - special.digamma(shapes))
                seen = self._log_gap(samples)
            else:
                expected, seen = (
                    special.poch(shapes + 1, -0.5) / np.sqrt(np.pi),
                    samples.l_moments()[1] / mean,
                )
            shape = np.exp(np.interp(-np.log(np.maximum(seen, 1e-300)), -np.log(expected), logs))
        return _fitted(0.0, mean / shape, shape)

    def to_gaussian(self, values: np.ndarray, theta: np.ndarray) -> np.ndarray:
        scaled, shape = np.broadcast_arrays(np.maximum(values, 0) / theta[1], theta[2])
        upper, gaussian = scaled > shape, np.empty(scaled.shape)
        gaussian[upper] = -special.ndtri(special.gammaincc(shape[upper], scaled[upper]))
        gaussian[~upper] = special.ndtri(special.gammainc(shape[~upper], scaled[~upper]))
        return gaussian

    def to_values(self, gaussian: np.ndarray, theta: np.ndarray) -> np.ndarray:
        from scipy.ndimage import map_coordinates

        table = _gamma_table()
        row = (np.log(theta[2]) - _LOG_SHAPES[0]) * (table.shape[0] - 1) / np.ptp(_LOG_SHAPES)
        column = (np.clip(gaussian, *_GAUSSIANS) - _GAUSSIANS[0]) * (table.shape[1] - 1) / np.ptp(_GAUSSIANS)
        found = map_coordinates(table, np.broadcast_arrays(row, column), order=1, mode="nearest")
        return (theta[1] * theta[2] * np.exp(found / np.sqrt(theta[2]))).astype(gaussian.dtype)

    def moments(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return theta[1] * theta[2], theta[1] * np.sqrt(theta[2]), 2 / np.sqrt(theta[2])

    def posterior(self, samples: Samples, uniforms: np.ndarray) -> np.ndarray:
        """With the scale integrated out, the shape a is drawn on a grid; then θ₂ = Σx / Gamma(na − 1)."""
        n, gap = samples.count, self._log_gap(samples)

        def log_density(log_shape: np.ndarray) -> np.ndarray:
            a = np.exp(log_shape)
            return special.gammaln(n * a - 1) - n * special.gammaln(a) - n * a * (np.log(n) + gap) + log_shape

        low = np.log(2 / n)
        best = np.maximum(np.log(self.fit(samples, "ml")[0][2]), low)
        nodes, drawn = draw_from_grid(log_density, np.maximum(best - 6, low), best + 4, uniforms[0])
        shape = np.exp(np.take_along_axis(nodes, drawn, axis=0))
        # Cells share their draws of a Gaussian value, which the table turns into gamma quantiles.
        gaussian = np.broadcast_to(special.ndtri(uniforms[1])[:, None], shape.shape)
        divisor = self.to_values(gaussian, _fitted(0.0, 1.0, n * shape - 1)[0])
        return _fitted(0.0, n * samples.mean(samples.values) / divisor, shape)[0]
