"""Numbers are saved before anything else can fail, and the caller's process is left as it was."""

import gc
import logging
import os
import subprocess
import sys

import matplotlib
import numpy as np
import pytest

import climstat
from climstat.engine.lattice import Lattice
from climstat.errors import TransientError
from climstat.outputs.save import save_attribute
from tests.support import PROGRAM, monthly, read_csv, write, yearly

MAIN = "from climstat.cli.main import main; main()"


@pytest.fixture
def words(tmp_path):
    """A command that has notes to tell."""
    run = write(monthly(4, seed=1), tmp_path / "run.nc")
    return ["gmrf-cost", run, "--obs", write(monthly(6), tmp_path / "obs.nc"), "-o", tmp_path / "out/cost.nc"]


@pytest.mark.parametrize("error", [RuntimeError, OSError, KeyError])
def test_a_figure_that_raises_is_named_and_the_others_are_drawn(words, error, cli, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise error("no")

    (tmp_path / "out").mkdir()
    (tmp_path / "out/cost.scales.png").write_text("of an earlier result")
    monkeypatch.setattr("climstat.plots.gmrf_cost._by_scale", fail)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    done = cli(*words)
    done.refuses("could not be drawn: cost.scales.png", error.__name__)
    assert "disk" not in done.err
    assert "score" in done.out
    drawn = {"cost.nc", "cost.csv", "cost.png", "cost.bias-tas.png", "cost.cell-cost.png"}
    assert {path.name for path in (tmp_path / "out").iterdir()} == drawn

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fail)
    done = cli(*words)
    done.refuses("could not be drawn: cost.png")
    assert "disk" not in done.err


def test_a_kill_while_drawing_leaves_the_numbers(words, tmp_path):
    script = "import os, climstat.plots as p; p.draw = lambda _: os.abort(); " + MAIN
    assert subprocess.run([sys.executable, "-c", script, *words], capture_output=True).returncode < 0
    assert float(read_csv(tmp_path / "out/cost.csv")[0]["cost"]) > 0


@pytest.mark.parametrize(("redirection", "code"), [("2>&1", 0), (">&- 2>&-", 0), (">/dev/full", 1)])
def test_streams_that_take_nothing(words, redirection, code, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = ["sh", "-c", f'exec "$@" {redirection}', "sh", *PROGRAM, *words, "--no-plot"]
    assert subprocess.run(command, stdout=writer, stderr=subprocess.DEVNULL).returncode == code
    os.close(writer)
    assert climstat.open_result(tmp_path / "out/cost.nc")["cost"] > 0


def test_drawing_leaks_no_style():
    before = dict(matplotlib.rcParams), logging.getLogger("matplotlib").level
    for _what, _figure in climstat.draw(climstat.alpha(shape=(5, 5))):
        assert (dict(matplotlib.rcParams), logging.getLogger("matplotlib").level) == before


def test_no_lattice_outlives_its_call():
    values = np.random.default_rng(0).normal(size=(8, 7, 13))
    climstat.gmrf_cost(yearly(values + 1), yearly(values))
    gc.collect()
    assert not [kept for kept in gc.get_objects() if type(kept) is Lattice and kept.size == 7 * 13]


def test_the_program_hides_no_module(words):
    script = "import atexit; atexit.register(lambda: __import__('dask.array')); " + MAIN
    done = subprocess.run([sys.executable, "-c", script, *words, "-q", "--no-plot"], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize(("kind", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_figure_formats(kind, start, cli, tmp_path):
    assert cli("alpha", "--shape", "5x5", "--plot-format", kind, "-o", tmp_path / "a.b.nc").code == 0
    assert {path.name for path in tmp_path.iterdir()} == {"a.b.nc", "a.b.csv", f"a.b.{kind}"}
    assert (tmp_path / f"a.b.{kind}").read_bytes().startswith(start)


def test_numbers_survive_a_figure_that_fails(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: 1 / 0)
    cli("alpha", "--shape", "5x5", "-o", tmp_path / "a.nc").refuses(
        "a figure could not be drawn", "--no-plot"
    )
    assert {path.name for path in tmp_path.iterdir()} == {"a.nc", "a.csv"}


@pytest.mark.parametrize("kind", ["png", "pdf", "svg"])
def test_figures_are_the_same_for_any_jobs(words, kind, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("climstat.parallel.choice.allocated_cpus", lambda: 2)
    files = []
    for jobs in (1, 2):
        assert cli(*words, "--plot-format", kind, "--jobs", jobs).code == 0
        figures = list((tmp_path / "out").glob(f"*.{kind}"))
        files.append({path.name: path.read_bytes() for path in figures})
        for path in figures:
            path.unlink()
    assert len(files[0]) == 4
    assert files[0] == files[1]


def test_workers_draw_the_figures_and_one_that_fails_is_named(words, cli, tmp_path, monkeypatch):
    def fail(*_):
        raise RuntimeError(f"in a worker: {os.getpid() != parent}")

    parent = os.getpid()
    monkeypatch.setattr("climstat.parallel.choice.allocated_cpus", lambda: 2)
    monkeypatch.setattr("climstat.plots.gmrf_cost._by_scale", fail)
    monkeypatch.setattr("climstat.plots.gmrf_cost._by_score", fail)
    cli(*words, "--jobs", 2).refuses("could not be drawn: cost.png, cost.scales.png", "in a worker: True")
    assert {path.name for path in (tmp_path / "out").glob("*.png")} == {
        "cost.bias-tas.png",
        "cost.cell-cost.png",
    }


@pytest.mark.parametrize("length", [1, 100_000])
def test_a_changed_attribute_is_all_that_changes(length, tmp_path):
    path, _ = climstat.save(climstat.alpha(shape=(5, 5)).assign_attrs(note="earlier"), tmp_path / "a.nc")
    expected = climstat.open_result(path).assign_attrs(note="é" * length)
    save_attribute(path, "note", "é" * length)
    assert climstat.open_result(path).identical(expected)


def test_an_attribute_that_cannot_be_written_leaves_the_result_as_it_was(tmp_path, monkeypatch):
    def fail(*_):
        raise RuntimeError("NetCDF: HDF error")

    files = climstat.save(climstat.alpha(shape=(5, 5)), tmp_path / "a.nc")
    before = {path: path.read_bytes() for path in files}
    monkeypatch.setattr("netCDF4.Dataset", fail)
    with pytest.raises(TransientError, match=r"a\.nc: cannot write"):
        save_attribute(files[0], "note", "later")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
