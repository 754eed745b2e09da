"""The analysis grid, and the masks that choose among its cells."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.common import land
from tests.support import monthly, with_values, write, yearly


@pytest.mark.parametrize("method", ["conservative", "bilinear", "nearest"])
@pytest.mark.parametrize("curvilinear", [False, True])
@pytest.mark.parametrize("from_file", [False, True])
def test_a_mask_applies_before_regridding(method, curvilinear, from_file, tmp_path):
    lat, lon = np.arange(58.125, -60, -4), np.arange(0.125, 360, 4)
    sea = ~land.is_land(lat, lon)
    data = monthly(1, name="tos", units="degC", lat=lat, lon=lon)
    data = with_values(data, 0 * data.tos + 20 * sea, "tos")
    mask = write(data.tos[0].drop_vars("time").to_dataset(name="sea"), tmp_path / "mask.nc")
    if curvilinear:
        y, x = np.meshgrid(lat, lon, indexing="ij")
        data = data.drop_vars(["lat", "lon"]).rename(lat="j", lon="i")
        data = data.assign_coords(lat=(("j", "i"), y + x / 1e4), lon=(("j", "i"), x + y / 1e4))
    values = prepare(data, grid=9, regrid=method, mask=mask if from_file else "ocean")["tos"].values
    assert np.isfinite(values).sum() > 300
    assert_allclose(values[np.isfinite(values)], 20)


def test_a_region_across_the_seam_of_its_file_is_joined(tmp_path):
    fields = prepare(write(monthly(lon=[0.0, 10.0, 340.0, 350.0]), tmp_path / "a.nc"))
    assert fields["lon"].values.tolist() == [-20, -10, 0, 10]


def test_an_empty_region_gives_the_extent(tmp_path):
    with pytest.raises(
        ClimstatError, match="empty, as the grid has latitudes -30 to 30, longitudes 0 to 315"
    ):
        prepare(write(monthly(), tmp_path / "a.nc"), lat="50:60")


def test_masks(tmp_path):
    places = yearly(np.ones((2, 3)), lat=[-80.0, 25.0], lon=[10.0, 180.0, 320.0])
    path = write(places, tmp_path / "a.nc")
    land = [[True, False, False], [True, False, False]]  # Antarctica, Ross and Weddell Seas; Sahara, oceans
    assert np.isfinite(prepare(path, mask="land", lon="0:360")["tas"]).values.tolist() == land
    assert np.isnan(prepare(path, mask="ocean", lon="0:360")["tas"]).values.tolist() == land
    share = yearly([[0, 49, 51], [100, np.nan, 1]], "sftlf", "%", lat=places.lat, lon=places.lon)
    kept = prepare(path, mask=f"{write(share, tmp_path / 'm.nc')}:sftlf", lon="0:360")["tas"]
    assert np.isfinite(kept).values.tolist() == [[False, False, True], [True, False, False]]
