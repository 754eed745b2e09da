"""The CPU time of each command's figures, beside those of release 1.1.0 if git has it.

Each release works out its own result from the demo's files, and a fresh process draws it. That process has
imported matplotlib, but has drawn nothing before, as in a real command.
"""

import compileall
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks.harness import DATA, measure, row

ROOT = Path(__file__).parents[1]
RELEASE = "d2664a8"
REPEATS = 3

RUNS = "runs/c1_k1.nc runs/c1_k3.nc runs/c2_k2.nc runs/c3_k1.nc runs/c3_k2.nc"
CHAINS = "--lat -25:25 --lon 150:-150 --chains 2 --draws 100 --min-ess 0"
COMMANDS = (
    f"scorecard {RUNS} --obs obs --var tas --var pr --baseline c1_k1",
    f"timeseries {RUNS} --obs obs --var tas --var pr",
    f"gmrf-cost {RUNS} --obs obs --var tas --var pr --season JJA --params params.csv",
    f"tune {RUNS} --obs obs --params params.csv --var pr --season JJA",
    f"bias-hier {RUNS} --obs obs --var tas {CHAINS}",
    f"bias-st {RUNS} --obs obs --var tas --dynamics ar1 {CHAINS}",
    f"compare-fields {RUNS} --target obs --var tas --lat -50:50",
    "surrogate-sample obs --var pr",
    "tail-prob obs --var tas --sigma --above 2",
    "witch-hat obs --var tas --var pr",
    "prepare obs --var tas --var pr --season DJF",
    "alpha --shape 20x20",
)

_DRAW = """
import json, sys, tempfile, time
import climstat, xarray, matplotlib.figure, matplotlib.backends.backend_agg
result = climstat.open_result(sys.argv[1]).load()
xarray.DataArray([0]).max()  # xarray may import Dask for this, as it has in any command that gets so far
times = {}
def timed():
    start = time.process_time()
    for what, figure in climstat.draw(result):
        yield what, figure
        times[what], start = time.process_time() - start, time.process_time()
with tempfile.TemporaryDirectory() as folder:
    climstat.save(result, f"{folder}/result.nc", timed())
print(json.dumps(times))
"""


def _release():
    """The folder of release 1.1.0, or None if this is no clone that has it."""
    folder = DATA / f"release-{RELEASE}"
    if not (folder / "climstat").exists():
        archive = subprocess.run(["git", "archive", RELEASE, "climstat"], cwd=ROOT, capture_output=True)
        if archive.returncode:
            return None
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def _python(source, folder, *words):
    environment = os.environ | {"PYTHONPATH": str(source), "PYTHONDONTWRITEBYTECODE": ""}
    return subprocess.run(
        [sys.executable, *words], cwd=folder, env=environment, capture_output=True, text=True
    )


def figure_times(source, folder, command):
    """The least CPU time of each figure, by what it shows; or None if this source lacks the command."""
    done = _python(source, folder, "-m", "climstat", *command.split(), "--no-plot", "-q", "-o", "result.nc")
    if done.returncode == 2 and source != ROOT:
        return None
    assert done.returncode in (0, 3), done.stderr  # the chains are too short to converge
    trials = [json.loads(_python(source, folder, "-c", _DRAW, "result.nc").stdout) for _ in range(REPEATS)]
    return {what: min(trial[what] for trial in trials) for what in trials[0]}


def _demo(source):
    with tempfile.TemporaryDirectory() as folder:
        use = measure(
            "env", f"PYTHONPATH={source}", sys.executable, "-m", "climstat", "demo", "demo", "-q", cwd=folder
        )
        return use, len(list(Path(folder).rglob("*.png")))


def demo_row(release):
    """The least CPU time of each, with one job. They take turns, so that a busy spell slows both."""
    sources = [ROOT, release] if release else [ROOT]
    for source in sources:  # as pip does when it installs
        compileall.compile_dir(source / "climstat", quiet=1)
    turns = [[_demo(source) for source in sources] for _ in range(REPEATS)]
    (use, count), *earlier = (min(trials, key=lambda trial: trial[0].cpu) for trials in zip(*turns))
    peer = (f"release 1.1.0, with {earlier[0][1]} figures", earlier[0][0].cpu) if earlier else None
    return row(f"`climstat demo`, with {count} figures, in CPU time", replace(use, seconds=use.cpu), peer)


def rows():
    release = _release()
    with tempfile.TemporaryDirectory() as folder:
        _python(ROOT, folder, "-c", "import climstat; climstat.demo('.', evaluate=False)").check_returncode()
        for command in COMMANDS:
            ours = figure_times(ROOT, folder, command)
            theirs = release and figure_times(release, folder, command)
            peer = ("release 1.1.0", sum(theirs.values()) / len(theirs)) if theirs else None
            case = f"a figure of `{command.split()[0]}`, in CPU time (the mean of {len(ours)})"
            yield row(case, sum(ours.values()) / len(ours), peer)
    yield demo_row(release)
