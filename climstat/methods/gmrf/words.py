"""What `gmrf-cost` found, and what may mislead in it, told in words."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from climstat.common.labels import counted, field_title, listing, reduction_noun, shorten, year_ranges
from climstat.common.notes import Notes
from climstat.methods.domain import Domain
from climstat.methods.fields import field_names, years_of
from climstat.methods.gmrf.assessment import Assessment
from climstat.methods.gmrf.paper_cost import Cost
from climstat.methods.gmrf.ranking import LEVEL, Ranking

#: Unresolved scales rule the cost if detail within a few cells makes more than this share of it,
#: while the run has less than this share of the observed detail.
_RULING_SHARE = 0.5
#: The cost ranks very differently if it reverses this share of the pairs that the score tells apart.
_REVERSED_SHARE = 0.2
#: The score tells two runs apart if they differ by this many standard errors.
_CLEAR_STANDARD_ERRORS = 2
#: A p-value above this is within reach of variability that the records are too short to show.
_CLEAR_LEVEL = 0.002


@dataclass(frozen=True)
class Setting:
    """What was compared with what."""

    fields: list[str]
    season: str
    taken: str
    """Means, or the extremes that stand in their place."""
    region: str
    reference: str
    reference_years: str
    """Empty for a climatology."""
    run_years: str
    """Empty if every run is a climatology."""
    weather: str
    """Empty if it is the observations' own."""

    @classmethod
    def of(
        cls, obs: xr.Dataset, variability: xr.Dataset | None, domain: Domain, runs: list[Assessment]
    ) -> "Setting":
        weather = ""
        if variability is not None:
            weather = (
                f"{variability.attrs.get('label', 'the variability')} ({year_ranges(years_of(variability))})"
            )
        spans = dict.fromkeys(year_ranges(run.years) for run in runs if run.years.size)
        return cls(
            fields=[field_title(name, obs[name].attrs) for name in field_names(obs)],
            season=obs.attrs.get("season", ""),
            taken=reduction_noun(obs[field_names(obs)[0]].attrs),
            region=domain.describe(obs.attrs.get("mask", "")),
            reference=obs.attrs.get("label", "the observations"),
            reference_years=year_ranges(years_of(obs)) if years_of(obs).size else "",
            run_years=listing(spans, 3),
            weather=weather,
        )

    def __str__(self) -> str:
        means = f"{self.season} {self.taken}" if self.season else self.taken.capitalize()
        text = f"{means} of {listing(self.fields)} over {self.region}, against {self.reference}"
        text += f" ({self.reference_years or 'a climatology'})."
        if self.run_years and self.run_years != self.reference_years:
            text += f" The runs' years are {self.run_years}."
        if self.weather:
            text += f" The weather is that of {self.weather}."
        return text


def summary_of(setting: Setting, ranking: Ranking, baseline: str | None) -> str:
    if not ranking.order:
        return f"{setting}\nThere are no scores, and so no ranks. Bias is run minus observed."
    short = shorten(ranking.labels)
    lines = [str(setting), _verdict(ranking, short)]
    if baseline is not None and len(ranking.order) > 1:
        lines.append(_against_baseline(ranking, ranking.labels.index(baseline), short))
    lines.append(
        "Lower is better: a score of 2 is an error twice the size of a year's weather, and a perfect model "
        "would score about score_floor. cost is the GMRF paper's measure. Bias is run minus observed."
    )
    return "\n".join(lines)


def _verdict(ranking: Ranking, short: list[str]) -> str:
    best = ranking.order[0]
    score = ranking.scores[best]
    assert score is not None
    if len(ranking.order) == 1:
        return f"{short[best]} scores {score.value:.3g}; a perfect model would score about {score.floor:.2g}."
    if ranking.winner:
        return f"{short[best]} is the best run: it beats every other by more than chance."
    if unlike := [short[run] for run in ranking.rivals if not ranking.like_cells(best, run)]:
        return (
            f"No run can be called best: {short[best]} was scored on other cells than {listing(unlike, 3)}."
        )
    leaders = [short[run] for run in (best, *ranking.rivals)]
    return f"No run is clearly best: the scores of {listing(leaders, 4)} may differ by chance."


def _against_baseline(ranking: Ranking, baseline: int, short: list[str]) -> str:
    others = [run for run in ranking.order if run != baseline]
    better = [run for run in others if ranking.beats(run, baseline)]
    worse = [run for run in others if ranking.beats(baseline, run)]
    unlike = [run for run in others if not ranking.like_cells(run, baseline)]
    alike = [run for run in others if run not in (*better, *worse, *unlike)]
    groups = {"Better": better, "Worse": worse, "Within chance": alike, "Scored on other cells": unlike}
    verdicts = []
    for verdict, runs in groups.items():
        if runs:
            named = listing([short[run] for run in runs], 4)
            verdicts.append(f"{verdict}: {named}.")
    return f"Each run against the baseline, {short[baseline]}, at the {LEVEL:.0%} level. {' '.join(verdicts)}"


def warn_of_weaknesses(ranking: Ranking, costs: list[Cost], baseline: str | None, notes: Notes) -> None:
    if not costs:
        return
    _warn_of_unresolved_scales(costs, notes)
    if len(ranking.order) > 1:
        _warn_of_another_order(ranking, costs, notes)
        _note_unequal_lengths(ranking, notes)
        _note_narrow_verdicts(ranking, baseline, notes)


def _warn_of_unresolved_scales(costs: list[Cost], notes: Notes) -> None:
    too_smooth = [cost for cost in costs if cost.relative_detail < _RULING_SHARE]
    shares = [cost.detail_share for cost in too_smooth if cost.detail_share > _RULING_SHARE]
    if shares:
        if len(costs) == 1:
            runs = "the run does"
        elif len(shares) == len(costs):
            runs = "the runs do"
        else:
            runs = f"{len(shares)} of the runs do"
        notes.warn(
            f"the cost is ruled by scales that {runs} not resolve ({np.median(shares):.0%} of it is detail "
            "within a few cells, which the observations have), so it says little of the models; go by the "
            "score"
        )


def _warn_of_another_order(ranking: Ranking, costs: list[Cost], notes: Notes) -> None:
    order = ranking.order
    scores = ranking.values[order]
    errors = np.array([score.standard_error for run in order if (score := ranking.scores[run])])
    values = np.array([costs[run].value for run in order])
    margins = _CLEAR_STANDARD_ERRORS * np.hypot(errors[:, None], errors)
    clearly_better = scores[:, None] + margins < scores  # the row's run than the column's
    reversed_pairs = int((clearly_better & (values[:, None] > values)).sum())
    # It also matters if the run that the cost would choose is clearly worse than many.
    better_than_cheapest = clearly_better[:, values.argmin()].mean()
    if reversed_pairs > _REVERSED_SHARE * clearly_better.sum() or better_than_cheapest > _REVERSED_SHARE:
        notes.warn(
            f"the cost ranks the runs differently from the score (it reverses {reversed_pairs} of the "
            f"{counted(int(clearly_better.sum()), 'pair')} that the score tells apart), since it weighs "
            "differences between neighbouring cells far more than broad errors; go by the score"
        )


def _note_unequal_lengths(ranking: Ranking, notes: Notes) -> None:
    """A shorter run holds more weather, which matters if that is as large as the gaps between scores."""
    squared_floors = [score.floor**2 for score in ranking.scores if score]
    gaps = np.diff(ranking.values[ranking.order] ** 2)
    if np.ptp(squared_floors) > gaps.min():
        notes.note(
            "the runs differ in length, and the weather left in a shorter one raises its score and its "
            "floor; the rank does not allow for that, but the summary and p_baseline do"
        )


def _note_narrow_verdicts(ranking: Ranking, baseline: str | None, notes: Notes) -> None:
    best, *others = ranking.order
    pairs = [(best, run) for run in others] if ranking.winner else []
    if baseline is not None:
        pairs += [(ranking.labels.index(baseline), run) for run in ranking.order]
    p_values = [float(ranking.difference(*pair).p) for pair in pairs]
    narrow = [p for p in p_values if _CLEAR_LEVEL < p <= LEVEL]
    if narrow:
        notes.note(
            f"a verdict rests on a p-value of {max(narrow):.2g}; variability that is slower than the records "
            "are long, as that of sea ice may be, gives such values by chance"
        )
