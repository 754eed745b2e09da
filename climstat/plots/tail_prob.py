"""Probabilities against the threshold or on the map, with intervals and the data's own frequencies."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from climstat.plots import Drawings
from climstat.plots.maps import Panel, map_figure
from climstat.plots.scales import Scale, amount_scale
from climstat.plots.style import BLUE, panels
from climstat.plots.text import with_unit

_MOST_ROWS = 6


def figures(result: xr.Dataset) -> Drawings:
    if "return_level" in result:
        yield "", lambda: _level_curve(result) if result["return_level"].ndim == 1 else _level_maps(result)
    else:
        yield "", lambda: _curve(result) if result["probability"].ndim == 1 else _maps(result)


def _quantity(result: xr.Dataset, unit: str | None) -> str:
    return (
        "standard deviations from the mean"
        if result.attrs["sigma"]
        else with_unit(result.attrs["field_name"], unit)
    )


def _level_curve(result: xr.Dataset) -> Figure:
    figure, (axes,) = panels(1, result.attrs["title"], (6.4, 4.2))
    periods = result["return_period"].values
    if interval := result.attrs.get("interval"):
        label = f"{interval} interval"
        axes.vlines(
            periods, result["lower"], result["upper"], color=BLUE, alpha=0.25, linewidth=6, label=label
        )
    axes.plot(
        periods, result["return_level"], "o-", color=BLUE, label=f"{result['marginal'].item()} surrogate"
    )
    # The kth most extreme of n samples is passed once in (n + 1)/k samples, on average.
    extremes = np.sort(result["observed"].values)[:: -1 if result.attrs["side"] == "above" else 1]
    waits = (extremes.size + 1) / np.arange(1, extremes.size + 1) / result.attrs["samples_per_year"]
    axes.plot(waits, extremes, "o", color="k", markerfacecolor="none", markersize=4, label="the samples")
    axes.set(xscale="log", xlabel="return period (years)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_ylabel(_quantity(result, result["return_level"].attrs.get("units")))
    axes.legend()
    return figure


def _level_maps(result: xr.Dataset) -> Figure:
    shown = _at_most_a_few(result, "return_period")
    names = {"return_level": "fitted"}
    if "interval" in result.attrs:
        names |= {"lower": "lower end", "upper": "upper end"}
    # An interval's far end may be huge in a few cells, so the levels alone set the colours.
    low, high = shown["return_level"].quantile([0.002, 0.998]).values
    unit = result["return_level"].attrs.get("units")
    scale = amount_scale(_quantity(result, unit), unit, (low, high))
    maps = [
        Panel(f"{period:g} years: {label}", shown[name].values[row], scale)
        for row, period in enumerate(shown["return_period"].values)
        for name, label in names.items()
    ]
    return map_figure(result, _with_interval(result), maps, columns=len(names) if len(names) > 1 else None)[0]


def _at_most_a_few(result: xr.Dataset, dim: str) -> xr.Dataset:
    count = result.sizes[dim]
    return result.isel(
        {dim: np.unique(np.linspace(0, count - 1, min(count, _MOST_ROWS)).round().astype(int))}
    )


def _with_interval(result: xr.Dataset) -> str:
    interval = f" ({result.attrs['interval']} interval)" if "interval" in result.attrs else ""
    return result.attrs["title"] + interval


def _curve(result: xr.Dataset) -> Figure:
    figure, (axes,) = panels(1, result.attrs["title"], (6.4, 4.2))
    threshold, count = result["threshold"].values, int(result["training_samples"])
    probability, empirical = (
        result[name].where(result[name] > 0).values for name in ("probability", "empirical")
    )
    floor = min(np.nanmin(np.append(probability, 1)) / 30, 0.3 / count)
    if interval := result.attrs.get("interval"):
        lower, upper = (np.maximum(result[name].values, floor) for name in ("lower", "upper"))
        band = axes.fill_between if threshold.size > 2 else axes.vlines
        band(
            threshold,
            lower,
            upper,
            color=BLUE,
            alpha=0.25,
            linewidth=6 * (threshold.size <= 2),
            label=f"{interval} interval",
        )
    axes.plot(threshold, probability, ".-", color=BLUE, label=f"{result['marginal'].item()} surrogate")
    axes.plot(threshold, empirical, "o", color="k", markerfacecolor="none", label="share of the samples")
    axes.axhline(1 / count, color="0.5", linestyle=":", label=f"once in the {count} samples")
    axes.set(yscale="log", ylim=(floor, 1.5), ylabel="probability")
    axes.set_xlabel(_quantity(result, result["threshold"].attrs.get("units")))
    axes.legend()
    return figure


def _maps(result: xr.Dataset) -> Figure:
    count = result.sizes["threshold"]
    shown = _at_most_a_few(result, "threshold")
    names = {"probability": "fitted", "lower": "lower end", "upper": "upper end", "empirical": "in the data"}
    if "interval" not in result.attrs:
        del names["lower"], names["upper"]
    high = float(max(shown[name].max() for name in names)) or 1.0
    # Four powers of ten can be told apart. There are more only if the rarest event's map needs them.
    rarest = float(shown["probability"].max(["lat", "lon"]).min())
    lowest = np.clip(rarest * 1e-2, high * 1e-8, high * 1e-4)
    low = float(np.clip(shown["probability"].quantile(0.1), lowest, high * 1e-2))
    scale = Scale("probability", "log", (low, high), "YlOrRd")
    unit = "σ" if result.attrs["sigma"] else with_unit("", result["threshold"].attrs.get("units"))
    maps = [
        Panel(f"{threshold:g} {unit}: {label}", np.maximum(shown[name].values[row], low / 2), scale)
        for row, threshold in enumerate(shown["threshold"].values)
        for name, label in names.items()
    ]
    return map_figure(result, _with_interval(result), maps, columns=len(names) if count > 1 else 2)[0]
