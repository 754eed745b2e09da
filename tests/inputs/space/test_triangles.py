"""The size of the cells around points, and the search for neighbours and triangles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

from climstat.engine.sphere import unit_vectors
from climstat.inputs.space import triangles
from climstat.inputs.space.grids import Points
from climstat.inputs.space.triangles import Interpolator, PointCloud


def lattice(lat, lon):
    return Points(*np.meshgrid(np.array(lat, float), np.array(lon, float), indexing="ij"), "curvilinear")


def scattered(count, seed=0):
    random = np.random.default_rng(seed)
    return Points(np.degrees(np.arcsin(random.uniform(-1, 1, count))), random.uniform(0, 360, count), "")


def at(*places):
    return unit_vectors(*np.array(places, float).T)


def test_a_cells_diagonal_comes_from_the_nearer_neighbour_along_each_axis():
    cloud = PointCloud(lattice([0, 0.03], [0, 0.04, 0.06, 0.5]))
    widths = np.array([0.04, 0.02, 0.02, 0.44])
    assert_allclose(np.degrees(cloud.diagonal), np.tile(np.hypot(0.03, widths), 2), rtol=1e-5)
    assert np.degrees(cloud.longest_diagonal) == pytest.approx(0.44102, rel=1e-4)
    assert np.degrees(cloud.spacing) == pytest.approx((0.05 + 0.036056) / 2 / 2**0.5, rel=1e-4)
    assert cloud.nbytes == 8 * (8 + 24 + 8 + 24)


def test_faces_are_measured_one_by_one_and_a_repeated_column_is_no_neighbour():
    faces = [lattice([0, 0.03], [west, west, west + 0.04]) for west in (0, 90)]
    cloud = PointCloud(Points(np.stack([f.lat for f in faces]), np.stack([f.lon for f in faces]), "tiled"))
    assert cloud.cells.tolist() == [0, 2, 3, 5, 6, 8, 9, 11]
    assert_allclose(np.degrees(cloud.diagonal), [0, 0.05] * 4, rtol=1e-5)


@pytest.mark.parametrize("shape", [(30,), (1, 30), (30, 1), (3, 1, 10), (5,)])
def test_without_rows_and_columns_the_sixth_neighbour_gives_the_diagonal(shape):
    points = scattered(np.prod(shape))
    cloud = PointCloud(Points(points.lat.reshape(shape), points.lon.reshape(shape), ""))
    vectors = unit_vectors(points.lat, points.lon)
    assert_allclose(cloud.diagonal, np.sort(cdist(vectors, vectors))[:, :7][:, -1])


def test_repeated_and_missing_points_are_left_out():
    lat = np.array([0, np.nan, 0, 10, -10, 0, 0, 10])
    lon = np.array([0, 0, 360, 0, 0, np.degrees(0.4e-7), np.degrees(0.6e-7), np.nan])
    assert PointCloud(Points(lat, lon, "")).cells.tolist() == [0, 3, 4, 6]


def test_a_cell_reaches_six_tenths_of_its_diagonal():
    cloud = PointCloud(lattice([0, 0.3], [0, 0.4, 5]))
    places = at((0, -0.29), (0, -0.31), (0.2, 0.3), (0, 7.7), (0, 7.8))
    assert cloud.cell_at(places).tolist() == [0, -1, 4, 2, -1]


def test_neighbours_beyond_reach_are_infinitely_far():
    distance, point = PointCloud(lattice([0, 10], [0, 60, 120])).neighbours(at((0, 60)), 0.5, 3)
    assert_allclose(distance, [[0, 2 * np.sin(np.radians(5)), np.inf]], atol=1e-15)
    assert point.tolist() == [[1, 4, 5]]


@pytest.mark.parametrize("width", [0.5, 5, 40])
def test_clusters_find_the_cells_that_single_places_find(width):
    random = np.random.default_rng(0)
    cloud = PointCloud(lattice(np.arange(0, 30, 3), np.arange(0, 40, 2)))
    lat, lon = random.uniform(-8, 45, (2, 200, 1)) + random.uniform(-width, width, (2, 200, 9))
    places = unit_vectors(lat, lon)
    assert (cloud.cell_at_clusters(places) == cloud.cell_at(places)).all()


def dense_weights(cloud, places):
    corners, weights = Interpolator(cloud).weights(places)
    matrix = np.zeros((len(places), cloud.cells.size))
    np.add.at(matrix, (np.arange(len(places))[:, None], corners), weights)
    return matrix


def uneven(seed):
    """A regional mesh whose cells differ in size a hundredfold."""
    random = np.random.default_rng(seed)
    radius, angle = 30 * random.uniform(size=150) ** 3, random.uniform(0, 2 * np.pi, 150)
    return Points(radius * np.sin(angle), radius * np.cos(angle), "")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("guesses", [triangles._FIRST_GUESSES, ()], ids=["guessed", "made up"])
def test_triangles_are_the_small_faces_of_the_convex_hull_from_any_start(seed, guesses, monkeypatch):
    monkeypatch.setattr(triangles, "_FIRST_GUESSES", guesses)
    cloud = PointCloud(uneven(seed))
    places = unit_vectors(*np.random.default_rng(9).normal(scale=[1, 4, 15], size=(2, 200, 3))).reshape(-1, 3)
    hull = ConvexHull(np.vstack([cloud.vectors, np.zeros(3)]))
    expected = np.zeros((len(places), 150))
    for corners in hull.simplices[(hull.simplices < 150).all(axis=1)]:
        vertices = cloud.vectors[corners]
        if cdist(vertices, vertices).max() <= 2 * cloud.diagonal[corners].max():
            shares = np.linalg.solve(vertices.T, places.T).T
            inside = (shares >= 0).all(axis=1)
            expected[np.ix_(inside, corners)] = shares[inside] / shares[inside].sum(axis=1, keepdims=True)
    assert_allclose(dense_weights(cloud, places), expected, atol=1e-8)


def test_places_on_points_on_the_outer_side_and_outside():
    cloud = PointCloud(lattice([0, 2], [0, 2, 4]))
    found = dense_weights(cloud, at((2, 4), (0, 1), (1, 0), (-0.1, 1), (0, 4.1), (60, 60)))
    expected = np.zeros((6, 6))
    expected[0, 5], expected[1, [0, 1]], expected[2, [0, 3]] = 1, 0.5, 0.5
    assert_allclose(found, expected, atol=1e-12)


def test_a_pole_is_interpolated_from_the_ring_around_it():
    cloud = PointCloud(Points(np.full(3, 80.0), np.array([0.0, 120, 240]), ""))
    assert_allclose(dense_weights(cloud, np.array([[0.0, 0, 1]])), 1 / 3)


def test_a_ring_goes_anticlockwise_in_equal_steps_at_its_radius():
    places = np.vstack([at((20, 50), (-70, 200)), [0, 0, 1]])
    for place, ring in zip(places, triangles._ring(places, 0.75)):
        assert_allclose(ring @ place, 0.8)  # the cosine whose tangent is 3/4
        outward = ring - 0.8 * place
        assert_allclose(np.cross(outward, np.roll(outward, -1, axis=0)) @ place, 0.36 * np.sin(2 * np.pi / 3))


def test_the_geometry_of_a_triangle():
    vertices = at((60, 0), (60, 90), (60, 200))[None]
    place = at((80, 40))
    assert_allclose(triangles._normal(vertices), [[0, 0, 1]], atol=1e-15)
    assert_allclose(triangles._longest_side(vertices), np.sin(np.radians(80)))
    volume = np.linalg.det(vertices[0])
    assert_allclose(triangles._shares(vertices, place)[0], volume * np.linalg.solve(vertices[0].T, place[0]))
    assert_allclose(triangles._chord(np.array([1 + 1e-15, 0.5, -1])), [0, 1, 2])


class WatchedTree:
    """Records how many places each search is for, and how far it may go."""

    def __init__(self, cloud):
        self.tree, self.searches = cloud.tree, []
        cloud.tree = self

    def query(self, places, k=1, distance_upper_bound=np.inf):
        if places.size:
            self.searches.append((len(places), pytest.approx(distance_upper_bound)))
        return self.tree.query(places, k=k, distance_upper_bound=distance_upper_bound)


def test_within_a_grid_of_squares_one_bounded_search_serves_each_method():
    cloud = PointCloud(lattice(np.arange(-5, 6), np.arange(11)))
    watched, diagonal = WatchedTree(cloud), cloud.longest_diagonal
    places = at((0.2, 5.1), (1.1, 3.2), (-2.1, 6.85))
    cloud.cell_at(places)
    Interpolator(cloud).weights(np.vstack([places, at((3, 3), (0, 60), (0, 12.9))]))
    cloud.cell_at_clusters(at((0, 4.8), (0, 4.9), (0, 5.1), (0, 5.2))[None])
    half_cluster = 2 * np.sin(np.radians(0.1))
    assert watched.searches == [(3, 0.6 * diagonal), (6, 2 * diagonal), (1, 0.6 * diagonal + half_cluster)]


def test_just_outside_a_grid_the_search_ends_without_seeking_the_centre_of_a_circle():
    cloud = PointCloud(lattice(np.arange(-5, 6), np.arange(11)))
    watched, reach = WatchedTree(cloud), 2 * cloud.longest_diagonal
    assert not Interpolator(cloud).weights(at((0.3, 10.5)))[1].any()
    assert watched.searches == [(1, reach), (1, np.inf), (1, reach)]


def test_places_out_of_reach_of_cells_of_any_size_are_not_searched_for(monkeypatch):
    cloud = PointCloud(lattice([0, 0.5, 1, 20], [0, 0.5, 1, 2, 3.5, 8, 25]))
    places = unit_vectors(*np.random.default_rng(0).uniform(-40, 60, (2, 1500)))
    distances = cdist(places, cloud.vectors)
    # A point reaches twice as far as the longest diagonal in its octave.
    octave = np.floor(np.log2(cloud.diagonal))
    reach = 2 * np.array([cloud.diagonal[octave == own].max() for own in octave])
    searched, search = [], triangles._Search
    monkeypatch.setattr(triangles, "_Search", lambda *given: searched.append(given[1]) or search(*given))
    Interpolator(cloud).weights(np.vstack([places, cloud.vectors]))
    assert_allclose(searched[0], places[(distances <= reach).any(axis=1)])


def test_a_place_beside_fine_cells_is_out_of_reach_of_distant_coarse_ones():
    cloud = PointCloud(lattice([0, 1], [0, 1, 2.5, 4, 50, 100]))
    places = at((0, -2.8), (0, -2.9), (4.5, 4), (4.7, 4))
    cloud.diagonal[cloud.diagonal > 0.1] = 0.1
    distances = cdist(places, cloud.vectors)
    reached = Interpolator(cloud)._in_reach(places, distances.min(axis=1), distances.argmin(axis=1))
    assert reached.tolist() == [True, False, True, False]


def search_for(cloud, places):
    return triangles._Search(cloud, places, cloud.neighbours(places, 2)[1])


def test_a_search_starts_from_a_true_triangle_or_else_from_made_up_corners():
    cloud = PointCloud(lattice([0, 0.001, 0.002], [0, 0.001, 0.002]))
    search = search_for(cloud, at((0.0003, 0.0002), (-0.001, 0.0005)))
    assert sorted(search.corners[0]) == [0, 1, 3]
    assert np.linalg.det(search.vertices[0]) > 0
    assert search.corners[1].tolist() == [-1] * 3
    assert_allclose(search.vertices[1] @ search.places[1], 0.01 * np.cos(np.pi / 4))


@pytest.mark.parametrize(("height", "flat"), [(0.9e-6, True), (1.1e-6, False)])
def test_a_flat_triangle_is_no_start(height, flat):
    cloud = PointCloud(Points(np.array([0, 0, 2 * height]), np.array([0.0, 2, 1]), ""))
    search = triangles._Search(cloud, at((height, 1)), np.array([[0, 1, 2, 2, 2]]))
    assert (search.corners == -1).all() == flat


def test_only_a_point_within_the_circle_is_swapped_in():
    # Three corners and a fourth point on the parallel of 60N, one point north of it and one south.
    cloud = PointCloud(
        Points(np.array([60, 60, 60, 60, 61.0, 59]), np.array([0, 120, 240, 60, 50.0, 70]), "")
    )
    search = triangles._Search(cloud, at(*[(85, 0)] * 3), np.tile(np.arange(5), (3, 1)))
    assert search._swap(np.arange(3), np.array([[3], [4], [5]])).tolist() == [False, True, False]
    assert [sorted(corners) for corners in search.corners] == [[0, 1, 2], [0, 2, 4], [0, 1, 2]]


def test_a_place_is_surely_outside_only_if_all_the_points_in_reach_were_tried(monkeypatch):
    monkeypatch.setattr(triangles, "_FIRST_GUESSES", ())
    cloud = PointCloud(lattice([0, 1, 2], [0, 1, 2]))
    places = at((0.4, 0.3), (0.9, -0.2))  # with all nine points in reach
    for tried, outside in ((10, [False, True]), (9, [False, False])):
        monkeypatch.setattr(triangles, "_MANY_NEIGHBOURS", tried)
        assert search_for(cloud, places)._surely_outside(np.arange(2)).tolist() == outside


def test_shares_in_a_tiny_triangle_keep_their_precision():
    vertices = at((40, 50), (40, 50.00001), (40.00001, 50))[None]
    shares = triangles._shares(vertices, at((40.000002, 50.000003)))[0]
    assert_allclose(shares / shares.sum(), [0.5, 0.3, 0.2], rtol=1e-6)


def test_a_ring_starts_off_the_rows_of_a_grid():
    (first, *_), (at_pole, *_) = triangles._ring(np.array([[1.0, 0, 0], [0, 0, 1]]), 1.0) * 2**0.5
    assert_allclose([first, at_pole], [[1, np.cos(0.3), np.sin(0.3)], [-np.sin(0.3), np.cos(0.3), 1]])


def test_a_single_face_has_rows_and_columns_too():
    face = lattice([0, 0.03], [0, 0.04, 0.08])
    assert_allclose(
        np.degrees(PointCloud(Points(face.lat[None], face.lon[None], "tiled")).diagonal), 0.05, rtol=1e-5
    )


@pytest.mark.parametrize(("beyond", "inside"), [(0.5e-10, True), (2e-10, False)])
def test_a_place_is_on_the_outer_side_up_to_a_share_of_its_triangle(beyond, inside):
    """The place is outside by ``beyond`` of the way to the third corner, which is made up."""
    cloud = PointCloud(lattice([0, 1], [0, 1]))
    search = search_for(cloud, at((-beyond, 0.5)))
    search.corners[0] = 1, 0, -1
    search.vertices[0] = at((0, 1), (0, 0), (-1, 0.5)) * [[1], [1], [0.01]]
    assert_allclose(search.weights(), np.array([[0.5, 0.5, 0]]) * inside)


def test_a_triangle_that_does_not_hold_its_place_gives_no_weights():
    search = search_for(PointCloud(lattice([0, 1], [0, 1])), at((0.2, 0.3)))
    search.corners, search.vertices = search.corners[:, ::-1], search.vertices[:, ::-1]
    assert search.weights().tolist() == [[0, 0, 0]]


@pytest.mark.parametrize(
    ("searched", "reach", "again"), [(1.35, 1.35, False), (1.25, 1.35, True), (np.inf, 1.25, True)]
)
def test_the_centre_of_a_circle_is_sought_only_if_the_circle_passes_what_was_searched(searched, reach, again):
    """In degrees. The circle's radius is 0.71, and its centre is 0.57 from the place."""
    cloud = PointCloud(lattice([0, 1], [0, 1]))
    search, watched = search_for(cloud, at((0.1, 0.1))), WatchedTree(cloud)
    cloud.longest_diagonal = np.radians(reach) / 2
    search.run(np.radians([searched]))
    assert len(watched.searches) == again
