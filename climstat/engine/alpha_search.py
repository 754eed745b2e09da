"""The search for the α at which f(α) = 1, Eq. (5) of Nosedal-Sanchez et al. (2016).

The paper interpolates a plotted curve. On a masked lattice each value of f costs a factorisation, so
this search takes few trials. On a large lattice f is close to a + b log α + c/α, and each trial is the
root of that curve through the last three. Bisection takes over if a trial leaves the bracket.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

#: The lower end of the first bracket, far below the α of any lattice that fits in memory.
_LEAST_ALPHA = 1e-9
#: The search ends when a step changes α by less than this share.
_TOLERANCE = 1e-12
#: The same for a rough search. The error that is left is far smaller than the last step.
_ROUGH_TOLERANCE = 3e-3
#: Bisection alone reaches the tolerance in half as many.
_MOST_TRIALS = 100

#: The curve has three coefficients.
_POINTS_FITTED = 3
#: b for an unbounded lattice in two dimensions.
_LOG_COEFFICIENT_OF_PLANE = -1 / (4 * np.pi)
#: Below these, the trials are too close together to give both b and c, or to give c.
_LEAST_DETERMINANT = 1e-14
_LEAST_LOG_RATIO = 1e-7

#: Newton's method on the fitted curve is cheap, so it takes more steps than it needs.
_NEWTON_STEPS = 30
#: f falls at its root. A fitted curve that does not is given this slope, so that steps go the right way.
_FLATTEST_SLOPE = -1e-6
#: The fitted curve is trusted this far from the last trial, in log α.
_LONGEST_LOG_STEP = 5


class AlphaSearch(NamedTuple):
    root: float
    tried: dict[float, float]
    """f at each α that was tried."""


def find_alpha(f: Callable[[float], float], cells: int, bodies: int, rough: bool) -> AlphaSearch:
    """Solve f(α) = 1 below 1, for a lattice of some ``cells`` in some connected ``bodies``.

    A ``rough`` search stops a trial or two early.
    """
    bodies_per_cell = bodies / cells
    low = _LEAST_ALPHA
    high = 1.0
    trial = _first_trial(cells, bodies_per_cell)
    tried: dict[float, float] = {}
    for _ in range(_MOST_TRIALS):
        tried[trial] = f(trial)
        if tried[trial] > 1:
            low = trial
        else:
            high = trial

        proposal = _fitted_curve(tried, bodies_per_cell).root()
        may_stop_early = rough and len(tried) >= _POINTS_FITTED
        tolerance = _ROUGH_TOLERANCE if may_stop_early else _TOLERANCE
        if abs(proposal / trial - 1) < tolerance:
            return AlphaSearch(proposal, tried)

        trial = proposal if low < proposal < high else np.sqrt(low * high)
        if high / low - 1 < _TOLERANCE:
            break
    return AlphaSearch(float(trial), tried)


def _first_trial(cells: int, bodies_per_cell: float) -> float:
    """A rule of thumb, which bears only on speed: α falls with the lattice's width, and rises with lakes."""
    return min(0.5, 1e-4 + 0.3 / np.sqrt(cells) + 3 * bodies_per_cell)


class _Curve(NamedTuple):
    """f(α) − 1 ≈ excess + b log(α/α₀) + c (α₀/α − 1), about the last trial α₀."""

    last_trial: float
    excess: float
    b: float
    c: float

    def root(self) -> float:
        """By Newton's method in log(α/α₀)."""
        log_ratio = 0.0
        for _ in range(_NEWTON_STEPS):
            value = self.excess + self.b * log_ratio + self.c * np.expm1(-log_ratio)
            slope = min(self.b - self.c * np.exp(-log_ratio), _FLATTEST_SLOPE)
            log_ratio = float(np.clip(log_ratio - value / slope, -_LONGEST_LOG_STEP, _LONGEST_LOG_STEP))
        return float(self.last_trial * np.exp(log_ratio))


def _fitted_curve(tried: dict[float, float], bodies_per_cell: float) -> _Curve:
    """The curve through the last three trials. Theory gives the coefficients that they cannot."""
    *earlier, last = list(tried)[-_POINTS_FITTED:]
    excess = tried[last] - 1
    log_terms = np.log(np.array(earlier) / last)
    inverse_terms = last / np.array(earlier) - 1
    rises = np.array([tried[alpha] - 1 for alpha in earlier]) - excess

    if len(earlier) == 2:
        determinant = log_terms[0] * inverse_terms[1] - log_terms[1] * inverse_terms[0]
        if abs(determinant) > _LEAST_DETERMINANT:
            b = (inverse_terms[1] * rises[0] - inverse_terms[0] * rises[1]) / determinant
            c = (log_terms[0] * rises[1] - log_terms[1] * rises[0]) / determinant
            return _Curve(last, excess, b, c)

    b = _LOG_COEFFICIENT_OF_PLANE
    if earlier and abs(log_terms[-1]) > _LEAST_LOG_RATIO:
        c = (rises[-1] - b * log_terms[-1]) / inverse_terms[-1]
    else:
        # Each body gives Q an eigenvalue of zero, which adds 1/(nα) to f.
        c = bodies_per_cell / last
    return _Curve(last, excess, b, c)
