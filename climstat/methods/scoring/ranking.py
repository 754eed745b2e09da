"""Runs in the order of their errors, and which differences are more than internal variability."""

import hashlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from climstat.common.labels import listing, shorten
from climstat.common.notes import Notes
from climstat.common.statistics import (
    BETTER,
    DOUBTFUL_VERDICT,
    FALSE_DISCOVERY_RATE,
    RANK,
    SCORE_SHARE,
    SIGNIFICANCE_LEVEL,
    WORSE,
    MeasureStatistics,
    Statistic,
)
from climstat.engine.quadratic_forms import Measured, difference
from climstat.engine.serial_correlation import ratio
from climstat.engine.uncertainty import FEWEST_YEARS_FOR_SLOW, false_discovery_adjusted, holds_stretches
from climstat.errors import ClimstatError
from climstat.methods.results import Variables, declared
from climstat.methods.scoring.datasets import MOST_NAMED
from climstat.methods.scoring.measures import Key, RunErrors

#: Two runs can be compared if no more than this share of their cells, such as some on coasts, is in only one.
_UNSHARED_CELLS = 0.05
#: A p-value above this is within reach of variability that the records are too short to show.
_CLEAR_LEVEL = 0.0001

#: How every summary explains the score.
SCORE_EXPLAINED = "Lower is better: a score of 2 is an error twice the size of the interannual variability."
#: What a run is, beside the baseline.
VERDICTS: dict[float, str] = {BETTER: "better", WORSE: "worse", 0: "within internal variability of it"}


def nearly_same_cells(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.count_nonzero(first != second) <= _UNSHARED_CELLS * np.count_nonzero(first | second))


def coverage_of(cells: Iterable[tuple[np.ndarray, np.ndarray]]) -> str:
    """By this a recipe, which scores each run alone, knows which runs can be ranked together.

    ``cells`` has, for each comparison, those that a run should have and those of them that it has.
    """
    pairs = list(cells)
    if all(nearly_same_cells(wanted, present) for wanted, present in pairs):
        return ""
    return hashlib.sha256(b"".join(present.tobytes() for _, present in pairs)).hexdigest()[:12]


def ranks_of(errors: np.ndarray) -> np.ndarray:
    """Equal errors share a rank, and a run without one has none."""
    ranks = 1 + (errors[:, None] > errors).sum(axis=1)
    return np.where(np.isnan(errors), np.nan, ranks) if np.isnan(errors).any() else ranks


def verdict_of(difference: float, p: float) -> float:
    """Of one error minus another. It is NaN without a test."""
    return np.nan if np.isnan(p) else float(np.sign(difference)) * (p <= SIGNIFICANCE_LEVEL) + 0.0


def score_shares(squares: np.ndarray, names: Sequence[str], notes: Notes, remedy: str) -> Variables:
    """Each field's share of the squared score, from its (run, field) part of it. Warns if one field rules."""
    total = np.nansum(squares, axis=1, keepdims=True)
    shares = ratio(squares, np.broadcast_to(total, squares.shape), otherwise=np.nan)
    typical = _typical_shares(shares, names)
    # It rules if it is nearer to having all than to having an equal share.
    if len(typical) > 1 and max(typical.values()) > (1 + 1 / len(typical)) / 2:
        name = max(typical, key=typical.__getitem__)
        notes.warn(
            f"the score mostly measures {name} (a share of {typical[name]:.0%}) and says little of the other "
            f"fields, since the error in {name} is the largest beside its interannual variability; {remedy}"
        )
    return declared(("run", "field"), {SCORE_SHARE: shares})


def _typical_shares(shares: np.ndarray, names: Sequence[str]) -> dict[str, float]:
    """Each scored field's mean share, over the runs."""
    known = np.isfinite(shares)
    return {name: own[has].mean() for name, own, has in zip(names, shares.T, known.T) if has.any()}


def shares_in_words(shares: np.ndarray, names: Sequence[str]) -> list[str]:
    """A sentence, if several fields are scored."""
    typical = _typical_shares(shares, names)
    if len(typical) < 2:
        return []
    largest_first = sorted(typical, key=typical.__getitem__, reverse=True)
    parts = listing((f"{name} {typical[name]:.0%}" for name in largest_first), MOST_NAMED)
    over_runs = ", as a mean over the runs" if np.isfinite(shares).any(axis=1).sum() > 1 else ""
    return [f"Each field's share of the squared score{over_runs}: {parts}."]


def verdicts_in_words(groups: Mapping[str, Sequence[str]], named: Callable[[Sequence[str]], str]) -> str:
    """A sentence for each group that has any runs.

    >>> verdicts_in_words({"better": ["a", "b"], "worse": [], "untested": ["c"]}, ", ".join)
    'a, b are better. c is untested.'
    """
    return " ".join(
        f"{named(runs)} {'is' if len(runs) == 1 else 'are'} {words}."
        for words, runs in groups.items()
        if runs
    )


def check_baseline(baseline: str | None, labels: list[str]) -> None:
    if baseline is not None and baseline not in labels:
        raise ClimstatError(
            f"the baseline {baseline!r} is not one of the runs", f"Choose from {listing(labels)}"
        )


def failed_limits(noun: str, values: Mapping[str, float], limit: float | None) -> list[str]:
    """Why some runs' values do not pass a limit. A missing value does not pass."""
    if limit is None:
        return []
    failures = []
    if over := [label for label, value in values.items() if value > limit]:
        failures.append(f"the {noun} of {listing(over)} is above {limit:g}")
    if missing := [label for label, value in values.items() if np.isnan(value)]:
        failures.append(f"{listing(missing)} has no {noun} to hold to {limit:g}")
    return failures


class Change(NamedTuple):
    """One run against another."""

    p: float = np.nan
    verdict: float = np.nan
    """`BETTER`, `WORSE`, or 0 if it may be internal variability. It is NaN if they cannot be compared."""


@dataclass(frozen=True)
class Ranking:
    runs: Mapping[str, RunErrors]
    statistics: MeasureStatistics
    """Those under which the overall errors are reported."""
    baseline: str | None = None

    @cached_property
    def _measured(self) -> dict[str, Measured]:
        return {label: run.overall for label, run in self.runs.items() if run.overall}

    @cached_property
    def values(self) -> dict[str, float]:
        return {label: float(run.overall.root) if run.overall else np.nan for label, run in self.runs.items()}

    @cached_property
    def order(self) -> list[str]:
        """The runs that have an overall error, the best first."""
        return sorted(self._measured, key=self.values.__getitem__)

    @property
    def ranks(self) -> np.ndarray:
        return ranks_of(np.array(list(self.values.values())))

    def change(self, run: str, other: str) -> Change:
        """Whether a run is better or worse overall than another."""
        if run == other or run not in self._measured or other not in self._measured:
            return Change()
        found = difference(self._measured[run], self._measured[other])
        ours = self.runs[run].cells
        theirs = self.runs[other].cells
        if not all(nearly_same_cells(ours[key], theirs[key]) for key in ours.keys() & theirs.keys()):
            return Change(float(found.p))
        return Change(float(found.p), verdict_of(float(found.value), float(found.p)))

    @cached_property
    def against_baseline(self) -> dict[str, Change]:
        return {} if self.baseline is None else {run: self.change(run, self.baseline) for run in self.runs}

    @cached_property
    def against_baseline_by_key(self) -> dict[str, dict[Key, Change]]:
        """Each other run, in each field, season and region in which both were measured."""
        if self.baseline is None:
            return {}
        baseline = self.runs[self.baseline]
        return {
            label: _changes_by_key(run, baseline) for label, run in self.runs.items() if run is not baseline
        }

    @cached_property
    def _best_against_others(self) -> dict[str, Change]:
        return {other: self.change(self.order[0], other) for other in self.order[1:]}

    @property
    def winner(self) -> str | None:
        """The run that beats every other by more than chance, if there are others."""
        verdicts = [change.verdict for change in self._best_against_others.values()]
        return self.order[0] if verdicts and all(verdict == BETTER for verdict in verdicts) else None

    def variables(self, rank: Statistic = RANK) -> Variables:
        """The results that have one value for each run."""
        names = self.statistics
        overall = [run.overall for run in self.runs.values()]
        values = np.array(list(self.values.values()))
        columns = {
            names.value: values,
            names.standard_error: [each.error_of_root if each else np.nan for each in overall],
            names.if_perfect: [each.root_if_perfect if each else np.nan for each in overall],
            rank: self.ranks,
        }
        if self.baseline is not None:
            columns[names.p_value] = [change.p for change in self.against_baseline.values()]
            columns[names.change] = values - self.values[self.baseline]
            columns[names.verdict] = [change.verdict for change in self.against_baseline.values()]
        return declared("run", columns)

    # --- In words.

    def summary(self) -> list[str]:
        """Which run is best, and how each stands against the baseline."""
        if not self.order:
            return [
                f"There are no {self.statistics.value.heading}s, and so no ranks. Runs can still be "
                "compared by RMSE within each field, though without a test of significance."
            ]
        lines = [self._best_in_words()]
        if self.baseline in self.order and len(self.order) > 1:
            lines.append(self._baseline_in_words(str(self.baseline)))
        return lines

    @cached_property
    def _short_labels(self) -> dict[str, str]:
        return dict(zip(self.runs, shorten(list(self.runs))))

    def _named(self, runs: Iterable[str], most: int = 4) -> str:
        return listing([self._short_labels[run] for run in runs], most)

    def _best_in_words(self) -> str:
        best = self.order[0]
        name = self._short_labels[best]
        if len(self.order) == 1:
            if_perfect = self._measured[best].root_if_perfect
            return (
                f"{name} scores {self.values[best]:.3g}; a perfect model would score about {if_perfect:.2g}."
            )
        if self.winner:
            return (
                f"{name} is the best run: it beats every other by more than chance. {self._ends_in_words()}"
            )
        changes = self._best_against_others
        if on_other_cells := [run for run, change in changes.items() if np.isnan(change.verdict)]:
            others = self._named(on_other_cells, 3)
            return f"No run can be called best: {name} was scored on other cells than {others}."
        leaders = self._named([best, *(run for run, change in changes.items() if change.verdict != BETTER)])
        return (
            f"{self._ends_in_words()} No run is clearly best: the {self.statistics.value.heading}s of "
            f"{leaders} may differ by chance."
        )

    def _ends_in_words(self) -> str:
        best, *_, worst = self.order
        return (
            f"{self._short_labels[best]} has the lowest {self.statistics.value.heading}, "
            f"{self.values[best]:.3g}, and {self._short_labels[worst]} the highest, {self.values[worst]:.3g}."
        )

    def _baseline_in_words(self, baseline: str) -> str:
        untested = "scored on other cells, and so not compared"
        groups: dict[str, list[str]] = {words: [] for words in (*VERDICTS.values(), untested)}
        for run in self.order:
            if run != baseline:
                groups[VERDICTS.get(self.against_baseline[run].verdict, untested)].append(run)
        return (
            f"Each run is tested against the baseline, {self._short_labels[baseline]}, at the "
            f"{SIGNIFICANCE_LEVEL:.0%} level: {verdicts_in_words(groups, self._named)}"
        )

    def note_caveats(self, notes: Notes, assumed_years: int = 0, told: Collection[str] | None = None) -> None:
        """``assumed_years`` is the length that runs which state none were taken to have.

        If the only verdicts that are shown are the overall ones of some runs, ``told`` has those runs.
        """
        self._warn_of_unequal_lengths(notes)
        self._warn_of_slow_variability(notes, assumed_years, told)

    def _warn_of_unequal_lengths(self, notes: Notes) -> None:
        """A shorter run's mean holds more noise, which matters if it is as large as the gaps between runs."""
        ranked = [self._measured[run] for run in self.order]
        if len({run.years.size for run in ranked}) < 2:
            return
        gaps = np.diff([run.projected.value for run in ranked])
        if np.ptp([run.root_if_perfect**2 for run in ranked]) > gaps.min():
            notes.warn(
                "the runs differ in length, and the sampling noise in a shorter one raises its score; the "
                "rank does not allow for that, but the summary, the p-values and the verdicts do, so go by "
                "those"
            )

    def _warn_of_slow_variability(
        self, notes: Notes, assumed_years: int, told: Collection[str] | None
    ) -> None:
        """Only where a verdict is within reach of it, and no record is long enough to show it."""
        changes = [(run, each) for run, each in self.against_baseline.items() if told is None or run in told]
        for run, by_key in self.against_baseline_by_key.items() if told is None else ():
            changes += [(run, change) for change in by_key.values()]
        tests = [((run, str(self.baseline)), change) for run, change in changes]
        if self.winner and told is None:
            tests += [((self.winner, other), change) for other, change in self._best_against_others.items()]
        narrow = [
            (runs, each.p)
            for runs, each in tests
            if each.verdict in (BETTER, WORSE) and each.p > _CLEAR_LEVEL
        ]
        if doubtful := [p for runs, p in narrow if any(map(self._may_hide_slow_variability, runs))]:
            remedy = "give a control run at least three times as long as the runs as --variability"
            if assumed_years:
                remedy += (
                    f". A run that is a climatology was taken to be {assumed_years} years long, so if it is "
                    "shorter, first give its length as --climatology-years"
                )
            notes.warn(
                f"{DOUBTFUL_VERDICT} {max(doubtful):.2g}, which may be too small. The record is too short to "
                f"show variability over decades, which matters most outside the tropics; {remedy}"
            )

    def _may_hide_slow_variability(self, label: str) -> bool:
        run = self.runs[label]
        return any(
            each.years.size >= FEWEST_YEARS_FOR_SLOW and not holds_stretches(each.noise.record, each.years)
            for each in filter(None, [run.overall, *run.side_by_side.values()])
        )


def _changes_by_key(run: RunErrors, baseline: RunErrors) -> dict[Key, Change]:
    """The verdicts allow for the number of tests."""
    keys: list[Key] = []
    signs: list[float] = []
    p_values: list[float] = []
    for ours, theirs in product(run.side_by_side, baseline.side_by_side):
        if ours[0].season == theirs[0].season and (shared := list(filter(set(theirs).__contains__, ours))):
            found = difference(_only(run, ours, shared), _only(baseline, theirs, shared))
            keys += shared
            signs += np.sign(found.value).tolist()
            p_values += found.p.tolist()
    significant = false_discovery_adjusted(np.array(p_values)) <= FALSE_DISCOVERY_RATE
    return {
        key: Change(p, verdict if nearly_same_cells(run.cells[key], baseline.cells[key]) else np.nan)
        for key, p, verdict in zip(keys, p_values, np.where(significant, signs, 0.0))
    }


def _only(run: RunErrors, group: tuple[Key, ...], keys: list[Key]) -> Measured:
    """A run's errors in some comparisons of one group."""
    kept = set(keys)
    return run.side_by_side[group].take(np.array([key in kept for key in group]))
