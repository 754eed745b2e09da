"""The synthetic planet as files. Runs and observations differ in grid, names and units, as real ones do."""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files
from itertools import product
from pathlib import Path

import netCDF4
import numpy as np

from climstat.common.machine import for_netcdf_library
from climstat.errors import ClimstatError
from climstat.outputs.atomic import Staging, write_text
from climstat.synthetic.planet import YEARS, Parameters, simulate

_SEED = 2016
_FIRST_YEAR = 1991
_MONTH_DAYS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_SECONDS_A_DAY = 86400
_RUNS = {
    f"c{c}_k{k}": Parameters(convection, cloud)
    for (c, convection), (k, cloud) in product(enumerate((0.5, 1.0, 1.5), 1), enumerate((0.85, 0.9, 0.95), 1))
}
#: An empty file, by which a folder is known to be the demonstration's.
_MARK = ".climstat-demo"


@dataclass(frozen=True)
class _Variable:
    name: str
    standard_name: str
    values: np.ndarray
    units: str
    step: float
    """What it is rounded to, which keeps the files small."""


@dataclass(frozen=True)
class _File:
    path: str
    lat: np.ndarray
    lon: np.ndarray
    variables: list[_Variable]


def write_demo(folder: Path) -> Path:
    """Write whichever of the demonstration's files a folder lacks, and give the recipe's path.

    No file is ever replaced, so that an edited recipe stays as it is.
    """
    _claim(folder)
    for file in _files():
        if not (folder / file.path).exists():
            with Staging() as staging, staging.file(folder / file.path) as temporary:
                _write(temporary, file)
    rows = [f"{label},{model.convection},{model.cloud}\n" for label, model in _RUNS.items()]
    texts = {
        "params.csv": "run,convection,cloud\n" + "".join(rows),
        "descriptions.csv": "run,description\n" + "".join(map(_described, _RUNS)),
        "recipe.toml": files(__package__).joinpath("recipe.toml").read_text(encoding="utf-8"),
    }
    for name, text in texts.items():
        if not (folder / name).exists():
            write_text(folder / name, text)
    return folder / "recipe.toml"


def _described(label: str) -> str:
    model = _RUNS[label]
    convection = {"1": "Weak", "2": "Medium", "3": "Strong"}[label[1]]
    cloud = {"1": "low", "2": "medium", "3": "high"}[label[-1]]
    return (
        f"{label},{convection} convection ({model.convection}) and a {cloud} cloud setting ({model.cloud})\n"
    )


def _claim(folder: Path) -> None:
    if (folder / _MARK).exists():
        return
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise ClimstatError(
            f"{folder}: this is not an empty folder, and synthetic runs should not be mixed with your own",
            f"Name a new one, as in `climstat demo {folder / 'demo' if folder.is_dir() else 'demo'}`",
        )
    write_text(folder / _MARK, "")


def _files() -> Iterator[_File]:
    for_observations, *for_runs = np.random.default_rng(_SEED).spawn(1 + len(_RUNS))
    yield from _observations(for_observations)
    for label, rng in zip(_RUNS, for_runs):
        yield _run(label, rng)


def _observations(rng: np.random.Generator) -> list[_File]:
    lat = np.arange(-85.0, 90, 10)
    lon = np.arange(-175.0, 180, 10)
    lats, lons = np.meshgrid(lat, lon, indexing="ij")
    fields = simulate(lats, lons, rng, None)
    reanalysis = [
        _Variable("t2m", "air_temperature", fields["tas"] - 273.15, "degC", 0.05),
        _Variable("msl", "air_pressure_at_mean_sea_level", fields["psl"], "hPa", 0.1),
        _Variable("u", "eastward_wind", fields["ua"][:, None], "m s-1", 0.25),
    ]
    gauges = [_Variable("precip", "precipitation_flux", fields["pr"], "mm/day", 0.04)]
    return [_File("obs/reanalysis.nc", lat, lon, reanalysis), _File("obs/precipitation.nc", lat, lon, gauges)]


def _run(label: str, rng: np.random.Generator) -> _File:
    lat = np.arange(-84.0, 90, 12)
    lon = np.arange(0.0, 360, 12)
    lats, lons = np.meshgrid(lat, lon, indexing="ij")
    fields = simulate(lats, lons, rng, _RUNS[label])
    rain = fields["pr"] / _SECONDS_A_DAY
    variables = [
        _Variable("tas", "air_temperature", fields["tas"], "K", 0.25),
        _Variable("psl", "air_pressure_at_mean_sea_level", fields["psl"] * 100, "Pa", 40.0),
        _Variable("pr", "precipitation_flux", rain, "kg m-2 s-1", 0.08 / _SECONDS_A_DAY),
        _Variable("ua", "eastward_wind", fields["ua"][:, None], "m s-1", 1.0),
    ]
    return _File(f"runs/{label}.nc", lat, lon, variables)


def _write(path: Path, file: _File) -> None:
    edges = np.append(0.0, np.cumsum(np.tile(_MONTH_DAYS, YEARS)))
    bounds = np.stack([edges[:-1], edges[1:]], axis=1)
    time = {"units": f"days since {_FIRST_YEAR}-01-01", "calendar": "noleap", "bounds": "time_bnds"}
    axes = {
        "time": (bounds.mean(axis=1), time),
        "plev": (np.array([20000.0]), {"units": "Pa", "standard_name": "air_pressure"}),
        "lat": (file.lat, {"units": "degrees_north"}),
        "lon": (file.lon, {"units": "degrees_east"}),
    }
    with for_netcdf_library(path) as target, netCDF4.Dataset(target, "w") as dataset:
        dataset.setncatts({"Conventions": "CF-1.11", "title": "Synthetic sample data for climstat"})
        dataset.createDimension("bnds", 2)
        for name, (values, attrs) in axes.items():
            dataset.createDimension(name, len(values))
            dataset.createVariable(name, "f8", (name,))[:] = values
            dataset[name].setncatts(attrs)
        dataset.createVariable("time_bnds", "f8", ("time", "bnds"))[:] = bounds
        for variable in file.variables:
            dims = tuple(axes) if variable.values.ndim == len(axes) else ("time", "lat", "lon")
            packed = dataset.createVariable(variable.name, "i2", dims, zlib=True)
            packed.units = variable.units
            packed.scale_factor = variable.step
            packed.add_offset = np.floor(variable.values.min() / variable.step) * variable.step
            packed.standard_name = variable.standard_name
            packed[:] = variable.values
