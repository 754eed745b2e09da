"""What is wrong with a figure, as far as a program can see it."""

from itertools import combinations

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.transforms import Affine2D, Bbox

from climstat.plots.marks import Cells


class _Reader(RendererAgg):
    """Notes each line of text with the box of its ink, as matplotlib itself measures it."""

    def __init__(self, figure):
        super().__init__(*figure.bbox.size, figure.dpi)
        self.lines = []

    def draw_text(self, gc, x, y, s, prop, angle, ismath=False, mtext=None):
        width, height, descent = self.get_text_width_height_descent(s, prop, ismath)
        turn = Affine2D().rotate_deg(angle).translate(x, self.height - y)
        corners = turn.transform(Bbox.from_bounds(0, -descent, width, height).corners())
        if s.strip():
            self.lines.append((s, Bbox([corners.min(axis=0), corners.max(axis=0)]), angle))


def written(figure):
    """Each line of text that is really drawn, with its box in pixels and its angle."""
    if hasattr(figure, "arrange"):
        figure.arrange()
    figure.draw(reader := _Reader(figure))
    return reader.lines


def texts(figure):
    """As one line, however they were broken."""
    return " ".join(text for text, _, _ in written(figure))


def _contents(axes):
    """The numbers that a panel shows."""
    arrays = [line.get_xydata() for line in axes.lines]
    arrays += [artist.colours for artist in axes.artists if isinstance(artist, Cells)]
    arrays += [patch.get_verts() for patch in axes.patches]
    for collection in axes.collections:
        arrays += [path.vertices for path in collection.get_paths()] + [collection.get_facecolor()]
    arrays = [np.ma.filled(np.ma.asarray(array, dtype=float), np.nan) for array in arrays]
    return [array.tobytes() for array in arrays if np.isfinite(array).any()]


def faults(figure):
    """Text that is cut off or runs into other text, and panels that are empty or repeated."""
    found = []
    lines = written(figure)
    canvas = figure.bbox.padded(1)
    for text, box, _ in lines:
        if not (canvas.contains(*box.min) and canvas.contains(*box.max)):
            found.append(f"cut off: {text}")
    # A slanted text's box is much larger than its letters.
    level = [(text, box.padded(-1)) for text, box, angle in lines if angle % 90 == 0]
    for (first, a), (second, b) in combinations(level, 2):
        if a.overlaps(b):
            found.append(f"overlap: {first} and {second}")
    seen = set()
    for axes in figure.axes:
        contents = tuple(_contents(axes))
        is_table = any(isinstance(artist, Cells) for artist in axes.artists)  # whose few classes may agree
        if not contents or (contents in seen and not is_table):
            found.append(f"{'repeated' if contents else 'empty'}: {axes.get_title()}")
        seen.add(contents)
    if any(text == "no values" for text, _, _ in lines):
        found.append("empty: a map without values")
    return found
