"""Damages small synthetic files, and tells what the netCDF library and our back ends each make of them.

HDF5 can crash on a damaged file, or loop for ever. So this is a program of its own, and each reading is done
in a fork that has a limit on its processor time. That limit, unlike one on the clock, means the same on a
busy machine.

    python -m tests.inputs.formats.damage FOLDER CASES_OF_EACH_KIND SEED
"""

import hashlib
import json
import os
import resource
import signal
import sys
import warnings
from pathlib import Path

import netCDF4
import numpy as np

# These two are imported before any fork, which would otherwise import them itself.
import climstat.inputs.formats.hdf5
import climstat.inputs.formats.library  # noqa: F401
from climstat.errors import ClimstatError
from climstat.inputs.formats.files import origin_of
from climstat.inputs.formats.interface import whole
from validation.formats import exact_attributes, exactly, library_variables

#: A sound file of this size is read in a hundredth of this.
PROCESSOR_SECONDS = 1.0
#: A damaged length can ask for any amount of memory.
MOST_VALUES = 10**6

KINDS = {
    "CDF-1": ("NETCDF3_CLASSIC", {}),
    "CDF-2": ("NETCDF3_64BIT_OFFSET", {}),
    "CDF-5": ("NETCDF3_64BIT_DATA", {}),
    "plain": ("NETCDF4", {}),
    "deflated": ("NETCDF4", {"zlib": True, "shuffle": False}),
    "shuffled": ("NETCDF4_CLASSIC", {"zlib": True, "shuffle": True}),
}


def sound_file(path, kind):
    """Two fixed variables and three with records, of which one needs padding."""
    file_format, storage = KINDS[kind]
    with netCDF4.Dataset(path, "w", format=file_format) as dataset:
        dataset.title = "synthetic"
        for name, length in {"time": None, "lat": 3, "lon": 5}.items():
            dataset.createDimension(name, length)
        for name, unit, values in [
            ("lat", "degrees_north", [-30, 0, 30]),
            ("lon", "degrees_east", 72 * np.arange(5)),
            ("time", "days since 2001-01-01", [182.5, 547.5]),
        ]:
            dataset.createVariable(name, "f8", (name,)).units = unit
            dataset[name][:] = values
        for name, dtype in {"count": "i2", "tas": "f4"}.items():
            dataset.createVariable(name, dtype, ("time", "lat", "lon"), **storage).units = "K"
            dataset[name][:] = 280 + np.arange(30).reshape(2, 3, 5) // 10
    return Path(path).read_bytes()


def damaged(sound, rng):
    """What was done, and the bytes. Bits are flipped near bytes that hold something, as most hold zero."""
    content = bytearray(sound)
    used = np.flatnonzero(np.frombuffer(sound, np.uint8))
    at = int(np.clip(rng.choice(used) + rng.integers(-4, 5), 0, len(sound) - 1))
    way = rng.choice(["cut", "zeroed", "flipped"], p=[0.1, 0.25, 0.65])
    if way == "cut":
        return f"cut at {at}", sound[:at]
    if way == "zeroed":
        size = min(int(rng.choice([4, 16, 64, 512])), len(sound) - at)
        content[at : at + size] = bytes(size)
        return f"zeroed {size} bytes at {at}", content
    bit = int(rng.integers(8))
    content[at] ^= 1 << bit
    return f"flipped bit {bit} at {at}", content


def digest(attrs, variables):
    """``variables`` are each a name, dimensions, a shape, attributes and a function that reads the values."""
    found = [exact_attributes(attrs)]
    for name, dimensions, shape, own, read in variables:
        values = exactly(read()) if np.prod(shape, dtype=float) < MOST_VALUES else None
        found.append((name, dimensions, shape, exact_attributes(own), values))
    return f"read {hashlib.sha256(repr(found).encode()).hexdigest()[:12]}"


def by_library(path):
    try:
        with netCDF4.Dataset(path) as dataset:
            dataset.set_auto_maskandscale(False)
            dataset.set_auto_chartostring(False)
            variables = [
                (name, v.dimensions, v.shape, v.__dict__, lambda v=v: native(v[...]))
                for name, v in library_variables(dataset)
            ]
            return digest(dataset.__dict__, variables)
    except Exception as error:
        return f"refused {type(error).__name__}: {error}"


def native(values):
    return np.asarray(values, values.dtype.newbyteorder("="))


def by_back_end(path):
    try:
        with origin_of(path).open() as store:
            arrays = {name: store.variable(name) for name in store.paths}
            variables = [
                (name, a.dimensions, a.shape, a.attrs, lambda a=a: a.read(whole(a)))
                for name, a in arrays.items()
            ]
            return digest(store.attrs, variables)
    except ClimstatError as error:
        return f"refused {error}"
    except Exception as error:
        return f"unexpected {type(error).__name__}: {error}"


def in_fork(read, path):
    """The outcome of a reading, or else that it was ``stopped`` by a crash or by the limit."""
    receiver, sender = os.pipe()
    if (child := os.fork()) == 0:
        try:
            signal.setitimer(signal.ITIMER_VIRTUAL, PROCESSOR_SECONDS)  # whose signal ends the process
            os.write(sender, read(path).encode(errors="replace")[:1000])
        finally:
            os._exit(0)
    os.close(sender)
    with open(receiver, "rb") as stream:
        outcome = stream.read().decode(errors="replace")
    _, status = os.waitpid(child, 0)
    return outcome or f"stopped {status}"


def main(folder, cases, seed):
    warnings.simplefilter("ignore")
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    path = Path(folder, "damaged.nc")
    for number, kind in enumerate(KINDS):
        sound = sound_file(Path(folder, "sound.nc"), kind)
        rng = np.random.default_rng([seed, number])
        for damage, content in [("none", sound), *(damaged(sound, rng) for _ in range(cases))]:
            path.write_bytes(content)
            outcomes = {"library": in_fork(by_library, path), "ours": in_fork(by_back_end, path)}
            print(json.dumps({"kind": kind, "damage": damage} | outcomes), flush=True)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
