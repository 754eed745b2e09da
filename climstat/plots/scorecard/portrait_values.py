"""What the colours of a portrait plot stand for."""

from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.colors import BoundaryNorm, to_rgba

from climstat.plots.geography import MISSING_COLOUR
from climstat.plots.scales import Colouring, Scale
from climstat.plots.scorecard.card import Card

#: Steps in per cent. They are the same for every scorecard, so that any two can be compared. Errors
#: within the first are as good as equal, and the steps widen so that neither noise nor outliers fill them.
_RELATIVE_STEPS = (-60, -40, -25, -15, -5, 5, 15, 25, 50, 100)
_SCORE_STEPS = (0, 0.5, 1, 1.5, 2, 3, 5, 10)


@dataclass(frozen=True)
class Shading:
    """Arrays by (run, field, season, region), and the keys to their colours."""

    title: str
    colours: np.ndarray
    """With a last axis of red, green, blue and opacity."""
    numbers: np.ndarray
    number_format: str
    significant: np.ndarray
    unscored: np.ndarray
    """By (field, season, region): whether RMSE stands in for a score that is blank."""
    keys: list[Colouring]


def shading(card: Card) -> Shading:
    scores = card.cases("score")
    rmse = card.cases("rmse")
    unscored = np.isnan(scores).all(axis=0) & np.isfinite(rmse).any(axis=0)
    errors = np.where(unscored, rmse, scores)
    if len(card.runs) == 1:
        return _absolute(card, errors, unscored)
    return _relative(card, errors, unscored)


def _measure(errors: np.ndarray, unscored: np.ndarray) -> str:
    return "Score" if np.isfinite(errors[:, ~unscored]).any() else "RMSE"


def _stepped(label: str, colours: str, steps: tuple[float, ...], extend: str) -> Colouring:
    cmap = matplotlib.colormaps[colours]
    return Colouring(label, cmap, BoundaryNorm(steps, cmap.N, extend=extend), extend)  # type: ignore[arg-type]


def _painted(values: np.ndarray, key: Colouring) -> np.ndarray:
    colours = key.cmap(key.norm(np.nan_to_num(values).ravel())).reshape(*values.shape, 4)
    return np.where(np.isnan(values)[..., None], to_rgba(MISSING_COLOUR), colours)


def _ratio(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Two errors of zero are equal, and any other is infinitely larger than zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(values == reference, 1.0, values / reference)


def _relative(card: Card, errors: np.ndarray, unscored: np.ndarray) -> Shading:
    """Gleckler, Taylor and Doutriaux's relative error: (error − reference) / reference."""
    significant = np.zeros(errors.shape, dtype=bool)
    if card.baseline:
        reference = errors[card.runs.index(card.baseline)]
        whose = f"the baseline, {card.baseline}"
        significant = np.abs(card.cases("verdict")) == 1
    else:
        reference = np.ma.median(np.ma.masked_invalid(errors), axis=0).filled(np.nan)
        whose = "the median run"
    percent = 100 * (_ratio(errors, reference) - 1)
    measure = _measure(errors, unscored)
    of = f" of {card.subject}" if card.is_small else ""
    key = _stepped("← better     change in error (%)     worse →", "RdBu_r", _RELATIVE_STEPS, "both")
    return Shading(
        title=f"{measure}{of} relative to {whose}",
        colours=_painted(percent, key),
        numbers=percent,
        number_format="{:+z.0f}%",
        significant=significant,
        unscored=unscored,
        keys=[key],
    )


def _absolute(card: Card, errors: np.ndarray, unscored: np.ndarray) -> Shading:
    """RMSE has each field's own unit, so its colour is a share of that field's largest."""
    score_key = _stepped("score: error over one year's weather", "YlOrRd", _SCORE_STEPS, "max")
    rmse = np.where(unscored, errors, np.nan)
    shares = 100 * _ratio(rmse, np.nan_to_num(rmse).max(axis=(2, 3), keepdims=True))
    rmse_key = Scale("RMSE (% of the field's largest)", limits=(0, 100), colours="Purples").fitted([shares])
    measure = _measure(errors, unscored)
    return Shading(
        title=f"{measure} of {card.subject} (lower is better)",
        colours=np.where(unscored[..., None], _painted(shares, rmse_key), _painted(errors, score_key)),
        numbers=errors,
        number_format="{:#.3g}",
        significant=np.zeros(errors.shape, dtype=bool),
        unscored=unscored,
        keys=[score_key] * (measure == "Score") + [rmse_key] * bool(unscored.any()),
    )
