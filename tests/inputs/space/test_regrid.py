"""Weights between rectilinear grids, against CDO and against values worked by hand."""

import subprocess

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from climstat import prepare
from climstat.engine.sphere import cell_areas
from climstat.inputs.space.grids import TOLERANCE, regular_grid
from climstat.inputs.space.regrid import make_regridder, renormalised, reweighted
from climstat.inputs.space.stations import Stations
from tests.inputs.synthetic import grid_of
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


ROUND = [0, 90, 180, 270]


def regridded(source, target, method, values):
    regridder = make_regridder(source, target, method)
    return regridder(np.array(values, float)[regridder.window].reshape(1, -1))[0]


@pytest.mark.parametrize(
    ("method", "lon", "expected"),
    [
        ("bilinear", [-30, 30, 270, 300], [3, 7 / 3, 7, 5]),
        ("bilinear", [-50, 44, 100, 314], [13 / 3, 133 / 45, 43 / 9, 61 / 15]),
        ("nearest", [-50, -44, 45, 45.01, 136], [7, 1, 1, 5, 3]),
    ],
)
def test_values_round_the_globe(method, lon, expected):
    found = [regridded(grid_of([0], ROUND), grid_of([0], [each]), method, [[1, 5, 3, 7]])[0] for each in lon]
    assert_allclose(found, expected)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(
    ("method", "places", "expected"),
    [
        ("bilinear", [-0.01, -1e-4, 2.5, 35, 40.0001, 40.01], [np.nan, 1, 2, 4.5, 5, np.nan]),
        ("nearest", [-5.01, -5, 5, 5.1, 24, 50, 50.01], [np.nan, 1, 1, 5, 3, 5, np.nan]),
    ],
)
def test_a_regional_source_is_not_extrapolated(method, places, expected, transposed):
    axes, values = ([0, 10, 20, 40], [0]), np.array([[1], [5], [3], [5]])
    order = slice(None, None, -1 if transposed else 1)
    found = regridded(
        grid_of(*axes[order]), grid_of(*(places, [0])[order]), method, values.T if transposed else values
    )
    assert_allclose(found, expected)


@pytest.mark.parametrize("method", ["bilinear", "nearest"])
@pytest.mark.parametrize(
    ("lat", "lon", "expected"),
    [
        ([-45, 0, 45], ROUND, [1, 3]),
        ([-44.9, 0, 44.9], ROUND, [1, 3]),
        ([-44.7, 0, 44.7], ROUND, [np.nan, np.nan]),
        ([-50, -10, 30], ROUND, [1, np.nan]),
        ([-30, 10, 50], ROUND, [np.nan, 3]),
        ([-45, 0, 45], [0, 10, 20, 30], [np.nan, np.nan]),
    ],
)
def test_a_global_grid_covers_the_cap_beyond_its_last_row(method, lat, lon, expected):
    values = np.repeat([[1], [2], [3]], 4, axis=1)
    assert_allclose(regridded(grid_of(lat, lon), grid_of([-89, 89], [0]), method, values), expected)


def test_a_point_on_a_centre_takes_nothing_from_its_neighbours():
    regridder = make_regridder(grid_of([0], [0, 10, 20, 30]), grid_of([0], [9.9999, 15, 20.0001]), "bilinear")
    assert regridder.window == (slice(0, 1), slice(1, 3))
    assert regridder.weights.toarray().tolist() == [[1, 0], [0.5, 0.5], [0, 1]]
    assert (regridder.cells_read, regridder.nbytes) == (2, 4 * 8 + 4 * 4 + 4 * 4)


@pytest.mark.parametrize("west", [-200.0, -20.0, 0.0, 13.0, 170.0])
def test_conservative_weights_are_shares_of_area(west):
    source = grid_of([60, 10, -50], np.arange(0, 360, 60))
    target = grid_of([-30, 35], west + np.arange(0, 360, 90))
    values = np.random.default_rng(0).normal(size=(3, 6))
    expected = np.zeros((2, 4))
    for (row, column), _ in np.ndenumerate(expected):
        # Cells of half a degree, whose edges include those of both grids.
        lat, lon = (
            np.arange(*edges, 0.5) + 0.25 for edges in (target.lat.bounds[row], target.lon.bounds[column])
        )
        fine = values[np.ix_(2 - np.digitize(lat, [-20, 35]), ((lon + 30) % 360 // 60).astype(int))]
        expected[row, column] = np.average(fine.mean(axis=1), weights=np.cos(np.radians(lat)))
    assert_allclose(regridded(source, target, "conservative", values), expected.ravel())


def test_cells_that_only_touch_are_not_read():
    regridder = make_regridder(regular_grid(10.0), grid_of([10], [30], [[0, 20]], [[20, 40]]), "conservative")
    assert regridder.window == (slice(9, 11), slice(2, 4))


@pytest.mark.parametrize(
    ("lat_step", "lon_step", "method"),
    [
        (2, 3, "bilinear"),
        (2.01, 3, "bilinear"),
        (2.03, 3, "conservative"),
        (1, 7, "conservative"),
        (4, 1, "bilinear"),
    ],
)
def test_auto_is_conservative_from_a_finer_grid(lat_step, lon_step, method):
    source, target = grid_of([0, 2, 4], [0, 3, 6]), grid_of([0.5, 0.5 + lat_step], [1, 1 + lon_step])
    assert make_regridder(source, target, "auto").method == method


def test_cells_of_the_source_itself_are_only_picked():
    source = grid_of([30, 20, 10, 0], [0, 10, 20, 30, 40])
    values = np.arange(20).reshape(4, 5)
    regridder = make_regridder(source, grid_of([10, 20], [370, 380.0001, 390]), "conservative")
    assert (regridder.method, regridder.window) == ("none", (slice(1, 3), slice(1, 4)))
    assert regridder(values[regridder.window].reshape(1, -1)).tolist() == [[11, 12, 13, 6, 7, 8]]
    assert regridder.nbytes == 6 * 8
    for wider in (grid_of([0, 20], [0, 10]), grid_of([0, 10], [0, 20])):
        assert make_regridder(source, wider, "bilinear").method == "none"
        assert make_regridder(source, wider, "conservative").method == "conservative"


@pytest.mark.parametrize("target", [grid_of([50], [5]), grid_of([5], [50])])
def test_grids_that_do_not_overlap_read_one_cell(target):
    regridder = make_regridder(grid_of([0, 10], [0, 10]), target, "bilinear")
    assert regridder.window == (slice(0, 1), slice(0, 1))
    assert np.isnan(regridder(np.ones((1, 1)))).tolist() == [[True]]


def test_each_step_is_renormalised_by_its_own_valid_cells():
    regridder = make_regridder(grid_of([0], [0, 10]), grid_of([0], [4]), "bilinear")
    steps = np.array([[10, 20], [10, np.nan], [np.nan, 20]])
    assert_allclose(regridder(steps), [[14], [10], [np.nan]])
    assert_allclose(regridder(steps[[1, 1]] * [[1], [2]]), [[10], [20]])


def test_half_the_weight_is_enough_up_to_rounding():
    covered = np.array([0.5 - 1.5e-9, 0.5 - 1e-9, 0.5, 0.8])
    assert_allclose(renormalised(3 * covered, covered), [np.nan, 3, 3, 3])


def test_a_cell_is_the_mean_of_its_stations_that_have_values():
    stations = Stations(
        np.array([50.0, 0, 1, 2, 10, 50]), np.array([0.0, 0, 1, 2, 20, 0]), "stations", "id", ()
    )
    target = grid_of([0, 10], [0, 10, 20])
    assert_allclose(regridded(stations, target, "auto", [9, 1, np.nan, 4, 7, 9]), [2.5, *[np.nan] * 4, 7])
    assert make_regridder(stations, target, "auto").window == (slice(1, 5),)
    assert make_regridder(stations, grid_of([-40], [0]), "auto").window == (slice(0, 1),)


def test_the_last_centres_reach_as_far_as_the_tolerance():
    source, target = grid_of([0, 10], [0]), grid_of([-TOLERANCE, 5, 10 + TOLERANCE], [0])
    assert_allclose(regridded(source, target, "bilinear", [[1], [3]]), [1, 2, 3])
    assert make_regridder(source, grid_of([TOLERANCE], [0]), "bilinear").method == "none"
    between = regridded(source, grid_of([TOLERANCE, 5], [0]), "bilinear", [[0], [10]])
    assert_allclose(between, [TOLERANCE, 5])


@pytest.mark.parametrize("centre", [5, 355, 725, -365])
def test_conservative_weights_across_the_ends_of_the_source_add_up_to_one(centre):
    target = grid_of([0], [centre], None, [[centre - 20, centre + 20]])
    regridder = make_regridder(grid_of([0], [45, 135, 225, 315]), target, "conservative")
    east = 25 / 40 if centre in (5, 725) else 15 / 40
    assert_allclose(regridder.weights.toarray(), [[east, 0, 0, 1 - east]])


def test_a_tie_goes_to_the_lower_centre_even_if_it_was_rounded_up():
    assert_allclose(regridded(grid_of([0, 10], [0]), grid_of([5 + 1e-12], [0]), "nearest", [[1], [2]]), 1)


def test_either_side_of_the_seam_takes_its_nearest_centre():
    assert_allclose(
        regridded(grid_of([0], ROUND), grid_of([0], [314.5, 315.5]), "nearest", [[1, 5, 3, 7]]), [7, 1]
    )


def test_every_cell_of_a_target_beyond_the_source_is_there():
    assert regridded(grid_of([0], [0]), grid_of([50, 60], [5, 6, 7]), "nearest", [[1]]).shape == (6,)


def test_a_target_may_reach_beyond_a_source_on_either_side():
    found = regridded(
        grid_of([0, 10], [0]), grid_of([-19, -9, 1, 11, 21, 31], [0]), "conservative", [[2], [2]]
    )
    assert_allclose(found, [np.nan, np.nan, 2, 2, np.nan, np.nan])


def test_source_cells_can_count_by_a_factor():
    source = grid_of([-5, 5], [5, 15, 25, 35])
    regridder = make_regridder(source, grid_of([0], [10, 30], [[-10, 10]]), "conservative")
    factors = np.array([[1, 0.5, 0, 0], [0.5, 0, 0, 0]])
    values = np.array([[2.0, 4, 9, 9, 8, np.nan, 9, 9]])
    assert_allclose(reweighted(regridder, factors)(values), [[(2 + 2 + 4) / 2, np.nan]])
