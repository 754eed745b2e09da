"""What is wrong with a figure, as far as a program can see it."""

from itertools import combinations
from unittest.mock import patch

import numpy as np
from matplotlib.collections import QuadMesh
from matplotlib.image import BboxImage
from matplotlib.text import Text
from matplotlib.transforms import Bbox


def _drawn_texts(figure):
    """Each text that is really drawn, with its box; ticks beyond an axis's ends are not."""
    boxes = {}

    def record(text, renderer):
        if text.get_visible() and text.get_text().strip():
            boxes[text] = Text.get_window_extent(text, renderer)

    with patch.object(Text, "draw", record):
        figure.draw_without_rendering()
    return boxes.items()


def _contents(axes):
    """The numbers that a panel shows."""
    arrays = [line.get_xydata() for line in axes.lines]
    arrays += [image.get_array() for image in axes.images]
    arrays += [patch.get_verts() for patch in axes.patches]
    for collection in axes.collections:
        if isinstance(collection, QuadMesh):
            if not np.ma.masked_invalid(collection.get_array()).count():
                return []  # coasts alone are no map
            arrays.append(collection.get_array())
        else:
            arrays += [path.vertices for path in collection.get_paths()] + [collection.get_facecolor()]
    arrays = [np.ma.filled(np.ma.asarray(array, dtype=float), np.nan) for array in arrays]
    return [array.tobytes() for array in arrays if np.isfinite(array).any()]


def faults(figure):
    """Text that is cut off or runs into other text, and panels that are empty or repeated."""
    found = []
    texts = _drawn_texts(figure)
    canvas = figure.bbox.padded(1)
    for text, box in texts:
        if not (canvas.contains(*box.min) and canvas.contains(*box.max)):
            found.append(f"cut off: {text.get_text()}")
    # A slanted text's box is much larger than its letters, and any box has a margin.
    level = [(text.get_text(), box.padded(-2)) for text, box in texts if text.get_rotation() % 90 == 0]
    for (first, a), (second, b) in combinations(level, 2):
        if Bbox.overlaps(a, b):
            found.append(f"overlap: {first} and {second}")
    seen = set()
    for axes in figure.axes:
        if axes.get_label() == "<colorbar>" or hasattr(axes, "_colorbar"):
            continue
        contents = tuple(_contents(axes))
        if not contents or contents in seen:
            found.append(f"{'repeated' if contents else 'empty'}: {axes.get_title()}")
        seen.add(contents)
    for image in figure.findobj(BboxImage):
        if not np.ptp(np.asarray(image.get_array()), axis=(0, 1)).any():
            found.append("empty: a map of one colour")
    return found
