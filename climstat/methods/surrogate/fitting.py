"""Fitting a surrogate to ensemble members, or taking it from a stored model."""

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from climstat.common.labels import counted, year_ranges
from climstat.common.notes import Notes
from climstat.engine.bands import Bands
from climstat.engine.surrogate.field import Recipe, TranslationField
from climstat.engine.surrogate.gev import GEV
from climstat.engine.surrogate.marginals import FAMILIES, FELL_BACK, LEAST_SAMPLES
from climstat.engine.surrogate.pooled_fit import fit_pooled
from climstat.engine.surrogate.samples import Sequence, used_samples
from climstat.errors import ClimstatError
from climstat.methods.domain import Domain
from climstat.methods.fields import Collection, labelled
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

# --- Trends and seasonal cycles, which make the samples unlike

#: A cell's trend counts if its t test passes this quantile (two-sided, at 1%), and if it explains this share
#: of the variance. A warning comes if that is so over this share of the area.
_T_QUANTILE = 0.995
_LEAST_EXPLAINED = 0.05
_TRENDING_AREA = 0.2
#: The months are unlike if the differences between their means make this share of the variance.
_SEASONAL_SHARE = 0.5
#: A year is far outside the record if it is beyond either end by this share of the record's length.
_FAR_OUTSIDE = 0.25
#: Fisher's scoring takes this many steps, each shortened to this share so that it does not overshoot.
_SCORING_STEPS = 20
_SCORING_DAMPING = 0.8
#: The logarithm of the largest factor that a trend may apply, which keeps an absurd year finite.
_LARGEST_LOG_FACTOR = 50
#: Stands in for a sum of zero that is divided by.
_TINY = 1e-300


class Trend:
    """Each cell's straight line through time. In a nonnegative field it is one in the logarithm."""

    def __init__(self, values: np.ndarray, years: np.ndarray, nonnegative: bool) -> None:
        self._values = values
        self._nonnegative = nonnegative
        self._used = used_samples(values, nonnegative)
        self._count = np.maximum(self._used.sum(axis=0), 1)
        self._middle_year = years @ self._used / self._count
        self._time = (years[:, None] - self._middle_year) * self._used
        self._time_squares = np.maximum((self._time**2).sum(axis=0), _TINY)
        response = np.log(np.where(self._used, values, 1)) if nonnegative else values
        self._anomalies = (response - (response * self._used).sum(axis=0) / self._count) * self._used
        self._slope = self._if_enough_samples(self._least_squares_slope(self._anomalies))

    def _least_squares_slope(self, response: np.ndarray) -> np.ndarray:
        return (self._time * response).sum(axis=0) / self._time_squares

    def _if_enough_samples(self, slope: np.ndarray) -> np.ndarray:
        return np.where(self._count >= LEAST_SAMPLES, slope, 0)

    @property
    def significant(self) -> np.ndarray:
        total_squares = np.maximum((self._anomalies**2).sum(axis=0), _TINY)
        explained = self._slope**2 * self._time_squares / total_squares
        degrees = self._count - 2
        t_squared = stdtrit(np.maximum(degrees, 1), _T_QUANTILE) ** 2
        explained_by_chance = t_squared / np.maximum(t_squared + degrees, 1)
        return explained > np.maximum(explained_by_chance, _LEAST_EXPLAINED)

    def _slope_of_log_mean(self) -> np.ndarray:
        """The slope of a gamma regression, which traces of drizzle do not sway as they do logarithms."""
        longest_step = 1 / max(np.ptp(self._time), 1)  # a factor e across the record
        slope = np.zeros(self._slope.size)
        for _ in range(_SCORING_STEPS):
            relative = self._values * np.exp(-slope * self._time)
            relative *= self._count / np.maximum(relative.sum(axis=0), _TINY)
            step = np.clip(self._least_squares_slope(relative), -longest_step, longest_step)
            slope += step * _SCORING_DAMPING
        return self._if_enough_samples(slope)

    def removed(self, year: float | None, robust: bool) -> np.ndarray:
        """The samples as they would be in a ``year``, or else in the middle of the record."""
        slope = self._slope_of_log_mean() if robust and self._nonnegative else self._slope
        target_time = 0 if year is None else year - self._middle_year
        change = slope * (target_time - self._time)
        if self._nonnegative:
            return self._values * np.exp(np.minimum(change, _LARGEST_LOG_FACTOR))
        return self._values + change


def _warn_of_trend(trend: Trend, training: Training, notes: Notes) -> None:
    share = training.domain.weights @ trend.significant
    if share > _TRENDING_AREA:
        notes.warn(
            f"a trend makes the samples unlike over {share:.0%} of the area; use --detrend or a shorter "
            "--period"
        )


def _warn_of_extrapolation(year: float, training: Training, notes: Notes) -> None:
    first = training.years.min()
    last = training.years.max()
    margin = _FAR_OUTSIDE * (last - first)
    if not first - margin <= year <= last + margin:
        notes.warn(
            f"{year:g} lies far outside the samples' years ({year_ranges(training.years)}), so the answer "
            "rests on each cell's trend going on in a straight line"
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


# --- The fit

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
    line = Trend(values, training.years, nonnegative)
    if choices.detrend:
        values = line.removed(choices.at_year, robust=choices.marginal == POOLED)
    else:
        _warn_of_trend(line, training, notes)
    if choices.at_year is not None:
        _warn_of_extrapolation(choices.at_year, training, notes)
    _warn_of_seasonal_cycle(values, training, notes)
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
