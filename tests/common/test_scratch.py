"""Arrays that wait in a temporary file."""

import errno
import gc
import os
import pickle
import sys
import tempfile
from multiprocessing.reduction import ForkingPickler

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from climstat.common import scratch
from climstat.common.scratch import OnDisk, Scratch
from climstat.parallel.processes import Processes

ARRAYS = [np.arange(6.0), np.arange(15.0).reshape(3, 5).T, np.array([[np.nan, 1.5]] * 900, dtype="f4")]


@pytest.fixture(autouse=True)
def small_limits(monkeypatch, tmp_path):
    monkeypatch.setattr(scratch, "IN_MEMORY_BYTES", 50)
    monkeypatch.setattr(scratch, "LEFT_FREE_BYTES", 0)
    monkeypatch.setattr(scratch, "_MOUNTS", tmp_path / "mounts")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def test_what_passes_the_limit_goes_to_a_file_without_a_name_and_comes_back_the_same(tmp_path):
    kept = list(map(Scratch().keep, ARRAYS))
    for copies in (kept, pickle.loads(pickle.dumps(kept))):
        assert [isinstance(each, OnDisk) for each in copies] == [False, True, True]
        for each, array in zip(copies, ARRAYS):
            assert_array_equal(np.asarray(each), array, strict=True)
    assert not np.asarray(kept[1]).flags.writeable
    assert np.array(kept[1]).flags.writeable
    assert not list(tmp_path.iterdir())


def test_the_file_is_closed_with_its_last_array_and_values_in_use_outlive_it():
    kept = Scratch().keep(ARRAYS[1])
    descriptor = kept.file.stream.fileno()
    values = np.asarray(kept)
    del kept
    gc.collect()
    with pytest.raises(OSError, match="Bad file descriptor"):
        os.fstat(descriptor)
    assert_array_equal(values, ARRAYS[1])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can open a file that has no name")
def test_a_local_worker_is_sent_the_file_if_it_can_open_it_and_else_the_values(monkeypatch, tmp_path):
    values = np.arange(10_000.0)
    with Processes(1) as processes:
        assert list(processes.outcomes(abs, [-1])) == [(0, 1)]  # so the worker does not inherit the file
        kept = Scratch().keep(values)
        assert len(ForkingPickler.dumps(kept)) < 1000
        assert list(processes.outcomes(np.max, [kept])) == [(0, 9999)]
        with pytest.raises(OSError, match="no longer the temporary file"):
            scratch._File.reopened(kept.file.path, bytes(16))
        monkeypatch.setattr(scratch, "_OWN_DESCRIPTORS", tmp_path / "absent")
        assert len(ForkingPickler.dumps(kept)) > values.nbytes
        assert list(processes.outcomes(np.max, [kept])) == [(0, 9999)]


def test_a_folder_that_is_in_memory_is_passed_over(tmp_path):
    (tmp_path / "mounts").write_text(
        "a / ext4 rw 0 0\nb /my\\040ram tmpfs rw 0 0\nc /my\\040ram/disk xfs rw 0 0\n"
    )
    folders = ["/home", "/my ram", "/my ram/job", "/my ram/disk/job", "/my ramp"]
    assert list(map(scratch._is_in_memory, folders)) == [False, True, True, False, False]
    (tmp_path / "mounts").write_text("a / tmpfs rw 0 0\n")
    assert Scratch().keep(ARRAYS[1]) is ARRAYS[1]


def test_arrays_stay_in_memory_if_the_disk_is_nearly_full_or_refuses_them(monkeypatch):
    place = Scratch()
    first = place.keep(ARRAYS[1])
    with monkeypatch.context() as patch:
        patch.setattr(scratch, "LEFT_FREE_BYTES", 10**18)
        assert place.keep(ARRAYS[2]) is ARRAYS[2]
        assert Scratch().keep(ARRAYS[2]) is ARRAYS[2]

    def over_quota(self, array):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(scratch._File, "append", over_quota)
    assert place.keep(ARRAYS[2]) is ARRAYS[2]
    assert_array_equal(first, ARRAYS[1])
