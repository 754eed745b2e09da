"""Do the fast readers give, bit for bit, what the netCDF4 library gives?"""

import netCDF4
import numpy as np

from climstat.inputs.formats.classic import ClassicStore
from climstat.inputs.formats.files import File
from climstat.inputs.formats.hdf5 import Hdf5Store
from climstat.inputs.formats.interface import is_numeric, whole
from validation.harness import DATA, Row


def exactly(value):
    """A form of an attribute or an array in which equal means identical, also for NaN."""
    if not isinstance(value, np.ndarray | np.generic):
        return type(value), value
    native = value.astype(value.dtype.newbyteorder("="))
    return (
        type(value),
        native.dtype,
        value.shape,
        value.tolist() if value.dtype == object else native.tobytes(),
    )


def exact_attributes(attributes):
    return [(name, exactly(value)) for name, value in attributes.items()]


def library_variables(group, prefix=""):
    for name, variable in group.variables.items():
        yield prefix + name, variable
    for name, child in group.groups.items():
        yield from library_variables(child, f"{prefix}{name}/")


def random_slab(shape, rng):
    """Positions, ranges, and at most one array of positions."""
    scattered = rng.integers(len(shape) + 1)
    slab = []
    for axis, size in enumerate(shape):
        start, stop = sorted(rng.choice(size + 1, 2, replace=size == 0).tolist())
        if axis == scattered:
            slab.append(np.flatnonzero(rng.random(size) < 0.5))
        elif size and rng.random() < 0.25:
            slab.append(start)
        else:
            slab.append(slice(start, stop))
    return tuple(slab)


def cut(values, slab):
    """A slab of an array in memory, one dimension at a time."""
    for axis, entry in reversed(list(enumerate(slab))):
        values = values[(*[slice(None)] * axis, entry, ...)]
    return values


def differences(store, path, slabs=3):
    """All that an open store gives otherwise than netCDF4 does for the file."""
    rng = np.random.default_rng(0)
    with netCDF4.Dataset(path) as dataset:
        dataset.set_auto_maskandscale(False)
        dataset.set_auto_chartostring(False)
        variables = dict(library_variables(dataset))
        if list(store.paths) != list(variables):
            yield "names"
        if exact_attributes(store.attrs) != exact_attributes(dataset.__dict__):
            yield "global attributes"
        for name, variable in variables.items():
            array = store.variable(name)
            values = np.asarray(variable[...], object if variable.dtype is str else None)
            chunks = variable.chunking()
            pairs = {
                "name": (array.name, variable.name),
                "dimensions": (array.dimensions, variable.dimensions),
                "shape": (array.shape, variable.shape),
                "type": (array.dtype, values.dtype.newbyteorder("=")),
                "chunks": (array.chunks, tuple(chunks) if isinstance(chunks, list) else None),
                "attributes": (exact_attributes(array.attrs), exact_attributes(variable.__dict__)),
            }
            yield from (f"{name}: {what}" for what, (ours, theirs) in pairs.items() if ours != theirs)
            for slab in [*(random_slab(array.shape, rng) for _ in range(slabs)), whole(array)]:
                found = array.read(slab)
                if exactly(found) != exactly(cut(values, slab)) or found.dtype != array.dtype:
                    yield f"{name}: values at {slab}"
                if not found.flags.writeable:
                    yield f"{name}: read-only values"


def needs_library(path):
    """Whether the netCDF4 library is asked anything as all the numbers of a file are described and read."""
    with File.checked(path).open() as store:
        if not isinstance(store, Hdf5Store):
            return not isinstance(store, ClassicStore)
        store.attrs  # noqa: B018
        for array in filter(is_numeric, map(store.variable, store.paths)):
            array.attrs, array.dimensions, array.read(whole(array))
        return "library" in vars(store)


def rows():
    paths = sorted(path for path in DATA.parent.rglob("*") if path.suffix in (".nc", ".nc4"))
    differing = []
    for path in paths:
        with File.checked(path).open() as store:
            if any(differences(store, path)):
                differing.append(path.name)
    fast = sum(not needs_library(path) for path in paths)
    yield Row(
        "prepare",
        f"names, attributes and values of {len(paths)} NetCDF files, against the netCDF4 library",
        "no file differs in any bit",
        f"{', '.join(differing) or 'none'} differs; {fast} are read without the library",
        bool(paths) and not differing,
    )
