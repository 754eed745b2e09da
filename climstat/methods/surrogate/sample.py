"""`surrogate-sample`: new fields like those of an ensemble."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri
from xarray.backends import BackendArray
from xarray.core import indexing

from climstat.common.notes import Notes
from climstat.engine.surrogate.families import FitMethod
from climstat.engine.surrogate.field import BLOCK, TranslationField
from climstat.errors import ClimstatError
from climstat.methods.domain import Domain
from climstat.methods.fields import Collection
from climstat.methods.results import MAP, described, result
from climstat.methods.surrogate import caveats
from climstat.methods.surrogate.fitting import surrogate_from
from climstat.methods.surrogate.model import Surrogate, model_attrs, model_variables
from climstat.methods.surrogate.training import MAX_SAMPLES, Marginal, Options, covariate_given
from climstat.parallel.tasks import DEFAULT_SEED, SERIAL, Workers

#: Fields are drawn in slabs of at most this many values, which is 9 MB.
_SLAB_VALUES = 2_200_000
#: The quantiles across cells that the check of the fit shows.
_CHECK_QUANTILES = {"lower": 0.05, "median": 0.5, "upper": 0.95}


class _DrawnFields(BackendArray):
    """(sample, lat, lon) fields that are drawn when xarray reads them, so any number fits in memory."""

    def __init__(self, field: TranslationField, domain: Domain, count: int, seed: int) -> None:
        self.field = field.in_single_precision()
        self.domain = domain
        self.count = count
        self.seed = seed
        self.shape = (count, *domain.valid.shape)
        self.dtype = np.dtype("f4")
        self.slab_rows = int(np.clip(_SLAB_VALUES // domain.valid.size, 1, BLOCK))

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._draw)

    def _draw(self, key: tuple) -> np.ndarray:
        of_samples, *of_map = key
        numbers = range(self.count)[of_samples]
        if isinstance(numbers, int):
            (only,) = self._slab(range(numbers, numbers + 1), of_map)
            return only
        if not numbers:
            return np.empty((0, *self.domain.valid.shape), self.dtype)[:, *of_map]
        size = max(1, self.slab_rows // numbers.step)
        slabs = [self._slab(numbers[start : start + size], of_map) for start in range(0, len(numbers), size)]
        return slabs[0] if len(slabs) == 1 else np.concatenate(slabs)

    def _slab(self, numbers: range, of_map: list[slice | int]) -> np.ndarray:
        """Part of the map in each of the fields with these numbers."""
        maps = self.domain.maps(self.field.draw(numbers[0], numbers[-1] + 1, self.seed))
        wanted = maps[:: numbers.step, *of_map]
        # A view of a part would keep all of it in memory.
        return wanted if wanted.size == maps.size else wanted.copy()


def _drawn_fields(surrogate: Surrogate, count: int, seed: int) -> xr.Variable:
    training = surrogate.training
    drawn = _DrawnFields(surrogate.field, training.domain, count, seed)
    lazy = indexing.LazilyIndexedArray(drawn)
    return xr.Variable(("sample", *MAP), lazy, training.attrs, encoding={"slab_rows": drawn.slab_rows})


def surrogate_sample(
    members: Collection | None = None,
    *,
    model: xr.Dataset | None = None,
    marginal: Marginal | None = None,
    fit: FitMethod | None = None,
    variance: float | None = None,
    detrend: bool | None = None,
    at_year: float | None = None,
    covariate: Any = None,
    samples: int = 100,
    seed: int = DEFAULT_SEED,
    workers: Workers = SERIAL,
) -> xr.Dataset:
    """Fit a random field to all years of all members, and draw new fields from it.

    `climstat.surrogate_sample` explains the arguments. This takes only prepared fields.
    """
    if not 0 <= samples <= MAX_SAMPLES:
        raise ClimstatError(f"--samples is {samples:,}", f"Give 0 to {MAX_SAMPLES:,}")
    notes = Notes()
    options = Options(marginal, fit, variance, detrend, at_year, covariate_given(covariate, notes))
    surrogate = surrogate_from(members, model, options, workers, notes)
    caveats.of_gev(surrogate, 1 / samples if samples else 1, notes)
    return _sample_result(surrogate, samples, seed, notes)


def _sample_result(surrogate: Surrogate, samples: int, seed: int, notes: Notes) -> xr.Dataset:
    name = surrogate.training.name
    quantity = surrogate.training.quantity
    variables = model_variables(surrogate) | _fit_check(surrogate)
    if name in variables:
        raise ClimstatError(f"the field's name, {name}, is taken", f"Rename it, as in --var x={name}")
    if samples:
        variables[name] = _drawn_fields(surrogate, int(samples), seed)
    poor_share = float(variables["poor_cells"] / variables["cells"])
    return result(
        "surrogate-sample",
        f"Fields of the {quantity} drawn from a statistical surrogate{surrogate.climate}",
        variables,
        surrogate.training.domain.coords,
        table="marginal fit training_samples cells modes variance_kept fallback_cells dry_cells "
        "constant_cells poor_cells",
        summary=f"A surrogate of the {quantity}{surrogate.climate} was fitted, from which -o saves "
        f"{samples:,} new fields and the model itself. The family fits poorly in {poor_share:.0%} of cells, "
        "where chance alone gives up to about 5%; if that is much more, try another --marginal. The last "
        "four columns count cells." + surrogate.about_covariate,
        headings={
            "marginal": "family",
            "training_samples": "samples",
            "modes": "EOFs",
            "variance_kept": "variance kept",
            "fallback_cells": "L-moments",
            "dry_cells": "dry",
            "constant_cells": "constant",
            "poor_cells": "poor fit",
        },
        notes=notes,
        **model_attrs(surrogate),
    )


def _fit_check(surrogate: Surrogate) -> dict[str, xr.Variable]:
    """The ordered Gaussian image across cells, which a good fit puts on the normal quantiles."""
    marginals = surrogate.field.marginals
    without_ties = ~marginals.constant & (marginals.dry == 0)
    if not without_ties.any():
        return {}
    ordered = np.sort(marginals.image(surrogate.values)[:, without_ties], axis=0)
    n = len(ordered)
    expected = ndtri((np.arange(1, n + 1) - 3 / 8) / (n + 1 / 4))  # Blom's plotting positions
    variables = {"check_expected": described("rank", expected, "normal quantile")}
    quantiles = np.quantile(ordered, list(_CHECK_QUANTILES.values()), axis=1)
    for name, quantile in zip(_CHECK_QUANTILES, quantiles):
        meaning = f"ordered Gaussian image, {name} of the middle 90% of cells"
        variables[f"check_{name}"] = described("rank", quantile, meaning)
    return variables
