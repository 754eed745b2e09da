"""What the report is made from: the ledger's rows, with what their records add.

A *comparison* is that of a run with the observations in one field, season and region.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

from climstat.common.statistics import MAP_STATISTICS, SCORE, heading_of

if TYPE_CHECKING:
    import xarray as xr

# --- A run's numbers by field, season and region

_DIMS = ("field", "season", "region")


class Comparison(NamedTuple):
    field: str
    season: str
    region: str


@dataclass(frozen=True)
class Comparisons:
    """One run's numbers in every comparison. The names of these attributes are stored, and never change."""

    fields: list[str]
    units: list[str]
    seasons: list[str]
    regions: list[str]
    compared: str
    """What was compared with what, as a sentence."""
    numbers: dict[str, str]
    """Each statistic in the order of `all`. It is text, so that an idle evaluation need not decode it."""
    baseline: str = ""
    """The run that this one was tested against."""
    verdict: int | None = 0
    """Of the whole run: `BETTER`, `WORSE`, or 0 for neither. It is None if the two cannot be compared."""
    uncounted: Sequence[str] = ()
    """The seasons that overall numbers leave out."""
    cells: str | None = None
    """The result's ``coverage``. It is None in the records of release 1.1.0."""

    @property
    def headings(self) -> dict[str, str]:
        """The statistics that a run's page lists, with their headings."""
        return {name: heading_of(name) for name in _listed_statistics() if name in self.numbers}

    @property
    def headings_with_unit(self) -> list[str]:
        """Those of the listed statistics that are in the field's own unit."""
        return [each.heading for each in MAP_STATISTICS if each.in_field_unit and each.name in self.numbers]

    @property
    def all(self) -> list[Comparison]:
        return _combinations(tuple(self.fields), tuple(self.seasons), tuple(self.regions))

    def values(self, statistic: str) -> dict[Comparison, float]:
        """The statistic in each field, season and region that has it."""
        numbers = map(float, self.numbers.get(statistic, "").split())
        return {key: number for key, number in zip(self.all, numbers) if math.isfinite(number)}

    def columns(self, statistics: list[str]) -> list[dict[Comparison, float]]:
        return [self.values(statistic) for statistic in statistics]

    @property
    def measure(self) -> str:
        """The score; or the RMSE, if there is no interannual variability to scale the errors by."""
        return SCORE.value.name if SCORE.value.name in self.numbers else "rmse"

    @property
    def scope(self) -> str:
        """Runs whose overall numbers are means over different comparisons cannot be ranked together."""
        seasons = [season for season in self.seasons if season not in self.uncounted]
        return f"{', '.join(self.fields)} in {', '.join(seasons)} over {', '.join(self.regions)}"


def _listed_statistics() -> list[str]:
    return [statistic.name for statistic in (SCORE.value, *MAP_STATISTICS)]


@cache
def _combinations(*axes: tuple[str, ...]) -> list[Comparison]:
    """A thousand runs share these."""
    return list(map(Comparison._make, product(*axes)))


def comparisons_of(result: "xr.Dataset", run: str) -> Comparisons | None:
    """A run's comparisons, if the result measures its error by field."""
    if "rmse" not in result or not {"run", "field"} <= set(result["rmse"].dims):
        return None
    own = result.sel(run=run)
    fields = [str(field) for field in result["field"].values]
    if "season" in result.dims:
        units = [str(unit) for unit in result["field_units"].values]
        compared = result.attrs["compared"]
        uncounted = result["season"].values[~result["in_overall"].values].tolist()
    else:
        own = _as_one_season(own)
        units = [result[f"rmse_{field}"].attrs.get("units", "") for field in fields]
        compared = result.attrs["summary"].splitlines()[0]
        uncounted = []
    kept = [*_listed_statistics(), SCORE.change.name, SCORE.verdict.name]
    held = [name for name in kept if name in own and own[name].notnull().any()]
    verdict = float(result["overall_verdict"].sel(run=run)) if "overall_verdict" in result else math.nan
    tested = "p_baseline" in result and bool(result["p_baseline"].sel(run=run).notnull())
    return Comparisons(
        fields=fields,
        units=units,
        seasons=[str(season) for season in own["season"].values],
        regions=[str(region) for region in own["region"].values],
        compared=compared,
        numbers={
            name: " ".join(f"{value:.5g}" for value in own[name].transpose(*_DIMS).values.ravel())
            for name in held
        },
        baseline=result.attrs["baseline"] if tested else "",
        verdict=None if math.isnan(verdict) else int(verdict),
        uncounted=uncounted,
        cells=result["coverage"].sel(run=run).item(),
    )


def _as_one_season(own: "xr.Dataset") -> "xr.Dataset":
    """A `gmrf-cost` result, in the shape of a scorecard."""
    by_field = own[[statistic.name for statistic in MAP_STATISTICS]]
    if "score_by_field" in own:
        by_field = by_field.assign(score=own["score_by_field"])
    return by_field.expand_dims(
        season=[own.attrs.get("season") or "mean"], region=[own.attrs["observed_region"]]
    )


# --- Runs and steps

#: The numbers by which runs are ranked, with the ledger's column for the rank. The first that any has counts.
RANKS = {"overall_score": "rank", "score": "rank", "cost": "cost_rank"}
#: How release 1.0.0 began the summary of every run, though it was scored alone.
_LOWEST_OF_ONE = re.compile(r"Lower is better: .* has the lowest cost, for (.*?)\. cost allows", re.DOTALL)


@dataclass(frozen=True)
class Entry:
    """One step of one run."""

    run: str
    step: str
    status: str
    when: str = ""
    run_date: str = ""
    note: str = ""
    pooled: bool = False
    """Whether this is a step that was done once, and ``run`` only the name of its folder."""
    comparable: bool | None = None
    """None if the step does not rank runs."""
    night: str = ""
    """When the evaluation that made it began."""
    reason: str = ""
    """Why it was made."""
    headline: Mapping[str, Any] = field(default_factory=dict)
    figures: list[str] = field(default_factory=list)
    tables: list[str] = field(default_factory=list)
    details: Mapping[str, str] = field(default_factory=dict)
    comparisons: Comparisons | None = None
    ranks: Mapping[str, int | None] = field(default_factory=dict, repr=False)
    """These depend on the other runs, so they are no part of the run's own page, nor of its stamp."""

    @property
    def has_result(self) -> bool:
        return self.status in ("ok", "check-failed")

    @property
    def failed(self) -> bool:
        return self.status in ("failed", "check-failed")

    @property
    def compared(self) -> str:
        """What a ranked run was compared with."""
        if self.comparisons:
            return self.comparisons.compared
        summary = self.details.get("summary", "")
        if old := _LOWEST_OF_ONE.match(summary):
            options = re.findall(r"--(obs|season|months|lat|lon|mask)=([^\s']+)", self.details["command"])
            return f"{old[1]} ({', '.join(f'{name} {value}' for name, value in options)})."
        return summary.partition("\n")[0]

    @property
    def summary(self) -> str:
        """A ranked run's own summary would speak of it as if there were no others."""
        return self.compared if RANKS.keys() & self.headline else self.details.get("summary", "")

    @property
    def images(self) -> list[str]:
        """The figures that a browser can show in the page."""
        return [name for name in self.figures if not name.endswith(".pdf")]


@dataclass(frozen=True)
class Step:
    name: str
    baseline: str = ""
    baseline_trouble: str = ""
    """Why runs cannot be tested against the baseline now, as a sentence."""


@dataclass(frozen=True)
class Report:
    title: str
    steps: list[Step]
    entries: list[Entry]

    def of_step(self, step: Step) -> list[Entry]:
        return [entry for entry in self.entries if entry.step == step.name]

    def by_run(self) -> dict[str, list[Entry]]:
        runs: dict[str, list[Entry]] = {}
        for entry in self.entries:
            runs.setdefault(entry.run, []).append(entry)
        return runs
