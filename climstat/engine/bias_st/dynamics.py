"""How the deviation M passes from one year to the next."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Dynamics:
    """The linear map L from the rows of a field to their innovations.

    For a random walk (``rho`` is None) the rows are the years. For AR(1) the static field B comes first.
    """

    years: int
    rho: float | None = None

    @property
    def has_static(self) -> bool:
        return self.rho is not None

    @property
    def first_year(self) -> int:
        """The row of the first year."""
        return int(self.has_static)

    @property
    def persistence(self) -> float:
        """The share of last year's deviation that remains."""
        return 1.0 if self.rho is None else self.rho

    @cached_property
    def in_own(self) -> np.ndarray:
        """The coefficient of each year in its own innovation."""
        coefficients = np.ones(self.years)
        if self.rho is not None:
            coefficients[0] = np.sqrt(1 - self.rho**2)
        return coefficients

    @cached_property
    def in_next(self) -> np.ndarray:
        """The coefficient of each year in the next year's innovation. The last year has none."""
        return np.append(np.full(self.years - 1, -self.persistence), 0.0)

    @cached_property
    def of_static(self) -> np.ndarray:
        """The coefficient of B in each year's innovation."""
        return -np.append(self.in_own[0], np.full(self.years - 1, 1 - self.persistence))

    def innovations(self, field: np.ndarray) -> np.ndarray:
        """L times the field: Mₜ − Mₜ₋₁ = Ψωₜ + δₜ, by equations (4) to (6) of Arisido et al. (2019).

        For AR(1) the innovations are B, then √(1 − ρ²)(M₁ − B), and then Mₜ − B − ρ(Mₜ₋₁ − B).
        """
        innovations = field.copy()
        innovations[self.first_year + 1 :] -= self.persistence * field[self.first_year : -1]
        if self.has_static:
            innovations[1] *= self.in_own[0]
            innovations[1:] += self.of_static[:, None] * field[0]
        return innovations

    def transposed(self, innovations: np.ndarray) -> np.ndarray:
        """Lᵀ times the innovations."""
        field = innovations.copy()
        if self.has_static:
            field[1] *= self.in_own[0]
            field[0] += self.of_static @ innovations[1:]
        field[self.first_year : -1] -= self.persistence * innovations[self.first_year + 1 :]
        return field
