"""The cells in a polygon."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from climstat.common.polygons import Polygons
from tests.inputs.regions.synthetic import LAT, LON, box, in_box, literally_inside


def cells(*parts, lat=LAT, lon=LON):
    polygons = Polygons([[np.array(ring, float) for ring in rings] for rings in parts])
    return polygons.cells(np.array(lat, float), np.array(lon, float))


@pytest.mark.parametrize("centre", [0, 100, 180, -180, 350])
def test_random_polygons_with_holes_match_a_literal_test(centre):
    rng = np.random.default_rng(abs(centre))
    angles = np.sort(rng.uniform(0, 2 * np.pi, 30))
    rings = []
    for radii in (rng.uniform(30, 80, 30), rng.uniform(5, 20, 30)):
        ring = np.column_stack([centre + radii * np.cos(angles), radii * np.sin(angles)])
        rings.append(np.concatenate([ring, ring[:1]]))
    lat = rng.uniform(-90, 90, 40)
    lon = rng.uniform(-180, 360, 90)
    expected = literally_inside(rings, (lon - centre + 180) % 360 + centre - 180, lat[:, None])
    assert expected.sum() > 100
    assert_array_equal(cells(rings, lat=lat, lon=lon), expected)


def test_overlapping_parts_are_joined():
    assert_array_equal(cells([box(0, 40, 0, 20)], [box(20, 60, 0, 20)]), in_box(0, 60, 0, 20))


def test_a_centre_on_an_edge_belongs_to_the_south_and_the_west():
    assert cells([box(0, 10, 0, 10)], lat=[0, 10], lon=[0, 10]).tolist() == [[False, False], [False, True]]
    below = [[0, 0], [10, 0], [10, 10], [0, 0]]
    above = [[0, 0], [10, 10], [0, 10], [0, 0]]
    assert [cells([ring], lat=[5], lon=[5]).item() for ring in (below, above)] == [False, True]


@pytest.mark.parametrize("east", [180, 180.001, 200])
def test_the_whole_map_holds_the_poles_and_the_date_line(east):
    assert cells([box(-180, east, -90, 90)], lat=[-90, 0, 90], lon=[-180, -170, 0, 180, 180.0005]).all()


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_ring_around_the_globe_encloses_the_nearer_pole(sign, direction):
    # It turns back across the meridian on which it starts.
    ring = np.array([[0, 40], [20, 40], [20, 60], [-20, 60], [-20, 80], [100, 80], [100, 40], [360, 40]])
    expected = in_box(0, 360, 40, 90) & ~in_box(20, 100, 40, 80) & ~in_box(-20, 20, 60, 80)
    assert_array_equal(cells([(ring * [1, sign])[::direction]]), expected[::sign])


def test_a_hole_around_the_globe_leaves_a_belt():
    assert_array_equal(cells([[[0, -30], [360, -30]], [[0, 60], [360, 60]]]), in_box(0, 360, -30, 60))
