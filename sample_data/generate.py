"""Write the synthetic sample data: `python sample_data/generate.py [FOLDER]`.

Every field is a smooth climate, a seasonal cycle and random weather. The runs add a known error,
`true_bias`. README.md in this folder describes the files.
"""

import sys
from itertools import product
from pathlib import Path

import netCDF4
import numpy as np

SEED = 2016
FIRST_YEAR, YEARS = 1991, 20
MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
CONVECTION = {1: 0.5, 2: 1.0, 3: 1.5}
CLOUD = {1: 0.85, 2: 0.90, 3: 0.95}
STANDARD_NAMES = {
    "tas": "air_temperature",
    "psl": "air_pressure_at_mean_sea_level",
    "pr": "precipitation_flux",
    "ua": "eastward_wind",
}


def blob(lat, lon, at_lat, at_lon, degrees):
    east = ((lon - at_lon + 180) % 360 - 180) * np.cos(np.radians(at_lat))
    return np.exp(-0.5 * ((lat - at_lat) ** 2 + east**2) / degrees**2)


def climate(lat, lon):
    """The mean of each calendar month, in K, hPa, mm/day and m/s."""
    summer = -np.cos(2 * np.pi * np.arange(12) / 12)[:, None, None]
    phi = np.radians(lat)
    return {
        "tas": 300 - 42 * np.sin(phi) ** 2 + 9 * summer * np.sin(phi) + 2 * blob(lat, lon, 0, 140, 30),
        "psl": 1011
        + 5 * np.sin(2 * phi) ** 2
        - 6 * np.sin(phi) ** 4
        - 2 * summer * blob(lat, lon, 35, 85, 25),
        "pr": 1.2 + 3 * np.exp(-(((lat - 6 * summer) / 28) ** 2)) + 2.5 * blob(lat, lon, 0, 135, 28),
        "ua": (24 - 8 * summer * np.sin(phi)) * np.sin(2 * phi) ** 2 - 5 * blob(lat, lon, 5, 80, 30),
    }


def true_bias(lat, lon, convection, cloud):
    """A run's error. At convection 1 and cloud 0.9 only the warm patch that all runs share is left."""
    c, k = (convection - 1) / 0.5, (cloud - 0.9) / 0.05
    pacific, indian = blob(lat, lon, 0, 220, 24), blob(lat, lon, 5, 90, 22)
    decks = blob(lat, lon, -20, 270, 20) + blob(lat, lon, 25, 225, 20)
    return {
        "tas": 2 * blob(lat, lon, -18, 5, 18) + 1.5 * c * pacific + 3 * k * decks,
        "psl": 2.5 * c * (indian - pacific) - 2 * k * decks,
        "pr": 1.6 * c * (pacific - indian) + 0.5 * k * decks,
        "ua": 7 * c * blob(lat, lon, 0, 160, 25) + 4 * k * blob(lat, lon, -30, 250, 25),
    }


def weather(lat, lon, rng):
    """Monthly fields of unit variance, correlated over some 1,500 km and from one month to the next."""
    phi, lam = np.radians(lat), np.radians(lon)
    position = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)
    phases = position @ rng.normal(scale=4.0, size=(3, 200))
    waves = np.concatenate([np.cos(phases), np.sin(phases)], axis=-1) / np.sqrt(200)
    amplitudes = rng.normal(size=(12 * YEARS, 400))
    for month in range(1, len(amplitudes)):
        amplitudes[month] = 0.5 * amplitudes[month - 1] + np.sqrt(0.75) * amplitudes[month]
    return np.moveaxis(waves @ amplitudes.T, -1, 0)


def simulate(lat, lon, rng, parameters=None):
    lat, lon = np.meshgrid(lat, lon, indexing="ij")
    bias = true_bias(lat, lon, *parameters) if parameters else dict.fromkeys(STANDARD_NAMES, 0)
    mean = {name: np.tile(values + bias[name], (YEARS, 1, 1)) for name, values in climate(lat, lon).items()}
    a, b, c, d = (weather(lat, lon, rng) for _ in range(4))
    stormy = 1 + np.sin(np.radians(lat)) ** 2
    return {
        "tas": mean["tas"] + 0.7 * stormy * a,
        "psl": mean["psl"] + 1.2 * stormy * (0.8 * b - 0.6 * a),
        "pr": mean["pr"] * np.exp(0.3 * (0.8 * c - 0.6 * b) - 0.3**2 / 2),
        "ua": mean["ua"] + 3 * (0.95 * d + 0.31 * a),
    }


def write(path, lat, lon, fields):
    """``fields`` maps a CMIP name to (name in the file, values, unit, packing step)."""
    path.parent.mkdir(parents=True, exist_ok=True)
    edges = np.append(0, np.cumsum(np.tile(MONTH_DAYS, YEARS))).astype(float)
    time = {"units": f"days since {FIRST_YEAR}-01-01", "calendar": "noleap", "bounds": "time_bnds"}
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({"Conventions": "CF-1.11", "title": "Synthetic sample data for climstat"})
        file.createDimension("bnds", 2)
        for name, values, attrs in (
            ("time", (edges[1:] + edges[:-1]) / 2, time),
            ("plev", [20000.0], {"units": "Pa", "standard_name": "air_pressure"}),
            ("lat", lat, {"units": "degrees_north"}),
            ("lon", lon, {"units": "degrees_east"}),
        ):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
            file[name].setncatts(attrs)
        file.createVariable("time_bnds", "f8", ("time", "bnds"))[:] = np.stack(
            [edges[:-1], edges[1:]], axis=1
        )
        for field, (name, values, unit, step) in fields.items():
            dims = ("time", *["plev"] * (field == "ua"), "lat", "lon")
            variable = file.createVariable(name, "i2", dims, zlib=True, complevel=9)
            offset = np.floor(values.min() / step) * step
            variable.setncatts({"units": unit, "scale_factor": step, "add_offset": offset})
            variable.standard_name = STANDARD_NAMES[field]
            variable[:] = values.reshape(variable.shape)


def main(folder):
    streams = iter(np.random.default_rng(SEED).spawn(10))
    lat, lon = np.arange(-85.0, 90, 10), np.arange(-175.0, 180, 10)
    obs = simulate(lat, lon, next(streams))
    reanalysis = {
        "tas": ("t2m", obs["tas"] - 273.15, "degC", 0.05),
        "psl": ("msl", obs["psl"], "hPa", 0.1),
        "ua": ("u", obs["ua"], "m s-1", 0.25),
    }
    write(folder / "obs/reanalysis.nc", lat, lon, reanalysis)
    write(folder / "obs/precipitation.nc", lat, lon, {"pr": ("precip", obs["pr"], "mm/day", 0.04)})

    lat, lon = np.arange(-84.0, 90, 12), np.arange(0.0, 360, 12)
    rows = ["run,convection,cloud"]
    for (c, convection), (k, cloud) in product(CONVECTION.items(), CLOUD.items()):
        run = simulate(lat, lon, next(streams), (convection, cloud))
        fields = {
            "tas": ("tas", run["tas"], "K", 0.25),
            "psl": ("psl", run["psl"] * 100, "Pa", 40.0),
            "pr": ("pr", run["pr"] / 86400, "kg m-2 s-1", 0.08 / 86400),
            "ua": ("ua", run["ua"], "m s-1", 1.0),
        }
        write(folder / f"runs/c{c}_k{k}.nc", lat, lon, fields)
        rows.append(f"c{c}_k{k},{convection},{cloud}")
    (folder / "params.csv").write_text("\n".join(rows) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
