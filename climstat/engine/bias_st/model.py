"""The model of Arisido et al. (2019): its dynamics, its priors and its unknowns.

The difference D between the models and the observations is a deviation M, plus noise:

    Dₜ = Mₜ + εₜ              εₜ ~ N(0, σₜ²I)                          (2)
    Mₜ = Mₜ₋₁ + Ψωₜ + δₜ      ωₜ ~ N(0, Σ),  δₜ ~ N(0, τₜ² exp(−φₜd))    (4) to (6)

They carry βₜ and νₜ, with Mₜ = Ψβₜ + νₜ. Here M and the steps ω of β are carried instead, and δ is
what they leave. The first row's ω includes the starting coefficients β₀.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climstat.engine.bias_st.bases import Basis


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
    def ar_coefficient(self) -> float:
        """The share of last year's deviation that remains: ρ, or 1 for a random walk."""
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
        return np.append(np.full(self.years - 1, -self.ar_coefficient), 0.0)

    @cached_property
    def of_static(self) -> np.ndarray:
        """The coefficient of B in each year's innovation."""
        return -np.append(self.in_own[0], np.full(self.years - 1, 1 - self.ar_coefficient))

    def innovations(self, field: np.ndarray) -> np.ndarray:
        """L times the field: Mₜ − Mₜ₋₁ = Ψωₜ + δₜ, by equations (4) to (6) of Arisido et al. (2019).

        For AR(1) the innovations are B, then √(1 − ρ²)(M₁ − B), and then Mₜ − B − ρ(Mₜ₋₁ − B).
        """
        innovations = field.copy()
        innovations[self.first_year + 1 :] -= self.ar_coefficient * field[self.first_year : -1]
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
        field[self.first_year : -1] -= self.ar_coefficient * innovations[self.first_year + 1 :]
        return field


@dataclass(frozen=True)
class InverseGamma:
    """The prior IG(a, b) of a variance, in section 3.2.3 of Arisido et al. (2019).

    Its methods give the posterior after ``count`` normal values with this sum of ``squares``.
    """

    shape: float
    scale: float

    def log_density(
        self, variance: np.ndarray, squares: np.ndarray | float = 0.0, count: int = 0
    ) -> np.ndarray:
        """Of the variance's logarithm and the values together, up to a constant."""
        return -(self.shape + count / 2) * np.log(variance) - (self.scale + squares / 2) / variance

    def mode(self, squares: np.ndarray | float, count: np.ndarray | float) -> np.ndarray:
        """The variance at which `log_density` peaks."""
        return np.divide(self.scale + squares / 2, self.shape + count / 2)

    def draw(self, squares: np.ndarray, count: np.ndarray | int, rng: np.random.Generator) -> np.ndarray:
        return (self.scale + squares / 2) / rng.gamma(self.shape + count / 2, size=squares.shape)


@dataclass(frozen=True)
class Priors:
    """Section 3.2.3 of Arisido et al. (2019). The prior of φ is `Space.log_prior`."""

    noise: InverseGamma
    """Of σₜ²."""
    spatial: InverseGamma
    """Of τₜ²."""
    start_sd: float
    """β₀ ~ N(0, start_sd² I)."""
    kernel_scale: float
    """Σ ~ IW(p + 1, kernel_scale I)."""


@dataclass
class State:
    """Where one chain stands. Its *rows* are the years, after the static field B if there is one."""

    field: np.ndarray
    """M, as (row, coordinate in the current basis)."""
    data: np.ndarray
    """D, as (year, coordinate in the current basis)."""
    omega: np.ndarray
    """ω, as (row, kernel)."""
    omega_covariance: np.ndarray
    """Σ."""
    sigma2: np.ndarray
    """σ², by year."""
    tau2: np.ndarray
    """τ², by row."""
    decay_bins: np.ndarray
    """The bin of φ, by row."""
    dynamics: Dynamics
    decay_table: np.ndarray
    """(row, bin) probabilities from which a yearly φ is proposed. Only the warm-up changes them."""

    def noise(self) -> np.ndarray:
        """εₜ = Dₜ − Mₜ, by equation (2) of Arisido et al. (2019). It means nothing in missing cells."""
        return self.data - self.field[self.dynamics.first_year :]

    def delta(self, basis: Basis) -> np.ndarray:
        """δₜ of equation (6) of Arisido et al. (2019): what the kernels leave of each innovation."""
        return self.dynamics.innovations(self.field) - self.omega @ basis.kernels.T


@dataclass
class DeltaSums:
    """All that ω and τ² need to know of each row's δ. It follows changes of ω without another use of C⁻¹."""

    squares: np.ndarray
    """δᵀC⁻¹δ."""
    along_kernels: np.ndarray
    """ΨᵀC⁻¹δ."""
    gram: np.ndarray
    """ΨᵀC⁻¹Ψ."""

    def add_to_omega(self, state: State, change: np.ndarray) -> None:
        """The field stays as it is, so δ loses Ψ times the change."""
        state.omega += change
        along_kernels = self.along_kernels - (self.gram @ change[..., None])[..., 0]
        self.squares = np.maximum(self.squares - np.vecdot(change, self.along_kernels + along_kernels), 0)
        self.along_kernels = along_kernels
