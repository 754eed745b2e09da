"""What a change to the model did: one run against the baseline, with a test of each difference."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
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
    p_of_all_parts,
    shortest,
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
    significant = None
    if run is not baseline and both.any():
        samples = samples_of([run, baseline], reference, reference.areas * both)
        clear = beyond_rounding(change, reference.climatology[0][both])
        if samples:
            found = samples.significant(both, clear, [run.years, baseline.years], FALSE_DISCOVERY_RATE)
            significant = domain.maps(found.astype("f4"))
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


class _Maps(NamedTuple):
    """A run and the baseline on a reference's cells. Those of only one field are kept at a time."""

    cells: np.ndarray
    """Those of the region that both have."""
    areas: np.ndarray
    """Their shares of its area."""
    difference: np.ndarray
    clear_difference: np.ndarray
    """It is zero where it may be only rounding, and in the other cells."""

    @classmethod
    def of(cls, run: RunError, baseline: RunError) -> "_Maps":
        reference = run.comparison.reference
        cells = run.cells & baseline.cells
        areas = reference.areas_for(least_land([run.run.land, baseline.run.land])) * cells
        difference = run.run.bias[0] - baseline.run.bias[0]
        clear = beyond_rounding(difference, reference.climatology[0]) * cells
        return cls(cells, areas / areas.sum(), difference, clear)


@dataclass(frozen=True)
class _Pair:
    """A run and the baseline in one field, season and region."""

    run: RunError
    baseline: RunError
    samples: Samples | None
    """None if nothing has years. The same holds for the next two."""
    area_means: Samples | None
    along_gradients: Samples | None
    mean_change: float
    """That of the area mean, beyond rounding."""
    error_change: _ErrorChange

    @classmethod
    def of(cls, run: RunError, baseline: RunError, maps: _Maps) -> "_Pair":
        samples = samples_of([run.run, baseline.run], run.comparison.reference, maps.areas)
        area_means = along_gradients = None
        if samples:
            gradients = [error.gradient(error.areas) for error in (run, baseline)]
            along_all = samples.along(np.array([maps.areas, *gradients]).T)
            area_means = along_all.map(lambda series: series[:, :1])
            along_gradients = along_all.map(lambda series: series[:, 1:])
        change = _error_change(run, baseline, samples, maps)
        mean_change = maps.areas @ maps.clear_difference
        return cls(run, baseline, samples, area_means, along_gradients, mean_change, change)


def _error_change(run: RunError, baseline: RunError, samples: Samples | None, maps: _Maps) -> _ErrorChange:
    """More noise is left in the mean of a shorter run, which would lose for that alone."""
    years = [run.run.years, baseline.run.years]
    added = np.zeros(2)
    if samples and years[0].size != years[1].size:
        noise = samples.noise_in_means(years, maps.areas)
        added = noise.max() - noise
    ours, theirs = np.sqrt(np.square([run.rmse, baseline.rmse]) + added)
    if not maps.clear_difference.any() or ours == theirs:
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
        changes = cls()
        by_place = defaultdict(list)
        for key in run:
            if key in baseline and (run[key].cells & baseline[key].cells).any():
                by_place[key.field, key.region].append(key)
        pairs: dict[Key, _Pair] = {}
        p_values: list[tuple[str, float]] = []
        for (name, _), keys in by_place.items():
            maps = {key: _Maps.of(run[key], baseline[key]) for key in keys}
            for key, own in maps.items():
                changes.statistics[key, MEAN_CHANGE.change] = own.areas @ own.difference
                changes.statistics[key, RMS_DIFFERENCE] = np.sqrt(own.areas @ own.difference**2)
                if run[key].run is not baseline[key].run:
                    pairs[key] = _Pair.of(run[key], baseline[key], own)
            counted = [(pairs[key], maps[key]) for key in keys if key in pairs and key.season in seasons]
            p_values += [(name, p) for p in _p_over_seasons(counted)]

        tested = {key: pair for key, pair in pairs.items() if pair.samples}
        changes._add_tests(MEAN_CHANGE, {key: _change_in_mean(pair) for key, pair in tested.items()}, False)
        changes.p_by_field = _p_by_field(p_values)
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
    assert pair.area_means
    return pair.area_means.estimate(pair.mean_change, _both_means([pair]))


def _change_in_rmse(pair: _Pair) -> AveragedEstimate:
    assert pair.along_gradients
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

    parts = {key: samples for key in weights if (samples := pairs[key].along_gradients)}
    found = index.weighted_sum(_if_of_sign(value, plain), parts, factors, estimate)
    if found is None:
        return Change()
    p = min(found.p_value.item(), 1.0)
    return Change(p, verdict_of(value, p))


def _p_by_field(p_values: Sequence[tuple[str, float]]) -> dict[str, float]:
    """From all the tests of each field.

    The p-values are adjusted for their number, so the least of them is the test of Simes (1986) that nothing
    differs.
    """
    by_field: dict[str, float] = {}
    for (name, _), p in zip(p_values, false_discovery_adjusted(np.array([p for _, p in p_values]))):
        by_field[name] = min(p, by_field.get(name, 1.0))
    return by_field


def _p_over_seasons(seasons: Sequence[tuple[_Pair, _Maps]]) -> Iterator[float]:
    """One field in one region is tested in its area means and in its whole maps, over all seasons at once."""
    by_layout = defaultdict(list)
    for pair, maps in seasons:
        if pair.samples:
            by_layout[pair.samples.layout].append((pair, maps))
    for own in by_layout.values():
        pairs = [pair for pair, _ in own]
        means = _both_means(pairs)
        area_means = Samples.joined([pair.area_means for pair in pairs if pair.area_means], np.hstack)
        mean_changes = np.array([pair.mean_change for pair in pairs])
        yield area_means.p_of_all_series(mean_changes, np.ones(len(pairs)), means)
        yield p_of_all_parts(
            [(pair.samples, maps.cells) for pair, maps in own if pair.samples],
            np.concatenate([maps.clear_difference[maps.cells] for _, maps in own]),
            np.concatenate([maps.areas[maps.cells] for _, maps in own]),
            means,
        )
