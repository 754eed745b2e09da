import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from climstat.engine.tuning import emulator as module
from climstat.engine.tuning.emulator import Emulator, Runs, Terms, cross_validated

RNG = np.random.default_rng(0)
POINTS = RNG.uniform(-1, 1, (12, 2))
LENGTHS = RNG.uniform(0.5, 2, 12)
NOISE = RNG.normal(size=(12, 6))
PATTERNS = RNG.normal(size=(6, 6))
MAPS = 0.5 + POINTS @ PATTERNS[:2] + NOISE
DESIGN = np.c_[np.ones(12), POINTS]
A, B = POINTS.T


def runs_of(maps, points=POINTS, lengths=LENGTHS):
    return Runs(points, maps @ maps.T, lengths)


def regression(design, maps=MAPS, lengths=LENGTHS):
    """Weighted least squares on the maps themselves: the patterns, and the weighted residuals."""
    patterns = np.linalg.solve(design.T * lengths @ design, design.T * lengths @ maps)
    return patterns, np.sqrt(lengths)[:, None] * (maps - design @ patterns)


PLANE = Emulator(runs_of(MAPS), Terms.linear(2))


def test_terms_are_the_constant_the_parameters_their_products_and_their_cubes():
    terms = Terms.linear(2) + Terms.curved(2)
    assert terms.at(np.array([2.0, 3])).tolist() == [1, 2, 3, 4, 6, 9, 8, 27]
    assert terms.is_curved.tolist() == [False] * 3 + [True] * 5
    assert terms.take([2, 0]).at(np.array([[2.0, 3]])).tolist() == [[3, 1]]
    by_hand = [[0, 1, 0, 4, 3, 0, 12, 0], [0, 0, 1, 0, 2, 6, 0, 27]]
    assert terms.slopes(np.array([2.0, 3])).T.tolist() == by_hand


def test_a_held_out_run_stands_for_the_observations():
    others = PLANE.runs.against(3)
    biases = np.delete(MAPS - MAPS[3], 3, axis=0)
    assert_allclose(others.gram, biases @ biases.T)
    assert_allclose(others.points, np.delete(POINTS, 3, axis=0))
    assert_allclose(others.lengths, np.delete(LENGTHS, 3))


def test_the_patterns_and_the_sampling_noise_are_those_of_a_regression_of_the_maps():
    patterns, residuals = regression(DESIGN)
    noise = (residuals**2).sum() / 9
    assert_allclose(PLANE.run_weights @ MAPS, patterns)
    assert PLANE.sampling_noise == pytest.approx(noise)
    assert (PLANE.residual_weights * PLANE.runs.gram).sum() == pytest.approx(noise)
    assert_allclose(PLANE.noisy_products, patterns @ patterns.T)
    assert_allclose(PLANE.products_of_noise, noise * np.linalg.inv(DESIGN.T * LENGTHS @ DESIGN))


def test_the_squared_score_is_corrected_for_the_noise_in_the_patterns_and_is_never_negative():
    patterns, _ = regression(DESIGN)
    at = np.array([1, 0.9, -0.8])
    variance = at @ np.linalg.solve(DESIGN.T * LENGTHS @ DESIGN, at)
    expected = ((at @ patterns) ** 2).sum() - variance * PLANE.sampling_noise
    assert PLANE.squared_score(at[1:]) == pytest.approx(expected)
    only_noise = Emulator(runs_of(MAPS - DESIGN @ patterns), Terms.linear(2))
    assert only_noise.squared_score(at[1:]) == 0


def test_runs_without_noise_are_given_that_of_rounding():
    maps = DESIGN @ PATTERNS[:3]
    mean_square = LENGTHS @ (maps**2).sum(axis=1) / 12
    assert_allclose(Emulator(runs_of(maps), Terms.linear(2)).sampling_noise, 1e-12 * mean_square)
    perfect = Emulator(runs_of(0 * maps), Terms.linear(2))
    assert perfect.sampling_noise > 0
    assert (perfect.noise_patterns, perfect.holdout_skill) == (1, 0)


def test_the_number_of_noise_patterns_is_from_unbiased_moments():
    """It is (tr Σ)² / tr Σ². With n degrees of freedom, n²(tr S² − (tr S)²/n)/(n − 1)(n + 2) gives tr Σ²."""
    _, residuals = regression(DESIGN)
    variances = np.linalg.eigvalsh(residuals.T @ residuals / 9)
    squares = 81 / 88 * ((variances**2).sum() - variances.sum() ** 2 / 9)
    assert PLANE.noise_patterns == pytest.approx(variances.sum() ** 2 / squares)
    nearly_white = Emulator(runs_of(np.eye(12) + 1e-3 * A, lengths=np.ones(12)), Terms.linear(0))
    nearly_white.runs.gram[0, 0] += 0.01
    assert nearly_white.noise_patterns == 1000


def test_the_noise_in_one_cell_is_worth_little_more_than_one_pattern():
    """For a single variance the estimate is (n + 2)/n, with n = 9 degrees of freedom."""
    assert Emulator(runs_of(MAPS[:, :1]), Terms.linear(2)).noise_patterns == pytest.approx(11 / 9)


def test_each_term_has_an_f_test_over_the_noise_patterns():
    maps = MAPS - 0.9 * np.outer(B, regression(DESIGN)[0][2])
    emulator = Emulator(runs_of(maps), Terms.linear(2))
    squares = (regression(DESIGN, maps)[1] ** 2).sum()
    for term in range(3):
        gain = (regression(np.delete(DESIGN, term, axis=1), maps)[1] ** 2).sum() - squares
        expected = stats.f.sf(gain / (squares / 9), emulator.noise_patterns, 9 * emulator.noise_patterns)
        assert emulator.p_values[term] == pytest.approx(expected)
    assert emulator.p_values[0] < 0.5 < emulator.p_values[2]


def test_a_gain_is_the_fall_in_the_sum_of_squares_and_is_zero_for_a_term_already_there():
    squares = (regression(DESIGN)[1] ** 2).sum()
    falls = [squares - (regression(np.c_[DESIGN, column])[1] ** 2).sum() for column in (A * A, A * B)]
    candidates = Terms.curved(2).take([0, 1]) + Terms.linear(2).take([1])
    assert_allclose(PLANE.gains(candidates), [*falls, 0])


@pytest.mark.parametrize(("departure", "is_new"), [(0, False), (8e-5, False), (1.2e-4, True)])
def test_a_term_is_new_if_a_ten_thousandth_of_it_is_not_in_the_others(departure, is_new):
    """At two values of a parameter its square is constant."""
    points = 9 * np.array([[-1], [1], [-1 - departure], [1 + departure]])
    emulator = Emulator(runs_of(NOISE[:4], points, np.ones(4)), Terms.linear(1))
    assert (emulator.gains(Terms.curved(1))[0] > 0) == is_new


def test_holdout_errors_and_skill_are_those_of_literal_refits():
    """The last run alone moves the second parameter, and so cannot be left out."""
    points = np.c_[A, np.arange(12) == 11]
    emulator = Emulator(runs_of(MAPS, points), Terms.linear(2))
    errors, plain = [], []
    for run in range(11):
        others = np.arange(12) != run
        design = np.c_[np.ones(12), points]
        patterns, _ = regression(design[others], MAPS[others], LENGTHS[others])
        assert_allclose(emulator.without(run).run_weights @ MAPS[others], patterns)
        assert_allclose(emulator.without(run).noisy_products, patterns @ patterns.T)
        errors.append(LENGTHS[run] * ((MAPS[run] - design[run] @ patterns) ** 2).sum())
        plain.append(LENGTHS[run] * ((MAPS[run] - np.average(MAPS[others], 0, LENGTHS[others])) ** 2).sum())
    assert_allclose(emulator.holdout_errors, [*errors, np.nan])
    assert emulator.holdout_skill == pytest.approx(1 - sum(errors) / sum(plain))
    assert Emulator(runs_of(1e-3 * MAPS, points), emulator.terms).holdout_skill == pytest.approx(
        emulator.holdout_skill
    )


@pytest.mark.parametrize(
    ("columns", "factors"),
    [
        ([A, B], [[1, 0, 0], [2, 0, 0]]),
        ([B], [[2, 0, 0]]),
        ([0 * A], []),
        ([A * A], [[1, 0, 0], [1, 1, 0]]),
        ([A * B], [[1, 0, 0], [2, 0, 0], [1, 2, 0]]),
        ([3 * B * B, A * A], [[1, 0, 0], [2, 0, 0], [2, 2, 0], [1, 1, 0]]),
    ],
)
def test_the_chosen_terms_are_the_true_ones_and_the_parameters_that_they_hold(columns, factors):
    maps = np.transpose(columns) @ PATTERNS[: len(columns)] + 0.01 * NOISE
    assert cross_validated(runs_of(maps)).terms.factors.tolist() == [[0, 0, 0], *factors]


@pytest.mark.parametrize(("count", "spare"), [(6, 3), (8, 3), (16, 4), (20, 5)])
def test_curved_terms_leave_three_degrees_of_freedom_or_a_quarter_of_the_runs(count, spare, monkeypatch):
    monkeypatch.setattr(module, "_LEVEL_CURVED", np.inf)
    monkeypatch.setattr(Emulator, "holdout_errors", property(lambda self: np.full(count, self.spare)))
    rng = np.random.default_rng(0)
    parameters = 2 if count < 10 else 4
    runs = runs_of(
        1e-3 * rng.normal(size=(count, 5)), rng.uniform(-1, 1, (count, parameters)), np.ones(count)
    )
    assert module.with_curved_terms(runs).spare == spare


@pytest.mark.parametrize(("p", "error", "terms"), [(0.0099, 0.9, 4), (0.01, 0.9, 3), (0, 1, 3), (0, 1.1, 3)])
def test_a_curved_term_must_predict_better_and_pass_its_share_of_five_percent(p, error, terms, monkeypatch):
    """Two parameters give five candidates."""
    monkeypatch.setattr(Emulator, "p_values", property(lambda self: np.array([1, 1, 1, p])))
    errors = property(lambda self: np.full(12, 1 if len(self.terms) == 3 else error))
    monkeypatch.setattr(Emulator, "holdout_errors", errors)
    assert len(module.with_curved_terms(PLANE.runs).terms) == terms


def test_a_linear_term_stays_at_one_percent(monkeypatch):
    p_values = property(lambda self: np.array([0.9, 0.011, 0.01])[self.terms.factors[:, 0]])
    monkeypatch.setattr(Emulator, "p_values", p_values)
    assert module._without_idle_terms(PLANE).terms.factors[:, 0].tolist() == [0, 2]


def test_parameters_with_only_two_values_get_no_curved_term(monkeypatch):
    monkeypatch.setattr(module, "_LEVEL_CURVED", np.inf)
    monkeypatch.setattr(Emulator, "holdout_errors", property(lambda self: np.full(12, self.spare)))
    line = Emulator(runs_of(MAPS, np.sign(POINTS[:, :1])), Terms.linear(1))
    assert len(module.with_curved_terms(line.runs).terms) == len(line.terms)
