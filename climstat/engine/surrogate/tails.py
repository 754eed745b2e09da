"""Probabilities that a statistic of the whole field passes thresholds, however rarely."""

import numpy as np

from climstat.engine.surrogate import shifted, union
from climstat.engine.surrogate.events import Estimate, Event
from climstat.engine.surrogate.field import TranslationField


def estimate(field: TranslationField, event: Event, draws: int, rng: np.random.Generator) -> Estimate:
    """Field et al. (2013), eq. 6, for a region: the probability of the event at each of its thresholds.

    Common events are counted among plain draws, as in their eq. 7. Rare ones need importance sampling.
    """
    if event.is_union:
        return union.estimate(field, event, draws, rng)
    return shifted.estimate(field, event, draws, rng)
