"""The cost against the runs' parameters: Figures 5 and 6 of Nosedal-Sanchez et al. (2016)."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from climstat.plots import Drawings
from climstat.plots.scales import Scale
from climstat.plots.style import legend_below, panels
from climstat.plots.text import names, plain

#: Contours on either side of zero, and one at zero.
_CONTOUR_LEVELS = 21
#: With more parameters, slices of all three versions would not fit a page, and only the GMRF's are drawn.
_MOST_SLICED_BY_VERSION = 3


class _Version(NamedTuple):
    variant: str
    """Its label along the result's dimension ``variant``."""
    variable: str
    title: str


_GMRF = _Version("gmrf", "cost", "Space and fields dependent")
#: In the order of the paper's panels.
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
    figure, axes = panels(len(_VERSIONS), heading, (3.8, 3.1))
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

        colouring = Scale("", "diverging").fitted([differences])
        if _spans_a_plane(values):
            from matplotlib.tri import Triangulation

            # Triangles are chosen with both parameters scaled alike, whatever their units.
            triangles = Triangulation(x / np.ptp(x), y / np.ptp(y)).triangles
            levels = np.linspace(-1, 1, _CONTOUR_LEVELS) * (np.abs(differences).max() or 1)
            mesh = Triangulation(x, y, triangles)
            ax.tricontourf(mesh, differences, levels=levels, cmap=colouring.cmap, norm=colouring.norm)
        dots = ax.scatter(
            x,
            y,
            c=differences,
            cmap=colouring.cmap,
            norm=colouring.norm,
            s=22,
            edgecolors="0.3",
            linewidths=0.5,
            clip_on=False,
            zorder=3,
        )
        for run, marker in ((baseline, "P"), (int(differences.argmin()), "*")):
            ax.plot(x[run], y[run], marker, color="k", markersize=9, clip_on=False, zorder=4)
        ax.set(title=version.title, xlabel=labels[0], ylabel=y_label)
        figure.colorbar(dots, ax=ax, extend=colouring.extend)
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
    figure, axes = panels(len(slices), heading, (3.8, 3.2))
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
    for field, of_field in zip(result["field"].values, differences.T):
        ax.plot(x, of_field, line, markersize=3, label=" " + plain(field))
    ax.plot(x, differences.sum(axis=1), line, color="k", markersize=4, label="all fields")
    label = names(result["parameter"].values)[parameter]
    ax.set(title=version.title, xlabel=f"{label} ({shown})", ylabel="cost difference")
