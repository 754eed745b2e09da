"""The experiment of Nosedal-Sanchez et al. (2016) against CDO's seasonal means; large or masked grids."""

import shutil

from benchmarks.harness import DATA, climstat, global_axes, links, measure, noise, row, write_record

FIELDS = {"tas": ("K", 280, 1), "psl": ("Pa", 1e5, 100), "pr": ("mm/day", 4, 0.5), "ua": ("m/s", 10, 2)}


def record(name, years, seed):
    fields = {
        f: (unit, noise((64, 128), [seed, i], mean, sd))
        for i, (f, (unit, mean, sd)) in enumerate(FIELDS.items())
    }
    return write_record(f"cost/{name}.nc", *global_axes(64, 128), 12 * years, fields)


def rows():
    options = [word for name in FIELDS for word in ("--var", name)]
    options += [
        "--obs",
        record("obs", 32, 0),
        "--season",
        "JJA",
        "--lat",
        "-30:30",
        "--obs-period",
        "1000:1031",
    ]
    runs = links(record("run", 32, 1), "cost/runs", 64)
    ours = climstat("gmrf-cost", *runs, *options, "--no-plot", "-o", DATA / "out/cost.nc", repeats=2)
    long_runs = links(record("long", 320, 1), "cost/long", 64)
    longer = climstat(
        "gmrf-cost", *long_runs, *options, "--period", "1000:1319", "--no-plot", "-o", DATA / "out/cost.nc"
    )
    peer = None
    if shutil.which("cdo"):
        means = "-yearmonmean -sellonlatbox,0,360,-30,30 -selmon,6/8"
        loop = f'for f; do cdo -s {means} "$f" {DATA}/out/cdo.nc; done'
        peer = "CDO, the seasonal means alone", measure("bash", "-ec", loop, "-", *runs, repeats=2).seconds
    yield row(
        "`gmrf-cost`: 64 runs × 32 years, 4 monthly fields, 64×128, tropical JJA", ours, peer, longer, "years"
    )

    for degrees, shape, mask in ((1, (180, 360), ["--mask", "ocean"]), (0.25, (720, 1440), [])):
        obs, run = (
            write_record(
                f"cost/{degrees}-{seed}.nc",
                *global_axes(*shape),
                30,
                {"tas": ("K", noise(shape, seed))},
                yearly=True,
            )
            for seed in (0, 1)
        )
        where = "the ocean" if mask else "the globe"
        yield row(
            f"`gmrf-cost`: one run of 30 years, {where} at {degrees}°",
            climstat("gmrf-cost", run, "--obs", obs, *mask),
        )

    for degrees, shape in (("1", (180, 360)), ("0.25", (720, 1440))):
        path = write_record(
            f"cost/{degrees}.nc", *global_axes(*shape), 1, {"tas": ("K", noise(shape))}, yearly=True
        )
        yield row(f"`alpha`: the ocean at {degrees}°", climstat("alpha", path, "--mask", "ocean"))
