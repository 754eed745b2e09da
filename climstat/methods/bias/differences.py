"""The models' mean less the observations, year by year, and its plain statistics."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from climstat.common.labels import place, year_ranges
from climstat.common.notes import Notes
from climstat.common.regions import Region
from climstat.engine.serial_correlation import Years, mean_and_trend
from climstat.errors import ClimstatError
from climstat.methods.bias.common import best_and_worst, frozen_sea, remarks_on_run
from climstat.methods.domain import Domain
from climstat.methods.fields import Data, Template, label_of, need_years, values_of, varies, years_of
from climstat.parallel.tasks import Workers

#: A decay for each year keeps two dense matrices for each of its bins, and a shared one only a few in all.
MAX_CELLS = {"yearly": 1200, "shared": 5000}
TOO_MANY_CELLS = (
    f"Use a coarser --grid or a smaller region; --decay shared allows {MAX_CELLS['shared']:,} cells, "
    "and --dynamics trend any number"
)

#: Two changes from year to year are the least that have a spread.
_FEWEST_YEARS = 3
#: Fewer cells have too few distances between them to tell a decay.
_FEWEST_CELLS = 4
#: An error that lists the datasets' years names only so many.
_LISTED_DATASETS = 4
#: Changes below this share of the differences are a file's rounding.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Differences:
    """The models' mean less the observations, on the valid cells."""

    domain: Domain
    fitted_years: np.ndarray
    fitted: np.ndarray
    """(year, cell), with NaN where missing."""
    held_out: np.ndarray
    """The same for the years that follow."""
    model_rmse: dict[str, float]
    """Of each model's mean over the fitted years."""

    def ranking(self, unit: str) -> list[str]:
        """A sentence that names the best and the worst model, if there are several."""
        if len(self.model_rmse) < 2:
            return []
        return [best_and_worst(list(self.model_rmse), np.array(list(self.model_rmse.values())), unit)]


class _Record(NamedTuple):
    years: np.ndarray
    values: np.ndarray
    attrs: dict[str, str]


def _read(template: Template, name: str, frozen: np.ndarray, dataset: tuple[str, Data]) -> _Record:
    label, data = dataset
    fields = template.conform(data, label)
    remedy = "Give yearly or shorter steps; for climatologies use bias-hier"
    need_years(fields, _FEWEST_YEARS, label_of(fields, label), "bias-st", remedy)
    return _Record(years_of(fields), values_of(fields[name], label), remarks_on_run(fields, name, frozen))


def read_records(
    models: dict[str, Data], obs: xr.Dataset, name: str, workers: Workers, notes: Notes
) -> Iterator[tuple[str, _Record]]:
    """The observations and then each model, with their labels, one at a time."""
    read = partial(_read, Template.of(obs), name, frozen_sea(obs, name))
    observed = read(("the observations", obs))
    notes.absorb(obs.attrs)
    yield "the observations", observed
    for label, model in zip(models, workers.map("Reading models", read, list(models.items()))):
        notes.absorb(model.attrs)
        yield label, model


def yearly_differences(
    models: dict[str, Data],
    obs: xr.Dataset,
    name: str,
    holdout: int,
    decay: str,
    workers: Workers,
    notes: Notes,
) -> Differences:
    """Dₜ in the years that all share: equation (1) of Arisido et al. (2019), with the opposite sign."""
    records = read_records(models, obs, name, workers, notes)
    _, observed = next(records)
    years = observed.years
    differences = -observed.values
    years_by_label = {"the observations": years}
    observed_cells = np.isfinite(observed.values).any(axis=0)
    own_differences = {}
    for label, model in records:
        years, kept, in_model = np.intersect1d(years, model.years, return_indices=True)
        differences = differences[kept] + model.values[in_model] / len(models)
        years_by_label[label] = model.years
        own = model.values[in_model] - observed.values[np.isin(observed.years, years)]
        own_differences[label] = years, own[:, observed_cells].astype(np.float32)
    _check_years(years, holdout, years_by_label)

    fitted_count = years.size - holdout
    domain = _valid_cells(obs, np.isfinite(differences[:fitted_count]), decay, notes)
    fitted, held_out = np.split(domain.cells(differences), [fitted_count])
    years = years[:fitted_count]
    rmse = {
        label: rmse_of_mean(own[np.isin(own_years, years)][:, domain.valid[observed_cells]], domain)
        for label, (own_years, own) in own_differences.items()
    }
    return Differences(domain, years, fitted, held_out, rmse)


def rmse_of_mean(differences: np.ndarray, domain: Domain) -> float:
    """From one model's (year, cell) differences from the observations."""
    return float(np.sqrt(empirical_bias(differences) ** 2 @ domain.weights))


def _check_years(shared: np.ndarray, holdout: int, years_by_label: dict[str, np.ndarray]) -> None:
    if (np.diff(shared) > 1).any():
        raise ClimstatError(
            f"the shared years have gaps ({year_ranges(shared)})",
            "Give the missing years, as NaN if need be, or use --dynamics trend",
        )
    check_year_count(shared.size, holdout, _FEWEST_YEARS, years_by_label)


def check_year_count(shared: int, holdout: int, fewest: int, years_by_label: dict[str, np.ndarray]) -> None:
    if shared - holdout >= fewest:
        return
    need = f"bias-st needs at least {fewest} shared years"
    remedy = "Give datasets that overlap for longer"
    if holdout:
        need += " besides those held out"
        remedy += ", or a smaller --holdout"
    spans = [f"{label}: {year_ranges(years)}" for label, years in years_by_label.items()]
    raise ClimstatError(f"{need}, and there are {shared} ({'; '.join(spans[:_LISTED_DATASETS])})", remedy)


def _valid_cells(obs: xr.Dataset, seen: np.ndarray, decay: str, notes: Notes) -> Domain:
    """``seen`` tells where each fitted year has a difference."""
    domain = Domain.of(obs).where(seen.sum(axis=0) >= 2, "every dataset in two years or more", notes)
    if domain.size < _FEWEST_CELLS:
        raise ClimstatError(f"too few valid cells ({domain.size})", "Choose a larger region")
    if domain.size > MAX_CELLS[decay]:
        raise ClimstatError(
            f"{domain.size:,} cells pass the limit of {MAX_CELLS[decay]:,} for --decay {decay}",
            TOO_MANY_CELLS,
        )
    if missing := int((~domain.cells(seen)).sum()):
        notes.qualify(f"{missing:,} missing values were imputed")
    return domain


def empirical_bias(differences: np.ndarray) -> np.ndarray:
    """B = Σₜ Dₜ / T of section 3.1 of Arisido et al. (2019), over the years that each cell has."""
    return np.nanmean(differences, axis=0)


def step_size(differences: np.ndarray) -> float:
    """The standard deviation of the changes from year to year; or their size, if all are equal."""
    steps = np.diff(differences, axis=0)
    filled = np.where(np.isfinite(differences), differences, empirical_bias(differences))
    only_rounding = np.ptp(filled, axis=0).max() < _ROUNDING * np.abs(filled).max()
    if np.isnan(steps).all() or only_rounding or not varies(filled).any():
        raise ClimstatError(
            "the models differ from the observations by the same amount every year",
            "Check that they are different data; for a fixed bias use bias-hier",
        )
    return float(np.nanstd(steps) or np.sqrt(np.nanmean(steps**2)))


def region_weights(domain: Domain, subregions: list[Region]) -> np.ndarray:
    """(region, cell) area weights: for the whole domain, and then for each subregion."""
    lat, lon = domain.points
    rows = [domain.weights]
    for region in subregions:
        weights = domain.weights * domain.cells(region.cells(domain.lat, domain.lon))
        if not weights.any():
            raise ClimstatError(
                f"the subregion {region.name} holds no valid cell; these lie between "
                f"{place(lat.min(), lon.min())} and {place(lat.max(), lon.max())}",
                "Give it as NAME=SOUTH:NORTH,WEST:EAST",
            )
        rows.append(weights / weights.sum())
    return np.array(rows)


def region_means(fields: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """(year, region) means of the cells that are there."""
    covered = np.isfinite(fields) @ regions.T
    return np.nan_to_num(fields) @ regions.T / np.where(covered > 0, covered, np.nan)


def noise_fifths(differences: np.ndarray) -> dict[str, np.ndarray]:
    """The fifth of the cells that vary most from year to year, and the fifth that vary least.

    Cells that never vary, as under lasting ice or in a desert, belong to neither.
    """
    varying = np.flatnonzero(np.nanmax(differences, axis=0) > np.nanmin(differences, axis=0))
    order = varying[np.argsort(np.nanstd(differences[:, varying], axis=0))]
    count = max(1, order.size // 5)
    return {"noisiest": order[-count:], "quietest": order[:count]}


def long_term_error(differences: np.ndarray) -> np.ndarray:
    """The standard error of each cell's mean as an estimate of its long-term bias.

    It allows for serial correlation, and 1.645 of them reach to either end of a 90% interval. Each cell is
    judged by the years that it has. A trend in the differences is left in, since it too makes the
    long-term bias less certain.
    """
    patterns, pattern_of_cell = np.unique(np.isfinite(differences), axis=1, return_inverse=True)
    errors = np.empty(differences.shape[1])
    for pattern, present in enumerate(patterns.T):
        cells = pattern_of_cell.ravel() == pattern
        record = Years(np.flatnonzero(present), trend=False)
        errors[cells] = mean_and_trend(differences[np.ix_(present, cells)], record).mean.standard_error
    return errors
