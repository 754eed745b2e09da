"""The attributes that say what a field's values mean."""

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
)


def stated_attributes(field: Array) -> dict[str, str]:
    """Those that bear on reading, as text. ``units`` is always among them, if only as nothing."""
    attrs = field.attrs
    kept = {key: str(attrs[key]).strip() for key in _KEPT_ATTRIBUTES if key in attrs}
    if "units" not in kept:
        kept["units"] = str(attrs.get("unit", attrs.get("Units", ""))).strip()
    return kept
