"""The surrogate as a whole: fitted to members, stored in a result, and taken from one."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import ndtr

from climstat.engine.surrogate.field import Recipe, TranslationField
from climstat.engine.surrogate.marginals import CONSTANT, FAMILIES, FELL_BACK, LEAST_SAMPLES, Marginals
from climstat.errors import ClimstatError
from climstat.labels import counted, listing
from climstat.methods.fields import Collection, labelled
from climstat.methods.results import MAP, described, on_scale
from climstat.methods.surrogate.training import (
    Training,
    training_from_members,
    training_from_model,
    without_trend,
)
from climstat.notes import Notes
from climstat.tasks import Workers

FITS = ("ml", "moments", "lmoments")
_PARAMETERS = ("marginal_location", "marginal_scale", "marginal_shape")


@dataclass(frozen=True)
class Options:
    """The fitting options. One that is None is as in the stored model, or else has its default."""

    marginal: str | None = None
    fit: str | None = None
    variance: float | None = None
    detrend: bool | None = None

    def __post_init__(self) -> None:
        if self.marginal not in (None, *FAMILIES) or self.fit not in (None, *FITS):
            raise ClimstatError(
                "unknown marginal or fit", f"Choose from {listing(FAMILIES)}, and {listing(FITS)}"
            )
        if self.variance is not None and not 0 < self.variance <= 1:
            raise ClimstatError(
                f"the variance to keep is {self.variance}", "Give a share above 0 and up to 1"
            )

    def over(self, defaults: "Options") -> "Options":
        return replace(defaults, **{key: value for key, value in vars(self).items() if value is not None})


@dataclass(frozen=True)
class Surrogate:
    training: Training
    options: Options
    recipe: Recipe
    values: np.ndarray
    """The samples as fitted: after any detrending."""
    field: TranslationField

    def variables(self) -> dict[str, xr.Variable]:
        """The whole model, as a result stores it."""
        training, marginals, maps = self.training, self.field.marginals, self.training.domain.maps
        unit, constant = training.unit, marginals.status == CONSTANT
        mean, sd, skewness = marginals.moments()
        distance = self._fit_distance()
        parameters = np.where(constant & (np.arange(3) > 0)[:, None], 0, marginals.theta)
        own = "1" if self.recipe.marginal == "lognormal" else unit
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
            # Lilliefors' 5% point for a fitted normal; the other families' are close to it or smaller.
            "poor_cells": (
                (distance > 0.886 / np.sqrt(len(self.values))).sum(),
                "cells that the family fits poorly",
            ),
        }
        return {name: described((), value, meaning) for name, (value, meaning) in counts.items()} | {
            "marginal": described((), self.recipe.marginal, "family of the marginals", ""),
            "fit": described((), self.recipe.fit, "fitting method", ""),
            "marginal_location": described(
                MAP, maps(parameters[0]), "location, theta1", own, **on_scale(own)
            ),
            "marginal_scale": described(MAP, maps(parameters[1]), "scale, theta2", own),
            "marginal_shape": described(MAP, maps(parameters[2]), "shape, theta3"),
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
            "variance": self.recipe.variance,
            "detrend": int(bool(self.options.detrend)),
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


def surrogate_from(
    members: Collection | None, model: xr.Dataset | None, options: Options, workers: Workers, notes: Notes
) -> Surrogate:
    """Fit members; or take a stored model, refitting it if options differ or its modes were removed."""
    if (members is None) == (model is None):
        raise ClimstatError("a surrogate comes from either members or a model", "Give one of them")
    if model is None:
        assert members is not None
        training = training_from_members(labelled(members, "member"), workers, notes)
        defaults = Options("lognormal" if training.rain else "gennormal", "ml", 1.0, False)
        return _fit(training, options.over(defaults), notes)
    training, attrs = training_from_model(model), model.attrs
    stored = Options(
        model["marginal"].item(), model["fit"].item(), float(attrs["variance"]), bool(attrs["detrend"])
    )
    notes.absorb({"repairs": model.attrs.get("repairs", "")})
    if options.over(stored) != stored or "loading" not in model:
        notes.note("the model was refitted from its stored samples")
        return _fit(training, options.over(stored), notes)
    return _fit(training, stored, notes, model)


def _fit(training: Training, options: Options, notes: Notes, stored: xr.Dataset | None = None) -> Surrogate:
    assert options.marginal and options.fit and options.variance
    family, values = FAMILIES[options.marginal], training.values
    if len(values) < LEAST_SAMPLES:
        raise ClimstatError(
            f"{training.where}: too few samples ({len(values)}); a surrogate needs at least {LEAST_SAMPLES}",
            "Give more members or a longer --period, or use --each-month",
        )
    # Packing and advection leave precipitation slightly below zero, which counts as dry.
    rounding = 1e-3 * np.abs(values).mean() * training.rain
    if family.positive and values.min() < -rounding:
        raise ClimstatError(
            f"{training.where}: {training.name} has negative values (down to {values.min():.4g}), which the "
            f"{options.marginal} family cannot have",
            "Use --marginal gennormal or normal, or another unit with --units",
        )
    nonnegative = family.positive or (training.rain and bool(values.min() >= -rounding))
    values = without_trend(
        np.maximum(values, 0) if nonnegative else values, training, bool(options.detrend), nonnegative, notes
    )
    recipe = Recipe(options.marginal, options.fit, options.variance, nonnegative)
    if stored is None:
        field = TranslationField.fit(values, recipe)
    else:
        theta = np.array([training.domain.cells(stored[name].values) for name in _PARAMETERS])
        dry, status, loadings = (
            training.domain.cells(stored[name].values)
            for name in ("dry_probability", "fit_status", "loading")
        )
        theta[1:, status == CONSTANT] = 1
        marginals = Marginals(family, theta, dry, status.astype(int), nonnegative)
        field = TranslationField(marginals, loadings, stored["spectrum"].values)
    if fallen := int((field.marginals.status == FELL_BACK).sum()):
        notes.note(
            f"the likelihood has no interior maximum in {counted(fallen, 'cell')}; L-moments were used there"
        )
    wide = (field.marginals.moments()[1] > 5 * values.std(axis=0)) & (field.marginals.status != CONSTANT)
    if wide.any():
        notes.warn(
            f"in {counted(int(wide.sum()), 'cell')} the fitted sd is over five times the samples', so "
            "long tails there are not to be trusted; try "
            f"{'--marginal gamma' if nonnegative else '--fit moments'}"
        )
    if len(values) <= training.domain.size:
        notes.note(
            f"{len(values)} samples give a field of rank {len(values) - 1} at most, with no other patterns"
        )
    return Surrogate(training, options, recipe, values, field)
