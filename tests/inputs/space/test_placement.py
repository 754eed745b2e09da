"""The grid that a pair of latitudes and longitudes makes."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.inputs.space.grids import TOLERANCE, Grid
from climstat.inputs.space.neighbours import Coordinates
from climstat.inputs.space.placement import placement_of
from tests.inputs.files import CLEAN, GRID_FORMS
from tests.inputs.synthetic import dataset, refusal, said, variable, variables_of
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


SKEW = np.array([[1.0, 2, 3], [4, 5, 7]])


def placed(lat, lon, names=("lat", "lon"), decoded=None, **others):
    around = variables_of(dataset(**dict(zip(names, (lat, lon))), **others))
    return placement_of(
        Coordinates(*map(around.get, names)), around, "a.nc", {} if decoded is None else decoded
    )


@pytest.mark.parametrize(
    ("dims", "shape", "kept", "described"),
    [
        ("n", (12,), "n", "unstructured 12"),
        ("n", (2,), "n", "2 stations"),
        ("n", (1,), "n", "rectilinear 1x1, 1 by 1 degrees"),
        ("j i", (2, 3), "j i", "curvilinear 2x3"),
        ("j i", (1, 3), "j i", "curvilinear 1x3"),
        ("face j i", (6, 2, 3), "face j i", "cubed-sphere 6x2x3"),
        ("face j i", (2, 2, 3), "face j i", "tiled 2x2x3"),
        ("member j i", (1, 2, 3), "j i", "curvilinear 2x3"),
        ("Time j i", (2, 2, 3), "j i", "curvilinear 2x3"),
        ("time n", (1, 12), "n", "unstructured 12"),
        ("time n", (2, 12), "time n", "curvilinear 2x12"),
        ("time", (3,), "time", "3 stations"),
    ],
)
def test_the_kind_of_grid_follows_from_the_dimensions(dims, shape, kept, described):
    lat, lon = np.random.default_rng(0).uniform(5, 50, (2, *shape))
    placement = placed(variable(dims, lat), variable(dims, lon))
    assert (" ".join(placement.dims), placement.grid.describe()) == (kept, described)
    assert placement.remarks == {}


def test_positions_are_repeated_only_if_both_are():
    twice = variable("member j i", [np.where(SKEW == 1, np.nan, SKEW)] * 2)
    assert placed(twice, twice).dims == ("j", "i")
    assert placed(twice, variable("member j i", [SKEW, SKEW + 9])).dims == ("member", "j", "i")
    moving = variable("time j i", [SKEW, SKEW + 9])
    assert placed(moving, moving).grid.lat.tolist() == SKEW.tolist()


@pytest.mark.parametrize(
    ("names", "units", "first"),
    [(("lat", "lon"), "radian", 90 / np.pi), (("latCell", "lonCell"), "", 90 / np.pi),
     (("latCell", "lonCell"), "degrees", 0.5), (("lat", "lon"), "", 0.5)],
)  # fmt: skip
def test_radians_become_degrees(names, units, first):
    angles = variable("n", [0.5, 1], units=units)
    assert placed(angles, angles, names).grid.lon[0] == pytest.approx(first)


def test_westward_longitudes_take_their_bounds_along():
    lon = variable("i", [10.0, 20], units="degrees_west", bounds="edges")
    axis = placed(variable("j", [0.0]), lon, edges=variable("i two", [[9, 13], [13, 21]])).grid.lon
    assert axis.bounds.tolist() == [[-21, -13], [-13, -9]]


EDGES = np.array([[-1.0, 2], [2, 11], [11, 24]])
MIDWAY = [[-5, 5], [5, 15], [15, 25]]


@pytest.mark.parametrize(
    ("others", "bounds", "repaired"),
    [
        ({"edges": variable("j two", EDGES)}, EDGES, False),
        ({"edges": variable("two j", EDGES.T)}, EDGES, False),
        ({"edges": variable("six", EDGES.ravel())}, MIDWAY, False),
        ({"edges": variable("j four", np.tile(EDGES, 2))}, MIDWAY, False),
        ({"edges": variable("j one two", EDGES[:, None])}, MIDWAY, False),
        ({"edges": variable("j three", [[-1, 0, 2], [2, 10, 11], [11, 20, 24]])}, MIDWAY, False),
        ({}, MIDWAY, True),
    ],
)
def test_the_bounds_of_an_axis(others, bounds, repaired):
    placement = placed(variable("j", [0.0, 10, 20], bounds="edges"), variable("i", [0.0]), **others)
    assert_allclose(placement.grid.lat.bounds, bounds)
    assert bool(placement.remarks) is repaired


def test_the_corners_of_curvilinear_cells_are_not_looked_for():
    assert placed(variable("j i", SKEW, bounds="absent"), variable("j i", SKEW)).remarks == {}


@pytest.mark.parametrize(
    ("lat", "lon", "cause"),
    [
        (variable("j", [0, 90.0021]), variable("i", [0.0]), "does not hold latitudes"),
        (variable("j", [np.nan, np.nan]), variable("i", [0.0]), "does not hold latitudes"),
        (variable("j", [0, np.nan]), variable("i", [0.0]), "missing or repeated"),
        (variable("j", [0.0, 0, 1]), variable("i", [0.0]), "missing or repeated"),
        (variable("j", [0.0]), variable("i", [0, np.nan]), "missing or repeated"),
        (variable("j i", SKEW), variable("k", [0.0]), "not on the same dimensions"),
        (variable("n", [99.0, 99]), variable("n", [0.0, 1]), "does not hold latitudes"),
        (variable("n", [0.0, 91, 92, 93, 94]), variable("n", np.arange(5.0)), "does not hold latitudes"),
    ],
)
def test_unusable_coordinates_are_refused(lat, lon, cause):
    assert cause in refusal(placed, lat, lon)


def test_latitudes_may_pass_the_pole_by_rounding():
    assert placed(variable("j", [0, 90.002]), variable("i", [0.0])).grid.lat.centres.tolist() == [0, 90]


def test_points_without_a_valid_position_are_dropped():
    lat, lon = [91, 92, -93, np.nan, 0, 0, 90, 0], [0, 0, 0, 0, np.nan, -720.5, 720, 0]
    placement = placed(variable("n", lat), variable("n", lon))
    assert np.isfinite([placement.grid.lat, placement.grid.lon]).tolist() == [[False] * 6 + [True] * 2] * 2
    assert said(placement.remarks, "repairs") == ["cells without a valid position were dropped"]


@pytest.mark.parametrize(
    ("dims", "lat", "lon", "count", "dropped"),
    [("j i", 0, 0, 5, 5), ("j i", -1, -1, 5, 5), ("j i", 0, 0, 4, 0), ("j i", 0, 7, 5, 0), ("n", 0, 0, 5, 0)],
)
def test_many_cells_parked_at_one_place_are_land(dims, lat, lon, count, dropped):
    positions = np.random.default_rng(0).uniform(5, 50, (2, 12))
    positions[:, :count] = [[lat], [lon]]
    y, x = positions.reshape(2, 3, 4) if dims == "j i" else positions
    assert np.isnan(placed(variable(dims, y), variable(dims, x)).grid.lat).sum() == dropped


@pytest.mark.parametrize("dims", ["j i", "i j"])
@pytest.mark.parametrize(("lat_off", "lon_off"), [(0, 0), (1e-4, 1e-4), (TOLERANCE, 0), (0, TOLERANCE)])
def test_planes_of_parallels_and_meridians_are_rectilinear(dims, lat_off, lon_off):
    lat, lon = np.meshgrid([0.0, 10], [0.0, 20, 40], indexing="ij")
    lat[0, 1], lon[1, 0] = lat_off, lon_off
    placement = placed(*(variable("j i", each).transpose(*dims.split()) for each in (lat, lon)))
    assert isinstance(placement.grid, Grid) is (TOLERANCE not in (lat_off, lon_off))
    if isinstance(placement.grid, Grid):
        assert placement.dims == ("j", "i")
        assert (placement.grid.lat.centres.tolist(), placement.grid.lon.centres.tolist()) == (
            [0, 10],
            [0, 20, 40],
        )


def test_one_coordinate_may_be_an_axis_and_the_other_a_plane():
    grid = placed(variable("j", [1.0, 2]), variable("j i", SKEW)).grid
    assert (grid.lat.tolist(), grid.lon.tolist()) == ([[1, 1, 1], [2, 2, 2]], SKEW.tolist())
    assert placed(variable("j i", SKEW), variable("i j", SKEW.T)).grid.lon.tolist() == SKEW.tolist()


def test_the_same_coordinates_are_decoded_once():
    decoded = {}
    first, again, other = (
        placed(variable("j", [0.0, y]), variable("i", [0.0]), decoded=decoded) for y in (1, 1, 2)
    )
    assert first is again is not other
