"""What ecCodes tells of one GRIB field: its name, level and time, its grid, and its values."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import eccodes
import numpy as np

from climstat.inputs.formats.interface import Damaged

PRESSURE = "isobaricInhPa"
#: Fields of these kinds are gathered from the start of their step to its end.
_OVER_A_STEP = ("accum", "avg", "max", "min")
#: ECMWF's monthly means of daily means, and those of its ensembles and wave models.
_MONTHLY_STREAMS = ("moda", "edmo", "wamd", "ewmo")
#: The months in GRIB's units of a month and of a year. ecCodes takes every month for 30 days.
_MONTHS_IN_UNIT = {3: 1, 4: 12}
_REGULAR_GRIDS = ("regular_ll", "regular_gg")
#: ecCodes gives the positions of these in the order of their values, whichever corner comes first.
_ANY_CORNER_FIRST = (*_REGULAR_GRIDS, "rotated_ll", "rotated_gg")
#: Stands for missing values while they are decoded. The usual 9999 can be a real value.
_MISSING = float(np.finfo(np.float32).max)


class Keys:
    """The keys of a decoded message."""

    def __init__(self, handle: int) -> None:
        self._handle = handle

    def _get(self, key: str, kind: type, default: object) -> Any:
        return eccodes.codes_get(self._handle, key, kind) if self.has(key) else default

    def has(self, key: str) -> bool:
        return bool(eccodes.codes_is_defined(self._handle, key))

    def text(self, key: str) -> str:
        text = self._get(key, str, "")
        return "" if text in ("unknown", "~") else text

    def whole(self, key: str) -> int:
        return self._get(key, int, 0)

    def real(self, key: str) -> float:
        return self._get(key, float, 0.0)

    def array(self, key: str) -> np.ndarray:
        return eccodes.codes_get_double_array(self._handle, key)

    def set(self, key: str, value: object) -> None:
        eccodes.codes_set(self._handle, key, value)

    def values(self) -> np.ndarray:
        self.set("missingValue", _MISSING)
        if eccodes.codes_get_size(self._handle, "values") != self.whole("numberOfPoints"):
            raise Damaged("a GRIB message does not have a value for each point of its grid")
        values = self.array("values")
        return np.where(values == _MISSING, np.nan, values)


@contextmanager
def decoded(message: bytes) -> Iterator[Keys]:
    try:
        handle = eccodes.codes_new_from_message(message)
        try:
            yield Keys(handle)
        finally:
            eccodes.codes_release(handle)
    except eccodes.CodesInternalError as error:
        raise Damaged(f"ecCodes cannot decode a GRIB message: {error}") from error


# --- The quantity and its level


def name_of(keys: Keys) -> str:
    """As in ECMWF's NetCDF files. A parameter that ecCodes does not know is named by its codes."""
    if name := keys.text("cfVarName") or keys.text("shortName"):
        return name
    if keys.whole("edition") == 1:
        return f"var{keys.whole('indicatorOfParameter')}"
    codes = (keys.whole(key) for key in ("discipline", "parameterCategory", "parameterNumber"))
    return "param" + "_".join(map(str, codes))


def attributes_of(keys: Keys) -> dict[str, str]:
    """Named as cfgrib names them, so that a file is read as its conversion to NetCDF would be."""
    attrs = {
        "units": keys.text("units"),
        "long_name": keys.text("name"),
        "standard_name": keys.text("cfName"),
        "GRIB_shortName": keys.text("shortName"),
        "GRIB_stepType": keys.text("stepType"),
    }
    if keys.text("gridType") not in _REGULAR_GRIDS:
        attrs["GRIB_uvRelativeToGrid"] = str(keys.whole("uvRelativeToGrid"))
    return {name: value for name, value in attrs.items() if value}


def level_of(keys: Keys) -> tuple[str, float]:
    """Its kind and its value. All pressures are in hPa."""
    kind = keys.text("typeOfLevel") or "level"
    if kind not in (PRESSURE, "isobaricInPa"):
        return kind, keys.real("level")
    if keys.whole("edition") == 1:
        return PRESSURE, keys.real("level") / (1 if kind == PRESSURE else 100)
    # The key ``level`` is rounded to whole hPa.
    scale = 10.0 ** keys.whole("scaleFactorOfFirstFixedSurface")
    return PRESSURE, keys.whole("scaledValueOfFirstFixedSurface") / scale / 100


# --- Time


class When(NamedTuple):
    reference: datetime
    """The time of the analysis, or the start of the forecast."""
    start: datetime
    end: datetime
    """The same as ``start`` for an instant."""
    forecast_month: int = 0
    """For the monthly means of a seasonal forecast, counted from 1."""


def when_of(keys: Keys) -> When:
    try:
        return _when(keys)
    except (ValueError, OverflowError) as error:
        raise Damaged(f"a GRIB message has an impossible date: {error}") from error


def is_monthly_mean(keys: Keys) -> bool:
    return keys.text("stream") in _MONTHLY_STREAMS


def _when(keys: Keys) -> When:
    reference = _date(keys.whole("dataDate"), keys.whole("dataTime"))
    # Members of a seasonal forecast may start on different days, and each mean is valid at its month's end.
    if keys.has("verifyingMonth") and (lead := keys.whole("forecastMonth")) > 0:
        month = _date(100 * keys.whole("verifyingMonth") + 1, 0)
        return When(_months_later(month, 1 - lead), month, _months_later(month, 1), lead)
    if is_monthly_mean(keys):
        # A mean of forecasts may be dated by the first of them, which starts on the eve of the month.
        day = reference + timedelta(days=1)
        month = datetime(day.year, day.month, 1)
        return When(month, month, _months_later(month, 1))

    is_gathered = keys.text("stepType") in _OVER_A_STEP
    is_first_edition = keys.whole("edition") == 1
    unit = keys.whole("unitOfTimeRange" if is_first_edition else "indicatorOfUnitOfTimeRange")
    if months := _MONTHS_IN_UNIT.get(unit):
        start = _months_later(reference, months * keys.whole("P1" if is_first_edition else "forecastTime"))
        if not is_gathered:
            return When(reference, start, start)
        if is_first_edition:
            return When(reference, start, _months_later(reference, months * keys.whole("P2")))
        return When(reference, start, _valid_time(keys))
    end = _valid_time(keys)
    if not is_gathered:
        return When(reference, end, end)
    keys.set("stepUnits", "m")
    return When(reference, reference + timedelta(minutes=keys.whole("startStep")), end)


def _valid_time(keys: Keys) -> datetime:
    return _date(keys.whole("validityDate"), keys.whole("validityTime"))


def _date(yyyymmdd: int, hhmm: int) -> datetime:
    return datetime(yyyymmdd // 10_000, yyyymmdd // 100 % 100, yyyymmdd % 100, *divmod(hhmm, 100))


def _months_later(date: datetime, months: int) -> datetime:
    years, month = divmod(date.month - 1 + months, 12)
    return date.replace(year=date.year + years, month=month + 1)


# --- The grid


@dataclass(frozen=True)
class Layout:
    """How the values of a field are arranged."""

    shape: tuple[int, ...]
    latitude_axis: int | None
    """For a regular grid; None if each point has a latitude and a longitude of its own."""
    unread: str
    """The form of a grid that is not read."""


def layout_of(keys: Keys) -> Layout:
    kind = keys.text("gridType")
    points = keys.whole("numberOfPoints")
    if not keys.has("latitudes"):
        form = "as spherical harmonics" if kind == "sh" else f"on a grid without positions ({kind})"
        return Layout((points,), None, form)
    rows = keys.whole("Nj") or keys.whole("Ny")
    columns = keys.whole("Ni") or keys.whole("Nx")
    if rows * columns != points:  # as on a reduced Gaussian grid, or HEALPix
        return Layout((points,), None, "")
    by_columns = bool(keys.whole("jPointsAreConsecutive"))
    is_usual = keys.whole("jScansPositively") and not keys.whole("iScansNegatively") and not by_columns
    if keys.whole("alternativeRowScanning") or not (is_usual or kind in _ANY_CORNER_FIRST):
        return Layout((points,), None, f"in an unusual order of points ({kind})")
    shape = (columns, rows) if by_columns else (rows, columns)
    return Layout(shape, int(by_columns) if kind in _REGULAR_GRIDS else None, "")
