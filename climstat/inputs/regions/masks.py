"""The regions of a NetCDF mask: a map for each, or one map of their numbers."""

import re
from dataclasses import dataclass, replace

import numpy as np

from climstat.common.labels import listing
from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.describe import catalog
from climstat.inputs.describe.headers import Header
from climstat.inputs.describe.record import Record, labels_along
from climstat.inputs.execute.slabs import read_steps
from climstat.inputs.formats.interface import Array, Store, is_numeric, text_attribute
from climstat.inputs.regions.features import Feature
from climstat.inputs.request.datasets import Member, Source
from climstat.inputs.request.season import Season
from climstat.inputs.request.variable import Variable
from climstat.inputs.space.grids import Grid, Points, rectilinear
from climstat.inputs.space.regrid import regridder_for
from climstat.inputs.time.timeline import timeless
from climstat.inputs.variables.packing import texts

#: A map with more numbers than this, and no names for them, is a field such as the orography.
_MOST_CLASSES = 1000


def least_kept(name: str, unit: str) -> float:
    """One half, in a mask's own unit."""
    cmip_fraction = not unit and name in ("sftlf", "sftof")
    in_percent = unit.lower() in ("%", "percent") or cmip_fraction
    return 50 if in_percent else 0.5


@dataclass(frozen=True, eq=False)
class _Class:
    """The cells whose nearest value in a map is ``number``. None lie beyond the map."""

    grid: Grid | Points
    values: np.ndarray
    """Laid out as in the file. The classes of one map share them."""
    number: float

    def cells(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        target = rectilinear(np.asarray(lat, float), np.asarray(lon, float), None, None, Notes())
        regridder = regridder_for(self.grid, target, "nearest")
        own = self.values[regridder.window] == self.number
        inside = np.zeros((lat.size, lon.size), dtype=bool)
        nearest = regridder(own.reshape(1, -1).astype(float)).reshape(target.shape)
        inside[np.ix_(target.lat.index, target.lon.index)] = nearest > 0.5
        return inside


def read_masks(source: Source, names: list[str]) -> list[Feature]:
    """Those of the variables so named. One that is no mask, such as the cells' areas, is passed over."""
    matches = catalog.find(source, [Variable(name, (name,)) for name in names])
    features = [feature for match in matches if match for feature in _features(match.header, source)]
    if not features:
        raise ClimstatError(
            f"{source}: no map in it is a mask (looked at: {listing(names) or 'nothing'})",
            "Give a map that is 1 in the region and 0 elsewhere, or that has a whole number for each region",
        )
    return features


def _features(header: Header, source: Source) -> list[Feature]:
    if len(header.other_dims) > 1:
        return []
    with header.origin.open() as store:
        meanings = _flag_meanings(store.variable(header.path), header)
        # The flags are this map's values, even where a field's would mark what is missing.
        fills = tuple(fill for fill in header.packing.fills if fill not in meanings)
        header = replace(header, packing=replace(header.packing, fills=fills))
        if not header.other_dims:
            return _of_map(header, _values(header, store, {}), meanings)
        # A map for each region along a dimension, as regionmask writes them.
        (dim,) = header.other_dims
        names = _texts_along(dim, store)
        features = []
        for position, label in enumerate(labels_along(header, dim)):
            select = replace(source, member=Member(source.label, dim, label)).choosing(())
            if (shape := _of_fractions(header, _values(header, store, select))) is None:
                return []
            own = {key: column[position] for key, column in names.items()}
            features.append(Feature(own | {dim: label}, shape))
        return features


def _values(header: Header, store: Store, select: dict[str, str]) -> np.ndarray:
    """The first step, with an axis for each of the grid's."""
    record = Record([header], timeless(1, Season(), ""), None, select)
    window = header.grid.whole
    return read_steps(record, header, store, np.array([0]), window).reshape([part.stop for part in window])


def _texts_along(dim: str, store: Store) -> dict[str, list[str]]:
    variables = (store.variable(path) for path in store.paths)
    return {
        own.name: list(texts(own))
        for own in variables
        if own.dimensions[:1] == (dim,) and not is_numeric(own)
    }


def _flag_meanings(variable: Array, header: Header) -> dict[float, str]:
    """The name of each number (CF 3.5)."""
    names = text_attribute(variable, "flag_meanings").split()
    if not names or "flag_values" not in variable.attrs:
        return {}
    stated = variable.attrs["flag_values"]
    listed = re.findall(r"-?[\d.]+", stated) if isinstance(stated, str) else np.ravel(stated).tolist()
    if len(listed) != len(names):
        raise ClimstatError(
            f"{header.where}: it has {len(listed)} flag_values, but {len(names)} flag_meanings",
            "Give each value one word, with underscores in place of spaces",
        )
    return dict(zip(map(float, listed), names))


def _of_fractions(header: Header, values: np.ndarray) -> _Class | None:
    """The cells of at least one half; None if the values are no fractions."""
    half = least_kept(header.name, header.attrs["units"])
    rounding = 0.01 * half
    if (values < -rounding).any() or (values > 2 * half + rounding).any():
        return None
    return _Class(header.grid, values >= half, True)


def _of_map(header: Header, values: np.ndarray, meanings: dict[float, str]) -> list[Feature]:
    numbers = np.unique(values[np.isfinite(values)])
    if meanings:
        return [Feature({"name": name}, _Class(header.grid, values, own)) for own, name in meanings.items()]
    if header.attrs["units"].lower() not in (
        "",
        "1",
        "-",
        "none",
        "%",
        "percent",
        "fraction",
        "0-1",
        "(0 - 1)",
    ):
        return []
    if shape := _of_fractions(header, values):
        return [Feature({"name": header.path, "long_name": header.attrs.get("long_name", "")}, shape)]
    if numbers.size > _MOST_CLASSES or (numbers % 1).any():
        return []
    if not np.isnan(values).any():  # then nothing but zero can mark the cells of no region
        numbers = numbers[numbers != 0]
    return [
        Feature(
            {"name": f"{header.path}-{number:.0f}", "number": f"{number:.0f}"},
            _Class(header.grid, values, number),
        )
        for number in numbers
    ]
