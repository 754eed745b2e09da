"""The portrait plot: a cell for each run, field and region, with a triangle for each season."""

import math
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import BoundaryNorm, to_rgba
from matplotlib.figure import Figure

from climstat.common.statistics import BETTER, FALSE_DISCOVERY_RATE, OVERALL_SCORE, SCORE, WORSE, heading_of
from climstat.plots.maps import MISSING_COLOUR
from climstat.plots.scales import Colouring, Scale
from climstat.plots.scorecard.card import Card
from climstat.plots.style import (
    SCORE_LABEL,
    axes_at,
    fitting_size,
    height,
    inches,
    plain,
    titled_figure,
    with_unit,
    wrapped,
)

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


# --- What the colours stand for

#: Steps in per cent. They are the same for every scorecard, so that any two can be compared. Errors
#: within the first are as good as equal, and the steps widen so that neither noise nor outliers fill them.
_RELATIVE_STEPS = (-60, -40, -25, -15, -5, 5, 15, 25, 50, 100)
_SCORE_STEPS = (0, 0.5, 1, 1.5, 2, 3, 5, 10)
_SCORE = SCORE.value.heading.capitalize()
_RMSE = heading_of("rmse")


@dataclass(frozen=True)
class Shading:
    """Arrays by (run, field, season, region), and the keys to their colours."""

    title: str
    colours: np.ndarray
    """With a last axis of red, green, blue and opacity."""
    numbers: np.ndarray
    number_format: str
    significant: np.ndarray
    unscored: np.ndarray
    """By (field, season, region): whether RMSE stands in for a score that is missing."""
    keys: list[Colouring]


def shading(card: Card) -> Shading:
    scores = card.statistic("score")
    rmse = card.statistic("rmse")
    unscored = np.isnan(scores).all(axis=0) & np.isfinite(rmse).any(axis=0)
    errors = np.where(unscored, rmse, scores)
    if len(card.runs) == 1:
        return _absolute(card, errors, unscored)
    return _relative(card, errors, unscored)


def _measure(errors: np.ndarray, unscored: np.ndarray) -> str:
    return _SCORE if np.isfinite(errors[:, ~unscored]).any() else _RMSE


def _stepped(label: str, colours: str, steps: tuple[float, ...], extend: str) -> Colouring:
    cmap = matplotlib.colormaps[colours]
    return Colouring(label, cmap, BoundaryNorm(steps, cmap.N, extend=extend), extend)  # type: ignore[arg-type]


def _painted(values: np.ndarray, key: Colouring) -> np.ndarray:
    colours = key.cmap(key.norm(np.nan_to_num(values).ravel())).reshape(*values.shape, 4)
    return np.where(np.isnan(values)[..., None], to_rgba(MISSING_COLOUR), colours)


def _ratio(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Two errors of zero are equal, and any other is infinitely larger than zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(values == reference, 1.0, values / reference)


def _relative(card: Card, errors: np.ndarray, unscored: np.ndarray) -> Shading:
    """Gleckler, Taylor and Doutriaux's relative error: (error − reference) / reference."""
    significant = np.zeros(errors.shape, dtype=bool)
    if card.baseline:
        reference = errors[card.runs.index(card.baseline)]
        whose = f"the baseline, {card.baseline}"
        significant = np.isin(card.statistic(SCORE.verdict.name), (BETTER, WORSE))
    else:
        reference = np.ma.median(np.ma.masked_invalid(errors), axis=0).filled(np.nan)
        whose = "the median run"
    percent = 100 * (_ratio(errors, reference) - 1)
    measure = _measure(errors, unscored)
    of = f" of {card.subject}" if card.is_small else ""
    key = _stepped("← better     change in error (%)     worse →", "RdBu_r", _RELATIVE_STEPS, "both")
    return Shading(
        title=f"{measure}{of} relative to {whose}",
        colours=_painted(percent, key),
        numbers=percent,
        number_format="{:+z.0f}%",
        significant=significant,
        unscored=unscored,
        keys=[key],
    )


def _absolute(card: Card, errors: np.ndarray, unscored: np.ndarray) -> Shading:
    """RMSE has each field's own unit, so its colour is a share of that field's largest."""
    score_key = _stepped(f"{SCORE.value.heading}: {SCORE_LABEL}", "YlOrRd", _SCORE_STEPS, "max")
    rmse = np.where(unscored, errors, np.nan)
    shares = 100 * _ratio(rmse, np.nan_to_num(rmse).max(axis=(2, 3), keepdims=True))
    rmse_key = Scale(f"{_RMSE} (% of the field's largest)", limits=(0, 100), colours="Purples").fitted(
        [shares]
    )
    measure = _measure(errors, unscored)
    return Shading(
        title=f"{measure} of {card.subject} (lower is better)",
        colours=np.where(unscored[..., None], _painted(shares, rmse_key), _painted(errors, score_key)),
        numbers=errors,
        number_format="{:#.3g}",
        significant=np.zeros(errors.shape, dtype=bool),
        unscored=unscored,
        keys=[score_key] * (measure == _SCORE) + [rmse_key] * bool(unscored.any()),
    )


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


@dataclass(frozen=True)
class _Table:
    """One panel. Each of its rows is given by the positions of a run and a region."""

    title: str
    rows: list[tuple[int, int]]


@dataclass(frozen=True)
class _Layout:
    tables: list[_Table]
    row_labels: list[str]
    row_notes: list[str]
    """For the right-hand side, if any."""
    cell_width: float
    cell_height: float
    remarks: list[str]


def _one_run(card: Card) -> _Layout:
    """A row for each region, in cells that are large enough for numbers."""
    run = card.runs.index(card.subject)
    table = _Table("", [(run, region) for region in range(len(card.regions))])
    labels = [wrapped(plain(region), _LABEL_SIZE, 1.6) for region in card.regions]
    seasons = len(card.seasons)
    return _Layout([table], labels, [], 1.6 if seasons < 6 else 2.1, 0.55 if seasons == 1 else 1.0, [])


def _many_runs(card: Card) -> _Layout:
    """A row for each run, and a panel for each region."""
    shown = [i for i, run in enumerate(card.runs) if i < _MOST_RUNS or run == card.baseline]
    tables = [_Table(plain(name), [(run, j) for run in shown]) for j, name in enumerate(card.regions)]
    overall = card.result["overall_score"].values[shown]
    notes = ["" if np.isnan(score) else f"{score:#.3g}" for score in overall]
    remarks = [f"Runs are in order of {card.order}."]
    if any(notes):
        remarks.append(f"At the right is the {OVERALL_SCORE.value.heading}.")
    if len(shown) < len(card.runs):
        remarks.append(f"The best {_MOST_RUNS} of {len(card.runs):,} runs are shown.")
    width = np.clip(5.0 / (len(card.fields) * len(card.regions)), 0.42, 0.8)
    return _Layout(
        tables,
        row_labels=[card.labels[card.runs[run]] for run in shown],
        row_notes=notes if any(notes) else [],
        cell_width=max(width, 1.0 / len(card.fields)),
        cell_height=float(np.clip(5.0 / len(shown), 0.27, 0.5)),
        remarks=remarks,
    )


def _column_labels(card: Card, shades: Shading) -> list[str]:
    labels = []
    for field, unscored in zip(card.fields, shades.unscored):
        by_rmse = bool(unscored.any())
        label = card.field_label(field) + "*" * by_rmse
        unit = with_unit("", card.unit(field))
        labels.append(f"{label} ({unit})" if by_rmse and unit and len(card.runs) == 1 else label)
    return labels


def _remarks(card: Card, shades: Shading) -> list[str]:
    remarks = []
    if shades.unscored.any():
        remarks.append(f"* {_RMSE} is shown where there is no score, which needs years of observations.")
    if card.baseline and len(card.runs) > 1:
        level = f"at a false discovery rate of {FALSE_DISCOVERY_RATE}"
        if shades.significant.any():
            remarks.append(f"● A change beyond internal variability, {level}.")
        elif np.isfinite(card.statistic(SCORE.p_value.name)[np.array(card.runs) != card.baseline]).any():
            remarks.append(f"No change is beyond internal variability, {level}.")
        else:
            remarks.append("The changes could not be tested against internal variability.")
    if np.isnan(shades.numbers).any():
        remarks.append("Grey: no value.")
    return remarks


def _ink(colour: np.ndarray) -> str:
    """Black or white, whichever shows on a colour."""
    return "w" if colour[:3] @ [0.3, 0.59, 0.11] < 0.5 else "k"


def _fill(axes: Axes, table: _Table, card: Card, shades: Shading, shapes: list[np.ndarray]) -> None:
    centres = [centre(shape) for shape in shapes]
    columns = len(card.fields)
    polygons = []
    colours = []
    dots: dict[str, list[np.ndarray]] = {"k": [], "w": []}
    for row, (run, region) in enumerate(table.rows):
        if card.runs[run] == card.baseline and not card.is_small:
            box = {"facecolor": "w", "edgecolor": "none", "pad": 1}
            axes.text(columns / 2, row + 0.5, "baseline", ha="center", va="center", size=8, bbox=box)
            continue
        for field, season in np.ndindex(columns, len(shapes)):
            position = run, field, season, region
            corner = np.array([field, row])
            polygons.append(shapes[season] + corner)
            colours.append(shades.colours[position])
            ink = _ink(shades.colours[position])
            if card.is_small and np.isfinite(shades.numbers[position]):
                number = shades.number_format.format(shades.numbers[position]).replace("-", "−").rstrip(".")
                text = number + "\n●" * bool(shades.significant[position])
                x, y = centres[season] + corner
                axes.text(x, y, text, ha="center", va="center", color=ink, size=7.5, linespacing=0.9)
            elif shades.significant[position]:
                dots[ink].append(centres[season] + corner)
    axes.add_collection(PolyCollection(polygons, facecolors=colours, edgecolors="0.55", linewidths=0.25))
    for ink, places in dots.items():
        if places:
            axes.plot(*np.transpose(places), "o", color=ink, markersize=2.6, markeredgewidth=0)
    axes.hlines(range(len(table.rows) + 1), 0, columns, color="0.15", linewidth=0.7, clip_on=False)
    axes.vlines(range(columns + 1), 0, len(table.rows), color="0.15", linewidth=0.7, clip_on=False)
    axes.set(xlim=(0, columns), ylim=(len(table.rows), 0), frame_on=False)
    axes.tick_params(length=0, labelsize=_LABEL_SIZE, labeltop=True, labelbottom=False)


def _season_key(axes: Axes, seasons: list[str], shapes: list[np.ndarray]) -> None:
    axes.add_collection(
        PolyCollection(shapes, facecolors="w", edgecolors="0.15", linewidths=0.7, clip_on=False)
    )
    for season, shape in zip(seasons, shapes):
        size = fitting_size(season, 7, 0.33)
        x, y = centre(shape)
        axes.text(x, y, plain(season), ha="center", va="center", size=size)
    axes.set(xlim=(0, 1), ylim=(1, 0))
    axes.set_axis_off()


def _keys(figure: Figure, card: Card, shades: Shading, shapes: list[np.ndarray], bottom: float) -> None:
    """The key to the seasons and the colour bars, side by side and centred."""
    key_width = 1.4 if len(shapes) > 1 else 0.0
    gap = 0.35 if key_width else 0.0
    length = 3.8
    left = (figure.get_figwidth() - key_width - gap - length) / 2
    if key_width:
        _season_key(axes_at(figure, left, bottom + 0.05, key_width, _KEY_HEIGHT), card.seasons, shapes)
    for position, key in enumerate(shades.keys):
        place = axes_at(figure, left + key_width + gap, bottom + 0.5 + position * _BAR_HEIGHT, length, 0.14)
        bar = key.bar(place, length, horizontal=True)
        if isinstance(key.norm, BoundaryNorm):
            bar.set_ticks(key.norm.boundaries.tolist())


def portrait(card: Card) -> Figure:
    shades = shading(card)
    layout = _one_run(card) if card.is_small else _many_runs(card)
    shapes = season_shapes(card.result["in_overall"].values.astype(bool))

    across = layout.cell_width * len(card.fields)
    up = layout.cell_height * len(layout.row_labels)
    left = max(inches(label, _LABEL_SIZE) for label in layout.row_labels) + 0.25
    right = 0.6 if layout.row_notes else 0.25
    bands = math.ceil(len(layout.tables) / max(1, int((_WIDEST - left - right) / (across + _GAP))))
    columns = math.ceil(len(layout.tables) / bands)
    body = left + columns * (across + _GAP) - _GAP + right
    width = max(body, _NARROWEST)
    left += (width - body) / 2

    labels = _column_labels(card, shades)
    longest = max(inches(label, _LABEL_SIZE) for label in labels)
    upright = longest > layout.cell_width - 0.03
    label_height = longest + 0.1 if upright else 0.22
    titles = [wrapped(table.title, 9.5, across) for table in layout.tables]
    band = up + label_height + max(height(title, 9.5) if title else 0 for title in titles) + 0.15
    remarks = wrapped(" ".join(layout.remarks + _remarks(card, shades)), 8, width - 0.4)
    below_keys = 0.1 + (height(remarks, 8) if remarks else 0)
    bottom = below_keys + 0.3 + _BAR_HEIGHT * len(shades.keys)

    season = f"{card.seasons[0]}; " if len(card.seasons) == 1 else ""
    figure = titled_figure(f"{shades.title}\n{season}{card.setting}", width, bottom + bands * band - 0.1)
    for position, (table, title) in enumerate(zip(layout.tables, titles)):
        row, column = divmod(position, columns)
        axes = axes_at(figure, left + column * (across + _GAP), bottom + (bands - 1 - row) * band, across, up)
        _fill(axes, table, card, shades, shapes)
        axes.set_title(title, y=1 + label_height / up, pad=2)
        axes.set_xticks(np.arange(len(labels)) + 0.5, labels, rotation=90 * upright)
        row_labels = layout.row_labels if column == 0 else []
        axes.set_yticks(np.arange(len(row_labels)) + 0.5, row_labels)
        if column == columns - 1 or position == len(titles) - 1:
            for line, note in enumerate(layout.row_notes):
                x = len(labels) + 0.07 / layout.cell_width
                axes.text(x, line + 0.5, note, va="center", size=_LABEL_SIZE)
    _keys(figure, card, shades, shapes, below_keys)
    figure.text(0.5, 0.08 / figure.get_figheight(), remarks, ha="center", va="bottom", size=8, color="0.2")
    return figure
