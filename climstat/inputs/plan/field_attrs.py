"""The attributes that describe a field's seasonal means."""

from climstat import units
from climstat.inputs.describe.level_checks import stated_level
from climstat.inputs.plan.field import Field
from climstat.inputs.variables.aliases import quantity_of


def attrs_of(field: Field, unit: str, direction: str) -> dict[str, str]:
    """CF's attributes and climstat's own, for means in ``unit`` that are positive in ``direction``."""
    stated = field.header.attrs
    attrs = {"long_name": _long_name(field), "units": unit, "standard_name": _standard_name(field, unit)}
    if field.direction:
        attrs["positive"] = direction or field.direction
    if units.family(unit) == "temperature":
        attrs["units_metadata"] = f"temperature: {'difference' if field.is_difference else 'on_scale'}"
    elif field.subtracts or "climstat_derived" in stated:
        attrs["climstat_derived"] = stated.get("climstat_derived", field.formula)
    attrs["climstat_reduce"] = field.reduction
    if hpa := field.variable.level_hpa or stated_level(field.header):
        attrs["climstat_hpa"] = f"{hpa:g}"
    return {key: value for key, value in attrs.items() if value}


def _long_name(field: Field) -> str:
    if field.plain:
        return field.header.attrs.get("long_name", field.variable.name)
    return "precipitation" if field.rain else field.formula


def _standard_name(field: Field, unit: str) -> str:
    """The file's own, if that is known to suit the field, and is still true in ``unit``. It may be empty."""
    if field.rain:
        return units.precipitation_name(unit)
    stated = field.header.attrs.get("standard_name", "")
    quantity = quantity_of(*field.variable.spellings, field.header.name)
    if not (field.plain and quantity and stated in quantity.standard_names):
        return ""
    if "geopotential" in stated:
        return "geopotential_height" if units.conversion(unit, "m") else "geopotential"
    return stated
