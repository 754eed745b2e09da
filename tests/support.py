"""Small synthetic fields and files, and ways to run the program on them."""

import csv
import io
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import cftime
import numpy as np
import pytest
import xarray as xr

ROOT = Path(__file__).parents[1]
SAMPLE = ROOT / "sample_data"
SHARED = ROOT.parent / "shared"
PROGRAM = [sys.executable, "-m", "climstat"]
LAT, LON = np.arange(-30.0, 31, 15), np.arange(0.0, 360, 45)

needs_cdo = pytest.mark.skipif(not shutil.which("cdo"), reason="CDO is not installed")


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def rows(self):
        """The table, from --format csv."""
        assert self.code == 0, self.err
        return list(csv.DictReader(io.StringIO(self.out)))

    def column(self, name):
        return np.array([float(row[name] or "nan") for row in self.rows])

    def refuses(self, *words, code=1):
        """A refusal without a traceback that holds each of these words."""
        assert self.code == code, self.err
        assert "Traceback" not in self.err
        assert "unexpected" not in self.err
        for word in words:
            assert str(word) in self.err


def shell(*words, **options):
    """Run a command line as a process of its own."""
    done = subprocess.run(
        [*PROGRAM, *map(str, words)], capture_output=True, text=True, timeout=300, **options
    )
    return Outcome(done.returncode, done.stdout, done.stderr)


def unprivileged(*words):
    """The same, bound by permissions even if the tests run as root."""
    without_rights = ["setpriv", "--bounding-set", "-dac_override,-dac_read_search"] * (os.geteuid() == 0)
    command = [*without_rights, *PROGRAM, *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    return Outcome(done.returncode, done.stdout, done.stderr)


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def yearly(values, name="tas", units="K", lat=None, lon=None, first=2000):
    """Prepared fields from an array of (year, lat, lon), or of (lat, lon) for a climatology."""
    values = np.asarray(values, dtype=float)
    coords = {
        "lat": 2.0 * np.arange(values.shape[-2]) if lat is None else lat,
        "lon": 2.0 * np.arange(values.shape[-1]) if lon is None else lon,
    }
    if values.ndim == 3:
        coords["year"] = np.arange(first, first + len(values))
    return xr.Dataset({name: (("year", "lat", "lon")[-values.ndim :], values, {"units": units})}, coords)


def monthly(
    years=3, first=2000, calendar="noleap", name="tas", units="K", mean=280.0, seed=0, lat=LAT, lon=LON
):
    """A clean CF file's content, with time left as numbers."""
    since = f"days since {first:04d}-01-01"
    starts = [
        cftime.datetime(first + m // 12, m % 12 + 1, 1, calendar=calendar) for m in range(12 * years + 1)
    ]
    edges = np.asarray(cftime.date2num(starts, since, calendar), dtype=float)
    values = mean + np.random.default_rng(seed).uniform(-2, 2, size=(12 * years, len(lat), len(lon)))
    time = {"units": since, "calendar": calendar, "bounds": "time_bnds"}
    return xr.Dataset(
        {
            name: (("time", "lat", "lon"), values, {"units": units}),
            "time_bnds": (("time", "bnds"), np.stack([edges[:-1], edges[1:]], axis=1)),
        },
        {
            "time": ("time", (edges[1:] + edges[:-1]) / 2, time),
            "lat": ("lat", lat, {"units": "degrees_north"}),
            "lon": ("lon", lon, {"units": "degrees_east"}),
        },
    )


def literal_means(clean, offsets, years, name="tas"):
    """Seasonal means of `monthly` data the slow way; ``years`` count from 0, ``offsets`` from January."""
    days = np.diff(clean["time_bnds"].values).ravel()
    steps = [[12 * year + offset for offset in offsets] for year in years]
    return np.array(
        [np.average(clean[name].values[chosen], axis=0, weights=days[chosen]) for chosen in steps]
    )


def with_time(dataset, values, **attrs):
    """The same data under another time coordinate, without bounds."""
    return dataset.drop_vars("time_bnds", errors="ignore").assign_coords(time=("time", values, attrs))


def with_values(dataset, values, name="tas", **attrs):
    return dataset.assign({name: (dataset[name].dims, np.asarray(values), dataset[name].attrs | attrs)})


def write(dataset, path, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    dataset.to_netcdf(path, **options)
    return path
