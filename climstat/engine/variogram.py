"""Directional variograms, by the robust estimator of Cressie and Hawkins."""

import numpy as np

from climstat.engine.sphere import offsets_km

#: Degrees clockwise from north.
DIRECTIONS = (0, 45, 90, 135)
_MOST_POINTS, _MOST_FIELDS, _BINS = 900, 24, 12


class Variogram:
    """Pairs of points, sorted by direction and distance. A large set is thinned, by a fixed seed."""

    def __init__(self, lat: np.ndarray, lon: np.ndarray) -> None:
        points = np.random.default_rng(0).permutation(lat.size)[:_MOST_POINTS]
        first, second = (points[side] for side in np.triu_indices(points.size, 1))
        north, east = offsets_km(lat[first], lon[first], lat[second], lon[second])
        distance = np.hypot(north, east)
        step = max(0.6 * distance.max(), 1e-9) / _BINS
        direction = np.round(np.degrees(np.arctan2(east, north)) / 45).astype(int) % 4
        near = distance < step * _BINS
        self._first, self._second = first[near], second[near]
        self._bin = (direction * _BINS + distance // step)[near].astype(int)
        self.distances_km = (np.arange(_BINS) + 0.5) * step

    def of(self, fields: np.ndarray) -> np.ndarray:
        """The semivariance as (direction, distance), pooled over (field, point) values that may have NaN."""
        total, count = np.zeros((2, len(DIRECTIONS) * _BINS))
        fields = np.atleast_2d(fields)
        for field in fields[:: -(-len(fields) // _MOST_FIELDS)]:
            roots = np.sqrt(np.abs(field[self._first] - field[self._second]))
            total += np.bincount(self._bin, np.nan_to_num(roots), total.size)
            count += np.bincount(self._bin, np.isfinite(roots), total.size)
        count[count == 0] = np.nan
        return ((total / count) ** 4 / (2 * (0.457 + 0.494 / count))).reshape(len(DIRECTIONS), _BINS)
