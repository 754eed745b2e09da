"""Columns and circles brought to a section, against worked values and against CDO."""

import subprocess

import numpy as np
import pytest
import xarray as xr

import climstat
from climstat.inputs.space.levels import Levels, at_hybrid_pressure
from climstat.inputs.space.sections import between_pressures, from_hybrid_levels
from tests.sections import volume, written, zonal
from tests.support import needs_cdo


def january(data, var="ta@zonal", **options):
    return climstat.prepare(data, var=var, season="Jan", **options)


@pytest.mark.parametrize(
    ("hpa", "expected"),
    [(1000, 10), (1000.05, 10), (875, 12.5), (425, 27.5), (200, 50), (1001, None), (199, None)],
)
def test_levels_are_taken_or_interpolated_in_pressure_and_never_extrapolated(hpa, expected):
    values = np.array([[20.0], [10], [50]])
    found = between_pressures(np.array([500.0, 1000, 200]), hpa, values.__getitem__)
    assert found is None if expected is None else found == pytest.approx([expected])


def test_a_point_beside_a_missing_level_is_missing():
    values = np.array([[np.nan, 1.0], [3, 3]])
    found = between_pressures(np.array([1000.0, 800]), 810, values.__getitem__)
    np.testing.assert_allclose(found, [np.nan, 2.9])


def test_one_sweep_of_hybrid_levels_gives_what_each_pressure_gives_alone():
    rng = np.random.default_rng(0)
    levels = Levels("lev", np.array([0.0, 100, 200, 100, 0]), np.array([1, 0.6, 0.2, 0, 0]))
    surface = np.append(rng.uniform(550, 1040, 30), [1000, np.nan])[None]
    values = rng.normal(size=(5, *surface.shape))
    hpa = np.array([1050.0, 1000, 850, 700, 400, 100, 50])
    literal = [at_hybrid_pressure(levels, each, surface, values.__getitem__) for each in hpa]
    np.testing.assert_array_equal(from_hybrid_levels(levels, hpa, surface, values.__getitem__), literal)


def test_a_circle_is_averaged_by_width_over_the_cells_that_have_values():
    data = volume(lon=np.array([0.0, 60, 180, 360]))
    data["ta"][:] = [240, 250, 270, 240]
    data["ta"][:, 0, 0, :] = [np.nan, 250, np.nan, np.nan]
    data["ta"][:, 0, 1, :] = np.nan
    found = january(data)["ta_zonal"].values[0]
    np.testing.assert_allclose(found[0, :3], [250, np.nan, (60 * 240 + 90 * 250 + 120 * 270) / 270])


def test_latitudes_are_interpolated_from_fewer_and_not_toward_the_poles():
    data = volume(lat=np.array([60.0, 0, -60]))
    data["ta"][:] = 250 + data["lat"].values[:, None] / 10
    found = january(data, grid=zonal(volume(lat=np.array([-80.0, -45, 0, 15, 50, 80]))))
    np.testing.assert_allclose(found["ta_zonal"][0, 0], [np.nan, 245.5, 250, 251.5, 255, np.nan])
    assert "section's latitudes (bilinear)" in found.attrs["repairs"]


def test_latitudes_are_averaged_by_area_from_more():
    data = volume(lat=np.arange(-75.0, 90, 30))
    data["ta"][:] = np.array([240.0, 250, 260, 260, 260, 260])[:, None]
    found = january(data, grid=zonal(volume(lat=np.array([-45.0, 45]))))["ta_zonal"][0, 0]
    edge = np.sqrt(3) / 2
    np.testing.assert_allclose(found, [240 * (1 - edge) + 250 * (edge - 0.5) + 260 * 0.5, 260])


def test_an_unstructured_grid_gives_the_zonal_mean():
    data = volume(lat=np.arange(-87.5, 90, 5), lon=np.arange(0, 360, 5.0)).isel(time=[0])
    data["ta"][:] = 250 + data["lat"].values[:, None] / 10 + 3 * np.cos(np.radians(data["lon"].values))
    points = data.stack(ncol=("lat", "lon")).reset_index("ncol")
    target = zonal(volume(lat=np.arange(-60.0, 61, 10)))
    found = january(points, grid=target, regrid="bilinear")["ta_zonal"]
    np.testing.assert_allclose(found[0, 2], 250 + target["lat"] / 10, atol=0.02)


@needs_cdo
@pytest.mark.parametrize("mountain", [False, True])
def test_sections_agree_with_cdo(tmp_path, mountain):
    data = volume(years=2)
    if mountain:
        data["ta"][:, 0, 1, 2:] = np.nan
        data["ta"][6, 0, 3, :2] = np.nan
    source = written(data, tmp_path / "in.nc", encoding={"ta": {"_FillValue": 1e20}})
    theirs = tmp_path / "cdo.nc"
    levels = "-intlevel,100000,95000,70000,50000,30000"
    subprocess.run(["cdo", "-s", "zonmean", levels, source, theirs], check=True, capture_output=True)
    ours = climstat.prepare(source, var="ta@zonal", season="JJA", grid=theirs)["ta_zonal"]
    with xr.open_dataset(theirs, decode_times=False) as stored:
        summers = stored["ta"].values[..., 0].reshape(2, 12, 5, -1)[:, 5:8]
    # CDO's weights are in single precision.
    np.testing.assert_allclose(ours, np.average(summers, axis=1, weights=[30, 31, 31]), rtol=1e-7)
    np.testing.assert_allclose(climstat.prepare(theirs, season="JJA")["ta"], ours, rtol=1e-7)
