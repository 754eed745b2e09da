"""How far each series may fall from a forecast of it, judged by its own past.

Each of the `Memories` gives a prediction, with the series' scale integrated out, and they are weighed by
their evidence. The series teach each other which memories are common, and what scale is usual.
"""

import numpy as np
from scipy.special import ndtr, ndtri, polygamma, softmax, stdtrit

from climstat.engine.bias_st.memory import Memories

#: A 90% interval reaches this many standard deviations to each side.
Z90 = float(ndtri(0.95))
#: Rounds of EM for the memories' prior. Neighbouring cells repeat each other, so its limit is too sure.
_ROUNDS = 10
#: These find a width to about one part in ten thousand.
_BISECTIONS = 14
#: A constant series gets this share of the largest variance, so that rounding does not count as a miss.
_LEAST_SCALE = 1e-14


def forecast_spread(series: np.ndarray, forecasts: np.ndarray, pooled: bool = True) -> np.ndarray:
    """The sd of the normal whose 90% interval, about each forecast, has a 90% chance of holding the value.

    The (lead, series) forecasts follow the (year, series) values, of which each series needs two. They may
    have been made in any way: one that lies far from what the series' past suggests gets a wide interval.
    Unless ``pooled``, each series is judged alone.
    """
    origin = np.nanmean(series, axis=0)
    variances = np.nanvar(series, axis=0, ddof=1)
    least = _LEAST_SCALE * (variances.max() or 1.0)
    freedom = np.isfinite(series).sum(axis=0) - 1
    memories = Memories.lattice()
    filtered = memories.filter(series - origin)
    scales = np.maximum(filtered.squares / freedom, least)
    evidence = softmax(-(filtered.log_determinant + freedom * np.log(scales)) / 2, axis=0)

    prior = memories.prior
    # A constant series, such as rain in a desert, has nothing to teach the others.
    varying = variances > least
    if pooled and varying.any():
        for _ in range(_ROUNDS):
            prior = _posterior(prior, evidence[:, varying]).mean(axis=1, keepdims=True)
        scales[:, varying] *= _shrinkage(variances[varying], freedom[varying])
    weights = _posterior(prior, evidence)

    # Given the memory, the value follows Student's t. A normal with the same 90% interval stands in for it.
    scales *= (stdtrit(freedom, 0.95) / Z90) ** 2
    spread = np.empty(forecasts.shape)
    belief = filtered.last
    for year, forecast in enumerate(forecasts - origin):
        belief = memories.a_year_after(belief)
        spread[year] = _half_width(weights, belief.value - forecast, np.sqrt(scales * belief.variance)) / Z90
    return spread


def _posterior(prior: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    """The probabilities of the memories, by (memory, series)."""
    joint = prior * evidence
    return joint / joint.sum(axis=0)


def _shrinkage(variances: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Factors that draw variances together by as much as chance has spread their logarithms.

    The cells that were quietest were so partly by luck, and will be less so. None goes more than about
    halfway, since a few neighbouring cells can look alike by luck too.
    """
    departures = np.log(variances) - np.log(variances).mean()
    chance = polygamma(1, freedom / 2)
    real = max(np.mean(departures**2) - chance.mean(), chance.mean())
    return np.exp(-departures * chance / (chance + real))


def _half_width(weights: np.ndarray, means: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """The distance from 0 within which 90% of a mixture of normals lies. Its parts are along axis 0."""
    # By Chebyshev's inequality, it is at most √10 times the root mean square.
    width = np.sqrt(10 * (weights * (means**2 + sds**2)).sum(axis=0))
    step = width
    for _ in range(_BISECTIONS):
        step = step / 2
        trial = width - step
        held = (weights * (ndtr((trial - means) / sds) - ndtr((-trial - means) / sds))).sum(axis=0)
        width = np.where(held >= 0.9, trial, width)
    return width
