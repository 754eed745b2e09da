"""A modelling centre's night: `timeseries` and `scorecard` of a run at 1°, cold and after one more year.

Run as ``python -m benchmarks.night RECIPE LOG``, this is `climstat evaluate`, with a log of the files that it
opens and of the time that it spends reading.
"""

import json
import shutil
import sys
import time
from collections import Counter
from functools import wraps

from benchmarks import night_files
from benchmarks.harness import measure, row

RECIPE = """\
runs = "archive/*"

[[step]]
command = "timeseries"
var = {maps}
obs = "{obs}"
baseline = "control"

[[step]]
command = "scorecard"
var = {fields}
region = ["global", "tropics", "land"]
obs = "{obs}"
baseline = "control"
"""
YEARS = 30
BIASES = {"control": 0.05, "candidate": 0.04}


def _link(recipe, name, years, rows):
    (folder := recipe.parent / "archive" / name).mkdir(parents=True, exist_ok=True)
    for path in night_files.run(name, years, BIASES[name], rows):
        if not (folder / path.name).exists():
            (folder / path.name).hardlink_to(path)


def _fresh_recipe(years, rows):
    shutil.rmtree(folder := night_files.FOLDER / "project", ignore_errors=True)
    recipe = folder / "recipe.toml"
    for name in BIASES:
        _link(recipe, name, years, rows)
    names = {"maps": json.dumps(list(night_files.MAPS)), "fields": json.dumps(night_files.FIELDS)}
    recipe.write_text(RECIPE.format(obs=night_files.climatology(rows), **names))
    return recipe


def _night(recipe):
    """Its use of the machine, the seconds spent reading, and the files that were opened."""
    (log := recipe.with_name("log")).write_text("")
    use = measure(sys.executable, "-m", "benchmarks.night", recipe, log)
    lines = [line.split(" ", 1) for line in log.read_text().splitlines()]
    reading = sum(float(rest) for kind, rest in lines if kind == "read")
    return use, reading, {rest for kind, rest in lines if kind == "opened" and "/archive/" in rest}


def _text(use, reading, opened):
    return f"{use.seconds:.3g} s, {reading:.3g} s of it reading; {len(opened):,} files opened"


def rows():
    yield from at_one_degree()
    yield from for_centuries()


def at_one_degree():
    recipe = _fresh_recipe(YEARS, 180)
    cold = _night(recipe)
    stored = sum(path.stat().st_size for path in (recipe.parent / "scores/.means").rglob("*.*"))
    _link(recipe, "candidate", YEARS + 1, 180)
    grown = _night(recipe)
    yield row(f"a centre's night, cold; it stores {stored / 1e9:.2g} GB of means", cold[0], ours=_text(*cold))
    peer = "the first night's reading"
    yield row("the same after one more year", grown[0], peer, ours=_text(*grown), ratio=cold[1] / grown[1])


def for_centuries():
    """At 1°, the two runs and their means would need over 100 GB of disk."""
    short, long = (_night(_fresh_recipe(years, 72))[0] for years in (YEARS, 10 * YEARS))
    shutil.rmtree(night_files.FOLDER / "project")
    yield row("the first night at 2.5°", short, larger=long, grown="years of both runs")


def _logged_evaluate(recipe, log):
    from climstat.cli import main

    main._prepare_process()  # before NumPy loads
    from climstat.inputs import frame, load, season_frames, series
    from climstat.inputs.formats import files

    def say(kind, what):
        with open(log, "a") as stream:
            print(kind, what, file=stream)

    under_way = Counter()

    def clocked(read):
        @wraps(read)
        def call(*args, **kwargs):
            start = time.perf_counter()
            under_way["reads"] += 1
            try:
                return read(*args, **kwargs)
            finally:
                under_way["reads"] -= 1
                if not under_way["reads"]:
                    say("read", time.perf_counter() - start)

        return call

    def opening(path, open_store=files._open_store):
        say("opened", path)
        return open_store(path)

    files._open_store = opening
    frame.read_onto = season_frames.read_onto = clocked(frame.read_onto)
    frame._fetched = clocked(frame._fetched)
    load.read_observed = clocked(load.read_observed)
    series.read_series = clocked(series.read_series)
    series.with_series_placed = clocked(series.with_series_placed)
    sys.argv = ["climstat", "evaluate", recipe, "-q"]
    main.main()


if __name__ == "__main__":
    _logged_evaluate(*sys.argv[1:])
