"""`surrogate-sample`: new fields like those of an ensemble."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtri
from xarray.backends import BackendArray
from xarray.core import indexing

from climstat.engine.surrogate.field import BLOCK, TranslationField
from climstat.engine.surrogate.marginals import CONSTANT
from climstat.errors import ClimstatError
from climstat.methods.fields import Collection, Domain
from climstat.methods.results import MAP, described, result
from climstat.methods.surrogate.fitting import surrogate_from
from climstat.methods.surrogate.model import Surrogate
from climstat.methods.surrogate.options import MAX_SAMPLES, Options
from climstat.notes import Notes
from climstat.parallel.tasks import DEFAULT_SEED, SERIAL, Workers


class DrawnFields(BackendArray):
    """Fields that are drawn when they are read, so that any number can be written in little memory."""

    def __init__(self, field: TranslationField, domain: Domain, count: int, seed: int) -> None:
        self.field, self.domain, self.seed = (
            replace(field, loadings=field.loadings.astype("f4")),
            domain,
            seed,
        )
        self.shape, self.dtype = (count, *domain.valid.shape), np.dtype("f4")
        self.slab_rows = int(np.clip(2_200_000 // domain.valid.size, 1, BLOCK))

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._draw)

    def _draw(self, key: tuple) -> np.ndarray:
        rows = range(self.shape[0])[key[0]]
        if isinstance(rows, int):
            return self._draw((slice(rows, rows + 1), *key[1:]))[0]
        size = max(1, self.slab_rows // rows.step)
        slabs = []
        for start in range(0, len(rows), size):
            part = rows[start : start + size]
            maps = self.domain.maps(self.field.draw(part[0], part[-1] + 1, self.seed))
            wanted = maps[(slice(None, None, rows.step), *key[1:])]
            slabs.append(wanted if wanted.size == maps.size else wanted.copy())  # a view would keep all of it
        if not slabs:
            return np.empty((0, *self.shape[1:]), self.dtype)[(slice(None), *key[1:])]
        return slabs[0] if len(slabs) == 1 else np.concatenate(slabs)


def surrogate_sample(
    members: Collection | None = None,
    *,
    model: xr.Dataset | None = None,
    marginal: str | None = None,
    fit: str | None = None,
    variance: float | None = None,
    detrend: bool | None = None,
    at_year: float | None = None,
    samples: int = 100,
    seed: int = DEFAULT_SEED,
    workers: Workers = SERIAL,
) -> xr.Dataset:
    """Fit the random field A(u) = F_u⁻¹(Φ(G(u))) to all years of all members, and draw from it.

    Instead of ``members``, give an earlier result as ``model``. The drawn fields are computed when
    they are read; a seed's first fields are the same whatever the number of ``samples``.
    """
    if not 0 <= samples <= MAX_SAMPLES:
        raise ClimstatError(f"samples is {samples:,}", f"Give 0 to {MAX_SAMPLES:,}")
    notes = Notes()
    surrogate = surrogate_from(
        members, model, Options(marginal, fit, variance, detrend, at_year), workers, notes
    )
    training, variables = surrogate.training, surrogate.variables() | _fit_check(surrogate)
    if training.name in variables:
        raise ClimstatError(
            f"the field's name, {training.name}, is taken", f"Rename it, as in --var x={training.name}"
        )
    if samples:
        drawn = DrawnFields(surrogate.field, training.domain, int(samples), seed)
        lazy = indexing.LazilyIndexedArray(drawn)
        variables[training.name] = xr.Variable(
            ("sample", *MAP), lazy, training.attrs, {"slab_rows": drawn.slab_rows}
        )
    poor = float(variables["poor_cells"] / variables["cells"])
    return result(
        "surrogate-sample",
        f"Fields of {training.name} drawn from a statistical surrogate",
        variables,
        training.domain.coords,
        table="marginal fit training_samples cells modes variance_kept fallback_cells dry_cells "
        "constant_cells poor_cells",
        summary=f"A surrogate of {training.name}{surrogate.climate}, from which -o saves {samples:,} new "
        f"fields and the model itself. The family fits poorly in {poor:.0%} of cells, where chance alone "
        "gives up to about 5%; if that is much more, try another --marginal.",
        notes=notes,
        **surrogate.attrs(),
    )


def _fit_check(surrogate: Surrogate) -> dict[str, xr.Variable]:
    """The ordered Gaussian image across cells, which a good fit puts on the normal quantiles."""
    marginals, count = surrogate.field.marginals, len(surrogate.values)
    plain = (marginals.status != CONSTANT) & (marginals.dry == 0)
    if not plain.any():
        return {}
    ordered = np.sort(marginals.image(surrogate.values)[:, plain], axis=0)
    expected = ndtri((np.arange(count) + 0.625) / (count + 0.25))
    bands = zip(("lower", "median", "upper"), np.quantile(ordered, [0.05, 0.5, 0.95], axis=1))
    return {"check_expected": described("rank", expected, "normal quantile")} | {
        f"check_{name}": described("rank", band, f"ordered Gaussian image, {name} of the middle 90% of cells")
        for name, band in bands
    }
