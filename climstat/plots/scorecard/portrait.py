"""The portrait plot: a cell for each run, field and region, with a triangle for each season."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from climstat.common.labels import listing
from climstat.common.statistics import BETTER, OVERALL_SCORE, SIGNIFICANCE_LEVEL, WORSE
from climstat.plots.marks import Label, Marks, marks_of
from climstat.plots.scales import Colouring
from climstat.plots.scorecard import captions
from climstat.plots.scorecard.card import Card
from climstat.plots.scorecard.shading import (
    KEY_LENGTH,
    Shading,
    draw_key,
    hatch,
    in_bands,
    ink,
    remarks_on,
    shadings,
)
from climstat.plots.style import HouseFigure, add_remarks, axes_at, remarks_that_fit
from climstat.plots.words import fitting_size, height, inches, lettered, plain, with_unit, wrapped

# --- A cell, and its division among the seasons

#: The corners of a cell, clockwise from the top left and back to it. As in a table, y runs downward.
_CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]], dtype=float)
#: The share of a cell's width for a season that the overall score does not count.
_STRIP = 0.24


def _wedges(count: int) -> list[np.ndarray]:
    """Equal parts of the unit square that meet in its centre: triangles, if there are two or four."""
    if count == 1:
        return [_CORNERS[:4]]
    parts = []
    for position in range(count):
        start, end = 4 * np.array([position, position + 1]) / count
        along = [start, *(corner for corner in range(5) if start < corner < end), end]
        rim = np.column_stack([np.interp(along, range(5), coordinate) for coordinate in _CORNERS.T])
        parts.append(np.vstack([rim, [0.5, 0.5]]))
    return parts


def season_shapes(counted: np.ndarray) -> list[np.ndarray]:
    """A polygon for each season: a wedge if it is ``counted``, and else a strip at the left."""
    strips = int((~counted).sum())
    strip = _STRIP / (1 + _STRIP * (strips - 1))
    left = strip * strips
    beside = (_CORNERS[:4] * [strip, 1] + [strip * position, 0] for position in range(strips))
    within = (wedge * [1 - left, 1] + [left, 0] for wedge in _wedges(int(counted.sum())))
    return [next(within if is_counted else beside) for is_counted in counted]


def centre(polygon: np.ndarray) -> np.ndarray:
    """The centre of a polygon's area."""
    following = np.roll(polygon, -1, axis=0)
    areas = polygon[:, 0] * following[:, 1] - following[:, 0] * polygon[:, 1]
    return areas @ (polygon + following) / (3 * areas.sum())


# --- The figure

#: Of more runs than this, the best and the baseline are shown.
_MOST_RUNS = 60
# Sizes in inches.
_NARROWEST = 6.4
_WIDEST = 12.0
_GAP = 0.14
_KEY_HEIGHT = 0.72
_BAR_HEIGHT = 0.62
_LABEL_SIZE = 8.5
_NUMBER_SIZE = 7.5
#: A cell that holds a number is this wide. More such cells than this would take long to read.
_NUMBERED_CELL = 0.75
_MOST_NUMBERS = 400


@dataclass(frozen=True)
class _Table:
    """One panel. Each of its rows is given by the positions of a run and a region."""

    title: str
    shades: Shading
    rows: list[tuple[int, int]]


@dataclass(frozen=True)
class _Layout:
    tables: list[list[_Table]]
    """For each shading."""
    row_labels: list[str]
    row_notes: list[str]
    """For the right-hand side, if any."""
    cell_width: float
    cell_height: float
    remarks: list[str]


def _has_numbers(card: Card) -> bool:
    """Those of many runs fit only where a cell has one season."""
    if card.leads_with_score:
        return card.is_small
    return len(card.seasons) == 1 and len(card.runs) * len(card.fields) * len(card.regions) <= _MOST_NUMBERS


def _one_run(card: Card, shades: Shading) -> _Layout:
    """A row for each region, in cells that are large enough for numbers."""
    run = card.runs.index(card.subject)
    table = _Table("", shades, [(run, region) for region in range(len(card.regions))])
    labels = [wrapped(plain(region), _LABEL_SIZE, 1.6) for region in card.regions]
    seasons = len(card.seasons)
    return _Layout([[table]], labels, [], 1.6 if seasons < 6 else 2.1, 0.55 if seasons == 1 else 1.0, [])


def _overall_scores(card: Card) -> tuple[list[str], str]:
    notes = ["" if np.isnan(score) else f"{score:#.3g}" for score in card.result["overall_score"].values]
    return notes, f"At the right is the {OVERALL_SCORE.value.heading}."


def _indices(card: Card) -> tuple[list[str], str]:
    notes = ["" if np.isnan(index) else f"{index:#.3g}" for index in card.result["rmse_index"].values]
    unranked = card.on_other_cells
    notes = [note + "   other cells" * (run in unranked) for run, note in zip(card.runs, notes)]
    remark = f"At the right is the RMSE index ({captions.scope_of_index(card)})"
    if not card.baseline:
        return notes, f"{remark}."
    changes = card.result["rmse_index_change"].values
    significant = np.isin(card.result["rmse_index_verdict"].values, (BETTER, WORSE))
    for row, run in enumerate(card.runs):
        if run != card.baseline and np.isfinite(changes[row]) and not {run, card.baseline} & {*unranked}:
            notes[row] += f"   {captions.per_cent(changes[row])}" + " ●" * bool(significant[row])
    if significant.any():
        return notes, f"{remark} and its change, with a dot if p ≤ {SIGNIFICANCE_LEVEL}."
    if card.result["rmse_index_verdict"].drop_sel(run=card.baseline).notnull().any():
        return notes, f"{remark} and its change, which is significant in no run."
    return notes, f"{remark} and its change."


def _differing_fields(card: Card) -> tuple[list[str], str]:
    notes = []
    for p, by_field in zip(card.result["p_differs"].values, card.result["p_field_differs"].values):
        fields = [
            card.fields[n] for n in np.argsort(by_field, kind="stable") if by_field[n] <= SIGNIFICANCE_LEVEL
        ]
        notes.append(
            "" if np.isnan(p) else captions.p_value(p) + f": {plain(listing(fields, 3))}" * bool(fields)
        )
    return notes, (
        "At the right is the test that the run has the baseline's climate, over all fields, seasons and "
        "regions, with the fields that differ."
    )


def _many_runs(card: Card, shades: list[Shading]) -> _Layout:
    """A row for each run, and a panel for each region."""
    if card.has_observations:
        shown = [i for i, run in enumerate(card.runs) if i < _MOST_RUNS or run == card.baseline]
        notes, explained = _overall_scores(card) if card.leads_with_score else _indices(card)
        remarks = [f"Runs are in order of {card.order}."]
    else:
        shown = [i for i, run in enumerate(card.runs) if run != card.baseline][:_MOST_RUNS]
        notes, explained = _differing_fields(card)
        remarks = []
    notes = [notes[run] for run in shown]
    if any(notes):
        remarks.append(explained)
    if len(shown) < len(card.runs) - (not card.has_observations):
        which = "best" if card.has_observations else "first"
        remarks.append(f"The {which} {_MOST_RUNS} of {len(card.runs):,} runs are shown.")
    count = len(shades) * len(card.regions)
    tables = [
        [
            _Table(
                lettered(plain(f"{name}\n{each.heading}".strip()), first + region, count),
                each,
                [(run, region) for run in shown],
            )
            for region, name in enumerate(card.regions)
        ]
        for first, each in zip(range(0, count, len(card.regions)), shades)
    ]
    width = np.clip(5.0 / (len(card.fields) * len(card.regions) * len(shades)), 0.42, 0.8)
    narrowest_panel = 1.5 if len(shades) > 1 else 1.0
    return _Layout(
        tables,
        row_labels=[card.labels[card.runs[run]] for run in shown],
        row_notes=notes if any(notes) else [],
        cell_width=max(width, narrowest_panel / len(card.fields), _NUMBERED_CELL * _has_numbers(card)),
        cell_height=float(np.clip(5.0 / len(shown), 0.27, 0.5)),
        remarks=remarks,
    )


def _column_labels(card: Card, shades: Shading) -> list[str]:
    labels = []
    for position, field in enumerate(card.fields):
        by_rmse = shades.unscored is not None and bool(shades.unscored[position].any())
        label = card.field_label(field) + "*" * by_rmse
        unit = with_unit("", card.unit(field))
        needs_unit = (by_rmse and len(card.runs) == 1) or (shades.in_field_units and _has_numbers(card))
        labels.append(f"{label} ({unit})" if needs_unit and unit else label)
    return labels


def _fill(axes: Axes, table: _Table, card: Card, shapes: list[np.ndarray]) -> None:
    shades = table.shades
    centres = [centre(shape) for shape in shapes]
    columns = len(card.fields)
    marks = marks_of(axes)
    polygons = []
    colours = []
    hatched = []
    dots: dict[str, list[np.ndarray]] = {"k": [], "w": []}
    for row, (run, region) in enumerate(table.rows):
        if card.runs[run] == card.baseline and not card.is_small:
            marks.labels.append(Label(columns / 2, row + 0.5, "baseline", 8, ground=(1, 1, 1)))
            continue
        for field, season in np.ndindex(columns, len(shapes)):
            position = run, field, season, region
            corner = np.array([field, row])
            polygons.append(shapes[season] + corner)
            colours.append(shades.colours[position])
            hatched.append(shades.hatched[position])
            x, y = centres[season] + corner
            if _has_numbers(card) and np.isfinite(shades.numbers[position]):
                marks.labels.append(
                    shades.label(position, x, y, _NUMBER_SIZE, "\n" if card.is_small else " ")
                )
            elif shades.significant[position]:
                dots[ink(shades.colours[position])].append(np.array([x, y]))
    axes.add_collection(
        PolyCollection(polygons, facecolors=np.array(colours), edgecolors="0.55", linewidths=0.25),
        autolim=False,
    )
    hatch(axes, list(compress(polygons, hatched)), list(compress(colours, hatched)))
    for shade, places in dots.items():
        if places:
            axes.plot(*np.transpose(places), "o", color=shade, markersize=2.6, markeredgewidth=0)
    marks.strokes += [[(0, row), (columns, row)] for row in range(len(table.rows) + 1)]
    marks.strokes += [[(column, 0), (column, len(table.rows))] for column in range(columns + 1)]
    axes.set(xlim=(0, columns), ylim=(len(table.rows), 0), frame_on=False)
    axes.tick_params(length=0, labelsize=_LABEL_SIZE, labeltop=True, labelbottom=False)


def _season_key(
    marks: Marks, left: float, bottom: float, width: float, seasons: list[str], shapes: list[np.ndarray]
) -> None:
    for season, shape in zip(seasons, shapes):
        corners = [left, bottom + _KEY_HEIGHT] + shape * [width, -_KEY_HEIGHT]
        marks.strokes.append([*corners, corners[0]])
        x, y = centre(corners)
        marks.labels.append(Label(x, y, plain(season), fitting_size(season, 7, 0.33)))


def _keys(
    figure: HouseFigure, card: Card, keys: list[Colouring], shapes: list[np.ndarray], bottom: float
) -> None:
    """The key to the seasons and the colour bars, side by side and centred."""
    key_width = 1.4 if len(shapes) > 1 else 0.0
    gap = 0.35 if key_width else 0.0
    left = (figure.get_figwidth() - key_width - gap - KEY_LENGTH) / 2
    if key_width:
        _season_key(figure.marks, left, bottom + 0.05, key_width, card.seasons, shapes)
    for position, key in enumerate(keys):
        draw_key(figure, key, left + key_width + gap, bottom + 0.5 + position * _BAR_HEIGHT)


def portrait(card: Card) -> Figure:
    shades = shadings(card)
    layout = _one_run(card, shades[0]) if card.is_small else _many_runs(card, shades)
    shapes = season_shapes(card.result["in_overall"].values.astype(bool))

    across = layout.cell_width * len(card.fields)
    up = layout.cell_height * len(layout.row_labels)
    left = max(inches(label, _LABEL_SIZE) for label in layout.row_labels) + 0.25
    right = (
        max(0.6, *(inches(note, _LABEL_SIZE) + 0.2 for note in layout.row_notes))
        if layout.row_notes
        else 0.25
    )
    bands = in_bands(layout.tables, int((_WIDEST - left - right) / (across + _GAP)))
    body = left + len(bands[0]) * (across + _GAP) - _GAP + right
    width = max(body, _NARROWEST)
    left += (width - body) / 2

    labels = _column_labels(card, shades[0])
    longest = max(inches(label, _LABEL_SIZE) for label in labels)
    upright = longest > layout.cell_width - 0.03
    label_height = longest + 0.1 if upright else 0.22
    titles = {table.title: wrapped(table.title, 9.5, across) for band in bands for table in band}
    step = up + label_height + max(height(title, 9.5) if title else 0 for title in titles.values()) + 0.15
    remarks, below_keys = remarks_that_fit(layout.remarks + remarks_on(shades), width)
    keys = [key for each in reversed(shades) for key in each.keys]
    bottom = below_keys + 0.3 + _BAR_HEIGHT * len(keys)

    season = f"{card.seasons[0]}; " if len(card.seasons) == 1 else ""
    figure = HouseFigure(
        f"{shades[0].title}\n{season}{card.setting}", width, bottom + len(bands) * step - 0.1
    )
    for row, band in enumerate(bands):
        for column, table in enumerate(band):
            y = bottom + (len(bands) - 1 - row) * step
            axes = axes_at(figure, left + column * (across + _GAP), y, across, up)
            _fill(axes, table, card, shapes)
            axes.set_title(titles[table.title], y=1 + label_height / up, pad=2)
            axes.set_xticks(np.arange(len(labels)) + 0.5, labels)
            axes.tick_params(axis="x", labelrotation=90 * upright)
            row_labels = layout.row_labels if column == 0 else []
            axes.set_yticks(np.arange(len(row_labels)) + 0.5, row_labels)
        for line, note in enumerate(layout.row_notes):
            marks_of(axes).labels.append(
                Label(len(labels) + 0.07 / layout.cell_width, line + 0.5, note, _LABEL_SIZE, "left")
            )
    _keys(figure, card, keys, shapes, below_keys)
    add_remarks(figure, remarks)
    return figure
