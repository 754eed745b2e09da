"""The priors and the unknowns of Arisido et al. (2019).

    Dₜ = Mₜ + εₜ              εₜ ~ N(0, σₜ²I)                          (2)
    Mₜ = Mₜ₋₁ + Ψωₜ + δₜ      ωₜ ~ N(0, Σ),  δₜ ~ N(0, τₜ² exp(−φₜd))    (4) to (6)

The paper carries βₜ and νₜ, with Mₜ = Ψβₜ + νₜ. Here M and the steps ω of β are carried instead, and δ is
what they leave. The first row's ω includes the starting coefficients β₀.
"""

from dataclasses import dataclass

import numpy as np

from climstat.engine.bias_st.bases import Basis
from climstat.engine.bias_st.dynamics import Dynamics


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
