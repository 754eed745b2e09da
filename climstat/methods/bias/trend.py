"""`bias-st --dynamics trend`: a mean bias and a linear trend for each model. This module fits them."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import xarray as xr

from climstat.common.labels import counted, years_in_words
from climstat.common.machine import check_memory
from climstat.common.notes import Notes
from climstat.common.statistics import FALSE_DISCOVERY_RATE
from climstat.engine.bias_hier.trends import Lines, Split, Splitter
from climstat.engine.bias_st.forecast_spread import forecast_spread
from climstat.engine.mcmc.chains import Moments
from climstat.engine.serial_correlation import FEWEST_FOR_TREND
from climstat.methods.bias.differences import (
    Differences,
    check_year_count,
    read_records,
    region_means,
    rmse_of_mean,
    step_size,
)
from climstat.methods.bias.families import (
    NamedFamilies,
    independent_models,
    related_models,
    sampling_variance,
)
from climstat.methods.bias.forecasts import Forecasts
from climstat.methods.domain import Domain
from climstat.methods.fields import Data
from climstat.parallel.tasks import Workers

#: The spread of a forecast takes 70 candidate models for each cell, so it is found for so many at once.
_FORECAST_CELLS = 2000
#: A run is held in single precision. Its results, and the work on one run, take some more.
_BYTES_PER_VALUE = 6


@dataclass(frozen=True)
class Ensemble:
    """The runs and the observations, in every year from the first that they share to the last."""

    differences: Differences
    """The mean of the families, less the observations."""
    departures: list[np.ndarray]
    """Each run less that mean, as (fitted year, cell). They need no observation, so they have fewer gaps."""
    named: NamedFamilies

    @property
    def shares(self) -> np.ndarray:
        return _shares(self.named)


@dataclass(frozen=True)
class TrendFit:
    """Trends are per year. The first region is the whole domain."""

    bias: Split
    trend: Split
    regional_bias: Split
    regional_trend: Split
    regional_series: np.ndarray
    """(year, region) means of the difference."""


def _shares(named: NamedFamilies) -> np.ndarray:
    """As (family, run). As in `bias-hier`, the runs of a sole family are compared with each other."""
    return named.families.shares if named.families.count > 1 else np.eye(len(named.labels))


def read_ensemble(
    models: dict[str, Data],
    obs: xr.Dataset,
    name: str,
    holdout: int,
    given: dict[str, list[str]] | None,
    workers: Workers,
    notes: Notes,
) -> Ensemble:
    """Without ``given`` families, not even an empty mapping, the models are taken as independent."""
    years, observed, runs = _in_shared_years(models, obs, name, holdout, workers, notes)
    fitted = years.size - holdout
    seen = np.isfinite(observed[:fitted])
    for run in runs:
        seen &= np.isfinite(run[:fitted])
    domain = _valid_cells(obs, seen, notes)
    observed = domain.cells(observed)
    for position, run in enumerate(runs):
        runs[position] = domain.cells(run)

    named = _families(list(models), [run[:fitted] for run in runs], observed[:fitted], domain, given, notes)
    mean = np.zeros(observed.shape)
    for share, run in zip(_shares(named).mean(axis=0), runs):
        mean += share * run
    rmse = {label: rmse_of_mean((run - observed)[:fitted], domain) for label, run in zip(models, runs)}
    for run in runs:
        run -= mean.astype(run.dtype)
    past, future = np.split(mean - observed, [fitted])
    if len(runs) == 1:
        step_size(past)  # refuses a run that only repeats the observations
    return Ensemble(
        Differences(domain, years[:fitted], past, future, rmse), [run[:fitted] for run in runs], named
    )


def _in_shared_years(
    models: dict[str, Data], obs: xr.Dataset, name: str, holdout: int, workers: Workers, notes: Notes
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """The years, the observations and the runs. The last two are (year, lat, lon), with NaN in any gap."""
    records = read_records(models, obs, name, workers, notes)
    _, observed = next(records)
    # All are held about one observed value in each cell, so that single precision loses nothing of note.
    origin = np.fmax.reduce(observed.values, axis=0)
    held = [(observed.years, (observed.values - origin).astype(np.float32))]
    years_by_label = {"the observations": observed.years}
    shared = observed.years
    for label, record in records:
        shared, _, kept = np.intersect1d(shared, record.years, return_indices=True)
        if len(held) == 1:
            needed = _BYTES_PER_VALUE * len(models) * shared.size * origin.size
            check_memory(needed, counted(len(models), "run"), "Use a coarser --grid or a shorter --period")
        held.append((shared, (record.values[kept] - origin).astype(np.float32)))
        years_by_label[label] = record.years

    span, shared = shared, _with_values(shared, held)
    fitted = shared[shared <= shared.max(initial=0) - holdout]
    check_year_count(shared.size, shared.size - fitted.size, FEWEST_FOR_TREND, years_by_label)
    years = np.arange(shared[0], shared[-1] + 1)
    if (absent := np.setdiff1d(np.arange(span[0], span[-1] + 1), shared)).size:
        notes.qualify(f"{years_in_words(absent)}: not in every dataset, and left out")
    spread_out = []
    while held:
        own_years, values = held.pop(0)
        with_gaps = np.full((years.size, *origin.shape), np.nan, dtype=np.float32)
        with_gaps[shared - years[0]] = values[np.isin(own_years, shared)]
        spread_out.append(with_gaps)
    return years, spread_out[0], spread_out[1:]


def _with_values(shared: np.ndarray, records: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The years in which some cell has every record, if any has. The mean bias belongs to their middle."""
    seen = reduce(np.logical_and, (np.isfinite(values)[np.isin(years, shared)] for years, values in records))
    return shared[seen.any(axis=(1, 2))] if seen.any() else shared


def _valid_cells(obs: xr.Dataset, seen: np.ndarray, notes: Notes) -> Domain:
    """A cell with few of the years would show the trend of another period than its neighbours do."""
    years = int(seen.any(axis=(1, 2)).sum())
    fewest = max(FEWEST_FOR_TREND, (years + 1) // 2)
    domain = Domain.of(obs).where(
        seen.sum(axis=0) >= fewest, f"every dataset in {fewest} years or more", notes
    )
    if partial := int((domain.cells(seen).sum(axis=0) < years).sum()):
        notes.qualify(
            f"in {counted(partial, 'cell')} with missing years, the trend is that of the other years"
        )
    return domain


def _families(
    labels: list[str],
    runs: list[np.ndarray],
    observed: np.ndarray,
    domain: Domain,
    given: dict[str, list[str]] | None,
    notes: Notes,
) -> NamedFamilies:
    """They are found from the mean biases, as in `bias-hier`."""
    biases = np.array([np.nanmean(run - observed, axis=0, dtype=float) for run in runs])
    if given is None:
        return independent_models(labels, biases, domain.weights)
    variances = [np.nanvar(_residuals(run), axis=0, ddof=2) for run in runs]
    years = [np.isfinite(run).sum(axis=0) @ domain.weights for run in runs]
    of_means = sampling_variance(np.array(variances), np.round(years), domain.weights)
    return related_models(labels, biases, domain.weights, of_means, given, notes)


def _residuals(values: np.ndarray) -> np.ndarray:
    return values - Lines.through(values).at(np.arange(len(values)))


def regional_series(values: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """(year, region) means. A missing cell follows its line, lest its absence pass for a change of bias.

    The slope of a cell with gaps is less certain, so its residuals are enlarged by as much.
    """
    seen = np.isfinite(values)
    if seen.all():
        return values @ regions.T
    lines = Lines.through(values)
    on_line = lines.at(np.arange(len(values)))
    complete = Lines.through(np.where(seen.any(axis=1, keepdims=True), 0.0, np.nan))
    residuals = (values - on_line) * np.sqrt(complete.time_squares / lines.time_squares)
    return on_line @ regions.T + _residuals(region_means(residuals, regions))


def fit_trends(ensemble: Ensemble, regions: np.ndarray) -> TrendFit:
    """``regions`` are (region, cell) area weights."""
    past = ensemble.differences.fitted
    design_effect = ensemble.named.families.design_effect
    of_cells = Splitter(ensemble.shares, design_effect, FALSE_DISCOVERY_RATE)(past, ensemble.departures)
    series = regional_series(past, regions)
    departures = [regional_series(departure, regions) for departure in ensemble.departures]
    of_regions = Splitter(ensemble.shares, design_effect, None)(series, departures)
    return TrendFit(*of_cells, *of_regions, series)


def trend_forecasts(past: np.ndarray, series: np.ndarray, horizon: int) -> Forecasts:
    """The lines of the cells and of the regions, continued. Each series' own past sets its spread."""
    ahead = len(past) + np.arange(horizon)
    cells = Lines.through(past).at(ahead)
    spread = np.empty(cells.shape)
    # Each block is a sample of the whole map, so that all of them pool alike.
    blocks = 1 + past.shape[1] // _FORECAST_CELLS
    for first in range(blocks):
        spread[:, first::blocks] = forecast_spread(past[:, first::blocks], cells[:, first::blocks])
    regions = Lines.through(series).at(ahead)
    return Forecasts(Moments(cells, spread), Moments(regions, forecast_spread(series, regions, pooled=False)))
