"""Labels, strokes and coloured cells in bulk. An artist for each would be far slower."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties
from matplotlib.image import BboxImage
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, Bbox, BboxBase, IdentityTransform, Transform

Point = tuple[float, float]

# --- Labels and strokes

# In font sizes.
_ASCENT = 0.76
_LINE_STEP = 1.2
#: The share of a label's box that lies to the left of its place, or below it.
_SHARES = {"left": 0.0, "bottom": 0.0, "center": 0.5, "right": 1.0, "top": 1.0}


class Label(NamedTuple):
    x: float
    y: float
    text: str
    """As `plain` gives it. Its lines are centred."""
    size: float
    ha: str = "center"
    va: str = "center"
    upright: bool = False
    """Whether it reads upward."""
    colour: str = "k"
    bold: bool = False
    shift: Point = (0, 0)
    """In points."""
    ground: tuple[float, ...] | None = None
    """The colour of a box behind it."""


@lru_cache(maxsize=64)
def _font(family: tuple[str, ...], size: float, bold: bool) -> FontProperties:
    return FontProperties(family=list(family), size=size, weight="bold" if bold else "normal")


def write(renderer: RendererBase, labels: Sequence[Label], transform: Transform) -> None:
    if not labels:
        return
    family = tuple(matplotlib.rcParams["font.family"])
    context = renderer.new_gc()
    context.set_linewidth(0)
    colour = None
    point = float(renderer.points_to_pixels(1.0))  # type: ignore[arg-type]
    places = transform.transform([label[:2] for label in labels]).tolist()
    for label, (x, y) in zip(labels, places):
        if label.colour != colour:
            context.set_foreground(colour := label.colour)
        font = _font(family, label.size, label.bold)
        em = label.size * point
        lines = label.text.replace(r"\$", "$").split("\n")
        widths = [renderer.get_text_width_height_descent(line, font, False)[0] for line in lines]
        along, across = max(widths), em * (1 + _LINE_STEP * (len(lines) - 1))
        wide, high = (across, along) if label.upright else (along, across)
        x += point * label.shift[0] - _SHARES[label.ha] * wide
        y += point * label.shift[1] - _SHARES[label.va] * high
        if label.ground:
            box = Affine2D().scale(wide + 2 * point, high).translate(x - point, y)
            renderer.draw_path(context, Path.unit_rectangle(), box, label.ground)  # type: ignore[arg-type]
        for number, (line, width) in enumerate(zip(lines, widths)):
            indent, down = (along - width) / 2, em * (_ASCENT + _LINE_STEP * number)
            left, base = (x + down, y + indent) if label.upright else (x + indent, y + across - down)
            if renderer.flipy():
                base = renderer.get_canvas_width_height()[1] - base
            if line:
                renderer.draw_text(context, left, base, line, font, 90 * label.upright)
    context.restore()


def stroke(
    renderer: RendererBase, lines: Iterable[Sequence[Point]], transform: Transform, width: float
) -> None:
    """Thin black lines. Those that are level or upright are set on whole pixels."""
    points = [(*point, Path.LINETO if n else Path.MOVETO) for line in lines for n, point in enumerate(line)]
    if not points:
        return
    table = np.array(points)
    context = renderer.new_gc()
    context.set_linewidth(width)
    context.set_joinstyle("miter")
    context.set_snap(True)
    renderer.draw_path(context, Path(transform.transform(table[:, :2]), table[:, 2]), IdentityTransform())
    context.restore()


class Marks(Artist):
    """Filled shapes, strokes over them, and labels."""

    zorder = 3

    def __init__(self, transform: Transform) -> None:
        super().__init__()
        self.set_transform(transform)
        self.shapes: list[tuple[Sequence[Point], tuple[float, ...]]] = []
        """Each with its colour."""
        self.strokes: list[Sequence[Point]] = []
        self.labels: list[Label] = []

    def draw(self, renderer: RendererBase) -> None:
        if not self.get_visible():
            return
        transform = self.get_transform()
        context = renderer.new_gc()
        context.set_linewidth(0)
        context.set_snap(True)
        for corners, colour in self.shapes:
            renderer.draw_path(context, Path([*corners, corners[0]]), transform, colour)  # type: ignore[arg-type]
        context.restore()
        stroke(renderer, self.strokes, transform, 0.6)
        write(renderer, self.labels, transform)


def marks_of(axes: Axes) -> Marks:
    """Those in the coordinates of the axes' data."""
    marks = next((artist for artist in axes.artists if isinstance(artist, Marks)), None)
    if marks is None:
        axes.add_artist(marks := Marks(axes.transData))
    return marks


# --- Cells

_HATCH_INCHES = 0.05
#: A line of the hatching leaves this share of the colour's brightness.
_HATCH_SHADE = 0.45


def cells_along(edges: np.ndarray, first: float, last: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced places along an axis, which may descend, and the cell that holds each."""
    places = first + (np.arange(count) + 0.5) * (last - first) / count
    direction = np.sign(edges[-1] - edges[0])
    return places, np.searchsorted(direction * edges, direction * places) - 1


def paste(renderer: RendererBase, box: BboxBase, pixels: np.ndarray) -> None:
    """Fill a box with as many ``pixels`` as it holds, the lowest row first."""
    context = renderer.new_gc()
    renderer.draw_image(context, round(box.x0), round(box.y0), pixels)
    context.restore()


class Cells(Artist):
    """A box that is filled with the ``shown`` part of a grid of colours, which are bytes by (y, x, RGBA)."""

    def __init__(
        self,
        box: BboxBase,
        colours: np.ndarray,
        edges: tuple[np.ndarray, np.ndarray],
        shown: BboxBase,
        hatched: np.ndarray | None = None,
    ) -> None:
        super().__init__()
        self.box = box
        self.colours = colours
        self._edges = edges
        self._shown = shown
        self._hatched = hatched

    def pixels(self, across: int, up: int, dpi: float) -> np.ndarray:
        """With the lowest row first."""
        left, bottom, right, top = self._shown.extents
        _, columns = cells_along(self._edges[0], left, right, across)
        _, rows = cells_along(self._edges[1], bottom, top, up)

        def spread(cells: np.ndarray) -> np.ndarray:
            return cells.take(columns, axis=1, mode="clip").take(rows, axis=0, mode="clip")

        pixels = spread(self.colours)
        if self._hatched is not None and self._hatched.any():
            spacing = max(2, round(_HATCH_INCHES * dpi))
            on_line = spread(self._hatched) & np.equal.outer(
                np.arange(up) % spacing, np.arange(across) % spacing
            )
            pixels[on_line, :3] = _HATCH_SHADE * pixels[on_line, :3]
        return pixels

    def draw(self, renderer: RendererBase) -> None:
        if not self.get_visible():
            return
        finer = renderer.get_image_magnification()
        left, bottom, right, top = (round(edge * finer) for edge in map(float, self.box.extents))
        dpi = 72 * finer * float(renderer.points_to_pixels(1.0))  # type: ignore[arg-type]
        pixels = self.pixels(max(right - left, 1), max(top - bottom, 1), dpi)
        if isinstance(renderer, RendererAgg):
            paste(renderer, self.box, pixels)
            return
        image = BboxImage(Bbox(self.box.get_points()), interpolation="nearest", origin="lower")
        image.set(figure=self.figure, data=pixels)
        image.draw(renderer)
