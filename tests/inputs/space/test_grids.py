"""Where a field's values are: a rectilinear grid, or a set of points."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from climstat import prepare
from climstat.common.notes import Notes
from climstat.engine.sphere import unit_vectors
from climstat.inputs.space.grids import (
    TOLERANCE,
    Axis,
    Grid,
    Points,
    digest_of,
    rectilinear,
    regular_grid,
    same_place,
    unrotate,
)
from climstat.inputs.space.stations import Stations
from tests.inputs.synthetic import grid_of, refusal, said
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


GLOBE = grid_of([-20, -10, 0, 10, 20], np.arange(0, 360, 10))


def points(lat, lon, kind="unstructured"):
    return Points(np.array(lat, float), np.array(lon, float), kind)


def test_a_region_has_all_four_of_its_edges():
    region = GLOBE.region((-10, 10), (20, 40), "")
    assert region.lat.centres.tolist() == [-10, 0, 10]
    assert region.lon.centres.tolist() == [20, 30, 40]
    assert region.lat.index.tolist() == [1, 2, 3]
    assert region.lat.bounds.tolist() == [[-15, -5], [-5, 5], [5, 15]]


def test_without_limits_a_region_is_the_whole_grid():
    whole = grid_of([-90, 0, 90], [-20, 0, 20]).region(None, None, "")
    assert (whole.lat.centres.tolist(), whole.lon.centres.tolist()) == ([-90, 0, 90], [-20, 0, 20])


@pytest.mark.parametrize(
    ("lon", "centres"),
    [
        ((350, 10), [-10, 0, 10]),
        ((-10, 10), [-10, 0, 10]),
        ((340, 360), [340, 350, 360]),
        ((339, 1), [-20, -10, 0]),
        ((170, -170), [170, 180, 190]),
        ((-30, -20), [-30, -20]),
        ((20.00005, 30), [20, 30]),
        ((0.5, 0.2), range(-350, 1, 10)),
        ((0, 360), range(0, 360, 10)),
        ((340, 0), [340, 350, 360]),
        ((-180, 180), range(-180, 180, 10)),
    ],
)
def test_longitudes_ascend_from_the_western_edge_of_a_region(lon, centres):
    axis = GLOBE.region(None, lon, "").lon
    assert axis.centres.tolist() == list(centres)
    assert axis.bounds.tolist() == [[centre - 5, centre + 5] for centre in centres]
    assert axis.index.tolist() == [centre % 360 // 10 for centre in centres]


@pytest.mark.parametrize("box", [((1, 9), None), (None, (1, 9))])
def test_a_region_between_the_centres_is_refused(box):
    assert "latitudes -20 to 20, longitudes 0 to 350" in refusal(GLOBE.region, *box, "a.nc")


def test_what_a_grid_says_of_itself():
    region = grid_of([30, 0, 10], [100, 104, 108, 112])
    assert region.box == ((-5, 40), (98, 114))
    assert region.whole == (slice(0, 3), slice(0, 4))
    assert region.describe() == "rectilinear 3x4, 15 by 4 degrees"
    assert GLOBE.describe() == "rectilinear 5x36, 10 by 10 degrees, periodic"
    assert grid_of([0, 1], [0, 100, 200, 280]).box[1] == (-50, 310)


def test_spacing_is_that_of_the_centres_or_the_width_of_a_lone_cell():
    grid = grid_of([5], [0, 10], [[2, 9]], [[-1, 1], [9, 11]])
    assert (grid.lat.spacing, grid.lon.spacing) == (7, 10)


def test_a_sample_takes_evenly_spaced_rows_and_columns():
    sample = GLOBE.sample(4)
    assert (sample.lat.centres.tolist(), sample.lon.centres.tolist()) == ([-20, 0, 20], [0, 90, 180, 270])


@pytest.mark.parametrize(
    ("centre", "bound", "index", "same"),
    [(1e-4, 1e-4, 0, True), (TOLERANCE, 0, 0, False), (0, TOLERANCE, 0, False), (0, 0, 2, False)],
)
def test_grids_are_the_same_up_to_rounding(centre, bound, index, same):
    one = Axis(np.array([0.0, 2]), np.array([[0.0, 1], [1, 3]]), np.array([0, 1]))
    other = Axis(np.array([centre, 2]), np.array([[bound, 1], [1, 3]]), np.array([index, 1]))
    assert same_place(Grid(one, one), Grid(other, one)) is same
    assert same_place(Grid(one, one), Grid(one, other)) is same
    assert Grid(one, one).key != Grid(other, one).key != Grid(one, other).key


def test_points_are_the_same_up_to_rounding():
    some = points([10, np.nan], [200, np.nan])
    assert same_place(some, points([10.0001, np.nan], [200, np.nan]))
    assert not same_place(some, points([10, np.nan], [200.001, np.nan]))
    assert not same_place(some, points([10, 0, 0], [200, 0, 0]))
    assert not same_place(some, GLOBE)
    assert not same_place(GLOBE, some)
    stations = Stations(some.lat, some.lon, "stations", "id", ("a", "b"))
    assert not same_place(some, stations)
    assert some.key == points(some.lat, some.lon).key != stations.key


def test_a_digest_tells_apart_descriptions_types_shapes_and_values():
    zeros = np.zeros(4)
    inputs = [("", zeros), ("a", zeros), ("", zeros.astype(int)), ("", zeros.reshape(2, 2)), ("", zeros + 1)]
    assert len({digest_of(*each) for each in [*inputs, ("", zeros, None), ("", None, zeros)]}) == 7


@pytest.mark.parametrize(
    ("lon", "box"),
    [
        ([10, 20, 30, np.nan], (10, 30)),
        ([350, 0, 10, 20], (-10, 20)),
        ([170, -170, 180, 175], (170, 190)),
        ([180, 190, 200, 210], (-180, -150)),
        ([40, 40, 40, 40], (40, 40)),
        # Four points circle the globe if no gap reaches 270 degrees, one and a half cells of a 2 by 2 grid.
        ([10, 20, 30, 100], (10, 100)),
        ([10, 20, 30, 100.5], (0, 360)),
    ],
)
def test_the_box_of_points_starts_after_their_widest_gap(lon, box):
    assert points([5, -3, 8, np.nan], lon).box == ((-3, 8), box)


def test_what_points_say_of_themselves():
    cube = points(np.zeros((6, 2, 3)), np.zeros((6, 2, 3)), "cubed-sphere")
    assert cube.extent == "latitudes -90 to 90, longitudes 0 to 360"
    assert cube.describe() == "cubed-sphere 6x2x3"
    assert cube.whole == (slice(0, 6), slice(0, 2), slice(0, 3))


@pytest.mark.parametrize(
    ("first", "kept"),
    [([-1, 3], True), ([0, 3], True), ([-3, 0], True), ([TOLERANCE, 3], True), ([-3, -TOLERANCE], True),
     ([0.1, 3], False), ([-3, -0.1], False), ([0, 0], False)],
)  # fmt: skip
def test_bounds_are_kept_if_every_cell_holds_its_centre(first, kept):
    bounds = grid_of([10, 0], [0], [[12, 7], first]).lat.bounds
    assert bounds.tolist() == ([first, [7, 12]] if kept else [[-5, 5], [5, 15]])


def test_latitudes_and_their_bounds_end_at_the_poles():
    axis = grid_of([-90.001, 0, 90.001], [0]).lat
    assert axis.centres.tolist() == [-90, 0, 90]
    assert axis.bounds[[0, 2], [0, 1]].tolist() == [-90, 90]


def test_bounds_may_be_in_the_other_convention_of_longitude():
    bounds = grid_of([0], [0, 10], None, [[357, 4], [4, 373]]).lon.bounds
    assert bounds.tolist() == [[-3, 4], [4, 13]]


@pytest.mark.parametrize(
    ("lat", "lon", "columns", "repairs"),
    [
        ([0], [10, 130, 250], [0, 1, 2], []),
        ([0, 2, 1], [130, 250, 10], [2, 0, 1], []),
        ([1, 0, 2], [10, 130, 250], [0, 1, 2], []),
        ([2, 1, 0], [10, 130, 250], [0, 1, 2], ["descending latitudes were reversed"]),
        ([0], [10, 130, 250, 370], [0, 1, 2], ["a repeated cyclic column was dropped"]),
        ([0], [10, 130, 250, 369.9999], [0, 1, 2], ["a repeated cyclic column was dropped"]),
        ([0], [370, 130, 250, 10], [0, 1, 2], ["a repeated cyclic column was dropped"]),
    ],
)
def test_coordinates_are_put_in_order(lat, lon, columns, repairs):
    notes = Notes()
    grid = rectilinear(np.array(lat, float), np.array(lon, float), None, None, notes)
    assert_allclose(grid.lon.centres, [10, 130, 250], rtol=1e-12)
    assert grid.lon.index.tolist() == columns
    assert_array_equal(np.array(lat)[grid.lat.index], sorted(lat))
    assert said(notes, "repairs") == repairs


def test_a_regular_grid_has_edges_on_the_pole_and_on_its_western_meridian():
    grid = regular_grid(60.0, west=-180.0)
    assert grid.lat.bounds.tolist() == [[-90, -30], [-30, 30], [30, 90]]
    assert grid.lon.centres.tolist() == [-150, -90, -30, 30, 90, 150]
    assert regular_grid(1.0).shape == (180, 360)
    assert regular_grid(180 / 169).shape == (169, 338)  # the quotient rounds to just under 169
    assert regular_grid(0.1).lon.centres[:2].tolist() == [0.05, 0.15]
    assert regular_grid(1 / 3).lon.centres[0] == 0.166666667


def test_unrotating_turns_the_sphere():
    rlat, rlon = np.array([-60.0, 0, 25, 90]), np.array([-170.0, -20, 0, 100])
    found = unrotate(rlat, rlon, 35, -140)
    # Tilt the pole down to 35N on the date line, and then carry it east to 140W.
    turn = Rotation.from_euler("yz", [-55, 40], degrees=True)
    expected = turn.apply(unit_vectors(*np.meshgrid(rlat, rlon, indexing="ij")).reshape(-1, 3))
    assert_allclose(unit_vectors(found.lat, found.lon).reshape(-1, 3), expected, atol=1e-12)
    assert_allclose([found.lat[3, 0], found.lon[3, 0], found.lat[1, 2], found.lon[1, 2]], [35, -140, 55, 40])
    assert np.abs(found.lon).max() <= 180


@pytest.mark.parametrize("pole", [8.0, 12.0, 82.0])
def test_a_true_pole_is_not_lost_to_rounding(pole):
    found = unrotate(np.array([pole, -pole]), np.array([0.0, 180]), pole, 0)
    assert_allclose(np.diag(found.lat), [90, -90], atol=1e-5)
