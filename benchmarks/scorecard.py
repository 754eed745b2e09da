"""Four seasons and five regions, against `gmrf-cost` and xskillscore; and E3SM's, with figures."""

import sys
from importlib.util import find_spec
from pathlib import Path

from benchmarks.harness import DATA, climstat, global_axes, links, measure, noise, row, write_record

PLASIM = Path(__file__).parents[2] / "shared/data/plasim"
E3SM = PLASIM.parents[1] / "more-data/e3sm"
FIELDS = {
    "tas": ("K", 280, 1),
    "pr": ("mm/day", 4, 0.5),
    "rsut": ("W m-2", 100, 5),
    "rlut": ("W m-2", 240, 5),
}
SEASONS = ("DJF", "MAM", "JJA", "SON")
REGIONS = ("global", "tropics", "extratropics", "land", "ocean")


def repeated(option, values):
    return [word for value in values for word in (option, value)]


def record(name, years, seed):
    """Synthetic, and laid out as the PlaSim runs are: from June to May."""
    fields = {
        field: (unit, noise((32, 64), [seed, position], mean, sd))
        for position, (field, (unit, mean, sd)) in enumerate(FIELDS.items())
    }
    return write_record(f"scorecard/{name}.nc", *global_axes(32, 64), 12 * years, fields, first=5)


def rows():
    if PLASIM.is_dir():
        kind = "PlaSim"
        runs = sorted(PLASIM.glob("runs/*.nc"))
        obs = PLASIM / "reference.nc"
    else:
        kind = "synthetic"
        runs = links(record("run", 2, 1), "scorecard/runs", 29)
        obs = record("obs", 8, 0)
    words = [*runs, "--obs", obs, *repeated("--var", FIELDS), "--no-plot", "-o", DATA / "out/scorecard.nc"]
    seasons_and_regions = [*repeated("--season", SEASONS), *repeated("--region", REGIONS)]
    one = climstat("gmrf-cost", *words, "--season", "JJA", repeats=3)
    card = climstat("scorecard", *words, *seasons_and_regions, repeats=3)
    yield row(
        f"`scorecard`: {len(runs)} {kind} runs, 4 fields, 4 seasons, 5 regions",
        card,
        ("`gmrf-cost`, one season and region", one.seconds),
    )
    if find_spec("xskillscore"):
        script = [sys.executable, "-m", "benchmarks.xskillscore_sums", DATA / "out/xskillscore.nc"]
        yield row("the same", card, ("xskillscore", measure(*script, obs, *runs, repeats=3).seconds))
    tested = climstat("scorecard", *words, *seasons_and_regions, "--baseline", runs[0].stem, repeats=3)
    yield row("the same with `--baseline`", tested)
    if E3SM.is_dir():
        words = [E3SM / "control", E3SM / "tuned", "--obs", E3SM / "obs", "--assume-units", "PRECT=mm/day"]
        yield row(
            "`scorecard`: E3SM before and after tuning, 11 fields, 5 seasons, with figures",
            climstat("scorecard", *words, "--baseline", "control", "-o", DATA / "out/e3sm/card.nc"),
        )
