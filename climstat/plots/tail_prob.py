"""Probabilities against the threshold or on the map, with intervals and the data's own frequencies."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from climstat.plots import Figures
from climstat.plots.maps import Panel, Scale, map_figure
from climstat.plots.style import BLUE, panels, with_unit

_MOST_THRESHOLDS = 6


def figures(result: xr.Dataset) -> Figures:
    yield "", _curve(result) if result["probability"].ndim == 1 else _maps(result)


def _curve(result: xr.Dataset) -> Figure:
    figure, (axes,) = panels(1, textwrap.fill(result.attrs["title"], 70), (6.4, 4.2))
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
    own = with_unit(result.attrs["field_name"], result["threshold"].attrs.get("units"))
    axes.set(yscale="log", ylim=(floor, 1.5), ylabel="probability")
    axes.set_xlabel("standard deviations from the mean" if result.attrs["sigma"] else own)
    axes.legend()
    return figure


def _maps(result: xr.Dataset) -> Figure:
    count = result.sizes["threshold"]
    shown = result.isel(
        threshold=np.unique(np.linspace(0, count - 1, min(count, _MOST_THRESHOLDS)).round().astype(int))
    )
    names = {"probability": "fitted", "lower": "lower end", "upper": "upper end", "empirical": "in the data"}
    if "interval" not in result.attrs:
        del names["lower"], names["upper"]
    high = float(max(shown[name].max() for name in names)) or 1.0
    low = float(np.clip(shown["probability"].quantile(0.1), high * 1e-8, high * 1e-2))
    scale = Scale("probability", "log", (low, high), "YlOrRd")
    unit = "σ" if result.attrs["sigma"] else with_unit("", result["threshold"].attrs.get("units"))
    maps = [
        Panel(f"{threshold:g} {unit}: {label}", np.maximum(shown[name].values[row], low / 2), scale)
        for row, threshold in enumerate(shown["threshold"].values)
        for name, label in names.items()
    ]
    interval = f" ({result.attrs['interval']} interval)" if "interval" in result.attrs else ""
    return map_figure(result, result.attrs["title"] + interval, maps, columns=len(names) if count > 1 else 2)[
        0
    ]
