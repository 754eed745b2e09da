"""How reading grows with the length of a record, the number of files and the size of the grid."""

from benchmarks.harness import DATA, climstat, global_axes, noise, row, write_record


def rows():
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
