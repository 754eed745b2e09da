"""The squared score as a function of the parameters: its minimum, and the settings that are plausible."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from climstat.engine.tuning.emulator import Emulator, Terms

# --- The minimum

#: A curved emulator may have several minima, so the search starts from the best of many random points too.
_TRIED_POINTS = 2000
_FURTHER_STARTS = 8
#: A pattern whose square is a smaller share of its sampling noise cannot be told from none.
_LEAST_SHARE_OF_NOISE = 0.1


@dataclass(frozen=True)
class Box:
    """The bounds of the standardised parameters, within which every setting is as likely beforehand."""

    low: np.ndarray
    high: np.ndarray

    @property
    def centre(self) -> np.ndarray:
        return (self.low + self.high) / 2

    @property
    def width(self) -> np.ndarray:
        return self.high - self.low

    @property
    def precision(self) -> np.ndarray:
        """One over the variance of a uniform distribution."""
        return 12 / self.width**2

    def holds(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(((points >= self.low) & (points <= self.high)).all(axis=-1))


#: A function's value and its gradient at one point.
Smooth = Callable[[np.ndarray], tuple[float, np.ndarray]]

#: A search aims this far inside the constraints, so that rounding does not leave it outside.
_INSIDE = 1e-6


@dataclass(frozen=True)
class Allowed:
    """The settings that lie within the bounds, and meet any constraints."""

    box: Box
    room: Callable[[np.ndarray], np.ndarray] | None = None
    """From (..., parameter) to (..., limit). It is negative beyond a limit, and of the order of one."""
    example: np.ndarray | None = None
    """One such setting, if there are constraints."""

    def holds(self, points: np.ndarray) -> np.ndarray:
        within = self.box.holds(points)
        return within if self.room is None else within & (self.room(points) >= 0).all(axis=-1)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        """Those of many random points that are allowed. There is always one."""
        tried = rng.uniform(self.box.low, self.box.high, (_TRIED_POINTS, self.box.low.size))
        return tried if self.example is None else np.vstack([tried[self.holds(tried)], self.example])

    def descend(self, function: Smooth, start: np.ndarray) -> np.ndarray:
        """The minimum nearest to an allowed point, of a function whose changes are of the order of one."""
        from scipy.optimize import Bounds, minimize

        room = self.room
        limits = [] if room is None else [{"type": "ineq", "fun": lambda point: room(point) - _INSIDE}]
        bounds = Bounds(self.box.low, self.box.high)
        options = {"ftol": 1e-12, "maxiter": 200}
        found = minimize(
            function, start, jac=True, method="SLSQP", bounds=bounds, constraints=limits, options=options
        )
        # If the search ended beyond a limit, go back toward the start.
        shares = 1 - np.append(0, np.geomspace(1e-9, 1, 28))
        path = np.clip(start + np.outer(shares, found.x - start), self.box.low, self.box.high)
        end = next(iter(path[self.holds(path)]), start)
        return end if function(end)[0] <= function(start)[0] else start

    def lowest(self, function: Smooth, tried: np.ndarray, values: np.ndarray, starts: int) -> np.ndarray:
        """The ends of searches from the best of some allowed points, the lowest first."""
        ends = [self.descend(function, start) for start in tried[np.argsort(values)[:starts]]]
        return np.array(sorted(ends, key=lambda end: function(end)[0]))


@dataclass(frozen=True)
class Misfit:
    """q(x) = |Lφ(x)|², the square of the emulated bias's projection on the parameters' patterns.

    Where those patterns are well known, q is the squared score less a constant. A pattern that is mostly
    sampling noise counts for less, since a projection on it varies by chance, not with the parameters.
    """

    terms: Terms
    loadings: np.ndarray
    """L."""

    @classmethod
    def of(cls, emulator: Emulator) -> "Misfit":
        variances, directions = np.linalg.eigh(emulator.noisy_products[1:, 1:])
        known = variances > 1e-13 * variances.max(initial=0)
        whitener = directions[:, known].T / np.sqrt(variances[known, None])
        return cls(emulator.terms, whitener @ emulator.products[1:])

    @classmethod
    def exact(cls, emulator: Emulator) -> "Misfit":
        """The emulated squared score itself, less a constant: every pattern counts in full.

        Only a pattern that is lost in sampling noise is enlarged, so that the square can be completed.
        """
        products = emulator.products
        variances, directions = np.linalg.eigh(products[1:, 1:])
        noise = np.vecdot(directions.T @ emulator.products_of_noise[1:, 1:], directions.T)
        least = np.maximum(_LEAST_SHARE_OF_NOISE * noise, 1e-13 * variances.max(initial=0))
        roots = np.sqrt(np.maximum(variances, least))
        constant = directions.T @ products[1:, 0] / roots
        return cls(emulator.terms, np.column_stack([constant, roots[:, None] * directions.T]))

    def residuals(self, points: np.ndarray) -> np.ndarray:
        return self.terms.at(points) @ self.loadings.T

    def __call__(self, points: np.ndarray) -> np.ndarray:
        residuals = self.residuals(points)
        return np.vecdot(residuals, residuals)

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        return self.loadings @ self.terms.slopes(point)

    def covariance(self, point: np.ndarray, temperature: float, box: Box) -> np.ndarray:
        """That of the density exp(−q / 2 temperature) near a point, with the box taken as a Gaussian."""
        jacobian = self.jacobian(point)
        values, vectors = np.linalg.eigh(jacobian.T @ jacobian / temperature + np.diag(box.precision))
        return vectors / np.maximum(values, box.precision.min()) @ vectors.T


def minima(misfit: Misfit, temperature: float, box: Box, rng: np.random.Generator) -> np.ndarray:
    """The end of each search, the lowest first.

    A pull toward the middle, as weak as the box itself, settles the parameters that the fields leave free.
    """
    from scipy.optimize import least_squares

    pull = np.sqrt(box.precision)
    root = np.sqrt(temperature)

    def residuals(point: np.ndarray) -> np.ndarray:
        return np.concatenate([misfit.residuals(point) / root, pull * (point - box.centre)])

    def jacobian(point: np.ndarray) -> np.ndarray:
        return np.concatenate([misfit.jacobian(point) / root, np.diag(pull)])

    starts = [box.centre]
    if misfit.terms.is_curved.any():
        tried = rng.uniform(box.low, box.high, (_TRIED_POINTS, box.low.size))
        starts += list(tried[np.argsort(misfit(tried))[:_FURTHER_STARTS]])
    searches = [
        least_squares(residuals, start, jacobian, (box.low, box.high), ftol=1e-13, xtol=1e-11, gtol=None)
        for start in starts
    ]
    return np.array([search.x for search in sorted(searches, key=lambda search: search.cost)])


def allowed_minima(
    misfit: Misfit, temperature: float, allowed: Allowed, free: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The same under constraints, given the ``free`` minima."""
    if allowed.holds(free[0]):
        return free[allowed.holds(free)]
    box = allowed.box
    tried = allowed.sample(rng)
    values = misfit(tried) / temperature + (tried - box.centre) ** 2 @ box.precision
    least = values.min()
    scale = 1 + abs(least - misfit(free[0]) / temperature)

    def function(point: np.ndarray) -> tuple[float, np.ndarray]:
        residuals = misfit.residuals(point)
        pull = box.precision * (point - box.centre)
        value = residuals @ residuals / temperature + pull @ (point - box.centre)
        return (value - least) / scale, 2 * (residuals @ misfit.jacobian(point) / temperature + pull) / scale

    return allowed.lowest(function, tried, values, _FURTHER_STARTS)


# --- The plausible settings

_CHAINS = 2000
#: A sweep moves once along each axis and each principal direction. Chains start close to their target.
_SWEEPS = 20
#: Constraints may leave a thin slice, whose shape the chains learn from each other in so many rounds.
_ROUNDS_TO_SPREAD = 4
_SWEEPS_WHILE_COOLING = 3
#: At this temperature, every allowed setting is as likely.
_UNIFORM = 1e300
#: A share of the last round's covariance is kept, so that no direction is lost.
_KEPT_COVARIANCE = 0.02
#: Steps are of all sizes between these multiples of a direction's standard deviation.
_LEAST_STEP = 0.03
_GREATEST_STEP = 4.0
#: An interval that ends within this share of its length from a bound goes on to the bound.
_NEAR_BOUND = 0.1
#: Suggestions leave out the least plausible draws, which would otherwise be the first to be picked.
_PLAUSIBLE_SHARE = 0.9


def draw_settings(
    misfit: Misfit, temperature: float, allowed: Allowed, minima: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The ends of Metropolis chains on exp(−q / 2 temperature) in the allowed set, as (draw, parameter)."""
    if allowed.room is None:
        covariance = misfit.covariance(minima[0], temperature, allowed.box)
        heights = np.exp(-(misfit(minima) - misfit(minima).min()) / (2 * temperature))
        centres = minima[rng.choice(len(minima), _CHAINS, p=heights / heights.sum())]
        points = _folded(centres + rng.standard_normal(centres.shape) @ _principal(covariance), allowed.box)
    else:
        points, covariance = _cooled(misfit, temperature, allowed, rng)
    _move(points, misfit, temperature, allowed, covariance, _SWEEPS, rng)
    return points


def _cooled(
    misfit: Misfit, temperature: float, allowed: Allowed, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Starts under constraints, and their covariance, by sequential Monte Carlo.

    The minimum may lie at the tip of a narrow wedge, which no chain could leave. So the chains first spread
    over all that is allowed, and are then cooled in steps, with resampling. Their steps follow their spread.
    """
    points = rng.choice(allowed.sample(rng), _CHAINS)
    covariance = np.diag(1 / allowed.box.precision)
    for _ in range(_ROUNDS_TO_SPREAD):
        _move(points, misfit, _UNIFORM, allowed, covariance, _SWEEPS // 2, rng)
        covariance = np.atleast_2d(np.cov(points.T)) + _KEPT_COVARIANCE * covariance
    share = 0.0  # of the final inverse temperature
    while share < 1:
        energies = misfit(points) / (2 * temperature)
        energies -= energies.min()
        # The weights then differ by a factor of about e.
        step = min(1 - share, 1 / max(float(energies.std()), 1))
        share = 1.0 if step == 1 - share else share + step
        weights = np.exp(-step * energies)
        points = rng.choice(points, _CHAINS, p=weights / weights.sum())
        covariance = np.atleast_2d(np.cov(points.T)) + _KEPT_COVARIANCE * covariance
        _move(points, misfit, temperature / share, allowed, covariance, _SWEEPS_WHILE_COOLING, rng)
    return points, covariance


def _principal(covariance: np.ndarray) -> np.ndarray:
    variances, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(variances, 0))).T


def _move(
    points: np.ndarray,
    misfit: Misfit,
    temperature: float,
    allowed: Allowed,
    covariance: np.ndarray,
    sweeps: int,
    rng: np.random.Generator,
) -> None:
    """Advance the chains in place, by steps that suit this covariance."""
    directions = np.concatenate([_principal(covariance), np.diag(np.sqrt(np.diag(covariance)))])
    values = misfit(points)
    for _ in range(sweeps):
        for direction in directions:
            sizes = np.exp(rng.uniform(np.log(_LEAST_STEP), np.log(_GREATEST_STEP), _CHAINS))
            steps = sizes * rng.standard_normal(_CHAINS)
            proposals = points + np.outer(steps, direction)
            proposed = misfit(proposals)
            slack = 2 * temperature * rng.standard_exponential(_CHAINS)
            accepted = allowed.holds(proposals) & (proposed < values + slack)
            points[accepted] = proposals[accepted]
            values[accepted] = proposed[accepted]


def stretched(draws: np.ndarray, stretches: np.ndarray, allowed: Allowed) -> np.ndarray:
    """A draw that would then break a constraint stays where it is."""
    middle = np.median(draws, axis=0)
    moved = _folded(middle + stretches * (draws - middle), allowed.box)
    return moved if allowed.room is None else np.where(allowed.holds(moved)[:, None], moved, draws)


def _folded(points: np.ndarray, box: Box) -> np.ndarray:
    """Reflected at the bounds, until they lie within them."""
    return box.high - np.abs((points - box.low) % (2 * box.width) - box.width)


def intervals(draws: np.ndarray, best: np.ndarray, box: Box, level: float) -> tuple[np.ndarray, np.ndarray]:
    """For each parameter, the shortest that holds this share of the draws, widened to hold the best."""
    ordered = np.sort(draws, axis=0)
    held = int(level * len(draws))
    first = (ordered[held:] - ordered[:-held]).argmin(axis=0)
    columns = np.arange(draws.shape[1])
    lower = np.minimum(ordered[first, columns], best)
    upper = np.maximum(ordered[first + held, columns], best)
    near = _NEAR_BOUND * (upper - lower)
    lower = np.where(lower - box.low < near, box.low, lower)
    upper = np.where(box.high - upper < near, box.high, upper)
    return lower, upper


def spread_out(
    draws: np.ndarray, misfits: np.ndarray, best: np.ndarray, tried: np.ndarray, count: int, box: Box
) -> np.ndarray:
    """The best setting, and then each time the plausible draw that is farthest from all before it."""
    candidates = draws[misfits <= np.quantile(misfits, _PLAUSIBLE_SHARE)]

    def distances_to(point: np.ndarray) -> np.ndarray:
        return (((candidates - point) / box.width) ** 2).sum(axis=1)

    chosen = [best]
    nearest = np.min([distances_to(point) for point in (best, *tried)], axis=0)
    while len(chosen) < count:
        chosen.append(candidates[nearest.argmax()])
        nearest = np.minimum(nearest, distances_to(chosen[-1]))
    return np.array(chosen)
