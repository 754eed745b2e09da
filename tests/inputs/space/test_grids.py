"""Where a field's values are: a rectilinear grid, or a set of points."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import prepare
from climstat.engine.sphere import unit_vectors
from climstat.inputs.space.grids import unrotate
from tests.support import write, yearly


def smooth(lat, lon):
    return 280 + unit_vectors(lat, lon) @ [6.0, -4.0, 9.0]


def scattered_source(kind):
    if kind == "unstructured":
        count = np.arange(20_000) + 0.5
        lat, lon = np.degrees(np.arcsin(count / 10_000 - 1)), count * 137.50776405 % 360
        return xr.Dataset({"tas": ("ncol", smooth(lat, lon)), "lat": ("ncol", lat), "lon": ("ncol", lon)})
    rlat, rlon = np.arange(-20.0, 20.1), np.arange(-25.0, 25.1)
    true = unrotate(rlat, rlon, 39.25, -162.0)
    source = xr.Dataset({"tas": (("rlat", "rlon"), smooth(true.lat, true.lon))}, {"rlat": rlat, "rlon": rlon})
    if kind == "curvilinear":
        return source.assign_coords(lat=(("rlat", "rlon"), true.lat), lon=(("rlat", "rlon"), true.lon))
    source["tas"].attrs["grid_mapping"] = "pole"
    return source.assign(
        pole=((), 0, {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0})
    )


def test_unrotating_matches_the_published_cordex_corner():
    corner = unrotate(np.array([-23.375]), np.array([-28.375]), 39.25, -162.0)
    assert_allclose([corner.lat.item(), corner.lon.item()], [21.988, -10.064], atol=1e-3)


@pytest.mark.parametrize("kind", ["rotated", "curvilinear", "unstructured"])
@pytest.mark.parametrize(
    ("method", "error"), [("bilinear", 0.005), ("conservative", 0.05), ("nearest", 0.25)]
)
def test_sources_that_are_not_rectilinear(kind, method, error, tmp_path):
    target = yearly(np.zeros((45, 90)), lat=np.arange(-88.0, 90, 4), lon=np.arange(-178.0, 180, 4))
    path = write(scattered_source(kind), tmp_path / "a.nc")
    field = prepare(path, grid=write(target, tmp_path / "grid.nc"), regrid=method)["tas"]
    errors = np.abs(field - smooth(*np.meshgrid(field.lat, field.lon, indexing="ij")))
    if kind == "unstructured":
        # Its points are farther apart; and polar target cells, being narrower still, see only the nearest.
        assert errors.sel(lat=slice(-62, 62)).values.max() < error * 2
        assert errors.values.max() < 0.25
    else:
        assert errors.sel(lat=slice(38, 62), lon=slice(-5, 38)).values.max() < error
        assert field.sel(lat=slice(-90, 20)).isnull().all()
        assert field.sel(lon=slice(80, 180)).isnull().all()


def test_a_curvilinear_reference_gets_a_regular_grid(tmp_path):
    fields = prepare(write(scattered_source("rotated"), tmp_path / "a.nc"))
    assert_allclose(np.diff(fields["lon"]), 1)
    assert_allclose(fields["tas"].sel(lat=50.5, lon=10.5), smooth(50.5, 10.5), atol=0.005)
