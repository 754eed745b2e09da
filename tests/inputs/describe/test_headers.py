"""What one variable in one file is, as far as can be told without reading its data."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from climstat import ClimstatError, prepare
from tests.inputs.files import FOUR_SUMMERS, FOUR_YEARS
from tests.inputs.synthetic import (
    EAST,
    NORTH,
    dataset,
    header_of,
    in_files,
    merged,
    months,
    on_grid,
    said,
    variable,
)
from tests.support import LAT, LON, write

UNREAD = {
    "compressed by gathering": xr.Dataset(
        {"tas": ("point", np.repeat([290.0, 275.0], 4), {"units": "K", "coordinates": "lat lon"})},
        {
            "point": ("point", np.arange(8), {"compress": "depth y x"}),
            "lat": ("point", [0.0, 0, 1, 1] * 2, NORTH),
            "lon": ("point", [0.0, 1] * 4, EAST),
        },
    ),
    "incomplete multidimensional": xr.Dataset(
        {"tas": (("station", "obs"), np.full((2, 3), 280.0), {"units": "K"})},
        {
            "time": (("station", "obs"), np.arange(6.0).reshape(2, 3), {"units": "days since 2000-01-01"}),
            "lat": ("station", [1.0, 5.0], NORTH),
            "lon": ("station", [2.0, 7.0], EAST),
        },
    ),
    "subsampled coordinates": xr.Dataset(
        {
            "tas": (("y", "x"), np.full((5, 5), 280.0), {"coordinate_interpolation": "lat: lon: bilinear"}),
            "lat": (("tie_y", "tie_x"), [[0.0, 0], [4, 4]], NORTH),
            "lon": (("tie_y", "tie_x"), [[0.0, 4], [0, 4]], EAST),
        }
    ),
}


@pytest.mark.parametrize("form", UNREAD)
def test_forms_that_are_refused_by_name(tmp_path, form):
    with pytest.raises(ClimstatError, match=form):
        prepare(write(UNREAD[form], tmp_path / "a.nc"), var="tas")


def test_wrf_coordinates(tmp_path):
    dims = ("Time", "south_north", "west_east")
    lat, lon = (
        np.broadcast_to(axis, FOUR_YEARS["tas"].shape) for axis in np.meshgrid(LAT, LON, indexing="ij")
    )
    minutes = ("Time", FOUR_YEARS.time.values * 1440, {"units": "minutes since 2000-01-01 00:00:00"})
    wrf = xr.Dataset(
        {"T2": (dims, FOUR_YEARS["tas"].values, {"units": "K"})},
        {"XLAT": (dims, lat), "XLONG": (dims, lon), "XTIME": minutes},
    )
    assert_allclose(prepare(write(wrf, tmp_path / "a.nc"), var="tas", season="JJA")["tas"], FOUR_SUMMERS)


@pytest.mark.parametrize(
    ("axis", "labels", "lone", "unit"),
    [
        (variable("k", [5.0, 12.345678912], units="cm"), ("5", "12.34568"), None, "cm"),
        (variable("k", [1, 2], units="hours"), ("1", "2"), None, "hours"),
        (variable("k", [1, 2], units="1"), ("1", "2"), None, None),
        (variable("k", ["a", "b"], units="m"), ("a", "b"), None, None),
        (variable("k", [5], units="m"), None, "5", "m"),
        (variable("k", [5], units="Pa"), None, "5", "Pa"),
        (variable("k", [5], units="kg"), None, None, None),
    ],
)
def test_the_labels_and_the_unit_of_a_further_dimension(axis, labels, lone, unit):
    header = header_of(on_grid(np.ones(axis.size), dims="k").assign(k=axis))
    assert (header.other_dims.get("k"), header.lone_levels.get("k"), header.axis_units.get("k")) == (
        labels,
        lone,
        unit,
    )
    assert header.selectable == (("k",) if labels or lone else ())


def test_a_dimension_without_its_own_coordinate_is_labelled_by_position():
    data = on_grid([1, 1], dims="k")
    assert header_of(data).other_dims == {"k": ("0", "1")}
    header = header_of(data.assign(k=variable("other", [7, 8], units="m")))
    assert (header.other_dims, header.axis_units) == ({"k": ("0", "1")}, {})


def test_a_scalar_depth_is_a_lone_level():
    header = header_of(on_grid(coordinates="depth absent").assign(depth=variable("", 5, units="m")))
    assert (header.lone_levels, header.other_dims) == ({"depth": "5"}, {})


def test_the_first_map_is_unpacked_and_chunks_end_with_their_dimensions():
    data = months(np.arange(12.0).reshape(2, 2, 3), scale_factor=2.0)
    data["tas"].encoding["preferred_chunks"] = {"time": 512, "lat": 1, "lon": 2}
    header = header_of(data)
    assert_array_equal(header.first_map(), [[0, 2, 4], [6, 8, 10]])
    assert (header.chunks, header.name, header.time_dim) == ({"time": 2, "lat": 1, "lon": 2}, "tas", "time")


@pytest.mark.parametrize(
    ("name", "dim", "fesom", "missing"),
    [
        ("temp", "nz1", True, True),
        ("w", "nz1", True, False),
        ("temp", "nz", True, False),
        ("temp", "nz1", False, False),
    ],
)
def test_only_fesoms_zeros_are_missing(name, dim, fesom, missing):
    at = {"lat": variable("n", [5.0, 6], **NORTH), "lon": variable("n", [5.0, 6], **EAST)}
    header = header_of(
        dataset({"FESOM_model": "2"} if fesom else {}, **{name: variable(f"{dim} n")}, **at), name
    )
    assert np.isnan(header.first_map()).tolist() == [missing] * 2
    assert len(said(header.remarks, "repairs")) == missing
    assert header.selectable == (dim, "n")


def test_labels_may_be_rows_of_characters(tmp_path):
    (path,) = in_files(tmp_path, on_grid([1, 1], dims="k").assign(k=["ab", "cd"])).files
    assert header_of(path).other_dims == {"k": ("ab", "cd")}


def test_a_scalar_pressure_that_the_names_contradict_is_ignored(tmp_path):
    def written(*names):
        data = merged(*(on_grid(name=name) for name in names))
        data = data.assign_coords(plev=((), 20000.0, {"units": "Pa"}))
        return write(data, tmp_path / f"{names[-1]}.nc")

    merged_levels = written("TREFHT", "U200", "Z500")
    assert prepare(merged_levels, var="zg@500", assume_units={"zg": "m"})["zg"].attrs["climstat_hpa"] == "500"
    assert "climstat_hpa" not in prepare(merged_levels, var="TREFHT")["TREFHT"].attrs
    assert "climstat_hpa" not in prepare(written("TREFHT"))["TREFHT"].attrs
    assert prepare(written("tmp"))["tmp"].attrs["climstat_hpa"] == "200"
    assert prepare(written("T", "U200", "u10"), var="T")["T"].attrs["climstat_hpa"] == "200"
