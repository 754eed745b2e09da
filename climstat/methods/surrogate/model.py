"""A fitted surrogate, and how a result stores it."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import ndtr

from climstat.engine.surrogate.field import Recipe, TranslationField
from climstat.engine.surrogate.marginals import CONSTANT, FELL_BACK
from climstat.engine.surrogate.sequence import Sequence
from climstat.methods.results import MAP, described, on_scale
from climstat.methods.surrogate.options import POOLED, Choices
from climstat.methods.surrogate.training import Training

#: The rows of θ, under the names that a result gives them.
PARAMETERS = {
    "marginal_location": "location, theta1",
    "marginal_scale": "scale, theta2",
    "marginal_shape": "shape, theta3",
}
POOLED_PARAMETERS = {
    "marginal_centre": "centre of the symmetric image",
    "marginal_spread": "spread of the symmetric image",
    "marginal_centre_variance": "variance of the centre, over the square of the spread",
    "marginal_degrees_of_freedom": "degrees of freedom of the prediction",
}

#: Times 1/√n, the Kolmogorov distance that 5% of well-fitted cells pass. Lilliefors' value for a fitted
#: normal is close to the named families'. A pooled fit follows each cell's own samples less closely.
_POOR_FIT = 0.886
_POOR_POOLED_FIT = 1.2


@dataclass(frozen=True)
class Surrogate:
    training: Training
    choices: Choices
    recipe: Recipe | None
    """None for the pooled marginal."""
    values: np.ndarray
    """The samples as fitted: after any detrending."""
    sequence: Sequence
    field: TranslationField

    @property
    def climate(self) -> str:
        """Words that say which year's climate this is, if there is a trend."""
        if not self.choices.detrend:
            return ""
        year = self.choices.at_year
        return " in the climate of " + ("the middle of the period" if year is None else f"the year {year:g}")

    def _parameters(self) -> dict[str, xr.Variable]:
        marginals = self.field.marginals
        theta = marginals.theta.copy()
        theta[1:, marginals.status == CONSTANT] = 0
        # The location and the scale may be those of a logarithm, or of a root.
        unit = self.training.unit
        if self.choices.marginal == "lognormal":
            unit = "1"
        elif self.choices.marginal == POOLED and marginals.nonnegative:
            unit = ""
        units = [unit, unit] + ["1"] * (len(theta) - 2)
        variables = {
            name: described(MAP, self.training.domain.maps(values), meaning, own)
            for (name, meaning), values, own in zip((PARAMETERS | POOLED_PARAMETERS).items(), theta, units)
        }
        variables["marginal_location"].attrs |= on_scale(unit)
        return variables

    def variables(self) -> dict[str, xr.Variable]:
        """The whole model, as a result stores it."""
        training = self.training
        marginals = self.field.marginals
        maps = training.domain.maps
        unit = training.unit
        constant = marginals.status == CONSTANT
        mean, sd, skewness = marginals.moments()
        distance = self._fit_distance()
        poor_distance = (_POOR_FIT if self.recipe else _POOR_POOLED_FIT) / np.sqrt(len(self.values))
        counts = {
            "training_samples": (len(self.values), "samples fitted"),
            "cells": (training.domain.size, "cells fitted"),
            "modes": (len(self.field.loadings), "modes kept"),
            "variance_kept": (
                self.field.spectrum[: len(self.field.loadings)].sum(),
                "share of the variance in them",
            ),
            "fallback_cells": ((marginals.status == FELL_BACK).sum(), "cells fitted by L-moments instead"),
            "dry_cells": ((marginals.dry > 0).sum(), "cells with a point mass at zero"),
            "constant_cells": (constant.sum(), "cells with one value"),
            "poor_cells": ((distance > poor_distance).sum(), "cells that the family fits poorly"),
        }
        return {name: described((), value, meaning) for name, (value, meaning) in counts.items()} | {
            "marginal": described((), self.choices.marginal, "family of the marginals", ""),
            "fit": described((), self.choices.fit if self.recipe else POOLED, "fitting method", ""),
            **self._parameters(),
            "dry_probability": described(MAP, maps(marginals.dry), "probability of exactly zero"),
            "fit_status": described(
                MAP, maps(marginals.status), "0 fitted, 1 fell back to L-moments, 2 constant"
            ),
            "fit_distance": described(MAP, maps(distance), "Kolmogorov distance of the data from the fit"),
            "fitted_mean": described(MAP, maps(mean), "mean of the marginal", unit, **on_scale(unit)),
            "fitted_sd": described(MAP, maps(sd), "standard deviation of the marginal", unit),
            "skewness": described(MAP, maps(skewness), "skewness of the marginal"),
            "loading": described(("mode", *MAP), maps(self.field.loadings), "loading of the Gaussian image"),
            "spectrum": described("component", self.field.spectrum, "share of the variance in each mode"),
            "training": xr.Variable(("training_sample", *MAP), maps(training.values), training.attrs),
            "training_year": described("training_sample", training.years, "year of each sample", ""),
        }

    def attrs(self) -> dict[str, object]:
        return {
            "field_name": self.training.name,
            "variance": self.choices.variance,
            "detrend": int(self.choices.detrend),
            "at_year": self.choices.at_year,
            "nonnegative": int(self.field.marginals.nonnegative),
            "samples_per_year": self.training.per_year,
            "season": self.training.attrs.get("climstat_season"),
        }

    def _fit_distance(self) -> np.ndarray:
        ordered, marginals = np.sort(self.values, axis=0), self.field.marginals
        steps = np.arange(len(ordered) + 1)[:, None] / len(ordered)
        fitted = ndtr(marginals.to_gaussian(ordered))
        gaps = np.maximum(steps[1:] - fitted, fitted - steps[:-1])
        tied = (marginals.status == CONSTANT) | ((ordered <= 0) & marginals.nonnegative)
        return np.where(tied, 0, gaps).max(axis=0)
