"""All years of a field at once, given its variances: one linear system, solved by conjugate gradients."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from climstat.engine.bias_st.bases import Basis

#: The solve stops when its error is this share of the posterior standard deviation, on average.
TOLERANCE = 2e-3
_MOST_ITERATIONS = 5000


@dataclass(frozen=True)
class Dynamics:
    """The map L from the rows of a field to its innovations.

    For a random walk (``rho`` None) the rows are the years. For AR(1) a first row holds the static
    field B, and the innovations are B, √(1−ρ²)(M₁ − B), and Mₜ − B − ρ(Mₜ₋₁ − B).
    """

    years: int
    rho: float | None = None

    @property
    def static(self) -> int:
        """The number of rows before the years."""
        return int(self.rho is not None)

    @property
    def carry(self) -> float:
        return 1.0 if self.rho is None else self.rho

    @cached_property
    def own(self) -> np.ndarray:
        """Each year's coefficient in its own innovation."""
        return np.append(1.0 if self.rho is None else np.sqrt(1 - self.rho**2), np.ones(self.years - 1))

    @cached_property
    def of_static(self) -> np.ndarray:
        """The coefficient of B in each year's innovation."""
        return -np.append(self.own[0], np.full(self.years - 1, 1 - self.carry))

    def forward(self, field: np.ndarray) -> np.ndarray:
        result, first = field.copy(), self.static
        result[first + 1 :] -= self.carry * field[first:-1]
        if self.static:
            result[1] *= self.own[0]
            result[1:] += self.of_static[:, None] * field[0]
        return result

    def backward(self, innovations: np.ndarray) -> np.ndarray:
        """The transpose of `forward`."""
        result, first = innovations.copy(), self.static
        if self.static:
            result[1] *= self.own[0]
            result[0] += self.of_static @ innovations[1:]
        result[first:-1] -= self.carry * innovations[first + 1 :]
        return result


@dataclass(frozen=True)
class Smoother:
    """The precision of the field: LᵀQL from its dynamics, and 1/σₜ² from each cell that was seen."""

    basis: Basis
    dynamics: Dynamics
    rungs: np.ndarray
    tau2: np.ndarray
    sigma2: np.ndarray
    seen: np.ndarray | None
    """(year, cell); None if nothing is missing."""

    def weigh(self, innovations: np.ndarray) -> np.ndarray:
        """Q times the innovations."""
        return self.basis.precision_times(self.rungs, innovations) / self.tau2[:, None]

    def visible(self, years: np.ndarray) -> np.ndarray:
        """Rows in the basis, with their missing cells set to zero."""
        return years if self.seen is None else self.basis.rotate(self.basis.restore(years) * self.seen)

    def times(self, field: np.ndarray) -> np.ndarray:
        result = self.dynamics.backward(self.weigh(self.dynamics.forward(field)))
        result[self.dynamics.static :] += self.visible(field[self.dynamics.static :]) / self.sigma2[:, None]
        return result

    def step(self, innovations: np.ndarray, misfit: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """What to add to a field with these innovations and this misfit (data less field) to draw it afresh.

        Solving with a right-hand side perturbed by ``noise``, two standard normal arrays shaped as
        the field, gives an exact draw.
        """
        first, sigma = self.dynamics.static, np.sqrt(self.sigma2)[:, None]
        shaken = self.basis.root_times(self.rungs, noise[0]) / np.sqrt(self.tau2)[:, None]
        target = self.dynamics.backward(shaken - self.weigh(innovations))
        target[first:] += self.visible(misfit / sigma + noise[1, first:]) / sigma
        return _conjugate_gradients(self.times, self._preconditioner(), target)

    def _preconditioner(self) -> Callable[[np.ndarray], np.ndarray]:
        """The exact solve if each precision were diagonal: tridiagonal in time, with a border for B."""
        dynamics, first = self.dynamics, self.dynamics.static
        all_rows = self.basis.diagonal[self.rungs] / self.tau2[:, None]
        weights = all_rows[first:]
        following = np.vstack([weights[1:], np.zeros(weights.shape[1])])
        share = 1.0 if self.seen is None else self.seen.mean(axis=1)
        diagonal = (
            dynamics.own[:, None] ** 2 * weights
            + dynamics.carry**2 * following
            + (share / self.sigma2)[:, None]
        )
        factors = lapack.dpttrf(diagonal.T.ravel(), (-dynamics.carry * following).T.ravel()[:-1])[:2]

        def in_time(rows: np.ndarray) -> np.ndarray:
            solved = lapack.dpttrs(*factors, rows.T.ravel())[0]
            return np.ascontiguousarray(solved.reshape(-1, dynamics.years).T)

        if not first:
            return in_time
        border = dynamics.backward(all_rows * np.append(1, dynamics.of_static)[:, None])
        leaning = in_time(border[1:])
        pivot = border[0] - (border[1:] * leaning).sum(axis=0)

        def bordered(rows: np.ndarray) -> np.ndarray:
            static = (rows[0] - (leaning * rows[1:]).sum(axis=0)) / pivot
            return np.vstack([static, in_time(rows[1:]) - leaning * static])

        return bordered


def _conjugate_gradients(
    times: Callable[[np.ndarray], np.ndarray],
    precondition: Callable[[np.ndarray], np.ndarray],
    target: np.ndarray,
) -> np.ndarray:
    solution, residual = np.zeros(target.shape), target.copy()
    direction = precondition(residual)
    size = np.vdot(residual, direction)
    for iteration in range(_MOST_ITERATIONS):
        image = times(direction)
        length = size / np.vdot(direction, image)
        solution += length * direction
        residual -= length * image
        smoothed = precondition(residual)
        size, before = np.vdot(residual, smoothed), size
        # Many iterations betray a poor preconditioner, whose measure of the error is too kind.
        if size * (1 + iteration**2 / 16) < TOLERANCE**2 * target.size:
            return solution
        direction = smoothed + size / before * direction
    raise FloatingPointError("the draw of the field did not converge")
