"""One field's area means or integrals, from its plan to a checked series."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, vstack

from climstat.common import units
from climstat.common.area_series import AreaSeries
from climstat.common.labels import listing, years_in_words
from climstat.common.notes import Notes
from climstat.common.regions import Region
from climstat.errors import ClimstatError
from climstat.inputs.area_weights import FieldCells, Footprint, Weights, is_whole, only
from climstat.inputs.describe.catalog import Match
from climstat.inputs.describe.cell_measures import EARTH_AREA
from climstat.inputs.execute.area_means import AreaMeans, area_means
from climstat.inputs.plan.field import Field
from climstat.inputs.plan.series import plan_series
from climstat.inputs.plausibility import check_not_empty, check_physical, plan_to_reread
from climstat.inputs.request.season import Season
from climstat.parallel.tasks import Workers

# --- Units

#: That in which CMIP and the NSIDC give the area of sea ice.
_AREA_UNIT = "1e6 km2"
_PER_AREA = re.compile(r"[ .]m\^?-2(?!\d)| ?/ ?m(\^|\*\*)?2(?!\d)")
_CUBIC_METRES_A_SECOND = "m3 s-1"


@dataclass(frozen=True)
class SeriesUnit:
    """What the first run fixes for the other datasets."""

    of_cells: str
    """The unit to which the values are converted as they are read."""
    shown: str
    direction: str
    integral: float | None = None
    """What takes a sum of values times square metres to the unit shown; None for a mean."""

    @classmethod
    def of(cls, field: Field, integrated: bool) -> "SeriesUnit":
        own = field.own_unit
        wanted = units.canonical(field.selection.units or "")
        if wanted and not units.is_known(wanted):
            raise ClimstatError(f"--units {wanted}: the unit is unknown", "Use one such as K or mm/day")
        if wanted and not own:
            raise ClimstatError(
                f"--units {wanted}: {field.where} has no unit to convert",
                f"State the one that its values are in, with {field.stored_units[0].option}UNIT",
            )
        if not integrated:
            return cls(wanted or own, wanted or own, field.direction)
        shown, factor = _integral_of(own)
        if (change := units.conversion(shown, wanted or shown)) is None:
            raise ClimstatError(
                f"--units {wanted}: the integral of {field.variable.name} is in {shown}",
                "Give a unit to which that converts, or leave the option out",
            )
        return cls(own, wanted or shown, field.direction, factor * change.scale)


def _integral_of(unit: str) -> tuple[str, float]:
    """The unit of an area integral, and how many of it are in one ``unit`` times a square metre.

    >>> _integral_of("%"), _integral_of("kg m-2 s-1"), _integral_of("W/m^2"), _integral_of("m")
    (('1e6 km2', 1e-14), ('kg s-1', 1.0), ('W', 1.0), ('m3', 1.0))
    """
    if unit in ("%", "1", ""):
        return _AREA_UNIT, 1e-14 if unit == "%" else 1e-12
    if _PER_AREA.search(unit):
        return _PER_AREA.sub("", unit, count=1), 1.0
    for product in ("m3", _CUBIC_METRES_A_SECOND):
        if change := units.conversion(f"({unit}) m2", product):
            return product, change.scale
    return f"{unit} m2", 1.0


# --- Reading

#: A share of a region's area that is no more than rounding.
_SAME_AREA = 1e-6
#: Without this share of the globe, even at a pole, a mean temperature moves by under 0.05 K.
_SLIGHT_LOSS = 1e-3
#: Two grids give a region the same area to this share.
_SAME_AREA_ON_TWO_GRIDS = 0.02


class FieldSeries:
    """One field of one dataset, which may be read with several weights."""

    def __init__(self, field: Field, match: Match, unit: SeriesUnit, period_option: str) -> None:
        self.field = field
        self.unit = unit
        self.cells = FieldCells(field)
        if unit.integral and not self.cells.has_areas:
            raise ClimstatError(
                f"{field.where}: it holds stations, zonal means or area means, which have no area integral",
                f"Leave out --integrate {field.variable.name}, or give the maps",
            )
        fields = [field]
        self.plans = [
            plan_series(field, unit.of_cells, unit.direction, field.selection.period, period_option)
        ]
        if field.climatology and not self.plans[0].monthly_years.size and _has_twelve_months(field):
            # Its season was taken from a longer mean, which lies beside those of the months.
            for month in range(1, 13):
                selection = replace(field.selection, season=Season((month,)))
                fields.append(Field(field.source, field.variable, match, selection, Notes(), alone=False))
            self.plans += [plan_series(own, unit.of_cells, unit.direction, None, "") for own in fields[1:]]

    def own_weights(self, regions: Sequence[Region], observed: bool) -> Weights:
        if not self.cells.is_one_series:
            return self.cells.weights(regions, self.field.selection)
        field = self.field
        selection = field.selection
        cut = bool(selection.lat or selection.lon or selection.mask)
        serves = np.array([is_whole(region) and not cut for region in regions])
        if not serves.any() and observed and len(regions) == 1:
            field.notes.warn(
                f"{field.variable.name} is one series, and was taken for that of the region; if it is of "
                "another, give the maps that it was made from"
            )
            serves[0] = True
        elif not serves.all() and observed:
            field.notes.note(f"{field.variable.name} is one series, so it serves no smaller region")
        elif not serves.all():
            raise ClimstatError(
                f"{field.where}: it is one series, as of area means, so no region can be taken from it",
                "Leave out --region, --lat, --lon and --mask, or give the maps that it was made from",
            )
        return dict.fromkeys(self.cells.measures, csr_array(serves[:, None].astype(float)))

    def series(self, means: Sequence[AreaMeans], regions: Sequence[Region]) -> AreaSeries:
        """From what was read for each plan. Any further rows of the weights are left out."""
        plan = self.plans[0]
        integral = self.unit.integral
        values = np.concatenate([own.integrals * integral if integral else own.values for own in means])
        values = values[:, : len(regions)]
        monthly_years = np.zeros(1, int) if len(means) > 1 else plan.monthly_years
        covered = means[0].covered[0, :, : len(regions)].max(axis=0)
        field = self.field
        return AreaSeries(
            unit=self.unit.shown,
            years=plan.years,
            values=values[: plan.seasons],
            monthly_years=monthly_years,
            monthly=values[plan.seasons :].reshape(monthly_years.size, 12, len(regions)),
            area_fraction=covered / EARTH_AREA * (1 if self.cells.has_areas else np.nan),
            is_anomaly=all(stored.is_difference for stored in field.stored_units),
            hpa=field.hpa,
        )

    def tell_of_gaps(self, means: AreaMeans, regions: Sequence[Region], notes: Notes) -> None:
        """Of years that are missing, and of cells that come and go."""
        name = self.field.variable.name
        plan = self.plans[0]
        values = means.values[:, : len(regions)]
        present = np.isfinite(values)
        if plan.years is not None and present[: plan.seasons].any():
            in_seasons = present[: plan.seasons]
            complete = plan.years[in_seasons[:, in_seasons.any(axis=0)].all(axis=1)]
            if (gaps := np.setdiff1d(np.arange(plan.years[0], plan.years[-1] + 1), complete)).size:
                notes.warn(
                    f"{name} has no complete {self.field.season.name} in {years_in_words(gaps)}; its means "
                    "and trends are those of the other years"
                )
        if len(self.cells.measures) > 1:
            notes.note(f"{name} is on several grids, whose area means may differ a little")
        covered = np.where(present, means.covered[0, :, : len(regions)], np.nan)
        least = np.fmin.reduce(covered) / np.fmax.reduce(covered)
        tolerance = _SAME_AREA if len(self.cells.measures) == 1 else _SAME_AREA_ON_TWO_GRIDS
        if (changing := least < 1 - tolerance).any():
            names = listing((region.name for region, own in zip(regions, changing) if own), 3)
            rule = "Missing cells add nothing" if self.unit.integral else "Each mean is over the other cells"
            lost = 1 - np.nanmin(least)
            (notes.warn if lost > _SLIGHT_LOSS else notes.note)(
                f"{name} is missing in some cells at times, on up to {100 * lost:.2g}% "
                f"of its area ({names}). {rule}, so a change of coverage can pass for a change of climate"
            )


def _has_twelve_months(field: Field) -> bool:
    months = {Season((month,)) for month in range(1, 13)}
    return all(months <= {mean.season for mean in record.timeline.means} for record in field.records)


def read_weighted(requests: Sequence[tuple[FieldSeries, Weights]], workers: Workers) -> list[list[AreaMeans]]:
    """For each request, the means of each of its plans. All are read in one pass."""
    means = iter(
        area_means([(own.plan, weights) for field, weights in requests for own in field.plans], workers)
    )
    return [[next(means) for _ in field.plans] for field, _ in requests]


@dataclass(frozen=True)
class OwnMeans:
    """A field over all of its own cells."""

    field: FieldSeries
    means: list[AreaMeans]
    footprint: Footprint


def read_own(
    fields: Sequence[FieldSeries], regions: Sequence[Region], observed: bool, to_match: bool, workers: Workers
) -> list[OwnMeans]:
    """If they are ``to_match`` with other cells, the whole grid is read, whatever the regions."""
    weights = [field.own_weights(regions, observed) for field in fields]
    requests = [(field, _with_every_cell(own) if to_match else own) for field, own in zip(fields, weights)]
    found = []
    for (field, extended), own, means in zip(requests, weights, read_weighted(requests, workers)):
        means = _checked(field, extended, means, workers)
        found.append(OwnMeans(field, means, Footprint(field.cells, own, means[0].steady)))
    return found


def _with_every_cell(weights: Weights) -> Weights:
    return {
        grid: csr_array(vstack([own, csr_array(np.ones((1, own.shape[1])))], format="csr"))
        for grid, own in weights.items()
    }


def _checked(
    series: FieldSeries, weights: Weights, means: list[AreaMeans], workers: Workers
) -> list[AreaMeans]:
    """The means, read again if they were screened in vain, or if the terms of a sum have different cells."""
    field = series.field
    unscreened = [plan_to_reread(own.plan) for own in series.plans]
    as_read = series.plans[0].plan
    if unscreened[0] is not None:
        series.plans = [replace(own, plan=plan or own.plan) for own, plan in zip(series.plans, unscreened)]
        (means,) = read_weighted([(series, weights)], workers)
    if np.isnan(means[0].values).all():
        check_not_empty(field)
    else:
        check_physical(field, as_read, means[0].values[None], series.unit.of_cells, only_variability=False)

    covered = means[0].covered[:, np.isfinite(means[0].values)]
    one_grid = len(weights) == 1
    if np.allclose(covered, covered[0], rtol=_SAME_AREA if one_grid else _SAME_AREA_ON_TWO_GRIDS, atol=0):
        return means
    if not one_grid:
        raise ClimstatError(
            f"{field.where}: the terms of {field.formula} are on different grids, and cover different areas",
            "Bring them onto one grid with `climstat prepare --grid`, or choose a --region within both",
        )
    field.notes.qualify(f"{field.variable.name} is over the cells in which all its terms always have values")
    (means,) = read_weighted([(series, only(weights, means[0].steady))], workers)
    return means
