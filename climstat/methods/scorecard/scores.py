"""One run's scores: in each case, which is that of `gmrf-cost`, and overall."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np

from climstat.engine.bands import Bands
from climstat.engine.quadratic_forms import (
    Measured,
    Noise,
    Projected,
    WholeYears,
    mean_noise,
    mean_projected,
    measure,
)
from climstat.engine.serial_correlation import Years
from climstat.methods.gmrf.run import Run
from climstat.methods.gmrf.score import Scorer
from climstat.methods.scorecard.cases import Case


@dataclass(frozen=True)
class Entry:
    """A run in a case in which it can be scored."""

    case: Case
    run: Run
    scorer: Scorer


@dataclass(frozen=True)
class Scores:
    """The scores of a season's cases side by side, or the overall one alone."""

    squared: Measured
    noise: Noise
    observed_years: Years
    floor: np.ndarray

    @classmethod
    def of(
        cls, projected: Projected, years: Years, noise: Noise, observed_years: Years, error_floor: np.ndarray
    ) -> "Scores":
        floor = noise.in_mean(years) + noise.in_mean(observed_years) + error_floor
        return cls(measure(projected, years, noise), noise, observed_years, np.sqrt(floor))

    @property
    def values(self) -> np.ndarray:
        return np.sqrt(self.squared.value)


def project(entries: Sequence[Entry]) -> dict[Case, Projected]:
    """Fields and seasons on the same cells go through their band filters together."""
    by_bands: dict[Bands, list[Entry]] = defaultdict(list)
    for entry in entries:
        by_bands[entry.scorer.bands].append(entry)
    projected = {}
    for bands, together in by_bands.items():
        parts = bands.split(np.array([entry.run.bias[0][entry.scorer.cells] for entry in together]))
        for position, entry in enumerate(together):
            own = parts[:, position : position + 1]
            projected[entry.case] = entry.scorer.project(entry.run, entry.case.reference, own)
    return projected


def season_scores(entries: Sequence[Entry], projected: dict[Case, Projected]) -> Scores:
    """Side by side, for entries of one season."""
    return Scores.of(
        Projected.side_by_side([projected[entry.case] for entry in entries]),
        entries[0].run.years,
        Noise.side_by_side([entry.scorer.noise for entry in entries]),
        entries[0].case.reference.years,
        np.array([entry.scorer.error_floor for entry in entries]),
    )


@dataclass(frozen=True)
class OverallScorer:
    """The overall score is the root mean square of the cases' scores."""

    _noises: dict[tuple[Scorer, ...], Noise] = field(default_factory=dict)
    """For the last run's scorers, which are usually the next one's too."""

    def scores(self, entries: Sequence[Entry], projected: dict[Case, Projected]) -> Scores:
        seasons = {entry.case.name.season: entry for entry in entries}.values()
        years = WholeYears([entry.run.years for entry in seasons])
        record = WholeYears([entry.scorer.noise.record for entry in seasons])
        return Scores.of(
            mean_projected([projected[entry.case] for entry in entries], years, record),
            years,
            self._noise(entries, record),
            WholeYears([entry.case.reference.years for entry in seasons]),
            np.mean([entry.scorer.error_floor for entry in entries], axis=0),
        )

    def _noise(self, entries: Sequence[Entry], record: WholeYears) -> Noise:
        key = tuple(entry.scorer for entry in entries)
        if key not in self._noises:
            self._noises.clear()
            self._noises[key] = mean_noise([_products_by_part(entry) for entry in entries], record)
        return self._noises[key]


def _products_by_part(entry: Entry) -> dict[Hashable, np.ndarray]:
    """A field's weather at one scale is taken to persist alike in all seasons and regions."""
    scales = entry.scorer.bands.labels
    return {(entry.case.name.field, scale): part for scale, part in zip(scales, entry.scorer.products)}
