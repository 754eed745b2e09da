"""compare-fields at the size of Li and Smerdon (2012), against a loop of SciPy fits."""

import numpy as np

from benchmarks.harness import DATA, climstat, correlated, row, timed, write_years
from climstat.engine.compare.regions import compact_regions
from climstat.engine.sphere import distances_km
from tests.literal import scipy_test

LAT, LON = np.arange(-60.0, 61, 5), np.arange(0.0, 360, 5)
LOOPED = 100


def rows():
    def fields(years):
        for seed in range(5):
            values = correlated(LAT, LON, years, 1500, seed)
            values[:, 0, :68] = np.nan  # leaves their 1,732 cells
            yield write_years(f"compare/{years}-{seed}.nc", LAT, LON, values)

    options = "--regions", 10, "--no-plot", "-o", DATA / "out/compare.nc"
    short, ours = (climstat("compare-fields", *fields(years), *options) for years in (100, 1006))
    lat, lon = (axis.ravel()[68:] for axis in np.meshgrid(LAT, LON, indexing="ij"))
    cells = compact_regions(lat, lon, 10) == 1
    pairs = correlated(LAT, LON, 2 * LOOPED, 1500, 0).reshape(LOOPED, 2, -1)[..., 68:][..., cells]
    distances = distances_km(lat[cells], lon[cells])
    loop = timed(lambda: [scipy_test(*pair, distances) for pair in pairs])[0] * 100_600 / LOOPED
    yield row(
        "`compare-fields`: 5 fields, 100 years, 1,732 cells, 10 regions", short, larger=ours, grown="years"
    )
    yield row("the same with 1,006 years (100,600 tests)", ours, (f"SciPy loop, from {LOOPED} tests", loop))
