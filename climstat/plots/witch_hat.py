"""Witch hats: covariance against lag, observed and assumed."""

from itertools import combinations

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from climstat import units
from climstat.plots import Drawings
from climstat.plots.maps import Panel, map_figure
from climstat.plots.scales import Scale
from climstat.plots.style import BLUE, GREEN, RED, legend_below, panels
from climstat.plots.text import plain, with_unit, wrapped

#: One cell's correlation over a few years is mostly noise, so maps show the mean of boxes this wide.
_BOX = 3
_DIRECTIONS = {"ns": "north–south", "ew": "east–west"}


def figures(result: xr.Dataset) -> Drawings:
    fields = result["field"].values.tolist()
    yield (
        "",
        lambda: _hats(result, [(field, field) for field in fields], "Covariance of each field across space"),
    )
    if pairs := list(combinations(fields, 2)):
        yield "covariances", lambda: _hats(result, pairs, "Covariance between fields across space")
        scale = Scale("correlation", "diverging", (-1, 1))
        maps = [
            Panel(plain(f"{a} and {b}"), _smoothed(result[f"correlation_{a}_{b}"]), scale) for a, b in pairs
        ]
        title = f"Correlation between fields from year to year, averaged over {_BOX} × {_BOX} cells"
        yield "correlations", lambda: map_figure(result, title, maps)[0]


def _smoothed(correlation: xr.DataArray) -> np.ndarray:
    box = {axis: min(_BOX, size) for axis, size in correlation.sizes.items()}
    return correlation.rolling(box, center=True, min_periods=1).mean().where(correlation.notnull()).values


def _hats(result: xr.Dataset, pairs: list[tuple[str, str]], title: str) -> Figure:
    figure, axes = panels(2 * len(pairs), title, (3.3, 2.4), columns=2 if len(pairs) < 4 else 4)
    cases = [(pair, direction) for pair in pairs for direction in _DIRECTIONS]
    for ax, ((first, second), direction) in zip(axes, cases):
        hat = result.sel(field=first, field2=second, direction=direction)
        ax.plot(hat["lag"], hat["independent"], "--", color=RED, label="independent cells")
        ax.plot(hat["lag"], hat["gmrf"], color=BLUE, label="GMRF")
        if "scales" in hat and first == second:
            ax.plot(hat["lag"], hat["scales"], color=GREEN, label="the score's scales")
        ax.plot(hat["lag"], hat["empirical"], "o", color="k", markersize=4, label="observed")
        a, b = (str(result["field_units"].sel(field=name).item()) for name in (first, second))
        unit = units.squared(a).replace("^2", "²") if a == b else f"{a} × {b}".replace("degC", "K")
        subject = first if first == second else f"{first} and {second}"
        ax.set(title=plain(f"{subject}, {_DIRECTIONS[direction]}"), xlabel="lag (cells)")
        ax.set_ylabel(wrapped(with_unit("covariance", unit), 9, 1.7))
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend_below(figure, axes[0])
    return figure
