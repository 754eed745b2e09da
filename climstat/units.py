"""Units as files spell them, and conversions between them.

UDUNITS does the general work, behind a table of spellings that it would misread: to it ``C`` is
the coulomb, ``mb`` the millibarn, and ``degrees Celsius`` a product.
"""

import re
from functools import cache
from typing import Any, NamedTuple

MEAN_YEAR_DAYS = 365.25
MEAN_MONTH_DAYS = MEAN_YEAR_DAYS / 12
PRECIPITATION_UNIT = "mm/day"
FLUX_UNIT = "W m-2"
SALINITY_UNIT = "1e-3"

_SPELLINGS = {
    "K": r"(deg(rees?)? ?|° ?)?(k|kelvins?)",
    "degC": r"(deg(rees?)?\.? ?|[°º] ?)?(c|celsius|celcius|centigrade)|℃",
    "degF": r"(deg(rees?)? ?|° ?)?(f|fahrenheit)",
    "Pa": r"pa|pascals?",
    "hPa": r"hpa|mb|mbars?|millibars?|hectopascals?",
    "m": r"gpm|geopotential met(er|re)s?|met(er|re)s?",
    "m s-1": r"(m|met(er|re)s?) ?(/ ?s(ec(ond)?)?|s-1|per second)",
    "%": r"%|percent(age)?",
    "1": r"1|fraction|dimensionless|unitless|\(0 - 1\)|0-1",
    "1e-3": r"psu|p\.s\.u\.?|pss([- ]?(19)?78)?|practical salinity( units?| scale)?"
    r"|‰|o/oo|per ?mill?e?|parts per thousand",
}
#: Multiply by the first number and add the second to reach the family's base unit.
_FAMILIES = {
    "temperature": {"K": (1.0, 0.0), "degC": (1.0, 273.15), "degF": (5 / 9, 459.67 * 5 / 9)},
    "pressure": {"Pa": (1.0, 0.0), "hPa": (100.0, 0.0)},
}
_DEPTHS_MM = {
    r"mm|millimet(er|re)s?|kg ?(m-2|/ ?m2)": 1.0,
    r"cm": 10.0,
    r"(m|met(er|re)s?)( of water equivalent)?": 1000.0,
    r"in(ch(es)?)?": 25.4,
}
_INTERVALS = {
    r"s|sec|seconds?": ("day", 86400.0),
    r"h|hr|hours?": ("day", 24.0),
    r"d|days?": ("day", 1.0),
    r"mo|mon|months?": ("month", 1.0),
    r"a|y|yr|years?|annum": ("year", 1.0),
}


class Water(NamedTuple):
    """A precipitation unit: so many millimetres per ``day``, ``month``, ``year`` or ``step``."""

    millimetres: float
    per: str


def _tidy(text: str) -> str:
    return " ".join(text.replace("**", "").replace("^", "").replace("_", " ").lower().split())


@cache
def canonical(text: str) -> str:
    """The spelling that UDUNITS reads rightly; empty where the text states no unit.

    >>> canonical("degrees Celsius"), canonical("mb"), canonical("N/A")
    ('degC', 'hPa', '')
    """
    tidy = _tidy(text)
    if tidy in ("", "n/a", "na", "none", "unknown", "-", "?"):
        return ""
    return next((unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, tidy)), text.strip())


def family(unit: str) -> str | None:
    """``temperature`` or ``pressure``, for the common units of those."""
    return next((name for name, members in _FAMILIES.items() if unit in members), None)


@cache
def _udunits(unit: str) -> Any:
    import cf_units

    try:
        with cf_units.suppress_errors():
            parsed = cf_units.Unit(unit)
    except ValueError:
        return None
    return None if parsed.is_unknown() or parsed.is_no_unit() else parsed


def is_known(unit: str) -> bool:
    return unit in _SPELLINGS or water(unit) is not None or _udunits(unit) is not None


@cache
def water(unit: str) -> Water | None:
    """Read a unit as precipitation, taking 1 kg m-2 for 1 mm.

    >>> water("kg/m^2/s"), water("mm")
    (Water(millimetres=86400.0, per='day'), Water(millimetres=1.0, per='step'))
    """
    tidy = re.sub(r"(?<=[a-z0-9])[.*](?=[a-z])", " ", _tidy(unit))
    for depth, millimetres in _DEPTHS_MM.items():
        if re.fullmatch(depth, tidy):
            return Water(millimetres, "step")
        for interval, (per, count) in _INTERVALS.items():
            if re.fullmatch(rf"({depth})( ?(/| per ) ?({interval})| ({interval})-1)", tidy):
                return Water(millimetres * count, per)
            if several := re.fullmatch(
                rf"(?:{depth}) ?(?:/| per ) ?\(?(?P<n>[1-9]\d*) ?({interval})\)?", tidy
            ):
                return Water(millimetres * count / int(several["n"]), per)
    if unit not in _SPELLINGS:
        for rate in ("mm/day", "kg m-2 day-1"):
            if (change := _general_conversion(unit, rate)) is not None:
                return Water(change[0], "day")
    return None


@cache
def _general_conversion(source: str, target: str) -> tuple[float, float] | None:
    a, b = _udunits(source), _udunits(target)
    if a is None or b is None or not a.is_convertible(b):
        return None
    zero, one, far = (float(a.convert(x, b)) for x in (0.0, 1.0, 1024.0))
    scale = (far - zero) / 1024
    # UDUNITS also converts reciprocals, such as m/s to s/m: keep only straight lines.
    return (scale, zero) if abs(one - zero - scale) < 1e-6 * abs(scale) else None


def is_energy(unit: str) -> bool:
    """Whether a unit is of energy on an area."""
    return joules(unit) > 0


@cache
def joules(unit: str) -> float:
    """The J m-2 in a unit; zero if it measures something else."""
    if unit in _SPELLINGS or water(unit) or not unit:
        return 0.0
    return (_general_conversion(unit, "J m-2") or (0.0, 0.0))[0]


def as_salinity(unit: str) -> str:
    """Oceanographers' ``ppt`` is parts per thousand; to chemists and to UDUNITS it is parts per trillion."""
    return SALINITY_UNIT if unit.lower() == "ppt" else unit


def conversion(source: str, target: str, salinity: bool = False) -> tuple[float, float] | None:
    """The scale and offset that take values from one unit to another, or None if there are none.

    A difference takes the scale alone. Precipitation per month or year is taken at the mean length.

    >>> conversion("C", "K"), conversion("m/s", "s/m")
    ((1.0, 273.15), None)
    """
    source, target = canonical(source), canonical(target)
    if salinity or SALINITY_UNIT in (source, target):
        source, target = as_salinity(source), as_salinity(target)
    if source == target:
        return 1.0, 0.0
    for members in _FAMILIES.values():
        if source in members and target in members:
            (scale_a, offset_a), (scale_b, offset_b) = members[source], members[target]
            return scale_a / scale_b, (offset_a - offset_b) / scale_b
    a, b = water(source), water(target)
    if a and b and "step" not in (a.per, b.per):
        days = {"day": 1.0, "month": MEAN_MONTH_DAYS, "year": MEAN_YEAR_DAYS}
        return (a.millimetres / days[a.per]) / (b.millimetres / days[b.per]), 0.0
    return _general_conversion(source, target)


def precipitation_name(unit: str) -> str:
    """The CF standard name that suits precipitation in a unit."""
    return "precipitation_flux" if "kg" in unit else "lwe_precipitation_rate"


def squared(unit: str) -> str:
    """The unit of a variance."""
    return {"": "", "1": "1", "K": "K2", "degC": "K2"}.get(unit, f"({unit})^2")
