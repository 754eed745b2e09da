"""One evaluation at a time."""

import errno
import fcntl
import json
import os
import shutil
import socket
import subprocess

import pytest

from climstat.batch.lock import locked
from tests.support import shell


@pytest.fixture
def no_flock(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", refuse)


def test_a_lock_without_flock(project, no_flock):
    with locked(project.scores):
        project.night().refuses(f"process {os.getpid()}", "remove", ".lock-owner", code=75)
    assert project.night().code == 0

    dead = subprocess.Popen([shutil.which("true")])
    dead.wait()
    owner = {"host": "elsewhere", "pid": dead.pid, "since": "2000-01-01T00:00:00Z"}
    (project.scores / ".lock-owner").write_text(json.dumps(owner))
    project.night().refuses("on elsewhere", "remove", ".lock-owner", code=75)
    (project.scores / ".lock-owner").write_text(json.dumps(owner | {"host": socket.gethostname()}))
    assert project.night().code == 0
    assert not (project.scores / ".lock-owner").exists()


def test_two_at_once(project):
    with locked(project.scores):
        shell("evaluate", project.recipe).refuses("holds the lock", code=75)
    assert project.files() == {}
    assert shell("evaluate", project.recipe).code == 0
