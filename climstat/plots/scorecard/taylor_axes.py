"""The axes of a Taylor diagram, whole or magnified.

A point's distance from the origin is the ratio of standard deviations, and the cosine of its angle is the
correlation. The observations are at (1, 0), and the distance from them is the centred RMS error.
"""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

_CORRELATIONS = (0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
_RMS_COLOUR = "#7A6A53"
_GRID_COLOUR = "0.8"
_SIZE = 7.5
_SD_LABEL = "standard deviation / observed"


def positions(sd_ratio: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """With a last axis of x and y."""
    correlation = np.clip(correlation, -1, 1)
    return np.stack([sd_ratio * correlation, sd_ratio * np.sqrt(1 - correlation**2)], axis=-1)


@dataclass(frozen=True)
class Window:
    """A square part of the diagram."""

    left: float
    bottom: float
    side: float

    @classmethod
    def around(cls, points: np.ndarray) -> "Window":
        side = max(1.35 * float(np.ptp(points, axis=0).max()), 0.02)
        x, y = (points.min(axis=0) + points.max(axis=0) - side) / 2
        return cls(x, max(y, 0.0), side)

    @property
    def magnifies(self) -> bool:
        """Whether it is small, and far enough from the origin for lines to cross it in one direction."""
        return bool(self.side < 0.8 and self.left > 0.3 * (self.bottom + self.side))

    def holds(self, points: np.ndarray, margin: float = 0.0) -> np.ndarray:
        shares = (points - [self.left, self.bottom]) / self.side
        return np.asarray(((shares >= margin) & (shares <= 1 - margin)).all(axis=-1))

    def grid(self) -> np.ndarray:
        """Points all over it."""
        steps = np.linspace(0, self.side, 15)
        return np.stack(np.meshgrid(self.left + steps, self.bottom + steps), axis=-1).reshape(-1, 2)


def _arc(x: float, radius: float, last: float = math.pi) -> np.ndarray:
    angles = np.linspace(0, last, 720)
    return np.column_stack([x + radius * np.cos(angles), radius * np.sin(angles)])


def _levels(values: np.ndarray, most: int) -> list[float]:
    levels = MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]).tick_values(values.min(), values.max())
    return [round(float(level), 9) for level in levels if values.min() < level < values.max()]


def _sd_arc(axes: Axes, ratio: float, last: float = math.pi) -> None:
    colour = "0.3" if ratio == 1 else _GRID_COLOUR
    axes.plot(*_arc(0, ratio, last).T, color=colour, linewidth=0.6, zorder=0)


def _ray(axes: Axes, x: float, y: float) -> None:
    axes.plot([0, x], [0, y], color=_GRID_COLOUR, linewidth=0.5, zorder=0)


def _rms_arc(axes: Axes, error: float, arc: np.ndarray, label_at: np.ndarray) -> None:
    axes.plot(*arc.T, "--", color=_RMS_COLOUR, linewidth=0.6, zorder=0)
    box = {"facecolor": "w", "edgecolor": "none", "pad": 0.6}
    for x, y in label_at:
        axes.text(x, y, f"{error:g}", color=_RMS_COLOUR, size=7, ha="center", va="center", bbox=box, zorder=1)


def _observed(axes: Axes) -> None:
    axes.plot(1, 0, "*", color="k", markersize=10, clip_on=False, zorder=3)


def draw_whole(axes: Axes, points: np.ndarray) -> None:
    """A quarter circle that holds the points, or a half if any correlation is negative."""
    furthest = max(1.25, 1.08 * float(np.hypot(*points.T).max()))
    *ratios, radius = MaxNLocator(6, steps=[1, 2.5, 5, 10]).tick_values(0, furthest)
    negative = bool((points[:, 0] < 0).any())
    last = math.pi if negative else math.pi / 2
    rim = _arc(0, radius, last)
    axes.plot(*np.vstack([[0, 0], rim, [0, 0]]).T, color="k", linewidth=0.8, clip_on=False, zorder=1)
    for ratio in {*ratios[1:], 1}:
        _sd_arc(axes, ratio, last)
    for error in ratios[1:]:
        arc = _arc(1, error)
        inside = (np.hypot(*arc.T) <= radius) & (negative | (arc[:, 0] >= 0))
        visible = arc[inside]
        _rms_arc(axes, error, visible, visible[3 * len(visible) // 4 :][:1])
    positive = (0.3, 0.6, 0.8, 0.9, 0.99) if negative else _CORRELATIONS
    for correlation in (0, *positive, *(-value for value in positive if negative)):
        x, y = positions(np.array(radius), np.array(correlation))
        _ray(axes, x, y)
        _outside(axes, f"{correlation:g}".replace("-", "−"), (x, y), (x / radius, y / radius))
    angle = last / 2
    axes.annotate(
        "pattern correlation",
        (radius * math.cos(angle), radius * math.sin(angle)),
        (27 * math.cos(angle), 24 * math.sin(angle)),
        textcoords="offset points",
        rotation=math.degrees(angle) - 90,
        ha="center",
        va="center",
        annotation_clip=False,
    )
    ticks = np.array([*ratios, radius])
    ticks = np.union1d(-ticks[::2], ticks[::2]) if negative else ticks
    axes.set_xticks(ticks, [f"{abs(tick):g}" for tick in ticks], size=_SIZE)
    axes.set(xlim=(-radius * negative, radius), ylim=(0, radius), yticks=[], xlabel=_SD_LABEL)
    axes.set(aspect="equal", anchor="S", frame_on=False)
    _observed(axes)


def _outside(axes: Axes, text: str, at: tuple[float, float], direction: tuple[float, float]) -> None:
    """A label just beyond a point of the frame."""
    offset = (3 + 2.4 * len(text)) * direction[0], 7 * direction[1]
    axes.annotate(
        text,
        at,
        offset,
        textcoords="offset points",
        ha="center",
        va="center",
        size=_SIZE,
        annotation_clip=False,
    )


def _round_correlations(angles: np.ndarray) -> list[float]:
    """Correlations with few digits, whose rays are spread about evenly among the angles."""
    edges = np.cos(np.linspace(angles.min(), angles.max(), 11))
    chosen = []
    for high, middle, low in zip(edges[:-1:2], edges[1::2], edges[2::2]):
        roundings = (round(float(middle), digits) for digits in range(1, 12))
        chosen.append(next(value for value in roundings if abs(value - middle) < (high - low) / 4))
    return chosen


def draw_detail(axes: Axes, window: Window) -> None:
    """A magnified part, with correlations marked where their rays leave it."""
    grid = window.grid()
    right = window.left + window.side
    top = window.bottom + window.side
    ticks = {}
    for ratio in _levels(np.hypot(*grid.T), 5):
        _sd_arc(axes, ratio)
        x = math.sqrt(max(ratio**2 - window.bottom**2, 0))
        if window.left <= x <= right:
            ticks[x] = f"{ratio:g}"
    for error in _levels(np.hypot(*(grid - [1, 0]).T), 5):
        arc = _arc(1, error)
        _rms_arc(axes, error, arc, arc[window.holds(arc, margin=0.06)][-1:])
    for correlation in _round_correlations(np.arctan2(grid[:, 1], grid[:, 0])):
        slope = math.sqrt(1 - correlation**2) / correlation
        _ray(axes, right, slope * right)
        if slope * right <= top:
            _outside(axes, f"{correlation:.9g}", (right, slope * right), (1, 0))
        else:
            _outside(axes, f"{correlation:.9g}", (top / slope, top), (0, 1))
    axes.set_xticks(list(ticks), ticks.values(), size=_SIZE)
    axes.set(xlim=(window.left, right), ylim=(window.bottom, top), yticks=[], xlabel=_SD_LABEL)
    axes.spines[:].set(visible=True, linewidth=0.6)
    if window.holds(np.array([1.0, 0.0])):
        _observed(axes)
