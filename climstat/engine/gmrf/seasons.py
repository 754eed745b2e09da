"""The mean of many measures, over seasons and regions that share their weather.

A mean of quadratic forms is one itself, whose gradient is the mean of theirs. So each year's projections
are added before any variance is taken, and whatever overlapping regions, related fields and successive
seasons have in common is counted as often as it occurs. No correlation is estimated.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from climstat.engine.gmrf.measures import Projected
from climstat.engine.gmrf.noise import Noise
from climstat.engine.persistence import Years


class WholeYears(Years):
    """The years of a record that hold every one of some seasons.

    A record that starts in January has one winter fewer than it has summers. So each season gives its
    last years, as many as the shortest has, which puts seasons that follow each other into one year.
    """

    def __init__(self, seasons: Sequence[Years]) -> None:
        shortest = min(seasons, key=lambda season: season.size)
        super().__init__(shortest.years)
        self._seasons = seasons

    def variance_of_mean(self, r: np.ndarray | float) -> np.ndarray:
        """Each season's mean is still one of all its own years."""
        return np.mean([season.variance_of_mean(r) for season in self._seasons], axis=0)

    def mean_series(self, series: Sequence[np.ndarray]) -> np.ndarray:
        """The mean of some seasons' anomalies, as an anomaly of these years."""
        return self.anomalies(np.mean([values[-self.size :] for values in series], axis=0))


def mean_projected(measures: Sequence[Projected], years: WholeYears, record: WholeYears) -> Projected:
    """``years`` are the run's, and ``record`` those of the observed weather."""
    own = [each.own for each in measures if each.own is not None]
    has_weather = len(own) == len(measures)
    return Projected(
        value=np.mean([each.value for each in measures], axis=0),
        observed=record.mean_series([each.observed for each in measures]),
        own=years.mean_series(own) if has_weather else None,
        relative_variance=np.mean([each.relative_variance for each in measures], axis=0),
        observed_changes=np.mean([each.observed_changes for each in measures], axis=0),
        own_changes=np.mean([each.own_changes for each in measures], axis=0),
    )


def mean_noise(measures: Sequence[dict[Hashable, np.ndarray]], record: WholeYears) -> Noise:
    """From each measure's (year, year) products, by part. Parts of one name have one persistence."""
    last = slice(-record.size, None)
    totals: dict[Hashable, np.ndarray] = defaultdict(lambda: np.zeros((record.size, record.size)))
    for parts in measures:
        for name, products in parts.items():
            totals[name] += products[last, last] / len(measures)
    # A season that lost its first year needs its mean and trend taken out anew.
    products = np.array([record.anomaly_products(part) for part in totals.values()])
    return Noise.of(products, record)
