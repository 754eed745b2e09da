"""The bounds of monthly steps, held against the edges of the months."""

import numpy as np

from climstat.inputs.time.steps import NUDGE, SHORTEST_MONTH

#: In months. Bounds made from the first and last daily stamps, or from a mean month, miss by less.
_NEAR = 0.1
_LONGEST_MONTH = 1.5
_ONE_DAY = 1 / 28 + NUDGE


def are_guessed(at: np.ndarray, edges: np.ndarray) -> bool:
    """Whether bounds were put halfway between stamps that start or end months, as Iris and CDO can do."""
    if not (np.diff(edges) > SHORTEST_MONTH).all() or (np.abs(edges - np.round(edges)) < 0.4).any():
        return False
    centred = (np.abs(edges.mean(axis=1) - at) < _NEAR).all()
    into = at - np.round(at)
    on_first = ((into > -NUDGE) & (into < 1 / 31 - NUDGE)).all()
    on_last = ((into < -NUDGE) & (into > -_ONE_DAY)).all()
    return bool(centred and (on_first or on_last))


def uneven_months(edges: np.ndarray) -> np.ndarray | None:
    """The bounds of steps that are about a month long, unless every one is a calendar month.

    Such steps run from the middle of one month to the next, or have among them the stubs that a start or a
    restart leaves. Those that are calendar months are moved onto their edges.
    """
    widths = np.diff(edges).ravel()
    if not np.isfinite(widths).all() or widths.max() > _LONGEST_MONTH:
        return None
    if np.mean(widths > SHORTEST_MONTH) < 0.5:
        return None
    month = np.floor(edges.mean(axis=1))
    whole = np.stack([month, month + 1], axis=1)
    misfit = np.abs(edges - whole).max(axis=1)
    uneven = misfit > _NEAR
    if np.median(misfit[widths > SHORTEST_MONTH]) > _ONE_DAY:
        # Months that were averaged from weeks or pentads all fall short, and are none the less whole.
        inside = (edges[:, 0] > month - _NEAR) & (edges[:, 1] < month + 1 + _NEAR)
        uneven &= ~(inside & (widths > SHORTEST_MONTH))
    if not uneven.any():
        return None
    shared = np.isin(np.round(edges / NUDGE), np.round(edges[uneven] / NUDGE))
    return np.where(shared, edges, whole)


def covered_stubs(edges: np.ndarray) -> np.ndarray:
    """Which steps are stubs that lie within a longer step, which already counts their time."""
    short = np.diff(edges).ravel() < SHORTEST_MONTH
    start, end = edges[~short].T
    covered = np.zeros(short.size, dtype=bool)
    covered[short] = ((start < edges[short, :1] + NUDGE) & (end > edges[short, 1:] - NUDGE)).any(axis=1)
    return covered
