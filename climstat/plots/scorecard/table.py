"""The portrait plot of one run: a row for each field and a column for each season, with their numbers."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from climstat.common.labels import lower_or_higher
from climstat.common.statistics import SIGNIFICANCE_LEVEL
from climstat.plots.marks import marks_of
from climstat.plots.scorecard import captions
from climstat.plots.scorecard.card import Card
from climstat.plots.scorecard.shading import (
    KEY_LENGTH,
    Place,
    Shading,
    draw_key,
    hatch,
    in_bands,
    remarks_on,
    shadings,
)
from climstat.plots.style import HouseFigure, add_remarks, axes_at, remarks_that_fit
from climstat.plots.words import height, inches, lettered, plain, with_unit, wrapped

_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], dtype=float)
_FONT = 8.5
# Sizes in inches.
_NARROWEST = 6.8
_WIDEST = 14.5
_NARROWEST_CELL = 0.7
_NARROWEST_PANEL = 1.4
_ROW = 0.32
_GAP = 0.2
_SEASON_LABELS = 0.22
_KEY_HEIGHT = 0.68


def _answer(card: Card) -> list[str]:
    """What holds of the run as a whole, for the title."""

    def own(name: str) -> float:
        return float(card.of_run(name, card.subject))

    if not card.has_observations:
        if len(card.runs) == 1:
            return []
        if np.isnan(p := own("p_differs")):
            return ["Whether the climates differ could not be tested"]
        finding = "differ" if p <= SIGNIFICANCE_LEVEL else "cannot be told apart"
        return [f"Over all fields, seasons and regions, the climates {finding} ({captions.p_value(p)})"]
    if np.isnan(index := own("rmse_index")):
        return ["No RMSE index, since the run lacks a field, season or region"]
    text = f"Overall RMSE index: {captions.number(index)}"
    if len(card.runs) > 1 and np.isfinite(change := own("rmse_index_change")):
        tested = captions.verdict(own("rmse_index_verdict"), own("p_rmse_index"))
        text += f" ({lower_or_higher(change)}, {tested})"
    return [text]


def _notes(card: Card) -> tuple[list[str], list[str]]:
    """For the right of each field's row, if any; and the remarks that explain them."""
    if card.has_observations:
        references = [plain(card.reference(field)) for field in card.fields]
        if len(set(references)) > 1:
            return references, ["At the right is each field's reference."]
    elif len(card.runs) > 1 and np.isfinite(p_values := card.of_run("p_field_differs", card.subject)).any():
        notes = ["differs, " * bool(p <= SIGNIFICANCE_LEVEL) + captions.p_value(p) for p in p_values]
        return notes, [
            "At the right is the test of each field's means and patterns, in all seasons and regions."
        ]
    return [], []


def _numbered(card: Card, shades: Shading, region: int) -> list[Place]:
    run = card.runs.index(card.subject)
    known = ~np.isnan(shades.numbers[run, ..., region])
    return [(run, field, season, region) for field, season in np.argwhere(known).tolist()]


def _fill(axes: Axes, card: Card, shades: Shading, region: int) -> None:
    run = card.runs.index(card.subject)
    colours = shades.colours[run, :, :, region]
    hatched = shades.hatched[run, :, :, region]
    rows, columns = hatched.shape
    squares = np.array([_SQUARE + np.array([season, field]) for field, season in np.ndindex(rows, columns)])
    axes.add_collection(
        PolyCollection(list(squares), facecolors=colours.reshape(-1, 4), edgecolors="0.7", lw=0.5)
    )
    hatch(axes, list(squares[hatched.ravel()]), list(colours[hatched]))
    marks = marks_of(axes)
    for place in _numbered(card, shades, region):
        marks.labels.append(shades.label(place, place[2] + 0.5, place[1] + 0.5, _FONT))
    # A line sets apart the year, which the overall figures do not count beside its seasons.
    borders = np.flatnonzero(np.diff(card.result["in_overall"].values.astype(int))) + 1
    for border in borders.tolist():
        axes.axvline(border, color="0.15", linewidth=1.2)
    axes.set(xlim=(0, columns), ylim=(rows, 0))
    axes.spines[:].set(visible=True, linewidth=0.7, color="0.15")
    axes.tick_params(length=0, labelsize=_FONT, labeltop=True, labelbottom=False)
    axes.set_xticks(np.arange(columns) + 0.5, [plain(season) for season in card.seasons])


def one_run_table(card: Card) -> Figure:
    """A panel for each region. The baseline needs no row, since the numbers are changes from it."""
    shades = shadings(card)
    groups = [[(each, region) for region in range(len(card.regions))] for each in shades]
    labels = [
        with_unit(card.full_name(field), card.unit(field) if shades[0].in_field_units else "").replace(
            ") (", ", "
        )
        for field in card.fields
    ]
    notes, explained = _notes(card)
    texts = [
        each.text(place)
        for group in groups
        for each, region in group
        for place in _numbered(card, each, region)
    ]
    cell = max(_NARROWEST_CELL, *(inches(text, _FONT) + 0.1 for text in [*texts, *card.seasons]))
    across = max(cell * len(card.seasons), _NARROWEST_PANEL)
    up = _ROW * len(card.fields)
    left = max(inches(label, _FONT) for label in labels) + 0.25
    right = max((inches(note, _FONT) for note in notes), default=0) + 0.3
    bands = in_bands(groups, int((_WIDEST - left - right) / (across + _GAP)))
    body = left + len(bands[0]) * (across + _GAP) - _GAP + right
    keys = [key for each in shades for key in each.keys]
    width = max(body, _NARROWEST, len(keys) * (KEY_LENGTH + 0.4))
    left += (width - body) / 2

    def heading(each: Shading, region: int) -> str:
        words = plain(": ".join(filter(None, [card.regions[region], each.heading])))
        position = next(n for n, own in enumerate(shades) if own is each) * len(card.regions) + region
        return wrapped(lettered(words, position, len(shades) * len(card.regions)), 9.5, across)

    above = _SEASON_LABELS + max(height(heading(*table), 9.5) for group in groups for table in group)
    step = up + above + 0.18
    if card.has_observations:
        explained.append(f"The RMSE index is {captions.scope_of_index(card)}.")
    remarks, foot = remarks_that_fit([*remarks_on(shades), *explained], width)
    bottom = foot + 0.1 + _KEY_HEIGHT * bool(keys)
    title = "\n".join([shades[0].title, *_answer(card), card.setting])
    figure = HouseFigure(title, width, bottom + len(bands) * step - 0.15)
    for row, band in enumerate(bands):
        for column, table in enumerate(band):
            y = bottom + (len(bands) - 1 - row) * step
            axes = axes_at(figure, left + column * (across + _GAP), y, across, up)
            _fill(axes, card, *table)
            axes.set_title(heading(*table), y=1 + _SEASON_LABELS / up, pad=2)
            axes.set_yticks(np.arange(len(labels) * (column == 0)) + 0.5, labels if column == 0 else [])
        for line, note in enumerate(notes):
            axes.text(len(card.seasons) * (1 + 0.08 / across), line + 0.5, note, va="center", size=_FONT)
    for position, key in enumerate(keys):
        draw_key(figure, key, width / 2 + (position - len(keys) / 2) * (KEY_LENGTH + 0.4) + 0.2, foot + 0.48)
    add_remarks(figure, remarks)
    return figure
