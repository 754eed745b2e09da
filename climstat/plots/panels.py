"""A grid of lettered panels, with a legend and colour bars below it.

The grid is laid out once, from the widths of its words. Matplotlib's constrained layout would draw it twice.
"""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from climstat.plots.axes import QuickAxes
from climstat.plots.marks import Cells, Label
from climstat.plots.scales import BAR_HEIGHT, Colouring
from climstat.plots.sheet import Sheet
from climstat.plots.style import HouseFigure, add_legend, axes_at
from climstat.plots.words import height, inches, panel_letter, wrapped

# Sizes in inches.
_NARROWEST = 6.0
_PAD = 0.1
_TITLE_PAD = 6 / 72
_LETTER_WIDTH = 0.3
_LEGEND_ROW = 0.19
_LONGEST_BAR = 3.6
#: What ticks and labels usually take of a panel's width and height.
_USUAL_MARGIN = 0.7
#: The figure grows rather than leave the axes less than this share of their panel.
_LEAST_SHARE = 0.5
_LETTER_SIZE = 9


class PanelFigure(HouseFigure):
    def __init__(self, title: str, rows: int, columns: int, size: tuple[float, float], width: float) -> None:
        super().__init__(title, width, rows * size[1])
        self.rows = rows
        self.columns = columns
        self.panel_size = size
        self.places: dict[QuickAxes, tuple[int, int]] = {}
        """The row and the column of each panel that is yet to be arranged."""
        self.foot = 0.0
        """The inches below the panels."""
        self._sheet: Sheet | None = None
        self._first_letter = 0

    def add_foot(self, inches: float) -> float:
        """Make room below the panels and above any earlier foot. Gives the height at which it starts."""
        self.foot += inches
        self.set_figheight(self.get_figheight() + inches)
        return self.foot - inches

    def add_sheet_above(self, sheet: Sheet, letters: int) -> None:
        """Maps between the title and the panels, whose letters follow theirs."""
        self._sheet = sheet
        self._first_letter = letters
        self.head += sheet.height
        self.set_figheight(self.get_figheight() + sheet.height)

    def arrange(self) -> None:
        places = {axes: place for axes, place in self.places.items() if axes in self.axes}
        self.places = {}
        if not places:
            return
        lettered = len(places) > 1
        left, right = np.zeros((2, self.columns))
        above, below = np.zeros((2, self.rows))
        for axes, (row, column) in places.items():
            axes.set_ylabel(_fitted(axes.yaxis.label, self.panel_size[1] - 0.5))
            beside, over = axes.yaxis.needs()
            left[column] = max(left[column], beside, _LETTER_WIDTH * lettered)
            above[row] = max(above[row], over, (_TITLE_PAD + height("", _LETTER_SIZE)) * lettered)
        needs = {axes: axes.xaxis.needs() for axes in places}
        for axes, (_, column) in places.items():
            right[column] = max(right[column], needs[axes][1])
        across, width = _shared(self.get_figwidth(), left + right, self.panel_size[0])

        for axes, (row, _) in places.items():
            label, title = _fitted(axes.xaxis.label, across + 2 * _PAD), _fitted(axes.title, across + _PAD)
            further_lines = label.count("\n") - axes.get_xlabel().count("\n")
            below[row] = max(below[row], needs[axes][0] + further_lines * height("", 9))
            axes.xaxis.label.set_text(label)
            axes.title.set_text(title)
            if title:
                above[row] = max(above[row], _TITLE_PAD + height(title, float(axes.title.get_fontsize())))
        up, body = _shared(self.get_figheight() - self.head - self.foot, above + below, self.panel_size[1])
        full = self.foot + body + self.head
        self.set_size_inches(width, full)
        if self._sheet:
            self._sheet.add_to(self, self.foot + body)

        lefts = np.cumsum(left + across + right + _PAD) - across - right
        bottoms = self.foot + body - np.cumsum(above + up + below + _PAD) + below + _PAD
        for position, (axes, (row, column)) in enumerate(places.items(), start=self._first_letter):
            x, y = lefts[column], bottoms[row]
            axes.set_position((x / width, y / full, across / width, up / full))
            if lettered:
                letter = Label(
                    x - 0.06, y + up + 0.06, panel_letter(position), _LETTER_SIZE, "right", "bottom"
                )
                self.marks.labels.append(letter._replace(bold=True))


def _fitted(text: Any, room: float) -> str:
    return wrapped(text.get_text(), float(text.get_fontsize()), room)


def _shared(whole: float, margins: np.ndarray, panel: float) -> tuple[float, float]:
    """The length of each axes along a row or a column with these margins, and that of the whole."""
    taken = float(margins.sum()) + _PAD * (margins.size + 1)
    each = max((whole - taken) / margins.size, _LEAST_SHARE * (panel - _USUAL_MARGIN))
    return each, taken + each * margins.size


def panels(
    count: int,
    title: str,
    size: tuple[float, float] = (3.2, 2.6),
    columns: int | None = None,
    sharex: bool = False,
    sharey: bool = False,
    empty: Collection[int] = (),
    narrowest: float = _NARROWEST,
) -> tuple[PanelFigure, list[Axes]]:
    """A titled figure with ``count`` panels of ``size`` inches. The ``empty`` ones get no axes."""
    columns = min(count, columns or max(3, math.ceil(math.sqrt(count))))
    width = max(size[0] * columns, narrowest)
    figure = PanelFigure(title, math.ceil(count / columns), columns, size, width)
    made: list[Axes] = []
    for position in range(count):
        if position in empty:
            continue
        first = made[0] if made else None
        room = width / columns - _USUAL_MARGIN, size[1] - _USUAL_MARGIN
        axes = axes_at(
            figure, 0, 0, *room, sharex=first if sharex else None, sharey=first if sharey else None
        )
        axes.xaxis.room, axes.yaxis.room = room
        if sharex and position + columns < count:
            axes.xaxis.set_tick_params(labelbottom=False)
        if sharey and position % columns:
            axes.yaxis.set_tick_params(labelleft=False)
        figure.places[axes] = divmod(position, columns)
        made.append(axes)
    return figure, made


def label_edges(figure: PanelFigure, x: str = "", y: str = "") -> None:
    """Label the lowest panel of each column, and the first of each row."""
    taken = set(figure.places.values())
    for axes, (row, column) in figure.places.items():
        if x and (row + 1, column) not in taken:
            axes.set_xlabel(x)
        if y and not column:
            axes.set_ylabel(y)


def fill_with_cells(axes: Axes, colours: np.ndarray, span: tuple[float, float] | None = None) -> None:
    """A table of colours with the first row at the top. Columns count from 0, or run over a ``span``."""
    rows, columns, _ = colours.shape
    first, last = span or (0, columns - 1)
    edges = np.linspace(first - 0.5, last + 0.5, columns + 1), np.arange(rows + 1) - 0.5
    axes.set(xlim=edges[0][[0, -1]], ylim=edges[1][[-1, 0]])
    axes.add_artist(Cells(axes.bbox, colours, edges, axes.viewLim))


def bars_below(figure: PanelFigure, colourings: Sequence[Colouring]) -> None:
    """Side by side, each in an equal part of the figure's width."""
    part = figure.get_figwidth() / len(colourings)
    length = min(0.8 * part, _LONGEST_BAR)
    tallest = BAR_HEIGHT + max(height(colouring.label, 9) for colouring in colourings)
    top = figure.add_foot(tallest) + tallest
    for position, colouring in enumerate(colourings):
        colouring.add_bar(figure.marks, (position + 0.5) * part - length / 2, top, length)


def legend_below(figure: PanelFigure, axes: Axes) -> None:
    """One legend for the figure, from the labelled things in one of its axes."""
    handles, labels = axes.get_legend_handles_labels()
    legend_of(figure, handles, labels)


def legend_of(figure: PanelFigure, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    """A legend at the foot, in as many columns as fit."""
    handle_and_gaps = 0.62
    column = max(inches(label, 9) for label in labels) + handle_and_gaps
    rows = math.ceil(len(labels) / max(1, int(figure.get_figwidth() / column)))
    figure.add_foot(rows * _LEGEND_ROW + _PAD)
    add_legend(figure, handles, labels, ncols=math.ceil(len(labels) / rows), borderaxespad=0.3)
