import numpy as np
from scipy import stats

from climstat.engine.mcmc import hamiltonian


def walk(density, size, sweeps):
    """The positions, and the number of divergences."""
    rng = np.random.default_rng(0)
    walker = hamiltonian.warmed_up(density, rng.normal(size=size), rng)
    positions = []
    divergences = 0
    for _ in range(sweeps):
        divergences += walker.move(density, rng).divergent
        positions.append(walker.position)
    return np.array(positions), divergences


def test_a_correlated_heavy_tailed_density_is_sampled_without_divergence():
    mixing = np.array([[1, 0, 0], [50, 5, 0], [0.01, 0.01, 0.01]])
    unmixing = np.linalg.inv(mixing)

    def logistic(position):
        z = unmixing @ position
        return -2 * np.logaddexp(z / 2, -z / 2).sum(), -np.tanh(z / 2) @ unmixing, None

    positions, divergences = walk(logistic, 3, 3000)
    assert divergences == 0
    for column in unmixing @ positions[::4].T:
        assert stats.kstest(column, "logistic").pvalue > 0.003


def test_a_funnel_diverges():
    """The first coordinate is the log variance of the second, so no one step suits the whole."""

    def funnel(position):
        log_variance, x = position
        if abs(log_variance) > 100:
            return -np.inf, 0 * position, None
        precision = np.exp(-log_variance)
        value = -(log_variance**2 / 9 + log_variance + precision * x**2) / 2
        return value, np.array([-log_variance / 9 + (precision * x**2 - 1) / 2, -precision * x]), None

    assert walk(funnel, 2, 2000)[1] > 10
