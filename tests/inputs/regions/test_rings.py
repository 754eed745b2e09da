"""Rings across the date line and around a pole, however they are written."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.inputs.regions.synthetic import LAT, LON, box, feature, geojson, in_box, regions, shapes
from tests.inputs.synthetic import refusal

SOUTH_SIDE = [[lon, 0] for lon in range(-180, 181, 90)]
#: Each ring, the box that it means, and the span that a warning tells of.
RINGS = {
    "past 180": (box(170, 200, 0, 20), (170, 200, 0, 20), None),
    "a jump": (box(170, -160, 0, 20), (170, 200, 0, 20), None),
    "a jump at Greenwich": (box(340, 10, 0, 20), (-20, 10, 0, 20), None),
    "a jump, clockwise": (box(170, -160, 0, 20)[::-1], (170, 200, 0, 20), 30),
    "a jump of 270, clockwise": (box(140, -130, 0, 20)[::-1], (140, 230, 0, 20), 90),
    "a short jump": (box(120, -80, 0, 20), (120, 280, 0, 20), 160),
    "a long edge": (box(-100, 100, 0, 20), (-100, 100, 0, 20), 200),
    "half the globe": (box(0, 180, 0, 20), (0, 180, 0, 20), None),
    "vertices on the date line": (
        [[170, 0], [180, 0], [-180, 0], [-170, 0], [-170, 20], [-180, 20], [180, 20], [170, 20]],
        (170, 190, 0, 20),
        None,
    ),
    "a belt": (box(-180, 180, -30, 20), (0, 360, -30, 20), None),
    "a belt with one long edge": ([*SOUTH_SIDE, [180, 20], [-180, 20]], (0, 360, 0, 20), None),
    "a belt with repeated vertices": (
        np.repeat(box(0, 360, 0, 20), 2, axis=0).tolist(),
        (0, 360, 0, 20),
        None,
    ),
    "a cap in its frame": (box(-180, 180, -90, -60), (0, 360, -90, -60), None),
    "a cap": ([[0, 70], [90, 70], [180, 70], [-90, 70]], (0, 360, 70, 90), None),
    "a cap from side to side": ([[lon, -70] for lon, _ in SOUTH_SIDE], (0, 360, -90, -70), None),
    "a sector at a pole": (box(170, -170, 60, 90), (170, 190, 60, 90), None),
}


@pytest.mark.parametrize("form", RINGS)
def test_a_ring_gives_its_box_in_either_format(form, tmp_path):
    ring, meant, span = RINGS[form]
    for path in (geojson(tmp_path / "a.json", feature(ring)), shapes(tmp_path / "a.shp", {"a": [ring]})):
        (region,) = regions(path)
        assert_array_equal(region.cells(LAT, LON), in_box(*meant))
        assert f"was taken to span {span} degrees" in region.doubt if span else not region.doubt


def test_vertices_along_a_long_edge_settle_its_way(tmp_path):
    path = geojson(tmp_path / "a.json", feature(box(-170, 170, 0, 20)))
    assert "add vertices along it" in regions(path)[0].doubt
    geojson(path, feature([[-170, 0], [0, 0], [170, 0], [170, 20], [0, 20], [-170, 20]]))
    (region,) = regions(path)
    assert not region.doubt
    assert_array_equal(region.cells(LAT, LON), in_box(-170, 170, 0, 20))


@pytest.mark.parametrize(
    ("ring", "cause"),
    [
        (box(0, 10, 0, 90.01), "not longitudes followed by latitudes"),
        (box(0, 721, 0, 10), "not longitudes followed by latitudes"),
        ([[0, 0], [1, 1]], "three or more pairs"),
        ([[0], [1], [2]], "three or more pairs"),
        (box(0, None, 0, 1), "three or more pairs"),
    ],
)
def test_what_is_no_ring_is_refused(ring, cause, tmp_path):
    assert cause in refusal(regions, geojson(tmp_path / "a.json", feature(ring)))
