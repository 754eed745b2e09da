"""Drawn fields beside real ones, the fitted parameters, the modes, and a check of the fit."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from climstat.plots import Drawings
from climstat.plots.maps import Panel, map_figure
from climstat.plots.scales import Scale, amount_scale, difference_scale
from climstat.plots.style import BLUE, RED, panels
from climstat.plots.text import with_unit

#: A fitted skewness grows without bound with the shape, and reaches hundreds in dry cells.
_MOST_SKEWNESS = 10.0


def figures(result: xr.Dataset) -> Drawings:
    name = result.attrs["field_name"]
    if name in result:
        yield "", lambda: _fields(result, name)
    yield "parameters" if name in result else "", lambda: _parameters(result, name)
    yield "modes", lambda: _modes(result)
    if "check_expected" in result:
        yield "fit", lambda: _check(result)


def _fields(result: xr.Dataset, name: str) -> Figure:
    real, unit = result["training"].values, result["training"].attrs.get("units")
    mean, scale = real.mean(axis=0), difference_scale(with_unit("departure from the mean", unit), unit)
    chosen = np.linspace(0, len(real) - 1, 3).astype(int)
    maps = [Panel(f"real, {result['training_year'].values[i]}", real[i] - mean, scale) for i in chosen]
    maps += [Panel(f"drawn, {i + 1}", field - mean, scale) for i, field in enumerate(result[name][:3].values)]
    return map_figure(result, f"Real and drawn fields of {name}", maps, columns=3)[0]


def _parameters(result: xr.Dataset, name: str) -> Figure:
    family = result["marginal"].item()
    shown = {
        "fitted_mean": ("mean", "sequential", family == "pooled"),
        "fitted_sd": ("standard deviation", "sequential", family == "pooled"),
        "marginal_location": ("location θ₁", "sequential", family not in ("gamma", "pooled")),
        "marginal_scale": ("scale θ₂", "sequential", family != "pooled"),
        "marginal_shape": (
            "shape θ₃",
            "log" if family == "gamma" else "diverging",
            family not in ("normal", "lognormal"),
        ),
        "skewness": ("skewness", "log" if family == "lognormal" else "diverging", family != "normal"),
        "dry_probability": ("probability of zero", "sequential", bool(result["dry_cells"])),
        "fit_distance": ("distance of data from fit", "sequential", True),
    }
    maps = [
        Panel(title, result[key].values, _parameter_scale(result[key], kind))
        for key, (title, kind, wanted) in shown.items()
        if wanted
    ]
    return map_figure(result, f"The {family} marginals of {name}", maps)[0]


def _parameter_scale(parameter: xr.DataArray, kind: str) -> Scale:
    unit = parameter.attrs.get("units")
    label = with_unit("", unit)
    if parameter.name == "skewness" and kind == "diverging" and abs(parameter).max() > _MOST_SKEWNESS:
        return Scale(label, kind, (-_MOST_SKEWNESS, _MOST_SKEWNESS))
    return amount_scale(label, unit) if kind == "sequential" else Scale(label, kind)


def _modes(result: xr.Dataset) -> Figure:
    figure, (each, total) = panels(2, "Modes of the Gaussian image", (3.8, 3))
    spectrum, kept = result["spectrum"].values, int(result["modes"])
    numbers = np.arange(1, spectrum.size + 1)
    each.plot(numbers, spectrum, ".-")
    each.set(xlabel="mode", ylabel="share of the variance", yscale="log")
    total.plot(numbers, np.cumsum(spectrum))
    total.plot(kept, spectrum[:kept].sum(), "o", color=RED, label=f"{kept} kept")
    total.set(xlabel="mode", ylabel="cumulative share", ylim=(0, 1.03))
    total.legend(loc="lower right")
    return figure


def _check(result: xr.Dataset) -> Figure:
    figure, (axes,) = panels(1, f"Check of the {result['marginal'].item()} fit", (6, 4.2))
    expected = result["check_expected"]
    axes.fill_between(
        expected, result["check_lower"], result["check_upper"], color=BLUE, alpha=0.25, label="90% of cells"
    )
    axes.plot(expected, result["check_median"], ".", color=BLUE, label="median cell")
    axes.plot(expected, expected, color="k", linewidth=0.8, label="a perfect fit")
    axes.set(xlabel="normal quantile", ylabel="ordered Gaussian image of the data")
    axes.legend()
    return figure
