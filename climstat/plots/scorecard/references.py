"""Each run's RMSE against each observational product of a field, beside the products' own spread."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from climstat.plots.panels import legend_of, panels
from climstat.plots.scorecard.captions import products_of
from climstat.plots.scorecard.card import Card
from climstat.plots.style import COLOURS
from climstat.plots.words import inches, names, plain, with_unit

_SPREAD_COLOUR = "0.87"
#: Blue and orange are left to mean better and worse.
_COLOURS = (COLOURS[2], COLOURS[4], "#332288", "#999933", "0.2")
_MARKERS = "osD^vP"
#: Of more runs than this, the best and the baseline are shown.
_MOST_RUNS = 30
#: With more rows of panels than this, each field has only its first region.
_MOST_ROWS = 6
_MOST_COLUMNS = 5
#: In inches.
_PANEL_WIDTH = 2.4
_RUN_HEIGHT = 0.19


def _places(card: Card) -> list[tuple[str, str]]:
    """The fields and regions that have several products."""
    known = card.result["reference_spread"].notnull().any("season").transpose("field", "region").values
    places = [(card.fields[field], card.regions[region]) for field, region in np.argwhere(known)]
    if len(places) <= _MOST_ROWS and card.is_small:
        return places
    return [
        place for position, place in enumerate(places) if not position or places[position - 1][0] != place[0]
    ]


def _draw(axes: Axes, own: xr.Dataset, marks: dict[str, dict]) -> None:
    """``own`` is of one field, region and season, and ``marks`` are of the field's products."""
    rows = np.arange(own.sizes["run"])
    errors = own["rmse_by_reference"].sel(reference=list(marks)).transpose("reference", "run").values
    axes.axvspan(0, own["reference_spread"].item(), color=_SPREAD_COLOUR, linewidth=0)
    axes.hlines(rows, np.fmin.reduce(errors), np.fmax.reduce(errors), color="0.6", linewidth=0.7)
    for values, mark in zip(errors, marks.values()):
        axes.plot(values, rows, **mark)


def references_figure(card: Card) -> Figure:
    """A panel for each such field and season, in which each run has a row."""
    runs = [run for rank, run in enumerate(card.runs) if rank < _MOST_RUNS or run == card.baseline]
    labels = [card.labels[run] + " (baseline)" * (run == card.baseline) for run in runs]
    places = _places(card)
    products = list(dict.fromkeys(label for field, _ in places for label in products_of(card, field)))
    marks: dict[str, dict] = {
        label: {"color": _COLOURS[n % len(_COLOURS)], "marker": _MARKERS[n % len(_MARKERS)]}
        | {"linestyle": "none", "markersize": 5.5, "markerfacecolor": "none", "markeredgewidth": 1.3}
        for n, label in enumerate(products)
    }
    result = card.result[["rmse_by_reference", "reference_spread"]].sel(run=runs)
    has_spread = result["reference_spread"].notnull()
    seasons = [season for season in card.seasons if has_spread.sel(season=season).any()]
    shown = [(field, region, season) for field, region in places for season in seasons]

    columns = min(len(seasons) if len(seasons) > 1 else 3, len(shown), _MOST_COLUMNS)
    size = _PANEL_WIDTH + max(inches(label, 8) for label in labels) / columns, 1.35 + _RUN_HEIGHT * len(runs)
    title = "RMSE against each observational product\non the cells that all products have"
    title += f"; the best {_MOST_RUNS} of {len(card.runs):,} runs" * (len(runs) < len(card.runs))
    figure, all_axes = panels(len(shown), title, size, columns)
    for position, (axes, (field, region, season)) in enumerate(zip(all_axes, shown)):
        own = result.sel(field=field, region=region)
        if not has_spread.sel(field=field, region=region, season=season):
            axes.remove()
            continue
        _draw(axes, own.sel(season=season), {label: marks[label] for label in products_of(card, field)})
        highest = max(float(own[name].fillna(0).max()) for name in own.data_vars)
        axes.set(xlim=(0, 1.08 * highest or 1), ylim=(len(runs) - 0.4, -0.6))
        axes.set_xlabel(with_unit("RMSE", card.unit(field)))
        heading = f"{card.long_name(field)}\n{season}, {region}\nreference: {card.reference(field)}"
        axes.set_title(plain(heading), size=8.5)
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        is_first = position % columns == 0 or all_axes[position - 1] not in figure.axes
        axes.set_yticks(range(len(runs) * is_first), labels if is_first else [])
        axes.tick_params(labelsize=8)
    keys: list[Artist] = [Line2D([], [], **mark) for mark in marks.values()]
    words = [f"against {label}" for label in names(products)]
    legend_of(figure, [*keys, Patch(color=_SPREAD_COLOUR)], [*words, "RMS difference of the products"])
    return figure
