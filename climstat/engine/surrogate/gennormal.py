"""The three-parameter marginal A = θ₁ + θ₂(1 − exp(−θ₃G))/θ₃, which is not SciPy's ``gennorm``.

For standardised data z and a *curvature* c (one over the end of the support), y = −log(1 − cz)/c is
normal. Its mean and spread have closed forms, so fitting and the posterior are problems in c alone.
"""

from functools import cache

import numpy as np
from scipy import special

from climstat.engine.surrogate.samples import Samples, chi_squared, draw_from_grid

#: The bound on the shape, in fits and in the prior. It allows a skewness of several hundred.
MAX_SHAPE = 2.0
#: The search for c runs over a logit of its range, this far to either side.
_REACH = 12.0


def _nonzero(values: np.ndarray, least: float = 1e-6) -> np.ndarray:
    return np.where(np.abs(values) < least, least, values)


@cache
def _l_skewness_table() -> tuple[np.ndarray, np.ndarray]:
    """Shapes from 0, and the size of the L-skewness at each."""
    edges = np.linspace(0, MAX_SHAPE / 2, 4001)
    x = (edges[1:] + edges[:-1]) / 2
    integral = np.cumsum(special.erf(x / np.sqrt(3)) * np.exp(-(x**2))) * edges[1]
    return 2 * edges, np.append(0, 6 / np.sqrt(np.pi) * integral / special.erf(edges[1:]))


class _Profile:
    """Standardised samples, as a function of the curvature."""

    def __init__(self, samples: Samples) -> None:
        self.mean, self.sd = samples.mean_and_sd(samples.values)
        self.z = Samples((samples.values - self.mean) / self.sd, samples.used)
        self.low, self.high = 1 / self.z.values.min(axis=0), 1 / self.z.values.max(axis=0)

    def curvature(self, logit: np.ndarray, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        return _nonzero(self.low[cells] + (self.high - self.low)[cells] * special.expit(logit))

    def normal_part(self, c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of y."""
        return self.z.mean_and_sd(np.log1p(-c * self.z.values) / -c)

    def slope(self, logit: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The derivative in c of the profile log-likelihood, per sample."""
        z, c = self.z if cells.size == self.mean.size else self.z.take(cells), self.curvature(logit, cells)
        shifted = -c * z.values
        y = np.log1p(shifted)
        y -= z.mean(y)
        shifted += 1
        u = z.values / shifted
        return z.mean(u) + z.mean(y * u) / z.mean(y * y) + 1 / c

    def parameters(self, c: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
        return np.array(
            [self.mean - self.sd * np.expm1(-c * mean) / c, self.sd * sd * np.exp(-c * mean), c * sd]
        )

    def climb(self, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest maximum uphill of the curvature ``start``, and where there is one before the edge."""
        everywhere = np.arange(start.size)
        a = special.logit(np.clip((start - self.low) / (self.high - self.low), 0.02, 0.98))
        slope_a = self.slope(a, everywhere)
        b, slope_b, direction = a.copy(), slope_a.copy(), np.where(slope_a > 0, 1, -1)
        active = everywhere
        while active.size:
            a[active], slope_a[active] = b[active], slope_b[active]
            b[active] += 0.3 * direction[active]
            slope_b[active] = self.slope(b[active], active)
            active = active[(slope_b[active] * direction[active] > 0) & (np.abs(b[active]) < _REACH)]
        found = slope_b * direction <= 0
        active = everywhere[found]
        for _ in range(40):  # false position, in the Illinois form
            step = slope_b[active] * (b - a)[active] / _nonzero((slope_b - slope_a)[active], 1e-300)
            b_before = b[active]
            b[active] -= step
            active, b_before = active[np.abs(step) > 1e-6], b_before[np.abs(step) > 1e-6]
            if not active.size:
                break
            slope = self.slope(b[active], active)
            crossed = slope * slope_b[active] < 0
            a[active] = np.where(crossed, b_before, a[active])
            slope_a[active], slope_b[active] = np.where(crossed, slope_b[active], slope_a[active] / 2), slope
        return self.curvature(b), found


class GenNormal:
    positive = False

    def fit(self, samples: Samples, method: str) -> tuple[np.ndarray, np.ndarray]:
        """The likelihood is unbounded at the edge of the support, so ``ml`` means the interior maximum
        uphill of the L-moment fit. A cell that has none keeps the L-moment fit, and is flagged."""
        theta = self._by_moments(samples) if method == "moments" else self._by_l_moments(samples)
        if method != "ml":
            return theta, np.zeros(theta.shape[1], dtype=bool)
        profile = _Profile(samples)
        c, found = profile.climb(
            profile.sd / _nonzero(theta[0] - profile.mean + theta[1] / _nonzero(theta[2]), 1e-300)
        )
        best = profile.parameters(c, *profile.normal_part(c))
        found &= np.abs(best[2]) <= MAX_SHAPE
        return np.where(found, best, theta), ~found

    def _by_moments(self, samples: Samples) -> np.ndarray:
        mean, sd = samples.mean_and_sd(samples.values)
        skewness = samples.mean(((samples.values - mean) / sd) ** 3)
        relative = 2 * np.sinh(np.arcsinh(skewness / 2) / 3)
        shape = _nonzero(-np.sign(skewness) * np.sqrt(np.log1p(relative**2)))
        return self._with_mean(
            mean, sd * np.abs(shape) / np.sqrt(np.exp(shape**2) * np.expm1(shape**2)), shape
        )

    def _by_l_moments(self, samples: Samples) -> np.ndarray:
        mean, spread, third = samples.l_moments()
        shapes, skewnesses = _l_skewness_table()
        shape = _nonzero(-np.sign(third) * np.interp(np.abs(third / spread), skewnesses, shapes))
        return self._with_mean(mean, spread * shape * np.exp(-(shape**2) / 2) / special.erf(shape / 2), shape)

    @staticmethod
    def _with_mean(mean: np.ndarray, scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
        return np.array([mean + scale * np.expm1(shape**2 / 2) / shape, scale, shape])

    def to_gaussian(self, values: np.ndarray, theta: np.ndarray) -> np.ndarray:
        shape = _nonzero(theta[2], 1e-12)
        with np.errstate(divide="ignore"):
            return np.log1p(np.maximum(-shape * (values - theta[0]) / theta[1], -1)) / -shape

    def to_values(self, gaussian: np.ndarray, theta: np.ndarray) -> np.ndarray:
        location, scale, shape = np.array(
            [theta[0], theta[1], _nonzero(theta[2], 1e-12)], dtype=gaussian.dtype
        )
        values = gaussian * -shape
        # exp is several times faster than expm1, which only nearly normal cells need.
        slight = np.flatnonzero((np.abs(shape) < 0.003).reshape(-1, shape.shape[-1]).any(axis=0))
        exact = np.expm1(values[..., slight])
        np.exp(values, out=values)
        values -= 1
        values[..., slight] = exact
        values *= -scale / shape
        values += location
        return values

    def moments(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        shape = _nonzero(theta[2], 1e-12)
        relative = np.sqrt(np.expm1(shape**2))
        sd = theta[1] / np.abs(shape) * np.exp(shape**2 / 2) * relative
        return (
            theta[0] - theta[1] * np.expm1(shape**2 / 2) / shape,
            sd,
            -np.sign(shape) * (relative**3 + 3 * relative),
        )

    def posterior(self, samples: Samples, uniforms: np.ndarray) -> np.ndarray:
        """Flat in θ is s·exp(−cm) in the mean m and spread s of y. Given c, s² = SS/χ²ₙ₋₃ and m is normal,
        but for the bound on the shape and a factor exp(θ₃²/2n), which a rejection step supplies."""
        profile, n = _Profile(samples), samples.count

        def log_density(logit: np.ndarray) -> np.ndarray:
            mean, sd = profile.normal_part(c := profile.curvature(logit))
            allowed = special.chdtrc(n - 3, n * (c * sd / MAX_SHAPE) ** 2) > 1e-3
            jacobian = special.log_expit(logit) + special.log_expit(-logit)
            return np.where(allowed, (n - 1) * c * mean - (n - 3) * np.log(sd) + jacobian, -1e9 - np.abs(c))

        reach = np.full(n.size, _REACH)
        nodes, drawn = draw_from_grid(log_density, -reach, reach, uniforms[0])
        at_nodes = np.array([(c, *profile.normal_part(c)) for c in profile.curvature(nodes)])
        c, mean, sd = (np.take_along_axis(part, drawn, axis=0) for part in at_nodes.swapaxes(0, 1))
        sd = sd * np.sqrt(n / chi_squared(n - 3, uniforms[1]))
        mean = mean - c * sd**2 / n + sd / np.sqrt(n) * special.ndtri(uniforms[2])[:, None]
        squared = np.minimum((c * sd) ** 2, 2 * MAX_SHAPE**2)
        chance = np.exp((squared - MAX_SHAPE**2) / (2 * n)) * (squared <= MAX_SHAPE**2)
        rejected = (uniforms[3] * 7919 % 1)[:, None] >= chance
        # The accepted draws are spread evenly over the places of all.
        count = np.maximum((~rejected).sum(axis=0), 1)
        places = (np.arange(len(c))[:, None] * count) // len(c)
        kept = np.take_along_axis(np.argsort(rejected, axis=0, kind="stable"), places, axis=0)
        return profile.parameters(*(np.take_along_axis(part, kept, axis=0) for part in (c, mean, sd)))
