"""Several observational products of one field: how far they differ, and a run's error against each."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from climstat.common.labels import listing
from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.methods.fields import Template, field_names, values_of
from climstat.methods.scoring.datasets import YEAR, Observations, Seasonal, by_season
from climstat.methods.scoring.reference import Reference, Run
from climstat.methods.scoring.rmse_index import RunError
from climstat.methods.scoring.significance import beyond_rounding

#: Each further product's mean map by its label, for each field and season.
Alternatives = dict[tuple[str, str], dict[str, np.ndarray]]

#: Products that share less of a region's area than this speak for too little of it.
_LEAST_SHARED_AREA = 0.8


def alternative_maps(given: Mapping[str, Seasonal], observations: Observations, notes: Notes) -> Alternatives:
    found: Alternatives = {}
    seasons = list(observations.seasons)
    for label, data in given.items():
        held = by_season(
            data, label, seasons[0] if len(seasons) == 1 else YEAR, observations.template.sections
        )
        for season in filter(held.__contains__, seasons):
            template = Template.of(observations.seasons[season].whole)
            if not set(template.attrs) & set(names := field_names(held[season].whole)):
                raise ClimstatError(
                    f"{label}: it has {listing(names)}, and none of the fields", "Leave it out"
                )
            fields = held[season].conformed(template, label, may_lack_fields=True).whole
            notes.absorb(fields.attrs)
            for name in field_names(fields):
                found.setdefault((name, season), {})[label] = values_of(fields[name], label).mean(axis=0)
    return found


@dataclass(frozen=True)
class Products:
    """All those of one field in one season, on the cells of its reference."""

    reference: Reference
    labels: list[str]
    """The reference's own is the first."""
    offsets: np.ndarray
    """Each one minus the reference, as (product, cell)."""

    @classmethod
    def of(cls, reference: Reference, label: str, alternatives: Mapping[str, np.ndarray]) -> "Products":
        observed = reference.climatology[0]
        maps = [observed, *map(reference.domain.cells, alternatives.values())]
        return cls(reference, [label, *alternatives], np.array(maps) - observed)

    @cached_property
    def shared(self) -> np.ndarray:
        """The cells that all of them have."""
        return np.isfinite(self.offsets).all(axis=0)

    def covers_little_of(self, inside: np.ndarray) -> bool:
        areas = self.reference.areas * inside
        return bool(areas @ self.shared < _LEAST_SHARED_AREA * areas.sum())

    def spread(self, inside: np.ndarray) -> float:
        """The RMS difference between two of them, over a region and over all pairs."""
        cells = inside & self.shared
        if not cells.any():
            return np.nan
        squares = [(first - second) ** 2 for first, second in combinations(self.offsets[:, cells], 2)]
        return float(np.sqrt(np.average(np.mean(squares, axis=0), weights=self.reference.areas[cells])))

    def rmse_against_each(self, error: RunError) -> dict[str, float]:
        cells = error.cells & self.shared
        if not cells.any():
            return {}
        biases = error.run.bias[0][cells] - self.offsets[:, cells]
        return dict(zip(self.labels, np.sqrt(np.average(biases**2, axis=1, weights=error.areas[cells]))))

    def within_range(self, run: Run) -> np.ndarray:
        """A map that is 1 where the run lies between the lowest and the highest product."""
        cells = run.present & self.shared
        beside = beyond_rounding(run.bias[0] - self.offsets, self.reference.climatology[0])[:, cells]
        within = (beside.min(axis=0) <= 0) & (beside.max(axis=0) >= 0)
        return self.reference.domain.subset(cells).maps(within.astype("f4"))


def robust(rmse_by_reference: np.ndarray, baseline: int) -> np.ndarray:
    """Whether the change in RMSE has one sign against every product. It is NaN with fewer than two.

    Runs are along the first axis, and products along the last.
    """
    signs = np.sign(rmse_by_reference - rmse_by_reference[baseline])
    agree = np.fmin.reduce(signs, axis=-1) == np.fmax.reduce(signs, axis=-1)
    found = np.where(np.isfinite(signs).sum(axis=-1) > 1, agree, np.nan)
    found[baseline] = np.nan
    return found
