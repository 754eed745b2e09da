"""Serial correlation: averaging over its lag-1 value r, against plugging in one estimate of r."""

from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import combinations
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from scipy import stats
from scipy.special import softmax

from climstat import prepare
from climstat.engine import quadratic_forms
from climstat.engine.serial_correlation import LAG_ONE_GRID, Years, mean_and_trend, restricted_fit
from climstat.engine.surrogate import pooled_fit
from climstat.engine.uncertainty import Scatter, Uncertainty, pooled_variance
from climstat.methods.domain import Domain
from tests import swap_trials
from validation import compare, score, surrogate
from validation.harness import (
    ACCESS_CONTROL,
    FORCINGS,
    OTHER_REGIONS,
    REGIONS,
    Row,
    in_parallel,
    listed,
    mean_of,
    ncar,
    within,
)

TOPIC = "serial correlation"
PERCENT = "{:.0%}"
LENGTHS = (10, 20, 30, 50)


def area_mean(fields):
    domain = Domain.of(fields)
    domain = domain.subset(np.isfinite(fields["tas"].values).all(axis=0).ravel())
    return domain.cells(fields["tas"].values) @ domain.weights


def in_stretches(series, length):
    """(year, series) values cut into stretches, which stand side by side."""
    return np.hstack(np.split(series[: len(series) // length * length], len(series) // length))


def false_trends(series, length):
    """The shares of stretches with a significant trend, by the averaged test and by the plain one."""
    values = in_stretches(series, length)
    averaged = mean_and_trend(values, Years(np.arange(length))).trend.p_value
    plain = np.array([stats.linregress(np.arange(length), own).pvalue for own in values.T])
    return np.mean(averaged <= 0.05), np.mean(plain <= 0.05)


def covered_means(series, length):
    """The shares of 90% intervals that hold the true mean of 0, averaged over r and with r plugged in."""
    values = in_stretches(series, length)
    record = Years(np.arange(length), trend=False)
    mean = mean_and_trend(values, record).mean
    scatter = Scatter.of(record.anomalies(values), record)
    plugged_in = scatter.yearly_variance(scatter.lag_one).variance * record.variance_of_mean(scatter.lag_one)
    return [
        np.mean(np.abs(mean.value) <= 1.645 * error) for error in (mean.standard_error, np.sqrt(plugged_in))
    ]


def member_differences(region):
    """Two members of one ensemble differ by internal variability alone."""
    means = {number: area_mean(run) for number, run in ncar(region).items()}
    return [
        means[first] - means[second] for members in FORCINGS for first, second in combinations(members, 2)
    ]


def series_rows():
    members = np.transpose(in_parallel(member_differences, REGIONS))
    control = np.transpose([area_mean(prepare(ACCESS_CONTROL, **choice)) for choice in REGIONS.values()])
    for data, series, lengths in (
        ("between NCAR members", members, LENGTHS),
        ("in the ACCESS control run", control, (10, 20, 40)),
    ):
        averaged, plain = np.transpose([false_trends(series, length) for length in lengths])
        experiment = f"false trends in area means {data}, in {listed(lengths, '{}')} years"
        yield within(
            TOPIC, experiment, averaged, None, 0.08, PERCENT, f"; by a plain test {listed(plain, PERCENT)}"
        )
    averaged, plugged_in = np.transpose([covered_means(members, length) for length in LENGTHS])
    experiment = (
        "90% intervals, as from `bias_se`, hold the mean difference between NCAR members in the same years"
    )
    yield within(
        TOPIC, experiment, averaged, 0.83, 0.96, PERCENT, f"; with r plugged in {listed(plugged_in, PERCENT)}"
    )


# --- The methods that pool an estimate of r over a field, each with the average over r put in its place.


def likelihood_of(anomalies, record):
    """The log-likelihood of each r, as (r, ...), for (year, ...) anomalies."""
    columns = anomalies.reshape(record.size, -1)
    return restricted_fit(columns, record).log_likelihood.reshape(-1, *anomalies.shape[1:])


def averaged_lag_one(record, anomalies):
    return np.tensordot(LAG_ONE_GRID, softmax(likelihood_of(anomalies, record), axis=0), 1)


class WithLikelihood(NamedTuple):
    scatter: Scatter
    log_likelihood: np.ndarray

    @classmethod
    def of(cls, anomalies, record):
        return cls(Scatter.of(anomalies, record), likelihood_of(anomalies, record))


def averaged_uncertainty_of_mean(years, borrowed, _typical_lag_one, own=None, relative_variance=1.0):
    """The variance is averaged over r. Its scatter over r lowers the degrees of freedom."""
    weights = softmax(borrowed.log_likelihood + (own.log_likelihood if own else 0), axis=0)
    by_r = [
        pooled_variance(r, borrowed.scatter, own and own.scatter, relative_variance).scaled(
            years.variance_of_mean(r)
        )
        for r in LAG_ONE_GRID
    ]
    variance = sum(weight * each.variance for weight, each in zip(weights, by_r))
    inverse_freedom = sum(
        weight * (1 / each.degrees_of_freedom + (each.variance / variance - 1) ** 2 / 2)
        for weight, each in zip(weights, by_r)
    )
    return Uncertainty(variance, 1 / inverse_freedom)


REPLACEMENTS = {
    score: [
        (quadratic_forms, "Scatter", WithLikelihood),
        (quadratic_forms, "uncertainty_of_mean", averaged_uncertainty_of_mean),
    ],
    compare: [(Years, "lag_one", averaged_lag_one)],
    surrogate: [
        (
            pooled_fit,
            "_pooled_lag_one",
            lambda anomalies, sequence, _: averaged_lag_one(sequence.record, sequence.residuals(anomalies)),
        )
    ],
}
MODULES = {module.__name__: module for module in REPLACEMENTS}


@contextmanager
def averaging_in(module):
    with ExitStack() as replaced:
        for replacement in REPLACEMENTS[module]:
            replaced.enter_context(patch.object(*replacement))
        yield


def both_ways(task):
    """A module's own experiment in one region, as it is and with the average over r."""
    name, region = task
    module = MODULES[name]
    records = [record | {"averaged": False} for record in module.in_region(region)]
    with averaging_in(module):
        return records + [record | {"averaged": True} for record in module.in_region(region)]


def side_by_side(experiment, pooled, averaged):
    return Row(TOPIC, experiment, "", f"r pooled: {pooled}; averaged over r: {averaged}")


def unwarned_false_alarms():
    drifting = [
        partial(swap_trials.autocorrelated, steps=20, lag_one=0.9),
        partial(swap_trials.autocorrelated, steps=60, lag_one=1.0, cells=40),
    ]
    trials = [swap_trials.trials(make_pair, 100) for make_pair in drifting]
    return listed([np.mean(found.rejected & ~found.warned) for found in trials], PERCENT)


def rain_events():
    return next(surrogate.rain_rows()).measured


def hard_rows():
    for module, experiment, measured in (
        (
            compare,
            "`compare-fields`, synthetic series with r of 0.9 and 1: false alarms without a warning",
            unwarned_false_alarms,
        ),
        (
            surrogate,
            "`tail-prob`, `maurer` rain: events seen over claimed at 1 in 100, in each tail",
            rain_events,
        ),
    ):
        pooled = measured()
        with averaging_in(module):
            averaged = measured()
        yield side_by_side(experiment, pooled, averaged)


def field_rows():
    def compared(module, experiment, form, figures):
        records = in_parallel(both_ways, [(module.__name__, region) for region in OTHER_REGIONS])
        pooled, averaged = (listed(figures(records, averaged=choice), form) for choice in (False, True))
        return side_by_side(experiment, pooled, averaged)

    def of_test(records, **choice):
        return [mean_of(records, name, **choice) for name in ("rejected", "power")]

    def of_surrogate(records, **choice):
        events = [("upper", 100), ("upper", 1000), "mean events", "max events"]
        return [mean_of(records, name, **choice) for name in events]

    yield compared(
        score,
        "`p_baseline`: false alarms and power",
        "{:.1%}",
        of_test,
    )
    yield compared(compare, "`compare-fields`: false alarms and power", "{:.1%}", of_test)
    yield compared(
        surrogate,
        "`tail-prob`: events seen over claimed at 1 in 100 and 1 in 1,000; for regional means, and maxima",
        "{:.2f}",
        of_surrogate,
    )


def rows():
    yield from series_rows()
    yield from field_rows()
    yield from hard_rows()
