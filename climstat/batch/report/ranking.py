"""The runs of a step in order, and how each differs from a reference run.

The reference run is the step's baseline, or else the median of several runs.
"""

import math
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from statistics import median

from climstat.batch.report.content import RANKS, Comparison, Comparisons, Entry, Step
from climstat.common.labels import counted
from climstat.common.statistics import BETTER, OVERALL_SCORE, SCORE, WORSE, heading_of

# --- The cells of a portrait plot

#: The percentages at which a cell's colour deepens. The colours are in the style sheet.
SHADES = (3, 10, 30)
#: Likewise for scores that stand alone, where 1 is an error as large as the interannual variability.
_SCORE_SHADES = (1, 2, 4)
MARKS = {BETTER: "▼", WORSE: "▲"}
VERDICT_WORDS = {BETTER: "better", WORSE: "worse", 0: "within internal variability", None: "not tested"}


@dataclass(frozen=True)
class Change:
    """A run's error against the reference run's, overall or in one field, season and region."""

    percent: float
    verdict: int | None = None
    """None if it was not tested."""

    @classmethod
    def tested(cls, value: float, baseline: float, verdict: int | None) -> "Change":
        """A test allows for unequal lengths, and a score does not. No verdict is shown if they disagree."""
        disagree = (verdict == BETTER and value > baseline) or (verdict == WORSE and value < baseline)
        return cls(_percent(value, baseline), 0 if disagree else verdict)

    @property
    def shade(self) -> str:
        """A class of the style sheet. A change that may be internal variability stays grey."""
        depth = bisect(SHADES, abs(self.percent))
        if self.verdict == 0 or (self.verdict is None and not depth):
            return "same"
        lower = self.verdict == BETTER if self.verdict else self.percent < 0
        return f"{'down' if lower else 'up'}{max(depth, 1)}"

    @property
    def sign(self) -> str:
        if self.verdict:
            return MARKS[self.verdict]
        if abs(self.percent) <= 0.5:  # it is shown as 0
            return ""
        return "+" if self.percent > 0 else "−"

    @property
    def size(self) -> str:
        """In at most four characters.

        >>> Change(-12.3).size, Change(1400).size, Change(1e9).size
        ('12', '15×', '≫')
        """
        if self.percent < 999:
            return f"{abs(self.percent):.0f}"
        return f"{1 + self.percent / 100:.0f}×" if self.percent < 9_800 else "≫"


def _percent(value: float, reference: float) -> float:
    return 100 * (value / reference - 1)


def _tested_changes(comparisons: Comparisons) -> dict[Comparison, Change]:
    """Against the baseline, as the run's own result has them. Empty if only the whole run was tested."""
    scores = comparisons.values(SCORE.value.name)
    verdicts = comparisons.values(SCORE.verdict.name)
    changes = {}
    for key, change in comparisons.values(SCORE.change.name).items():
        if scores[key] <= change:  # the baseline has no error to take a percentage of
            continue
        verdict = int(verdicts[key]) if key in verdicts else None
        changes[key] = Change.tested(scores[key], scores[key] - change, verdict)
    return changes


def _untested_changes(
    values: Mapping[Comparison, float], reference: Mapping[Comparison, float]
) -> dict[Comparison, Change]:
    return {
        key: Change(_percent(value, reference[key])) for key, value in values.items() if reference.get(key)
    }


def score_shade(score: float) -> str:
    return f"level{bisect(_SCORE_SHADES, score)}"


# --- Runs beside the reference run


@dataclass(frozen=True)
class ReferenceRun:
    """The real run, or the median of several, with which other runs are compared."""

    name: str
    value: float | None
    errors: dict[Comparison, float]
    """Its score, or else its RMSE, in each field, season and region."""
    run: str = ""
    """The run that it is, if it is one."""

    @classmethod
    def of_run(cls, name: str, entry: Entry, measure: str) -> "ReferenceRun":
        return cls(name, entry.headline.get(measure), _errors(entry), entry.run)

    @classmethod
    def median_of(cls, name: str, entries: list[Entry], measure: str) -> "ReferenceRun":
        values = [entry.headline[measure] for entry in entries if measure]
        errors = defaultdict(list)
        for entry in entries:
            for key, value in _errors(entry).items():
                errors[key].append(value)
        medians = {key: median(each) for key, each in errors.items()}
        return cls(name, median(values) if values else None, medians)


def _errors(entry: Entry) -> dict[Comparison, float]:
    return entry.comparisons.values(entry.comparisons.measure) if entry.comparisons else {}


@dataclass(frozen=True)
class Standing:
    """One run beside a reference run."""

    entry: Entry
    measure: str
    """Empty if no run has an overall number."""
    reference_run: ReferenceRun | None
    tested: bool
    """Whether the run was tested against the step's baseline, which is then the reference run."""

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
        """A tested run knows the baseline's score, even when the baseline is not in the ledger."""
        headline = self.entry.headline
        change = headline.get(OVERALL_SCORE.change.name, headline.get(SCORE.change.name))
        if self.tested and self.value is not None and change is not None:
            return float(self.value - change)
        return self.reference_run.value if self.reference_run else None

    @cached_property
    def overall(self) -> Change | None:
        if self.value is None or not self.reference_value or self.is_reference_run:
            return None
        verdict = self.entry.comparisons.verdict if self.tested and self.entry.comparisons else None
        return Change.tested(self.value, self.reference_value, verdict)

    @cached_property
    def changes(self) -> dict[Comparison, Change]:
        if self.tested and self.entry.comparisons and (tested := _tested_changes(self.entry.comparisons)):
            return tested
        if self.reference_run is None or self.is_reference_run:
            return {}
        return _untested_changes(_errors(self.entry), self.reference_run.errors)


class Ranking:
    def __init__(self, step: Step, entries: list[Entry]) -> None:
        """``entries`` are the step's results that have a number to rank by, or could have had one."""
        self.step = step
        comparable = [entry for entry in entries if entry.comparable]
        self.measure = next((name for name in RANKS if _having(name, comparable or entries)), "")
        self.ranked = _having(self.measure, comparable) if self.measure else comparable
        self.ranked.sort(key=lambda entry: entry.headline.get(self.measure, math.inf))
        runs = {entry.run for entry in self.ranked}
        self.apart = [entry for entry in entries if entry.run not in runs]

    @property
    def noun(self) -> str:
        return heading_of(self.measure)

    @cached_property
    def compared(self) -> str:
        sentences = Counter(entry.compared for entry in self.ranked or self.apart)
        ((commonest, count),) = sentences.most_common(1)
        if others := sentences.total() - count:
            return f"{commonest} The years or cells of {counted(others, 'run')} differ: see each run's page."
        return commonest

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
        if self.step.baseline and all(map(self._tested, self.ranked)):
            return ReferenceRun(name, None, {}, self.step.baseline)
        return None

    def _tested(self, entry: Entry) -> bool:
        own = entry.comparisons
        return own is not None and own.verdict is not None and own.baseline == self.step.baseline != ""

    def beside(self, entry: Entry, reference_run: ReferenceRun | None) -> Standing:
        tested = reference_run is not None and reference_run.run == self.step.baseline and self._tested(entry)
        return Standing(entry, self.measure, reference_run, tested)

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

    @property
    def apart_by_reason(self) -> dict[str, list[str]]:
        runs = defaultdict(list)
        for entry in self.apart:
            runs[self.why_apart(entry)].append(entry.run)
        return dict(runs)

    def why_apart(self, entry: Entry) -> str:
        if not entry.comparable:
            return entry.note
        if rank := entry.ranks.get("cost_rank"):
            return f"it has a cost (rank {rank} by cost), but no score"
        return f"it has no {self.noun}"


def _having(measure: str, entries: list[Entry]) -> list[Entry]:
    return [entry for entry in entries if entry.headline.get(measure) is not None]
