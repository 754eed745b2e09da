"""The figures of `tune`: the best setting, its trade-offs, each parameter's effect, and held-out runs."""

from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from climstat.common.sections import is_section
from climstat.plots import Drawings
from climstat.plots.maps import map_figure
from climstat.plots.panels import label_edges, legend_below, panels
from climstat.plots.quantities import full_name
from climstat.plots.scales import difference_scale
from climstat.plots.scorecard.card import file_words
from climstat.plots.sections import section_figure
from climstat.plots.sheet import Panel
from climstat.plots.style import BLUE, GREEN, RED
from climstat.plots.words import names, with_unit

#: More parameters than these would leave their panels too small to read.
_MOST_PAIRED = 6
_MOST_MAPPED = 12


def figures(result: xr.Dataset) -> Drawings:
    yield "", partial(_profiles, result)
    if result.sizes["parameter"] > 1:
        yield "pairs", partial(_pairs, result)
    for field, word in file_words(result["field"].values.tolist()).items():
        if f"sensitivity_{field}" in result:  # one that is only constrained has no maps
            yield f"sensitivity-{word}", partial(_sensitivities, result, field)
    yield "holdout", partial(_holdout, result)
    if "predicted_rmse_change" in result:
        yield "tradeoffs", partial(_trade_offs, result)
    if "constraints_met" in result:
        yield "constraints", partial(_constraints, result)


class _Measure(NamedTuple):
    """What the figures show of a run's error."""

    name: str
    """That of the runs' own; the predictions' names end in it."""
    words: str
    emulated: str
    """The run for which the predictions are."""

    @classmethod
    def of(cls, result: xr.Dataset) -> "_Measure":
        if result.attrs.get("objective") == "rmse":
            return cls("rmse_index", "RMSE index", "emulated run as long as these")
        return cls("score", "score", "emulated long run")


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
    measure = _Measure.of(result)
    title = f"The {measure.words} along each parameter, with the others at their best"
    title += f"\n{result.attrs['compared']}"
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
        axes.plot(
            own["parameter_value"], own[measure.name], ".", color="0.6", label="runs, with sampling noise"
        )
        profile = own[f"profile_{measure.name}"]
        if "constraints_met" in own:
            axes.plot(own["profile_value"], profile, ":", color=BLUE, label="outside the constraints")
            profile = profile.where(own["profile_allowed"])
        axes.plot(own["profile_value"], profile, color=BLUE, label=measure.emulated)
        axes.plot(own["best"], own[f"predicted_{measure.name}"], "*", color=RED, markersize=11, label="best")
        if "best_by_reference" in own:
            _mark_references(axes, own)
        axes.set_title(label + ("" if own["constrained"] else " (unconstrained)"))
        _scale(axes, "x", own)
    label_edges(figure, y=measure.words)
    legend_below(figure, all_axes[0])
    return figure


def _mark_references(axes: Axes, parameter: xr.Dataset) -> None:
    """Along the top of the panel, each a little lower than the last."""
    labels = names(parameter["reference"].values)
    for row, (label, best, marker) in enumerate(
        zip(labels, parameter["best_by_reference"].values, cycle("vsDo^"))
    ):
        height = 0.96 - 0.2 * row / len(labels)
        axes.plot(
            best,
            height,
            marker,
            color=GREEN,
            ms=5,
            transform=axes.get_xaxis_transform(),
            label=f"best against {label}",
        )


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
    above_diagonal = [position for position in range(side**2) if position % side > position // side]
    figure, all_axes = panels(side**2, title, size, columns=side, empty=above_diagonal)
    labels = names(shown["parameter"].values)
    parameters = [shown.isel(parameter=position) for position in range(side + 1)]
    for axes, (row, column) in figure.places.items():
        _pair(axes, parameters[column], parameters[row + 1])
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
    size = min(2.5, 18 / np.sqrt(x.sizes["run"]))  # hundreds of runs would hide the plausible settings
    axes.plot(x["parameter_value"], y["parameter_value"], "o", color="0.35", ms=size, mew=0.5, label="runs")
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
    title = f"Change in {full_name(field, result[name].attrs)} from each parameter's lower bound to its upper"
    title += f" (the strongest {part})" if part else ""
    columns = seasons.size if 1 < seasons.size <= 6 else None
    if is_section(result[name]):
        return section_figure(result, str(result[name].dims[-1]), title, maps, columns)
    return map_figure(result, title, maps, columns=columns)


def _holdout(result: xr.Dataset) -> Figure:
    measure = _Measure.of(result)
    title = f"Each run's {measure.words}, as predicted from the other runs"
    title += f"\nskill on the fields: {result['holdout_skill']:.2f}"
    figure, (axes,) = panels(1, title, (6, 4.2))
    actual = result[measure.name].values
    predicted = result[f"holdout_{measure.name}"].values
    ends = np.nanmin([actual, predicted]), np.nanmax([actual, predicted])
    axes.plot(ends, ends, color="0.6", linewidth=0.8)
    axes.plot(predicted, actual, "o", color=BLUE, markersize=4)
    labels = names(result["run"].values)
    worst = int(np.abs(np.nan_to_num(actual - predicted)).argmax())
    label = f"the largest error of prediction: {labels[worst]}"
    axes.plot(predicted[worst], actual[worst], "o", color=RED, markersize=5, label=label)
    legend_below(figure, axes)  # within the axes, its marker would look like one more run
    axes.margins(0.08)
    axes.set(xlabel=f"predicted {measure.words}", ylabel=f"the run's own {measure.words}")
    return figure


def _trade_offs(result: xr.Dataset) -> Figure:
    tuned = result.isel(field=result["field_weight"].notnull().values)
    seasons = tuned["season"].values
    title = f"The predicted change in RMSE from the best run, {result.attrs['best_run']}"
    size = (2.2, 1.3 + 0.28 * tuned.sizes["field"])
    figure, all_axes = panels(seasons.size, title, size, min(seasons.size, 4), sharex=True, sharey=True)
    rows = np.arange(tuned.sizes["field"])
    labels = names(tuned["field"].values)
    if np.ptp(weights := tuned["field_weight"].values):
        labels = [f"{label} (weight {weight:g})" for label, weight in zip(labels, weights)]
    for axes, season in zip(all_axes, seasons):
        at_best, alone = (tuned[f"{name}_rmse_change"].sel(season=season) for name in ("predicted", "lowest"))
        axes.axvline(0, color="0.3", linewidth=0.8)
        axes.hlines(rows, alone, at_best, color="0.7")
        axes.plot(alone, rows, "o", color=BLUE, mfc="white", label="tuned for this field and season alone")
        axes.plot(at_best, rows, "*", color=RED, markersize=9, label="at the best setting")
        axes.set_yticks(rows, labels)
        axes.set(title=str(season), ylim=(rows.size - 0.5, -0.5), xlabel="change in RMSE (%)")
        axes.margins(x=0.1)
    legend_below(figure, all_axes[0])
    return figure


def _constraints(result: xr.Dataset) -> Figure:
    measure = _Measure.of(result)
    at_best = result["predicted_rmse_index" if measure.name == "rmse_index" else "predicted_run_score"]
    positions = np.flatnonzero(result["constraint_probability"].notnull())
    title = f"Each run's annual mean and {measure.words}"
    title += "" if result["constraints_met"] else "\nNo setting within the bounds meets the constraints."
    figure, all_axes = panels(positions.size, title, (3.6, 3.4), sharey=True)
    for axes, position in zip(all_axes, positions):
        own = result.isel(field=position)
        mean, error = own["predicted_mean"].item(), own["predicted_mean_se"].item()
        ends = np.array([own["constraint_low"], own["constraint_high"]])
        shown = np.array([*own["mean"].values, mean - error, mean + error, *ends])
        margin = 0.06 * (np.nanmax(shown) - np.nanmin(shown))
        limits = np.nanmin(shown) - margin, np.nanmax(shown) + margin
        allowed = np.where(np.isnan(ends), limits, ends)
        axes.axvspan(*allowed, color=GREEN, alpha=0.2, linewidth=0, label="allowed range")
        axes.plot(own["mean"], own[measure.name], ".", color="0.5", label="runs")
        axes.errorbar(
            mean, at_best, xerr=error, fmt="*", color=RED, ms=11, label="best, ± one standard error"
        )
        (field,) = names([own["field"].item()])
        axes.set(xlim=limits, xlabel=with_unit(field, own["field_units"].item()))
        axes.set_title(f"probability {own['constraint_probability'].item():.0%}")
    all_axes[0].set_ylabel(measure.words)
    legend_below(figure, all_axes[0])
    return figure
