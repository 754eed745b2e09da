"""Classic NetCDF files (CDF-1, CDF-2 and CDF-5), read without a library."""

import os
import struct
import subprocess
import sys
from collections import deque
from contextlib import closing

import netCDF4
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from climstat import ClimstatError
from climstat.inputs.formats import classic
from climstat.inputs.formats.classic import ClassicStore, Truncated
from climstat.inputs.formats.files import File
from climstat.inputs.formats.interface import Unrecognised
from tests.inputs.files import (
    ALL_TYPES,
    CLASSIC,
    OLD_TYPES,
    SEEDS,
    assert_as_library,
    random_file,
    small_file,
)
from validation.formats import differences


@settings(max_examples=60)
@given(seed=SEEDS, kind=st.sampled_from(CLASSIC))
def test_classic_files_of_any_types_and_record_layout(tmp_path_factory, seed, kind):
    path = tmp_path_factory.mktemp("classic") / "a.nc"
    random_file(path, np.random.default_rng(seed), kind, ALL_TYPES if kind == CLASSIC[2] else OLD_TYPES)
    assert_as_library(path)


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
    paths = [small_file(tmp_path / "1.nc"), small_file(tmp_path / "2.nc", **change)]
    with File.checked(paths[0]).open() as first, File.checked(paths[1]).open() as second:
        assert (first.header.layout is second.header.layout) == is_shared
        assert [*differences(first, paths[0]), *differences(second, paths[1])] == []


@pytest.mark.parametrize("kind", CLASSIC)
def test_a_classic_file_cut_anywhere_is_refused(tmp_path, kind):
    content = small_file(tmp_path / "a.nc", kind, records=2).read_bytes()
    for size in range(4, len(content), 3):
        (tmp_path / "cut.nc").write_bytes(content[:size])
        with pytest.raises(ClimstatError, match=r"cut\.nc: the file is truncated"):
            File.checked(tmp_path / "cut.nc")


def test_a_classic_file_needs_neither_library(tmp_path):
    script = (
        "import sys; from climstat.inputs.formats.files import origin_of\n"
        "with origin_of(sys.argv[1]).open() as store:\n"
        "    print(*store.paths, {'h5py', 'netCDF4'} & set(sys.modules))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script, small_file(tmp_path / "a.nc")], text=True
    )
    assert printed == "a b set()\n"


def by_hand(
    path, lengths=(0, 3), dims=(0, 1), names=b"a", tag=11, code=3, records=2, offset=200, size=None, version=2
):
    """A file of 16-bit integers, laid out as the format's specification says."""

    def numbers(*values):
        return struct.pack(f">{len(values)}I", *values)

    def name(letter):
        return numbers(1) + bytes([letter, 0, 0, 0])

    absent = numbers(0, 0)
    header = b"CDF" + bytes([version]) + numbers(records, 10, len(lengths))
    header += b"".join(name(letter) + numbers(length) for letter, length in zip(b"txy", lengths))
    header += absent + numbers(tag, len(names))
    for number, letter in enumerate(names):
        header += name(letter) + numbers(len(dims), *dims) + absent + numbers(code, 0)
        header += struct.pack(">Q" if version == 2 else ">I", offset + 8 * number)
    with open(path, "wb") as stream:
        stream.write(header)
        stream.seek(offset)
        stream.write(np.arange(6, dtype=">i2").tobytes())
        stream.truncate(size)
    return path


@pytest.mark.parametrize(("version", "offset"), [(1, 200), (2, 200), (2, 2**32 + 200)])
def test_a_lone_record_variable_is_not_padded_and_may_lie_beyond_4_gb(version, offset, tmp_path):
    path = by_hand(tmp_path / "a.nc", offset=offset, version=version)  # the gap takes no room on the disk
    with closing(ClassicStore(path)) as store:
        assert store.variable("a").read((slice(0, 2), slice(0, 3))).tolist() == [[0, 1, 2], [3, 4, 5]]
    path.unlink()


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        ({"tag": 12}, Unrecognised),
        ({"code": 12}, Unrecognised),
        ({"dims": (0, 2)}, Unrecognised),
        ({"dims": (1, 0)}, Unrecognised),
        ({"names": b"aa"}, Unrecognised),
        ({"size": 211}, Truncated),
        ({"size": 211, "lengths": (2, 3)}, Truncated),
        ({"size": 205, "records": 1}, Truncated),
        ({"lengths": (2**32 - 1, 2**32 - 1)}, Truncated),
    ],
)
def test_damaged_headers(damage, fault, tmp_path):
    with pytest.raises(fault):
        ClassicStore(by_hand(tmp_path / "a.nc", **damage))


def test_a_count_that_the_file_cannot_hold_is_refused_at_once(tmp_path):
    (tmp_path / "a.nc").write_bytes(b"CDF\x01" + struct.pack(">3I", 0, 10, 40) + bytes(100))
    with open(tmp_path / "a.nc", "rb") as stream:
        cursor = classic._Cursor(stream)
        cursor.count()
        with pytest.raises(Truncated):
            cursor.items(10)


def test_a_file_without_records_may_end_with_its_header(tmp_path):
    path = by_hand(tmp_path / "a.nc", records=0, size=100)
    with closing(ClassicStore(path)) as first, closing(ClassicStore(path)) as second:
        assert first.variable("a").shape == (0, 3)
        assert first.header.layout is second.header.layout


@pytest.mark.parametrize("kind", CLASSIC)
def test_a_header_may_be_read_a_word_at_a_time(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(classic, "_READ_AHEAD", 0)
    monkeypatch.setattr(classic, "_RECENT_LAYOUTS", deque())
    assert_as_library(small_file(tmp_path / "a.nc", kind, history="odd", records=2, dtype="i1"))


def test_reads_that_come_back_short_are_continued_until_the_file_ends(tmp_path, monkeypatch):
    preadv = os.preadv
    monkeypatch.setattr(os, "preadv", lambda file, buffers, offset: preadv(file, [buffers[0][:5]], offset))
    with closing(ClassicStore(path := by_hand(tmp_path / "a.nc"))) as store:
        assert store.variable("a").read((slice(0, 2), slice(0, 3))).ravel().tolist() == list(range(6))
        os.truncate(path, 210)
        with pytest.raises(Truncated):
            store.variable("a").read((1, 2))


@pytest.mark.parametrize("slab", [(-1, 0), (0, 3), (0,)])
def test_a_slab_must_lie_within_its_variable(slab, tmp_path):
    with (
        closing(ClassicStore(by_hand(tmp_path / "a.nc"))) as store,
        pytest.raises(IndexError if slab[1:] else ValueError),
    ):
        store.variable("a").read(slab)


@pytest.mark.parametrize(
    ("slab", "call_bytes", "buffer_bytes", "reads"),
    [
        (np.s_[0:4, 0:5, 0:6], 100, 480, [480]),
        (np.s_[0:4, 0:5, 0:6], 100, 479, [120] * 4),
        (np.s_[1:3, 1:3, 0:6], 100, 4, [24] * 4),  # an unbroken row may exceed the buffer
        (np.s_[1:3, 1:3, 2:4], 100, 999, [152]),
        (np.s_[1:3, 1:3, 2:4], 50, 999, [32] * 2),
        (np.s_[1:3, 1:3, 2:4], 1, 999, [8] * 4),
        (np.s_[np.array([1, 3]), 1:3, 2:4], 50, 999, [32] * 2),
        (np.s_[1:2, 1:2, np.array([1, 5])], 100, 4, [4] * 2),
    ],
)
def test_a_slab_takes_the_cheapest_reads_that_fit_the_buffer(
    slab, call_bytes, buffer_bytes, reads, tmp_path, monkeypatch
):
    values = np.arange(120).reshape(4, 5, 6)
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=CLASSIC[0]) as dataset:
        dims = [dataset.createDimension(name, size) for name, size in zip("zyx", values.shape)]
        dataset.createVariable("a", "i4", dims)[:] = values
    monkeypatch.setattr(classic, "_BYTES_PER_CALL", call_bytes)
    monkeypatch.setattr(classic, "_LARGEST_BUFFER", buffer_bytes)
    sizes, preadv = [], os.preadv
    monkeypatch.setattr(os, "preadv", lambda *args: sizes.append(len(args[1][0])) or preadv(*args))
    with closing(ClassicStore(tmp_path / "a.nc")) as store:
        assert np.array_equal(store.variable("a").read(slab), values[slab])
    assert sizes == reads


def test_a_remembered_layout_longer_than_the_file_does_not_make_it_truncated(tmp_path, monkeypatch):
    monkeypatch.setattr(classic, "_RECENT_LAYOUTS", deque())
    for names, size in ((b"ab", 150), (b"a", 100)):
        with closing(ClassicStore(by_hand(tmp_path / "a.nc", names=names, records=0, size=size))) as store:
            assert "".join(store.paths) == names.decode()


def test_a_header_is_read_a_fixed_way_ahead(tmp_path, monkeypatch):
    monkeypatch.setattr(classic, "_READ_AHEAD", 20)
    with open(by_hand(tmp_path / "a.nc"), "rb") as stream:
        cursor = classic._Cursor(stream)
        assert stream.tell() == 4 + 20
        cursor.load(30)
        assert stream.tell() == 30 + 20
