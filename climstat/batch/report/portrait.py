"""The cells of a portrait plot: how a run's error differs from another's, and how that is shown."""

from bisect import bisect
from collections.abc import Mapping
from dataclasses import dataclass

from climstat.batch.report.content import Comparison, Comparisons
from climstat.common.statistics import BETTER, RMSE_CHANGE, ROBUST, SCORE, WORSE

#: The percentages at which a cell's colour deepens. The colours are in the style sheet.
SHADES = (3, 10, 30)
#: Likewise for scores that stand alone, where 1 is an error as large as the interannual variability.
_SCORE_SHADES = (1, 2, 4)
MARKS = {BETTER: "▼", WORSE: "▲"}
VERDICT_WORDS = {BETTER: "better", WORSE: "worse", 0: "within internal variability", None: "not tested"}
#: The class in the style sheet and the text of each cell that has a value.
Cells = Mapping[Comparison, tuple[str, str]]


@dataclass(frozen=True)
class Change:
    """A run's error against the reference run's, overall or in one field, season and region."""

    percent: float
    verdict: int | None = None
    """None if it was not tested."""
    depends: bool = False
    """Whether it has the other sign against another observational product."""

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

    @property
    def cell(self) -> tuple[str, str]:
        return self.shade, f"{self.sign}{self.size}{'*' * self.depends}"


def _percent(value: float, reference: float) -> float:
    return 100 * (value / reference - 1)


def changes_in_rmse(comparisons: Comparisons) -> dict[Comparison, Change]:
    """Against the baseline, as the run's own result has them."""
    verdicts = comparisons.values(RMSE_CHANGE.verdict.name)
    robust = comparisons.values(ROBUST.name)
    return {
        key: Change(percent, int(verdicts[key]) if key in verdicts else None, robust.get(key) == 0)
        for key, percent in comparisons.values(RMSE_CHANGE.change.name).items()
    }


def changes_in_score(comparisons: Comparisons) -> dict[Comparison, Change]:
    """The same of the scores. Empty if only the whole run was tested."""
    scores = comparisons.values(SCORE.value.name)
    verdicts = comparisons.values(SCORE.verdict.name)
    changes = {}
    for key, change in comparisons.values(SCORE.change.name).items():
        if scores[key] <= change:  # the baseline has no error to take a percentage of
            continue
        verdict = int(verdicts[key]) if key in verdicts else None
        changes[key] = Change.tested(scores[key], scores[key] - change, verdict)
    return changes


def untested_changes(
    values: Mapping[Comparison, float], reference: Mapping[Comparison, float]
) -> dict[Comparison, Change]:
    return {
        key: Change(_percent(value, reference[key])) for key, value in values.items() if reference.get(key)
    }


def verdict_by(measure: str, verdict: int | None, marked: bool = False) -> str:
    """For a table's cell that has the verdicts by two measures.

    >>> verdict_by("RMSE index", 0), verdict_by("score", WORSE, marked=True)
    ('RMSE index: no clear change.', 'Score: ▲ worse.')
    """
    mark = f"{MARKS[verdict]} " if marked and verdict else ""
    words = "no clear change" if verdict == 0 else VERDICT_WORDS[verdict]
    return f"{measure[0].upper()}{measure[1:]}: {mark}{words}."


def score_shade(score: float) -> str:
    return f"level{bisect(_SCORE_SHADES, score)}"
