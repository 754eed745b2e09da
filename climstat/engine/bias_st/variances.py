"""A year's three variances together, with its field integrated out.

Noise in one year can pass for roughness in the changes that lead to it and away from it. Given the
field, all three variances are pinned, so drawing them in turn would crawl along that ridge.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_STEPS = 3


class Point(NamedTuple):
    """Log precisions as (year, 3), with what the density gives there."""

    position: np.ndarray
    value: np.ndarray
    """The log density, plus the log of the constant in the density of a proposal from here."""
    drift: np.ndarray
    """Half a scoring step uphill, but never a wild one."""
    root: np.ndarray
    """The Cholesky factor of the information."""


@dataclass(frozen=True)
class ThreeTerms:
    """For each year, the log density −½ Σⱼ λⱼ (squaresⱼ − 2 pullsⱼ·x + gainsⱼ·x²) of a change x in its field.

    The three terms are its misfit, its own innovation and the next; their precisions λ have gamma
    priors. ``pulls`` and ``gains`` are (year, 3, coordinate).
    """

    squares: np.ndarray
    pulls: np.ndarray
    gains: np.ndarray
    shapes: np.ndarray
    rates: np.ndarray

    def change(self, precisions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of x."""
        variance = 1 / (precisions[:, None] @ self.gains)[:, 0]
        return (precisions[:, None] @ self.pulls)[:, 0] * variance, variance

    def _at(self, position: np.ndarray) -> Point:
        precisions, cells = np.exp(position), self.gains.shape[2]
        mean, variance = self.change(precisions)
        pulled, powers = (self.pulls @ mean[..., None])[..., 0], cells / 2 + self.shapes
        terms = powers * position - precisions * (self.rates + (self.squares - pulled) / 2)
        value = terms.sum(axis=1) + np.log(variance).sum(axis=1) / 2
        expected = self.squares - 2 * pulled + (self.gains @ (mean * mean + variance)[..., None])[..., 0]
        gradient = powers - precisions * (self.rates + expected / 2)
        shares = self.gains * variance[:, None]
        overlap = np.vecdot(shares[:, :, None], shares[:, None]) * precisions[:, None] * precisions[..., None]
        information = (overlap + np.eye(3) * (cells - 2 * overlap.sum(axis=2) + 2 * self.shapes)[:, None]) / 2
        ascent = np.linalg.solve(information, gradient[..., None])[..., 0]
        drift = ascent / np.abs(ascent).max(axis=1, keepdims=True, initial=2)
        root = np.linalg.cholesky(information)
        return Point(position, value + np.log(root.diagonal(0, 1, 2)).sum(axis=1), drift, root)

    def move(self, precisions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Langevin steps scaled by the Fisher information. Together they are reversible."""
        here = self._at(np.log(precisions))
        for _ in range(_STEPS):
            size = rng.uniform(0.6, 1.3, (len(precisions), 1))
            noise = rng.standard_normal(precisions.shape)
            jump = np.linalg.solve(here.root.swapaxes(1, 2), noise[..., None])[..., 0]
            there = self._at(here.position + size * (size * here.drift + jump))
            return_jump = (here.position - there.position) / size - size * there.drift
            back = (return_jump[:, None] @ there.root)[:, 0]
            gain = there.value - here.value + (noise**2 - back**2).sum(axis=1) / 2
            accepted = gain > -rng.standard_exponential(len(gain))
            for old, new in zip(here, there):
                old[accepted] = new[accepted]
        return np.exp(here.position)
