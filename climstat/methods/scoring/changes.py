"""What a change to the model did: one run against the baseline, with a test of each difference."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from climstat.common.statistics import (
    FALSE_DISCOVERY_RATE,
    MEAN_CHANGE,
    RMS_DIFFERENCE,
    RMSE_CHANGE,
    ChangeStatistics,
    Statistic,
)
from climstat.engine.differences import (
    Samples,
    ThreeMeans,
    change_in_error,
    shortest,
    significant_cells,
)
from climstat.engine.quadratic_forms import ERROR_OF_NOISE
from climstat.engine.serial_correlation import AveragedEstimate, Years
from climstat.engine.uncertainty import false_discovery_adjusted
from climstat.methods.scoring.measures import Key
from climstat.methods.scoring.ranking import Change, nearly_same_cells, verdict_of
from climstat.methods.scoring.reference import Reference, Run, least_land
from climstat.methods.scoring.rmse_index import RmseIndex, RunError, samples_of
from climstat.methods.scoring.significance import beyond_rounding


class ChangeMap(NamedTuple):
    """Run minus baseline in one field and season, as (lat, lon)."""

    change: np.ndarray
    significant: np.ndarray | None
    """None if nothing has years."""


def change_map(run: Run, baseline: Run, reference: Reference) -> ChangeMap:
    both = run.present & baseline.present
    change = (run.bias[0] - baseline.bias[0])[both]
    domain = reference.domain.subset(both)
    samples = samples_of([run, baseline], reference, reference.areas * both)
    significant = None
    if samples and run is not baseline and both.any():
        means = [run.years, baseline.years]
        estimate = samples.take(both).estimate(beyond_rounding(change, reference.climatology[0][both]), means)
        significant = domain.maps(significant_cells(estimate, FALSE_DISCOVERY_RATE).astype("f4"))
    return ChangeMap(domain.maps(change.astype("f4")), significant)


def per_cent_change(value: np.ndarray | float, baseline: np.ndarray | float) -> np.ndarray:
    """It is missing where only the baseline's error is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        change = np.where(np.equal(value, baseline), 0, 100 * (np.divide(value, baseline) - 1))
    return np.where(np.isfinite(change), change, np.nan)


class _ErrorChange(NamedTuple):
    """The run's RMSE minus the baseline's, had both as much sampling noise as the shorter has."""

    value: float
    known_error: float
    """That of the noise which was added to the longer run."""
    logarithmic_mean: float
    """Of the two RMSEs. The difference over this is the difference of their logarithms."""


@dataclass(frozen=True)
class _Pair:
    """A run and the baseline in one field, season and region."""

    run: RunError
    baseline: RunError

    @property
    def _reference(self) -> Reference:
        return self.run.comparison.reference

    @property
    def cells(self) -> np.ndarray:
        return self.run.cells & self.baseline.cells

    @property
    def areas(self) -> np.ndarray:
        """The shares of the area that both have."""
        areas = (
            self._reference.areas_for(least_land([self.run.run.land, self.baseline.run.land])) * self.cells
        )
        return areas / areas.sum()

    @property
    def difference(self) -> np.ndarray:
        return self.run.run.bias[0] - self.baseline.run.bias[0]

    @property
    def clear_difference(self) -> np.ndarray:
        return beyond_rounding(self.difference, self._reference.climatology[0]) * self.cells

    @cached_property
    def samples(self) -> Samples | None:
        return samples_of([self.run.run, self.baseline.run], self._reference, self.areas)

    @cached_property
    def area_means(self) -> Samples:
        assert self.samples
        return self.samples.along(self.areas[:, None])

    @cached_property
    def along_gradients(self) -> Samples:
        assert self.samples
        gradients = [error.gradient(error.areas) for error in (self.run, self.baseline)]
        return self.samples.along(np.column_stack(gradients))

    @cached_property
    def error_change(self) -> _ErrorChange:
        """More noise is left in the mean of a shorter run, which would lose for that alone."""
        years = [self.run.run.years, self.baseline.run.years]
        added = np.zeros(2)
        if self.samples and years[0].size != years[1].size:
            noise = self.samples.noise_in_means(years, self.areas)
            added = noise.max() - noise
        ours, theirs = np.sqrt(np.square([self.run.rmse, self.baseline.rmse]) + added)
        if not self.clear_difference.any() or ours == theirs:
            return _ErrorChange(0.0, 0.0, ours or np.inf)
        with np.errstate(divide="ignore"):
            logarithmic_mean = (ours - theirs) / (np.log(ours) - np.log(theirs))
        known_error = ERROR_OF_NOISE * added.max() / (2 * (ours, theirs)[added.argmax()] or np.inf)
        return _ErrorChange(ours - theirs, known_error, logarithmic_mean)


def _three_means(pairs: Sequence[_Pair]) -> ThreeMeans:
    return ThreeMeans(
        shortest(pair.run.run.years for pair in pairs),
        shortest(pair.baseline.run.years for pair in pairs),
        shortest(pair.run.comparison.reference.years for pair in pairs),
    )


def _both_means(pairs: Sequence[_Pair]) -> Sequence[Years]:
    return _three_means(pairs)[:2]


def _if_of_sign(value: float, plain: float) -> float:
    """A change counts only if it has one sign, with and without the allowance for the runs' lengths."""
    return value if value * plain > 0 else 0.0


@dataclass
class Changes:
    """One run against the baseline. Whatever cannot be compared or tested is absent from the mappings."""

    statistics: dict[tuple[Key, Statistic], float] = field(default_factory=dict)
    index: Change = field(default_factory=Change)
    p_by_field: dict[str, float] = field(default_factory=dict)

    @property
    def p_differs(self) -> float:
        return min(self.p_by_field.values(), default=np.nan)

    @classmethod
    def of(
        cls,
        run: Mapping[Key, RunError],
        baseline: Mapping[Key, RunError],
        index: RmseIndex | None,
        seasons: Collection[str],
    ) -> "Changes":
        """``index`` is None if there are no observations. Only the ``seasons`` count toward overall tests."""
        pairs = {key: _Pair(run[key], baseline[key]) for key in run if key in baseline}
        pairs = {key: pair for key, pair in pairs.items() if pair.cells.any()}
        tested = {
            key: pair for key, pair in pairs.items() if pair.samples and pair.run.run is not pair.baseline.run
        }
        changes = cls()
        for key, pair in pairs.items():
            areas = pair.areas
            changes.statistics[key, MEAN_CHANGE.change] = areas @ pair.difference
            changes.statistics[key, RMS_DIFFERENCE] = np.sqrt(areas @ pair.difference**2)
        changes._add_tests(MEAN_CHANGE, {key: _change_in_mean(pair) for key, pair in tested.items()}, False)
        changes.p_by_field = _p_by_field({key: pair for key, pair in tested.items() if key.season in seasons})
        if index:
            changes._add_tests(
                RMSE_CHANGE, {key: _change_in_rmse(pair) for key, pair in tested.items()}, True
            )
            on_other_cells = [
                key
                for key, pair in tested.items()
                if not nearly_same_cells(pair.run.cells, pair.baseline.cells)
            ]
            for key in on_other_cells:
                del changes.statistics[key, RMSE_CHANGE.verdict]
            weights = index.weights(seasons)
            if tested and weights and weights.keys() <= pairs.keys():
                found = _change_in_index(index, weights, pairs)
                changes.index = Change(found.p) if weights.keys() & on_other_cells else found
        return changes

    def _add_tests(
        self, names: ChangeStatistics, found: Mapping[Key, AveragedEstimate], signed: bool
    ) -> None:
        """The verdicts allow for the number of tests."""
        p_values = np.array([estimate.p_value.item() for estimate in found.values()]).clip(max=1)
        significant = false_discovery_adjusted(p_values) <= FALSE_DISCOVERY_RATE
        for (key, estimate), p, is_significant in zip(found.items(), p_values, significant):
            sign = np.sign(estimate.value.item()) if signed else 1.0
            self.statistics[key, names.p_value] = p
            self.statistics[key, names.verdict] = sign if is_significant else 0.0


def _change_in_mean(pair: _Pair) -> AveragedEstimate:
    return pair.area_means.estimate(pair.areas @ pair.clear_difference, _both_means([pair]))


def _change_in_rmse(pair: _Pair) -> AveragedEstimate:
    change = pair.error_change
    value = _if_of_sign(change.value, pair.run.rmse - pair.baseline.rmse)
    return change_in_error(value, pair.along_gradients, _three_means([pair]), change.known_error)


def _change_in_index(index: RmseIndex, weights: Mapping[Key, float], pairs: Mapping[Key, _Pair]) -> Change:
    """The change in its logarithm is a weighted sum of the changes in RMSE, each over its logarithmic mean.

    So with one field, season and region, this is the test of the RMSE itself.
    """
    exact = {key: index.is_exact(pairs[key].run) + index.is_exact(pairs[key].baseline) for key in weights}
    weights = {key: weight for key, weight in weights.items() if not exact[key]}
    if not weights or 1 in exact.values():  # an error that is zero in just one run has no logarithm
        return Change()
    factors = {key: weight / pairs[key].error_change.logarithmic_mean for key, weight in weights.items()}
    value = sum(factor * pairs[key].error_change.value for key, factor in factors.items())
    plain = sum(
        weight * np.log(pairs[key].run.rmse / pairs[key].baseline.rmse) for key, weight in weights.items()
    )

    def estimate(samples: Samples, keys: list[Key]) -> AveragedEstimate:
        known_error = sum(factors[key] * pairs[key].error_change.known_error for key in keys)
        return change_in_error(0.0, samples, _three_means([pairs[key] for key in keys]), known_error)

    parts = {key: pairs[key].along_gradients for key in weights if pairs[key].samples}
    found = index.weighted_sum(_if_of_sign(value, plain), parts, factors, estimate)
    if found is None:
        return Change()
    p = min(found.p_value.item(), 1.0)
    return Change(p, verdict_of(value, p))


def _p_by_field(pairs: Mapping[Key, _Pair]) -> dict[str, float]:
    """Each field is tested in each region, in its area means and in its whole maps, over all seasons at once.

    The p-values are adjusted for their number, so the least of them is the test of Simes (1986) that nothing
    differs.
    """
    by_place = defaultdict(list)
    for key, pair in pairs.items():
        assert pair.samples
        by_place[key.field, key.region, pair.samples.layout].append(pair)
    p_values = np.array([[_p_of_area_means(own), _p_of_maps(own)] for own in by_place.values()])
    adjusted = false_discovery_adjusted(p_values.ravel()).reshape(-1, 2).min(axis=1)
    by_field: dict[str, float] = {}
    for (name, _, _), p in zip(by_place, adjusted):
        by_field[name] = min(p, by_field.get(name, 1.0))
    return by_field


def _p_of_area_means(seasons: list[_Pair]) -> float:
    samples = Samples.joined([pair.area_means for pair in seasons], np.hstack)
    changes = np.array([pair.areas @ pair.clear_difference for pair in seasons])
    return samples.p_of_all_series(changes, np.ones(len(seasons)), _both_means(seasons))


def _p_of_maps(seasons: list[_Pair]) -> float:
    samples = Samples.joined([pair.samples.take(pair.cells) for pair in seasons if pair.samples], np.hstack)
    changes = np.concatenate([pair.clear_difference[pair.cells] for pair in seasons])
    areas = np.concatenate([pair.areas[pair.cells] for pair in seasons])
    return samples.p_of_all_series(changes, areas, _both_means(seasons))
