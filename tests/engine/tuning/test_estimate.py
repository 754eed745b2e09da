import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from climstat.engine.tuning import estimate as module
from climstat.engine.tuning.emulator import Emulator, Runs, Terms
from climstat.engine.tuning.estimate import Calibration, SamplingNoise, calibrate, estimate
from climstat.engine.tuning.misfit import Allowed, Box, Misfit

BOX = Box(-np.ones(2), np.ones(2))


def emulator_of(count=12, noise=(0.5, 0.1, 0.1, 0.1), offset=(0.3, -0.2, 0, 0), terms=None):
    """Each of two parameters moves one of four cells. Any offset in the other two is beyond their reach."""
    rng = np.random.default_rng(0)
    points = rng.uniform(-1, 1, (count, 2))
    maps = offset + 2 * points @ np.eye(2, 4) + noise * rng.normal(size=(count, 4))
    return Emulator(Runs(points, maps @ maps.T, rng.uniform(0.5, 2, count)), terms or Terms.linear(2))


def allowance(degrees):
    return (stats.t.ppf(0.95, degrees) / stats.norm.ppf(0.95)) ** 2


def errors_by_ridge_regression(jacobian, residuals, temperature):
    """A uniform parameter from −1 to 1 has the variance ⅓."""
    inverse = np.linalg.inv(jacobian.T @ jacobian + 3 * temperature * np.eye(jacobian.shape[1]))
    estimator = inverse @ jacobian.T
    variances = temperature * np.diag(inverse)
    return (
        np.array([(estimator @ residuals) ** 2, temperature * np.diag(estimator @ estimator.T)]) / variances
    )


def held_out_trials(emulator):
    runs = emulator.runs
    for run, (truth, length) in enumerate(zip(runs.points, runs.lengths)):
        others = Emulator(runs.against(run), emulator.terms)
        misfit = Misfit.of(others)
        yield (
            misfit.jacobian(truth),
            misfit.residuals(truth) * length**0.5,
            length * others.squared_score(truth),
        )


def test_a_trials_errors_are_those_of_a_ridge_regression():
    rng = np.random.default_rng(0)
    trial = rng.normal(size=(3, 2)), rng.normal(size=3), 0.4
    assert_allclose(module._errors(*trial), errors_by_ridge_regression(*trial))


@pytest.mark.parametrize("parameters", [1, 2])
def test_the_first_temperature_is_the_mean_square_of_the_residuals(parameters, monkeypatch):
    monkeypatch.setattr(module, "_ROUNDS", 0)
    emulator = emulator_of(terms=Terms.linear(parameters))
    _, residuals, leftovers = zip(*held_out_trials(emulator))
    found = calibrate(emulator)
    assert found.temperature == pytest.approx(np.mean(np.square(residuals)) * allowance(11 - parameters + 5))
    assert_allclose(found.leftovers, leftovers)


def test_at_the_calibrated_temperature_the_errors_are_as_large_as_expected():
    emulator = emulator_of(noise=(1, 0.1, 0.1, 0.1))
    found = calibrate(emulator)
    temperature = found.temperature / allowance(9 + 5)
    seen, expected = sum(
        errors_by_ridge_regression(j, r, temperature) for j, r, _ in held_out_trials(emulator)
    )
    assert seen.sum() == pytest.approx(expected.sum(), rel=0.01)
    # Five further trials are taken to have gone as expected, and no interval is narrowed.
    assert seen[1] < expected[1]
    assert_allclose(found.stretches, [np.sqrt((seen[0] + 5) / (expected[0] + 5)), 1])


@pytest.mark.parametrize(("ratio", "factor"), [(1.009, 1), (0.991, 1), (1.011, 1.011**30), (1e-4, 1e-4)])
def test_rounds_end_within_a_percent_or_before_the_temperature_is_a_millionth_of_the_noise(
    ratio, factor, monkeypatch
):
    emulator = emulator_of()
    start = np.mean([residuals**2 for _, residuals, _ in held_out_trials(emulator)])
    monkeypatch.setattr(module, "_errors", lambda *_: np.array([[ratio, 0], [1, 0]]))
    assert_allclose(calibrate(emulator).temperature, start * factor * allowance(14))


def test_the_temperature_falls_no_further_than_a_millionth_of_the_noise(monkeypatch):
    emulator = emulator_of(noise=30)
    monkeypatch.setattr(module, "_errors", lambda *_: np.array([[0.55, 0], [1, 0]]))
    assert 1 <= calibrate(emulator).temperature / allowance(14) / (1e-6 * emulator.sampling_noise) < 1 / 0.55


def test_an_emulator_without_parameters_has_the_least_temperature():
    emulator = emulator_of(terms=Terms.linear(0))
    found = calibrate(emulator)
    assert_allclose(found.temperature, 1e-6 * emulator.sampling_noise * allowance(11 + 5))
    assert found.stretches.tolist() == [1, 1]


@pytest.mark.parametrize(("most", "trials"), [(12, 12), (11, 6), (5, 4)])
def test_many_runs_are_thinned_evenly(most, trials, monkeypatch):
    monkeypatch.setattr(module, "_MOST_TRIALS", most)
    emulator = emulator_of(terms=Terms.linear(0))
    found = calibrate(emulator)
    assert found.leftovers.size == trials
    assert_allclose(found.temperature, 1e-6 * emulator.sampling_noise * allowance(min(trials, 11) + 5))


@pytest.fixture
def estimated(monkeypatch):
    """`estimate` with a known calibration. Also gives the temperatures of its search and of its draws."""

    def run(emulator, in_run=1.0, in_observations=1.0, leftover=0.0, fields=1):
        temperatures = []
        search = module.minima

        def minima(misfit, temperature, *rest):
            temperatures.append(temperature)
            return search(misfit, temperature, *rest)

        def draw_settings(misfit, temperature, box, found, rng):
            temperatures.append(temperature)
            return np.outer(np.linspace(-0.1, 0.1, 101), [1, 1])

        calibration = Calibration(0.02, np.array([1, 3]), np.array([0, leftover]))
        noise = SamplingNoise(in_run * emulator.sampling_noise, in_observations * emulator.sampling_noise)
        with monkeypatch.context() as patch:
            patch.setattr(module, "calibrate", lambda _: calibration)
            patch.setattr(module, "minima", minima)
            patch.setattr(module, "draw_settings", draw_settings)
            return estimate(emulator, noise, fields, Allowed(BOX), np.random.default_rng(0)), *temperatures

    return run


@pytest.mark.parametrize(
    ("count", "in_run", "in_observations", "scale"),
    [(12, 1, 1, 1), (12, 1, 6, 5), (12, 0.5, 0.25, 0.8), (12, 2, 1, 0.6), (30, 1, 0.01, 0.2)],
)
def test_the_temperature_follows_the_noise_in_the_observations(
    count, in_run, in_observations, scale, estimated
):
    """Of a held-out error's variance, 1 part is the run's own, and 3 terms from 12 runs add ¼."""
    found, temperature, widened = estimated(emulator_of(count), in_run, in_observations)
    assert temperature == widened == pytest.approx(0.02 * scale)
    assert (found.widening, found.out_of_reach) == (1, False)
    assert_allclose(found.best, [-0.15, 0.1], atol=0.12)
    assert_allclose(found.draws[-1], [0.1, 0.3])
    assert ((found.lower <= found.best) & (found.best <= found.upper)).all()


@pytest.mark.parametrize(("fields", "patterns", "divisor"), [(2, 50, 16), (2, 3, 3)])
@pytest.mark.parametrize("leftover", [0, 0.3])
@pytest.mark.parametrize("first_offset", [0.3, 4])
def test_an_error_beyond_the_parameters_widens_the_draws(
    first_offset, leftover, fields, patterns, divisor, estimated, monkeypatch
):
    """An offset of 4 would need a parameter beyond its bound, which is no reason to widen them."""
    monkeypatch.setattr(Emulator, "noise_patterns", patterns)
    emulator = emulator_of(noise=0.1, offset=(first_offset, 0, 3, 0))
    found, temperature, widened = estimated(emulator, 1, 6, leftover, fields)
    left = emulator.squared_score(found.best)
    by_chance = 1.5 if leftover else 6 * emulator.sampling_noise
    unexplained = left - found.misfit(found.best)
    assert unexplained == pytest.approx(9, rel=0.1)
    assert widened == pytest.approx(0.1 + (unexplained - by_chance) / divisor)
    assert found.widening == pytest.approx(np.sqrt(widened / temperature))
    # Only the part of the variance that is sampling noise is stretched, here ninefold.
    assert_allclose(found.draws[-1] ** 2, [0.01, 0.01 * (widened + 8 * temperature) / widened])
    usual = emulator.squared_score(emulator.runs.points).mean()
    assert found.reachable_fraction == pytest.approx((usual - left) / (usual - 6 * emulator.sampling_noise))


def test_observations_are_out_of_reach_beyond_one_and_a_half_times_what_chance_leaves(estimated):
    emulator = emulator_of(noise=0.1, offset=(0, 0, 3, 0))
    left = emulator.squared_score(estimated(emulator)[0].best)
    assert [estimated(emulator, leftover=left / times)[0].out_of_reach for times in (1.45, 1.55)] == [
        False,
        True,
    ]


def test_all_of_the_score_is_reachable_if_only_noise_is_left_and_none_without_parameters(estimated):
    assert estimated(emulator_of(), 1, 500)[0].reachable_fraction == 1
    assert estimated(emulator_of(terms=Terms.linear(1)), 1, 500)[0].reachable_fraction == 1
    assert estimated(emulator_of(offset=3, terms=Terms.linear(0)))[0].reachable_fraction == 0
