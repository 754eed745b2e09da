"""The posterior of one cell's marginal: its draws, and contours of their density."""

from itertools import combinations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from climstat.labels import place
from climstat.plots.style import BLUE, RED, legend_below, panels
from climstat.plots.text import with_unit

#: The maps whose value at the cell may have draws.
_LABELS = {
    "marginal_location": "location θ₁",
    "marginal_scale": "scale θ₂",
    "marginal_shape": "shape θ₃",
    "fitted_mean": "mean",
    "fitted_sd": "standard deviation",
}
#: The share of the posterior that each contour holds, from the outermost, and its dashes.
_CONTOURS = {0.9: "--", 0.5: "-"}
#: More dots than this would hide each other.
_MOST_DOTS = 2000
#: The density is a histogram of this many bins a side, smoothed over this many of them.
_BINS = 60
_SMOOTHING = 1.5
#: An axis leaves out this share of the draws at either end, so that a long tail does not squash the rest.
_LEFT_OUT = 0.002


def drawn_parameters(result: xr.Dataset) -> list[str]:
    return [name for name in _LABELS if f"posterior_{name}" in result]


def posterior_figure(result: xr.Dataset) -> Figure:
    """Field et al. (2013), figure 8, with a panel for each pair of parameters."""
    lat = result["point_lat"].item()
    lon = result["point_lon"].item()
    fitted = result.sel(lat=lat, lon=lon)
    family = result["marginal"].item()
    title = f"Posterior of the {family} marginal of {result.attrs['field_name']} at {place(lat, lon)}"
    pairs = list(combinations(drawn_parameters(result), 2))
    size = (6.4, 4.4) if len(pairs) == 1 else (3.4, 3.6)
    figure, all_axes = panels(len(pairs), title, size)
    for axes, (across, up) in zip(all_axes, pairs):
        _draws_and_contours(axes, _draws(result, across), _draws(result, up))
        axes.plot(
            fitted[across], fitted[up], "X", color=RED, markeredgecolor="w", markersize=9, label="fitted"
        )
        axes.set(xlabel=_label(result, across), ylabel=_label(result, up))
        axes.xaxis.set_major_locator(MaxNLocator(4))
    legend_below(figure, all_axes[0])
    return figure


def _draws(result: xr.Dataset, name: str) -> np.ndarray:
    return result[f"posterior_{name}"].values.ravel()


def _label(result: xr.Dataset, name: str) -> str:
    return with_unit(_LABELS[name], result[name].attrs.get("units"))


def _edges(draws: np.ndarray) -> np.ndarray:
    low, high = np.quantile(draws, [_LEFT_OUT, 1 - _LEFT_OUT])
    margin = (high - low) / 10
    if margin == 0:  # resampling has left a single value
        margin = 1
    return np.linspace(low - margin, high + margin, _BINS + 1)


def _level_holding(counts: np.ndarray, density: np.ndarray, wanted: float) -> float:
    """The density above which the bins hold a ``wanted`` number of the draws that ``counts`` counts."""
    densest_first = np.argsort(density, axis=None)[::-1]
    held = np.cumsum(counts.ravel()[densest_first])
    last = np.searchsorted(held, min(wanted, held[-1]))
    return float(density.ravel()[densest_first[last]])


def _draws_and_contours(axes: Axes, x: np.ndarray, y: np.ndarray) -> None:
    from scipy.ndimage import gaussian_filter

    axes.plot(x[:_MOST_DOTS], y[:_MOST_DOTS], ".", color=BLUE, alpha=0.35, markersize=2.5, label="draws")
    x_edges = _edges(x)
    y_edges = _edges(y)
    counts, _, _ = np.histogram2d(y, x, bins=[y_edges, x_edges])
    density = gaussian_filter(counts, _SMOOTHING)
    x_centres = (x_edges[1:] + x_edges[:-1]) / 2
    y_centres = (y_edges[1:] + y_edges[:-1]) / 2
    for share, dashes in _CONTOURS.items():
        level = _level_holding(counts, density, share * x.size)
        axes.contour(x_centres, y_centres, density, [level], colors="k", linestyles=dashes, linewidths=1)
        axes.plot([], [], dashes, color="k", linewidth=1, label=f"{share:.0%} of them")
    axes.set(xlim=(x_edges.min(), x_edges.max()), ylim=(y_edges.min(), y_edges.max()))
