"""Which pairs differ, where and when, and the fields' residuals."""

from itertools import product

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from climstat.plots import Drawings, p_values
from climstat.plots.compare_regions import region_maps
from climstat.plots.maps import Panel, map_figure
from climstat.plots.p_values import GREYS, NORM, REDS, ShownPairs
from climstat.plots.scales import Scale, difference_scale
from climstat.plots.style import BLUE, GREEN, legend_below, panels
from climstat.plots.text import inches, names, with_unit

_MATRIX_TITLES = {
    "p_overall": "overall: the verdict",
    "p_mean": "mean",
    "p_variance": "variance",
    "p_correlation": "spatial correlation",
    "p_distribution": "distribution",
    "mean_p": "paper's test, mean p",
}
#: The font size in and around a matrix. Its p-values are written out for up to so many fields.
_MATRIX_FONT = 7.5
_MOST_FIELDS_WRITTEN = 10
#: An axis of regions has about so many ticks.
_REGION_TICKS = 8
#: Pairs are told apart by four markers and four colours, none of them the red of a difference.
_MARKERS = "os^D"
_PAIR_COLOURS = (BLUE, GREEN, "black", "goldenrod")


def figures(result: xr.Dataset) -> Drawings:
    shown = ShownPairs.of(result)
    yield "", lambda: _matrices(result)
    yield "p-values", lambda: _through_time(shown)
    yield "mean-p", lambda: _mean_by_region(shown)
    yield "regions", lambda: region_maps(shown)
    yield "residual-mean", lambda: _means(result)
    yield "residual-sd", lambda: _standard_deviations(result)


def _has_target(result: xr.Dataset) -> bool:
    return "rmse" in result


def _means(result: xr.Dataset) -> Figure:
    """Figure 1a of Li and Smerdon (2012), for each field."""
    labels = names(result["field"].values)
    means = result["residual_mean"].values
    unit = result["residual_mean"].attrs.get("units")
    scale = difference_scale(with_unit("", unit), unit)
    if _has_target(result):
        return _maps(result, "Residuals from the target: mean", labels, means, scale)
    # Even fields that are alike fill this scale, and red is kept for those that differ.
    scale = Scale(scale.label, "diverging", colours=scale.colours or "PuOr_r")
    if len(labels) == 2:  # each map would be the other's negative
        difference = means[:1] - means[1:]
        return _maps(result, "Fields: difference of the means", [" less ".join(labels)], difference, scale)
    return _maps(result, "Fields: mean less that of all", labels, means, scale)


def _standard_deviations(result: xr.Dataset) -> Figure:
    """Figure 1b of Li and Smerdon (2012), for each field."""
    subject = "Residuals from the target" if _has_target(result) else "Fields"
    sd = result["residual_sd"]
    scale = Scale(with_unit("", sd.attrs.get("units")))
    return _maps(result, f"{subject}: standard deviation", names(result["field"].values), sd.values, scale)


def _maps(result: xr.Dataset, title: str, labels: list[str], maps: np.ndarray, scale: Scale) -> Figure:
    figure, _ = map_figure(
        result, title, [Panel(label, values, scale) for label, values in zip(labels, maps)]
    )
    return figure


def _matrices(result: xr.Dataset) -> Figure:
    """Each test's p-values for every pair. The last panel is figure 4 of Li and Smerdon (2012)."""
    labels = names(result["field"].values)
    label_inches = max(inches(label, _MATRIX_FONT) for label in labels)
    side = min(1.6 + 0.33 * (len(labels) - 1), 6.5)
    size = (side + 0.7 + label_inches / 3, side + 0.1 + label_inches / 2)
    title = "p-values for each pair of fields (red: they differ)"
    figure, axes = panels(len(_MATRIX_TITLES), title, size, sharex=True, sharey=True)
    ticks = range(len(labels) - 1)
    for ax, (name, title) in zip(axes, _MATRIX_TITLES.items()):
        _matrix(ax, result, name)
        ax.set_xticks(
            ticks, labels[:-1], rotation=60, ha="right", rotation_mode="anchor", fontsize=_MATRIX_FONT
        )
        ax.set_yticks(ticks, labels[1:], fontsize=_MATRIX_FONT)
        ax.set_title(title)
    p_values.colour_bars(figure, axes, result, shrink=0.7)
    return figure


def _matrix(ax: Axes, result: xr.Dataset, name: str) -> None:
    """A triangle with the first of a pair in the columns. The very first field needs no row."""
    fields = result["field"].values.tolist()
    columns = [fields.index(label) for label in result["first"].values]
    rows = [fields.index(label) - 1 for label in result["second"].values]
    by_pair = result[name].values
    alike = p_values.alike(result)
    for colours, chosen in ((GREYS, alike), (REDS, ~alike)):
        matrix = np.full((len(fields) - 1, len(fields) - 1), np.nan)
        matrix[rows, columns] = np.where(chosen, by_pair, np.nan)
        ax.imshow(matrix, cmap=colours, norm=NORM, aspect="auto")
    if len(fields) <= _MOST_FIELDS_WRITTEN:
        for row, column, p in zip(rows, columns, by_pair):
            colour = "white" if p <= p_values.CLEAR_LEVEL else "black"
            ax.text(column, row, _written(p), ha="center", va="center", fontsize=_MATRIX_FONT, color=colour)


def _written(p: float) -> str:
    if np.isnan(p):
        return "–"
    decimals = 3 if p < p_values.CLEAR_LEVEL else 2
    return f"{p:.{decimals}f}".lstrip("0")


def _tick_positions(regions: np.ndarray) -> np.ndarray:
    return np.arange(0, regions.size, 1 + regions.size // _REGION_TICKS)


def _through_time(shown: ShownPairs) -> Figure:
    """Every p-value of the paper's test. Figure 6 of Li and Smerdon (2012) summarises one row of each."""
    result = shown.result
    title = f"The paper's p-values by region and year{shown.remark}"
    figure, axes = panels(len(shown.names), title, (3.3, 2.1), sharey=True)
    years = result["year"].values if "year" in result.coords else np.ones(1)
    regions = result["region"].values
    extent = (years[0] - 0.5, years[-1] + 0.5, regions.size - 0.5, -0.5)
    ticks = _tick_positions(regions)
    for ax, name, values, alike in zip(axes, shown.names, result["p_value"].values, p_values.alike(result)):
        colours = GREYS if alike else REDS
        ax.imshow(values, cmap=colours, norm=NORM, aspect="auto", interpolation="nearest", extent=extent)
        ax.set_yticks(ticks, regions[ticks])
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        ax.set_title(name.with_verdict, fontsize=8)
    figure.supylabel("region", fontsize=9)
    fits_two_rows = len(axes) <= 6
    p_values.colour_bars(figure, axes, result, shrink=0.9 if fits_two_rows else 0.5)
    return figure


def _mean_by_region(shown: ShownPairs) -> Figure | None:
    """Figure 5 of Li and Smerdon (2012). For one region it would only repeat the main figure."""
    regions = shown.result["region"].values
    if regions.size == 1:
        return None
    figure, (ax,) = panels(1, f"The paper's mean p-value in each region{shown.remark}", (8, 3.6))
    means = shown.result["p_value"].mean("time").values
    looks = product(_MARKERS, _PAIR_COLOURS)
    # The pairs stand side by side within a region, so that equal values do not hide each other.
    shifts = np.linspace(-0.3, 0.3, len(means) + 2)[1:-1]
    for name, by_region, shift, (marker, colour) in zip(shown.names, means, shifts, looks):
        ax.plot(
            np.arange(regions.size) + shift,
            by_region,
            marker,
            color=colour,
            markersize=5,
            fillstyle="none",
            label=name.one_line,
        )
    ax.axhline(0.5, color="0.5", linestyle=":", label="expected if alike")
    ticks = _tick_positions(regions)
    ax.set_xticks(ticks, regions[ticks])
    ax.set(xlabel="region", xlim=(-0.5, regions.size - 0.5))
    ax.set(ylabel="mean p-value over the years", ylim=(-0.03, 1.03))
    legend_below(figure, ax)
    return figure
