import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from climstat.engine.surrogate.samples import (
    Samples,
    Sequence,
    away_from_zero,
    highest_used,
    used_samples,
    varying_cells,
)
from tests.distributions import sample_l_moments

VALUES = np.random.default_rng(0).gamma(2, size=(9, 4))
#: The cells use 9, 6, 3 and 2 of their samples.
USED = np.arange(9)[::-1, None] < [9, 6, 3, 2]


def test_statistics_are_those_of_the_used_samples_alone():
    samples = Samples.of(VALUES, USED)
    for cell in range(4):
        x = VALUES[USED[:, cell], cell]
        assert_allclose(samples.values[~USED[:, cell], cell], x.mean())
        assert_allclose(np.array(samples.mean_and_sd())[:, cell], [x.mean(), x.std()])
        assert_allclose(samples.skewness()[cell], stats.skew(x), atol=1e-12)
        assert_allclose(samples.take([cell]).logarithms().mean_and_sd().mean, np.log(x).mean())
        l_moments = sample_l_moments(x)
        assert_allclose(np.array(samples.l_moments())[:, cell], l_moments)
        assert_allclose(samples.l_moments().skewness[cell], l_moments[2] / l_moments[1])


def test_only_a_nonnegative_field_leaves_out_its_zeros():
    values = np.array([[0.0, 0.5, -1]])
    assert used_samples(values, nonnegative=True).tolist() == [[False, True, False]]
    assert used_samples(values, nonnegative=False).tolist() == [[True] * 3]


def test_the_highest_used_sample_is_zero_if_there_is_none():
    values = np.array([[-3.0, 1, 7], [-2, 5, 8]])
    assert highest_used(values, np.array([[1, 1, 0], [1, 0, 0]], bool)).tolist() == [-2, 1, 0]


@pytest.mark.parametrize(
    ("values", "used", "varies"),
    [
        ([300, 300 + 1e-8, 300], [1, 1, 1], True),
        ([300, 300 + 1e-9, 0], [1, 1, 0], False),
        ([0, 0, 0], [1, 1, 1], False),
        ([-2, -2, 5], [1, 1, 0], False),
        ([1e-20, 2e-20, 0], [1, 1, 0], True),
        ([1, 2, 3], [0, 0, 0], False),
    ],
)
def test_a_cell_varies_if_its_used_samples_differ_by_more_than_rounding(values, used, varies):
    assert varying_cells(np.array([values], float).T, np.array([used], bool).T).tolist() == [varies]


def test_only_values_smaller_than_the_least_are_moved_from_zero():
    assert away_from_zero(np.array([-2, -0.5, -0.1, 0, 3]), 0.5).tolist() == [-2, -0.5, 0.5, 0.5, 3]


@pytest.mark.parametrize("year", [1990, 2004, 2030])
def test_the_allowance_for_a_trend_is_that_of_least_squares(year):
    years = np.tile([1990, 1991, 1995, 2004], 2)
    design = np.column_stack([np.ones(8), years - year])
    variance_of_level = np.linalg.inv(design.T @ design)[0, 0]
    sequence = Sequence(years, trend_to=year)
    assert sequence.leverage == pytest.approx(variance_of_level / (1 / 8))
    assert sequence.fitted_terms == np.linalg.matrix_rank(design)


def test_two_years_have_a_trend_but_one_has_none():
    assert Sequence(np.array([0, 1]), trend_to=1).leverage == 2
    for sequence in (Sequence(np.arange(9)), Sequence(np.full(9, 2000), trend_to=2010)):
        assert (sequence.leverage, sequence.fitted_terms) == (1, 1)


def test_a_trend_and_serial_correlation_both_cost_degrees_of_freedom():
    """With r = ½, the squared correlations at all lags sum to 5/3."""
    assert Sequence(np.arange(12)).degrees_of_freedom(0.5, 11) == pytest.approx(6)
    assert Sequence(np.arange(12), trend_to=3).degrees_of_freedom(0.5, 12) == pytest.approx(6)


def test_residuals_leave_out_the_seasonal_cycle_and_the_trend():
    years = np.repeat(np.arange(5), 2)
    design = np.column_stack([np.tile(np.eye(2), (5, 1)), years])
    noise = np.random.default_rng(0).normal(size=10)
    values = np.column_stack([noise, 1e-8 * noise, design @ [0.3, -0.7, 0.1]])
    expected = noise - design @ np.linalg.lstsq(design, noise)[0]
    assert_allclose(Sequence(years, per_year=2).residuals(values), np.outer(expected, [1, 1e-8, 0]))


def test_members_and_months_are_correlated_only_within_themselves():
    sequence = Sequence(np.tile(np.repeat([1, 2, 3], 2), 2), per_year=2)
    covariance = np.kron(np.eye(2), 0.5 ** np.abs(np.subtract.outer(range(6), range(6))))
    assert_allclose(sequence.record.variance_of_mean(np.array(0.5)), covariance.mean())
    assert_allclose(Sequence(np.zeros(8, int)).record.variance_of_mean(np.array(0.5)), 1 / 8)
