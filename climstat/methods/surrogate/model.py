"""A fitted surrogate, and how well it fits."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from climstat.engine.surrogate.field import Recipe, TranslationField
from climstat.engine.surrogate.sequence import Sequence
from climstat.methods.surrogate.options import Choices
from climstat.methods.surrogate.training import Training

#: Times 1/√n, the Kolmogorov distance that 5% of well-fitted cells pass. Lilliefors' value for a fitted
#: normal is close to the named families'. A pooled fit follows each cell's own samples less closely.
_POOR_FIT = 0.886
_POOR_POOLED_FIT = 1.2


@dataclass(frozen=True)
class Surrogate:
    training: Training
    choices: Choices
    recipe: Recipe | None
    """None for the pooled marginal."""
    values: np.ndarray
    """The samples as fitted: after any detrending."""
    sequence: Sequence
    field: TranslationField

    @property
    def pooled(self) -> bool:
        return self.recipe is None

    @property
    def climate(self) -> str:
        """Words that say which year's climate this is, if there is a trend."""
        if not self.choices.detrend:
            return ""
        if self.choices.at_year is None:
            return " in the climate of the middle of the period"
        return f" in the climate of the year {self.choices.at_year:g}"

    @property
    def poor_distance(self) -> float:
        """The `fit_distance` beyond which a cell is fitted poorly."""
        critical = _POOR_POOLED_FIT if self.pooled else _POOR_FIT
        return float(critical / np.sqrt(len(self.values)))

    def fit_distance(self) -> np.ndarray:
        """Each cell's Kolmogorov distance: the largest gap between the samples' distribution and the fit."""
        marginals = self.field.marginals
        ordered = np.sort(self.values, axis=0)
        steps = np.arange(len(ordered) + 1)[:, None] / len(ordered)
        fitted = ndtr(marginals.to_gaussian(ordered))
        gaps = np.maximum(steps[1:] - fitted, fitted - steps[:-1])
        tied = marginals.constant | ((ordered <= 0) & marginals.nonnegative)
        return np.where(tied, 0, gaps).max(axis=0)
