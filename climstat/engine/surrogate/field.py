"""The fitted random field: marginals, and the Karhunen–Loève modes of their Gaussian image."""

from dataclasses import dataclass

import numpy as np

from climstat.engine.surrogate.families import Family
from climstat.engine.surrogate.marginals import Marginals

#: Draws come in blocks of this many, each with its own stream, so any one can be made again alone.
BLOCK = 256


@dataclass(frozen=True)
class Recipe:
    """How to fit a field, each cell by itself."""

    family: Family
    fit: str
    variance: float
    nonnegative: bool


@dataclass(frozen=True)
class TranslationField:
    marginals: Marginals
    loadings: np.ndarray
    """(mode, cell), with unit variance in every cell: G = W @ loadings for standard normal W."""
    spectrum: np.ndarray
    """Each mode's share of the variance, truncated modes included."""

    @classmethod
    def fit(cls, values: np.ndarray, recipe: Recipe) -> "TranslationField":
        marginals = Marginals.fit(values, recipe.family, recipe.fit, recipe.nonnegative)
        return cls.with_marginals(marginals, values, recipe.variance)

    @classmethod
    def with_marginals(cls, marginals: Marginals, values: np.ndarray, variance: float) -> "TranslationField":
        return cls(marginals, *modes(marginals.image(values), variance))

    def draw(self, start: int, stop: int, seed: int) -> np.ndarray:
        """Fields number ``start`` to ``stop`` of a seed's endless sequence, in single precision."""
        blocks = range(start // BLOCK, -(-stop // BLOCK))
        shape = BLOCK, len(self.loadings)
        weights = np.concatenate(
            [np.random.default_rng([seed, block]).standard_normal(shape, "f4") for block in blocks]
        )
        gaussian = weights[start % BLOCK :][: stop - start] @ self.loadings.astype("f4", copy=False)
        return self.marginals.to_values(gaussian)


def modes(image: np.ndarray, variance: float) -> tuple[np.ndarray, np.ndarray]:
    """The loadings that hold a share ``variance`` of a (sample, cell) image, and the whole spectrum.

    This is the thin SVD, by way of the smaller Gram matrix.
    """
    centred = image - image.mean(axis=0)
    centred[:, np.abs(centred).max(axis=0) < 1e-9] = 0
    wide = len(centred) <= centred.shape[1]
    values, vectors = np.linalg.eigh(centred @ centred.T if wide else centred.T @ centred)
    real = np.flatnonzero(values > 1e-12 * values[-1])[::-1]
    if not real.size:
        return np.ones((1, image.shape[1])), np.ones(1)
    spectrum = values[real] / values[real].sum()
    kept = real[: int(np.searchsorted(np.cumsum(spectrum), variance)) + 1 if variance < 1 else None]
    scores = vectors[:, kept] if wide else centred @ vectors[:, kept] / np.sqrt(values[kept])
    # A mode's sign is arbitrary: fix it, so that a seed means the same on every machine.
    scores = scores * np.sign(scores[np.abs(scores).argmax(axis=0), np.arange(kept.size)])
    loadings = scores.T @ centred
    loadings[0, ~loadings.any(axis=0)] = 1
    return loadings / np.linalg.norm(loadings, axis=0), spectrum
