"""Colour scales, with limits that a few outliers do not set."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from climstat.plots.style import fitting_size, wrapped

RAIN_UNIT = "mm/day"
#: Blue for better and red for worse, which readers with colour blindness can tell apart.
BETTER_TO_WORSE = "RdBu_r"
#: For a change that is neither: purple for less and orange for more.
LESS_TO_MORE = "PuOr_r"
#: Viridis without its darkest end, on which coasts would not show.
_SEQUENTIAL = ListedColormap(matplotlib.colormaps["viridis"](np.linspace(0.2, 1, 200)))
#: A scale ends at this many times the distance from its centre to the 95th percentile, if not before.
#: For normal values that is five standard deviations, so only outliers are affected.
_FURTHEST = 3
#: A value beyond a limit by only this share of it does not count as clipped.
_ROUNDING = 1e-9

Ends = Literal["neither", "min", "max", "both"]


@dataclass(frozen=True)
class Colouring:
    """A scale fitted to values."""

    label: str
    cmap: Colormap
    norm: Normalize
    extend: Ends
    """The ends at which values are clipped, in a colour bar's terms."""

    def bar(self, axes: Axes, length: float, horizontal: bool = False) -> Colorbar:
        """Fill axes that are ``length`` inches long with the colour bar."""
        bar = Colorbar(
            axes,
            ScalarMappable(self.norm, self.cmap),
            extend=self.extend,
            orientation="horizontal" if horizontal else "vertical",
            format=StrMethodFormatter("{x:g}"),
        )
        if isinstance(self.norm, LogNorm):
            low, high = axes.get_xlim() if horizontal else axes.get_ylim()
            bar.locator = LogLocator(subs=(1, 2, 5) if high < 150 * low else (1,))
            bar.minorformatter = NullFormatter()
        elif type(self.norm) is Normalize:
            bar.locator = MaxNLocator(int(np.clip(2.5 * length, 3, 7)), steps=[1, 2, 2.5, 5, 10])
        room = length + 0.3
        label = wrapped(self.label, 7, room)
        bar.set_label(label, fontsize=fitting_size(label, 9, room))
        axes.tick_params(labelsize=7.5)
        return bar


def _clipped_ends(below: bool, above: bool) -> Ends:
    if below and above:
        return "both"
    if below:
        return "min"
    return "max" if above else "neither"


def brightness(colours: np.ndarray) -> np.ndarray:
    """From a last axis of red, green and blue, on their own scale."""
    return colours[..., :3] @ np.array([0.3, 0.59, 0.11])


def reach(distances: np.ndarray) -> float:
    """How far from its centre a scale has to go, to show values at these distances from it."""
    most, nearly_all = np.quantile(distances, [0.95, 0.998], method="nearest")
    return float(min(nearly_all, _FURTHEST * most) or nearly_all)


@dataclass(frozen=True, eq=False)
class Scale:
    """A colour scale. Panels that share one share its limits."""

    label: str
    kind: str = "sequential"
    """``sequential``, ``diverging`` (centred on zero) or ``log``."""
    limits: tuple[float, float] | None = None
    colours: str | None = None

    def ends(self, maps: Sequence[np.ndarray]) -> tuple[float, float]:
        low, high = self.limits or self._limits(self._shown(maps))
        if low == high:
            return (low / 10, high) if self.kind == "log" else (low, high + 1)
        return low, high

    def fitted(self, maps: Sequence[np.ndarray]) -> Colouring:
        values = self._shown(maps)
        low, high = self.ends(maps)
        name = self.colours or ("RdBu_r" if self.kind == "diverging" else None)
        below = values.min() < low - _ROUNDING * abs(low)
        above = values.max() > high + _ROUNDING * abs(high)
        return Colouring(
            self.label,
            matplotlib.colormaps[name] if name else _SEQUENTIAL,
            (LogNorm if self.kind == "log" else Normalize)(low, high),
            _clipped_ends(below, above),
        )

    def _shown(self, maps: Sequence[np.ndarray]) -> np.ndarray:
        values = np.concatenate([np.ravel(each) for each in maps]).astype(float)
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
    """Centred on zero: red for more and blue for less, but green for wetter and brown for drier."""
    limits = (-limit, limit) if limit else None
    return Scale(label, "diverging", limits, "BrBG" if unit == RAIN_UNIT else None)


def amount_scale(label: str, unit: str | None, limits: tuple[float, float] | None = None) -> Scale:
    """For a field's own values. Rain is pale where it is dry and blue where it is wet."""
    return Scale(label, limits=limits, colours="GnBu" if unit == RAIN_UNIT else None)
