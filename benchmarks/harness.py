"""Timing whole commands, and writing the synthetic files that they read."""

import json
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np

DATA = Path(__file__).parent / "data"
CLIMSTAT = str(Path(sys.executable).with_name("climstat"))
MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])

# A child's peak memory starts from its parent's, so a small process launches it.
_LAUNCHER = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
use = resource.getrusage(resource.RUSAGE_CHILDREN)
print(json.dumps([time.perf_counter() - start, use.ru_utime + use.ru_stime, use.ru_maxrss / 1024]))
sys.exit(code)
"""


@dataclass(frozen=True, order=True)
class Use:
    seconds: float
    cpu: float
    megabytes: float


def measure(*words, repeats=1, cwd=None):
    """The quickest of some runs of a command, which must succeed."""
    command = [sys.executable, "-c", _LAUNCHER, *map(str, words)]
    runs = (subprocess.run(command, stdout=subprocess.PIPE, check=True, cwd=cwd) for _ in range(repeats))
    return min(Use(*json.loads(run.stdout)) for run in runs)


def climstat(*words, repeats=1):
    return measure(CLIMSTAT, *words, "-q", repeats=repeats)


def timed(function, repeats=1):
    """The seconds that a call takes at best, and its result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def row(case, use=None, peer=None, larger=None, grown="", ours=None, ratio=None):
    """``peer`` is (name, seconds) or text; ``larger`` is the use at ten times ``grown``."""
    seconds, growth = getattr(use, "seconds", use), ""
    if larger:
        growth = f"{grown}: {getattr(larger, 'seconds', larger) / seconds:.1f}× the time"
        growth += f", {larger.megabytes:,.0f} MB" if isinstance(larger, Use) else ""
    if isinstance(peer, tuple):
        peer, ratio = f"{peer[0]}: {float(f'{peer[1]:.3g}'):,g} s", peer[1] / seconds
    cells = (
        case,
        ours or f"{seconds:.3g} s",
        peer or "",
        "" if ratio is None else f"{ratio:,.0f}×" if ratio >= 20 else f"{ratio:.2f}×",
        f"{use.megabytes:,.0f} MB" if isinstance(use, Use) else "",
        growth,
    )
    return "| " + " | ".join(cells) + " |"


def global_axes(rows, columns):
    return (np.arange(rows) + 0.5) * 180 / rows - 90, np.arange(columns) * 360 / columns


def write_record(name, lat, lon, steps, fields, first=0, yearly=False):
    """A file under DATA, written once. ``fields`` maps a name to (unit, function of the step)."""
    path = DATA / name
    if path.exists():
        return path
    path.parent.mkdir(parents=True, exist_ok=True)
    months = (first + np.arange(steps + 1)) * (12 if yearly else 1)
    edges = months // 12 * 365 + np.append(0, np.cumsum(MONTH_DAYS))[months % 12]
    with netCDF4.Dataset(partial := path.with_suffix(".part"), "w") as file:
        for dim, size in (("time", None), ("lat", len(lat)), ("lon", len(lon)), ("bnds", 2)):
            file.createDimension(dim, size)
        for dim, values, unit in (
            ("time", (edges[1:] + edges[:-1]) / 2, "days since 1000-01-01"),
            ("lat", lat, "degrees_north"),
            ("lon", lon, "degrees_east"),
        ):
            file.createVariable(dim, "f8", (dim,))[:] = values
            file[dim].units = unit
        file["time"].setncatts({"calendar": "noleap", "bounds": "time_bnds"})
        file.createVariable("time_bnds", "f8", ("time", "bnds"))[:] = np.stack(
            [edges[:-1], edges[1:]], axis=1
        )
        for field, (unit, values_at) in fields.items():
            variable = file.createVariable(field, "f4", ("time", "lat", "lon"))
            variable.units = unit
            for step in range(steps):
                variable[step] = values_at(step)
    return partial.rename(path)


def noise(shape, seed=0, mean=280.0, sd=1.0):
    rng = np.random.default_rng(seed)
    return lambda _: mean + sd * rng.standard_normal(shape, dtype="f4")


def links(source, folder, count):
    """Many runs that take the disk space of one."""
    paths = [DATA / folder / f"run{number:04d}.nc" for number in range(count)]
    paths[0].parent.mkdir(parents=True, exist_ok=True)
    for path in paths:
        if not path.exists():
            path.hardlink_to(source)
    return paths


def correlated(lat, lon, steps, range_km, seed):
    """Unit-variance fields with an exponential covariance, as (step, lat, lon)."""
    from climstat.engine.sphere import distances_km

    points = [axis.ravel() for axis in np.meshgrid(lat, lon, indexing="ij")]
    root = np.linalg.cholesky(np.exp(-distances_km(*points) / range_km))
    return (np.random.default_rng(seed).normal(size=(steps, len(root))) @ root.T).reshape(
        steps, len(lat), len(lon)
    )


def write_years(name, lat, lon, values, unit="K"):
    return write_record(name, lat, lon, len(values), {"tas": (unit, values.__getitem__)}, yearly=True)
