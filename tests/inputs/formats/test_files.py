"""Opening a dataset with the back end that suits it."""

import errno
import os

import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.errors import TransientError
from climstat.inputs.formats.classic import ClassicStore
from climstat.inputs.formats.files import File, held_open, origin_of
from tests.inputs.files import CLASSIC, CLEAN, EXPECTED, assert_as_library, small_file
from tests.support import write
from validation.formats import differences


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4"])
@pytest.mark.parametrize("unlimited", [[], ["time"]])
@pytest.mark.parametrize("kept", [-4, 1000, 40])
def test_truncated_files_are_refused_by_name(kind, unlimited, kept, tmp_path):
    path = write(CLEAN, tmp_path / "cut.nc", format=kind, unlimited_dims=unlimited)
    assert_allclose(prepare(path)["tas"], EXPECTED)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(ClimstatError, match=r"cut\.nc.*truncated"):
        prepare(path)


def test_other_files_are_refused_by_name(tmp_path):
    (tmp_path / "page.nc").write_text("<html>404</html>")
    with pytest.raises(ClimstatError, match=r"page\.nc: not a NetCDF file"):
        prepare(tmp_path / "page.nc")


def test_a_file_that_changes_is_refused(tmp_path):
    file = File.checked(write(CLEAN, tmp_path / "live.nc"))
    with pytest.raises(ClimstatError, match=r"live\.nc: the file changed"), file.open():
        os.utime(file.path, (0, 0))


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


def test_the_comparison_notices_a_difference(tmp_path):
    with File.checked(small_file(tmp_path / "1.nc")).open() as store:
        found = set(differences(store, small_file(tmp_path / "2.nc", units="C", dtype="i4"), slabs=0))
    assert {"a: attributes", "a: type", "a: values at (slice(0, 1, None), slice(0, 3, None))"} <= found


@pytest.mark.parametrize("kind", [CLASSIC[0], "NETCDF4"])
def test_slabs_of_a_variable_too_large_for_one_read(tmp_path, kind):
    path = small_file(tmp_path / "a.nc", kind, records=9, width=300_000)
    assert_as_library(path)


@pytest.mark.parametrize("kind", [CLASSIC[0], "NETCDF4"])
def test_a_file_that_grows_is_refused(tmp_path, kind):
    path = small_file(tmp_path / "a.nc", kind)
    with pytest.raises(ClimstatError, match="changed while"), File.checked(path).open():
        path.write_bytes(path.read_bytes() + b"more")


def test_few_files_are_held_open(tmp_path):
    file = File.checked(small_file(tmp_path / "a.nc"))
    for count, is_held in [(1, True), (1000, False)]:
        with held_open(count), file.open() as first, file.open() as second:
            assert isinstance(first, ClassicStore)
            assert (first is second) == is_held


@pytest.mark.parametrize(("kind", "back_end"), [(CLASSIC[2], "ClassicStore"), ("NETCDF4", "Hdf5Store")])
def test_each_format_has_its_back_end_and_the_library_serves_without_preadv(
    kind, back_end, tmp_path, monkeypatch
):
    file = origin_of(str(small_file(tmp_path / "a.nc", kind)))
    with file.open() as store:
        assert (type(store).__name__, str(file)) == (back_end, str(tmp_path / "a.nc"))
    monkeypatch.delattr(os, "preadv")
    with file.open() as store:
        assert type(store).__name__ == "LibraryStore"


def test_what_is_not_a_file_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path, cause in [
        (tmp_path / "pipe", "a pipe"),
        (tmp_path / "absent", "No such file"),
        (tmp_path, "Is a directory"),
    ]:
        with pytest.raises(ClimstatError, match=cause):
            origin_of(path)


def test_a_failing_disk_is_not_blamed_on_the_file(tmp_path):
    with pytest.raises(TransientError, match="just now"), origin_of(small_file(tmp_path / "a.nc")).open():
        raise OSError(errno.EIO, "Input/output error")


@pytest.mark.parametrize(("count", "is_held"), [(16, True), (17, False)])
def test_sixteen_files_are_few(count, is_held, tmp_path):
    file = File.checked(small_file(tmp_path / "a.nc"))
    with held_open(count), file.open() as first, file.open() as second:
        assert (first is second) == is_held


def test_a_truncated_classic_file_is_refused_before_it_is_opened(tmp_path):
    path = small_file(tmp_path / "a.nc")
    os.truncate(path, size := path.stat().st_size - 1)
    with pytest.raises(ClimstatError, match=rf"truncated \({size} bytes"):
        File.checked(path)


def test_datasets_and_arrays_of_xarray_are_origins_and_other_objects_are_not():
    assert str(origin_of(xr.Dataset())) == "the xarray Dataset"
    assert str(origin_of(xr.DataArray(1))) == "the xarray DataArray"
    with pytest.raises(ClimstatError, match="type list cannot be read"):
        origin_of([1])
