"""What the colours and marks of a portrait plot stand for."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba

from climstat.common.sections import LEVEL, is_section, masses
from climstat.common.statistics import (
    BETTER,
    RMSE_CHANGE,
    SCORE,
    SIGNIFICANCE_LEVEL,
    WORSE,
    MapPair,
    heading_of,
)
from climstat.plots.marks import Label
from climstat.plots.scales import BETTER_TO_WORSE, LESS_TO_MORE, Colouring, Scale, brightness
from climstat.plots.scorecard.captions import AT_RATE, number, other_cells, per_cent
from climstat.plots.scorecard.card import Card
from climstat.plots.style import MISSING_COLOUR, HouseFigure
from climstat.plots.words import SCORE_LABEL

# The steps are the same for every scorecard, so that any two can be compared. Values within the first are as
# good as equal, and the steps widen so that neither noise nor outliers fill them.
#: In per cent. Tuning changes an RMSE by a few, and a score by far more.
_RMSE_STEPS = (-50, -20, -10, -6, -3, -1, 1, 3, 6, 10, 20, 50)
_RELATIVE_STEPS = (-60, -40, -25, -15, -5, 5, 15, 25, 50, 100)
_SCORE_STEPS = (0, 0.5, 1, 1.5, 2, 3, 5, 10)
_RMSE_OVER_SD_STEPS = (0, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1, 1.5)
#: In per cent of the baseline's standard deviation in space.
_MEAN_CHANGE_STEPS = (-50, -20, -10, -5, -2, -0.5, 0.5, 2, 5, 10, 20, 50)
_RMS_DIFFERENCE_STEPS = (0, 1, 2, 5, 10, 20, 50, 100)
_SCORE = SCORE.value.heading.capitalize()
_RMSE = heading_of("rmse")
#: In inches.
KEY_LENGTH = 3.8

_Table = TypeVar("_Table")
#: The positions of a run, a field, a season and a region.
Place = tuple[int, int, int, int]


@dataclass(frozen=True)
class Shading:
    """Arrays by (run, field, season, region), and the keys to their colours."""

    title: str
    colours: np.ndarray
    """With a last axis of red, green, blue and opacity."""
    numbers: np.ndarray
    write: Callable[[float], str]
    keys: list[Colouring]
    significant: np.ndarray
    hatched: np.ndarray
    remarks: list[str] = field(default_factory=list)
    """They explain the colours and the marks."""
    heading: str = ""
    """For its panels, in a figure that has several shadings."""
    in_field_units: bool = False
    """Whether the numbers are."""
    unscored: np.ndarray | None = None
    """By (field, season, region): whether RMSE stands in for a score that is missing."""

    @classmethod
    def of(cls, title: str, values: np.ndarray, key: Colouring, write: Callable[[float], str]) -> "Shading":
        """Without marks, and with the same values in its colours and its numbers."""
        nowhere = np.zeros(values.shape, dtype=bool)
        return cls(title, key.painted(values), values, write, [key], nowhere, nowhere)

    def text(self, place: Place, gap: str = " ") -> str:
        """A number, and its dot if it has one."""
        written = self.write(float(self.numbers[place])).replace("-", "−").rstrip(".")
        return written + f"{gap}●" * bool(self.significant[place])

    def label(self, place: Place, x: float, y: float, size: float, gap: str = " ") -> Label:
        """A number that shows on its colour, and through any hatching."""
        colour = self.colours[place]
        ground = tuple(colour) if self.hatched[place] else None
        return Label(x, y, self.text(place, gap), size, colour=ink(colour), ground=ground)


def shadings(card: Card) -> list[Shading]:
    if not card.has_observations:
        return _of_changes(card) if len(card.runs) > 1 else [_of_means(card)]
    if card.leads_with_score:
        shades = _of_scores(card)
    else:
        shades = _of_rmse_alone(card) if len(card.runs) == 1 else _of_relative_rmse(card)
    return [replace(shades, remarks=other_cells(card) + shades.remarks)]


def _stepped(label: str, colours: str, steps: tuple[float, ...]) -> Colouring:
    return Colouring.of(label, steps, colours, below=steps[0] < 0, above=True)


def _ratio(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Two errors of zero are equal, and any other is infinitely larger than zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(values == reference, 1.0, values / reference)


def _relative(card: Card, errors: np.ndarray, measure: str) -> tuple[str, np.ndarray]:
    """A title, and Gleckler, Taylor and Doutriaux's relative error: (error − reference) / reference."""
    if card.baseline:
        reference = errors[card.runs.index(card.baseline)]
        whose = f"the baseline, {card.baseline}"
    else:
        reference = np.ma.median(np.ma.masked_invalid(errors), axis=0).filled(np.nan)
        whose = "the median run"
    of = f" of {card.subject}" if card.is_small else ""
    return f"{measure}{of} relative to {whose}", 100 * (_ratio(errors, reference) - 1)


def _with_tests(shades: Shading, card: Card, verdicts: str, p_values: str, what: str = "change") -> Shading:
    """With dots where the run differs from the baseline, and a remark on them.

    A change that has a p-value but no verdict is between different cells, so it is neither blue nor orange.
    """
    significant = np.isin(card.statistic(verdicts), (BETTER, WORSE))
    others = np.array(card.runs) != card.baseline
    has_p, has_verdict = np.isfinite(card.statistic(p_values)), np.isfinite(card.statistic(verdicts))
    tested = (has_p & has_verdict)[others]
    on_other_cells = has_p & ~has_verdict
    colours = np.where(on_other_cells[..., None], to_rgba(MISSING_COLOUR), shades.colours)
    if significant.any():
        remarks = [f"● A {what} beyond internal variability, {AT_RATE}."]
    elif tested.any():
        # The run as a whole may still differ, and the title or the margin then says so.
        single = "" if card.leads_with_score else "single "
        remarks = [f"No {single}{what} is beyond internal variability, {AT_RATE}."]
    else:
        remarks = ["The changes could not be tested against internal variability."] * (
            not on_other_cells.any()
        )
    untested = np.isfinite(shades.numbers[others]).any(axis=(0, 2, 3)) & ~tested.any(axis=(0, 2, 3))
    if tested.any() and untested.any() and not card.leads_with_score:
        remarks.append(
            f"Not tested: {', '.join(card.field_label(name) for name in np.array(card.fields)[untested])}."
        )
    if on_other_cells.any():
        remarks.append("A change between different cells is grey, and has no verdict.")
    return replace(shades, colours=colours, significant=significant, remarks=shades.remarks + remarks)


# --- By the RMSE


def _of_relative_rmse(card: Card) -> Shading:
    title, percent = _relative(card, card.statistic("rmse"), _RMSE)
    what = f"change in {_RMSE}" if card.baseline else f"{_RMSE} against the median"
    key = _stepped(f"← better     {what} (%)     worse →", BETTER_TO_WORSE, _RMSE_STEPS)
    shades = Shading.of(title, percent, key, per_cent)
    if not card.baseline:
        return shades
    shades = _with_tests(
        shades, card, RMSE_CHANGE.verdict.name, RMSE_CHANGE.p_value.name, f"change in {_RMSE}"
    )
    hatched = card.statistic("robust") == 0
    remark = "Hatching: the change has the other sign against another observational product."
    return replace(shades, hatched=hatched, remarks=shades.remarks + [remark] * bool(hatched.any()))


def _of_rmse_alone(card: Card) -> Shading:
    rmse = card.statistic("rmse")
    sds = card.result["observed_sd"].transpose("field", "season", "region").values
    key = _stepped(f"{_RMSE} / observed standard deviation in space", "YlOrRd", _RMSE_OVER_SD_STEPS)
    return replace(
        Shading.of(f"{_RMSE} of {card.subject} (lower is better)", rmse / sds, key, number),
        numbers=rmse,
        in_field_units=True,
        remarks=[f"The numbers are the {_RMSE} itself, in each field's unit."],
    )


# --- By the score


def _of_scores(card: Card) -> Shading:
    scores = card.statistic("score")
    rmse = card.statistic("rmse")
    unscored = np.isnan(scores).all(axis=0) & np.isfinite(rmse).any(axis=0)
    errors = np.where(unscored, rmse, scores)
    measure = _SCORE if np.isfinite(errors[:, ~unscored]).any() else _RMSE
    if len(card.runs) == 1:
        shades = _of_scores_alone(card, errors, unscored, measure)
    else:
        key = _stepped("← better     change in error (%)     worse →", BETTER_TO_WORSE, _RELATIVE_STEPS)
        shades = Shading.of(*_relative(card, errors, measure), key, "{:+z.0f}%".format)
    remark = f"* {_RMSE} is shown where there is no score, which needs years of observations."
    shades = replace(shades, unscored=unscored, remarks=[remark] * bool(unscored.any()))
    if card.baseline and len(card.runs) > 1:
        return _with_tests(shades, card, SCORE.verdict.name, SCORE.p_value.name)
    return shades


def _of_scores_alone(card: Card, errors: np.ndarray, unscored: np.ndarray, measure: str) -> Shading:
    """RMSE has each field's own unit, so its colour is a share of that field's largest."""
    score_key = _stepped(f"{SCORE.value.heading}: {SCORE_LABEL}", "YlOrRd", _SCORE_STEPS)
    rmse = np.where(unscored, errors, np.nan)
    shares = 100 * _ratio(rmse, np.nan_to_num(rmse).max(axis=(2, 3), keepdims=True))
    rmse_scale = Scale(f"{_RMSE} (% of the field's largest)", limits=(0, 100), colours="Purples")
    rmse_key = rmse_scale.fitted([shares])
    shades = Shading.of(f"{measure} of {card.subject} (lower is better)", errors, score_key, "{:#.3g}".format)
    return replace(
        shades,
        colours=np.where(unscored[..., None], rmse_key.painted(shares), shades.colours),
        keys=[score_key] * (measure == _SCORE) + [rmse_key] * bool(unscored.any()),
    )


# --- Without observations


def baseline_sds(card: Card) -> np.ndarray:
    """By (field, season): the standard deviation of the baseline's whole map, by area, or section, by mass.

    A map without a pattern has the size of its mean instead.
    """
    result = card.result
    sds = np.full((len(card.fields), len(card.seasons)), np.nan)
    for row, name in enumerate(card.fields):
        maps = card.reference_maps(name)
        if is_section(maps):
            weights = masses(result[LEVEL].values, result[f"{maps.dims[-1]}_bnds"].values)
        else:
            heights = np.diff(np.sin(np.radians(result["lat_bnds"].values)))
            weights = np.outer(heights, np.diff(result["lon_bnds"].values))
        for column, values in enumerate(maps.values):
            if (known := np.isfinite(values)).any():
                pair = MapPair(np.zeros(0), values[known], weights[known])
                sds[row, column] = pair.observed_sd or abs(pair.mean(pair.observed)) or 1.0
    return sds


def _of_changes(card: Card) -> list[Shading]:
    """The fields have different units, so a change is coloured by its size beside the field's own pattern."""
    sds = baseline_sds(card)[..., None]
    title = f"Changes from the baseline, {card.baseline}" + f", to {card.subject}" * card.is_small

    def shaded(name: str, heading: str, colours: str, steps: tuple[float, ...]) -> Shading:
        values = card.statistic(name)
        signed = steps[0] < 0
        key = _stepped(f"{heading} (% of the baseline's SD)", colours, steps)
        shades = Shading.of(title, 100 * values / sds, key, partial(number, signed=signed))
        return replace(shades, numbers=values, heading=heading, in_field_units=True)

    means = shaded("mean_change", "change in the mean", LESS_TO_MORE, _MEAN_CHANGE_STEPS)
    means = _with_tests(means, card, "mean_change_significant", "p_mean_change", "change in the mean")
    if (
        means.significant.any(axis=(2, 3)) & (card.result["p_field_differs"].values > SIGNIFICANCE_LEVEL)
    ).any():
        means.remarks.append("A dot tests one mean, so a field may have one and yet not differ as a whole.")
    differences = shaded("rms_difference", "RMS difference", "Purples", _RMS_DIFFERENCE_STEPS)
    remark = "SD is the standard deviation in space of the baseline's whole map or section in that season."
    return [means, replace(differences, remarks=[remark])]


def _of_means(card: Card) -> Shading:
    """The baseline alone has nothing to be coloured by."""
    means = card.statistic("mean")
    colours = np.where(np.isnan(means)[..., None], to_rgba(MISSING_COLOUR), to_rgba("w"))
    nowhere = np.zeros(means.shape, dtype=bool)
    title = f"Area means of the baseline, {card.baseline}"
    return Shading(
        title, colours, means, partial(number, digits=4), [], nowhere, nowhere, in_field_units=True
    )


# --- What the portrait of many runs and the table of one have in common


def remarks_on(shades: Sequence[Shading]) -> list[str]:
    missing = any(np.isnan(each.numbers).any() for each in shades)
    return [remark for each in shades for remark in each.remarks] + ["Grey: no value."] * missing


def ink(colour: np.ndarray) -> str:
    """Black or white, whichever shows on a colour."""
    return "w" if brightness(colour) < 0.5 else "k"


def hatch(axes: Axes, polygons: Sequence[np.ndarray], colours: Sequence[np.ndarray]) -> None:
    """Over polygons of these colours."""
    for shade, line in (("k", "0.3"), ("w", "0.9")):
        if own := [polygon for polygon, colour in zip(polygons, colours) if ink(colour) == shade]:
            axes.add_collection(
                PolyCollection(own, facecolors="none", edgecolors=line, linewidths=0, hatch="/////")
            )


def draw_key(figure: HouseFigure, key: Colouring, x: float, y: float) -> None:
    key.add_bar(figure.marks, x, y + 0.26, KEY_LENGTH)


def in_bands(groups: Sequence[Sequence[_Table]], most: int) -> list[Sequence[_Table]]:
    """Rows of at most so many panels. Each group starts a row, unless all fit in one."""
    if sum(map(len, groups)) <= most:
        return [[table for group in groups for table in group]]
    count = len(groups[0])
    columns = math.ceil(count / math.ceil(count / max(most, 1)))
    return [group[start : start + columns] for group in groups for start in range(0, count, columns)]
