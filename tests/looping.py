"""A file on which HDF5 loops, and a way to run the program that leaves no process behind."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.support import PROGRAM, Outcome

SHORT_LIMIT = {"CLIMSTAT_STALL_SECONDS": "1"}
LONG_LIMIT = {"CLIMSTAT_STALL_SECONDS": "60"}

needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="only on Linux are processes watched")


def make_loop(path):
    """Zero a sector's worth of the global heap, after its header. HDF5 then steps by 0 bytes for ever."""
    content = bytearray(path.read_bytes())
    start = content.index(b"GCOL") + 16
    content[start : start + 512] = bytes(512)
    path.write_bytes(content)
    return path


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Job(subprocess.Popen):
    def outcome(self, seconds=90):
        """The pipes stay open for as long as any of its processes lives."""
        out, err = self.communicate(timeout=seconds)
        return Outcome(self.returncode, out, err)

    def processes(self):
        """The folders in /proc of those that live."""
        found = []
        for folder in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                state, _parent, group = (folder / "stat").read_bytes().rpartition(b")")[2].split()[:3]
                if int(group) == self.pid and state != b"Z":
                    found.append(folder)
        return found

    def holders(self, path):
        """Those of them that have a file open."""
        found = set()
        for folder in self.processes():
            with suppress(OSError):
                found |= {folder for link in (folder / "fd").iterdir() if link.readlink() == path}
        return found

    def wait_until_spinning_on(self, path):
        """Until a process has had the file open for longer than any sound use of it takes."""
        looks = []
        wait_until(lambda: looks.append(self.holders(path)) or (len(looks) > 30 and all(looks[-30:])))


@contextmanager
def started(*words, program=PROGRAM, limit=SHORT_LIMIT):
    """The program in a process group of its own, which is killed however the block ends."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with Job([*program, *map(str, words)], env=os.environ | limit, process_group=0, **pipes) as job:
        try:
            yield job
        finally:
            with suppress(ProcessLookupError):
                os.killpg(job.pid, signal.SIGKILL)
