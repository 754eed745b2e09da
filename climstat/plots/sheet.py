"""Rows of maps or sections, drawn straight onto a figure, since axes for each would take most of the time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox, BboxBase, BboxTransform, TransformedBbox

from climstat.plots.marks import Cells, Label
from climstat.plots.scales import BAR_HEIGHT, Colouring, Scale, brightness
from climstat.plots.style import HouseFigure, add_remarks, remarks_that_fit
from climstat.plots.words import fitting_size, height, lettered, number, wrapped

# Sizes in inches.
_LEFT = 0.55
_Y_LABEL = 0.15
_RIGHT = 0.2
_GAP = 0.14
_ROW_GAP = 0.13
_TICK = 0.04
_TICK_LABELS = 0.2
_LONGEST_BAR = 4.6
_NARROWEST = 6.0
#: A heading needs this much, however narrow its panel is.
_NARROWEST_COLUMN = 2.3
# Font sizes. A heading shrinks to the small one before it is broken into lines.
_SMALL_FONT = 7
_HEADING_FONT = 8.5
#: Dots are white on colours with less than this brightness.
_DARK = 0.35


@dataclass(frozen=True)
class Dots:
    x: np.ndarray
    y: np.ndarray
    points: float
    """Their diameter."""

    def line(self, colour: str) -> Line2D:
        return Line2D(self.x, self.y, ls="", marker="o", color=colour, ms=self.points, mew=0)


@dataclass(frozen=True)
class Panel:
    title: str
    values: np.ndarray
    scale: Scale | Colouring
    """A colouring is for classes, which get neither a bar nor a mean."""
    stippled: np.ndarray | None = None
    """A map that is 1 where dots are to be drawn."""
    hatched: np.ndarray | None = None
    """The same for diagonal lines."""
    cover: np.ndarray | float = 1.0
    """The share of each cell for which its value stands, such as the land in it."""
    lines: Sequence[Line2D] = ()
    """To be drawn over it, in the coordinates of the cells."""
    labels: Sequence[Label] = ()
    """The same for words."""


@dataclass(frozen=True)
class Plane:
    """What the panels of a figure share: their cells, the part that is shown, and their size in inches."""

    x_edges: np.ndarray
    y_edges: np.ndarray
    weights: np.ndarray
    """Each cell's area, or its mass."""
    shown: Bbox
    width: float
    height: float
    x_ticks: dict[float, str]
    y_ticks: dict[float, str]
    stipples: Callable[[np.ndarray], Dots]
    coasts: Callable[[BboxBase], Artist] | None = None
    """Given the box of a panel."""
    y_label: str = ""
    typical_rows: np.ndarray | None = None
    """Those that set the ends of a scale, if not all."""

    def typical(self, values: np.ndarray) -> np.ndarray:
        """The values to fit a scale to."""
        return values if self.typical_rows is None else values[..., self.typical_rows, :]

    def summary(self, panel: Panel) -> str:
        """The minimum, the weighted mean and the maximum, with digits enough to tell them apart."""
        known = ~np.isnan(panel.values)
        if not known.any():
            return "no values"
        values = panel.values[known].astype(float)
        low, high = float(values.min()), float(values.max())
        if math.isclose(low, high, rel_tol=1e-6):
            return f"{number(low, 4)} everywhere"
        if math.isinf(high - low):
            return f"min {number(low, 3)}   max {number(high, 3)}"
        weights = np.nan_to_num((self.weights * panel.cover)[known])
        mean = float(values @ weights / weights.sum())
        digits = min(3 + max(0, math.ceil(math.log10(max(-low, high) / (high - low)) - 0.3)), 7)
        if abs(mean) < 1e-7 * (high - low):  # as when a mean has been subtracted
            mean = 0
        return f"min {number(low, digits)}   mean {number(mean, digits)}   max {number(high, digits)}"


class Sheet:
    """Panels in rows. Missing is grey. A colour bar lies below the last row that uses its scale."""

    def __init__(
        self, plane: Plane, panels: Sequence[Panel], columns: int, stands_alone: bool = True
    ) -> None:
        self._plane = plane
        self._panels = panels
        self._columns = columns
        self._rows = [
            range(first, min(first + columns, len(panels))) for first in range(0, len(panels), columns)
        ]
        self._step = max(plane.width + _GAP, _NARROWEST_COLUMN)
        self._left = _LEFT + _Y_LABEL * bool(plane.y_label)
        self.width = self._left + columns * self._step - _GAP + _RIGHT

        room = self._step - 0.08
        count = len(panels) + (not stands_alone)
        titles = [lettered(panel.title, position, count) for position, panel in enumerate(panels)]
        self._headings = [wrapped(title, _SMALL_FONT, room) for title in titles]
        self._font = min(fitting_size(heading, _HEADING_FONT, room) for heading in self._headings)
        self._summaries = [plane.summary(panel) if isinstance(panel.scale, Scale) else "" for panel in panels]
        self._summary_font = min(fitting_size(summary, _SMALL_FONT, room) for summary in self._summaries)
        self._summary_height = height("", _SMALL_FONT) * any(self._summaries)
        self._above = [
            max(height(self._headings[position], self._font) for position in row)
            + self._summary_height
            + _ROW_GAP
            for row in self._rows
        ]
        self._last_row = {
            panel.scale: position // columns
            for position, panel in enumerate(panels)
            if isinstance(panel.scale, Scale)
        }
        self._below = [0.0] * (len(self._rows) - 1) + [_TICK_LABELS]
        for scale, row in self._last_row.items():
            self._below[row] = max(self._below[row], _TICK_LABELS + BAR_HEIGHT + height(scale.label, 9))
        self.height = len(self._rows) * plane.height + sum(self._above) + sum(self._below) - _ROW_GAP / 2

    def _colourings(self) -> dict[Scale | Colouring, Colouring]:
        """Each scale, fitted to all the panels that use it."""
        colourings = {
            panel.scale: panel.scale for panel in self._panels if isinstance(panel.scale, Colouring)
        }
        fitted: dict[Scale | Colouring, Colouring] = {}
        for scale in self._last_row:
            maps = [panel.values for panel in self._panels if panel.scale is scale]
            fitted[scale] = scale.fitted(maps, [self._plane.typical(values) for values in maps])
        return fitted | colourings

    def add_to(self, figure: HouseFigure, bottom: float) -> None:
        """Centred, from ``bottom`` inches up."""
        plane, step = self._plane, self._step
        colourings = self._colourings()
        left = self._left + (figure.get_figwidth() - self.width) / 2 + (step - _GAP - plane.width) / 2
        y = bottom + self.height + _ROW_GAP / 2
        for count, row in enumerate(self._rows):
            y -= self._above[count] + plane.height
            self._add_y_ticks(figure, left, y)
            for column, position in enumerate(row):
                x = left + column * step
                panel = self._panels[position]
                self._add_panel(figure, x, y, panel, colourings[panel.scale])
                self._add_heading(figure, x + plane.width / 2, y + plane.height + 0.03, position)
                if self._below[count] or position + self._columns >= len(self._panels):
                    self._add_x_ticks(figure, x, y)
            scales = [scale for scale, last in self._last_row.items() if last == count]
            for scale in scales:
                using = [
                    column for column, position in enumerate(row) if self._panels[position].scale is scale
                ]
                if all(panel.scale is scale for panel in self._panels):
                    using = list(range(self._columns))
                length = min(0.92 * (len(using) * step - _GAP), _LONGEST_BAR)
                x = left + sum(using) / len(using) * step + (plane.width - length) / 2
                colourings[scale].add_bar(figure.marks, x, y - _TICK_LABELS, length)
            y -= self._below[count]

    def _add_heading(self, figure: HouseFigure, x: float, y: float, position: int) -> None:
        figure.marks.labels += [
            Label(x, y + self._summary_height, self._headings[position], self._font, va="bottom"),
            Label(x, y, self._summaries[position], self._summary_font, va="bottom", colour="0.25"),
        ]

    def _add_panel(self, figure: HouseFigure, x: float, y: float, panel: Panel, colouring: Colouring) -> None:
        plane = self._plane
        place = Bbox.from_bounds(x, y, plane.width, plane.height)
        box = TransformedBbox(place, figure.dpi_scale_trans)
        colours = colouring.as_bytes(panel.values)
        hatched = None if panel.hatched is None else panel.hatched == 1
        figure.add_artist(Cells(box, colours, (plane.x_edges, plane.y_edges), plane.shown, hatched))
        if plane.coasts:
            figure.add_artist(plane.coasts(box))
        lines = list(panel.lines)
        if panel.stippled is not None and (stippled := panel.stippled == 1).any():
            dark = brightness(colours) < 255 * _DARK
            for cells, shade in ((stippled & ~dark, "0.1"), (stippled & dark, "w")):
                if cells.any():
                    lines.append(plane.stipples(cells).line(shade))
        for line in lines:
            line.set_transform(BboxTransform(plane.shown, box))
            line.set_clip_box(box)
            figure.add_artist(line)
        for label in panel.labels:
            across, up = BboxTransform(plane.shown, place).transform(label[:2])
            figure.marks.labels.append(label._replace(x=across, y=up))
        right, top = x + plane.width, y + plane.height
        figure.marks.strokes.append([(x, y), (right, y), (right, top), (x, top), (x, y)])

    def _add_x_ticks(self, figure: HouseFigure, x: float, y: float) -> None:
        """Below the panel at this place."""
        shown = self._plane.shown
        for value, text in self._plane.x_ticks.items():
            at = x + self._plane.width * (value - shown.x0) / shown.width
            figure.marks.strokes.append([(at, y), (at, y - _TICK)])
            figure.marks.labels.append(Label(at, y - 1.5 * _TICK, text, _SMALL_FONT, va="top"))

    def _add_y_ticks(self, figure: HouseFigure, x: float, y: float) -> None:
        """To the left of the panel at this place."""
        plane = self._plane
        for value, text in plane.y_ticks.items():
            at = y + plane.height * (value - plane.shown.y0) / plane.shown.height
            figure.marks.strokes.append([(x, at), (x - _TICK, at)])
            figure.marks.labels.append(Label(x - 1.5 * _TICK, at, text, _SMALL_FONT, "right"))
        if plane.y_label:
            figure.marks.labels.append(
                Label(x - 0.42, y + plane.height / 2, plane.y_label, 8, "right", upright=True)
            )

    def figure(self, title: str, remarks: Sequence[str] = ()) -> HouseFigure:
        width = max(self.width, _NARROWEST)
        text, foot = remarks_that_fit(remarks, width)
        figure = HouseFigure(title, width, foot + self.height)
        add_remarks(figure, text)
        self.add_to(figure, foot)
        return figure
