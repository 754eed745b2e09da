"""The trend of an observed field, which would pass for the bias of a run that covers only some years."""

from dataclasses import dataclass

import numpy as np

#: A shorter record cannot tell a trend from weather.
_FEWEST_YEARS = 5
#: A trend counts if its mean square is this many times that which weather gives. Years that persist with
#: r = 0.5 give about so much.
_BEYOND_WEATHER = 3


@dataclass(frozen=True)
class Trend:
    years: np.ndarray
    slope: np.ndarray
    """In each cell, per year, shrunk by the share of it that is weather."""
    kept: float
    """The share that is left."""
    over_weather: float
    """The mean square of the slope, over that of one year's weather."""

    @classmethod
    def of(cls, values: np.ndarray, years: np.ndarray, weights: np.ndarray) -> "Trend | None":
        """Of (year, cell) values, if they have one beyond weather."""
        if years.size < _FEWEST_YEARS:
            return None
        time = years - years.mean()
        departures = values - values.mean(axis=0)
        slope = time @ departures / (time @ time)
        explained = float(slope**2 @ weights) * (time @ time)
        weather = (float((departures**2).sum(axis=0) @ weights) - explained) / (years.size - 2)
        if explained <= _BEYOND_WEATHER * weather or explained == 0:
            return None
        kept = 1 - max(weather, 0) / explained
        over_weather = kept**2 * explained / (time @ time) / weather if weather > 0 else np.inf
        return cls(years, kept * slope, kept, float(over_weather))

    def lead(self, run_years: np.ndarray) -> float:
        """The years from the record's middle to a run's; 0 unless the run lies within the record."""
        if not run_years.size or not np.isin(run_years, self.years).all():
            return 0.0
        return float(run_years.mean() - self.years.mean())

    def weather_factor(self, lead: float) -> float:
        """By how much following the trend raises the variance of the observed mean."""
        return float(1 + (self.kept * lead) ** 2 / self.years.var())
