"""The analysis grid, and the masks that choose among its cells."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from climstat import ClimstatError, prepare
from climstat.common import land
from climstat.common.notes import Notes
from climstat.inputs.analysis_grid import analysis_grid, kept_cells, kept_in_file, map_on, masked
from climstat.inputs.plan import plans
from climstat.inputs.prepare import selection_of
from climstat.inputs.space.grids import Points
from climstat.inputs.space.regrid import make_regridder
from climstat.inputs.space.stations import Stations
from tests.inputs.synthetic import (
    EAST,
    NORTH,
    dataset,
    grid_of,
    in_files,
    merged,
    on_grid,
    refusal,
    said,
    variable,
    years,
)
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


def centres(own, **options):
    grid = analysis_grid(own, selection_of(options), "a.nc", Notes())
    return grid.lat.centres.tolist(), grid.lon.centres.tolist()


def stations(lat, lon):
    return Stations(np.array(lat, float), np.array(lon, float), "stations", "id", tuple("abc"[: len(lat)]))


def saved(folder, data):
    return in_files(folder, data).files[0]


@pytest.mark.parametrize(("spacing", "degrees"), [(0.55, 0.5), (0.56, 1), (1.0, 1), (12, 10)])
def test_points_get_a_round_spacing_that_is_not_much_finer_than_theirs(spacing, degrees):
    points, notes = Points(*np.meshgrid([0, spacing], [0, spacing], indexing="ij"), "curvilinear"), Notes()
    analysis_grid(points, selection_of({}), "", notes)
    assert said(notes, "notes") == [
        f"its grid is curvilinear, so the analysis is on a {degrees} degree grid; see --grid"
    ]


@pytest.mark.parametrize(
    ("own", "options", "expected"),
    [
        (stations([10.2], [20.7]), {}, ([10.5], [20.5])),
        (stations([10.7, 12.2], [20.7, 22.2]), {}, ([10.5, 11.5, 12.5], [20.5, 21.5, 22.5])),
        (stations([10.7, 12.2], [20.7, 22.2]), {"select": {"id": "b"}}, ([12.5], [22.5])),
        (stations([0.1, 0.1], [0.1, 0.44]), {}, ([0.125], [0.125, 0.375])),
        (stations([3, 5], [3, 5]), {"grid": 4}, ([4], [2, 6])),
        (stations([4], [3.9]), {"grid": 4}, ([4], [2])),
        (stations([4], [4.1]), {"grid": 4}, ([4], [6])),
        (grid_of([12, 16], [12, 16]), {"grid": 10}, ([15], [15])),
        (grid_of([17, 18], [11, 12]), {"grid": 10}, ([15], [15])),
        (grid_of([11, 12], [17, 18]), {"grid": 10}, ([15], [15])),
        (grid_of([16, 18, 20], [16, 18, 20]), {"grid": 10}, ([15], [15])),
        (grid_of([10, 12, 14], [10, 12, 14]), {"grid": 10}, ([15], [15])),
        (
            grid_of([0], np.arange(-175, 180, 10)),
            {"grid": 90, "lat": (-90, 90)},
            ([-45, 45], [-135, -45, 45, 135]),
        ),
        (grid_of([0], np.arange(-85, 270, 10)), {"grid": 90}, ([-45, 45], [45, 135, 225, 315])),
        (grid_of([0], np.arange(-86, 270, 10)), {"grid": 90}, ([-45, 45], [-135, -45, 45, 135])),
        (grid_of([0], np.arange(15, 190, 10)), {"grid": 90}, ([-45, 45], [45, 135, 225, 315])),
        (grid_of([0], np.arange(15, 180, 10)), {"grid": 90}, ([-45, 45], [45, 135])),
        (grid_of([0], np.arange(-165, -60, 10)), {"grid": 72}, ([18], [-108])),
    ],
)
def test_the_part_of_a_regular_grid_that_lies_over_a_source(own, options, expected):
    assert centres(own, **options) == expected


def test_the_grid_of_another_file(tmp_path):
    own, other = grid_of([0], [0]), on_grid(lat=(1, 2))
    assert centres(own, grid=saved(tmp_path / "a", other)) == ([1, 2], [0, 10, 20])
    assert centres(own, grid=saved(tmp_path / "b", other.drop_vars("tas"))) == ([1, 2], [0, 10, 20])
    for number, bare in enumerate(
        [other.drop_vars(["tas", "lon"]), dataset(lat=variable("j i"), lon=variable("j i"))]
    ):
        assert "no latitudes and longitudes" in refusal(
            centres, own, grid=saved(tmp_path / str(number), bare)
        )


def test_the_limits_apply_to_one_map_of_the_grid(monkeypatch):
    monkeypatch.setattr(plans, "MAX_VALUES", 5)
    assert "1 means of 6 cells" in refusal(centres, grid_of([0, 1], [0, 1, 2]))


@pytest.mark.parametrize(
    ("name", "unit", "half"), [("m", "", 0.5), ("m", "Percent", 50), ("sftlf", "", 50), ("sftlf", "1", 0.5)]
)
def test_a_mask_keeps_the_cells_of_at_least_one_half(name, unit, half, tmp_path):
    path = saved(tmp_path, on_grid(half * np.array([[0.99, 1, 2], [0, np.nan, 1.01]]), name, unit))
    expected = [[False, True, True], [False, False, True]]
    grid = grid_of([0, 10], [0, 10, 20])
    assert kept_cells((path, ""), grid).tolist() == kept_in_file((path, ""), grid).tolist() == expected
    assert "keeps no cell" in refusal(kept_cells, (path, name), grid_of([0], [0]))


def test_a_map_is_the_first_step_of_the_named_or_only_field(tmp_path):
    path = saved(tmp_path, merged(years([1, 2], name="a"), years([3, 4], name="b")))
    assert map_on(grid_of([1], [1]), path, "b").values.tolist() == [[3]]
    assert "could be any of: a, b" in refusal(map_on, grid_of([1], [1]), path, "")
    assert "no variable c (found: a, b)" in refusal(map_on, grid_of([1], [1]), path, "c")


def test_the_weight_of_masked_cells_goes_to_the_others(tmp_path):
    axes = {"lat": [0], "lon": [0, 10, 20, 30]}
    mask = saved(tmp_path, on_grid([[1, 0, 0, 1]], "sea", "1", **axes))
    source = grid_of(**axes)
    regridder = masked((mask, ""), make_regridder(source, grid_of([0], [4, 15, 22.5]), "bilinear"), source)
    assert_allclose(regridder.weights.toarray(), [[1, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1]])
    assert_allclose(regridder(np.array([[3.0, 99, 99, 7]])), [[3, np.nan, 7]])


def test_a_mean_over_a_coastal_cell_is_that_of_its_sea_alone(tmp_path):
    axes = {"lat": [0], "lon": np.arange(10)}
    mask = saved(tmp_path, on_grid([[0, 0, 1, 1, 0, 0, 0, 1, 0, 0]], "sea", "1", **axes))
    data = on_grid([[99, 99, 2, 4, 99, 99, 99, 5, 99, 99]], "x", **axes)
    found = prepare(data, mask=mask, grid=on_grid(lat=[0], lon=[2, 7]), regrid="conservative")
    assert_allclose(found["x"], [[3, 5]])


def test_a_cell_that_the_source_covers_in_part_keeps_that_coverage(tmp_path):
    source = grid_of([0], [0, 1, 2])
    mask = saved(tmp_path, on_grid([[1, 0, 0]], "sea", "1", lat=[0], lon=[0, 1, 2]))
    regridder = make_regridder(source, grid_of([0], [4.5], None, [[-0.5, 9.5]]), "conservative")
    assert_allclose(masked((mask, ""), regridder, source).weights.toarray(), [[0.3, 0, 0]])


SEA = np.array([[1, 0, 0], [1, 1, 0]])


def test_a_mask_reaches_a_source_in_any_layout(tmp_path):
    mask = saved(tmp_path, on_grid(SEA, "sea", "1", lat=(10, 0)).transpose()), ""
    assert_array_equal(kept_in_file(mask, grid_of([10, 0], [0, 10, 20])), SEA)
    assert_array_equal(kept_in_file(mask, grid_of([1, 9], [21, 11, 1, 50])), [[0, 1, 1, 1], [0, 0, 1, 1]])
    points = Points(np.array([9.0, 1, 1, np.nan]), np.array([11.0, 11, 19, 0]), "")
    assert kept_in_file(mask, points).tolist()[:3] == [False, True, False]


def test_a_mask_on_points_passes_over_those_without_a_position(tmp_path):
    at = {"lat": variable("n", [np.nan, 0, 0], **NORTH), "lon": variable("n", [0.0, 10, 20], **EAST)}
    mask = saved(tmp_path, dataset(sea=variable("n", [0, 1, 0]), **at)), ""
    assert kept_in_file(mask, Points(np.zeros(2), np.array([0.0, 19]), "")).tolist() == [True, False]


def test_land_and_sea_in_the_layout_of_a_source():
    # The Sahara, the Pacific, Brazil, the North Pole, the South Pole, Australia.
    points = Points(np.array([22.0, 0, -10, 90, -90, -25]), np.array([10.0, 200, -55, 0, 0, 134]), "")
    assert kept_in_file("land", points).tolist() == [True, False, True, False, True, True]
    grid = grid_of([22, -50], [10, 200])
    assert kept_in_file("ocean", grid).tolist() == [[False, True], [True, True]]
    assert kept_cells("land", grid).tolist() == [[False, False], [True, False]]
    assert kept_cells("ocean", grid).tolist() == [[True, True], [False, True]]


def test_a_point_at_the_pole_takes_the_last_row_of_the_coastline(monkeypatch):
    monkeypatch.setattr(land, "is_land", lambda lat, lon: (lat > 89.75)[:, None] & (lon >= 0))
    assert kept_in_file("land", Points(np.array([90, 89.7]), np.array([1.25, 2.5]), "")).tolist() == [
        True,
        False,
    ]
