"""The runs' series with their trends, their annual cycles, and the energy balance against temperature."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from climstat.plots import Drawings
from climstat.plots.panels import PanelFigure, legend_of, panels
from climstat.plots.quantities import full_name, long_name
from climstat.plots.style import MOST_NAMED_RUNS, Z90, RunLine, run_lines
from climstat.plots.words import names, plain, with_unit

_MOST_PANELS = 12
_MONTHS = np.arange(1, 13)
_TEMPERATURES = ("tas", "ts", "TREFHT", "TS", "t2m")
_UNNAMED = RunLine("0.75", "-", ".")
_OBSERVED = RunLine("black", "-", "o")
#: Intervals are shaded for up to this many runs.
_MOST_SHADED = 4
#: Runs are drawn from a common start if their years fill less than this share of the axis.
_LEAST_FILLED = 0.5
#: In years. Records that lie further apart each have their own start.
_LONGEST_GAP = 50
#: A longer series is drawn so densely that it would hide its trend.
_MANY_YEARS = 100


def figures(result: xr.Dataset) -> Drawings:
    if result.sizes["run"] > MOST_NAMED_RUNS:  # not all can be named, so those that drift come first
        steady = (result["drifts"] != 1).all(("field", "region"))
        result = result.isel(run=np.argsort(steady.values, kind="stable"))
    for name, needed, draw in (
        ("series", "series" if result["n_years"].any() else "mean", _series),
        ("cycle", "annual_cycle", _cycles),
        ("variability", "anomaly_sd_by_month", _variability),
    ):
        known = result[needed].notnull()
        places = [
            {"field": field, "region": region}
            for region, field in product(result["region"].values, result["field"].values)
            if known.sel(field=field, region=region).any()
        ]
        for page, start in enumerate(range(0, len(places), _MOST_PANELS), start=1):
            what = f"{name}-{page}" if page > 1 else name.removeprefix("series")
            yield what, partial(draw, result, places[start : start + _MOST_PANELS])
    yield "balance", partial(_balance, result)


def _lines(result: xr.Dataset) -> dict[str, RunLine]:
    return run_lines(result["run"].values.tolist(), result.attrs.get("baseline"))


def _each_run(result: xr.Dataset) -> list[tuple[xr.Dataset, RunLine]]:
    """The unnamed ones first, so that they lie underneath."""
    lines = _lines(result)
    runs = sorted(result["run"].values.tolist(), key=lambda run: run in lines)
    return [(result.sel(run=run), lines.get(run, _UNNAMED)) for run in runs]


def _add_legend(figure: PanelFigure, result: xr.Dataset, observed: bool, as_dots: bool = False) -> None:
    lines = _lines(result)
    entries = list(zip(names(lines), lines.values()))
    if further := result.sizes["run"] - len(lines):
        entries.append((f"{further:,} other runs", _UNNAMED))
    if observed:
        entries.append(("observed", _OBSERVED))
    handles = [
        Line2D([], [], color=line.colour, ls="" if as_dots else line.dashes, marker=line.marker * as_dots)
        for _, line in entries
    ]
    legend_of(figure, handles, [label for label, _ in entries])


def _panelled(
    result: xr.Dataset,
    places: list[dict[str, str]],
    title: str,
    draw: Callable[[Axes, xr.Dataset], bool],
    x_label: str = "",
) -> Figure:
    """``draw`` fills the panel of one field and region, and says whether it showed observations."""
    columns = 1 if len(places) == 1 else 2 if len(places) in (2, 4) else 3
    figure, all_axes = panels(len(places), title, (4.2, 2.7) if columns > 1 else (7, 3.5), columns)
    observed = False
    for axes, place in zip(all_axes, places):
        own = result.sel(place)
        observed |= draw(axes, own)
        level = {"climstat_hpa": f"{hpa:g}"} if (hpa := float(own.get("field_hpa", 0))) > 0 else {}
        field, region = plain(full_name(place["field"], level)), plain(place["region"])
        axes.set_title(f"{field}, {'integrated over ' if own['integrated'] else ''}{region}")
        axes.set(xlabel=x_label, ylabel=with_unit("", own["field_units"].item()))
    _add_legend(figure, result, observed)
    return figure


def _observed(own: xr.Dataset, name: str) -> xr.Dataset | None:
    """Those of the first run that has any. Another's differ only if it has other cells."""
    if (values := own.get(f"observed_{name}")) is None:
        return None
    having = [np.isfinite(row).any() for row in values.transpose("run", ...).values]
    return own.isel(run=having.index(True)) if any(having) else None


def _shift(observed: xr.Dataset) -> float:
    """If only one of the two holds anomalies, the observations are drawn about the run's mean."""
    if np.isfinite(observed["mean_bias"].item()) or np.isnan(observed["mean"].item()):
        return 0.0
    shared = (observed["series"] - observed["observed_series"]).dropna("year")
    return float(shared.mean() if shared.size else observed["mean"] - observed["observed_mean"])


def _tell_of_shift(axes: Axes) -> None:
    remark = "the observations are moved to the run's mean"
    axes.text(0.02, 0.98, remark, va="top", size=7, transform=axes.transAxes)


# --- Through the years


def _series(result: xr.Dataset, places: list[dict[str, str]]) -> Figure:
    years = result["year"].values
    starts = years[:0]
    if years.size and years.size < _LEAST_FILLED * (np.ptp(years) + 1):
        # Records that overlap keep their places against each other.
        starts = years[np.diff(years, prepend=-np.inf) > _LONGEST_GAP]
    title = (
        f"{result.attrs['season']} means of each year" if years.size else f"{result.attrs['season']} means"
    )
    if result["trend"].notnull().any():
        title += "\nTrends are bold where a drift is found, and otherwise dotted"
    if (result["drifts_lately"] == 1).any():
        title += "\nA short bold line marks a drift in the final years"
    x_label = "" if not years.size else "year since the start" if starts.size > 1 else "year"
    return _panelled(result, places, title, partial(_series_panel, starts=starts), x_label)


def _draw_years(
    axes: Axes, series: xr.DataArray, line: RunLine, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A gap breaks the line. Gives the positions and the values that were drawn."""
    known = ~np.isnan(series.values)
    years, present = series["year"].values[known], series.values[known]
    whole = np.full(years[-1] - years[0] + 1, np.nan)
    whole[years - years[0]] = present
    origin = starts[starts <= years[0]][-1] - 1 if starts.size > 1 else 0
    marker = "o" if years.size < 4 else "." if years.size < whole.size else ""
    x = years[0] - origin + np.arange(whole.size)
    axes.plot(x, whole, color=line.colour, ls=line.dashes, lw=0.9, marker=marker, ms=3.5)
    return years - origin, present


def _series_panel(axes: Axes, own: xr.Dataset, starts: np.ndarray) -> bool:
    for run, line in _each_run(own):
        if not run["n_years"]:
            if run["mean"].notnull():
                axes.axhline(run["mean"].item(), color=line.colour, ls=line.dashes)
            continue
        x, values = _draw_years(axes, run["series"], line, starts)
        if line is _UNNAMED:
            continue
        parts = [(x.size, "trend", "drifts")]
        if run["drifts_lately"].item() == 1:
            parts.append((run["latest_years"].item(), "latest_trend", "drifts_lately"))
        for count, trend, verdict in parts if np.isfinite(run["trend"].item()) else ():
            ends = x[[-count, -1]]
            fitted = values[-count:].mean() + run[trend].item() / 10 * (ends - x[-count:].mean())
            look = {"lw": 2.2} if run[verdict].item() == 1 else {"lw": 1.2, "ls": ":"}
            # A white edge lifts it off a long series of its own colour.
            edge = [withStroke(linewidth=3.4, foreground="white")] if x.size > _MANY_YEARS else []
            axes.plot(ends, fitted, color=line.colour, zorder=3, path_effects=edge, **look)
    if observed := _observed(own, "series"):
        _draw_years(axes, observed["observed_series"] + _shift(observed), _OBSERVED, starts)
    elif observed := _observed(own, "mean"):
        axes.axhline(observed["observed_mean"].item() + _shift(observed), color=_OBSERVED.colour, lw=1)
    if observed and _shift(observed):
        _tell_of_shift(axes)
    if own["field"] == "toa_net" and own["region"] == "global":
        axes.axhline(0, color="0.5", lw=0.6, zorder=0)
    axes.autoscale(axis="y")  # which level lines alone do not
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    if not own.sizes["year"]:
        axes.set_xticks([])
    return observed is not None


# --- Through the months


def _cycles(result: xr.Dataset, places: list[dict[str, str]]) -> Figure:
    def bounds(run: xr.Dataset, name: str) -> tuple[np.ndarray, np.ndarray]:
        half_width = Z90 * run[f"{name}_se"].values
        return run[name].values - half_width, run[name].values + half_width

    title = "The mean annual cycle" + _intervals(result, "annual_cycle_se")
    return _panelled(result, places, title, partial(_monthly_panel, name="annual_cycle", bounds=bounds))


def _variability(result: xr.Dataset, places: list[dict[str, str]]) -> Figure:
    def bounds(run: xr.Dataset, name: str) -> tuple[np.ndarray, np.ndarray]:
        return run[f"{name}_lower"].values, run[f"{name}_upper"].values

    def panel(axes: Axes, own: xr.Dataset) -> bool:
        observed = _monthly_panel(axes, own, "anomaly_sd_by_month", bounds)
        axes.set_ylim(bottom=0)
        return observed

    title = "The standard deviation of each month's detrended anomalies"
    return _panelled(result, places, title + _intervals(result, "anomaly_sd_by_month"), panel)


def _intervals(result: xr.Dataset, name: str) -> str:
    shaded = result.sizes["run"] <= _MOST_SHADED and result[name].notnull().any()
    return ", with 90% intervals" if shaded else ""


def _monthly_panel(
    axes: Axes,
    own: xr.Dataset,
    name: str,
    bounds: Callable[[xr.Dataset, str], tuple[np.ndarray, np.ndarray]],
) -> bool:
    drawn = [(run, name, line, 0.0) for run, line in _each_run(own)]
    if observed := _observed(own, name):
        drawn.append((observed, f"observed_{name}", _OBSERVED, _shift(observed) if "cycle" in name else 0.0))
    for run, variable, line, shift in drawn:
        axes.plot(_MONTHS, run[variable].values + shift, color=line.colour, ls=line.dashes, lw=1.3)
        if shift:
            _tell_of_shift(axes)
        if own.sizes["run"] <= _MOST_SHADED:
            lower, upper = bounds(run, variable)
            axes.fill_between(_MONTHS, lower + shift, upper + shift, color=line.colour, alpha=0.13, lw=0)
    axes.set_xticks(_MONTHS, list("JFMAMJJASOND"))
    return observed is not None


# --- The energy balance


def _balance(result: xr.Dataset) -> Figure | None:
    """As in Gregory et al. (2004): a run on its way to equilibrium moves along a line toward zero."""
    temperature = next((name for name in _TEMPERATURES if name in result["field"]), None)
    if temperature is None or "toa_net" not in result["field"]:
        return None
    region = "global" if "global" in result["region"] else result["region"].values[0]
    both = result.sel(region=region, field=[temperature, "toa_net"])
    if not both["mean"].notnull().all("field").any():
        return None
    title = f"Net downward radiation against temperature, {region}"
    if both["n_years"].any():
        title += f"\nDots are {result.attrs['season']} means of single years, and rings those of the last ten"
    figure, (axes,) = panels(1, title, (6.5, 4.4))
    axes.axhline(0, color="0.5", lw=0.6, zorder=0)
    for run, line in _each_run(both):
        axes.plot(*run["series"].values, ls="", marker=line.marker, ms=3, color=line.colour, alpha=0.7)
        latest = run["last_ten_years_mean"].values
        axes.plot(*latest, marker=line.marker, ms=11, mfc="none", mew=1.8, color=line.colour)
    x_unit, y_unit = both["field_units"].values
    axes.set(xlabel=with_unit(long_name(temperature), x_unit), ylabel=with_unit(long_name("toa_net"), y_unit))
    _add_legend(figure, result, observed=False, as_dots=True)
    return figure
