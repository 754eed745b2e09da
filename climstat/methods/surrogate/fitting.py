"""A surrogate from members, or from a stored model."""

import numpy as np
import xarray as xr

from climstat.engine.bands import Bands
from climstat.engine.surrogate.families import Family
from climstat.engine.surrogate.field import Recipe, TranslationField
from climstat.engine.surrogate.gev import GEV
from climstat.engine.surrogate.marginals import CONSTANT, FAMILIES, FELL_BACK, LEAST_SAMPLES, Marginals
from climstat.engine.surrogate.pooled_fit import PooledMarginals, fit_pooled, pooled_family
from climstat.engine.surrogate.sequence import Sequence
from climstat.errors import ClimstatError
from climstat.labels import counted
from climstat.methods.fields import Collection, Domain, labelled
from climstat.methods.surrogate import trend
from climstat.methods.surrogate.model import PARAMETERS, POOLED_PARAMETERS, Surrogate
from climstat.methods.surrogate.options import POOLED, Choices, Options
from climstat.methods.surrogate.training import Training, training_from_members, training_from_model
from climstat.notes import Notes
from climstat.parallel.tasks import Workers

#: On a larger masked grid the bands would take gigabytes, so cells borrow only from the domain's mean.
_MOST_MASKED_CELLS = 500_000
#: The root of rain is this skewed from a gamma shape of about ½ down, where its tail is overstated twofold.
_PARCHED_SHAPE = 0.3


def surrogate_from(
    members: Collection | None, model: xr.Dataset | None, options: Options, workers: Workers, notes: Notes
) -> Surrogate:
    """Fit members; or take a stored model, refitting it if options differ or its modes were removed."""
    if (members is None) == (model is None):
        raise ClimstatError("a surrogate comes from either members or a model", "Give one of them")
    if model is None:
        assert members is not None
        training = training_from_members(labelled(members, "member"), workers, notes)
        return _fit(training, options.over(Choices(), training, notes), notes)
    training = training_from_model(model)
    stored = Choices.stored_in(model)
    notes.absorb({"repairs": model.attrs.get("repairs", "")})
    chosen = options.over(stored, training, notes)
    if chosen != stored or "loading" not in model:
        notes.note("the model was refitted from its stored samples")
        return _fit(training, chosen, notes)
    return _fit(training, stored, notes, model)


def _fit(training: Training, choices: Choices, notes: Notes, stored: xr.Dataset | None = None) -> Surrogate:
    if (count := len(training.values)) < LEAST_SAMPLES:
        raise ClimstatError(
            f"{training.where}: too few samples ({count}); a surrogate needs at least {LEAST_SAMPLES}",
            "Give more members or a longer --period, or use --each-month",
        )
    recipe = None if choices.marginal == POOLED else _recipe(training, choices)
    nonnegative = recipe.nonnegative if recipe else training.never_negative
    if stored is not None and not recipe:
        nonnegative = bool(stored.attrs["nonnegative"])
    values = _alike(training, choices, nonnegative, notes)
    sequence = Sequence(training.years, training.per_year, choices.at_year)
    if stored is not None:
        field = _stored_field(stored, training.domain, recipe, nonnegative)
    elif recipe:
        field = TranslationField.fit(values, recipe)
    else:
        marginals = fit_pooled(values, nonnegative, sequence, _bands(training.domain))
        field = TranslationField.with_marginals(marginals, values, choices.variance)
    surrogate = Surrogate(training, choices, recipe, values, sequence, field)
    _remark_on_fit(surrogate, notes)
    return surrogate


def _recipe(training: Training, choices: Choices) -> Recipe:
    family: Family = (
        GEV(-1) if choices.marginal == "gev" and training.of_minima else FAMILIES[choices.marginal]
    )
    lowest = training.values.min()
    negative = bool(lowest < -training.rounding * training.rain)
    if family.positive and negative:
        raise ClimstatError(
            f"{training.where}: {training.name} has negative values (down to {lowest:.4g}), which the "
            f"{choices.marginal} family cannot have",
            "Use --marginal pooled, or another unit with --units",
        )
    return Recipe(family, choices.fit, choices.variance, family.positive or (training.rain and not negative))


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


def _stored_field(
    stored: xr.Dataset, domain: Domain, recipe: Recipe | None, nonnegative: bool
) -> TranslationField:
    def cells(name: str) -> np.ndarray:
        return domain.cells(stored[name].values)

    theta = np.array([cells(name) for name in (PARAMETERS if recipe else PARAMETERS | POOLED_PARAMETERS)])
    status = cells("fit_status").astype(int)
    theta[1:, status == CONSTANT] = 1
    if recipe:
        marginals = Marginals(recipe.family, theta, cells("dry_probability"), status, nonnegative)
    else:
        marginals = PooledMarginals(
            pooled_family(nonnegative), theta, cells("dry_probability"), status, nonnegative
        )
    return TranslationField(marginals, cells("loading"), stored["spectrum"].values)


def _remark_on_fit(surrogate: Surrogate, notes: Notes) -> None:
    marginals = surrogate.field.marginals
    values = surrogate.values
    if fallen := int((marginals.status == FELL_BACK).sum()):
        notes.note(
            f"the likelihood has no interior maximum in {counted(fallen, 'cell')}; L-moments were used there"
        )
    wide = (marginals.moments()[1] > 5 * values.std(axis=0)) & (marginals.status != CONSTANT)
    if surrogate.recipe and wide.any():
        notes.warn(
            f"in {counted(int(wide.sum()), 'cell')} the fitted sd is over five times the samples', so "
            "long tails there are not to be trusted; try "
            f"{'--marginal gamma' if marginals.nonnegative else '--fit moments'}"
        )
    parched = (marginals.theta[2] > _PARCHED_SHAPE) & (marginals.status != CONSTANT)
    if marginals.nonnegative and not surrogate.recipe and parched.any():
        notes.note(
            f"in {counted(int(parched.sum()), 'cell')} most samples are near zero, and the pooled upper tail "
            "tends to be too long; compare --marginal gamma there"
        )
    if constant := int((marginals.status == CONSTANT).sum()):
        notes.note(
            f"{counted(constant, 'cell')} never varied, and the surrogate keeps any such cell as it was"
        )
    if marginals.nonnegative and not (surrogate.recipe or surrogate.training.rain):
        notes.note(f"{surrogate.training.name} was taken for a field that cannot be negative")
    if len(values) <= surrogate.training.domain.size:
        notes.note(
            f"{len(values)} samples give a field of rank {len(values) - 1} at most, with no other patterns"
        )
