"""Positions that repeat: along a dimension of runs, or in a cyclic column."""

import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import prepare, scorecard
from tests.inputs.synthetic import EAST, NORTH, on_grid, refusal
from tests.support import write


def joined(run):
    """Three runs, 1 K apart, each with its own copy of the positions."""
    runs = [run.assign(tas=run["tas"].copy(data=run["tas"].values + n)) for n in range(3)]
    return xr.concat(runs, "n", coords="all").assign_coords(n=[1, 2, 3])


MAP = on_grid(280 + np.arange(20.0).reshape(4, 5), lat=[0, 10, 20, 30], lon=[0, 10, 20, 30, 40])
Y, X = np.meshgrid(MAP["lat"], MAP["lon"], indexing="ij")
MESH = xr.Dataset(
    {"tas": ("ncol", MAP["tas"].values.ravel(), {"units": "K"})},
    {"lat": ("ncol", Y.ravel(), NORTH), "lon": ("ncol", X.ravel(), EAST)},
)
FORMS = {"zonal mean": MAP.isel(lon=1), "one row": MAP.isel(lat=1), "point": MAP.isel(lat=1, lon=1)}


@pytest.mark.parametrize("run", [*FORMS.values(), MESH], ids=[*FORMS, "mesh"])
def test_a_dimension_along_which_positions_are_constant_is_a_further_one(run, tmp_path):
    path = write(joined(run), tmp_path / "a.nc")
    assert "further dimension 'n' (values: 1, 2, 3). Choose with --select n=1" in refusal(prepare, path)
    alone = prepare(run, var="tas")["tas"]
    if run is not MESH:
        assert_allclose(alone.squeeze(), run["tas"])
    assert_allclose(prepare(path, select={"n": 3})["tas"], alone + 2)
    assert_allclose(prepare(path, select={"n": "mean"})["tas"], alone + 1)


def cyclic(last):
    return on_grid([[280.0, 285, 290, last], [281, 282, 283, 281]], lon=[0, 120, 240, 360])


@pytest.mark.parametrize("last", [280, 280.009, np.nan])
def test_a_column_that_repeats_is_dropped(last):
    assert prepare(cyclic(last))["tas"].values.tolist() == [[280, 285, 290], [281, 282, 283]]


@pytest.mark.parametrize("form", ["plain", "transposed", "planes"])
def test_a_column_with_values_of_its_own_is_not_dropped(form):
    data = cyclic(280.011)
    if form == "planes":
        lat, lon = xr.broadcast(data["lat"], data["lon"])
        planes = {"y": (("j", "i"), lat.values, NORTH), "x": (("j", "i"), lon.values, EAST)}
        data = data.drop_vars(["lat", "lon"]).rename(lat="j", lon="i").assign_coords(planes)
    message = refusal(prepare, data.transpose() if form == "transposed" else data)
    assert "positions 0 and 3 along" in message
    assert "same longitude, but different values of tas" in message


@pytest.mark.skipif(not shutil.which("ncks"), reason="NCO is not installed")
def test_keeping_one_column_for_each_longitude_mends_it(tmp_path):
    path = write(cyclic(285), tmp_path / "a.nc")
    assert "`ncks -d lon,FIRST,LAST`" in refusal(prepare, path)
    subprocess.run(["ncks", "-d", "lon,0,2", path, tmp_path / "b.nc"], check=True)
    assert prepare(tmp_path / "b.nc")["tas"].values.tolist() == [[280, 285, 290], [281, 282, 283]]


def test_giving_runs_a_dimension_of_their_own_mends_it(tmp_path):
    runs = [MAP.assign(tas=MAP["tas"].copy(data=MAP["tas"].values + n)) for n in range(2)]
    side_by_side = write(xr.concat(runs, "lon"), tmp_path / "a.nc")
    assert "give them a dimension of their own" in refusal(prepare, side_by_side)
    apart = write(xr.concat(runs, "run"), tmp_path / "b.nc")
    card = scorecard(apart, MAP, each="run", season="ANN")
    assert_allclose(card["mean_bias"].squeeze(), [0, 1], atol=1e-9)
