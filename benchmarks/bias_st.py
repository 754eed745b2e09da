"""bias-st at the size of Arisido et al. (2019), against a plain Gibbs sweep; a shared decay; and trends."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from benchmarks.harness import DATA, climstat, correlated, global_axes, row, timed, write_years
from climstat import open_result
from climstat.engine.kernels import Layout
from climstat.engine.sphere import distances_km


class Workload(NamedTuple):
    words: list
    """Of the command."""
    data: np.ndarray
    """(year, cell)."""
    points: list
    """The cells' latitudes and longitudes."""


def workload(side, years):
    """A random walk from a large first bias, with slight noise, on a square grid."""
    lat = np.linspace(-40, 0, side)
    lon = np.linspace(-20, 25, side)
    steps = 0.3 * correlated(lat, lon, years, range_km=1200, seed=0)
    steps[0] *= 5
    data = steps.cumsum(axis=0) + np.random.default_rng(1).normal(0, 0.05, steps.shape)
    model = write_years(f"st/{side}-{years}-1.nc", lat, lon, 280 + data)
    obs = write_years(f"st/{side}-{years}-0.nc", lat, lon, np.full(data.shape, 280.0))
    words = ["bias-st", model, "--obs", obs, "--kernels", "5x5", "--no-plot", "-o", DATA / "out/st.nc"]
    points = [axis.ravel() for axis in np.meshgrid(lat, lon, indexing="ij")]
    return Workload(words, data.reshape(years, -1), points)


def dense_sweep(data, kernels, distances, rng):
    """One year-by-year Gibbs sweep with dense matrices: each year's βₜ, νₜ, σₜ², τₜ² and φₜ in turn.

    It starts from a fixed state, since only its time is wanted.
    """
    years, cells = data.shape
    nu = np.vstack([np.zeros(cells), data])
    beta = np.zeros((years + 2, kernels.shape[1]))
    sigma2 = np.full(years, 0.01)
    tau2 = np.full(years, 0.1)
    decay = np.full(years, 1e-3)

    def gaussian(precision, shift):
        upper = linalg.cholesky(precision)
        mean = linalg.cho_solve((upper, False), shift)
        return mean + linalg.solve_triangular(upper, rng.normal(size=len(shift)))

    def factor(phi):
        return linalg.cho_factor(np.exp(-phi * distances))

    def log_density(phi, factored, delta, variance):
        """Of log φ, given δ."""
        triangle, _ = factored
        squares = delta @ linalg.cho_solve(factored, delta)
        return np.log(phi) - np.log(np.diag(triangle)).sum() - squares / (2 * variance)

    for t in range(years):
        shift = kernels.T @ (data[t] - nu[t + 1]) / sigma2[t] + beta[t] + beta[t + 2]
        beta[t + 1] = gaussian(kernels.T @ kernels / sigma2[t] + 2 * np.eye(beta.shape[1]), shift)

        unexplained = data[t] - kernels @ beta[t + 1]
        current = factor(decay[t])
        own = linalg.cho_solve(current, np.eye(cells)) / tau2[t]
        precision = own + np.eye(cells) / sigma2[t]
        shift = own @ nu[t] + unexplained / sigma2[t]
        if t + 1 < years:
            following = linalg.cho_solve(factor(decay[t + 1]), np.eye(cells)) / tau2[t + 1]
            precision += following
            shift += following @ nu[t + 2]
        nu[t + 1] = gaussian(precision, shift)

        delta = nu[t + 1] - nu[t]
        sigma2[t] = (0.01 + ((unexplained - nu[t + 1]) ** 2).sum() / 2) / rng.gamma(2 + cells / 2)
        tau2[t] = (0.5 + delta @ linalg.cho_solve(current, delta) / 2) / rng.gamma(2 + cells / 2)

        proposal = decay[t] * np.exp(0.2 * rng.normal())
        before = log_density(decay[t], current, delta, tau2[t])
        after = log_density(proposal, factor(proposal), delta, tau2[t])
        if after > before - rng.exponential():
            decay[t] = proposal


def trend_rows():
    lat, lon = global_axes(180, 360)
    rng = np.random.default_rng(0)
    shape = (lat.size, lon.size)
    obs, *models = (
        write_years(
            f"st/global{i}.nc", lat, lon, rng.normal(280, 1, shape) + rng.normal(0, 0.3, (60, *shape))
        )
        for i in range(21)
    )
    options = "--dynamics", "trend", "--no-plot", "-o", DATA / "out/st.nc"
    use = climstat("bias-st", *models, "--obs", obs, *options)
    yield row("`bias-st --dynamics trend`: 20 models, 1° global, 60 years", use)


def rows():
    yield from trend_rows()
    words, data, points = workload(19, 58)
    use = climstat(*words)
    attrs = open_result(DATA / "out/st.nc").attrs
    kernels = Layout(*points).lattice(5, 5).at(*points)
    dense = timed(lambda: dense_sweep(data, kernels, distances_km(*points), np.random.default_rng(0)), 2)[0]
    sweep = use.cpu / attrs["sweeps"]
    yield row(
        "`bias-st`: 361 cells, 58 years, 25 kernels, to convergence",
        use,
        f"dense Gibbs: {dense:.2g} s a sweep",
        ours=f"{use.seconds:.3g} s: {1000 * sweep:.0f} ms a sweep, {attrs['min_ess'] / use.cpu:.1f} ESS a "
        "second",
        ratio=dense / sweep,
    )
    small = climstat(*workload(16, 58).words, "--decay", "shared")
    large = climstat(*workload(50, 58).words, "--decay", "shared")
    yield row("`bias-st --decay shared`: 256 cells, 58 years", small, larger=large, grown="cells")
    yield row("`bias-st --decay shared`: 2,500 cells, 58 years", large)
