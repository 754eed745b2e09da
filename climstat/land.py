"""Natural Earth's land outlines, for coastlines and the land mask."""

from functools import cache
from importlib.resources import files

import numpy as np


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
    west, width = np.minimum(start[:, 0], end[:, 0]), np.abs(end[:, 0] - start[:, 0])
    land = np.empty((lat.size, lon.size), dtype=bool)
    # Vertices lie on hundredths of a degree; the nudge keeps every meridian off them.
    for column, meridian in enumerate(lon + 1.2345e-6):
        offset = (meridian - west) % 360
        cut = offset < width
        along = (west[cut] + offset[cut] - start[cut, 0]) / (end[cut, 0] - start[cut, 0])
        crossings = np.sort(start[cut, 1] + along * (end[cut, 1] - start[cut, 1]))
        land[:, column] = (crossings.size - np.searchsorted(crossings, lat, side="right")) % 2 == 1
    return land
