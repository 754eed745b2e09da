"""Which runs drift or have left their range, from the steps of `timeseries`."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

from climstat.batch.report.content import Entry, Report
from climstat.common.labels import listing, with_error

if TYPE_CHECKING:
    import xarray as xr

#: The front page lists so many series of each run, those of the first region first.
_MOST_COLUMNS = 6
#: A run's page lists so many, unless the step is pooled, whose one record holds all runs.
_MOST_ROWS = 24
_MOST_NAMED = 3


class Series(NamedTuple):
    """One field in one region. It is stored as a list, so further items go last, with a default."""

    name: str
    unit: str
    value: float
    """The mean, by which a table is sorted. The other numbers are text, with their standard errors."""
    mean: str
    trend: str
    last_ten_years: str
    change: str
    bias: str


@dataclass(frozen=True)
class RunDrift:
    """The names of these attributes are stored, and never change."""

    run: str
    years: int
    tested: bool
    drifting: Sequence[str]
    """The names of the series that drift over the whole run."""
    drifting_lately: Sequence[str]
    """Those that do so only in its latest part."""
    outside: Sequence[str]
    series: Sequence[Sequence[Any]]

    @cached_property
    def listed(self) -> dict[tuple[str, str], Series]:
        """By name and unit, as runs that are read apart may differ in their units."""
        return {(own.name, own.unit): own for own in (Series(*stored) for stored in self.series)}

    @property
    def drifts(self) -> bool:
        return bool(self.drifting or self.drifting_lately)

    @property
    def verdict(self) -> str:
        """It follows the run's name."""
        parts = [
            f"{words} {listing(names, _MOST_NAMED)}"
            for words, names in (("drifts in", self.drifting), ("drifts lately in", self.drifting_lately))
            if names
        ] or ["shows no drift" if self.tested else "is too short to test for drift"]
        if self.outside:
            parts.insert(0, f"is outside its range in {listing(self.outside, _MOST_NAMED)}")
        return "; ".join(parts)


def drift_to_store(result: "xr.Dataset", run: str | None) -> list[dict[str, Any]] | None:
    """The fields of a `RunDrift` for one ``run``, or for all; None if the result is of another command."""
    if "drifts" not in result:
        return None
    held = {name: own.values for name, own in result.data_vars.items() if own.dims == result["drifts"].dims}
    units = result["field_units"].values.tolist()
    names = {}
    for (k, region), (j, field) in product(*(enumerate(result[dim].values) for dim in ("region", "field"))):
        where = [word for word in (region, result.attrs["season"]) if word not in ("global", "ANN")]
        names[j, k] = f"{field} ({', '.join(where)})" if where else str(field)

    def of_run(i: int, label: str) -> dict[str, Any]:
        def number(name: str, place: tuple[int, int]) -> float:
            return float(held[name][i][place]) if name in held else math.nan

        def text(name: str, place: tuple[int, int]) -> str:
            return with_error(number(name, place), number(f"{name}_se", place))

        def marked(name: str) -> list[str]:
            return [series for place, series in names.items() if number(name, place) == 1]

        present = [place for place in names if math.isfinite(number("mean", place))]
        is_baseline = label == result.attrs.get("baseline")
        series = [
            Series(
                names[place],
                units[place[0]],
                number("mean", place),
                text("mean", place),
                text("trend", place) + (", early" if number("drifts_early", place) else ""),
                text("last_ten_years_mean", place),
                "-" if is_baseline else text("mean_change", place),
                text("mean_bias", place),
            )
            for place in present[: _MOST_COLUMNS if run is None else _MOST_ROWS]
        ]
        drifting = marked("drifts")
        return {
            "run": label,
            "years": int(held["n_years"][i].max()),
            "tested": any(math.isfinite(number("drifts", place)) for place in present),
            "drifting": drifting,
            "drifting_lately": [name for name in marked("drifts_lately") if name not in drifting],
            "outside": marked("outside_range"),
            "series": series,
        }

    labels = result["run"].values.tolist()
    return [of_run(i, label) for i, label in enumerate(labels) if run in (None, label)]


@dataclass(frozen=True)
class Drifts:
    """All the runs of one step."""

    step: str
    runs: list[RunDrift]
    """Those outside their range come first, and then those that drift."""
    joint: Entry | None
    """The result, if the step is pooled."""
    notes: Mapping[str, str]
    """What the ledger says of a run beside its check, such as that its result is an earlier one."""

    @classmethod
    def of(cls, entries: Sequence[Entry]) -> "Drifts":
        runs = [RunDrift(**own) for entry in entries for own in entry.drift]
        runs.sort(key=lambda own: (not own.outside, not own.drifts))
        notes = {entry.run: entry.note for entry in entries if not entry.failed}
        return cls(entries[0].step, runs, entries[0] if entries[0].pooled else None, notes)

    @property
    def columns(self) -> list[tuple[str, str]]:
        """The series that most runs have."""
        counts = Counter(key for own in self.runs for key in own.listed)
        commonest = dict(counts.most_common(_MOST_COLUMNS))
        return [key for key in counts if key in commonest]

    @property
    def outside(self) -> list[str]:
        return [own.run for own in self.runs if own.outside]

    @property
    def drifting(self) -> list[str]:
        return [own.run for own in self.runs if own.drifts]

    @property
    def tested(self) -> int:
        return sum(own.tested for own in self.runs)


def drifts_of(report: Report) -> list[Drifts]:
    by_step = ([entry for entry in report.of_step(step) if entry.drift] for step in report.steps)
    return [Drifts.of(entries) for entries in by_step if entries]


def pooled_drift_by_run(report: Report) -> dict[str, list[tuple[str, str, RunDrift]]]:
    """What pooled steps found of each run, each with the step's name and its result's folder."""
    found: dict[str, list[tuple[str, str, RunDrift]]] = {}
    for entry in report.entries:
        for own in entry.drift if entry.pooled else ():
            found.setdefault(own["run"], []).append((entry.step, entry.run, RunDrift(**own)))
    return found
