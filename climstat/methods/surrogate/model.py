"""A fitted surrogate, and how a result stores it."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from climstat.engine.surrogate.field import Recipe, TranslationField
from climstat.engine.surrogate.marginals import CONSTANT, FELL_BACK, Marginals
from climstat.engine.surrogate.pooled_fit import PooledMarginals, pooled_family
from climstat.engine.surrogate.regional_intervals import without_widening
from climstat.engine.surrogate.samples import Sequence
from climstat.methods.domain import Domain
from climstat.methods.results import MAP, described, on_scale
from climstat.methods.surrogate.climates import Climates
from climstat.methods.surrogate.covariate import OWN_MEAN
from climstat.methods.surrogate.training import POOLED, Choices, Training

#: Times 1/√n, the Kolmogorov distance that 5% of well-fitted cells pass. Lilliefors' value for a fitted
#: normal is close to the named families'. A pooled fit follows each cell's own samples less closely.
_POOR_FIT = 0.886
_POOR_POOLED_FIT = 1.2
#: A named family is far beyond its data where it expects less than this share of one event among them.
_FEW_EVENTS = 0.2
#: The pooled marginal has come true on real data down to this probability, and errs low beyond it.
RAREST_CHECKED = 5e-4


@dataclass(frozen=True)
class Surrogate:
    training: Training
    choices: Choices
    recipe: Recipe | None
    """None for the pooled marginal."""
    values: np.ndarray
    """The samples as fitted: all in the climate of one year, if that changes."""
    sequence: Sequence
    field: TranslationField
    climates: Climates | None
    """None if all years have the same climate."""
    level_variance: np.ndarray | None
    """What a covariate adds to the variance of the error in each cell's level."""

    @property
    def pooled(self) -> bool:
        return self.recipe is None

    @property
    def year(self) -> float:
        """That whose climate this is."""
        return float(self.training.years.mean()) if self.choices.at_year is None else self.choices.at_year

    @property
    def climate(self) -> str:
        """Words that say which year's climate this is, if there is a trend."""
        if not self.choices.changing:
            return ""
        if self.choices.at_year is None:
            return " in the climate of the middle of the period"
        year = self.choices.at_year
        return f" in the climate of {'year ' * (year < 1000)}{year:g}"  # "of 50" would not read as a year

    @property
    def about_covariate(self) -> str:
        """A sentence for the summary, if there is one."""
        if not (self.climates and self.climates.covariate):
            return ""
        covariate = self.climates.covariate
        value = f"{covariate.at(np.array([self.year])).item():.4g} {covariate.unit}".strip()
        moves = "scales" if self.climates.nonnegative else "shifts"
        name = covariate.name if self.climates.own_mean else f"the covariate, {covariate.name}"
        return f" The distribution in each cell {moves} with {name}, which is {value} in {self.year:g}."

    def is_far(self, probability: np.ndarray) -> np.ndarray:
        """Whether each probability lies so far beyond the data that it cannot be trusted."""
        beyond_data = probability * len(self.values) < _FEW_EVENTS
        if self.pooled:
            return beyond_data & (probability < RAREST_CHECKED)
        return beyond_data

    def deviate_in_fitted_climate(self, probability: np.ndarray) -> np.ndarray:
        """How many sds out a regional threshold with this probability lies. It is infinite for zero."""
        deviate = -ndtri(np.minimum(probability, 1 - 1e-16))
        with np.errstate(over="ignore"):
            return without_widening(deviate, self.field.marginals) if self.pooled else deviate

    @property
    def poor_distance(self) -> float:
        """The `fit_distance` beyond which a cell is fitted poorly."""
        critical = _POOR_POOLED_FIT if self.pooled else _POOR_FIT
        return float(critical / np.sqrt(len(self.values)))

    def fit_distance(self) -> np.ndarray:
        """Each cell's Kolmogorov distance: the largest gap between the samples' distribution and the fit."""
        marginals = self.field.marginals
        ordered = np.sort(self.values, axis=0)
        steps = np.arange(len(ordered) + 1)[:, None] / len(ordered)
        fitted = ndtr(marginals.to_gaussian(ordered))
        gaps = np.maximum(steps[1:] - fitted, fitted - steps[:-1])
        tied = marginals.constant | ((ordered <= 0) & marginals.nonnegative)
        return np.where(tied, 0, gaps).max(axis=0)


# --- How a result holds its surrogate

#: The rows of θ, under the names that a result gives them.
PARAMETERS = {
    "marginal_location": "location, theta1",
    "marginal_scale": "scale, theta2",
    "marginal_shape": "shape, theta3",
}
_POOLED_PARAMETERS = PARAMETERS | {
    "marginal_centre": "centre of the symmetric image",
    "marginal_spread": "spread of the symmetric image",
    "marginal_centre_variance": "variance of the centre, over the square of the spread",
    "marginal_degrees_of_freedom": "degrees of freedom of the prediction",
}


def model_variables(surrogate: Surrogate) -> dict[str, xr.Variable]:
    """The whole model."""
    training = surrogate.training
    field = surrogate.field
    marginals = field.marginals
    maps = training.domain.maps
    unit = training.unit
    moments = marginals.moments()
    distance = surrogate.fit_distance()
    return {
        **_counts(surrogate, distance),
        "marginal": described((), surrogate.choices.marginal, "family of the marginals", ""),
        "fit": described((), POOLED if surrogate.pooled else surrogate.choices.fit, "fitting method", ""),
        **_parameters(surrogate),
        "dry_probability": described(MAP, maps(marginals.dry), "probability of exactly zero"),
        "fit_status": described(
            MAP, maps(marginals.status), "0 fitted, 1 fell back to L-moments, 2 constant"
        ),
        "fit_distance": described(MAP, maps(distance), "Kolmogorov distance of the data from the fit"),
        "fitted_mean": described(MAP, maps(moments.mean), "mean of the marginal", unit, **on_scale(unit)),
        "fitted_sd": described(MAP, maps(moments.sd), "standard deviation of the marginal", unit),
        "skewness": described(MAP, maps(moments.skewness), "skewness of the marginal"),
        "loading": described(("mode", *MAP), maps(field.loadings), "loading of the Gaussian image"),
        "spectrum": described("component", field.spectrum, "share of the variance in each mode"),
        "training": xr.Variable(("training_sample", *MAP), maps(training.values), training.attrs),
        "training_year": described("training_sample", training.years, "year of each sample", ""),
        **_covariate_variables(surrogate),
    }


def _covariate_variables(surrogate: Surrogate) -> dict[str, xr.Variable]:
    climates = surrogate.climates
    if not (climates and climates.covariate):
        return {}
    maps = surrogate.training.domain.maps
    response = climates.response
    changes = "its logarithm" if climates.nonnegative else surrogate.training.unit or "its unit"
    meaning = f"change of {surrogate.training.name}, in {changes}, for each unit of the covariate"
    return climates.covariate.variables() | {
        "covariate_slope": described(MAP, maps(response.slope), meaning, ""),
        "covariate_slope_se": described(
            MAP, maps(np.sqrt(response.slope_variance)), "its standard error", ""
        ),
    }


def model_attrs(surrogate: Surrogate) -> dict[str, object]:
    covariate = surrogate.climates.covariate if surrogate.climates else None
    return {
        "field_name": surrogate.training.name,
        "quantity": surrogate.training.quantity,
        "covariate_name": covariate.name if covariate else None,
        "covariate_is_own_mean": int(surrogate.choices.covariate == OWN_MEAN) if covariate else None,
        "variance": surrogate.choices.variance,
        "detrend": int(surrogate.choices.detrend),
        "at_year": surrogate.choices.at_year,
        "nonnegative": int(surrogate.field.marginals.nonnegative),
        "samples_per_year": surrogate.training.per_year,
        "season": surrogate.training.attrs.get("climstat_season"),
    }


def _counts(surrogate: Surrogate, distance: np.ndarray) -> dict[str, xr.Variable]:
    field = surrogate.field
    marginals = field.marginals
    fell_back = marginals.status == FELL_BACK
    poor = distance > surrogate.poor_distance
    return {
        "training_samples": described((), len(surrogate.values), "samples fitted"),
        "cells": described((), surrogate.training.domain.size, "cells fitted"),
        "modes": described((), field.mode_count, "modes kept"),
        "variance_kept": described(
            (), field.spectrum[: field.mode_count].sum(), "share of the variance in them"
        ),
        "fallback_cells": described((), fell_back.sum(), "cells fitted by L-moments instead"),
        "dry_cells": described((), (marginals.dry > 0).sum(), "cells with a point mass at zero"),
        "constant_cells": described((), marginals.constant.sum(), "cells with one value"),
        "poor_cells": described((), poor.sum(), "cells that the family fits poorly"),
    }


def _unit_of_location_and_scale(surrogate: Surrogate) -> str:
    if surrogate.choices.marginal == "lognormal":  # they are those of a logarithm
        return "1"
    if surrogate.pooled and surrogate.field.marginals.nonnegative:  # they are those of a root
        return ""
    return surrogate.training.unit


def _parameters(surrogate: Surrogate) -> dict[str, xr.Variable]:
    marginals = surrogate.field.marginals
    theta = marginals.theta.copy()
    theta[1:, marginals.constant] = 0  # a constant cell has only a location
    unit = _unit_of_location_and_scale(surrogate)
    units = {"marginal_location": unit, "marginal_scale": unit}
    meanings = _POOLED_PARAMETERS if surrogate.pooled else PARAMETERS
    variables = {
        name: described(MAP, parameter, meanings[name], units.get(name, "1"))
        for name, parameter in zip(meanings, surrogate.training.domain.maps(theta))
    }
    variables["marginal_location"].attrs |= on_scale(unit)
    return variables


def stored_field(
    model: xr.Dataset, domain: Domain, recipe: Recipe | None, nonnegative: bool
) -> TranslationField:
    """The field that `model_variables` stored. ``recipe`` is None for the pooled marginal."""

    def cells(name: str) -> np.ndarray:
        return domain.cells(model[name].values)

    names = PARAMETERS if recipe else _POOLED_PARAMETERS
    theta = np.array([cells(name) for name in names])
    status = cells("fit_status").astype(int)
    theta[1:, status == CONSTANT] = 1  # the stored zeros would be divided by
    dry = cells("dry_probability")
    if recipe:
        marginals = Marginals(recipe.family, theta, dry, status, nonnegative)
    else:
        marginals = PooledMarginals(pooled_family(nonnegative), theta, dry, status, nonnegative)
    return TranslationField(marginals, cells("loading"), model["spectrum"].values)
