"""Every command's verdict comes first, and all that it prints fits on one screen."""

import textwrap

import numpy as np
import pytest
import xarray as xr

from climstat import open_result
from climstat.outputs.formats import Table
from climstat.outputs.screen import MOST_LINES, Shown, fitted, height, of_each_kind
from climstat.outputs.table import shown
from tests.support import ROOT, monthly, write, yearly

RUNS = 30
FIELDS = [f"field{number}" for number in range(9)]
GRID = {"lat": np.linspace(-20, 20, 5), "lon": np.arange(0.0, 48, 8)}
CHAINS = "--chains 1 --draws 8"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Synthetic runs in model years, each warmer than the last, and all shorter than the observations."""
    folder = tmp_path_factory.mktemp("screen")
    rng = np.random.default_rng(0)

    def fields(offset, years):
        return xr.merge(
            yearly(280 + offset + rng.normal(size=(years, 5, 6)), name, first=1, **GRID) for name in FIELDS
        )

    write(fields(0, 60), folder / "obs.nc")
    for run in range(RUNS):
        write(fields(0.5 + run, 12), folder / f"run{run:02}.nc")
    write(fields(1, 60), folder / "long.nc")
    names = ",".join(f"p{number}" for number in range(12))
    rows = [f"run{run:02},{run}," + ",".join(map(str, rng.uniform(size=12))) for run in range(RUNS)]
    (folder / "params.csv").write_text("\n".join([f"run,warmth,{names}", *rows]))
    return folder


EVERY_FIELD = " ".join(f"--var {name}" for name in FIELDS)
REGIONS = " ".join(f"--region band{number}={-number - 11}:{number + 11},0:50" for number in range(4))
PERIODS = " ".join(f"--return-period {years}" for years in range(2, 201, 3))
#: Each command line, and words of its verdict.
COMMANDS = {
    f"gmrf-cost RUNS --obs obs.nc {EVERY_FIELD} --baseline run15": ("run00 is the best", "run29 the highest"),
    f"scorecard RUNS --obs obs.nc {REGIONS} --baseline run15": ("run00 has the lowest", "run29 the highest"),
    f"scorecard run00.nc run01.nc --obs obs.nc {REGIONS} --baseline run01": ("run00 is better",),
    f"scorecard RUNS {EVERY_FIELD} --baseline run15": ("The climate differs",),
    f"timeseries RUNS --obs obs.nc {EVERY_FIELD} {REGIONS} --baseline run15": ("in run00", "in run29"),
    f"tune RUNS --obs obs.nc {EVERY_FIELD} --params params.csv --suggest 40": ("run00", "worst run, run29"),
    "alpha obs.nc --var field0": ("alpha is",),
    f"witch-hat obs.nc {EVERY_FIELD}": ("is off by",),
    "surrogate-sample RUNS --var field0": ("A surrogate of",),
    "tail-prob obs.nc --var field0 --point 0,8 --above 280:284:80": ("above 280 K is 0.", "For 284 K"),
    f"tail-prob obs.nc --var field0 {PERIODS}": ("once in 2 years", "The 200-year level"),
    f"bias-hier RUNS --obs obs.nc --var field0 {CHAINS}": ("lowest in run00", "highest in run29"),
    f"bias-st long.nc --obs obs.nc --var field0 --decay shared --forecast 30 {CHAINS}": ("The bias over",),
    "bias-st RUNS --obs obs.nc --var field0 --dynamics trend": ("The bias over",),
    "compare-fields FEW --target obs.nc --var field0 --permutations 39": ("run00 (", "run09 ("),
    f"prepare obs.nc {EVERY_FIELD}": ("(years 1-60) of 9 fields",),
}


def arguments(line):
    runs = [f"run{run:02}.nc" for run in range(RUNS)]
    return [each for word in line.split() for each in {"RUNS": runs, "FEW": runs[:10]}.get(word, [word])]


@pytest.mark.parametrize("line", COMMANDS, ids=lambda line: line.split()[0])
def test_the_verdict_comes_first_and_all_fits_on_a_screen(cli, folder, tmp_path, monkeypatch, line):
    monkeypatch.chdir(folder)
    done = cli(*arguments(line), "--no-plot", "-o", tmp_path / "result.nc")
    assert done.code in (0, 3), done.err
    printed = (done.out + done.err).splitlines()
    assert sum(len(textwrap.wrap(each, 80)) or 1 for each in printed) <= MOST_LINES
    verdict = " ".join(done.out.partition("\n\n")[0].split())
    assert verdict.endswith(".")
    assert all(words in verdict for words in COMMANDS[line]), verdict
    assert "note:" not in done.err
    if "--obs obs.nc" in line and "--baseline run15" in line:
        assert "\nrun15 " in done.out


def test_warnings_follow_the_verdict_and_notes_need_v(cli, tmp_path, monkeypatch):
    run, obs = (write(monthly(9, seed=seed), tmp_path / f"{seed}.nc") for seed in (1, 2))
    order = []
    monkeypatch.setattr("climstat.cli.command.show", lambda _: order.append("answer"))
    monkeypatch.setattr("climstat.outputs.terminal.Terminal._print", lambda _, line: order.append(line))
    cli("gmrf-cost", run, "--obs", obs, "--season", "DJF")
    assert order[0] == "answer"
    assert {line.partition(":")[0] for line in order[1:]} == {"warning"}
    cli("gmrf-cost", run, "--obs", obs, "--season", "DJF", "-v")
    assert any(line.startswith("note: ") and "DJF lacks months in 2000" in line for line in order)


def test_v_shows_every_row(cli, folder, monkeypatch):
    monkeypatch.chdir(folder)
    done = cli(*arguments("gmrf-cost RUNS --obs obs.nc --var field0 -v"))
    assert all(f"\nrun{run:02} " in done.out for run in range(RUNS))
    assert "Add -v" not in done.out


@pytest.mark.parametrize("most", range(3, 12))
def test_a_cut_table_keeps_the_best_the_worst_and_the_baseline(most):
    rows = [{"run": f"r{number}"} for number in range(40)]
    table = Table(["run"], rows, baseline="r20").shown(most)
    kept = [row[0] for row in table.rows if row[0] != "..."]
    assert (len(kept), kept[0], kept[-1], "r20" in kept) == (most, "r0", "r39", True)
    assert table.left_out.startswith(f"({most} of 40 rows")


@pytest.mark.parametrize("seed", range(30))
def test_any_text_fits_and_no_warning_is_hidden_in_silence(seed):
    rng = np.random.default_rng(seed)

    def paragraphs(word):
        return [f"{word} " * rng.integers(1, rng.choice([40, 900])) for _ in range(rng.integers(1, 15))]

    everything = Shown("\n".join(paragraphs("yes")), [], "\n".join(paragraphs("so")), paragraphs("but"))
    columns = [f"column{number}" for number in range(rng.integers(1, 60))]
    tables = [Table(columns, [dict.fromkeys(columns, 1.0)] * rng.integers(1, 99))] * 3
    screen = fitted(everything, tables, 43, vital=1)
    assert height(screen.as_text()) <= 43
    assert screen.as_text().startswith("yes")
    hidden = len(everything.warnings) - sum(line.startswith("but") for line in screen.warnings)
    assert not hidden or screen.warnings[-1].startswith(f"add -v to read {hidden} more warning")


def test_only_warnings_of_one_kind_become_one():
    lines = ["a: tas lacks 2 cells", "b: tas lacks 2 cells", "c: pr lacks 1,200 cells", "a: tas is zero"]
    assert of_each_kind(lines, ["tas", "pr"]) == [
        "a, b: tas lacks 2 cells (likewise for c, pr; -v gives each)",
        "a: tas is zero",
    ]


def test_what_changes_the_subject_of_the_answer_is_told_without_v(cli, tmp_path):
    run = write(monthly(3), tmp_path / "run.nc")
    words = "timeseries", run, "--period", "2000:2010"
    assert "- run: of 2000-2010, it has ANN only in 2000-2002\n" in cli(*words).out
    assert "about the data: run: of 2000-2010" in cli(*words, "--format", "csv").err


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests/stored").glob("*/results/*.nc")), ids=lambda path: path.stem
)
def test_results_of_earlier_releases_fit_too(path):
    screen = shown(open_result(path))
    assert screen.answer
    assert screen.tables or path.stem == "inspect"
    assert height(screen.as_text()) <= MOST_LINES


def test_suggested_runs_are_shown_though_a_constraint_takes_room(cli, shared):
    runs = [f"plasim/runs/run{number:02d}.nc" for number in range(1, 31) if number != 17]
    words = ["--obs", "plasim/reference.nc", "--params", "plasim/params.csv", "--suggest", 4]
    shown = cli("tune", *runs, *words, "--constrain", "rsut+rlut=330.14:331.14").out
    assert "Run these next:" in shown
