"""The likelihood of `bias-hier` with every field integrated out, and the exact draws of those fields.

Given α, the rows of the `ReducedData` are independent. In each row, every model's bias is
μ plus a departure of its own, and μ is Wα plus the shared detail. So μ integrates out row by row, and
what is left is a linear regression for α. The cost does not depend on the number of cells.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from climstat.engine.bias_hier.priors import Variances

# --- The data, in coordinates that make the models' smooth parts independent.

#: Singular values below this share of the largest are rounding error.
_NEGLIGIBLE = 1e-7


class Basis(NamedTuple):
    """Orthonormal patterns that span a model's smooth part W*v, and its offset if it has one.

    They are the singular vectors of W*. So W*v, with v ~ N(0, τ²I), has independent coordinates.
    """

    patterns: np.ndarray
    """As (cell, coordinate)."""
    smooth_variance: np.ndarray
    """The variance of each coordinate for τ = 1."""
    offset_variance: float
    """The variance of the first coordinate for an offset of variance 1."""

    @classmethod
    def of(cls, kernels: np.ndarray, offsets: bool) -> "Basis":
        """With ``offsets`` the first pattern is uniform, and each kernel gives up its mean to it."""
        centred = kernels - kernels.mean(axis=0) if offsets else kernels
        vectors, singular_values, _ = np.linalg.svd(centred, full_matrices=False)
        kept = singular_values > _NEGLIGIBLE * max(singular_values.max(), np.abs(kernels).max())
        patterns = vectors[:, kept]
        variances = singular_values[kept] ** 2
        if not offsets:
            return cls(patterns, variances, offset_variance=0.0)
        cells = len(kernels)
        uniform = np.full((cells, 1), cells**-0.5)
        return cls(np.hstack([uniform, patterns]), np.append(0.0, variances), offset_variance=cells)

    def remainder(self, columns: np.ndarray) -> np.ndarray:
        """The part of each column that lies outside the basis."""
        return columns - self.patterns @ (self.patterns.T @ columns)


class ReducedData(NamedTuple):
    """The biases and W, with their row for each cell reduced to a few that have the same likelihood.

    The first ``rank`` rows are the coordinates in the basis. Outside the basis all coordinates have
    the same variances, so only their sums of products matter, and the next rows are a triangular
    factor of those. The last row is zeros, and stands for all the coordinates that this leaves over.
    """

    biases: np.ndarray
    """As (row, model). Such arrays are stored by column, since NumPy is slow over many short rows."""
    common_kernels: np.ndarray
    """W, as (row, kernel)."""
    coordinates: np.ndarray
    """How many coordinates each row stands for. They sum to the number of cells."""
    smooth_variance: np.ndarray
    """The variance of W*v in each row, for τ = 1."""
    offset_variance: float
    """The variance of the first row for an offset of variance 1."""
    rank: int
    unit_variances: np.ndarray
    """The variance of each row for τ = 1, for σ = 1 and for an offset of variance 1, as (3, row)."""

    @classmethod
    def of(cls, biases: np.ndarray, common_kernels: np.ndarray, basis: Basis) -> "ReducedData":
        """From (model, cell) biases, and W as (cell, kernel)."""
        models, cells = biases.shape
        columns = np.hstack([biases.T, common_kernels])
        inside = basis.patterns.T @ columns
        outside = np.linalg.qr(basis.remainder(columns), mode="r")
        rows = np.vstack([inside, outside, np.zeros(columns.shape[1])])
        explicit = len(inside) + len(outside)
        smooth_variance = np.append(basis.smooth_variance, np.zeros(len(outside) + 1))
        of_offset = np.append(basis.offset_variance, np.zeros(explicit))
        return cls(
            biases=np.asfortranarray(rows[:, :models]),
            common_kernels=np.ascontiguousarray(rows[:, models:]),
            coordinates=np.append(np.ones(explicit), cells - explicit),
            smooth_variance=smooth_variance,
            offset_variance=basis.offset_variance,
            rank=len(inside),
            unit_variances=np.array([smooth_variance, np.ones(len(rows)), of_offset]),
        )

    @property
    def models(self) -> int:
        return self.biases.shape[1]


# --- The likelihood of the scales.


class Conditionals(NamedTuple):
    """The scales, and what the likelihood found on its way that is needed to draw the fields."""

    tau2: np.ndarray
    sigma2: np.ndarray
    offset2: np.ndarray
    alpha_mean: np.ndarray
    alpha_root: np.ndarray
    """The posterior of α is alpha_mean + alpha_rootᵀz, for standard normal z."""
    precisions: np.ndarray
    """Of each model's departure from μ, as (row, model)."""
    kernel_share: np.ndarray
    """The weight of Wα in each row of μ. The models' biases have the rest."""
    mu_variance: np.ndarray
    """The variance of each row of μ, given α and the data."""


class LogLikelihood(NamedTuple):
    value: float
    """Up to a constant."""
    slopes: Variances
    """The gradient in the logarithm of each variance."""
    conditionals: Conditionals


class _Pooled(NamedTuple):
    """The models' biases, combined in each row."""

    precisions: np.ndarray
    weighted_sum: np.ndarray
    """Of the biases, each times its precision."""
    kernel_share: np.ndarray
    mu_variance: np.ndarray
    regression_weights: np.ndarray
    """The precision of the models' weighted mean as a measurement of Wα."""


class _Regression(NamedTuple):
    """The posterior of α."""

    mean: np.ndarray
    root: np.ndarray
    fitted: np.ndarray
    """The mean of Wα in each row."""
    fitted_variance: np.ndarray
    log_determinant: float
    """Of the posterior precision of α, over its prior precision."""


def departure_variances(data: ReducedData, variances: Variances) -> np.ndarray:
    """The variance of Bⱼ − μ = ηⱼ + εⱼ, as (row, model), and in a last column that of the shared detail.

    τⱼ²W*W*ᵀ is the second term of equation 5 of Arisido et al. (2017), and σⱼ²I is the noise of their
    equation 2. Both are diagonal in the basis.
    """
    return np.array([variances.tau2, variances.sigma2, variances.offset2]).T.dot(data.unit_variances).T


def alpha_precision(data: ReducedData, weights: np.ndarray, alpha2: np.ndarray) -> np.ndarray:
    """G⁻¹ + Wᵀ diag(weights) W, the posterior precision of α.

    All models share WGWᵀ, the covariance in equation 6 of Arisido et al. (2017) and the first term of
    their equation 5. It has a row for each cell, so it is never formed, and enters through this matrix.
    """
    kernels = data.common_kernels
    precision = (kernels.T * weights).dot(kernels)
    diagonal = slice(None, None, len(precision) + 1)
    precision.ravel()[diagonal] += 1 / alpha2
    return precision


class Likelihood:
    """The Gaussian density of all the biases B, whose covariance C is set by the scales."""

    def __init__(self, data: ReducedData) -> None:
        self.data = data
        # On arrays this small, a product with ones is several times quicker than a sum, and `dot` is
        # quicker than `@`.
        self._over_models = np.ones(data.models)
        self._over_kernels = np.ones(data.common_kernels.shape[1])
        self._half_unit_variances = data.unit_variances / 2

    def __call__(self, variances: Variances) -> LogLikelihood | None:
        """−(BᵀC⁻¹B + log det C)/2, or None where rounding defeats it."""
        data = self.data
        pooled = self._pool(departure_variances(data, variances))
        alpha = self._regress(pooled, variances.alpha2)
        if alpha is None:
            return None

        # C⁻¹B is each model's departure from the posterior mean of μ, times its precision.
        mu = pooled.kernel_share * alpha.fitted + pooled.mu_variance * pooled.weighted_sum
        scaled_residuals = pooled.precisions * (data.biases - mu[:, None])
        log_precisions = np.log(pooled.precisions).dot(self._over_models) + np.log(pooled.kernel_share)
        log_determinant = alpha.log_determinant - data.coordinates.dot(log_precisions)
        value = -(np.vdot(scaled_residuals.T, data.biases.T) + log_determinant) / 2

        conditionals = Conditionals(
            variances.tau2,
            variances.sigma2,
            variances.offset2,
            alpha.mean,
            alpha.root,
            pooled.precisions,
            pooled.kernel_share,
            pooled.mu_variance,
        )
        return LogLikelihood(value, self._slopes(variances, pooled, alpha, scaled_residuals), conditionals)

    def _pool(self, variances: np.ndarray) -> _Pooled:
        """Integrate μ out of each row, given α. ``variances`` are the `departure_variances`."""
        precisions = 1 / variances[:, :-1]
        detail_variance = variances[:, -1]
        total_precision = precisions.dot(self._over_models)
        weighted_sum = (precisions * self.data.biases).dot(self._over_models)
        kernel_share = 1 / (1 + detail_variance * total_precision)
        mu_variance = detail_variance * kernel_share
        regression_weights = total_precision * kernel_share
        return _Pooled(precisions, weighted_sum, kernel_share, mu_variance, regression_weights)

    def _regress(self, pooled: _Pooled, alpha2: np.ndarray) -> _Regression | None:
        """Regress the models' weighted mean on W. None if the precision is singular to rounding."""
        precision = alpha_precision(self.data, pooled.regression_weights, alpha2)
        cholesky, failed = lapack.dpotrf(precision.T, lower=True, clean=True, overwrite_a=True)
        if failed:
            return None
        log_determinant = np.log(cholesky.diagonal() ** 2 * alpha2).dot(self._over_kernels)
        root, _ = lapack.dtrtri(cholesky, lower=True, overwrite_c=True)

        # In the whitened coefficients, which have α = rootᵀz, the posterior variance is 1.
        whitened_kernels = root.dot(self.data.common_kernels.T).T
        whitened_mean = (pooled.kernel_share * pooled.weighted_sum).dot(whitened_kernels)
        mean = whitened_mean.dot(root)
        fitted = whitened_kernels.dot(whitened_mean)
        fitted_variance = (whitened_kernels**2).dot(self._over_kernels)
        return _Regression(mean, root, fitted, fitted_variance, log_determinant)

    def _slopes(
        self, variances: Variances, pooled: _Pooled, alpha: _Regression, scaled_residuals: np.ndarray
    ) -> Variances:
        """The gradient in the logarithm of each variance, by the chain rule from that in each row's."""
        by_variance = self._half_unit_variances.dot(self._slopes_by_row(pooled, alpha, scaled_residuals))
        alpha_mean_square = alpha.mean**2 + self._over_kernels.dot(alpha.root**2)
        tau2 = by_variance[0] * variances.tau2
        sigma2 = by_variance[1] * variances.sigma2
        offset2 = by_variance[2] * variances.offset2
        alpha2 = (alpha_mean_square / variances.alpha2 - 1) / 2
        return Variances(tau2, sigma2, offset2, alpha2)

    def _slopes_by_row(self, pooled: _Pooled, alpha: _Regression, scaled_residuals: np.ndarray) -> np.ndarray:
        """Twice the gradient in each of the `departure_variances`: (C⁻¹B)² less the diagonal of C⁻¹."""
        coordinates = self.data.coordinates
        precisions = pooled.precisions
        weights = pooled.regression_weights
        # The variance of μ given the data alone, summed over the coordinates that a row stands for.
        mu_variance = pooled.kernel_share**2 * alpha.fitted_variance + coordinates * pooled.mu_variance
        diagonal_of_models = precisions * (coordinates[:, None] - precisions * mu_variance[:, None])
        diagonal_of_detail = weights * (coordinates - weights * alpha.fitted_variance)

        slopes = np.empty((len(coordinates), self._over_models.size + 1), order="F")
        slopes[:, :-1] = scaled_residuals**2 - diagonal_of_models
        slopes[:, -1] = scaled_residuals.dot(self._over_models) ** 2 - diagonal_of_detail
        return slopes


# --- The fields, given the scales.


class Fields(NamedTuple):
    mu_coefficients: np.ndarray
    """Of `Model.common_patterns`, as (draw, coefficient)."""
    mu_noise_variance: np.ndarray
    """By draw: the variance that μ has besides, in each coordinate outside the basis."""
    eta: np.ndarray
    """In the basis, as (draw, coordinate, model)."""


def draw_fields(data: ReducedData, given: Conditionals, rng: np.random.Generator) -> Fields:
    """First α, then μ given α, then each ηⱼ given μ. Every array ``given`` has a leading axis of draws."""
    alpha = _draw_alpha(given, rng)
    mu = draw_mu(data, given, alpha, rng)
    eta = draw_eta(data, given, mu, rng)

    # Outside the basis, every coordinate of μ is the same blend of the biases and Wα as in the last row.
    noise_variance = given.mu_variance[:, -1]
    of_biases = noise_variance[:, None] * given.precisions[:, -1]
    of_kernels = given.kernel_share[:, -1:] * alpha
    return Fields(np.hstack([mu, of_biases, of_kernels]), noise_variance, eta)


def _draw_alpha(given: Conditionals, rng: np.random.Generator) -> np.ndarray:
    """The coefficients of the common kernels, as (draw, kernel)."""
    normal = rng.standard_normal(given.alpha_mean.shape)
    return given.alpha_mean + np.einsum("dij,di->dj", given.alpha_root, normal)


def draw_mu(
    data: ReducedData, given: Conditionals, alpha: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """μ = Wα, the first half of equation 4 of Arisido et al. (2017), as (draw, coordinate) in the basis.

    The default model adds the shared detail, which moves μ from Wα toward the models' weighted mean.
    In the published model the kernels' share is 1 and the variance is 0.
    """
    inside = slice(data.rank)
    variance = given.mu_variance[:, inside]
    weighted_sum = (given.precisions[:, inside] * data.biases[inside]).sum(axis=2)
    from_kernels = alpha @ data.common_kernels[inside].T
    mean = given.kernel_share[:, inside] * from_kernels + variance * weighted_sum
    return mean + np.sqrt(variance) * rng.standard_normal(mean.shape)


def draw_eta(data: ReducedData, given: Conditionals, mu: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """ηⱼ = W*vⱼ, the second half of equation 4 of Arisido et al. (2017), as (draw, coordinate, model).

    By their equations 2 and 3, Bⱼ − μ = ηⱼ + εⱼ. So ηⱼ takes the share of that departure which it has
    of the variance. In the default model the first coordinate is the offset cⱼ.
    """
    inside = slice(data.rank)
    prior_variance = data.smooth_variance[inside, None] * given.tau2[:, None, :-1]
    prior_variance[:, 0] += data.offset_variance * given.offset2[:, :-1]
    share = prior_variance * given.precisions[:, inside]
    mean = share * (data.biases[inside] - mu[..., None])
    variance = share * given.sigma2[:, None, :-1]
    return mean + np.sqrt(variance) * rng.standard_normal(mean.shape)
