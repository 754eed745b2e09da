"""Small synthetic scorecards."""

import numpy as np
from matplotlib.text import Text

from climstat import scorecard
from tests.support import yearly

LAT, LON = np.linspace(-60, 60, 9), np.arange(0.0, 360, 30)


PATTERN = 10 * np.random.default_rng(0).normal(size=(LAT.size, LON.size))


def synthetic(seed, offset=0.0, pattern=PATTERN, years=8):
    anomalies = np.random.default_rng(seed).normal(size=(years, *pattern.shape))
    values = 280 + pattern + offset + anomalies
    return yearly(values if years > 1 else values[0], lat=LAT, lon=LON)


def scored(runs, obs=None, season="ANN", **options):
    obs = synthetic(99) if obs is None else obs
    return scorecard({label: {season: run} for label, run in runs.items()}, {season: obs}, **options)


def texts(figure):
    return "\n".join(text.get_text() for text in figure.findobj(Text))
