"""The gamma marginal, with the scale θ₂ and the shape θ₃, here called a. Its location is always zero."""

from functools import cache

import numpy as np
from scipy import special

from climstat.engine.surrogate.draws import Uniforms, draw_from_grid
from climstat.engine.surrogate.families import Fit, FitMethod, Moments, theta_of
from climstat.engine.surrogate.samples import Samples

#: The range of log a that is fitted: from rain that is nearly all traces, to a field that hardly varies.
_LOG_SHAPES = (-5.0, 23.0)
#: The range of Gaussian values that is tabulated. No draw lies beyond it.
_GAUSSIANS = (-10.0, 10.0)
#: Above this shape, log a − ψ(a) is lost to rounding, and its series serves.
_LARGE_SHAPE = 1e4
#: A smaller quantile is near underflow, and its logarithm is taken from the series instead.
_SMALLEST_QUANTILE = 1e-200
#: The posterior of log a is sought this far below its maximum likelihood, and this far above.
_POSTERIOR_BELOW = 6
_POSTERIOR_ABOVE = 4


def _log_quantiles(shape: np.ndarray, gaussian: np.ndarray) -> np.ndarray:
    """log x, where x is the quantile at Φ(gaussian) for a scale of 1."""
    tail = special.ndtr(-np.abs(gaussian))
    quantiles = np.where(gaussian < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail))
    exact = np.log(np.maximum(quantiles, _SMALLEST_QUANTILE))
    near_zero = (special.log_ndtr(gaussian) + special.gammaln(shape + 1)) / shape
    return np.where(quantiles > _SMALLEST_QUANTILE, exact, near_zero)


@cache
def _quantile_table() -> np.ndarray:
    """√a log(x/a) at the gamma quantiles x, over (log a, Gaussian value).

    Inverting the incomplete gamma function for every drawn value would take minutes. A spline through a
    coarse table gives one that is fine enough to be read by linear interpolation.
    """
    from scipy.interpolate import RectBivariateSpline

    log_shapes = np.linspace(*_LOG_SHAPES, 225)
    gaussian = np.linspace(*_GAUSSIANS, 201)
    shape = np.exp(log_shapes)[:, None]
    coarse = np.sqrt(shape) * (_log_quantiles(shape, gaussian) - np.log(shape))
    spline = RectBivariateSpline(log_shapes, gaussian, coarse)
    return spline(np.linspace(*_LOG_SHAPES, 1401), np.linspace(*_GAUSSIANS, 1601))


def _table_position(values: np.ndarray, ends: tuple[float, float], size: int) -> np.ndarray:
    """Where values lie along an axis of the table, in entries from its start."""
    first, _ = ends
    return (values - first) * (size - 1) / np.ptp(ends)


def _log_mean_excess(samples: Samples) -> np.ndarray:
    """The log of the mean less the mean of the logs, which is all that the likelihood knows of the shape."""
    return -samples.mean(np.log(samples.values / samples.mean(samples.values)))


def _fitted_shape(samples: Samples, method: FitMethod) -> np.ndarray:
    """The shape at which the method's statistic is expected to be what it is in the samples."""
    mean, sd = samples.mean_and_sd()
    if method == "moments":
        return np.clip((mean / sd) ** 2, *np.exp(_LOG_SHAPES))
    log_shapes = np.linspace(*_LOG_SHAPES, 20_001)
    shapes = np.exp(log_shapes)
    if method == "ml":
        series = 1 / (2 * shapes) + 1 / (12 * shapes**2)
        expected = np.where(shapes > _LARGE_SHAPE, series, log_shapes - special.digamma(shapes))
        seen = _log_mean_excess(samples)
    else:
        expected = special.poch(shapes + 1, -0.5) / np.sqrt(np.pi)
        seen = samples.l_moments().scale / mean
    # Either statistic falls steadily with the shape, and is nearly straight in logarithms.
    log_seen = np.log(np.maximum(seen, 1e-300))
    return np.exp(np.interp(-log_seen, -np.log(expected), log_shapes))


class Gamma:
    positive = True

    def fit(self, samples: Samples, method: FitMethod) -> Fit:
        shape = _fitted_shape(samples, method)
        scale = samples.mean(samples.values) / shape
        return Fit.everywhere(theta_of(0.0, scale, shape))

    def to_gaussian(self, values: np.ndarray, theta: np.ndarray) -> np.ndarray:
        _, scale, shape = theta
        scaled, shape = np.broadcast_arrays(np.maximum(values, 0) / scale, shape)
        # Each side of the mean is computed from its own tail, which keeps rare values exact.
        upper = scaled > shape
        gaussian = np.empty(scaled.shape)
        gaussian[upper] = -special.ndtri(special.gammaincc(shape[upper], scaled[upper]))
        gaussian[~upper] = special.ndtri(special.gammainc(shape[~upper], scaled[~upper]))
        return gaussian

    def to_values(self, gaussian: np.ndarray, theta: np.ndarray) -> np.ndarray:
        from scipy.ndimage import map_coordinates

        _, scale, shape = theta
        table = _quantile_table()
        rows, columns = table.shape
        row = _table_position(np.log(shape), _LOG_SHAPES, rows)
        column = _table_position(np.clip(gaussian, *_GAUSSIANS), _GAUSSIANS, columns)
        tabulated = map_coordinates(table, np.broadcast_arrays(row, column), order=1, mode="nearest")
        return (scale * shape * np.exp(tabulated / np.sqrt(shape))).astype(gaussian.dtype)

    def moments(self, theta: np.ndarray) -> Moments:
        _, scale, shape = theta
        return Moments(mean=scale * shape, sd=scale * np.sqrt(shape), skewness=2 / np.sqrt(shape))

    def posterior(self, samples: Samples, uniforms: Uniforms) -> np.ndarray:
        """With the scale integrated out, the shape a is drawn on a grid; then θ₂ = Σx / Gamma(na − 1)."""
        n = samples.count
        excess = _log_mean_excess(samples)

        def log_density(log_shape: np.ndarray) -> np.ndarray:
            a = np.exp(log_shape)
            of_shape = special.gammaln(n * a - 1) - n * special.gammaln(a) - n * a * (np.log(n) + excess)
            return of_shape + log_shape  # the grid is even in log a

        least = np.log(2 / n)  # the integral over the scale needs na > 1
        best = np.maximum(np.log(_fitted_shape(samples, "ml")), least)
        low = np.maximum(best - _POSTERIOR_BELOW, least)
        grid = draw_from_grid(log_density, low, best + _POSTERIOR_ABOVE, uniforms.first)
        shape = np.exp(grid.pick(grid.nodes))
        # Cells share their draws of a Gaussian value, which the table turns into gamma quantiles.
        gaussian = np.broadcast_to(special.ndtri(uniforms.second)[:, None], shape.shape)
        divisor = self.to_values(gaussian, theta_of(0.0, 1.0, n * shape - 1))
        return theta_of(0.0, n * samples.mean(samples.values) / divisor, shape)
