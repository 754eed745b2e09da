"""The synthetic files from which release 1.1.0 made the samples in release-1.1.0/."""

import numpy as np

from tests.support import monthly, with_values, write


def warming(years, seed, bias=0.0):
    fields = monthly(years, seed=seed)
    return with_values(fields, fields["tas"] + bias + np.arange(12 * years)[:, None, None] / 24)


def write_inputs(folder):
    """The observations warm. Run ``short`` covers two of their years, and ``holed`` lacks one cell of 40."""
    write(warming(10, 0), folder / "obs.nc")
    holed = warming(10, 4, 0.2)
    holed["tas"][:, 2, 2] = np.nan
    runs = {"a": warming(10, 1, 0.3), "b": warming(10, 2, 0.6), "short": warming(2, 3), "holed": holed}
    for name, run in runs.items():
        write(run, folder / f"archive/{name}.nc")
    (folder / "params.csv").write_text("run,p\na,3\nb,6\nshort,0\nholed,2\n")
