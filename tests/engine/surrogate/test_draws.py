import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from climstat.engine.surrogate.draws import chi_squared, choose_by_weight, draw_from_grid, even_points


def test_even_points_are_multiples_of_the_golden_ratio_and_two_roots():
    by_hand = [[0.25, 0.75], [0.309017, 0.927051], [0.707107, 0.121320], [0.866025, 0.598076]]
    assert_allclose(even_points(2), by_hand, atol=1e-6)


def test_candidates_are_chosen_in_proportion_to_weights_of_any_size():
    log_weights = np.array([[0, np.log(3), -2000], [-2000, np.log(3), 0]]).T + np.array([900, -900])
    chosen = choose_by_weight(log_weights, np.array([0.2, 0.3, 0.7, 0.8]))
    assert chosen.T.tolist() == [[0, 1, 1, 1], [1, 1, 1, 2]]


def test_the_grid_closes_in_on_a_narrow_peak_and_stays_within_its_bounds():
    uniform = np.array([0.01, 0.3, 0.9, 0.99])
    peaks = np.array([3.0, 0, 10])
    grid = draw_from_grid(
        lambda x: 500 + stats.norm.logpdf(x, peaks, 0.05), np.zeros(3), np.full(3, 10.0), uniform
    )
    quantiles = [stats.norm.ppf(uniform), stats.halfnorm.ppf(uniform), -stats.halfnorm.isf(uniform)]
    assert_allclose((grid.pick(grid.nodes) - peaks) / 0.05, np.transpose(quantiles), atol=0.1)
    assert (grid.nodes[0, 1], grid.nodes[-1, 2]) == (0, 10)


def test_each_grid_reaches_one_node_beyond_the_mass_that_the_last_one_found():
    """The first grid is 0, 1, … 23, and finds mass from 5 to 8. The second runs from 4 to 9."""
    grid = draw_from_grid(
        lambda x: np.where(np.abs(x - 6.5) < 1.6, 0, -12), np.zeros(1), np.full(1, 23.0), np.array([0.5])
    )
    assert_allclose(grid.nodes[[0, -1], 0], [4 + 4 * 5 / 23, 9 - 4 * 5 / 23])


def test_chi_squared_draws_are_quantiles():
    degrees, uniform = np.array([7, 3, 7]), np.array([0.1, 0.6])
    assert_allclose(chi_squared(degrees, uniform), stats.chi2(degrees).isf(uniform[:, None]))
