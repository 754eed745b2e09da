"""The statistics that the scoring commands report, each declared once.

A statistic that compares a run's map with the observed one is added by one entry in `MAP_STATISTICS`.
It then reaches the NetCDF file, the CSV file, the terminal, the report and the CMEC bundle.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import numpy as np

#: One run is called better than another if the p-value of their difference is at most this.
SIGNIFICANCE_LEVEL = 0.05
#: Where many tests are made, this share of those called significant is expected to be so by chance.
FALSE_DISCOVERY_RATE = 0.05
#: The values of a verdict. It is 0 where the difference may be internal variability.
BETTER = -1
WORSE = 1
#: How the warning begins that slow variability may have given a verdict.
DOUBTFUL_VERDICT = "a verdict by the score rests on a p-value of"

#: An RMSE below this share of the observed standard deviation is rounding, as in a field that is prescribed.
#: The RMSE index counts it as this much, since one error of zero would hide all the others.
LEAST_RELATIVE_ERROR = 1e-4

#: Any two cells correlate perfectly.
_FEWEST_CELLS_FOR_PATTERN = 3
#: A spatial variance below this share of the mean's square is only rounding.
_ROUNDING = 1e-22


@dataclass(frozen=True)
class Statistic:
    name: str
    """That of its NetCDF variable and its CSV column, which is never changed."""
    heading: str
    """What stands above it in the terminal and in the report."""
    long_name: str
    in_field_unit: bool = False
    """If not, it is a pure number."""


@dataclass(frozen=True)
class MapPair:
    """A run's map and the observed one, on the cells that both have."""

    bias: "np.ndarray"
    observed: "np.ndarray"
    areas: "np.ndarray"

    def mean(self, values: "np.ndarray") -> float:
        return float(values @ self.areas / self.areas.sum())

    @cached_property
    def run(self) -> "np.ndarray":
        return self.observed + self.bias

    @cached_property
    def run_sd(self) -> float:
        return self._spatial_sd(self.run)

    @cached_property
    def observed_sd(self) -> float:
        return self._spatial_sd(self.observed)

    def _spatial_sd(self, values: "np.ndarray") -> float:
        """It is exactly zero for a map without a pattern."""
        mean = self.mean(values)
        variance = self.mean((values - mean) ** 2)
        has_pattern = values.size >= _FEWEST_CELLS_FOR_PATTERN and variance > _ROUNDING * mean**2
        return math.sqrt(variance) if has_pattern else 0.0


def _pattern_correlation(maps: MapPair) -> float:
    if not (maps.run_sd and maps.observed_sd):
        return math.nan
    covariance = maps.mean((maps.run - maps.mean(maps.run)) * (maps.observed - maps.mean(maps.observed)))
    return max(-1.0, min(covariance / (maps.run_sd * maps.observed_sd), 1.0))


RMSE = Statistic("rmse", "RMSE", "area-weighted RMS error", in_field_unit=True)

#: Each with its formula. New ones go last, since scripts rely on the order of the columns.
MAP_STATISTICS: dict[Statistic, Callable[[MapPair], float]] = {
    Statistic("mean_bias", "mean bias", "area-weighted mean bias", in_field_unit=True): (
        lambda maps: maps.mean(maps.bias)
    ),
    RMSE: lambda maps: math.sqrt(maps.mean(maps.bias**2)),
    Statistic("pattern_correlation", "correlation", "area-weighted centred pattern correlation"): (
        _pattern_correlation
    ),
    Statistic("sd_ratio", "SD ratio", "area-weighted standard deviation in space, over the observed"): (
        lambda maps: maps.run_sd / maps.observed_sd if maps.observed_sd else math.nan
    ),
}


class MeasureStatistics(NamedTuple):
    """What is reported of one measure of error. The last three are against a baseline."""

    value: Statistic
    standard_error: Statistic
    if_perfect: Statistic
    change: Statistic
    p_value: Statistic
    verdict: Statistic


_VERDICT = "-1 if better than the baseline, 1 if worse, 0 if within internal variability"
_P_VALUE = "p-value that the difference from the baseline is only internal variability"

#: The score of one field in one season and region.
SCORE = MeasureStatistics(
    Statistic("score", "score", "error in units of the interannual variability, over all spatial scales"),
    Statistic("score_se", "s.e.", "standard error of the score, from the run's own internal variability"),
    Statistic("score_floor", "if perfect", "score expected of a perfect model, as a root mean square"),
    Statistic("score_change", "change", "score minus the baseline's"),
    Statistic("p_change", "p-value", _P_VALUE),
    Statistic("verdict", "verdict", f"{_VERDICT}, at a false discovery rate of {FALSE_DISCOVERY_RATE}"),
)
#: The score of `scorecard`, by which it ranks whole runs.
OVERALL_SCORE = MeasureStatistics(
    Statistic(
        "overall_score", "overall score", "root mean square of the scores over fields, seasons and regions"
    ),
    Statistic("overall_score_se", "s.e.", "standard error of the overall score"),
    Statistic("overall_score_floor", "if perfect", "overall score expected of a perfect model"),
    Statistic("overall_change", "change", "overall score minus the baseline's"),
    Statistic("p_baseline", "p-value", _P_VALUE),
    Statistic("overall_verdict", "verdict", _VERDICT),
)
#: The score of `gmrf-cost`, which has one season and region, and ranks whole runs too.
RUN_SCORE = SCORE._replace(p_value=OVERALL_SCORE.p_value, verdict=OVERALL_SCORE.verdict)

SCORE_SHARE = Statistic("score_share", "share", "the field's share of the squared score of the whole run")


class ChangeStatistics(NamedTuple):
    """What is reported of a difference from the baseline."""

    change: Statistic
    p_value: Statistic
    verdict: Statistic


_AT_RATE = f"at a false discovery rate of {FALSE_DISCOVERY_RATE}"

RMSE_INDEX = Statistic(
    "rmse_index",
    "RMSE index",
    "weighted geometric mean of the RMSE over the observed spatial standard deviation",
)
RMSE_INDEX_SE = Statistic(
    "rmse_index_se", "s.e.", "standard error of the RMSE index, from the run's own internal variability"
)
RMSE_RANK = Statistic("rmse_rank", "rank", "rank by RMSE index, the lowest first")
INDEX_CHANGE = ChangeStatistics(
    Statistic("rmse_index_change", "change %", "change in the RMSE index from the baseline's, in per cent"),
    Statistic("p_rmse_index", "p-value", _P_VALUE),
    Statistic("rmse_index_verdict", "verdict", _VERDICT),
)
RMSE_CHANGE = ChangeStatistics(
    Statistic("rmse_change", "change %", "change in the RMSE from the baseline's, in per cent"),
    Statistic("p_rmse_change", "p-value", _P_VALUE),
    Statistic("rmse_verdict", "verdict", f"{_VERDICT}, {_AT_RATE}"),
)
MEAN = Statistic("mean", "mean", "area mean", in_field_unit=True)
OBSERVED_MEAN = Statistic("observed_mean", "observed", "observed area mean", in_field_unit=True)
OBSERVED_SD = Statistic(
    "observed_sd", "observed SD", "what the RMSE index divides the RMSE by", in_field_unit=True
)
MEAN_CHANGE = ChangeStatistics(
    Statistic("mean_change", "change in mean", "area mean of run minus baseline", in_field_unit=True),
    Statistic("p_mean_change", "p-value", _P_VALUE),
    Statistic("mean_change_significant", "significant", f"1 if the area means differ, {_AT_RATE}"),
)
RMS_DIFFERENCE = Statistic(
    "rms_difference", "RMS difference", "area-weighted RMS of run minus baseline", in_field_unit=True
)
P_DIFFERS = Statistic("p_differs", "p-value", "p-value that the run has the baseline's climate")
P_FIELD_DIFFERS = Statistic(
    "p_field_differs", "p-value", "lowest false discovery rate at which the field differs from the baseline's"
)
RMSE_BY_REFERENCE = Statistic(
    "rmse_by_reference", "RMSE", "RMSE against each product, on the cells that all have", in_field_unit=True
)
REFERENCE_SPREAD = Statistic(
    "reference_spread", "spread", "RMS difference between the field's products", in_field_unit=True
)
ROBUST = Statistic("robust", "robust", "1 if the change in RMSE has the same sign against every product")
PEER_PERCENTILE = Statistic(
    "peer_percentile", "percentile", "share of the peers whose RMS error is lower than the run's"
)

RANK = Statistic("rank", "rank", "rank by score, the lowest first")
CELLS_LACKING = Statistic("cells_lacking", "cells lacking", "observed cells that the run lacks")
COVERAGE = Statistic(
    "coverage",
    "coverage",
    "empty if the run has nearly all observed cells, and else a digest of those it has",
)

_OTHERS = {
    statistic.name: statistic
    for statistic in (
        *SCORE, *OVERALL_SCORE, RANK, CELLS_LACKING, RMSE_INDEX, RMSE_INDEX_SE, RMSE_RANK, *INDEX_CHANGE,
        *RMSE_CHANGE, MEAN, OBSERVED_MEAN, *MEAN_CHANGE, RMS_DIFFERENCE, P_DIFFERS,
    )
}  # fmt: skip


def rmse_index(errors: Iterable[float], observed_sds: Iterable[float], weights: Iterable[float]) -> float:
    """The weighted geometric mean of some RMSEs, each over the observed standard deviation in space.

    >>> round(rmse_index([1, 16], [2, 2], [3, 1]), 12)
    1.0
    """
    terms = [(error / sd, weight) for error, sd, weight in zip(errors, observed_sds, weights) if weight]
    if any(relative > LEAST_RELATIVE_ERROR for relative, _ in terms):
        terms = [(max(relative, LEAST_RELATIVE_ERROR), weight) for relative, weight in terms]
    total = sum(weight for _, weight in terms)
    return math.prod(relative ** (weight / total) for relative, weight in terms) if terms else math.nan


def usual_coverage(coverages: Iterable[Any], whole: Any) -> Any:
    """That which stands for the ``whole`` of the observed cells; or if no run has that, the commonest."""
    counts = Counter(coverage for coverage in coverages if coverage is not None)
    return whole if whole in counts else max(sorted(counts), key=counts.__getitem__, default=whole)


def heading_of(name: str) -> str:
    """A result's heading, or its name if it has none."""
    declared = _OTHERS | {statistic.name: statistic for statistic in MAP_STATISTICS}
    return declared[name].heading if name in declared else name
