"""Colour scales: discrete levels at round numbers, between limits that a few outliers do not set."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import Literal

import matplotlib
import numpy as np
from matplotlib.colors import Colormap, LinearSegmentedColormap, to_rgba

from climstat.common.colours import BETTER_SHADES, UNCHANGED_SHADE, WORSE_SHADES
from climstat.plots.marks import Label, Marks
from climstat.plots.quantities import WATER, palette_of
from climstat.plots.style import MISSING_COLOUR
from climstat.plots.words import fitting_size, inches, number, wrapped

RAIN_UNIT = "mm/day"
BETTER_TO_WORSE = "better to worse"
#: For a change that is neither: green for less and purple for more.
LESS_TO_MORE = "PRGn_r"
#: For a standard deviation or a standard error, of any field.
SPREAD = "YlOrBr"
#: The part of a colour map that is used, if not nearly all. Coasts would not show on the darkest colours.
_PARTS = {BETTER_TO_WORSE: (0, 1), "viridis": (0.2, 1), "YlGnBu": (0, 0.88), "BuPu": (0, 0.9)}
_USUAL_PART = (0.06, 0.94)

# --- Colours by level, and their bar

#: The inches that a bar takes with its numbers, before its label.
BAR_HEIGHT = 0.46
_BAR_THICKNESS = 0.12
#: The inches above a bar, for every second number where they are crowded.
_ABOVE_BAR = 0.14
_NUMBER_SIZE = 7.5


@cache
def _colour_map(name: str) -> Colormap:
    if name == BETTER_TO_WORSE:
        return LinearSegmentedColormap.from_list(name, [*BETTER_SHADES[::-1], UNCHANGED_SHADE, *WORSE_SHADES])
    return matplotlib.colormaps[name]


@dataclass(frozen=True, eq=False)
class Colouring:
    """A colour for the values between each two levels."""

    label: str
    levels: np.ndarray
    colours: np.ndarray
    """RGBA, from 0 to 1. The first is for values below all levels, and the last for those above."""
    below: bool = False
    """Whether there are values below all levels."""
    above: bool = False

    @classmethod
    def of(cls, label: str, levels: Sequence[float], name: str, below: bool, above: bool) -> "Colouring":
        """From a colour map. If the levels are symmetric, its middle is that of the levels."""
        edges = np.array(levels, dtype=float)
        is_symmetric = edges[0] == -edges[-1] or math.isclose(edges[0] * edges[-1], 1)  # the last for ratios
        first, last = below or is_symmetric, above or is_symmetric
        shares = np.linspace(*_PARTS.get(name, _USUAL_PART), edges.size - 1 + first + last)
        shares = np.concatenate([shares[: 1 - first], shares, shares[-1:][: 1 - last]])
        return cls(label, edges, _colour_map(name)(shares), below, above)

    def _classes(self, values: np.ndarray) -> np.ndarray:
        """Positions among the colours, with one more for missing values. The last level closes its class."""
        classes = np.searchsorted(self.levels, values, side="right") - (values == self.levels[-1])
        return np.where(np.isnan(values), len(self.colours), classes)

    @cached_property
    def _with_missing(self) -> np.ndarray:
        return np.vstack([self.colours, to_rgba(MISSING_COLOUR)])

    def painted(self, values: np.ndarray) -> np.ndarray:
        """With a last axis of RGBA, from 0 to 1. Missing is grey."""
        return self._with_missing[self._classes(values)]

    def as_bytes(self, values: np.ndarray) -> np.ndarray:
        """The same, from 0 to 255."""
        return np.round(255 * self._with_missing).astype(np.uint8).take(self._classes(values), axis=0)

    def add_bar(self, marks: Marks, left: float, top: float, length: float) -> None:
        """Places are in inches. The bar points at any end beyond which there are values."""
        upper = top - _ABOVE_BAR
        lower = upper - _BAR_THICKNESS
        first = left + _BAR_THICKNESS * self.below
        last = left + length - _BAR_THICKNESS * self.above
        places = np.linspace(first, last, self.levels.size).tolist()
        colours = [tuple(colour) for colour in self.colours.tolist()]
        for (start, end), colour in zip(pairwise(places), colours[1:]):
            marks.shapes.append(([(start, lower), (end, lower), (end, upper), (start, upper)], colour))
        middle = (upper + lower) / 2
        ends = (
            [(first, upper), (left, middle), (first, lower)],
            [(last, lower), (left + length, middle), (last, upper)],
        )
        marks.shapes += zip(ends, (colours[0], colours[-1]))
        marks.strokes.append([*ends[0], *ends[1], ends[0][0]])

        texts = [number(level) for level in self.levels.tolist()]
        widths = [inches(text, _NUMBER_SIZE) for text in texts]
        needed = max(sum(pair) / 2 for pair in pairwise(widths)) + 0.04
        every = math.ceil(needed / (places[1] - places[0]))
        # Uneven levels cannot be guessed, so those that do not fit below the bar go above it.
        staggered = every > 1 and not np.allclose(np.diff(self.levels, 2), 0, atol=1e-9 * np.ptp(self.levels))
        every = math.ceil(every / 2) if staggered else every
        start = int(np.argmin([len(text.strip("−0,")) for text in texts[:every]]))
        for count, (x, text) in enumerate(list(zip(places, texts))[start::every]):
            y, way, va = (upper, 1, "bottom") if staggered and count % 2 else (lower, -1, "top")
            marks.strokes.append([(x, y), (x, y + 0.03 * way)])
            marks.labels.append(Label(x, y + 0.04 * way, text, _NUMBER_SIZE, va=va))
        room = length + 0.3
        label = wrapped(self.label, 7, room)
        marks.labels.append(
            Label(left + length / 2, lower - 0.19, label, fitting_size(label, 9, room), va="top")
        )


def brightness(colours: np.ndarray) -> np.ndarray:
    """From a last axis of red, green and blue, on their own scale."""
    return colours[..., :3] @ np.array([0.3, 0.59, 0.11])


# --- Round levels

#: The levels on either side of zero, by the leading digits of the last. They are closer near zero, so that
#: a map of small differences, such as the annual mean's, keeps its pattern beside one of large differences.
_EITHER_SIDE = {
    1.5: (0.1, 0.2, 0.4, 0.6, 1, 1.5),
    2: (0.1, 0.2, 0.5, 1, 1.5, 2),
    3: (0.2, 0.5, 1, 1.5, 2, 3),
    4: (0.2, 0.5, 1, 2, 3, 4),
    5: (0.2, 0.5, 1, 2, 3, 5),
    6: (0.5, 1, 2, 3, 4, 6),
    8: (0.5, 1, 2, 4, 6, 8),
    10: (0.5, 1, 2, 4, 6, 10),
}
#: Levels that multiply, from the finest to the coarsest, as their digits in each power of ten.
_LADDERS = ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))
_MOST_ON_EITHER_SIDE = 8
_MOST_LOGARITHMIC = 16
#: A value beyond a level by only this share of it is not beyond it.
_ROUNDING = 1e-9


def _tidy(value: float) -> float:
    return float(f"{value:.12g}")


def _leading(value: float) -> tuple[float, float]:
    """The next round number at or above a value, as a key of `_EITHER_SIDE` and a power of ten."""
    power = 10.0 ** (math.ceil(math.log10(value) - _ROUNDING) - 1)
    return next(key for key in _EITHER_SIDE if key * power >= value * (1 - 10 * _ROUNDING)), power


def rounded_up(value: float) -> float:
    return _tidy(math.prod(_leading(value)))


def _ladder(low: float, high: float, most: int, finest: int = 1) -> list[float]:
    """At most so many levels, which reach ``high``, and ``low`` too if they can."""
    powers = range(math.floor(math.log10(low)) - 1, math.ceil(math.log10(high)) + 2)
    for digits in _LADDERS[finest:]:
        rungs = [_tidy(digit * 10.0**power) for power in powers for digit in digits]
        first = max(rung for rung in rungs if rung <= low * (1 + _ROUNDING))
        last = min(rung for rung in rungs if rung >= high * (1 - _ROUNDING))
        if len(levels := [rung for rung in rungs if first <= rung <= last]) <= most:
            break
    return levels[-most:]


def _about_zero(limit: float, least: float) -> list[float]:
    """``least`` is how far the faintest map reaches, which is to have colours too."""
    key, power = _leading(limit)
    side = [_tidy(level * power) for level in _EITHER_SIDE[key]]
    if least < side[1]:
        side = _ladder(max(least / 3, limit / 1000), limit, _MOST_ON_EITHER_SIDE)
    return [*(-level for level in reversed(side)), *side]


def _even(low: float, high: float, most: int) -> list[float]:
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    for step in (digit * power for digit in (1, 2, 2.5, 5, 10, 20)):
        first, last = math.floor(low / step + _ROUNDING), math.ceil(high / step - _ROUNDING)
        if last - first <= most:
            break
    return [_tidy(multiple * step) for multiple in range(first, last + 1)]


def _from_dry(low: float, high: float) -> list[float]:
    """Even levels, of which the first step is divided if it starts at zero, so that deserts show."""
    levels = _even(low, high, 9)
    if levels[0]:
        return _even(low, high, WATER.steps)
    return [
        0,
        *[rung for rung in _ladder(levels[1] / 20, levels[1], 9) if rung < levels[1]][-3:],
        *levels[1:],
    ]


# --- Scales

#: A scale ends at this many times the distance from its centre to the 95th percentile, if not before.
#: For normal values that is five standard deviations, so only outliers are affected.
_FURTHEST = 3
#: Amounts have both signs if they reach this share as far to one side of zero as to the other.
_BOTH_SIGNS = 0.1


def reach(distances: np.ndarray) -> float:
    """How far from its centre a scale has to go, to show values at these distances from it."""
    ranks = [round(share * (distances.size - 1)) for share in (0.95, 0.998)]
    most, nearly_all = np.sort(distances, axis=None)[ranks]
    return float(min(nearly_all, _FURTHEST * most) or nearly_all)


@dataclass(frozen=True, eq=False)
class Scale:
    """A colour scale. Panels that share one share its levels."""

    label: str
    kind: Literal["sequential", "diverging", "log"] = "sequential"
    """One that diverges is centred on zero."""
    limits: tuple[float, float] | None = None
    """The levels reach at least this far."""
    colours: str | None = None
    unit: str | None = None
    """That of a field, which chooses the colours unless they are named."""

    def ends(self, maps: Sequence[np.ndarray]) -> tuple[float, float]:
        low, high = self.limits or self._limits(self._shown(maps))
        if high - low <= _ROUNDING * abs(high):
            return (low / 10, high) if self.kind == "log" else (low, high + max(1, abs(high) / 100))
        return float(low), float(high)

    def fitted(self, maps: Sequence[np.ndarray], typical: Sequence[np.ndarray] | None = None) -> Colouring:
        """The levels suit the ``typical`` part of each map, if that is given."""
        levels, name = self._levels(maps if typical is None else typical)
        margin = _ROUNDING * np.abs(levels)
        below = any((values < levels[0] - margin[0]).any() for values in maps)
        above = any((values > levels[-1] + margin[-1]).any() for values in maps)
        return Colouring.of(self.label, levels, self.colours or name, below, above)

    def _levels(self, maps: Sequence[np.ndarray]) -> tuple[list[float], str]:
        low, high = self.ends(maps)
        palette = palette_of(self.unit)
        if self.kind == "log":
            return _ladder(low, high, _MOST_LOGARITHMIC, finest=0), palette.amounts
        if self.kind == "diverging":
            known = [] if self.limits else [values[np.isfinite(values)] for values in maps]
            reaches = [reach(np.abs(values)) for values in known if values.size]
            return _about_zero(high, min(filter(None, reaches), default=high)), palette.differences
        if self.unit and not self.colours and palette.has_natural_zero:
            if min(-low, high) > _BOTH_SIGNS * (limit := max(-low, high)):
                side = _even(0, limit, _MOST_ON_EITHER_SIDE)[1:]
                return [*(-level for level in reversed(side)), 0, *side], palette.differences
            if -low > high:  # as for the shortwave effect of clouds, the strongest are the darkest
                return _even(low, min(high, 0), palette.steps), "PuBu_r"
            low = max(low, 0)
            if palette is WATER and self.unit not in ("%", "percent"):
                return _from_dry(low, high), palette.amounts
        return _even(low, high, palette.steps), palette.amounts

    def _shown(self, maps: Sequence[np.ndarray]) -> np.ndarray:
        values = np.concatenate([np.ravel(each) for each in maps], dtype=float)
        values = values[np.isfinite(values)]
        if self.kind == "log":
            values = values[values > 0]
        return values if values.size else np.array([1.0])

    def _limits(self, values: np.ndarray) -> tuple[float, float]:
        if self.kind == "diverging":
            high = reach(np.abs(values)) or 1.0
            return -high, high
        if self.kind == "log":
            low, high = np.quantile(values, [0.002, 0.998], method="nearest")
            return low, high
        middle = float(np.median(values))
        downward = reach((middle - values).clip(min=0))
        upward = reach((values - middle).clip(min=0))
        return middle - downward, middle + upward


def difference_scale(label: str, unit: str | None, limit: float | None = None) -> Scale:
    """For a bias or a change in a field of this unit."""
    return Scale(label, "diverging", (-limit, limit) if limit else None, unit=unit)


def amount_scale(label: str, unit: str | None, limits: tuple[float, float] | None = None) -> Scale:
    """For a field's own values."""
    return Scale(label, limits=limits, unit=unit)
