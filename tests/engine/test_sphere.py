import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat.engine.sphere import (
    cell_areas,
    closes_circle,
    distances_km,
    eastward_order,
    midway_bounds,
    offsets_km,
    unit_vectors,
)


def test_unit_vectors_lie_along_a_new_last_axis():
    found = unit_vectors(np.array([[0.0, 30]]), np.array([[90.0, 60]]))
    assert_allclose(found, [[[0, 1, 0], [np.sqrt(3) / 4, 0.75, 0.5]]], atol=1e-15)


@pytest.mark.parametrize(
    ("point", "origin", "radii"),
    [
        ((70, 5), (10, 5), (1, 0)),
        ((10, 5), (70, 5), (-1, 0)),
        ((0, 20), (0, 320), (0, 1)),
        ((60, 320), (60, 20), (0, -0.5)),
        ((0, 179.5), (0, 0), (0, 2 * np.sin(np.radians(89.75)))),
    ],
)
def test_a_chord_of_sixty_degrees_is_as_long_as_its_circles_radius(point, origin, radii):
    assert_allclose(offsets_km(*np.array([*point, *origin], float)), 6371 * np.array(radii), atol=1e-9)


def test_distances_are_chords():
    lat, lon = np.random.default_rng(0).uniform([[-90], [-180]], [[90], [360]], size=(2, 30))
    chords = 6371 * np.linalg.norm(unit_vectors(lat, lon)[:, None] - unit_vectors(lat, lon), axis=2)
    assert_allclose(distances_km(lat, lon), chords, atol=1e-6)


@pytest.mark.parametrize(
    ("lon", "closes"),
    [
        ([0, 180], False),
        ([0, 120, 240], True),
        ([10, 90, 170, 250], False),  # the step across the seam is just one and a half of the others
        ([10, 90, 170, 230, 250.5], True),
        ([-170, -90, -10, 70], False),
    ],
)
def test_a_circle_is_closed_unless_the_seam_has_a_gap(lon, closes):
    assert closes_circle(np.array(lon, float)) is closes


@pytest.mark.parametrize(
    ("lon", "positions", "sweep"),
    [
        ([7], [0], [7]),
        ([30, 10, 20], [1, 2, 0], [10, 20, 30]),
        ([350, 10], [0, 1], [-10, 10]),
        ([0, 340, 350], [1, 2, 0], [-20, -10, 0]),
        ([-180, -170, 170], [2, 0, 1], [170, 180, 190]),
        # The widest step is just under, and then just at, one and a half times that across the seam.
        ([5, 65, 154.5, 235, 305], [0, 1, 2, 3, 4], [5, 65, 154.5, 235, 305]),
        ([5, 65, 155, 235, 305], [2, 3, 4, 0, 1], [-205, -125, -55, 5, 65]),
    ],
)
def test_the_eastward_sweep_starts_after_the_gap(lon, positions, sweep):
    found = eastward_order(np.array(lon, float))
    assert found.positions.tolist() == positions
    assert found.lon.tolist() == sweep


def test_bounds_lie_midway_and_mirror_at_the_ends():
    assert midway_bounds(np.array([1.0, 3, 7, 15])).tolist() == [[0, 2], [2, 5], [5, 11], [11, 19]]
    assert midway_bounds(np.array([3.0, 7])).tolist() == [[1, 5], [5, 9]]
    assert midway_bounds(np.array([4.0])).tolist() == [[3.5, 4.5]]


def test_areas_stop_at_the_poles_and_are_positive_in_either_order():
    lat_bounds = np.array([[-100.0, 0], [30, 0], [30, 100]])
    expected = np.outer([1, 0.5, 0.5], [np.pi / 2, 3 * np.pi / 2])
    assert_allclose(cell_areas(lat_bounds, np.array([[0.0, 90], [90, 360]])), expected)
