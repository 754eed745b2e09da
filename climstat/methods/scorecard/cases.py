"""The observed side of each case: one field, in one season and one region."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from climstat.methods.gmrf.reference import Reference, sea_ice, sea_temperatures
from climstat.methods.gmrf.score import Scorer, obstacle


class CaseName(NamedTuple):
    field: str
    season: str
    region: str


@dataclass(frozen=True, eq=False)
class Case:
    name: CaseName
    surface: str
    """That of its region, if any."""
    reference: Reference
    """Of its field alone, on all the cells that have it. Other regions share it."""
    inside: np.ndarray
    """Which of the reference's cells are in the region."""
    _scorers: dict[bytes, Scorer | None] = field(default_factory=dict)
    """For the cells that most runs are scored on, and for those of the last run that had others."""

    @cached_property
    def areas(self) -> np.ndarray:
        """Of the reference's cells, as shares of them all."""
        return self.reference.domain.weights

    @cached_property
    def icy(self) -> np.ndarray:
        """Where the observations are the temperature of a sea that has ice, and so not that of the air."""
        return self.inside & sea_ice(self.reference, sea_temperatures(self.reference.template.attrs))

    def scorer(self, cells: np.ndarray) -> Scorer | None:
        """None if these cells can give no score."""
        key = cells.tobytes()
        if key not in self._scorers:
            if len(self._scorers) > 1:
                self._scorers.popitem()
            possible = self.reference.weather is not None and not obstacle(self.reference, cells)
            self._scorers[key] = Scorer.of(self.reference, cells) if possible else None
        return self._scorers[key]
