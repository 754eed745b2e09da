"""Fitting a surrogate to ensemble members, or taking it from a stored model."""

from dataclasses import replace

import numpy as np
import xarray as xr

from climstat.common.labels import counted
from climstat.common.notes import Notes
from climstat.engine.serial_correlation import ratio, sum_of_products
from climstat.engine.surrogate.field import Recipe, TranslationField
from climstat.engine.surrogate.gev import GEV
from climstat.engine.surrogate.marginals import FAMILIES, FELL_BACK, LEAST_SAMPLES, Marginals
from climstat.engine.surrogate.pooled_fit import fit_pooled
from climstat.engine.surrogate.response import with_level_error
from climstat.engine.surrogate.samples import Sequence
from climstat.engine.surrogate.trend import Trend
from climstat.errors import ClimstatError
from climstat.methods.fields import Collection, labelled
from climstat.methods.surrogate.climates import Climates, bands_of
from climstat.methods.surrogate.model import Surrogate, stored_field
from climstat.methods.surrogate.training import (
    POOLED,
    Choices,
    Options,
    Training,
    training_from_members,
    training_from_model,
)
from climstat.parallel.tasks import Workers

# --- What makes the samples unlike, or not independent

#: A warning comes if the cells have a trend over this share of the area.
_TRENDING_AREA = 0.2
#: The months are unlike if the differences between their means make this share of the variance.
_SEASONAL_SHARE = 0.5
#: Members are not independent if their changes from one step to the next correlate by more than this.
_SHARED_CORRELATION = 0.5
#: Fewer changes than this, in steps that several members have, cannot tell that.
_FEWEST_SHARED_STEPS = 15


def _warn_of_trend(trend: Trend, training: Training, notes: Notes) -> None:
    share = training.domain.weights @ trend.significant
    if share > _TRENDING_AREA:
        notes.warn(
            f"the samples have a trend over {share:.0%} of the area, which the fit ignores; use --detrend, "
            "--covariate or a shorter --period"
        )


def _warn_of_seasonal_cycle(values: np.ndarray, training: Training, notes: Notes) -> None:
    if training.per_year == 1 or len(values) % training.per_year:
        return
    monthly_means = values.reshape(-1, training.per_year, values.shape[1]).mean(axis=0)
    between_months = monthly_means.var(axis=0)
    total = values.var(axis=0)
    share = training.domain.weights @ (between_months / np.where(total > 0, total, np.inf))
    if share > _SEASONAL_SHARE:
        notes.warn(
            f"the seasonal cycle makes {share:.0%} of the variance between the months, and one distribution "
            "for them all has tails that are too long; give --season fewer months"
        )


def _warn_of_shared_variability(surrogate: Surrogate, notes: Notes) -> None:
    """Members of a reanalysis repeat each other. Changes between steps leave out a forced trend."""
    record = surrogate.sequence.record
    _, step, members = np.unique(record.steps[record.followed], return_inverse=True, return_counts=True)
    if (members > 1).sum() < _FEWEST_SHARED_STEPS:
        return
    anomalies = record.anomalies(surrogate.values)
    changes = anomalies[record.followed + 1] - anomalies[record.followed]
    sums = np.add.reduceat(changes[np.argsort(step)], np.cumsum(members) - members)
    between_members = sum_of_products(sums, sums) - sum_of_products(changes, changes)
    by_cell = ratio(between_members, (members[step] - 1) @ changes**2, otherwise=0.0)
    if (correlation := surrogate.training.domain.weights @ by_cell) > _SHARED_CORRELATION:
        notes.warn(
            f"the members vary together (correlation {correlation:.2f}), as those of a reanalysis do, so "
            "they are not independent samples and intervals are too narrow; give one member, or --select one"
        )


# --- The fit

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
    values = np.maximum(training.values, 0) if nonnegative else training.values
    climates = Climates.of(training, values, nonnegative, choices) if choices.changing else None
    if climates is None:
        _warn_of_trend(Trend(values, training.years, nonnegative), training, notes)
    else:
        if choices.at_year is not None:
            climates.check_year("--at-year", choices.at_year, notes)
        climates.note_rough_covariate(notes)
    surrogate = _in_one_climate(training, choices, recipe, nonnegative, climates, model)
    if climates:
        climates.warn_of_bend(surrogate.year, notes, anywhere=choices.detrend)
    _warn_of_seasonal_cycle(surrogate.values, training, notes)
    _warn_of_shared_variability(surrogate, notes)
    _remark_on_fit(surrogate, notes)
    return surrogate


def in_other_year(surrogate: Surrogate, year: float, notes: Notes) -> Surrogate:
    """The same fit, in the climate of --against-year."""
    climates = surrogate.climates
    if climates is None:
        raise ClimstatError(
            "without a trend, all years have the same climate",
            "Give --against-year with --covariate or --detrend",
        )
    if np.ptp(surrogate.training.years) == 0:
        raise ClimstatError(
            f"{surrogate.training.where}: all samples are of one year, so they show no change of climate",
            "Give several years, or leave out --against-year",
        )
    if year == surrogate.year:
        raise ClimstatError(
            f"--against-year is {year:g}, the very year whose climate is asked about",
            "Give another year, or another --at-year",
        )
    climates.check_year("--against-year", year, notes)
    if climates.covariate:  # a straight line has been tried in all years
        climates.warn_of_bend(year, notes)
    choices = replace(surrogate.choices, at_year=float(year))
    return _in_one_climate(surrogate.training, choices, surrogate.recipe, climates.nonnegative, climates)


def _in_one_climate(
    training: Training,
    choices: Choices,
    recipe: Recipe | None,
    nonnegative: bool,
    climates: Climates | None,
    model: xr.Dataset | None = None,
) -> Surrogate:
    """The samples are brought to the climate of the chosen year, and then fitted as draws from it."""
    values = np.maximum(training.values, 0) if nonnegative else training.values
    sequence = Sequence(training.years, training.per_year, choices.at_year)
    level_variance = None
    if climates and climates.covariate:
        assert choices.at_year is not None
        values = climates.values_in(choices.at_year)
        sequence = climates.sequence
        level_variance = climates.covariance([choices.at_year], climates.response)[0, 0]
    elif climates:
        values = Trend(values, training.years, nonnegative).removed(choices.at_year, robust=recipe is None)

    if model is not None:
        field = stored_field(model, training.domain, recipe, nonnegative)
    elif recipe:
        field = TranslationField.fit(values, recipe)
    else:
        bands = climates.bands if climates else bands_of(training.domain)
        marginals: Marginals = fit_pooled(values, nonnegative, sequence, bands)
        if level_variance is not None:
            marginals = with_level_error(marginals, level_variance)
        field = TranslationField.with_marginals(marginals, values, choices.variance)
    return Surrogate(training, choices, recipe, values, sequence, field, climates, level_variance)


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
        notes.warn(
            f"in {_cells(parched)} most samples are near zero, and the pooled upper tail tends to be too "
            "long; compare --marginal gamma there"
        )
