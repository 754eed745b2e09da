"""What the report is made from: the ledger's rows, with what their records add.

A *comparison* is that of a run with the observations in one field, season and region.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

from climstat.common import statistics
from climstat.common.labels import counted
from climstat.common.statistics import (
    MAP_STATISTICS,
    MEAN,
    MEAN_CHANGE,
    RMS_DIFFERENCE,
    RMSE,
    RMSE_CHANGE,
    ROBUST,
    SCORE,
    SIGNIFICANCE_LEVEL,
    Statistic,
)

if TYPE_CHECKING:
    import xarray as xr

# --- A run's numbers by field, season and region

_DIMS = ("field", "season", "region")
_PEER_MEDIAN = Statistic("peer_median", "peers' median", "median RMSE of the peers", in_field_unit=True)
PEER_PERCENTILE = replace(statistics.PEER_PERCENTILE, heading="% of peers lower")
_RMSE_CHANGE = replace(RMSE_CHANGE.change, heading="RMSE change %")
#: What is listed of a run that has no observations, and so no errors.
_WITHOUT_OBSERVATIONS = (MEAN, MEAN_CHANGE.change, RMS_DIFFERENCE)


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
    """The run that this one was compared with, if that is another."""
    verdict: int | None = 0
    """Of the whole run, by the score: `BETTER`, `WORSE`, or 0 for neither. It is None without a test."""
    uncounted: Sequence[str] = ()
    """The seasons that overall numbers leave out."""
    cells: str | None = None
    """The result's ``coverage``. It is None in the records of release 1.1.0."""
    index_verdict: int | None = None
    """The ``verdict`` by the RMSE index."""
    weights: Sequence[float] = ()
    """Each field's in the stored RMSE index, if there is one."""
    differing: Sequence[str] = ()
    """The fields in which the run's climate differs from the baseline's, the clearest first."""
    index_from_stored: bool = False
    """Whether the RMSE index was worked out later, from the stored RMSEs."""

    @property
    def tables(self) -> dict[str, list[Statistic]]:
        """The statistics that a run's page lists, under each table's title."""
        changes = [_RMSE_CHANGE, *_WITHOUT_OBSERVATIONS] if self.baseline else [MEAN]
        tables = {"Numbers": [*_listed_statistics(), *changes]}
        beside = [*[ROBUST] * bool(self.baseline), _PEER_MEDIAN, PEER_PERCENTILE]
        if any(statistic.name in self.numbers for statistic in beside):
            tables["Comparisons of the RMSE"] = [RMSE, *beside]
        return {title: [each for each in own if each.name in self.numbers] for title, own in tables.items()}

    @property
    def all(self) -> list[Comparison]:
        return _combinations(tuple(self.fields), tuple(self.seasons), tuple(self.regions))

    def values(self, statistic: str) -> dict[Comparison, float]:
        """The statistic in each field, season and region that has it."""
        numbers = map(float, self.numbers.get(statistic, "").split())
        return {key: number for key, number in zip(self.all, numbers) if math.isfinite(number)}

    def counted(self, statistic: str) -> dict[Comparison, float]:
        """The same in the seasons that count."""
        return {
            key: value for key, value in self.values(statistic).items() if key.season not in self.uncounted
        }

    def columns(self, listed: list[Statistic]) -> list[dict[Comparison, float]]:
        return [self.values(statistic.name) for statistic in listed]

    @property
    def scope(self) -> str:
        """Runs whose overall numbers are means over different comparisons cannot be ranked together."""
        seasons = [season for season in self.seasons if season not in self.uncounted]
        return f"{', '.join(self.fields)} in {', '.join(seasons)} over {', '.join(self.regions)}"


def _listed_statistics() -> list[Statistic]:
    return [SCORE.value, *MAP_STATISTICS]


def as_text(values: Iterable[float | None]) -> str:
    """As `Comparisons.numbers` holds them.

    >>> as_text([1 / 3, None])
    '0.33333 nan'
    """
    return " ".join("nan" if value is None else f"{value:.5g}" for value in values)


@cache
def _combinations(*axes: tuple[str, ...]) -> list[Comparison]:
    """A thousand runs share these."""
    return list(map(Comparison._make, product(*axes)))


def comparisons_of(result: "xr.Dataset", run: str) -> Comparisons | None:
    """A run's comparisons, if the result measures its error by field, or its change from a baseline."""
    has_errors = "rmse" in result and {"run", "field"} <= set(result["rmse"].dims)
    if not (has_errors or "p_field_differs" in result):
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
        compared = _compared_in_cost(result, fields)
        uncounted = []
    baseline = "" if result.attrs.get("baseline") == run else result.attrs.get("baseline", "")
    kept = [*_listed_statistics(), _PEER_MEDIAN, PEER_PERCENTILE] if has_errors else [MEAN]
    if baseline and has_errors:
        kept += [SCORE.change, SCORE.verdict, RMSE_CHANGE.change, RMSE_CHANGE.verdict, ROBUST]
    elif baseline:
        kept += [*_WITHOUT_OBSERVATIONS, MEAN_CHANGE.verdict]
    held = [each.name for each in kept if each.name in own and own[each.name].notnull().any()]
    differs = (
        own["p_field_differs"].to_series().sort_values(kind="stable") if "p_field_differs" in own else {}
    )

    def verdict(name: str) -> int | None:
        value = float(result[name].sel(run=run)) if name in result else math.nan
        return None if math.isnan(value) else int(value)

    return Comparisons(
        fields=fields,
        units=units,
        seasons=[str(season) for season in own["season"].values],
        regions=[str(region) for region in own["region"].values],
        compared=compared,
        numbers={name: as_text(own[name].transpose(*_DIMS).values.ravel()) for name in held},
        baseline=baseline,
        verdict=verdict("overall_verdict"),
        uncounted=uncounted,
        cells=result["coverage"].sel(run=run).item() if has_errors else "",
        index_verdict=verdict("rmse_index_verdict"),
        weights=result["field_weight"].values.tolist() if "field_weight" in result.coords else [],
        differing=[str(name) for name, p in differs.items() if p <= SIGNIFICANCE_LEVEL],
    )


def _compared_in_cost(result: "xr.Dataset", fields: list[str]) -> str:
    attrs = result.attrs
    season = {"ANN": "Annual means", "": "Means"}.get(name := attrs.get("season") or "", f"{name} means")
    years = f" ({attrs['reference_years']})" if attrs.get("reference_years") else ""
    reference = attrs.get("reference", "the observations")
    return f"{season} of {', '.join(fields)} over {attrs['observed_region']}, against {reference}{years}."


def _as_one_season(own: "xr.Dataset") -> "xr.Dataset":
    """A `gmrf-cost` result, in the shape of a scorecard."""
    by_field = own[[statistic.name for statistic in MAP_STATISTICS]]
    if "score_by_field" in own:
        by_field = by_field.assign(score=own["score_by_field"])
    return by_field.expand_dims(
        season=[own.attrs.get("season") or "mean"], region=[own.attrs["observed_region"]]
    )


# --- Runs and steps

#: The numbers by which runs are ranked, with the ledger's column for the rank.
RANKS = {"rmse_index": "rmse_rank", "overall_score": "rank", "score": "rank", "cost": "cost_rank"}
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
    drift: Sequence[Mapping[str, Any]] = ()
    """What `timeseries` found of its run, or of each run of a pooled step."""
    facts: Mapping[str, Any] = field(default_factory=dict)
    """See `facts_to_store`."""
    metric: str = "rmse"
    """What its step leads with, if it has both: ``rmse`` or ``score``."""
    ranks: Mapping[str, int | None] = field(default_factory=dict, repr=False)
    """These depend on the other runs, so they are no part of the run's own page, nor of its stamp."""

    @property
    def has_result(self) -> bool:
        return self.status in ("ok", "check-failed")

    @property
    def failed(self) -> bool:
        return self.status in ("failed", "check-failed")

    @property
    def is_without_observations(self) -> bool:
        """Whether it is one run's scorecard against the baseline alone."""
        return self.comparisons is not None and self.comparable is None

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
    def command(self) -> str:
        """The name of the one that made its result."""
        return "".join(self.details.get("command", "").split(maxsplit=2)[1:2])

    @property
    def fields(self) -> list[str]:
        """The names of those that its record knows of."""
        own = self.comparisons.fields if self.comparisons else []
        of_means = [column[0] for column in self.facts.get("means", {}).get("columns", ())]
        return [*own, *of_means, *self.facts.get("fields", ()), self.facts.get("field_name", "")]

    @property
    def members(self) -> list[str]:
        """The runs of a pooled step, as far as its record names them."""
        along = {"bias-hier": "model", "compare-fields": "field"}.get(self.command, "run")
        return [*self.facts.get(along, ()), *(own["run"] for own in self.drift)]

    @property
    def images(self) -> list[str]:
        """The figures that a browser can show in the page."""
        return [name for name in self.figures if not name.endswith(".pdf")]


def commonest_comparison(entries: Sequence[Entry]) -> str:
    """What most of some runs were compared with."""
    sentences = Counter(entry.compared for entry in entries)
    ((commonest, count),) = sentences.most_common(1)
    if others := sentences.total() - count:
        return f"{commonest} The years or cells of {counted(others, 'run')} differ: see each run's page."
    return commonest


@dataclass(frozen=True)
class Step:
    name: str
    baseline: str = ""
    baseline_trouble: str = ""
    """Why runs cannot be tested against the baseline now, as a sentence."""
    takes_runs: bool = True
    """False if it has datasets of its own."""


@dataclass(frozen=True)
class Report:
    title: str
    steps: list[Step]
    entries: list[Entry]
    runs: Sequence[str] = ()
    """Those that pooled steps take, which may have no entry of their own."""
    descriptions: Mapping[str, str] = field(default_factory=dict)
    descriptions_fault: str = ""
    """Why the descriptions could not be read."""

    @property
    def all_runs(self) -> list[str]:
        """Also those that have left the archive, and those that a pooled step found within a dataset."""
        names = {*self.runs}
        of_runs = {step.name for step in self.steps if step.takes_runs}
        for entry in self.entries:
            if entry.step in of_runs:
                names.update(entry.members if entry.pooled else [entry.run])
        return sorted(names)

    def of_step(self, step: Step) -> list[Entry]:
        return [entry for entry in self.entries if entry.step == step.name]

    def by_run(self) -> dict[str, list[Entry]]:
        runs: dict[str, list[Entry]] = {}
        for entry in self.entries:
            runs.setdefault(entry.run, []).append(entry)
        return runs
