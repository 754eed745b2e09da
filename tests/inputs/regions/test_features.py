"""Choosing features by their attributes."""

import pytest

from tests.inputs.regions.synthetic import box, cells, feature, geojson, only
from tests.inputs.synthetic import refusal


def file_of(folder, *attributes):
    """The features have one, two and four cells."""
    rings = [box(0, 10 * 2**row, 10 * row, 10 * row + 10) for row in range(3)]
    return geojson(folder / "f.json", *(feature(ring, **own) for ring, own in zip(rings, attributes)))


@pytest.mark.parametrize(
    ("attributes", "sizes"),
    [
        (
            [{"code": "x", "Name": "a", "Acronym": "A"}, {"code": "y", "Name": "b", "Acronym": "B"}],
            {"A": 1, "B": 2},
        ),
        ([{"code": "x", "name": " a "}, {"code": "y", "name": "b"}], {"a": 1, "b": 2}),
        ([{"code": "x", "NAME_EN": "a"}, {"code": "y", "NAME_EN": "b"}], {"a": 1, "b": 2}),
        ([{"code": "x", "name": "a"}, {"code": "y", "name": ""}], {"x": 1, "y": 2}),
        ([{"name": "a"}, {"name": "b"}, {"name": "a"}], {"a": 5, "b": 2}),
        ([{"type": "sea", "area": 1}, {"type": "sea", "area": 2}], {"f-1": 1, "f-2": 2}),
        ([{}], {"f": 1}),
    ],
)
def test_the_names_of_all_regions(attributes, sizes, tmp_path):
    path = file_of(tmp_path, *attributes)
    assert {name: own.sum() for name, own in cells(path).items()} == sizes
    assert {name: only(f"{path}:{name}").sum() for name in sizes} == sizes


def test_any_text_attribute_names_a_region(tmp_path):
    path = file_of(
        tmp_path,
        {"state": "France", "name": "France", "part": "EUROPE"},
        {"state": "France", "name": "Guiana", "part": "america"},
        {"state": "Spain", "name": "Europe", "part": "EUROPE"},
    )
    sizes = {"France": 1, "guiana": 2, "Spain": 4, "EUROPE": 5, "Europe": 4, "AMERICA": 2}
    assert {name: cells(f"{path}:{name}")[name].sum() for name in sizes} == sizes


def test_a_wrong_name_is_refused_with_one_that_works(tmp_path):
    path = file_of(tmp_path, {"name": "a"}, {"name": "b"})
    message = refusal(only, f"{path}:c")
    assert f"{path}: no region is named 'c' (found: a, b)" in message
    assert only(message.split("'")[3]).sum() == 1
