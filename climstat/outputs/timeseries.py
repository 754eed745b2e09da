"""A result of `timeseries` for the terminal: the verdicts, and then as many rows as fit on a screen."""

import math
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from climstat.common.labels import shorten, with_error
from climstat.common.statistics import SIGNIFICANCE_LEVEL
from climstat.outputs import formats

if TYPE_CHECKING:
    import xarray as xr

MOST_LINES = 45
_DIMS = ("run", "field", "region")
_MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
#: A table that could show fewer of its rows than this gives way to the more important ones.
_FEWEST_ROWS = 8
_NO_BREAK = "\N{NO-BREAK SPACE}"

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
    p = formats.readable(own["p_mean_change"], 2)
    return {"change": _estimate(own, "mean_change"), "p": p, "differs": _yes_or_no(own["mean_differs"])}


def _bias(own: Series) -> dict[str, str]:
    return {
        "bias": _estimate(own, "mean_bias"),
        "trend difference": _estimate(own, "trend_difference"),
        "p": formats.readable(own["p_trend_difference"], 2),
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


def _rendered(table: _Table, series: list[Series], keys: list[str], most: int) -> str:
    """If not all rows fit, those with something to report are kept, in their order."""
    shown = sorted(sorted(range(len(series)), key=lambda row: _urgency(series[row]))[:most])
    labels = shorten([series[row]["run"] for row in shown], 16)
    rows = [
        {key: series[row][key] for key in (*keys, "unit")} | {"run": label} | table.cells(series[row])
        for row, label in zip(shown, labels)
    ]
    filled = [column for column in table.cells(series[0]) if any(row[column] != "-" for row in rows)]
    columns = [*keys, "unit", *filled]
    count = f" ({len(shown)} of {len(series):,} rows)" if len(shown) < len(series) else ""
    title = formats.wrapped(formats.readable(f"{table.title}{count}:"))
    return f"{title}\n{formats.as_table(columns, rows, len(keys))}"


def _tables(result: "xr.Dataset") -> list[tuple[_Table, list[Series]]]:
    """The more important first."""
    series = _all_series(result)
    regions = result["region"].values.tolist()
    title = f"{result.attrs['season']} area {'integrals' if result['integrated'].all() else 'means'}"
    title += f", {regions[0]}" if len(regions) == 1 else ""
    title += ", and trends per decade" if result["trend"].notnull().any() else ""
    others = [own for own in series if own["run"] != result.attrs.get("baseline")]
    tables = [
        (_Table(title, "mean", _whole_run), series),
        (_Table("Less the baseline", "mean_change", _change), others),
        (_Table("Less the observations", "observed_mean", _bias), series),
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


def _wrapped_verdict(line: str, units: list[str]) -> str:
    """A number stays on one line with its error and its unit."""
    any_unit = "|".join(re.escape(unit) for unit in sorted(units, key=len, reverse=True))
    quantity = re.compile(rf"\d(?: ± \S+)?(?: (?:{any_unit}|years?)(?!\w))?(?: a decade)?")
    joined = quantity.sub(lambda found: found[0].replace(" ", _NO_BREAK), formats.readable(line))
    return formats.wrapped(joined, rest="  ").replace(_NO_BREAK, " ")


def timeseries_for_reading(result: "xr.Dataset") -> str:
    units = result["field_units"].values.tolist()
    verdicts = "".join(_wrapped_verdict(line, units) + "\n" for line in result.attrs["summary"].splitlines())
    legend = []
    if result["mean_se"].notnull().any():
        legend.append("± is one standard error, allowing for serial correlation.")
    if result["drifts"].notnull().any():
        legend.append(
            "Verdicts allow for the number of tests of each run, at a false discovery rate of 5%. A drift "
            "under about twice its error may be missed."
        )
    if result["drifts_early"].any():
        legend.append(
            "An early drift is steepest at the start, like a spin-up, so a straight line misses it."
        )
    keys = [dim for dim in _DIMS if dim == "field" or result.sizes[dim] > 1]
    tables = _tables(result)

    def text(count: int, most: int) -> str:
        blocks = []
        for table, rows in tables[:count]:
            with_run = "run" in keys or any(own["run"] == "observed" for own in rows)
            blocks.append(_rendered(table, rows, list(dict.fromkeys(["run"] * with_run + keys)), most))
        is_cut = count < len(tables) or any(len(rows) > most for _, rows in tables)
        closing = " ".join(legend + ["All numbers are in the CSV file of -o, and in --format csv."] * is_cut)
        return "\n".join([verdicts, *blocks, formats.wrapped(closing)]).rstrip("\n") + "\n"

    for count in range(len(tables), 0, -1):
        longest = min(MOST_LINES, max(len(rows) for _, rows in tables[:count]))
        fewest = 1 if count == 1 else min(_FEWEST_ROWS, longest)
        if tables[count - 1][0].is_optional:
            fewest = longest
        for most in range(longest, fewest - 1, -1):
            if (shown := text(count, most)).count("\n") <= MOST_LINES:
                return shown
    return shown
