"""Whether a variable is at the level that was asked for."""

import re
from collections.abc import Mapping

from climstat.errors import ClimstatError
from climstat.inputs.describe.claims import MEMBER_DIMS
from climstat.inputs.describe.headers import Header
from climstat.inputs.request.variable import Variable
from climstat.inputs.variables.aliases import quantity_of
from climstat.notes import Notes


def check_level(header: Header, variable: Variable, select: Mapping[str, str], notes: Notes) -> None:
    """Refuse a request whose level does not suit the variable."""
    axis = header.levels
    hpa = variable.level_hpa
    if axis and axis.nominal and hpa is not None:
        raise ClimstatError(
            f"{header.where}: cannot take it at {hpa:g} hPa, as the pressures of its model levels are only "
            "nominal, and it has no hybrid coefficients for them",
            "Give a file on pressure levels, or add the coefficients to this one (`ncks -A`)",
        )
    if hpa is None:
        if axis and not axis.nominal and axis.dim in header.other_dims and axis.dim not in select:
            raise ClimstatError(
                f"{header.where}: it is on levels ({axis.describe()})",
                f"Choose a pressure, as in --var {variable.name}@500",
            )
    elif axis is None:
        unknown = [dim for dim in header.other_dims if dim not in (*select, *MEMBER_DIMS, "expver")]
        stated = stated_level(header)
        if unknown:
            cause = f"its dimension {unknown[0]!r} holds neither pressures nor hybrid levels"
        elif _at_height(header):
            cause = "it is at a height above the ground"
        elif stated and stated != hpa:
            cause = f"it is at {stated:g} hPa"
        else:
            if not stated:
                notes.warn(f"{header.name} states no level, and was taken to be at {hpa:g} hPa")
            return
        raise ClimstatError(
            f"{header.where}: cannot take it at {hpa:g} hPa, as {cause}",
            "Give a file on pressure levels, or one with the hybrid coefficients and the surface pressure",
        )


def _at_height(header: Header) -> bool:
    in_words = re.search(r"\d ?-?(m|met(er|re)s?)\b", header.attrs.get("long_name", "").lower())
    return bool(in_words) or header.name.lower() in ("u10", "v10", "u100", "v100")


def stated_level(header: Header) -> float | None:
    """The one pressure that a variable is at, by its coordinate, its attribute or its name (U200)."""
    if header.levels:
        is_true = header.levels.sigma is None and not header.levels.nominal
        return float(header.levels.fixed[0]) if is_true and header.levels.fixed.size == 1 else None
    if "climstat_hpa" in header.attrs:
        return float(header.attrs["climstat_hpa"])
    named = re.fullmatch(r"(.+?)(\d{1,3}0|925)", header.name)
    quantity = named and quantity_of(named[1])
    return float(named[2]) if named and quantity and quantity.on_levels and not _at_height(header) else None
