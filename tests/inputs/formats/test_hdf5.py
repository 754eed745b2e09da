"""The values of a NetCDF-4 file, read through h5py and libdeflate."""

import zlib
from contextlib import closing

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from climstat import ClimstatError
from climstat.inputs.formats import hdf5, hdf5_chunks
from climstat.inputs.formats.files import File
from climstat.inputs.formats.hdf5 import Hdf5Array
from climstat.inputs.formats.interface import whole
from climstat.inputs.formats.library import LibraryStore
from tests.inputs.files import ALL_TYPES, SEEDS, assert_as_library, random_file, small_file
from validation.formats import differences


@settings(max_examples=60)
@given(seed=SEEDS, checksums=st.sampled_from([False, False, False, True]))
def test_netcdf4_files_of_any_types_byte_orders_chunks_and_filters(tmp_path_factory, seed, checksums):
    rng = np.random.default_rng(seed)
    checked = []

    def storage(dtype, shape):
        endian = str(rng.choice(["little", "big"]))
        options = {"datatype": dtype.newbyteorder(endian), "endian": endian}
        if rng.random() < 0.5:
            options["fill_value"] = 7
        if shape and rng.random() < 0.8:
            options["chunksizes"] = [rng.integers(1, max(size, 1) + 1) for size in shape]
            options |= {"zlib": rng.random() < 0.8, "shuffle": rng.random() < 0.5, "fletcher32": checksums}
            checked.append(checksums and all(shape))
        return options

    path = tmp_path_factory.mktemp("hdf5") / "a.nc"
    random_file(path, rng, "NETCDF4", ALL_TYPES, storage)
    assert_as_library(path, fast=not any(checked))
    store = LibraryStore(path)
    assert list(differences(store, path)) == []
    store.close()


def test_damaged_netcdf4_files_are_refused(tmp_path):
    path = small_file(tmp_path / "a.nc", "NETCDF4", width=500, zlib=True)
    with h5py.File(path) as file:
        chunk = file["a"].id.get_chunk_info(0)
    content = bytearray(path.read_bytes())
    content[chunk.byte_offset + chunk.size - 1] ^= 1  # in the checksum of the deflated stream
    for damaged in (content, content[:-100], b"<html>"):
        path.write_bytes(damaged)
        with pytest.raises(ClimstatError, match=r"a\.nc: not a NetCDF"), File.checked(path).open() as store:
            store.variable("a").read((0, slice(0, 500)))


def test_unwritten_values_without_filling_are_marked_missing(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as dataset:
        dataset.createDimension("x", 4)
        dataset.createVariable("a", "f4", ("x",), fill_value=False, zlib=True, chunksizes=[2])[:2] = 1
    with File.checked(tmp_path / "a.nc").open() as store:
        assert store.variable("a").read((slice(1, 3),)).tolist() == [1, netCDF4.default_fillvals["f4"]]


def test_each_chunk_is_inflated_once_in_bounded_memory(tmp_path, monkeypatch):
    path = small_file(tmp_path / "a.nc", "NETCDF4", records=8, width=6, zlib=True, chunksizes=(4, 3))
    inflated = []
    inflate = hdf5_chunks.deflate.zlib_decompress
    monkeypatch.setattr(
        hdf5_chunks.deflate, "zlib_decompress", lambda *args: inflated.append(1) or inflate(*args)
    )
    monkeypatch.setattr(hdf5_chunks, "_CACHE_BYTES", 2 * 4 * 3 * 4)
    monkeypatch.setattr(Hdf5Array, "_read_by_hdf5", lambda *args: pytest.fail("not inflated by us"))
    with File.checked(path).open() as store:
        array = store.variable("a")
        array.read(whole(array))
        assert (len(inflated), hdf5_chunks.CACHE.size) == (4, 0)
        for step in range(8):
            assert array.read((step, slice(0, 6))).tolist() == list(range(6 * step, 6 * step + 6))
            assert 0 < hdf5_chunks.CACHE.size <= hdf5_chunks._CACHE_BYTES
        assert len(inflated) == 8
    assert hdf5_chunks.CACHE.size == 0


def test_a_file_is_shared_with_xarray_and_released_afterwards(tmp_path):
    path = small_file(tmp_path / "a.nc", "NETCDF4", zlib=True)
    with xr.open_dataset(path) as dataset:
        assert_as_library(path)
        assert dataset["b"].values.tolist() == [[1, 2, 3]]
    with File.checked(path).open() as store:
        kept = store.variable("a")
        assert kept.dimensions == ("time", "x")
    assert_as_library(small_file(path, "NETCDF4", records=2))


@pytest.mark.parametrize("storage", [{}, {"zlib": True}, {"zlib": True, "shuffle": False}])
def test_an_ordinary_file_needs_no_library(storage, tmp_path):
    path = small_file(tmp_path / "a.nc", "NETCDF4", records=3, chunksizes=(2, 2), **storage)
    with netCDF4.Dataset(path, "a") as dataset:
        dataset.createVariable("x", "i2", ("x",))[:] = [1, 2, 3]
        dataset.createVariable("scalar", "f8")[...] = 4
    with closing(hdf5.Hdf5Store(path)) as store:
        assert list(differences(store, path)) == []
        assert "library" not in vars(store)


def test_a_chunk_that_was_stored_without_its_filters_is_not_inflated(tmp_path):
    looks_deflated = zlib.compress(bytes(11))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        stored = file.create_dataset("a", (11,), "u1", chunks=(11,), compression="gzip")
        stored.id.write_direct_chunk((0,), looks_deflated, filter_mask=1)
    with closing(hdf5.Hdf5Store(tmp_path / "a.h5")) as store:
        assert store.variable("a").read((slice(0, 11),)).tobytes() == looks_deflated[:11]


def test_a_variable_shorter_than_its_unlimited_dimension_is_filled_out(tmp_path):
    path = small_file(tmp_path / "a.nc", "NETCDF4", records=3)
    with netCDF4.Dataset(path, "a") as dataset:
        dataset.createVariable("short", "i2", ("time", "x"), zlib=True, fill_value=-1)[0] = 1
    with closing(hdf5.Hdf5Store(path)) as store:
        assert store.variable("short").read((slice(0, 3), 0)).tolist() == [1, -1, -1]
        assert "library" in vars(store)


@pytest.mark.parametrize("shuffle", [False, True])
def test_a_chunk_that_is_marked_as_uncompressed_must_have_its_full_size(shuffle, tmp_path):
    path = small_file(tmp_path / "a.nc", "NETCDF4", width=50, zlib=True, shuffle=shuffle)
    not_deflated = 2 if shuffle else 1
    with h5py.File(path, "r+") as file:
        _, deflated = file["a"].id.read_direct_chunk((0, 0))
        file["a"].id.write_direct_chunk((0, 0), zlib.decompress(deflated), not_deflated)
    with File.checked(path).open() as store:
        assert store.variable("a").read((0, slice(0, 50))).tolist() == list(range(50))
    with h5py.File(path, "r+") as file:
        file["a"].id.write_direct_chunk((0, 0), deflated, not_deflated)
    refused = pytest.raises(ClimstatError, match=r"a\.nc: the file is damaged \(a chunk of a is marked")
    with refused, File.checked(path).open() as store:
        store.variable("a").read((0, slice(0, 50)))


def test_a_deflated_variable_that_was_never_written_holds_its_fill_value(tmp_path):
    with netCDF4.Dataset(path := small_file(tmp_path / "a.nc", "NETCDF4"), "a") as dataset:
        dataset.createVariable("empty", "f4", ("x",), zlib=True, fill_value=-9)
    with File.checked(path).open() as store:
        assert store.variable("empty").read((slice(0, 3),)).tolist() == [-9, -9, -9]
    assert_as_library(path)


@pytest.mark.parametrize("size", [0, 8, 16])
def test_each_chunk_of_an_uncompressed_variable_must_have_its_full_size(size, tmp_path):
    content = bytearray((path := small_file(tmp_path / "a.nc", "NETCDF4", records=2)).read_bytes())
    at = content.index(b"TREE") + 24  # the size of the first chunk, in the index of the first variable
    assert content[at] == 12
    content[at] = size
    path.write_bytes(content)
    with (
        pytest.raises(ClimstatError, match="a chunk of a is uncompressed"),
        File.checked(path).open() as store,
    ):
        store.variable("a").read((0, slice(0, 3)))
