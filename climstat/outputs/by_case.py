"""A scorecard for the terminal: the runs by rank, and as much of their cases as a person can read."""

import math
from itertools import product
from typing import TYPE_CHECKING

from climstat.common.labels import listing, shorten
from climstat.common.statistics import BETTER, MAP_STATISTICS, OVERALL_SCORE, RANK, SCORE, WORSE
from climstat.outputs import formats

if TYPE_CHECKING:
    import xarray as xr

_CASE = ("run", "field", "season", "region")
#: Every row is shown if there are no more than this.
_MOST_ROWS = 24
#: Up to this many runs, the baseline aside, each gets a table of its cases.
_MOST_RUNS_IN_FULL = 2
#: Of more runs, this many of the best have their changes told in words.
_MOST_RUNS_IN_WORDS = 8
#: What the tests against a baseline leave of a line.
_LABEL_WIDTH = 18
_MARKS: dict[float, str] = {BETTER: "<", WORSE: ">"}


def by_case(result: "xr.Dataset") -> str:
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
        for run, statistic in product(others if tested else order, _main_statistics(scored, tested)):
            blocks.append(_cases(result.sel(run=run), statistic))
    if tested and (few_rows or len(others) > _MOST_RUNS_IN_FULL):
        blocks.append(_changes_in_words(result, others))

    lines = result.attrs["summary"].splitlines()
    if not few_rows:
        lines.append(f"All {result['score'].size:,} rows are in the CSV file of -o, and in --format csv.")
    return "\n".join([*blocks, *(formats.wrapped(formats.readable(line)) for line in lines)]) + "\n"


def _main_statistics(scored: bool, tested: bool) -> list[str]:
    """The most telling of those that a scorecard has."""
    if tested:
        return ["score_change"]
    return ["score"] if scored else ["mean_bias", "rmse"]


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
        for heading, sign in (("better", BETTER), ("worse", WORSE)):
            columns[heading] = [None if all(map(math.isnan, own)) else own.count(sign) for own in verdicts]
    return formats.as_table(list(columns), [dict(zip(columns, row)) for row in zip(*columns.values())])


def _rows(result: "xr.Dataset", order: list[str], scored: bool) -> str:
    """A run, a season or a region that is the only one is named by the summary."""
    keys = [dim for dim in _CASE if dim == "field" or result.sizes[dim] > 1]
    statistics = [*MAP_STATISTICS, *([SCORE.value] if scored else [])]
    headings = {each.name: each.heading for each in statistics if each.name in result}
    table = result[list(headings)].sel(run=order).to_dataframe(list(_CASE)).reset_index()
    table = table.rename(columns=headings | {"field_units": "unit"})
    columns = [*keys, "unit", *headings.values()]
    rows = [dict(zip(columns, row)) for row in table[columns].itertuples(index=False)]
    return formats.as_table(columns, rows, len(keys))


def _mean_errors(result: "xr.Dataset") -> str:
    """Each field's RMSE. The runs are in order of its mean ratio to that of the median run."""
    counted = result["rmse"].isel(season=result["in_overall"].values).to_series()
    observed = counted[counted.notna().groupby(level=list(_CASE[1:])).transform("any")]
    squares = (observed**2).groupby(level=["run", "field"], sort=False)
    rmse = squares.agg(lambda cases: cases.mean(skipna=False)).unstack() ** 0.5
    relative = (rmse / rmse.median()).mean(axis=1, skipna=False).sort_values(kind="stable")
    units = {
        f"rmse_{field}": unit for field, unit in result["field_units"].to_series().items() if field in rmse
    }
    rows = [
        {"run": run, "over_median": ratio} | rmse.loc[run].add_prefix("rmse_").to_dict()
        for run, ratio in relative.items()
    ]
    title = "RMSE over all seasons and regions, and its mean ratio to that of the median run:"
    return f"{title}\n{formats.as_table(['run', 'over_median', *units], rows, units=units)}"


def _cases(run: "xr.Dataset", statistic: str) -> str:
    """One run's cases, with a column for each season."""
    values = run[statistic].to_series()
    cells: dict[tuple[str, str, str], object] = {case: values[case] for case in values.index}
    title = f"{run['run'].item()}: {statistic}"
    if statistic in ("mean_bias", "rmse"):
        units = run["field_units"].to_series().items()
        title += "".join(f", {field} in {unit}" for field, unit in units if unit)
    if statistic == "score_change":
        title += f" from {run.attrs['baseline']}; < is better and > worse, by more than weather"
        verdicts = run["verdict"].to_series()
        cells = {case: _marked_change(values[case], verdicts[case]) for case in values.index}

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
    lines = [formats.wrapped(f"Cases that differ from the baseline by more than weather{which}:")]
    for run, label in zip(shown, shorten(shown)):
        verdicts = result["verdict"].sel(run=run)
        said = [
            f"{word} in {', '.join(places)}"
            for word, sign in (("better", BETTER), ("worse", WORSE))
            if (places := _places(verdicts == sign))
        ]
        nothing = "none" if verdicts.notnull().any() else "not tested"
        lines.append(
            formats.wrapped(formats.readable(f"{label}: {'; '.join(said) or nothing}"), "  ", "    ")
        )
    return "\n".join(lines) + "\n"


def _places(chosen: "xr.DataArray") -> list[str]:
    """For each field with any chosen cases, its seasons and regions, or else their number."""
    places = []
    for field in chosen["field"].values.tolist():
        own = chosen.sel(field=field).to_series()
        cases = own.index[own].tolist()
        if not cases:
            continue
        seasons = list(dict.fromkeys(season for season, _ in cases))
        regions = list(dict.fromkeys(region for _, region in cases))
        if len(cases) == own.size:
            places.append(field if own.size == 1 else f"{field} (all cases)")
        elif len(cases) == len(seasons) * len(regions):
            places.append(f"{field} ({' '.join(seasons)}: {listing(regions)})")
        elif len(cases) <= 3:
            places.append(f"{field} ({listing(map(' '.join, cases))})")
        else:
            places.append(f"{field} ({len(cases)} of {own.size} cases)")
    return places
