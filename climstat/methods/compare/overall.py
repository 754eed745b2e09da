"""The overall test of each pair: whether and how it can be made, and its verdict."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from climstat.engine.compare import swaps
from climstat.engine.compare.autoregression import Filter
from climstat.engine.compare.persistence import autocorrelation
from climstat.engine.compare.whitening import Whitener, standardised
from climstat.engine.significance import false_discovery_adjusted
from climstat.methods.compare.words import LEVEL
from climstat.methods.results import described
from climstat.notes import Notes

#: Simulated false alarms can pass 8% once the first share of the cells drifts, and 50% at the second.
_DOUBTFUL_DRIFT = 0.2
_HOPELESS_DRIFT = 0.5
#: The same two limits for the dependence that is left between blocks.
_DOUBTFUL_STRAIN = 0.25
_HOPELESS_STRAIN = 0.6
#: Mean lag-1 correlations this far apart leave unequal variances after a common filter.
_UNLIKE_LAG_ONES = 0.1


@dataclass(frozen=True)
class Plan:
    """How one pair is filtered and swapped, in all regions alike."""

    filter: Filter
    blocks: swaps.Blocks
    unlike_persistence: bool
    """If so, the filtered fields may differ in variance though the fields do not."""

    def statistics(
        self, pair: np.ndarray, whitener: Whitener, permutations: int, seed: list[int]
    ) -> np.ndarray:
        """(part, swap) statistics of one region's standardised (2, step, cell) fields."""
        signs = swaps.swap_signs(self.blocks, permutations, seed)
        return swaps.swap_statistics(
            self.filter.innovations(pair), whitener, self.blocks, signs, filter_counts=True
        )


def plan_for(pair: np.ndarray, names: str, notes: Notes) -> Plan | None:
    """From a (2, step, cell) pair on all the cells that are tested. None if the test cannot be made."""
    steps = pair.shape[1]
    if np.array_equal(*pair):
        notes.note(f"{names}: identical")
    if steps < swaps.LEAST_BLOCKS:
        notes.warn(f"too few steps ({steps}) for the overall test, which needs {swaps.LEAST_BLOCKS}")
        return None
    pair = standardised(pair, "pooled")
    chosen = Filter.for_pair(pair)
    difference = np.subtract(*chosen.innovations(pair))
    blocks = swaps.lengthened(swaps.choose_blocks(difference), len(difference))
    drifts = chosen.drifting_share > _DOUBTFUL_DRIFT
    cause = f" (their difference drifts in {chosen.drifting_share:.0%} of cells)" if drifts else ""
    remedy = "give more years" + (", and leave out any spin-up" if drifts else "")
    if chosen.drifting_share > _HOPELESS_DRIFT or blocks.strain > _HOPELESS_STRAIN:
        notes.warn(f"{names}: too few independent blocks of time for the overall test{cause}; {remedy}")
        return None
    if drifts or blocks.strain > _DOUBTFUL_STRAIN:
        notes.warn(
            f"{names}: few independent blocks of time{cause}, so overall p-values may be too small; {remedy}"
        )
    return Plan(chosen, blocks, chosen.lags > 0 and _persist_unlike(pair))


def _persist_unlike(pair: np.ndarray) -> bool:
    first, second = autocorrelation(pair - pair.mean(axis=1, keepdims=True), 1).mean(axis=1)
    return bool(abs(first - second) > _UNLIKE_LAG_ONES)


def overall_variables(statistics: np.ndarray, plans: list[Plan | None]) -> dict[str, xr.Variable]:
    """From (pair, region, part, swap) statistics: p-values for the domain and by region, and the verdict."""
    made = np.array([1 if plan else np.nan for plan in plans])
    whole = np.array([swaps.p_values(pair.sum(axis=0)) for pair in statistics]) * made[:, None]
    regional = np.array([[swaps.p_values(region) for region in pair] for pair in statistics])
    adjusted = np.apply_along_axis(false_discovery_adjusted, 1, regional)
    verdict = np.select([whole[:, 0] <= LEVEL, whole[:, 0] > LEVEL], ["differ", "alike"], "untested")
    variables = {
        "verdict": described("pair", verdict, f"whether p_overall is at most {LEVEL}", ""),
        "block_length": described(
            "pair", [plan.blocks.length if plan else 0 for plan in plans], "steps swapped together"
        ),
        "filter_lags": described(
            "pair", [plan.filter.lags if plan else 0 for plan in plans], "order of the overall test's filter"
        ),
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
