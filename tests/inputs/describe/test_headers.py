"""What one variable in one file is, as far as can be told without reading its data."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from tests.inputs.files import FOUR_SUMMERS, FOUR_YEARS
from tests.support import LAT, LON, write

NORTH = {"units": "degrees_north"}
EAST = {"units": "degrees_east"}
UNREAD = {
    "compressed by gathering": xr.Dataset(
        {"tas": ("point", np.repeat([290.0, 275.0], 4), {"units": "K", "coordinates": "lat lon"})},
        {
            "point": ("point", np.arange(8), {"compress": "depth y x"}),
            "lat": ("point", [0.0, 0, 1, 1] * 2, NORTH),
            "lon": ("point", [0.0, 1] * 4, EAST),
        },
    ),
    "incomplete multidimensional": xr.Dataset(
        {"tas": (("station", "obs"), np.full((2, 3), 280.0), {"units": "K"})},
        {
            "time": (("station", "obs"), np.arange(6.0).reshape(2, 3), {"units": "days since 2000-01-01"}),
            "lat": ("station", [1.0, 5.0], NORTH),
            "lon": ("station", [2.0, 7.0], EAST),
        },
    ),
    "subsampled coordinates": xr.Dataset(
        {
            "tas": (("y", "x"), np.full((5, 5), 280.0), {"coordinate_interpolation": "lat: lon: bilinear"}),
            "lat": (("tie_y", "tie_x"), [[0.0, 0], [4, 4]], NORTH),
            "lon": (("tie_y", "tie_x"), [[0.0, 4], [0, 4]], EAST),
        }
    ),
}


@pytest.mark.parametrize("form", UNREAD)
def test_forms_that_are_refused_by_name(tmp_path, form):
    with pytest.raises(ClimstatError, match=form):
        prepare(write(UNREAD[form], tmp_path / "a.nc"), var="tas")


def test_wrf_coordinates(tmp_path):
    dims = ("Time", "south_north", "west_east")
    lat, lon = (
        np.broadcast_to(axis, FOUR_YEARS["tas"].shape) for axis in np.meshgrid(LAT, LON, indexing="ij")
    )
    minutes = ("Time", FOUR_YEARS.time.values * 1440, {"units": "minutes since 2000-01-01 00:00:00"})
    wrf = xr.Dataset(
        {"T2": (dims, FOUR_YEARS["tas"].values, {"units": "K"})},
        {"XLAT": (dims, lat), "XLONG": (dims, lon), "XTIME": minutes},
    )
    assert_allclose(prepare(write(wrf, tmp_path / "a.nc"), var="tas", season="JJA")["tas"], FOUR_SUMMERS)
