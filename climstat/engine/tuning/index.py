"""The RMSE in each field and season as a function of the parameters, and their geometric mean.

Each mean squared error is a quadratic form, mᵢ(x) = φᵀKᵢφ + νᵢ, where νᵢ is a run's sampling noise. The
logarithm of the index is ½ Σ wᵢ log mᵢ, but for a constant. As log m ≤ log m* + m/m* − 1, with equality at
m*, the setting x* that minimises the index also minimises Σ wᵢ mᵢ(x)/mᵢ(x*). That is a single quadratic form,
so its uncertainty is found just as that of the score is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from climstat.engine.tuning.emulator import Emulator, Runs, Terms, best_emulator
from climstat.engine.tuning.misfit import Allowed

_STARTS = 4
#: The terms are chosen for the weights at the last optimum, and then the optimum for those terms.
_ROUNDS = 2


@dataclass(frozen=True)
class ErrorEmulator:
    """The mean squared errors of a run of the usual length, in several fields and seasons."""

    terms: Terms
    products: np.ndarray
    """K, as (error, term, term)."""
    noise: np.ndarray
    """ν."""

    @classmethod
    def of(cls, errors: Sequence[Runs], terms: Terms) -> "ErrorEmulator":
        """From the runs' inner products in each field and season."""
        fits = [(own.products, own.sampling_noise) for own in (Emulator(runs, terms) for runs in errors)]
        return cls(terms, *map(np.array, zip(*fits)))

    def squares(self, points: np.ndarray) -> np.ndarray:
        """From (..., parameter) to (..., error)."""
        values = self.terms.at(points)
        forms = np.stack([np.vecdot(values @ products, values) for products in self.products], axis=-1)
        return np.maximum(forms, 0) + self.noise

    def lowest(self, weights: np.ndarray, allowed: Allowed, tried: np.ndarray) -> np.ndarray:
        """The allowed setting with the least weighted geometric mean. Searches start among ``tried``."""
        counted = weights > 0
        own = replace(self, products=self.products[counted], noise=self.noise[counted])
        weights = weights[counted]

        def logarithm(point: np.ndarray) -> tuple[float, np.ndarray]:
            values = own.terms.at(point)
            halves = own.products @ values
            forms = halves @ values
            squares = np.maximum(forms, 0) + own.noise
            gradient = 2 * (weights * (forms > 0) / squares) @ halves @ own.terms.slopes(point)
            return float(weights @ np.log(squares)), gradient

        return allowed.lowest(logarithm, tried, np.log(own.squares(tried)) @ weights, _STARTS)[0]


@dataclass(frozen=True)
class TradeOffs:
    """The RMSE of a run of the usual length, in each field and season."""

    emulator: ErrorEmulator
    at_best: np.ndarray
    alone: np.ndarray
    """The least that each can be at an allowed setting, if the parameters serve it alone."""
    held_out: np.ndarray
    """Each run's, as the others predict it; (run, error)."""

    @classmethod
    def of(
        cls,
        errors: Sequence[Runs],
        terms: Terms,
        best: np.ndarray,
        allowed: Allowed,
        rng: np.random.Generator,
    ) -> "TradeOffs":
        """A parameter that is idle in the objective may still act on one field, so each has a term."""
        terms = terms.with_every_parameter(best.size)
        emulator = ErrorEmulator.of(errors, terms)
        tried = np.vstack([allowed.sample(rng), best])
        alone = [emulator.squares(emulator.lowest(own, allowed, tried)) @ own for own in np.eye(len(errors))]
        held_out = np.transpose([Emulator(runs, terms).holdout_squares for runs in errors])
        return cls(emulator, np.sqrt(emulator.squares(best)), np.sqrt(alone), np.sqrt(held_out))


def index_emulator(
    errors: Sequence[Runs], weights: np.ndarray, allowed: Allowed, rng: np.random.Generator
) -> Emulator:
    """That of the quadratic form which has its minimum where the index has."""

    def pooled(squares: np.ndarray) -> Runs:
        gram = sum(
            weight * (runs.gram / square) for runs, weight, square in zip(errors, weights, squares) if square
        )
        return replace(errors[0], gram=gram + np.zeros_like(errors[0].gram))

    tried = allowed.sample(rng)
    squares = np.array([np.diag(runs.gram).mean() for runs in errors])
    for _ in range(_ROUNDS):
        terms = best_emulator(pooled(squares)).terms
        each = ErrorEmulator.of(errors, terms)
        squares = each.squares(each.lowest(weights, allowed, tried))
    return Emulator(pooled(squares), terms)
