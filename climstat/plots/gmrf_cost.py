"""Runs in the order of their scores, their errors by scale, and their errors on the map."""

import math
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from climstat.labels import field_title
from climstat.plots import Drawings
from climstat.plots.cost_parameters import parameter_figures
from climstat.plots.maps import Panel, map_figure
from climstat.plots.scales import Scale, difference_scale
from climstat.plots.style import BLUE, COLOURS, RED, legend_below, panels, run_lines
from climstat.plots.text import names, plain, with_unit

#: Inches for each run's row, and the most rows that are given that much.
_ROW = 0.24
_MOST_ROWS = 125


def figures(result: xr.Dataset) -> Drawings:
    """A stored result may be older than the score, and one against a climatology may have no cost."""
    scored = "score_by_scale" in result
    costed = bool(result["cost"].notnull().all())
    if scored:
        ranked = _sorted_by(result, result["score"])
        yield "", lambda: _by_score(ranked)
        yield "scales", lambda: _by_scale(ranked)
    elif costed:
        ranked = _sorted_by(result, result["cost"])
        yield "", lambda: _by_cost(ranked)
    else:
        ranked = _sorted_by(result, result["rmse"].isel(field=0))
        yield "", lambda: _by_rmse(ranked)
    for field in result["field"].values:
        yield f"bias-{field}", partial(_biases, ranked, field)
    if costed:
        yield "cell-cost", lambda: _cell_costs(ranked)
    if costed and "parameter_value" in result:
        yield from parameter_figures(result)


def _sorted_by(result: xr.Dataset, measure: xr.DataArray) -> xr.Dataset:
    return result.isel(run=np.argsort(measure.values, kind="stable"))


def _titled(result: xr.Dataset, subject: str) -> str:
    """A title, over a line that names the season, the years, the reference and the region."""
    attrs = result.attrs
    if "reference" not in attrs:
        return subject
    run_years = f"years {attrs['run_years']}" if attrs["run_years"] else ""
    when = ", ".join(filter(None, [attrs.get("season"), run_years]))
    against = f"against {attrs['reference']}"
    reference_years = attrs["reference_years"] or "climatology"
    if reference_years != attrs["run_years"]:
        against += f" ({reference_years})"
    setting = f"{when} {against}, {attrs['region']}".strip()
    return f"{subject}\n{setting}"


def _field_title(result: xr.Dataset, field: str) -> str:
    return field_title(field, result[f"bias_{field}"].attrs)


def _rows_figure(ranked: xr.Dataset, title: str, columns: int = 1) -> tuple[Figure, list[Axes]]:
    """Axes with a row for each run, the first at the top."""
    count = ranked.sizes["run"]
    size = (max(7.5 / columns, 2.8), 1.45 + _ROW * min(count, _MOST_ROWS))
    figure, axes = panels(columns, _titled(ranked, title), size, columns=columns, sharey=True)
    step = math.ceil(count / _MOST_ROWS)
    axes[0].set_yticks(np.arange(count)[::step], names(ranked["run"].values, 32)[::step])
    axes[0].set_ylim(count - 0.4, -0.6)
    return figure, axes


def _stacked(ranked: xr.Dataset, title: str, parts: np.ndarray, measure: str, floor: str) -> Figure:
    """A bar for each run, made of (run, field) ``parts``. ``measure`` and ``floor`` name variables."""
    total = ranked[measure].values
    figure, (axes,) = _rows_figure(ranked, title)
    rows = np.arange(total.size)
    # A field that offsets another's error contributes less than nothing, and is drawn to the left.
    right = np.zeros(total.size)
    left = np.zeros(total.size)
    for position, (field, part) in enumerate(zip(ranked["field"].values, parts.T)):
        colour = COLOURS[position % len(COLOURS)]
        label = " " + plain(_field_title(ranked, field))
        axes.barh(rows, part, 0.7, left=np.where(part >= 0, right, left), color=colour, label=label)
        right = right + part.clip(min=0)
        left = left + part.clip(max=0)
    error = 2 * np.nan_to_num(ranked[f"{measure}_se"].values)
    label = f"{measure} ± 2 s.e." if error.any() else measure
    axes.errorbar(
        total, rows, xerr=error, fmt="o", color="k", markersize=3, linewidth=1, capsize=2.5, label=label
    )
    axes.plot(
        ranked[floor].values, rows, "|", color="k", markersize=11, label="a perfect model", clip_on=False
    )
    if baseline := ranked.attrs.get("baseline"):
        axes.axvline(float(ranked[measure].sel(run=baseline)), color="0.3", linestyle=":", label="baseline")
    axes.set_xlabel(measure)
    legend_below(figure, axes)
    return figure


def _by_score(ranked: xr.Dataset) -> Figure:
    squares = ranked["score_by_field"].values ** 2
    totals = squares.sum(axis=1, keepdims=True)
    shares = squares / np.where(totals > 0, totals, 1)
    parts = shares * ranked["score"].values[:, None]
    figure = _stacked(ranked, "Score of each run (lower is better)", parts, "score", floor="score_floor")
    label = "error over one year's weather"
    if ranked.sizes["field"] > 1:
        label += "; colours are the fields' shares of its square"
    figure.axes[0].set_xlabel(label)
    return figure


def _by_cost(ranked: xr.Dataset) -> Figure:
    parts = ranked["contribution"].sel(variant="gmrf").values
    return _stacked(ranked, "Cost of each run (lower is better)", parts, "cost", floor="noise_floor")


def _by_rmse(ranked: xr.Dataset) -> Figure:
    fields = ranked["field"].values
    figure, axes = _rows_figure(ranked, "Error of each run", fields.size)
    rows = np.arange(ranked.sizes["run"])
    for ax, field in zip(axes, fields):
        ax.barh(rows, ranked[f"rmse_{field}"], 0.7, color=BLUE, label="RMSE")
        ax.plot(ranked[f"mean_bias_{field}"], rows, "D", color=RED, markersize=4, label="mean bias")
        ax.axvline(0, color="0.3", linewidth=0.8)
        ax.locator_params(axis="x", nbins=5)
        ax.set_xlabel(with_unit(_field_title(ranked, field), ranked[f"rmse_{field}"].attrs.get("units")))
    legend_below(figure, axes[0])
    return figure


def _by_scale(ranked: xr.Dataset) -> Figure:
    fields = ranked["field"].values
    runs = ranked["run"].values.tolist()
    figure, axes = panels(
        fields.size,
        _titled(ranked, "Error at each spatial scale"),
        (7.5 if fields.size == 1 else 4.2, 3.6),
        columns=2 if fields.size < 5 else 3,
        sharey=True,
    )
    named = run_lines(runs, ranked.attrs.get("baseline"))
    labels = dict(zip(runs, names(runs)))
    scales = [str(scale).removesuffix(" km").replace("-", "–\n") for scale in ranked["scale"].values]
    for ax, field in zip(axes, fields):
        errors = ranked["score_by_scale"].sel(field=field)
        errors = errors.where(errors > 0)
        if others := [run for run in runs if run not in named]:
            grey = ax.plot(errors.sel(run=others).T, color="0.8", linewidth=0.6)
            grey[0].set_label("other runs")
        for run, line in named.items():
            ax.plot(
                errors.sel(run=run),
                line.marker + line.dashes,
                color=line.colour,
                markersize=3,
                label=" " + labels[run],
            )
        ax.axhline(1, color="0.4", linewidth=0.8, zorder=0)
        ax.set(title=plain(_field_title(ranked, field)), xlabel="wavelength (km)", yscale="log")
        ax.set_xticks(range(len(scales)), scales)
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.yaxis.set_minor_formatter(NullFormatter())
    # An error of the mean that is near zero by chance would squeeze all else into a band.
    lowest = float(ranked["score_by_scale"].isel(scale=slice(1, None)).min()) if len(scales) > 1 else 0.0
    axes[0].set_ylim(bottom=np.fmax(axes[0].get_ylim()[0], lowest / 3))
    axes[0].set_ylabel("error over one year's weather")
    legend_below(figure, axes[0])
    return figure


def _biases(ranked: xr.Dataset, field: str) -> Figure:
    bias = ranked[f"bias_{field}"]
    unit = bias.attrs.get("units")
    scale = difference_scale(with_unit("run − observed", unit), unit)
    significant = ranked.get(f"significant_{field}", xr.full_like(bias, np.nan)).values
    rmse = ranked["rmse"].sel(field=field).values
    maps = [
        Panel(f"{run}\nRMSE {error:#.3g} {with_unit('', unit)}", values, scale, marked)
        for run, error, values, marked in zip(names(ranked["run"].values), rmse, bias.values, significant)
    ]
    stippled = ""
    if np.isfinite(significant).any():
        stippled = ", stippled where significant" if (significant == 1).any() else ", significant nowhere"
    return map_figure(ranked, _titled(ranked, f"Bias in {_field_title(ranked, field)}{stippled}"), maps)[0]


def _cell_costs(ranked: xr.Dataset) -> Figure:
    costs = ranked["cell_cost"].values
    # The colours span one to three decades, and ignore the few costliest cells.
    high = float(np.nanquantile(costs, 0.999)) or 1.0
    low = float(np.clip(np.nanquantile(costs, 0.1), high / 1000, high / 10))
    scale = Scale("cost of the cell", "log", (low, high), "YlOrRd")
    runs = names(ranked["run"].values)
    maps = [Panel(run, np.maximum(values, low / 2), scale) for run, values in zip(runs, costs)]
    return map_figure(ranked, _titled(ranked, "Where the paper's cost arises"), maps)[0]
