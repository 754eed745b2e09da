"""The RMSE index: one number for a run's errors in all its fields, seasons and regions.

It is the weighted geometric mean of each RMSE over the observed standard deviation in space. So a change of
1% in any one RMSE counts alike, and the ratio of two runs' indices does not depend on the scaling.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from climstat.common.labels import listing
from climstat.common.statistics import LEAST_RELATIVE_ERROR, MAP_STATISTICS, RMSE, MapPair, rmse_index
from climstat.engine.differences import Sample, Samples, shortest, with_errors_added
from climstat.engine.serial_correlation import AveragedEstimate
from climstat.errors import ClimstatError
from climstat.methods.scoring.measures import Comparison, Key
from climstat.methods.scoring.reference import Reference, Run


def field_weights(given: Mapping[str, float], names: Sequence[str]) -> dict[str, float]:
    """Every field's weight in the index, which is 1 unless another is given."""
    if unknown := [name for name in given if name not in names]:
        raise ClimstatError(
            f"--weight names {listing(unknown)}, which is no field", f"Use {listing(names, 20)}"
        )
    for name, weight in given.items():
        if not 0 <= weight < np.inf:
            raise ClimstatError(f"--weight is {weight} for {name}", "Give a finite weight of 0 or more")
    weights = {name: float(given.get(name, 1)) for name in names}
    if not any(weights.values()):
        raise ClimstatError("--weight is 0 for every field", "Give at least one a weight above 0")
    return weights


def observed_sd(comparison: Comparison) -> float:
    """Where a region has no pattern, it is that of the whole domain; and where that has none, it is 1."""
    observed = comparison.reference.climatology[0]
    areas = comparison.reference.areas
    for cells in (comparison.inside, slice(None)):
        if sd := MapPair(np.zeros(0), observed[cells], areas[cells]).observed_sd:
            return sd
    return 1.0


def samples_of(runs: Sequence[Run], reference: Reference, areas: np.ndarray) -> Samples | None:
    """All that shows one field's internal variability in some runs; None if nothing has years.

    A record that is not the runs' own is scaled to their variability, over the cells with these ``areas``.
    """
    own = tuple(Sample(run.years, run.anomalies.kept[0]) if run.anomalies else None for run in runs)
    dated = [run.anomalies for run in runs if run.anomalies]
    if (record := reference.variability) is None:
        return Samples(own) if dated else None
    steps = sum(each.record.size - 1 for each in dated)
    relative = sum((each.record.size - 1) * each.relative_variances(record, areas)[0] for each in dated)
    return Samples(own, Sample(record.record, record.kept[0]), np.sqrt(relative / steps) if dated else 1.0)


@dataclass(frozen=True)
class RunError:
    """One run's bias in one field, season and region."""

    comparison: Comparison
    run: Run

    @cached_property
    def cells(self) -> np.ndarray:
        return self.comparison.inside & self.run.present

    @property
    def maps(self) -> MapPair:
        """They are not kept, as those of all fields, seasons and regions would take much memory."""
        reference = self.comparison.reference
        cells = slice(None) if self.cells.all() else self.cells
        areas = reference.areas_for(self.run.land)[cells]
        return MapPair(self.run.bias[0][cells], reference.climatology[0][cells], areas)

    @property
    def areas(self) -> np.ndarray:
        """Each of the reference's cells' share of the area that is compared."""
        areas = self.comparison.reference.areas_for(self.run.land) * self.cells
        return areas / areas.sum()

    @cached_property
    def rmse(self) -> float:
        return MAP_STATISTICS[RMSE](self.maps)

    def gradient(self, areas: np.ndarray) -> np.ndarray:
        """Av / RMSE: how the RMSE moves with the bias v in each cell, whose ``areas`` are A."""
        return areas * self.run.bias[0] / (self.rmse or np.inf)


class IndexValue(NamedTuple):
    value: float = np.nan
    standard_error: float = np.nan


@dataclass(frozen=True)
class RmseIndex:
    observed_sds: dict[Key, float]
    field_weights: dict[str, float]
    sources: Mapping[str, str]
    """For each field that has a record of internal variability, which it is."""

    def weights(self, seasons: Collection[str]) -> dict[Key, float]:
        """Those of the comparisons that count, if these seasons do. They add up to 1."""
        given = {key: self.field_weights[key.field] for key in self.observed_sds if key.season in seasons}
        total = sum(given.values())
        return {key: weight / total for key, weight in given.items() if weight}

    def is_exact(self, error: RunError) -> bool:
        """Whether the run equals the observations, but for rounding."""
        return error.rmse <= LEAST_RELATIVE_ERROR * self.observed_sds[error.comparison.key]

    def of_run(self, errors: Mapping[Key, RunError], seasons: Collection[str]) -> IndexValue:
        """A run that lacks any comparison that counts has no index."""
        weights = self.weights(seasons)
        if not weights or not weights.keys() <= errors.keys():
            return IndexValue()
        sds = [self.observed_sds[key] for key in weights]
        value = rmse_index([errors[key].rmse for key in weights], sds, weights.values())
        weights = {key: weight for key, weight in weights.items() if not self.is_exact(errors[key])}
        if not weights:
            return IndexValue(value)

        logarithms = {}
        for key in weights:
            error = errors[key]
            areas = error.areas
            if samples := samples_of([error.run], error.comparison.reference, areas):
                logarithms[key] = samples.along(error.gradient(areas)[:, None] / error.rmse)

        def estimate(samples: Samples, keys: list[Key]) -> AveragedEstimate:
            return samples.estimate(0.0, [shortest(errors[key].run.years for key in keys)], slow=False)

        found = self.weighted_sum(0.0, logarithms, weights, estimate)
        return IndexValue(value, value * found.standard_error.item() if found else np.nan)

    def weighted_sum(
        self,
        value: float,
        parts: Mapping[Key, Samples],
        weights: Mapping[Key, float],
        estimate: Callable[[Samples, list[Key]], AveragedEstimate],
    ) -> AveragedEstimate | None:
        """The error of a weighted sum over comparisons, from the yearly series of those that have any.

        A season without them, such as the one whole winter of a two-year run, takes the error of its field's
        other seasons. If a field has none in any season, the sum has no error that can be known.
        """
        seasons = Counter((key.field, key.region) for key in weights)
        with_years = Counter((key.field, key.region) for key in weights if key in parts)
        if len(with_years) < len(seasons):
            return None
        by_record = defaultdict(list)
        for key in filter(parts.__contains__, weights):
            by_record[parts[key].layout, self.sources.get(key.field)].append(key)

        estimates = []
        for keys in by_record.values():
            places = [(key.field, key.region) for key in keys]
            factors = [weights[key] * seasons[place] / with_years[place] for key, place in zip(keys, places)]
            total = Samples.joined([parts[key] for key in keys], partial(np.tensordot, factors, axes=1))
            estimates.append(estimate(total, keys))
        return with_errors_added(value, estimates)
