"""Reading steps as latitude-pressure sections.

Each step is brought to the section's levels, then averaged along its circles, and then brought to the
section's latitudes. So three-dimensional output gives the same as a file of its zonal means.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import islice

import numpy as np

from climstat.inputs.describe.headers import Header
from climstat.inputs.space.sections import SectionGrid, ZonalMean, between_pressures, from_hybrid_levels

#: Gives (step, cell) for a header, some steps, and a range along each of the header's ``space_dims``.
ReadSlab = Callable[[Header, np.ndarray, tuple[slice, ...]], np.ndarray]

#: Values held at a time on all levels together, unless one step has more.
_VOLUME_VALUES = 4_000_000
#: Small levels are averaged together, up to this many values.
_AVERAGED_VALUES = 100_000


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
    sections = np.empty((steps.size, *section.shape))
    for start in range(0, steps.size, at_once):
        some = steps[start : start + at_once]
        level = _level_reader(header, some, zonal_mean.window, read)
        ground = surface_hpa(some) if surface_hpa else None
        means = []
        on_levels = _on_levels(header, section, level, ground, (some.size, cells))
        while several := list(islice(on_levels, max(1, _AVERAGED_VALUES // (some.size * cells)))):
            means.append(zonal_mean(np.concatenate(several)))
        by_level = np.concatenate(means).reshape(section.hpa.size, some.size, -1)
        sections[start : start + at_once] = by_level.swapaxes(0, 1)
    return sections.reshape(steps.size, -1)


def _on_levels(
    header: Header,
    section: SectionGrid,
    level: Callable[[int], np.ndarray],
    ground: np.ndarray | None,
    shape: tuple[int, int],
) -> Iterator[np.ndarray]:
    """Values of that (step, cell) ``shape`` on each of the section's levels."""
    own = header.levels
    assert own is not None
    if own.sigma is not None:
        assert ground is not None
        yield from from_hybrid_levels(own, section.hpa, ground, level)
        return

    def above_ground(position: int) -> np.ndarray:
        values = level(position)
        return values if ground is None else np.where(own.fixed[position] > ground, np.nan, values)

    for hpa in section.hpa:
        values = between_pressures(own.fixed, hpa, above_ground)
        yield np.full(shape, np.nan) if values is None else values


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
