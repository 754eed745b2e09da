"""A scorecard for the terminal: the runs by rank, and as many of their comparisons as a person can read.

A *comparison* is that of a run with the observations in one field, season and region.
"""

import math
from itertools import product
from typing import TYPE_CHECKING

from climstat.common.labels import listing, shorten
from climstat.common.statistics import (
    BETTER,
    MAP_STATISTICS,
    OVERALL_SCORE,
    RANK,
    SCORE,
    WORSE,
    Statistic,
    heading_of,
)
from climstat.outputs import formats

if TYPE_CHECKING:
    import xarray as xr

_DIMS = ("run", "field", "season", "region")
#: Every row is shown if there are no more than this.
_MOST_ROWS = 24
#: Up to this many runs, the baseline aside, each gets tables by field, season and region.
_MOST_RUNS_IN_FULL = 2
#: Of more runs, this many of the best have their changes told in words.
_MOST_RUNS_IN_WORDS = 8
#: What the tests against a baseline leave of a line.
_LABEL_WIDTH = 18
_MARKS: dict[float, str] = {BETTER: "<", WORSE: ">"}
_WORDS = {BETTER: "better", WORSE: "worse"}
#: In a large scorecard the score stands for these statistics. Any other of `MAP_STATISTICS` has a table.
_ERRORS = ("mean_bias", "rmse")
_COVERED_BY_SCORE = (*_ERRORS, "pattern_correlation", "sd_ratio")


def scorecard_for_reading(result: "xr.Dataset") -> str:
    scored = bool(result["score"].notnull().any())
    order = result["overall_score"].to_series().sort_values(kind="stable").index.tolist()
    others = [run for run in order if run != result.attrs.get("baseline")] or order
    tested = "verdict" in result and bool(result["verdict"].notnull().any())
    few_rows = result["score"].size <= _MOST_ROWS

    blocks = [_ranking(result, order, tested)] if scored else []
    if not scored and len(order) > 1:
        blocks.append(_mean_errors(result))
    if few_rows:
        blocks.append(_rows(result, order, scored))
    elif len(others) <= _MOST_RUNS_IN_FULL:
        for run, statistic in product(
            others if tested else order, _tabled_statistics(result, scored, tested)
        ):
            blocks.append(_by_season(result.sel(run=run), statistic))
    if tested and (few_rows or len(others) > _MOST_RUNS_IN_FULL):
        blocks.append(_changes_in_words(result, others))

    lines = result.attrs["summary"].splitlines()
    if not few_rows:
        lines.append(f"All {result['score'].size:,} rows are in the CSV file of -o, and in --format csv.")
    return "\n".join([*blocks, *(formats.wrapped(formats.readable(line)) for line in lines)]) + "\n"


def _tabled_statistics(result: "xr.Dataset", scored: bool, tested: bool) -> list[Statistic]:
    """The score or its change, or the errors if there is no score; then those that it does not stand for."""
    held = [each for each in MAP_STATISTICS if each.name in result]
    further = [each for each in held if each.name not in _COVERED_BY_SCORE]
    if scored:
        return [SCORE.change if tested else SCORE.value, *further]
    return [each for each in held if each.name in _ERRORS] + further


def _ranking(result: "xr.Dataset", order: list[str], tested: bool) -> str:
    shown = [RANK, OVERALL_SCORE.value, OVERALL_SCORE.standard_error]
    shown += [OVERALL_SCORE.change, OVERALL_SCORE.p_value] if tested else [OVERALL_SCORE.if_perfect]
    ranked = result[[*(statistic.name for statistic in shown), *(["verdict"] if tested else [])]].sel(
        run=order
    )
    labels = shorten(order, _LABEL_WIDTH) if tested else order
    columns = {"run": labels} | {each.heading: ranked[each.name].values.tolist() for each in shown}
    if tested:
        verdicts = ranked["verdict"].values.reshape(len(order), -1).tolist()
        for sign, heading in _WORDS.items():
            columns[heading] = [None if all(map(math.isnan, own)) else own.count(sign) for own in verdicts]
    return formats.as_table(list(columns), [dict(zip(columns, row)) for row in zip(*columns.values())])


def _rows(result: "xr.Dataset", order: list[str], scored: bool) -> str:
    """A run, a season or a region that is the only one is named by the summary."""
    keys = [dim for dim in _DIMS if dim == "field" or result.sizes[dim] > 1]
    statistics = [*MAP_STATISTICS, *([SCORE.value] if scored else [])]
    headings = {each.name: each.heading for each in statistics if each.name in result}
    table = result[list(headings)].sel(run=order).to_dataframe(list(_DIMS)).reset_index()
    table = table.rename(columns=headings | {"field_units": "unit"})
    columns = [*keys, "unit", *headings.values()]
    rows = [dict(zip(columns, row)) for row in table[columns].itertuples(index=False)]
    return formats.as_table(columns, rows, len(keys))


def _mean_errors(result: "xr.Dataset") -> str:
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
    return f"{title}\n{formats.as_table(['run', 'over_median', *units], rows, units=units)}"


def _by_season(run: "xr.Dataset", statistic: Statistic) -> str:
    """One statistic of one run, with a row for each field and region, and a column for each season."""
    values = run[statistic.name].to_series()
    cells: dict[tuple[str, str, str], object] = {key: values[key] for key in values.index}
    title = f"{run['run'].item()}: {statistic.heading}"
    if statistic.in_field_unit:
        units = run["field_units"].to_series().items()
        title += "".join(f", {field} in {unit}" for field, unit in units if unit)
    if statistic == SCORE.change:
        title += (
            f" in {SCORE.value.heading} from {run.attrs['baseline']}; {_MARKS[BETTER]} is better and "
            f"{_MARKS[WORSE]} worse, by more than internal variability"
        )
        verdicts = run["verdict"].to_series()
        cells = {key: _marked_change(values[key], verdicts[key]) for key in values.index}

    seasons = run["season"].values.tolist()
    rows = []
    for field, region in product(run["field"].values.tolist(), run["region"].values.tolist()):
        by_season = {season: cells[field, season, region] for season in seasons}
        rows.append({"field": field, "region": region} | by_season)
    table = formats.as_table(["field", "region", *seasons], rows, keys=2)
    return f"{formats.wrapped(formats.readable(title))}\n{table}"


def _marked_change(change: float, verdict: float) -> str:
    if math.isnan(change):
        return "-"
    return f"{change:+.2f} {_MARKS.get(verdict, '')}"


def _changes_in_words(result: "xr.Dataset", runs: list[str]) -> str:
    shown = runs[:_MOST_RUNS_IN_WORDS]
    which = f", for the best {len(shown)} runs" if len(shown) < len(runs) else ""
    title = "Fields, seasons and regions that differ from the baseline by more than internal variability"
    lines = [formats.wrapped(f"{title}{which}:")]
    for run, label in zip(shown, shorten(shown)):
        verdicts = result["verdict"].sel(run=run)
        said = [
            f"{word} in {', '.join(places)}"
            for sign, word in _WORDS.items()
            if (places := _places(verdicts == sign))
        ]
        nothing = "none" if verdicts.notnull().any() else "not tested"
        lines.append(
            formats.wrapped(formats.readable(f"{label}: {'; '.join(said) or nothing}"), "  ", "    ")
        )
    return "\n".join(lines) + "\n"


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
