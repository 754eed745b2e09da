import numpy as np
import pytest
from numpy.testing import assert_array_equal

from climstat.engine.compare.regions import compact_regions

LAT, LON = np.array(np.meshgrid(np.arange(-25.0, 30, 10), np.arange(-25.0, 30, 10))).reshape(2, -1)


@pytest.mark.parametrize("count", [1, 2, 3, 5, 7])
def test_regions_are_numbered_from_one_and_are_nearly_equal(count):
    numbers, sizes = np.unique(compact_regions(LAT, LON, count), return_counts=True)
    assert numbers.tolist() == list(range(1, count + 1))
    assert np.ptp(sizes) <= 1


def test_a_strip_is_cut_across_its_length_from_the_south_or_the_west():
    along, across = np.repeat(np.arange(6.0), 2), np.tile([0, 0.5], 6)
    assert compact_regions(along, across, 3).tolist() == [1] * 4 + [2] * 4 + [3] * 4
    assert compact_regions(across, along, 3).tolist() == [1] * 4 + [2] * 4 + [3] * 4
    assert compact_regions(across, 180 + along, 3).tolist() == [3] * 4 + [2] * 4 + [1] * 4


def test_a_cut_through_a_row_of_cells_takes_its_western_end():
    lat, lon = np.repeat([-8.0, 0, 8], 4), np.tile([1.5, 0.5, -0.5, -1.5], 3)
    assert compact_regions(lat, lon, 2).tolist() == [1] * 4 + [2, 2, 1, 1] + [2] * 4


def test_a_ring_round_the_pole_is_cut_in_the_same_place_whatever_the_rounding():
    """It is as long one way as another, and the tie is settled for the axis through Greenwich."""
    lon = np.arange(15.0, 360, 30)
    for seed in range(3):
        lat = 80 + 1e-9 * np.random.default_rng(seed).normal(size=12)
        assert compact_regions(lat, lon, 2).tolist() == [2] * 3 + [1] * 6 + [2] * 3


def test_the_order_of_the_cells_and_the_convention_of_longitude_change_nothing():
    """The cells of the row at the pole are all in one place."""
    lat = LAT + 65
    order = np.random.default_rng(0).permutation(36)
    assert_array_equal(compact_regions(lat[order], LON[order] % 360, 9), compact_regions(lat, LON, 9)[order])
