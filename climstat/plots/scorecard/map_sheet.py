"""Many small maps on one figure, cheaply: they are drawn straight onto it, without axes of their own."""

import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.image import BboxImage
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.transforms import Bbox, BboxTransform, TransformedBbox

from climstat.plots.geography import COAST_COLOUR, MISSING_COLOUR, View
from climstat.plots.scales import Colouring

_TICK_SIZE = 7
_TICK_INCHES = 0.04


def _cells_along(edges: np.ndarray, first: float, last: float, pixels: int) -> np.ndarray:
    """The cell under each pixel, since an image's rows are evenly spaced and a grid's need not be."""
    centres = first + (np.arange(pixels) + 0.5) * (last - first) / pixels
    return np.searchsorted(edges, centres) - 1


class MapSheet:
    """Places are in inches from the figure's lower left corner. Every map is ``width`` inches wide."""

    def __init__(self, figure: Figure, view: View, width: float) -> None:
        self.figure = figure
        self.view = view
        self.width = width
        self.height = width * view.aspect
        self._rows = _cells_along(view.lat_edges, view.south, view.north, round(self.height * figure.dpi))
        self._columns = _cells_along(view.lon_edges, view.west, view.east, round(width * figure.dpi))

    def add_map(
        self, x: float, y: float, values: np.ndarray, colouring: Colouring, stippled: np.ndarray | None = None
    ) -> None:
        view = self.view
        inches = self.figure.dpi_scale_trans
        box = TransformedBbox(Bbox.from_bounds(x, y, self.width, self.height), inches)
        colours = colouring.cmap(colouring.norm(values), bytes=True)
        colours[np.isnan(values)] = 255 * to_rgba_array(MISSING_COLOUR)
        image = BboxImage(box, interpolation="nearest", origin="lower")
        image.set_data(colours[self._rows][:, self._columns])
        self.figure.add_artist(image)

        lines = [Line2D(*view.coasts(self.width).T, color=COAST_COLOUR, linewidth=0.4)]
        if stippled is not None:
            dots = view.stipples(stippled, self.width)
            lines.append(Line2D(dots.lon, dots.lat, ls="", marker="o", color="0.1", ms=dots.points, mew=0))
        from_degrees = BboxTransform(Bbox.from_extents(view.west, view.south, view.east, view.north), box)
        for line in lines:
            line.set_transform(from_degrees)
            line.set_clip_box(box)
            self.figure.add_artist(line)
        frame = Rectangle((x, y), self.width, self.height, fill=False, linewidth=0.6, transform=inches)
        self.figure.add_artist(frame)

    def add_text(self, x: float, y: float, text: str, size: float, ha: str, va: str, turn: float = 0) -> None:
        inches = self.figure.dpi_scale_trans
        self.figure.text(x, y, text, size=size, ha=ha, va=va, rotation=turn, transform=inches)

    def add_longitudes(self, x: float, y: float) -> None:
        """Below the map at this place."""
        view = self.view
        for lon, label in view.lon_ticks(0.8 * self.width).items():
            at = x + self.width * (lon - view.west) / (view.east - view.west)
            self._add_tick([at, at], [y, y - _TICK_INCHES])
            self.add_text(at, y - 1.5 * _TICK_INCHES, label, _TICK_SIZE, "center", "top")

    def add_latitudes(self, x: float, y: float) -> None:
        """To the left of the map at this place."""
        view = self.view
        for lat, label in view.lat_ticks(0.7 * self.width).items():
            at = y + self.height * (lat - view.south) / (view.north - view.south)
            self._add_tick([x, x - _TICK_INCHES], [at, at])
            self.add_text(x - 1.5 * _TICK_INCHES, at, label, _TICK_SIZE, "right", "center")

    def _add_tick(self, x: list[float], y: list[float]) -> None:
        self.figure.add_artist(Line2D(x, y, color="k", linewidth=0.6, transform=self.figure.dpi_scale_trans))
