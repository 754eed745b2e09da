"""The runs of a step in order, and how each differs from a reference run.

The reference run is the step's baseline, or else the median of several runs.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean, median
from typing import NamedTuple

from climstat.batch.report.content import (
    PEER_PERCENTILE,
    RANKS,
    Comparison,
    Comparisons,
    Entry,
    Step,
    commonest_comparison,
)
from climstat.batch.report.portrait import (
    Cells,
    Change,
    changes_in_rmse,
    changes_in_score,
    score_shade,
    untested_changes,
)
from climstat.common.statistics import (
    INDEX_CHANGE,
    OVERALL_SCORE,
    RMSE_INDEX,
    SCORE,
    heading_of,
)
from climstat.outputs.formats import readable

BY_INDEX = RMSE_INDEX.name
BY_SCORE = OVERALL_SCORE.value.name
#: A scorecard has both. The one that does not lead is shown beside the other.
_OTHER = {BY_INDEX: BY_SCORE, BY_SCORE: BY_INDEX}


@dataclass(frozen=True)
class ReferenceRun:
    """The real run, or the median of several, with which other runs are compared."""

    name: str
    values: dict[str, float]
    """By the name of each overall number that it has."""
    errors: dict[Comparison, float]
    """Its RMSE or its score in each field, season and region."""
    run: str = ""
    """The run that it is, if it is one."""

    @classmethod
    def of_run(cls, name: str, entry: Entry, measure: str) -> "ReferenceRun":
        return replace(cls.median_of(name, [entry], measure), run=entry.run)

    @classmethod
    def median_of(cls, name: str, entries: list[Entry], measure: str) -> "ReferenceRun":
        values = {
            number: median(entry.headline[number] for entry in having)
            for number in (measure, _OTHER.get(measure, ""))
            if (having := _having(number, entries))
        }
        errors = defaultdict(list)
        for entry in entries:
            for key, value in _errors(entry, measure).items():
                errors[key].append(value)
        return cls(name, values, {key: median(each) for key, each in errors.items()})


def _error_name(comparisons: Comparisons, measure: str) -> str:
    """The statistic of single fields, seasons and regions that goes with an overall number."""
    return SCORE.value.name if measure != BY_INDEX and SCORE.value.name in comparisons.numbers else "rmse"


def _errors(entry: Entry, measure: str) -> dict[Comparison, float]:
    return entry.comparisons.values(_error_name(entry.comparisons, measure)) if entry.comparisons else {}


def _test_of(entry: Entry, measure: str) -> tuple[float | None, int | None]:
    """The p-value and the verdict. There is only a p-value if too many of the runs' cells differ."""
    if entry.comparisons is None:
        return None, None
    if measure == BY_INDEX:
        return entry.headline.get(INDEX_CHANGE.p_value.name), entry.comparisons.index_verdict
    return entry.headline.get(OVERALL_SCORE.p_value.name), entry.comparisons.verdict


@dataclass(frozen=True)
class Standing:
    """One run beside a reference run."""

    entry: Entry
    measure: str
    """Empty if no run has an overall number."""
    reference_run: ReferenceRun | None
    paired: bool
    """Whether the run's own result compares it with the step's baseline, which is then the reference run."""

    @property
    def p_value(self) -> float | None:
        return _test_of(self.entry, self.measure)[0]

    @property
    def tested(self) -> bool:
        return self.paired and None not in _test_of(self.entry, self.measure)

    @property
    def is_on_other_cells(self) -> bool:
        """Than the baseline, by so many that the two cannot be compared."""
        return _is_on_other_cells(self.entry, self.measure)

    @property
    def error_name(self) -> str:
        return _error_name(self.entry.comparisons, self.measure) if self.entry.comparisons else ""

    @property
    def value(self) -> float | None:
        return self.entry.headline.get(self.measure)

    @property
    def rank(self) -> int | None:
        return self.entry.ranks.get(RANKS.get(self.measure, ""))

    @property
    def is_reference_run(self) -> bool:
        return self.reference_run is not None and self.reference_run.run == self.entry.run

    @property
    def reference_value(self) -> float | None:
        """A paired run knows the baseline's, even when the baseline is not in the ledger."""
        headline = self.entry.headline
        if self.paired and self.value is not None:
            if self.measure == BY_INDEX:
                if self.value and (percent := headline.get(INDEX_CHANGE.change.name)) is not None:
                    return float(self.value / (1 + percent / 100))
            elif (
                change := headline.get(OVERALL_SCORE.change.name, headline.get(SCORE.change.name))
            ) is not None:
                return float(self.value - change)
        return self.reference_run.values.get(self.measure) if self.reference_run else None

    @cached_property
    def overall(self) -> Change | None:
        if self.value is None or not self.reference_value or self.is_reference_run:
            return None
        verdict = _test_of(self.entry, self.measure)[1] if self.tested else None
        return Change.tested(self.value, self.reference_value, verdict)

    @cached_property
    def stored_changes(self) -> dict[Comparison, Change]:
        if not (self.paired and self.entry.comparisons):
            return {}
        from_result = changes_in_rmse if self.error_name == "rmse" else changes_in_score
        return from_result(self.entry.comparisons)

    @cached_property
    def changes(self) -> dict[Comparison, Change]:
        if self.stored_changes or self.reference_run is None or self.is_reference_run:
            return self.stored_changes
        return untested_changes(_errors(self.entry, self.measure), self.reference_run.errors)

    @property
    def cells(self) -> Cells:
        """Those of its portrait: its changes, or else its own errors."""
        if self.changes or (own := self.entry.comparisons) is None:
            return {key: change.cell for key, change in self.changes.items()}
        digits = 3 if len(own.seasons) == 1 else 2
        is_score = self.error_name == SCORE.value.name
        errors = own.values(self.error_name)
        return {
            key: (score_shade(error if is_score else 0), readable(error, digits))
            for key, error in errors.items()
        }

    @cached_property
    def other(self) -> "Standing | None":
        """The same by the score if the RMSE index leads, and the reverse. Only its stored changes hold."""
        measure = _OTHER.get(self.measure, "")
        return replace(self, measure=measure) if _having(measure, [self.entry]) else None

    @property
    def measures_disagree(self) -> bool:
        """Whether one of the RMSE index and the score is below the reference run's, and the other above."""
        theirs = self.other.overall if self.other else None
        return bool(self.overall and theirs and self.overall.percent * theirs.percent < 0)

    @property
    def other_verdict(self) -> int:
        """The verdict by the number that does not lead, if it finds what the leading one does not; else 0."""
        ours, theirs = (each.overall.verdict if each and each.overall else 0 for each in (self, self.other))
        return theirs if theirs and theirs != ours else 0

    @property
    def leading_noun(self) -> str:
        return "RMSE index" if self.measure == BY_INDEX else "score"

    @property
    def other_noun(self) -> str:
        return "score" if self.measure == BY_INDEX else "RMSE index"

    @cached_property
    def percentiles(self) -> dict[Comparison, float]:
        """Among the peers, in the seasons that count; or if it has none in those, in the whole year."""
        own = self.entry.comparisons
        return (own.counted(PEER_PERCENTILE.name) or own.values(PEER_PERCENTILE.name)) if own else {}

    @property
    def mean_percentile(self) -> float | None:
        return fmean(self.percentiles.values()) if self.percentiles else None


def _is_on_other_cells(entry: Entry, measure: str) -> bool:
    p_value, verdict = _test_of(entry, measure)
    return p_value is not None and verdict is None


class Column(NamedTuple):
    """A column of numbers in a ranking table, with one for each run."""

    heading: str
    values: list[float | None]
    is_change: bool = False
    """Whether they are changes in per cent, which are shown with their sign."""


class Ranking:
    def __init__(self, step: Step, entries: list[Entry]) -> None:
        """``entries`` are the step's results that have a number to rank by, or could have had one."""
        self.step = step
        comparable = [entry for entry in entries if entry.comparable]
        preferred = [BY_SCORE, *RANKS] if entries[0].metric == "score" else list(RANKS)
        self.measure = next(
            (
                name
                for name in preferred
                for entry in comparable or entries
                if entry.headline.get(name) is not None
            ),
            "",
        )
        self.ranked = _having(self.measure, comparable) if self.measure else comparable
        self.ranked.sort(key=lambda entry: entry.headline.get(self.measure, math.inf))
        self.lacks_score = entries[0].metric == "score" and self.measure == BY_INDEX
        """Whether the index leads only because there are no scores."""
        runs = {entry.run for entry in self.ranked}
        self.apart = [entry for entry in entries if entry.run not in runs]

    @property
    def is_scorecard(self) -> bool:
        return self.measure in _OTHER

    @property
    def noun(self) -> str:
        return heading_of(self.measure)

    @cached_property
    def compared(self) -> str:
        return commonest_comparison(self.ranked or self.apart)

    @cached_property
    def layout(self) -> Comparisons | None:
        """The fields, seasons and regions, which the ranked runs share."""
        return next((entry.comparisons for entry in self.ranked if entry.comparisons), None)

    @cached_property
    def baseline(self) -> ReferenceRun | None:
        name = f"the baseline {self.step.baseline}"
        for entry in self.ranked:
            if entry.run == self.step.baseline:
                return ReferenceRun.of_run(name, entry, self.measure)
        if self.step.baseline and all(map(self._paired, self.ranked)):
            return ReferenceRun(name, {}, {}, self.step.baseline)
        return None

    def _paired(self, entry: Entry) -> bool:
        own = entry.comparisons
        is_its_own = own is not None and own.baseline == self.step.baseline != ""
        return is_its_own and not _is_on_other_cells(entry, self.measure)

    def beside(self, entry: Entry, reference_run: ReferenceRun | None) -> Standing:
        paired = reference_run is not None and reference_run.run == self.step.baseline and self._paired(entry)
        return Standing(entry, self.measure, reference_run, paired)

    @cached_property
    def reference_run(self) -> ReferenceRun | None:
        if self.baseline or len(self.ranked) < 2:
            return self.baseline
        return ReferenceRun.median_of(
            f"the median of the {len(self.ranked):,} runs", self.ranked, self.measure
        )

    @cached_property
    def standings(self) -> list[Standing]:
        return [self.beside(entry, self.reference_run) for entry in self.ranked]

    @cached_property
    def kinds_of_change(self) -> set[str]:
        """Those that the key of the portraits must explain."""
        kinds = {
            (each.verdict is None, each.depends) for run in self.standings for each in run.changes.values()
        }
        found = {"untested" if untested else "tested" for untested, _ in kinds}
        return found | {"depends" for _, depends in kinds if depends}

    @property
    def first_by_other(self) -> str:
        """The run that is first by the number which does not lead, if the two disagree on that."""
        having = _having(other := _OTHER.get(self.measure, ""), self.ranked)
        first = min(having, key=lambda entry: entry.headline[other], default=None)
        return first.run if first and first is not having[0] else ""

    def _of_headlines(self, heading: str, name: str) -> Column:
        return Column(heading, [entry.headline.get(name) for entry in self.ranked])

    def _of_ranks(self, heading: str, number: str) -> Column:
        several = len(self.ranked) > 1
        return Column(heading, [entry.ranks.get(RANKS[number]) if several else None for entry in self.ranked])

    @cached_property
    def leading_columns(self) -> list[Column]:
        """Those before the verdict."""
        columns = [
            self._of_headlines(self.noun, self.measure),
            self._of_headlines(SCORE.standard_error.heading, f"{self.measure}_se"),
        ]
        if self.measure == BY_INDEX and self.baseline:
            changes = [round(each.overall.percent, 2) if each.overall else None for each in self.standings]
            columns.append(Column(INDEX_CHANGE.change.heading, changes, is_change=True))
        if self.measure == SCORE.value.name:
            columns.append(self._of_headlines(SCORE.if_perfect.heading, SCORE.if_perfect.name))
            columns += [self._of_headlines("cost", "cost"), self._of_ranks("rank by cost", "cost")]
        return _filled(columns)

    @cached_property
    def further_columns(self) -> list[Column]:
        if not self.is_scorecard:
            return []
        other = _OTHER[self.measure]
        percentiles = [each.mean_percentile for each in self.standings]
        return _filled(
            [
                Column(
                    heading_of(other), [each.other.value if each.other else None for each in self.standings]
                ),
                self._of_ranks(f"rank by {'score' if other == BY_SCORE else 'index'}", other),
                Column(PEER_PERCENTILE.heading, [each and round(each) for each in percentiles]),
            ]
        )

    @property
    def apart_by_reason(self) -> dict[str, list[str]]:
        runs = defaultdict(list)
        for entry in self.apart:
            runs[self.why_apart(entry)].append(entry.run)
        return dict(runs)

    def why_apart(self, entry: Entry) -> str:
        if not entry.comparable or (self.is_scorecard and entry.note):
            return entry.note
        if rank := entry.ranks.get("cost_rank"):
            return f"it has a cost (rank {rank} by cost), but no score"
        return f"it has no {self.noun}"


def _filled(columns: list[Column]) -> list[Column]:
    return [column for column in columns if any(value is not None for value in column.values)]


def _having(measure: str, entries: list[Entry]) -> list[Entry]:
    """Those that have the number. A scorecard may have lost one of its two ranks, and kept the other."""
    having = (entry for entry in entries if entry.headline.get(measure) is not None)
    return [entry for entry in having if measure not in _OTHER or entry.ranks.get(RANKS[measure], True)]
