"""Reading steps as latitude-pressure sections.

Each step is brought to the section's levels, then averaged along its circles, and then brought to the
section's latitudes. So three-dimensional output gives the same as a file of its zonal means.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from climstat.inputs.describe.headers import Header
from climstat.inputs.space.sections import SectionGrid, ZonalMean, between_pressures, from_hybrid_levels

#: Gives (step, cell) for a header, some steps, and a range along each of the header's ``space_dims``.
ReadSlab = Callable[[Header, np.ndarray, tuple[slice, ...]], np.ndarray]

#: Values held at a time on all levels together, unless one step has more.
_VOLUME_VALUES = 4_000_000


def section_steps(
    header: Header,
    section: SectionGrid,
    steps: np.ndarray,
    read: ReadSlab,
    surface_hpa: Callable[[np.ndarray], np.ndarray] | None,
) -> np.ndarray:
    """As (step, point of the section). ``surface_hpa`` gives the surface pressure in some steps."""
    assert header.levels is not None
    zonal_mean = ZonalMean.of(header.grid, section)
    cells = math.prod(part.stop - part.start for part in zonal_mean.window)
    at_once = max(1, _VOLUME_VALUES // (cells * max(header.levels.fixed.size, section.hpa.size)))
    sections = np.full((steps.size, *section.shape), np.nan)
    for start in range(0, steps.size, at_once):
        some = steps[start : start + at_once]
        level = _level_reader(header, some, zonal_mean.window, read)
        ground = surface_hpa(some) if surface_hpa else None
        for position, values in enumerate(_on_levels(header, section, level, ground)):
            if values is not None:
                sections[start : start + at_once, position] = zonal_mean(values)
    return sections.reshape(steps.size, -1)


def _on_levels(
    header: Header, section: SectionGrid, level: Callable[[int], np.ndarray], ground: np.ndarray | None
) -> Iterable[np.ndarray | None]:
    """(step, cell) on each of the section's levels, or None for one that the file does not reach."""
    own = header.levels
    assert own is not None
    if own.sigma is not None:
        assert ground is not None
        return from_hybrid_levels(own, section.hpa, ground, level)

    def above_ground(position: int) -> np.ndarray:
        values = level(position)
        return values if ground is None else np.where(own.fixed[position] > ground, np.nan, values)

    return (between_pressures(own.fixed, hpa, above_ground) for hpa in section.hpa)


def _level_reader(
    header: Header, steps: np.ndarray, window: tuple[slice, ...], read: ReadSlab
) -> Callable[[int], np.ndarray]:
    """Gives one level as (step, cell). Levels are read several at a time, so no chunk is unpacked twice."""
    assert header.levels is not None and header.levels.dim is not None
    count = header.levels.fixed.size
    chunk = header.chunks.get(header.levels.dim, 1)
    values_a_level = steps.size * math.prod(part.stop - part.start for part in window)
    together = chunk * max(1, _VOLUME_VALUES // (chunk * values_a_level))
    volume = replace(header, space_dims=(header.levels.dim, *header.space_dims))

    @lru_cache(maxsize=2)
    def levels_from(first: int) -> np.ndarray:
        stop = min(first + together, count)
        return read(volume, steps, (slice(first, stop), *window)).reshape(steps.size, stop - first, -1)

    return lambda position: levels_from(position - position % together)[:, position % together]
