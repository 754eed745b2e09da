"""The surrogate at the size of Field et al. (2013): 80 samples of 64×128."""

import os

import netCDF4
import numpy as np
from scipy import optimize

from benchmarks.harness import DATA, climstat, global_axes, row, timed, write_years
from climstat import prepare, tail_prob
from climstat.engine.surrogate.marginals import FAMILIES, Marginals
from climstat.synthetic.planet import internal_variability
from tests.literal import gennormal_cost

DRAWS = 20_000


def product_and_write():
    """The least that sampling must do."""
    rng = np.random.default_rng(0)
    loadings = rng.standard_normal((79, 8192), "f4")
    with netCDF4.Dataset(path := DATA / "out/product.nc", "w") as file:
        file.createDimension("sample", DRAWS)
        file.createDimension("cell", 8192)
        variable = file.createVariable("x", "f4", ("sample", "cell"))
        for start in range(0, DRAWS, 250):
            variable[start : start + 250] = rng.standard_normal((250, 79), "f4") @ loadings
    with open(path, "rb+") as stream:
        os.fsync(stream.fileno())


def rows():
    lat, lon = global_axes(64, 128)
    image = internal_variability(*np.meshgrid(lat, lon, indexing="ij"), np.random.default_rng(0))[::3]
    values = 280 + 5 * np.expm1(0.1 * image)
    path, cells = write_years("surrogate.nc", lat, lon, values), values.reshape(80, -1)

    def fit(samples):
        return timed(lambda: Marginals.fit(samples, FAMILIES["gennormal"], "ml", False), 2)[0]

    def scipy_loop():
        for x in cells.T[::64]:
            optimize.minimize(gennormal_cost, [x.mean(), x.std(), 0.01], (x,), "Nelder-Mead")

    ours, peer = fit(cells), ("SciPy by cell, from 128 cells", 64 * timed(scipy_loop)[0])
    yield row("`gennormal` by maximum likelihood, 80 × 64×128", ours, peer, fit(np.tile(cells, 10)), "cells")

    region = prepare(path, lat="-30:30", lon="170:240")
    thresholds = np.linspace(282, 287, 21)
    curve = timed(lambda: tail_prob(region, stat="max", above=thresholds, credible=0))[0]
    yield row("`tail-prob`: regional max, 21 thresholds, 20,000 draws, after reading", curve)
    words = "tail-prob", path, "--stat", "max", "--above", "282:287:21"
    yield row(
        "the same as a command, with intervals", climstat(*words, "--lat", "-30:30", "--lon", "170:240")
    )
    yield row("the same for the globe", climstat(*words))
    words = "tail-prob", path, "--sigma", "--above", "3"
    yield row("`tail-prob`: a map with intervals", climstat(*words))
    yield row("the same with `--marginal gennormal`", climstat(*words, "--marginal", "gennormal"))
    compared = "--covariate", "mean", "--against-year", region["year"].min().item()
    yield row("the default with `--covariate mean` and `--against-year`", climstat(*words, *compared))

    def sample(count):
        return climstat(
            "surrogate-sample", path, "--samples", count, "--no-plot", "-o", DATA / "out/drawn.nc"
        )

    fitting, whole, larger = sample(1), min(sample(DRAWS), sample(DRAWS)), sample(10 * DRAWS)
    (DATA / "out/drawn.nc").unlink()
    drawing, least = whole.seconds - fitting.seconds, timed(product_and_write, 2)[0]
    yield row(
        "`surrogate-sample`: 20,000 fields",
        whole,
        f"product and write alone: {least:.3g} s",
        larger,
        "fields",
        ours=f"{whole.seconds:.3g} s, {drawing:.3g} s of it sampling",
        ratio=least / drawing,
    )
