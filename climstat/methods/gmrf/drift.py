"""A warning that an observed trend passes for the bias of runs that cover only some of the years."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from climstat.common.labels import listing
from climstat.common.notes import Notes
from climstat.engine.trend import Trend
from climstat.methods.domain import Domain
from climstat.methods.fields import field_names, values_of, years_of


def drifting_fields(obs: xr.Dataset, years_of_runs: Iterable[np.ndarray]) -> list[str]:
    """Those whose trend moves some run's mean by more than that run's weather does."""
    years = years_of(obs)
    shorter = {tuple(own): own for own in years_of_runs if 0 < own.size < years.size}.values()
    drifting = []
    for name in field_names(obs) if shorter else ():
        maps = values_of(obs[name], "the observations")
        domain = Domain.of(obs).where(np.isfinite(maps).all(axis=0), "the observations", Notes())
        trend = Trend.of(domain.cells(maps), years, domain.weights)
        if trend and any(trend.over_weather * trend.lead(own) ** 2 > 1 / own.size for own in shorter):
            drifting.append(name)
    return drifting


def warn_of_drift(fields_by_season: Mapping[str, list[str]], notes: Notes) -> None:
    """A season's name may be empty, if there is only one."""
    told = [f"{listing(fields)} {season}".strip() for season, fields in fields_by_season.items() if fields]
    if told:
        notes.warn(
            f"the observations have a trend ({'; '.join(told)}), and a run covers only some of their years, "
            "so the trend counts as its bias; give those years as --period, and the whole record as "
            "--variability"
        )
