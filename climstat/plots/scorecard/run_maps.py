"""For each run and field: the model, the observations and their difference, with a row for each season."""

import gc
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from climstat.plots import Drawings
from climstat.plots.geography import View
from climstat.plots.scales import Colouring, amount_scale, difference_scale
from climstat.plots.scorecard.card import Card
from climstat.plots.scorecard.file_names import file_words
from climstat.plots.scorecard.map_limits import amount_limits, is_beyond, shared_limit, widening
from climstat.plots.scorecard.map_sheet import MapSheet
from climstat.plots.style import axes_at, titled_figure
from climstat.plots.text import fitting_size, height, plain, with_unit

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
    for name in card.fields:
        field = _field(card, name)
        for count, run in enumerate(_drawn_runs(card), 1):
            yield f"maps-{field_words[name]}-{run_words[run]}", partial(_figure, card, field, run)
            if count % _COLLECT_EVERY == 0:
                gc.collect()


def _drawn_runs(card: Card) -> list[str]:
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
    return _Field(name, view, observed, amount_limits(card, name, covered), shared_limit(card, name), areas)


def _statistics(bias: np.ndarray, areas: np.ndarray, unit: str) -> str:
    """Those of the map itself, since no region of the scorecard need be the whole of it."""
    known = np.isfinite(bias)
    if not known.any():
        return "no values"
    rmse = np.sqrt(np.average(bias[known] ** 2, weights=areas[known]))
    mean = f"{np.average(bias[known], weights=areas[known]):+.3g}".replace("-", "−")
    return f"RMSE {rmse:.3g}, bias {mean} {unit}".strip()


def _stippling(significant: np.ndarray) -> str:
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
    if is_beyond(model, field.amount_limits):
        return amount_scale(f"{label}\non a scale of this run's own", unit).fitted(maps)
    return amount_scale(label, unit, field.amount_limits).fitted(maps)


def _differences(field: _Field, biases: np.ndarray, unit: str) -> Colouring:
    factor = widening(biases, field.difference_limit)
    label = with_unit("model − observed", unit) + f"\non {factor} times the shared scale" * (factor > 1)
    return difference_scale(label, unit, factor * field.difference_limit).fitted([biases])


def _figure(card: Card, field: _Field, run: str) -> Figure:
    biases = card.result[f"bias_{field.name}"].values[card.runs.index(run)]
    significant = card.result[f"significant_{field.name}"].values[card.runs.index(run)]
    unit = card.unit(field.name)
    # A season that only other fields have would be a row of empty maps.
    seasons = np.flatnonzero(np.isfinite(field.observed).any(axis=(1, 2)))
    amounts = _amounts(card, field, biases)
    differences = _differences(field, biases, unit)

    width = min(2.8, (3.4 if seasons.size < 3 else 2.2) / field.view.aspect)
    stacked = width < 2.6  # the last heading needs two lines
    column_step = max(width + _GAP, 1.75)
    row_step = width * field.view.aspect + height("\n" * stacked, _HEADING_SIZE) + 0.12
    body = _LEFT + 3 * column_step - _GAP + _RIGHT
    title = f"{card.field_title(field.name)} in {run}, {_stippling(significant)}\n{card.setting}"
    figure = titled_figure(title, max(body, _NARROWEST), _BOTTOM + seasons.size * row_step - 0.05)
    left = _LEFT + (figure.get_figwidth() - body) / 2
    lefts = left + column_step * np.arange(3) + (column_step - _GAP - width) / 2

    sheet = MapSheet(figure, field.view, width)
    for row, season in enumerate(seasons):
        y = _BOTTOM + (seasons.size - 1 - row) * row_step
        sheet.add_map(lefts[0], y, field.observed[season] + biases[season], amounts)
        sheet.add_map(lefts[1], y, field.observed[season], amounts)
        sheet.add_map(lefts[2], y, biases[season], differences, significant[season])
        sheet.add_latitudes(lefts[0], y)
        name = plain(card.seasons[season])
        statistics = _statistics(biases[season], field.areas, with_unit("", unit))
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
