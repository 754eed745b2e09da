"""Slabs of a record's values, at the level and for the members that were asked for."""

import math
from functools import cache
from itertools import product

import numpy as np

from climstat.errors import ClimstatError
from climstat.inputs.describe.headers import Header
from climstat.inputs.describe.record import Record
from climstat.inputs.formats.interface import Store
from climstat.inputs.space import levels

#: A range along each of a header's ``space_dims``.
Window = tuple[slice, ...]

#: In months: half a minute.
_SAME_TIME = 1e-5


def cells_in(window: Window) -> int:
    return math.prod(part.stop - part.start for part in window)


def read_steps(record: Record, header: Header, store: Store, steps: np.ndarray, window: Window) -> np.ndarray:
    """Ascending ``steps`` of one open file, as (step, cell of the window) in the file's own unit."""
    choices = record.choices(header)
    versions = choices.pop("expver", [0])

    def at(positions: tuple[int, ...]) -> np.ndarray:
        chosen = dict(zip(choices, positions))
        values = _at_level(record, header, store, steps, window, chosen | {"expver": versions[0]})
        for version in versions[1:]:  # ERA5 and its preliminary extension each leave the other's steps empty
            other = _at_level(record, header, store, steps, window, chosen | {"expver": version})
            values = np.where(np.isnan(values), other, values)
        return values

    first, *others = product(*choices.values())
    if not others:
        return at(first)
    total = at(first).astype(float)
    for positions in others:
        total += at(positions)
    return total / (1 + len(others))


def _at_level(
    record: Record, header: Header, store: Store, steps: np.ndarray, window: Window, at: dict[str, int]
) -> np.ndarray:
    axis = header.levels
    if axis is None or record.level_hpa is None:
        return _slab(header, store, steps, window, at)

    @cache
    def level(position: int) -> np.ndarray:
        return _slab(header, store, steps, window, at | {axis.dim or "": position})

    if record.surface is None:
        return levels.at_pressure(axis, record.level_hpa, level, header.where)
    pressure = _surface_pressure(record.surface, header, store, steps, window)
    return levels.at_hybrid_pressure(axis, record.level_hpa, pressure, level)


def _surface_pressure(
    surface: Record, field: Header, store: Store, steps: np.ndarray, window: Window
) -> np.ndarray:
    """In hPa, at the times of some steps of another variable, whose file is the open ``store``."""
    result = np.full((steps.size, cells_in(window)), np.nan)
    lacking = np.ones(steps.size, dtype=bool)
    for header in sorted(surface.headers, key=lambda header: header.origin != field.origin):
        if header.stamps is None or field.stamps is None:
            rows = np.arange(steps.size)
            own = np.zeros(steps.size, dtype=int)
        else:
            rows, own = np.nonzero(np.abs(field.stamps.at[steps, None] - header.stamps.at) < _SAME_TIME)
        if not rows.size:
            continue
        distinct, which = np.unique(own, return_inverse=True)
        if header.origin == field.origin:
            values = read_steps(surface, header, store, distinct, window).astype(float)
        else:
            with header.origin.open() as other:
                values = read_steps(surface, header, other, distinct, window).astype(float)
        result[rows] = values[which] * levels.to_hpa(header.attrs["units"], values)
        lacking[rows] = False
        if not lacking.any():
            return result
    raise ClimstatError(
        f"{field.where}: the surface pressure is missing for some of its steps", "Add the files that hold it"
    )


def _slab(header: Header, store: Store, steps: np.ndarray, window: Window, at: dict[str, int]) -> np.ndarray:
    variable = store.variable(header.path)
    ranges: dict[str | None, slice | np.ndarray] = dict(zip(header.space_dims, window))
    consecutive = steps[-1] - steps[0] + 1 == steps.size
    ranges[header.time_dim] = slice(int(steps[0]), int(steps[-1]) + 1) if consecutive else steps
    raw = variable.read(tuple(ranges.get(dim, at.get(dim, 0)) for dim in header.dimensions))
    kept = [dim for dim in header.dimensions if dim in ranges]
    order = [kept.index(dim) for dim in (header.time_dim, *header.space_dims) if dim in kept]
    return header.packing.unpack_in_place(np.transpose(raw, order).reshape(steps.size, -1))
