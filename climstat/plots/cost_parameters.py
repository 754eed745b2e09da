"""The cost against the parameters that the runs were made with."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from climstat.plots import Drawings
from climstat.plots.scales import Scale
from climstat.plots.style import legend_below, panels
from climstat.plots.text import names, plain

_VARIANTS = {
    "cost": "Space and fields dependent",
    "cost_field": "Fields dependent",
    "cost_independent": "Independent",
}


def parameter_figures(result: xr.Dataset) -> Drawings:
    """Costs are shown relative to the baseline's, or else to the lowest."""
    if "baseline" in result.attrs:
        baseline = result["run"].values.tolist().index(result.attrs["baseline"])
    else:
        baseline = int(np.argmin(result["cost"].values))
    yield "surfaces", lambda: _surfaces(result, baseline)
    yield "slices", lambda: _slices(result, baseline)


def _surfaces(result: xr.Dataset, baseline: int) -> Figure:
    """Each variant of the cost over the first two parameters, or against the only one."""
    values, labels = result["parameter_value"].values.T, names(result["parameter"].values)
    run = result["run"].values[baseline]
    heading = f"Cost minus that of {run} (+); a star marks the lowest"
    if len(values) > 2:
        heading += f"\nThe first 2 of {len(values)} parameters are shown; the others may vary too"
    figure, axes = panels(3, heading, (3.8, 3.1))
    for ax, (name, title) in zip(axes, _VARIANTS.items()):
        cost = result[name].values - result[name].values[baseline]
        x, y = values[0], values[1] if len(values) > 1 else cost
        colouring = Scale("", "diverging").fitted([cost])
        style: dict[str, Any] = {"cmap": colouring.cmap, "norm": colouring.norm}
        spots = np.unique(np.stack([x, y], axis=1), axis=0)
        if len(values) == 2 and len(spots) == x.size and np.linalg.matrix_rank(spots - spots[0]) == 2:
            from matplotlib.tri import Triangulation

            mesh = Triangulation(x, y, Triangulation(x / np.ptp(x), y / np.ptp(y)).triangles)
            ax.tricontourf(mesh, cost, levels=np.linspace(-1, 1, 21) * (np.abs(cost).max() or 1), **style)
        dots = ax.scatter(
            x, y, c=cost, s=22, edgecolors="0.3", linewidths=0.5, clip_on=False, zorder=3, **style
        )
        for index, marker in ((baseline, "P"), (int(cost.argmin()), "*")):
            ax.plot(x[index], y[index], marker, color="k", markersize=9, clip_on=False, zorder=4)
        ax.set(title=title, xlabel=labels[0], ylabel=labels[1] if len(values) > 1 else "cost difference")
        figure.colorbar(dots, ax=ax, extend=colouring.extend)
    return figure


def _slices(result: xr.Dataset, baseline: int) -> Figure:
    """Each field's contribution along one parameter, with the others as in the baseline."""
    values, parts = result["parameter_value"].values, result["contribution"].sel(variant="gmrf").values
    parts = parts - parts[baseline]
    figure, axes = panels(
        values.shape[1], f"Cost by field, minus that of {result['run'].values[baseline]}", (3.8, 3.2)
    )
    for column, (ax, label) in enumerate(zip(axes, names(result["parameter"].values))):
        on_slice = np.delete(np.isclose(values, values[baseline], atol=0), column, axis=1).all(axis=1)
        joined = on_slice.sum() > 1
        runs = np.flatnonzero(on_slice | (not joined))
        runs = runs[np.argsort(values[runs, column])]
        line = "o-" if joined else "o"
        ax.axhline(0, color="0.7", linewidth=0.8)
        for field, part in zip(result["field"].values, parts.T):
            ax.plot(values[runs, column], part[runs], line, markersize=3, label=" " + plain(field))
        ax.plot(
            values[runs, column], parts[runs].sum(axis=1), line, color="k", markersize=4, label="all fields"
        )
        ax.set(
            xlabel=label,
            ylabel="cost difference",
            title="others as in the baseline" if joined else "all runs",
        )
    legend_below(figure, axes[0])
    return figure
