"""The maps of `bias-st --dynamics trend`: the bias and its trend, shared and each model's own."""

from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from climstat.common.labels import p_in_words
from climstat.plots import posterior
from climstat.plots.maps import map_figure
from climstat.plots.scales import Scale, difference_scale
from climstat.plots.sheet import Panel
from climstat.plots.style import Z90
from climstat.plots.words import names, with_unit

_DOTS = "Dots mark significant cells"


def _unit(result: xr.Dataset) -> str | None:
    return result["empirical_bias"].attrs.get("units")


def _per_decade(result: xr.Dataset) -> str:
    return f"{with_unit('', _unit(result))} a decade".strip()


def area_trend_line(result: xr.Dataset) -> str:
    """The trend of the area mean, for a title. A short record has none, nor has release 1.1.0."""
    if "p_trend" not in result or np.isnan(p_value := float(result["p_trend"])):
        return ""
    trend = float(result["area_mean_trend"])
    margin = Z90 * float(result["area_mean_trend_se"])
    p_text = p_in_words(p_value)
    return f"\nTrend of the area mean: {trend:+.2g} ± {margin:.2g} {_per_decade(result)} (90%), {p_text}"


def shared(result: xr.Dataset) -> Figure:
    years = result["year"].values
    trend_scale = difference_scale(_per_decade(result), _unit(result))
    error_scale = replace(posterior.spread_scale(result, "trend_se"), label=_per_decade(result))
    maps = [
        _tested_panel(result, "bias", "mean bias", posterior.bias_scale(result)),
        _tested_panel(result, "trend", "trend of the bias", trend_scale),
        posterior.spread_panel(result, "bias_se", "standard error of the mean bias"),
        Panel("standard error of the trend", result["trend_se"].values, error_scale),
    ]
    title = f"Bias in {posterior.field_of(result)}, {years[0]}–{years[-1]}. {_DOTS}{area_trend_line(result)}"
    return map_figure(result, title, maps, columns=2)


def _tested_panel(result: xr.Dataset, name: str, title: str, scale: Scale) -> Panel:
    """A map without dots still has strong colours, so its title says that they may be chance."""
    dots = _dots(result, name)
    verdict = "" if (dots == 1).any() else ": no cell is significant"
    return Panel(title + verdict, result[name].values, scale, dots)


def own_biases(result: xr.Dataset) -> Figure:
    scale = posterior.bias_scale(result, result.attrs["field_name"])
    return _by_model(result, "model_bias", "Each model's bias, less the shared one", scale)


def own_trends(result: xr.Dataset) -> Figure:
    scale = difference_scale(_per_decade(result), _unit(result))
    return _by_model(result, "model_trend", "Each model's trend, less the shared one", scale)


def _dots(result: xr.Dataset, name: str) -> np.ndarray:
    return result[f"{name}_significant"].values


def _by_model(result: xr.Dataset, name: str, title: str, scale: Scale) -> Figure:
    models = names(result["model"].values)
    maps = [
        Panel(model, values, scale, dots)
        for model, values, dots in zip(models, result[name].values, _dots(result, name))
    ]
    return map_figure(result, f"{title}\n{_DOTS}", maps)
