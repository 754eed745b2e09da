from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.special import ndtr, ndtri

from climstat.engine.surrogate import tails
from climstat.engine.surrogate.events import Event
from tests.distributions import normal_field

#: Three cells in two modes.
LOADINGS = np.array([[1, 0.8, 0], [0, 0.6, 1]])
FIELD = normal_field(LOADINGS)
NORMALS = LOADINGS.T.astype("f4")


def event(statistic, above, *thresholds, cells=3):
    return Event(
        statistic, above, np.array(thresholds), np.zeros(cells), np.ones(cells), np.ones(cells) / cells
    )


@pytest.mark.parametrize(("statistic", "sign"), [("max", 1), ("min", -1)])
def test_common_thresholds_are_counted_and_rare_ones_are_exact_in_one_cell(statistic, sign):
    weights = sign * np.random.default_rng(0).standard_normal(200, "f4")
    passed_by_a_tenth = np.sort(weights)[-21:-19].mean()
    limits = np.array([passed_by_a_tenth, 5, -0.5, 2])
    asked = event(statistic, sign > 0, *sign * limits, cells=1)
    found = tails.estimate(normal_field(np.ones((1, 1))), asked, 200, np.random.default_rng(0))
    assert_allclose(found.probability, [0.1, ndtr(-5), (weights > -0.5).mean(), ndtr(-2)], rtol=1e-6)
    assert_allclose(found.error[[0, 1, 3]], [0.3 / 200**0.5, 0, 0], atol=1e-12)


def test_hits_are_the_draws_beyond_some_cells_limit():
    weights = np.array([[1, 0], [0, 3], [2, 2], [-1, -1]], "f4")
    limits = np.array([[2.5] * 3, [0.5] * 3, [1] * 3, [9] * 3])
    assert tails._count_hits(NORMALS, limits, weights, np.array([1, 2, 0, 3])).tolist() == [2, 3, 2, 0]


def test_each_draw_is_moved_into_a_half_space_and_shared_among_those_that_hold_it():
    rng = np.random.default_rng(0)
    limits = np.array([1.5, 1, 2])
    weights = rng.standard_normal((60, 2), "f4")
    for_cell, for_depth = rng.uniform(size=(2, 60))
    chances = ndtr(-limits)
    terms = []
    for draw, choice, depth in zip(weights, for_cell, for_depth):
        cell = (choice * chances.sum() > chances.cumsum()).sum()
        normal = NORMALS[cell]
        across = (np.eye(2) - np.outer(normal, normal)) @ draw
        moved = across + normal * stats.truncnorm.ppf(depth, limits[cell], np.inf)
        terms.append(chances.sum() / (NORMALS @ moved > limits).sum())
    found = tails._by_half_spaces(NORMALS, limits, weights, for_cell, for_depth)
    assert_allclose(found, [np.mean(terms), stats.sem(terms, ddof=0)])


def one_draw(limits, for_cell=0.0, for_depth=0.5):
    """With independent cells, and a draw that lies in only the half-space into which it is moved."""
    normals, weights = np.eye(len(limits), dtype="f4"), np.zeros((1, len(limits)), "f4")
    return tails._by_half_spaces(
        normals, np.array(limits), weights, np.array([for_cell]), np.array([for_depth])
    )


def test_a_cell_is_left_out_below_its_part_of_a_ten_thousandth():
    assert_allclose(one_draw(-ndtri([0.01, 4e-7, 3e-7])).probability, 0.01 + 4e-7, rtol=1e-9)


def test_a_draw_on_the_very_edge_or_past_the_last_cell_still_counts():
    assert_allclose(one_draw([2.0, 2.0], for_cell=1 + 1e-9, for_depth=0).probability, 2 * ndtr(-2))


def test_an_event_beyond_the_support_is_impossible_and_one_beyond_floating_point_is_missing():
    assert_array_equal(one_draw([np.inf, np.inf]), [0, 0])
    assert_array_equal(one_draw([50.0, np.inf]), [np.nan, np.nan])


def test_likelihood_ratios_are_those_of_the_densities():
    weights = np.random.default_rng(0).normal(size=(4, 3))
    shifts, shares = np.array([[0, 0, 0], [1.5, -2, 0.5]]), np.array([0.3, 0.7])
    densities = np.array([stats.multivariate_normal(shift).pdf(weights) for shift in shifts])
    assert_allclose(tails._likelihood_ratios(weights, shifts, shares), densities[0] / (shares @ densities))
    unshifted = np.average(weights, axis=0, weights=densities[0] / densities[1])
    assert_allclose(tails._mean_without_shift(weights, shifts[1]), unshifted)
    assert_allclose(tails._mean_without_shift(np.array([[30.0], [70]]), np.array([30.0])), 30)


def test_a_shift_is_projected_on_the_span_of_the_directions():
    directions = np.array([[1.0, 1, 0], [0, 0, 0], [2, 2, 1e-12]])
    assert_allclose(tails._projected(np.array([3.0, 1, 5]), directions), [2, 2, 0], atol=1e-9)


def test_a_likely_event_is_estimated_through_its_complement():
    ratios = np.array([0.2, 0.6, 1.4, 2.4])
    happens = np.array([[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1], [1, 1, 1, 1], [0, 0, 0, 0]], dtype=bool)
    probability, error = tails._weighted_share(happens, ratios)
    assert_allclose(probability, [0.2, 0.5, 0.8, 1, np.nan])
    rare, even = stats.sem([[0.2, 0.6, 0, 0], [0, 0.6, 1.4, 0]], axis=1, ddof=0)
    assert_allclose(error, [rare, even, rare, 0.25, np.nan])


@pytest.mark.parametrize("sign", [1, -1])
def test_each_shift_is_the_mean_of_the_tail_beyond_the_last_ones_ninth_decile(sign):
    """The mean of the cells is a multiple of one standard normal deviate, along ``direction``."""
    direction = LOADINGS.mean(axis=1)
    sd = np.linalg.norm(direction)
    asked = event("mean", sign > 0, 0, sign * 5.5 * sd)
    shifts = tails._find_shifts(FIELD, asked, 5000, np.random.default_rng(0))
    assert len(shifts) == 4
    lengths = sign * shifts @ direction / sd
    assert_allclose(lengths[1:], stats.truncnorm.mean(lengths[:-1] + ndtri(0.9), np.inf), atol=0.07)
    assert_allclose(shifts, sign * np.outer(lengths, direction / sd), atol=1e-5)


def test_a_shift_may_also_lie_along_the_last_two(monkeypatch):
    given = []
    monkeypatch.setattr(tails, "_projected", lambda centre, directions: given.append(directions) or centre)
    shifts = tails._find_shifts(FIELD, event("min", True, 5), 300, np.random.default_rng(0))
    assert len(shifts) > 4
    assert_array_equal(given[-1][1:], shifts[-3:-1])


def test_shifting_stops_if_it_gains_nothing_and_after_25_shifts():
    rng = np.random.default_rng(0)
    constant = replace(FIELD, marginals=replace(FIELD.marginals, status=np.full(3, 2)))
    assert len(tails._find_shifts(constant, event("mean", True, 1), 100, rng)) == 2
    assert len(tails._find_shifts(constant, event("mean", True, 0), 100, rng)) == 1
    assert len(tails._find_shifts(FIELD, event("mean", True, 1000), 100, rng)) == 25


@pytest.mark.parametrize(("draws", "trial_draws"), [(7, 300), (2000, 400), (20_000, 3000)])
def test_shifted_draws_take_turns_among_the_shifts(draws, trial_draws, monkeypatch):
    shifts = np.array([[0, 0], [1.0, 0.5], [2, 2]])
    asked = []
    monkeypatch.setattr(tails, "_find_shifts", lambda field, event, count, rng: asked.append(count) or shifts)
    found = tails.estimate(FIELD, event("mean", True, 1.5), draws, np.random.default_rng(0))
    own_shifts = np.resize(shifts, (draws, 2))
    weights = own_shifts + np.random.default_rng(0).standard_normal((draws, 2))
    counts = [(own_shifts == shift).all(axis=1).sum() for shift in shifts]
    densities = [stats.multivariate_normal(shift).pdf(weights) for shift in shifts]
    terms = (weights @ LOADINGS.mean(axis=1) > 1.5) * densities[0] / np.average(densities, 0, counts)
    assert_allclose(np.ravel(found), [terms.mean(), stats.sem(terms, ddof=0)])
    assert asked == [trial_draws]


def equicorrelated(cells, rho):
    loadings = np.vstack([np.full(cells, np.sqrt(rho)), np.sqrt(1 - rho) * np.eye(cells)])
    return normal_field(loadings)


def estimate(field, stat, above, threshold):
    asked = event(stat, above, threshold, cells=field.loadings.shape[1])
    found = tails.estimate(field, asked, 10_000, np.random.default_rng(0))
    return found.probability.item(), found.error.item()


def test_known_answers_at_one_in_a_billion():
    field = equicorrelated(100, 0.9)

    def density(common):
        return stats.norm.pdf(common) * -np.expm1(
            100 * stats.norm.logcdf((6.55 - np.sqrt(0.9) * common) / np.sqrt(0.1))
        )

    exact = integrate.quad(density, 0, 12, epsabs=0, points=[6])[0]
    assert 5e-10 < exact < 2e-9
    assert estimate(field, "max", True, 6.55)[0] == pytest.approx(exact, rel=0.05)
    mean, error = estimate(field, "mean", True, -ndtri(1e-9) * np.sqrt(0.901))
    assert abs(mean - 1e-9) < 3 * error < 3e-10
