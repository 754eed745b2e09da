"""The cell of a portrait plot, and its division among the seasons."""

import numpy as np

#: The corners of a cell, clockwise from the top left and back to it. As in a table, y runs downward.
_CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]], dtype=float)
#: The share of a cell's width for a season that the overall score does not count.
_STRIP = 0.24


def wedges(count: int) -> list[np.ndarray]:
    """Equal parts of the unit square that meet in its centre: triangles, if there are two or four."""
    if count == 1:
        return [_CORNERS[:4]]
    parts = []
    for position in range(count):
        start, end = 4 * np.array([position, position + 1]) / count
        along = [start, *(corner for corner in range(5) if start < corner < end), end]
        rim = np.column_stack([np.interp(along, range(5), coordinate) for coordinate in _CORNERS.T])
        parts.append(np.vstack([rim, [0.5, 0.5]]))
    return parts


def season_shapes(counted: np.ndarray) -> list[np.ndarray]:
    """A polygon for each season: a wedge if it is ``counted``, and else a strip at the left."""
    strips = int((~counted).sum())
    strip = _STRIP / (1 + _STRIP * (strips - 1))
    left = strip * strips
    beside = (_CORNERS[:4] * [strip, 1] + [strip * position, 0] for position in range(strips))
    within = (wedge * [1 - left, 1] + [left, 0] for wedge in wedges(int(counted.sum())))
    return [next(within if is_counted else beside) for is_counted in counted]


def centre(polygon: np.ndarray) -> np.ndarray:
    """The centre of a polygon's area."""
    following = np.roll(polygon, -1, axis=0)
    areas = polygon[:, 0] * following[:, 1] - following[:, 0] * polygon[:, 1]
    return areas @ (polygon + following) / (3 * areas.sum())
