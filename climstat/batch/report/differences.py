"""A step without observations: whether each run's climate differs from the baseline's, and in what."""

import math
from dataclasses import dataclass
from functools import cached_property

from climstat.batch.report import figures, sentences
from climstat.batch.report.content import Comparisons, Entry, Step, commonest_comparison
from climstat.batch.report.news import MOST_IN_FULL, News
from climstat.batch.report.portrait import Cells
from climstat.common.labels import listing
from climstat.common.statistics import MEAN_CHANGE, P_DIFFERS, SIGNIFICANCE_LEVEL
from climstat.outputs.formats import readable

_MOST_FIELDS = 12


@dataclass(frozen=True)
class Difference:
    """One run beside the baseline."""

    entry: Entry
    comparisons: Comparisons

    @classmethod
    def of(cls, entry: Entry) -> "Difference":
        assert entry.comparisons
        return cls(entry, entry.comparisons)

    @property
    def p_value(self) -> float | None:
        return self.entry.headline.get(P_DIFFERS.name)

    @property
    def differs(self) -> bool:
        return self.p_value is not None and self.p_value <= SIGNIFICANCE_LEVEL

    @property
    def word(self) -> str:
        if self.p_value is None:
            return "not tested"
        return "different" if self.differs else "within internal variability"

    @property
    def fields(self) -> str:
        """Those in which the difference is significant."""
        return listing(self.comparisons.differing, _MOST_FIELDS) if self.differs else ""

    @property
    def verdict(self) -> str:
        """What follows the run's name in a heading."""
        baseline = f"the baseline {self.comparisons.baseline}"
        if self.p_value is None:
            return f"is compared with {baseline}, without a test"
        return f"has another climate than {baseline}" if self.differs else f"cannot be told from {baseline}"

    @cached_property
    def cells(self) -> Cells:
        """Each change in an area mean. Neither sign is better than the other."""
        significant = self.comparisons.values(MEAN_CHANGE.verdict.name)
        return {
            key: ("level2" if significant.get(key) else "same", _signed(change))
            for key, change in self.comparisons.values(MEAN_CHANGE.change.name).items()
        }

    @property
    def findings(self) -> str:
        if self.p_value is None:
            return "A test needs individual years, and neither run has two."
        chance = sentences.chance(self.p_value)
        any_mean_differs = any(self.comparisons.values(MEAN_CHANGE.verdict.name).values())
        if self.differs:
            text = (
                f"Internal variability would not explain the differences ({chance}), which are clearest in "
            )
            text += f"{self.fields}."
            if not any_mean_differs:
                text += " That shows in the maps, or over all seasons, but in no one area mean."
            return text
        text = f"Internal variability alone could explain the differences ({chance})."
        tested = dict.fromkeys(key.field for key in self.comparisons.values(MEAN_CHANGE.verdict.name))
        if 0 < len(tested) < len(self.comparisons.fields):
            text += f" Only {listing(tested, _MOST_FIELDS)} could be tested."
        if any_mean_differs:
            text += " An area mean stands out on its own, but not once all the tests are allowed for."
        return f"{text} Short runs show only a large difference."

    @property
    def figure(self) -> str | None:
        own = self.comparisons
        return figures.of_field(self.entry, [*own.differing, *own.fields][0], changes=True)


def _signed(change: float) -> str:
    """
    >>> [_signed(change) for change in (0.01234, 0.0054, -1234.5, 3e-7, 0.0)]
    ['+0.012', '+0.005', '−1234', '+3e-07', '0']
    """
    size = abs(change)
    text = f"{size:.0e}" if not 0.001 <= size < 1e5 else readable(size, 1 if size < 0.01 else 2)
    return ("+" if change > 0 else "−") + text if change else "0"


class Differences:
    """All the runs of such a step."""

    def __init__(self, step: Step, entries: list[Entry], news: News) -> None:
        self.step = step
        self.compared = commonest_comparison(
            [each for each in entries if each.run != step.baseline] or entries
        )
        runs = [Difference.of(entry) for entry in entries if entry.run != step.baseline]
        self.runs = [run for run in runs if run.comparisons.baseline]
        """The clearest difference first."""
        self.runs.sort(key=lambda run: math.inf if run.p_value is None else run.p_value)
        self.apart = [run.entry.run for run in runs if not run.comparisons.baseline]
        """Those that have no comparison with today's baseline."""
        done = news.runs_of(step.name)
        self.is_news = bool(done)
        self.new = [run for run in self.runs if run.entry.run in done]

    @property
    def in_full(self) -> list[Difference]:
        return self.new if len(self.new) <= MOST_IN_FULL else self.new[:1]

    @property
    def groups(self) -> dict[str, list[str]]:
        """The new runs by verdict."""
        groups: dict[str, list[str]] = {}
        for run in self.new:
            groups.setdefault(run.word, []).append(run.entry.run)
        return groups
