"""The grid that a pair of latitudes and longitudes makes."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from tests.inputs.files import CLEAN, GRID_FORMS
from tests.support import LAT, LON, literal_means, monthly, write


def test_longitudes_that_count_westward():
    data = CLEAN.assign_coords(lon=("lon", -CLEAN.lon.values, {"units": "degrees_west"}))
    assert_allclose(prepare(data, lon=(40, 100))["tas"], prepare(CLEAN, lon=(40, 100))["tas"])


@pytest.mark.parametrize("form", GRID_FORMS)
def test_forms_of_rectilinear_grids(form, tmp_path):
    clean = monthly()
    path, expected = (
        write(GRID_FORMS[form](clean), tmp_path / "a.nc"),
        literal_means(clean, range(12), range(3)),
    )
    for box, lon, columns in (
        ("-50:50", [-45, 0, 45], [7, 0, 1]),
        ("310:50", [-45, 0, 45], [7, 0, 1]),
        ("135:-135", [135, 180, 225], [3, 4, 5]),
        ("0:360", LON, range(8)),
    ):
        fields = prepare(path, lat="-15:30", lon=box)
        assert_allclose(fields["lat"], LAT[1:])
        assert_allclose(fields["lon"], lon)
        assert_allclose(fields["tas"], expected[:, 1:][..., columns])


def test_jitter_and_orientation_between_files_make_one_grid(tmp_path):
    clean = monthly(lat=LAT + 1 / 3, lon=LON + 1 / 3)
    write(clean.isel(time=slice(7)), tmp_path / "a.nc")
    rest = clean.assign_coords(lat=clean.lat.astype("f4"), lon=clean.lon.astype("f4"))
    write(rest.isel(time=slice(7, 20)), tmp_path / "b.nc")
    write(rest.isel(time=slice(20, None), lat=slice(None, None, -1)), tmp_path / "c.nc")
    assert_allclose(prepare(tmp_path)["tas"], literal_means(clean, range(12), range(3)), rtol=1e-12)


@pytest.mark.parametrize("names", [("rlat", "rlon"), ("y", "x")])
def test_rotated_or_counted_axes_are_never_geographic(names, tmp_path):
    source = xr.Dataset({"tas": (names, np.ones((4, 5)))}, {names[0]: np.arange(4), names[1]: np.arange(5)})
    with pytest.raises(ClimstatError, match="no true latitudes"):
        prepare(write(source, tmp_path / "a.nc"), var="tas")
