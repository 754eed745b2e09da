"""Coordinates in which the models' smooth parts are independent, and the data in those coordinates."""

from typing import NamedTuple

import numpy as np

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
    """As (row, model)."""
    common_kernels: np.ndarray
    """W, as (row, kernel)."""
    coordinates: np.ndarray
    """How many coordinates each row stands for. They sum to the number of cells."""
    smooth_variance: np.ndarray
    """The variance of W*v in each row, for τ = 1."""
    offset_variance: float
    """The variance of the first row for an offset of variance 1."""
    rank: int

    @classmethod
    def of(cls, biases: np.ndarray, common_kernels: np.ndarray, basis: Basis) -> "ReducedData":
        """From (model, cell) biases, and W as (cell, kernel)."""
        models, cells = biases.shape
        columns = np.hstack([biases.T, common_kernels])
        inside = basis.patterns.T @ columns
        outside = np.linalg.qr(basis.remainder(columns), mode="r")
        rows = np.vstack([inside, outside, np.zeros(columns.shape[1])])
        explicit = len(inside) + len(outside)
        return cls(
            biases=np.ascontiguousarray(rows[:, :models]),
            common_kernels=np.ascontiguousarray(rows[:, models:]),
            coordinates=np.append(np.ones(explicit), cells - explicit),
            smooth_variance=np.append(basis.smooth_variance, np.zeros(len(outside) + 1)),
            offset_variance=basis.offset_variance,
            rank=len(inside),
        )

    @property
    def models(self) -> int:
        return self.biases.shape[1]
