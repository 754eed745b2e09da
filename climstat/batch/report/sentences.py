"""A run's standing in plain words. "Better" and "worse" are kept for what a test has shown."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from statistics import fmean

from climstat.batch.report.content import Comparison, Comparisons, Entry
from climstat.batch.report.portrait import SHADES, VERDICT_WORDS, Change
from climstat.batch.report.ranking import BY_INDEX, Standing
from climstat.common.labels import counted, falls_against_products, listing, lower_or_higher, p_in_words
from climstat.common.statistics import BETTER, RMSE_CHANGE, ROBUST, SIGNIFICANCE_LEVEL, WORSE, heading_of
from climstat.outputs.formats import readable

_MOST_FIELDS = 4
NO_SCORE = (
    "The score divides a run's error by the observed interannual variability, so it needs observations "
    "of individual years. If yours are a climatology, add a multi-year dataset to the step, as in "
    'variability = "piControl.nc".'
)
WHY_THEY_DISAGREE = "The score gives most weight to errors that are large beside the interannual variability."


def verdict_of(standing: Standing) -> str:
    """What follows the run's name in a heading. It leaves out no verdict that a test has reached."""
    text = _by_leading_measure(standing)
    if not standing.other_verdict:
        return text
    other = VERDICT_WORDS[standing.other_verdict]
    if standing.overall and standing.overall.verdict == 0 and standing.reference_run:
        than, leading = standing.reference_run.name, standing.leading_noun
        return f"is {other} than {than} by the {standing.other_noun}, though not clearly by the {leading}"
    return f"{text}, but {other} by the {standing.other_noun}"


def _by_leading_measure(standing: Standing) -> str:
    change = standing.overall
    if standing.is_reference_run:
        return "is the baseline"
    if standing.value is None:
        return "has errors by field, but no score"
    noun = {BY_INDEX: "an RMSE index", "cost": "a cost"}.get(standing.measure, "a score")
    if change is None or standing.reference_run is None:
        return f"has {noun} of {readable(standing.value, 3)}"
    name = standing.reference_run.name
    if change.verdict is not None:
        words = {BETTER: "better", WORSE: "worse", 0: "not clearly better or worse"}
        return f"is {words[change.verdict]} than {name}"
    if standing.measure == BY_INDEX:
        return f"has {noun} {lower_or_higher(change.percent, f'that of {name}')}"
    verb = "costs" if standing.measure == "cost" else "scores"
    if abs(change.percent) <= 0.5:
        return f"{verb} about the same as {name}"
    return f"{verb} {abs(change.percent):,.0f}% {'lower' if change.percent < 0 else 'higher'} than {name}"


def chance(p: float) -> str:
    return p_in_words(p).replace(" ", "\u00a0")


def _number_and_test(standing: Standing) -> str:
    text = f"Its {heading_of(standing.measure)} is {readable(standing.value, 3)}"
    if standing.overall:
        text += f", against {readable(standing.reference_value, 3)}"
    if not standing.tested or (p := standing.p_value) is None:
        return text
    if standing.overall and standing.measure == BY_INDEX:
        text += f", or {lower_or_higher(standing.overall.percent)}"
    if standing.overall and standing.overall.verdict:
        return f"{text} (more than internal variability would explain: {chance(p)})"
    if p > SIGNIFICANCE_LEVEL:
        return f"{text} (internal variability alone could explain that: {chance(p)})"
    return f"{text} ({chance(p)}, but the runs' unequal lengths may account for the order)"


def numbers_of(standing: Standing, ranked: int = 0) -> str:
    """The overall number, the test, and the rank among so many."""
    own = standing.entry.comparisons
    if standing.value is None:
        is_scorecard = BY_INDEX in standing.entry.headline
        return "It has no RMSE index, and so no rank." if is_scorecard else NO_SCORE
    text = _number_and_test(standing)
    if standing.rank and ranked > 1:
        text += f", and it ranks {standing.rank:,} of {ranked:,}"
    text += ". Lower is closer to the observations"
    if own and own.baseline and standing.is_on_other_cells:
        return f"{text}. It cannot be tested against {own.baseline}, since too many of their cells differ."
    if own and own.index_from_stored and standing.measure == BY_INDEX:
        return f"{text}. The index was worked out later, from the run's stored RMSEs, so it has no test."
    if standing.overall and not standing.tested:
        return f"{text}; the difference has not been tested against internal variability."
    return f"{text}." + (" There is no other run to compare it with." if ranked == 1 else "")


def by_other_measure(standing: Standing, ranked: int = 0) -> str:
    """The score if the RMSE index leads, and the reverse; and where the two disagree."""
    if (other := standing.other) is None:
        return ""
    text = f"The {standing.other_noun} is a second measure of the error. {_number_and_test(other)}."
    if other.rank and ranked > 1:
        text += f" By the {standing.other_noun}, its rank is {other.rank:,} of {ranked:,}."
    opposite = [
        key
        for key, change in other.stored_changes.items()
        if change.verdict and standing.changes.get(key, change).verdict == -change.verdict
    ]
    if standing.measures_disagree:
        text = f"The RMSE index and the score disagree. {text}"
    if opposite:
        places = listing((f"{key.field}{_within(key, standing.changes)}" for key in opposite), _MOST_FIELDS)
        text += f" The RMSE and the score give opposite verdicts in {places}."
    return (
        f"{text} {WHY_THEY_DISAGREE}"
        if standing.measures_disagree or standing.other_verdict or opposite
        else text
    )


def against_products(standing: Standing) -> str:
    """Whether what fell from the baseline's RMSE does so against every observational product."""
    if not (standing.paired and (own := standing.entry.comparisons)):
        return ""
    changes = own.counted(RMSE_CHANGE.change.name)
    robust = own.counted(ROBUST.name)
    falls = [(key.field, key.season, holds) for key, holds in robust.items() if changes.get(key, 0) < 0]
    return falls_against_products(falls) if falls else ""


def among_peers(standing: Standing) -> str:
    by_field = defaultdict(list)
    for key, percentile in standing.percentiles.items():
        by_field[key.field].append(percentile)
    if not by_field:
        return ""
    shares = listing((f"{fmean(own):.0f}% for {field}" for field, own in by_field.items()), 12)
    averaged = ", on average over seasons and regions" if len(standing.percentiles) > len(by_field) else ""
    return f"The share of the peers that have a lower RMSE is {shares}{averaged}."


def where(standing: Standing) -> list[str]:
    """In which fields, seasons and regions the run differs from the reference run."""
    changes = standing.changes
    if not changes or standing.reference_run is None:
        return _largest_score(standing.entry)
    own = standing.entry.comparisons
    uncounted = own.uncounted if own else ()
    tally = _tally(changes, own) if own and standing.measure == BY_INDEX else []
    if tested := {key: change for key, change in changes.items() if change.verdict is not None}:
        verdict = standing.overall.verdict if standing.overall else None
        fields = dict.fromkeys(key.field for key in tested)
        only = [f"Only {listing(fields)} could be tested."] * any(key.field not in fields for key in changes)
        return [*tally, *only, *_tested(tested, uncounted, verdict)]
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
        return [*tally, f"No field's error differs by as much as {SHADES[0]}%."]
    error = "RMSE" if standing.error_name == "rmse" else "error"
    untested = " Single fields were not tested." if standing.tested else ""
    return [*tally, f"Against {standing.reference_run.name}, the {error} {', and '.join(parts)}.{untested}"]


def _tally(changes: Mapping[Comparison, Change], own: Comparisons) -> list[str]:
    weightless = [field for field, weight in zip(own.fields, own.weights) if not weight]
    percents = [
        change.percent
        for key, change in changes.items()
        if key.season not in own.uncounted and key.field not in weightless
    ]
    if len(percents) < 2 or not any(percents):
        return []
    every = f"{len(percents):,} RMSEs that make up the index"
    if own.uncounted:
        every += " (annual means excluded)"
    lower = sum(each < 0 for each in percents)
    higher = sum(each > 0 for each in percents)
    if len(percents) in (lower, higher):
        return [f"All {every} are {'lower' if lower else 'higher'}."]
    return [f"Of the {every}, {lower:,} {'is' if lower == 1 else 'are'} lower and {higher:,} higher."]


def _tested(changes: Mapping[Comparison, Change], uncounted: Sequence[str], overall: int | None) -> list[str]:
    """Each field's largest change. The whole year is named only if none of its seasons can be.

    What agrees with the ``overall`` verdict comes first.
    """
    in_full = f"{counted(len(changes), 'combination')} of field, season and region"
    if any(key.season in uncounted for key in changes):
        in_full += " (annual means included)"
    sentences: list[str] = []
    for verdict, word in sorted(
        ((BETTER, "Clearly better"), (WORSE, "Clearly worse")), key=lambda pair: pair[0] != overall
    ):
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
    if overall and not any(change.verdict == overall for change in changes.values()):
        sentences.insert(0, "The verdict rests on all fields, seasons and regions together, not on any one.")
    if overall == 0 and sentences:
        sentences.append("Over all fields, seasons and regions together, the change is not significant.")
    return sentences or ["No single field, season or region differs by more than internal variability."]


def _largest_score(entry: Entry) -> list[str]:
    scores = entry.comparisons.values("score") if entry.comparisons else {}
    if len(scores) < 2:
        return []
    key = max(scores, key=scores.__getitem__)
    size = f"{readable(scores[key], 3)} times the interannual variability"
    return [f"Its largest error is in {key.field}{_within(key, scores)}, at {size}."]


def _within(key: Comparison, among: Collection[Comparison]) -> str:
    """The season and the region, each only if there are others."""
    season = f" in {key.season}" if any(other.season != key.season for other in among) else ""
    region = f", {key.region}" if any(other.region != key.region for other in among) else ""
    return season + region


def _signed(change: Change) -> str:
    return f"{change.percent:+,.0f}%".replace("-", "−")
