"""Following each remedy about datasets, grids, masks and stations gives the right number."""

import re
import subprocess

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import prepare
from tests.inputs.synthetic import EAST, NORTH, merged, on_grid, refusal
from tests.support import needs_cdo, unprivileged, write

VALUES = 280 + np.arange(6.0).reshape(2, 3)
MAP = on_grid(VALUES)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(MAP, tmp_path / "a.nc")
    return tmp_path


def values(dataset="a.nc", **options):
    return prepare(dataset, **options)["tas"].values


def test_a_folder_that_cannot_be_read(folder):
    write(MAP, folder / "run/a.nc").parent.chmod(0)
    unprivileged("prepare", "run").refuses("Check its permissions")
    (folder / "run").chmod(0o700)
    assert_allclose(values("run"), VALUES)


def test_files_that_a_folder_does_not_show(folder):
    write(MAP, folder / "run/a.data")
    assert "Check the path" in refusal(values, "rnu")
    assert "Name the files themselves, or a quoted glob" in refusal(values, "run")
    assert_allclose([values("run/a.data"), values("run/*")], [VALUES, VALUES])


def test_a_label_that_is_given_twice(folder, cli):
    write(on_grid(VALUES + 2), folder / "b.nc")
    words = ("scorecard", "--obs", "a.nc", "--season", "ANN", "--format", "csv", "x=a.nc")
    cli(*words, "x=b.nc").refuses("Give each its own LABEL=")
    assert_allclose(cli(*words, "y=b.nc").column("mean_bias"), [0, 2])


def test_a_field_that_is_repeated_or_named_like_a_coordinate(folder):
    assert "Give each --var once" in refusal(values, var=["tas", "tas"])
    assert_allclose(values(var=["tas"]), VALUES)
    write(MAP.rename(tas="field"), folder / "b.nc")
    assert "as in x=field" in refusal(prepare, "b.nc", var="field")
    assert_allclose(prepare("b.nc", var="x=field")["x"], VALUES)


def test_a_mask_among_several_maps(folder):
    write(merged(on_grid([[1, 0, 0]] * 2, "sea", "1"), on_grid(0.0, "ice", "1")), folder / "m.nc")
    assert "Name it as FILE:VARIABLE" in refusal(values, mask="m.nc")
    assert "Name one as FILE:NAME" in refusal(values, mask="m.nc:lake")
    assert "Change the mask or the region" in refusal(values, mask="m.nc:ice")
    assert "Change the mask or the region" in refusal(values, mask="m.nc:sea", lon="10:20")
    assert_allclose(values(mask="m.nc:sea", lon="0:10"), [[280, np.nan], [283, np.nan]])


def test_a_grid_without_positions(folder):
    write(xr.Dataset({"x": ("n", [1.0, 2])}), folder / "g.nc")
    assert "a NetCDF file with a field, or degrees" in refusal(values, grid="g.nc")
    write(on_grid(lat=[5], lon=[5, 15]), folder / "g.nc")
    assert_allclose(values(grid="g.nc", regrid="bilinear"), [[282, 283]])
    assert_allclose(values(grid=10, regrid="bilinear", lat="5:5", lon="5:15"), [[282, 283]])


def test_an_empty_region():
    assert "latitudes 0 to 10, longitudes 0 to 20. Choose --lat and --lon" in refusal(values, lat="2:8")
    assert_allclose(values(lat="2:10", lon="15:25"), [[285]])


@needs_cdo
@pytest.mark.parametrize("lat", [[100, 200], [0, np.nan]])
def test_latitudes_that_are_wrong(lat, folder):
    write(on_grid(VALUES, lat=lat), folder / "b.nc")
    assert "`cdo setgrid`" in refusal(values, "b.nc")
    (folder / "grid").write_text("gridtype=lonlat\nxsize=3\nysize=2\nxvals=0 10 20\nyvals=0 10\n")
    subprocess.run(["cdo", "-s", "setgrid,grid", "b.nc", "c.nc"], check=True, capture_output=True)
    assert_allclose(values("c.nc"), VALUES)


def test_positions_that_are_not_a_pair(folder):
    lat, lon = np.meshgrid([0.0, 10], [0.0, 10, 20], indexing="ij")
    positions = {
        "lat": (("j", "i"), lat, NORTH),
        "lon": ("k", [0.0, 5], EAST),
        "lon_rho": (("j", "i"), lon, EAST),
    }
    data = xr.Dataset({"tas": (("k", "j", "i"), [VALUES, VALUES + 1], {"units": "K"})} | positions)
    write(data, folder / "b.nc")
    assert "Name the field's own pair in its coordinates attribute" in refusal(values, "b.nc", var="tas")
    data["tas"].attrs["coordinates"] = "lat lon_rho"
    assert_allclose(values(write(data, folder / "b.nc"), var="tas", select={"k": 1}), VALUES + 1)


def test_a_station_that_is_absent_or_has_no_position(folder, cli):
    positions = {"lat": ("station", [np.nan, 10.2, 20.2], NORTH), "lon": ("station", [0, 5.2, 9.2], EAST)}
    data = xr.Dataset({"tas": ("station", [280.0, 281, 282], {"units": "K"})}, positions)
    write(data.assign_coords(station=["Lost", "Le Havre", "Oslo"]), folder / "b.nc")
    for wrong in ("Lost", "Rome"):
        (offered,) = re.findall("--select '(.*)'", refusal(values, "b.nc", select={"station": wrong}))
        assert cli("prepare", "b.nc", "--select", offered, "--no-plot", "-o", "c.nc").code == 0
        assert np.nanmean(values("c.nc")) == 281
    assert "see --grid" in prepare("b.nc").attrs["notes"]
    assert values("b.nc", grid=90).tolist() == [[281.5]]


def test_a_file_that_cannot_be_read(folder):
    (folder / "a.nc").chmod(0)
    unprivileged("prepare", "a.nc").refuses("Check the path and its permissions")
    (folder / "a.nc").chmod(0o600)
    assert_allclose(values(), VALUES)
