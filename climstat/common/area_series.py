"""Area means through time, as the reader hands them to `timeseries`; and the ranges that they are held to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from climstat.common.parsing import parse_named_range

if TYPE_CHECKING:
    import numpy as np

#: How the help shows --fail-outside.
RANGE_FORM = "NAME[:REGION]=LOW:HIGH"


@dataclass(frozen=True)
class AllowedRange:
    field: str
    region: str
    """Empty for every region."""
    low: float
    high: float

    @classmethod
    def parse(cls, text: str) -> AllowedRange:
        """Either end may be left open. A recipe may give the two as a list. Raises ValueError.

        >>> AllowedRange.parse("tas:tropics=:301")
        AllowedRange(field='tas', region='tropics', low=-inf, high=301.0)
        """
        name, low, high = parse_named_range(text)
        field, _, region = (part.strip() for part in name.partition(":"))
        return cls(field, region, low, high)


@dataclass(frozen=True)
class AreaSeries:
    """One field of one dataset. A region without a valid cell has missing values."""

    unit: str
    years: np.ndarray | None
    """They ascend, and may have gaps. A climatology has none."""
    values: np.ndarray
    """The mean of each year's season, as (year, region). A climatology has one row."""
    monthly_years: np.ndarray
    """The calendar years that have all twelve months. A climatology of months has the one year 0."""
    monthly: np.ndarray
    """As (year, month, region)."""
    area_fraction: np.ndarray
    """The share of the Earth's surface that each region's mean is over; missing where it is unknown."""
    is_anomaly: bool = False
    """Whether its values are departures from some unknown mean."""
    hpa: float | None = None
    """Its pressure level, if it has one."""


@dataclass(frozen=True)
class RunSeries:
    fields: dict[str, AreaSeries]
    observed: dict[str, AreaSeries]
    """Over the same cells as the run's."""
    remarks: dict[str, str]


@dataclass(frozen=True)
class AllSeries:
    runs: dict[str, RunSeries]
    fields: list[str]
    regions: list[str]
    optional_regions: frozenset[str]
    """Those that come from a file of many, and need not hold any cell."""
    season: str
    integrated: frozenset[str]
    remarks: dict[str, str]
    """Those of all datasets."""
    periods_differ: bool
    """Whether the user chose other years for the observations than for the runs."""
