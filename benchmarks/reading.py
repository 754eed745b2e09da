"""How reading grows with the record, the files and the grid, and its speed on files as models write them."""

from dataclasses import replace

from benchmarks.harness import DATA, climstat, global_axes, noise, row, write_record
from benchmarks.reading_cases import CASES


def rows():
    yield from _growth()
    yield from _against_peers()
    yield from _other_cases()


def _growth():
    def prepare(path, *words):
        return climstat("prepare", path, *words, "--no-plot", "-o", DATA / "out/prepared.nc", repeats=2)

    axes, field = global_axes(64, 128), {"tas": ("K", noise((64, 128)))}
    short, long = (
        prepare(write_record(f"reading/{years}.nc", *axes, 12 * years, field)) for years in (30, 300)
    )
    yield row("`prepare`: 30 years, monthly, 64×128, one file", short, larger=long, grown="years")

    for count in (360, 3600):
        for month in range(count):
            write_record(f"reading/files{count}/{month:04d}.nc", *axes, 1, field, first=month)
    few, many = (prepare(DATA / f"reading/files{count}", "--var", "tas") for count in (360, 3600))
    yield row("`prepare`: the same in 360 files", few, larger=many, grown="files")

    fine = write_record("reading/fine.nc", *global_axes(720, 1440), 360, {"tas": ("K", noise((720, 1440)))})
    yield row("`prepare`: 30 years, monthly, 0.25° global (1.5 GB)", prepare(fine))


def _in_cpu_time(use):
    return replace(use, seconds=use.cpu)


def _against_peers():
    """Annual means of three fields. The ratio is to CDO."""
    for name, files, tenfold in (
        ("cmip", "150 years at 0.5°, shuffled and deflated, a file a variable (3 GB)", None),
        ("cmip-unshuffled", "the same without shuffling", None),
        ("cmip-tiles", "the same, shuffled, in 16 chunks a map", None),
        ("cmip-monthly", "the same in 1,800 monthly files, a chunk a map", None),
        ("classic", "360 classic files of 400 variables, 32×48", "classic-x10"),
        ("netcdf4", "the same as NetCDF-4", "netcdf4-x10"),
    ):
        case = CASES[name]()
        ours = _in_cpu_time(case.use(repeats=2))
        peers = {peer: use.cpu for peer in case.peers if (use := case.peer_use(peer))}
        yield row(
            f"`prepare`, three fields, CPU time: {files}",
            ours,
            peer="; ".join(f"{peer}: {seconds:.3g} s" for peer, seconds in peers.items()),
            ratio=peers["CDO"] / ours.cpu if "CDO" in peers else None,
            larger=_in_cpu_time(CASES[tenfold]().use()) if tenfold else None,
            grown="files",
        )


def _other_cases():
    def use(name):
        return CASES[name]().use(repeats=2)

    yield row(
        "`prepare --jobs 2`: 3 GB, a file a variable", use("cmip-jobs2"), ("one job", use("cmip").seconds)
    )
    one_season = "one season", use("one-season").seconds
    yield row(
        "five seasons in one pass: 100 years of three deflated 1° fields", use("five-seasons"), one_season
    )
    yield row("`prepare`: 10 years, 0.25° global, chunked along time", use("along-time"))
    yield row("`prepare --grid 1`: the same", use("along-time-coarser"))
    yield row("`prepare`: one month, 688×1440 curvilinear", use("ocean"))
    yield row("`prepare --regrid conservative`: the same", use("ocean-conservative"))
