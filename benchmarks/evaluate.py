"""What one call of `evaluate` costs, with and without new runs."""

import shutil

from benchmarks.harness import DATA, climstat, global_axes, links, noise, row, write_record


def recipe(name, runs, size, extra=""):
    """A fresh recipe over links to one run."""
    obs, run = (
        write_record(f"evaluate/{size[0]}-{i}.nc", *global_axes(*size), 384, {"tas": ("K", noise(size, i))})
        for i in (0, 1)
    )
    shutil.rmtree(folder := DATA / "evaluate" / name, ignore_errors=True)
    links(run, f"evaluate/{name}/archive", runs)
    step = f'command = "gmrf-cost"\nobs = "{obs}"\nvar = "tas"\nseason = "JJA"\n{extra}'
    (folder / "recipe.toml").write_text(f'runs = "archive/*"\n[[step]]\n{step}')
    return folder / "recipe.toml", obs, run


def rows():
    idle = {}
    for runs in (10, 100, 1000):
        path, obs, run = recipe(f"idle{runs}", runs, (16, 32), "no-plot = true\n")
        climstat("evaluate", path, "--jobs", 2)
        idle[runs] = climstat("evaluate", path, repeats=3)
    yield row("`evaluate`: nothing new among 10 runs", idle[10], larger=idle[100], grown="runs")
    yield row("`evaluate`: nothing new among 1,000 runs", idle[1000])

    with_one_new = []
    for count in (1001, 1002, 1003):
        links(run, "evaluate/idle1000/archive", count)
        with_one_new.append(climstat("evaluate", path))
    words = "--obs", obs, "--var", "tas", "--season", "JJA", "--no-plot", "-o", DATA / "out/alone.nc"
    yield row(
        "`evaluate`: one new run among 1,000",
        min(with_one_new),
        ("`gmrf-cost` alone", climstat("gmrf-cost", run, *words, repeats=3).seconds),
    )

    one, two = (climstat("evaluate", recipe("spread", 64, (64, 128))[0], "--jobs", jobs) for jobs in (1, 2))
    yield row("`evaluate --jobs 2`: 64 runs, with figures", two, ("one job", one.seconds))
