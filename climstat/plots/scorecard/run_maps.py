"""For each run and field: maps of the model, the observations and their difference."""

import gc
import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.image import BboxImage
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.transforms import Bbox, BboxTransform, TransformedBbox

from climstat.common.land import land_fraction_name
from climstat.common.statistics import heading_of
from climstat.plots import Drawings
from climstat.plots.maps import COAST_COLOUR, MISSING_COLOUR, View
from climstat.plots.scales import RAIN_UNIT, Colouring, Scale, amount_scale, difference_scale, reach
from climstat.plots.scorecard.card import Card, file_words
from climstat.plots.style import axes_at, fitting_size, height, plain, titled_figure, with_unit

# --- Colour scales, which runs share even when each is drawn on its own

#: Models err by a part of a field's own standard deviation in space, and by more than it in rain.
_SHARE_OF_SD = 0.4
_RAIN_SHARE_OF_SD = 1.5
#: A shared scale is widened for a run that would fill more than this share of its maps with the last colours.
_MOST_SATURATED = 0.1
_ROUND_NUMBERS = (1, 1.5, 2, 3, 4, 5, 6, 8, 10)


def _rounded_up(value: float) -> float:
    power = 10.0 ** math.floor(math.log10(value))
    return next(number * power for number in _ROUND_NUMBERS if number * power >= value * (1 - 1e-9))


def _sizes(maps: np.ndarray) -> np.ndarray:
    sizes = np.abs(maps[np.isfinite(maps)])
    return sizes if sizes.size else np.zeros(1)


def shared_limit(card: Card, field: str) -> float:
    """The end of the scale of differences.

    Several runs set it together. A recipe draws each run apart, so then it rests on what all of them
    have in common: the baseline if there is one, and else the observations.
    """
    biases = card.result[f"bias_{field}"].values
    limit = 0.0
    if not card.is_small:
        limit = reach(_sizes(biases))
    elif card.baseline:
        limit = reach(_sizes(biases[card.runs.index(card.baseline)]))
    if not limit:
        observed = np.ma.masked_invalid(card.result[f"observed_{field}"].values)
        spread = float(observed.reshape(len(observed), -1).std(axis=1).filled(0).max())
        limit = spread * (_RAIN_SHARE_OF_SD if card.unit(field) == RAIN_UNIT else _SHARE_OF_SD)
    return _rounded_up(limit or 1.0)


def _amount_limits(card: Card, field: str, covered: np.ndarray) -> tuple[float, float]:
    """The ends of the scale of the field itself, from the ``covered`` cells.

    Several runs set them together with the observations, and a run drawn apart leaves it to those.
    """
    observed = card.result[f"observed_{field}"].values[:, covered]
    maps = [observed]
    if not card.is_small:
        biases = card.result[f"bias_{field}"].values[..., covered]
        maps += [observed + np.fmin.reduce(biases), observed + np.fmax.reduce(biases)]
    return Scale("").ends(maps)


def _is_beyond(values: np.ndarray, limits: tuple[float, float]) -> bool:
    """Whether too much of a run's maps lies beyond the ends of a scale."""
    beyond = (values < limits[0]) | (values > limits[1])
    return bool(beyond.sum() > _MOST_SATURATED * np.isfinite(values).sum())


def widening(biases: np.ndarray, limit: float) -> int:
    """The power of two by which a scale has to be widened, for one run's maps to show a pattern."""
    needed = float(np.quantile(_sizes(biases), 1 - _MOST_SATURATED))
    return 2 ** math.ceil(math.log2(needed / limit)) if needed > limit else 1


# --- Maps without axes

_TICK_SIZE = 7
_TICK_INCHES = 0.04


def _cells_along(edges: np.ndarray, first: float, last: float, pixels: int) -> np.ndarray:
    """The cell under each pixel, since an image's rows are evenly spaced and a grid's need not be."""
    centres = first + (np.arange(pixels) + 0.5) * (last - first) / pixels
    return np.searchsorted(edges, centres) - 1


class _MapSheet:
    """Many small maps on one figure, cheaply: they are drawn straight onto it, without axes of their own.

    Places are in inches from the figure's lower left corner. Every map is ``width`` inches wide.
    """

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


# --- The figures

#: A saved figure holds 16 MB in reference cycles, which Python is slow to notice by itself.
_COLLECT_EVERY = 4
# Sizes in inches.
_LEFT = 0.55
_RIGHT = 0.25
_GAP = 0.12
_BOTTOM = 0.95
_NARROWEST = 6.0
_HEADING_SIZE = 8.5


@dataclass(frozen=True)
class _Field:
    """What all runs' figures of a field share."""

    name: str
    view: View
    observed: np.ndarray
    amount_limits: tuple[float, float]
    difference_limit: float
    areas: np.ndarray


def run_maps(card: Card) -> Drawings:
    field_words = file_words(card.fields, hyphens=False)
    run_words = file_words(card.runs)
    for name in card.maps:
        field = _field(card, name)
        for count, run in enumerate(drawn_runs(card), 1):
            yield f"maps-{field_words[name]}-{run_words[run]}", partial(_figure, card, field, run)
            if count % _COLLECT_EVERY == 0:
                gc.collect()


def drawn_runs(card: Card) -> list[str]:
    """The baseline comes last. It is left out if the result is marked as belonging to another run."""
    if own := card.result.attrs.get("own_run"):
        return [own]
    return sorted(card.runs, key=lambda run: run == card.baseline)


def _field(card: Card, name: str) -> _Field:
    observed = card.result[f"observed_{name}"].values
    covered = np.isfinite(card.result[f"bias_{name}"].values).any(axis=(0, 1))
    if not covered.any():
        covered = np.isfinite(observed).any(axis=0)
    view = View.of(card.result, covered)
    areas = np.outer(np.diff(np.sin(np.radians(view.lat_edges))), np.diff(view.lon_edges))
    return _Field(name, view, observed, _amount_limits(card, name, covered), shared_limit(card, name), areas)


def statistics_in_words(bias: np.ndarray, areas: np.ndarray, unit: str) -> str:
    """Those of the map itself, since no region of the scorecard need be the whole of it."""
    known = np.isfinite(bias)
    if not known.any():
        return "no values"
    rmse = np.sqrt(np.average(bias[known] ** 2, weights=areas[known]))
    mean = f"{np.average(bias[known], weights=areas[known]):+.3g}".replace("-", "−")
    return f"{heading_of('rmse')} {rmse:.3g}, bias {mean} {unit}".strip()


def stippling_in_words(significant: np.ndarray) -> str:
    if not np.isfinite(significant).any():
        return "with differences untested"
    return (
        "with significant differences stippled"
        if (significant == 1).any()
        else "with no significant difference"
    )


def _amounts(card: Card, field: _Field, biases: np.ndarray) -> Colouring:
    unit = card.unit(field.name)
    label = with_unit(card.field_title(field.name), unit)
    model = field.observed + biases
    maps = [model, np.where(np.isnan(biases), np.nan, field.observed)]
    if _is_beyond(model, field.amount_limits):
        return amount_scale(f"{label}\non a scale of this run's own", unit).fitted(maps)
    return amount_scale(label, unit, field.amount_limits).fitted(maps)


def bias_scale(biases: np.ndarray, limit: float, unit: str) -> Scale:
    """The scale that the runs share, which ends at ``limit``; or a wider one, if these biases need it."""
    factor = widening(biases, limit)
    label = with_unit("model − observed", unit) + f"\non {factor} times the shared scale" * (factor > 1)
    return difference_scale(label, unit, factor * limit)


def _figure(card: Card, field: _Field, run: str) -> Figure:
    biases = card.result[f"bias_{field.name}"].values[card.runs.index(run)]
    significant = card.result[f"significant_{field.name}"].values[card.runs.index(run)]
    areas = np.broadcast_to(field.areas, biases.shape)
    if (land := land_fraction_name(field.name)) in card.result:
        areas = areas * card.result[land].values[card.runs.index(run)]
    unit = card.unit(field.name)
    # A season that only other fields have would be a row of empty maps.
    seasons = np.flatnonzero(np.isfinite(field.observed).any(axis=(1, 2)))
    amounts = _amounts(card, field, biases)
    differences = bias_scale(biases, field.difference_limit, unit).fitted([biases])

    width = min(2.8, (3.4 if seasons.size < 3 else 2.2) / field.view.aspect)
    stacked = width < 2.6  # the last heading needs two lines
    column_step = max(width + _GAP, 1.75)
    row_step = width * field.view.aspect + height("\n" * stacked, _HEADING_SIZE) + 0.12
    body = _LEFT + 3 * column_step - _GAP + _RIGHT
    title = f"{card.field_title(field.name)} in {run}, {stippling_in_words(significant)}\n{card.setting}"
    figure = titled_figure(title, max(body, _NARROWEST), _BOTTOM + seasons.size * row_step - 0.05)
    left = _LEFT + (figure.get_figwidth() - body) / 2
    lefts = left + column_step * np.arange(3) + (column_step - _GAP - width) / 2

    sheet = _MapSheet(figure, field.view, width)
    for row, season in enumerate(seasons):
        y = _BOTTOM + (seasons.size - 1 - row) * row_step
        sheet.add_map(lefts[0], y, field.observed[season] + biases[season], amounts)
        sheet.add_map(lefts[1], y, field.observed[season], amounts)
        sheet.add_map(lefts[2], y, biases[season], differences, significant[season])
        sheet.add_latitudes(lefts[0], y)
        name = plain(card.seasons[season])
        statistics = statistics_in_words(biases[season], areas[season], with_unit("", unit))
        last = f"{name} difference\n{statistics}" if stacked else f"{name}: {statistics}"
        for x, heading in zip(lefts, (f"{name}: model", f"{name}: observed", last)):
            size = fitting_size(heading, _HEADING_SIZE, column_step + 0.1)
            sheet.add_text(x + width / 2, y + sheet.height + 0.03, heading, size, "center", "bottom")
    for x in lefts:
        sheet.add_longitudes(x, _BOTTOM)
    for colouring, start, room in (
        (amounts, left, 2 * column_step - _GAP),
        (differences, left + 2 * column_step, column_step - _GAP),
    ):
        length = min(0.9 * room, 3.6)
        place = axes_at(figure, start + (room - length) / 2, 0.58, length, 0.11)
        colouring.bar(place, length, horizontal=True)
    return figure
