"""Weights from points against literal ones, and the sharing of weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull

from climstat.engine.sphere import unit_vectors
from climstat.inputs.space import regrid_points
from climstat.inputs.space.cache import Cache
from climstat.inputs.space.grids import Points, regular_grid, unrotate
from climstat.inputs.space.regrid import make_regridder, regridder_for
from climstat.inputs.space.regrid_points import point_weights
from climstat.inputs.space.triangles import PointCloud, cloud_of
from tests.inputs.synthetic import grid_of


def shaken(points):
    """Moved a little, so that no two answers tie."""
    lat, lon = np.random.default_rng(0).normal(scale=1e-3, size=(2, *points.lat.shape))
    return Points(points.lat + lat, points.lon + lon, points.kind)


def displaced_poles():
    return unrotate(np.arange(-78, 90, 6.0), np.arange(0, 360, 6.0), 70, -40)


def thin_cells():
    return unrotate(np.arange(-20, 21, 10.0), np.arange(-40, 40, 0.4), 40, -160)


def with_land():
    """Land has no positions, and two columns are repeated across the seam."""
    points = shaken(displaced_poles())
    lat, lon = (np.hstack([values, values[:, :2]]) for values in (points.lat, points.lon))
    return Points(np.where((np.abs(lat) < 30) & (np.abs(lon) < 50), np.nan, lat), lon, "curvilinear")


def mesh():
    """Unstructured, with a hole and a patch of much finer cells."""
    rng = np.random.default_rng(1)
    lat = np.append(np.degrees(np.arcsin(rng.uniform(-1, 1, 900))), rng.normal(40, 4, 500))
    lon = np.append(rng.uniform(0, 360, 900), rng.normal(20, 4, 500))
    sea = (np.abs(lat) > 40) | (np.abs(lon - 200) > 70)
    return Points(lat[sea], lon[sea], "unstructured")


SOURCES = {
    "displaced poles": shaken(displaced_poles()),
    "thin cells": shaken(thin_cells()),
    "with land": with_land(),
    "mesh": mesh(),
}


def centres(grid):
    return unit_vectors(*np.meshgrid(grid.lat.centres, grid.lon.centres, indexing="ij")).reshape(-1, 3)


def dense(source, target, method):
    """The weights as (target cell, distinct source point)."""
    regridder = make_regridder(source, target, method)
    cells = np.arange(source.lat.size).reshape(source.lat.shape)[regridder.window].ravel()
    weights = np.zeros((regridder.weights.shape[0], source.lat.size))
    weights[:, cells] = regridder.weights.toarray()
    return weights[:, cloud_of(source).cells]


def literal_linear(cloud, places):
    """Spherical Delaunay triangles are the faces of the convex hull. Try every one for every place."""
    hull = ConvexHull(cloud.vectors)
    weights = np.zeros((len(places), cloud.cells.size))
    for corners in hull.simplices[hull.equations[:, 3] < 0]:
        vertices = cloud.vectors[corners]
        sides = np.linalg.norm(vertices - vertices[[1, 2, 0]], axis=1)
        if sides.max() <= 2 * cloud.diagonal[corners].max():
            shares = places @ np.linalg.inv(vertices)
            inside = np.flatnonzero((shares >= 0).all(axis=1))
            weights[np.ix_(inside, corners)] = shares[inside] / shares[inside].sum(axis=1, keepdims=True)
    return weights


def literal_shares(cloud, places):
    """The share of some places that falls in each point's cell."""
    nearest = (places @ cloud.vectors.T).argmax(axis=1)
    inside = np.linalg.norm(places - cloud.vectors[nearest], axis=1) <= 0.6 * cloud.diagonal[nearest]
    return np.bincount(nearest[inside], minlength=cloud.cells.size) / len(places)


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(regrid_points, "BATCH", 700)


@pytest.mark.parametrize("name", SOURCES)
def test_linear_weights_are_those_of_the_convex_hull(name):
    source, target = SOURCES[name], regular_grid(5.0)
    expected = literal_linear(cloud_of(source), centres(target))
    assert expected.any()
    assert_allclose(dense(source, target, "bilinear"), expected, atol=1e-9)


@pytest.mark.parametrize("name", SOURCES)
def test_nearest_is_the_nearest_of_all(name):
    source, target = SOURCES[name], regular_grid(7.5)
    expected = [literal_shares(cloud_of(source), place[None]) for place in centres(target)]
    assert_allclose(dense(source, target, "nearest"), expected)


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.parametrize("degrees", [6.0, 9.0, 15.0, 30.0])
def test_each_part_of_a_cell_goes_to_the_nearest_of_all(name, degrees):
    source, target = SOURCES[name], regular_grid(degrees).region((-20, 90), (-60, 70), "")
    cloud = cloud_of(source)
    heights = np.sin(np.radians(target.lat.bounds))
    ratio = np.sqrt(np.median(np.diff(heights)) * np.radians(degrees)) / cloud.spacing
    side = max(4, int(np.ceil(3 * ratio)))
    middles = (np.arange(side) + 0.5) / side
    expected = []
    for low, high in heights:
        for west, east in target.lon.bounds:
            lat = np.degrees(np.arcsin(low + (high - low) * middles))
            parts = unit_vectors(*np.meshgrid(lat, west + (east - west) * middles))
            expected.append(literal_shares(cloud, parts.reshape(-1, 3)))
    assert_allclose(dense(source, target, "conservative"), expected, atol=1e-12)


@pytest.mark.parametrize("degrees", [10.0, 5.0, 3.0])
def test_ties_are_settled_within_the_cell(degrees):
    """Each cell's corners lie on one circle, and targets fall on points, on sides and on the outer edge."""
    lat, lon = np.meshgrid(np.arange(-85, 90, 10.0), np.arange(2.5, 100, 2.5), indexing="ij")
    source = Points(lat, lon, "curvilinear")
    target = regular_grid(degrees).region((-80, 80), (2.5, 97.5), "")
    weights = dense(source, target, "bilinear")
    assert_allclose(weights.sum(axis=1), 1)
    between = weights @ cloud_of(source).vectors
    assert_allclose(between / np.linalg.norm(between, axis=1, keepdims=True), centres(target), atol=1e-9)
    cell, point = weights.nonzero()
    assert np.abs(lon.ravel()[point] - target.lon.centres[cell % target.shape[1]]).max() < 2.5


@pytest.mark.parametrize("method", ["bilinear", "nearest"])
def test_a_region_has_the_weights_of_the_globe(method):
    source, globe = displaced_poles(), regular_grid(5.0)
    region = globe.region((30, 90), (-20, 40), "")
    cells = (region.lat.index[:, None] * globe.shape[1] + region.lon.index).ravel()
    assert_allclose(dense(source, region, method), dense(source, globe, method)[cells], atol=1e-12)


@pytest.mark.parametrize("method", ["bilinear", "conservative", "nearest"])
@pytest.mark.parametrize("source", [thin_cells(), regular_grid(5.0).region((20, 60), (0, 40), "")])
def test_a_target_beyond_the_source_is_missing(source, method):
    regridder = make_regridder(source, regular_grid(5.0).region((-60, -40), (100, 140), ""), method)
    assert np.isnan(regridder(np.ones((1, regridder.cells_read)))).all()


def test_equal_grids_share_their_weights():
    first = regridder_for(displaced_poles(), regular_grid(10.0), "auto")
    assert regridder_for(displaced_poles(), regular_grid(10.0), "auto") is first
    assert cloud_of(displaced_poles()) is cloud_of(displaced_poles())
    assert regridder_for(displaced_poles(), regular_grid(10.0), "nearest") is not first
    assert regridder_for(displaced_poles(), regular_grid(10.0, -180), "auto") is not first
    assert regridder_for(shaken(displaced_poles()), regular_grid(10.0), "auto") is not first


def test_the_cache_forgets_what_was_used_longest_ago():
    cache = Cache(limit=250)

    def get(key, size=100):
        return cache.get(key, lambda: np.zeros(size, np.uint8))

    a, b = get("a"), get("b")
    get("a")
    get("c")
    assert get("too large", 251) is not get("too large", 251)
    assert cache.nbytes == 200
    assert get("a") is a
    assert get("b") is not b


def square_degrees():
    return Points(*np.meshgrid(np.arange(-3.0, 4), np.arange(0.0, 9), indexing="ij"), "curvilinear")


@pytest.mark.parametrize(("degrees", "method"), [(0.95, "bilinear"), (1.05, "conservative")])
def test_auto_is_conservative_from_finer_points(degrees, method):
    assert point_weights(square_degrees(), grid_of([0, degrees], [2, 2 + degrees]), "auto")[0] == method


def test_a_large_cell_whose_corner_just_overlaps_the_source_has_that_share():
    # The cells of the source end 0.85 degrees beyond its points: 0.6 of a diagonal.
    target = grid_of([0, 40], [13.5, 80], [[-2, 2], [30, 50]], [[8.2, 18.2], [70, 90]])
    _, weights = point_weights(square_degrees(), target, "conservative")
    assert weights.shape == (4, 63)
    assert_allclose(weights.sum(axis=1), [0.06, 0, 0, 0], atol=0.015)
    assert weights[[1, 2, 3]].nnz == 0


def test_a_single_point_has_no_spacing_and_covers_nothing_beside_it():
    method, weights = point_weights(Points(np.ones(1), np.ones(1), "unstructured"), grid_of([5], [5]), "auto")
    assert (method, weights.shape, weights.nnz) == ("conservative", (1, 1), 0)


def test_only_cells_within_their_own_size_and_a_diagonal_of_the_source_are_sampled():
    # A cell reaches 1 + 3 degrees from its centre, and the longest diagonal is 1.41.
    lon = np.array([13.3, 13.5, 30])
    target = grid_of([0, 40], lon, [[-1, 1], [39, 41]], lon[:, None] + [-0.1, 3])
    assert regrid_points._cells_near(cloud_of(square_degrees()), target).tolist() == [0]


@pytest.mark.parametrize(
    ("degrees", "searches"),
    [(2.6, [(6 * 4, 16), (3 * 4, 16)]), (2.9, [(6 * 4, 25)]), (3.9, [(2 * 9, 16)] * 3)],
)
def test_parts_are_searched_in_clusters_and_batches_and_far_cells_skipped_if_that_pays(
    degrees, searches, monkeypatch
):
    """With 8, 9 and 12 parts a side. The last of three rows of cells is far from the source."""
    monkeypatch.setattr(regrid_points, "BATCH", {2.6: 96, 2.9: 150, 3.9: 72}[degrees])
    found, search = [], PointCloud.cell_at_clusters
    monkeypatch.setattr(
        PointCloud, "cell_at_clusters", lambda self, at: found.append(at.shape[:2]) or search(self, at)
    )
    lat, lon = np.array([-2, 2, 30]), np.array([0, 4, 8])
    half = np.array([-0.5, 0.5]) * degrees
    point_weights(
        square_degrees(), grid_of(lat, lon, lat[:, None] + half, lon[:, None] + half), "conservative"
    )
    assert found == searches


def test_cells_outside_the_source_hold_no_weights_of_zero():
    _, weights = point_weights(square_degrees(), grid_of([0, 50], [2, 50]), "nearest")
    assert (weights.data.tolist(), weights.indices.tolist()) == ([1], [3 * 9 + 2])
