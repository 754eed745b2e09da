"""Taylor diagrams: the whole, and magnified where the runs lie close together."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from climstat.plots.scorecard.card import Card
from climstat.plots.scorecard.taylor_axes import Window, draw_detail, draw_whole, positions
from climstat.plots.style import COLOURS, axes_at, titled_figure
from climstat.plots.text import fitting_size, height, inches, plain, wrapped

_SEASON_MARKERS = "os^Dv<>PXph"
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
    points = positions(card.cases("sd_ratio"), card.cases("pattern_correlation"))[:, :, chosen, region]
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
        count = len(fields) + (len(fields) > 1 or Window.around(_known(points)).magnifies)
    when = f"{seasons[0]}, " if len(seasons) == 1 else ""
    title = f"Taylor diagram{subject}: {when}{card.regions[region]}\n{card.setting}"
    side = _SIDE if count > 1 else _LONE_SIDE
    half_circle = count == 1 and (_known(points)[:, 0] < 0).any()
    size = side, side / 2 + 0.2 if half_circle else side
    figure, axes = _figure(title, count, size, _legend(card, fields, seasons), _run_numbers(card))
    draw(axes, card, points, fields)
    return figure


def _known(points: np.ndarray) -> np.ndarray:
    return points[np.isfinite(points).all(axis=-1)]


def _crowd(points: np.ndarray) -> Window:
    """Around all points if they lie close, and else around the three quarters with the least error."""
    window = Window.around(points)
    if window.magnifies or len(points) < _CROWD:
        return window
    errors = np.hypot(*(points - [1, 0]).T)
    return Window.around(points[errors <= np.quantile(errors, 0.75)])


def _colour(field: int) -> str:
    return COLOURS[field % len(COLOURS)]


def _marker(season: int) -> str:
    return _SEASON_MARKERS[season % len(_SEASON_MARKERS)]


def _numbered(card: Card) -> list[int]:
    return [i for i, run in enumerate(card.runs) if i < _MOST_NUMBERED or run == card.baseline]


def _run_numbers(card: Card) -> list[str]:
    return [] if card.is_small else [f"{i + 1}: {card.labels[card.runs[i]]}" for i in _numbered(card)]


def _legend(card: Card, fields: list[int], seasons: list[str]) -> list[Line2D]:
    def entry(label: str, marker: str, colour: str, face: str | None = None) -> Line2D:
        return Line2D([], [], linestyle="", marker=marker, color=colour, markerfacecolor=face, label=label)

    entries = [entry(card.field_label(card.fields[field]), "o", _colour(field)) for field in fields]
    if len(seasons) > 1:
        entries += [entry(plain(season), _marker(i), "0.4") for i, season in enumerate(seasons)]
    if card.baseline and len(card.runs) > 1:
        entries.append(entry(f"baseline, {card.labels[card.baseline]}", "o", "0.4", "w"))
    return entries


def _figure(
    title: str, count: int, size: tuple[float, float], legend: list[Line2D], numbers: list[str]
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

    help_text = wrapped(_HOW_TO_READ + " Numbers: the runs, best first." * bool(numbers), 8, width - 0.4)
    number_rows = rows_of(numbers, 0.2)
    legend_rows = rows_of([str(entry.get_label()) for entry in legend], 0.4)
    numbers_top = 0.15 + height(help_text, 8) + number_rows * height("", 8)
    bottom = numbers_top + 0.12 + legend_rows * _LEGEND_ROW
    figure = titled_figure(title, width, bottom + rows * up)
    full = figure.get_figheight()
    figure.text(0.5, 0.08 / full, help_text, ha="center", va="bottom", size=8, color="0.2")
    if numbers:
        lists = [numbers[first : first + number_rows] for first in range(0, len(numbers), number_rows)]
        column = max(inches(number, 8) for number in numbers) + 0.2
        for position, part in enumerate(lists):
            x = 0.5 + (position - len(lists) / 2) * column / width
            figure.text(x, numbers_top / full, "\n".join(part), va="top", size=8)
    figure.legend(
        legend,
        [" " + str(entry.get_label()) for entry in legend],
        loc="lower center",
        bbox_to_anchor=(0.5, numbers_top / full),
        ncols=math.ceil(len(legend) / legend_rows),
        fontsize=8,
        handlelength=1,
        handletextpad=0.2,
        columnspacing=1.5,
    )
    axes = []
    for position in range(count):
        row, place = divmod(position, columns)
        axes.append(axes_at(figure, place * across + _LEFT, bottom + (rows - 1 - row) * up + _BELOW, *size))
    return figure, axes


def _title(axes: Axes, text: str) -> None:
    axes.set_title(text, y=1, pad=36 if axes.get_xlim()[0] < 0 else 19, size=fitting_size(text, 9.5, _SIDE))


def _dots(axes: Axes, card: Card, points: np.ndarray, fields: list[int], size: float) -> None:
    """A colour for each field and a marker for each season. The baseline's are hollow."""
    hollow = (np.array(card.runs) == card.baseline) & (len(card.runs) > 1)
    for field in fields:
        for season in range(points.shape[2]):
            for runs, face in ((hollow, "w"), (~hollow, _colour(field))):
                axes.plot(
                    *points[runs, field, season].T,
                    _marker(season),
                    color=_colour(field),
                    markerfacecolor=face,
                    markersize=size,
                    clip_on=axes.get_frame_on(),  # a whole diagram has no frame, and points on its edge
                )


def _outline(axes: Axes, window: Window, colour: str) -> None:
    corner = window.left, window.bottom
    axes.add_patch(Rectangle(corner, window.side, window.side, fill=False, edgecolor=colour, linewidth=0.6))


def _one_run(axes: list[Axes], card: Card, points: np.ndarray, fields: list[int]) -> None:
    """All fields and seasons together, each with a line from the baseline's point."""
    draw_whole(axes[0], _known(points))
    for detail in axes[1:]:
        window = _crowd(_known(points))
        draw_detail(detail, window)
        _title(detail, "the box, magnified")
        _outline(axes[0], window, "0.3")
    for panel in axes:
        for field in fields:
            panel.plot(points[:, field, :, 0], points[:, field, :, 1], color=_colour(field), linewidth=0.6)
        _dots(panel, card, points, fields, 5.5 if panel is axes[-1] else 3.5)


def _many_runs(axes: list[Axes], card: Card, points: np.ndarray, fields: list[int]) -> None:
    """A panel of numbered runs for each field, after one of all fields if that shows more."""
    overview = axes[0] if len(axes) > len(fields) else None
    if overview:
        draw_whole(overview, _known(points))
        _dots(overview, card, points, fields, 2.5)
        _title(overview, "all fields" if len(fields) > 1 else "")
    for panel, field in zip(axes[-len(fields) :], fields):
        window = Window.around(_known(points[:, field]))
        if overview and window.magnifies:
            draw_detail(panel, window)
            _outline(overview, window, _colour(field))
        else:
            draw_whole(panel, _known(points[:, field]))
        _title(panel, card.field_label(card.fields[field]) + ", magnified" * window.magnifies)
        _dots(panel, card, points, [field], 4)
        _number(panel, points[:, field, 0], _numbered(card))


def _number(axes: Axes, points: np.ndarray, runs: list[int]) -> None:
    """Put each run's number at the nearest free place, with a line to its point if that is far."""
    points_a_unit = 72 * _SIDE / np.ptp(axes.get_xlim())
    clear = 9.5  # points between the centres of numbers that do not touch
    directions = np.exp(2j * np.pi * np.arange(12) / 12)
    offsets = np.outer([7.5, 14, 21, 28, 35], directions).ravel()
    taken = list(_known(points) @ [1, 1j] * points_a_unit)
    dots = len(taken)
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
        line = {"arrowstyle": "-", "color": "0.5", "linewidth": 0.4, "shrinkA": 0, "shrinkB": 2}
        axes.annotate(
            str(run + 1),
            points[run],
            (offsets[best].real, offsets[best].imag),
            textcoords="offset points",
            ha="center",
            va="center",
            size=6.5,
            bbox={"pad": 0, "visible": False},
            arrowprops=line if best >= directions.size else None,
        )
