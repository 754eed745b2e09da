"""Bias through time: its mean, chosen years, series with forecasts, and how they were found."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from climstat.plots import Drawings, bias_trend, posterior
from climstat.plots.maps import map_figure
from climstat.plots.panels import legend_below, panels
from climstat.plots.scales import Scale
from climstat.plots.sheet import Panel
from climstat.plots.style import BLUE, RED, Z90
from climstat.plots.words import plain, with_unit

_YEARLY = {
    "noise_variance": "noise variance σ²",
    "spatial_variance": "spatial variance τ²",
    "decay": "decay φ",
}
#: Maps are drawn for this many years, as in figures 3 and 4 of Arisido et al. (2019).
_CHOSEN_YEARS = 6
#: The fit is drawn for this many cells, as in their figure 9(b).
_CHOSEN_CELLS = 10
#: The colours of residuals end at this many standard deviations, so that noise looks pale.
_RESIDUAL_LIMIT = 6


def figures(result: xr.Dataset) -> Drawings:
    return _of_trend(result) if result.attrs.get("dynamics") == "trend" else _of_deviation(result)


def _of_trend(result: xr.Dataset) -> Drawings:
    yield "", lambda: bias_trend.shared(result)
    yield from _series(result)
    if result.sizes["model"] > 1:
        yield "models", lambda: bias_trend.own_biases(result)
        yield "model-trends", lambda: bias_trend.own_trends(result)
        yield "families", lambda: posterior.families(result)


def _series(result: xr.Dataset) -> Drawings:
    field = posterior.field_of(result)
    title = f"Area mean of the bias in {field}{bias_trend.area_trend_line(result)}"
    yield "series", lambda: _means({"": result}, "area_mean", title)
    if "subregion" in result.dims:
        parts = {plain(name): result.sel(subregion=name) for name in result["subregion"].values}
        yield "subregions", lambda: _means(parts, "subregion_mean", f"Bias in {field} by subregion")


def _of_deviation(result: xr.Dataset) -> Drawings:
    anomalies = result["deviation"] - result["bias"]
    yield "", lambda: _mean_bias(result)
    yield "years", lambda: _chosen_years(result, result["deviation"], "Deviation in chosen years")
    yield "years-sd", lambda: _uncertainty_in_chosen_years(result)
    yield "anomalies", lambda: _chosen_years(result, anomalies, "Deviation less the mean bias")
    yield "residuals", lambda: _residuals(result, anomalies)
    yield "fit", lambda: _fit(result)
    yield from _series(result)
    yield "variances", lambda: _variances(result)
    titles = {"empirical": "mean bias", "anomaly": "yearly anomalies", "residual": "residuals"}
    yield "variograms", lambda: posterior.variograms(result, titles)
    yield "kernels", lambda: posterior.kernels(result, {"kernel": "kernels"})
    yield "traces", lambda: _traces(result)


def _mean_bias(result: xr.Dataset) -> Figure:
    years = result["year"].values
    maps = [
        *posterior.bias_panels(result, "bias", "bias", "plain mean difference"),
        posterior.spread_panel(result, "bias_se", "standard error of the long-term bias"),
    ]
    title = (
        f"Bias in {posterior.field_of(result)}, {years[0]}–{years[-1]}{bias_trend.area_trend_line(result)}"
    )
    return map_figure(result, title, maps, columns=len(maps))


def _evenly_spaced(count: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def _maps_of_years(result: xr.Dataset, values: xr.DataArray, title: str, scale: Scale) -> Figure:
    years = result["year"].values
    maps = [Panel(str(years[i]), values.values[i], scale) for i in _evenly_spaced(years.size, _CHOSEN_YEARS)]
    return map_figure(result, title, maps)


def _chosen_years(result: xr.Dataset, values: xr.DataArray, title: str, limit: float | None = None) -> Figure:
    scale = posterior.bias_scale(result, result.attrs["field_name"], limit)
    return _maps_of_years(result, values, title, scale)


def _uncertainty_in_chosen_years(result: xr.Dataset) -> Figure:
    scale = posterior.spread_scale(result, "deviation_sd")
    return _maps_of_years(
        result, result["deviation_sd"], "Posterior standard deviation of the deviation", scale
    )


def _residuals(result: xr.Dataset, anomalies: xr.DataArray) -> Figure:
    """Residuals should be noise, so they are drawn pale, and the title tells how small they are."""
    spread = float(result["residual"].std())
    unit = with_unit("", result["empirical_bias"].attrs.get("units"))
    sizes = f"sd {spread:.2g} {unit}, beside {float(anomalies.std()):.2g} {unit} for the yearly anomalies"
    return _chosen_years(
        result, result["residual"], f"Residuals in chosen years\n{sizes}", _RESIDUAL_LIMIT * spread
    )


def _fit(result: xr.Dataset) -> Figure:
    """The fitted deviation against the differences that it was fitted to, in a few cells and all years."""
    valid = result["bias"].notnull().values
    cells = _evenly_spaced(int(valid.sum()), _CHOSEN_CELLS)

    def chosen(name: str) -> np.ndarray:
        return result[name].values[:, valid][:, cells].ravel()

    fitted = chosen("deviation")
    empirical = fitted + chosen("residual")
    unit = result["deviation"].attrs.get("units")
    figure, (axes,) = panels(1, f"Fit in {cells.size} cells, with 90% intervals", (5, 4.5))
    ends = fitted[:, None] + np.outer(Z90 * chosen("deviation_sd"), [-1, 1, np.nan])
    axes.plot(np.repeat(empirical, 3), ends.ravel(), color=BLUE, linewidth=0.5)
    axes.plot(empirical, fitted, ".", color=BLUE)
    middle = float(fitted.mean())
    axes.axline((middle, middle), slope=1, color="k", linewidth=0.7)
    axes.set(xlabel=with_unit("model − observed", unit), ylabel=with_unit("fitted deviation", unit))
    return figure


def _by_year(result: xr.Dataset) -> dict[str, str]:
    """The parameters that have a value for each year, which a shared decay has not."""
    decays = result["posterior_decay"].values
    shared = (decays == decays[..., :1]).all()
    return {name: label for name, label in _YEARLY.items() if not (name == "decay" and shared)}


def _traces(result: xr.Dataset) -> Figure:
    years = result["year"].values
    yearly = _by_year(result)
    draws = {
        f"{label}, {years[i]}": result[f"posterior_{name}"].values[..., i]
        for name, label in yearly.items()
        for i in (0, years.size // 2, -1)
    }
    if "decay" not in yearly:
        draws["decay φ, all years"] = result["posterior_decay"].values[..., 0]
    if "rho" in result:
        draws["ρ"] = result["posterior_rho"].values
    return posterior.traces(result, draws)


def _band(axes: Axes, result: xr.Dataset, name: str, label: str) -> None:
    axes.fill_between(
        result["year"], result[f"{name}_lower"], result[f"{name}_upper"], color=BLUE, alpha=0.25, linewidth=0
    )
    what = "trend line" if result.attrs.get("dynamics") == "trend" else "posterior"
    axes.plot(result["year"], result[name], color=BLUE, label=f"{what}, with 90% interval")
    axes.set(xlabel="year", ylabel=with_unit(label, result[name].attrs.get("units")))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], nbins="auto"))


def _means(parts: dict[str, xr.Dataset], name: str, title: str) -> Figure:
    inches = (7.5, 3.1) if len(parts) == 1 else (4.5, 2.8)
    figure, axes = panels(len(parts), title, inches, columns=2)
    for ax, (label, part) in zip(axes, parts.items()):
        _band(ax, part, name, "model − observed")
        ax.plot(part["year"], part[f"{name}_empirical"], ".", color="k", label="empirical")
        if f"{name}_forecast" in part:
            ahead = part["forecast_year"].values
            mean = part[f"{name}_forecast"].values
            sd = part[f"{name}_forecast_sd"].values
            ax.errorbar(ahead, mean, Z90 * sd, fmt="_-", color=RED, elinewidth=0.7, label="forecast")
        if f"{name}_held_out" in part:
            ax.plot(
                part["forecast_year"],
                part[f"{name}_held_out"],
                "x",
                color="k",
                markersize=4,
                label="held out",
            )
        ax.set_title(label)
    legend_below(figure, axes[0])
    return figure


def _variances(result: xr.Dataset) -> Figure:
    yearly = _by_year(result)
    title = "Variances and decay by year, with 90% intervals"
    if "decay" not in yearly:
        decay = float(result["decay"][0])
        lower = float(result["decay_lower"][0])
        upper = float(result["decay_upper"][0])
        title = (
            "Variances by year, with 90% intervals\n"
            f"The decay φ of all years is {decay:.3g} ({lower:.3g} to {upper:.3g}) per km"
        )
    figure, axes = panels(len(yearly), title, (7, 2.1), columns=1, sharex=True)
    for ax, (name, label) in zip(axes, yearly.items()):
        _band(ax, result, name, label)
        ax.set_yscale("log")
    for ax in axes[:-1]:
        ax.set_xlabel("")
    return figure
