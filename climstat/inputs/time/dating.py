"""When a field's steps are, in one file."""

import math
from dataclasses import dataclass

import numpy as np

from climstat.errors import ClimstatError
from climstat.inputs.formats.interface import Array
from climstat.inputs.space.neighbours import Neighbours
from climstat.inputs.time.coordinate import time_coordinate
from climstat.inputs.time.decoding import Stamps, decode
from climstat.notes import Notes


@dataclass(frozen=True)
class Dating:
    dim: str | None
    """None for a single step."""
    stamps: Stamps | None
    """None if the field has no date."""
    remarks: dict[str, str]


class Dates:
    """Dates the fields of one group of a file. A time coordinate that they share is decoded once."""

    def __init__(self, variables: Neighbours, where: str) -> None:
        self._variables = variables
        self._where = where
        self._decoded: dict[str, Dating] = {}

    def of(self, field: Array, space_dims: tuple[str, ...]) -> Dating:
        if (time := time_coordinate(field, space_dims, self._variables)) is None:
            return _without_coordinate(field, space_dims)
        if time.name not in self._decoded:
            self._decoded[time.name] = self._decode(time)
        return self._decoded[time.name]

    def _decode(self, time: Array) -> Dating:
        notes = Notes()
        try:
            stamps = decode(time, self._variables, self._where, notes)
        except ClimstatError:
            if math.prod(time.shape) != 1 or "units" in time.attrs:
                raise
            stamps = None  # a placeholder dimension of length one
        return Dating(time.dimensions[0] if time.shape else None, stamps, notes.as_attrs())


def _without_coordinate(field: Array, space_dims: tuple[str, ...]) -> Dating:
    for dim, size in zip(field.dimensions, field.shape):
        if dim not in space_dims and dim.lower() in ("time", "month") and size == 12:
            notes = Notes()
            notes.note(f"the 12 steps along {dim!r} have no dates, and were taken for January to December")
            months = Stamps(np.arange(12) + 0.5, None, "standard", 1, climatological=True)
            return Dating(dim, months, notes.as_attrs())
    return Dating(None, None, {})
