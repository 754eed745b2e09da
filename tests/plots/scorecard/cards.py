"""Small synthetic scorecards."""

import numpy as np

from climstat import scorecard
from climstat.methods.scorecard import card
from climstat.methods.scoring.datasets import Datasets
from climstat.methods.scoring.reference import ScoringOptions
from climstat.plots.marks import Cells
from climstat.plots.scorecard import figures
from climstat.plots.style import house_style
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


def changed(runs, baseline="base"):
    """Without observations."""
    return scorecard({label: {"ANN": run} for label, run in runs.items()}, baseline=baseline)


def with_products(runs, offsets, **options):
    """Against climatologies that lie so far from the pattern, of which the first is the reference."""
    products = {label: {"ANN": synthetic(99, offset, years=1)} for label, offset in offsets.items()}
    reference, *others = products
    data = Datasets(
        {label: {"ANN": run} for label, run in runs.items()},
        products[reference],
        alternatives={label: products[label] for label in others},
        product_of={"tas": reference},
    )
    return card.scorecard(data, options=card.ScorecardOptions(**options), scoring=ScoringOptions())


def drawn(result, what=""):
    """One of the figures, without drawing the others."""
    with house_style():
        return dict(figures(result))[what]()


def pixels(figure, panel):
    """The red, green and blue of one map of a sheet, with the south first."""
    return figure.findobj(Cells)[panel].pixels(360, 180, figure.dpi).astype(int)[..., :3]
