"""What the common quantities can physically be, and a tally of the stored values that cannot."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from climstat import units
from climstat.inputs.variables.aliases import quantity_of

#: Codes for land, ice and the like are never more than this many different numbers.
MOST_CODES = 6


@dataclass(frozen=True)
class Range:
    """Wide enough for any single step of a bad model, and narrow enough to exclude codes such as -99."""

    low: float
    high: float
    unit: str
    names: str = ""
    """In lower case, with standard names among them. A CMIP name brings its aliases."""


_RANGES = (
    Range(175, 355, "K", "tas tasmax tasmin"),
    Range(175, 372, "K", "ts surface_temperature"),
    Range(200, 330, "K", "tos thetao sea_surface_temperature sea_water_potential_temperature"),
    Range(80, 950, "K", "ta air_temperature"),  # from the summer mesopause to the lower thermosphere
    Range(800, 1150, "hPa", "psl air_pressure_at_mean_sea_level air_pressure_at_sea_level"),
    Range(250, 1200, "hPa", "ps surface_air_pressure"),
    Range(-95, 95, "m s-1", "uas vas"),
    Range(-400, 400, "m s-1", "ua va eastward_wind northward_wind"),
    Range(-0.5, 150, "m s-1", "sfcwind wind_speed"),
    Range(-2000, 1e6, "m", "zg geopotential_height"),
    Range(-0.005, 0.1, "1", "hus huss specific_humidity"),
    Range(-5, 250, "%", "hurs hur relative_humidity"),  # supersaturated over ice
    Range(-0.9, 105, "%", "siconc sic aice sea_ice_area_fraction clt cl cloud_area_fraction"),
    Range(-0.9, 90, "1e-3", "so sos sss sea_surface_salinity sea_water_salinity"),
    Range(-20, 1600, "W m-2", "rsds rsus rsdt rsut rlds rlus rlut"),
    Range(-3000, 3000, "W m-2", "hfls hfss"),
)
_BY_NAME = {name: each for each in _RANGES for name in each.names.split()}
_ANY_CELSIUS = Range(-273.15, math.inf, "degC")


def range_of(name: str, asked_as: str, attrs: Mapping[str, str], unit: str) -> Range | None:
    """By a variable's name, else by its standard name, else by the name that it was asked for under."""
    for known in (name, attrs.get("standard_name", ""), asked_as):
        quantity = quantity_of(known)
        found = _BY_NAME.get(quantity.names[0] if quantity else known.lower())
        if found and units.conversion(unit, found.unit):
            return found
    return _ANY_CELSIUS if unit == "degC" else None


def precipitation_range(days: float) -> Range:
    """For the mean rate over so many days.

    Record falls grow about as the root of their duration: 1,825 mm in a day, and 9,300 mm in a month.
    Spectral models and interpolation leave slightly negative values.
    """
    return Range(-0.9, 2500 / math.sqrt(days), units.PRECIPITATION_UNIT)


@dataclass
class Tally:
    """Of the values read, in their file's unit."""

    possible: int = 0
    impossible: int = 0
    examples: set[float] = field(default_factory=set)
    """The lowest and the highest impossible values: enough of them to tell codes from a spread."""

    def add(self, other: "Tally") -> None:
        self.possible += other.possible
        self.impossible += other.impossible
        if other.examples:
            self.examples = _ends(np.array([*self.examples, *other.examples]))

    @property
    def share(self) -> float:
        return self.impossible / max(1, self.possible + self.impossible)

    @property
    def is_spread(self) -> bool:
        return len(self.examples) > MOST_CODES


def _ends(values: np.ndarray) -> set[float]:
    distinct = np.unique(values).tolist()
    return {*distinct[:MOST_CODES], *distinct[-MOST_CODES:]}


@dataclass(frozen=True)
class Screen:
    """Takes impossible values out of slabs, and counts them."""

    low: float
    high: float
    tally: Tally

    def apply(self, values: np.ndarray, least: float, greatest: float) -> None:
        """No value is below ``least`` or above ``greatest``, which spares most slabs a second look."""
        if self.low <= least and greatest <= self.high:
            self.tally.possible += values.size
            return
        outside = (values < self.low) | (values > self.high)
        impossible = values[outside]
        values[outside] = np.nan
        self.tally.add(Tally(int(np.isfinite(values).sum()), impossible.size, _ends(impossible)))
