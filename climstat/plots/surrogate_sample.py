"""Drawn fields beside real ones, the fitted parameters, the modes, and a check of the fit."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from climstat.plots import Drawings
from climstat.plots.maps import map_figure
from climstat.plots.panels import legend_below, panels
from climstat.plots.quantities import full_name, spelt_out
from climstat.plots.scales import SPREAD, Scale, amount_scale, difference_scale
from climstat.plots.sheet import Panel
from climstat.plots.style import BLUE, RED
from climstat.plots.words import with_unit

#: A fitted skewness grows without bound with the shape, and reaches hundreds in dry cells.
_MOST_SKEWNESS = 10.0
#: This many real fields are shown above as many drawn ones.
_FIELDS_SHOWN = 3


def subject_of(result: xr.Dataset) -> str:
    """What the values are of. The results of earlier releases give only the field's name."""
    name = result.attrs["field_name"]
    return (
        f"the {spelt_out(result.attrs['quantity'], name)}" if "quantity" in result.attrs else full_name(name)
    )


def figures(result: xr.Dataset) -> Drawings:
    name = result.attrs["field_name"]
    if name in result:
        yield "", lambda: _fields(result, name)
        yield "parameters", lambda: _parameters(result)
    else:
        yield "", lambda: _parameters(result)
    yield "modes", lambda: _modes(result)
    if "check_expected" in result:
        yield "fit", lambda: _check(result)


def _climate(result: xr.Dataset) -> str:
    return f" (climate of {result.attrs['at_year']:g})" if "at_year" in result.attrs else ""


def _fields(result: xr.Dataset, name: str) -> Figure:
    """The upper row is like figures 1 and 6 of Field et al. (2013), less the mean."""
    real = result["training"].values
    years = result["training_year"].values
    unit = result["training"].attrs.get("units")
    mean = real.mean(axis=0)
    scale = difference_scale(with_unit("departure from the mean", unit), unit)
    maps = []
    for sample in np.linspace(0, len(real) - 1, _FIELDS_SHOWN).astype(int):
        maps.append(Panel(f"real, {years[sample]}", real[sample] - mean, scale))
    for number, field in enumerate(result[name][:_FIELDS_SHOWN].values, start=1):
        maps.append(Panel(f"drawn, {number}{_climate(result)}", field - mean, scale))
    return map_figure(result, f"Real and drawn fields of {subject_of(result)}", maps, columns=_FIELDS_SHOWN)


def _parameters(result: xr.Dataset) -> Figure:
    """The maps that say something of this family. The skewness is figure 2 of Field et al. (2013)."""
    family = result["marginal"].item()
    maps = []
    if family == "pooled":
        maps.append(_amount_panel("mean", result["fitted_mean"], is_level=True))
        maps.append(_amount_panel("standard deviation", result["fitted_sd"]))
    else:
        if family != "gamma":
            maps.append(_amount_panel("location θ₁", result["marginal_location"], is_level=True))
        maps.append(_amount_panel("scale θ₂", result["marginal_scale"]))
    if family not in ("normal", "lognormal"):
        scale = Scale("", "log" if family == "gamma" else "diverging")
        maps.append(Panel("shape θ₃", result["marginal_shape"].values, scale))
    if family != "normal":
        maps.append(Panel("skewness", result["skewness"].values, _skewness_scale(result["skewness"], family)))
    if result["dry_cells"]:
        maps.append(_amount_panel("probability of zero", result["dry_probability"]))
    if "covariate_slope" in result:
        unit = result["training"].attrs.get("units")
        changes = "logarithm" if result.attrs["nonnegative"] else with_unit("", unit)
        scale = difference_scale(f"{changes or 'change'} per unit of the covariate", unit)
        maps.append(Panel("slope on the covariate", result["covariate_slope"].values, scale))
    maps.append(_amount_panel("distance of data from fit", result["fit_distance"]))
    return map_figure(result, f"The {family} marginals of {subject_of(result)}{_climate(result)}", maps)


def _amount_panel(title: str, parameter: xr.DataArray, is_level: bool = False) -> Panel:
    """A level of the field has the field's own colours, which would not suit a spread."""
    unit = parameter.attrs.get("units")
    label = with_unit("", unit)
    return Panel(
        title, parameter.values, amount_scale(label, unit) if is_level else Scale(label, colours=SPREAD)
    )


def _skewness_scale(skewness: xr.DataArray, family: str) -> Scale:
    if family == "lognormal":
        return Scale("", "log")
    if abs(skewness).max() > _MOST_SKEWNESS:
        return Scale("", "diverging", (-_MOST_SKEWNESS, _MOST_SKEWNESS))
    return Scale("", "diverging")


def _modes(result: xr.Dataset) -> Figure:
    figure, (each, total) = panels(2, f"Modes of the Gaussian image of {subject_of(result)}", (3.8, 3))
    spectrum = result["spectrum"].values
    kept = int(result["modes"])
    numbers = np.arange(1, spectrum.size + 1)
    each.plot(numbers, spectrum, ".-")
    each.set(xlabel="mode", ylabel="share of the variance", yscale="log")
    total.plot(numbers, np.cumsum(spectrum))
    total.plot(kept, spectrum[:kept].sum(), "o", color=RED, label=f"{kept} kept")
    total.set(xlabel="mode", ylabel="cumulative share", ylim=(0, 1.03))
    legend_below(figure, total)
    return figure


def _check(result: xr.Dataset) -> Figure:
    figure, (axes,) = panels(
        1, f"Check of the {result['marginal'].item()} fit to {subject_of(result)}", (6, 4.2)
    )
    expected = result["check_expected"]
    axes.fill_between(
        expected, result["check_lower"], result["check_upper"], color=BLUE, alpha=0.25, label="90% of cells"
    )
    axes.plot(expected, result["check_median"], ".", color=BLUE, label="median cell")
    axes.plot(expected, expected, color="k", linewidth=0.8, label="a perfect fit")
    axes.set(xlabel="normal quantile", ylabel="ordered Gaussian image of the data")
    legend_below(figure, axes)
    return figure
