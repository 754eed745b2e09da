"""Reading a large dataset a few fields at a time, and setting their means aside until they are needed."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr
from xarray.core import indexing

from climstat.common.scratch import OnDisk, Scratch
from climstat.inputs.formats.interface import Origin
from climstat.inputs.plan.plans import FieldPlan

#: The means of one pass over the files take no more bytes than this, unless those of one variable do.
GROUP_BYTES = 180_000_000


def groups_of(plans: Sequence[FieldPlan]) -> list[list[int]]:
    """The positions of the plans, in few groups that are each small enough to be read together.

    Plans that need the same variable stay together, such as the seasons of one field, or a flux and a sum of
    fluxes. So no value is read twice.
    """
    sizes = [8 * math.prod(plan.shape) for plan in plans]
    if sum(sizes) <= GROUP_BYTES:
        return [list(range(len(plans)))]
    groups: list[list[int]] = []
    for together in _sharing_variables(plans):
        for group in groups:
            if sum(sizes[position] for position in (*group, *together)) <= GROUP_BYTES:
                group += together
                break
        else:
            groups.append(together)
    return [sorted(group) for group in groups]


def _sharing_variables(plans: Sequence[FieldPlan]) -> list[list[int]]:
    linked: dict[frozenset[tuple[Origin, str]], list[int]] = {}
    for position, plan in enumerate(plans):
        headers = (summand.members[0].headers[0] for summand in plan.summands)
        own = frozenset((header.origin, header.path) for header in headers)
        met = [variables for variables in linked if variables & own]
        positions = [earlier for variables in met for earlier in linked.pop(variables)]
        linked[own.union(*met)] = [*positions, position]
    return sorted(linked.values(), key=min)


class _SetAside(xr.backends.BackendArray):
    """Values that xarray fetches whenever they are asked for, and does not keep."""

    def __init__(self, fetch: Callable[[], np.ndarray], like: xr.Variable) -> None:
        self.fetch = fetch
        self.shape = like.shape
        self.dtype = like.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        values = self.fetch()
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, values.__getitem__
        )


def set_aside(variable: xr.Variable, scratch: Scratch, fetch: Callable[[], np.ndarray] | None) -> xr.Variable:
    """Large values go to a temporary file, unless ``fetch`` can give them again."""
    if fetch is None or scratch.keeps_in_memory(variable.values):
        kept = scratch.keep(variable.values)
        if not isinstance(kept, OnDisk):
            return variable
        fetch = partial(np.asarray, kept)
    return xr.Variable(variable.dims, indexing.LazilyIndexedArray(_SetAside(fetch, variable)), variable.attrs)
