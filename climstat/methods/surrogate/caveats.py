"""What may mislead in an answer of `tail-prob`."""

import numpy as np
from scipy.special import ndtr

from climstat import units
from climstat.engine.surrogate.marginals import CONSTANT, LEAST_SAMPLES
from climstat.labels import counted, listing
from climstat.methods.surrogate.model import Surrogate
from climstat.methods.surrogate.probabilities import Answer, Question, regional_event
from climstat.notes import Notes

#: A named family is far beyond its data where it expects less than this share of one event among them.
_FEW_EVENTS = 0.2
#: The pooled marginal has come true on real data down to this probability, and errs low beyond it.
_RAREST_CHECKED = 5e-4
#: A threshold is absurd if it is this many standard deviations beyond every sample.
_ABSURD_SDS = 15


def _some(values: np.ndarray) -> str:
    return listing((f"{value:g}" for value in values), 4)


def _far(probability: np.ndarray, surrogate: Surrogate) -> np.ndarray:
    beyond_data = probability * len(surrogate.values) < _FEW_EVENTS
    return beyond_data if surrogate.recipe else beyond_data & (probability < _RAREST_CHECKED)


def _consequence(surrogate: Surrogate) -> str:
    beyond = f"far beyond the data ({len(surrogate.values)} samples)"
    if surrogate.recipe:
        family = surrogate.choices.marginal
        return (
            f"{beyond}, so it rests on the {family} family, and so does its interval; try another --marginal"
        )
    return f"{beyond}; on real data, events rarer than one in a thousand come more often than is claimed"


def warn_of_absurd_thresholds(
    question: Question, surrogate: Surrogate, cells: np.ndarray, notes: Notes
) -> None:
    """Such a threshold is most likely in another unit."""
    thresholds = question.thresholds
    if question.sigma:
        if (absurd := thresholds[np.abs(thresholds) > _ABSURD_SDS]).size:
            notes.warn(f"{_some(absurd)} is absurdly far from the data; --sigma counts standard deviations")
        return
    values = surrogate.values[:, cells]
    lowest = values.min()
    highest = values.max()
    margin = _ABSURD_SDS * np.quantile(values.std(axis=0), 0.9)
    absurd = thresholds[(thresholds < lowest - margin) | (thresholds > highest + margin)]
    if absurd.size:
        training = surrogate.training
        notes.warn(
            f"the threshold {_some(absurd)} is absurdly far from the data, which run from {lowest:.4g} to "
            f"{highest:.4g} {training.unit}; give it in that unit, or name its own with --units"
        )


def of_the_family(surrogate: Surrogate, question: Question, stat: str, notes: Notes) -> None:
    """What holds for probabilities and for return levels alike."""
    family = surrogate.choices.marginal
    if stat in ("max", "min") and family in ("gennormal", "gev"):
        notes.note(
            "noise in the cells' fitted shapes tends to overstate rare regional extremes; compare "
            "--marginal pooled"
        )
    if stat == "max" and question.above and not surrogate.recipe and _in_few_cells(surrogate, question):
        notes.note(
            "the maximum lies in the warmest cells; on real runs, those passed a rare threshold only "
            "about two thirds as often as was claimed"
        )
    if family == "gev" and question.above == surrogate.training.of_minima:
        kind = "minima" if surrogate.training.of_minima else "maxima"
        notes.warn(f"the gev family was fitted as for {kind}, whose far tail is the other one; see --reduce")
    if surrogate.recipe and surrogate.choices.at_year is not None and question.credible:
        notes.note(
            f"intervals of the {family} family take the fitted trend for exact; those of pooled do not"
        )


def _in_few_cells(surrogate: Surrogate, question: Question) -> bool:
    """Whether this is a temperature whose maximum the climatology places, and not the weather."""
    values = surrogate.values
    temperature = units.family(surrogate.training.unit) == "temperature"
    return temperature and not question.sigma and bool(values.mean(axis=0).std() > values.std(axis=0).mean())


def of_probabilities(
    answer: Answer, question: Question, surrogate: Surrogate, stat: str, notes: Notes
) -> None:
    thresholds = question.thresholds
    flat = answer.probability.reshape(thresholds.size, -1)
    # On a map, a threshold is judged by the cells where the event is least rare.
    typical = np.quantile(flat, 0.9, axis=1)
    if (far := _far(typical, surrogate)).any():
        notes.warn(f"at {_some(thresholds[far])} the probability lies {_consequence(surrogate)}")
    elif (share := _far(flat, surrogate).mean(axis=1).max()) > 0:
        notes.note(f"in up to {share:.0%} of cells the probability lies {_consequence(surrogate)}")
    if (
        stat == ("max" if question.above else "min")
        and (many := _of_many_cells(question, surrogate, stat) & ~far).any()
    ):
        notes.warn(
            f"at {_some(thresholds[many])} the probability is a sum over many cells, in each of which it "
            f"lies {_consequence(surrogate)}"
        )
    if (zero := typical == 0).any():
        notes.note(
            f"a probability of 0 (at {_some(thresholds[zero])}) means beyond the fitted support, or "
            "below 1e-300"
        )
    if (unseen := np.isnan(typical)).any():
        notes.warn(
            f"at {_some(thresholds[unseen])} the event was never seen, even with shifted draws, so its "
            "probability is left blank"
        )
    if (rough := (answer.mc_error > 0.3 * answer.probability).reshape(flat.shape).any(axis=1)).any():
        notes.warn(
            f"at {_some(thresholds[rough])} mc_error is a large part of the probability; raise --samples"
        )
    _note_blank_intervals(answer.bounds, answer.probability, question, notes)
    if question.sigma and not question.above and (thresholds > 0).all():
        notes.note("thresholds are signed; for the lower tail use, say, --below -2")


def _of_many_cells(question: Question, surrogate: Surrogate, stat: str) -> np.ndarray:
    """The thresholds at which even the likeliest cell is far beyond its data."""
    event = regional_event(surrogate, question, stat)
    marginals = surrogate.field.marginals
    deviates = marginals.to_gaussian(event.centre + event.unit * event.thresholds[:, None])
    likeliest = ndtr((-deviates if question.above else deviates).max(axis=1))
    return (likeliest < _RAREST_CHECKED) & _far(likeliest, surrogate) & (marginals.status != CONSTANT).any()


def of_levels(
    level: np.ndarray,
    bounds: np.ndarray,
    periods: np.ndarray,
    question: Question,
    surrogate: Surrogate,
    notes: Notes,
) -> None:
    chances = 1 / (periods * surrogate.training.per_year)
    if (far := _far(chances, surrogate)).any():
        notes.warn(f"the level for {_some(periods[far])} years lies {_consequence(surrogate)}")
    if (unseen := np.isnan(level).reshape(periods.size, -1).any(axis=1)).any():
        notes.warn(
            f"the draws never reached the level for {_some(periods[unseen])} years, so it is left blank"
        )
    _note_blank_intervals(bounds, level, question, notes)


def _note_blank_intervals(bounds: np.ndarray, estimate: np.ndarray, question: Question, notes: Notes) -> None:
    blank = int((np.isnan(bounds).any(axis=0) & ~np.isnan(estimate)).sum())
    if question.credible and blank:
        notes.note(
            f"{counted(blank, 'interval')} with an end left blank, for a cell with fewer than "
            f"{LEAST_SAMPLES} wet samples, or an end too far out to be found"
        )
