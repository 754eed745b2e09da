"""Probabilities against the threshold or on the map, with intervals and the data's own frequencies."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from climstat.plots import Drawings
from climstat.plots.maps import Panel, map_figure
from climstat.plots.marginal_posterior import drawn_parameters, posterior_figure
from climstat.plots.scales import Scale, amount_scale
from climstat.plots.style import BLUE, panels
from climstat.plots.text import with_unit

#: Of more thresholds or return periods than this, only some have maps.
_MOST_ROWS = 6
#: An interval is a band from this many thresholds on, and a bar at each of fewer.
_FEWEST_FOR_BAND = 3


def figures(result: xr.Dataset) -> Drawings:
    if "return_level" in result:
        main = _level_maps if "lat" in result["return_level"].dims else _level_curve
    else:
        main = _probability_maps if "lat" in result["probability"].dims else _probability_curve
    yield "", lambda: main(result)
    if drawn_parameters(result):
        yield "posterior", lambda: posterior_figure(result)


def _quantity(result: xr.Dataset, unit: str | None) -> str:
    if result.attrs["sigma"]:
        return "standard deviations from the mean"
    return with_unit(result.attrs["field_name"], unit)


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
    extremes = np.sort(result["observed"].values)
    if result.attrs["side"] == "above":
        extremes = extremes[::-1]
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
    columns = len(names) if len(names) > 1 else None
    return map_figure(result, _with_interval(result), maps, columns=columns)[0]


def _at_most_a_few(result: xr.Dataset, dim: str) -> xr.Dataset:
    count = result.sizes[dim]
    evenly_spaced = np.linspace(0, count - 1, min(count, _MOST_ROWS)).round().astype(int)
    return result.isel({dim: np.unique(evenly_spaced)})


def _with_interval(result: xr.Dataset) -> str:
    interval = f" ({result.attrs['interval']} interval)" if "interval" in result.attrs else ""
    return result.attrs["title"] + interval


def _blank_if_zero(probability: xr.DataArray) -> np.ndarray:
    """Zero has no place on a logarithmic axis."""
    return probability.where(probability > 0).values


def _probability_curve(result: xr.Dataset) -> Figure:
    """Field et al. (2013), figures 5 and 9."""
    figure, (axes,) = panels(1, result.attrs["title"], (6.4, 4.2))
    threshold = result["threshold"].values
    count = int(result["training_samples"])
    probability = _blank_if_zero(result["probability"])
    empirical = _blank_if_zero(result["empirical"])
    # The axis leaves room below the rarest event for its interval, and shows the line for one sample.
    rarest = np.nanmin(np.append(probability, 1))
    floor = min(rarest / 30, 0.3 / count)
    if interval := result.attrs.get("interval"):
        lower = np.maximum(result["lower"].values, floor)
        upper = np.maximum(result["upper"].values, floor)
        label = f"{interval} interval"
        if threshold.size >= _FEWEST_FOR_BAND:
            axes.fill_between(threshold, lower, upper, color=BLUE, alpha=0.25, linewidth=0, label=label)
        else:
            axes.vlines(threshold, lower, upper, color=BLUE, alpha=0.25, linewidth=6, label=label)
    axes.plot(threshold, probability, ".-", color=BLUE, label=f"{result['marginal'].item()} surrogate")
    axes.plot(threshold, empirical, "o", color="k", markerfacecolor="none", label="share of the samples")
    axes.axhline(1 / count, color="0.5", linestyle=":", label=f"once in the {count} samples")
    axes.set(yscale="log", ylim=(floor, 1.5), ylabel="probability")
    axes.set_xlabel(_quantity(result, result["threshold"].attrs.get("units")))
    axes.legend()
    return figure


def _probability_scale(shown: xr.Dataset, names: list[str]) -> Scale:
    """Logarithmic, over two to four powers of ten; or up to eight, if the rarest event's map needs them."""
    high = float(max(shown[name].max() for name in names)) or 1.0
    peak_of_rarest = float(shown["probability"].max(["lat", "lon"]).min())
    lowest = np.clip(peak_of_rarest * 1e-2, high * 1e-8, high * 1e-4)
    low = float(np.clip(shown["probability"].quantile(0.1), lowest, high * 1e-2))
    return Scale("probability", "log", (low, high), "YlOrRd")


def _probability_maps(result: xr.Dataset) -> Figure:
    """Field et al. (2013), figures 4 and 7."""
    shown = _at_most_a_few(result, "threshold")
    names = {"probability": "fitted", "lower": "lower end", "upper": "upper end", "empirical": "in the data"}
    if "interval" not in result.attrs:
        del names["lower"], names["upper"]
    scale = _probability_scale(shown, list(names))
    low, _ = scale.ends([])
    unit = "σ" if result.attrs["sigma"] else with_unit("", result["threshold"].attrs.get("units"))
    maps = []
    for row, threshold in enumerate(shown["threshold"].values):
        for name, label in names.items():
            # Zero is drawn as below the scale, and not as missing.
            values = np.maximum(shown[name].values[row], low / 2)
            maps.append(Panel(f"{threshold:g} {unit}: {label}", values, scale))
    columns = len(names) if result.sizes["threshold"] > 1 else 2
    return map_figure(result, _with_interval(result), maps, columns=columns)[0]
