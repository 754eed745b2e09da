"""`compare-fields`: every pair of fields, by region and time step, and overall."""

from collections.abc import Sequence
from itertools import combinations
from typing import get_args

import numpy as np
import xarray as xr

from climstat.common.labels import counted, listing
from climstat.common.notes import Notes
from climstat.common.regions import Region
from climstat.common.regions import Regions as NamedRegions
from climstat.engine.compare.whitening import Standardization
from climstat.errors import ClimstatError
from climstat.methods.compare.overall import Plan, Tests, overall_p_values, plan_for
from climstat.methods.compare.pairing import Inputs, Pair, Regions, choose_regions, paired
from climstat.methods.compare.result import LEVEL, Comparison, as_result, describe_fields
from climstat.methods.fields import Collection, Data, labelled
from climstat.parallel.tasks import DEFAULT_SEED, SERIAL, Workers

STANDARDIZATIONS = get_args(Standardization)
#: Pairs × regions × steps, or × permutations. A few numbers are kept for each.
MAX_TESTS = 50_000_000
MAX_PERMUTATIONS = 1_000_000
#: The smallest p-value is 1 / (permutations + 1), so fewer could never reach 0.05.
_FEWEST_PERMUTATIONS = 19
#: The overall test combines four parts, each of which has a most extreme swap, so it needs more.
_ENOUGH_PERMUTATIONS = 199
#: Smoother Matérn correlations hardly differ, and are singular to rounding.
_MOST_SMOOTHNESS = 10
#: Two steps would be standardised to ±1, whatever their values.
_FEWEST_STEPS = 3


def compare_fields(
    fields: Collection,
    target: Data | None = None,
    *,
    regions: int | xr.DataArray | NamedRegions | Sequence[Region] | None = None,
    standardize: Standardization = "pooled",
    smoothness: float = 0.5,
    prewhiten: bool = False,
    permutations: int = 999,
    seed: int = DEFAULT_SEED,
    workers: Workers = SERIAL,
) -> xr.Dataset:
    """Test each pair of fields, or of their residuals from a ``target``, for being alike.

    `climstat.compare_fields` explains the arguments. This takes only prepared fields.
    """
    notes = Notes()
    _check_options(standardize, smoothness, permutations, notes)
    members = labelled(fields, "field")
    if len(members) < 2:
        raise ClimstatError(
            f"one field ({next(iter(members))}) has nothing to be compared with",
            "Give at least two, besides any target",
        )
    inputs = paired(members, target, workers, notes)
    steps = inputs.values.shape[1]
    _check_steps(steps, standardize, prewhiten)
    chosen_regions = choose_regions(inputs, regions, standardize, notes)
    pairs = [Pair(first, second) for first, second in combinations(range(len(members)), 2)]
    _check_size(len(pairs), chosen_regions.numbers.size, steps, permutations)

    plans = [_plan(pair, inputs, chosen_regions, notes) for pair in pairs]
    tests = Tests(pairs, plans, standardize, smoothness, prewhiten, permutations, seed)
    statistics = tests.in_all_regions(inputs, chosen_regions, workers)
    overall = overall_p_values(statistics.swap_statistics, plans)
    descriptions = describe_fields(inputs, prewhiten, notes)
    return as_result(Comparison(inputs, chosen_regions, tests, statistics, overall, descriptions), notes)


def _plan(pair: Pair, inputs: Inputs, regions: Regions, notes: Notes) -> Plan | None:
    tested = pair.of(inputs.values).compress(np.isfinite(regions.of_cell), axis=2)
    return plan_for(tested, f"{inputs.labels[pair.first]} and {inputs.labels[pair.second]}", notes)


def _check_options(standardize: str, smoothness: float, permutations: int, notes: Notes) -> None:
    if standardize not in STANDARDIZATIONS:
        raise ClimstatError(f"--standardize is {standardize!r}", f"Give one of {listing(STANDARDIZATIONS)}")
    if not 0 < smoothness <= _MOST_SMOOTHNESS:
        raise ClimstatError(
            f"--smoothness is {smoothness}", f"Give a number above 0 and up to {_MOST_SMOOTHNESS}"
        )
    if not _FEWEST_PERMUTATIONS <= permutations <= MAX_PERMUTATIONS:
        raise ClimstatError(
            f"--permutations is {permutations:,}", f"Give {_FEWEST_PERMUTATIONS} to {MAX_PERMUTATIONS:,}"
        )
    if permutations < _ENOUGH_PERMUTATIONS:
        notes.warn(
            f"{permutations} permutations are too few to be sure of a p-value below {LEVEL}, however "
            "large the difference; raise --permutations"
        )


def _check_steps(steps: int, standardize: Standardization, prewhiten: bool) -> None:
    record = counted(steps, "time step")
    if prewhiten and steps <= _FEWEST_STEPS:
        raise ClimstatError(
            f"--prewhiten needs {_FEWEST_STEPS + 1} time steps, and the fields share {record}",
            "Give more years, or leave it out",
        )
    if standardize != "none" and steps < _FEWEST_STEPS:
        raise ClimstatError(
            f"{record} cannot give each cell a mean and a standard deviation",
            "Give more years; for single snapshots that are already centred, use --standardize none",
        )


def _check_size(pairs: int, regions: int, steps: int, permutations: int) -> None:
    if permutations > steps:
        longest = counted(permutations, "permutation")
        remedy = "Use fewer --permutations, fewer fields, a coarser --grid or a smaller region"
    else:
        longest = counted(steps, "step")
        remedy = "Use fewer fields, a coarser --grid or a smaller region"
    if pairs * regions * max(steps, permutations) > MAX_TESTS:
        raise ClimstatError(
            f"{counted(pairs, 'pair')} times {counted(regions, 'region')} times {longest} pass the limit "
            f"of {MAX_TESTS:,}",
            remedy,
        )
