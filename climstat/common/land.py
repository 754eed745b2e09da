"""Natural Earth's land outlines, for coastlines and the land mask; and the names of a land fraction."""

from functools import cache
from importlib.resources import files

import numpy as np

#: In degrees. Vertices lie on hundredths of a degree, and this keeps every meridian off them.
_NUDGE = 1.2345e-6

#: A prepared field that is a mean over land names, in this attribute, the coordinate with its land fraction.
LAND_FRACTION_ATTRIBUTE = "climstat_land_fraction"
LAND_FRACTION_ATTRS = {"long_name": "share of the cell that the field is a mean over", "units": "1"}


def land_fraction_name(field: str) -> str:
    return f"land_fraction_of_{field}"


@cache
def outlines() -> list[np.ndarray]:
    """Closed rings of (longitude, latitude), with longitudes unwrapped along each ring."""
    with files("climstat").joinpath("data/land.npz").open("rb") as stream, np.load(stream) as stored:
        vertices = np.cumsum(stored["steps"], axis=0) / 100
        return np.split(vertices, np.cumsum(stored["lengths"])[:-1])


def is_land(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Whether each centre of a grid is on land: it is if the way to the North Pole crosses an odd
    number of coasts.

    >>> is_land(np.array([48.0]), np.array([-30.0, 10.0])).tolist()
    [[False, True]]
    """
    start = np.concatenate([ring[:-1] for ring in outlines()])
    end = np.concatenate([ring[1:] for ring in outlines()])
    meridians = lon + _NUDGE
    crossed = _crossed(start[:, 0], end[:, 0], meridians)
    start = start[crossed]
    end = end[crossed]
    west = np.minimum(start[:, 0], end[:, 0])
    width = np.abs(end[:, 0] - start[:, 0])
    land = np.empty((lat.size, lon.size), dtype=bool)
    for column, meridian in enumerate(meridians):
        # The latitudes at which this meridian cuts straight pieces of coast.
        offset = (meridian - west) % 360
        cut = offset < width
        along = (west[cut] + offset[cut] - start[cut, 0]) / (end[cut, 0] - start[cut, 0])
        crossings = np.sort(start[cut, 1] + along * (end[cut, 1] - start[cut, 1]))
        coasts_to_north = crossings.size - np.searchsorted(crossings, lat, side="right")
        land[:, column] = coasts_to_north % 2 == 1
    return land


def _crossed(first: np.ndarray, second: np.ndarray, meridians: np.ndarray) -> np.ndarray:
    """Whether any meridian lies between each pair of longitudes. Few pieces of coast are so long."""
    west = np.minimum(first, second) % 360
    twice_round = np.sort(np.concatenate([meridians % 360, meridians % 360 + 360]))
    return np.searchsorted(twice_round, west) < np.searchsorted(twice_round, west + np.abs(second - first))
