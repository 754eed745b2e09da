"""A run's standing in plain words. "Better" and "worse" are kept for what a test has shown."""

import re
from collections.abc import Mapping, Sequence

from climstat.batch.report.content import Case, Entry
from climstat.batch.report.ranking import SHADES, Change, Standing
from climstat.common.labels import counted
from climstat.common.statistics import BETTER, SIGNIFICANCE_LEVEL, WORSE
from climstat.outputs.formats import readable

_MOST_FIELDS = 4


def verdict_of(standing: Standing) -> str:
    """What follows the run's name in a heading."""
    change = standing.overall
    if standing.is_yardstick:
        return "is the baseline"
    if standing.value is None:
        return "has errors by field, but no score"
    if change is None or standing.yardstick is None:
        return f"has {'a cost' if standing.measure == 'cost' else 'a score'} of {readable(standing.value, 3)}"
    name = standing.yardstick.name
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
        return "A score needs yearly observations, or a step with the key variability."
    headline = standing.entry.headline
    text = f"Its {standing.measure.replace('_', ' ')} is {readable(standing.value, 3)}"
    if standing.overall:
        text += f", against {readable(standing.yardstick_value, 3)}"
    if standing.tested:
        p = headline["p_baseline"]
        chance = "p\u00a0<\u00a00.001" if p < 0.001 else f"p\u00a0=\u00a0{p:.2g}"
        if standing.overall and standing.overall.verdict:
            text += f" (more than weather would give: {chance})"
        elif p > SIGNIFICANCE_LEVEL:
            text += f" (weather alone could give that: {chance})"
        else:
            text += f" ({chance}, but the runs' unequal lengths may account for the order)"
    if standing.rank and ranked > 1:
        text += f", and it ranks {standing.rank:,} of {ranked:,}"
    text += ". Lower is closer to the observations"
    if standing.overall and not standing.tested:
        return f"{text}; the difference has not been tested against weather."
    return f"{text}." + (" There is no other run to compare it with." if ranked == 1 else "")


def where(standing: Standing) -> list[str]:
    """In which fields, seasons and regions the run differs from its yardstick."""
    changes = standing.changes
    if not changes or standing.yardstick is None:
        return _largest_score(standing.entry)
    if any(change.verdict is not None for change in changes.values()):
        return _tested(changes, standing.entry.cases.uncounted if standing.entry.cases else ())
    lowest = min(changes, key=lambda case: changes[case].percent)
    highest = max(changes, key=lambda case: changes[case].percent)
    ends = {"falls": (lowest, -1), "rises": (highest, 1)}
    parts = [
        f"{verb} most in {case.field}{_within(case, changes)} ({_signed(changes[case])})"
        for verb, (case, sign) in ends.items()
        if sign * changes[case].percent >= SHADES[0]
    ]
    if len(changes) == 1:
        return []
    if not parts:
        return [f"No field's error differs by as much as {SHADES[0]}%."]
    untested = " Single fields were not tested." if standing.tested else ""
    return [f"Against {standing.yardstick.name}, the error {', and '.join(parts)}.{untested}"]


def _tested(changes: Mapping[Case, Change], uncounted: Sequence[str]) -> list[str]:
    """Each field's largest change. The whole year is named only if none of its seasons can be."""
    sentences = []
    for verdict, word in ((BETTER, "Better"), (WORSE, "Worse")):
        found = [case for case, change in changes.items() if change.verdict == verdict]
        strongest: dict[str, Case] = {}
        for case in sorted(found, key=lambda case: (case.season in uncounted, -abs(changes[case].percent))):
            strongest.setdefault(case.field, case)
        told = [
            f"{field}{_within(case, changes)} ({_signed(changes[case])})"
            for field, case in list(strongest.items())[:_MOST_FIELDS]
        ]
        if found:
            lead = ", most in" if len(found) > len(told) else ":"
            sentences.append(
                f"{word} in {len(found)} of {counted(len(changes), 'case')}{lead} {'; '.join(told)}."
            )
    return sentences or ["No single field, season or region differs by more than weather."]


def _largest_score(entry: Entry) -> list[str]:
    scores = entry.cases.values("score") if entry.cases else {}
    if len(scores) < 2:
        return []
    case = max(scores, key=scores.__getitem__)
    size = f"{readable(scores[case], 3)} times a year's weather"
    return [f"Its largest error is in {case.field}{_within(case, scores)}, at {size}."]


def _within(case: Case, among: Mapping[Case, object]) -> str:
    """The season and the region, each only if there are others."""
    season = f" in {case.season}" if any(other.season != case.season for other in among) else ""
    region = f", {case.region}" if any(other.region != case.region for other in among) else ""
    return season + region


def _signed(change: Change) -> str:
    return f"{change.percent:+,.0f}%".replace("-", "−")


def telling_figure(standing: Standing) -> str | None:
    """The run's map of the field that differs most from the yardstick, or that has the largest score."""
    entry = standing.entry
    sizes = {case: (bool(change.verdict), abs(change.percent)) for case, change in standing.changes.items()}
    if not sizes and entry.cases:
        sizes = {case: (False, score) for case, score in entry.cases.values("score").items()}
    field = max(sizes, key=sizes.__getitem__).field if sizes else ""
    maps = [name for name in entry.images if re.match(r"\.(bias|maps?)-", name.removeprefix(entry.step))]
    in_file_names = re.sub(r"\W", ".", field)
    of_field = [name for name in maps if re.search(rf"\.\w+-{in_file_names}[-.]", name)]
    return next(iter(of_field + maps + entry.images), None)
