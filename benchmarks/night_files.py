"""The synthetic archive of a modelling centre: runs in deflated monthly files, and climatologies."""

import shutil

import deflate
import h5py
import netCDF4
import numpy as np

from benchmarks.harness import DATA, MONTH_DAYS, global_axes

FOLDER = DATA / "night"
HPA = np.array([1000, 925, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100, 70, 50, 30, 20, 10, 5, 1.0])
#: The unit, the mean, the range from pole to equator, and the standard deviation of a month.
MAPS = {
    "tas": ("K", 280, 40, 1),
    "psl": ("Pa", 101_000, 1500, 200),
    "pr": ("kg m-2 s-1", 5e-5, 3e-5, 3e-6),
    "rlut": ("W m-2", 230, 80, 5),
    "rsut": ("W m-2", 100, 40, 5),
    "hfls": ("W m-2", 80, 90, 5),
    "hfss": ("W m-2", 20, 25, 3),
    "clt": ("%", 60, 20, 3),
    "uas": ("m s-1", 0, 8, 1),
    "vas": ("m s-1", 0, 3, 1),
}
VOLUMES = {"ta": ("K", 250, 40, 1), "ua": ("m s-1", 10, 25, 2), "hur": ("%", 50, 30, 3)}
FIELDS = [*MAPS, *(f"{name}@zonal" for name in VOLUMES)]
_EDGES = np.append(0, np.cumsum(MONTH_DAYS))


def _climate(axes, mean, spread, month, bias):
    lat, lon = np.radians(axes[0])[:, None], np.radians(axes[1])
    cycle = 0.15 * np.sin(lat) * np.cos(2 * np.pi * (month - 6) / 12)
    pattern = np.cos(lat) - 0.6 + cycle + np.cos(lat) * (0.1 * np.sin(2 * lon) + bias * np.cos(3 * lon))
    return (mean + spread * pattern).astype("f4")


def _variability(axes, rng):
    """A map that is smooth over 20°, with some noise in every cell."""
    rows, columns = (
        np.cos(np.outer(np.radians(axis), np.arange(18)) + rng.uniform(0, 7, 18)) for axis in axes
    )
    smooth = rows @ rng.standard_normal((18, 18)) @ columns.T / 9
    return smooth.astype("f4") + 0.1 * rng.standard_normal(smooth.shape, dtype="f4")


def _define(path, steps, rows):
    lat, lon = global_axes(rows, 2 * rows)
    with netCDF4.Dataset(path, "w") as file:
        for dim, size in (
            ("time", None),
            ("plev", HPA.size),
            ("lat", lat.size),
            ("lon", lon.size),
            ("bnds", 2),
        ):
            file.createDimension(dim, size)
        for dim, values, unit in (
            ("time", np.zeros(steps), "days since 1700-01-01"),
            ("plev", HPA * 100, "Pa"),
            ("lat", lat, "degrees_north"),
            ("lon", lon, "degrees_east"),
        ):
            file.createVariable(dim, "f8", (dim,))[:] = values
            file[dim].units = unit
        file["time"].setncatts({"calendar": "noleap", "bounds": "time_bnds"})
        file.createVariable("time_bnds", "f8", ("time", "bnds"))[:] = np.zeros((steps, 2))
        for name, (unit, *_) in (MAPS | VOLUMES).items():
            dims = ("time", *(("plev",) if name in VOLUMES else ()), "lat", "lon")
            chunks = (1,) * (len(dims) - 2) + (lat.size, lon.size)
            file.createVariable(name, "f4", dims, zlib=True, complevel=1, chunksizes=chunks).units = unit


def _put(variable, place, values):
    """Shuffled and deflated, as netCDF4 would store the chunk, but several times as fast."""
    shuffled = np.ascontiguousarray(values.astype("f4").view("u1").reshape(-1, 4).T)
    variable.id.write_direct_chunk((*place, 0, 0), bytes(deflate.zlib_compress(shuffled, 1)))


def _fill(file, step, month, bias, rng):
    axes = file["lat"][:], file["lon"][:]
    for name, (_, mean, spread, sd) in (MAPS | VOLUMES).items():
        variable = file[name]
        variable.resize(max(step + 1, len(variable)), axis=0)
        climate = _climate(axes, mean, spread, month, bias)
        anomaly = sd * _variability(axes, rng) if rng else 0
        if name in MAPS:
            _put(variable, (step,), climate + anomaly)
        for level in range(HPA.size) if name in VOLUMES else ():
            _put(variable, (step, level), climate + anomaly * np.cos(level / 6) - spread * level / 40)


def run(name, years, bias, rows):
    """A folder with a file for each month from 1701, written once."""
    folder = FOLDER / f"{rows}-rows" / name
    folder.mkdir(parents=True, exist_ok=True)
    _define(empty := FOLDER / "empty.nc", 1, rows)
    paths = []
    for year in range(1, years + 1):
        for month in range(12):
            paths.append(path := folder / f"{name}.h0.{1700 + year}-{month + 1:02d}.nc")
            if path.exists():
                continue
            shutil.copyfile(empty, partial := path.with_suffix(".part"))
            with h5py.File(partial, "r+") as file:
                file["time_bnds"][0] = bounds = 365 * year + _EDGES[month : month + 2]
                file["time"][0] = bounds.mean()
                _fill(file, 0, month, bias, np.random.default_rng([year, month, *name.encode()]))
            partial.rename(path)
    return paths


def climatology(rows):
    """The twelve monthly means of every field."""
    if (path := FOLDER / f"{rows}-rows" / "observed_climatology.nc").exists():
        return path
    path.parent.mkdir(parents=True, exist_ok=True)
    _define(partial := path.with_suffix(".part"), 12, rows)
    with netCDF4.Dataset(partial, "a") as file:
        file["time"][:] = (_EDGES[1:] + _EDGES[:-1]) / 2 + 365 * 15
        file["time"].delncattr("bounds")
        file["time"].climatology = "time_bnds"
        file["time_bnds"][:] = np.stack([_EDGES[:-1], _EDGES[1:] + 365 * 29], axis=1)
    with h5py.File(partial, "r+") as file:
        for month in range(12):
            _fill(file, month, month, 0, None)
    return partial.rename(path)
