"""A polynomial regression of each run's bias on its parameters.

The emulated bias is b(x) = Σₜ φₜ(x)βₜ, where each pattern βₜ is a weighted sum of the runs. So its
squared score is φ(x)ᵀKφ(x), with K the patterns' inner products, and no map is needed to find it.

Each run's mean holds sampling noise, which is what is left in it of the model's internal variability.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import fdtrc

#: The chance of taking in any curved term that is only noise, and of keeping each such linear one.
_LEVEL_CURVED = 0.05
_LEVEL_LINEAR = 0.01
#: Curved terms may not leave the residuals fewer degrees of freedom than this share of the runs, nor than 3.
_SPARE_SHARE = 0.25
_FEWEST_SPARE = 3
#: With so many runs for each term, even idle terms add only a tenth to a prediction's squared error.
_RUNS_FOR_EACH_TERM = 10
#: A run with more leverage than this alone decides some term, and cannot be left out.
_FULL_LEVERAGE = 0.999
#: Real internal variability has fewer independent patterns than this, whatever a few residuals suggest.
_MOST_PATTERNS = 1000.0
#: Residuals below this share of the runs' mean square are rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Terms:
    """The terms of a polynomial in the parameters, which are standardised to run from −1 to 1.

    Each term is a product of three factors, numbered from 1 for the parameters; factor 0 is one.

    >>> Terms(np.array([[0, 0, 0], [2, 0, 0], [1, 1, 0]])).at(np.array([3.0, 5.0]))
    array([1., 5., 9.])
    """

    factors: np.ndarray
    """(term, 3)."""

    @classmethod
    def linear(cls, parameters: int) -> "Terms":
        """The constant, which is always the first term, and each parameter."""
        return cls(np.array([[number, 0, 0] for number in range(parameters + 1)]))

    @classmethod
    def curved(cls, parameters: int) -> "Terms":
        """Squares, products of two parameters, and cubes."""
        numbers = range(1, parameters + 1)
        pairs = [[first, second, 0] for first, second in combinations_with_replacement(numbers, 2)]
        return cls(np.array(pairs + [[number] * 3 for number in numbers]))

    def __len__(self) -> int:
        return len(self.factors)

    def __add__(self, other: "Terms") -> "Terms":
        return Terms(np.concatenate([self.factors, other.factors]))

    def take(self, chosen: np.ndarray | list[int]) -> "Terms":
        return Terms(self.factors[chosen])

    @property
    def is_curved(self) -> np.ndarray:
        return self.factors[:, 1] > 0

    def with_every_parameter(self, parameters: int) -> "Terms":
        return Terms.linear(parameters) + self.take(self.is_curved)

    def at(self, points: np.ndarray) -> np.ndarray:
        """φ(x): from (..., parameter) to (..., term)."""
        values = np.concatenate([np.ones((*points.shape[:-1], 1)), points], axis=-1)
        first, second, third = self.factors.T
        products = values[..., first]
        curved = self.is_curved
        if curved.any():
            products[..., curved] *= values[..., second[curved]] * values[..., third[curved]]
        return products

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """∂φ/∂x at one point, as (term, parameter)."""
        values = np.append(1, point)[self.factors]
        slopes = np.zeros((len(self), point.size + 1))
        for position in range(3):
            others = np.delete(values, position, axis=1).prod(axis=1)
            slopes[np.arange(len(self)), self.factors[:, position]] += others
        return slopes[:, 1:]


@dataclass(frozen=True)
class Runs:
    points: np.ndarray
    """Their standardised parameters, as (run, parameter)."""
    gram: np.ndarray
    """The inner products of their biases, whose diagonal holds the squared scores."""
    lengths: np.ndarray
    """Each one's years over the usual number. The variance of its sampling noise is in inverse proportion."""

    def __len__(self) -> int:
        return len(self.points)

    def against(self, held_out: int) -> "Runs":
        """The other runs, with this one for the observations."""
        others = np.arange(len(self)) != held_out
        with_it = self.gram[held_out]
        gram = self.gram - with_it - with_it[:, None] + with_it[held_out]
        return Runs(self.points[others], gram[np.ix_(others, others)], self.lengths[others])


@dataclass(frozen=True)
class Emulator:
    """Least squares, in which each run counts for its length."""

    runs: Runs
    terms: Terms

    @cached_property
    def _roots(self) -> np.ndarray:
        return np.sqrt(self.runs.lengths)

    @cached_property
    def _design(self) -> np.ndarray:
        return self._roots[:, None] * self.terms.at(self.runs.points)

    @cached_property
    def _gram(self) -> np.ndarray:
        return self.runs.gram * np.outer(self._roots, self._roots)

    @cached_property
    def _inverse(self) -> np.ndarray:
        return np.linalg.pinv(self._design)

    @cached_property
    def _to_residuals(self) -> np.ndarray:
        return np.eye(len(self.runs)) - self._design @ self._inverse

    @cached_property
    def _residual_gram(self) -> np.ndarray:
        return self._to_residuals @ self._gram @ self._to_residuals

    @property
    def run_weights(self) -> np.ndarray:
        """The weight of each run in each pattern, as (term, run)."""
        return self._inverse * self._roots

    @property
    def residual_weights(self) -> np.ndarray:
        """W, such that the sum of W times any Gram matrix is `sampling_noise` by that matrix."""
        return self._to_residuals * np.outer(self._roots, self._roots) / self.spare

    @property
    def spare(self) -> int:
        """The residuals' degrees of freedom."""
        return len(self.runs) - len(self.terms)

    @cached_property
    def sampling_noise(self) -> float:
        """ν, the squared score of the noise in a run of the usual length, with whatever the terms miss."""
        least = _ROUNDING * float(np.diag(self._gram).mean()) + np.finfo(float).tiny
        return max(float(np.trace(self._residual_gram)) / self.spare, least)

    @cached_property
    def noise_patterns(self) -> float:
        """How many equal, independent patterns that noise is worth, by the moments of Wishart's law."""
        scaled = self._residual_gram / self.sampling_noise
        excess = float((scaled**2).sum() - np.trace(scaled) ** 2 / self.spare)
        if excess <= 0:
            return 1.0
        return float(np.clip((self.spare - 1) * (self.spare + 2) / excess, 1, _MOST_PATTERNS))

    @cached_property
    def noisy_products(self) -> np.ndarray:
        """The patterns' inner products as they are, with the runs' sampling noise in them."""
        return self._inverse @ self._gram @ self._inverse.T

    @cached_property
    def products_of_noise(self) -> np.ndarray:
        """What that noise adds to them. Left in, it would pull every estimate toward the middle."""
        return self.sampling_noise * self._inverse @ self._inverse.T

    @property
    def products(self) -> np.ndarray:
        """K."""
        return self.noisy_products - self.products_of_noise

    def squared_score(self, points: np.ndarray) -> np.ndarray:
        """Of a run so long that it has no sampling noise."""
        values = self.terms.at(points)
        return np.maximum(np.vecdot(values @ self.products, values), 0)

    @cached_property
    def can_be_left_out(self) -> np.ndarray:
        return np.diag(self._to_residuals) > 1 - _FULL_LEVERAGE

    @cached_property
    def holdout_errors(self) -> np.ndarray:
        """The squared error of predicting each run from the others, times its length; NaN if one cannot."""
        kept = np.where(self.can_be_left_out, np.diag(self._to_residuals), np.nan)
        return np.diag(self._residual_gram) / kept**2

    @property
    def holdout_squares(self) -> np.ndarray:
        """Each run's squared score, with its sampling noise, as the others predict it; NaN if they cannot."""
        kept = np.where(self.can_be_left_out, np.diag(self._to_residuals), np.nan)
        # The weight of each other run in the prediction, by the formula of Sherman and Morrison.
        weights = (np.diag(kept) - self._to_residuals) / kept[:, None]
        noise = np.maximum(self.sampling_noise * self.spare - self.holdout_errors * kept, 0) / (
            self.spare - 1
        )
        of_long_run = np.vecdot(weights @ self._gram, weights) - noise * np.vecdot(weights, weights)
        return (np.maximum(of_long_run, 0) + noise) / self.runs.lengths

    @property
    def holdout_skill(self) -> float:
        """The share by which those errors are below the ones of the other runs' plain mean."""
        plain = Emulator(self.runs, self.terms.take([0])).holdout_errors[self.can_be_left_out].sum()
        return float(1 - np.nansum(self.holdout_errors) / plain) if plain > 0 else 0.0

    def without(self, run: int) -> "Emulator":
        others = np.arange(len(self.runs)) != run
        gram = self.runs.gram[np.ix_(others, others)]
        return Emulator(Runs(self.runs.points[others], gram, self.runs.lengths[others]), self.terms)

    @property
    def p_values(self) -> np.ndarray:
        """For each term, that its pattern is only sampling noise: an F test over the noise's patterns."""
        ratios = np.maximum(np.diag(self.noisy_products) / np.diag(self.products_of_noise), 0)
        return fdtrc(self.noise_patterns, self.noise_patterns * self.spare, ratios)

    def gains(self, candidates: Terms) -> np.ndarray:
        """By how much each further term would lower the residuals' sum of squares."""
        columns = self._roots[:, None] * candidates.at(self.runs.points)
        new = self._to_residuals @ columns
        squares = (new**2).sum(axis=0)
        is_new = squares > 1e-8 * (columns**2).sum(axis=0)
        return (new * (self._gram @ new)).sum(axis=0) / np.where(is_new, squares, np.inf)


def cross_validated(runs: Runs) -> Emulator:
    """With the curved terms that help, and without idle parameters."""
    return _without_idle_terms(with_curved_terms(runs))


def best_emulator(runs: Runs) -> Emulator:
    return with_whole_quadratic(cross_validated(runs))


def with_whole_quadratic(emulator: Emulator) -> Emulator:
    """With every square and product of the parameters that have an effect, if the runs are many enough.

    A term that is too weak to be chosen still matters toward the corners, where an optimum often lies.
    """
    terms = emulator.terms
    curved = Terms.curved(emulator.runs.points.shape[1])
    quadratic = curved.take((curved.factors[:, 2] == 0) & np.isin(curved.factors, terms.factors).all(axis=1))
    is_new = ~(quadratic.factors[:, None] == terms.factors).all(axis=-1).any(axis=1)
    larger = Emulator(emulator.runs, terms + quadratic.take(is_new))
    is_determined = np.linalg.matrix_rank(larger.terms.at(emulator.runs.points)) == len(larger.terms)
    return (
        larger
        if is_determined and len(emulator.runs) >= _RUNS_FOR_EACH_TERM * len(larger.terms)
        else emulator
    )


def with_curved_terms(runs: Runs) -> Emulator:
    """From a plane, add curved terms while they predict held-out runs better."""
    emulator = Emulator(runs, Terms.linear(runs.points.shape[1]))
    candidates = Terms.curved(runs.points.shape[1])
    while emulator.spare > max(_FEWEST_SPARE, _SPARE_SHARE * len(runs)):
        gains = emulator.gains(candidates)
        if gains.max() <= 0:
            break
        larger = Emulator(runs, emulator.terms + candidates.take([int(gains.argmax())]))
        comparable = emulator.can_be_left_out
        predicts_better = larger.holdout_errors[comparable].sum() < emulator.holdout_errors[comparable].sum()
        # The best of many candidates would often pass that test by chance.
        if not (predicts_better and larger.p_values[-1] < _LEVEL_CURVED / len(candidates)):
            break
        emulator = larger
    return emulator


def _without_idle_terms(emulator: Emulator) -> Emulator:
    while True:
        terms = emulator.terms
        needed = np.isin(terms.factors[:, 0], [0, *terms.factors[terms.is_curved].ravel()])
        p_values = np.where(needed, 0, emulator.p_values)
        if p_values.max() <= _LEVEL_LINEAR:
            return emulator
        emulator = Emulator(emulator.runs, terms.take(np.arange(len(terms)) != p_values.argmax()))
