"""Slow, literal versions of the definitions, for fast paths to be tested against."""

import numpy as np


def pairs_at(valid, periodic, axis, lag):
    number = {cell: i for i, cell in enumerate(zip(*np.nonzero(valid)))}
    pairs = []
    for (row, column), i in number.items():
        other = (
            (row + lag, column)
            if axis == 0
            else (row, (column + lag) % valid.shape[1] if periodic else column + lag)
        )
        if other in number:
            pairs.append((i, number[other]))
    return pairs


def precision(valid, periodic, alpha):
    laplacian = np.zeros((valid.sum(), valid.sum()))
    for i, j in pairs_at(valid, periodic, 0, 1) + pairs_at(valid, periodic, 1, 1):
        laplacian[[i, j, i, j], [i, j, j, i]] += [1, 1, -1, -1]
    return alpha * np.eye(len(laplacian)) + (1 - alpha) * laplacian
