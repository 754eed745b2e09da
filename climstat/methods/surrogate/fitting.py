"""A surrogate from members, or from a stored model."""

import numpy as np
import xarray as xr

from climstat.engine.bands import Bands
from climstat.engine.surrogate.field import Recipe, TranslationField
from climstat.engine.surrogate.gev import GEV
from climstat.engine.surrogate.marginals import FAMILIES, FELL_BACK, LEAST_SAMPLES
from climstat.engine.surrogate.pooled_fit import fit_pooled
from climstat.engine.surrogate.sequence import Sequence
from climstat.errors import ClimstatError
from climstat.labels import counted
from climstat.methods.fields import Collection, Domain, labelled
from climstat.methods.surrogate import trend
from climstat.methods.surrogate.model import Surrogate
from climstat.methods.surrogate.options import POOLED, Choices, Options
from climstat.methods.surrogate.storage import stored_field
from climstat.methods.surrogate.training import Training, training_from_members, training_from_model
from climstat.notes import Notes
from climstat.parallel.tasks import Workers

#: On a larger masked grid the bands would take gigabytes, so cells borrow only from the domain's mean.
_MOST_MASKED_CELLS = 500_000
#: The root of rain is this skewed from a gamma shape of about ½ down, where its tail is overstated twofold.
_PARCHED_SHAPE = 0.3
#: A fitted sd of more than this many times the samples' own comes from an absurdly long tail.
_ABSURD_SD_RATIO = 5


def surrogate_from(
    members: Collection | None, model: xr.Dataset | None, options: Options, workers: Workers, notes: Notes
) -> Surrogate:
    """Fit members; or take a stored model, refitting it if options differ or its modes were removed."""
    if members is not None and model is not None:
        raise ClimstatError("--model was given as well as members", "Give only one of them")
    if model is not None:
        return _from_model(model, options, notes)
    if members is None:
        raise ClimstatError("there are no members", "Give some, or an earlier result as --model")
    training = training_from_members(labelled(members, "member"), workers, notes)
    return _surrogate(training, options.over(Choices(), training, notes), notes)


def _from_model(model: xr.Dataset, options: Options, notes: Notes) -> Surrogate:
    training = training_from_model(model)
    stored = Choices.stored_in(model)
    notes.absorb({"repairs": model.attrs.get("repairs", "")})
    chosen = options.over(stored, training, notes)
    if chosen != stored or "loading" not in model:
        notes.note("the model was refitted from its stored samples")
        return _surrogate(training, chosen, notes)
    return _surrogate(training, stored, notes, model)


def _surrogate(
    training: Training, choices: Choices, notes: Notes, model: xr.Dataset | None = None
) -> Surrogate:
    """Its field is fitted to the samples, unless a stored ``model`` holds it already."""
    count = len(training.values)
    if count < LEAST_SAMPLES:
        raise ClimstatError(
            f"{training.where}: too few samples ({count}); a surrogate needs at least {LEAST_SAMPLES}",
            "Give more members or a longer --period, or use --each-month",
        )
    recipe = None if choices.marginal == POOLED else _recipe(training, choices)
    if recipe:
        nonnegative = recipe.nonnegative
    elif model is not None:
        nonnegative = bool(model.attrs["nonnegative"])
    else:
        nonnegative = training.never_negative
    values = _alike(training, choices, nonnegative, notes)
    sequence = Sequence(training.years, training.per_year, choices.at_year)

    if model is not None:
        field = stored_field(model, training.domain, recipe, nonnegative)
    elif recipe:
        field = TranslationField.fit(values, recipe)
    else:
        marginals = fit_pooled(values, nonnegative, sequence, _bands(training.domain))
        field = TranslationField.with_marginals(marginals, values, choices.variance)
    surrogate = Surrogate(training, choices, recipe, values, sequence, field)
    _remark_on_fit(surrogate, notes)
    return surrogate


def _recipe(training: Training, choices: Choices) -> Recipe:
    family = FAMILIES[choices.marginal]
    if choices.marginal == "gev" and training.of_minima:
        family = GEV(sign=-1)
    lowest = training.values.min()
    tolerance = training.rounding if training.rain else 0
    has_negatives = bool(lowest < -tolerance)
    if family.positive and has_negatives:
        raise ClimstatError(
            f"{training.where}: {training.name} has negative values (down to {lowest:.4g}), which the "
            f"{choices.marginal} family cannot have",
            "Use --marginal pooled, or another unit with --units",
        )
    nonnegative = family.positive or (training.rain and not has_negatives)
    return Recipe(family, choices.fit, choices.variance, nonnegative)


def _alike(training: Training, choices: Choices, nonnegative: bool, notes: Notes) -> np.ndarray:
    """The samples as draws from one climate; or with a warning, if they are not."""
    values = np.maximum(training.values, 0) if nonnegative else training.values
    line = trend.Trend(values, training.years, nonnegative)
    if choices.detrend:
        values = line.removed(choices.at_year, robust=choices.marginal == POOLED)
    else:
        trend.warn_of_trend(line, training, notes)
    if choices.at_year is not None:
        trend.warn_of_extrapolation(choices.at_year, training, notes)
    trend.warn_of_seasonal_cycle(values, training, notes)
    return values


def _bands(domain: Domain) -> Bands:
    mesh = domain.mesh
    affordable = mesh.separable or domain.size <= _MOST_MASKED_CELLS
    return Bands(mesh, cut=affordable and bool((mesh.areas > 0).all()))


def _remark_on_fit(surrogate: Surrogate, notes: Notes) -> None:
    marginals = surrogate.field.marginals
    training = surrogate.training
    fell_back = marginals.status == FELL_BACK
    if fell_back.any():
        notes.note(
            f"the likelihood has no interior maximum in {_cells(fell_back)}; L-moments were used there"
        )
    if not surrogate.pooled:
        _warn_of_absurd_tails(surrogate, notes)
    elif marginals.nonnegative:
        _note_parched_cells(surrogate, notes)
    if marginals.constant.any():
        notes.note(
            f"{_cells(marginals.constant)} never varied, and the surrogate keeps any such cell as it was"
        )
    if surrogate.pooled and marginals.nonnegative and not training.rain:
        notes.note(f"{training.name} was taken for a field that cannot be negative")
    count = len(surrogate.values)
    if count <= training.domain.size:
        notes.note(f"{count} samples give a field of rank {count - 1} at most, with no other patterns")


def _cells(which: np.ndarray) -> str:
    return counted(int(which.sum()), "cell")


def _warn_of_absurd_tails(surrogate: Surrogate, notes: Notes) -> None:
    marginals = surrogate.field.marginals
    too_wide = marginals.moments().sd > _ABSURD_SD_RATIO * surrogate.values.std(axis=0)
    too_wide &= ~marginals.constant
    if too_wide.any():
        remedy = "--marginal gamma" if marginals.nonnegative else "--fit moments"
        notes.warn(
            f"in {_cells(too_wide)} the fitted sd is over five times the samples', so long tails there are "
            f"not to be trusted; try {remedy}"
        )


def _note_parched_cells(surrogate: Surrogate, notes: Notes) -> None:
    marginals = surrogate.field.marginals
    parched = (marginals.shape > _PARCHED_SHAPE) & ~marginals.constant
    if parched.any():
        notes.note(
            f"in {_cells(parched)} most samples are near zero, and the pooled upper tail tends to be too "
            "long; compare --marginal gamma there"
        )
