"""Areas from a grid's geometry, against areas that are known exactly."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import SphericalVoronoi

from climstat.engine.sphere import unit_vectors
from climstat.inputs.space.areas import areas_of, areas_within, counted_once
from climstat.inputs.space.grids import Points, unrotate
from climstat.inputs.space.healpix import centres
from tests.inputs.synthetic import grid_of

SINES, GAUSSIAN_WEIGHTS = np.polynomial.legendre.leggauss(16)
GAUSSIAN = np.degrees(np.arcsin(SINES))


def scattered(count):
    """A spiral over the sphere, whose points crowd toward the north."""
    sines = 1 - 2 * ((np.arange(count) + 0.5) / count) ** 1.3
    return np.degrees(np.arcsin(sines)), 137.50776 * np.arange(count) % 360


def test_a_rectilinear_grid_follows_its_bounds_in_the_order_of_its_file():
    grid = grid_of([60, 0], [90, 0, 360], [[30, 90], [-30, 30]], [[45, 135], [-45, 45], [315, 405]])
    assert_allclose(areas_of(grid).values, np.pi / 2 * np.array([[0.5, 0.5], [1, 1]]))


def test_a_gaussian_grid_has_the_weights_of_its_quadrature():
    areas = areas_of(grid_of(GAUSSIAN[::-1].round(3), np.arange(0, 360, 90))).values
    assert_allclose(areas.sum(axis=1), 2 * np.pi * GAUSSIAN_WEIGHTS)


def test_a_reduced_gaussian_grid_shares_each_belt_among_its_points():
    counts = 20 + 4 * np.minimum(np.arange(16), np.arange(16)[::-1])
    lon = np.concatenate([np.arange(count) * 360 / count for count in counts])
    areas = areas_of(Points(np.repeat(GAUSSIAN, counts), lon, "unstructured"))
    assert not areas.estimated
    assert_allclose(areas.values, np.repeat(2 * np.pi * GAUSSIAN_WEIGHTS / counts, counts))


def test_healpix_cells_are_equal_even_if_only_their_centres_are_known():
    areas = areas_of(Points(*centres(np.arange(192), 4, nested=True), "unstructured"))
    assert_allclose(areas.values, 4 * np.pi / 192)


def test_a_rotated_grid_has_the_areas_that_it_had_before_it_was_turned():
    rlat = np.arange(-40.0, 41, 2)
    areas = areas_of(unrotate(rlat, np.arange(-20.0, 21, 2), 39.25, -162)).values
    exact = np.radians(2) * (np.sin(np.radians(rlat + 1)) - np.sin(np.radians(rlat - 1)))
    assert_allclose(areas, np.broadcast_to(exact[:, None], areas.shape), rtol=1e-3)


def test_a_jump_in_a_curvilinear_grid_makes_no_large_cells():
    lon, lat = np.meshgrid([0.0, 1, 2, 50, 51, 52], [-1.0, 0, 1])
    assert_allclose(areas_of(Points(lat, lon, "curvilinear")).values, np.radians(1) ** 2, rtol=1e-3)


def test_a_mesh_has_nearly_its_voronoi_cells():
    lat, lon = scattered(800)
    areas = areas_of(Points(lat, lon, "unstructured"))
    assert areas.estimated
    assert areas.values.sum() == pytest.approx(4 * np.pi)
    exact = SphericalVoronoi(unit_vectors(lat, lon)).calculate_areas()
    assert np.median(np.abs(areas.values / exact - 1)) < 0.005


def test_the_cells_beside_a_hole_in_a_mesh_do_not_fill_it():
    lat, lon = scattered(3000)
    whole = areas_of(Points(lat, lon, "unstructured")).values
    sea = (np.abs(lat) > 40) | (lon > 120)
    assert areas_of(Points(lat[sea], lon[sea], "unstructured")).values.sum() == pytest.approx(
        whole[sea].sum(), rel=0.01
    )


@pytest.mark.parametrize("last", [(0, 90), (np.nan, np.nan)])
def test_corners_enclose_an_octant_however_the_list_is_padded(last):
    lat, lon = np.transpose([(0, 0), (90, 0), (0, 90), last])
    assert areas_within(lat[None], lon[None]) == pytest.approx(np.pi / 2)


def test_the_copies_of_a_cell_in_a_halo_count_once_together():
    lon, lat = np.meshgrid([0.0, 120, 240, 360], [0.0, 10])
    valid = np.array([[True] * 4, [False, True, True, True]])
    areas = counted_once(np.ones((2, 4)), Points(lat, lon, "curvilinear"), valid)
    assert_allclose(areas * valid, [[0.5, 1, 1, 0.5], [0, 1, 1, 1]])
