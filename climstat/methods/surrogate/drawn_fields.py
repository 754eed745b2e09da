"""Fields that are drawn when they are read, so that any number can be written in little memory."""

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from climstat.engine.surrogate.field import BLOCK, TranslationField
from climstat.methods.fields import Domain
from climstat.methods.results import MAP
from climstat.methods.surrogate.model import Surrogate

#: Fields are drawn in slabs of at most this many values, which is 9 MB.
_SLAB_VALUES = 2_200_000


class DrawnFields(BackendArray):
    """An array of (sample, lat, lon), for xarray to index lazily."""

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


def drawn_fields(surrogate: Surrogate, count: int, seed: int) -> xr.Variable:
    training = surrogate.training
    drawn = DrawnFields(surrogate.field, training.domain, count, seed)
    lazy = indexing.LazilyIndexedArray(drawn)
    return xr.Variable(("sample", *MAP), lazy, training.attrs, encoding={"slab_rows": drawn.slab_rows})
