"""Fields as the methods take them, checked and brought to one layout.

A field has the dimensions ``lat`` and ``lon``, and ``time`` (or ``year``) unless it is a climatology.
`climstat.prepare` gives exactly that; Datasets from elsewhere are checked here.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from climstat import units
from climstat.engine.diffusion import Mesh
from climstat.engine.lattice import Lattice
from climstat.engine.sphere import cell_areas, closes_circle, eastward_order, midway_bounds
from climstat.errors import ClimstatError
from climstat.labels import counted, latitude, listing, longitude
from climstat.notes import Notes

#: Fields, or a function that reads them, so that only one dataset need be in memory at a time.
Data = xr.Dataset | xr.DataArray | Callable[[], xr.Dataset]
Collection = Data | Sequence[Data] | Mapping[str, Data]

_SAME_DEGREES = 1e-3
#: The outer rows of a global grid may stop a little short of the poles.
_NEARLY_POLE_TO_POLE = 175


@dataclass(frozen=True)
class Domain:
    """A rectilinear grid, and which of its cells take part."""

    lat: np.ndarray
    lon: np.ndarray
    lat_bounds: np.ndarray
    lon_bounds: np.ndarray
    valid: np.ndarray

    @classmethod
    def of(cls, fields: xr.Dataset) -> "Domain":
        """The whole grid of some fields."""
        lat, lon = (fields[name].values.astype(float) for name in ("lat", "lon"))
        lat_bounds, lon_bounds = (
            fields[name].values if name in fields.variables else midway_bounds(centres)
            for name, centres in (("lat_bnds", lat), ("lon_bnds", lon))
        )
        return cls(
            lat, lon, np.clip(lat_bounds, -90, 90), lon_bounds, np.ones((lat.size, lon.size), dtype=bool)
        )

    def where(self, valid: np.ndarray, what: str, notes: Notes) -> "Domain":
        """Only the ``valid`` cells, with a note of how much that leaves."""
        if not (valid := valid & self.valid).any():
            clues = listing(notes.as_attrs().get("warnings", "").splitlines(), 3)
            raise ClimstatError(
                f"no overlap: no cell is valid in {what}" + (f" ({clues})" if clues else ""),
                "Choose a region, a mask and a period in which all datasets have values",
            )
        if not valid.all():
            areas = cell_areas(self.lat_bounds, self.lon_bounds)
            share = areas[valid].sum() / areas.sum()
            notes.note(
                f"{valid.sum():,} of {valid.size:,} cells ({share:.0%} of the area) are valid in {what}"
            )
        return replace(self, valid=valid)

    def subset(self, kept: np.ndarray) -> "Domain":
        """Only some of the valid cells, given as one truth value for each."""
        valid = self.valid.copy()
        valid[self.valid] = kept
        return replace(self, valid=valid)

    @property
    def size(self) -> int:
        return int(self.valid.sum())

    @property
    def periodic(self) -> bool:
        return closes_circle(self.lon)

    @property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The latitude and the longitude of each valid cell."""
        rows, columns = np.nonzero(self.valid)
        return self.lat[rows], self.lon[columns]

    @property
    def weights(self) -> np.ndarray:
        """Each valid cell's share of their total area."""
        areas = cell_areas(self.lat_bounds, self.lon_bounds)[self.valid]
        return areas / areas.sum()

    @property
    def mesh(self) -> Mesh:
        return Mesh(Lattice(self.valid, self.periodic), self.lat, self.lon, self.lat_bounds, self.lon_bounds)

    @property
    def coords(self) -> dict[str, tuple]:
        return {
            "lat": ("lat", self.lat),
            "lon": ("lon", self.lon),
            "lat_bnds": (("lat", "bnds"), self.lat_bounds),
            "lon_bnds": (("lon", "bnds"), self.lon_bounds),
        }

    def describe(self, mask: str = "") -> str:
        """The box around the valid cells, in words. ``mask`` names what chose among them."""
        rows = np.flatnonzero(self.valid.any(axis=1))
        columns = np.flatnonzero(self.valid.any(axis=0))
        south = self.lat_bounds[rows[0], 0]
        north = self.lat_bounds[rows[-1], 1]
        # To a tenth of a degree, unless the domain is too small for that.
        digits = 1 if north - south > 1 else 3
        box = f"{latitude(round(south, digits))}-{latitude(round(north, digits))}"
        if not self.periodic:
            west = self.lon_bounds[columns[0], 0]
            east = self.lon_bounds[columns[-1], 1]
            box += f", {longitude(round(west, digits))}-{longitude(round(east, digits))}"
        elif north - south > _NEARLY_POLE_TO_POLE:
            box = "the globe"
        if self.valid.all():
            return box
        return f"{box} ({counted(self.size, f'{mask} cell'.strip())})"

    def cells(self, maps: np.ndarray) -> np.ndarray:
        """(..., lat, lon) to (..., valid cells)."""
        flat = maps.reshape(*maps.shape[:-2], -1)
        return flat if self.valid.all() else flat.take(np.flatnonzero(self.valid), axis=-1)

    def maps(self, cells: np.ndarray) -> np.ndarray:
        """(..., valid cells) to (..., lat, lon), with NaN elsewhere."""
        shape = (*cells.shape[:-1], *self.valid.shape)
        if cells.dtype.kind == "f" and self.valid.all():
            return cells.reshape(shape)
        maps = np.full(shape, np.nan, dtype=cells.dtype if cells.dtype.kind == "f" else float)
        maps[..., self.valid] = cells
        return maps


def labelled(collection: Collection, noun: str) -> dict[str, Data]:
    """One dataset, a list of them or a mapping from labels, as a mapping."""
    if isinstance(collection, xr.Dataset | xr.DataArray | str) or not isinstance(
        collection, Sequence | Mapping
    ):
        return {noun: collection}
    if not len(collection):
        raise ClimstatError(f"there is no {noun}", "Give at least one")
    if isinstance(collection, Mapping):
        return {str(label): data for label, data in collection.items()}
    return {f"{noun}{number}": data for number, data in enumerate(collection, start=1)}


def as_fields(data: Data, label: str, season: str = "") -> xr.Dataset:
    """Fields as ([member,] [time,] lat, lon), both ascending, with an integer ``year`` along time.

    ``season`` is that which they are expected to hold, if it is known.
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
    renames = {"latitude": "lat", "longitude": "lon"}
    dataset = dataset.rename({old: new for old, new in renames.items() if old in dataset.dims})
    if "year" in dataset.dims:
        dataset = dataset.drop_vars("time", errors="ignore").swap_dims(year="time")
    dataset = dataset.set_coords([name for name in ("lat_bnds", "lon_bnds") if name in dataset.data_vars])
    spatial = [name for name, field in dataset.data_vars.items() if {"lat", "lon"} <= set(field.dims)]
    extra = {dim for name in spatial for dim in dataset[name].dims} - {"member", "time", "lat", "lon"}
    if not spatial or extra or not {"lat", "lon"} <= set(dataset.coords):
        cause = (
            f"it has the further dimension {listing(extra)}"
            if extra
            else "no field has coordinates lat and lon"
        )
        raise ClimstatError(f"{label}: {cause}", "Read it with climstat.prepare")
    dataset = dataset.drop_vars(set(dataset.data_vars) - set(spatial))
    if any("time" in dataset[name].dims for name in spatial) and "year" not in dataset.coords:
        times = dataset["time"].values
        if "time" not in dataset.coords or times.dtype.kind == "f":
            raise ClimstatError(
                f"{label}: its steps have no dates", "Give it an integer coordinate `year` along time"
            )
        if times.dtype.kind in "iu":
            dataset = dataset.assign_coords(year=("time", times))
        else:
            dataset = _with_years(dataset, label, season)
    if "time" in dataset.dims and "year" in dataset.coords and (np.diff(dataset["year"].values) < 0).any():
        dataset = dataset.sortby("year")
    columns, lon = eastward_order(dataset["lon"].values.astype(float))
    if (np.diff(dataset["lat"].values) < 0).any() or not np.array_equal(lon, dataset["lon"].values):
        dataset = dataset.drop_vars(["lat_bnds", "lon_bnds"], errors="ignore")
        dataset = dataset.isel(lon=columns).assign_coords(lon=lon).sortby("lat")
    if lon[-1] - lon[0] > 360 - _SAME_DEGREES:
        dataset = dataset.isel(lon=slice(-1))
    return dataset.transpose("member", "time", "lat", "lon", ..., missing_dims="ignore")


def _is_prepared(dataset: xr.Dataset) -> bool:
    """Whether it has the layout already. To ask takes a tenth of the time of putting it so."""
    variables = dataset.variables
    layouts = {variables[name].dims for name in dataset.data_vars}
    if layouts != {("time", "lat", "lon")} or not {"lat", "lon", "year"} <= set(dataset.coords):
        return False
    if any(
        variables[name].dims != (dim,) for name, dim in (("lat", "lat"), ("lon", "lon"), ("year", "time"))
    ):
        return False
    lon = variables["lon"].values.astype(float)
    ascending = all((np.diff(variables[name].values) >= 0).all() for name in ("lat", "year"))
    return (
        ascending and np.array_equal(eastward_order(lon)[1], lon) and lon[-1] - lon[0] <= 360 - _SAME_DEGREES
    )


def _with_years(dataset: xr.Dataset, label: str, season: str) -> xr.Dataset:
    """A season belongs to the year of its last month, but xarray's ``resample`` stamps it with its first day.

    So where a season passes the new year, dates in its earlier months belong to the next year. Unless
    another season is known, dates that are all 1 December are those of ``resample(time="QS-DEC")``.
    """
    dates = dataset["time"].dt
    months = dates.month.values
    stated = dataset.attrs.get("season") or season
    initials = "JFMAMJJASOND" * 2
    first = initials.find(stated) + 1 if stated and stated.isupper() and len(stated) > 1 else 0
    if first:
        later = (months >= first) & (first + len(stated) - 1 > 12)
    else:
        december = (months == 12).all() and (dates.day.values == 1).all()
        later = np.full(months.size, december and stated in ("", "ANN"))
    notes = Notes().absorb(dataset.attrs)
    if later.any():
        notes.note(f"{label}: a season that passes the new year was given the year in which it ends")
    return dataset.assign_coords(year=("time", dates.year.values + later)).assign_attrs(notes.as_attrs())


def field_names(fields: xr.Dataset) -> list[str]:
    return [str(name) for name in fields.data_vars]


def only_field(fields: xr.Dataset, label: str) -> str:
    if len(names := field_names(fields)) != 1:
        raise ClimstatError(
            f"{label}: this method takes one field, not {listing(names)}", "Choose one with --var"
        )
    return names[0]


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
        fields = as_fields(data, label, next(iter(self.attrs.values())).get("climstat_season", ""))
        if len(self.attrs) == len(fields.data_vars) == 1:
            fields = fields.rename({field_names(fields)[0]: next(iter(self.attrs))})
        if lacking := [name for name in self.attrs if name not in fields.data_vars]:
            raise ClimstatError(f"{label}: no field {listing(lacking)}", "Give every dataset the same fields")
        fields = self._on_grid(fields.drop_vars(set(fields.data_vars) - set(self.attrs)), label)
        for name, attrs in self.attrs.items():
            given = fields.variables[name].attrs
            own = units.canonical(given.get("units", ""))
            unit = self.unit(name)
            for key, what in (("climstat_season", "season"), ("climstat_hpa", "level in hPa")):
                if key in attrs and (stated := given.get(key, attrs[key])) != attrs[key]:
                    raise ClimstatError(
                        f"{label_of(fields, label)}: the {what} of {name} is {stated}, and the "
                        f"reference's is {attrs[key]}",
                        "Give datasets that agree in it",
                    )
            # Files seldom say that they hold extremes, so only two statements can disagree.
            reductions = {side.get("climstat_reduce") for side in (attrs, given)}
            if reductions == {"max", "min"}:
                raise ClimstatError(
                    f"{label_of(fields, label)}: maxima of {name} cannot be compared with minima",
                    "Prepare every dataset with the same --reduce",
                )
            if own and unit and own != unit:
                if (change := units.conversion(own, unit)) is None:
                    raise ClimstatError(
                        f"{label}: cannot convert {name} from {own!r} to {unit!r}", "Correct its units"
                    )
                offset = 0 if "difference" in fields[name].attrs.get("units_metadata", "") else change[1]
                converted = fields[name].astype(float) * change[0] + offset
                fields[name] = converted.assign_attrs(fields[name].attrs | {"units": attrs["units"]})
            if {side.get("positive") for side in (attrs, given)} == {"up", "down"}:
                turned = fields[name].attrs | {"positive": attrs["positive"]}
                fields[name] = (-fields[name]).assign_attrs(turned)
        return fields

    def _on_grid(self, fields: xr.Dataset, label: str) -> xr.Dataset:
        lat, lon = self.domain.lat, self.domain.lon
        turned = (fields["lon"].values - lon[0] + _SAME_DEGREES) % 360 - _SAME_DEGREES + lon[0]
        order = np.argsort(turned)
        if (fields.sizes["lat"], turned.size) != (lat.size, lon.size) or (
            max(np.abs(fields["lat"].values - lat).max(), np.abs(turned[order] - lon).max()) > _SAME_DEGREES
        ):
            raise ClimstatError(
                f"{label}: its grid is not that of the reference",
                "Read it with climstat.prepare(..., grid=FILE)",
            )
        return fields if (np.diff(order) > 0).all() else fields.isel(lon=order)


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


def years_of(fields: xr.Dataset | xr.DataArray) -> np.ndarray:
    """The years of some fields; none if any is a climatology."""
    if isinstance(fields, xr.DataArray):
        fields = fields.to_dataset(name="value")
    dated = all("time" in fields.variables[name].dims for name in fields.data_vars)
    return fields.variables["year"].values.astype(int) if dated else np.empty(0, dtype=int)


def need_years(fields: xr.Dataset, least: int, label: str, purpose: str, remedy: str) -> None:
    if (count := years_of(fields).size) < least:
        held = f"too few years ({count})" if count else "it is a climatology, with no years"
        raise ClimstatError(f"{label}: {held}; {purpose} needs at least {counted(least, 'year')}", remedy)


def label_of(fields: xr.Dataset, default: str) -> str:
    """What to call some fields in a message: their files, if they came from files."""
    return str(fields.attrs.get("origin", default))


def varies(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """Whether values differ along an axis by more than the rounding in a weighted mean."""
    return np.ptp(values, axis=axis) > 1e-11 * np.abs(values).max(axis=axis)
