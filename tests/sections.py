"""Small synthetic files on pressure and hybrid levels, and sections of them."""

import numpy as np
import xarray as xr

from tests.support import LAT, LON, monthly

HPA = np.array([1000.0, 850, 500, 200])
_ON_LEVELS = {"units": "Pa", "standard_name": "air_pressure", "axis": "Z", "positive": "down"}


def volume(hpa=HPA, lat=LAT, lon=LON, years=1, seed=0):
    """Monthly ``ta`` on pressure levels."""
    base = monthly(years, lat=lat, lon=lon).drop_vars("tas")
    values = 250 + np.random.default_rng(seed).uniform(-5, 5, (12 * years, len(hpa), len(lat), len(lon)))
    base = base.assign_coords(plev=("plev", 100 * np.asarray(hpa, float), _ON_LEVELS))
    return base.assign(ta=(("time", "plev", "lat", "lon"), values, {"units": "K"}))


def zonal(dataset):
    """Its zonal means, without a longitude."""
    return dataset.assign(ta=dataset["ta"].mean("lon", keep_attrs=True)).drop_vars("lon")


def hybrid(surface_hpa, seed=0):
    """Monthly ``T`` on four hybrid levels, and each point's pressure in hPa."""
    data = volume(seed=seed).drop_vars("plev").rename(plev="lev", ta="T")
    a = np.array([0.1, 0.2, 0.1, 0.0])
    b = np.array([0.0, 0.2, 0.6, 0.98])
    surface = np.broadcast_to(surface_hpa, (12, LAT.size, LON.size))
    data = data.assign(
        hyam=("lev", a),
        hybm=("lev", b),
        P0=((), 1e5, {"units": "Pa"}),
        PS=(("time", "lat", "lon"), 100.0 * surface, {"units": "Pa"}),
    ).assign_coords(lev=("lev", 1000 * (a + b), {"units": "hPa", "long_name": "hybrid level at midpoints"}))
    return data, 1000 * a[:, None, None] + b[:, None, None] * surface[:, None]


def section(values, hpa=HPA, lat=LAT, name="ta"):
    """A prepared section from (year, level, lat), or from (level, lat) for a climatology."""
    values = np.asarray(values, dtype=float)
    coords = {"plev": ("plev", np.asarray(hpa, float), {"units": "hPa"}), "lat": np.asarray(lat, float)}
    if values.ndim == 3:
        coords["year"] = 2000 + np.arange(len(values))
    return xr.Dataset({name: (("year", "plev", "lat")[-values.ndim :], values, {"units": "K"})}, coords)


def written(dataset, path, **options):
    dataset.to_netcdf(path, **options)
    return path
