"""Each cell's distribution F: a family's, with a point mass at zero if the cell is ever dry."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from climstat.engine.surrogate.draws import Uniforms
from climstat.engine.surrogate.families import Distribution, Family, FitMethod, Lognormal, Moments, Normal
from climstat.engine.surrogate.gamma import Gamma
from climstat.engine.surrogate.gennormal import GenNormal
from climstat.engine.surrogate.gev import GEV
from climstat.engine.surrogate.samples import ROUNDING, Samples, highest_used, used_samples, varying_cells

FAMILIES: dict[str, Family] = {
    "normal": Normal(),
    "lognormal": Lognormal(),
    "gennormal": GenNormal(),
    "gamma": Gamma(),
    "gev": GEV(),
}

#: A cell's status: fitted as asked, fitted by L-moments instead, or always the same when it is not dry.
FITTED = 0
FELL_BACK = 1
CONSTANT = 2

#: With fewer samples, the posterior of three parameters says next to nothing.
LEAST_SAMPLES = 5
#: Blocks of this many values fit the processor's cache, and are fitted faster than all cells at once.
_BLOCK_VALUES = 100_000
#: A sample outside its fitted support is placed where this share of one sample is expected beyond it.
_SAMPLES_BEYOND_EDGE = 0.1


def constant_theta(values: np.ndarray, used: np.ndarray, parameters: int) -> np.ndarray:
    """θ as constant cells have it: the location is the cell's value, and ones stand in for the rest."""
    theta = np.ones((parameters, values.shape[1]))
    theta[0] = highest_used(values, used)
    return theta


def _deviate_of_tail(probability: np.ndarray) -> np.ndarray:
    """The g that a standard normal variable exceeds with this probability. It is always finite."""
    return -ndtri(np.clip(probability, 1e-300, 1 - 1e-16))


@dataclass(frozen=True)
class Marginals:
    family: Distribution
    theta: np.ndarray
    """(parameter, cell), or (parameter, draw, cell) for draws from the posterior."""
    dry: np.ndarray
    """The probability of exactly zero."""
    status: np.ndarray
    nonnegative: bool

    @classmethod
    def fit(cls, values: np.ndarray, family: Family, method: FitMethod, nonnegative: bool) -> "Marginals":
        """Fit (sample, cell) values: step 2 of Field et al. (2013), section 2.2.

        If they are ``nonnegative``, zeros are dry.
        """
        used = used_samples(values, nonnegative)
        theta = constant_theta(values, used, parameters=3)
        status = np.full(values.shape[1], CONSTANT)
        varying = np.flatnonzero(varying_cells(values, used))
        for cells in np.array_split(varying, 1 + values.size // _BLOCK_VALUES):
            if cells.size:
                fit = family.fit(Samples.of(values[:, cells], used[:, cells]), method)
                theta[:, cells] = fit.theta
                status[cells] = np.where(fit.fell_back, FELL_BACK, FITTED)
        return cls(family, theta, 1 - used.mean(axis=0), status, nonnegative)

    @property
    def constant(self) -> np.ndarray:
        """Whether each cell has only one value, apart from zero."""
        return self.status == CONSTANT

    @property
    def location(self) -> np.ndarray:
        """θ₁. In a constant cell, it is the cell's value when not dry."""
        return self.theta[0]

    @property
    def shape(self) -> np.ndarray:
        """θ₃."""
        return self.theta[2]

    def take(self, cells: np.ndarray) -> "Marginals":
        return replace(
            self, theta=self.theta[..., cells], dry=self.dry[..., cells], status=self.status[cells]
        )

    def to_values(self, gaussian: np.ndarray) -> np.ndarray:
        """Field et al. (2013), eq. 1: A = F⁻¹(Φ(G)), for (draw, cell) values of G.

        The lowest values of G are the dry steps, and the rest are spread over the family.
        """
        values = self.family.to_values(gaussian, self.theta)
        constant = np.flatnonzero(self.constant)
        values[:, constant] = self.location[constant]
        sometimes_dry = np.flatnonzero((self.dry > 0) & (self.dry < 1))
        if sometimes_dry.size:
            values[:, sometimes_dry] = self.take(sometimes_dry)._with_dry_steps(gaussian[:, sometimes_dry])
        if self.nonnegative and not self.family.positive:
            np.maximum(values, 0, out=values)
        return values

    def _with_dry_steps(self, gaussian: np.ndarray) -> np.ndarray:
        tail_among_wet = ndtr(-gaussian.astype(float)) / (1 - self.dry)
        never_dry = replace(self, dry=np.zeros_like(self.dry))
        wet_values = never_dry.to_values(_deviate_of_tail(tail_among_wet))
        return np.where(tail_among_wet < 1, wet_values, 0)

    def quantiles(self, gaussian: np.ndarray) -> np.ndarray:
        """`to_values` in double precision, for marginals that may hold many draws of their parameters."""
        tail_among_wet = ndtr(-gaussian) / np.maximum(1 - self.dry, 1e-300)
        among_wet = np.where(self.dry > 0, _deviate_of_tail(tail_among_wet), gaussian)
        among_wet, location = np.broadcast_arrays(among_wet, self.location)
        values = np.where(self.constant, location, self.family.to_values(among_wet, self.theta))
        if self.nonnegative:
            return np.where(tail_among_wet < 1, np.maximum(values, 0), 0)
        return values

    def to_gaussian(self, values: np.ndarray) -> np.ndarray:
        """The inverse of Field et al. (2013), eq. 1: the g at which P(A ≤ value) = Φ(g)."""
        gaussian = self.family.to_gaussian(values, self.theta)
        if self.constant.any():
            reached = values >= self.location - ROUNDING * np.abs(self.location)
            gaussian = np.where(self.constant, np.where(reached, np.inf, -np.inf), gaussian)
        if self.dry.any():
            above = (1 - self.dry) * ndtr(-gaussian)
            below = self.dry + (1 - self.dry) * ndtr(gaussian)
            # The smaller of the two has the more digits.
            with_dry_steps = np.where(above < 0.5, -ndtri(above), ndtri(below))
            gaussian = np.where(self.dry > 0, with_dry_steps, gaussian)
        if self.nonnegative:
            return np.where(values < 0, -np.inf, gaussian)
        return gaussian

    def probability(self, thresholds: np.ndarray, above: bool) -> np.ndarray:
        """The probability that each cell is ``above`` its threshold, or else at or below it.

        This is Field et al. (2013), eq. 6, for one cell, as in their eq. 14, 17 and 18. It needs no sampling.
        """
        gaussian = self.to_gaussian(thresholds)
        return ndtr(-gaussian if above else gaussian)

    def image(self, values: np.ndarray) -> np.ndarray:
        """The data's Gaussian image gₖ = Φ⁻¹(F(zₖ)): Field et al. (2013), eq. 21, but as (sample, cell).

        It is finite even outside a fitted support.
        """
        edge = -ndtri(_SAMPLES_BEYOND_EDGE / len(values))
        gaussian = np.nan_to_num(self.to_gaussian(values), posinf=edge, neginf=-edge)
        # Dry steps are tied, as are the others in a constant cell: each takes the mean of G over its range.
        dry = np.clip(self.dry, 1e-12, 1 - 1e-12)
        density = np.exp(-(ndtri(dry) ** 2) / 2) / np.sqrt(2 * np.pi)
        gaussian = np.where(self.constant, density / (1 - dry), gaussian)
        return np.where((values <= 0) & self.nonnegative, -density / dry, gaussian)

    def moments(self) -> Moments:
        """Those of each cell, the point mass included."""
        of_family = self.family.moments(np.where(self.constant, 1, self.theta))
        mean = np.where(self.constant, self.location, of_family.mean)
        sd = np.where(self.constant, 0, of_family.sd)
        dry = self.dry
        wet = 1 - dry
        variance = wet * (sd**2 + dry * mean**2)
        third = wet * (of_family.skewness * sd**3 + dry * mean * (3 * sd**2 + (dry - wet) * mean**2))
        skewness = third / np.where(variance > 0, variance, np.inf) ** 1.5
        return Moments(wet * mean, np.sqrt(variance), skewness)

    def theta_draws(self, samples: Samples, uniforms: Uniforms) -> np.ndarray:
        """Draws from the posterior of θ, as (parameter, draw, cell)."""
        assert isinstance(self.family, Family)
        return self.family.posterior(samples, uniforms)
