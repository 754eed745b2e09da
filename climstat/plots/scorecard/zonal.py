"""Zonal means of each field, and of the runs' differences from the observations."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from climstat.common.land import land_fraction_name
from climstat.plots.maps import degrees
from climstat.plots.panels import legend_of, panels
from climstat.plots.scorecard.card import Card
from climstat.plots.style import COLOURS, distinct_colours, run_lines
from climstat.plots.words import plain, with_unit

_OTHERS = "0.8"


def zonal_means(card: Card, seasons: list[str]) -> Figure:
    """A row for each field. The means are over the whole domain, whatever the regions."""
    subject = f" of {card.subject}" if card.is_small else ""
    when = f"{seasons[0]}; " if len(seasons) == 1 else ""
    title = f"Zonal means{subject} over the whole domain\n{when}{card.setting_of(*card.maps)}"
    size = 4.2, 1.9 if len(card.maps) > 1 else 3.0
    figure, axes = panels(2 * len(card.maps), title, size, columns=2, sharex=True)
    lat = card.result["lat"].values
    for field, means, differences in zip(card.maps, axes[::2], axes[1::2]):
        observed, biases = _means(card, field, seasons)
        draw = _by_season if card.is_small else _by_run
        legend = draw(card, seasons, means, differences, observed, biases)
        means.set_ylabel(with_unit(card.long_name(field), card.unit(field)))
        differences.set_ylabel(with_unit("", card.unit(field)))
        for panel in (means, differences):
            panel.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
            panel.margins(x=0.01)
            if np.isfinite(observed).sum(axis=-1).max() == 1:
                for line in panel.lines:
                    line.set_marker("o")
        differences.axhline(0, color="k", linewidth=0.8)
    axes[0].set_title("model and observed")
    axes[1].set_title("model − observed")
    steps = [1, 3, 6, 10] if np.ptp(lat) > 100 else [1, 2, 5, 10]
    axes[0].xaxis.set_major_locator(MaxNLocator(6, steps=steps))
    axes[0].xaxis.set_major_formatter(lambda value, _: degrees(value, "NS"))
    legend_of(figure, list(legend.values()), list(legend))
    return figure


def _along_circles(maps: np.ndarray, widths: np.ndarray) -> np.ndarray:
    weights = np.where(np.isfinite(maps), widths, 0)
    covered = weights.sum(axis=-1)
    return (np.nan_to_num(maps) * weights).sum(axis=-1) / np.where(covered > 0, covered, np.nan)


def _means(card: Card, field: str, seasons: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The observed means by (season, lat), where any run has values, and biases by (run, season, lat)."""
    biases = card.result[f"bias_{field}"].sel(season=seasons).values
    observed = card.result[f"observed_{field}"].sel(season=seasons).values
    observed = np.where(np.isfinite(biases).any(axis=0), observed, np.nan)
    widths = np.diff(card.result["lon_bnds"].values).ravel()
    if (name := land_fraction_name(field)) in card.result:
        land = card.result[name].sel(season=seasons).values
        return _along_circles(observed, widths * land.min(axis=0)), _along_circles(biases, widths * land)
    return _along_circles(observed, widths), _along_circles(biases, widths)


def _sample(colour: str, style: str = "-") -> Line2D:
    return Line2D([], [], color=colour, ls=style)


def _by_season(
    card: Card, seasons: list[str], means: Axes, differences: Axes, observed: np.ndarray, biases: np.ndarray
) -> dict[str, Line2D]:
    """One run, with a colour for each season. Gives the legend."""
    lat = card.result["lat"].values
    styles = {run: "-" if run == card.subject else ":" for run in card.runs}
    legend = {}
    for position, (season, colour) in enumerate(zip(seasons, distinct_colours(len(seasons)))):
        means.plot(lat, observed[position], "--", color=colour, linewidth=1)
        for run, bias in zip(card.runs, biases[:, position]):
            differences.plot(lat, bias, styles[run], color=colour, linewidth=1.1)
            means.plot(lat, observed[position] + bias, styles[run], color=colour, linewidth=1.1)
        if len(seasons) > 1:
            legend[plain(season)] = _sample(colour)
    ink = "0.2" if len(seasons) > 1 else COLOURS[0]
    for run, style in styles.items():
        legend["model" if run == card.subject else "baseline"] = _sample(ink, style)
    return legend | {"observed": _sample(ink, "--")}


def _by_run(
    card: Card, seasons: list[str], means: Axes, differences: Axes, observed: np.ndarray, biases: np.ndarray
) -> dict[str, Line2D]:
    """One season, with a colour for each run that can be named. Gives the legend."""
    lat = card.result["lat"].values
    named = run_lines(card.runs, card.baseline)
    legend = {"observed": means.plot(lat, observed[0], color="k", linewidth=1.6, zorder=3)[0]}
    others = biases[[run not in named for run in card.runs], 0]
    for panel, values in ((means, observed[0] + others), (differences, others)):
        panel.plot(lat, values.T, color=_OTHERS, linewidth=0.6)
    for run, line in named.items():
        bias = biases[card.runs.index(run), 0]
        for panel, values in ((means, observed[0] + bias), (differences, bias)):
            (drawn,) = panel.plot(lat, values, line.dashes, color=line.colour, linewidth=1)
        legend[" " + card.labels[run] + " (baseline)" * (run == card.baseline)] = drawn
    return legend | ({"other runs": _sample(_OTHERS)} if others.size else {})
