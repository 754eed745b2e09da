"""Fields as the methods take them, checked and brought to one layout.

A field has the dimensions ``lat`` and ``lon``, and ``time`` (or ``year``) unless it is a climatology.
`climstat.prepare` gives exactly that; Datasets from elsewhere are checked here.
"""

import dataclasses
from collections.abc import Callable, Container, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from climstat.common import units
from climstat.common.labels import counted, listing
from climstat.common.notes import Notes
from climstat.common.sections import LEVEL, OWN_LATITUDE, SAME_PRESSURE, section_names, takes_no_sections
from climstat.engine.sphere import eastward_order
from climstat.errors import ClimstatError
from climstat.methods.domain import Domain, SectionDomain

#: Fields, or a function that reads them, so that only one dataset need be in memory at a time.
Data = xr.Dataset | xr.DataArray | Callable[[], xr.Dataset]
Collection = Data | Sequence[Data] | Mapping[str, Data]

#: Positions this close are the same, whatever precision they were stored in.
SAME_DEGREES = 1e-3

_DIMENSIONS = ("member", "time", "lat", "lon")
_BOUNDS = ["lat_bnds", "lon_bnds"]
#: No level has more hectopascals than this, so a larger number is in pascals.
_MOST_HPA = 1200
#: Two years of them, so that a season such as DJF can be found across the new year.
_MONTH_INITIALS = "JFMAMJJASOND" * 2


def labelled(collection: Collection, noun: str) -> dict[str, Data]:
    """One dataset, a list of them or a mapping from labels, as a mapping."""
    # A Dataset is a Mapping, and a string is a Sequence, but neither is a collection of datasets.
    if isinstance(collection, xr.Dataset | xr.DataArray | str):
        return {noun: collection}
    if not isinstance(collection, Sequence | Mapping):
        return {noun: collection}
    if not len(collection):
        raise ClimstatError(f"there is no {noun}", "Give at least one")
    if isinstance(collection, Mapping):
        return {str(label): data for label, data in collection.items()}
    return {f"{noun}{number}": data for number, data in enumerate(collection, start=1)}


def as_fields(data: Data, label: str, season: str = "", sections: Container[str] | None = None) -> xr.Dataset:
    """Fields as ([member,] [time,] lat, lon), both ascending, with an integer ``year`` along time.

    ``season`` is that which they are expected to hold, if it is known. ``sections`` names those that are
    expected, which become ([member,] [time,] plev, lat). It is None for a method that takes only maps.
    """
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "value")
    if not (isinstance(data, xr.Dataset) or callable(data)):
        raise ClimstatError(
            f"{label} is a {type(data).__name__}, not an xarray object", "Read it with climstat.prepare"
        )
    dataset = data if isinstance(data, xr.Dataset) else data()
    if _is_prepared(dataset):
        return dataset
    dataset = _with_usual_dimensions(dataset)
    dataset = dataset.drop_vars(_sections_passed_over(dataset, sections))
    if names := section_names(dataset):
        if sections is None:
            raise takes_no_sections(names, label_of(dataset, label))
        dataset = _with_ordered_sections(dataset, names, label)
    dataset = _spatial_fields(dataset, label)
    dataset = _with_ascending_years(dataset, label, season)
    if len(dataset.data_vars) > len(names):
        dataset = _with_ascending_positions(dataset)
    return dataset.transpose("member", "time", LEVEL, OWN_LATITUDE, "lat", "lon", ..., missing_dims="ignore")


def _sections_passed_over(dataset: xr.Dataset, expected: Container[str] | None) -> list[str]:
    """Beside maps, a section counts only if it is expected, or if `prepare` was asked for it."""
    names = section_names(dataset)
    if not names or not _map_names(dataset):
        return []
    if expected is None:
        return names
    return [name for name in names if name not in expected and "climstat_season" not in dataset[name].attrs]


def _map_names(dataset: xr.Dataset) -> list[Hashable]:
    return [name for name, field in dataset.data_vars.items() if {"lat", "lon"} <= set(field.dims)]


def _with_ordered_sections(dataset: xr.Dataset, names: list[str], label: str) -> xr.Dataset:
    """With levels in hPa from the ground up, and ascending latitudes."""
    remedy = "Read it with climstat.prepare"
    dims = {dim for name in names for dim in dataset.variables[name].dims} - {"member", "time"}
    if len(dims) > 2 or not dims <= set(dataset.coords) or dataset.sizes[LEVEL] < 2:
        raise ClimstatError(f"{label}: {listing(names)} is not on several levels and latitudes alone", remedy)
    (lat_dim,) = dims - {LEVEL}
    levels = dataset.variables[LEVEL]
    unit = units.canonical(levels.attrs.get("units", "")) or ("Pa" if levels.max() > _MOST_HPA else "hPa")
    if unit != "hPa":
        if (change := units.conversion(unit, "hPa")) is None:
            raise ClimstatError(f"{label}: {LEVEL} is in {unit}, which is no unit of pressure", remedy)
        dataset = dataset.assign_coords({LEVEL: (LEVEL, levels.values * change.scale, {"units": "hPa"})})
    if (np.diff(levels.values) > 0).any():
        dataset = dataset.sortby(LEVEL, ascending=False)
    if (np.diff(dataset[lat_dim].values) < 0).any():
        dataset = dataset.drop_vars(f"{lat_dim}_bnds", errors="ignore").sortby(lat_dim)
    return dataset


def _is_prepared(dataset: xr.Dataset) -> bool:
    """Whether it has the layout already. Checking takes a tenth of the time of converting."""
    variables = dataset.variables
    layouts = {variables[name].dims for name in dataset.data_vars}
    if layouts != {("time", "lat", "lon")}:
        return False
    for name, dimension in {"lat": "lat", "lon": "lon", "year": "time"}.items():
        if name not in dataset.coords or variables[name].dims != (dimension,):
            return False
    ascending = all((np.diff(variables[name].values) >= 0).all() for name in ("lat", "year"))
    lon = variables["lon"].values.astype(float)
    return ascending and np.array_equal(eastward_order(lon).lon, lon) and not _repeats_first_column(lon)


def _repeats_first_column(lon: np.ndarray) -> bool:
    return lon[-1] - lon[0] > 360 - SAME_DEGREES


def _with_usual_dimensions(dataset: xr.Dataset) -> xr.Dataset:
    renames = {"latitude": "lat", "longitude": "lon"}
    dataset = dataset.rename({old: new for old, new in renames.items() if old in dataset.dims})
    if "year" in dataset.dims:
        dataset = dataset.drop_vars("time", errors="ignore").swap_dims(year="time")
    return dataset.set_coords(
        [name for name in (*_BOUNDS, f"{OWN_LATITUDE}_bnds") if name in dataset.data_vars]
    )


def _spatial_fields(dataset: xr.Dataset, label: str) -> xr.Dataset:
    """Only the variables that have latitude and longitude, and any sections."""
    sections = section_names(dataset)
    spatial = _map_names(dataset)
    dimensions = {dimension for name in spatial for dimension in dataset[name].dims}
    remedy = "Read it with climstat.prepare"
    if further := dimensions - set(_DIMENSIONS):
        raise ClimstatError(f"{label}: it has the further dimension {listing(further)}", remedy)
    if not (spatial or sections) or (spatial and not {"lat", "lon"} <= set(dataset.coords)):
        raise ClimstatError(f"{label}: no field has coordinates lat and lon", remedy)
    return dataset.drop_vars(set(dataset.data_vars) - {*spatial, *sections})


def _with_ascending_years(dataset: xr.Dataset, label: str, season: str) -> xr.Dataset:
    has_steps = any("time" in field.dims for field in dataset.data_vars.values())
    if has_steps and "year" not in dataset.coords:
        dataset = _with_years(dataset, label, season)
    if "time" in dataset.dims and "year" in dataset.coords and (np.diff(dataset["year"].values) < 0).any():
        dataset = dataset.sortby("year")
    return dataset


def _with_years(dataset: xr.Dataset, label: str, season: str) -> xr.Dataset:
    """With a coordinate ``year``, from times that are either integers or dates."""
    times = dataset["time"].values
    if "time" not in dataset.coords or times.dtype.kind == "f":
        raise ClimstatError(
            f"{label}: its steps have no dates", "Give it an integer coordinate `year` along time"
        )
    if times.dtype.kind in "iu":
        return dataset.assign_coords(year=("time", times))

    in_next_year = _belongs_to_next_year(dataset["time"], dataset.attrs.get("season") or season)
    notes = Notes().absorb(dataset.attrs)
    if in_next_year.any():
        notes.note(f"{label}: a season that passes the new year was given the year in which it ends")
    years = dataset["time"].dt.year.values + in_next_year
    if np.unique(years).size < years.size:  # which only a surrogate accepts
        notes.warn(
            f"{label}: it has several steps a year, and each is taken as a sample. For one mean a year, "
            "read it with climstat.prepare"
        )
    return dataset.assign_coords(year=("time", years)).assign_attrs(notes.as_attrs())


def _belongs_to_next_year(dates: xr.DataArray, season: str) -> np.ndarray:
    """A season belongs to the year of its last month, but xarray's ``resample`` stamps it with its first day.

    So where a season passes the new year, dates in its earlier months belong to the next year. Unless
    another season is known, dates that are all 1 December are those of ``resample(time="QS-DEC")``.
    """
    months = dates.dt.month.values
    if len(season) > 1 and season in _MONTH_INITIALS:
        first_month = _MONTH_INITIALS.index(season) + 1
        passes_new_year = first_month + len(season) - 1 > 12
        return (months >= first_month) & passes_new_year
    first_of_december = (months == 12).all() and (dates.dt.day.values == 1).all()
    return np.full(months.size, first_of_december and season in ("", "ANN"))


def _with_ascending_positions(dataset: xr.Dataset) -> xr.Dataset:
    eastward = eastward_order(dataset["lon"].values.astype(float))
    lat_descends = (np.diff(dataset["lat"].values) < 0).any()
    if lat_descends or not np.array_equal(eastward.lon, dataset["lon"].values):
        dataset = dataset.drop_vars(_BOUNDS, errors="ignore")
        dataset = dataset.isel(lon=eastward.positions).assign_coords(lon=eastward.lon).sortby("lat")
    if _repeats_first_column(eastward.lon):
        dataset = dataset.isel(lon=slice(-1))
    return dataset


# --- What fields hold, once they have the common layout: names, values and years.

#: A weighted mean of equal values may differ from them by this share, from rounding alone.
_ROUNDING = 1e-11


def field_names(fields: xr.Dataset) -> list[str]:
    return [str(name) for name in fields.data_vars]


def only_field(fields: xr.Dataset, label: str) -> str:
    names = field_names(fields)
    if len(names) != 1:
        raise ClimstatError(
            f"{label}: this method takes one field, not {listing(names)}", "Choose one with --var"
        )
    return names[0]


def values_of(field: xr.DataArray, label: str) -> np.ndarray:
    """A field as (years, lat, lon) in float64; a climatology has one step."""
    if "member" in field.dims:
        raise ClimstatError(
            f"{label}: it has a member dimension", "Choose with --select member=VALUE or =mean"
        )
    if "time" in field.dims and np.unique(field["year"].values).size < field.sizes["time"]:
        raise ClimstatError(
            f"{label}: it has several steps a year", "Make seasonal means with climstat.prepare"
        )
    return np.asarray(field.values, dtype=float).reshape(-1, *field.shape[-2:])


def years_of(fields: xr.Dataset | xr.DataArray, names: Sequence[str] = ()) -> np.ndarray:
    """The years of some fields, or of those with these ``names``; none if any is a climatology."""
    if isinstance(fields, xr.DataArray):
        fields = fields.to_dataset(name="value")
    dated = all("time" in fields.variables[name].dims for name in names or fields.data_vars)
    return fields.variables["year"].values.astype(int) if dated else np.empty(0, dtype=int)


def need_years(fields: xr.Dataset, least: int, label: str, purpose: str, remedy: str) -> None:
    """Refuse fields with fewer than the ``least`` years that some ``purpose`` needs."""
    count = years_of(fields).size
    if count < least:
        held = f"too few years ({count})" if count else "it is a climatology, with no years"
        raise ClimstatError(f"{label}: {held}; {purpose} needs at least {counted(least, 'year')}", remedy)


def label_of(fields: xr.Dataset, default: str) -> str:
    """What to call some fields in a message: their files, if they came from files."""
    return str(fields.attrs.get("origin", default))


def varies(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """Whether values differ along an axis by more than the rounding in a weighted mean."""
    return np.ptp(values, axis=axis) > _ROUNDING * np.abs(values).max(axis=axis)


# --- Holding other fields to the grid, the names and the units of a reference.

#: Attributes that must agree wherever both datasets state them, with their names in a message.
_MUST_AGREE = {"climstat_season": "season", "climstat_hpa": "level in hPa"}


@dataclass(frozen=True)
class Template:
    """The grid, the names and the units of a reference, to which other fields are made to conform."""

    domain: Domain
    """That of the maps; or of the sections, if there are no maps."""
    attrs: dict[str, dict[str, str]]
    sections: dict[str, SectionDomain] = dataclasses.field(default_factory=dict)
    """The domain of each field that is a section."""

    @classmethod
    def of(cls, fields: xr.Dataset) -> "Template":
        attrs = {name: dict(fields[name].attrs) for name in field_names(fields)}
        sections = {name: SectionDomain.of_field(fields, name) for name in section_names(fields)}
        domain = next(iter(sections.values())) if len(sections) == len(attrs) > 0 else Domain.of(fields)
        return cls(domain, attrs, sections)

    def only(self, names: Container[str]) -> "Template":
        """For those of its fields that have these names."""
        attrs = {name: own for name, own in self.attrs.items() if name in names}
        sections = {name: own for name, own in self.sections.items() if name in names}
        has_maps = len(sections) < len(attrs)
        return Template(
            self.domain if has_maps else next(iter(sections.values()), self.domain), attrs, sections
        )

    def domain_of(self, name: str) -> Domain:
        return self.sections.get(name, self.domain)

    @property
    def domains(self) -> list[Domain]:
        """That of any maps, and that of any sections."""
        return list({domain.dims: domain for domain in (self.domain, *self.sections.values())}.values())

    @property
    def coords(self) -> dict[str, tuple]:
        return {name: coord for domain in self.domains for name, coord in domain.coords.items()}

    def unit(self, name: str) -> str:
        return units.canonical(self.attrs[name].get("units", ""))

    def level(self, name: str) -> dict[str, str]:
        """The attribute that gives a field's pressure, if it has one."""
        return {key: value for key, value in self.attrs[name].items() if key == "climstat_hpa"}

    def conform(self, data: Data, label: str) -> xr.Dataset:
        """The same fields in the same units, in the same longitude convention. Nothing is regridded."""
        first_attrs = next(iter(self.attrs.values()))
        fields = as_fields(data, label, first_attrs.get("climstat_season", ""), self.sections)
        fields = self._with_same_names(fields, label)
        self._check_sections(fields, label)
        if len(self.sections) < len(self.attrs):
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

    def _check_sections(self, fields: xr.Dataset, label: str) -> None:
        """The same fields must be sections, on the same levels and latitudes."""
        own_sections = section_names(fields)
        if unlike := [name for name in self.attrs if (name in own_sections) != (name in self.sections)]:
            raise ClimstatError(
                f"{label}: {listing(unlike)} is a section here and a map in the reference, or the reverse",
                "Prepare every dataset with the same --var",
            )
        for name, wanted in self.sections.items():
            own = SectionDomain.of_field(fields, name)
            same_levels = own.hpa.size == wanted.hpa.size and np.allclose(own.hpa, wanted.hpa, SAME_PRESSURE)
            if not (same_levels and _same_positions(own.lat, wanted.lat)):
                raise ClimstatError(
                    f"{label}: the levels or the latitudes of {name} are not those of the reference",
                    "Read it with climstat.prepare(..., grid=FILE)",
                )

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
