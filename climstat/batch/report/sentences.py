"""A run's standing in plain words. "Better" and "worse" are kept for what a test has shown."""

import re
from collections.abc import Mapping, Sequence

from climstat.batch.report.content import Comparison, Entry
from climstat.batch.report.ranking import SHADES, Change, Standing
from climstat.common.labels import counted
from climstat.common.statistics import BETTER, OVERALL_SCORE, SIGNIFICANCE_LEVEL, WORSE, heading_of
from climstat.outputs.formats import readable

_MOST_FIELDS = 4
NO_SCORE = (
    "The score divides a run's error by the observed interannual variability, so it needs observations "
    "of individual years. If yours are a climatology, add a multi-year dataset to the step, as in "
    'variability = "piControl.nc".'
)


def verdict_of(standing: Standing) -> str:
    """What follows the run's name in a heading."""
    change = standing.overall
    if standing.is_reference_run:
        return "is the baseline"
    if standing.value is None:
        return "has errors by field, but no score"
    if change is None or standing.reference_run is None:
        return f"has {'a cost' if standing.measure == 'cost' else 'a score'} of {readable(standing.value, 3)}"
    name = standing.reference_run.name
    if change.verdict is not None:
        words = {BETTER: "better", WORSE: "worse", 0: "overall neither better nor worse"}
        return f"is {words[change.verdict]} than {name}"
    verb = "costs" if standing.measure == "cost" else "scores"
    if abs(change.percent) <= 0.5:
        return f"{verb} about the same as {name}"
    return f"{verb} {abs(change.percent):,.0f}% {'lower' if change.percent < 0 else 'higher'} than {name}"


def numbers_of(standing: Standing, ranked: int = 0) -> str:
    """The overall number, the test, and the rank among so many."""
    if standing.value is None:
        return NO_SCORE
    headline = standing.entry.headline
    text = f"Its {heading_of(standing.measure)} is {readable(standing.value, 3)}"
    if standing.overall:
        text += f", against {readable(standing.reference_value, 3)}"
    if standing.tested:
        p = headline[OVERALL_SCORE.p_value.name]
        chance = "p\u00a0<\u00a00.001" if p < 0.001 else f"p\u00a0=\u00a0{p:.2g}"
        if standing.overall and standing.overall.verdict:
            text += f" (more than internal variability would explain: {chance})"
        elif p > SIGNIFICANCE_LEVEL:
            text += f" (internal variability alone could explain that: {chance})"
        else:
            text += f" ({chance}, but the runs' unequal lengths may account for the order)"
    if standing.rank and ranked > 1:
        text += f", and it ranks {standing.rank:,} of {ranked:,}"
    text += ". Lower is closer to the observations"
    own = standing.entry.comparisons
    if own and own.baseline and own.verdict is None:
        return f"{text}. It cannot be tested against {own.baseline}, since too many of their cells differ."
    if standing.overall and not standing.tested:
        return f"{text}; the difference has not been tested against internal variability."
    return f"{text}." + (" There is no other run to compare it with." if ranked == 1 else "")


def where(standing: Standing) -> list[str]:
    """In which fields, seasons and regions the run differs from the reference run."""
    changes = standing.changes
    if not changes or standing.reference_run is None:
        return _largest_score(standing.entry)
    if any(change.verdict is not None for change in changes.values()):
        return _tested(changes, standing.entry.comparisons.uncounted if standing.entry.comparisons else ())
    lowest = min(changes, key=lambda key: changes[key].percent)
    highest = max(changes, key=lambda key: changes[key].percent)
    ends = {"falls": (lowest, -1), "rises": (highest, 1)}
    parts = [
        f"{verb} most in {key.field}{_within(key, changes)} ({_signed(changes[key])})"
        for verb, (key, sign) in ends.items()
        if sign * changes[key].percent >= SHADES[0]
    ]
    if len(changes) == 1:
        return []
    if not parts:
        return [f"No field's error differs by as much as {SHADES[0]}%."]
    untested = " Single fields were not tested." if standing.tested else ""
    return [f"Against {standing.reference_run.name}, the error {', and '.join(parts)}.{untested}"]


def _tested(changes: Mapping[Comparison, Change], uncounted: Sequence[str]) -> list[str]:
    """Each field's largest change. The whole year is named only if none of its seasons can be."""
    in_full = f"{counted(len(changes), 'combination')} of field, season and region"
    sentences: list[str] = []
    for verdict, word in ((BETTER, "Better"), (WORSE, "Worse")):
        found = [key for key, change in changes.items() if change.verdict == verdict]
        strongest: dict[str, Comparison] = {}
        for key in sorted(found, key=lambda key: (key.season in uncounted, -abs(changes[key].percent))):
            strongest.setdefault(key.field, key)
        told = [
            f"{field}{_within(key, changes)} ({_signed(changes[key])})"
            for field, key in list(strongest.items())[:_MOST_FIELDS]
        ]
        if found:
            lead = ", above all in" if len(found) > len(told) else ":"
            total = str(len(changes)) if sentences else in_full
            sentences.append(f"{word} in {len(found)} of {total}{lead} {'; '.join(told)}.")
    return sentences or ["No single field, season or region differs by more than internal variability."]


def _largest_score(entry: Entry) -> list[str]:
    scores = entry.comparisons.values("score") if entry.comparisons else {}
    if len(scores) < 2:
        return []
    key = max(scores, key=scores.__getitem__)
    size = f"{readable(scores[key], 3)} times the interannual variability"
    return [f"Its largest error is in {key.field}{_within(key, scores)}, at {size}."]


def _within(key: Comparison, among: Mapping[Comparison, object]) -> str:
    """The season and the region, each only if there are others."""
    season = f" in {key.season}" if any(other.season != key.season for other in among) else ""
    region = f", {key.region}" if any(other.region != key.region for other in among) else ""
    return season + region


def _signed(change: Change) -> str:
    return f"{change.percent:+,.0f}%".replace("-", "−")


def most_relevant_figure(standing: Standing) -> str | None:
    """The run's map of the field that differs most from the reference run, or that has the largest score."""
    entry = standing.entry
    sizes = {key: (bool(change.verdict), abs(change.percent)) for key, change in standing.changes.items()}
    if not sizes and entry.comparisons:
        sizes = {key: (False, score) for key, score in entry.comparisons.values("score").items()}
    field = max(sizes, key=sizes.__getitem__).field if sizes else ""
    maps = [name for name in entry.images if re.match(r"\.(bias|maps?)-", name.removeprefix(entry.step))]
    in_file_names = re.sub(r"\W", ".", field)
    of_field = [name for name in maps if re.search(rf"\.\w+-{in_file_names}[-.]", name)]
    return next(iter(of_field + maps + entry.images), None)
