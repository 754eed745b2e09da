"""Rows of maps or sections, drawn straight onto a figure, since axes for each would take most of the time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.image import BboxImage
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox, BboxTransform, TransformedBbox

from climstat.plots.maps import MISSING_COLOUR, Dots, Panel, View, paste
from climstat.plots.scales import Colouring, Scale, brightness
from climstat.plots.style import (
    add_remarks,
    axes_at,
    fitting_size,
    height,
    remarks_that_fit,
    titled_figure,
    wrapped,
)

# Sizes in inches.
_LEFT = 0.55
_Y_LABEL = 0.15
_RIGHT = 0.2
_GAP = 0.14
_ROW_GAP = 0.13
_TICK = 0.04
_TICK_LABELS = 0.26
_BAR_ROOM = 0.5
_BAR_THICKNESS = 0.11
_LONGEST_BAR = 3.6
_NARROWEST = 6.0
#: A heading needs this much, however narrow its panel is.
_NARROWEST_COLUMN = 2.4
_HATCH_SPACING = 0.05
# Font sizes. A heading shrinks to the small one before it is broken into lines.
_SMALL_FONT = 7
_HEADING_FONT = 8.5
#: A line of the hatching leaves this share of the colour's brightness.
_HATCH_SHADE = 0.45
#: Dots are white on colours with less than this brightness.
_DARK = 0.35


@dataclass(frozen=True)
class Plane:
    """What the panels of a figure share: their cells, the part that is shown, and their size in inches."""

    x_edges: np.ndarray
    y_edges: np.ndarray
    shown: Bbox
    width: float
    height: float
    x_ticks: dict[float, str]
    y_ticks: dict[float, str]
    stipples: Callable[[np.ndarray], Dots]
    coasts: Callable[[], Line2D] | None = None
    y_label: str = ""
    typical_rows: np.ndarray | None = None
    """Those that set the ends of a scale, if not all."""

    @classmethod
    def of_maps(cls, view: View, width: float) -> "Plane":
        return cls(
            view.lon_edges,
            view.lat_edges,
            Bbox.from_extents(view.west, view.south, view.east, view.north),
            width,
            width * view.aspect,
            view.lon_ticks(0.8 * width),
            view.lat_ticks(0.7 * width),
            partial(view.stipples, width=width),
            partial(view.coasts, width),
        )

    def typical(self, values: np.ndarray) -> np.ndarray:
        """The values to fit a scale to."""
        return values if self.typical_rows is None else values[..., self.typical_rows, :]


def cells_along(edges: np.ndarray, first: float, last: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced places along an axis, which may descend, and the cell that holds each."""
    places = first + (np.arange(count) + 0.5) * (last - first) / count
    direction = np.sign(edges[-1] - edges[0])
    return places, np.searchsorted(direction * edges, direction * places) - 1


class _Pixels(BboxImage):
    """An image that is not resampled if it has the size at which it is drawn."""

    def draw(self, renderer: RendererBase, *args: object, **kwargs: object) -> None:
        box = self.get_window_extent(renderer)
        pixels = np.asarray(self.get_array())
        if isinstance(renderer, RendererAgg) and pixels.shape[:2] == (round(box.height), round(box.width)):
            paste(renderer, box, pixels)
        else:
            super().draw(renderer)


class _Sheet:
    """Places are in inches from the figure's lower left corner."""

    def __init__(self, figure: Figure, plane: Plane) -> None:
        self.figure = figure
        self.plane = plane
        self.inches = figure.dpi_scale_trans
        left, bottom, right, top = plane.shown.extents
        _, self._rows = cells_along(plane.y_edges, bottom, top, round(plane.height * figure.dpi))
        _, self._columns = cells_along(plane.x_edges, left, right, round(plane.width * figure.dpi))
        self._strokes: list[tuple[float, float]] = []

    def _pixels(self, cells: np.ndarray) -> np.ndarray:
        return cells.take(self._columns, axis=1).take(self._rows, axis=0)

    def add_panel(self, x: float, y: float, panel: Panel, colouring: Colouring) -> None:
        plane = self.plane
        box = TransformedBbox(Bbox.from_bounds(x, y, plane.width, plane.height), self.inches)
        colours = colouring.cmap(colouring.norm(panel.values), bytes=True)
        colours[np.isnan(panel.values)] = 255 * to_rgba_array(MISSING_COLOUR)
        pixels = self._pixels(colours)
        if panel.hatched is not None:
            diagonal = np.subtract.outer(np.arange(self._rows.size), np.arange(self._columns.size))
            on_line = self._pixels(panel.hatched == 1) & (
                diagonal % round(_HATCH_SPACING * self.figure.dpi) == 0
            )
            pixels[on_line, :3] = _HATCH_SHADE * pixels[on_line, :3]
        image = _Pixels(box, interpolation="nearest", origin="lower")
        image.set_data(pixels)
        self.figure.add_artist(image)

        lines = [plane.coasts()] if plane.coasts else []
        if panel.stippled is not None:
            dark = brightness(colours) < 255 * _DARK
            for cells, shade in ((~dark, "0.1"), (dark, "w")):
                if (marked := cells & (panel.stippled == 1)).any():
                    lines.append(plane.stipples(marked).line(shade))
        for line in lines:
            line.set_transform(BboxTransform(plane.shown, box))
            line.set_clip_box(box)
            self.figure.add_artist(line)
        right, top = x + plane.width, y + plane.height
        self._stroke((x, y), (right, y), (right, top), (x, top), (x, y))

    def add_text(self, x: float, y: float, text: str, size: float, ha: str, va: str, turn: float = 0) -> None:
        self.figure.text(x, y, text, size=size, ha=ha, va=va, rotation=turn, transform=self.inches)

    def add_x_ticks(self, x: float, y: float) -> None:
        """Below the panel at this place."""
        shown = self.plane.shown
        for value, label in self.plane.x_ticks.items():
            at = x + self.plane.width * (value - shown.x0) / shown.width
            self._stroke((at, y), (at, y - _TICK))
            self.add_text(at, y - 1.5 * _TICK, label, _SMALL_FONT, "center", "top")

    def add_y_ticks(self, x: float, y: float) -> None:
        """To the left of the panel at this place."""
        plane = self.plane
        for value, label in plane.y_ticks.items():
            at = y + plane.height * (value - plane.shown.y0) / plane.shown.height
            self._stroke((x, at), (x - _TICK, at))
            self.add_text(x - 1.5 * _TICK, at, label, _SMALL_FONT, "right", "center")
        if plane.y_label:
            self.add_text(x - 0.42, y + plane.height / 2, plane.y_label, 8, "right", "center", 90)

    def _stroke(self, *points: tuple[float, float]) -> None:
        self._strokes += [*points, (np.nan, np.nan)]

    def finish(self) -> None:
        """All frames and ticks are one line."""
        x, y = np.transpose(self._strokes)
        self.figure.add_artist(Line2D(x, y, color="k", linewidth=0.6, snap=True, transform=self.inches))


def _colourings(plane: Plane, panels: Sequence[Panel]) -> dict[Scale, Colouring]:
    """Each scale, fitted to all the panels that use it."""
    colourings = {}
    for scale in dict.fromkeys(panel.scale for panel in panels):
        maps = [panel.values for panel in panels if panel.scale is scale]
        ends = scale.ends([plane.typical(values) for values in maps])
        colourings[scale] = replace(scale, limits=ends).fitted(maps)
    return colourings


def sheet_figure(
    plane: Plane, title: str, panels: Sequence[Panel], columns: int, remarks: Sequence[str] = ()
) -> Figure:
    """Missing is grey. A colour bar lies below the last row that uses its scale."""
    rows = [panels[start : start + columns] for start in range(0, len(panels), columns)]
    colourings = _colourings(plane, panels)
    step = max(plane.width + _GAP, _NARROWEST_COLUMN)
    left = _LEFT + _Y_LABEL * bool(plane.y_label)
    body_width = left + columns * step - _GAP + _RIGHT
    width = max(body_width, _NARROWEST)
    left += (width - body_width) / 2 + (step - _GAP - plane.width) / 2

    room = step - 0.08
    headings = {panel.title: wrapped(panel.title, _SMALL_FONT, room) for panel in panels}
    font = min(fitting_size(heading, _HEADING_FONT, room) for heading in headings.values())
    above = [max(height(headings[panel.title], font) for panel in row) + _ROW_GAP for row in rows]
    last_row = {panel.scale: number for number, row in enumerate(rows) for panel in row}
    below = [0.0] * len(rows)
    for scale, number in last_row.items():
        below[number] = max(below[number], _TICK_LABELS + _BAR_ROOM + height(scale.label, 9) - 0.12)
    text, foot = remarks_that_fit(remarks, width)
    y = foot + len(rows) * plane.height + sum(above) + sum(below)
    figure = titled_figure(title, width, y - _ROW_GAP / 2)
    add_remarks(figure, text)

    sheet = _Sheet(figure, plane)
    for number, row in enumerate(rows):
        y -= above[number] + plane.height
        sheet.add_y_ticks(left, y)
        for column, panel in enumerate(row):
            x = left + column * step
            sheet.add_panel(x, y, panel, colourings[panel.scale])
            heading = headings[panel.title]
            sheet.add_text(x + plane.width / 2, y + plane.height + 0.03, heading, font, "center", "bottom")
            if below[number] or (number + 1) * columns + column >= len(panels):
                sheet.add_x_ticks(x, y)
        for scale in (scale for scale, last in last_row.items() if last == number):
            using = [column for column, panel in enumerate(row) if panel.scale is scale]
            length = min(0.88 * (len(using) * step - _GAP), _LONGEST_BAR)
            x = left + float(np.mean(using)) * step + (plane.width - length) / 2
            place = axes_at(figure, x, y - _TICK_LABELS - _BAR_THICKNESS, length, _BAR_THICKNESS)
            colourings[scale].bar(place, length, horizontal=True)
        y -= below[number]
    sheet.finish()
    return figure
