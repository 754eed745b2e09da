"""Synthetic biases, and sampler options, for the tests of both bias models."""

import numpy as np
from scipy.signal import lfilter

from tests.literal import exponential_fields

RNG = np.random.default_rng(0)
COMMON = 3 * exponential_fields(RNG, 1)[0]
OWN = exponential_fields(RNG, 4) * np.array([0.3, 0.5, 0.5, 2])[:, None, None]
VARIABILITY = lfilter([1], [1, -0.3], exponential_fields(RNG, 40, 4), axis=0)
QUICK = {"chains": 1, "draws": 60, "min_ess": 0}


def in_millikelvin(fields):
    return fields.assign(tas=(fields["tas"] * 1000).assign_attrs(units="mK"))
