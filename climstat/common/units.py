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


class Change(NamedTuple):
    """A change of unit: the new value is ``scale`` × the old one + ``offset``."""

    scale: float
    offset: float


NO_CHANGE = Change(1.0, 0.0)

_SALINITY = (
    r"psu|p\.s\.u\.?|pss([- ]?(19)?78)?|practical[- ]salinity([- ]units?|[- ]scale( (of )?(19)?78)?)?"
    r"|‰|o/oo|per ?mill?e?|parts?[- ]per[- ]thousand"
    r"|g(rams?)? (of )?salt (per|/) k(g|ilogram) (of )?(sea ?)?water"
)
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
    "1e-3": rf"({_SALINITY})( ?\(({_SALINITY}|ppt|1e-3)\))?",
}
#: A mass or an amount of one element, as in gC/m^2/s. To UDUNITS, C and N are the coulomb and the newton.
_OF_AN_ELEMENT = re.compile(r"^([kmuµMGTP]?g|t|[muµ]?mol)[ _]?(?:\(([CNP])\)|([CNP])|(carbon))(?=[ /.*]|$)")
#: The change from each unit to its family's base unit.
_FAMILIES = {
    "temperature": {"K": NO_CHANGE, "degC": Change(1.0, 273.15), "degF": Change(5 / 9, 459.67 * 5 / 9)},
    "pressure": {"Pa": NO_CHANGE, "hPa": Change(100.0, 0.0)},
}
#: The millimetres of water in each depth.
_DEPTHS_MM = {
    r"mm|millimet(er|re)s?|kg ?(m-2|/ ?m2)": 1.0,
    r"cm": 10.0,
    r"(m|met(er|re)s?)( of water equivalent)?": 1000.0,
    r"in(ch(es)?)?": 25.4,
}
#: For each interval, the period of a `Water` that it is counted in, and how many of it make one period.
_INTERVALS = {
    r"s|sec|seconds?": ("day", 86400.0),
    r"h|hr|hours?": ("day", 24.0),
    r"d|days?": ("day", 1.0),
    r"mo|mon|months?": ("month", 1.0),
    r"a|y|yr|years?|annum": ("year", 1.0),
}
_MEAN_DAYS = {"day": 1.0, "month": MEAN_MONTH_DAYS, "year": MEAN_YEAR_DAYS}
#: A scale is measured between zero and this value: far, so that an offset costs few digits, and a power of
#: two, so that dividing by it is exact.
_FAR_VALUE = 1024.0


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
    for unit, spellings in _SPELLINGS.items():
        if re.fullmatch(spellings, tidy):
            return unit
    return text.strip()


def family(unit: str) -> str | None:
    """``temperature`` or ``pressure``, for the common units of those."""
    return next((name for name, members in _FAMILIES.items() if unit in members), None)


def _element(unit: str) -> str:
    """``C``, ``N`` or ``P`` if a unit counts that element alone; otherwise empty."""
    found = _OF_AN_ELEMENT.match(unit)
    return (found[2] or found[3] or "C") if found else ""


def _without_element(unit: str) -> str:
    """As CMIP writes it, leaving the element to the field's name. Ecologists' ``a`` and ``y`` are years."""
    if not _element(unit):
        return unit
    return re.sub(r"\b[ay]\b", "yr", _OF_AN_ELEMENT.sub(r"\1", unit))


@cache
def _udunits(unit: str) -> Any:
    """The ``cf_units.Unit``, or None if UDUNITS cannot read it."""
    import cf_units

    try:
        with cf_units.suppress_errors():
            parsed = cf_units.Unit(_without_element(unit))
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
            # As in mm/(6 hr).
            per_several = rf"(?:{depth}) ?(?:/| per ) ?\(?(?P<n>[1-9]\d*) ?({interval})\)?"
            if several := re.fullmatch(per_several, tidy):
                return Water(millimetres * count / int(several["n"]), per)
    if unit not in _SPELLINGS and not _element(unit):
        for rate in ("mm/day", "kg m-2 day-1"):
            if (change := _general_conversion(unit, rate)) is not None:
                return Water(change.scale, "day")
    return None


@cache
def _general_conversion(source: str, target: str) -> Change | None:
    """The change that UDUNITS finds, if it is a straight line."""
    old = _udunits(source)
    new = _udunits(target)
    if old is None or new is None or not old.is_convertible(new):
        return None
    offset = float(old.convert(0.0, new))
    scale = (float(old.convert(_FAR_VALUE, new)) - offset) / _FAR_VALUE
    # UDUNITS also converts reciprocals, such as m/s to s/m. A third point shows those up.
    off_the_line = float(old.convert(1.0, new)) - offset - scale
    return Change(scale, offset) if abs(off_the_line) < 1e-6 * abs(scale) else None


def is_energy(unit: str) -> bool:
    """Whether a unit is of energy on an area."""
    return joules(unit) > 0


@cache
def joules(unit: str) -> float:
    """The J m-2 in a unit; zero if it measures something else."""
    if unit in _SPELLINGS or water(unit) or not unit:
        return 0.0
    change = _general_conversion(unit, "J m-2")
    return change.scale if change else 0.0


def as_salinity(unit: str) -> str:
    """Oceanographers' ``ppt`` is parts per thousand; to chemists and to UDUNITS it is parts per trillion."""
    return SALINITY_UNIT if unit.lower() == "ppt" else unit


def conversion(source: str, target: str, salinity: bool = False) -> Change | None:
    """The scale and offset that take values from one unit to another, or None if there are none.

    A difference takes the scale alone. Precipitation per month or year is taken at the mean length.

    >>> conversion("C", "K"), conversion("m/s", "s/m")
    (Change(scale=1.0, offset=273.15), None)
    """
    source = canonical(source)
    target = canonical(target)
    if salinity or SALINITY_UNIT in (source, target):
        source = as_salinity(source)
        target = as_salinity(target)
    if source == target:
        return NO_CHANGE
    if len({_element(source), _element(target)} - {""}) > 1:
        return None
    for to_base in _FAMILIES.values():
        if source in to_base and target in to_base:
            old = to_base[source]
            new = to_base[target]
            return Change(old.scale / new.scale, (old.offset - new.offset) / new.scale)
    old_rate = water(source)
    new_rate = water(target)
    if old_rate and new_rate and "step" not in (old_rate.per, new_rate.per):
        return Change(_millimetres_a_day(old_rate) / _millimetres_a_day(new_rate), 0.0)
    return _general_conversion(source, target)


def _millimetres_a_day(rate: Water) -> float:
    return rate.millimetres / _MEAN_DAYS[rate.per]


def precipitation_name(unit: str) -> str:
    """The CF standard name that suits precipitation in a unit."""
    return "precipitation_flux" if "kg" in unit else "lwe_precipitation_rate"


def squared(unit: str) -> str:
    """The unit of a variance."""
    return {"": "", "1": "1", "K": "K2", "degC": "K2"}.get(unit, f"({unit})^2")
