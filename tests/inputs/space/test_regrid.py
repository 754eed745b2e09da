import subprocess

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from climstat import prepare
from climstat.engine.sphere import cell_areas
from climstat.inputs.space.grids import regular_grid
from climstat.inputs.space.regrid import make_regridder
from tests.support import needs_cdo, write, yearly


def grid_file(path, step, lat=(-90, 90), lon=(0, 360), holes=False):
    lat, lon = (np.arange(low + step / 2, high, step) for low, high in (lat, lon))
    values = np.random.default_rng(0).normal(280, 5, size=(lat.size, lon.size))
    field = yearly(np.where(holes & (values > 287), np.nan, values), lat=lat, lon=lon)
    field["lat"].attrs["units"], field["lon"].attrs["units"] = "degrees_north", "degrees_east"
    return write(field, path, encoding={"lat": {"_FillValue": None}, "lon": {"_FillValue": None}})


@needs_cdo
@pytest.mark.parametrize(
    ("method", "operator", "source", "target"),
    [
        ("bilinear", "remapbil", {"step": 5}, {"step": 3, "lat": (-84, 84), "lon": (-180, 180)}),
        ("bilinear", "remapbil", {"step": 4, "lat": (0, 40), "lon": (-40, 20)}, {"step": 3, "lat": (-9, 60)}),
        ("conservative", "remapcon", {"step": 4}, {"step": 10, "lon": (-180, 180)}),
        ("conservative", "remapcon", {"step": 10}, {"step": 4, "lat": (50, 90), "lon": (-31, 29)}),
        ("conservative", "remapcon", {"step": 2, "holes": True}, {"step": 9}),
    ],
)
def test_agrees_with_cdo(method, operator, source, target, tmp_path):
    source, target = grid_file(tmp_path / "a.nc", **source), grid_file(tmp_path / "grid.nc", **target)
    subprocess.run(
        ["cdo", "-s", "-b", "F64", f"{operator},{target}", source, tmp_path / "cdo.nc"], check=True
    )
    ours, theirs = (
        prepare(source, grid=target, regrid=method)["tas"],
        xr.load_dataset(tmp_path / "cdo.nc")["tas"],
    )
    assert np.isfinite(ours).any()
    assert_allclose(ours, theirs, rtol=1e-9)


def apply(source, target, method, values):
    regridder = make_regridder(source, target, method)
    return regridder(values[regridder.window].reshape(1, -1)).reshape(target.shape)


STEPS = st.sampled_from([3.0, 4.0, 7.5, 10.0, 20.0])


@given(STEPS, STEPS, st.floats(-180, 0), st.sampled_from(["auto", "bilinear", "conservative", "nearest"]))
def test_a_constant_stays_constant(fine, coarse, west, method):
    source = regular_grid(fine, west)
    assert_allclose(apply(source, regular_grid(coarse), method, np.full(source.shape, 7.0)), 7, rtol=1e-12)


@given(STEPS, STEPS, st.floats(-180, 0))
def test_conservative_keeps_the_integral(fine, coarse, west):
    source, target = regular_grid(fine, west), regular_grid(coarse)
    values = np.random.default_rng(0).uniform(size=source.shape)
    before, after = (cell_areas(grid.lat.bounds, grid.lon.bounds) for grid in (source, target))
    assert_allclose(
        (apply(source, target, "conservative", values) * after).sum(), (values * before).sum(), rtol=1e-5
    )


def test_valid_cells_are_renormalised_down_to_half_the_weight():
    source, target = (
        regular_grid(5.0).region((-5, 5), (0, 20), ""),
        regular_grid(10.0).region((0, 10), (0, 20), ""),
    )
    values = np.full((36, 72), np.nan)
    values[18, :3] = 1.0, 3.0, 5.0
    result = apply(source, target, "conservative", values)
    assert result[0, 0] == pytest.approx(2)
    assert np.isnan(result[0, 1])


def test_edge_cells_of_a_region_keep_their_neighbours(tmp_path):
    source, target = grid_file(tmp_path / "a.nc", 5), grid_file(tmp_path / "grid.nc", 3)
    whole, part = (
        prepare(source, grid=target, lon="-180:180"),
        prepare(source, grid=target, lat="0:20", lon="-10:10"),
    )
    assert_allclose(part["tas"], whole["tas"].sel(lat=part.lat, lon=part.lon))
