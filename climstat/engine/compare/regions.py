"""Compact regions of nearly equal numbers of cells."""

import numpy as np

from climstat.engine.sphere import unit_vectors


def compact_regions(lat: np.ndarray, lon: np.ndarray, count: int) -> np.ndarray:
    """Each cell's region, from 1, by repeatedly cutting the cells in two across their longest extent."""
    lon = np.round(lon % 360, 5)
    vectors, labels = unit_vectors(lat, lon), np.zeros(lat.size, dtype=int)

    def cut(cells: np.ndarray, first: int, parts: int) -> None:
        if parts == 1:
            labels[cells] = first
            return
        # The small tilt settles ties between axes and between cells the same way on every machine.
        axis = np.linalg.eigh(np.cov(vectors[cells].T) * (1 + np.diag([2e-4, 1e-4, 0])))[1][:, -1]
        axis = axis * np.sign(axis @ [0.3, 0.5, 0.8]) + [1e-4, 2e-4, 3e-4]
        cells = cells[np.argsort(np.round(vectors[cells] @ axis, 10), kind="stable")]
        split = round(cells.size * (parts // 2) / parts)
        cut(cells[:split], first, parts // 2)
        cut(cells[split:], first + parts // 2, parts - parts // 2)

    cut(np.lexsort((lon, lat)), 1, count)
    return labels
