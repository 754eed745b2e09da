"""The generalised extreme-value marginal of maxima, A = θ₁ + θ₂(1 − exp(−θ₃Y))/θ₃ with Y Gumbel.

θ₃ is Hosking's k and SciPy's c, and so minus the ξ of Coles: a positive one bounds the tail.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from climstat.engine.surrogate.samples import Samples, even_points

#: Above 1 the likelihood has no maximum, and below −1 the distribution has no mean.
MAX_SHAPE = 0.99
#: A shape nearer to zero is Gumbel's, to the precision of the formulas here.
_LEAST_SHAPE = 1e-5
_MOST_STEPS = 60
#: The search ends when the mean log-likelihood of standardised samples is this flat.
_FLAT = 1e-8
#: The covariance of (θ₁/θ₂, log θ₂, θ₃) times n, near Gumbel's distribution.
_TYPICAL_COVARIANCE = np.diag([1.3, 0.65, 0.5])
#: The posterior is resampled from this share of as many proposals as there are draws, or from at least
#: this many.
_PROPOSAL_SHARE = 0.2
_FEWEST_PROPOSALS = 500


def _nonzero(shape: np.ndarray) -> np.ndarray:
    return np.where(np.abs(shape) < _LEAST_SHAPE, _LEAST_SHAPE, shape)


def _gumbel(reduced: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Y from (A − θ₁)/θ₂. It is infinite beyond the support."""
    with np.errstate(divide="ignore"):
        return np.log1p(np.maximum(-shape * reduced, -1)) / -shape


def _log_likelihood(samples: Samples, point: np.ndarray) -> np.ndarray:
    """The mean over each cell's samples, at a ``point`` (θ₁, log θ₂, θ₃)."""
    shape = _nonzero(point[2])
    y = _gumbel((samples.values - point[0]) * np.exp(-point[1]), shape)
    inside = np.isfinite(y).all(axis=0) & (np.abs(shape) <= MAX_SHAPE)
    y = np.clip(y, -50, 1e6)
    return np.where(inside, samples.mean((shape - 1) * y - np.exp(-y)) - point[1], -np.inf)


def _gradient(samples: Samples, point: np.ndarray) -> np.ndarray:
    """That of `_log_likelihood`, as (3, cell)."""
    shape = _nonzero(point[2])
    reduced = (samples.values - point[0]) * np.exp(-point[1])
    room = np.maximum(1 - shape * reduced, 1e-12)
    y = np.maximum(-np.log(room) / shape, -50)
    slope_in_y = np.exp(-y) - 1 + shape
    return np.array(
        [
            -samples.mean(slope_in_y / room) * np.exp(-point[1]),
            -1 - samples.mean(slope_in_y * reduced / room),
            samples.mean(y + slope_in_y * (reduced / room - y) / shape),
        ]
    )


def _curvature(samples: Samples, point: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Minus the Hessian, as (cell, 3, 3), by differences of the gradient."""
    step = 3 * _LEAST_SHAPE
    columns = [(gradient - _gradient(samples, point + step * unit[:, None])) / step for unit in np.eye(3)]
    curvature = np.transpose(columns, (2, 0, 1))
    return (curvature + curvature.swapaxes(1, 2)) / 2


def _by_l_moments(samples: Samples) -> np.ndarray:
    """Hosking, Wallis and Wood's (1985) estimate, as a point."""
    mean, second, third = samples.l_moments()
    shapes = _nonzero(np.linspace(MAX_SHAPE, -MAX_SHAPE, 4000))
    l_skewnesses = 2 * (1 - 3**-shapes) / (1 - 2**-shapes) - 3
    shape = _nonzero(np.interp(third / second, l_skewnesses, shapes))
    scale = second * shape / ((1 - 2**-shape) * special.gamma(1 + shape))
    return np.array([mean - scale * (1 - special.gamma(1 + shape)) / shape, np.log(scale), shape])


def _standard_moments(shape: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mean, sd and skewness at θ₁ = 0 and θ₂ = 1. One that is infinite is that of the nearest finite case."""
    shape = np.where(np.abs(shape) < 1e-3, 1e-3, shape)  # nearer to zero, the differences below are rounding
    mean = (1 - special.gamma(1 + shape)) / shape
    k = np.maximum(shape, -0.49)
    sd = np.sqrt(special.gamma(1 + 2 * k) - special.gamma(1 + k) ** 2) / np.abs(k)
    k = np.maximum(shape, -0.33)
    first, second, third = (special.gamma(1 + order * k) for order in (1, 2, 3))
    return mean, sd, -np.sign(k) * (third - 3 * first * second + 2 * first**3) / (second - first**2) ** 1.5


def _by_moments(standardised: Samples) -> np.ndarray:
    shapes = np.linspace(MAX_SHAPE, -0.33, 20_000)
    shape = np.interp(standardised.mean(standardised.values**3), _standard_moments(shapes)[2], shapes)
    mean, sd, _ = _standard_moments(shape)
    return np.array([-mean / sd, -np.log(sd), shape])


def _maximum(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method from the L-moment fit. Gives the points, and where a maximum was found."""
    point = _by_l_moments(samples)
    point[2] = np.clip(point[2], -0.6, 0.6)
    # That fit may leave a sample outside its support, which a shape nearer to zero mends.
    while (outside := np.isinf(height := _log_likelihood(samples, point))).any():
        point[2, outside] /= 2
    found = np.zeros(height.size, dtype=bool)
    active = np.arange(height.size)
    for _ in range(_MOST_STEPS):
        own = samples.take(active)
        gradient = _gradient(own, point[:, active])
        values, vectors = np.linalg.eigh(_curvature(own, point[:, active], gradient))
        along = np.einsum("cij,ic->cj", vectors, gradient) / np.maximum(np.abs(values), 1e-3)
        step = np.einsum("cij,cj->ic", vectors, along)
        flat = np.einsum("ic,ic->c", step, gradient) < _FLAT
        found[active] = flat & (values[:, 0] > 0)
        moved = _move_uphill(samples, point, height, active, step)
        if not (active := active[moved & ~flat]).size:
            break
    return point, found


def _move_uphill(
    samples: Samples, point: np.ndarray, height: np.ndarray, cells: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """Halve each step until it rises, and take it. Changes ``point`` and ``height``, and says which moved."""
    step = step / np.maximum(np.abs(step).max(axis=0), 1)
    waiting = np.arange(cells.size)
    for halvings in range(20):
        trial = point[:, cells[waiting]] + step[:, waiting] / 2**halvings
        heights = _log_likelihood(samples.take(cells[waiting]), trial)
        rises = heights >= height[cells[waiting]]
        point[:, cells[waiting[rises]]] = trial[:, rises]
        height[cells[waiting[rises]]] = heights[rises]
        if not (waiting := waiting[~rises]).size:
            break
    return ~np.isin(np.arange(cells.size), waiting)


@dataclass(frozen=True)
class GEV:
    """With a ``sign`` of −1 it is the mirror image, for minima: A = θ₁ − θ₂(1 − exp(−θ₃Y))/θ₃."""

    sign: int = 1
    positive = False

    def _standardised(self, samples: Samples) -> Samples:
        mean, sd = samples.mean_and_sd(samples.values)
        return Samples(self.sign * (samples.values - mean) / sd, samples.used)

    def _theta(self, samples: Samples, point: np.ndarray) -> np.ndarray:
        mean, sd = samples.mean_and_sd(samples.values)
        return np.array([mean + self.sign * sd * point[0], sd * np.exp(point[1]), point[2]])

    def fit(self, samples: Samples, method: str) -> tuple[np.ndarray, np.ndarray]:
        """A cell whose likelihood has no maximum keeps the L-moment fit, and is flagged."""
        standardised = self._standardised(samples)
        point = _by_moments(standardised) if method == "moments" else _by_l_moments(standardised)
        found = np.ones(point.shape[1], dtype=bool)
        if method == "ml":
            best, found = _maximum(standardised)
            point = np.where(found, best, point)
        return self._theta(samples, point), ~found

    def to_gaussian(self, values: np.ndarray, theta: np.ndarray) -> np.ndarray:
        y = _gumbel(self.sign * (values - theta[0]) / theta[1], _nonzero(theta[2]))
        with np.errstate(over="ignore"):
            return self.sign * special.ndtri_exp(-np.exp(-y))

    def to_values(self, gaussian: np.ndarray, theta: np.ndarray) -> np.ndarray:
        shape = _nonzero(theta[2])
        y = -np.log(np.maximum(-special.log_ndtr(self.sign * gaussian.astype(float)), 1e-30))
        return (theta[0] - self.sign * theta[1] * np.expm1(-shape * y) / shape).astype(gaussian.dtype)

    def moments(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        mean, sd, skewness = _standard_moments(theta[2])
        return theta[0] + self.sign * theta[1] * mean, theta[1] * sd, self.sign * skewness

    def posterior(self, samples: Samples, uniforms: np.ndarray) -> np.ndarray:
        """Flat in θ₁, log θ₂ and θ₃. Logistic proposals about the maximum are resampled by their weights."""
        standardised = self._standardised(samples)
        best, found = _maximum(standardised)
        curvature = _curvature(standardised, best, _gradient(standardised, best))
        usable = found & (np.linalg.eigvalsh(curvature)[:, 0] > 0.05) & (best[2] < 0.5)
        curvature[~usable] = np.linalg.inv(_TYPICAL_COVARIANCE)
        roots = np.linalg.cholesky(np.linalg.inv(curvature) / samples.count[:, None, None])

        draws = uniforms.shape[1]
        even = even_points(max(_FEWEST_PROPOSALS, int(_PROPOSAL_SHARE * draws)))[:3]
        # The first proposal is the maximum itself, so that some proposal is within the support.
        even = np.column_stack([np.full(3, 0.5), even])
        proposals = best[:, None] + np.einsum("cij,jp->ipc", roots, 0.7 * special.logit(even))
        logs = np.array([_log_likelihood(standardised, point) for point in proposals.swapaxes(0, 1)])
        logs = samples.count * logs - np.log(even * (1 - even)).sum(axis=0)[:, None]
        cumulative = np.cumsum(np.exp(logs - logs.max(axis=0)), axis=0)
        chosen = np.stack(
            [np.searchsorted(column, uniforms[0] * column[-1]) for column in cumulative.T], axis=1
        )
        return self._theta(samples, np.take_along_axis(proposals, chosen[None], axis=1))
