"""The score along each parameter, the plausible pairs, each parameter's effect, and held-out runs."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from climstat.common.sections import is_section
from climstat.plots import Drawings
from climstat.plots.maps import Panel, map_figure
from climstat.plots.scales import difference_scale
from climstat.plots.scorecard.card import file_words
from climstat.plots.sections import section_figure
from climstat.plots.style import BLUE, GREEN, RED, legend_below, names, panels, with_unit

#: More parameters than these would leave their panels too small to read.
_MOST_PAIRED = 6
_MOST_MAPPED = 12


def figures(result: xr.Dataset) -> Drawings:
    yield "", partial(_profiles, result)
    if result.sizes["parameter"] > 1:
        yield "pairs", partial(_pairs, result)
    for field, word in file_words(result["field"].values.tolist()).items():
        yield f"sensitivity-{word}", partial(_sensitivities, result, field)
    yield "holdout", partial(_holdout, result)


def _scale(axes: Axes, which: str, parameter: xr.Dataset) -> None:
    """Lay out one axis from a parameter's bounds and runs."""
    ends = np.array([parameter["low_bound"], parameter["high_bound"], *parameter["parameter_value"].values])
    axis = axes.xaxis if which == "x" else axes.yaxis
    if parameter["logarithmic"]:
        axes.set(**{f"{which}scale": "log"})
        axis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if ends.max() < 40 * ends.min() else (1,), numticks=5)
        )
        axis.set_minor_formatter(NullFormatter())
        margin = (ends.max() / ends.min()) ** 0.04
        limits = ends.min() / margin, ends.max() * margin
    else:
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        margin = 0.04 * np.ptp(ends)
        limits = ends.min() - margin, ends.max() + margin
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.set(**{f"{which}lim": limits})


def _profiles(result: xr.Dataset) -> Figure:
    title = f"The score along each parameter, with the others at their best\n{result.attrs['compared']}"
    figure, all_axes = panels(result.sizes["parameter"], title, (2.7, 2.3), sharey=True)
    for position, (axes, label) in enumerate(zip(all_axes, names(result["parameter"].values))):
        own = result.isel(parameter=position)
        axes.axvspan(
            own["lower"].item(),
            own["upper"].item(),
            color=BLUE,
            alpha=0.15,
            linewidth=0,
            label="90% interval",
        )
        axes.plot(own["parameter_value"], own["score"], ".", color="0.6", label="runs, with sampling noise")
        axes.plot(own["profile_value"], own["profile_score"], color=BLUE, label="emulated long run")
        axes.plot(own["best"], own["predicted_score"], "*", color=RED, markersize=11, label="best")
        axes.set_title(label + ("" if own["constrained"] else " (unconstrained)"))
        _scale(axes, "x", own)
    figure.supylabel("score", fontsize=9)
    legend_below(figure, all_axes[0])
    return figure


def _most_telling(result: xr.Dataset, sizes: np.ndarray, most: int) -> tuple[xr.Dataset, str]:
    """The parameters that are largest by some measure, in their own order, and words if that is not all."""
    if sizes.size <= most:
        return result, ""
    return result.isel(parameter=np.sort(np.argsort(-sizes)[:most])), f"{most} of {sizes.size}"


def _pairs(result: xr.Dataset) -> Figure:
    numbered = result.assign(number=("parameter", 1 + np.arange(result.sizes["parameter"])))
    narrowness = (result["high_bound"] - result["low_bound"]) / (result["upper"] - result["lower"])
    shown, part = _most_telling(numbered, narrowness.values, _MOST_PAIRED)
    side = shown.sizes["parameter"] - 1
    title = "Runs, and the settings that are still plausible" + (f" (the best-known {part})" if part else "")
    size = (1.9, 1.8) if side > 1 else (6, 4.5)
    figure, all_axes = panels(side**2, title, size, columns=side)
    labels = names(shown["parameter"].values, 18)
    for position, axes in enumerate(all_axes):
        row, column = divmod(position, side)
        if column > row:
            axes.remove()
            continue
        _pair(axes, shown.isel(parameter=column), shown.isel(parameter=row + 1))
        axes.tick_params(labelbottom=row == side - 1, labelleft=column == 0, labelsize=8)
        if row == side - 1:
            axes.set_xlabel(labels[column])
        if column == 0:
            axes.set_ylabel(labels[row + 1])
    legend_below(figure, all_axes[0])
    for handle in figure.legends[0].legend_handles:
        handle.set(alpha=1, markersize=6)  # type: ignore[union-attr]
    return figure


def _pair(axes: Axes, x: xr.Dataset, y: xr.Dataset) -> None:
    axes.plot(x["plausible"], y["plausible"], ".", color=BLUE, alpha=0.12, ms=4, mew=0, label="plausible")
    axes.plot(x["parameter_value"], y["parameter_value"], "o", color="0.35", markersize=2.5, label="runs")
    if "next_run" in x:
        across, up = (own[f"next_value_{own['number'].item()}"] for own in (x, y))
        axes.plot(across, up, "+", color=GREEN, markersize=6, label="suggested")
    axes.plot(x["best"], y["best"], "*", color=RED, markersize=9, label="best")
    _scale(axes, "x", x)
    _scale(axes, "y", y)


def _sensitivities(result: xr.Dataset, field: str) -> Figure:
    name = f"sensitivity_{field}"
    sizes = (result[name] ** 2).mean(result[name].dims[1:]).values
    shown, part = _most_telling(result, sizes, _MOST_MAPPED)
    unit = shown[name].attrs.get("units")
    scale = difference_scale(with_unit("", unit), unit)
    seasons = shown["season"].values
    maps = [
        Panel(f"{label}{'' if acts else ' (only sampling noise)'}, {season}", values, scale)
        for label, acts, own in zip(
            names(shown["parameter"].values), shown["has_effect"].values, shown[name].values
        )
        for season, values in zip(seasons, own)
    ]
    title = f"Change in {field} from each parameter's lower bound to its upper"
    title += f" (the strongest {part})" if part else ""
    columns = seasons.size if 1 < seasons.size <= 6 else None
    if is_section(result[name]):
        return section_figure(result, str(result[name].dims[-1]), title, maps, columns)
    return map_figure(result, title, maps, columns=columns)[0]


def _holdout(result: xr.Dataset) -> Figure:
    title = "Each run's score, as predicted from the other runs"
    title += f"\nskill on the fields: {result['holdout_skill']:.2f}"
    figure, (axes,) = panels(1, title, (6, 4.6))
    actual = result["score"].values
    predicted = result["holdout_score"].values
    ends = np.nanmin([actual, predicted]), np.nanmax([actual, predicted])
    axes.plot(ends, ends, color="0.6", linewidth=0.8)
    axes.plot(predicted, actual, "o", color=BLUE, markersize=4)
    labels = names(result["run"].values)
    worst = int(np.abs(np.nan_to_num(actual - predicted)).argmax())
    axes.plot(predicted[worst], actual[worst], "o", color=RED, markersize=5, label=f"worst: {labels[worst]}")
    axes.legend()
    axes.margins(0.08)
    axes.set(xlabel="predicted score", ylabel="the run's own score")
    return figure
