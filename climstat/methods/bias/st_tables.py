"""The tables of `bias-st`, as the attributes that `climstat.outputs` reads."""


def with_interval(name: str) -> str:
    return f"{name} {name}_sd {name}_lower {name}_upper"


_YEARLY = ("area_mean", "noise_variance", "spatial_variance", "decay")
#: Of the main table: in its file, and in the terminal.
COLUMNS = " ".join(["year", "area_mean_empirical", *map(with_interval, _YEARLY)])
BRIEF_COLUMNS = " ".join(["year", "area_mean_empirical", *_YEARLY])


def further_tables(
    unit: str, forecast: bool, holdout: bool, subregions: bool, first: dict[str, dict[str, str]]
) -> dict[str, str]:
    """``first`` holds tables that come before these, each with its columns and any title."""
    interval = f"({unit}), with 90% intervals" if unit else "with 90% intervals"
    tables = dict(first)
    if subregions:
        tables["subregions"] = {
            "title": f"Mean deviation by subregion {interval}",
            "columns": f"year subregion subregion_mean_empirical {with_interval('subregion_mean')}",
            "brief": "subregion year empirical=subregion_mean_empirical mean=subregion_mean "
            "lower=subregion_mean_lower upper=subregion_mean_upper",
        }
    if forecast:
        title = f"Forecast of the area mean {interval}"
        tables["forecast"] = _forecast_table(title, "area_mean", "", holdout)
    if forecast and subregions:
        title = f"Forecast by subregion {interval}"
        tables["subregion_forecast"] = _forecast_table(title, "subregion_mean", "subregion", holdout)
    attrs = {}
    for name, table in tables.items():
        for key, text in table.items():
            attrs[f"table_{name}_{key}"] = text
    if tables:
        attrs["further_tables"] = " ".join(tables)
    return attrs


def _forecast_table(title: str, series: str, label: str, holdout: bool) -> dict[str, str]:
    name = f"{series}_forecast"
    columns = f"forecast_year {label} {with_interval(name)}"
    brief = f"{label} year=forecast_year forecast={name} lower={name}_lower upper={name}_upper"
    if holdout:
        columns += f" {series}_held_out"
        brief += f" held_out={series}_held_out"
    return {"title": title, "columns": columns, "brief": brief}
