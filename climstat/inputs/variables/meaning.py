"""What a variable's name and attributes say of its values.

That is, which statistics made them, whether they are differences, which way a flux is positive, and so on.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

from climstat.common import units
from climstat.inputs.formats.interface import Array

_KEPT_ATTRIBUTES = (
    "units",
    "standard_name",
    "long_name",
    "units_metadata",
    "cell_methods",
    "description",
    "positive",
    "stagger",
    "GRIB_stepType",
    "GRIB_stepRange",
    "GRIB_stepUnits",
    "GRIB_uvRelativeToGrid",
    "climstat_derived",
    "climstat_season",
    "climstat_hpa",
    "climstat_reduce",
    "climstat_reduced_steps",
)


def stated_attributes(field: Array) -> dict[str, str]:
    """The attributes that bear on reading, as text. ``units`` is always among them, even if empty."""
    attrs = field.attrs
    kept = {key: str(attrs[key]).strip() for key in _KEPT_ATTRIBUTES if key in attrs}
    if "units" not in kept:
        kept["units"] = str(attrs.get("unit", attrs.get("Units", ""))).strip()
    return kept


# --- Cell methods (CF 1.11, sections 7.3 and 7.4)

_ENTRY = re.compile(r"((?:\w+ ?: *)+)(\w+)((?:\s+\w+\b(?! ?:))*)\s*(?:\(([^)]*)\))?")
_TIME_AXIS = re.compile(r"\w*time\w*|t|step|date|day|month|year")


@dataclass(frozen=True)
class CellMethod:
    name: str
    """Such as ``mean`` or ``sum``."""
    in_time: bool
    within: str
    """``days`` or ``years`` for the first statistic of a climatological time axis; otherwise empty."""
    over: str
    """The same for a later statistic."""
    interval_days: float | None
    """The spacing of the values that it was taken over, if that is stated."""


@cache
def cell_methods(text: str) -> tuple[CellMethod, ...]:
    """In the order in which they were applied.

    >>> [(m.name, m.within) for m in cell_methods("area: time: sum within days time: mean over days")]
    [('sum', 'days'), ('mean', '')]
    """
    methods = []
    for axes, name, qualifiers, remark in _ENTRY.findall(text.lower()):
        in_time = any(_TIME_AXIS.fullmatch(axis) for axis in re.findall(r"\w+", axes))
        within = _cycle("within", qualifiers)
        over = _cycle("over", qualifiers)
        methods.append(CellMethod(name, in_time, within, over, _interval_days(remark)))
    return tuple(methods)


def time_methods(text: str) -> list[CellMethod]:
    return [method for method in cell_methods(text) if method.in_time]


def _cycle(word: str, qualifiers: str) -> str:
    found = re.search(rf"{word} (day|year)", qualifiers)
    return f"{found[1]}s" if found else ""


def _interval_days(remark: str) -> float | None:
    for number, unit in re.findall(r"interval:? *(\d+\.?\d*) *([a-z]+)", remark):
        if (change := units.conversion(unit, "day")) and float(number):
            return float(number) * change.scale
    return None


# --- Kinds of quantity

Stated = Mapping[str, str]

#: The statistics of CF's appendix E from which the zero of a scale has cancelled.
_SPREADS = ("range", "standard_deviation", "variance")
#: Those that have lost the sign of what they were taken of.
_SIZES = (
    *_SPREADS, "root_mean_square", "sum_of_squares",
    "maximum_absolute_value", "minimum_absolute_value", "mean_absolute_value",
)  # fmt: skip
_DIFFERENCE_IN_WORDS = re.compile(
    r"anomal|(?<!mid )(?<!medium )(?<!short )(?<!long )(?<!extended )\brange\b"
    r"|\bbias\b(?! ?(correct|adjust))|(?<!climate )\bchange\b"
    r"|\b(difference|deviation|std|stdev|stddev|spread|error|rmse|uncertainty|departure"
    r"|increment|depression|perturbation)s?\b"
)
_DIFFERENCE_BY_NAME = re.compile(r"dtr|etr|ssta|.*anom.*|.*_(std|sd|stddev|spread|range|diff|bias|err|error)")

#: ECMWF's short names for what it accumulates over a forecast.
ECMWF_WATER = ("tp", "cp", "lsp", "sf", "e", "pev", "ro", "sro", "ssro", "smlt", "es")
ECMWF_ENERGY = (
    "ssrd", "strd", "ssr", "str", "tsr", "ttr", "tisr", "slhf", "sshf", "fdir",
    "ssrdc", "strdc", "ssrc", "strc", "tsrc", "ttrc",
)  # fmt: skip
#: ECMWF counts every vertical flux downward, even where its files carry an upward standard name.
_ECMWF_FLUXES = (
    *ECMWF_ENERGY, "mslhf", "msshf", "msnlwrf", "mtnlwrf", "msnswrf", "mtnswrf", "ishf",
    "avg_slhtf", "avg_ishf", "avg_snlwrf", "avg_tnlwrf",
)  # fmt: skip
_ECMWF_EVAPORATION = ("e", "pev", "mer", "ie")


def _words(attrs: Stated) -> str:
    return re.sub("[_-]", " ", f"{attrs.get('standard_name', '')} {attrs.get('long_name', '')}".lower())


def is_difference(name: str, attrs: Stated) -> bool:
    """Whether values are anomalies, ranges or spreads. These take no offset, and have no physical range."""
    declared = attrs.get("units_metadata", "")
    if "difference" in declared or "anomal" in _words(attrs):
        return True
    if any(method.name in _SPREADS for method in cell_methods(attrs.get("cell_methods", ""))):
        return True
    described = _DIFFERENCE_IN_WORDS.search(_words(attrs)) or _DIFFERENCE_BY_NAME.fullmatch(name.lower())
    return bool(described) and "on_scale" not in declared


def is_size(attrs: Stated) -> bool:
    """Whether values are a spread, an error or a count of the quantity that their standard name gives."""
    modified = str(attrs.get("standard_name", "")).endswith((" standard_error", " number_of_observations"))
    methods = cell_methods(str(attrs.get("cell_methods", "")))
    return modified or any(method.name in _SIZES for method in methods)


def direction(name: str, attrs: Stated) -> str:
    """``up`` or ``down``: the way in which a flux is positive. Empty if the file does not say."""
    if is_size(attrs):
        return ""
    positive = attrs.get("positive", "").lower().removesuffix("s").removesuffix("ward")
    if positive in ("up", "down"):
        return positive
    from_ecmwf = "GRIB_stepType" in attrs or re.search(r"\*\*|water equivalent", attrs["units"])
    if from_ecmwf and name in _ECMWF_FLUXES + _ECMWF_EVAPORATION:
        return "down"
    words = set(attrs.get("standard_name", "").split("_"))
    if words & {"upward", "upwelling", "outgoing"} or (
        "flux" in words and words & {"evaporation", "evapotranspiration"}
    ):
        return "up"
    return "down" if words & {"downward", "downwelling", "incoming"} else ""


def is_salinity(name: str, attrs: Stated) -> bool:
    named = name.lower() in ("so", "sos", "sss", "salt", "sal", "psal", "salinity", "vosaline", "sosaline")
    return named or "salinity" in _words(attrs)


def is_geopotential(name: str, attrs: Stated) -> bool:
    """Whether it is a geopotential or its height, which differ by a constant factor."""
    return bool(re.fullmatch(r"(z|zg|hgt|gh)\d*|phis|orog", name.lower())) or "geopot" in _words(attrs)


_DIRECTION_BY_STANDARD_NAME = re.compile(r"\w+_(from|to)_direction(_at_\w+)?|direction_of_\w+")
_DIRECTION_BY_NAME = re.compile(r"(10)?(w|wind_?|wave_?)dir(ection)?(_?\d+m?)?")
#: These are directions only if they are in degrees.
_DIRECTION_IF_ANGLE = re.compile(r"wd(_?\d+m?)?|mwd|mdww|mdts|dwi|dd|dir")
_ANGLE = re.compile(r"deg(rees?)?([ _]?(true|t|(clockwise )?from .*))?|°|rad(ians?)?")


def is_compass_direction(name: str, attrs: Stated) -> bool:
    """Whether values are bearings, of which 359 and 1 are close together. Their spread is no bearing."""
    if is_size(attrs) or re.search(r"\b(spread|deviation|width)", _words(attrs)):
        return False
    if _DIRECTION_BY_STANDARD_NAME.fullmatch(attrs.get("standard_name", "")):
        return True
    if not _ANGLE.fullmatch(attrs["units"].lower()):
        return not attrs["units"] and bool(_DIRECTION_BY_NAME.fullmatch(name.lower()))
    named = _DIRECTION_BY_NAME.fullmatch(name.lower()) or _DIRECTION_IF_ANGLE.fullmatch(name.lower())
    return bool(named or re.search(r"\b(direction|bearing)\b", _words(attrs)))


def grid_component(name: str, attrs: Stated) -> str:
    """``x`` or ``y`` for the component of a vector along that axis of its grid; otherwise empty."""
    standard_name = attrs.get("standard_name", "")
    if along := re.fullmatch(r"([xy])_wind|sea_(?:water|ice)_([xy])_velocity", standard_name):
        return along[1] or along[2]
    if standard_name in ("grid_eastward_wind", "grid_northward_wind"):
        return "x" if "east" in standard_name else "y"
    # WRF, which marks its variables with ``stagger``, writes all winds along its grid.
    if attrs.get("GRIB_uvRelativeToGrid") == "1" or "stagger" in attrs:
        wind = re.fullmatch(r"\d*([uv])\d*", name.lower())
        return {"u": "x", "v": "y"}[wind[1]] if wind else ""
    return ""
