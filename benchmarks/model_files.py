"""Synthetic files, laid out as models and reanalyses write theirs. Each set is written once."""

import shutil
import zlib
from functools import cache
from itertools import product

import h5py
import netCDF4
import numpy as np

from benchmarks.harness import DATA, MONTH_DAYS, global_axes
from climstat.inputs.space.grids import unrotate

#: CMIP's name, CESM's name, the unit, the polar value, the rise to the equator, and the variability's size.
FIELDS = (
    ("tas", "TREFHT", "K", 250.0, 50.0, 2.0),
    ("psl", "PSL", "Pa", 100_500.0, 800.0, 300.0),
    ("rlut", "FLUT", "W m-2", 170.0, 90.0, 8.0),
)
CMIP_NAMES = tuple(field[0] for field in FIELDS)
CESM_NAMES = tuple(field[1] for field in FIELDS)
HISTORY_VARIABLES = 400

#: 400 variables on this grid make 2.5 MB a month.
_HISTORY_SHAPE = 32, 48

#: A long record repeats this many months, so that it is compressed in seconds.
_DISTINCT_MONTHS = 60

#: The file system's block: zeros of this length are left as a hole.
_BLOCK = 4096


def _written_once(name, write):
    """The folder ``name``, which ``write`` fills if it is not there yet."""
    folder = DATA / "reading" / name
    if not folder.exists():
        partial = folder.with_suffix(".part")
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(parents=True)
        write(partial)
        partial.rename(folder)
    return folder


def _month_bounds(first, count):
    """Days since 1900 at the start and the end of each month, without leap years."""
    months = first + np.arange(count + 1)
    edges = months // 12 * 365.0 + np.append(0, np.cumsum(MONTH_DAYS))[months % 12]
    return np.stack([edges[:-1], edges[1:]], axis=1)


def _define_time(file):
    file.createDimension("time", None)
    file.createDimension("bnds", 2)
    attributes = {"units": "days since 1900-01-01", "calendar": "noleap", "bounds": "time_bnds"}
    file.createVariable("time", "f8", ("time",)).setncatts(attributes)
    file.createVariable("time_bnds", "f8", ("time", "bnds"))


def _write_time(file, bounds):
    file["time"][:] = bounds.mean(axis=1)
    file["time_bnds"][:] = bounds


def _write_axes(file, lat, lon):
    for name, values, unit in (("lat", lat, "degrees_north"), ("lon", lon, "degrees_east")):
        file.createDimension(name, len(values))
        file.createVariable(name, "f8", (name,)).units = unit
        file[name][:] = values


def _values(field, lat, shape, rng):
    """Smooth anomalies on a zonal mean. The last bits are noise: it deflates to half, as real output."""
    *_, polar, rise, variability = field
    walk = rng.standard_normal(shape).cumsum(axis=-1).cumsum(axis=-2)
    zonal = polar + rise * np.cos(np.radians(lat))[:, None]
    return (zonal + variability * walk / walk.std()).astype("f4")


def _deflated(values, shuffle=True):
    """A chunk as the shuffle and deflate filters store it."""
    stored = np.ascontiguousarray(values).view("u1").reshape(-1, values.itemsize)
    return zlib.compress((stored.T if shuffle else stored).tobytes(), 1)


def _define_deflated(path, fields, axes, bounds, chunks, shuffle=True):
    storage = {"zlib": True, "complevel": 1, "shuffle": shuffle, "chunksizes": chunks, "fill_value": 1e20}
    with netCDF4.Dataset(path, "w", format="NETCDF4_CLASSIC") as file:
        file.title = "Synthetic values"
        _define_time(file)
        _write_axes(file, *axes)
        for name, _, unit, *_ in fields:
            variable = file.createVariable(name, "f4", ("time", "lat", "lon"), **storage)
            variable.setncatts({"units": unit, "cell_methods": "area: time: mean"})
        _write_time(file, bounds)


def cmip(folder_name, shape, months=1200, fields=FIELDS, *, shuffle=True, chunk=None, monthly=False):
    """Deflated fields: a file a variable, or else ``monthly`` files of them all.

    A chunk holds one month of the whole map, or of a part with the shape ``chunk``, which must divide it.
    """
    rows, columns = chunk or shape
    corners = list(product(range(0, shape[0], rows), range(0, shape[1], columns)))

    def write(folder):
        rng = np.random.default_rng(0)
        lat, _ = axes = global_axes(*shape)
        chunks = {}
        for field, month in product(fields, range(_DISTINCT_MONTHS)):
            values = _values(field, lat, shape, rng)
            parts = (values[y : y + rows, x : x + columns] for y, x in corners)
            chunks[field, month] = [_deflated(part, shuffle) for part in parts]

        def write_file(name, own, first, count):
            _define_deflated(
                folder / name, own, axes, _month_bounds(first, count), (1, rows, columns), shuffle
            )
            with h5py.File(folder / name, "r+") as file:
                for field in own:
                    variable = file[field[0]]
                    variable.resize(count, axis=0)
                    for step in range(count):
                        for corner, stored in zip(corners, chunks[field, (first + step) % _DISTINCT_MONTHS]):
                            variable.id.write_direct_chunk((step, *corner), stored)

        for month in range(months) if monthly else ():
            write_file(f"synthetic.{1900 + month // 12}-{month % 12 + 1:02d}.nc", fields, month, 1)
        for field in () if monthly else fields:
            write_file(f"{field[0]}_Amon_synthetic_190001-{1899 + months // 12}12.nc", [field], 0, months)

    return _written_once(folder_name, write)


def chunked_along_time():
    """Ten years of one field on ERA5's 721×1440 grid. Each chunk holds every month of 48×96 cells."""
    months, rows, columns = chunks = 120, 48, 96

    def write(folder):
        rng = np.random.default_rng(0)
        lat = np.linspace(90, -90, 721)
        lon = np.arange(1440) / 4
        _define_deflated(folder / "tas.nc", FIELDS[:1], (lat, lon), _month_bounds(0, months), chunks)
        with h5py.File(folder / "tas.nc", "r+") as file:
            variable = file["tas"]
            variable.resize(months, axis=0)
            for row in range(0, lat.size, rows):
                band = lat.take(row + np.arange(rows), mode="clip")
                chunk = _deflated(_values(FIELDS[0], band, chunks, rng))
                for column in range(0, lon.size, columns):
                    variable.id.write_direct_chunk((0, row, column), chunk)

    return _written_once("along_time", write)


def ocean():
    """One month on a 688×1440 curvilinear grid, whose poles are displaced, with land missing."""

    def write(folder):
        points = unrotate(np.linspace(-81.875, 89.875, 688), np.arange(1440) / 4, 75.0, -40.0)
        land = np.sin(np.radians(3 * points.lon)) * np.cos(np.radians(4 * points.lat)) > 0.3
        with netCDF4.Dataset(folder / "tos.nc", "w") as file:
            file.title = "Synthetic values"
            _define_time(file)
            _write_time(file, _month_bounds(0, 1))
            file.createDimension("j", 688)
            file.createDimension("i", 1440)
            for name, unit in (("lat", "degrees_north"), ("lon", "degrees_east")):
                file.createVariable(name, "f4", ("j", "i")).units = unit
                file[name][:] = getattr(points, name)
            tos = file.createVariable("tos", "f4", ("time", "j", "i"), zlib=True, fill_value=1e20)
            tos.setncatts({"units": "degC", "coordinates": "lat lon"})
            tos[0] = np.ma.masked_where(land, 28 * np.cos(np.radians(points.lat)) ** 2)

    return _written_once("ocean", write)


def history(form, months, hollow=False):
    """A file a month of 400 variables, as "classic" or "netcdf4". No two have the same history attribute.

    In a ``hollow`` set only the three fields hold values, so that the others take no room on disk.
    """

    def write(folder):
        rng = np.random.default_rng(0)
        lat, _ = global_axes(*_HISTORY_SHAPE)
        copy = {"classic": _copy_classic, "netcdf4": _copy_netcdf4}[form]

        @cache
        def template(history_length):
            first = _month(-1, lat, rng)
            path = folder / "template"
            _write_history_file(path, form, first, "?" * history_length, hollow)
            content = path.read_bytes()
            path.unlink()
            return content, first

        for month in range(months):
            date = f"{1900 + month // 12}-{month % 12 + 1:02d}"
            # The length changes every few years, which moves all the data of a classic file.
            text = f"Written for {date} by job {month:06d}" + " (restarted)" * (month // 60 % 2)
            copy(folder / f"synthetic.cam.h0.{date}.nc", *template(len(text)), _month(month, lat, rng), text)

    return _written_once(f"{form}{months}", write)


def _month(month, lat, rng):
    """The variables that differ from one history file to the next."""
    bounds = _month_bounds(month, 1)
    fields = {name: _values(field, lat, (1, *_HISTORY_SHAPE), rng) for name, field in zip(CESM_NAMES, FIELDS)}
    return {"time": bounds.mean(axis=1), "time_bnds": bounds, **fields}


def _write_history_file(path, form, month, text, hollow):
    units = {f"DIAG{number:03d}": "kg/m2/s" for number in range(HISTORY_VARIABLES - len(FIELDS))}
    # The names are in alphabetical order, and the three fields lie apart among the others.
    units = {
        f"{chr(ord('A') + number % 26)}{name}": unit for number, (name, unit) in enumerate(units.items())
    }
    units |= {name: unit for _, name, unit, *_ in FIELDS}
    file_format = {"classic": "NETCDF3_64BIT_OFFSET", "netcdf4": "NETCDF4_CLASSIC"}[form]
    with netCDF4.Dataset(path, "w", format=file_format) as file:
        file.set_fill_off()
        file.setncatts({"Conventions": "CF-1.0", "source": "CAM", "case": "synthetic", "history": text})
        file.time_period_freq = "month_1"
        _write_axes(file, *global_axes(*_HISTORY_SHAPE))
        _define_time(file)
        for name in sorted(units):
            file.createVariable(name, "f4", ("time", "lat", "lon")).setncatts(
                {
                    "Sampling_Sequence": "rad_lwsw",
                    "units": units[name],
                    "long_name": f"Synthetic monthly diagnostic {name}",
                    "cell_methods": "time: mean",
                }
            )
        for name, values in month.items():
            file[name][:] = values
        if not hollow:
            filler = np.random.default_rng(1).random(_HISTORY_SHAPE)
            for name in sorted(units.keys() - month.keys()):
                file[name][0] = filler


def _copy_classic(path, template, old, new, text):
    """Write the template with its history and its month's values replaced, byte for byte."""

    def stored(values):
        return values.astype(values.dtype.newbyteorder(">")).tobytes()

    changes = {b"?" * len(text): text.encode()} | {stored(old[name]): stored(new[name]) for name in old}
    content = bytearray(template)
    for before, after in changes.items():
        start = _position(template, before)
        content[start : start + len(after)] = after
    zeros = bytes(_BLOCK)
    with path.open("wb") as file:
        for start in range(0, len(content), _BLOCK):
            block = content[start : start + _BLOCK]
            if block == zeros:
                file.seek(_BLOCK, 1)
            else:
                file.write(block)
        file.truncate(len(content))


@cache
def _position(content, part):
    if content.count(part) != 1:
        raise ValueError("The bytes to replace must occur exactly once in the template")
    return content.index(part)


def _copy_netcdf4(path, template, old, new, text):
    """HDF5's headers have checksums, so the library makes the changes."""
    path.write_bytes(template)
    with h5py.File(path, "r+") as file:
        file.attrs.modify("history", np.bytes_(text))
        for name in old:
            file[name][:] = new[name]
