"""Runs ranked by cost, their errors on the map, and cost against parameters."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from climstat.plots import Figures
from climstat.plots.maps import Panel, Scale, difference_scale, map_figure
from climstat.plots.style import COLOURS, legend_below, names, panels, plain, with_unit

_VARIANTS = {
    "cost": "Space and fields dependent",
    "cost_field": "Fields dependent",
    "cost_independent": "Independent",
}


def figures(result: xr.Dataset) -> Figures:
    ranked = result.sortby("cost")
    runs = names(ranked["run"].values)
    yield "", _ranking(ranked)
    for field in result["field"].values:
        bias = ranked[f"bias_{field}"]
        scale = difference_scale(with_unit("run − observed", unit := bias.attrs.get("units")), unit)
        maps = [Panel(run, values, scale) for run, values in zip(runs, bias.values)]
        yield f"bias-{field}", map_figure(result, f"Bias in {field}", maps)[0]
    costs = ranked["cell_cost"].values
    high = float(np.nanquantile(costs, 0.999)) or 1.0
    low = float(np.clip(np.nanquantile(costs, 0.1), high / 1000, high / 10))
    scale = Scale("cost of the cell", "log", (low, high), "YlOrRd")
    maps = [Panel(run, np.maximum(values, low / 2), scale) for run, values in zip(runs, costs)]
    yield "cell-cost", map_figure(result, "Where the cost arises", maps)[0]
    if "parameter_value" in result:
        labels = result["run"].values.tolist()
        baseline = (
            labels.index(result.attrs["baseline"])
            if "baseline" in result.attrs
            else int(np.argmin(result["cost"].values))
        )
        yield "surfaces", _surfaces(result, baseline)
        yield "slices", _slices(result, baseline)


def _ranking(ranked: xr.Dataset) -> Figure:
    count = ranked.sizes["run"]
    figure, (axes,) = panels(
        1, "Cost of each run, by field (lower is better)", (7, 1.3 + min(0.24 * count, 30))
    )
    rows, parts = np.arange(count), ranked["contribution"].sel(variant="gmrf").values
    # A field that offsets another's error contributes less than nothing, and is drawn to the left.
    ends = {True: np.zeros(count), False: np.zeros(count)}
    for position, (field, part) in enumerate(zip(ranked["field"].values, parts.T)):
        start = np.where(part >= 0, ends[True], ends[False])
        axes.barh(
            rows, part, 0.7, left=start, color=COLOURS[position % len(COLOURS)], label=" " + plain(field)
        )
        ends[True], ends[False] = ends[True] + part.clip(min=0), ends[False] + part.clip(max=0)
    errors = 2 * np.nan_to_num(ranked["cost_se"].values)
    total = "cost ± 2 s.e." if errors.any() else "cost"
    axes.errorbar(
        ranked["cost"], rows, xerr=errors, fmt="o", color="k", markersize=3.5, linewidth=1, label=total
    )
    axes.plot(ranked["noise_floor"], rows, "|", color="k", markersize=11, label="noise floor", clip_on=False)
    if baseline := ranked.attrs.get("baseline"):
        axes.axvline(float(ranked["cost"].sel(run=baseline)), color="0.3", linestyle=":", label="baseline")
    axes.set_yticks(rows, names(ranked["run"].values, 32))
    axes.set(xlabel="cost", ylim=(count - 0.4, -0.6))
    legend_below(figure, axes)
    return figure


def _surfaces(result: xr.Dataset, baseline: int) -> Figure:
    """Each variant of the cost over the first two parameters, or against the only one."""
    values, labels = result["parameter_value"].values.T, names(result["parameter"].values)
    run = result["run"].values[baseline]
    figure, axes = panels(3, f"Cost minus that of {run} (+); a star marks the lowest", (3.8, 3.1))
    for ax, (name, title) in zip(axes, _VARIANTS.items()):
        cost = result[name].values - result[name].values[baseline]
        x, y = values[0], values[1] if len(values) > 1 else cost
        style = Scale("", "diverging").style([cost])[0]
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
        figure.colorbar(dots, ax=ax)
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
