"""The figures of `gmrf-cost`: the runs in order, their errors by scale and on the map, and cost surfaces."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from climstat.common.labels import field_title
from climstat.common.statistics import SCORE, heading_of
from climstat.plots import Drawings
from climstat.plots.maps import map_figure
from climstat.plots.panels import PanelFigure, bars_below, legend_below, panels
from climstat.plots.quantities import full_name
from climstat.plots.scales import BETTER_TO_WORSE, Scale, difference_scale
from climstat.plots.sheet import Panel
from climstat.plots.style import BLUE, RED, distinct_colours, run_lines
from climstat.plots.words import SCORE_LABEL, names, plain, with_unit

#: Inches for each run's row, and the most rows that are given that much.
_ROW = 0.24
_MOST_ROWS = 125
#: The share of a row that its bar fills.
_BAR = 0.7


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


def _full_name(result: xr.Dataset, field: str) -> str:
    return full_name(field, result[f"bias_{field}"].attrs)


def _rows_figure(ranked: xr.Dataset, title: str, columns: int = 1) -> tuple[PanelFigure, list[Axes]]:
    """Axes with a row for each run, the first at the top."""
    count = ranked.sizes["run"]
    size = (max(7.5 / columns, 2.8), 1.15 + _ROW * min(count, _MOST_ROWS))
    figure, axes = panels(columns, _titled(ranked, title), size, columns=columns, sharey=True)
    step = math.ceil(count / _MOST_ROWS)
    axes[0].set_yticks(np.arange(count)[::step], names(ranked["run"].values, 32)[::step])
    axes[0].set_ylim(count - 0.4, -0.6)
    return figure, axes


def _bars(axes: Axes, starts: np.ndarray, lengths: np.ndarray, colour: str, label: str) -> None:
    """One in each row."""
    x = np.column_stack([starts, starts + lengths])[:, [0, 1, 1, 0]]
    y = np.arange(starts.size)[:, None] + _BAR * np.array([-0.5, -0.5, 0.5, 0.5])
    bars = PolyCollection(list(np.stack([x, y], axis=-1)), facecolors=colour, linewidths=0, label=label)
    bars.sticky_edges.x.append(0)
    axes.add_collection(bars)


def _stacked(ranked: xr.Dataset, title: str, parts: np.ndarray, measure: str, if_perfect: str) -> Figure:
    """A bar for each run, made of (run, field) ``parts``.

    ``measure`` names the variable that they add up to, and ``if_perfect`` what a perfect model would get.
    """
    total = ranked[measure].values
    heading = heading_of(measure)
    figure, (axes,) = _rows_figure(ranked, title)
    rows = np.arange(total.size)
    # A field that offsets another's error contributes less than nothing, and is drawn to the left.
    right = np.zeros(total.size)
    left = np.zeros(total.size)
    for field, part, colour in zip(ranked["field"].values, parts.T, distinct_colours(parts.shape[1])):
        label = " " + plain(_field_title(ranked, field))
        _bars(axes, np.where(part >= 0, right, left), part, colour, label)
        right = right + part.clip(min=0)
        left = left + part.clip(max=0)
    error = 2 * np.nan_to_num(ranked[f"{measure}_se"].values)
    label = f"{heading} ± 2 {SCORE.standard_error.heading}" if error.any() else heading
    axes.errorbar(
        total, rows, xerr=error, fmt="o", color="k", markersize=3, linewidth=1, capsize=2.5, label=label
    )
    axes.plot(
        ranked[if_perfect].values,
        rows,
        "|",
        color="k",
        markersize=11,
        label="expected of a perfect model",
        clip_on=False,
    )
    if baseline := ranked.attrs.get("baseline"):
        axes.axvline(float(ranked[measure].sel(run=baseline)), color="0.3", linestyle=":", label="baseline")
    axes.set_xlabel(heading)
    legend_below(figure, axes)
    return figure


def _by_score(ranked: xr.Dataset) -> Figure:
    squares = ranked["score_by_field"].values ** 2
    totals = squares.sum(axis=1, keepdims=True)
    shares = squares / np.where(totals > 0, totals, 1)
    parts = shares * ranked["score"].values[:, None]
    figure = _stacked(
        ranked, "Score of each run (lower is better)", parts, SCORE.value.name, SCORE.if_perfect.name
    )
    label = SCORE_LABEL
    if ranked.sizes["field"] > 1:
        label += "; colours are the fields' shares of its square"
    figure.axes[0].set_xlabel(label)
    return figure


def _by_cost(ranked: xr.Dataset) -> Figure:
    parts = ranked["contribution"].sel(variant="gmrf").values
    return _stacked(ranked, "Cost of each run (lower is better)", parts, "cost", "noise_floor")


def _by_rmse(ranked: xr.Dataset) -> Figure:
    fields = ranked["field"].values
    figure, axes = _rows_figure(ranked, "Error of each run", fields.size)
    rows = np.arange(ranked.sizes["run"])
    for ax, field in zip(axes, fields):
        _bars(ax, np.zeros(rows.size), ranked[f"rmse_{field}"].values, BLUE, heading_of("rmse"))
        ax.plot(
            ranked[f"mean_bias_{field}"], rows, "D", color=RED, markersize=4, label=heading_of("mean_bias")
        )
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
        (7.5 if fields.size == 1 else 4.2, 3.3),
        columns=2 if fields.size < 5 else 3,
        sharey=True,
    )
    named = run_lines(runs, ranked.attrs.get("baseline"))
    labels = dict(zip(runs, names(runs)))
    scales = [str(scale).removesuffix(" km").replace("-", "–\n") for scale in ranked["scale"].values]
    for ax, field in zip(axes, fields):
        errors = ranked["score_by_scale"].sel(field=field).transpose("run", "scale").values
        errors = np.where(errors > 0, errors, np.nan)
        if len(named) < len(runs):
            grey = ax.plot(errors[[run not in named for run in runs]].T, color="0.8", linewidth=0.6)
            grey[0].set_label("other runs")
        for run, line in named.items():
            ax.plot(
                errors[runs.index(run)],
                line.marker + line.dashes,
                color=line.colour,
                markersize=3,
                label=" " + labels[run],
            )
        ax.axhline(1, color="0.4", linewidth=0.8, zorder=0)
        ax.set(title=plain(_full_name(ranked, field)), xlabel="wavelength (km)", yscale="log")
        ax.set_xticks(range(len(scales)), scales)
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.yaxis.set_minor_formatter(NullFormatter())
    # An error of the mean that is near zero by chance would squeeze all else into a band.
    lowest = float(ranked["score_by_scale"].isel(scale=slice(1, None)).min()) if len(scales) > 1 else 0.0
    axes[0].set_ylim(bottom=np.fmax(axes[0].get_ylim()[0], lowest / 3))
    axes[0].set_ylabel(SCORE_LABEL)
    legend_below(figure, axes[0])
    return figure


def _biases(ranked: xr.Dataset, field: str) -> Figure:
    bias = ranked[f"bias_{field}"]
    unit = bias.attrs.get("units")
    scale = difference_scale(with_unit("run − observed", unit), unit)
    significant = ranked.get(f"significant_{field}", xr.full_like(bias, np.nan)).values
    rmse = ranked["rmse"].sel(field=field).values
    maps = [
        Panel(f"{run}: {heading_of('rmse')} {error:#.3g} {with_unit('', unit)}", values, scale, marked)
        for run, error, values, marked in zip(names(ranked["run"].values), rmse, bias.values, significant)
    ]
    stippled = ""
    if np.isfinite(significant).any():
        stippled = ", stippled where significant" if (significant == 1).any() else ", significant nowhere"
    return map_figure(ranked, _titled(ranked, f"Bias in {_full_name(ranked, field)}{stippled}"), maps)


def _cell_costs(ranked: xr.Dataset) -> Figure:
    costs = ranked["cell_cost"].values
    # The colours span one to three decades, and ignore the few costliest cells.
    high = float(np.nanquantile(costs, 0.999)) or 1.0
    low = float(np.clip(np.nanquantile(costs, 0.1), high / 1000, high / 10))
    scale = Scale("cost of the cell", "log", (low, high), "YlOrRd")
    runs = names(ranked["run"].values)
    maps = [Panel(run, values, scale) for run, values in zip(runs, costs)]
    return map_figure(ranked, _titled(ranked, "Where the cost of Nosedal-Sanchez et al. (2016) arises"), maps)


# --- The cost against the parameters: Figures 5 and 6 of Nosedal-Sanchez et al. (2016)

#: With more parameters, slices of all three versions would not fit a page, and only the GMRF's are drawn.
_MOST_SLICED_BY_VERSION = 3


class _Version(NamedTuple):
    variant: str
    """Its label along the result's dimension ``variant``."""
    variable: str
    title: str


_GMRF = _Version("gmrf", "cost", "Space and fields dependent")
#: In the order of the panels of those figures.
_VERSIONS = (
    _Version("independent", "cost_independent", "Independent"),
    _Version("field", "cost_field", "Fields dependent"),
    _GMRF,
)


def parameter_figures(result: xr.Dataset) -> Drawings:
    """Costs are shown relative to the baseline's, or else to the lowest."""
    if "baseline" in result.attrs:
        baseline = result["run"].values.tolist().index(result.attrs["baseline"])
    else:
        baseline = int(np.argmin(result["cost"].values))
    yield "surfaces", lambda: _surfaces(result, baseline)
    yield "slices", lambda: _slices(result, baseline)


def _surfaces(result: xr.Dataset, baseline: int) -> Figure:
    """Each version of the cost over the first two parameters, or against the only one."""
    values = result["parameter_value"].values
    labels = names(result["parameter"].values)
    heading = f"Cost minus that of {result['run'].values[baseline]} (+); a star marks the lowest"
    if len(labels) > 2:
        heading += f"\nThe first 2 of {len(labels)} parameters are shown; the others may vary too"
    figure, axes = panels(len(_VERSIONS), heading, (3.6, 3.0))
    colourings = []
    for ax, version in zip(axes, _VERSIONS):
        costs = result[version.variable].values
        differences = costs - costs[baseline]
        x = values[:, 0]
        if len(labels) > 1:
            y = values[:, 1]
            y_label = labels[1]
        else:
            y = differences
            y_label = "cost difference"

        colouring = Scale(
            "← better     cost difference     worse →", "diverging", colours=BETTER_TO_WORSE
        ).fitted([differences])
        colourings.append(colouring)
        if _spans_a_plane(values):
            from matplotlib.tri import Triangulation

            # Triangles are chosen with both parameters scaled alike, whatever their units.
            triangles = Triangulation(x / np.ptp(x), y / np.ptp(y)).triangles
            mesh = Triangulation(x, y, triangles)
            ax.tricontourf(
                mesh, differences, levels=colouring.levels, colors=colouring.colours.tolist(), extend="both"
            )
        ax.scatter(
            x,
            y,
            c=colouring.painted(differences),
            s=22,
            edgecolors="0.3",
            linewidths=0.5,
            clip_on=False,
            zorder=3,
        )
        for run, marker in ((baseline, "P"), (int(differences.argmin()), "*")):
            ax.plot(x[run], y[run], marker, color="k", markersize=9, clip_on=False, zorder=4)
        ax.set(title=version.title, xlabel=labels[0], ylabel=y_label)
    bars_below(figure, colourings)
    return figure


def _spans_a_plane(values: np.ndarray) -> bool:
    """Whether (run, parameter) values can be contoured: two parameters, no repeats, and not on one line."""
    runs, parameters = values.shape
    distinct = np.unique(values, axis=0)
    return parameters == 2 and len(distinct) == runs and np.linalg.matrix_rank(distinct - distinct[0]) == 2


def _slices(result: xr.Dataset, baseline: int) -> Figure:
    """Each field's contribution along each parameter, with the others as in the baseline."""
    parameters = result.sizes["parameter"]
    versions = _VERSIONS if parameters <= _MOST_SLICED_BY_VERSION else (_GMRF,)
    slices = [(parameter, version) for parameter in range(parameters) for version in versions]
    heading = f"Cost by field, minus that of {result['run'].values[baseline]}"
    figure, axes = panels(len(slices), heading, (3.6, 2.8))
    for ax, (parameter, version) in zip(axes, slices):
        _draw_slice(ax, result, baseline, parameter, version)
    legend_below(figure, axes[0])
    return figure


def _draw_slice(ax: Axes, result: xr.Dataset, baseline: int, parameter: int, version: _Version) -> None:
    """If no run differs from the baseline in this parameter alone, all runs are shown, as dots."""
    values = result["parameter_value"].values
    as_in_baseline = np.isclose(values, values[baseline], atol=0)
    runs = np.flatnonzero(np.delete(as_in_baseline, parameter, axis=1).all(axis=1))
    if runs.size > 1:
        line = "o-"
        shown = "others as in the baseline"
    else:
        runs = np.arange(len(values))
        line = "o"
        shown = "all runs"
    runs = runs[np.argsort(values[runs, parameter])]

    x = values[runs, parameter]
    contributions = result["contribution"].sel(variant=version.variant).values
    differences = contributions[runs] - contributions[baseline]
    ax.axhline(0, color="0.7", linewidth=0.8)
    fields = result["field"].values
    for field, of_field, colour in zip(fields, differences.T, distinct_colours(fields.size)):
        ax.plot(x, of_field, line, color=colour, markersize=3, label=" " + plain(field))
    ax.plot(x, differences.sum(axis=1), line, color="k", markersize=4, label="all fields")
    label = names(result["parameter"].values)[parameter]
    ax.set(title=version.title, xlabel=f"{label} ({shown})", ylabel="cost difference")
