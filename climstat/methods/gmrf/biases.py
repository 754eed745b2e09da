"""The runs' bias maps on the cells that all have, and the familiar area-weighted summaries of them."""

from dataclasses import dataclass

import numpy as np

from climstat.methods.domain import Domain
from climstat.methods.gmrf.assessment import Assessment
from climstat.methods.gmrf.reference import Reference


@dataclass(frozen=True)
class Biases:
    """Maps are shaped (run, field, cell), and summaries (run, field)."""

    maps: np.ndarray
    significant: np.ndarray
    """1 or 0; blank where there was no weather to test by."""
    mean: np.ndarray
    rmse: np.ndarray
    pattern_correlation: np.ndarray

    @classmethod
    def of(cls, runs: list[Assessment], reference: Reference, shared: Domain) -> "Biases":
        kept = reference.domain.cells(shared.valid)
        maps = np.array([run.bias[:, kept] for run in runs])
        significant = np.full(maps.shape, np.nan, dtype="f4")
        for position, run in enumerate(runs):
            if run.significant is not None:
                significant[position] = run.significant[:, kept]

        weights = shared.weights
        observed = reference.climatology[:, kept]
        return cls(
            maps=maps,
            significant=significant,
            mean=maps @ weights,
            rmse=np.sqrt(maps**2 @ weights),
            pattern_correlation=_pattern_correlation(observed + maps, observed, weights),
        )


def _pattern_correlation(runs: np.ndarray, observed: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The correlation over the cells, about each map's area mean. It is blank for a flat map."""
    runs = runs - (runs @ weights)[..., None]
    observed = observed - (observed @ weights)[..., None]
    covariance = (runs * observed) @ weights
    sd_product = np.sqrt((runs**2 @ weights) * (observed**2 @ weights))
    return covariance / np.where(sd_product > 0, sd_product, np.nan)
