"""The Metropolis move that gives a year a new σₜ², τₜ², τₜ₊₁² and field together.

Noise in one year (σₜ²) can pass for roughness in the changes that lead to it and away from it (τₜ² and
τₜ₊₁²), so the three lie along a curved ridge. Given the field all three are pinned, so drawing each in
turn would crawl. Here they are proposed from `Ridge`, and the year's noise is proposed to suit them. Years
that are not adjacent share no innovation, so all even years move at once, and then all odd ones.

For a range of σₜ², `Ridge` finds the best τₜ² and τₜ₊₁², and integrates them out by Laplace's method. It
takes each precision to be diagonal, and constant within a band of coordinates. The result is only
proposed, so these short cuts cost no accuracy.

An axis named *side* has two entries: the year's own innovation, and the next year's.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from climstat.engine.bias_st.bases import Basis
from climstat.engine.bias_st.model import Priors, State
from climstat.engine.bias_st.proposals import accepted, across_the_table, normalised

# --- The proposal: an approximate posterior of the three variances, with the field integrated out.

#: The ridge is found at this many values of log σ², and a polynomial through them fills in the rest.
_NODES = 14
#: The range of log σ² is cut into this many intervals, on each of which the proposal is constant.
_INTERVALS = 128
#: Rounds of the search for the best τ². A proposal needs it only to well within its spread.
_ROUNDS = 3
#: log τ² is proposed from Student's t, whose heavy tails keep a chain from sticking far from the ridge.
_FREEDOM = 12
#: The probability spread evenly over the range of log σ², for the same reason.
_EVEN_SHARE = 0.01

_node_places = chebyshev.chebpts1(_NODES)
_interval_places = (2 * np.arange(_INTERVALS) + 1) / _INTERVALS - 1
#: (node, interval) weights, which take values at the nodes to the polynomial's values in the intervals.
_INTERPOLATION = np.linalg.solve(
    chebyshev.chebvander(_node_places, _NODES - 1).T, chebyshev.chebvander(_interval_places, _NODES - 1).T
)


class Variances(NamedTuple):
    sigma2: np.ndarray
    """(year)."""
    tau2: np.ndarray
    """(side, year)."""


@dataclass(frozen=True)
class BandSums:
    """What the approximation needs of the two raw δ of each year: those it would have without its noise.

    Below, q is the diagonal of a side's C⁻¹, and c the coefficient of the year in that side's innovation.
    The last axis has length 1, to meet the nodes.
    """

    counts: np.ndarray
    """(band): the number of coordinates."""
    total_squares: np.ndarray
    """(side, year, 1): δᵀC⁻¹δ."""
    stiffness: np.ndarray
    """(side, band, year, 1): the mean of c²q. Over τ², it is the precision that the side gives the field."""
    squares: np.ndarray
    """(side, band, year, 1): the sum of (C⁻¹δ)² / q, which is qδ² if C⁻¹ is diagonal."""
    products: np.ndarray
    """(band, year, 1): the sum of the product of the two sides' cC⁻¹δ."""

    def over_bands(self, values: np.ndarray) -> np.ndarray:
        """The sum over all coordinates of (..., band, year, node) values that hold for each in the band."""
        return np.einsum("b,...byn->...yn", self.counts, values)


class _Fit:
    """The noise that best explains the raw δ, for (year, node) σ² and (side, year, node) τ²."""

    def __init__(self, sums: BandSums, sigma2: np.ndarray, tau2: np.ndarray) -> None:
        self._sums = sums
        inverse_tau2 = 1 / tau2[:, None]
        from_sides = sums.stiffness * inverse_tau2
        self._precision = 1 / sigma2 + from_sides[0] + from_sides[1]
        self._sigma2 = sigma2
        self._tau2 = tau2
        #: The share of each side's raw δ that is put down to noise, and the share that is not.
        self._removed = from_sides / self._precision
        self.kept = 1 - self._removed
        self._squares = sums.squares * inverse_tau2
        self._products = sums.products * (inverse_tau2[0] * inverse_tau2[1]) / self._precision

    def remaining_squares(self) -> np.ndarray:
        """δᵀC⁻¹δ of each side, once that noise is taken away."""
        from_own_side = (self.kept**2 - 1) * self._squares - 2 * self.kept * self._products
        from_other_side = self._removed[0] * self._removed[1] * self._squares[::-1]
        change = self._tau2 * (from_own_side + from_other_side).sum(axis=1)
        return np.maximum(self._sums.total_squares + change, 0)

    def log_gain(self) -> np.ndarray:
        """How much likelier the raw δ are with noise of this variance than with none."""
        explained = (self._removed * self._squares).sum(axis=(0, 1)) + 2 * self._products.sum(axis=0)
        return (explained - self._sums.over_bands(np.log(self._sigma2 * self._precision))) / 2


@dataclass(frozen=True)
class Ridge:
    """A distribution of each year's variances: log σ² from a histogram, and then each log τ² given it."""

    lowest: float
    """Where the first interval of log σ² begins."""
    width: np.ndarray
    """(year): of an interval."""
    probabilities: np.ndarray
    """(year, interval)."""
    centre: np.ndarray
    """(side, year, interval): of log τ²."""
    log_spread: np.ndarray
    """(side, year, interval): the logarithm of the scale of log τ²."""

    @classmethod
    def of(cls, sums: BandSums, priors: Priors, least_sigma2: float, most_sigma2: np.ndarray) -> "Ridge":
        lowest = np.log(least_sigma2)
        span = np.log(most_sigma2) - lowest

        def sigma2_at(places: np.ndarray) -> np.ndarray:
            return np.exp(lowest + span[:, None] * (places + 1) / 2)

        crest = _crest(sums, priors, sigma2_at(_node_places))
        log_posterior = crest.log_evidence @ _INTERPOLATION
        log_posterior += priors.noise.log_density(sigma2_at(_interval_places))
        return cls(
            lowest=lowest,
            width=span / _INTERVALS,
            probabilities=(1 - _EVEN_SHARE) * normalised(log_posterior) + _EVEN_SHARE / _INTERVALS,
            centre=crest.log_tau2 @ _INTERPOLATION,
            log_spread=crest.log_spread @ _INTERPOLATION,
        )

    def covers(self, sigma2: np.ndarray) -> np.ndarray:
        """Whether each year's σ² could have been proposed."""
        position = self._position(sigma2)
        return (position >= 0) & (position < _INTERVALS)

    def propose(self, sigma2: np.ndarray, rng: np.random.Generator) -> Variances:
        """Variances to follow those with this σ²."""
        years = np.arange(sigma2.size)
        interval = across_the_table(self.probabilities, self._interval(sigma2), rng)
        log_sigma2 = self.lowest + self.width * (interval + rng.random(years.size))
        spread = np.exp(self.log_spread[:, years, interval])
        log_tau2 = self.centre[:, years, interval] + spread * rng.standard_t(_FREEDOM, spread.shape)
        return Variances(np.exp(log_sigma2), np.exp(log_tau2))

    def log_density(self, variances: Variances, exists: np.ndarray) -> np.ndarray:
        """Of the variances' logarithms, up to a constant. Only the (side, year) that ``exists`` counts."""
        years = np.arange(self.width.size)
        interval = self._interval(variances.sigma2)
        log_spread = self.log_spread[:, years, interval]
        t = (np.log(variances.tau2) - self.centre[:, years, interval]) / np.exp(log_spread)
        of_tau2 = -(_FREEDOM + 1) / 2 * np.log1p(t**2 / _FREEDOM) - log_spread
        return np.log(self.probabilities[years, interval]) + (exists * of_tau2).sum(axis=0)

    def _position(self, sigma2: np.ndarray) -> np.ndarray:
        return (np.log(sigma2) - self.lowest) / self.width

    def _interval(self, sigma2: np.ndarray) -> np.ndarray:
        return self._position(sigma2).clip(0, _INTERVALS - 1).astype(int)


class _Crest(NamedTuple):
    """The top of the ridge, by (year, node) or (side, year, node)."""

    log_tau2: np.ndarray
    log_spread: np.ndarray
    """The logarithm of the standard deviation of log τ²."""
    log_evidence: np.ndarray
    """For σ², with both τ² integrated out."""


def _crest(sums: BandSums, priors: Priors, sigma2: np.ndarray) -> _Crest:
    """Find the best τ² for each (year, node) σ², starting from the best without noise."""
    cells = int(sums.counts.sum())
    tau2 = priors.spatial.mode(sums.total_squares, cells)
    for _ in range(_ROUNDS):
        fit = _Fit(sums, sigma2, tau2)
        # A coordinate counts towards τ² only as far as it is not put down to noise.
        count = sums.over_bands(fit.kept)
        tau2 = priors.spatial.mode(fit.remaining_squares(), count)

    fit = _Fit(sums, sigma2, tau2)
    information = priors.spatial.shape + sums.over_bands(fit.kept**2) / 2
    log_spread = -np.log(information) / 2
    without_noise = priors.spatial.log_density(tau2, sums.total_squares, cells)
    return _Crest(np.log(tau2), log_spread, fit.log_gain() + (without_noise + log_spread).sum(axis=0))


# --- The move.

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
        adjacent = AdjacentInnovations.of(state, basis, years, old_noise)
        ridge = adjacent.ridge(priors)

        old = Variances(state.sigma2[years], state.tau2[adjacent.rows])
        new = ridge.propose(old.sigma2, rng)
        noise_given_old = adjacent.noise_given(old)
        noise_given_new = adjacent.noise_given(new)
        new_noise = noise_given_new.draw(rng)

        old_posterior, new_posterior = adjacent.log_posteriors(priors, [old, new], [old_noise, new_noise])
        old_proposal = ridge.log_density(old, adjacent.exists) + noise_given_old.log_density(old_noise)
        new_proposal = ridge.log_density(new, adjacent.exists) + noise_given_new.log_density(new_noise)
        log_ratio = (new_posterior - new_proposal) - (old_posterior - old_proposal)
        moved = accepted(log_ratio, rng) & ridge.covers(old.sigma2)

        state.sigma2[years[moved]] = new.sigma2[moved]
        moved_sides = moved & adjacent.exists
        state.tau2[adjacent.rows[moved_sides]] = new.tau2[moved_sides]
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
class AdjacentInnovations:
    """The innovations into and out of some years: all that bears on those years' variances and noise."""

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
    def of(cls, state: State, basis: Basis, years: np.ndarray, noise: np.ndarray) -> "AdjacentInnovations":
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
