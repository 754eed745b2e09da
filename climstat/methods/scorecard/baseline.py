"""A run against the baseline: overall, and in each case."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from climstat.engine.quadratic_forms import Difference, difference
from climstat.engine.uncertainty import false_discovery_adjusted
from climstat.methods.gmrf.ranking import nearly_same_cells
from climstat.methods.gmrf.significance import FALSE_DISCOVERY_RATE
from climstat.methods.scorecard.assessment import Assessment
from climstat.methods.scorecard.cases import CaseName
from climstat.methods.scorecard.scores import Scores


class Change(NamedTuple):
    p: float
    verdict: float
    """-1 if the run is better, 1 if it is worse, 0 if that may be weather; NaN if it has other cells."""


def overall_difference(run: Assessment, other: Assessment) -> Difference:
    """Blank if either has no overall score."""
    if run.overall is None or other.overall is None:
        return Difference(np.nan, np.nan)
    return _difference(run.overall, other.overall)


def like_cells(run: Assessment, other: Assessment) -> bool:
    return all(_like_cells(run, other, name) for name in run.scored_cells if name in other.scored_cells)


def _like_cells(run: Assessment, other: Assessment, name: CaseName) -> bool:
    return nearly_same_cells(run.scored_cells[name], other.scored_cells[name])


def _difference(run: Scores, other: Scores) -> Difference:
    return difference(run.squared, other.squared, other.noise, other.observed_years)


def changes(run: Assessment, baseline: Assessment) -> dict[CaseName, Change]:
    """For the cases in which both have scores. Verdicts allow for the number of these."""
    names: list[CaseName] = []
    signs: list[float] = []
    p_values: list[float] = []
    for season in run.scores:
        shared = [name for name in run.scored_in(season) if name in baseline.scored_cells]
        if shared:
            found = _difference(_in_cases(run, shared), _in_cases(baseline, shared))
            names += shared
            signs += np.sign(found.value).tolist()
            p_values += np.asarray(found.p).tolist()
    discovered = false_discovery_adjusted(np.array(p_values)) <= FALSE_DISCOVERY_RATE
    verdicts = np.where(discovered, signs, 0.0)
    return {
        name: Change(p, verdict if _like_cells(run, baseline, name) else np.nan)
        for name, p, verdict in zip(names, p_values, verdicts)
    }


def _in_cases(run: Assessment, names: list[CaseName]) -> Scores:
    """A run's scores in some cases of one season."""
    scores = run.scores[names[0].season]
    chosen = np.array([name in names for name in run.scored_in(names[0].season)])
    return replace(
        scores,
        squared=scores.squared.take(chosen),
        noise=scores.noise.take(chosen),
        floor=scores.floor[chosen],
    )
