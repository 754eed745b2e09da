"""The Metropolis move that gives a year a new σₜ², τₜ², τₜ₊₁² and field together.

Given the field, all three variances are pinned, so drawing each in turn would crawl. Here they are
proposed from `Ridge`, and the year's noise is proposed to suit them. Years that are not adjacent share no
innovation, so all even years move at once, and then all odd ones.

An axis named *side* has two entries: the year's own innovation, and the next year's.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from climstat.engine.bias_st.bases import Basis
from climstat.engine.bias_st.model import Priors, State
from climstat.engine.bias_st.proposals import accepted
from climstat.engine.bias_st.ridge import BandSums, Ridge, Variances

#: Proposals of σ² reach this factor below the value for no noise at all, and above the value for a year
#: whose fine patterns are all noise. The rare values beyond are left to the Gibbs draw of σ².
_MARGIN = 2.0
#: The share of the coordinates that count as fine. The rest hold so much signal that they would mislead.
_FINE_SHARE = 0.85


def move_variances(
    state: State, basis: Basis, priors: Priors, noise: np.ndarray, rng: np.random.Generator
) -> None:
    """Try the move in every year. ``noise`` is ε, with values imputed for the missing cells."""
    first_year = state.dynamics.first_year
    for parity in (0, 1):
        years = np.arange(parity, state.dynamics.years, 2)
        old_noise = noise[years]
        around = Surroundings.of(state, basis, years, old_noise)
        ridge = around.ridge(priors)

        old = Variances(state.sigma2[years], state.tau2[around.rows])
        new = ridge.propose(old.sigma2, rng)
        noise_given_old = around.noise_given(old)
        noise_given_new = around.noise_given(new)
        new_noise = noise_given_new.draw(rng)

        old_posterior, new_posterior = around.log_posteriors(priors, [old, new], [old_noise, new_noise])
        old_proposal = ridge.log_density(old, around.exists) + noise_given_old.log_density(old_noise)
        new_proposal = ridge.log_density(new, around.exists) + noise_given_new.log_density(new_noise)
        log_ratio = (new_posterior - new_proposal) - (old_posterior - old_proposal)
        moved = accepted(log_ratio, rng) & ridge.covers(old.sigma2)

        state.sigma2[years[moved]] = new.sigma2[moved]
        moved_sides = moved & around.exists
        state.tau2[around.rows[moved_sides]] = new.tau2[moved_sides]
        state.field[first_year + years[moved]] += (old_noise - new_noise)[moved]


class Normal(NamedTuple):
    """Independent normal values, as (year, coordinate)."""

    mean: np.ndarray
    precision: np.ndarray

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return self.mean + rng.standard_normal(self.mean.shape) / np.sqrt(self.precision)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """Of each year, up to a constant."""
        departure = values - self.mean
        return (np.log(self.precision).sum(axis=1) - np.vecdot(self.precision * departure, departure)) / 2


@dataclass(frozen=True)
class Surroundings:
    """All that bears on some years' variances and noise, and that the move leaves as it is."""

    basis: Basis
    rows: np.ndarray
    """(side, year): the row of the innovation."""
    exists: np.ndarray
    """(side, year): false only for the side after the last year, whose other entries mean nothing."""
    decay_bins: np.ndarray
    """(side, year)."""
    coefficients: np.ndarray
    """(side, year, 1): of the year's field in the innovation."""
    raw_delta: np.ndarray
    """(side, year, coordinate): what δ would be if the year had no noise, so that its field were its data."""

    @classmethod
    def of(cls, state: State, basis: Basis, years: np.ndarray, noise: np.ndarray) -> "Surroundings":
        dynamics = state.dynamics
        wanted_rows = dynamics.first_year + np.array([years, years + 1])
        rows = np.minimum(wanted_rows, len(state.field) - 1)
        coefficients = np.array([dynamics.in_own[years], dynamics.in_next[years]])[..., None]
        raw_delta = state.delta(basis)[rows] + coefficients * noise
        return cls(basis, rows, rows == wanted_rows, state.decay_bins[rows], coefficients, raw_delta)

    @cached_property
    def _diagonal(self) -> np.ndarray:
        """(side, year, coordinate): of C⁻¹."""
        return self.basis.diagonal[self.decay_bins]

    @cached_property
    def _weighted_delta(self) -> np.ndarray:
        """C⁻¹ times the raw δ. Its broad patterns are so large that the diagonal alone would not do."""
        return self._precision_times(self.raw_delta)

    def _precision_times(self, values: np.ndarray) -> np.ndarray:
        """For (..., side, year, coordinate) values."""
        rows = values.reshape(-1, values.shape[-1])
        bins = np.tile(self.decay_bins.ravel(), len(rows) // self.decay_bins.size)
        return self.basis.precision_times(bins, rows).reshape(values.shape)

    def log_posteriors(
        self, priors: Priors, variances: list[Variances], noises: list[np.ndarray]
    ) -> list[np.ndarray]:
        """The factors of equation (11) of Arisido et al. (2019) that hold each year's field.

        They are the data model (3), and the two innovations (6), each with the prior of its variance.
        Several candidates are taken at once, since most of the time goes on reading the matrices C⁻¹.
        """
        cells = self.raw_delta.shape[2]
        deltas = np.array([self.raw_delta - self.coefficients * noise for noise in noises])
        delta_squares = np.vecdot(self._precision_times(deltas), deltas)
        densities = []
        for candidate, noise, squares in zip(variances, noises, delta_squares):
            of_data = priors.noise.log_density(candidate.sigma2, np.vecdot(noise, noise), cells)
            of_innovations = priors.spatial.log_density(candidate.tau2, squares, cells)
            densities.append(of_data + (self.exists * of_innovations).sum(axis=0))
        return densities

    def noise_given(self, variances: Variances) -> Normal:
        """The distribution of ε, if each C⁻¹ were diagonal where it multiplies ε by ε."""
        coefficients = self.coefficients[..., 0]
        from_sides = np.einsum("sy,syc->yc", coefficients**2 / variances.tau2, self._diagonal)
        precision = 1 / variances.sigma2[:, None] + from_sides
        shift = np.einsum("sy,syc->yc", coefficients / variances.tau2, self._weighted_delta)
        return Normal(shift / precision, precision)

    def ridge(self, priors: Priors) -> Ridge:
        """The approximate distribution of the variances."""
        cells = self.raw_delta.shape[2]
        least_sigma2 = float(priors.noise.mode(0.0, cells)) / _MARGIN
        fine_count = int(_FINE_SHARE * cells)
        fine = self.raw_delta[0, :, :fine_count] / self.coefficients[0]
        most_sigma2 = priors.noise.mode(np.vecdot(fine, fine), fine_count) * _MARGIN
        return Ridge.of(self._band_sums(), priors, least_sigma2, most_sigma2)

    def _band_sums(self) -> BandSums:
        def by_band(values: np.ndarray) -> np.ndarray:
            """Sum (..., year, coordinate) values to (..., band, year)."""
            return self.basis.bands.T @ values.swapaxes(-1, -2)

        counts = self.basis.bands.sum(axis=0)
        coefficients = self.coefficients.swapaxes(1, 2)
        mean_diagonal = by_band(self._diagonal) / counts[:, None]
        # Whitening first, and scaling back by the band's mean, keeps the products in step with the squares.
        whitened = self._weighted_delta / np.sqrt(self._diagonal)
        scales = coefficients * np.sqrt(mean_diagonal)
        return BandSums(
            counts=counts,
            total_squares=np.vecdot(self._weighted_delta, self.raw_delta)[..., None],
            stiffness=(scales**2)[..., None],
            squares=by_band(whitened**2)[..., None],
            products=(scales[0] * scales[1] * by_band(whitened[0] * whitened[1]))[..., None],
        )
