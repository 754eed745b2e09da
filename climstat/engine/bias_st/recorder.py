"""What is kept from each sweep of the bias through time: draws of scalars, and running moments of fields."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climstat.engine.bias_st.bases import BINS
from climstat.engine.bias_st.evolution import Evolution
from climstat.engine.bias_st.model import State
from climstat.engine.mcmc.chains import Arrays, Moments, Posterior, evenly_chosen

#: Convergence is checked for the bias in this many cells. All would cost memory, and tell little more.
_MONITORED_CELLS = 150
#: Sweeps of warm-up. Few will do, since most of a sweep's proposals do not depend on where the chain stands.
_WARM_UP = 60
#: A shared decay may have to walk most of its bins, and takes a step in at most every other sweep.
_SHARED_WARM_UP = 100


@dataclass
class Recorder:
    """The `Sampler` for an `Evolution`.

    Fields are summed as anomalies from each cell's mean data, so that their squares lose no precision.
    """

    model: Evolution
    regions: np.ndarray
    """(region, cell) weights, whose means are drawn."""
    horizon: int
    """Years to forecast."""

    def __post_init__(self) -> None:
        self.warm_up = _SHARED_WARM_UP if self.model.shared_decay else _WARM_UP
        self._monitored_cells = evenly_chosen(self.regions.shape[1], _MONITORED_CELLS)
        self._origin = self.model.data.mean(axis=0)

    def start(self, rng: np.random.Generator) -> State:
        return self.model.warmed_up(self.warm_up, rng)

    def advance(self, state: State, sweeps: int, rng: np.random.Generator) -> tuple[Arrays, Arrays]:
        draws: list[Arrays] = []
        sums: Arrays = {}
        for _ in range(sweeps):
            self.model.sweep(state, rng)
            anomalies = self.model.basis(state.decay_bins).to_cells(state.field) - self._origin
            draws.append(self._scalars(state, anomalies, rng))
            for name, value in self._summands(state, anomalies).items():
                sums[name] = sums.get(name, 0) + value
        return {name: np.array([draw[name] for draw in draws]) for name in draws[0]}, sums

    def monitored(self, draws: Arrays) -> np.ndarray:
        return np.concatenate([values.reshape(*values.shape[:2], -1) for values in draws.values()], axis=2)

    def moments(self, posterior: Posterior, name: str) -> Moments:
        """Of ``deviation``, ``bias``, ``static``, ``forecast`` or ``forecast_means``."""
        mean = posterior.means[name]
        between_draws = posterior.means[f"{name}_square"] - mean**2
        within_draws = posterior.means.get(f"{name}_variance", 0)
        origin = self.regions @ self._origin if name == "forecast_means" else self._origin
        return Moments(mean + origin, np.sqrt(np.maximum(between_draws + within_draws, 0)))

    def _scalars(self, state: State, anomalies: np.ndarray, rng: np.random.Generator) -> Arrays:
        """What is kept draw by draw."""
        years = slice(state.dynamics.first_year, None)
        scalars = {
            "noise_variance": state.sigma2.copy(),
            "spatial_variance": state.tau2[years].copy(),
            "decay": self._decays(state.decay_bins[years], rng),
            "means": anomalies[years] @ self.regions.T + self.regions @ self._origin,
            "monitored_bias": bias(anomalies[years])[self._monitored_cells].astype("f4"),
        }
        if self.model.ar1:
            scalars["rho"] = np.array([state.dynamics.ar_coefficient])
        return scalars

    def _decays(self, decay_bins: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The chain tells only the bin of φ, so a draw falls anywhere within it."""
        edges = self.model.space.edges
        place = rng.random(1 if self.model.shared_decay else decay_bins.size)
        return edges[decay_bins] + place * np.diff(edges)[decay_bins]

    def _summands(self, state: State, anomalies: np.ndarray) -> Arrays:
        """What is kept only as a sum over the draws."""
        deviation = anomalies[state.dynamics.first_year :]
        fields = {"deviation": deviation, "bias": bias(deviation)}
        variances = {}
        if self.model.ar1:
            fields["static"] = anomalies[0]
        if self.horizon:
            fields["forecast"] = self._expected_ahead(state, anomalies)
            fields["forecast_means"] = fields["forecast"] @ self.regions.T
            variances = self._variances_ahead(state)
        squares = {f"{name}_square": value**2 for name, value in fields.items()}
        return fields | squares | variances

    def _expected_ahead(self, state: State, anomalies: np.ndarray) -> np.ndarray:
        """(lead, cell): the last year, fading towards the static field if there is one."""
        static = anomalies[0] if self.model.ar1 else 0.0
        lead = np.arange(1, self.horizon + 1)[:, None]
        return static + state.dynamics.ar_coefficient**lead * (anomalies[-1] - static)

    def _variances_ahead(self, state: State) -> Arrays:
        """The variance of future data about what is expected, in each cell and in each region's mean.

        A future year takes its variances from a past one. The first row is left out, as it holds the bias.
        """
        kernels = self.model.space.kernels
        tau2 = state.tau2[1:]
        sigma2 = state.sigma2.mean()

        def variance_from_omega(loadings: np.ndarray) -> np.ndarray:
            return np.vecdot(loadings @ state.omega_covariance, loadings)

        innovation_in_cells = variance_from_omega(kernels) + tau2.mean()
        delta_in_regions = tau2 @ self._region_variances[state.decay_bins[1:]] / tau2.size
        innovation_in_regions = variance_from_omega(self.regions @ kernels) + delta_in_regions
        noise_in_regions = sigma2 * (self.regions**2).sum(axis=1)
        innovations_felt = np.cumsum(state.dynamics.ar_coefficient ** (2 * np.arange(self.horizon)))[:, None]
        return {
            "forecast_variance": innovations_felt * innovation_in_cells + sigma2,
            "forecast_means_variance": innovations_felt * innovation_in_regions + noise_in_regions,
        }

    @cached_property
    def _region_variances(self) -> np.ndarray:
        """The variance of each region's mean of a δ with τ² = 1, by (bin, region)."""
        correlations = map(self.model.space.correlation, range(BINS))
        return np.array([np.vecdot(self.regions @ correlation, self.regions) for correlation in correlations])


def bias(deviation: np.ndarray) -> np.ndarray:
    """B̃ = Σₜ Mₜ / T of section 3.2.2 of Arisido et al. (2019), from a (year, cell) deviation."""
    return deviation.mean(axis=0)
