"""The draws of Σ, the covariance of the kernels' steps ω in equation (5) of Arisido et al. (2019).

The data say little about any one ω, so the steps follow Σ and Σ follows the steps, and drawing each given
the other lets both wander only slowly. Years whose φ depends on what the kernels can explain then wander
with them. A *shear* moves Σ and all the steps together, and so breaks that tie.
"""

import numpy as np

from climstat.engine.bias_st.model import DeltaSums, Priors, State
from climstat.engine.bias_st.proposals import draw_normal

#: A shear ties two groups of at most this many kernels. Its cost grows as the sixth power of this.
_GROUP = 13


def draw_omega_covariance(state: State, sums: DeltaSums, priors: Priors, rng: np.random.Generator) -> None:
    """Σ given the steps, and then a shear each way between two groups of kernels chosen at random."""
    steps = state.omega.copy()
    # The first row holds β₀, which is no step. A static field's row holds nothing else.
    steps[0] = 0 if state.dynamics.has_static else _draw_first_step(state, priors, rng)
    state.omega_covariance = _draw_given_steps(steps[state.dynamics.first_year :], priors, rng)

    kernels = steps.shape[1]
    if kernels == 1:
        return
    one, other = np.array_split(rng.permutation(kernels)[: 2 * _GROUP], 2)
    for source, target in ((one, other), (other, one)):
        shear = draw_shear(state, steps, sums, priors, source, target, rng)
        sheared = steps @ shear.T
        sums.add_to_omega(state, sheared - steps)
        state.omega_covariance = shear @ state.omega_covariance @ shear.T
        steps = sheared


def _draw_first_step(state: State, priors: Priors, rng: np.random.Generator) -> np.ndarray:
    """A random walk's ω₁, given the sum β₀ + ω₁ that its first row holds."""
    start_precision = priors.start_sd**-2
    precision = np.linalg.inv(state.omega_covariance) + start_precision * np.eye(len(state.omega_covariance))
    return draw_normal(precision, start_precision * state.omega[0], rng)


def _draw_given_steps(steps: np.ndarray, priors: Priors, rng: np.random.Generator) -> np.ndarray:
    """Σ from its inverse Wishart posterior, by Bartlett's decomposition."""
    years, kernels = steps.shape
    freedom = kernels + 1 + years
    scale = priors.kernel_scale * np.eye(kernels) + steps.T @ steps
    bartlett = np.tril(rng.standard_normal((kernels, kernels)), -1)
    np.fill_diagonal(bartlett, np.sqrt(rng.chisquare(freedom - np.arange(kernels))))
    root = np.linalg.solve(bartlett, np.linalg.cholesky(scale).T)
    return root.T @ root


def draw_shear(
    state: State,
    steps: np.ndarray,
    sums: DeltaSums,
    priors: Priors,
    source: np.ndarray,
    target: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """A matrix A, which takes each step ω to Aω, and Σ to AΣAᵀ.

    It adds multiples of the ``source`` kernels' steps to those of the ``target`` kernels. That keeps all
    volumes, and the density of the steps given Σ. What does change, the density of δ and the prior of Σ,
    is normal in the multiples, so they can be drawn exactly.
    """
    rows, kernels = steps.shape
    regressors = steps[:, source]
    weighted = regressors / state.tau2[:, None]
    prior = priors.kernel_scale * np.linalg.inv(state.omega_covariance)[target]

    # The multiples are a (source, target) array, and their precision a sum of Kronecker products.
    source_products = (weighted[:, :, None] * regressors[:, None]).reshape(rows, -1)
    target_grams = sums.gram[:, target[:, None], target].reshape(rows, -1)
    precision = (source_products.T @ target_grams).reshape(source.size, source.size, target.size, target.size)
    precision[np.diag_indices(source.size)] += prior[:, target]
    linear_term = weighted.T @ sums.along_kernels[:, target] + prior[:, source].T

    as_matrix = precision.swapaxes(1, 2).reshape(linear_term.size, linear_term.size)
    multiples = draw_normal(as_matrix, linear_term.ravel(), rng).reshape(linear_term.shape)
    shear = np.eye(kernels)
    shear[np.ix_(target, source)] = multiples.T
    return shear
