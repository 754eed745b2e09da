"""Regions from NetCDF masks."""

import numpy as np
import pytest

from tests.inputs.regions.synthetic import cells
from tests.inputs.synthetic import merged, on_grid, refusal
from tests.support import write


def mask(values, name="m", units="", **attrs):
    return on_grid(values, name, units, **attrs)


def found(text):
    """The positions of each region's cells, counted along the rows of the mask's own grid."""
    by_name = cells(text, np.array([0.0, 10]), np.array([0.0, 10, 20]))
    return {name: np.flatnonzero(own).tolist() for name, own in by_name.items()}


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (mask([[0, 0.49, 0.5], [1, np.nan, 1.001]]), {"m": [2, 3, 5]}),
        (mask([[0, 49, 50], [100, 1, 0]], units="%"), {"m": [2, 3]}),
        (mask([[0, 2, 2], [5, 0, 0]]), {"m-2": [1, 2], "m-5": [3]}),
        (mask([[0, 2, 2], [np.nan, 0, 0]]), {"m-0": [0, 4, 5], "m-2": [1, 2]}),
        (mask([[0, -1, -1], [1, 0, 0]]), {"m--1": [1, 2], "m-1": [3]}),
        (mask([[0, 2, 2], [5, 0, 0]], flag_values=[5, 2], flag_meanings="a b"), {"a": [3], "b": [1, 2]}),
        (
            mask([[0, 1, 1], [1, 1, 1]], flag_values="0b, 1b", flag_meanings="a b"),
            {"a": [0], "b": [1, 2, 3, 4, 5]},
        ),
    ],
)
def test_each_form_of_map(data, expected, tmp_path):
    path = write(data.isel(lat=[1, 0]).transpose(), tmp_path / "a.nc")
    assert found(path) == found(f"{path}:m") == expected
    for name, positions in expected.items():
        assert found(f"{path}:{name}") == {name: positions}


def test_maps_along_a_dimension_go_by_its_texts(tmp_path):
    data = mask([[[1, 1, 0], [0, 0, 0]], [[0, 1, 1], [0, 0, 0]]], dims="region").astype(bool)
    data = data.assign_coords(
        region=[7, 9], names=("region", ["West", "East"]), abbrevs=("region", ["W", "E"])
    )
    path = write(data, tmp_path / "a.nc")
    assert found(path) == {"W": [0, 1], "E": [1, 2]}
    assert found(f"{path}:East") | found(f"{path}:7") == {"East": [1, 2], "7": [0, 1]}


def test_fields_that_are_no_masks_are_passed_over(tmp_path):
    others = mask(3.0, "height", "m"), mask(2.5, "index"), mask([2, 2], "profile", dims="z")
    path = write(merged(*others), tmp_path / "a.nc")
    assert "no map in it is a mask (looked at: height, index, profile)" in refusal(found, path)
    write(merged(*others, mask([[1, 0, 0], [0, 0, 0]], long_name="Sahel"), mask(1.0, "all")), path)
    assert found(path) == {"m": [0], "all": [0, 1, 2, 3, 4, 5]}
    assert found(f"{path}:Sahel") == {"Sahel": [0]}


def test_another_grid_takes_the_nearest_value_and_none_beyond_the_mask(tmp_path):
    path = write(mask([[1, 0, 1], [0, 1, 1]]), tmp_path / "a.nc")
    inside = cells(path, np.array([40.0, 6, 4]), np.array([359.0, 6, 16, 90]))["m"]
    assert inside.astype(int).tolist() == [[0, 0, 0, 0], [0, 1, 1, 0], [1, 0, 1, 0]]


def test_flags_need_one_word_each(tmp_path):
    path = write(mask([[1, 2, 2]] * 2, flag_values=[1, 2], flag_meanings="Red Sea Gulf"), tmp_path / "a.nc")
    assert "2 flag_values, but 3 flag_meanings" in refusal(found, path)
    write(mask([[1, 2, 2]] * 2, flag_values=[1, 2], flag_meanings="Red_Sea Gulf"), path)
    assert found(path)["Red_Sea"] == [0, 3]
