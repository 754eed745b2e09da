"""Each cell's distribution: a family's, with a point mass at zero if the cell is ever dry."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from climstat.engine.surrogate.families import Distribution, Family, Gamma, Lognormal, Normal
from climstat.engine.surrogate.gennormal import GenNormal
from climstat.engine.surrogate.gev import GEV
from climstat.engine.surrogate.samples import Samples, even_points

FAMILIES: dict[str, Family] = {
    "normal": Normal(),
    "lognormal": Lognormal(),
    "gennormal": GenNormal(),
    "gamma": Gamma(),
    "gev": GEV(),
}
FITTED, FELL_BACK, CONSTANT = 0, 1, 2
LEAST_SAMPLES = 5


@dataclass(frozen=True)
class Marginals:
    family: Distribution
    theta: np.ndarray
    """(parameter, ..., cell). In a constant cell, the location is its value when not dry."""
    dry: np.ndarray
    """The probability of exactly zero."""
    status: np.ndarray
    nonnegative: bool

    @classmethod
    def fit(cls, values: np.ndarray, family: Family, method: str, nonnegative: bool) -> "Marginals":
        """Fit (sample, cell) values. If they are ``nonnegative``, zeros are dry."""
        used = values > 0 if nonnegative else np.ones(values.shape, dtype=bool)
        high = np.where(used, values, -np.inf).max(axis=0)
        varying = high - np.where(used, values, np.inf).min(axis=0) > 1e-11 * np.abs(values).max(axis=0)
        theta = np.array([np.where(np.isfinite(high), high, 0), *np.ones((2, high.size))])
        status = np.full(high.size, CONSTANT)
        # Blocks that fit the processor's cache are faster than one pass over all cells.
        for cells in np.array_split(np.flatnonzero(varying), 1 + values.size // 100_000):
            if cells.size:
                theta[:, cells], status[cells] = family.fit(
                    Samples.of(values[:, cells], used[:, cells]), method
                )
        return cls(family, theta, 1 - used.mean(axis=0), status, nonnegative)

    def take(self, cells: np.ndarray) -> "Marginals":
        return replace(
            self, theta=self.theta[..., cells], dry=self.dry[..., cells], status=self.status[cells]
        )

    def to_gaussian(self, values: np.ndarray) -> np.ndarray:
        """The g at which a cell passes each value: P(A ≤ value) = Φ(g)."""
        gaussian = self.family.to_gaussian(values, self.theta)
        if (constant := self.status == CONSTANT).any():
            reached = values >= self.theta[0] - 1e-11 * np.abs(self.theta[0])
            gaussian = np.where(constant, np.where(reached, np.inf, -np.inf), gaussian)
        if self.dry.any():
            above = (1 - self.dry) * ndtr(-gaussian)
            mixed = np.where(above < 0.5, -ndtri(above), ndtri(self.dry + (1 - self.dry) * ndtr(gaussian)))
            gaussian = np.where(self.dry > 0, mixed, gaussian)
        return np.where(values < 0, -np.inf, gaussian) if self.nonnegative else gaussian

    def to_values(self, gaussian: np.ndarray) -> np.ndarray:
        """(draw, cell) Gaussian values to the field's."""
        values = self.family.to_values(gaussian, self.theta)
        constant = np.flatnonzero(self.status == CONSTANT)
        values[:, constant] = self.theta[0, constant]
        if (cells := np.flatnonzero((self.dry > 0) & (self.dry < 1))).size:
            own = self.take(cells)
            above = ndtr(-gaussian[:, cells].astype(float)) / (1 - own.dry)
            wet = replace(own, dry=0 * own.dry).to_values(-ndtri(np.clip(above, 1e-300, 1 - 1e-16)))
            values[:, cells] = np.where(above < 1, wet, 0)
        return np.maximum(values, 0, out=values) if self.nonnegative and not self.family.positive else values

    def image(self, values: np.ndarray) -> np.ndarray:
        """The Gaussian image of the data, finite even outside a fitted support."""
        gaussian, edge = self.to_gaussian(values), -ndtri(0.1 / len(values))
        gaussian = np.nan_to_num(gaussian, posinf=edge, neginf=-edge)
        # Dry steps are tied, as are the others in a constant cell: each takes the mean of G over its range.
        dry = np.clip(self.dry, 1e-12, 1 - 1e-12)
        density = np.exp(-(ndtri(dry) ** 2) / 2) / np.sqrt(2 * np.pi)
        gaussian = np.where(self.status == CONSTANT, density / (1 - dry), gaussian)
        return np.where((values <= 0) & self.nonnegative, -density / dry, gaussian)

    def moments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Mean, standard deviation and skewness, the point mass included."""
        constant, wet = self.status == CONSTANT, 1 - self.dry
        mean, sd, skewness = self.family.moments(np.where(constant, 1, self.theta))
        mean, sd = np.where(constant, self.theta[0], mean), np.where(constant, 0, sd)
        variance = wet * (sd**2 + self.dry * mean**2)
        third = wet * (skewness * sd**3 + self.dry * mean * (3 * sd**2 + (self.dry - wet) * mean**2))
        return wet * mean, np.sqrt(variance), third / np.where(variance > 0, variance, np.inf) ** 1.5

    def quantiles(self, gaussian: np.ndarray) -> np.ndarray:
        """`to_values` in double precision, for marginals that may hold many draws of their parameters."""
        wet = np.maximum(1 - self.dry, 1e-300)
        above = ndtr(-gaussian) / wet
        among_wet = np.where(self.dry > 0, -ndtri(np.clip(above, 1e-300, 1 - 1e-16)), gaussian)
        among_wet = np.broadcast_arrays(among_wet, self.theta[0])[0]
        values = np.where(
            self.status == CONSTANT, self.theta[0], self.family.to_values(among_wet, self.theta)
        )
        return np.where(above < 1, np.maximum(values, 0), 0) if self.nonnegative else values

    def credible(self, values: np.ndarray, thresholds: np.ndarray, level: float, draws: int) -> np.ndarray:
        """Equal-tailed bounds on `to_gaussian` of (threshold, cell) values, as (2, threshold, cell)."""
        return self.bounds(Marginals.to_gaussian, values, thresholds, level, draws)

    def bounds(
        self,
        function: Callable[["Marginals", np.ndarray], np.ndarray],
        values: np.ndarray,
        arguments: np.ndarray,
        level: float,
        draws: int,
    ) -> np.ndarray:
        """Equal-tailed bounds on a function of the marginals at (row, cell) arguments, as (2, row, cell).

        ``values`` are the samples. The bounds are NaN in a cell with too few wet ones for a posterior.
        """
        used = values > 0 if self.nonnegative else np.ones(values.shape, dtype=bool)
        never_varies = (self.status == CONSTANT) & (self.dry % 1 == 0)
        bounds = np.array([np.where(never_varies, function(self, arguments), np.nan)] * 2)
        cells = np.flatnonzero((self.status != CONSTANT) & (used.sum(axis=0) >= LEAST_SAMPLES))
        if not cells.size:
            return bounds
        uniforms = even_points(draws)
        samples = Samples.of(values[:, cells], used[:, cells])
        own = self.take(cells)
        # Jeffreys' posterior for the dry share, in the cells that can be dry.
        counts, which = np.unique(samples.count, return_inverse=True)
        dry = betaincinv(len(values) - counts + 0.5, counts + 0.5, uniforms[3][:, None])
        drawn = replace(own, theta=own._theta_draws(samples, uniforms), dry=dry[:, which] * (own.dry > 0))
        ranks = np.round(np.array([1 - level, 1 + level]) / 2 * draws - 0.5).astype(int).clip(0, draws - 1)
        for row, argument in enumerate(arguments[:, cells]):
            bounds[:, row, cells] = np.sort(function(drawn, argument).T, axis=1)[:, ranks].T
        return bounds

    def _theta_draws(self, samples: Samples, uniforms: np.ndarray) -> np.ndarray:
        assert isinstance(self.family, Family)
        return self.family.posterior(samples, uniforms)
