"""Colour scales for a field's maps, shared between runs even when each is drawn on its own."""

import math

import numpy as np

from climstat.plots.scales import RAIN_UNIT, Scale, reach
from climstat.plots.scorecard.card import Card

#: Models err by a part of a field's own standard deviation in space, and by more than it in rain.
_SHARE_OF_SD = 0.4
_RAIN_SHARE_OF_SD = 1.5
#: A shared scale is widened for a run that would fill more than this share of its maps with the last colours.
_MOST_SATURATED = 0.1
_ROUND_NUMBERS = (1, 1.5, 2, 3, 4, 5, 6, 8, 10)


def _rounded_up(value: float) -> float:
    power = 10.0 ** math.floor(math.log10(value))
    return next(number * power for number in _ROUND_NUMBERS if number * power >= value * (1 - 1e-9))


def _sizes(maps: np.ndarray) -> np.ndarray:
    sizes = np.abs(maps[np.isfinite(maps)])
    return sizes if sizes.size else np.zeros(1)


def shared_limit(card: Card, field: str) -> float:
    """The end of the scale of differences.

    Several runs set it together. A recipe draws each run apart, so then it rests on what all of them
    have in common: the baseline if there is one, and else the observations.
    """
    biases = card.result[f"bias_{field}"].values
    limit = 0.0
    if not card.is_small:
        limit = reach(_sizes(biases))
    elif card.baseline:
        limit = reach(_sizes(biases[card.runs.index(card.baseline)]))
    if not limit:
        observed = np.ma.masked_invalid(card.result[f"observed_{field}"].values)
        spread = float(observed.reshape(len(observed), -1).std(axis=1).filled(0).max())
        limit = spread * (_RAIN_SHARE_OF_SD if card.unit(field) == RAIN_UNIT else _SHARE_OF_SD)
    return _rounded_up(limit or 1.0)


def amount_limits(card: Card, field: str, covered: np.ndarray) -> tuple[float, float]:
    """The ends of the scale of the field itself, from the ``covered`` cells.

    Several runs set them together with the observations, and a run drawn apart leaves it to those.
    """
    observed = card.result[f"observed_{field}"].values[:, covered]
    maps = [observed]
    if not card.is_small:
        biases = card.result[f"bias_{field}"].values[..., covered]
        maps += [observed + np.fmin.reduce(biases), observed + np.fmax.reduce(biases)]
    return Scale("").ends(maps)


def is_beyond(values: np.ndarray, limits: tuple[float, float]) -> bool:
    """Whether too much of a run's maps lies beyond the ends of a scale."""
    beyond = (values < limits[0]) | (values > limits[1])
    return bool(beyond.sum() > _MOST_SATURATED * np.isfinite(values).sum())


def widening(biases: np.ndarray, limit: float) -> int:
    """The power of two by which a scale has to be widened, for one run's maps to show a pattern."""
    needed = float(np.quantile(_sizes(biases), 1 - _MOST_SATURATED))
    return 2 ** math.ceil(math.log2(needed / limit)) if needed > limit else 1
