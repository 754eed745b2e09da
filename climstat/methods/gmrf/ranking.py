"""Runs in the order of their scores, and which differences between them are more than chance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climstat.engine import quadratic_forms
from climstat.engine.serial_correlation import Years
from climstat.methods.gmrf.score import Score

#: One run beats another if the p-value of their difference is at most this.
LEVEL = 0.05
#: A run may lack this share of another's cells, such as some on coasts, and still be said to beat it.
_UNSHARED_CELLS = 0.05


def nearly_same_cells(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.count_nonzero(first != second) <= _UNSHARED_CELLS * np.count_nonzero(first | second))


def ranks_of(scores: np.ndarray) -> np.ndarray:
    """Equal scores share a rank, and a run without a score has none."""
    ranks = 1 + (scores[:, None] > scores).sum(axis=1)
    unscored = np.isnan(scores)
    return np.where(unscored, np.nan, ranks) if unscored.any() else ranks


@dataclass(frozen=True)
class Ranking:
    labels: list[str]
    scores: list[Score | None]
    observed_years: Years

    @cached_property
    def values(self) -> np.ndarray:
        return np.array([score.value if score else np.nan for score in self.scores])

    @property
    def ranks(self) -> np.ndarray:
        return ranks_of(self.values)

    @cached_property
    def order(self) -> list[int]:
        """The positions of the runs that have scores, the best first."""
        return [int(run) for run in np.argsort(self.values, kind="stable") if self.scores[run]]

    def difference(self, run: int, other: int) -> quadratic_forms.Difference:
        """That of two runs' scores; blank if either has none."""
        first = self.scores[run]
        second = self.scores[other]
        if first is None or second is None:
            return quadratic_forms.Difference(np.nan, np.nan)
        wider = max(first, second, key=lambda score: score.cells.sum())
        return quadratic_forms.difference(first.squared, second.squared, wider.noise, self.observed_years)

    def p_values(self, baseline: str) -> list[float]:
        """Each run against the baseline, which has none itself."""
        other = self.labels.index(baseline)
        runs = range(len(self.labels))
        return [np.nan if run == other else float(self.difference(run, other).p) for run in runs]

    def like_cells(self, run: int, other: int) -> bool:
        """Whether two runs were scored on nearly the same cells."""
        first = self.scores[run]
        second = self.scores[other]
        if first is None or second is None:
            return False
        return nearly_same_cells(first.cells, second.cells)

    def beats(self, run: int, other: int) -> bool:
        """Whether a run is better than another by more than chance."""
        difference = self.difference(run, other)
        return self.like_cells(run, other) and bool(difference.value < 0 and difference.p <= LEVEL)

    @cached_property
    def rivals(self) -> list[int]:
        """The runs that the one with the lowest score does not beat by more than chance."""
        return [run for run in self.order[1:] if not self.beats(self.order[0], run)]

    @property
    def winner(self) -> str | None:
        """The run that beats every other by more than chance, if there are others."""
        return self.labels[self.order[0]] if len(self.order) > 1 and not self.rivals else None
