"""All years of the field at once, given its variances: one linear system, solved by conjugate gradients."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from climstat.engine.bias_st.bases import Basis
from climstat.engine.bias_st.model import Dynamics

#: The solve stops when its error is this share of the posterior standard deviation, on average.
TOLERANCE = 2e-3
#: A preconditioner that needs many more iterations than this is poor, and understates the error.
_FEW_ITERATIONS = 4
#: Far more than even large gaps in the data need.
_MOST_ITERATIONS = 5000

LinearMap = Callable[[np.ndarray], np.ndarray]


def without_missing(years: np.ndarray, seen: np.ndarray | None, basis: Basis) -> np.ndarray:
    """(year, coordinate) values, with the cells that were not ``seen`` set to zero."""
    if seen is None:
        return years
    return basis.from_cells(basis.to_cells(years) * seen)


@dataclass(frozen=True)
class Smoother:
    """The field's normal distribution given all else, from equations (7) to (9) of Arisido et al. (2019).

    Its precision is LᵀQL, plus 1/σₜ² in each cell that was seen. L gives the innovations, and Q holds
    the precision C⁻¹/τₜ² of each.
    """

    basis: Basis
    dynamics: Dynamics
    decay_bins: np.ndarray
    tau2: np.ndarray
    sigma2: np.ndarray
    seen: np.ndarray | None
    """(year, cell); None if nothing is missing."""

    def change(self, delta: np.ndarray, noise: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """What to add to a field with this δ and this noise ε, to draw it afresh.

        ``normals`` are two standard normal arrays shaped as the field. They perturb the two parts of the
        log density's gradient, and solving for the perturbed gradient gives an exact draw.
        """
        years = slice(self.dynamics.first_year, None)
        for_innovations, for_data = normals
        perturbation = self.basis.root_times(self.decay_bins, for_innovations) / np.sqrt(self.tau2)[:, None]
        gradient = self.dynamics.transposed(perturbation - self._weighted(delta))
        sigma = np.sqrt(self.sigma2)[:, None]
        gradient[years] += without_missing(noise / sigma + for_data[years], self.seen, self.basis) / sigma
        return _conjugate_gradients(self.precision_times, self._preconditioner(), gradient)

    def precision_times(self, field: np.ndarray) -> np.ndarray:
        years = slice(self.dynamics.first_year, None)
        product = self.dynamics.transposed(self._weighted(self.dynamics.innovations(field)))
        product[years] += without_missing(field[years], self.seen, self.basis) / self.sigma2[:, None]
        return product

    def _weighted(self, innovations: np.ndarray) -> np.ndarray:
        """Q times the innovations."""
        return self.basis.precision_times(self.decay_bins, innovations) / self.tau2[:, None]

    def _preconditioner(self) -> LinearMap:
        """The exact solve if Q were diagonal, and what is missing were spread evenly over the cells."""
        weights = self.basis.diagonal[self.decay_bins] / self.tau2[:, None]
        solve_years = self._tridiagonal_solver(weights[self.dynamics.first_year :])
        if not self.dynamics.has_static:
            return solve_years

        # B is tied to every year, so it is solved for first, by its Schur complement.
        static_column = self.dynamics.transposed(weights * np.append(1, self.dynamics.of_static)[:, None])
        years_per_static = solve_years(static_column[1:])
        complement = static_column[0] - (static_column[1:] * years_per_static).sum(axis=0)

        def solve(rows: np.ndarray) -> np.ndarray:
            static = (rows[0] - (years_per_static * rows[1:]).sum(axis=0)) / complement
            return np.vstack([static, solve_years(rows[1:]) - years_per_static * static])

        return solve

    def _tridiagonal_solver(self, weights: np.ndarray) -> LinearMap:
        """For (year, coordinate) diagonals of Q. Each coordinate is a series, tied only to adjacent years."""
        in_own = self.dynamics.in_own[:, None]
        in_next = self.dynamics.in_next[:, None]
        with_next_year = in_next * np.roll(weights, -1, axis=0)
        share_seen = 1.0 if self.seen is None else self.seen.mean(axis=1)
        diagonal = in_own**2 * weights + in_next * with_next_year + (share_seen / self.sigma2)[:, None]
        # Laid end to end, the series make one tridiagonal system, since no last year has a next.
        pivots, multipliers, _ = lapack.dpttrf(diagonal.T.ravel(), with_next_year.T.ravel()[:-1])

        def solve(years: np.ndarray) -> np.ndarray:
            solution, _ = lapack.dpttrs(pivots, multipliers, years.T.ravel())
            return np.ascontiguousarray(solution.reshape(-1, len(years)).T)

        return solve


def _conjugate_gradients(times: LinearMap, precondition: LinearMap, target: np.ndarray) -> np.ndarray:
    """The x for which ``times(x)`` is the target."""
    solution = np.zeros(target.shape)
    residual = target.copy()
    direction = precondition(residual)
    squared_error = np.vdot(residual, direction)
    for iteration in range(_MOST_ITERATIONS):
        product = times(direction)
        length = squared_error / np.vdot(direction, product)
        solution += length * direction
        residual -= length * product
        correction = precondition(residual)
        previous_error = squared_error
        squared_error = np.vdot(residual, correction)
        caution = 1 + (iteration / _FEW_ITERATIONS) ** 2
        if caution * squared_error < TOLERANCE**2 * target.size:
            return solution
        direction = correction + squared_error / previous_error * direction
    raise FloatingPointError("the draw of the field did not converge")
