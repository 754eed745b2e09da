"""The variables, dimensions and attributes of a NetCDF-4 file."""

import h5py
import netCDF4
import numpy as np
import pytest

from climstat.inputs.formats import hdf5_contents
from climstat.inputs.formats.files import File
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
