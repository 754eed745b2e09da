"""What tuning found, and the judgements that follow from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climstat.engine.tuning.estimate import Estimate
from climstat.methods.tuning.ensemble import Ensemble
from climstat.methods.tuning.objectives import Objective
from climstat.methods.tuning.parameters import Parameters

#: A parameter is constrained if its interval is shorter than this share of its bounds.
CONSTRAINED_SHARE = 0.6
#: A best value within this share of the bounds' distance from one of them is on it.
_ON_BOUND = 0.005


@dataclass(frozen=True)
class Findings:
    ensemble: Ensemble
    parameters: Parameters
    score: Objective
    chosen: Objective
    """That which was minimised, which may be the score."""
    objective: str
    estimate: Estimate

    @property
    def has_effect(self) -> np.ndarray:
        """Whether the emulator has any term in each parameter."""
        return np.isin(1 + np.arange(len(self.parameters.names)), self.chosen.emulator.terms.factors)

    @property
    def constrained(self) -> np.ndarray:
        width = self.estimate.upper - self.estimate.lower
        return self.has_effect & (width < CONSTRAINED_SHARE * self.parameters.box.width)

    @property
    def on_bound(self) -> np.ndarray:
        """−1 for the lower, 1 for the upper, and else 0."""
        box = self.parameters.box
        place = (self.estimate.best - box.low) / box.width
        return (place > 1 - _ON_BOUND).astype(int) - (place < _ON_BOUND)

    @cached_property
    def correlation(self) -> np.ndarray:
        """Between parameters, over the plausible settings."""
        draws = self.estimate.draws
        departures = draws - draws.mean(axis=0)
        sd = np.maximum(departures.std(axis=0), np.finfo(float).tiny ** 0.25)
        return departures.T @ departures / len(draws) / np.outer(sd, sd)

    @property
    def run_scores(self) -> np.ndarray:
        return np.sqrt(np.maximum(np.diag(self.score.emulator.runs.gram), 0))

    def predicted_score(self, points: np.ndarray, with_weather: bool = False) -> np.ndarray:
        """Of a very long run; or ``with_weather``, of one of the usual length."""
        emulator = self.score.emulator
        return np.sqrt(emulator.squared_score(points) + with_weather * emulator.sampling_noise)

    @property
    def curved_terms(self) -> list[str]:
        terms = self.chosen.emulator.terms
        words = []
        for factors in terms.factors[terms.is_curved]:
            names = [self.parameters.names[number - 1] for number in factors if number]
            words.append(f"{names[0]}^{len(names)}" if len(set(names)) == 1 else " x ".join(names))
        return words
