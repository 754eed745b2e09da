"""The fast readers of NetCDF, against the netCDF4 library."""

import subprocess
import sys

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from climstat.errors import ClimstatError
from climstat.inputs.formats import hdf5, hdf5_contents
from climstat.inputs.formats.classic import ClassicStore
from climstat.inputs.formats.files import File, held_open
from climstat.inputs.formats.hdf5 import Hdf5Array
from climstat.inputs.formats.interface import whole
from climstat.inputs.formats.library import LibraryStore
from validation.formats import differences, needs_library

CLASSIC = ("NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA")
OLD_TYPES = ("i1", "i2", "i4", "f4", "f8")
ALL_TYPES = (*OLD_TYPES, "u1", "u2", "u4", "i8", "u8")
SEEDS = st.integers(0, 2**32)


def assert_as_library(path, fast=True):
    with File.checked(path).open() as store:
        assert list(differences(store, path)) == []
    assert needs_library(path) != fast


def any_bits(rng, dtype, shape):
    return np.frombuffer(rng.bytes(int(np.prod(shape)) * np.dtype(dtype).itemsize), dtype).reshape(shape)


def add_attributes(item, rng, types):
    for number in rng.permutation(rng.integers(12)):
        if rng.random() < 0.5:
            item.setncattr(f"text{number}", str(rng.choice(["", "K", "two words ", "a\0b", "°C"])))
        else:
            item.setncattr(f"number{number}", any_bits(rng, rng.choice(types), [rng.integers(4)]))


def random_file(path, rng, kind, types, storage=lambda dtype, shape: {}):
    lengths = {"time": int(rng.integers(9)), **{name: int(rng.integers(1, 9)) for name in "zyx"}}
    with netCDF4.Dataset(path, "w", format=kind) as dataset:
        add_attributes(dataset, rng, types)
        for name, length in lengths.items():
            dataset.createDimension(name, None if name == "time" else length)
        for name in rng.permutation(["x", "time", "b", "aé", "long_name"])[: rng.integers(1, 6)]:
            dims = [name] if name in lengths else [dim for dim in lengths if rng.random() < 0.6]
            shape = [lengths[dim] for dim in dims]
            dtype = np.dtype(rng.choice(types))
            options = {"datatype": dtype} | storage(dtype, shape)
            variable = dataset.createVariable(str(name), dimensions=dims, **options)
            add_attributes(variable, rng, types)
            if all(shape):
                # Writing only the far corner leaves chunks missing.
                starts = [rng.integers(size) * (rng.random() < 0.3) for size in shape]
                corner = tuple(map(slice, starts, shape))
                variable[corner or ...] = any_bits(rng, dtype, np.subtract(shape, starts).astype(int))


@settings(max_examples=60)
@given(seed=SEEDS, kind=st.sampled_from(CLASSIC))
def test_classic_files_of_any_types_and_record_layout(tmp_path_factory, seed, kind):
    path = tmp_path_factory.mktemp("classic") / "a.nc"
    random_file(path, np.random.default_rng(seed), kind, ALL_TYPES if kind == CLASSIC[2] else OLD_TYPES)
    assert_as_library(path)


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


@pytest.mark.parametrize(
    "name",
    [
        "ncar-ensemble/TREFHT.B06.57.atm.1890-1999ANN.nc",
        "access/tas_Amon_ACCESS-ESM1-5_piControl_r1i1p1f1_gn_010101-018012.nc",
        "plasim/reference.nc",
    ],
)
def test_real_files(shared, name):
    assert_as_library(shared.parent / "data" / name)


def month(path, kind=CLASSIC[1], history="", records=1, units="K", name="b", dtype="f4", width=3, **storage):
    with netCDF4.Dataset(path, "w", format=kind) as dataset:
        dataset.history = history
        dataset.createDimension("time", None)
        dataset.createDimension("x", width)
        for number, key in enumerate(["a", name]):
            variable = dataset.createVariable(key, dtype, ("time", "x"), **storage)
            variable.units = units
            variable[:] = number + np.arange(records * width).reshape(records, width)
    return path


@pytest.mark.parametrize(
    ("change", "is_shared"),
    [
        ({"history": "a longer history moves every offset"}, True),
        ({"records": 3}, True),
        ({"units": "C"}, True),
        ({"units": "mm"}, False),
        ({"name": "c"}, False),
        ({"dtype": "i4"}, False),
        ({"width": 4}, False),
        ({"kind": CLASSIC[0]}, False),
    ],
)
def test_a_series_shares_only_what_is_identical(tmp_path, change, is_shared):
    paths = [month(tmp_path / "1.nc"), month(tmp_path / "2.nc", **change)]
    with File.checked(paths[0]).open() as first, File.checked(paths[1]).open() as second:
        assert (first.header.layout is second.header.layout) == is_shared
        assert [*differences(first, paths[0]), *differences(second, paths[1])] == []


def test_the_comparison_notices_a_difference(tmp_path):
    with File.checked(month(tmp_path / "1.nc")).open() as store:
        found = set(differences(store, month(tmp_path / "2.nc", units="C", dtype="i4"), slabs=0))
    assert {"a: attributes", "a: type", "a: values at (slice(0, 1, None), slice(0, 3, None))"} <= found


@pytest.mark.parametrize("kind", [CLASSIC[0], "NETCDF4"])
def test_slabs_of_a_variable_too_large_for_one_read(tmp_path, kind):
    path = month(tmp_path / "a.nc", kind, records=9, width=300_000)
    assert_as_library(path)


@pytest.mark.parametrize("kind", CLASSIC)
def test_a_classic_file_cut_anywhere_is_refused(tmp_path, kind):
    content = month(tmp_path / "a.nc", kind, records=2).read_bytes()
    for size in range(4, len(content), 3):
        (tmp_path / "cut.nc").write_bytes(content[:size])
        with pytest.raises(ClimstatError, match=r"cut\.nc: the file is truncated"):
            File.checked(tmp_path / "cut.nc")


@pytest.mark.parametrize("kind", [CLASSIC[0], "NETCDF4"])
def test_a_file_that_changes_is_refused(tmp_path, kind):
    path = month(tmp_path / "a.nc", kind)
    with pytest.raises(ClimstatError, match="changed while"), File.checked(path).open():
        path.write_bytes(path.read_bytes() + b"more")


def test_damaged_netcdf4_files_are_refused(tmp_path):
    path = month(tmp_path / "a.nc", "NETCDF4", width=500, zlib=True)
    with h5py.File(path) as file:
        chunk = file["a"].id.get_chunk_info(0)
    content = bytearray(path.read_bytes())
    content[chunk.byte_offset + chunk.size - 1] ^= 1  # in the checksum of the deflated stream
    for damaged in (content, content[:-100], b"<html>"):
        path.write_bytes(damaged)
        with pytest.raises(ClimstatError, match=r"a\.nc: not a NetCDF"), File.checked(path).open() as store:
            store.variable("a").read((0, slice(0, 500)))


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


@pytest.mark.parametrize(
    "add", [short_variable, second_unlimited_dimension, coordinate_of_two_dimensions, user_type]
)
def test_oddities_go_to_the_library(tmp_path, add):
    path = month(tmp_path / "a.nc", "NETCDF4", records=3)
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


def test_unwritten_values_without_filling_are_marked_missing(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as dataset:
        dataset.createDimension("x", 4)
        dataset.createVariable("a", "f4", ("x",), fill_value=False, zlib=True, chunksizes=[2])[:2] = 1
    with File.checked(tmp_path / "a.nc").open() as store:
        assert store.variable("a").read((slice(1, 3),)).tolist() == [1, netCDF4.default_fillvals["f4"]]


def test_listing_opens_no_variable(tmp_path, monkeypatch):
    monkeypatch.setattr(hdf5_contents, "_extent_of_opened", lambda item: pytest.fail("opened"))
    with File.checked(month(tmp_path / "a.nc", "NETCDF4")).open() as store:
        assert store.paths == ("a", "b")
        assert "library" not in vars(store)


def test_each_chunk_is_inflated_once_in_bounded_memory(tmp_path, monkeypatch):
    path = month(tmp_path / "a.nc", "NETCDF4", records=8, width=6, zlib=True, chunksizes=(4, 3))
    inflated = []
    inflate = hdf5.deflate.zlib_decompress
    monkeypatch.setattr(hdf5.deflate, "zlib_decompress", lambda *args: inflated.append(1) or inflate(*args))
    monkeypatch.setattr(hdf5, "_CACHE_BYTES", 2 * 4 * 3 * 4)
    monkeypatch.setattr(Hdf5Array, "_read_by_hdf5", lambda *args: pytest.fail("not inflated by us"))
    with File.checked(path).open() as store:
        array = store.variable("a")
        array.read(whole(array))
        assert (len(inflated), hdf5.CACHE.size) == (4, 0)
        for step in range(8):
            assert array.read((step, slice(0, 6))).tolist() == list(range(6 * step, 6 * step + 6))
            assert 0 < hdf5.CACHE.size <= hdf5._CACHE_BYTES
        assert len(inflated) == 8
    assert hdf5.CACHE.size == 0


def test_a_file_is_shared_with_xarray_and_released_afterwards(tmp_path):
    path = month(tmp_path / "a.nc", "NETCDF4", zlib=True)
    with xr.open_dataset(path) as dataset:
        assert_as_library(path)
        assert dataset["b"].values.tolist() == [[1, 2, 3]]
    with File.checked(path).open() as store:
        kept = store.variable("a")
        assert kept.dimensions == ("time", "x")
    assert_as_library(month(path, "NETCDF4", records=2))


def test_few_files_are_held_open(tmp_path):
    file = File.checked(month(tmp_path / "a.nc"))
    for count, is_held in [(1, True), (1000, False)]:
        with held_open(count), file.open() as first, file.open() as second:
            assert isinstance(first, ClassicStore)
            assert (first is second) == is_held


def test_a_classic_file_needs_neither_library(tmp_path):
    script = (
        "import sys; from climstat.inputs.formats.files import origin_of\n"
        "with origin_of(sys.argv[1]).open() as store:\n"
        "    print(*store.paths, {'h5py', 'netCDF4'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, month(tmp_path / "a.nc")], text=True)
    assert printed == "a b set()\n"
