"""Opening a dataset with the back end that suits it."""

import errno
import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.errors import TransientError, explain
from climstat.inputs.formats.classic import ClassicStore
from climstat.inputs.formats.files import File, held_open, origin_of
from tests.inputs.files import CLASSIC, CLEAN, EXPECTED, assert_as_library, small_file
from tests.inputs.formats.damage import by_back_end, by_library, sound_file
from tests.inputs.synthetic import on_grid, refusal
from tests.support import Outcome, write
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


def test_without_the_extra_a_grib_file_gets_a_message_that_names_it(tmp_path, monkeypatch):
    (path := tmp_path / "a.grib").write_bytes(b"GRIB\0\0\0\2")
    monkeypatch.setitem(sys.modules, "eccodes", None)
    with pytest.raises(ClimstatError, match=r"a\.grib: reading a GRIB file .*climstat\[grib\]"):
        prepare(path)


def test_a_netcdf_file_may_speak_of_grib(tmp_path):
    assert_as_library(small_file(tmp_path / "a.nc", history="GRIB   \1"))


def test_damaged_files_fare_as_they_do_with_the_library(tmp_path):
    """But for a truncated classic file, whose missing end the library reads as zeros."""
    if not hasattr(os, "fork"):
        pytest.skip("needs fork")
    command = [sys.executable, "-m", "tests.inputs.formats.damage", tmp_path, "30", "0"]
    root = Path(__file__).parents[3]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True, check=True, timeout=900)
    tally = Counter()
    for case in map(json.loads, done.stdout.splitlines()):
        library = case["library"].split()[0]
        tally[case["kind"], library] += 1
        if library == "refused":
            assert case["ours"].startswith(f"refused {tmp_path}"), case
        elif library == "stopped":
            assert not case["ours"].startswith("unexpected"), case
        elif not (case["kind"].startswith("CDF") and "the file is truncated" in case["ours"]):
            assert case["ours"] == case["library"], case
    assert all(tally[kind, outcome] for kind, _ in tally for outcome in ("read", "refused"))


@pytest.mark.parametrize("kind", ["CDF-1", "CDF-2", "CDF-5"])
@pytest.mark.parametrize("name", ["lat", "lon", "time", "count", "tas"])
def test_a_variable_may_not_begin_within_the_header_or_the_variable_before(kind, name, tmp_path):
    sound = sound_file(path := tmp_path / "a.nc", kind)
    with File.checked(path).open() as store:
        offset = int(store.header.offsets[store.paths.index(name)])
    # One byte sooner, tas would begin in the padding of count.
    assert sound.count(offset.to_bytes(4)) == 1
    path.write_bytes(sound.replace(offset.to_bytes(4), (offset - 1).to_bytes(4)))
    assert by_library(path).startswith("refused")
    assert "a.nc: the file is damaged (its header puts variables out of order" in by_back_end(path)
    path.write_bytes(sound)  # as the message advises
    assert_allclose(prepare(path, var="tas")["tas"][0, 0], 280)


@pytest.mark.parametrize("name", [b"count", b"units"])
def test_a_name_that_is_not_text_is_damage(name, tmp_path):
    sound = sound_file(path := tmp_path / "a.nc", "CDF-1")
    path.write_bytes(sound.replace(name, b"\xf5" + name[1:]))
    assert "a.nc: the file is damaged (a name in it is not text)" in by_back_end(path)


def test_a_file_that_was_refused_is_read_once_it_is_whole_and_still(tmp_path):
    """This follows the remedies for a cut file, a changing one, a pipe and a wrong path."""
    content = write(CLEAN, tmp_path / "whole.nc", format="NETCDF3_64BIT").read_bytes()
    path = tmp_path / "a.nc"
    for spoil in (lambda: None, lambda: os.mkfifo(path), lambda: path.write_bytes(content[:-4])):
        spoil()
        with pytest.raises(ClimstatError):
            prepare(path)
        path.unlink(missing_ok=True)
        path.write_bytes(content)
        with pytest.raises(TransientError), File.checked(path).open():
            os.utime(path, (0, 0))
        assert_allclose(prepare(path)["tas"], EXPECTED)
        path.unlink()


def test_the_lack_of_a_temporary_folder_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    path = small_file(tmp_path / "a.nc")
    monkeypatch.setattr(tempfile, "tempdir", None)
    monkeypatch.setattr(tempfile, "_candidate_tempdir_list", lambda: [os.environ["TMPDIR"]])
    monkeypatch.setenv("TMPDIR", str(tmp_path / "absent"))
    with pytest.raises(FileNotFoundError) as error, File.checked(path).open():
        tempfile.gettempdir()
    wrapped = OSError("as Matplotlib words it")
    wrapped.__cause__ = error.value
    assert explain(error.value) == explain(wrapped)
    assert "no temporary folder that can be written to. Set TMPDIR" in explain(wrapped)
    assert "temporary" not in explain(FileNotFoundError("another"))


def test_the_file_is_read_once_tmpdir_is_set(tmp_path):
    """In a new process, since cf-units needs the folder only when it is first imported."""
    program = (
        "import os, sys, tempfile\n"
        "tempfile._candidate_tempdir_list = lambda: [os.environ['TMPDIR']]\n"
        "from climstat.__main__ import main\n"
        "main()"
    )
    path = write(on_grid(3.6, "wind", "km/hr"), tmp_path / "a.nc")
    command = [sys.executable, "-c", program, "prepare", path, "--units=m/s", "--no-plot", "--format=csv"]

    def with_folder(folder):
        done = subprocess.run(
            command, env=os.environ | {"TMPDIR": str(folder)}, capture_output=True, text=True
        )
        return Outcome(done.returncode, done.stdout, done.stderr)

    assert "Set TMPDIR" in with_folder(tmp_path / "absent").err
    assert_allclose(with_folder(tmp_path).column("maximum"), 1)


def test_a_file_is_read_once_the_disk_works_and_it_is_copied_again(tmp_path):
    content = write(CLEAN, path := tmp_path / "a.nc").read_bytes()
    with pytest.raises(TransientError, match="Check the file system"), origin_of(path).open():
        raise OSError(errno.EIO, "Input/output error")
    assert_allclose(prepare(path)["tas"], EXPECTED)
    path.write_text("<html>The download failed.</html>")
    assert "`ncdump -h`, and copy it again" in refusal(prepare, path)
    path.write_bytes(content)
    assert_allclose(prepare(path)["tas"], EXPECTED)
