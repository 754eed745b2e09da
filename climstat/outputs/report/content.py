"""What the report is made from: the ledger's rows, with what their records add."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from climstat.outputs.report.cases import Cases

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
    cases: Cases | None = None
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
        if self.cases:
            return self.cases.compared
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
