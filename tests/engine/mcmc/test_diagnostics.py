import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

from climstat.engine.mcmc import diagnostics
from climstat.engine.mcmc.diagnostics import diagnose
from tests.engine.scripted import watch


@pytest.mark.parametrize("length", [101, 1000])
def test_diagnostics_agree_with_arviz(length):
    noise = np.random.default_rng(0).normal(size=(4, length))
    series = [lfilter([1], [1, -rho], noise) for rho in (-0.4, 0, 0.5, 0.95)]
    series += [np.round(series[2]), noise + np.arange(4)[:, None], noise * np.arange(1, 5)[:, None]]
    expected = [
        [
            array_stats.rhat(x),
            array_stats.ess(x, method="bulk"),
            array_stats.ess(x, method="tail", prob=(0.05, 0.95)),
        ]
        for x in series
    ]
    assert_allclose(diagnose(np.stack(series, axis=2)).T, expected, rtol=2e-3)


def test_chains_stuck_apart_have_not_converged():
    stuck = np.zeros((2, 50, 2))
    stuck[1, :, 1] = 1
    assert diagnose(stuck)[0, 0] == 1
    assert diagnose(stuck)[0, 1] > 10


def normal_scores(chains):
    return stats.norm.ppf((stats.rankdata(chains).reshape(chains.shape) - 0.375) / (chains.size + 0.25))


def within_and_total(chains):
    """W and var⁺ of Vehtari et al. (2021)."""
    within = np.mean([np.var(chain, ddof=1) for chain in chains])
    return within, np.mean([np.var(chain) for chain in chains]) + np.var(chains.mean(axis=1), ddof=1)


def literal_rhat(chains):
    within, total = within_and_total(chains)
    return np.sqrt(total / within)


def literal_ess(chains):
    if np.ptp(chains) == 0:
        return chains.size
    length = chains.shape[1]
    within, total = within_and_total(chains)
    anomalies = chains - chains.mean(axis=1, keepdims=True)
    covariances = np.mean([np.correlate(x, x, "full")[length:] / length for x in anomalies], axis=0)
    rho = [1, *(1 - (within - covariances) / total)]
    time = -1
    lag = 0
    least_pair = np.inf
    while lag + 4 < length and rho[lag] + rho[lag + 1] > 0:
        least_pair = min(least_pair, rho[lag] + rho[lag + 1])
        time += 2 * least_pair
        lag += 2
    return min(chains.size / max(time + max(rho[lag], 0), 1e-9), chains.size * np.log10(chains.size))


@pytest.mark.parametrize("length", [4, 7, 12, 15, 41])
def test_short_chains_equal_the_literal_definitions(length):
    noise = np.random.default_rng(length).normal(size=(3, length))
    series = [lfilter([1], [1, -rho], noise) for rho in (-0.8, 0, 0.5, 0.95)]
    series += [np.round(2 * noise), noise + np.arange(3)[:, None], 5 + noise * [[1], [3], [9]]]
    expected = []
    for draws in series:
        halves = np.vstack([draws[:, : length // 2], draws[:, length - length // 2 :]])
        folded = np.abs(halves - np.median(halves))
        rhat = max(literal_rhat(normal_scores(halves)), literal_rhat(normal_scores(folded)))
        tails = [literal_ess(1.0 * (halves <= np.quantile(draws, p))) for p in (0.05, 0.95)]
        expected.append([rhat, literal_ess(normal_scores(halves)), min(tails)])
    assert_allclose(diagnose(np.stack(series, axis=2)).T, expected, rtol=1e-9)


def test_a_constant_has_the_full_sample_size():
    assert diagnose(np.full((3, 20, 1), 2.0)).ravel().tolist() == [1, 60, 60]


def test_geyers_sum_stops_at_a_pair_of_zero():
    correlation = np.array([[1, 0.5, 0.25, -0.25, 0.5, 0.5, 0.5, 0.5, 0.5]])
    assert diagnostics._autocorrelation_time(correlation) == -1 + 2 * 1.5 + 0.25


@pytest.mark.parametrize(("values", "sizes"), [(1, [1] * 5), (70, [3, 2]), (101, [5])])
def test_quantities_are_diagnosed_alike_in_groups_of_any_size(values, sizes, monkeypatch):
    draws = np.random.default_rng(0).normal(size=(2, 10, 5))
    expected = diagnose(draws)
    monkeypatch.setattr(diagnostics, "_GROUP_VALUES", values)
    calls = watch(monkeypatch, diagnostics, "_diagnose")
    assert_allclose(diagnose(draws), expected)
    assert [len(group) for (group,), _ in calls] == sizes
