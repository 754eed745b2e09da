"""What the report tells first: the new results, and what failed."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from climstat.batch.fingerprints import RUN_CHANGED
from climstat.batch.report.content import Entry
from climstat.batch.report.portrait import VERDICT_WORDS
from climstat.batch.report.ranking import Ranking, ReferenceRun, Standing
from climstat.common.labels import counted

# --- What failed or waits, with each cause told once

_RUN = "\0"
#: Sizes describe the run's files, as its path does, and not what is wrong with them.
_SIZES = re.compile(r"[\d,]+ (?=bytes|files in)")
_PATH_TO_RUN = re.compile(rf"\S*/\S*{_RUN}[^\s:,)]*|{_RUN}/[^\s:,)]*")


@dataclass(frozen=True)
class Cause:
    entries: list[Entry]

    @property
    def message(self) -> str:
        """That of the first run, whole."""
        return self.entries[0].note

    @property
    def varies(self) -> bool:
        return any(entry.note != self.message for entry in self.entries)

    @property
    def runs(self) -> list[str]:
        return list(dict.fromkeys(entry.run for entry in self.entries))

    @property
    def steps(self) -> list[str]:
        return list(dict.fromkeys(entry.step for entry in self.entries))


def causes(entries: list[Entry]) -> list[Cause]:
    """Entries whose notes differ only in the names and paths of their runs; the commonest cause first.

    Every run's name is masked in every note, since a name such as "a" may also be a word of the message.
    """
    names = sorted({entry.run for entry in entries}, key=len, reverse=True)
    any_name = re.compile(rf"(?<!\w)(?:{'|'.join(map(re.escape, names))})(?!\w)")
    groups: dict[tuple[str, str], list[Entry]] = {}
    for entry in entries:
        text = any_name.sub(_RUN, _without_path(entry.note, entry.run))
        key = _SIZES.sub("", _PATH_TO_RUN.sub(_RUN, text))
        groups.setdefault((entry.status, key), []).append(entry)
    return sorted(map(Cause, groups.values()), key=lambda cause: -len(cause.runs))


def _without_path(note: str, run: str) -> str:
    """A run that several wildcards found has underscores in its name where its path has slashes."""
    if "_" not in run or run in note:
        return note
    return re.sub(r"(?:_|/(?:[^/\s]+/)*?)".join(map(re.escape, run.split("_"))), _RUN, note)


# --- What is new

#: Up to this many new runs are each told in full. Of more, only the two ends are.
MOST_IN_FULL = 3
#: The reasons for a step that lie with its run. The others lie with the recipe, the baseline or the release.
_OWN_REASONS = (
    "",
    "new",
    RUN_CHANGED,
    "it failed before",
    "its files' permissions changed",
    "it failed in another release",
    "its figures are missing",
)


def _evaluation_of(entry: Entry) -> str:
    """Records of release 1.0.0 do not say which evaluation made them, so their day stands in."""
    return entry.night or entry.when[:10]


@dataclass(frozen=True)
class News:
    """The work of the latest evaluation that gave a result, and the failures since."""

    results: list[Entry]
    failures: list[Entry]
    known_before: frozenset[str] = frozenset()
    """The runs that also have a result of an earlier evaluation."""

    @classmethod
    def of(cls, entries: list[Entry]) -> "News":
        latest = max((_evaluation_of(entry) for entry in entries if entry.has_result), default="")
        return cls(
            [entry for entry in entries if entry.has_result and _evaluation_of(entry) == latest],
            [entry for entry in entries if entry.failed and _evaluation_of(entry) >= latest],
            frozenset(entry.run for entry in entries if entry.has_result and _evaluation_of(entry) < latest),
        )

    @property
    def when(self) -> str:
        return max((entry.when for entry in self.results), default="")

    @cached_property
    def runs(self) -> set[str]:
        """Those that are new or have changed, rather than merely done again."""
        return {entry.run for entry in self.results if entry.reason in _OWN_REASONS and not entry.pooled}

    def runs_of(self, step: str) -> set[str]:
        """Those of them that a step did; or if there are none, all that it did again."""
        done = {entry.run for entry in self.results if entry.step == step}
        return (done & self.runs) or done

    @property
    def tally(self) -> str:
        """Such as "2 new runs; 5 runs done again, as the baseline changed"."""
        reasons = {entry.run: entry.reason for entry in self.results if not entry.pooled}
        changed = {entry.run for entry in self.results if entry.reason == RUN_CHANGED}
        parts = []
        if fresh := len(self.runs - changed - self.known_before):
            parts.append("one new run" if fresh == 1 else counted(fresh, "new run"))
        if further := len((self.runs - changed) & self.known_before):
            parts.append(f"further results for {counted(further, 'run')}")
        if grown := len(self.runs & changed):
            parts.append(f"{counted(grown, 'run')} with new or changed files")
        again = Counter(reason for run, reason in reasons.items() if run not in self.runs)
        parts += [f"{counted(count, 'run')} done again, as {reason}" for reason, count in again.items()]
        if pooled := sum(entry.pooled for entry in self.results):
            parts.append(f"{counted(pooled, 'step')} done once")
        return "; ".join(parts)


class RankedNews:
    """The news of one step that ranks runs."""

    def __init__(self, ranking: Ranking, news: News) -> None:
        self.ranking = ranking
        self.runs = news.runs_of(ranking.step.name)
        self.apart = [entry for entry in ranking.apart if entry.run in self.runs]

    @cached_property
    def reference_run(self) -> ReferenceRun | None:
        """Without a baseline, the runs that were there before say more than a median that holds the new."""
        ranking = self.ranking
        earlier = [entry for entry in ranking.ranked if entry.run not in self.runs]
        if ranking.baseline or not earlier:
            return ranking.reference_run
        if len(earlier) == 1:
            return ReferenceRun.of_run(f"the earlier run {earlier[0].run}", earlier[0], ranking.measure)
        return ReferenceRun.median_of(
            f"the median of the {len(earlier):,} earlier runs", earlier, ranking.measure
        )

    @cached_property
    def standings(self) -> list[Standing]:
        """The new runs by rank. The baseline is news only if nothing else is."""
        new = [self.ranking.beside(e, self.reference_run) for e in self.ranking.ranked if e.run in self.runs]
        return [standing for standing in new if not standing.is_reference_run] or new

    @property
    def in_full(self) -> list[Standing]:
        few = len(self.standings) <= MOST_IN_FULL
        return self.standings if few else [self.standings[0], self.standings[-1]]

    @property
    def tested(self) -> bool:
        return any(standing.tested for standing in self.standings)

    @property
    def groups(self) -> dict[str, list[str]]:
        """The new runs by verdict; or if none was tested, by whether they lie below the reference run."""
        groups: dict[str, list[str]] = {
            name: [] for name in (*VERDICT_WORDS.values(), "lower", "higher", "level")
        }
        for standing in self.standings:
            if (change := standing.overall) is None:
                continue
            group = VERDICT_WORDS[change.verdict] if self.tested else _side(change.percent)
            groups[group].append(standing.entry.run)
        return {name: runs for name, runs in groups.items() if runs}

    @property
    def groups_by_other(self) -> dict[str, list[str]]:
        """The new runs whose verdict by the number that does not lead is not in `groups`."""
        groups: dict[str, list[str]] = {}
        for each in (each for each in self.standings if each.other_verdict):
            name = f"{VERDICT_WORDS[each.other_verdict].capitalize()} by the {each.other_noun}"
            groups.setdefault(name, []).append(each.entry.run)
        return groups


def _side(percent: float) -> str:
    if percent < 0:
        return "lower"
    return "higher" if percent > 0 else "level"
