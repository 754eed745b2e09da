"""The global means of the runs, the baseline and the observations, from the step that gives them best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from climstat.batch.report.content import Entry, Report

#: A mean over less of its region than this says so.
_NEARLY_ALL = 0.98
#: The run's mean less the observed may miss the bias by this share of it before that is pointed out.
_TOLERANCE = 0.1
_WHOLE_YEAR = {"ANN": "Annual means", "seasons": "Means of the four seasons"}


class Column(NamedTuple):
    field: str
    season: str
    unit: str

    @property
    def name(self) -> str:
        return self.field if self.season in _WHOLE_YEAR else f"{self.field} in {self.season}"


class Mean(NamedTuple):
    value: float | None
    observed: float | None
    bias: float | None
    """Over the years and cells that the run shares with the observations."""
    share: float | None
    """Of the region's area."""


@dataclass(frozen=True)
class Means:
    step: str
    region: str
    baseline: str
    runs: dict[str, dict[Column, Mean]]
    is_of_timeseries: bool

    @classmethod
    def of(cls, entries: Sequence[Entry], baseline: str) -> "Means":
        """An earlier result may be of another region than the latest, and is then left out."""
        latest = max(entries, key=lambda entry: entry.when)
        region = latest.facts["means"]["region"]
        runs = {}
        for stored in (entry.facts["means"] for entry in entries):
            for run, numbers in stored["runs"].items() if stored["region"] == region else ():
                runs[run] = {
                    Column(*own[:3]): Mean(value, observed, bias, own[3])
                    for own, value, observed, bias in zip(stored["columns"], *numbers)
                }
        baseline = latest.facts.get("baseline", "") if latest.pooled else baseline
        return cls(latest.step, region, baseline, runs, latest.command == "timeseries")

    def of_run(self, run: str) -> "Means | None":
        """The run and its baseline alone."""
        kept = {name: self.runs[name] for name in (run, self.baseline) if name in self.runs}
        return replace(self, runs=kept) if run in kept else None

    @cached_property
    def columns(self) -> list[Column]:
        filled = (column for own in self.runs.values() for column in own if own[column].value is not None)
        return list(dict.fromkeys(filled))

    def rows(self, runs: Sequence[str]) -> list[str]:
        """These runs and its own, with the baseline first."""
        return sorted({*runs, *self.runs}, key=lambda run: (run != self.baseline, run))

    @property
    def noun(self) -> str:
        return "global means" if self.region == "global" else "area means"

    @property
    def caption(self) -> str:
        seasons = {column.season for column in self.columns}
        what = _WHOLE_YEAR.get(seasons.pop(), "Means") if len(seasons) == 1 else "Means"
        where = {"global": "the globe", "domain": "the step's domain"}.get(
            self.region, f"the region {self.region}"
        )
        return f"{what} over {where}, from the step {self.step}."

    def _all(self, column: Column) -> list[Mean]:
        return [own[column] for own in self.runs.values() if column in own]

    @cached_property
    def observed(self) -> dict[Column, float]:
        """They may differ with the years that a run has. These are the first run's that has any."""
        pairs = ((column, mean.observed) for column in self.columns for mean in reversed(self._all(column)))
        return {column: value for column, value in pairs if value is not None}

    @cached_property
    def unlike(self) -> set[Column]:
        """Where a run's mean less the observed is not its bias, as the two are of other years or cells."""
        return {
            column
            for column, observed in self.observed.items()
            for value, _, bias, _ in self._all(column)
            if value is not None and bias is not None
            if abs(value - observed - bias) > max(_TOLERANCE * abs(bias), 10 ** -self._decimals[column])
        }

    def coverage(self, column: Column) -> str:
        least = min((mean.share for mean in self._all(column) if mean.share is not None), default=1)
        return f"over {least:.0%} of the area" if least < _NEARLY_ALL else ""

    @cached_property
    def _decimals(self) -> dict[Column, int]:
        """Four digits, or five from 100 up, so that a temperature in kelvin shows hundredths."""
        found = {}
        for column in self.columns:
            size = max(abs(mean.value or 0) for mean in self._all(column)) or 1
            found[column] = min(3 + (size >= 100) - math.floor(math.log10(size)), 3 if size >= 0.1 else 99)
        return found

    def value(self, run: str, column: Column) -> float | None:
        mean = self.runs.get(run, {}).get(column)
        return mean.value if mean else None

    def change(self, run: str, column: Column) -> float | None:
        own, theirs = self.value(run, column), self.value(self.baseline, column)
        return None if own is None or theirs is None or run == self.baseline else own - theirs

    def text(self, value: float | None, column: Column, sign: str = "") -> str:
        """All the numbers of a column have the same decimals."""
        if value is None:
            return "-"
        decimals = self._decimals[column]
        text = f"{value:{sign}z.{max(decimals, 0)}f}" if -3 < decimals < 7 else f"{value:{sign}.3e}"
        return text.replace("-", "−", text.startswith("-"))


def means_of(report: Report) -> Means | None:
    """Of the recipe's own runs if possible; then global, and then from `timeseries`."""
    of_runs = {step.name for step in report.steps if step.takes_runs}
    found = []
    for step in report.steps:
        if entries := [
            entry for entry in report.of_step(step) if entry.has_result and "means" in entry.facts
        ]:
            found.append(Means.of(entries, step.baseline))
    return min(
        (means for means in found if means.columns),
        key=lambda means: (means.step not in of_runs, means.region != "global", not means.is_of_timeseries),
        default=None,
    )
