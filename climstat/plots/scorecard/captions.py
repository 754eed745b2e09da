"""A scorecard's numbers and verdicts in words, for its figures. Each names its measure and its region."""

from collections.abc import Iterator, Mapping

import numpy as np

from climstat.common.labels import listing, lower_or_higher, p_in_words
from climstat.common.statistics import BETTER, FALSE_DISCOVERY_RATE, WORSE
from climstat.plots import words
from climstat.plots.scorecard.card import Card
from climstat.plots.words import names, plain, with_unit

AT_RATE = f"at a false discovery rate of {FALSE_DISCOVERY_RATE}"
#: A panel's heading has a line for each region, up to this many.
_MOST_REGIONS = 4


def number(value: float, signed: bool = False, digits: int = 3) -> str:
    """So many digits, or all before the decimal point.

    >>> number(-0.012345), number(101325.2), number(2, signed=True), number(0, signed=True)
    ('−0.0123', '101,325', '+2', '0')
    """
    return "+" * bool(signed and value > 0) + words.number(value, digits)


def per_cent(value: float) -> str:
    """For a cell of a table: with its sign, and never rounded to zero, which a dot would contradict.

    >>> per_cent(-3.64), per_cent(12.3), per_cent(0.004), per_cent(0)
    ('−3.6%', '+12%', '+0.004%', '0%')
    """
    size = abs(value)
    if np.isinf(size):
        return "∞"
    digits = ",.0f" if size >= 9.95 else ".1f" if size >= 0.05 else ".1g"
    return f"{value:+{digits}}%".replace("-", "−") if value else "0%"


def p_value(p: float) -> str:
    if np.isnan(p):
        return "not tested"
    return p_in_words(p)


def verdict(value: float, p: float) -> str:
    if np.isnan(value):
        return "not tested" if np.isnan(p) else "on different cells"
    return {BETTER: "significantly better", WORSE: "significantly worse", 0: "not significant"}[int(value)]


def scope_of_index(card: Card) -> str:
    scope = "over all fields, seasons and regions"
    if not (counted := card.result["in_overall"].values.astype(bool)).all():
        scope += f", without {listing(np.array(card.seasons)[~counted])}"
    weights = card.result["field_weight"].values
    if unusual := [f"{field} {weight:g}" for field, weight in zip(card.fields, weights) if weight != 1]:
        scope += f", with the weights {listing(unusual)}"
    return plain(scope)


def other_cells(card: Card) -> list[str]:
    if not card.on_other_cells:
        return []
    runs = listing(card.labels[run] for run in card.on_other_cells)
    return [f"The errors of {runs} cover other cells, so they do not show which run is better."]


# --- The headings of a run's maps: a line for each region


def regions_of(card: Card, field: str) -> list[int]:
    """The positions of those in which any run has the field."""
    known = card.statistic("rmse" if card.has_observations else "mean")[:, card.fields.index(field)]
    return np.flatnonzero(np.isfinite(known).any(axis=(0, 1))).tolist()


def _by_region(
    card: Card, run: str, field: str, season: int, *statistics: str
) -> Iterator[tuple[str, Mapping[str, float]]]:
    """Each region's name and statistics, if it has the first of them."""
    labels = names(card.regions)
    for region in regions_of(card, field)[:_MOST_REGIONS]:
        place = card.runs.index(run), card.fields.index(field), season, region
        values = {name: float(card.statistic(name)[place]) for name in statistics}
        if not np.isnan(values[statistics[0]]):
            yield labels[region], values


def _in_unit(card: Card, field: str, value: str) -> str:
    return f"{value} {with_unit('', card.unit(field))}".strip()


def errors(card: Card, run: str, field: str, season: int) -> list[str]:
    lines = []
    for region, own in _by_region(card, run, field, season, "rmse", "mean_bias", "score"):
        score = (
            f"score {number(own['score'])}, " if card.leads_with_score and np.isfinite(own["score"]) else ""
        )
        bias = _in_unit(card, field, number(own["mean_bias"], signed=True))
        lines.append(f"{region}: {score}RMSE {number(own['rmse'])}, bias {bias}")
    return lines or ["no values"]


def mean_changes(card: Card, run: str, field: str, season: int) -> list[str]:
    lines = []
    for region, own in _by_region(card, run, field, season, "mean_change", "mean_change_significant"):
        tested = {1.0: "significant", 0.0: "not significant"}.get(
            own["mean_change_significant"], "not tested"
        )
        lines.append(
            f"{region}: mean {_in_unit(card, field, number(own['mean_change'], signed=True))}, {tested}"
        )
    return lines or ["no values"]


def error_changes(card: Card, run: str, field: str, season: int) -> list[str]:
    """The change in RMSE, after that in the score if the scorecard leads with it."""
    statistics = "rmse_change", "rmse_verdict", "p_rmse_change", "score_change", "verdict", "p_change"
    lines = []
    for region, own in _by_region(card, run, field, season, *statistics, "robust"):
        if card.leads_with_score and np.isfinite(change := own["score_change"]):
            size = f"{number(abs(change))} {'lower' if change < 0 else 'higher'}" if change else "the same"
            lines.append(f"{region}: score {size}, {verdict(own['verdict'], own['p_change'])}")
        tested = verdict(own["rmse_verdict"], own["p_rmse_change"])
        lines.append(f"{region}: RMSE {lower_or_higher(own['rmse_change'])}, {tested}")
        if own["robust"] == 0 and own["rmse_change"]:
            lines.append(f"(but {'higher' if own['rmse_change'] < 0 else 'lower'} against another product)")
    return lines


# --- Remarks at the foot of a run's maps


def stippling(significant: np.ndarray, what: str) -> str:
    """``what`` is the bias or the change."""
    if not np.isfinite(significant).any():
        return f"The {what} could not be tested against internal variability, so nothing is stippled."
    if (significant == 1).any():
        return f"Dots: the {what} in the cell is beyond internal variability, {AT_RATE}."
    return f"No single cell's {what} is significant {AT_RATE}, though a whole region's may be."


def products_of(card: Card, field: str) -> list[str]:
    """The field's own reference is the first."""
    known = card.result["rmse_by_reference"].sel(field=field).notnull().any(["run", "season", "region"])
    return list(dict.fromkeys([card.reference(field), *map(str, known["reference"].values[known.values])]))


def hatching(card: Card, field: str, within: np.ndarray) -> list[str]:
    if not np.isfinite(within).any():
        return []
    products = f"the range of the observational products ({plain(listing(products_of(card, field), 6))})"
    if (within == 1).any():
        return [f"Hatching: the run lies within {products}."]
    return [f"Nothing is hatched: the run lies nowhere within {products}."]


def regions_left_out(card: Card, field: str) -> list[str]:
    count = len(regions_of(card, field))
    return [f"The headings give the first {_MOST_REGIONS} of {count} regions."] * (count > _MOST_REGIONS)


def score_beside_rmse(card: Card, field: str) -> list[str]:
    if not (card.leads_with_score and card.result["score"].sel(field=field).notnull().any()):
        return []
    return [
        "The score weighs each error by the interannual variability, so it may fall where the RMSE rises."
    ]
