"""The models' mean less the observations, year by year, and its plain statistics."""

from functools import partial

import numpy as np
import xarray as xr

from climstat.engine.sphere import in_arc
from climstat.errors import ClimstatError
from climstat.labels import place, year_ranges
from climstat.methods.fields import Data, Domain, Template, label_of, need_years, values_of, varies, years_of
from climstat.notes import Notes
from climstat.parallel.tasks import Workers

MAX_CELLS = {"yearly": 1200, "shared": 5000}
TOO_MANY_CELLS = (
    f"Use a coarser --grid or a smaller region; --decay shared allows {MAX_CELLS['shared']:,} cells"
)

#: (south, north), (west, east)
Box = tuple[tuple[float, float], tuple[float, float]]


def _yearly(
    template: Template, name: str, model: tuple[str, Data]
) -> tuple[np.ndarray, np.ndarray, dict[str, str]]:
    fields = template.conform(model[1], model[0])
    need_years(
        fields,
        3,
        label_of(fields, model[0]),
        "bias-st",
        "Give yearly or shorter steps; for climatologies use bias-hier",
    )
    return years_of(fields), values_of(fields[name], model[0]), fields.attrs


def yearly_differences(
    models: dict[str, Data],
    obs: xr.Dataset,
    name: str,
    holdout: int,
    decay: str,
    workers: Workers,
    notes: Notes,
) -> tuple[Domain, np.ndarray, np.ndarray]:
    """The cells, the shared years, and the models' mean less the observations on them."""
    read = partial(_yearly, Template.of(obs), name)
    years, observed, _ = read(("the observations", obs))
    total, records = -observed, {"the observations": years}
    notes.absorb(obs.attrs)
    for label, (own, values, attrs) in zip(models, workers.map("Reading models", read, list(models.items()))):
        years, ours, theirs = np.intersect1d(years, own, return_indices=True)
        total, records[label] = total[ours] + values[theirs] / len(models), own
        notes.absorb(attrs)
    if (np.diff(years) > 1).any():
        raise ClimstatError(
            f"the shared years have gaps ({year_ranges(years)})", "Give the missing years, as NaN if need be"
        )
    if years.size - holdout < 3:
        spans = "; ".join(f"{label}: {year_ranges(own)}" for label, own in list(records.items())[:4])
        raise ClimstatError(
            "bias-st needs at least 3 shared "
            f"years{' besides those held out' * bool(holdout)}, and there are {years.size} ({spans})",
            "Give datasets that overlap for longer" + ", or a smaller --holdout" * bool(holdout),
        )
    seen = np.isfinite(total[: years.size - holdout])
    domain = Domain.of(obs).where(seen.sum(axis=0) >= 2, "every dataset in two years or more", notes)
    if domain.size < 4:
        raise ClimstatError(f"too few valid cells ({domain.size})", "Choose a larger region")
    if domain.size > MAX_CELLS[decay]:
        raise ClimstatError(
            f"{domain.size:,} cells pass the limit of {MAX_CELLS[decay]:,} for --decay {decay}",
            TOO_MANY_CELLS,
        )
    if missing := int((~domain.cells(seen)).sum()):
        notes.note(f"{missing:,} missing values were imputed")
    return domain, years, domain.cells(total)


def step_size(differences: np.ndarray) -> float:
    """The standard deviation of the changes from year to year."""
    filled = np.where(np.isfinite(differences), differences, np.nanmean(differences, axis=0))
    steps = np.diff(differences, axis=0)
    if (
        np.isnan(steps).all()
        or np.ptp(filled, axis=0).max() < 1e-6 * np.abs(filled).max()
        or not varies(filled).any()
    ):
        raise ClimstatError(
            "the models differ from the observations by the same amount every year",
            "Check that they are different data; for a fixed bias use bias-hier",
        )
    return float(np.nanstd(steps) or np.sqrt(np.nanmean(steps**2)))


def region_weights(domain: Domain, subregions: dict[str, Box]) -> np.ndarray:
    """Area weights for the whole domain, then for each subregion."""
    (lat, lon), rows = domain.points, [domain.weights]
    for name, ((south, north), arc) in subregions.items():
        weights = domain.weights * ((lat >= south - 1e-4) & (lat <= north + 1e-4) & in_arc(lon, *arc))
        if not weights.any():
            raise ClimstatError(
                f"the subregion {name} holds no valid cell; these lie between "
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
    """The standard error of each cell's mean as an estimate of its long-term bias, for an AR(1) series."""
    count, anomalies = (
        np.isfinite(differences).sum(axis=0),
        np.nan_to_num(differences - np.nanmean(differences, axis=0)),
    )
    power = (anomalies**2).sum(axis=0)
    lagged = (anomalies[1:] * anomalies[:-1]).sum(axis=0) / np.maximum(power, 1e-300)
    lagged = np.clip(lagged + (1 + 4 * lagged) / count, 0, 0.99)  # a short series understates it
    effective = np.maximum(count * (1 - lagged) / (1 + lagged), 2)
    return np.sqrt(power / count / (effective - 1))
