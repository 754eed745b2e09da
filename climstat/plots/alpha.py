"""The curve whose root is alpha: Figure 3 of Nosedal-Sanchez et al. (2016)."""

import xarray as xr
from matplotlib.figure import Figure

from climstat.plots import Drawings
from climstat.plots.panels import panels
from climstat.plots.style import RED

#: A curve of fewer points shows them, since it is only rough between them.
_FEW_POINTS = 10


def figures(result: xr.Dataset) -> Drawings:
    yield "", lambda: _variance(result)


def _variance(result: xr.Dataset) -> Figure:
    wrapped = "wrapped" if result["periodic"] else "not wrapped"
    figure, (axes,) = panels(
        1, f"Variance of the random field on {int(result['cells']):,} cells, {wrapped}", (6, 3.6)
    )
    root = float(result["alpha"])
    axes.axhline(1, color="0.6", linewidth=0.8)
    marker = "." if result["f"].size < _FEW_POINTS else ""
    axes.plot(result["trial_alpha"], result["f"], marker=marker)
    axes.plot(root, 1, "o", color=RED)
    axes.annotate(f"α = {root:.6g}", (root, 1), xytext=(8, 6), textcoords="offset points", color=RED)
    axes.set(xscale="log", xlabel="α", ylabel="f(α), the mean variance")
    return figure
