"""Variables, stamps and timelines made in memory, for quick tests of single functions of the reader."""

import numpy as np

from climstat.common.notes import Notes
from climstat.inputs.space.neighbours import Neighbours
from climstat.inputs.time.decoding import Stamps
from climstat.inputs.time.joining import join


class InMemory:
    """A variable as a back end presents it. A row of values is its own coordinate, unless told otherwise."""

    chunks = None

    def __init__(self, name, values, dims=None, **attrs):
        self.values = np.asarray(values)
        self.name, self.attrs = name, attrs
        self.shape, self.dtype = self.values.shape, self.values.dtype
        self.dimensions = (name,) * self.values.ndim if dims is None else tuple(dims.split())

    def read(self, slab):
        return np.array(self.values[slab])


class MemoryStore:
    def __init__(self, *variables, **attrs):
        self._variables = {variable.name: variable for variable in variables}
        self.paths, self.attrs = tuple(self._variables), attrs

    def variable(self, path):
        return self._variables[path]


def around(*variables, **attrs):
    return Neighbours(MemoryStore(*variables, **attrs), "")


def stamps_at(at=None, bounds=None, calendar="360_day", **more):
    """From month positions. Without ``at``, steps are stamped midway between their bounds."""
    bounds = None if bounds is None else np.array(bounds, dtype=float)
    return Stamps(bounds.mean(axis=1) if at is None else np.array(at, dtype=float), bounds, calendar, **more)


def timeline_of(*files, declared=None, mark=None, notes=None):
    return join(files, declared, mark, "a.nc", notes or Notes())
