"""Witch hats: covariance against lag, observed and assumed.

These are Figure 4 of Nosedal-Sanchez et al. (2016), and Figures 3 and 4 of its supplement.
"""

from itertools import combinations

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from climstat.common import units
from climstat.plots import Drawings
from climstat.plots.maps import map_figure
from climstat.plots.panels import legend_below, panels
from climstat.plots.quantities import full_name, long_name
from climstat.plots.scales import Scale
from climstat.plots.sheet import Panel
from climstat.plots.style import BLUE, GREEN, RED
from climstat.plots.words import plain, with_unit

#: One cell's correlation over a few years is mostly noise, so maps show the mean of boxes this wide.
_BOX = 3
_DIRECTIONS = {"ns": "north–south", "ew": "east–west"}


def figures(result: xr.Dataset) -> Drawings:
    fields = result["field"].values.tolist()
    with_itself = [(field, field) for field in fields]
    yield "", lambda: _hats(result, with_itself, "Covariance of each field across space")
    if pairs := list(combinations(fields, 2)):
        yield "covariances", lambda: _hats(result, pairs, "Covariance between fields across space")
        yield "correlations", lambda: _correlations(result, pairs)


def _correlations(result: xr.Dataset, pairs: list[tuple[str, str]]) -> Figure:
    scale = Scale("correlation", "diverging", (-1, 1))
    maps = []
    for first, second in pairs:
        correlation = _smoothed(result[f"correlation_{first}_{second}"])
        maps.append(Panel(plain(f"{long_name(first)} and {long_name(second)}"), correlation, scale))
    title = f"Correlation between fields from year to year, averaged over {_BOX} × {_BOX} cells"
    return map_figure(result, title, maps)


def _smoothed(correlation: xr.DataArray) -> np.ndarray:
    box = {axis: min(_BOX, size) for axis, size in correlation.sizes.items()}
    return correlation.rolling(box, center=True, min_periods=1).mean().where(correlation.notnull()).values


def _covariance_unit(result: xr.Dataset, first: str, second: str) -> str:
    first_unit = str(result["field_units"].sel(field=first).item())
    second_unit = str(result["field_units"].sel(field=second).item())
    if first_unit == second_unit:
        return units.squared(first_unit)
    return f"{first_unit} × {second_unit}".replace("degC", "K")


def _hats(result: xr.Dataset, pairs: list[tuple[str, str]], title: str) -> Figure:
    figure, axes = panels(2 * len(pairs), title, (3.3, 2.4), columns=2 if len(pairs) < 4 else 4)
    hats = [(pair, direction) for pair in pairs for direction in _DIRECTIONS]
    for ax, ((first, second), direction) in zip(axes, hats):
        hat = result.sel(field=first, field2=second, direction=direction)
        lags = hat["lag"].values
        ax.plot(lags, hat["independent"], "--", color=RED, label="independent cells")
        ax.plot(lags, hat["gmrf"], color=BLUE, label="GMRF")
        if "scales" in hat and first == second:
            ax.plot(lags, hat["scales"], color=GREEN, label="the score's scales")
        ax.plot(lags, hat["empirical"], "o", color="k", markersize=4, label="observed")
        unit = _covariance_unit(result, first, second)
        subject = full_name(first) if first == second else f"{first} and {second}"
        ax.set(title=plain(f"{subject}, {_DIRECTIONS[direction]}"), xlabel="lag (cells)")
        ax.set_ylabel(with_unit("covariance", unit))
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend_below(figure, axes[0])
    return figure
