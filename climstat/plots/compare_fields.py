"""Which pairs differ, where and when, and the fields' residuals."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from climstat.labels import counted
from climstat.plots import Drawings
from climstat.plots.maps import Panel, map_figure
from climstat.plots.scales import Scale, difference_scale
from climstat.plots.style import panels
from climstat.plots.text import inches, names, with_unit

_MOST_PAIRS = 16
_LEVEL = 0.05
_P_NORM = BoundaryNorm(np.array([0, 0.01, _LEVEL, 0.2, 0.5, 1]) * (1 + 1e-9), 5)
_LARGE_P = ["#f7f7f7", "#d1e5f0", "#92c5de"]
_REDS = ListedColormap(["#b2182b", "#ef8a62", *_LARGE_P])
#: Among many p-values some are small by chance, so those of a pair that is alike are not red.
_GREYS = ListedColormap(["#737373", "#bdbdbd", *_LARGE_P])


def _alike(result: xr.Dataset) -> np.ndarray:
    """By pair. Results of the first release have no ``verdict``."""
    return result["p_overall"].values > _LEVEL


def _p_value_bars(figure: Figure, axes: list[Axes], alike: np.ndarray, shrink: float) -> None:
    """A colour bar for each kind of pair that is drawn."""
    for colours, label, drawn in (
        (_GREYS, "p-value, if the\nverdict is alike", alike.any()),
        (_REDS, "p-value, unless the\nverdict is alike", not alike.all()),
    ):
        if drawn:
            scale = ScalarMappable(_P_NORM, colours)
            figure.colorbar(scale, ax=axes, label=label, shrink=shrink, format="%.2g", pad=0.02)


def figures(result: xr.Dataset) -> Drawings:
    labels, unit = result["field"].values.tolist(), result["residual_mean"].attrs.get("units")
    yield "", lambda: _matrix(result, labels)
    order = np.lexsort((result["mean_p"].values, result["p_overall"].values))
    shown = result.isel(pair=np.sort(order[:_MOST_PAIRS]))
    short = dict(zip(labels, names(labels, 20)))
    verdicts = np.select(
        [_alike(shown), shown["p_overall"].notnull().values], ["alike", "differ"], "untested"
    )
    pairs = [
        f"{short[first]} and\n{short[second]}: {verdict}"
        for first, second, verdict in zip(shown["first"].values, shown["second"].values, verdicts)
    ]
    which = f" (the {_MOST_PAIRS} most different pairs)" if order.size > _MOST_PAIRS else ""
    yield "p-values", lambda: _through_time(shown, pairs, which)
    yield "regions", lambda: _regions(shown, pairs, which)
    yield "residual-mean", lambda: _means(result, names(labels), unit)
    about = "Residuals from the target" if "rmse" in result else "Fields"
    scale = Scale(with_unit("", unit))
    maps = [Panel(label, values, scale) for label, values in zip(names(labels), result["residual_sd"].values)]
    yield "residual-sd", lambda: map_figure(result, f"{about}: standard deviation", maps)[0]


def _means(result: xr.Dataset, labels: list[str], unit: str | None) -> Figure:
    means = result["residual_mean"].values
    scale = difference_scale(with_unit("", unit), unit)
    title = "Residuals from the target: mean"
    if "rmse" not in result:
        # Even fields that are alike fill this scale, and red is kept for those that differ.
        scale = Scale(scale.label, "diverging", colours=scale.colours or "PuOr_r")
        title = "Fields: mean less that of all"
        if len(labels) == 2:  # each would be the other's negative
            title = "Fields: difference of the means"
            means = means[:1] - means[1:]
            labels = [" less ".join(labels)]
    return map_figure(result, title, [Panel(label, values, scale) for label, values in zip(labels, means)])[0]


def _matrix(result: xr.Dataset, labels: list[str]) -> Figure:
    """Each test's p-values, with the first of a pair in the columns."""
    count, ticks = len(labels) - 1, names(labels)
    titles = {
        "p_overall": "overall: the verdict",
        "p_mean": "mean",
        "p_variance": "variance",
        "p_correlation": "spatial correlation",
    }
    titles |= {"p_distribution": "distribution", "mean_p": "paper's test, mean p"}
    margin = max(inches(tick, 7.5) for tick in ticks)
    side = min(1.6 + 0.33 * count, 6.5)
    figure, axes = panels(
        6,
        "p-values for each pair of fields (red: they differ)",
        (side + 0.7 + margin / 3, side + 0.1 + margin / 2),
        sharex=True,
        sharey=True,
    )
    rows, columns = ([labels.index(label) for label in result[key].values] for key in ("second", "first"))
    alike = _alike(result)
    for ax, (name, title) in zip(axes, titles.items()):
        for colours, chosen in ((_GREYS, alike), (_REDS, ~alike)):
            matrix = np.full((count + 1, count), np.nan)
            matrix[rows, columns] = np.where(chosen, result[name].values, np.nan)
            ax.imshow(matrix[1:], cmap=colours, norm=_P_NORM, aspect="auto")
        for row, column, p in zip(rows, columns, result[name].values) if count < 10 else ():
            text = "–" if np.isnan(p) else f"{p:.{3 if p < 0.01 else 2}f}".lstrip("0")
            ax.text(
                column, row - 1, text, ha="center", va="center", fontsize=7.5, color="w" if p <= 0.01 else "k"
            )
        ax.set_xticks(range(count), ticks[:-1], rotation=60, ha="right", rotation_mode="anchor", fontsize=7.5)
        ax.set_yticks(range(count), ticks[1:], fontsize=7.5)
        ax.set_title(title)
    _p_value_bars(figure, axes, alike, 0.7)
    return figure


def _through_time(shown: xr.Dataset, pairs: list[str], which: str) -> Figure:
    title = f"The paper's p-values by region and year{which}"
    figure, axes = panels(len(pairs), title, (3.3, 2.1), sharey=True)
    years, regions = shown["year"].values if "year" in shown.coords else np.ones(1), shown["region"].values
    for ax, pair, p, alike in zip(axes, pairs, shown["p_value"].values, _alike(shown)):
        ax.imshow(
            p,
            cmap=_GREYS if alike else _REDS,
            norm=_P_NORM,
            aspect="auto",
            interpolation="nearest",
            extent=(years[0] - 0.5, years[-1] + 0.5, regions.size - 0.5, -0.5),
        )
        rows = np.arange(0, regions.size, 1 + regions.size // 8)
        ax.set_yticks(rows, regions[rows])
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        ax.set_title(pair, fontsize=8)
    figure.supylabel("region", fontsize=9)
    _p_value_bars(figure, axes, _alike(shown), 0.9 if len(pairs) < 7 else 0.5)
    return figure


def _several(pairs: list[str]) -> str:
    """The title of a map that several pairs share, with a line for each."""
    return "\n".join(pair.replace("\n", " ").rpartition(":")[0] for pair in pairs)


def _regions(shown: xr.Dataset, pairs: list[str], which: str) -> Figure:
    region, numbers = shown["region_map"].values, shown["region"].values
    position = np.searchsorted(numbers, np.nan_to_num(region)).clip(max=numbers.size - 1)
    scale = Scale("", limits=(-2.6, 2.6), colours="RdBu_r")
    differs = (shown["region_p_overall_adjusted"].values <= _LEVEL) & ~_alike(shown)[:, None]
    inside = np.isfinite(region)
    # Pairs that differ in the same regions share a map, and those that differ in none need none.
    others = int((~differs.any(axis=1)).sum())
    key = "the regions" + f"\n(none differs in {counted(others, 'pair')})" * bool(others)
    tints = Scale("", limits=(-0.5, 9), colours="Blues")
    maps = [Panel(key, np.where(inside, position % 4, np.nan), tints)]
    for pattern in np.unique(differs[differs.any(axis=1)], axis=0):
        sharing = [pair for pair, row in zip(pairs, differs) if (row == pattern).all()]
        title = sharing[0] if len(sharing) == 1 else _several(sharing)
        maps.append(Panel(title, np.where(inside, pattern[position], np.nan), scale))
    figure, axes = map_figure(shown, f"Regions, red where a pair differs{which}", maps, bars=False)
    x, y, known = shown["lon_bnds"].values, shown["lat_bnds"].values, np.nan_to_num(region, nan=-1e9)
    borders = [[(x[j, 1], y[i, 0]), (x[j, 1], y[i, 1])] for i, j in np.argwhere(np.diff(known, axis=1))]
    borders += [[(x[j, 0], y[i, 1]), (x[j, 1], y[i, 1])] for i, j in np.argwhere(np.diff(known, axis=0))]
    for ax in axes:
        ax.add_collection(LineCollection(borders, colors="#0072B2", linewidths=0.8))
    for number in numbers if numbers.size <= 60 else ():
        cells = np.argwhere(region == number)
        i, j = cells[np.abs(cells - np.median(cells, axis=0)).sum(axis=1).argmin()]
        axes[0].text(
            x[j].mean(),
            y[i].mean(),
            str(number),
            ha="center",
            va="center",
            fontsize=8 if numbers.size < 20 else 5,
            color="#00446b",
        )
    return figure
