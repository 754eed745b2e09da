"""Any NetCDF file, through the netCDF4 library."""

from contextlib import closing

import netCDF4
import numpy as np
import pytest

from climstat.inputs.formats import library
from climstat.inputs.formats.library import LibraryStore
from validation.formats import differences

VALUES = np.arange(100.0).reshape(10, 10)
CHUNK_BYTES = 4 * 5 * 8


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("library") / "a.nc"
    with netCDF4.Dataset(path, "w") as dataset:
        dataset.createDimension("x", 10)
        for name, deflated in (("deflated", True), ("plain", False)):
            dataset.createVariable(name, "f8", ("x", "x"), zlib=deflated, chunksizes=(4, 5))[:] = VALUES
        packed = dataset.createGroup("a").createGroup("b").createVariable("packed", "i2", ("x",))
        packed[:] = np.arange(10)
        packed.scale_factor = 2.0
        dataset.createVariable("scalar", "i4")[...] = 3
        dataset.createVariable("words", str, ("x",))[:] = np.array(list("abcdefghij"), object)
        letters = dataset.createVariable("letters", "S1", ("x",))
        letters[:] = np.array(list("abcdefghij"), "S1")
        letters._Encoding = "ascii"
    return path


def test_values_are_given_as_they_are_stored(path):
    with closing(LibraryStore(path)) as store:
        assert list(differences(store, path)) == []
        assert store.variable("plain") is store.variable("plain")


class Recorded:
    """A variable of the library that notes how its cache of chunks is set."""

    def __init__(self, variable):
        self._variable, self.settings = variable, []

    def __getattr__(self, name):
        return getattr(self._variable, name)

    def __getitem__(self, box):
        return self._variable[box]

    def set_var_chunk_cache(self, size, nelems):
        self.settings.append((size / CHUNK_BYTES, nelems))


def cache_settings(path, name, *boxes):
    with netCDF4.Dataset(path) as dataset:
        array = library.LibraryArray(variable := Recorded(dataset[name]))
        for box in boxes:
            assert np.array_equal(array.read(box), VALUES[box])
    return variable.settings


@pytest.mark.parametrize(
    ("box", "limit", "chunks"),
    [
        (np.s_[4:8, 0:10], 100, 0),
        (np.s_[8:10, 0:5], 100, 0),
        (np.s_[5:8, 0:10], 100, 2),
        (np.s_[4:9, 0:10], 100, 4),
        (np.s_[0:10, 4:6], 100, 6),
        (np.s_[0:10, 4:6], 3, 3),
        (np.s_[0:10, 4:6], 0, 1),
    ],
)
def test_the_cache_holds_the_chunks_of_a_read_that_uses_some_in_part(path, box, limit, chunks, monkeypatch):
    monkeypatch.setattr(library, "_LARGEST_CHUNK_CACHE", limit * CHUNK_BYTES)
    assert cache_settings(path, "deflated", box) == [(chunks, 1009 + 10 * chunks)]


def test_the_cache_only_grows_and_only_for_compressed_chunks(path):
    boxes = np.s_[0:1, 0:5], np.s_[1:2, 0:5], np.s_[0:1, 0:10], np.s_[0:4, 0:5]
    assert [chunks for chunks, _ in cache_settings(path, "deflated", *boxes)] == [1, 2]
    assert cache_settings(path, "plain", *boxes) == []
