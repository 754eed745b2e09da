"""A dataset in several seasons, and which seasons count toward overall figures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import xarray as xr

from climstat.errors import ClimstatError
from climstat.methods.fields import Template, as_fields

Fields = xr.Dataset | xr.DataArray
#: The fields of one season, a list of such, or a mapping from the seasons' names.
Prepared = Fields | Sequence[Fields] | Mapping[str, Fields]
#: Those, or a function that reads them, so that only one dataset need be in memory at a time.
Seasonal = Prepared | Callable[[], Prepared]

YEAR = "ANN"
QUARTERS = ("DJF", "MAM", "JJA", "SON")


def counted_seasons(seasons: Sequence[str]) -> list[str]:
    """The year would only repeat its four seasons.

    >>> counted_seasons(["ANN", *QUARTERS]), counted_seasons(["ANN", "JJA"])
    (['DJF', 'MAM', 'JJA', 'SON'], ['ANN', 'JJA'])
    """
    return [season for season in seasons if season != YEAR or not set(QUARTERS) <= set(seasons)]


@dataclass(frozen=True)
class SeasonFields:
    """One dataset in one season."""

    whole: xr.Dataset
    by_surface: dict[str, xr.Dataset]
    """The same from its ``land`` or ``ocean`` cells alone, which differ on coasts if it was regridded."""

    def surface_for(self, surface: str) -> str:
        """The surface if it has fields of its own, and else nothing."""
        return surface if surface in self.by_surface else ""

    def on(self, surface: str) -> xr.Dataset:
        return self.by_surface.get(surface, self.whole)

    def conformed(self, template: Template, label: str) -> "SeasonFields":
        by_surface = {surface: template.conform(fields, label) for surface, fields in self.by_surface.items()}
        return SeasonFields(template.conform(self.whole, label), by_surface)


def by_season(data: Seasonal, label: str, unstated: str = YEAR) -> dict[str, SeasonFields]:
    """``unstated`` is the season of fields that do not name theirs."""
    prepared = data() if callable(data) and not isinstance(data, Fields) else data
    found: dict[str, list[xr.Dataset]] = {}
    for name, each in _named(prepared, label):
        fields = as_fields(each, label, name)
        first_field = next(iter(fields.data_vars.values()))
        stated = fields.attrs.get("season") or first_field.attrs.get("climstat_season")
        if name and stated and name.upper() != stated.upper():
            raise ClimstatError(f"{label}: its fields for {name} hold {stated}", "Give each season its own")
        found.setdefault(stated or name or unstated, []).append(fields)
    if not found:
        raise ClimstatError(f"{label}: it holds no season", "Give the fields of at least one")
    return {season: _season_fields(versions, season, label) for season, versions in found.items()}


def _named(prepared: Prepared, label: str) -> list[tuple[str, Fields]]:
    """Each season's fields, with its name if that is given apart from them."""
    if isinstance(prepared, xr.Dataset | xr.DataArray) and "season" in prepared.dims:
        return [(str(name), prepared.sel(season=name, drop=True)) for name in prepared["season"].values]
    if isinstance(prepared, xr.Dataset | xr.DataArray):
        return [("", prepared)]
    if isinstance(prepared, Mapping):
        return [(str(name), fields) for name, fields in prepared.items()]
    if isinstance(prepared, Sequence) and not isinstance(prepared, str):
        return [("", each) for each in prepared]
    raise ClimstatError(
        f"{label} is a {type(prepared).__name__}, not an xarray object", "Read it with climstat.prepare"
    )


def _season_fields(versions: list[xr.Dataset], season: str, label: str) -> SeasonFields:
    if len(versions) == 1:
        return SeasonFields(versions[0], {})
    by_mask = {fields.attrs.get("mask", ""): fields for fields in versions}
    if len(by_mask) < len(versions) or "" not in by_mask:
        raise ClimstatError(f"{label}: it holds {season} more than once", "Give one Dataset for each season")
    return SeasonFields(by_mask.pop(""), by_mask)
