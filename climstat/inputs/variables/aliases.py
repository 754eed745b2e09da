"""The names under which common fields appear, and the search for one in a file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from climstat.inputs.request.variable import Variable
from climstat.inputs.variables.meaning import is_size


@dataclass(frozen=True)
class Quantity:
    names: tuple[str, ...]
    """The CMIP name first. Letter case is ignored."""
    standard_names: tuple[str, ...] = ()
    on_levels: bool = False


def _quantity(names: str, standard_names: str = "", on_levels: bool = False) -> Quantity:
    return Quantity(tuple(names.split()), tuple(standard_names.split()), on_levels)


PRECIPITATION = _quantity(
    "pr PRECT tp precip prcp prate precipitation pre totalpr mtpr",
    "precipitation_flux lwe_precipitation_rate precipitation_amount lwe_thickness_of_precipitation_amount",
)
#: Parts of precipitation, which are never taken for the total.
PARTS = (
    _quantity("prc PRECC cp", "convective_precipitation_flux"),
    _quantity("prl PRECL lsp", "stratiform_precipitation_flux"),
)
QUANTITIES = (
    _quantity("tas TREFHT t2m 2t T2 temp2 t_ref tem tmp tg tg_mean meantemp", "air_temperature"),
    _quantity("tasmax TREFHTMX mx2t tmax tmx tx"),
    _quantity("tasmin TREFHTMN mn2t tmin tmn tn"),
    _quantity("ts skt tsurf", "surface_temperature"),
    _quantity("tos sst", "sea_surface_temperature"),
    _quantity("psl msl slp mslp prmsl", "air_pressure_at_mean_sea_level air_pressure_at_sea_level"),
    _quantity("ps sp aps", "surface_air_pressure"),
    PRECIPITATION,
    *PARTS,
    _quantity("uas 10u"),
    _quantity("vas 10v"),
    _quantity("ta t", "air_temperature", on_levels=True),
    _quantity("ua u uwnd ucomp", "eastward_wind", on_levels=True),
    _quantity("va v vwnd vcomp", "northward_wind", on_levels=True),
    _quantity("zg Z3 hgt gh", "geopotential_height geopotential", on_levels=True),
    _quantity("hus q shum sphum", "specific_humidity", on_levels=True),
)
_BY_NAME = {name.lower(): quantity for quantity in QUANTITIES for name in quantity.names}

#: The ranks of a match at or above which it rests on an alias, and on the standard name.
BY_ALIAS = 1000
BY_STANDARD_NAME = 2000
#: CAM's precipitation is the sum of these, which ranks after any alias of the total.
SUMMED_PARTS = ("PRECC", "PRECL")
BY_PARTS = BY_STANDARD_NAME - 1


def quantity_of(*names: str) -> Quantity | None:
    """What the first known name stands for."""
    return next((_BY_NAME[name.lower()] for name in names if name.lower() in _BY_NAME), None)


def _quantities_of(*names: str) -> list[Quantity]:
    """What each known name stands for. ``sst=tas`` asks for either, as ``tas=sst`` does."""
    return list(dict.fromkeys(filter(None, map(quantity_of, names))))


def rank_by_name(variable: Variable, name: str) -> int | None:
    """How well a name in a file answers a request: the lower the better, None for not at all."""
    aliases = [alias for quantity in _quantities_of(*variable.spellings) for alias in quantity.names]
    suffixes = ["", f"{variable.level_hpa:g}"] if variable.level_hpa else [""]
    for first_rank, known in ((0, variable.spellings), (BY_ALIAS, aliases)):
        forms = [spelling + suffix for spelling in known for suffix in suffixes]
        if name in forms:
            return first_rank + forms.index(name)
        if name.lower() in (lowered := [form.lower() for form in forms]):
            return first_rank + len(forms) + lowered.index(name.lower())
    return None


def rank_by_path(variable: Variable, path: str) -> int | None:
    """The same for a variable that may be in a group, or be a part of the precipitation."""
    name = path.rpartition("/")[2]
    rank = 0 if path != name and path in variable.spellings else rank_by_name(variable, name)
    if rank is None and name in SUMMED_PARTS and quantity_of(*variable.spellings) is PRECIPITATION:
        return BY_PARTS
    return rank


def has_standard_name(variable: Variable, name: str, attrs: Mapping[str, Any]) -> bool:
    """Whether a variable's standard name makes it the one asked for.

    Several fields share a standard name, so one that is known as something else (``tasmax`` for
    ``tas``), or is an extreme or a spread, does not count.
    """
    standard_name = str(attrs.get("standard_name", "")).strip()
    if standard_name in variable.spellings:
        return True
    # ECMWF's 10u is u10 as a variable. That is no alias, since CESM's U10 is a speed.
    grib_name = str(attrs.get("GRIB_shortName", ""))
    if grib_name[:1].isdigit() and rank_by_name(variable, grib_name) is not None:
        return True
    described = f"{name} {attrs.get('cell_methods', '')} {attrs.get('long_name', '')}".lower()
    return (
        any(standard_name in quantity.standard_names for quantity in _quantities_of(*variable.spellings))
        and quantity_of(name) is None
        and not any(word in described for word in ("maximum", "minimum"))
        and not is_size(attrs)
    )
