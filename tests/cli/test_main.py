"""Exit codes, output forms, and behaviour on a shared machine."""

import inspect
import json
import os
import resource
import signal
import subprocess
import sys
from importlib import import_module

import pytest

import climstat
from tests.support import PROGRAM, monthly, read_csv, shell, unprivileged, write


@pytest.fixture
def words(tmp_path):
    """A small gmrf-cost command."""
    runs = [write(monthly(6, seed=seed), tmp_path / f"runs/r{seed}.nc") for seed in (1, 2, 3)]
    return ["gmrf-cost", *runs, "--obs", write(monthly(6), tmp_path / "obs/tas.nc")]


@pytest.fixture
def earlier(cli, words, tmp_path):
    """The command, to be run over an earlier result; afterwards that must be just as it was."""
    folder = tmp_path / "out"
    assert cli(*words, "--season", "JJA", "--no-plot", "-o", folder / "cost.nc").code == 0
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    yield [*map(str, words), "-o", str(folder / "cost.nc")]
    folder.chmod(0o755)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_during_a_write_leaves_the_earlier_result(number, earlier):
    script = f"""
import os, signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
from climstat.cli.main import main
from climstat.outputs import netcdf
write = netcdf._write_values
def interrupted(stored, variable):
    if stored.name == "cell_cost":
        os.kill(os.getpid(), {int(number)})
    write(stored, variable)
netcdf._write_values = interrupted
main()
"""
    done = subprocess.run([sys.executable, "-c", script, *earlier], capture_output=True, text=True)
    assert done.returncode == 128 + number
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("extra", [[], ["--no-plot"]])
def test_a_full_disk_leaves_the_earlier_result(extra, earlier):
    full = shell(*earlier, *extra, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000)))
    full.refuses("cannot write", "Free some space")


def test_a_read_only_folder_leaves_the_earlier_result(earlier, tmp_path):
    (tmp_path / "out").chmod(0o555)
    unprivileged(*earlier).refuses("cannot write")


def test_an_input_is_never_overwritten(cli, words, tmp_path):
    cli(*words, "-o", words[1]).refuses("would overwrite the input")
    (params := tmp_path / "sweep.csv").write_text("run,a\nr1,1\nr2,2\nr3,3\n")
    cli(*words, "--params", params, "-o", tmp_path / "sweep.nc").refuses(
        "would overwrite the input", "sweep.csv"
    )


@pytest.mark.parametrize("environment", [{}, {"HOME": "/proc/nowhere", "LANG": "C", "LC_ALL": "C"}])
def test_a_bare_environment(environment, words, tmp_path):
    done = shell(*words, f"é={words[1]}", "-q", "-o", tmp_path / "cost.nc", env=environment)
    assert (done.code, done.err) == (0, "")
    assert (tmp_path / "cost.png").read_bytes().startswith(b"\x89PNG")
    assert read_csv(tmp_path / "cost.csv")[-1]["run"] == "é"


def test_a_closed_pipe_is_no_failure(words):
    read, write_end = os.pipe()
    os.close(read)
    done = subprocess.run([*PROGRAM, *map(str, words)], stdout=write_end, stderr=subprocess.PIPE)
    os.close(write_end)
    assert (done.returncode, done.stderr.decode()) == (0, shell(*words).err)


def test_help_loads_no_numerical_library():
    script = """
import sys
from climstat.cli.registry import command_names
from climstat.cli.main import run
for command in ([], *([name] for name in command_names())):
    assert run([*command, "--help"]) == 0
sys.exit(", ".join({"numpy", "xarray", "rich", "matplotlib"} & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert max(map(len, done.stdout.splitlines())) <= 80


def test_exports_stay_importable_from_where_a_release_defined_them():
    homes = {
        "inputs.prepare": "prepare",
        "methods.gmrf.alpha": "alpha",
        "methods.gmrf.cost": "gmrf_cost",
        "methods.gmrf.witch_hat": "witch_hat",
        "methods.surrogate.sample": "surrogate_sample",
        "methods.surrogate.tail": "tail_prob",
        "methods.bias.hier": "bias_hier",
        "methods.bias.st": "bias_st",
        "methods.compare.compare": "compare_fields",
        "shortcuts": "scorecard",
        "plots": "draw",
        "outputs.save": "save",
        "outputs.netcdf": "open_result",
        "tasks": "Workers",
        "errors": "ClimstatError",
    }
    for module, name in homes.items():
        found = getattr(import_module(f"climstat.{module}"), name)
        # The export reads the datasets for a method, and tests/api holds the two to the same arguments.
        assert found is getattr(climstat, name) or (
            module.startswith(("methods", "plots")) and inspect.isfunction(found)
        )


def test_formats_agree_and_labels_stay_text(cli, words):
    words = [*words, f"@SUM(A1) [b]={words[1]}"]
    rows, objects = cli(*words, "--format", "csv").rows, json.loads(cli(*words, "--format", "json").out)
    assert [float(row["cost"]) for row in rows] == [item["cost"] for item in objects]
    assert (rows[-1]["run"], objects[-1]["run"]) == ("'@SUM(A1) [b]", "@SUM(A1) [b]")
    assert "@SUM(A1) [b]" in cli(*words).out


def test_exit_codes(cli, words, tmp_path):
    cli(*words, "--fail-above", "0.1", "--no-plot", "-o", tmp_path / "cost.nc").refuses("above 0.1", code=3)
    assert len(read_csv(tmp_path / "cost.csv")) == 3
    assert cli(*words, "--fail-above", "1e9").code == 0
    cli(*words, "--season", "JXA").refuses("not a season", code=2)
    cli(*words, "absent.nc").refuses("absent.nc: no such file")
    cli(*words, "--var", "zg").refuses("no variable zg", "found: tas", "--var zg=NAME")
    cli(*words, "--var", "tas", "--var", "tas").refuses("repeated")
    cli(*words, "--var", "tas", "--var", "copy=tas").refuses("collinear")
    cli(*words, "--period", "2000:2002").refuses("obs/tas.nc", "too few years")
    far = write(monthly(6, lat=[70.0, 80.0], lon=[0.0, 10.0]), tmp_path / "far.nc")
    cli(*words, far).refuses("far.nc", "overlap", "latitudes 70 to 80")


def test_an_unquoted_glob_after_obs(cli, words, tmp_path):
    parts = [write(monthly(3, first), tmp_path / f"split/tas_{first}.nc") for first in (2000, 2003)]
    cli(*words[:-1], *parts).refuses("unquoted glob", "Quote it", code=2)
    cli("gmrf-cost", "--obs", *parts, words[1]).refuses("unquoted glob", code=2)
    assert cli(*words[:-1], tmp_path / "split/tas_*.nc").code == 0
    assert cli("gmrf-cost", "--obs", *words[1:4]).code == 0


def test_jobs_change_nothing(words):
    assert shell(*words, "--format", "csv", "--jobs", "2").rows == shell(*words, "--format", "csv").rows
