import os

# As the command line does; two test processes would otherwise fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    max_examples=25,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture
def cli(capsys):
    """Run a command line in this process."""
    from climstat.cli.main import run
    from tests.support import Outcome

    def call(*words):
        capsys.readouterr()
        code = run([str(word) for word in words])
        return Outcome(code, *capsys.readouterr())

    return call


@pytest.fixture
def shared(monkeypatch):
    """Work in the folder of real data; gives the folder of right answers."""
    from tests.support import SHARED

    if not SHARED.is_dir():
        pytest.skip("the real data and the reference answers (../shared) are absent")
    monkeypatch.chdir(SHARED / "data")
    return SHARED / "reference"
