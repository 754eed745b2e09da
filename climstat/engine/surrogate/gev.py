"""The generalised extreme-value marginal of maxima: A = θ₁ + θ₂(1 − exp(−θ₃Y))/θ₃, with Y Gumbel.

θ₃ is Hosking's k and SciPy's c, and so minus the ξ of Coles: a positive one bounds the tail. Fits are made
to standardised samples, and give a *point*: a (3, cell) array of θ₁, log θ₂ and θ₃.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from climstat.engine.surrogate.draws import Uniforms, choose_by_weight, even_points
from climstat.engine.surrogate.families import Fit, FitMethod, Moments, theta_of
from climstat.engine.surrogate.samples import Samples, away_from_zero

# --- The likelihood: its maximum, and its posterior

#: Above 1 the likelihood has no maximum, and below −1 the distribution has no mean.
_MAX_SHAPE = 0.99
#: A shape nearer to zero is Gumbel's, to the precision of the formulas here.
_LEAST_SHAPE = 1e-5
#: The row of a point that holds the shape.
_SHAPE = 2
#: These bounds on Y keep exp(−Y) and the sums finite. The likelihood is nothing at either.
_LOWEST_GUMBEL = -50
_HIGHEST_GUMBEL = 1e6

#: Newton's method starts from a shape of at most this size, well inside the bounds.
_LARGEST_STARTING_SHAPE = 0.6
_MOST_STEPS = 60
_MOST_HALVINGS = 20
#: The search ends when the mean log-likelihood is this flat.
_FLAT = 1e-8
#: No direction is taken to be flatter than this, which would make Newton's step along it endless.
_LEAST_CURVATURE = 1e-3

#: The curvature at the maximum says how wide the posterior is only if it is at least this in every
#: direction, and if the shape is below ½, beyond which the usual asymptotics fail.
_LEAST_TRUSTED_CURVATURE = 0.05
_LARGEST_REGULAR_SHAPE = 0.5
#: Otherwise this serves: the covariance of (θ₁/θ₂, log θ₂, θ₃) times n, near Gumbel's distribution.
_TYPICAL_COVARIANCE = np.diag([1.3, 0.65, 0.5])
#: The posterior is resampled from this share of as many proposals as there are draws, or from at least
#: this many.
_PROPOSAL_SHARE = 0.2
_FEWEST_PROPOSALS = 500
#: A logistic variable of this scale has an sd of 1.27, so the proposals are wider than the posterior.
_PROPOSAL_SCALE = 0.7


class _Maximum(NamedTuple):
    point: np.ndarray
    found: np.ndarray
    """The cells in which the point is a true maximum."""


def _to_gumbel(reduced: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Y from (A − θ₁)/θ₂. It is infinite beyond the support."""
    with np.errstate(divide="ignore"):
        return np.log1p(np.maximum(-shape * reduced, -1)) / -shape


def _log_likelihood(samples: Samples, point: np.ndarray) -> np.ndarray:
    """The mean over each cell's samples."""
    location, log_scale, shape = point
    shape = away_from_zero(shape, _LEAST_SHAPE)
    y = _to_gumbel((samples.values - location) * np.exp(-log_scale), shape)
    permitted = np.isfinite(y).all(axis=0) & (np.abs(shape) <= _MAX_SHAPE)
    y = np.clip(y, _LOWEST_GUMBEL, _HIGHEST_GUMBEL)
    return np.where(permitted, samples.mean((shape - 1) * y - np.exp(-y)) - log_scale, -np.inf)


def _gradient(samples: Samples, point: np.ndarray) -> np.ndarray:
    """That of `_log_likelihood`, as (3, cell)."""
    location, log_scale, shape = point
    shape = away_from_zero(shape, _LEAST_SHAPE)
    reduced = (samples.values - location) * np.exp(-log_scale)
    margin = np.maximum(1 - shape * reduced, 1e-12)  # zero at the end of the support
    y = np.maximum(-np.log(margin) / shape, _LOWEST_GUMBEL)
    by_y = np.exp(-y) - 1 + shape
    by_location = -samples.mean(by_y / margin) * np.exp(-log_scale)
    by_log_scale = -1 - samples.mean(by_y * reduced / margin)
    by_shape = samples.mean(y + by_y * (reduced / margin - y) / shape)
    return np.array([by_location, by_log_scale, by_shape])


def _curvature(samples: Samples, point: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Minus the Hessian, as (cell, 3, 3), by differences of the gradient."""
    step = 3 * _LEAST_SHAPE  # long enough to cross the gap about a shape of zero
    columns = []
    for direction in np.eye(3):
        nearby = _gradient(samples, point + step * direction[:, None])
        columns.append((gradient - nearby) / step)
    curvature = np.transpose(columns, (2, 0, 1))
    return (curvature + curvature.swapaxes(1, 2)) / 2


def _maximum_likelihood(samples: Samples, start: np.ndarray) -> _Maximum:
    """Newton's method from the point ``start``, for all cells at once."""
    point = start.copy()
    point[_SHAPE] = np.clip(point[_SHAPE], -_LARGEST_STARTING_SHAPE, _LARGEST_STARTING_SHAPE)
    log_likelihood = _log_likelihood(samples, point)
    # The start may leave a sample outside its support, which a shape nearer to zero mends.
    while np.isinf(log_likelihood).any():
        point[_SHAPE, np.isinf(log_likelihood)] /= 2
        log_likelihood = _log_likelihood(samples, point)

    found = np.zeros(log_likelihood.size, dtype=bool)
    cells = np.arange(log_likelihood.size)
    for _ in range(_MOST_STEPS):
        own = samples.take(cells)
        gradient = _gradient(own, point[:, cells])
        eigenvalues, eigenvectors = np.linalg.eigh(_curvature(own, point[:, cells], gradient))
        # With the sizes of the eigenvalues, the step leads uphill from a saddle too.
        sizes = np.maximum(np.abs(eigenvalues), _LEAST_CURVATURE)
        along_eigenvectors = np.einsum("cij,ic->cj", eigenvectors, gradient) / sizes
        step = np.einsum("cij,cj->ic", eigenvectors, along_eigenvectors)
        flat = np.einsum("ic,ic->c", step, gradient) < _FLAT
        found[cells] = flat & (eigenvalues.min(axis=1) > 0)
        moved = _move_uphill(samples, point, log_likelihood, cells, step)
        cells = cells[moved & ~flat]
        if not cells.size:
            break
    return _Maximum(point, found)


def _move_uphill(
    samples: Samples, point: np.ndarray, log_likelihood: np.ndarray, cells: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """Halve each cell's step until it leads uphill, and take it.

    Changes ``point`` and ``log_likelihood`` in place, and says which of the ``cells`` moved.
    """
    step = step / np.maximum(np.abs(step).max(axis=0), 1)
    moved = np.zeros(cells.size, dtype=bool)
    for halvings in range(_MOST_HALVINGS):
        waiting = cells[~moved]
        trial = point[:, waiting] + step[:, ~moved] / 2**halvings
        at_trial = _log_likelihood(samples.take(waiting), trial)
        rises = at_trial >= log_likelihood[waiting]
        point[:, waiting[rises]] = trial[:, rises]
        log_likelihood[waiting[rises]] = at_trial[rises]
        moved[~moved] = rises
        if moved.all():
            break
    return moved


def _covariance_roots(samples: Samples, best: _Maximum) -> np.ndarray:
    """The Cholesky factor of each cell's approximate posterior covariance, as (cell, 3, 3)."""
    curvature = _curvature(samples, best.point, _gradient(samples, best.point))
    peaked = np.linalg.eigvalsh(curvature).min(axis=1) > _LEAST_TRUSTED_CURVATURE
    regular = best.point[_SHAPE] < _LARGEST_REGULAR_SHAPE
    curvature[~(best.found & peaked & regular)] = np.linalg.inv(_TYPICAL_COVARIANCE)
    return np.linalg.cholesky(np.linalg.inv(curvature) / samples.count[:, None, None])


def _posterior_points(samples: Samples, best: _Maximum, uniforms: Uniforms) -> np.ndarray:
    """Points as (3, draw, cell), under a prior that is flat in θ₁, log θ₂ and θ₃.

    Logistic proposals about the maximum are resampled by their importance weights.
    """
    even = even_points(max(_FEWEST_PROPOSALS, int(_PROPOSAL_SHARE * uniforms.first.size)))
    # The first proposal is the maximum itself, so that some proposal is within the support.
    shares = np.column_stack([np.full(3, 0.5), [even.first, even.second, even.third]])
    logistic = _PROPOSAL_SCALE * special.logit(shares)
    proposals = best.point[:, None] + np.einsum("cij,jp->ipc", _covariance_roots(samples, best), logistic)

    mean_logs = np.array([_log_likelihood(samples, point) for point in proposals.swapaxes(0, 1)])
    log_proposal_density = np.log(shares * (1 - shares)).sum(axis=0)
    chosen = choose_by_weight(samples.count * mean_logs - log_proposal_density[:, None], uniforms.first)
    return np.take_along_axis(proposals, chosen[None], axis=1)


# --- The fits by moments, and the distribution

#: The variance is infinite from a shape of −½ down, and the skewness from −⅓.
_LOWEST_SHAPE_WITH_VARIANCE = -0.49
_LOWEST_SHAPE_WITH_SKEWNESS = -0.33
#: Nearer to zero, the differences of gamma functions in the moments are mere rounding.
_LEAST_SHAPE_IN_MOMENTS = 1e-3
#: No draw is rarer than this, which keeps Y finite.
_LEAST_TAIL = 1e-30


def _standard_moments(shape: np.ndarray) -> Moments:
    """The moments at θ₁ = 0 and θ₂ = 1. For one that is infinite, the nearest finite one stands in."""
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
    shapes = np.linspace(_MAX_SHAPE, _LOWEST_SHAPE_WITH_SKEWNESS, 20_000)
    skewness = standardised.mean(standardised.values**3)
    shape = np.interp(skewness, _standard_moments(shapes).skewness, shapes)
    standard = _standard_moments(shape)
    return np.array([-standard.mean / standard.sd, -np.log(standard.sd), shape])


def _by_l_moments(standardised: Samples) -> np.ndarray:
    """Hosking, Wallis and Wood's (1985) estimate."""
    l_moments = standardised.l_moments()
    shapes = away_from_zero(np.linspace(_MAX_SHAPE, -_MAX_SHAPE, 4000), _LEAST_SHAPE)
    l_skewnesses = 2 * (1 - 3**-shapes) / (1 - 2**-shapes) - 3
    shape = away_from_zero(np.interp(l_moments.skewness, l_skewnesses, shapes), _LEAST_SHAPE)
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
        best = _maximum_likelihood(standardised, start)
        point = np.where(best.found, best.point, start)
        return Fit(self._theta(samples, point), fell_back=~best.found)

    def to_gaussian(self, values: np.ndarray, theta: np.ndarray) -> np.ndarray:
        location, scale, shape = theta
        y = _to_gumbel(self.sign * (values - location) / scale, away_from_zero(shape, _LEAST_SHAPE))
        with np.errstate(over="ignore"):
            log_probability = -np.exp(-y)
        return self.sign * special.ndtri_exp(log_probability)

    def to_values(self, gaussian: np.ndarray, theta: np.ndarray) -> np.ndarray:
        location, scale, shape = theta
        shape = away_from_zero(shape, _LEAST_SHAPE)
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
        best = _maximum_likelihood(standardised, start=_by_l_moments(standardised))
        return self._theta(samples, _posterior_points(standardised, best, uniforms))
