"""Holding other fields to the grid, the names and the units of a reference."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from climstat import units
from climstat.errors import ClimstatError
from climstat.labels import listing
from climstat.methods.fields.contents import field_names, label_of
from climstat.methods.fields.domain import Domain
from climstat.methods.fields.layout import SAME_DEGREES, Data, as_fields

#: Attributes that must agree wherever both datasets state them, with their names in a message.
_MUST_AGREE = {"climstat_season": "season", "climstat_hpa": "level in hPa"}


@dataclass(frozen=True)
class Template:
    """The grid, the names and the units of a reference, to which other fields are made to conform."""

    domain: Domain
    attrs: dict[str, dict[str, str]]

    @classmethod
    def of(cls, fields: xr.Dataset) -> "Template":
        return cls(Domain.of(fields), {name: dict(fields[name].attrs) for name in field_names(fields)})

    def unit(self, name: str) -> str:
        return units.canonical(self.attrs[name].get("units", ""))

    def conform(self, data: Data, label: str) -> xr.Dataset:
        """The same fields in the same units, in the same longitude convention. Nothing is regridded."""
        first_attrs = next(iter(self.attrs.values()))
        fields = as_fields(data, label, first_attrs.get("climstat_season", ""))
        fields = self._with_same_names(fields, label)
        fields = self._on_grid(fields, label)
        for name, wanted in self.attrs.items():
            given = fields.variables[name].attrs
            self._check_same_quantity(name, given, label_of(fields, label))
            unit = units.canonical(given.get("units", ""))
            if unit and self.unit(name) and unit != self.unit(name):
                fields[name] = self._converted(fields[name], unit, label)
            if {wanted.get("positive"), given.get("positive")} == {"up", "down"}:
                turned = fields[name].attrs | {"positive": wanted["positive"]}
                fields[name] = (-fields[name]).assign_attrs(turned)
        return fields

    def _with_same_names(self, fields: xr.Dataset, label: str) -> xr.Dataset:
        """Only the reference's fields. If each side has just one, its name does not matter."""
        if len(self.attrs) == len(fields.data_vars) == 1:
            fields = fields.rename(dict(zip(field_names(fields), self.attrs)))
        if lacking := [name for name in self.attrs if name not in fields.data_vars]:
            raise ClimstatError(f"{label}: no field {listing(lacking)}", "Give every dataset the same fields")
        return fields.drop_vars(set(fields.data_vars) - set(self.attrs))

    def _on_grid(self, fields: xr.Dataset, label: str) -> xr.Dataset:
        """With its columns in the reference's order."""
        west = self.domain.lon[0]
        east_of_first = (fields["lon"].values - west + SAME_DEGREES) % 360 - SAME_DEGREES
        order = np.argsort(east_of_first)
        same_lat = _same_positions(fields["lat"].values, self.domain.lat)
        same_lon = _same_positions(west + east_of_first[order], self.domain.lon)
        if not (same_lat and same_lon):
            raise ClimstatError(
                f"{label}: its grid is not that of the reference",
                "Read it with climstat.prepare(..., grid=FILE)",
            )
        in_order = (np.diff(order) > 0).all()
        return fields if in_order else fields.isel(lon=order)

    def _check_same_quantity(self, name: str, given: dict[str, str], where: str) -> None:
        wanted = self.attrs[name]
        for key, what in _MUST_AGREE.items():
            if key in wanted and key in given and given[key] != wanted[key]:
                raise ClimstatError(
                    f"{where}: the {what} of {name} is {given[key]}, and the reference's is {wanted[key]}",
                    "Give datasets that agree in it",
                )
        # Files seldom say that they hold extremes, so one that says nothing is accepted.
        if {wanted.get("climstat_reduce"), given.get("climstat_reduce")} == {"max", "min"}:
            raise ClimstatError(
                f"{where}: maxima of {name} cannot be compared with minima",
                "Prepare every dataset with the same --reduce",
            )

    def _converted(self, field: xr.DataArray, unit: str, label: str) -> xr.DataArray:
        """A field that is in another ``unit``, in the reference's."""
        name = str(field.name)
        conversion = units.conversion(unit, self.unit(name))
        if conversion is None:
            raise ClimstatError(
                f"{label}: cannot convert {name} from {unit!r} to {self.unit(name)!r}", "Correct its units"
            )
        scale, offset = conversion
        if "difference" in field.attrs.get("units_metadata", ""):
            offset = 0
        converted = field.astype(float) * scale + offset
        return converted.assign_attrs(field.attrs | {"units": self.attrs[name]["units"]})


def _same_positions(first: np.ndarray, second: np.ndarray) -> bool:
    return first.size == second.size and np.abs(first - second).max() <= SAME_DEGREES
