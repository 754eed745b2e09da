"""`compare-fields`: every pair of fields, by region and time step, and overall."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import xarray as xr

from climstat.engine.compare import swaps
from climstat.engine.compare.persistence import ljung_box, prewhitened
from climstat.engine.compare.whitening import Whitener, ks_p_values, standardised
from climstat.engine.significance import false_discovery_adjusted
from climstat.errors import ClimstatError
from climstat.labels import counted, listing
from climstat.methods.compare.pairing import Inputs, paired
from climstat.methods.compare.regions import region_of_cells
from climstat.methods.compare.words import LEVEL, summary_of
from climstat.methods.fields import Collection, Data, labelled
from climstat.methods.results import MAP, described, result
from climstat.notes import Notes
from climstat.tasks import DEFAULT_SEED, SERIAL, Workers

STANDARDIZATIONS = ("pooled", "first", "each", "none")
MAX_TESTS = 50_000_000


@dataclass(frozen=True)
class Tests:
    """What is done in every region."""

    pairs: list[tuple[int, int]]
    blocks: list[swaps.Blocks | None]
    """By pair; None where the overall test cannot be made."""
    standardize: str
    smoothness: float
    permutations: int
    seed: int

    def in_region(
        self, region: tuple[np.ndarray, np.ndarray, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From (values, lat, lon), by pair: the paper's p-values, its ranges, and the swap statistics."""
        values, whitener = region[0], Whitener(region[1], region[2], self.smoothness)
        p, ranges = np.empty((2, len(self.pairs), values.shape[1]))
        statistics = np.zeros((len(self.pairs), len(swaps.PARTS), self.permutations + 1))
        for number, (pair, blocks) in enumerate(zip(self.pairs, self.blocks)):
            fields = standardised(values[list(pair)], self.standardize)
            fitted = whitener.fit(fields[0])
            p[number], ranges[number] = (
                ks_p_values(*whitener.whiten(fields, fitted)),
                whitener.ranges_km[fitted],
            )
            if blocks:
                fields = fields if self.standardize in ("pooled", "each") else standardised(fields, "pooled")
                signs = swaps.swap_signs(blocks, self.permutations, [self.seed, number])
                statistics[number] = swaps.swap_statistics(fields, whitener, blocks, signs)
        return p, ranges, statistics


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
    distributions, in each region and step. The overall test swaps the fields within blocks of time.
    ``regions`` is their number, or a map of whole numbers on the fields' grid.
    """
    if standardize not in STANDARDIZATIONS or not 0 < smoothness <= 10 or permutations < 19:
        raise ClimstatError(
            "standardize, smoothness or permutations is out of range",
            f"Give one of {listing(STANDARDIZATIONS)}; a smoothness above 0 and up to 10; at least 19 "
            "permutations",
        )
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
    numbers, values = (
        np.unique(region[np.isfinite(region)]),
        prewhitened(inputs.values) if prewhiten else inputs.values,
    )
    if len(pairs) * numbers.size * max(values.shape[1], permutations) > MAX_TESTS:
        raise ClimstatError(
            f"pairs times regions times steps (or permutations) pass the limit of {MAX_TESTS:,}",
            "Use fewer fields, a coarser --grid or a smaller region",
        )
    blocks = [
        _blocks(values[list(pair)], f"{labels[pair[0]]} and {labels[pair[1]]}", notes) for pair in pairs
    ]
    tests, (lat, lon) = (
        Tests(pairs, blocks, standardize, smoothness, permutations, seed),
        inputs.domain.points,
    )
    parts = [
        (values[..., cells], lat[cells], lon[cells])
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
        **_overall(statistics, blocks),
        **_descriptions(inputs, values, target is not None, notes),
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
        table="first second mean_p rejected_fraction p_overall p_mean p_variance p_correlation",
        summary=summary_of(variables, labels),
        notes=notes,
        field_name=inputs.name,
        standardize=standardize,
        smoothness=smoothness,
    )


def _blocks(pair: np.ndarray, names: str, notes: Notes) -> swaps.Blocks | None:
    if np.array_equal(*pair):
        notes.note(f"{names}: identical")
    if pair.shape[1] < swaps.LEAST_BLOCKS:
        notes.warn(f"too few steps ({pair.shape[1]}) for the overall test, which needs {swaps.LEAST_BLOCKS}")
        return None
    blocks = swaps.choose_blocks(np.subtract(*standardised(pair, "pooled")))
    if blocks.strain > 0.6:
        notes.warn(
            f"{names}: too few independent blocks of time for the overall test; try --prewhiten or more years"
        )
        return None
    if blocks.strain > 0.25:
        notes.warn(
            f"{names}: few independent blocks of time, so overall p-values may be too small; try --prewhiten"
        )
    return blocks


def _overall(statistics: np.ndarray, blocks: list[swaps.Blocks | None]) -> dict[str, xr.Variable]:
    """From (pair, region, part, swap) statistics: p-values for the whole domain, and by region."""
    made = np.array([1 if each else np.nan for each in blocks])
    whole = np.array([swaps.p_values(pair.sum(axis=0)) for pair in statistics]) * made[:, None]
    regional = np.array([[swaps.p_values(region) for region in pair] for pair in statistics])
    adjusted = np.apply_along_axis(false_discovery_adjusted, 1, regional)
    variables = {
        "block_length": described(
            "pair", [each.length if each else 0 for each in blocks], "steps swapped together"
        )
    }
    for position, part in enumerate(("overall", *swaps.PARTS)):
        variables[f"p_{part}"] = described("pair", whole[:, position], f"swap test's p-value: {part}")
        for suffix, values, how in (
            ("", regional, ""),
            ("_adjusted", adjusted, ", adjusted for false discovery"),
        ):
            variables[f"region_p_{part}{suffix}"] = described(
                ("pair", "region"),
                values[..., position] * made[:, None],
                f"swap test's p-value by region{how}: {part}",
            )
    return variables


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
            f"Ljung-Box finds dependent steps in up to {np.nanmax(share):.0%} of cells; the paper's p-values "
            "are then not independent, see --prewhiten"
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
