"""The uncertainty of a quadratic form, against dense algebra and worked values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from climstat.engine.quadratic_forms import (
    Anomalies,
    Measured,
    Noise,
    Projected,
    WholeYears,
    difference,
    mean_noise,
    mean_projected,
    measure,
    squared_changes,
)
from climstat.engine.serial_correlation import Years
from climstat.engine.uncertainty import Scatter, Uncertainty, uncertainty_of_mean
from tests.literal import persistent

RNG = np.random.default_rng(0)
RECORD = Years(np.arange(12))
SERIES = RECORD.anomalies(RNG.normal(size=(12, 6)))
#: Two parts, with their variances, their r and their tr(WΣWΣ).
NOISE = Noise(RECORD, np.array([0.3, 0.1]), np.array([0.5, 0.1]), np.array([[0.02, 0.004], [0.004, 0.01]]))


def correlations(size, r):
    return r ** np.abs(np.subtract.outer(range(size), range(size)))


def shares_in_mean(size):
    return np.array([correlations(size, r).mean() for r in NOISE.lag_one])


def detrending(size):
    design = np.vander(range(size), 2)
    return np.eye(size) - design @ np.linalg.pinv(design)


def projected(value=2.0, observed=SERIES[:, 0], **changes):
    plain = {
        "observed_by_trend": 0 * observed,
        "own": None,
        "relative_variance": 1.0,
        "observed_changes": 1.0,
    }
    plain |= {"own_changes": 1.0, "from_obs_error": 0.0, "from_trend": 0.0, "cells": 10}
    parts = {"value": value, "observed": observed} | plain | changes
    return Projected(**{name: None if part is None else np.asarray(part) for name, part in parts.items()})


def test_the_noise_in_a_mean_is_the_sum_of_its_parts():
    assert_allclose(NOISE.typical_lag_one, 0.4)
    assert_allclose(NOISE.in_mean(Years(np.arange(2))), 0.3 * 0.75 + 0.1 * 0.55)
    overlap = NOISE.overlap(Years(np.arange(2)), Years(np.arange(5)))
    assert_allclose(overlap, shares_in_mean(2) @ NOISE.overlaps @ shares_in_mean(5))


def test_noise_is_estimated_as_the_manual_says():
    """Part 0 is one persistent pattern, part 1 has many independent ones, and part 2 has no variability."""
    size = 16
    residual = detrending(size)
    rng = np.random.default_rng(3)
    parts = [
        persistent(rng.normal(size=(size, 1)), 0.7),
        0.03 * rng.normal(size=(size, 400)),
        np.zeros((size, 1)),
    ]
    products = np.array([residual @ part @ part.T @ residual for part in parts])
    record = Years(np.arange(size))
    noise = Noise.of(products, record)

    squares = np.array([np.trace(part) for part in products[:2]])
    patterns = np.array([1 / (1 - 1 / 14), 20])
    own = [record.without_bias(np.trace(part, 1) / np.trace(part), n) for part, n in zip(products, patterns)]
    evidence = patterns * (size - 3)
    typical = np.average(own, weights=evidence * squares)
    lag_one = [*((evidence * own + 5 * typical) / (evidence + 5)), typical]
    assert_allclose(noise.lag_one, lag_one)

    expected = [residual @ correlations(size, r) @ residual for r in lag_one]
    energy = [np.trace(part) / np.trace(each) for part, each in zip(products, expected)]
    assert_allclose(noise.energy, energy)
    departures = [
        (part - e * each) * 14 / np.trace(each) for part, e, each in zip(products, energy, expected)
    ]
    assert_allclose(noise.overlaps, np.einsum("ast,bst->ab", departures, departures) / (14 * 15))


def test_the_estimate_of_the_quadratic_term_is_nearly_unbiased():
    """With W = I and Σ diagonal, tr(WΣWΣ) is the sum of the squared variances."""
    sd = np.linspace(0.2, 1, 30)
    record = Years(np.arange(30))
    rng = np.random.default_rng(0)
    anomalies = (record.anomalies(sd * rng.normal(size=(30, 30))) for _ in range(100))
    found = np.mean([Noise.of((each @ each.T)[None], record).overlaps for each in anomalies])
    assert found == pytest.approx((sd**4).sum(), rel=0.06)


@pytest.mark.parametrize(
    ("series", "limit"), [(np.cos(np.arange(40) / 6), 0.9), ((-1.0) ** np.arange(40), -0.3)]
)
def test_a_parts_r_is_held_to_its_range(series, limit):
    record = Years(np.arange(40))
    assert Noise.of(record.anomaly_products(np.outer(series, series))[None], record).lag_one == limit


def test_a_record_without_variability_has_no_noise():
    noise = Noise.of(np.zeros((2, 12, 12)), RECORD)
    assert (noise.in_mean(RECORD), noise.typical_lag_one, noise.lag_one.any()) == (0, 0, False)


def test_projections_follow_their_definitions():
    rng = np.random.default_rng(1)
    observed = Anomalies.of(list(rng.normal(size=(2, 8, 3))), np.arange(8))
    own = Anomalies.of(list(rng.normal(size=(2, 5, 3)) * [[[2]], [[0.5]]]), np.arange(5))
    gradient = rng.normal(size=(2, 3)) * [1, 1, 0]
    weights = np.array([0.25, 0.75, 0])
    found = Projected.of(0.5, gradient, own, observed, weights, 0.1, np.array([0.0, 2]))

    ours, theirs = (np.mean(np.diff(each.values, axis=1) ** 2, axis=1) for each in (own, observed))
    assert_allclose(found.observed, np.einsum("fyc,fc->y", observed.values, gradient))
    assert_allclose(found.observed_by_trend, 2 * observed.values[1] @ gradient[1])
    assert_allclose(found.own, np.einsum("fyc,fc->y", own.values, gradient))
    assert_allclose(found.relative_variance, np.mean((ours @ weights) / (theirs @ weights)))
    assert_allclose(found.observed_changes, (gradient[:, :2] ** 2 / weights[:2] * theirs[:, :2]).sum())
    assert_allclose(found.own_changes, (gradient[:, :2] ** 2 / weights[:2] * ours[:, :2]).sum())
    assert (found.value, found.from_obs_error, found.from_trend, found.cells) == (0.5, 0.1, 2, 2)

    plain = Projected.of(-1e-20, gradient, None, observed, weights)
    assert (plain.value, plain.own, plain.relative_variance, plain.from_obs_error, plain.from_trend) == (
        0,
        None,
        1,
        0,
        0,
    )
    assert plain.own_changes == plain.observed_changes
    assert not plain.observed_by_trend.any()


def test_anomalies_of_some_cells():
    anomalies = Anomalies.of([np.array([[0.0, 1, 5], [2, 1, 5], [1, 4, 5]])], np.arange(3))
    assert_allclose(anomalies.changes, [[2.5, 4.5, 0]])
    assert_allclose(squared_changes(np.array([0.0, 2, 1])), 2.5)
    taken = anomalies.take(np.array([False, True, True]))
    assert_allclose(taken.values, [[[-1, 0], [-1, 0], [2, 0]]], atol=1e-12)
    assert_allclose(taken.changes, [[4.5, 0]])
    assert anomalies.relative_variances(anomalies, np.array([0, 0, 1.0])) == [1]


@pytest.mark.parametrize("size_of_gradient", [1.0, 0.01])
@pytest.mark.parametrize("observed_changes", [None, 2.0, 0.0])
def test_the_variance_of_a_measure(size_of_gradient, observed_changes):
    """It is 4 gᵀΣg + 2 tr(WΣWΣ), where the estimate of the first term holds the second twice over."""
    years = Years(np.arange(5))
    observed = size_of_gradient * SERIES[:, 0]
    borrowed = Scatter.of(observed, RECORD)
    if observed_changes is None:
        run = projected(observed=observed, relative_variance=1.5)
        along = uncertainty_of_mean(years, borrowed, 0.4)
    else:
        own = size_of_gradient * years.anomalies(SERIES[:5, 1])
        run = projected(
            observed=observed,
            relative_variance=1.5,
            own=own,
            own_changes=6.0,
            observed_changes=observed_changes,
        )
        along = uncertainty_of_mean(
            years, borrowed, 0.4, Scatter.of(own, years), 3 if observed_changes else 1
        )
    trace = 1.5**2 * shares_in_mean(5) @ NOISE.overlaps @ shares_in_mean(5)
    found = measure(run, years, NOISE, RECORD).uncertainty
    assert_allclose(found.variance, 4 * along.variance - 2 * trace if size_of_gradient == 1 else 2 * trace)
    assert_allclose(found.degrees_of_freedom, along.degrees_of_freedom)


def measured(size, variance=0.04, noise=NOISE, **changes):
    uncertainty = Uncertainty(np.array(variance), np.array(10.0))
    return Measured(projected(**changes), uncertainty, Years(np.arange(size)), noise, Years(np.arange(8)))


def test_the_root_its_error_and_its_value_for_a_perfect_model():
    run = measured(2, value=2.25, from_obs_error=0.05, from_trend=0.5)
    assert_allclose((run.root, run.error_of_root), (1.5, 0.2 / np.sqrt(9.2)))
    assert_allclose(
        run.root_if_perfect**2, NOISE.energy @ (shares_in_mean(2) + 1.5 * shares_in_mean(8)) + 0.05
    )
    assert measured(2, value=0.0, variance=0.0).error_of_root == 0
    assert_allclose(measured(2, value=0.0).error_of_root, np.sqrt(0.2))


@pytest.mark.parametrize("leverages", [(0, 0), (1.2, 0), (0, 1.2), (1.2, -0.5)])
@pytest.mark.parametrize("size_of_gradient", [1.0, 0.01])
def test_the_test_between_two_runs(leverages, size_of_gradient):
    sizes = np.array([3, 9])
    values = np.array([2.0, 1.1])
    variances = np.array([0.04, 0.09])
    series = size_of_gradient * SERIES[:, :2]
    leverages = np.array(leverages)
    runs = [
        measured(
            sizes[i],
            variances[i],
            value=values[i],
            observed=series[:, i],
            relative_variance=[2.0, 1.2][i],
            observed_by_trend=leverages[i] * series[:, i],
            from_trend=leverages[i] ** 2,
        )
        for i in range(2)
    ]
    relative = (3 * 2.0 + 9 * 1.2) / 12
    shares = np.array([shares_in_mean(size) for size in sizes])
    noises = relative * shares @ NOISE.energy + leverages**2 * (shares_in_mean(8) @ NOISE.energy)
    added = noises.max() - noises
    roots = np.sqrt(values + added)
    slopes = 1 / np.sqrt(4 * roots**2 + np.sqrt(variances))

    # The independent terms of the variance, and their degrees of freedom.
    counted = relative * slopes**2 * (shares @ NOISE.overlaps @ shares_in_mean(8))
    of_mean, of_trend = (
        uncertainty_of_mean(Years(np.arange(8)), Scatter.of(series @ (slopes * by * [1, -1]), RECORD), 0.4)
        for by in (1, leverages)
    )
    from_observations = 4 * max(of_mean.variance - counted.sum(), 0) + 4 * max(
        of_trend.variance - counted @ leverages**2, 0
    )
    terms = np.array([from_observations, *(slopes**2 * variances), *((slopes * 0.3 * added) ** 2)])
    freedom = terms.sum() ** 2 / (terms**2 / [of_mean.degrees_of_freedom, 10, 10, np.inf, np.inf]).sum()
    p = 2 * stats.t.sf(abs(roots[0] - roots[1]) / np.sqrt(terms.sum()), freedom)

    assert (from_observations > 0) == (size_of_gradient == 1)
    assert_allclose(difference(*runs), (roots[0] - roots[1], p), rtol=1e-6)
    assert_allclose(difference(*runs[::-1]), (roots[1] - roots[0], p), rtol=1e-6)


def test_the_noise_is_that_of_the_run_with_more_cells():
    other = Noise(RECORD, 3 * NOISE.energy, NOISE.lag_one, NOISE.overlaps)
    wide = measured(3, value=1.0, cells=10)
    expected = difference(wide, measured(9))
    assert_allclose(difference(wide, measured(9, noise=other, cells=9)), expected)
    assert_allclose(difference(measured(9, noise=other, cells=9), wide), (-expected.value, expected.p))
    assert difference(wide, measured(9, noise=other, cells=11)).p != pytest.approx(expected.p)


def test_measures_side_by_side_are_those_alone():
    one_part = Noise(RECORD, np.array([0.2]), np.array([0.3]), np.array([[0.03]]))
    noises = [[NOISE, one_part], [one_part, NOISE]]
    years = Years(np.arange(5))
    runs = [
        [
            projected(
                1.0 + run + i,
                SERIES[:, 2 * run + i],
                own=years.anomalies(SERIES[:5, 4 + i]),
                cells=10 + (run != i),
            )
            for i in range(2)
        ]
        for run in range(2)
    ]
    together = [
        measure(Projected.side_by_side(run), years, Noise.side_by_side(own), RECORD)
        for run, own in zip(runs, noises)
    ]
    for i in range(2):
        alone = [measure(run[i], years, own[i], RECORD) for run, own in zip(runs, noises)]
        taken = together[0].take(np.arange(2) == i)
        for name in ("root", "error_of_root", "root_if_perfect"):
            assert_allclose(getattr(taken, name), getattr(alone[0], name))
        assert_allclose(np.array(difference(*together))[:, i], difference(*alone))


def test_a_mean_over_seasons_takes_the_last_years_of_each():
    winters, summers = Years(np.arange(1, 12)), RECORD
    whole = WholeYears([summers, winters])
    assert whole.years.tolist() == winters.years.tolist()
    assert_allclose(whole.variance_of_mean(0.0), (1 / 11 + 1 / 12) / 2)

    numbers = (
        "relative_variance",
        "observed_changes",
        "own_changes",
        "from_obs_error",
        "from_trend",
        "cells",
    )
    summer = projected(
        1.0, SERIES[:, 0], observed_by_trend=SERIES[:, 1], own=SERIES[:, 2], **dict.fromkeys(numbers, 2)
    )
    winter = projected(
        4.0, SERIES[1:, 3], observed_by_trend=SERIES[1:, 4], own=SERIES[1:, 5], **dict.fromkeys(numbers, 3)
    )
    mean = mean_projected([summer, winter], whole, whole)
    assert {float(getattr(mean, name)) for name in ("value", *numbers)} == {2.5}
    expected = detrending(11) @ (SERIES[1:, :3] + SERIES[1:, 3:]) / 2
    assert_allclose(np.column_stack([mean.observed, mean.observed_by_trend, mean.own]), expected)
    assert mean_projected([summer, winter._replace(own=None)], whole, whole).own is None

    first, second, third = (np.outer(each, each) for each in SERIES.T[:3])
    noise = mean_noise([{"tas": first, "pr": second}, {"tas": third[1:, 1:]}], whole)
    parts = detrending(11) @ np.array([first + third, second])[:, 1:, 1:] @ detrending(11) / 2
    assert_allclose(noise.energy, Noise.of(parts, whole).energy)
