"""All that was found, and which runs beat which by more than chance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climstat.methods.gmrf.ranking import LEVEL
from climstat.methods.scorecard.assessment import Assessment
from climstat.methods.scorecard.baseline import like_cells, overall_difference
from climstat.methods.scorecard.observed import Observed


@dataclass(frozen=True)
class Findings:
    observed: Observed
    runs: dict[str, Assessment]
    baseline: str | None
    seasons_lacking: list[str]
    """Those that would have counted, and were left out for want of them in some run."""
    weather: str
    """The label and the years of the variability; empty if the weather is the observations' own."""

    @property
    def seasons(self) -> list[str]:
        return list(self.observed.seasons)

    @cached_property
    def overall_scores(self) -> np.ndarray:
        return np.array([run.overall.values if run.overall else np.nan for run in self.runs.values()])

    @cached_property
    def order(self) -> list[str]:
        """The runs that have overall scores, the best first."""
        scores = dict(zip(self.runs, self.overall_scores))
        return sorted((label for label, run in self.runs.items() if run.overall), key=scores.__getitem__)

    def like_cells(self, run: str, other: str) -> bool:
        return like_cells(self.runs[run], self.runs[other])

    def beats(self, run: str, other: str) -> bool:
        """Whether a run is better than another by more than chance."""
        difference = overall_difference(self.runs[run], self.runs[other])
        return bool(difference.value < 0 and difference.p <= LEVEL) and self.like_cells(run, other)

    @cached_property
    def rivals(self) -> list[str]:
        """The runs that the one with the lowest score does not beat by more than chance."""
        return [run for run in self.order[1:] if not self.beats(self.order[0], run)]

    @property
    def winner(self) -> str | None:
        """The run that beats every other by more than chance, if there are others."""
        return self.order[0] if len(self.order) > 1 and not self.rivals else None
