"""bias-st at its paper's size, against a plain Gibbs sweep; and 2,500 cells with a shared decay."""

import numpy as np
from scipy import linalg

from benchmarks.harness import DATA, climstat, correlated, row, timed, write_years
from climstat import open_result
from climstat.engine.kernels import Layout
from climstat.engine.sphere import distances_km


def case(side, years):
    lat, lon = np.linspace(-40, 0, side), np.linspace(-20, 25, side)
    steps = 0.3 * correlated(lat, lon, years, 1200, 0)
    steps[0] *= 5
    data = steps.cumsum(axis=0) + np.random.default_rng(1).normal(0, 0.05, steps.shape)
    model, obs = (write_years(f"st/{side}-{years}-{i}.nc", lat, lon, 280 + i * data) for i in (1, 0))
    words = ["bias-st", model, "--obs", obs, "--kernels", "5x5", "--no-plot", "-o", DATA / "out/st.nc"]
    return words, data.reshape(years, -1), [axis.ravel() for axis in np.meshgrid(lat, lon, indexing="ij")]


def dense_sweep(data, kernels, distances, rng):
    """One year-by-year Gibbs sweep with dense matrices: each year's βₜ, νₜ, σₜ², τₜ² and φₜ in turn.

    It starts from a fixed state, since only its time is wanted.
    """
    years, cells = data.shape
    nu, beta = np.vstack([0 * data[0], data]), np.zeros((years + 2, kernels.shape[1]))
    sigma2, tau2, decay = np.full(years, 0.01), np.full(years, 0.1), np.full(years, 1e-3)

    def gaussian(precision, shift):
        upper = linalg.cholesky(precision)
        return linalg.cho_solve((upper, False), shift) + linalg.solve_triangular(
            upper, rng.normal(size=len(shift))
        )

    def factor(phi):
        return linalg.cho_factor(np.exp(-phi * distances))

    for t in range(years):
        shift = kernels.T @ (data[t] - nu[t + 1]) / sigma2[t] + beta[t] + beta[t + 2]
        beta[t + 1] = gaussian(kernels.T @ kernels / sigma2[t] + 2 * np.eye(beta.shape[1]), shift)
        left, current = data[t] - kernels @ beta[t + 1], factor(decay[t])
        own = linalg.cho_solve(current, np.eye(cells)) / tau2[t]
        precision, shift = own + np.eye(cells) / sigma2[t], own @ nu[t] + left / sigma2[t]
        if t + 1 < years:
            following = linalg.cho_solve(factor(decay[t + 1]), np.eye(cells)) / tau2[t + 1]
            precision, shift = precision + following, shift + following @ nu[t + 2]
        nu[t + 1] = gaussian(precision, shift)
        step = nu[t + 1] - nu[t]
        sigma2[t] = (0.01 + ((left - nu[t + 1]) ** 2).sum() / 2) / rng.gamma(2 + cells / 2)
        tau2[t] = (0.5 + step @ linalg.cho_solve(current, step) / 2) / rng.gamma(2 + cells / 2)
        proposal = decay[t] * np.exp(0.2 * rng.normal())
        before, after = (
            np.log(phi) - np.log(np.diag(f[0])).sum() - step @ linalg.cho_solve(f, step) / (2 * tau2[t])
            for phi, f in ((decay[t], current), (proposal, factor(proposal)))
        )
        decay[t] = proposal if after > before - rng.exponential() else decay[t]


def rows():
    words, data, points = case(19, 58)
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
    small, large = (climstat(*case(side, 58)[0], "--decay", "shared") for side in (16, 50))
    yield row("`bias-st --decay shared`: 256 cells, 58 years", small, larger=large, grown="cells")
    yield row("`bias-st --decay shared`: 2,500 cells, 58 years", large)
