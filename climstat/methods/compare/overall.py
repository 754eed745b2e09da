"""The tests of every pair of fields, in each region and overall."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from climstat.common.notes import Notes
from climstat.engine.compare import swaps
from climstat.engine.compare.autoregression import Filter, prewhitened
from climstat.engine.compare.blocks import LEAST_BLOCKS, Blocks, choose_blocks, lengthened
from climstat.engine.compare.whitening import (
    Standardization,
    Whitener,
    same_mean_and_covariance,
    standardised,
)
from climstat.engine.serial_correlation import autocorrelation
from climstat.engine.uncertainty import false_discovery_adjusted
from climstat.methods.compare.pairing import Inputs, Pair, Regions
from climstat.parallel.tasks import Workers

# --- The overall test of each pair

#: The order of the p-values along the last axis of `OverallPValues`.
TESTS = ("overall", *swaps.PARTS)
#: Simulated false alarms can pass 8% once the first share of the cells drifts, and 50% at the second.
_DOUBTFUL_DRIFT = 0.2
_HOPELESS_DRIFT = 0.5
#: The same two limits for the shift that the dependence left between blocks may cause.
_DOUBTFUL_SHIFT = 0.25
_HOPELESS_SHIFT = 0.6
#: Mean lag-1 correlations this far apart leave unequal variances after a common filter.
_UNLIKE_LAG_ONES = 0.1


@dataclass(frozen=True)
class Plan:
    """How one pair is filtered and swapped, in all regions alike."""

    filter: Filter
    blocks: Blocks
    unlike_lag_ones: bool
    """If so, the filtered fields may differ in variance though the fields do not."""

    def statistics(
        self, pair: np.ndarray, whitener: Whitener, permutations: int, seed: list[int]
    ) -> np.ndarray:
        """(part, swap) statistics of one region's standardised (2, step, cell) fields."""
        signs = swaps.swap_signs(self.blocks, permutations, seed)
        filtered = self.filter.innovations(pair)
        return swaps.swap_statistics(filtered, whitener, self.blocks, signs, filter_counts=True)


class OverallPValues(NamedTuple):
    """The last axis holds the `TESTS`. A pair that cannot be tested has NaN."""

    whole: np.ndarray
    """As (pair, test)."""
    by_region: np.ndarray
    """As (pair, region, test)."""
    adjusted: np.ndarray
    """The same, adjusted for false discovery over the regions."""


def plan_for(pair: np.ndarray, names: str, notes: Notes) -> Plan | None:
    """From a (2, step, cell) pair on all the cells that are tested. None if the test cannot be made."""
    steps = pair.shape[1]
    if np.array_equal(*pair):
        notes.qualify(f"{names}: identical")
    if steps < LEAST_BLOCKS:
        notes.warn(f"too few steps ({steps}) for the overall test, which needs {LEAST_BLOCKS}")
        return None

    pair = standardised(pair, "pooled")
    autoregression = Filter.for_pair(pair)
    first, second = autoregression.innovations(pair)
    difference = first - second
    blocks = lengthened(choose_blocks(difference), len(difference))

    drifting = autoregression.drifting_share
    cause = ""
    remedy = "give more years"
    if drifting > _DOUBTFUL_DRIFT:
        cause = f" (their difference drifts in {drifting:.0%} of cells)"
        remedy = "give more years, and leave out any spin-up"
    if drifting > _HOPELESS_DRIFT or blocks.shift > _HOPELESS_SHIFT:
        notes.warn(f"{names}: too few independent blocks of time for the overall test{cause}; {remedy}")
        return None
    if drifting > _DOUBTFUL_DRIFT or blocks.shift > _DOUBTFUL_SHIFT:
        notes.warn(
            f"{names}: few independent blocks of time{cause}, so overall p-values may be too small; {remedy}"
        )
    return Plan(autoregression, blocks, autoregression.lags > 0 and _differ_in_lag_one(pair))


def _differ_in_lag_one(pair: np.ndarray) -> bool:
    anomalies = pair - pair.mean(axis=1, keepdims=True)
    first, second = (autocorrelation(field, 1).mean() for field in anomalies)
    return bool(abs(first - second) > _UNLIKE_LAG_ONES)


def overall_p_values(statistics: np.ndarray, plans: list[Plan | None]) -> OverallPValues:
    """From (pair, region, part, swap) statistics. Those of the whole domain are the sums over regions."""
    pairs, regions = statistics.shape[:2]
    whole = np.full((pairs, len(TESTS)), np.nan)
    by_region = np.full((pairs, regions, len(TESTS)), np.nan)
    adjusted = np.full((pairs, regions, len(TESTS)), np.nan)
    for pair, plan in enumerate(plans):
        if plan is None:
            continue
        whole[pair] = swaps.p_values(statistics[pair].sum(axis=0))
        by_region[pair] = [swaps.p_values(of_region) for of_region in statistics[pair]]
        adjusted[pair] = np.apply_along_axis(false_discovery_adjusted, 0, by_region[pair])
    return OverallPValues(whole, by_region, adjusted)


# --- Both tests, in every region


@dataclass(frozen=True)
class Region:
    """What a worker needs to know of one region."""

    values: np.ndarray
    """As (field, step, cell)."""
    lat: np.ndarray
    lon: np.ndarray


class PairStatistics(NamedTuple):
    """What both tests give. The first axis is the pair. For the whole domain, the second is the region."""

    p_values: np.ndarray
    """Of Li and Smerdon's test, by step."""
    ranges_km: np.ndarray
    """Fitted to the first field, by step."""
    swap_statistics: np.ndarray
    """By part and swap; zeros where the overall test cannot be made."""


@dataclass(frozen=True)
class Tests:
    """What is done in every region."""

    pairs: list[Pair]
    plans: list[Plan | None]
    """By pair; None where the overall test cannot be made."""
    standardize: Standardization
    smoothness: float
    prewhiten: bool
    permutations: int
    seed: int

    def in_all_regions(self, inputs: Inputs, regions: Regions, workers: Workers) -> PairStatistics:
        lat, lon = inputs.domain.points
        tasks = []
        for number in regions.numbers:
            cells = np.flatnonzero(regions.of_cell == number)
            tasks.append(Region(inputs.values[..., cells], lat[cells], lon[cells]))
        by_region = list(workers.map("Testing regions", self.in_region, tasks))
        return PairStatistics(
            p_values=np.stack([found.p_values for found in by_region], axis=1),
            ranges_km=np.stack([found.ranges_km for found in by_region], axis=1),
            swap_statistics=np.stack([found.swap_statistics for found in by_region], axis=1),
        )

    def in_region(self, region: Region) -> PairStatistics:
        whitener = Whitener(region.lat, region.lon, self.smoothness)
        values = prewhitened(region.values) if self.prewhiten else region.values
        steps = values.shape[1]
        found = PairStatistics(
            p_values=np.empty((len(self.pairs), steps)),
            ranges_km=np.empty((len(self.pairs), steps)),
            swap_statistics=np.zeros((len(self.pairs), len(swaps.PARTS), self.permutations + 1)),
        )
        # The overall test has a filter of its own, and needs a scale that favours neither field.
        overall_scaling: Standardization = "each" if self.standardize == "each" else "pooled"
        needs_other_fields = self.prewhiten or overall_scaling != self.standardize

        for number, (pair, plan) in enumerate(zip(self.pairs, self.plans)):
            fields = standardised(pair.of(values), self.standardize)
            by_step = same_mean_and_covariance(fields, whitener)
            found.p_values[number] = by_step.p_values
            found.ranges_km[number] = by_step.ranges_km
            if plan is None:
                continue
            if needs_other_fields:
                fields = standardised(pair.of(region.values), overall_scaling)
            # A pair has the same swaps in every region, so that the regions' statistics can be added.
            seed = [self.seed, number]
            found.swap_statistics[number] = plan.statistics(fields, whitener, self.permutations, seed)
        return found
