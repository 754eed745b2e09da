"""The variables, dimensions and attributes of a NetCDF-4 file."""

import struct
from contextlib import closing

import h5py
import netCDF4
import numpy as np
import pytest
from h5py import h5s

from climstat.inputs.formats import hdf5_contents
from climstat.inputs.formats.files import File
from climstat.inputs.formats.hdf5_contents import Contents, Dimension, Extent, read_attributes
from climstat.inputs.formats.interface import Unrecognised
from tests.inputs.files import assert_as_library, small_file
from validation.formats import differences


def short_variable(dataset):
    dataset.createVariable("short", "f4", ("time", "x"), zlib=True)[0] = 1


def second_unlimited_dimension(dataset):
    dataset.createDimension("event", None)
    dataset.createVariable("events", "i4", ("event",))[:] = np.arange(7)


def coordinate_of_two_dimensions(dataset):
    dataset.createDimension("y", 2)
    dataset.createVariable("y", "f4", ("y", "x"))[:] = 1


def user_type(dataset):
    dataset.createVariable("kind", dataset.createEnumType("u1", "kinds", {"sea": 0}), ("x",))[:] = [0, 0, 0]


def test_groups_text_and_variables_named_like_dimensions(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as dataset:
        dataset.setncattr_string("several", ["one", "two"])
        dataset.createDimension("x", 2)
        dataset.createDimension("y", 3)
        inner = dataset.createGroup("inner")
        inner.createDimension("z", 4)
        inner.createVariable("field", "f4", ("z", "x"))[:] = 1
        dataset.createVariable("x", "f4", ("y",))[:] = 2
        dataset.createVariable("label", str, ("x",))[:] = np.array(["a", "bc"], object)
        dataset.createVariable("letters", "S1", ("x", "y"), fill_value=b"-")
    with File.checked(tmp_path / "a.nc").open() as store:
        assert store.variable("x").dimensions == ("y",)
        assert store.variable("inner/field").shape == (4, 2)
        assert "library" not in vars(store)
        assert list(differences(store, tmp_path / "a.nc")) == []


@pytest.mark.parametrize(
    "add", [short_variable, second_unlimited_dimension, coordinate_of_two_dimensions, user_type]
)
def test_oddities_go_to_the_library(tmp_path, add):
    path = small_file(tmp_path / "a.nc", "NETCDF4", records=3)
    with netCDF4.Dataset(path, "a") as dataset:
        add(dataset)
    assert_as_library(path, fast=False)


@pytest.mark.parametrize("track_order", [False, True])
def test_plain_hdf5_goes_to_the_library(tmp_path, track_order):
    with h5py.File(tmp_path / "a.h5", "w", track_order=track_order) as file:
        file["b"] = np.ones((2, 3))
        file["a"] = np.arange(3)
        file["a"].attrs.update(z="text", a=1.5)
    assert_as_library(tmp_path / "a.h5", fast=False)


def test_listing_opens_no_variable(tmp_path, monkeypatch):
    monkeypatch.setattr(hdf5_contents, "_extent_of_opened", lambda item: pytest.fail("opened"))
    with File.checked(small_file(tmp_path / "a.nc", "NETCDF4")).open() as store:
        assert store.paths == ("a", "b")
        assert "library" not in vars(store)


EXTENT = Extent((2, 3), (h5s.UNLIMITED, 3))


def object_header(
    flags=0, version=2, limits=1, kinds=(1, 3), shared=(0, 0), type_class=0x11, extent=EXTENT, more=b""
):
    """The start of a dataset's header, laid out as in section IV.A of HDF5's specification."""
    rank = len(extent.shape)
    space = bytes([version, rank, limits]).ljust(8 if version == 1 else 4, b"\0")
    space += struct.pack(f"<{2 * rank}Q", *extent.shape, *extent.limits) + more
    header = b"OHDR\x02" + bytes([flags]) + bytes(16 * bool(flags & 0x20) + 4 * bool(flags & 0x10))
    header += bytes([1, 2, 4, 8][flags & 3])
    for kind, content, is_shared in zip(kinds, (space, bytes([type_class])), shared):
        header += (
            struct.pack("<BHB", kind, len(content), 1 + 2 * is_shared) + bytes(2 * bool(flags & 4)) + content
        )
    return header.ljust(160, b"\xff")[:160]


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"flags": 0x01},
        {"flags": 0x06},
        {"flags": 0x10},
        {"flags": 0x23},
        {"version": 1},
        {"kinds": (1, 16), "type_class": 6},
    ],
)
def test_an_extent_is_read_from_the_first_bytes_of_a_header(form):
    assert hdf5_contents._extent_in_header(object_header(**form)) == EXTENT


@pytest.mark.parametrize(
    "header",
    [
        object_header()[:159],
        b"TREE" + object_header()[4:],
        object_header(kinds=(2, 3)),
        object_header(kinds=(1, 5)),
        object_header(shared=(1, 0)),
        object_header(extent=Extent((1,) * 8, (1,) * 8), flags=0x20),
        object_header(shared=(0, 1)),
        object_header(type_class=0x16),
        object_header(version=3),
        object_header(limits=0),
        object_header(more=bytes(8)),
        object_header(more=bytes(256)),
        object_header(extent=Extent((1,) * 9, (1,) * 9)),
    ],
    ids=lambda header: "",
)
def test_any_other_header_is_left_to_hdf5(header):
    assert hdf5_contents._extent_in_header(header) is None


def contents_of(file):
    file.flush()
    return Contents(file["/"].id, file.id.get_vfd_handle())


@pytest.fixture
def file(tmp_path):
    with closing(h5py.File(tmp_path / "a.h5", "w", track_order=True)) as file:
        yield file


def test_dimensions_and_variables(file):
    file.create_dataset("time", (4,), "f4", maxshape=(None,)).make_scale("time")
    file.create_dataset("x", (9,), "f4").make_scale("This is a netCDF dimension but not a netCDF variable. 9")
    file.create_dataset("y", (2,), "f4").attrs["CLASS"] = "DIMENSION_SCALE"
    file.create_dataset("_nc4_non_coord_x", (5, 9), "f4", maxshape=(None, 9)).attrs["CLASS"] = "IMAGE"
    file.create_group("inner", track_order=True).create_dataset("a", (7,), "f4")
    contents = contents_of(file)
    assert list(contents.addresses) == ["time", "y", "x", "inner/a"]
    assert list(contents.dimensions.values()) == [
        Dimension("time", None),
        Dimension("x", 9),
        Dimension("y", 2),
    ]
    assert contents.longest_unlimited == 5


@pytest.mark.parametrize(
    "add",
    [
        lambda file: file.update(a=h5py.SoftLink("/nowhere")),
        lambda file: file.update(a=file["/"]),
        lambda file: file.update(a=h5py.Empty("f4")),
        lambda file: file.update(a=np.dtype("f4")),
        lambda file: file.update(a=np.zeros(1, "f4,f4")),
        lambda file: file.create_group("a", track_order=False),
    ],
    ids=["soft link", "loop", "no space", "named type", "compound", "unordered"],
)
def test_objects_that_are_left_to_the_library(add, file):
    assert contents_of(file).longest_unlimited == 0
    add(file)
    with pytest.raises(Unrecognised):
        contents_of(file)


def test_attributes_take_the_forms_that_the_library_gives(file):
    file.attrs.update(
        one="a", two=["a", "b"], fixed=np.bytes_("K"), number=np.int16(3), row=[1.5, 2], NAME="hidden"
    )
    found = read_attributes(file["/"].id)
    assert found.pop("row").tolist() == [1.5, 2]
    assert found == {"one": "a", "two": ["a", "b"], "fixed": "K", "number": 3}


@pytest.mark.parametrize(
    "value", [np.ones((2, 2)), np.array([b"a", b"b"]), h5py.Empty(h5py.string_dtype()), np.float16(1)]
)
def test_attributes_that_are_left_to_the_library(value, file):
    file.attrs["a"] = value
    with pytest.raises(Unrecognised):
        read_attributes(file["/"].id)


def test_a_type_that_begins_in_the_last_byte_read_is_still_seen():
    extent = Extent((1,) * 7, (1,) * 7)  # 27 bytes of prefix, 126 of dataspace, and 6 that lead the type
    assert hdf5_contents._extent_in_header(object_header(0x34, version=1, extent=extent)) == extent


@pytest.mark.parametrize("depth", [32, 33])
def test_groups_are_followed_32_deep(depth, file):
    group = file
    for _ in range(depth):
        group = group.create_group("g", track_order=True)
    group["a"] = 1
    if depth == 32:
        assert list(contents_of(file).addresses) == ["g/" * 32 + "a"]
    else:
        with pytest.raises(Unrecognised):
            contents_of(file)
