"""What is kept from each sweep of the bias through time: draws of scalars, and running moments of fields."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climstat.engine.bias_st.bases import RUNGS
from climstat.engine.bias_st.evolution import Evolution, State
from climstat.engine.mcmc.chains import Arrays, Posterior, evenly_chosen

_MONITORED_CELLS = 150


@dataclass
class Recorder:
    """The `Sampler` for an `Evolution`."""

    model: Evolution
    regions: np.ndarray
    """(region, cell) weights, whose means are drawn."""
    horizon: int
    """Years to forecast."""
    warm_up: int = 250

    def __post_init__(self) -> None:
        self._watched = evenly_chosen(self.regions.shape[1], _MONITORED_CELLS)
        #: Moments are taken about the data's mean, for precision.
        self._origin = self.model.data.mean(axis=0)

    def start(self, rng: np.random.Generator) -> State:
        state = self.model.dispersed(rng)
        for _ in range(self.warm_up):
            self.model.sweep(state, rng)
        return state

    def advance(self, state: State, sweeps: int, rng: np.random.Generator) -> tuple[Arrays, Arrays]:
        draws: list[Arrays] = []
        sums: Arrays = {}
        for _ in range(sweeps):
            self.model.sweep(state, rng)
            scalars, fields = self._record(state, rng)
            draws.append(scalars)
            for name, value in fields.items():
                sums[name] = sums.get(name, 0) + value
        return {name: np.array([draw[name] for draw in draws]) for name in draws[0]}, sums

    def _record(self, state: State, rng: np.random.Generator) -> tuple[Arrays, Arrays]:
        model, first, edges = self.model, state.dynamics.static, self.model.space.edges
        rows = model.basis(state.rungs).restore(state.field) - self._origin
        years, rungs = rows[first:], state.rungs[first:]
        # The ladder tells the decay only to within a step, so a draw falls anywhere on its step.
        place = rng.uniform(size=1 if model.shared_decay else len(rungs))
        scalars = {
            "noise_variance": state.sigma2,
            "spatial_variance": state.tau2[first:],
            "decay": edges[rungs] + place * np.diff(edges)[rungs],
            "means": (years + self._origin) @ self.regions.T,
            "watched": years[:, self._watched].mean(axis=0).astype("f4"),
        }
        fields = {"deviation": years, "bias": years.mean(axis=0)}
        if model.ar1:
            scalars["rho"], fields["static"] = np.array([state.dynamics.carry]), rows[0]
        extra: Arrays = {}
        if self.horizon:
            fields["forecast"], extra = self._forecast(state, rows)
            fields["forecast_means"] = fields["forecast"] @ self.regions.T
        return scalars, fields | {f"{name}_square": value**2 for name, value in fields.items()} | extra

    def _forecast(self, state: State, rows: np.ndarray) -> tuple[np.ndarray, Arrays]:
        """The expected fields ahead, and the variance about them of what will be seen.

        A future year takes its variances from a past one, other than a random walk's first.
        """
        kernels, carry, lead = (
            self.model.space.kernels,
            state.dynamics.carry,
            np.arange(self.horizon)[:, None],
        )
        level = rows[0] if self.model.ar1 else 0.0
        growth, tau2, noise = np.cumsum(carry ** (2 * lead), axis=0), state.tau2[1:], state.sigma2.mean()

        def along(weights: np.ndarray) -> np.ndarray:
            return (weights @ state.covariance * weights).sum(axis=1)

        in_regions = (
            along(self.regions @ kernels) + tau2 @ self._region_variances[state.rungs[1:]] / tau2.size
        )
        return level + carry ** (lead + 1) * (rows[-1] - level), {
            "forecast_spread": growth * (along(kernels) + tau2.mean()) + noise,
            "forecast_means_spread": growth * in_regions + noise * (self.regions**2).sum(axis=1),
        }

    @cached_property
    def _region_variances(self) -> np.ndarray:
        """The variance of each region's mean of a unit field, by (rung, region)."""
        correlations = map(self.model.space.correlation, range(RUNGS))
        return np.array(
            [(self.regions @ correlation * self.regions).sum(axis=1) for correlation in correlations]
        )

    def monitored(self, draws: Arrays) -> np.ndarray:
        return np.concatenate([values.reshape(*values.shape[:2], -1) for values in draws.values()], axis=2)

    def moments(self, posterior: Posterior, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of a recorded field."""
        mean = posterior.means[name]
        variance = posterior.means[f"{name}_square"] - mean**2 + posterior.means.get(f"{name}_spread", 0)
        origin = self.regions @ self._origin if name == "forecast_means" else self._origin
        return mean + origin, np.sqrt(np.maximum(variance, 0))
