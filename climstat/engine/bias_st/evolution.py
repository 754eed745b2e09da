"""The sampler for bias through time.

The data are Dₜ = Mₜ + εₜ. Each innovation of M (see `Dynamics`) is Ψω + δ, with ω ~ N(0, Σ) and
δ ~ N(0, τ² exp(−φd)). The first row's ω holds the starting coefficients β₀ as well.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from climstat.engine.bias_st.bases import RUNGS, Basis, Space
from climstat.engine.bias_st.smoother import Dynamics, Smoother
from climstat.engine.bias_st.variances import ThreeTerms
from climstat.engine.mcmc.chains import metropolis


@dataclass(frozen=True)
class Priors:
    """σ² and τ² are inverse gamma; β₀ ~ N(0, start_sd²I); Σ ~ IW(p + 1, kernel_scale × I)."""

    noise_shape: float
    noise_scale: float
    spatial_shape: float
    spatial_scale: float
    start_sd: float
    kernel_scale: float


@dataclass
class State:
    field: np.ndarray
    """(row, coordinate in the current basis), as are ``data``."""
    data: np.ndarray
    omega: np.ndarray
    covariance: np.ndarray
    """Σ."""
    tau2: np.ndarray
    rungs: np.ndarray
    sigma2: np.ndarray
    dynamics: Dynamics


def _gaussian(precision: np.ndarray, shift: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A draw from N(P⁻¹shift, P⁻¹), for one P or a stack."""
    noise = np.linalg.cholesky(precision) @ rng.standard_normal((*shift.shape, 1))
    return np.linalg.solve(precision, shift[..., None] + noise)[..., 0]


class Evolution:
    """One model and its data, (year, cell) with NaN where missing."""

    def __init__(self, data: np.ndarray, space: Space, priors: Priors, ar1: bool, shared_decay: bool) -> None:
        self.space, self.priors, self.ar1, self.shared_decay = space, priors, ar1, shared_decay
        seen = np.isfinite(data)
        self.seen, self.counts = None if seen.all() else seen, seen.sum(axis=1)
        self.data = np.where(seen, data, np.nanmean(data, axis=0))
        self._log_widths = np.log(np.diff(space.edges))
        # The more data, the better the decay is known, and the shorter the jumps that are worth trying.
        jumps = (
            [90 / np.sqrt(data.size)] if shared_decay else np.array([34, 22]) / (data.shape[1] + 10) ** 0.25
        )
        self._longest_jumps = np.minimum(np.ceil(jumps), RUNGS // 2).astype(int)

    def basis(self, rungs: np.ndarray) -> Basis:
        return self.space.basis(int(rungs[0]) if self.shared_decay else None)

    def dispersed(self, rng: np.random.Generator) -> State:
        years, kernels = len(self.data), self.space.kernels.shape[1]
        rows, size = years + self.ar1, np.diff(self.data, axis=0).var() + 1e-12
        rungs = (
            np.full(rows, rng.integers(RUNGS // 6, RUNGS // 2))
            if self.shared_decay
            else rng.integers(RUNGS, size=rows)
        )
        data = self.basis(rungs).rotate(self.data)
        field = np.vstack([data.mean(axis=0), data]) if self.ar1 else data.copy()
        tau2, sigma2 = size * np.exp(rng.uniform(-2, 1, rows)), size * np.exp(rng.uniform(-5, -1, years))
        dynamics = Dynamics(years, rng.uniform(-0.5, 0.9) if self.ar1 else None)
        state = State(
            field, data, np.zeros((rows, kernels)), size * np.eye(kernels), tau2, rungs, sigma2, dynamics
        )
        self._draw_innovations(state, self.basis(rungs), rng)
        return state

    def sweep(self, state: State, rng: np.random.Generator) -> None:
        basis = self.basis(state.rungs)
        smoother = Smoother(basis, state.dynamics, state.rungs, state.tau2, state.sigma2, self.seen)
        misfit = state.data - state.field[state.dynamics.static :]
        noise = rng.standard_normal((2, *state.field.shape), "f4")
        state.field += smoother.step(self._delta(state, basis), misfit, noise)
        self._trade_variances(state, basis, self._draw_noise(state, smoother, rng), rng)
        if self.ar1:
            self._draw_rho(state, basis, rng)
            self._shift_static(state, basis, rng)
        self._draw_innovations(state, basis, rng)
        self._draw_covariance(state, rng)

    @staticmethod
    def _delta(state: State, basis: Basis) -> np.ndarray:
        return state.dynamics.forward(state.field) - state.omega @ basis.kernels.T

    def _draw_noise(self, state: State, smoother: Smoother, rng: np.random.Generator) -> np.ndarray:
        """σₜ² given the field. Gives the misfit, with fresh noise imputed in the missing cells."""
        misfit = smoother.visible(state.data - state.field[state.dynamics.static :])
        rate = self.priors.noise_scale + np.vecdot(misfit, misfit) / 2
        state.sigma2 = rate / rng.gamma(self.priors.noise_shape + self.counts / 2)
        if self.seen is None:
            return misfit
        noise = np.sqrt(state.sigma2)[:, None] * rng.standard_normal(misfit.shape)
        return misfit + smoother.basis.rotate(noise * ~self.seen)

    def _trade_variances(
        self, state: State, basis: Basis, misfit: np.ndarray, rng: np.random.Generator
    ) -> None:
        """σₜ², τₜ² and τₜ₊₁² together, for even and odd years in turn, carrying the year's field along.

        The move treats the precisions as diagonal. With a decay for each year they are only nearly so:
        the rest is linearised about an *anchor*, where the field equals the data, and a Metropolis step
        makes up for what remains. That is little when the noise is small, as in real seasonal means.
        """
        priors, first, years = self.priors, state.dynamics.static, state.dynamics.years
        shapes = np.array([priors.noise_shape, priors.spatial_shape, priors.spatial_shape])
        rates = np.array([priors.noise_scale, priors.spatial_scale, priors.spatial_scale])
        # The last year has no next innovation, so a dummy of zeros with its own variance follows it.
        delta, rungs = (
            np.vstack([self._delta(state, basis)[first:], 0 * misfit[0]]),
            np.append(state.rungs[first:], 0),
        )
        tau2 = np.append(state.tau2[first:], rates[2] / rng.gamma(shapes[2] + misfit.shape[1] / 2))
        levers = np.stack(
            [-state.dynamics.own, state.dynamics.carry * (np.arange(years) < years - 1)], axis=1
        )
        diagonal = basis.diagonal[rungs]

        def off_diagonal(pair: np.ndarray, values: np.ndarray) -> np.ndarray:
            """What the diagonal leaves out of precision times (..., year, 2, coordinate) values."""
            own = np.broadcast_to(rungs[pair], values.shape[:-1]).ravel()
            whole = basis.precision_times(own, values.reshape(own.size, -1))
            return whole.reshape(values.shape) - diagonal[pair] * values

        for parity in (0, 1):
            now = np.arange(parity, years, 2)
            pair = now[:, None] + np.arange(2)
            values, weights, lever = delta[pair], diagonal[pair], levers[now, :, None]
            weighed = weights * values
            squares = np.vecdot(weighed, values)
            if not self.shared_decay:
                anchor = values - lever * misfit[now, None]
                bend = off_diagonal(pair, anchor)
                weighed, squares = weighed + bend, squares + np.vecdot(bend, 2 * values - anchor)
            terms = ThreeTerms(
                np.column_stack([np.vecdot(misfit[now], misfit[now]), squares]),
                np.concatenate([misfit[now, None], lever * weighed], axis=1),
                np.concatenate([np.ones_like(misfit[now, None]), lever**2 * weights], axis=1),
                shapes,
                rates,
            )
            before = 1 / np.column_stack([state.sigma2[now], tau2[pair]])
            after = terms.move(before, rng)
            (mean, variance), (new_mean, new_variance) = terms.change(before), terms.change(after)
            change = new_mean - mean * np.sqrt(new_variance / variance)
            moved = values - lever * change[:, None]
            taken = np.ones(now.size, dtype=bool)
            if not self.shared_decay:
                away = np.array([values, moved]) - anchor
                old, new = np.vecdot(away, off_diagonal(pair, away))
                loss = (new * after[:, 1:] - old * before[:, 1:]).sum(axis=1) / 2
                taken = loss < rng.standard_exponential(now.size)
            state.sigma2[now[taken]], tau2[pair[taken]] = 1 / after[taken, 0], 1 / after[taken, 1:]
            state.field[first + now[taken]] += change[taken]
            delta[pair[taken]] = moved[taken]
        state.tau2[first:] = tau2[:-1]

    def _draw_rho(self, state: State, basis: Basis, rng: np.random.Generator) -> None:
        """ρ, uniform on (−1, 1), through its inverse hyperbolic tangent."""
        dynamics, anomalies = state.dynamics, state.field[1:] - state.field[0]
        # How each innovation changes with ρ; or for the first year, with √(1 − ρ²).
        lever = np.vstack([0 * anomalies[0], anomalies[0], -anomalies[:-1]])
        weighed = basis.precision_times(state.rungs, lever) / state.tau2[:, None]
        slope, curvature = np.vecdot(weighed, self._delta(state, basis)), np.vecdot(weighed, lever)
        slopes, curvatures = (np.array([part[1], part[2:].sum()]) for part in (slope, curvature))

        def log_density(angle: np.ndarray) -> np.ndarray:
            start = 1 / np.cosh(angle)
            change = np.array([start - dynamics.own[0], np.tanh(angle) - dynamics.carry])
            return (anomalies.shape[1] + 2) * np.log(start) - change @ (slopes + curvatures * change / 2)

        angle = metropolis(
            log_density, np.arctanh(np.array(dynamics.carry)), (0.5, 0.15, 0.05, 0.015, 0.005), rng
        )
        state.dynamics = Dynamics(dynamics.years, float(np.tanh(angle)))

    def _shift_static(self, state: State, basis: Basis, rng: np.random.Generator) -> None:
        """Move B along the kernels, with every ω making up for it so that no δ changes."""
        lever, inverse, start = (
            state.dynamics.of_static,
            np.linalg.inv(state.covariance),
            self.priors.start_sd**-2,
        )
        precision = lever @ lever * inverse + start * np.eye(len(inverse))
        shift = _gaussian(precision, -inverse @ (lever @ state.omega[1:]) - start * state.omega[0], rng)
        state.field[0] += basis.kernels @ shift
        state.omega += np.append(1, lever)[:, None] * shift

    def _omega_precisions(self, state: State) -> np.ndarray:
        start = self.priors.start_sd**2 * np.eye(len(state.covariance))
        first, rest = np.linalg.inv([start if self.ar1 else start + state.covariance, state.covariance])
        return np.concatenate([first[None], np.broadcast_to(rest, (len(state.omega) - 1, *rest.shape))])

    def _draw_innovations(self, state: State, basis: Basis, rng: np.random.Generator) -> None:
        """Split each innovation anew: φ with ω integrated out, then ω, then τ²."""
        priors, cells = self.priors, self.data.shape[1]
        prior_precision = self._omega_precisions(state)
        pull = np.einsum("tij,tj->ti", prior_precision, state.omega)

        def evidence(
            basis: Basis, rungs: np.ndarray, tau2: np.ndarray, delta: np.ndarray
        ) -> list[np.ndarray]:
            """By row: the log posterior of (φ, log τ²), δᵀC⁻¹δ, ΨᵀC⁻¹δ, and a factor for drawing ω."""
            weighed, size = basis.precision_times(rungs, delta), pull.shape[1]
            square, along = np.vecdot(weighed, delta), weighed @ basis.kernels
            # With the shift as a last row, the factorisation also solves for it.
            bordered = np.empty((len(tau2), size + 1, size + 1))
            bordered[:, :size, :size] = prior_precision + basis.gram[rungs] / tau2[:, None, None]
            bordered[:, size, :size] = bordered[:, :size, size] = along / tau2[:, None] - pull
            bordered[:, size, size] = 1e100
            lower = np.linalg.cholesky(bordered)
            solved, pivots = lower[:, size, :size], np.einsum("tii->ti", lower)[:, :size]
            value = (np.vecdot(solved, solved) - square / tau2 - basis.log_determinant[rungs]) / 2 - np.log(
                pivots
            ).sum(axis=1)
            return [
                value - (cells / 2 + priors.spatial_shape) * np.log(tau2) - priors.spatial_scale / tau2,
                square,
                along,
                lower,
            ]

        delta = self._delta(state, basis)
        current = evidence(basis, state.rungs, state.tau2, delta)
        count = 1 if self.shared_decay else len(delta)
        for longest in self._longest_jumps:
            wanted = state.rungs + rng.choice([-1, 1], count) * rng.integers(1, longest + 1, count)
            rungs = np.where((wanted >= 0) & (wanted < RUNGS), wanted, state.rungs)
            other = self.basis(rungs)
            # The data fix the product of τ² and φ far better than either, so τ² moves with φ.
            tau2 = state.tau2 * np.exp(
                (basis.log_determinant[state.rungs] - other.log_determinant[rungs]) / cells
            )
            turn = partial(self.space.rebased, old=int(state.rungs[0]), new=int(rungs[0]))
            proposed = evidence(other, rungs, tau2, delta if other is basis else turn(delta))
            gain = (proposed[0] - current[0]).reshape(count, -1).sum(axis=1)
            gain += (self._log_widths[rungs] - self._log_widths[state.rungs])[:count]
            accepted = np.broadcast_to(gain > -rng.standard_exponential(count), len(delta))
            state.rungs, state.tau2 = (
                np.where(accepted, rungs, state.rungs),
                np.where(accepted, tau2, state.tau2),
            )
            for old, new in zip(current, proposed):
                old[accepted] = new[accepted]
            if other is not basis and accepted[0]:
                state.field, state.data, basis = turn(state.field), other.rotate(self.data), other

        _, square, along, lower = current
        noise = lower[:, -1, :-1] + rng.standard_normal(state.omega.shape)
        change = np.linalg.solve(lower[:, :-1, :-1].swapaxes(1, 2), noise[..., None])[..., 0]
        state.omega += change
        square = np.maximum(
            square + np.vecdot(change, np.einsum("tij,tj->ti", basis.gram[state.rungs], change) - 2 * along),
            0,
        )
        state.tau2 = (priors.spatial_scale + square / 2) / rng.gamma(
            priors.spatial_shape + cells / 2, size=len(square)
        )

    def _draw_covariance(self, state: State, rng: np.random.Generator) -> None:
        """Σ from its inverse Wishart, after parting a random walk's first ω from β₀."""
        steps, size = state.omega[1:], len(state.covariance)
        if not self.ar1:
            start = self.priors.start_sd**-2
            precision = np.linalg.inv(state.covariance) + start * np.eye(size)
            steps = np.vstack([_gaussian(precision, start * state.omega[0], rng), steps])
        scatter = np.linalg.cholesky(self.priors.kernel_scale * np.eye(size) + steps.T @ steps)
        bartlett = np.tril(rng.standard_normal((size, size)), -1)
        bartlett[np.diag_indices(size)] = np.sqrt(rng.chisquare(size + 1 + len(steps) - np.arange(size)))
        root = np.linalg.solve(bartlett, scatter.T)
        state.covariance = root.T @ root
