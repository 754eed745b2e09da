"""What a figure calls a field, and the colours that suit it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from climstat.common.labels import field_title

# --- Names

#: By their names in CMIP, in CESM and E3SM, and in ERA5. Any other field is shown by its own name.
_LONG_NAMES = {
    "tas TREFHT t2m": "near-surface air temperature",
    "tasmax TREFHTMX": "daily maximum air temperature",
    "tasmin TREFHTMN": "daily minimum air temperature",
    "ts TS skt": "surface temperature",
    "tos sst SST": "sea surface temperature",
    "ta T": "air temperature",
    "pr PRECT tp precip": "precipitation",
    "prc PRECC": "convective precipitation",
    "evspsbl QFLX": "evaporation",
    "p_minus_e": "precipitation minus evaporation",
    "prw TMQ tcwv": "precipitable water",
    "hus Q": "specific humidity",
    "huss QREFHT": "near-surface specific humidity",
    "hur RELHUM": "relative humidity",
    "clt CLDTOT tcc": "total cloud cover",
    "clivi TGCLDIWP": "ice water path",
    "lwp TGCLDLWP": "liquid water path",
    "psl PSL msl slp": "sea-level pressure",
    "ps PS": "surface pressure",
    "zg Z Z3": "geopotential height",
    "ua U": "zonal wind",
    "va V": "meridional wind",
    "uas": "near-surface zonal wind",
    "vas": "near-surface meridional wind",
    "sfcWind": "near-surface wind speed",
    "wap OMEGA": "vertical pressure velocity",
    "tauu TAUX": "zonal wind stress",
    "tauv TAUY": "meridional wind stress",
    "rsdt SOLIN": "incoming shortwave radiation",
    "rsut FSUTOA": "outgoing shortwave radiation",
    "rsutcs": "clear-sky outgoing shortwave radiation",
    "rlut FLUT olr": "outgoing longwave radiation",
    "rlutcs FLUTC": "clear-sky outgoing longwave radiation",
    "rsds FSDS": "surface downwelling shortwave radiation",
    "rsus": "surface upwelling shortwave radiation",
    "rlds FLDS": "surface downwelling longwave radiation",
    "rlus": "surface upwelling longwave radiation",
    "toa_net RESTOM": "net downward radiation at the top",
    "swcre SWCF": "shortwave cloud radiative effect",
    "lwcre LWCF": "longwave cloud radiative effect",
    "hfls LHFLX": "latent heat flux",
    "hfss SHFLX": "sensible heat flux",
    "siconc": "sea-ice concentration",
}
_BY_NAME = {name: words for names, words in _LONG_NAMES.items() for name in names.split()}
_ON_A_LEVEL = re.compile(r"(ta|T|ua|U|va|V|zg|Z|hus|Q|hur|wap|OMEGA)[_@]?(\d{2,4})")


def long_name(name: str, attrs: Mapping[str, str] | None = None) -> str:
    """A field in words, with its level if it has one.

    >>> long_name("U200"), long_name("ta", {"climstat_hpa": "850"}), long_name("mine")
    ('zonal wind at 200 hPa', 'air temperature at 850 hPa', 'mine')
    """
    attrs = attrs or {}
    if on_level := _ON_A_LEVEL.fullmatch(name):
        name, attrs = on_level[1], {"climstat_hpa": on_level[2], **attrs}
    return field_title(_BY_NAME.get(name.removesuffix("_zonal"), name), attrs)


def full_name(name: str, attrs: Mapping[str, str] | None = None) -> str:
    """The same with the name by which the tables list it, for a title.

    >>> full_name("tas"), full_name("mine")
    ('near-surface air temperature (tas)', 'mine')
    """
    words = long_name(name, attrs)
    return words if words == field_title(name, attrs or {}) else f"{words} ({name})"


def spelt_out(words: str, name: str) -> str:
    """Words in which a field's name gives way to its long one.

    >>> spelt_out("the annual mean of pr in a process", "pr"), spelt_out("hottest day (tas)", "tas")
    ('the annual mean of precipitation in a process', 'hottest day (tas)')
    """
    return re.sub(rf"(?<= of ){re.escape(name)}(?!\w)", lambda _: long_name(name), words)


def opening(words: str) -> str:
    """Words that open a title. A field's own name keeps its letters.

    >>> opening(full_name("pr")), opening(full_name("mine"))
    ('Precipitation (pr)', 'mine')
    """
    return words[0].upper() + words[1:] if words.startswith(tuple(_LONG_NAMES.values())) else words


# --- Colours


@dataclass(frozen=True)
class Palette:
    """Names of matplotlib's colour maps, none of which sets red against green."""

    amounts: str
    differences: str = "RdBu_r"
    """Also for amounts that have both signs."""
    has_natural_zero: bool = True
    """Whether the sign of an amount means something, as that of a temperature in °C hardly does."""
    steps: int = 14
    """The most that amounts are divided into. The tropics need more to show beside Antarctica."""


#: Pale where it is dry; and brown for drier, green for wetter.
WATER = Palette("YlGnBu", "BrBG")
_PALETTES = {
    ("K", "°C", "°F"): Palette("RdYlBu_r", has_natural_zero=False, steps=22),
    ("mm/day", "mm", "kg m⁻²", "kg/m²", "kg m⁻² s⁻¹", "kg kg⁻¹", "kg/kg", "g/kg", "%", "percent"): WATER,
    ("W/m²",): Palette("YlOrRd"),
    ("m/s", "N m⁻²", "N/m²", "Pa s⁻¹", "Pa/s"): Palette("BuPu", "PuOr_r"),
    ("Pa", "hPa", "m"): Palette("viridis", "PRGn_r"),
}


def palette_of(unit: str | None) -> Palette:
    """The unit tells the kind of field, whatever its name."""
    from climstat.plots.words import with_unit  # the report takes its names from here, without matplotlib

    shown = with_unit("", unit)
    return next((palette for units, palette in _PALETTES.items() if shown in units), Palette("viridis"))
