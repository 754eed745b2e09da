"""A result of `timeseries` for the terminal: its tables, and what their numbers mean."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from climstat.common.labels import field_title, listing, shorten, with_error, years_in_words
from climstat.common.statistics import SIGNIFICANCE_LEVEL
from climstat.outputs import formats

if TYPE_CHECKING:
    import xarray as xr

_DIMS = ("run", "field", "region")
_MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]

#: One run, field and region: each variable's value, or its twelve.
Series = dict[str, Any]


class _Table(NamedTuple):
    title: str
    needs: str
    """The variable without which a series has no row."""
    cells: Callable[[Series], dict[str, str]]
    is_optional: bool = False
    """Whether it is shown only if every table has all its rows."""


def _estimate(own: Series, name: str) -> str:
    return with_error(own[name], own.get(f"{name}_se", math.nan))


def _interval(own: Series, name: str) -> str:
    value, lower, upper = (own[name + end] for end in ("", "_lower", "_upper"))
    if not value > 0:
        return formats.readable(value)
    shown = min(value, upper - lower) if upper - lower > value / 1000 else value
    decimals = max(0, 1 - math.floor(math.log10(shown)))
    form = f".{decimals}f" if decimals <= 5 and value < 1e5 else ".2g"
    return f"{value:{form}}" + ("" if math.isnan(lower) else f" ({lower:{form}}-{upper:{form}})")


def _yes_or_no(verdict: float) -> str:
    return "-" if math.isnan(verdict) else formats.readable(bool(verdict))


def _whole_run(own: Series) -> dict[str, str]:
    return {
        "mean": _estimate(own, "mean"),
        "trend": _estimate(own, "trend"),
        "drifts": "yes, early" if own["drifts_early"] else _yes_or_no(own["drifts"]),
    }


def _latest_part(own: Series) -> dict[str, str]:
    return {
        "years": str(own["latest_years"]),
        "trend": _estimate(own, "latest_trend"),
        "drifts": _yes_or_no(own["drifts_lately"]),
    }


def _change(own: Series) -> dict[str, str]:
    p = formats.readable_p(own["p_mean_change"])
    return {"change": _estimate(own, "mean_change"), "p": p, "differs": _yes_or_no(own["mean_differs"])}


def _bias(own: Series) -> dict[str, str]:
    return {
        "bias": _estimate(own, "mean_bias"),
        "trend difference": _estimate(own, "trend_difference"),
        "p": formats.readable_p(own["p_trend_difference"]),
    }


def _variability(own: Series) -> dict[str, str]:
    yearly = {"yearly": _interval(own, "interannual_sd")}
    return yearly | {"monthly": _interval(own, "anomaly_sd"), "largest in": _peak(own)}


def _peak(own: Series) -> str:
    """The three most variable months in a row, if the months differ by more than chance."""
    if not own["p_seasonal_sd"] <= SIGNIFICANCE_LEVEL:
        return "-"
    variances = 2 * [sd**2 for sd in own["anomaly_sd_by_month"]]
    first = max(range(12), key=lambda month: sum(variances[month : month + 3]))
    return f"{_MONTHS[first]}-{_MONTHS[(first + 2) % 12]}"


def _all_series(result: "xr.Dataset") -> list[Series]:
    names = [
        str(name)
        for name, own in result.data_vars.items()
        if own.dims[:3] == _DIMS and "year" not in own.dims
    ]
    values = {name: result[name].values.tolist() for name in names}
    units = dict(zip(result["field"].values.tolist(), result["field_units"].values.tolist()))
    found = []
    for i, run in enumerate(result["run"].values.tolist()):
        for j, field in enumerate(units):
            for k, region in enumerate(result["region"].values.tolist()):
                keys = {"run": run, "field": field, "region": region, "unit": units[field]}
                found.append(keys | {name: own[i][j][k] for name, own in values.items()})
    return found


def _with_observed(series: list[Series]) -> list[Series]:
    """The observed variability follows the runs', once for each field and region."""
    observed: dict[tuple[str, str], Series] = {}
    for own in series:
        as_run = {name.removeprefix("observed_"): value for name, value in own.items() if "observed_" in name}
        if not math.isnan(as_run.get("interannual_sd", math.nan)):
            observed.setdefault((own["field"], own["region"]), own | as_run | {"run": "observed"})
    return series + list(observed.values())


def _urgency(own: Series) -> tuple[bool, ...]:
    return tuple(own.get(name) != 1 for name in ("outside_range", "drifts_lately", "drifts", "mean_differs"))


def _priority(series: list[Series], size: str, baseline: str | None) -> list[int]:
    """First those with something to report; and among equals, the extremes of each field and region."""
    groups = defaultdict(list)
    for row, own in enumerate(series):
        groups[own["field"], own["region"]].append(row)
    turns = {}
    for rows in groups.values():
        rows.sort(key=lambda row: -abs(series[row][size]) if not math.isnan(series[row][size]) else 0)
        for place, row in enumerate(rows):
            turns[row] = min(2 * place, 2 * (len(rows) - place) - 1)
    order = sorted(range(len(series)), key=lambda row: (_urgency(series[row]), turns[row]))
    of_baseline = [row for row in order if series[row]["run"] == baseline]
    return list(dict.fromkeys(order[:2] + of_baseline[:1] + order))


def _filled(table: _Table, series: list[Series], keys: list[str], baseline: str | None) -> formats.Table:
    size = {"mean": "trend", "observed_mean": "mean_bias"}.get(table.needs, table.needs)
    if all(math.isnan(own.get(size, math.nan)) for own in series):
        size = table.needs
    if any(own["run"] == "observed" for own in series):
        keys = list(dict.fromkeys(["run", *keys]))
    runs = list(dict.fromkeys(own["run"] for own in series))
    labels = dict(zip(runs, shorten(runs, 16)))
    rows = [
        {key: own[key] for key in (*keys, "unit")} | {"run": labels[own["run"]]} | table.cells(own)
        for own in series
    ]
    filled = [column for column in table.cells(series[0]) if any(row[column] != "-" for row in rows)]
    return formats.Table(
        [*keys, "unit", *filled],
        rows,
        len(keys),
        title=f"{table.title}:",
        priority=_priority(series, size, baseline),
        kept="any that are out of range, drift or differ; then extremes",
        is_optional=table.is_optional,
    )


def _tables(result: "xr.Dataset") -> list[tuple[_Table, list[Series]]]:
    """The more important first."""
    series = _all_series(result)
    regions = result["region"].values.tolist()
    title = f"{result.attrs['season']} area {'integrals' if result['integrated'].all() else 'means'}"
    title += f", {regions[0]}" if len(regions) == 1 else ""
    if "series" in result and (of_runs := result["series"].notnull().any(_DIMS)).any():
        title += f", {years_in_words(result['year'].values[of_runs.values])}"
    title += ", and trends per decade" if result["trend"].notnull().any() else ""
    others = [own for own in series if own["run"] != result.attrs.get("baseline")]
    tables = [
        (_Table(title, "mean", _whole_run), series),
        (_Table("Run minus baseline", "mean_change", _change), others),
        (_Table("Run minus observed", "observed_mean", _bias), series),
        (_Table("The latest part of each run", "latest_trend", _latest_part, is_optional=True), series),
    ]
    # Whoever asks for a Niño region asks for the size of ENSO.
    about_enso = any("nino" in name.lower().replace("ñ", "n") for name in regions)
    title = "Standard deviations about the trend, with 90% intervals"
    variability = _Table(title, "interannual_sd", _variability, is_optional=not about_enso)
    tables.insert(1 if about_enso else len(tables), (variability, _with_observed(series)))
    with_rows = [
        (table, [own for own in rows if not math.isnan(own.get(table.needs, math.nan))])
        for table, rows in tables
    ]
    return [(table, rows) for table, rows in with_rows if rows]


def timeseries_tables(result: "xr.Dataset") -> list[formats.Table]:
    keys = [dim for dim in _DIMS if dim == "field" or result.sizes[dim] > 1]
    return [_filled(table, rows, keys, result.attrs.get("baseline")) for table, rows in _tables(result)]


def timeseries_legend(result: "xr.Dataset") -> str:
    legend = []
    levels = result["field_hpa"].to_series().dropna() if "field_hpa" in result.coords else {}
    titles = {name: field_title(name, {"climstat_hpa": f"{hpa:g}"}) for name, hpa in levels.items()}
    if on_levels := [title for name, title in titles.items() if title != name]:
        legend.append(f"This shows {listing(on_levels)}.")
    if result["mean_se"].notnull().any():
        legend.append("± is one standard error, allowing for serial correlation.")
    if result["drifts"].notnull().any():
        legend.append(
            "The drift tests are corrected for multiple testing (false discovery rate 5%). A drift "
            "under about twice its error may be missed."
        )
    if result["drifts_early"].any():
        legend.append(
            "An early drift is steepest at the start, like a spin-up, so a straight line misses it."
        )
    elif ((result["drifts"] == 1) & (result["p_drift"] < result["p_trend"])).any():
        legend.append("A whole run is also tested for a spin-up, so a drift can be clearer than its trend.")
    return " ".join(legend)
