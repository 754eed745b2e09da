import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat.engine import kernels as module
from climstat.engine.kernels import Kernels, Layout
from climstat.engine.sphere import distances_km, unit_vectors
from tests.engine.scripted import replace

DEGREE_KM = 6371 * np.pi / 180


def grid(lats, lons):
    return [axis.ravel().astype(float) for axis in np.meshgrid(lats, lons)]


def chord_km(degrees):
    return 2 * 6371 * np.sin(np.radians(degrees) / 2)


#: 40° high and 60° wide, with its middle at 60°N, where a degree of longitude is half as long.
BOX = grid(range(40, 81, 2), range(100, 161, 2))


def test_equal_widths_give_the_chord():
    lat, lon = np.random.default_rng(0).uniform([[-90], [-180]], [[90], [360]], size=(2, 30))
    chords = 6371 * np.linalg.norm(unit_vectors(lat, lon)[:, None] - unit_vectors(lat, lon), axis=2)
    assert_allclose(distances_km(lat, lon), chords, atol=1e-6)
    assert_allclose(
        Kernels(np.stack([lat, lon], axis=1), (3000, 3000)).at(lat, lon), np.exp(-0.5 * (chords / 3000) ** 2)
    )


@pytest.mark.parametrize(
    ("lats", "lons"),
    [((-88, 88), (0, 356)), ((-20, 20), (-30, 30)), ((60, 88), (160, 220)), ((0, 0), (0, 200))],
)
def test_kernels_cover_any_domain_in_any_convention(lats, lons):
    lat, lon = (axis.ravel() for axis in np.meshgrid(*(np.arange(a, b + 1.0, 4) for a, b in (lats, lons))))
    kernels = Layout(lat, lon).about(36)
    assert 30 <= len(kernels.centres) <= 42
    assert kernels.at(lat, lon).max(axis=1).min() > 0.3
    assert_allclose(Layout(lat, (lon + 180) % 360 - 180).about(36).at(lat, lon), kernels.at(lat, lon))


def test_each_width_acts_in_its_own_direction():
    kernels = Kernels(np.array([[0.0, 10]]), (6371, 6371 / 2))
    assert_allclose(kernels.at(np.array([60.0, 0]), np.array([10.0, 70])), np.exp([[-0.5], [-2]]))


def test_a_lattice_puts_each_kernel_in_the_middle_of_its_share():
    kernels = Layout(*BOX).lattice(2, 3)
    assert_allclose(kernels.centres, [(lat, lon) for lat in (50, 70) for lon in (110, 130, 150)])
    assert_allclose(kernels.width_km, 0.7 * DEGREE_KM * np.array([20, 10]))


def test_a_lattice_round_the_globe_starts_at_the_prime_meridian():
    kernels = Layout(*grid([0], range(-175, 180, 10))).lattice(1, 3)
    assert_allclose(kernels.centres[:, 1], [60, 180, 300])
    assert_allclose(kernels.width_km, [0.7 * 120 * DEGREE_KM] * 2)


def test_longitudes_are_taken_to_a_millionth_of_a_degree():
    assert Layout(*grid([0], [10.0000014, 20])).west == 10.000001


def test_a_meridian_and_a_point_have_widths_in_both_directions():
    assert_allclose(Layout(*grid(range(21), [5])).lattice(2, 1).width_km, [7 * DEGREE_KM] * 2)
    assert_allclose(Layout(*grid([3], [5])).lattice(1, 1).width_km, [0.7, 0.7])


@pytest.mark.parametrize(("lats", "lons", "degrees"), [([40, 80], [0, 10], 40), ([-70, -60], [0, 50], 25)])
def test_a_lone_kernel_is_as_wide_as_the_longer_side_allows(lats, lons, degrees):
    kernels = Layout(*grid(lats, lons)).given(np.array([[1.0, 2]]))
    assert_allclose(kernels.width_km, [0.7 * degrees * DEGREE_KM] * 2)


@pytest.mark.parametrize("unit", [1, 1e-3])
def test_given_kernels_take_the_median_distance_to_their_nearest_neighbour(unit):
    centres = unit * np.array([[0.0, 0], [0, 1], [0, 4], [0, 9], [0, 29]])
    assert_allclose(Layout(*BOX).given(centres).width_km, [0.7 * chord_km(3 * unit)] * 2)


def test_even_spacing_puts_fewer_kernels_in_shorter_rows():
    layout = Layout(*BOX)
    # The rows are 38.6 and 20.5 degrees of a great circle long.
    assert_allclose(layout._evenly_spaced(20 * DEGREE_KM), [[50, 115], [50, 145], [70, 130]])
    assert_allclose(layout._evenly_spaced(200 * DEGREE_KM), [[60, 130]])


def test_centres_beyond_three_quarters_of_a_spacing_are_dropped_but_never_the_nearest():
    layout = Layout(*grid([0], [0, 50]))
    centres = np.array([[0.0, 60], [0, -20], [0, 80]])
    reach = chord_km(20) / 0.75
    assert layout._near_points(centres, 1.0001 * reach)[:, 1].tolist() == [60, -20]
    assert layout._near_points(centres, 0.9999 * reach)[:, 1].tolist() == [60]
    assert layout._near_points(centres, 1.0)[:, 1].tolist() == [60]


def test_many_points_are_thinned(monkeypatch):
    monkeypatch.setattr(module, "_MOST_POINTS", 3)
    lat, lon = grid([0], range(7))
    assert_allclose(Layout(lat, lon)._points, unit_vectors(lat[[0, 3, 6]], lon[[0, 3, 6]]))


@pytest.mark.parametrize(
    ("counts", "factors", "best"),
    [
        ([1, 4, 5, 6, 9, 11], [0.85, 0.85, 0.85, 0.985, 0.985], 9),
        ([1, 7, 12], [0.85, 0.985], 12),
        ([1, 8, 10], [0.85, 0.985], 10),
        # 2.5 × 0.85²⁶ is above 1/(3 × 10), and the next is below.
        ([1], [0.85] * 27, 1),
    ],
)
def test_the_search_for_ten_kernels_slows_down_half_way_and_keeps_the_nearest(
    counts, factors, best, monkeypatch
):
    layout = Layout(*grid([40, 80], [0, 10]))
    calls = replace(
        monkeypatch, layout, "_evenly_spaced", *(np.column_stack(grid([0], range(n))) for n in counts)
    )
    assert len(layout.about(10).centres) == best
    assert_allclose(np.ravel(calls), 2.5 * 40 * DEGREE_KM * np.cumprod([1, *factors]))
