"""`tune` on a real ensemble, and on a large synthetic one without the reading."""

import resource
import subprocess
import sys
import time
from functools import partial

import numpy as np
import xarray as xr

from benchmarks.harness import DATA, Use, climstat, global_axes, row
from benchmarks.scorecard import FIELDS, PLASIM, SEASONS, repeated

E3SM = PLASIM.parents[1] / "more-data/e3sm"
RUNS = 250
PARAMETERS = 40


def large(seasons):
    """Prints the seconds beyond making the fields, and the peak megabytes."""
    from climstat import tune

    rng = np.random.default_rng(0)
    lat, lon = global_axes(180, 360)
    waves = np.arange(1, PARAMETERS + 1)[:, None, None]
    patterns = (np.cos(np.radians(waves * lon)) * np.cos(np.radians(lat))[:, None]).astype("f4")
    settings = rng.random((RUNS + 1, PARAMETERS))
    making = []

    def fields(number, years):
        start = time.perf_counter()
        own = np.random.default_rng(number)
        climate = np.tensordot(settings[number].astype("f4"), patterns, 1)
        coords = {"year": ("time", np.arange(years)), "lat": lat, "lon": lon}
        dims = ("time", "lat", "lon")
        made = {
            season: xr.Dataset(
                {name: (dims, climate + own.random((years, 180, 360), "f4") - 0.5) for name in FIELDS}, coords
            )
            for season in SEASONS[:seasons]
        }
        making.append(time.perf_counter() - start)
        return made

    runs = {f"r{number}": partial(fields, number, 1) for number in range(RUNS)}
    params = xr.Dataset(
        {f"p{k}": ("run", settings[:RUNS, k]) for k in range(PARAMETERS)}, {"run": list(runs)}
    )
    start = time.perf_counter()
    result = tune(runs, partial(fields, RUNS, 10), params=params, suggest=20)
    seconds = time.perf_counter() - start - sum(making)
    assert np.abs(result["best"] - settings[RUNS]).max() < 0.05
    print(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def rows():
    if PLASIM.is_dir():
        words = [
            *sorted(PLASIM.glob("runs/*.nc")),
            "--obs",
            PLASIM / "reference.nc",
            *repeated("--var", FIELDS),
        ]
        words += ["--params", PLASIM / "params.csv", "--suggest", 10, "-o", DATA / "out/tune.nc"]
        yield row(
            "`tune`: 29 PlaSim runs, 4 fields, 4 seasons, with figures", climstat("tune", *words, repeats=2)
        )
    if E3SM.is_dir():
        words = [E3SM / "ensemble", "--each", "n", "--obs", E3SM / "obs", "--params", E3SM / "params.csv"]
        words += ["--objective", "rmse", "--suggest", 10, "-o", DATA / "out/tune-e3sm.nc"]
        for extra, name in ((["--no-plot"], "without"), ([], "with")):
            task = f"`tune`: 250 E3SM runs in one file a season, 3 sections, 4 seasons, {name} figures"
            yield row(task, climstat("tune", *words, *extra))
    for seasons, name in ((1, "one season"), (4, "four seasons")):
        printed = subprocess.check_output([sys.executable, "-m", "benchmarks.tune", str(seasons)])
        seconds, megabytes = map(float, printed.split())
        task = f"`tune` after reading: {RUNS} runs, {PARAMETERS} parameters, four 1° fields, {name}"
        yield row(task, Use(seconds, seconds, megabytes))


if __name__ == "__main__":
    large(int(sys.argv[1]))
