"""The best setting that tuning found, what is known of it, and what may mislead in it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from climstat.common.labels import counted, listing
from climstat.common.notes import Notes
from climstat.engine.tuning.estimate import Estimate
from climstat.engine.tuning.index import TradeOffs
from climstat.methods.scoring.datasets import MOST_NAMED, span_of
from climstat.methods.tuning.constraints import Constraints
from climstat.methods.tuning.ensemble import Ensemble
from climstat.methods.tuning.objectives import Objective
from climstat.methods.tuning.parameters import Parameters

#: A parameter is constrained if its interval is shorter than this share of its bounds.
CONSTRAINED_SHARE = 0.6
#: A best value within this share of the bounds' distance from one of them is on it.
_ON_BOUND = 0.005


@dataclass(frozen=True)
class Optimum:
    ensemble: Ensemble
    parameters: Parameters
    score: Objective
    chosen: Objective
    """That which was minimised, which may be the score."""
    objective: str
    estimate: Estimate
    constraints: Constraints
    trade_offs: TradeOffs
    by_reference: dict[str, np.ndarray]
    """The best setting against each observational product, if any field has several."""

    @property
    def measure(self) -> str:
        """The objective in words."""
        return "RMSE index" if self.objective == "rmse" else self.objective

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

    def predicted_score(self, points: np.ndarray, with_noise: bool = False) -> np.ndarray:
        """Of a very long run; or ``with_noise``, of one of the usual length."""
        emulator = self.score.emulator
        return np.sqrt(emulator.squared_score(points) + with_noise * emulator.sampling_noise)

    @cached_property
    def run_indices(self) -> np.ndarray:
        return self.ensemble.rmse_index(self.ensemble.rmse)

    def predicted_index(self, points: np.ndarray) -> np.ndarray:
        """Of a run of the usual length."""
        return self.ensemble.rmse_index(np.sqrt(self.trade_offs.emulator.squares(points)))

    @property
    def best_run(self) -> int:
        """By the RMSE index under that objective, and else by the score; within any constraints."""
        errors = self.run_indices if self.objective == "rmse" else self.run_scores
        met = self.constraints.met_by_runs
        return int(np.where(met | ~met.any(), errors, np.inf).argmin())

    @property
    def shifts(self) -> np.ndarray:
        """How far apart each parameter's best values are between the products, as a share of its bounds."""
        return np.ptp(list(self.by_reference.values()), axis=0) / self.parameters.box.width

    @property
    def curved_factors(self) -> list[list[str]]:
        """The parameters that are multiplied in each of the emulator's nonlinear terms."""
        terms = self.chosen.emulator.terms
        names = self.parameters.names
        return [[names[number - 1] for number in own if number] for own in terms.factors[terms.is_curved]]

    @property
    def curved_terms(self) -> list[str]:
        return [
            f"{names[0]}^{len(names)}" if len(set(names)) == 1 else " x ".join(names)
            for names in self.curved_factors
        ]


# --- In words.

#: Below this skill, the emulator predicts a held-out run hardly better than the others' mean does.
LEAST_SKILL = 0.05
#: Parameters whose plausible values correlate more strongly than this trade off.
TRADE_OFF = 0.5
#: A run stands out if it is predicted with this many times the median squared error.
_OUTLYING = 10
_NOTABLY_WIDER = 1.05
#: In standardised parameters, where the runs end at 1.
_BEYOND_RUNS = 1.1


def compared(optimum: Optimum) -> str:
    ensemble = optimum.ensemble
    observations = ensemble.observations
    extent = next(iter(ensemble.references.values())).domain.describe(observations.mask)
    where = f"over {extent}, in {counted(len(ensemble.labels), 'run')}"
    return observations.describe(where, map(span_of, ensemble.years_by_season), ensemble.years_by_season)


def _shape(curved: list[list[str]], parameters: int) -> str:
    """An emulator in words, from the factors of its nonlinear terms.

    >>> _shape([], 2), _shape([["a", "a"]], 1), _shape([["a", "a"]], 3)
    ('linear', 'quadratic in a', 'quadratic in a, and linear in the other parameters')
    >>> _shape([["a", "b"]], 2)
    'linear in each parameter, with an interaction between a and b'
    >>> _shape([["a", "a"], ["b", "b"], ["a", "a", "a"], ["a", "c"], ["b", "c"]], 3)
    'cubic in a, quadratic in b, and linear in the other parameter, with interactions of a with c, b with c'
    """
    if not curved:
        return "linear"
    degrees = {own[0]: len(own) for own in sorted(curved, key=len) if len(set(own)) == 1}
    parts = [
        f"{word} in {listing(names)}"
        for degree, word in ((3, "cubic"), (2, "quadratic"))
        if (names := [name for name in degrees if degrees[name] == degree])
    ]
    if not parts:
        parts = ["linear in each parameter"]
    elif others := parameters - len(degrees):
        parts.append(f"and linear in the other parameter{'s' * (others > 1)}")
    pairs = [own for own in curved if len(set(own)) > 1]
    if len(pairs) == 1:
        parts.append(f"with an interaction between {' and '.join(pairs[0])}")
    elif pairs:
        parts.append(f"with interactions of {listing(map(' with '.join, pairs))}")
    return ", ".join(parts)


def answer_of(optimum: Optimum) -> list[str]:
    """The best setting, what it should gain, and how far that can be trusted."""
    best = optimum.estimate.best
    parameters = optimum.parameters
    shape = _shape(optimum.curved_factors, len(parameters.names))
    skill = optimum.chosen.emulator.holdout_skill
    left_out = optimum.ensemble.observations.fields_left_out
    setting = (f"{name}={value:.4g}" for name, value in zip(parameters.names, parameters.restored(best)))
    lines = [
        f"The best setting is {listing(setting, MOST_NAMED)}.",
        f"{_of_prediction(optimum)} Once sampling noise is taken out, the squared error at the best "
        f"setting is {optimum.estimate.reachable_fraction:.0%} below that of the average run.",
        f"This leaves out {left_out}, which could not be compared in every run." if left_out else "",
        *optimum.constraints.sentences(best, optimum.estimate.free_best),
        _of_constraints(optimum),
        _of_references(optimum),
        f"The emulator is {shape}. Its skill on held-out runs is {skill:.2f}, where a perfect emulator would "
        f"reach about {skill_ceiling(optimum):.2f}.",
    ]
    return list(filter(None, lines))


def summary_of(optimum: Optimum) -> str:
    among = ""
    if optimum.constraints.given:
        among = (
            f" among those that {'meet' if optimum.constraints.can_be_met else 'come nearest to'} --constrain"
        )
    lines = [
        compared(optimum),
        *answer_of(optimum),
        f"The best setting is that with the lowest predicted {optimum.measure}{among}. The columns lower and "
        "upper give its 90% interval.",
        _of_weights(optimum.ensemble),
        _of_trade_offs(optimum),
    ]
    return "\n".join(filter(None, lines))


def _of_weights(ensemble: Ensemble) -> str:
    given = [f"{name} {weight:g}" for name, weight in ensemble.field_weights.items()]
    if len(set(ensemble.field_weights.values())) == 1:
        return ""
    return f"The fields' weights in the score and the RMSE index are {listing(given, MOST_NAMED)}."


def _of_prediction(optimum: Optimum) -> str:
    best = optimum.estimate.best
    leader = optimum.best_run
    so_far = f"The best run so far, {optimum.ensemble.labels[leader]},"
    if optimum.constraints.given and optimum.constraints.met_by_runs.any():
        so_far = f"The best run so far that meets --constrain, {optimum.ensemble.labels[leader]},"
    elif optimum.constraints.given:
        so_far += " which misses --constrain as all runs do,"
    by_rmse = optimum.objective == "rmse"
    errors = optimum.run_indices if by_rmse else optimum.run_scores
    worst = int(np.nanargmax(errors))
    of_worst = (
        f"The worst run, {optimum.ensemble.labels[worst]}, has {errors[worst]:.{4 if by_rmse else 3}g}."
    )
    if by_rmse:
        return (
            f"Its predicted RMSE index (lower is better) is {optimum.predicted_index(best):.4g}, for a run "
            f"as long as yours. {so_far} has {optimum.run_indices[leader]:.4g}. {of_worst}"
        )
    return (
        f"Its predicted score (lower is better) is {optimum.predicted_score(best, with_noise=True):.3g} for "
        f"a run as long as yours, and {optimum.predicted_score(best):.3g} for a very long run. {so_far} has "
        f"{optimum.run_scores[leader]:.3g}. {of_worst}"
    )


def _of_references(optimum: Optimum) -> str:
    if not optimum.by_reference:
        return ""
    shifts = optimum.shifts
    return (
        f"The choice of observational product moves the best {optimum.parameters.names[shifts.argmax()]} "
        f"most, by {shifts.max():.0%} of its allowed range."
    )


def skill_ceiling(optimum: Optimum) -> float:
    """The skill of a perfect emulator."""
    emulator = optimum.chosen.emulator
    skill = emulator.holdout_skill
    of_plain_mean = np.nanmean(emulator.holdout_errors) / max(1 - skill, np.finfo(float).eps)
    if of_plain_mean <= 0:
        return 0.0
    return max(skill, 1 - min(optimum.chosen.noise.in_run, emulator.sampling_noise) / float(of_plain_mean))


def _named(optimum: Optimum, chosen: np.ndarray) -> str:
    return listing(np.array(optimum.parameters.names)[chosen], MOST_NAMED)


def _of_constraints(optimum: Optimum) -> str:
    parts = []
    if (idle := ~optimum.has_effect).any():
        parts.append(f"Unconstrained, with no effect beyond internal variability: {_named(optimum, idle)}.")
    if (loose := optimum.has_effect & ~optimum.constrained).any():
        parts.append(f"Unconstrained, though they have an effect: {_named(optimum, loose)}.")
    return " ".join(parts)


def _of_trade_offs(optimum: Optimum) -> str:
    names = optimum.parameters.names
    correlation = optimum.correlation
    pairs = [pair for pair in combinations(range(len(names)), 2) if abs(correlation[pair]) > TRADE_OFF]
    pairs.sort(key=lambda pair: -abs(correlation[pair]))
    more = f"; {counted(len(pairs) - 4, 'other pair')} can trade off too" if len(pairs) > 4 else ""
    told = [
        f"raising {names[first]} {'and' if correlation[first, second] > 0 else 'while lowering'} "
        f"{names[second]} (correlation {correlation[first, second]:+.2f})"
        for first, second in pairs
    ]
    return (
        f"Some parameters trade off. The fit is almost as good after {', or '.join(told[:4])}{more}."
        if told
        else ""
    )


def warn_of_weaknesses(optimum: Optimum, notes: Notes) -> None:
    emulator = optimum.chosen.emulator
    estimate = optimum.estimate
    if emulator.holdout_skill < LEAST_SKILL:
        notes.warn(
            f"the emulator has no skill ({emulator.holdout_skill:.2f}): it predicts a held-out run no better "
            "than the others' mean, so do not rely on the best setting; check that each row belongs to its "
            "run, or use longer runs, wider ranges or other fields"
        )
    if estimate.out_of_reach:
        and_limits = " and the constraints" if optimum.constraints.given else ""
        widened = ""
        if estimate.widening > _NOTABLY_WIDER:
            widened = f"; the intervals are widened by a factor of up to {estimate.widening:.1f}"
        notes.warn(
            f"the observations are out of reach: {1 - estimate.reachable_fraction:.0%} of the squared error "
            f"remains at any setting within the bounds{and_limits}, and the best may only compensate for "
            f"errors that no parameter causes{widened}; to reach them takes other parameters or a changed "
            "model"
        )
    for side, word in ((-1, "lower"), (1, "upper")):
        if (there := optimum.on_bound == side).any():
            notes.warn(
                f"the optimum is on the {word} bound of {_named(optimum, there)}, and may lie beyond; "
                "widen it with --bounds if that is physical"
            )
    if (beyond := (np.abs(estimate.best) > _BEYOND_RUNS) & optimum.has_effect).any():
        notes.warn(
            f"the best {_named(optimum, beyond)} lies beyond the runs, where the emulator is untested; add "
            "runs there, or narrow --bounds"
        )
    if optimum.by_reference:
        bests = np.array(list(optimum.by_reference.values()))
        slack = _ON_BOUND * optimum.parameters.box.width
        if (
            outside := ((bests < estimate.lower - slack) | (bests > estimate.upper + slack)).any(axis=0)
        ).any():
            notes.warn(
                f"the best {_named(optimum, outside)} depends on the observational product, by more than "
                "the 90% interval allows for; no option mends that, so count the spread between products as "
                "uncertainty"
            )
    errors = emulator.holdout_errors
    if (odd := errors > _OUTLYING * max(np.nanmedian(errors), optimum.chosen.noise.in_run)).any():
        notes.warn(
            f"{listing(np.array(optimum.ensemble.labels)[odd])}: unlike what the other runs predict; if a "
            "run has blown up or has the wrong row, leave it out"
        )
