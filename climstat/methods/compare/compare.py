"""`compare-fields`: every pair of fields, by region and time step, and overall."""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
import xarray as xr

from climstat.engine.compare import swaps
from climstat.engine.compare.persistence import ljung_box, prewhitened
from climstat.engine.compare.whitening import Whitener, ks_p_values, standardised
from climstat.errors import ClimstatError
from climstat.labels import counted, listing
from climstat.methods.compare.overall import Plan, overall_variables, plan_for
from climstat.methods.compare.pairing import Inputs, paired
from climstat.methods.compare.regions import region_of_cells
from climstat.methods.compare.words import LEVEL, summary_of
from climstat.methods.fields import Collection, Data, labelled
from climstat.methods.results import MAP, described, result
from climstat.notes import Notes
from climstat.parallel.tasks import DEFAULT_SEED, SERIAL, Workers

STANDARDIZATIONS = ("pooled", "first", "each", "none")
MAX_TESTS = 50_000_000
MAX_PERMUTATIONS = 1_000_000


@dataclass(frozen=True)
class Region:
    values: np.ndarray
    """(field, step, cell)."""
    lat: np.ndarray
    lon: np.ndarray


class Findings(NamedTuple):
    """What the tests give, with the pair on the first axis."""

    p_values: np.ndarray
    """Of the paper's test, by step."""
    ranges_km: np.ndarray
    swap_statistics: np.ndarray


@dataclass(frozen=True)
class Tests:
    """What is done in every region."""

    pairs: list[tuple[int, int]]
    plans: list[Plan | None]
    """By pair; None where the overall test cannot be made."""
    standardize: str
    smoothness: float
    prewhiten: bool
    permutations: int
    seed: int

    def in_region(self, region: Region) -> Findings:
        whitener = Whitener(region.lat, region.lon, self.smoothness)
        values = prewhitened(region.values) if self.prewhiten else region.values
        p, ranges = np.empty((2, len(self.pairs), values.shape[1]))
        statistics = np.zeros((len(self.pairs), len(swaps.PARTS), self.permutations + 1))
        # The overall test has a filter of its own, and needs a scale that favours neither field.
        scaling = "each" if self.standardize == "each" else "pooled"
        for number, (pair, plan) in enumerate(zip(self.pairs, self.plans)):
            fields = standardised(values[list(pair)], self.standardize)
            fitted = whitener.fit(fields[0])
            p[number] = ks_p_values(*whitener.whiten(fields, fitted))
            ranges[number] = whitener.ranges_km[fitted]
            if plan:
                if self.prewhiten or scaling != self.standardize:
                    fields = standardised(region.values[list(pair)], scaling)
                statistics[number] = plan.statistics(fields, whitener, self.permutations, [self.seed, number])
        return Findings(p, ranges, statistics)


def compare_fields(
    fields: Collection,
    target: Data | None = None,
    *,
    regions: int | xr.DataArray | None = None,
    standardize: str = "pooled",
    smoothness: float = 0.5,
    prewhiten: bool = False,
    permutations: int = 999,
    seed: int = DEFAULT_SEED,
    workers: Workers = SERIAL,
) -> xr.Dataset:
    """Test each pair of fields, or of their residuals from a ``target``, for being alike.

    The paper's test whitens both fields with a covariance fitted to the first, and compares their
    distributions, in each region and step. The overall test, which gives the ``verdict``, takes out
    each cell's persistence and swaps the fields within blocks of time. ``prewhiten`` takes persistence
    out for the paper's test too.
    ``regions`` is their number, or a map of whole numbers on the fields' grid.
    """
    if standardize not in STANDARDIZATIONS:
        raise ClimstatError(f"standardize is {standardize!r}", f"Give one of {listing(STANDARDIZATIONS)}")
    if not 0 < smoothness <= 10:
        raise ClimstatError(f"smoothness is {smoothness}", "Give a number above 0 and up to 10")
    if not 19 <= permutations <= MAX_PERMUTATIONS:
        raise ClimstatError(f"permutations is {permutations:,}", f"Give 19 to {MAX_PERMUTATIONS:,}")
    members, notes = labelled(fields, "field"), Notes()
    labels, pairs = list(members), list(combinations(range(len(members)), 2))
    if not pairs:
        raise ClimstatError(
            f"one field ({labels[0]}) has nothing to be compared with",
            "Give at least two, besides any target",
        )
    if permutations < 199:
        notes.warn(
            f"{permutations} permutations are too few to be sure of a p-value below {LEVEL}, however "
            "large the difference"
        )
    inputs = paired(members, target, workers, notes)
    if inputs.values.shape[1] < 3 + prewhiten and (standardize != "none" or prewhiten):
        raise ClimstatError(
            f"{counted(inputs.values.shape[1], 'time step')} cannot give each cell a mean and a standard "
            "deviation",
            "Give more years; for single snapshots that are already centred, use --standardize none",
        )
    region = region_of_cells(inputs, regions, standardize, notes)
    tested = np.isfinite(region)
    numbers = np.unique(region[tested])
    values = inputs.values
    if len(pairs) * numbers.size * max(values.shape[1], permutations) > MAX_TESTS:
        raise ClimstatError(
            f"pairs times regions times steps (or permutations) pass the limit of {MAX_TESTS:,}",
            "Use fewer fields, a coarser --grid or a smaller region",
        )
    plans = [
        plan_for(values[[i, j]].compress(tested, axis=2), f"{labels[i]} and {labels[j]}", notes)
        for i, j in pairs
    ]
    tests = Tests(pairs, plans, standardize, smoothness, prewhiten, permutations, seed)
    lat, lon = inputs.domain.points
    parts = [
        Region(values[..., cells], lat[cells], lon[cells])
        for cells in (np.flatnonzero(region == n) for n in numbers)
    ]
    p, ranges, statistics = (
        np.stack(found, axis=1) for found in zip(*workers.map("Testing regions", tests.in_region, parts))
    )

    by_step = ("pair", "region", "time")
    variables = {
        "first": described("pair", [labels[i] for i, _ in pairs], "field named earlier", ""),
        "second": described("pair", [labels[j] for _, j in pairs], "field named later", ""),
        "p_value": described(by_step, p, "p-value of the paper's test"),
        "fitted_range": described(by_step, ranges, "range of the covariance fitted to the first field", "km"),
        "mean_p": described("pair", p.mean(axis=(1, 2)), "mean p-value of the paper's test"),
        "rejected_fraction": described(
            "pair", (p < LEVEL).mean(axis=(1, 2)), "share of its p-values below 0.05"
        ),
        "region_map": described(MAP, inputs.domain.maps(region), "region of each cell"),
        **overall_variables(statistics, plans),
        **_descriptions(inputs, prewhitened(values) if prewhiten else values, target is not None, notes),
    }
    times = inputs.times.isel(time=slice(int(prewhiten), None), missing_dims="ignore")
    coords = {
        "field": labels,
        "region": described("region", numbers.astype(int), "region"),
    } | inputs.domain.coords
    return result(
        "compare-fields",
        f"Comparison of fields of {inputs.name}",
        variables,
        coords | {str(key): variable for key, variable in times.variables.items()},
        table="first second mean_p rejected_fraction p_overall p_mean p_variance p_correlation verdict",
        summary=summary_of(variables, labels, [bool(plan and plan.unlike_persistence) for plan in plans]),
        notes=notes,
        table_brief="verdict first second p_overall mean_p rejected_fraction",
        table_order="p_overall",
        field_name=inputs.name,
        standardize=standardize,
        smoothness=smoothness,
    )


def _descriptions(
    inputs: Inputs, tested: np.ndarray, with_target: bool, notes: Notes
) -> dict[str, xr.Variable]:
    """Each field by itself: its residuals, its rank, and whether its steps are independent."""
    domain, unit, by_field = inputs.domain, inputs.unit, ("field", *MAP)
    mean, sd = inputs.values.mean(axis=1), inputs.values.std(axis=1)
    about = "field minus target" if with_target else "field minus the mean of all fields"
    independent = np.array([ljung_box(field) for field in tested])
    share = np.where(np.isnan(independent).all(axis=1), np.nan, (independent < LEVEL).mean(axis=1))
    if (share > 0.2).any():
        notes.note(
            f"Ljung-Box finds dependent steps in up to {np.nanmax(share):.0%} of cells; the verdict "
            "allows for that, but the paper's p-values are then not independent, see --prewhiten"
        )
    variables = {
        "residual_mean": described(
            by_field, domain.maps(mean if with_target else mean - mean.mean(axis=0)), f"mean of {about}", unit
        ),
        "residual_sd": described(by_field, domain.maps(sd), "sd through time, less any target", unit),
        "ljung_box_p": described(by_field, domain.maps(independent), "Ljung-Box p-value"),
        "ljung_box_rejected": described("field", share, "share of cells with a Ljung-Box p-value below 0.05"),
    }
    if with_target:
        rmse = np.sqrt((mean**2 + sd**2) @ domain.weights)
        variables["rmse"] = described("field", rmse, "area-weighted RMS residual", unit)
        variables["rank"] = described(
            "field", 1 + (rmse[:, None] > rmse).sum(axis=1), "rank by rmse, the closest first"
        )
    return variables
