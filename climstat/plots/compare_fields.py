"""The figures of `compare-fields`: which pairs differ, where and when."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from climstat.common.labels import counted
from climstat.common.statistics import SIGNIFICANCE_LEVEL
from climstat.plots import Drawings
from climstat.plots.maps import map_figure, map_sheet
from climstat.plots.marks import Label, marks_of
from climstat.plots.panels import PanelFigure, bars_below, fill_with_cells, label_edges, legend_below, panels
from climstat.plots.quantities import full_name, opening, palette_of
from climstat.plots.scales import LESS_TO_MORE, SPREAD, Colouring, Scale, difference_scale
from climstat.plots.sheet import Panel
from climstat.plots.style import BLUE, GREEN
from climstat.plots.words import inches, names, with_unit

# --- Colours, and the pairs that are shown

#: P-values up to this have the darkest colour.
_CLEAR_LEVEL = 0.01
_P_LEVELS = np.array([0, _CLEAR_LEVEL, SIGNIFICANCE_LEVEL, 0.2, 0.5, 1])


def _p_colouring(label: str, clear: str, small: str) -> Colouring:
    # The levels are raised a little, so that a p-value on one has the colour of the class below.
    colours = to_rgba_array([clear, clear, small, "#f7f7f7", "#d1e5f0", "#92c5de", "#92c5de"])
    return Colouring(label, _P_LEVELS * (1 + 1e-9), colours)


_REDS = _p_colouring("p-value, unless the verdict is alike", "#b2182b", "#ef8a62")
#: Among many p-values some are small by chance, so those of a pair that is alike are not red.
_GREYS = _p_colouring("p-value, if the verdict is alike", "#737373", "#bdbdbd")
#: A figure with a panel or a line for each pair has room for so many.
_MOST_PAIRS = 16


def _alike_pairs(result: xr.Dataset) -> np.ndarray:
    """By pair. Results of the first release have no ``verdict``."""
    return result["p_overall"].values > SIGNIFICANCE_LEVEL


def _verdicts(result: xr.Dataset) -> np.ndarray:
    tested = result["p_overall"].notnull().values
    return np.select([_alike_pairs(result), tested], ["alike", "differ"], "untested")


def _most_different_first(result: xr.Dataset) -> np.ndarray:
    return np.lexsort((result["mean_p"].values, result["p_overall"].values))


def _colour_bars(figure: PanelFigure, result: xr.Dataset) -> None:
    """A colour bar for each kind of pair that the result has."""
    alike = _alike_pairs(result)
    bars_below(figure, [_GREYS] * bool(alike.any()) + [_REDS] * (not alike.all()))


def _subject(result: xr.Dataset) -> str:
    return opening(full_name(result.attrs["field_name"], result.attrs))


def _without_red(scale: Scale) -> Scale:
    """Even fields that are alike fill a scale of their differences, and red is kept for those that differ."""
    return replace(scale, colours=LESS_TO_MORE) if palette_of(scale.unit).differences == "RdBu_r" else scale


def _differing_regions(result: xr.Dataset) -> np.ndarray:
    """By (pair, region)."""
    return (result["region_p_overall_adjusted"].values <= SIGNIFICANCE_LEVEL) & ~_alike_pairs(result)[:, None]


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
        shown = result.isel(pair=np.sort(_most_different_first(result)[:_MOST_PAIRS]))
        remark = f" (the {_MOST_PAIRS} most different pairs)" if result.sizes["pair"] > _MOST_PAIRS else ""

        labels = result["field"].values.tolist()
        short = dict(zip(labels, names(labels)))
        pair_names = []
        for first, second, verdict in zip(shown["first"].values, shown["second"].values, _verdicts(shown)):
            pair_names.append(_PairName(short[first], short[second], verdict))
        return cls(shown, pair_names, remark)


# --- The map of the regions

#: Regions take turns among so many pale tints.
_TINTS = 4
_PALE_BLUES = Colouring(
    "", np.arange(_TINTS - 1) + 0.5, to_rgba_array(["#edf4fc", "#d9e7f5", "#c2d9ee", "#a0cbe2"])
)
_RED_IF_TRUE = Colouring("", np.array([0.25, 0.5]), to_rgba_array(["#f7f7f7", "#f7f7f7", "#f5a886"]))
#: The numbers of so many regions fit on a map: in ordinary letters, and in small ones.
_MOST_IN_ORDINARY_LETTERS = 19
_MOST_NUMBERED = 60
#: Stands for the region of a cell that has none, since NaN would differ from every neighbour.
_NO_REGION = -1e9


def _region_maps(shown: _ShownPairs) -> Figure:
    """The first map is figure 3 of Li and Smerdon (2012). Pairs that differ in the same regions share one."""
    result = shown.result
    differs = _differing_regions(result)
    differs_somewhere = differs.any(axis=1)

    title = "the regions"
    if not differs_somewhere.all():
        title += f"\n(none differs in {counted(int((~differs_somewhere).sum()), 'pair')})"
    tints = np.arange(result.sizes["region"]) % _TINTS
    borders = _borders(result)

    def panel(title: str, by_region: np.ndarray, colouring: Colouring) -> Panel:
        return Panel(
            title, _painted(result, by_region), colouring, lines=[Line2D(*borders, color=BLUE, lw=0.8)]
        )

    numbers = _numbers(result) if result.sizes["region"] <= _MOST_NUMBERED else []
    maps = [replace(panel(title, tints, _PALE_BLUES), labels=numbers)]
    for pattern in np.unique(differs[differs_somewhere], axis=0):
        pairs = [name for name, regions in zip(shown.names, differs) if (regions == pattern).all()]
        title = pairs[0].with_verdict if len(pairs) == 1 else "\n".join(pair.one_line for pair in pairs)
        maps.append(panel(title, pattern, _RED_IF_TRUE))
    return map_figure(
        result, f"{_subject(result)}: the regions, red where a pair differs{shown.remark}", maps
    )


def _painted(result: xr.Dataset, by_region: np.ndarray) -> np.ndarray:
    """A map on which each cell has the value of its region."""
    region_map = result["region_map"].values
    inside = np.isfinite(region_map)
    painted = np.full(region_map.shape, np.nan)
    painted[inside] = by_region[np.searchsorted(result["region"].values, region_map[inside])]
    return painted


def _borders(result: xr.Dataset) -> np.ndarray:
    """The edges between cells of different regions, as the longitudes and latitudes of a line with breaks."""
    west, east = result["lon_bnds"].values.T
    south, north = result["lat_bnds"].values.T
    region_map = np.nan_to_num(result["region_map"].values, nan=_NO_REGION)
    gap = (np.nan, np.nan)
    borders = [gap]
    for row, column in np.argwhere(np.diff(region_map, axis=1)):
        borders += [(east[column], south[row]), (east[column], north[row]), gap]
    for row, column in np.argwhere(np.diff(region_map, axis=0)):
        borders += [(west[column], north[row]), (east[column], north[row]), gap]
    return np.transpose(borders)


def _numbers(result: xr.Dataset) -> list[Label]:
    """Each region's number goes in the cell of its own that is nearest to its middle."""
    lon = result["lon_bnds"].values.mean(axis=1)
    lat = result["lat_bnds"].values.mean(axis=1)
    size = 8 if result.sizes["region"] <= _MOST_IN_ORDINARY_LETTERS else 5
    labels = []
    for number in result["region"].values:
        cells = np.argwhere(result["region_map"].values == number)
        from_middle = np.abs(cells - np.median(cells, axis=0)).sum(axis=1)
        row, column = cells[from_middle.argmin()]
        labels.append(Label(lon[column], lat[row], str(number), size, colour="#00446b"))
    return labels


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
#: The main figure has maps of so many pairs.
_MOST_MAPPED = 3
#: An axis of regions has about so many ticks.
_REGION_TICKS = 8
#: Pairs are told apart by four markers and four colours, none of them the red of a difference.
_MARKERS = "os^D"
_PAIR_COLOURS = (BLUE, GREEN, "black", "goldenrod")


def figures(result: xr.Dataset) -> Drawings:
    shown = _ShownPairs.of(result)
    yield "", lambda: _overview(result)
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
        return _maps(result, "the mean residual from the target", labels, means, scale)
    scale = _without_red(scale)
    if len(labels) == 2:  # each map would be the other's negative
        difference = means[:1] - means[1:]
        return _maps(result, "the difference of the means", [" − ".join(labels)], difference, scale)
    return _maps(result, "each mean less that of all the fields", labels, means, scale)


def _standard_deviations(result: xr.Dataset) -> Figure:
    """Figure 1b of Li and Smerdon (2012), for each field."""
    subject = "the standard deviation" + " of the residuals from the target" * _has_target(result)
    sd = result["residual_sd"]
    scale = Scale(with_unit("", sd.attrs.get("units")), colours=SPREAD)
    return _maps(result, subject, names(result["field"].values), sd.values, scale)


def _maps(result: xr.Dataset, title: str, labels: list[str], maps: np.ndarray, scale: Scale) -> Figure:
    panels = [Panel(label, values, scale) for label, values in zip(labels, maps)]
    return map_figure(result, f"{_subject(result)}: {title}", panels)


def _difference_maps(result: xr.Dataset) -> list[Panel]:
    """Of the pairs that differ most clearly."""
    fields = result["field"].values.tolist()
    labels = names(fields)
    means = result["residual_mean"].values
    unit = result["residual_mean"].attrs.get("units")
    scale = _without_red(difference_scale(with_unit("difference of the means", unit), unit))
    differs = _differing_regions(result)
    verdicts = _verdicts(result)
    maps = []
    for pair in _most_different_first(result)[:_MOST_MAPPED]:
        first, second = (fields.index(result[name].values[pair]) for name in ("first", "second"))
        title = f"{labels[first]} − {labels[second]}: {verdicts[pair]}"
        maps.append(Panel(title, means[first] - means[second], scale, _painted(result, differs[pair])))
    return maps


def _finding(verdicts: np.ndarray) -> str:
    pairs, differing = verdicts.size, int((verdicts == "differ").sum())
    if (verdicts == "untested").all():
        return "whether the fields differ could not be tested"
    if not differing:
        return "no difference is found"
    return "the two differ" if pairs == 1 else f"{differing} of {pairs} pairs differ{'s' * (differing == 1)}"


def _overview(result: xr.Dataset) -> Figure:
    """Maps above each test's p-values for every pair. The last panel is figure 4 of Li and Smerdon (2012)."""
    maps = _difference_maps(result)
    sheet = map_sheet(result, maps, len(maps), stands_alone=False)
    pairs = result.sizes["pair"]
    verdicts = _verdicts(result)
    title = f"{_subject(result)}: {_finding(verdicts)}"
    title += "\nAbove, the difference of the means" + f" in the {len(maps)} pairs with the least p" * (
        pairs > len(maps)
    )
    title += ", dotted in the regions that differ" * any((panel.stippled == 1).any() for panel in maps)  # type: ignore[union-attr]
    title += "; below, each test's p-values" + " (red: the pair differs)" * ("differ" in verdicts)

    labels = names(result["field"].values)
    label_inches = max(inches(label, _MATRIX_FONT) for label in labels)
    side = min(0.45 * (len(labels) - 1), 5.5)
    columns = len(_MATRIX_TITLES) if side < 1 else 3
    across = max(side + 0.5, 1.25 if columns > 3 else 2.2)
    upright = label_inches > (across - 0.45) / (len(labels) - 1)
    rows = len(_MATRIX_TITLES) // columns
    size = across + label_inches / columns, side + 0.6 + (label_inches * upright + 0.2) / rows
    figure, axes = panels(len(_MATRIX_TITLES), title, size, columns, narrowest=sheet.width)
    ticks = range(len(labels) - 1)
    for position, (ax, (name, heading)) in enumerate(zip(axes, _MATRIX_TITLES.items())):
        _matrix(ax, result, name)
        ax.set_xticks(ticks, labels[:-1])
        ax.set_yticks(ticks, labels[1:])
        ax.tick_params(
            labelsize=_MATRIX_FONT,
            labelleft=not position % columns,
            labelbottom=position + columns >= len(axes),
        )
        ax.tick_params(axis="x", labelrotation=90 * upright)
        ax.set_title(heading, fontsize=8.5)
    _colour_bars(figure, result)
    figure.add_sheet_above(sheet, len(maps))
    return figure


def _matrix(ax: Axes, result: xr.Dataset, name: str) -> None:
    """A triangle with the first of a pair in the columns. The very first field needs no row."""
    fields = result["field"].values.tolist()
    columns = [fields.index(label) for label in result["first"].values]
    rows = [fields.index(label) - 1 for label in result["second"].values]
    by_pair = result[name].values
    colours = np.full((len(fields) - 1, len(fields) - 1, 4), 255, dtype=np.uint8)
    colours[rows, columns] = np.where(
        _alike_pairs(result)[:, None], _GREYS.as_bytes(by_pair), _REDS.as_bytes(by_pair)
    )
    fill_with_cells(ax, colours)
    if len(fields) <= _MOST_FIELDS_WRITTEN:
        marks_of(ax).labels += [
            Label(column, row, _written(p), _MATRIX_FONT, colour="w" if p <= _CLEAR_LEVEL else "k")
            for row, column, p in zip(rows, columns, by_pair)
        ]


def _written(p: float) -> str:
    if np.isnan(p):
        return "–"
    decimals = 3 if p < _CLEAR_LEVEL else 2
    return f"{p:.{decimals}f}".lstrip("0")


def _tick_positions(regions: np.ndarray) -> np.ndarray:
    return np.arange(0, regions.size, 1 + regions.size // _REGION_TICKS)


def _at_their_years(colours: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Colours by (region, step), with as many columns for each year. A year without data is white."""
    within_year = np.arange(years.size) - np.searchsorted(years, years)
    steps = within_year.max() + 1
    spread = np.full((len(colours), (np.ptp(years) + 1) * steps, 4), 255, dtype=np.uint8)
    spread[:, (years - years[0]) * steps + within_year] = colours
    return spread


def _through_time(shown: _ShownPairs) -> Figure:
    """Every p-value of the test of Li and Smerdon (2012), whose figure 6 summarises one row of each."""
    result = shown.result
    title = f"{_subject(result)}: the p-values of Li and Smerdon (2012), by region and year{shown.remark}"
    figure, axes = panels(len(shown.names), title, (3.0, 1.9))
    years = result["year"].values.astype(int) if "year" in result.coords else np.ones(1, dtype=int)
    regions = result["region"].values
    ticks = _tick_positions(regions)
    for ax, name, values, alike in zip(axes, shown.names, result["p_value"].values, _alike_pairs(result)):
        colours = (_GREYS if alike else _REDS).as_bytes(values)
        fill_with_cells(ax, _at_their_years(colours, years), (years[0], years[-1]))
        ax.set_yticks(ticks, regions[ticks])
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
        ax.set_title(name.with_verdict, fontsize=8)
    label_edges(figure, "year", "region")
    _colour_bars(figure, result)
    return figure


def _mean_by_region(shown: _ShownPairs) -> Figure | None:
    """Figure 5 of Li and Smerdon (2012). For one region it would only repeat the main figure."""
    regions = shown.result["region"].values
    if regions.size == 1:
        return None
    figure, (ax,) = panels(
        1,
        f"{_subject(shown.result)}: the mean p-value of Li and Smerdon (2012) in each region{shown.remark}",
        (8, 3.3),
    )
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
