"""Whether monthly values of water or energy have the size of a day's totals, or of a longer time's.

The limits are those of monthly means anywhere on Earth. A desert or a polar night has no lower limit, so
small values in a small region may fit both readings.
"""

from dataclasses import dataclass

import numpy as np

from climstat.common import units
from climstat.inputs.describe.record import Record
from climstat.inputs.plan.running import sizes_at

#: In W m-2. Polar midsummer has 560 at the top of the atmosphere, and no other flux has more for a month.
_MOST_FLUX = 800.0
#: In W m-2: the coldest sky and the coldest ground still radiate this.
_LEAST_THERMAL = 40.0
_THERMAL = ("strd", "strdc", "ttr", "ttrc")
#: In W m-2: every place has this much sunshine in its brightest month.
_LEAST_SUNSHINE = 30.0
_SOLAR = ("ssrd", "ssrdc", "ssr", "ssrc", "tsr", "tsrc", "tisr")
#: In mm/day, at Cherrapunji: the wettest month on record, and the wettest year.
_WETTEST_MONTH = 300.0
_WETTEST_YEAR = 73.0
#: In mm/day: rain or evaporation over a band around the globe.
_GLOBAL_WATER = (0.4, 12.0)
_GLOBAL_NAMES = ("tp", "cp", "lsp", "e", "pr")


@dataclass(frozen=True)
class DailyRates:
    """The sizes of a record's values as rates, if they are daily totals, and the limits of true rates."""

    mean: float
    largest: float
    mean_limits: tuple[float, float]
    largest_limits: tuple[float, float]

    def are_possible(self, days: float) -> bool:
        """Whether the values can be totals of so many days."""
        return (
            self.mean_limits[0] <= self.mean / days <= self.mean_limits[1]
            and self.largest_limits[0] <= self.largest / days <= self.largest_limits[1]
        )


def rates_if_daily(record: Record, name: str, unit: str) -> DailyRates:
    """From a sample of the first twelve steps, in mm/day or in W m-2."""
    timeline = record.timeline
    steps = np.arange(min(timeline.file.size, 12))
    whole_year = np.unique(timeline.piece_month[timeline.piece_step < 12] % 12).size == 12
    water = units.water(unit)
    sizes = sizes_at(record, steps) * (water.millimetres if water else units.joules(unit) / 86400)
    # A code for missing values, which is screened out later, must not decide.
    sizes = sizes[sizes < 1e15]
    if not sizes.size:
        return DailyRates(0.0, 0.0, (0.0, np.inf), (0.0, np.inf))
    mean = float(sizes.mean())
    largest = float(np.percentile(sizes, 99))
    name = name.lower()
    (south, north), (west, east) = record.headers[0].grid.box
    circles_tropics = south < -20 and north > 20 and east - west > 300
    if not water:
        least = _LEAST_THERMAL if name in _THERMAL else 0.0
        least = _LEAST_SUNSHINE if name in _SOLAR and (whole_year or circles_tropics) else least
        return DailyRates(mean, largest, (0.0, _MOST_FLUX), (least, _MOST_FLUX))
    if circles_tropics and name in _GLOBAL_NAMES:
        return DailyRates(mean, largest, _GLOBAL_WATER, (0.0, np.inf))
    return DailyRates(mean, largest, (0.0, _WETTEST_YEAR if whole_year else np.inf), (0.0, _WETTEST_MONTH))
