"""The likelihood of the scales of `bias-hier`, with every field integrated out.

In the basis of W*'s singular vectors the coordinates of the biases are independent, given a. Across
the models each has a covariance that is diagonal (their own parts) plus rank one (what they share).
So the cost of the likelihood does not depend on the number of cells.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

#: Singular values below this share of the largest are rounding error.
_NEGLIGIBLE = 1e-7


class Variances(NamedTuple):
    """All but the last have an entry for each model, and then one for the part that they share."""

    tau2: np.ndarray
    sigma2: np.ndarray
    offset2: np.ndarray
    of_a: np.ndarray
    """The prior variance of each common kernel's coefficient."""


class Given(NamedTuple):
    """What the likelihood found on its way, for drawing the fields given the scales."""

    tau2: np.ndarray
    sigma2: np.ndarray
    offset2: np.ndarray
    mean: np.ndarray
    root: np.ndarray
    """The posterior of a is mean + rootᵀz."""
    weights: np.ndarray
    """The precision of each model's departure, as (coordinate, model)."""
    shrink: np.ndarray
    """The share that Wa has in each coordinate of the common bias; the models have the rest."""
    remaining: np.ndarray
    """The variance of each coordinate of the common bias, given a."""


class Evaluation(NamedTuple):
    value: float
    slopes: Variances
    """The gradient in the logarithm of each variance."""
    given: Given


class Basis(NamedTuple):
    """Orthonormal patterns that span a model's smooth part, and its offset if it has one."""

    patterns: np.ndarray
    """As (cell, coordinate)."""
    gain: np.ndarray
    """The variance of each coordinate for τ = 1."""
    offset_gain: float
    """The variance of the first coordinate for an offset of variance 1."""

    @classmethod
    def of(cls, kernels: np.ndarray, offsets: bool) -> "Basis":
        """With ``offsets`` the first pattern is uniform, and each kernel gives up its mean to it."""
        cells = len(kernels)
        centred = kernels - kernels.mean(axis=0) if offsets else kernels
        vectors, singular, _ = np.linalg.svd(centred, full_matrices=False)
        kept = singular > _NEGLIGIBLE * max(singular[0], np.abs(kernels).max())
        if not offsets:
            return cls(vectors[:, kept], singular[kept] ** 2, 0.0)
        uniform = np.full((cells, 1), cells**-0.5)
        return cls(np.hstack([uniform, vectors[:, kept]]), np.append(0.0, singular[kept] ** 2), cells)

    def remainder(self, columns: np.ndarray) -> np.ndarray:
        """What the patterns leave of each column."""
        return columns - self.patterns @ (self.patterns.T @ columns)


class Likelihood:
    """The data, reduced to a few rows that have the same likelihood."""

    def __init__(self, biases: np.ndarray, common: np.ndarray, basis: Basis) -> None:
        """``biases`` are (model, cell), and ``common`` is W, as (cell, kernel)."""
        self.models = len(biases)
        self.rank = basis.gain.size
        columns = np.hstack([biases.T, common])
        # Outside the basis only the scatter matters, which a triangular factor holds. The last row is
        # zeros, and stands for all the coordinates that this leaves over.
        factor = np.linalg.qr(basis.remainder(columns), mode="r")
        rows = np.vstack([basis.patterns.T @ columns, factor, np.zeros(columns.shape[1])])
        self.data = np.ascontiguousarray(rows[:, : self.models])
        self.design = np.ascontiguousarray(rows[:, self.models :])
        self.gain = np.append(basis.gain, np.zeros(len(factor) + 1))
        self.offset_gain = basis.offset_gain
        self.count = np.append(np.ones(len(rows) - 1), len(columns) - len(rows) + 1)
        # On arrays this small, a product with ones is several times quicker than a sum.
        self._over_models = np.ones(self.models)
        self._over_rows = np.ones(len(rows))

    def __call__(self, prior: Variances) -> Evaluation | None:
        """The log-likelihood up to a constant, or None where rounding defeats it."""
        across = self._over_models
        variances = self.gain[:, None] * prior.tau2 + prior.sigma2
        of_offsets = self.offset_gain * prior.offset2
        variances[0] += of_offsets
        weights = 1 / variances[:, :-1]
        shared = variances[:, -1]
        total = weights @ across
        weighted_sum = (weights * self.data) @ across
        shrink = 1 / (1 + shared * total)
        strength = total * shrink
        remaining = shared * shrink

        precision = (self.design.T * strength) @ self.design
        precision.flat[:: len(precision) + 1] += 1 / prior.of_a
        lower, failed = lapack.dpotrf(precision.T, lower=True, clean=True, overwrite_a=True)
        if failed:
            return None
        log_determinant = 2 * np.log(lower.diagonal() * np.sqrt(prior.of_a)).sum()
        log_determinant -= self.count @ (np.log(weights) @ across + np.log(shrink))
        root = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]
        whitened = self.design @ root.T
        score = (shrink * weighted_sum) @ whitened
        mean = score @ root
        fitted = whitened @ score
        residual = weights * (self.data - (shrink * fitted + remaining * weighted_sum)[:, None])
        value = -(np.vdot(residual, self.data) + log_determinant) / 2

        # The slope in each variance is half of (Σ⁻¹y)² less the diagonal of Σ⁻¹.
        fitted_variance = np.vecdot(whitened, whitened)
        common_variance = shrink**2 * fitted_variance + self.count * remaining
        twice = np.empty(variances.shape)
        twice[:, :-1] = residual**2 + weights * (weights * common_variance[:, None] - self.count[:, None])
        twice[:, -1] = (residual @ across) ** 2 + strength * (strength * fitted_variance - self.count)
        slopes = twice / 2
        gradient = Variances(
            tau2=self.gain @ slopes * prior.tau2,
            sigma2=self._over_rows @ slopes * prior.sigma2,
            offset2=slopes[0] * of_offsets,
            of_a=((mean**2 + np.vecdot(root.T, root.T)) / prior.of_a - 1) / 2,
        )
        given = Given(prior.tau2, prior.sigma2, prior.offset2, mean, root, weights, shrink, remaining)
        return Evaluation(value, gradient, given)
