"""The tests between two runs, against dense algebra and by simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from climstat.engine.differences import (
    Sample,
    Samples,
    ThreeMeans,
    YearlyVariance,
    change_in_error,
    independent_patterns,
    p_of_all_parts,
    significant_cells,
    variance_of_mean,
    with_errors_added,
)
from climstat.engine.serial_correlation import AveragedEstimate, Years
from climstat.engine.uncertainty import false_discovery_adjusted, from_stretches, sum_from_stretches

SPECTRA = [(share, r / 10) for share in (0, 0.1, 0.3) for r in range(-2, 10)]
WITH_GAP = np.array([1, 2, 3, 4, 7, 8, 9])


def correlations(years, share, r):
    lags = np.abs(np.subtract.outer(years, years))
    return (1 - share) * r**lags + share * 0.97**lags


def sample(values, years=None):
    record = Years(np.arange(len(values)) if years is None else years)
    return Sample(record, record.anomalies(np.reshape(values, (len(values), -1))))


def years_of(*samples):
    return [each.record for each in samples]


def literal_fit(series, share, r):
    """The variance and Whittle's likelihood of some (years, values), with every matrix written out."""
    squares = []
    variances = []
    for years, values in series:
        design = np.vander(years, 2 if len(years) > 3 else 1)
        residual = np.eye(len(years)) - design @ np.linalg.pinv(design)
        eigenvalues, waves = np.linalg.eigh(residual @ correlations(years, 0, 0.8) @ residual)
        for wave in waves.T[eigenvalues > 1e-9]:
            squares.append((wave @ values) ** 2)
            variances.append(wave @ correlations(years, share, r) @ wave)
    total = np.sum(np.divide(squares, variances))
    return total / len(squares), np.prod(variances) ** -0.5 * total ** (-len(squares) / 2), len(squares)


def literal_p(first, second, borrowed=None):
    p_values = []
    likelihoods = []
    for share, r in SPECTRA:
        variance, likelihood, freedom = literal_fit([first, second], share, r)
        if borrowed:
            other, further, _ = literal_fit([borrowed], share, r)
            variance = (freedom * variance + 4 * other) / (freedom + 4)
            likelihood *= further
            freedom += 4
        variance *= correlations(first[0], share, r).mean() + correlations(second[0], share, r).mean()
        p_values.append(2 * stats.t.sf(abs(first[1].mean() - second[1].mean()) / variance**0.5, freedom))
        likelihoods.append(likelihood)
    return np.average(p_values, weights=likelihoods)


@pytest.mark.parametrize("years", [np.arange(2), np.arange(3), np.arange(12), WITH_GAP])
@pytest.mark.parametrize("borrows", [False, True])
def test_the_p_value_is_that_of_dense_algebra(years, borrows):
    rng = np.random.default_rng(0)
    first = years, rng.normal(2, size=years.size)
    second = np.arange(5), rng.normal(size=5)
    record = rng.normal(size=20)
    own = (sample(first[1], years), sample(second[1]))
    samples = Samples(own, sample(record), 1.5) if borrows else Samples(own)
    found = samples.estimate(first[1].mean() - second[1].mean(), years_of(*own))
    expected = literal_p(first, second, (np.arange(20), 1.5 * record) if borrows else None)
    assert found.p_value.item() == pytest.approx(expected, rel=1e-8)
    # With one series, the test of all series is the same.
    assert samples.p_of_all_series(found.value, np.ones(1), years_of(*own)) == pytest.approx(expected)


def test_two_years_worked_by_hand():
    """With a correlation ρ, their difference has the variance 2σ²(1 − ρ), and their mean σ²(1 + ρ)/2."""
    own = (sample([0.0, 2.0]), sample([5.0, 5.0]))
    found = Samples(own).estimate(4.0, years_of(*own))
    rho = np.array([(1 - share) * r + share * 0.97 for share, r in SPECTRA])
    assert_allclose(found.errors[:, 0] ** 2, (1 + rho) / (1 - rho))
    assert_allclose(found.weights, 1 / 36)
    assert found.degrees_of_freedom == 2
    assert_allclose(Samples(own).estimate(4.0, years_of(*own), slow=False).errors, found.errors[:12])


def test_a_record_alone_gives_the_variance_with_all_its_years():
    record = sample(np.random.default_rng(1).normal(size=20))
    yearly = Samples((None, None), record).yearly_variance()
    assert yearly.degrees_of_freedom == 18
    assert yearly.variance[2, 0] == pytest.approx(np.sum(record.anomalies**2) / 18)  # r = 0 and s = 0


def test_a_constant_record_lends_nothing():
    own = (sample([0.0, 2.0]),)
    assert_allclose(Samples(own, sample(np.ones(9))).yearly_variance()[0], Samples(own).yearly_variance()[0])


def test_joined_samples_share_their_last_years():
    winters = Samples((sample([1.0, 3.0]), None), sample([0.0, 2.0, 4.0]), 2.0).along(np.eye(1))
    summers = Samples((sample([9.0, 2.0, 1.0]), None), sample([1.0, 1.0, 4.0]))
    joined = Samples.joined([winters, summers], np.hstack)
    assert joined.layout == (True, False, True)
    assert joined.own[0].record.size == 2
    assert_allclose(joined.own[0].anomalies, [[-1, -2], [1, -3]])
    assert_allclose(joined.borrowed.anomalies, [[-4, -1], [0, -1], [4, 2]], atol=1e-12)


def test_the_change_in_an_error_has_a_term_for_each_record():
    own = (sample([[0.0, 0.0], [2.0, 6.0]]), None)
    means = ThreeMeans(*(Years(np.arange(size)) for size in (1, 10, 100)))
    found = change_in_error(1.0, Samples(own), means, known_error=3)
    # For independent years, the three series have the variances 2, 18 and 8.
    assert found.errors[2].item() ** 2 == pytest.approx(2 + 18 / 10 + 8 / 100 + 9)
    assert_allclose(found.weights, 1 / 36)


def test_errors_from_different_records_add_in_full():
    first = AveragedEstimate(np.zeros(1), np.array([[1.0], [2.0]]), np.array([[1.0], [0.0]]), 5)
    second = AveragedEstimate(np.zeros(1), np.array([[3.0], [5.0]]), np.array([[0.5], [0.5]]), 2)
    total = with_errors_added(7.0, [first, second])
    assert (total.value.item(), total.degrees_of_freedom) == (7, 2)
    assert_allclose(np.hstack([total.errors, total.weights]), [[4, 0.75], [7, 0.25]])


def test_the_number_of_patterns_comes_from_the_angles():
    weights = np.array([1.0, 3.0])
    assert independent_patterns(np.array([[1.0, 2.0], [2.0, 4.0]]), weights) == pytest.approx(1)
    assert independent_patterns(np.array([[1.0, 0.0], [1.0, 1.0]]), weights) == pytest.approx(1.25 / 0.5)
    assert independent_patterns(np.eye(30), np.ones(30)) == 10


@pytest.mark.parametrize("cells", [3, 24])
def test_all_series_at_once_is_the_literal_test(cells):
    rng = np.random.default_rng(2)
    values = rng.normal(size=(2, 3, cells)) * np.linspace(1, 3, cells)
    areas = rng.uniform(1, 2, cells)
    difference = rng.normal(size=cells) * 4
    own = tuple(map(sample, values))
    squares = 3 * values.var(axis=1).sum(axis=0)
    weights = areas / (squares + 10 / 4 * np.average(squares, weights=areas))
    patterns = independent_patterns(np.vstack([each.amplitudes for each in own]), weights)
    assert (patterns > 3) == (cells > 3)
    p_values = []
    likelihoods = []
    for share, r in SPECTRA:
        fits = [
            literal_fit([(np.arange(3), run) for run in values[..., cell]], share, r) for cell in range(cells)
        ]
        variance = np.dot([fit[0] for fit in fits], weights)
        likelihoods.append((fits[0][1] * (fits[0][0] / variance) ** 2) ** min(patterns, 3))
        f = weights @ difference**2 / (2 * correlations(np.arange(3), share, r).mean() * variance)
        p_values.append(stats.f.sf(f, patterns, 4 * patterns))
    found = Samples(own).p_of_all_series(difference, areas, years_of(*own))
    assert found == pytest.approx(np.average(p_values, weights=likelihoods))


def test_without_variability_any_difference_is_certain():
    own = (sample(np.ones((3, 2))), sample(np.ones((3, 2))))
    for difference, p in (([0.0, 0.0], 1), ([0.0, 1.0], 0)):
        assert Samples(own).p_of_all_series(np.array(difference), np.ones(2), years_of(*own)) == p
    cells = significant_cells(Samples(own).estimate(np.array([0.0, 1.0]), years_of(*own)), 0.05)
    assert cells.tolist() == [False, True]


def series(rng, years, count, share, r):
    return np.linalg.cholesky(correlations(np.arange(years), share, r)) @ rng.normal(size=(years, count))


def test_the_tabulated_cells_lie_between_those_of_two_exact_tests():
    rng = np.random.default_rng(3)
    own = (sample(series(rng, 8, 3000, 0, 0.3)), sample(series(rng, 8, 3000, 0, 0.3)))
    estimate = Samples(own).estimate(rng.normal(0, 5, 3000), years_of(*own))
    found = significant_cells(estimate, 0.05)
    exact = false_discovery_adjusted(estimate.p_value)
    assert 100 < found.sum() < 2900
    assert (exact[found] <= 0.05).all()
    assert (exact[~found] > 0.05 / 1.02).all()


def test_the_noise_in_a_mean_is_that_of_the_longest_record():
    rng = np.random.default_rng(4)
    long = sample(2 * series(rng, 60, 2000, 0, 0.5))
    lengths = [Years(np.arange(1)), Years(np.arange(2))]
    areas = np.full(2000, 1 / 2000)
    short = sample(np.zeros((2, 2000)))
    assert_allclose(Samples((short, long), short, 5.0).noise_in_means(lengths, areas), [4, 3], rtol=0.02)
    assert_allclose(Samples((None, None), long, 0.5).noise_in_means(lengths, areas), [1, 0.75], rtol=0.02)


@pytest.mark.parametrize("years", [2, 3, 5, 10, 30, 50])
@pytest.mark.parametrize(("share", "r"), [(0, 0), (0, 0.5), (0.1, 0.3)])
def test_few_false_alarms_and_a_large_change_is_found(years, share, r):
    rng = np.random.default_rng([years, int(10 * r)])
    first, second = (series(rng, years, 2000, share, r) for _ in range(2))
    own = (sample(first), sample(second))
    difference = first.mean(axis=0) - second.mean(axis=0)
    assert np.mean(Samples(own).estimate(difference, years_of(*own)).p_value <= 0.05) < 0.06
    shifted = Samples(own).estimate(difference + (14 if years <= 5 else 9) * difference.std(), years_of(*own))
    assert np.mean(shifted.p_value <= 0.05) > 0.8


@pytest.mark.parametrize("years", [2, 10, 40])
def test_few_false_alarms_in_a_map_that_a_few_cells_rule(years):
    rng = np.random.default_rng(years)
    sizes = np.exp(2 * rng.normal(size=40))
    p_values = []
    for _ in range(200):
        first, second = (series(rng, years, 40, 0.05, 0.4) * sizes for _ in range(2))
        own = (sample(first), sample(second))
        difference = first.mean(axis=0) - second.mean(axis=0)
        p_values.append(Samples(own).p_of_all_series(difference, np.ones(40), years_of(*own)))
    assert np.mean(np.array(p_values) <= 0.05) < 0.06


def test_a_long_record_sets_a_least_variance():
    """Its years alternate, on top of steps that last 30 years."""
    record = sample(np.tile([3.0, -3.0], 120) + np.repeat([1, -1, -1, 1, 1, -1, -1, 1], 30))
    own = sample(np.random.default_rng(5).normal(size=30))
    seen = from_stretches(record.anomalies, record.record, own.record).variance.item()
    for samples, least in ((Samples((own, None), record, 2.0), 4 * seen), (Samples((own, record)), seen)):
        yearly = samples.yearly_variance()
        modelled = variance_of_mean(own.record) * yearly.variance
        assert modelled.min() < least < modelled.max()
        assert_allclose(samples.variance_in_mean(yearly, own.record), np.maximum(modelled, least))
    products = 0.5 * record.anomalies @ record.anomalies.T
    assert sum_from_stretches(products, record.record, own.record) == pytest.approx(seen / 2)
    assert sum_from_stretches(products, record.record, record.record) == 0


def dense_p_of_all_series(samples, difference, areas, means):
    """From the amplitudes of all the series at once. The last sample is borrowed."""
    amplitudes = [each.amplitudes for each in samples]
    squares = sum((each**2).sum(axis=0) for each in amplitudes)
    weights = areas / (squares + 10 / sum(map(len, amplitudes)) * np.average(squares, weights=areas))
    patterns = independent_patterns(np.vstack([each[:10] for each in amplitudes]), weights)
    sums = [each**2 @ weights[:, None] for each in amplitudes]
    own = YearlyVariance.of(years_of(*samples[:2]), sums[:2])
    yearly = own.with_borrowed(YearlyVariance.of(years_of(samples[2]), sums[2:]))
    least = [
        from_stretches(samples[2].anomalies, samples[2].record, years).variance @ weights for years in means
    ]
    modelled = [variance_of_mean(years) * yearly.variance for years in means]
    assert modelled[0].min() < least[0] < modelled[0].max()
    f = difference**2 @ weights / sum(map(np.maximum, modelled, least))
    likelihoods = np.exp(min(patterns, 3) * (yearly.log_likelihood - yearly.log_likelihood.max()))
    return np.average(stats.f.sf(f, patterns, patterns * yearly.degrees_of_freedom), weights=likelihoods)


@pytest.mark.parametrize("block", [1, 7, 1000])
def test_parts_in_blocks_are_tested_as_if_they_stood_side_by_side(monkeypatch, block):
    monkeypatch.setattr("climstat.engine.serial_correlation.CELLS_IN_BLOCK", block)
    monkeypatch.setattr("climstat.engine.differences._SERIES_HELD_AT_ONCE", block)
    rng = np.random.default_rng(8)
    parts = []
    for lost, scale in ((0, 0.5), (1, 2.0)):
        *own, borrowed = (sample(rng.normal(size=(years - lost, 30))) for years in (12, 14, 50))
        parts.append((Samples(tuple(own), borrowed, scale), np.append(rng.random(15) < 0.5, [True] * 15)))
    joined = Samples.joined([part.along(np.eye(30)[:, chosen]) for part, chosen in parts], np.hstack)
    count = sum(chosen.sum() for _, chosen in parts)
    given = rng.normal(0, 0.7, count), rng.uniform(1, 2, count), years_of(*joined.own)
    expected = dense_p_of_all_series(joined.present, *given)
    assert 1e-3 < expected < 0.9
    assert p_of_all_parts(parts, *given) == pytest.approx(expected, rel=1e-10)

    samples, chosen = parts[0]
    change = rng.normal(0, 5, chosen.sum())
    at_once = significant_cells(samples.along(np.eye(30)[:, chosen]).estimate(change, given[2]), 0.05)
    assert 0 < at_once.sum() < at_once.size
    assert samples.significant(chosen, change, given[2], 0.05).tolist() == at_once.tolist()
