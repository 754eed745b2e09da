"""The cells of a portrait: how far each case's error lies from a yardstick's, and in what colour."""

from bisect import bisect
from collections.abc import Mapping
from dataclasses import dataclass

from climstat.outputs.report.cases import BETTER, WORSE, Case, Cases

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
        if verdict and verdict * change < 0:  # only the allowance for unequal lengths made it so
            verdict = 0
        changes[case] = Change(percent(scores[case], scores[case] - change), verdict)
    return changes


def plain_changes(values: Mapping[Case, float], yardstick: Mapping[Case, float]) -> dict[Case, Change]:
    return {
        case: Change(percent(value, yardstick[case])) for case, value in values.items() if yardstick.get(case)
    }


def score_shade(score: float) -> str:
    return f"level{bisect(SCORE_SHADES, score)}"
