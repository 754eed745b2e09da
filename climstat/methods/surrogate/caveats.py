"""What may mislead in an answer of `tail-prob`."""

import numpy as np

from climstat.common import units
from climstat.common.labels import counted, listing
from climstat.common.notes import Notes
from climstat.engine.surrogate.attribution import NEGLIGIBLE
from climstat.engine.surrogate.credible import Interval
from climstat.engine.surrogate.marginals import LEAST_SAMPLES
from climstat.methods.surrogate.attribution import Comparison
from climstat.methods.surrogate.levels import Levels
from climstat.methods.surrogate.model import RAREST_CHECKED, Surrogate
from climstat.methods.surrogate.probabilities import Answer, regional_event
from climstat.methods.surrogate.questions import Asked, chances_of

#: A threshold is absurd if it is this many standard deviations beyond every sample.
_ABSURD_SDS = 15
#: A map is judged by this quantile of its cells: by the most variable, or where the event is least rare.
_JUDGED_QUANTILE = 0.9
#: A probability is rough if its Monte Carlo error is more than this share of it.
_ROUGH_SHARE = 0.3
#: By the number of samples: events seen over events claimed by the gev family, at one in a hundred and one in
#: a thousand, in the yearly maxima of a model's other ensemble member. See validation/extremes.py.
_GEV_EXCESS = {30: (3, 17), 75: (1.8, 8), 175: (1.3, 4)}
#: That excess matters for probabilities below this.
_GEV_RARE = 0.025


def _some(values: np.ndarray) -> str:
    return listing((f"{value:g}" for value in values), 4)


def _far_in_words(surrogate: Surrogate) -> str:
    beyond = f"far beyond the data ({len(surrogate.values)} samples)"
    if surrogate.pooled:
        return (
            f"{beyond}; on real data, events rarer than one in a thousand happen more often than predicted, "
            "so add years or ensemble members"
        )
    family = surrogate.choices.marginal
    return f"{beyond}, so it rests on the {family} family, and so does its interval; try another --marginal"


def of_the_family(asked: Asked, notes: Notes) -> None:
    """What holds for probabilities and for return levels alike."""
    surrogate = asked.surrogate
    question = asked.question
    family = surrogate.choices.marginal
    if asked.cell is None and asked.stat == "cell" and surrogate.training.domain.size == 1:
        lat, lon = surrogate.training.domain.points
        notes.note(
            f"there is only one cell; for its intervals and its curve, add --point {lat[0]:g},{lon[0]:g}"
        )
    if asked.stat in ("max", "min") and family in ("gennormal", "gev"):
        notes.warn(
            "noise in the cells' fitted shapes tends to overstate rare regional extremes; compare "
            "--marginal pooled"
        )
    if asked.stat == "max" and question.above and surrogate.pooled and _lies_in_warmest_cells(asked):
        notes.warn(
            "the probability is likely too high: the maximum lies in the warmest cells, which in tests on "
            "real runs passed a rare threshold only about two thirds as often as predicted; no option "
            "corrects that"
        )
    if family == "gev" and question.above == surrogate.training.of_minima:
        kind = "minima" if surrogate.training.of_minima else "maxima"
        notes.warn(f"the gev family was fitted as for {kind}, whose far tail is the other one; see --reduce")
    if (
        not surrogate.pooled
        and surrogate.choices.detrend
        and surrogate.choices.at_year is not None
        and question.credible
    ):
        notes.warn(
            f"intervals of the {family} family omit the uncertainty of the trend; to include it, use "
            "--marginal pooled"
        )


def of_gev(surrogate: Surrogate, rarest: float, notes: Notes) -> None:
    """``rarest`` is the smallest probability that matters to the answer."""
    if surrogate.choices.marginal != "gev" or not rarest < _GEV_RARE:
        return
    nearest = min(_GEV_EXCESS, key=lambda count: abs(np.log(count / len(surrogate.values))))
    hundred, thousand = _GEV_EXCESS[nearest]
    notes.warn(
        f"the gev family understates rare events: fitted to {nearest} yearly maxima of a real run, its "
        f"100-year level was passed {hundred:g} times too often, and its 1,000-year level {thousand:g} "
        "times; use the default, --marginal pooled, which passed that test"
    )


def _lies_in_warmest_cells(asked: Asked) -> bool:
    """Whether this is a temperature whose maximum the climatology places, and not internal variability."""
    if asked.question.sigma or units.family(asked.surrogate.training.unit) != "temperature":
        return False
    values = asked.surrogate.values
    between_cells = values.mean(axis=0).std()
    between_samples = values.std(axis=0).mean()
    return bool(between_cells > between_samples)


def of_thresholds(asked: Asked, notes: Notes) -> None:
    """Thresholds may have been meant in another unit; an absurd one most likely was."""
    training = asked.surrogate.training
    thresholds = asked.question.thresholds
    if asked.question.sigma:
        absurd = thresholds[np.abs(thresholds) > _ABSURD_SDS]
        if absurd.size:
            notes.warn(f"{_some(absurd)} is absurdly far from the data; --sigma counts standard deviations")
        return
    if training.rain:
        notes.note(f"thresholds are in {training.unit}; see --units")
    values = asked.surrogate.values[:, asked.cells]
    lowest = values.min()
    highest = values.max()
    margin = _ABSURD_SDS * np.quantile(values.std(axis=0), _JUDGED_QUANTILE)
    absurd = thresholds[(thresholds < lowest - margin) | (thresholds > highest + margin)]
    if absurd.size:
        notes.warn(
            f"the threshold {_some(absurd)} is absurdly far from the data, which run from {lowest:.4g} to "
            f"{highest:.4g} {training.unit}; give it in that unit, or name its own with --units"
        )


def of_probabilities(asked: Asked, answer: Answer, notes: Notes) -> None:
    question = asked.question
    thresholds = question.thresholds
    by_cell = answer.probability.reshape(thresholds.size, -1)
    typical = np.quantile(by_cell, _JUDGED_QUANTILE, axis=1)
    _remark_on_far_probabilities(asked, by_cell, typical, notes)
    of_gev(asked.surrogate, np.nan_to_num(typical).min(), notes)

    impossible = thresholds[typical == 0]
    if impossible.size:
        notes.qualify(
            f"a probability of 0 (at {_some(impossible)}) means beyond the fitted support, or below 1e-300"
        )
    unseen = thresholds[np.isnan(typical)]
    if unseen.size:
        notes.warn(
            f"at {_some(unseen)} the event was never seen, even with shifted draws, so its "
            "probability is missing"
        )
    errors = answer.mc_error.reshape(by_cell.shape)
    rough = thresholds[(errors > _ROUGH_SHARE * by_cell).any(axis=1)]
    if rough.size:
        notes.warn(f"at {_some(rough)} mc_error is a large part of the probability; raise --samples")
    if question.credible:
        _note_missing_ends(answer.interval, answer.probability, notes)
    if question.sigma and not question.above and (thresholds > 0).all():
        notes.qualify("thresholds are signed; for the lower tail use, say, --below -2")


def _remark_on_far_probabilities(
    asked: Asked, by_cell: np.ndarray, typical: np.ndarray, notes: Notes
) -> None:
    surrogate = asked.surrogate
    thresholds = asked.question.thresholds
    far = surrogate.is_far(typical)
    share_of_cells = surrogate.is_far(by_cell).mean(axis=1).max()
    if far.any():
        notes.warn(f"at {_some(thresholds[far])} the probability lies {_far_in_words(surrogate)}")
    elif share_of_cells > 0:
        share = max(share_of_cells, 0.01)
        notes.qualify(f"in up to {share:.0%} of cells the probability lies {_far_in_words(surrogate)}")
    only_as_a_sum = thresholds[_far_in_every_cell(asked) & ~far]
    if only_as_a_sum.size:
        notes.warn(
            f"at {_some(only_as_a_sum)} the probability is a sum over many cells, in each of which it "
            f"lies {_far_in_words(surrogate)}"
        )


def _far_in_every_cell(asked: Asked) -> np.ndarray:
    """For an event that any one cell can cause: the thresholds at which even the likeliest is far out."""
    surrogate = asked.surrogate
    marginals = surrogate.field.marginals
    nowhere = np.zeros(asked.question.thresholds.size, dtype=bool)
    if asked.stat == "cell" or marginals.constant.all():
        return nowhere
    event = regional_event(surrogate, asked.question, asked.stat)
    if not event.is_union:
        return nowhere
    likeliest = marginals.probability(event.cell_thresholds, event.above).max(axis=1)
    return (likeliest < RAREST_CHECKED) & surrogate.is_far(likeliest)


def of_levels(asked: Asked, periods: np.ndarray, levels: Levels, notes: Notes) -> None:
    surrogate = asked.surrogate
    chances = chances_of(periods, surrogate.training.per_year)
    of_gev(surrogate, chances.min(), notes)
    far = periods[surrogate.is_far(chances)]
    if far.size:
        notes.warn(f"the level for {_some(far)} years lies {_far_in_words(surrogate)}")
    unseen = periods[np.isnan(levels.level).reshape(periods.size, -1).any(axis=1)]
    if unseen.size:
        notes.warn(f"the draws never reached the level for {_some(unseen)} years, so it is missing")
    if asked.question.credible:
        _note_missing_ends(levels.interval, levels.level, notes)


def _note_missing_ends(interval: Interval, estimate: np.ndarray, notes: Notes) -> None:
    missing_end = np.isnan(interval.lower) | np.isnan(interval.upper)
    count = int((missing_end & ~np.isnan(estimate)).sum())
    if count:
        notes.qualify(
            f"{counted(count, 'interval')} with a missing end, for a cell with fewer than "
            f"{LEAST_SAMPLES} wet samples, or an end too far out to be found"
        )


def of_comparison(asked: Asked, comparison: Comparison, rows: np.ndarray, notes: Notes) -> None:
    """``rows`` are the thresholds or the return periods."""
    surrogate = asked.surrogate
    ratio = comparison.ratio.reshape(rows.size, -1)
    unsupported = ~comparison.supported.reshape(ratio.shape)

    def where(which: np.ndarray) -> str:
        numbers = _some(rows[which.any(axis=1)])
        text = f"at {numbers}" if comparison.levels is None else f"at the {numbers}-year level"
        if which.shape[1] == 1:
            return text
        share = (which @ surrogate.training.domain.weights).max()
        return f"{text}, over up to {max(share, 0.01):.0%} of the area,"

    for which, year, shown, end in (
        (np.isinf(ratio), comparison.year, "inf", "lower"),
        (ratio == 0, surrogate.year, "0", "upper"),
    ):
        if which.any():
            remedy = f"; quote the {end} end of its interval instead" if asked.question.credible else ""
            notes.warn(
                f"{where(which)} the chance of the event in {year:g} is below one in {1 / NEGLIGIBLE:,.0f}, "
                f"so the ratio is given as {shown}{remedy}"
            )
    if (neither := np.isnan(ratio)).any():
        notes.warn(f"{where(neither)} the event is too rare in both climates for the record to give a ratio")
    if (rough := unsupported & np.isfinite(ratio) & (ratio > 0)).any():
        years = [comparison.year] * bool((ratio[rough] >= 1).any())
        years += [surrogate.year] * bool((ratio[rough] < 1).any())
        when = " or ".join(f"{year:g}" for year in years)
        notes.warn(
            f"the ratio {where(rough)} is only an order of magnitude, rounded to one digit, since in {when} "
            f"the event is too rare to estimate from {len(surrogate.values)} samples"
        )
    if asked.question.credible and not surrogate.field.marginals.nonnegative:
        held = "50-74% of cells" if asked.stat == "cell" else "69-77% of regions"  # validation/extremes.py
        notes.warn(
            "the ratio's interval omits decadal variability, so it is too narrow: in climstat's "
            f"validation on a climate model, the 90% interval held in only {held}"
        )
