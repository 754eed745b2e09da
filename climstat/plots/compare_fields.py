"""The figures of `compare-fields`: which pairs differ, where and when."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from climstat.common.labels import counted
from climstat.plots import Drawings
from climstat.plots.maps import Panel, map_figure
from climstat.plots.scales import Scale, difference_scale
from climstat.plots.style import BLUE, GREEN, inches, legend_below, names, panels, with_unit

# --- Colours, and the pairs that are shown

LEVEL = 0.05
#: P-values up to this have the darkest colour.
_CLEAR_LEVEL = 0.01
#: The edges are raised a little, so that a p-value on one has the colour of the class below.
_NORM = BoundaryNorm(np.array([0, _CLEAR_LEVEL, LEVEL, 0.2, 0.5, 1]) * (1 + 1e-9), 5)
_LARGE_P = ["#f7f7f7", "#d1e5f0", "#92c5de"]
_REDS = ListedColormap(["#b2182b", "#ef8a62", *_LARGE_P])
#: Among many p-values some are small by chance, so those of a pair that is alike are not red.
_GREYS = ListedColormap(["#737373", "#bdbdbd", *_LARGE_P])
#: A figure with a panel or a line for each pair has room for so many, with labels of so many letters.
_MOST_PAIRS = 16
_LABEL_LETTERS = 20


def _alike_pairs(result: xr.Dataset) -> np.ndarray:
    """By pair. Results of the first release have no ``verdict``."""
    return result["p_overall"].values > LEVEL


def _colour_bars(figure: Figure, axes: list[Axes], result: xr.Dataset, shrink: float) -> None:
    """A colour bar for each kind of pair that the result has."""
    bars = {}
    if _alike_pairs(result).any():
        bars["p-value, if the\nverdict is alike"] = _GREYS
    if not _alike_pairs(result).all():
        bars["p-value, unless the\nverdict is alike"] = _REDS
    for label, colours in bars.items():
        scale = ScalarMappable(_NORM, colours)
        figure.colorbar(scale, ax=axes, label=label, shrink=shrink, format="%.2g", pad=0.02)


@dataclass(frozen=True)
class _PairName:
    first: str
    second: str
    verdict: str

    @property
    def one_line(self) -> str:
        return f"{self.first} and {self.second}"

    @property
    def with_verdict(self) -> str:
        return f"{self.first} and\n{self.second}: {self.verdict}"


@dataclass(frozen=True)
class _ShownPairs:
    """All the pairs of a result, or the most different if there are too many."""

    result: xr.Dataset
    names: list[_PairName]
    remark: str
    """For the end of a title: which pairs these are, if not all."""

    @classmethod
    def of(cls, result: xr.Dataset) -> "_ShownPairs":
        most_different_first = np.lexsort((result["mean_p"].values, result["p_overall"].values))
        shown = result.isel(pair=np.sort(most_different_first[:_MOST_PAIRS]))
        remark = f" (the {_MOST_PAIRS} most different pairs)" if result.sizes["pair"] > _MOST_PAIRS else ""

        labels = result["field"].values.tolist()
        short = dict(zip(labels, names(labels, _LABEL_LETTERS)))
        tested = shown["p_overall"].notnull().values
        verdicts = np.select([_alike_pairs(shown), tested], ["alike", "differ"], "untested")
        pair_names = []
        for first, second, verdict in zip(shown["first"].values, shown["second"].values, verdicts):
            pair_names.append(_PairName(short[first], short[second], verdict))
        return cls(shown, pair_names, remark)


# --- The map of the regions

#: Regions take turns among so many tints, which are the palest of their scale.
_TINTS = 4
_PALE_BLUES = Scale("", limits=(-0.5, 9), colours="Blues")
#: On this scale 0 is white, and 1 is a light red.
_RED_IF_TRUE = Scale("", limits=(-2.6, 2.6), colours="RdBu_r")
#: The numbers of so many regions fit on a map: in ordinary letters, and in small ones.
_MOST_IN_ORDINARY_LETTERS = 19
_MOST_NUMBERED = 60
#: Stands for the region of a cell that has none, since NaN would differ from every neighbour.
_NO_REGION = -1e9


def _region_maps(shown: _ShownPairs) -> Figure:
    """The first map is figure 3 of Li and Smerdon (2012). Pairs that differ in the same regions share one."""
    result = shown.result
    differs = (result["region_p_overall_adjusted"].values <= LEVEL) & ~_alike_pairs(result)[:, None]
    differs_somewhere = differs.any(axis=1)

    title = "the regions"
    if not differs_somewhere.all():
        title += f"\n(none differs in {counted(int((~differs_somewhere).sum()), 'pair')})"
    tints = np.arange(result.sizes["region"]) % _TINTS
    maps = [Panel(title, _painted(result, tints), _PALE_BLUES)]
    for pattern in np.unique(differs[differs_somewhere], axis=0):
        pairs = [name for name, regions in zip(shown.names, differs) if (regions == pattern).all()]
        title = pairs[0].with_verdict if len(pairs) == 1 else "\n".join(pair.one_line for pair in pairs)
        maps.append(Panel(title, _painted(result, pattern), _RED_IF_TRUE))

    figure, axes = map_figure(result, f"Regions, red where a pair differs{shown.remark}", maps, bars=False)
    borders = _borders(result)
    for ax in axes:
        ax.add_collection(LineCollection(borders, colors=BLUE, linewidths=0.8))
    if result.sizes["region"] <= _MOST_NUMBERED:
        _write_numbers(axes[0], result)
    return figure


def _painted(result: xr.Dataset, by_region: np.ndarray) -> np.ndarray:
    """A map on which each cell has the value of its region."""
    region_map = result["region_map"].values
    inside = np.isfinite(region_map)
    painted = np.full(region_map.shape, np.nan)
    painted[inside] = by_region[np.searchsorted(result["region"].values, region_map[inside])]
    return painted


def _borders(result: xr.Dataset) -> list[list[tuple[float, float]]]:
    """The edges between cells of different regions, each as two points (lon, lat)."""
    west, east = result["lon_bnds"].values.T
    south, north = result["lat_bnds"].values.T
    region_map = np.nan_to_num(result["region_map"].values, nan=_NO_REGION)
    borders = []
    for row, column in np.argwhere(np.diff(region_map, axis=1)):
        borders.append([(east[column], south[row]), (east[column], north[row])])
    for row, column in np.argwhere(np.diff(region_map, axis=0)):
        borders.append([(west[column], north[row]), (east[column], north[row])])
    return borders


def _write_numbers(ax: Axes, result: xr.Dataset) -> None:
    """Each region's number goes in the cell of its own that is nearest to its middle."""
    lon = result["lon_bnds"].values.mean(axis=1)
    lat = result["lat_bnds"].values.mean(axis=1)
    size = 8 if result.sizes["region"] <= _MOST_IN_ORDINARY_LETTERS else 5
    for number in result["region"].values:
        cells = np.argwhere(result["region_map"].values == number)
        from_middle = np.abs(cells - np.median(cells, axis=0)).sum(axis=1)
        row, column = cells[from_middle.argmin()]
        ax.text(lon[column], lat[row], str(number), ha="center", va="center", fontsize=size, color="#00446b")


# --- The other figures

_MATRIX_TITLES = {
    "p_overall": "overall: the verdict",
    "p_mean": "mean",
    "p_variance": "variance",
    "p_correlation": "spatial correlation",
    "p_distribution": "distribution",
    "mean_p": "Li and Smerdon, mean p",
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
    shown = _ShownPairs.of(result)
    yield "", lambda: _matrices(result)
    yield "p-values", lambda: _through_time(shown)
    yield "mean-p", lambda: _mean_by_region(shown)
    yield "regions", lambda: _region_maps(shown)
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
    _colour_bars(figure, axes, result, shrink=0.7)
    return figure


def _matrix(ax: Axes, result: xr.Dataset, name: str) -> None:
    """A triangle with the first of a pair in the columns. The very first field needs no row."""
    fields = result["field"].values.tolist()
    columns = [fields.index(label) for label in result["first"].values]
    rows = [fields.index(label) - 1 for label in result["second"].values]
    by_pair = result[name].values
    alike = _alike_pairs(result)
    for colours, chosen in ((_GREYS, alike), (_REDS, ~alike)):
        matrix = np.full((len(fields) - 1, len(fields) - 1), np.nan)
        matrix[rows, columns] = np.where(chosen, by_pair, np.nan)
        ax.imshow(matrix, cmap=colours, norm=_NORM, aspect="auto")
    if len(fields) <= _MOST_FIELDS_WRITTEN:
        for row, column, p in zip(rows, columns, by_pair):
            colour = "white" if p <= _CLEAR_LEVEL else "black"
            ax.text(column, row, _written(p), ha="center", va="center", fontsize=_MATRIX_FONT, color=colour)


def _written(p: float) -> str:
    if np.isnan(p):
        return "–"
    decimals = 3 if p < _CLEAR_LEVEL else 2
    return f"{p:.{decimals}f}".lstrip("0")


def _tick_positions(regions: np.ndarray) -> np.ndarray:
    return np.arange(0, regions.size, 1 + regions.size // _REGION_TICKS)


def _through_time(shown: _ShownPairs) -> Figure:
    """Every p-value of the test of Li and Smerdon (2012), whose figure 6 summarises one row of each."""
    result = shown.result
    title = f"Li and Smerdon's p-values by region and year{shown.remark}"
    figure, axes = panels(len(shown.names), title, (3.3, 2.1), sharey=True)
    years = result["year"].values if "year" in result.coords else np.ones(1)
    regions = result["region"].values
    extent = (years[0] - 0.5, years[-1] + 0.5, regions.size - 0.5, -0.5)
    ticks = _tick_positions(regions)
    for ax, name, values, alike in zip(axes, shown.names, result["p_value"].values, _alike_pairs(result)):
        colours = _GREYS if alike else _REDS
        ax.imshow(values, cmap=colours, norm=_NORM, aspect="auto", interpolation="nearest", extent=extent)
        ax.set_yticks(ticks, regions[ticks])
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        ax.set_title(name.with_verdict, fontsize=8)
    figure.supylabel("region", fontsize=9)
    fits_two_rows = len(axes) <= 6
    _colour_bars(figure, axes, result, shrink=0.9 if fits_two_rows else 0.5)
    return figure


def _mean_by_region(shown: _ShownPairs) -> Figure | None:
    """Figure 5 of Li and Smerdon (2012). For one region it would only repeat the main figure."""
    regions = shown.result["region"].values
    if regions.size == 1:
        return None
    figure, (ax,) = panels(1, f"Li and Smerdon's mean p-value in each region{shown.remark}", (8, 3.6))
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
