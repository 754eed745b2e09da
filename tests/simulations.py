"""Seeded experiments on compare-fields, for the tests and for benchmarks/li_smerdon.py."""

from functools import cache

import numpy as np
from scipy.signal import lfilter

from climstat import compare_fields
from climstat.engine.covariance import matern
from tests.support import yearly

SPACING = 0.1  # degrees: small enough for the lattice to be flat


@cache
def _root(side, length, smoothness):
    cells = np.indices((side, side)).reshape(2, -1).T
    return np.linalg.cholesky(matern(np.linalg.norm(cells[:, None] - cells, axis=2) / length, smoothness))


def draw(rng, steps, side=10, length=2.0, smoothness=0.5):
    return rng.normal(size=(steps, side**2)) @ _root(side, length, smoothness).T


def as_field(values):
    side = round(np.sqrt(values.shape[1]))
    axis = SPACING * np.arange(side)
    return yearly(values.reshape(-1, side, side), lat=axis, lon=axis)


def rejected_share(mean2, variance2, range1, range2, side, smoothness=0.5, seed=0):
    """The share of 1,000 pairs that are rejected at 0.05, as tabled by Li and Smerdon (2012)."""
    rng = np.random.default_rng(seed)
    first = draw(rng, 1000, side, range1, smoothness)
    second = mean2 + np.sqrt(variance2) * draw(rng, 1000, side, range2, smoothness)
    result = compare_fields(
        [as_field(first), as_field(second)], standardize="none", regions=1, permutations=19
    )
    return result["rejected_fraction"].item()


def correlated(rng, steps=60, ratio=1.0):
    shared, first, second = (draw(rng, steps) for _ in range(3))
    return [
        scale * (np.sqrt(0.9) * shared + np.sqrt(0.1) * own) for scale, own in ((1, first), (ratio, second))
    ]


NULLS = {
    "exponential fields": lambda rng: [draw(rng, 60) for _ in range(2)],
    "Matérn fields of smoothness 2": lambda rng: [
        draw(rng, 60, length=3.0, smoothness=2.0) for _ in range(2)
    ],
    "fields correlated at 0.9": correlated,
    "AR(1) series at 0.5, 200 steps": lambda rng: [
        lfilter([1], [1, -0.5], draw(rng, 220), axis=0)[20:] for _ in range(2)
    ],
}
