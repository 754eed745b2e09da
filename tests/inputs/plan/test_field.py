"""Planning how one field is read: which steps go into which means, and on which grid."""

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose

from climstat import prepare
from climstat.inputs.space.grids import unrotate
from tests.inputs.files import warnings_of


def test_winds_along_a_rotated_grid():
    axis = np.arange(-20.0, 21, 5)
    points = unrotate(axis, axis, 39.25, -162.0)
    # The grid's y axis points along the great circle to its own pole.
    lat, pole = np.radians(points.lat), np.radians(39.25)
    apart = np.radians(-162.0 - points.lon)
    bearing = np.arctan2(
        np.sin(apart) * np.cos(pole), np.cos(lat) * np.sin(pole) - np.sin(lat) * np.cos(pole) * np.cos(apart)
    )
    along = {"U": 10 * np.cos(bearing) - 3 * np.sin(bearing), "V": 10 * np.sin(bearing) + 3 * np.cos(bearing)}
    data = xr.Dataset(
        {
            name: (("rlat", "rlon"), along[name], {"units": "m/s", "standard_name": f"{letter}_wind"})
            for name, letter in ("Ux", "Vy")
        },
        {"lat": (("rlat", "rlon"), points.lat), "lon": (("rlat", "rlon"), points.lon)},
    )
    fields = prepare(data, var=["ua", "va"])
    for name, speed in (("ua", 10), ("va", 3)):
        assert_allclose([fields[name].min(), fields[name].max()], speed, atol=0.002)
    assert "was not turned" in warnings_of(prepare(data[["U"]]))
