"""What `scorecard` found, and what may mislead in it, told in words."""

from collections.abc import Iterable

import numpy as np

from climstat.common.labels import counted, field_title, listing, reduction_noun, shorten, year_ranges
from climstat.common.notes import Notes
from climstat.methods.gmrf.ranking import LEVEL
from climstat.methods.scorecard.findings import Findings
from climstat.methods.scorecard.seasons import counted_seasons

#: A list is cut short after this many fields, seasons or regions.
_MOST_NAMED = 12
#: The runs' years are named if they have no more different spans than this.
_MOST_SPANS = 3


def span_of(seasons: Iterable[np.ndarray]) -> str:
    """The years of any of some seasons; empty for a climatology."""
    years = np.concatenate(list(seasons))
    return year_ranges(years) if years.size else ""


def years_compared(findings: Findings) -> str:
    observed = span_of(season.years for season in findings.observed.seasons.values()) or "a climatology"
    spans = dict.fromkeys(span_of(run.years.values()) or "a climatology" for run in findings.runs.values())
    if list(spans) == [observed]:
        return observed
    of_runs = " or ".join(spans) if len(spans) <= _MOST_SPANS else "various"
    return f"{of_runs} against {observed}"


def compared(findings: Findings) -> str:
    """One sentence on what was compared with what."""
    observed = findings.observed
    attrs = observed.template.attrs
    fields = listing((field_title(name, attrs[name]) for name in observed.fields), _MOST_NAMED)
    text = f"{listing(findings.seasons, _MOST_NAMED)} {reduction_noun(attrs[observed.fields[0]])} of {fields}"
    grid = observed.template.domain
    if len(observed.regions) == 1 and list(observed.regions) in (["global"], ["domain"]):
        text += f" over {observed.extent(*observed.regions)}"
    else:
        text += f" in the {'regions' if len(observed.regions) > 1 else 'region'} "
        text += listing(observed.regions, _MOST_NAMED)
        if grid.describe() != "the globe" or observed.mask:
            text += f" of {grid.describe()}"
        if observed.mask:
            text += f" ({observed.mask} cells)"
    text += f", against {observed.label} (years: {years_compared(findings)})"
    return text + (f", with the weather of {findings.weather}." if findings.weather else ".")


def summary_of(findings: Findings) -> str:
    if not findings.order:
        return (
            f"{compared(findings)}\nThere are no overall scores, and so no ranks. Runs can still be compared "
            "by RMSE within each field, though without a test of chance. Bias is run minus observed."
        )
    short = dict(zip(findings.runs, shorten(list(findings.runs))))
    lines = [compared(findings), _verdict(findings, short)]
    if findings.baseline in findings.order and len(findings.order) > 1:
        lines.append(_against_baseline(findings, str(findings.baseline), short))
    without_year = ", without ANN" if counted_seasons(findings.seasons) != findings.seasons else ""
    lines.append(
        "Lower is better: a score of 2 is an error twice the size of a year's weather. The overall score is "
        f"the root mean square over fields, seasons and regions{without_year}."
    )
    return "\n".join(lines)


def _verdict(findings: Findings, short: dict[str, str]) -> str:
    best = findings.order[0]
    scores = findings.runs[best].overall
    assert scores is not None
    if len(findings.order) == 1:
        return (
            f"{short[best]} scores {scores.values:.3g}; a perfect model would score about {scores.floor:.2g}."
        )
    if findings.winner:
        return f"{short[best]} is the best run: it beats every other by more than chance."
    if unlike := [short[run] for run in findings.rivals if not findings.like_cells(best, run)]:
        return (
            f"No run can be called best: {short[best]} was scored on other cells than {listing(unlike, 3)}."
        )
    leaders = [short[run] for run in (best, *findings.rivals)]
    return f"No run is clearly best: the overall scores of {listing(leaders, 4)} may differ by chance."


def _against_baseline(findings: Findings, baseline: str, short: dict[str, str]) -> str:
    groups: dict[str, list[str]] = {
        "Better": [],
        "Worse": [],
        "Within chance": [],
        "Scored on other cells": [],
    }
    for run in findings.order:
        if run == baseline:
            continue
        if not findings.like_cells(run, baseline):
            verdict = "Scored on other cells"
        elif findings.beats(run, baseline):
            verdict = "Better"
        elif findings.beats(baseline, run):
            verdict = "Worse"
        else:
            verdict = "Within chance"
        groups[verdict].append(short[run])
    verdicts = " ".join(f"{verdict}: {listing(runs, 4)}." for verdict, runs in groups.items() if runs)
    return (
        f"Each run against the baseline, {short[baseline]}, overall and at the {LEVEL:.0%} level. {verdicts}"
    )


def warn_of_weaknesses(findings: Findings, notes: Notes) -> None:
    for label, run in findings.runs.items():
        if not run.cases_lacking:
            continue
        absent = [season for season in findings.seasons if season not in run.years]
        others = [" ".join(name) for name in run.cases_lacking if name.season not in absent]
        text = f"{label}: lacks {counted(len(run.cases_lacking), 'case')} ({listing([*absent, *others], 4)})"
        if findings.observed.has_weather and run.overall is None:
            text += ", so it has no overall score or rank; choose seasons and regions that it has"
        notes.warn(text)
    if len(findings.order) > 1:
        _note_unequal_lengths(findings, notes)


def _note_unequal_lengths(findings: Findings, notes: Notes) -> None:
    """A shorter run holds more weather, which matters if that is as large as the gaps between scores."""
    ranked = [scores for label in findings.order if (scores := findings.runs[label].overall)]
    squared_floors = [scores.floor**2 for scores in ranked]
    gaps = np.diff([scores.values**2 for scores in ranked])
    if np.ptp(squared_floors) > gaps.min():
        lengths = {scores.squared.years.size for scores in ranked}
        if len(lengths) > 1:
            notes.note(
                "the runs differ in length, and the weather left in a shorter one raises its scores; the "
                "rank does not allow for that, but the summary, the p-values and the verdicts do"
            )
