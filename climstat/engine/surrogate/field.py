"""The fitted random field: marginals, and the Karhunen–Loève modes of their Gaussian image."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from climstat.engine.surrogate.families import Family, FitMethod
from climstat.engine.surrogate.marginals import Marginals

#: Draws come in blocks of this many, each with its own stream, so any one can be made again alone.
BLOCK = 256
#: A cell whose Gaussian image stays this near to its mean is constant, but for rounding.
_CONSTANT_IMAGE = 1e-9
#: An eigenvalue below this share of the largest is rounding.
_NEGLIGIBLE_EIGENVALUE = 1e-12


@dataclass(frozen=True)
class Recipe:
    """How to fit a field, each cell by itself."""

    family: Family
    fit: FitMethod
    variance: float
    """The share of the Gaussian image's variance that the modes are to hold."""
    nonnegative: bool


class Modes(NamedTuple):
    loadings: np.ndarray
    spectrum: np.ndarray


@dataclass(frozen=True)
class TranslationField:
    marginals: Marginals
    loadings: np.ndarray
    """(mode, cell): the √ζₖ ψₖ(u) of Field et al. (2013), eq. 4, scaled to unit variance in every cell."""
    spectrum: np.ndarray
    """Each mode's share of the variance, truncated modes included."""

    @classmethod
    def fit(cls, values: np.ndarray, recipe: Recipe) -> "TranslationField":
        """Calibrate a field to (sample, cell) values, as in Field et al. (2013), section 2.2."""
        marginals = Marginals.fit(values, recipe.family, recipe.fit, recipe.nonnegative)
        return cls.with_marginals(marginals, values, recipe.variance)

    @classmethod
    def with_marginals(cls, marginals: Marginals, values: np.ndarray, variance: float) -> "TranslationField":
        found = modes(marginals.image(values), variance)
        return cls(marginals, found.loadings, found.spectrum)

    @property
    def mode_count(self) -> int:
        return len(self.loadings)

    def in_single_precision(self) -> "TranslationField":
        """The same field, whose loadings need not be converted for each batch of draws."""
        return replace(self, loadings=self.loadings.astype("f4", copy=False))

    def gaussian(self, weights: np.ndarray) -> np.ndarray:
        """Field et al. (2013), eq. 4 and 23: G = Σ √ζₖ ψₖ Wₖ, for (draw, mode) weights W.

        It is computed in single precision, for speed.
        """
        return weights.astype("f4", copy=False) @ self.loadings.astype("f4", copy=False)

    def values(self, weights: np.ndarray) -> np.ndarray:
        """The (draw, cell) fields A that (draw, mode) weights give."""
        return self.marginals.to_values(self.gaussian(weights))

    def draw(self, start: int, stop: int, seed: int) -> np.ndarray:
        """Fields number ``start`` to ``stop`` of a seed's endless sequence."""
        blocks = []
        for block in range(start // BLOCK, math.ceil(stop / BLOCK)):
            rng = np.random.default_rng([seed, block])
            blocks.append(rng.standard_normal((BLOCK, self.mode_count), "f4"))
        first = start % BLOCK
        return self.values(np.concatenate(blocks)[first : first + stop - start])


class _Decomposition(NamedTuple):
    """Modes in falling order of their variance."""

    squares: np.ndarray
    """σᵢ², the squares of all singular values that are not zero."""
    scores: np.ndarray
    """(sample, mode): the singular vectors vᵢ of the modes that are kept."""


def modes(image: np.ndarray, variance: float) -> Modes:
    """The loadings σᵢyᵢ of Field et al. (2013), eq. 23, from a (sample, cell) image.

    They solve the eigenproblem of eq. 5 for the samples' covariance, and hold a share ``variance`` of it. In
    place of the factor 1/√(n − 1), each cell is scaled to unit variance, since truncation would otherwise
    thin its tails.
    """
    centred = image - image.mean(axis=0)
    centred[:, np.abs(centred).max(axis=0) < _CONSTANT_IMAGE] = 0
    if not centred.any():
        return Modes(loadings=np.ones((1, image.shape[1])), spectrum=np.ones(1))
    svd = thin_svd(centred, variance)
    loadings = svd.scores.T @ centred
    # A constant cell needs a unit variance too, though its marginal makes nothing of it.
    loadings[0, ~loadings.any(axis=0)] = 1
    return Modes(loadings / np.linalg.norm(loadings, axis=0), svd.squares / svd.squares.sum())


def thin_svd(centred: np.ndarray, variance: float) -> _Decomposition:
    """Field et al. (2013), eq. 22: x = yσvᵀ, where x is the transpose of the (sample, cell) ``centred``.

    It is found from the smaller of xᵀx and xxᵀ, which is much faster than a direct SVD.
    """
    samples, cells = centred.shape
    fewer_samples = samples <= cells
    gram = centred @ centred.T if fewer_samples else centred.T @ centred
    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    order = np.flatnonzero(eigenvalues > _NEGLIGIBLE_EIGENVALUE * eigenvalues.max())[::-1]
    squares = eigenvalues[order]

    kept = order[: _modes_needed(squares, variance)]
    scores = eigenvectors[:, kept]
    if not fewer_samples:
        scores = centred @ scores / np.sqrt(eigenvalues[kept])
    # A mode's sign is arbitrary: fix it, so that a seed means the same on every machine.
    largest = scores[np.abs(scores).argmax(axis=0), np.arange(kept.size)]
    return _Decomposition(squares, scores * np.sign(largest))


def _modes_needed(squares: np.ndarray, variance: float) -> int:
    """The r of Field et al. (2013), eq. 4: the fewest modes that hold a share of the variance."""
    if variance >= 1:
        return squares.size
    return int(np.searchsorted(np.cumsum(squares / squares.sum()), variance)) + 1
