"""The runs among their peers: for each field, the distribution of the peers' RMSE in each season."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from climstat.common.labels import counted
from climstat.plots.panels import legend_of, panels
from climstat.plots.scorecard.card import Card
from climstat.plots.style import run_lines
from climstat.plots.words import fitting_size, plain, with_unit, wrapped

_Mark = dict[str, Any]

_PEER: _Mark = {"linestyle": "none", "marker": "o", "markersize": 2.4, "color": "0.5", "markeredgewidth": 0}
_OFF_SCALE: _Mark = _PEER | {"marker": "^", "markersize": 4.5, "clip_on": False}
_OTHER_RUN: _Mark = {
    "linestyle": "none",
    "marker": "x",
    "markersize": 3,
    "color": "0.15",
    "markeredgewidth": 0.7,
}
_MEDIAN: _Mark = {"color": "k", "linewidth": 1.3, "solid_capstyle": "butt"}
_BOX_COLOUR = "0.88"
#: Within a season, whose width is 1: the peers lie to the left and the runs to the right.
_EDGE = 0.42
_PEERS_SPAN = (-0.37, -0.03)
_RUNS_SPAN = (0.09, 0.35)
#: A peer this many interquartile ranges above the upper quartile would flatten the panel (Tukey's "far out").
_FAR_OUT = 3
#: With fewer peers than this, quartiles mean little, and no peer is far out.
_FEWEST_FOR_QUARTILES = 8
_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class _Panel:
    field: str
    region: str
    result: xr.Dataset
    """Of that field and region, in the seasons that have peers."""


def _panels(card: Card) -> list[_Panel]:
    found = []
    for field in card.fields:
        for name in card.regions:
            own = card.result.sel(field=field, region=name)
            if (has_peers := own["peer_count"].values > 0).any():
                found.append(_Panel(field, name, own.isel(season=has_peers)))
                break
    return found


def _top(peers: list[np.ndarray], runs: np.ndarray) -> float:
    """Of the axis: it holds every run, and every peer that is not far out in its season."""
    highest = np.nan_to_num(runs).max()
    for values in peers:
        lower, upper = np.percentile(values, [25, 75])
        fence = upper + _FAR_OUT * (upper - lower) if values.size >= _FEWEST_FOR_QUARTILES else np.inf
        highest = max(highest, values[values <= fence].max())
    return 1.08 * float(highest) or 1.0


def _draw_peers(axes: Axes, position: int, values: np.ndarray, top: float) -> None:
    if values.size >= _FEWEST_FOR_QUARTILES:
        lower, upper = np.percentile(values, [25, 75])
        axes.bar(position, upper - lower, 2 * _EDGE, bottom=lower, color=_BOX_COLOUR, linewidth=0)
    # Steps of the golden ratio keep neighbouring values apart.
    across = position + np.interp((0.5 + _GOLDEN_RATIO * np.arange(values.size)) % 1, (0, 1), _PEERS_SPAN)
    shown = values <= top
    axes.plot(across[shown], values[shown], **_PEER)
    if not shown.all():
        axes.plot(across[~shown], np.full((~shown).sum(), top), **_OFF_SCALE)
    axes.plot([position - _EDGE, position + _EDGE], [np.median(values)] * 2, **_MEDIAN)


def _draw(axes: Axes, panel: _Panel, card: Card, marks: dict[str, _Mark], width: float) -> bool:
    """Returns whether any peer is off the scale."""
    own = panel.result
    peers = [np.sort(row[np.isfinite(row)]) for row in own["peer_rmse"].transpose("season", "peer").values]
    runs = own["rmse"].where(own["peer_percentile"].notnull()).transpose("run", "season").values
    top = _top(peers, runs)
    for position, values in enumerate(peers):
        _draw_peers(axes, position, values, top)
    positions = np.arange(len(peers))
    offsets = np.linspace(*_RUNS_SPAN, len(runs)) if len(runs) > 1 else [np.mean(_RUNS_SPAN)]
    for run, values, offset in zip(card.runs, runs, offsets):
        axes.plot(positions + offset, values, **marks.get(run, _OTHER_RUN))

    seasons = [plain(season) for season in own["season"].values]
    size = min(fitting_size(season, 9, 0.9 * (width - 0.7) / len(seasons)) for season in seasons)
    axes.set_xticks(positions, seasons)
    axes.tick_params(axis="x", length=0, labelsize=size)
    axes.set(xlim=(-0.55, len(peers) - 0.45), ylim=(0, top), ylabel=with_unit("RMSE", card.unit(panel.field)))
    count = counted(max(values.size for values in peers), "peer")
    axes.set_title(
        wrapped(f"{plain(card.full_name(panel.field))}, {plain(panel.region)} ({count})", 9.5, width - 0.7)
    )
    return any(values[-1] > top for values in peers)


def _run_marks(card: Card) -> dict[str, _Mark]:
    """For the runs that the legend names."""
    common = {"linestyle": "none", "markeredgecolor": "w", "markeredgewidth": 0.5, "zorder": 3}
    size = 7 if len(card.runs) <= 3 else 5
    return {
        run: common | {"color": line.colour, "marker": line.marker, "markersize": size}
        for run, line in run_lines(card.runs, card.baseline).items()
    }


def peers_figure(card: Card) -> Figure:
    """A panel for each field that has peers, in the first region where it has them."""
    shown = _panels(card)
    marks = _run_marks(card)
    seasons = max(panel.result.sizes["season"] for panel in shown)
    width = max(0.8 + seasons * (0.5 if len(card.runs) <= 6 else 0.7), 2.6)
    references = card.result.attrs.get("peer_references")
    title = f"RMSE among the peers (lower is better)\n{card.setting}"
    title += f"\nthe peers' observations: {references}" if references else ""
    columns = 2 if len(shown) == 4 else max(1, min(4, int(13 / width)))
    figure, all_axes = panels(len(shown), title, (width, 3.4 if len(shown) <= columns else 2.6), columns)
    off_scale = [_draw(axes, panel, card, marks, width) for axes, panel in zip(all_axes, shown)]

    keys: list[tuple[Artist, str]] = [
        (Line2D([], [], **mark), card.labels[run] + " (baseline)" * (run == card.baseline))
        for run, mark in marks.items()
    ]
    if len(marks) < len(card.runs):
        keys.append((Line2D([], [], **_OTHER_RUN), counted(len(card.runs) - len(marks), "other run")))
    keys += [(Line2D([], [], **_PEER), "a peer"), (Line2D([], [], **_MEDIAN), "peers' median")]
    if any(axes.patches for axes in all_axes):
        keys.append((Patch(color=_BOX_COLOUR), "middle half of the peers"))
    if any(off_scale):
        keys.append((Line2D([], [], **_OFF_SCALE), "a peer off the scale"))
    legend_of(figure, [key for key, _ in keys], [label for _, label in keys])
    return figure
