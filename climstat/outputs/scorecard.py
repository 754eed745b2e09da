"""A scorecard for the terminal: the runs by rank, and as many comparisons as a person can read.

A *comparison* is that of a run in one field, season and region.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

from climstat.common import statistics as named
from climstat.common.labels import listing, shorten
from climstat.common.statistics import (
    BETTER,
    INDEX_CHANGE,
    MAP_STATISTICS,
    MEAN_CHANGE,
    OVERALL_SCORE,
    RMSE,
    RMSE_CHANGE,
    SCORE,
    WORSE,
    ChangeStatistics,
    Statistic,
    heading_of,
)
from climstat.outputs.formats import BEST_AND_WORST, Row, Table

if TYPE_CHECKING:
    import xarray as xr

_DIMS = ("run", "field", "season", "region")
#: Every row is shown if there are no more than this.
_MOST_ROWS = 24
#: Up to this many runs, the baseline aside, each gets tables by field, season and region.
_MOST_RUNS_IN_FULL = 2
#: What the tests against a baseline leave of a line.
_LABEL_WIDTH = 18
_MARKS: dict[float, str] = {BETTER: "<", WORSE: ">"}
_NOT_ROBUST = "?"
_WORDS = {BETTER: "better", WORSE: "worse"}
#: In a large scorecard the metric stands for these statistics. Any other of `MAP_STATISTICS` has a table.
_ERRORS = ("mean_bias", "rmse")
_COVERED_BY_METRIC = (*_ERRORS, "pattern_correlation", "sd_ratio")

#: What stands after a number, by field, season and region.
Marks = dict[tuple[str, str, str], str]


class _Metric(NamedTuple):
    """The statistics of one way to rank runs."""

    rank: Statistic
    overall: Statistic
    standard_error: Statistic
    overall_change: ChangeStatistics
    by_comparison: tuple[Statistic, ...]
    change: ChangeStatistics
    change_title: str
    change_form: str


_BY_RMSE = _Metric(
    named.RMSE_RANK,
    named.RMSE_INDEX,
    named.RMSE_INDEX_SE,
    INDEX_CHANGE,
    tuple(each for each in MAP_STATISTICS if each.name in _ERRORS),
    RMSE_CHANGE,
    "change in RMSE, in per cent,",
    "+.1f",
)
_BY_SCORE = _Metric(
    named.RANK,
    OVERALL_SCORE.value,
    OVERALL_SCORE.standard_error,
    ChangeStatistics(OVERALL_SCORE.change, OVERALL_SCORE.p_value, OVERALL_SCORE.verdict),
    (SCORE.value,),
    ChangeStatistics(SCORE.change, SCORE.p_value, SCORE.verdict),
    "change in score",
    "+.2f",
)


def scorecard_tables(result: "xr.Dataset") -> list[Table]:
    """The more important first."""
    return _against_observations(result) if "rmse" in result else _against_baseline_alone(result)


def digits_of(headings: Iterable[str]) -> dict[str, int]:
    """Two for a standard error, and three for an error or its change. A correlation or a mean needs more."""
    errors = (*(heading_of(name) for name in _ERRORS), "score", "index", "if perfect", "change", "change %")
    digits = {heading: 3 for heading in headings if heading.endswith(errors)}
    return digits | {SCORE.standard_error.heading: 2}


def _has(result: "xr.Dataset", statistic: Statistic) -> bool:
    return statistic.name in result and bool(result[statistic.name].notnull().any())


def _against_observations(result: "xr.Dataset") -> list[Table]:
    """A result of release 1.1.0 has no RMSE index, and against a climatology no score either."""
    by_score = result.attrs.get("metric", "score") == "score" and _has(result, SCORE.value)
    metric = _BY_SCORE if by_score else _BY_RMSE
    is_ranked = metric.overall.name in result
    order = result["run"].values.tolist()
    if is_ranked:
        order = result[metric.rank.name].to_series().sort_values(kind="stable").index.tolist()
    others = [run for run in order if run != result.attrs.get("baseline")]
    has_changes = 0 < len(others) < len(order) and _has(result, metric.change.change)
    few_rows = result["rmse"].size <= _MOST_ROWS
    few_runs = len(others) <= _MOST_RUNS_IN_FULL

    says_more_than_answer = len(order) > 1 or _has(result, SCORE.value)
    blocks = [_ranking(result, order, metric, has_changes)] if is_ranked and says_more_than_answer else []
    if not is_ranked and len(order) > 1:
        blocks.append(_mean_errors(result))
    if has_changes and few_runs:
        blocks += [_changes_by_season(result.sel(run=run), metric) for run in others]
    elif has_changes and _has(result, metric.change.verdict):
        blocks.append(_changes_in_words(result, others, metric.change.verdict))
    if few_rows:
        blocks.append(_rows(result, order, [*MAP_STATISTICS, SCORE.value]))
    for run in (others if has_changes else order) if few_runs else ():
        own = result.sel(run=run)
        tabled = [] if has_changes else list(metric.by_comparison)
        tabled += [each for each in MAP_STATISTICS if each.name not in _COVERED_BY_METRIC]
        blocks += [_by_season(own, each) for each in tabled if each.name in result and not few_rows]
        blocks += _by_product(own) + _among_peers(own)
    return blocks


def _against_baseline_alone(result: "xr.Dataset") -> list[Table]:
    others = [run for run in result["run"].values.tolist() if run != result.attrs["baseline"]]
    if not others:
        return [_by_season(result.isel(run=0), named.MEAN)]
    if len(others) > _MOST_RUNS_IN_FULL:
        return [_climates(result.sel(run=others))]
    blocks = []
    for own in (result.sel(run=run) for run in others):
        title = f"change in the area mean from {result.attrs['baseline']}"
        if _has(own, MEAN_CHANGE.verdict):
            title += "; * marks one beyond internal variability"
        marks = _marks(own[MEAN_CHANGE.verdict.name], {1: "*"})
        blocks.append(_by_season(own, MEAN_CHANGE.change, title, "+.3g", marks))
        blocks.append(_by_season(own, named.RMS_DIFFERENCE))
    return blocks


def _rows_of(columns: Mapping[str, list]) -> list[Row]:
    return [dict(zip(columns, row)) for row in zip(*columns.values())]


def _ranking(result: "xr.Dataset", order: list[str], metric: _Metric, has_changes: bool) -> Table:
    """The other metric has the last column."""
    tested = has_changes and _has(result, metric.change.verdict)
    shown = [metric.rank, metric.overall, metric.standard_error]
    if has_changes:
        change, p_value, verdict = metric.overall_change
        shown += [change, p_value]
        if verdict.name in result:  # a run on other cells has none, and its p-value means little
            result = result.assign({p_value.name: result[p_value.name].where(result[verdict.name].notnull())})
    elif metric is _BY_SCORE:
        shown.append(OVERALL_SCORE.if_perfect)
    columns: dict[str, list] = {"run": shorten(order, _LABEL_WIDTH) if tested else order}
    baseline = dict(zip(order, columns["run"])).get(result.attrs.get("baseline", ""))
    for each in (each for each in shown if each is metric.overall or _has(result, each)):
        columns[each.heading] = result[each.name].sel(run=order).values.tolist()
    if tested:
        columns |= _counts_of_verdicts(result.sel(run=order), metric)
    if metric is _BY_RMSE and _has(result, OVERALL_SCORE.value):
        columns[SCORE.value.heading] = result[OVERALL_SCORE.value.name].sel(run=order).values.tolist()
    elif metric is _BY_SCORE and _has(result, named.RMSE_INDEX) and not tested:
        columns[named.RMSE_INDEX.heading] = result[named.RMSE_INDEX.name].sel(run=order).values.tolist()
    return Table(
        list(columns), _rows_of(columns), kept=BEST_AND_WORST, baseline=baseline, digits=digits_of(columns)
    )


def _counts_of_verdicts(result: "xr.Dataset", metric: _Metric) -> dict[str, list]:
    """In the comparisons that count overall. If some are untested, each says how many it is out of."""
    counted = result[[metric.change.verdict.name, "rmse"]].isel(season=result["in_overall"].values)
    if metric is _BY_RMSE and "field_weight" in result.coords:
        counted = counted.isel(field=result["field_weight"].values > 0)
    verdicts = counted[metric.change.verdict.name]
    tested, compared = (own.count(_DIMS[1:]).values.tolist() for own in (verdicts, counted["rmse"]))
    return {
        heading: [
            None if not of else count if of == every else f"{count} of {of}"
            for count, of, every in zip((verdicts == sign).sum(_DIMS[1:]).values.tolist(), tested, compared)
        ]
        for sign, heading in _WORDS.items()
    }


def _climates(others: "xr.Dataset") -> Table:
    """Without observations, the runs that differ most clearly come first."""
    order = others[named.P_DIFFERS.name].to_series().sort_values(kind="stable")
    differs = others[named.P_FIELD_DIFFERS.name].sel(run=order.index).values <= named.SIGNIFICANCE_LEVEL
    fields = [listing(others["field"].values[own], 4) or None for own in differs]
    columns = {"run": order.index.tolist(), "p-value": order.tolist(), "differs in": fields}
    return Table(list(columns), _rows_of(columns), kept="those that differ most and least clearly")


def _rows(result: "xr.Dataset", order: list[str], statistics: list[Statistic]) -> Table:
    """A run, a season or a region that is the only one is named by the summary."""
    keys = [dim for dim in _DIMS if dim == "field" or result.sizes[dim] > 1]
    held = [
        each for each in statistics if each.name in result and (each is not SCORE.value or _has(result, each))
    ]
    headings = {each.name: each.heading for each in held}
    table = result[list(headings)].sel(run=order).to_dataframe(list(_DIMS)).reset_index()
    table = table.rename(columns=headings | {"field_units": "unit"})
    columns = [*keys, "unit", *headings.values()]
    rows = [dict(zip(columns, row)) for row in table[columns].itertuples(index=False)]
    return Table(columns, rows, len(keys), digits=digits_of(columns))


def _mean_errors(result: "xr.Dataset") -> Table:
    """Each field's RMSE. The runs are in order of its mean ratio to that of the median run."""
    counted = result["rmse"].isel(season=result["in_overall"].values).to_series()
    observed = counted[counted.notna().groupby(level=list(_DIMS[1:])).transform("any")]
    squares = (observed**2).groupby(level=["run", "field"], sort=False)
    rmse = squares.agg(lambda values: values.mean(skipna=False)).unstack() ** 0.5
    relative = (rmse / rmse.median()).mean(axis=1, skipna=False).sort_values(kind="stable")
    units = {
        f"rmse_{field}": unit for field, unit in result["field_units"].to_series().items() if field in rmse
    }
    rows = [
        {"run": run, "over_median": ratio} | rmse.loc[run].add_prefix("rmse_").to_dict()
        for run, ratio in relative.items()
    ]
    title = (
        f"{heading_of('rmse')} over all seasons and regions, and its mean ratio to that of the median run:"
    )
    return Table(
        ["run", "over_median", *units], rows, 1, units, title, {"over_median": "ratio"}, kept=BEST_AND_WORST
    )


def _marks(values: "xr.DataArray", symbols: Mapping[float, str]) -> Marks:
    return {key: symbols[value] for key, value in values.to_series().items() if value in symbols}


def _by_season(
    run: "xr.Dataset", statistic: Statistic, title: str = "", form: str = "", marks: Marks | None = None
) -> Table:
    """One statistic of one run, with a row for each field and region, and a column for each season."""
    values = run[statistic.name].to_series()
    cells: dict[tuple[str, str, str], object] = dict(values.items())
    if marks is not None:
        width = max(map(len, marks.values()), default=0)
        cells = {
            key: "-" if math.isnan(value) else f"{value:{form}} {marks.get(key, ''):{width}}"
            for key, value in values.items()
        }
    units = run["field_units"].to_series()
    seasons = run["season"].values.tolist()
    rows = []
    for field, region in product(units.index, run["region"].values.tolist()):
        by_season = {season: cells[field, season, region] for season in seasons}
        rows.append({"field": field, "region": region, "unit": units[field]} | by_season)
    keys = ["field", "region", *(["unit"] if statistic.in_field_unit else [])]
    heading = f"{run['run'].item()}: {title or statistic.heading}"
    # Every field is shown in the first region before any is in the second.
    regions = run.sizes["region"]
    priority = sorted(range(len(rows)), key=lambda row: row % regions)
    kept = "the first fields and regions" if regions > 1 else "the first fields"
    digits = dict.fromkeys(seasons, 3) if statistic.heading in digits_of([statistic.heading]) else {}
    return Table(
        [*keys, *seasons], rows, len(keys), title=heading, priority=priority, kept=kept, digits=digits
    )


def _changes_by_season(run: "xr.Dataset", metric: _Metric) -> Table:
    title = f"{metric.change_title} from {run.attrs['baseline']}"
    marks = _marks(run[metric.change.verdict.name], _MARKS)
    if _has(run, metric.change.verdict):
        title += f"; {_MARKS[BETTER]} is better and {_MARKS[WORSE]} worse, by more than internal variability"
    if metric is _BY_RMSE and (depends := _marks(run[named.ROBUST.name], {0: _NOT_ROBUST})):
        title += f"; {_NOT_ROBUST} has the other sign against another product"
        marks |= {key: marks.get(key, "") + mark for key, mark in depends.items()}
    table = _by_season(run, metric.change.change, title, metric.change_form, marks)
    return _keeping_extremes(table, run[metric.change.change.name])


def _keeping_extremes(table: Table, changes: "xr.DataArray") -> Table:
    """If the table is cut, the rows with the largest rise and the largest fall stay."""
    by_row = changes.fillna(0).transpose("field", "region", "season").values.reshape(len(table.rows), -1)
    sizes = ((sign * by_row).max(axis=1).clip(0) for sign in (1, -1))
    if not (first := [int(own.argmax()) for own in sizes if own.any()]):
        return table
    priority = list(dict.fromkeys([*first, *table.priority]))
    return replace(table, priority=priority, kept=f"the largest changes, and {table.kept}")


def _by_product(run: "xr.Dataset") -> list[Table]:
    """For the fields that have several, in the first region."""
    if not _has(run, named.REFERENCE_SPREAD):
        return []
    first = run.isel(region=0)
    seasons = run["season"].values.tolist()
    rows = []
    for own in (first.sel(field=field) for field in run["field"].values):
        if not _has(own, named.REFERENCE_SPREAD):
            continue
        errors = own[named.RMSE_BY_REFERENCE.name].dropna("reference", how="all")
        labels = sorted(errors["reference"].values.tolist(), key=own["field_reference"].item().__ne__)
        lines = {label: errors.sel(reference=label) for label in labels}
        for label, values in (lines | {"(spread)": own[named.REFERENCE_SPREAD.name]}).items():
            names = {"field": own["field"].item(), "against": label, "unit": own["field_units"].item()}
            rows.append(names | dict(zip(seasons, values.values.tolist())))
    columns = ["field", "against", "unit", *seasons]
    title = (
        f"{run['run'].item()}: {RMSE.heading} against each product ({first['region'].item()}), on the "
        "reference's grid and the cells that all have; the spread is their RMS difference"
    )
    return [Table(columns, rows, 3, title=title, priority=range(len(rows)), kept="the first fields")]


def _among_peers(run: "xr.Dataset") -> list[Table]:
    if not _has(run, named.PEER_PERCENTILE):
        return []
    known = run[named.PEER_PERCENTILE.name].notnull()
    placed = run.isel(field=known.any(["season", "region"]), region=known.any(["season", "field"]))
    return [_by_season(placed, named.PEER_PERCENTILE, "per cent of the peers with a lower RMSE", ".0f", {})]


def _changes_in_words(result: "xr.Dataset", runs: list[str], verdict: Statistic) -> Table:
    title = "Where each run differs from the baseline by more than internal variability:"
    rows = []
    for run, label in zip(runs, shorten(runs)):
        verdicts = result[verdict.name].sel(run=run)
        said = [
            f"{word} in {listing(places)}"
            for sign, word in _WORDS.items()
            if (places := _places(verdicts == sign))
        ]
        tested = verdicts["field"].values[verdicts.notnull().any(["season", "region"])]
        nothing = "none" if tested.size else "not tested"
        if 0 < tested.size < verdicts.sizes["field"]:
            said = [*(said or [nothing]), f"only {listing(tested, 4)} tested"]
        rows.append({"changes": f"{label}: {'; '.join(said) or nothing}"})
    return Table(["changes"], rows, title=title, kept=BEST_AND_WORST, is_prose=True)


def _places(chosen: "xr.DataArray") -> list[str]:
    """For each field, the seasons and regions that are chosen, or else the number of such pairs."""
    places = []
    for field in chosen["field"].values.tolist():
        own = chosen.sel(field=field).to_series()
        pairs = own.index[own].tolist()
        if not pairs:
            continue
        seasons = list(dict.fromkeys(season for season, _ in pairs))
        regions = list(dict.fromkeys(region for _, region in pairs))
        if len(pairs) == own.size:
            places.append(field if own.size == 1 else f"{field} (every season and region)")
        elif len(pairs) == len(seasons) * len(regions):
            places.append(f"{field} ({' '.join(seasons)}: {listing(regions)})")
        elif len(pairs) <= 3:
            places.append(f"{field} ({listing(map(' '.join, pairs))})")
        else:
            places.append(f"{field} ({len(pairs)} of {own.size} pairs of season and region)")
    return places
