"""Taylor diagrams: the whole, and magnified where the runs lie close together.

A point's distance from the origin is the ratio of standard deviations, and the cosine of its angle is the
correlation. The observations are at (1, 0), and the distance from them is the centred RMS error.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from climstat.plots.marks import Label, Marks, marks_of
from climstat.plots.scorecard.card import Card
from climstat.plots.style import HouseFigure, add_legend, axes_at, distinct_colours
from climstat.plots.words import fitting_size, height, inches, panel_letter, plain, wrapped

# --- The axes, whole or magnified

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
class _Window:
    """A square part of the diagram."""

    left: float
    bottom: float
    side: float

    @classmethod
    def around(cls, points: np.ndarray) -> "_Window":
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


def _lines(
    axes: Axes, lines: list[np.ndarray], colour: str, width: float, dashes: Literal["-", "--"] = "-"
) -> None:
    """Beneath the points, as one line with breaks."""
    if lines:
        x, y = np.concatenate([np.vstack([line, [np.nan, np.nan]]) for line in lines]).T
        axes.add_line(Line2D(x, y, color=colour, linewidth=width, linestyle=dashes, zorder=0))


def _grid(axes: Axes, ratios: list[float], rays: list[tuple[float, float]], last: float = math.pi) -> None:
    """Arcs of the standard deviation, and rays of the correlation that end at the points given."""
    arcs = [_arc(0, ratio, last) for ratio in ratios if ratio != 1]
    _lines(axes, arcs + [np.array([(0, 0), end]) for end in rays], _GRID_COLOUR, 0.55)
    _lines(axes, [_arc(0, 1, last)] * (1 in ratios), "0.3", 0.6)


def _rms_arcs(axes: Axes, arcs: dict[float, tuple[np.ndarray, np.ndarray]]) -> None:
    """By error: the arc, and the place of its label if it has one."""
    _lines(axes, [arc for arc, _ in arcs.values()], _RMS_COLOUR, 0.6, "--")
    marks = marks_of(axes)
    marks.set_zorder(1)
    for error, (_, places) in arcs.items():
        marks.labels += [
            Label(x, y, f"{error:g}", 7, colour=_RMS_COLOUR, ground=(1, 1, 1)) for x, y in places
        ]


def _observed(axes: Axes) -> None:
    axes.plot(1, 0, "*", color="k", markersize=10, clip_on=False, zorder=3)


def _draw_whole(axes: Axes, points: np.ndarray) -> None:
    """A quarter circle that holds the points, or a half if any correlation is negative."""
    furthest = max(1.25, 1.08 * float(np.hypot(*points.T).max()))
    *ratios, radius = MaxNLocator(6, steps=[1, 2.5, 5, 10]).tick_values(0, furthest)
    negative = bool((points[:, 0] < 0).any())
    last = math.pi if negative else math.pi / 2
    rim = _arc(0, radius, last)
    axes.plot(*np.vstack([[0, 0], rim, [0, 0]]).T, color="k", linewidth=0.8, clip_on=False, zorder=1)
    arcs = {}
    for error in ratios[1:]:
        arc = _arc(1, error)
        inside = (np.hypot(*arc.T) <= radius) & (negative | (arc[:, 0] >= 0))
        visible = arc[inside]
        arcs[error] = visible, visible[3 * len(visible) // 4 :][:1]
    rays = []
    positive = (0.3, 0.6, 0.8, 0.9, 0.99) if negative else _CORRELATIONS
    for correlation in (0, *positive, *(-value for value in positive if negative)):
        x, y = positions(np.array(radius), np.array(correlation))
        rays.append((x, y))
        _outside(axes, f"{correlation:g}".replace("-", "−"), (x, y), (x / radius, y / radius))
    _grid(axes, sorted({*ratios[1:], 1}), rays, last)
    _rms_arcs(axes, arcs)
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
    axes.set_xticks(ticks, [f"{abs(tick):g}" for tick in ticks])
    axes.set(xlim=(-radius * negative, radius), ylim=(0, radius), yticks=[], xlabel=_SD_LABEL)
    axes.set(aspect="equal", anchor="S", frame_on=False)
    _observed(axes)


def _outside(axes: Axes, text: str, at: tuple[float, float], direction: tuple[float, float]) -> None:
    """A label just beyond a point of the frame."""
    shift = (3 + 2.4 * len(text)) * direction[0], 7 * direction[1]
    marks_of(axes).labels.append(Label(*at, text, _SIZE, shift=shift))


def _round_correlations(angles: np.ndarray) -> list[float]:
    """Correlations with few digits, whose rays are spread about evenly among the angles."""
    edges = np.cos(np.linspace(angles.min(), angles.max(), 11))
    chosen = []
    for high, middle, low in zip(edges[:-1:2], edges[1::2], edges[2::2]):
        roundings = (round(float(middle), digits) for digits in range(1, 12))
        chosen.append(next(value for value in roundings if abs(value - middle) < (high - low) / 4))
    return chosen


def _draw_detail(axes: Axes, window: _Window) -> None:
    """A magnified part, with correlations marked where their rays leave it."""
    grid = window.grid()
    right = window.left + window.side
    top = window.bottom + window.side
    ticks = {}
    ratios = _levels(np.hypot(*grid.T), 5)
    for ratio in ratios:
        x = math.sqrt(max(ratio**2 - window.bottom**2, 0))
        if window.left <= x <= right:
            ticks[x] = f"{ratio:g}"
    arcs = {}
    for error in _levels(np.hypot(*(grid - [1, 0]).T), 5):
        arc = _arc(1, error)
        arcs[error] = arc, arc[window.holds(arc, margin=0.06)][-1:]
    rays = []
    for correlation in _round_correlations(np.arctan2(grid[:, 1], grid[:, 0])):
        slope = math.sqrt(1 - correlation**2) / correlation
        rays.append((right, slope * right))
        if slope * right <= top:
            _outside(axes, f"{correlation:.9g}", (right, slope * right), (1, 0))
        else:
            _outside(axes, f"{correlation:.9g}", (top / slope, top), (0, 1))
    _grid(axes, ratios, rays)
    _rms_arcs(axes, arcs)
    axes.set_xticks(list(ticks), ticks.values())
    axes.set(xlim=(window.left, right), ylim=(window.bottom, top), yticks=[], xlabel=_SD_LABEL)
    axes.spines[:].set(visible=True, linewidth=0.6)
    if window.holds(np.array([1.0, 0.0])):
        _observed(axes)


# --- The figure

_SEASON_MARKERS = "os^Dv<>PXph*Hd8"
#: Of more runs than this, only the best and the baseline are numbered.
_MOST_NUMBERED = 30
#: Fewer points than this do not hide each other.
_CROWD = 8
# In inches: a panel's side, and the room around it for labels.
_SIDE = 3.0
_LONE_SIDE = 5.0
_LEFT = 0.45
_RIGHT = 0.6
_BELOW = 0.55
_ABOVE = 0.6
_LEGEND_ROW = 0.17
_HOW_TO_READ = (
    "★ The observations. Dashed arcs: centred RMS error over the observed standard deviation. "
    "Rays: pattern correlation."
)


def taylor(card: Card, seasons: list[str]) -> Figure | None:
    """For the globe if that is a region, else for the first. None if no field has a pattern there."""
    region = card.regions.index("global") if "global" in card.regions else 0
    chosen = [card.seasons.index(season) for season in seasons]
    # By (run, field, season, x or y).
    points = positions(card.statistic("sd_ratio"), card.statistic("pattern_correlation"))[
        :, :, chosen, region
    ]
    fields = [field for field in range(len(card.fields)) if _known(points[:, field]).size]
    if not fields:
        return None
    if card.is_small:
        subject = f" of {card.subject}"
        draw = _one_run
        count = 1 + _crowd(_known(points)).magnifies
    else:
        subject = ""
        draw = _many_runs
        count = len(fields) + (len(fields) > 1 or _Window.around(_known(points)).magnifies)
    when = f"{seasons[0]}, " if len(seasons) == 1 else ""
    title = f"Taylor diagram{subject}: {when}{card.regions[region]}\n{card.setting}"
    side = _SIDE if count > 1 else _LONE_SIDE
    half_circle = count == 1 and (_known(points)[:, 0] < 0).any()
    size = side, side / 2 + 0.2 if half_circle else side
    order = (
        f"in order of {'overall score' if card.order == 'rank' else card.order} over all seasons and regions"
    )
    figure, axes = _figure(title, count, size, _legend(card, fields, seasons), _run_numbers(card), order)
    draw(axes, card, points, fields)
    return figure


def _known(points: np.ndarray) -> np.ndarray:
    return points[np.isfinite(points).all(axis=-1)]


def _crowd(points: np.ndarray) -> _Window:
    """Around all points if they lie close, and else around the three quarters with the least error."""
    window = _Window.around(points)
    if window.magnifies or len(points) < _CROWD:
        return window
    errors = np.hypot(*(points - [1, 0]).T)
    return _Window.around(points[errors <= np.quantile(errors, 0.75)])


def _colour(card: Card, field: int) -> str:
    return distinct_colours(len(card.fields))[field]


def _marker(season: int) -> str:
    return _SEASON_MARKERS[season % len(_SEASON_MARKERS)]


def _numbered(card: Card) -> list[int]:
    return [i for i, run in enumerate(card.runs) if i < _MOST_NUMBERED or run == card.baseline]


def _run_numbers(card: Card) -> list[str]:
    return [] if card.is_small else [f"{i + 1}: {card.labels[card.runs[i]]}" for i in _numbered(card)]


def _legend(card: Card, fields: list[int], seasons: list[str]) -> list[Line2D]:
    def entry(label: str, marker: str, colour: str, face: str | None = None) -> Line2D:
        return Line2D([], [], linestyle="", marker=marker, color=colour, markerfacecolor=face, label=label)

    entries = [entry(card.field_label(card.fields[field]), "o", _colour(card, field)) for field in fields]
    if len(seasons) > 1:
        entries += [entry(plain(season), _marker(i), "0.4") for i, season in enumerate(seasons)]
    if card.baseline and len(card.runs) > 1:
        entries.append(entry(f"baseline, {card.labels[card.baseline]}", "o", "0.4", "w"))
    return entries


def _figure(
    title: str, count: int, size: tuple[float, float], legend: list[Line2D], numbers: list[str], order: str
) -> tuple[Figure, list[Axes]]:
    """Panels of ``size`` inches, above the legend, the runs' numbers, and a line on how to read them."""
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    across = _LEFT + size[0] + _RIGHT
    up = _BELOW + size[1] + _ABOVE
    width = columns * across

    def rows_of(labels: list[str], beside: float) -> int:
        column = max((inches(label, 8) for label in labels), default=0) + beside
        return math.ceil(len(labels) / max(1, int((width - 0.3) / column)))

    help_text = wrapped(_HOW_TO_READ + f" Numbers: the runs, {order}." * bool(numbers), 8, width - 0.4)
    number_rows = rows_of(numbers, 0.2)
    legend_rows = rows_of([str(entry.get_label()) for entry in legend], 0.4)
    numbers_top = 0.15 + height(help_text, 8) + number_rows * height("", 8)
    bottom = numbers_top + 0.12 + legend_rows * _LEGEND_ROW
    figure = HouseFigure(title, width, bottom + rows * up)
    full = figure.get_figheight()
    figure.text(0.5, 0.08 / full, help_text, ha="center", va="bottom", size=8, color="0.2")
    if numbers:
        lists = [numbers[first : first + number_rows] for first in range(0, len(numbers), number_rows)]
        column = max(inches(number, 8) for number in numbers) + 0.2
        for position, part in enumerate(lists):
            x = 0.5 + (position - len(lists) / 2) * column / width
            figure.text(x, numbers_top / full, "\n".join(part), va="top", size=8)
    add_legend(
        figure,
        legend,
        [" " + str(entry.get_label()) for entry in legend],
        bbox_to_anchor=(0.5, numbers_top / full),
        ncols=math.ceil(len(legend) / legend_rows),
        fontsize=8,
        handlelength=1,
        handletextpad=0.2,
        columnspacing=1.5,
    )
    axes: list[Axes] = []
    for position in range(count):
        row, place = divmod(position, columns)
        x, y = place * across + _LEFT, bottom + (rows - 1 - row) * up + _BELOW
        axes.append(axes_at(figure, x, y, *size))
        axes[-1].tick_params(labelsize=_SIZE)
        if count > 1:
            figure.marks.labels.append(
                Label(x - 0.06, y + size[1] + 0.25, panel_letter(position), 9, "right", "bottom", bold=True)
            )
    return figure, axes


def _title(axes: Axes, text: str) -> None:
    axes.set_title(text, y=1, pad=36 if axes.get_xlim()[0] < 0 else 19, size=fitting_size(text, 9.5, _SIDE))


def _dots(axes: Axes, card: Card, points: np.ndarray, fields: list[int], size: float) -> None:
    """A colour for each field and a marker for each season. The baseline's are hollow."""
    hollow = (np.array(card.runs) == card.baseline) & (len(card.runs) > 1)
    for field in fields:
        for season in range(points.shape[2]):
            for runs, face in ((hollow, "w"), (~hollow, _colour(card, field))):
                if not runs.any():
                    continue
                dots = Line2D(
                    *points[runs, field, season].T,
                    linestyle="",
                    marker=_marker(season),
                    color=_colour(card, field),
                    markerfacecolor=face,
                    markersize=size,
                    clip_on=axes.get_frame_on(),  # a whole diagram has no frame, and points on its edge
                )
                axes.add_artist(dots)


def _outline(axes: Axes, window: _Window, colour: str) -> None:
    corner = window.left, window.bottom
    axes.add_patch(Rectangle(corner, window.side, window.side, fill=False, edgecolor=colour, linewidth=0.6))


def _one_run(axes: list[Axes], card: Card, points: np.ndarray, fields: list[int]) -> None:
    """All fields and seasons together, each with a line from the baseline's point."""
    _draw_whole(axes[0], _known(points))
    for detail in axes[1:]:
        window = _crowd(_known(points))
        _draw_detail(detail, window)
        _title(detail, "the box, magnified")
        _outline(axes[0], window, "0.3")
    for panel in axes:
        for field in fields:
            _lines(panel, list(points[:, field].swapaxes(0, 1)), _colour(card, field), 0.6)
        _dots(panel, card, points, fields, 5.5 if panel is axes[-1] else 3.5)


def _many_runs(axes: list[Axes], card: Card, points: np.ndarray, fields: list[int]) -> None:
    """A panel of numbered runs for each field, after one of all fields if that shows more."""
    overview = axes[0] if len(axes) > len(fields) else None
    if overview:
        _draw_whole(overview, _known(points))
        _dots(overview, card, points, fields, 2.5)
        _title(overview, "all fields" if len(fields) > 1 else "")
    for panel, field in zip(axes[-len(fields) :], fields):
        window = _Window.around(_known(points[:, field]))
        if overview and window.magnifies:
            _draw_detail(panel, window)
            _outline(overview, window, _colour(card, field))
        else:
            _draw_whole(panel, _known(points[:, field]))
        _title(panel, plain(card.full_name(card.fields[field])) + ", magnified" * window.magnifies)
        _dots(panel, card, points, [field], 4)
        _number(panel, points[:, field, 0], _numbered(card))


def _number(axes: Axes, points: np.ndarray, runs: list[int]) -> None:
    """Put each run's number at the nearest free place, with a line to its point if that is far."""
    points_a_unit = 72 * axes.bbox.width / axes.figure.dpi / np.ptp(axes.get_xlim())
    clear = 9.5  # points between the centres of numbers that do not touch
    directions = np.exp(2j * np.pi * np.arange(12) / 12)
    offsets = np.outer([7.5, 14, 21, 28, 35], directions).ravel()
    taken = list(_known(points) @ [1, 1j] * points_a_unit)
    dots = len(taken)
    axes.add_artist(marks := Marks(axes.transData))
    leaders = []
    for run in runs:
        if np.isnan(points[run]).any():
            continue
        places = points[run] @ [1, 1j] * points_a_unit + offsets
        distances = np.abs(places[:, None] - np.array(taken))
        distances[:, :dots] += 2.5  # a dot is smaller than a number
        room = np.minimum(distances.min(axis=1), clear)
        room[places.imag < axes.get_ylim()[0] * points_a_unit + 4] = 0
        best = int(room.argmax())
        taken.append(places[best])
        shift = offsets[best]
        x, y = points[run]
        marks.labels.append(Label(x, y, str(run + 1), 6.5, shift=(shift.real, shift.imag)))
        if best >= directions.size:
            end = shift * (1 - 4.5 / abs(shift)) / points_a_unit
            leaders.append(points[run] + np.array([(0, 0), (end.real, end.imag)]))
    _lines(axes, leaders, "0.5", 0.4)
