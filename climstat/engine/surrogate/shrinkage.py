"""Borrowing strength across space: a noisy map of estimates is damped in the bands that noise rules.

This is an empirical Bayes estimate. In each band of spatial scale, the map keeps the share of its
energy that noise does not explain. The noise of neighbouring cells is as alike as their weather, so it
is measured, by adding up the samples' influences on the estimate with random signs.
"""

from dataclasses import dataclass

import numpy as np

from climstat.engine.bands import Bands

#: Random sums that measure the noise.
_REPLICATES = 16
#: Energies are themselves noisy, so no band is taken for pure noise.
_LEAST_GAIN = 0.2
#: The domain's mean has this weight beside a cell's neighbours, for a cell that has none.
_FAR_WEIGHT = 1e-6


@dataclass(frozen=True)
class Shrunk:
    values: np.ndarray
    noise: float
    """The mean variance of the estimates as they were."""
    remaining: float
    """The share of that which is left."""


@dataclass(frozen=True)
class Pool:
    """The cells over which estimates are shared."""

    bands: Bands
    known: np.ndarray
    """The cells that have estimates of their own. All maps here hold only those."""
    signs: np.ndarray
    """(replicate, sample)."""

    @classmethod
    def of(cls, bands: Bands, known: np.ndarray, anomalies: np.ndarray) -> "Pool":
        """A sample's signs follow from its ``anomalies``, so that the order of members changes nothing."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], size=(_REPLICATES, len(anomalies)))
        sizes = np.square(anomalies) @ bands.weights[known]
        ranks = np.argsort(np.argsort(sizes))
        return cls(bands, known, signs[:, ranks])

    def everywhere(self, maps: np.ndarray) -> np.ndarray:
        """(map, known cell) to (map, cell). The other cells take the mean of the known ones nearby."""
        if self.known.all():
            return maps
        # A map of ones goes with the others: its local mean is the weight of the known cells nearby.
        filled = np.zeros((len(maps) + 1, self.known.size))
        filled[:, self.known] = np.vstack([maps, np.ones(maps.shape[1])])
        domain_means = filled[:, self.known].mean(axis=1, keepdims=True)
        nearby = self.bands.local_means(filled) + _FAR_WEIGHT * domain_means
        weighted_sums = nearby[:-1]
        weights = nearby[-1]
        return np.where(self.known, filled[:-1], weighted_sums / weights)

    def shrink(self, estimates: np.ndarray, influences: np.ndarray, prior_sd: float = np.inf) -> Shrunk:
        """``influences`` are (sample, cell): each sample's part in the error of the estimates.

        The domain's mean is drawn toward zero only as far as a finite ``prior_sd`` says.
        """
        replicates = self.everywhere(self.signs @ influences)
        noise = np.trace(self.bands.products(replicates), axis1=1, axis2=2) / len(replicates)
        whole = self.everywhere(estimates[None])
        parts = self.bands.split(whole)
        energies = self.bands.energies(whole, parts)[:, 0]
        gains = np.clip(1 - noise / np.maximum(energies, 1e-300), _LEAST_GAIN, 1)
        # The first band is the domain's mean.
        gains[0] = max(gains[0], 1 / (1 + noise[0] / prior_sd**2))
        # What is left is the noise that was kept, and the signal that was lost.
        errors = gains**2 * noise + (1 - gains) ** 2 * np.maximum(energies - noise, 0)
        remaining = errors.sum() / noise.sum() if noise.sum() > 0 else 1.0
        shrunk = gains @ parts[:, 0]
        return Shrunk(shrunk[self.known], float(noise.sum()), float(remaining))
