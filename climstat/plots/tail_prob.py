"""The figures of `tail-prob`."""

from itertools import combinations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from climstat.common.labels import place
from climstat.plots import Drawings
from climstat.plots.maps import map_figure
from climstat.plots.panels import legend_below, panels
from climstat.plots.quantities import long_name, spelt_out
from climstat.plots.scales import Scale, amount_scale, difference_scale
from climstat.plots.sheet import Panel
from climstat.plots.style import BLUE, RED
from climstat.plots.surrogate_sample import subject_of
from climstat.plots.words import with_unit

# --- The posterior of one cell's marginal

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
    title = f"Posterior of the {family} marginal of {subject_of(result)} at {place(lat, lon)}"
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


# --- Probabilities and return levels

#: Of more thresholds or return periods than this, only some have maps.
_MOST_ROWS = 6
#: An interval is a band from this many thresholds on, and a bar at each of fewer.
_FEWEST_FOR_BAND = 3
#: The axis follows another climate's probabilities down to this one.
_RAREST_SHOWN = 1e-6
#: The colours of a probability ratio end at this factor, either way.
_LARGEST_RATIO = 1000


def figures(result: xr.Dataset) -> Drawings:
    if "return_level" in result:
        main = _level_maps if "lat" in result["return_level"].dims else _level_curve
    else:
        main = _probability_maps if "lat" in result["probability"].dims else _probability_curve
    yield "", lambda: main(result)
    if "median_probability_ratio" in result:
        yield "ratio", lambda: _ratio_maps(result)
    if "mean_level_change" in result:
        yield "change", lambda: _change_maps(result)
    if drawn_parameters(result):
        yield "posterior", lambda: posterior_figure(result)


def _title(result: xr.Dataset) -> str:
    return spelt_out(result.attrs["title"], result.attrs["field_name"])


def _quantity(result: xr.Dataset, unit: str | None) -> str:
    if result.attrs["sigma"]:
        return "standard deviations from the mean"
    name = result.attrs["field_name"]
    label = with_unit(spelt_out(result.attrs.get("quantity", long_name(name)), name), unit)
    return label.replace(") (", ", ")  # as in "hottest day of the year (tas, K)"


def _in_year(result: xr.Dataset, name: str) -> str:
    return f", climate of {result.attrs[name]:g}" if name in result.attrs else ""


def _fitted_label(result: xr.Dataset) -> str:
    family = result["marginal"].item()
    kind = "fitted" if family == "pooled" else f"fitted {family}"
    return f"{kind} distribution{_in_year(result, 'at_year')}"


def _level_curve(result: xr.Dataset) -> Figure:
    figure, (axes,) = panels(1, _title(result), (6.4, 3.9))
    periods = result["return_period"].values
    fitted = _fitted_label(result)
    interval = result.attrs.get("interval")
    if "curve_level" in result:
        along = result["curve_period"]
        axes.plot(along, result["curve_level"], color=BLUE, label=fitted)
        axes.plot(periods, result["return_level"], "o", color=BLUE)
        if interval:
            ends = result["curve_lower"], result["curve_upper"]
            axes.fill_between(along, *ends, color=BLUE, alpha=0.2, linewidth=0, label=f"{interval} interval")
    else:  # the results of earlier releases hold only the levels that were asked for
        axes.plot(periods, result["return_level"], "o-", color=BLUE, label=fitted)
        if interval:
            ends = result["lower"], result["upper"]
            axes.vlines(periods, *ends, color=BLUE, alpha=0.25, linewidth=6, label=f"{interval} interval")
    if "curve_against_level" in result:
        label = f"the same{_in_year(result, 'against_year')}"
        axes.plot(result["curve_period"], result["curve_against_level"], "--", color=RED, label=label)
    # The kth most extreme of n samples is passed once in (n + 1)/k samples, on average.
    extremes = np.sort(result["observed"].values)
    if result.attrs["side"] == "above":
        extremes = extremes[::-1]
    waits = (extremes.size + 1) / np.arange(1, extremes.size + 1) / result.attrs["samples_per_year"]
    label = "the samples" + (f", moved to {result.attrs['at_year']:g}" if "at_year" in result.attrs else "")
    axes.plot(waits, extremes, "o", color="k", markerfacecolor="none", markersize=4, label=label)
    axes.set(xscale="log", xlabel="return period (years)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_ylabel(_quantity(result, result["return_level"].attrs.get("units")))
    legend_below(figure, axes)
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
    return map_figure(result, _with_interval(result), maps, columns=columns)


def _at_most_a_few(result: xr.Dataset, dim: str) -> xr.Dataset:
    count = result.sizes[dim]
    evenly_spaced = np.linspace(0, count - 1, min(count, _MOST_ROWS)).round().astype(int)
    return result.isel({dim: np.unique(evenly_spaced)})


def _with_interval(result: xr.Dataset) -> str:
    interval = f" ({result.attrs['interval']} interval)" if "interval" in result.attrs else ""
    return _title(result) + interval


def _missing_if_zero(probability: xr.DataArray) -> np.ndarray:
    """Zero has no place on a logarithmic axis."""
    return probability.where(probability > 0).values


def _probability_curve(result: xr.Dataset) -> Figure:
    """Field et al. (2013), figures 5 and 9."""
    figure, (axes,) = panels(1, _title(result), (6.4, 3.9))
    threshold = result["threshold"].values
    count = int(result["training_samples"])
    probability = _missing_if_zero(result["probability"])
    empirical = _missing_if_zero(result["empirical"])
    # The axis leaves room below the rarest event for its interval, and shows the line for one sample.
    rarest = np.nanmin(np.append(probability, 1))
    bottom = min(rarest / 30, 0.3 / count)
    if interval := result.attrs.get("interval"):
        lower = np.maximum(result["lower"].values, bottom)
        upper = np.maximum(result["upper"].values, bottom)
        label = f"{interval} interval"
        if threshold.size >= _FEWEST_FOR_BAND:
            axes.fill_between(threshold, lower, upper, color=BLUE, alpha=0.25, linewidth=0, label=label)
        else:
            axes.vlines(threshold, lower, upper, color=BLUE, alpha=0.25, linewidth=6, label=label)
    fitted = _fitted_label(result)
    axes.plot(threshold, probability, ".-", color=BLUE, label=fitted)
    if "against_probability" in result:
        against = _missing_if_zero(result["against_probability"])
        axes.plot(threshold, against, ".--", color=RED, label=f"the same{_in_year(result, 'against_year')}")
        bottom = min(bottom, max(np.nanmin(np.append(against, 1)) / 3, _RAREST_SHOWN))
    axes.plot(threshold, empirical, "o", color="k", markerfacecolor="none", label="share of the samples")
    axes.axhline(1 / count, color="0.5", linestyle=":", label=f"once in the {count} samples")
    axes.set(yscale="log", ylim=(bottom, 1.5), ylabel="probability")
    axes.set_xlabel(_quantity(result, result["threshold"].attrs.get("units")))
    legend_below(figure, axes)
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
    maps = []
    for row, event in enumerate(_events(shown)):
        for name, label in names.items():
            maps.append(Panel(f"{event}: {label}", shown[name].values[row], scale))
    columns = len(names) if result.sizes["threshold"] > 1 else 2
    return map_figure(result, _with_interval(result), maps, columns=columns)


def _events(shown: xr.Dataset) -> list[str]:
    """The heading of each threshold or return period."""
    if "return_level" in shown:
        return [f"{period:g} years" for period in shown["return_period"].values]
    unit = "σ" if shown.attrs["sigma"] else with_unit("", shown["threshold"].attrs.get("units"))
    return [f"{threshold:g} {unit}" for threshold in shown["threshold"].values]


# --- Maps against another year's climate


def _compared_maps(result: xr.Dataset, names: list[str], scale: Scale, title: str) -> Figure:
    """``names`` are those of an estimate and of its interval's ends."""
    shown = _at_most_a_few(result, str(result[names[0]].dims[0]))
    labels = ["fitted", "lower end", "upper end"] if "interval" in result.attrs else ["fitted"]
    maps = [
        Panel(f"{event}: {label}", shown[name].values[row], scale)
        for row, event in enumerate(_events(shown))
        for name, label in zip(names, labels)
    ]
    own = f"{result.attrs['at_year']:g}" if "at_year" in result.attrs else "the middle of the period"
    title += f": the climate of {own} against that of {result.attrs['against_year']:g}"
    if "interval" in result.attrs:
        title += f" ({result.attrs['interval']} interval)"
    return map_figure(result, title, maps, columns=len(labels) if len(labels) > 1 else None)


def _ratio_maps(result: xr.Dataset) -> Figure:
    names = ["probability_ratio", "ratio_lower", "ratio_upper"]
    ratios = result["probability_ratio"].values
    furthest = np.nanmax(np.append(np.abs(np.log10(ratios.clip(1e-9, 1e9))), 1))
    limit = min(10 ** np.ceil(furthest), _LARGEST_RATIO)
    scale = Scale("probability ratio", "log", (1 / limit, limit), "RdBu_r")
    event = "the return level" if "return_level" in result else "the threshold"
    title = f"How much likelier {subject_of(result)} is to be {result.attrs['side']} {event}"
    return _compared_maps(result, names, scale, title)


def _change_maps(result: xr.Dataset) -> Figure:
    unit = result["level_change"].attrs.get("units")
    scale = difference_scale(f"change in {_quantity(result, unit)}", unit)
    names = ["level_change", "level_change_lower", "level_change_upper"]
    return _compared_maps(result, names, scale, f"Change in the return level of {subject_of(result)}")
