"""Both tests, for every pair of fields in every region."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from climstat.engine.compare import swaps
from climstat.engine.compare.persistence import prewhitened
from climstat.engine.compare.single_steps import same_mean_and_covariance
from climstat.engine.compare.whitening import Standardization, Whitener, standardised
from climstat.methods.compare.overall import Plan
from climstat.methods.compare.pairing import Inputs, Pair
from climstat.methods.compare.regions import Regions
from climstat.parallel.tasks import Workers


@dataclass(frozen=True)
class Region:
    """What a worker needs to know of one region."""

    values: np.ndarray
    """As (field, step, cell)."""
    lat: np.ndarray
    lon: np.ndarray


class Findings(NamedTuple):
    """The first axis is the pair. For the whole domain, the second is the region."""

    p_values: np.ndarray
    """Of the paper's test, by step."""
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

    def in_all_regions(self, inputs: Inputs, regions: Regions, workers: Workers) -> Findings:
        lat, lon = inputs.domain.points
        tasks = []
        for number in regions.numbers:
            cells = np.flatnonzero(regions.of_cell == number)
            tasks.append(Region(inputs.values[..., cells], lat[cells], lon[cells]))
        by_region = list(workers.map("Testing regions", self.in_region, tasks))
        return Findings(
            p_values=np.stack([found.p_values for found in by_region], axis=1),
            ranges_km=np.stack([found.ranges_km for found in by_region], axis=1),
            swap_statistics=np.stack([found.swap_statistics for found in by_region], axis=1),
        )

    def in_region(self, region: Region) -> Findings:
        whitener = Whitener(region.lat, region.lon, self.smoothness)
        values = prewhitened(region.values) if self.prewhiten else region.values
        steps = values.shape[1]
        found = Findings(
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
