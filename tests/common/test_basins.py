"""The ocean basins."""

from itertools import pairwise

import numpy as np
import pytest

from climstat.common.basins import OUTLINES
from climstat.common.land import is_land
from climstat.common.regions import Region

SEAS = {
    "atlantic": [(0, -25), (15, -75), (25, -90), (9.8, -79.8), (19, -94), (56, 3), (36, -7), (45, -3),
                 (-40, 20), (-59, -67), (60, -55), (66, 0), (58, 10)],
    "pacific": [(0, 180), (8, -79.3), (15, -95), (-5, 112), (-6, 127), (10, 101), (-10, 136), (-50, 147),
                (-59, -68), (60, -178), (55, 150), (28, -112)],
    "indian": [(-20, 80), (-40, 20.1), (-12, 126), (-10, 115), (4, 100), (10, 96), (-50, 146.9), (12, 46),
               (24.5, 59), (-35, 130)],
    "southern": [(-60, 0), (-70, -40), (-75, 180), (-62, 360)],
    "": [(36, -4), (35, 18), (43, 34), (57, 19), (60, -85), (20, 38.5), (27, 51), (42, 50.5), (67, 0),
         (80, 180), (48, 10), (-85, 0)],
}  # fmt: skip
#: Where an outline may cross water, as south, north, west and east.
STRAITS = [
    (-60, -52, -70, -67), (-60, -34, 20, 20), (-60, -37, 146.9, 146.9), (-13, -8, 114, 131.3),
    (-6.5, -5.5, 105, 106.2), (0.2, 1.6, 102.8, 103.5), (12, 13, 43, 43.6), (26, 27.4, 56, 56.6),
    (35.5, 36.5, -5.6, -5.6), (56.5, 57.6, 9.5, 12.3), (59.5, 62.2, -66.5, -64.6),
]  # fmt: skip


@pytest.mark.parametrize("name", OUTLINES)
def test_known_seas_are_in_their_own_basin_alone(name):
    lat, lon = np.array([place for places in SEAS.values() for place in places], float).T
    expected = [basin == name for basin, places in SEAS.items() for _ in places]
    assert Region.parse(name).cells(lat, lon).diagonal().tolist() == expected


def test_basins_share_no_cell_and_leave_no_gap():
    lat = np.arange(-90.0, 67)
    lon = np.arange(0.0, 360)
    count = sum(Region.parse(name).cells(lat, lon).astype(int) for name in OUTLINES)
    assert count.max() == 1
    assert (count == ~is_land(lat, lon))[lat < 12].all()


@pytest.mark.parametrize("name", ["atlantic", "pacific", "indian"])
def test_an_outline_crosses_water_only_at_the_stated_boundaries(name):
    outline = np.array(OUTLINES[name])
    points = np.concatenate([np.linspace(start, end, 12) for start, end in pairwise(outline)])
    lon, lat = points[np.abs(points[:, 1]) < 66.5].T
    lon = np.round((lon + 180) % 360 - 180, 6)
    allowed = is_land(lat, lon).diagonal().copy()
    for south, north, west, east in STRAITS:
        allowed |= (south <= lat) & (lat <= north) & (west <= lon) & (lon <= east)
    assert not list(zip(lat[~allowed].tolist(), lon[~allowed].tolist()))
