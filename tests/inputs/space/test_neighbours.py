"""Which variables are taken for a field's latitudes and longitudes."""

from types import SimpleNamespace

import numpy as np
import pytest

from climstat.inputs.space.neighbours import Neighbours, true_coordinates
from tests.inputs.synthetic import EAST, NORTH, dataset, variable, variables_of


def found(mapping="", named="", dims="j i", **variables):
    """The names of the latitudes and the longitudes of a field on (j, i)."""
    sizes = dataset(**variables).sizes
    values = np.zeros([sizes.get(dim, 2) for dim in dims.split()])
    around = variables_of(dataset(tas=variable(dims, values, coordinates=named), **variables))
    coordinates = true_coordinates(around["tas"], around, mapping)
    return coordinates and (coordinates.lat.name, coordinates.lon.name)


def axes(y="lat", x="lon", values=(5.0, 15.0), **attrs):
    return {y: variable("j", list(values), **attrs), x: variable("i", list(values), **attrs)}


PLANES = {"a": variable("j i", **NORTH), "b": variable("j i", **EAST)}
STATED = {"lat": variable("j", [5.0, 6], **NORTH), "lon": variable("i", [5.0, 6], **EAST)}


def test_a_group_sees_its_ancestors_and_the_nearest_wins():
    store = SimpleNamespace(
        paths=["a/b/lat", "a/lat", "lat", "a/lon", "lon", "ab/x", "a/b/c/y", "t"], variable=str
    )
    assert dict(Neighbours(store, "a/b")) == {"lat": "a/b/lat", "lon": "a/lon", "t": "t"}
    assert dict(Neighbours(store, "")) == {"lat": "lat", "lon": "lon", "t": "t"}


def test_named_coordinates_come_first_then_small_ones_and_scalars_last():
    around = variables_of(
        dataset(
            tas=variable("k j i", coordinates="mine cube"),
            time=variable(""),
            lat=variable("k j i"),
            lon=variable("j"),
            level=variable("k j i"),
            x=variable("other"),
            y=variable("j", ["a", "b"]),
            cube=variable("k j i"),
            mine=variable("j i"),
            strange=variable("j i"),
        )
    )
    assert [each.name for each in around.along(around["tas"], False)] == [
        "mine",
        "cube",
        "lon",
        "lat",
        "time",
    ]
    assert [each.name for each in around.along(around["tas"], True)][2:5] == ["lon", "strange", "lat"]
    assert [each.name for each in around.along(around["lon"], False)] == ["time"]


def test_attributes_outrank_names_and_familiar_names_outrank_strange_ones():
    assert found(**axes()) == ("lat", "lon")
    assert found(**axes(), **PLANES) == ("a", "b")
    assert found(**PLANES, **STATED) == ("lat", "lon")
    assert found(named="lat lon a b", **PLANES, **STATED) == ("a", "b")
    assert found(nav_lat=PLANES["a"], nav_lon=PLANES["b"], **STATED) == ("lat", "lon")
    assert found(p=variable("j", standard_name="latitude"), q=variable("i", long_name="Longitude")) == (
        "p",
        "q",
    )
    assert found(lat=STATED["lat"]) is None
    assert found(lon=STATED["lon"]) is None


def test_the_axes_of_a_rotated_grid_are_not_true_positions():
    assert found("rotated", **STATED) is None
    assert found("rotated", **STATED, **PLANES) == ("a", "b")
    assert found("projected", **STATED) == ("lat", "lon")


@pytest.mark.parametrize(
    "variables",
    [
        axes(units="km"),
        axes(standard_name="grid_latitude"),
        axes(long_name="Fake axis"),
        {"rlat": STATED["lat"], "rlon": STATED["lon"]},
        {"lat_bnds": STATED["lat"], "lon_bnds": STATED["lon"]},
        axes(values=(0, 1)),
        axes(values=(1, 2, 3)),
        axes("grid_yt", "grid_xt", (1, 2), units="degrees_N")
        | {"grid_xt": variable("i", [1, 2], units="degrees_E")},
        axes("y", "x", (5, 90.5)),
        axes("y", "x", units="km"),
        {"y": variable("j", [0, 1]), "x": variable("i", [5, 6])},
        {"y": variable("j", [5, 6]), "x": variable("i", [5, -360.5])},
        {"y": variable("j i", 5), "x": variable("j i", 5)},
    ],
)
def test_what_is_not_a_position(variables):
    assert found(**variables) is None


@pytest.mark.parametrize(
    "variables",
    [
        axes(values=(2, 3)),
        axes(values=(0,)),
        axes(values=(0, 1), units="degrees"),
        {"lat": variable("j", [0, 1]), "lon": variable("i", [5, 6])},
        {"lat": variable("j i", [[0, 1], [2, 3]]), "lon": variable("j i", [[0, 1], [2, 3]])},
        axes("y", "x", (0, 1), units="degrees"),
        {"y": variable("j", [5, -90]), "x": variable("i", [5, 360])},
        {"p": variable("j", [5, 6], axis="Y"), "q": variable("i", [5, 6], axis="X")},
    ],
)
def test_what_is_a_position_without_saying_so(variables):
    assert found(**variables) == tuple(variables)


def test_axes_that_count_give_way_to_planes_and_letters_need_no_mapping():
    planes = {"nav_lat": variable("j i"), "nav_lon": variable("j i")}
    assert found(**axes(values=(0, 1)), **planes) == ("nav_lat", "nav_lon")
    assert found("projected", **axes("y", "x")) is None


def test_strange_names_are_looked_at_only_if_familiar_ones_fail():
    assert found(p=STATED["lat"], q=STATED["lon"], **STATED) == ("lat", "lon")


def test_a_coordinate_may_be_named_by_its_path():
    def array(name, dims, **attrs):
        return SimpleNamespace(
            name=name, dimensions=dims, shape=(2,) * len(dims), dtype=np.dtype(float), attrs=attrs
        )

    arrays = {
        "lon": array("lon", ("j",)),
        "mesh/north": array("north", ("j", "i")),
        "run/tas": array("tas", ("j", "i"), coordinates="../mesh/north /mesh/absent"),
    }
    around = Neighbours(SimpleNamespace(paths=list(arrays), variable=arrays.__getitem__), "run")
    assert [each.name for each in around.along(around["tas"], False)] == ["north", "lon"]
