"""The runs of a step in order, and how each differs from the baseline or the median run."""

import math
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from statistics import median

from climstat.batch.report.content import RANKS, Case, Cases, Entry, Step
from climstat.common.labels import counted
from climstat.common.statistics import BETTER, WORSE

# --- The cells of a portrait: how far each case's error lies from a yardstick's, and in what colour.

#: The percentages at which a cell's colour deepens. The colours are in the style sheet.
SHADES = (3, 10, 30)
#: Likewise for scores that stand alone, where 1 is a year's weather.
SCORE_SHADES = (1, 2, 4)
MARKS = {BETTER: "▼", WORSE: "▲"}


@dataclass(frozen=True)
class Change:
    """One case of one run, against the yardstick."""

    percent: float
    verdict: int | None = None
    """None if it was not tested."""

    @classmethod
    def tested(cls, value: float, baseline: float, verdict: int | None) -> "Change":
        """A test allows for unequal lengths, and a score does not. No verdict is shown if they disagree."""
        disagree = verdict and verdict * (value - baseline) < 0
        return cls(percent(value, baseline), 0 if disagree else verdict)

    @property
    def shade(self) -> str:
        """A class of the style sheet. What a test puts down to weather stays grey."""
        depth = bisect(SHADES, abs(self.percent))
        if self.verdict == 0 or (self.verdict is None and not depth):
            return "same"
        direction = "down" if (self.verdict or self.percent) < 0 else "up"
        return f"{direction}{max(depth, 1)}"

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


def percent(value: float, yardstick: float) -> float:
    return 100 * (value / yardstick - 1)


def tested_changes(cases: Cases) -> dict[Case, Change]:
    """Against the baseline, as the run's own result has them. It is empty if cases were not tested."""
    scores = cases.values("score")
    verdicts = cases.values("verdict")
    changes = {}
    for case, change in cases.values("score_change").items():
        if scores[case] <= change:  # the baseline has no error to take a percentage of
            continue
        verdict = int(verdicts[case]) if case in verdicts else None
        changes[case] = Change.tested(scores[case], scores[case] - change, verdict)
    return changes


def plain_changes(values: Mapping[Case, float], yardstick: Mapping[Case, float]) -> dict[Case, Change]:
    return {
        case: Change(percent(value, yardstick[case])) for case, value in values.items() if yardstick.get(case)
    }


def score_shade(score: float) -> str:
    return f"level{bisect(SCORE_SHADES, score)}"


# --- A step's runs in order, each set beside the baseline or else the median run.


@dataclass(frozen=True)
class Yardstick:
    """What runs are set beside."""

    name: str
    value: float | None
    by_case: dict[Case, float]
    run: str = ""
    """The run that it is, if it is one."""

    @classmethod
    def of_run(cls, name: str, entry: Entry, measure: str) -> "Yardstick":
        return cls(name, entry.headline.get(measure), _by_case(entry), entry.run)

    @classmethod
    def median_of(cls, name: str, entries: list[Entry], measure: str) -> "Yardstick":
        values = [entry.headline[measure] for entry in entries if measure]
        by_case = defaultdict(list)
        for entry in entries:
            for case, value in _by_case(entry).items():
                by_case[case].append(value)
        medians = {case: median(each) for case, each in by_case.items()}
        return cls(name, median(values) if values else None, medians)


def _by_case(entry: Entry) -> dict[Case, float]:
    return entry.cases.values(entry.cases.measure) if entry.cases else {}


@dataclass(frozen=True)
class Standing:
    """One run beside a yardstick."""

    entry: Entry
    measure: str
    """Empty if no run has an overall number."""
    yardstick: Yardstick | None
    tested: bool
    """Whether the run was tested against the step's baseline, which is then the yardstick."""

    @property
    def value(self) -> float | None:
        return self.entry.headline.get(self.measure)

    @property
    def rank(self) -> int | None:
        return self.entry.ranks.get(RANKS.get(self.measure, ""))

    @property
    def is_yardstick(self) -> bool:
        return self.yardstick is not None and self.yardstick.run == self.entry.run

    @property
    def yardstick_value(self) -> float | None:
        """A tested run knows the baseline's score, even when the baseline is not in the ledger."""
        headline = self.entry.headline
        change = headline.get("overall_change", headline.get("score_change"))
        if self.tested and self.value is not None and change is not None:
            return float(self.value - change)
        return self.yardstick.value if self.yardstick else None

    @cached_property
    def overall(self) -> Change | None:
        if self.value is None or not self.yardstick_value or self.is_yardstick:
            return None
        verdict = self.entry.cases.verdict if self.tested and self.entry.cases else None
        return Change.tested(self.value, self.yardstick_value, verdict)

    @cached_property
    def changes(self) -> dict[Case, Change]:
        if self.tested and self.entry.cases and (tested := tested_changes(self.entry.cases)):
            return tested
        if self.yardstick is None or self.is_yardstick:
            return {}
        return plain_changes(_by_case(self.entry), self.yardstick.by_case)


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
        return self.measure.replace("_", " ")

    @cached_property
    def compared(self) -> str:
        sentences = Counter(entry.compared for entry in self.ranked or self.apart)
        ((commonest, count),) = sentences.most_common(1)
        if others := sentences.total() - count:
            return f"{commonest} The years or cells of {counted(others, 'run')} differ: see each run's page."
        return commonest

    @cached_property
    def layout(self) -> Cases | None:
        """The fields, seasons and regions, which the ranked runs share."""
        return next((entry.cases for entry in self.ranked if entry.cases), None)

    @cached_property
    def baseline(self) -> Yardstick | None:
        name = f"the baseline {self.step.baseline}"
        for entry in self.ranked:
            if entry.run == self.step.baseline:
                return Yardstick.of_run(name, entry, self.measure)
        if self.step.baseline and all(map(self._tested, self.ranked)):
            return Yardstick(name, None, {}, self.step.baseline)
        return None

    def _tested(self, entry: Entry) -> bool:
        return entry.cases is not None and entry.cases.baseline == self.step.baseline != ""

    def beside(self, entry: Entry, yardstick: Yardstick | None) -> Standing:
        tested = yardstick is not None and yardstick.run == self.step.baseline and self._tested(entry)
        return Standing(entry, self.measure, yardstick, tested)

    @cached_property
    def yardstick(self) -> Yardstick | None:
        if self.baseline or len(self.ranked) < 2:
            return self.baseline
        return Yardstick.median_of(f"the median of the {len(self.ranked):,} runs", self.ranked, self.measure)

    @cached_property
    def standings(self) -> list[Standing]:
        return [self.beside(entry, self.yardstick) for entry in self.ranked]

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
