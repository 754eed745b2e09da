"""The part of the squared score that the parameters can change, and the setting that makes it least."""

from dataclasses import dataclass

import numpy as np

from climstat.engine.tuning.emulator import Emulator
from climstat.engine.tuning.terms import Terms

#: A curved emulator may have several minima, so the search starts from the best of many random points too.
_TRIED_POINTS = 2000
_FURTHER_STARTS = 8


@dataclass(frozen=True)
class Box:
    """The bounds of the standardised parameters, within which every setting is as likely beforehand."""

    low: np.ndarray
    high: np.ndarray

    @property
    def centre(self) -> np.ndarray:
        return (self.low + self.high) / 2

    @property
    def width(self) -> np.ndarray:
        return self.high - self.low

    @property
    def precision(self) -> np.ndarray:
        """One over the variance of a uniform distribution."""
        return 12 / self.width**2

    def holds(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(((points >= self.low) & (points <= self.high)).all(axis=-1))


@dataclass(frozen=True)
class Misfit:
    """q(x) = |Lφ(x)|², the square of the emulated bias's projection on the parameters' patterns.

    Where those patterns are well known, q is the squared score less a constant. A pattern that is mostly
    weather counts for less, since a projection on it varies by chance and not with the parameters.
    """

    terms: Terms
    loadings: np.ndarray
    """L."""

    @classmethod
    def of(cls, emulator: Emulator) -> "Misfit":
        variances, directions = np.linalg.eigh(emulator.noisy_products[1:, 1:])
        known = variances > 1e-13 * variances.max(initial=0)
        whitener = directions[:, known].T / np.sqrt(variances[known, None])
        return cls(emulator.terms, whitener @ emulator.products[1:])

    def residuals(self, points: np.ndarray) -> np.ndarray:
        return self.terms.at(points) @ self.loadings.T

    def __call__(self, points: np.ndarray) -> np.ndarray:
        residuals = self.residuals(points)
        return np.vecdot(residuals, residuals)

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        return self.loadings @ self.terms.slopes(point)

    def covariance(self, point: np.ndarray, temperature: float, box: Box) -> np.ndarray:
        """That of the density exp(−q / 2 temperature) near a point, with the box taken as a Gaussian."""
        jacobian = self.jacobian(point)
        values, vectors = np.linalg.eigh(jacobian.T @ jacobian / temperature + np.diag(box.precision))
        return vectors / np.maximum(values, box.precision.min()) @ vectors.T


def minima(misfit: Misfit, temperature: float, box: Box, rng: np.random.Generator) -> np.ndarray:
    """The end of each search, the lowest first.

    A pull toward the middle, as weak as the box itself, settles the parameters that the fields leave free.
    """
    from scipy.optimize import least_squares

    pull = np.sqrt(box.precision)
    root = np.sqrt(temperature)

    def residuals(point: np.ndarray) -> np.ndarray:
        return np.concatenate([misfit.residuals(point) / root, pull * (point - box.centre)])

    def jacobian(point: np.ndarray) -> np.ndarray:
        return np.concatenate([misfit.jacobian(point) / root, np.diag(pull)])

    starts = [box.centre]
    if misfit.terms.is_curved.any():
        tried = rng.uniform(box.low, box.high, (_TRIED_POINTS, box.low.size))
        starts += list(tried[np.argsort(misfit(tried))[:_FURTHER_STARTS]])
    searches = [
        least_squares(residuals, start, jacobian, (box.low, box.high), ftol=1e-13, xtol=1e-11, gtol=None)
        for start in starts
    ]
    return np.array([search.x for search in sorted(searches, key=lambda search: search.cost)])
