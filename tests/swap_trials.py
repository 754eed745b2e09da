"""Seeded trials of compare-fields' overall test, for the tests and for benchmarks/li_smerdon.py."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from climstat.common.notes import Notes
from climstat.engine.compare import swaps
from climstat.engine.compare.whitening import Whitener, standardised
from climstat.methods.compare.overall import plan_for
from tests.simulations import SPACING, draw

POINTS = SPACING * np.indices((10, 10)).reshape(2, -1)
SPIN_UP = 40


def autocorrelated(rng, steps, lag_one, cells=100):
    """A pair of fields that are alike, and whose first ``cells`` are AR(1) series."""
    pair = np.array([draw(rng, SPIN_UP + steps) for _ in range(2)])
    pair[..., :cells] = lfilter([1], [1, -lag_one], pair[..., :cells], axis=1)
    return pair[:, SPIN_UP:]


AUTOCORRELATED_NULLS = {
    "AR(1) series at 0.5, 20 steps": lambda rng: autocorrelated(rng, 20, 0.5),
    "a tenth of the cells at 0.9, 30 steps": lambda rng: autocorrelated(rng, 30, 0.9, cells=10),
}


@dataclass(frozen=True)
class Trials:
    p_values: np.ndarray
    """(trial, overall and parts); NaN where the test was not made."""
    warned: np.ndarray

    @property
    def rejected(self):
        return self.p_values[:, 0] <= 0.05


def trials(make_pair, count, permutations=399):
    """By the steps of compare_fields, but with one set of factorisations."""
    whitener = Whitener(*POINTS, 0.5)
    p_values = np.full((count, 1 + len(swaps.PARTS)), np.nan)
    warned = np.zeros(count, dtype=bool)
    for trial in range(count):
        pair = standardised(np.array(make_pair(np.random.default_rng(trial))), "pooled")
        notes = Notes()
        if plan := plan_for(pair, "the pair", notes):
            p_values[trial] = swaps.p_values(plan.statistics(pair, whitener, permutations, [trial, 0]))
        warned[trial] = bool(notes.as_attrs().get("warnings"))
    return Trials(p_values, warned)
