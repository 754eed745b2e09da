"""What `tune` found, and what may mislead in it, told in words."""

from itertools import combinations

import numpy as np

from climstat.common.labels import counted, field_title, listing
from climstat.common.notes import Notes
from climstat.methods.tuning.findings import Findings

#: Below this skill, the emulator predicts a held-out run hardly better than the others' mean does.
LEAST_SKILL = 0.05
#: Parameters whose plausible values correlate more strongly than this trade off.
TRADE_OFF = 0.5
#: A run stands out if it is predicted with this many times the median squared error.
_OUTLYING = 10
_MOST_NAMED = 12
_NOTABLY_WIDER = 1.05
#: In standardised parameters, where the runs end at 1.
_BEYOND_RUNS = 1.1


def compared(findings: Findings) -> str:
    ensemble = findings.ensemble
    attrs = ensemble.template.attrs
    fields = listing((field_title(name, attrs[name]) for name in ensemble.fields), _MOST_NAMED)
    observed = next(iter(ensemble.obs.values())).whole
    extent = next(iter(ensemble.references.values())).domain.describe(observed.attrs.get("mask", ""))
    return (
        f"{counted(len(ensemble.labels), 'run')} against {observed.attrs.get('label', 'the observations')}: "
        f"{fields} in {listing(ensemble.seasons, _MOST_NAMED)} over {extent}"
    )


def summary_of(findings: Findings) -> str:
    best = findings.estimate.best
    scores = findings.run_scores
    leader = int(scores.argmin())
    curved = findings.curved_terms
    shape = f"has the curved terms {listing(curved)}" if curved else "is linear"
    lines = [
        f"{compared(findings)}. best has the lowest {findings.objective}; lower and upper hold 90%.",
        f"A long run there should score {findings.predicted_score(best):.3g}, and one as short as these "
        f"{findings.predicted_score(best, with_weather=True):.3g}; the best so far, "
        f"{findings.ensemble.labels[leader]}, has {scores[leader]:.3g}. Tuning can remove "
        f"{findings.estimate.reachable_fraction:.0%} of the runs' squared error beyond weather.",
        f"The emulator {shape}. Its skill on held-out runs is {findings.chosen.emulator.holdout_skill:.2f}, "
        f"where their weather allows about {skill_ceiling(findings):.2f}.",
        _of_constraints(findings),
        _of_trade_offs(findings),
    ]
    return "\n".join(filter(None, lines))


def skill_ceiling(findings: Findings) -> float:
    """The skill of a perfect emulator."""
    emulator = findings.chosen.emulator
    skill = emulator.holdout_skill
    of_plain_mean = np.nanmean(emulator.holdout_errors) / max(1 - skill, np.finfo(float).eps)
    if of_plain_mean <= 0:
        return 0.0
    return max(skill, 1 - min(findings.chosen.weather.in_run, emulator.sampling_noise) / float(of_plain_mean))


def _named(findings: Findings, chosen: np.ndarray) -> str:
    return listing(np.array(findings.parameters.names)[chosen], _MOST_NAMED)


def _of_constraints(findings: Findings) -> str:
    parts = []
    if (idle := ~findings.has_effect).any():
        parts.append(f"Unconstrained, with no effect beyond weather: {_named(findings, idle)}.")
    if (loose := findings.has_effect & ~findings.constrained).any():
        parts.append(f"Unconstrained, though they have an effect: {_named(findings, loose)}.")
    return " ".join(parts)


def _of_trade_offs(findings: Findings) -> str:
    names = findings.parameters.names
    correlation = findings.correlation
    pairs = [pair for pair in combinations(range(len(names)), 2) if abs(correlation[pair]) > TRADE_OFF]
    pairs.sort(key=lambda pair: -abs(correlation[pair]))
    told = [
        f"more {names[first]} with {'more' if correlation[first, second] > 0 else 'less'} {names[second]} "
        f"({correlation[first, second]:+.2f})"
        for first, second in pairs
    ]
    return f"These trade off against each other: {listing(told, 4)}." if told else ""


def warn(findings: Findings, notes: Notes) -> None:
    emulator = findings.chosen.emulator
    estimate = findings.estimate
    if emulator.holdout_skill < LEAST_SKILL:
        notes.warn(
            f"the emulator has no skill ({emulator.holdout_skill:.2f}): it predicts a held-out run no better "
            "than the others' mean, so do not rely on the best setting; check that each row belongs to its "
            "run, or use longer runs, wider ranges or other fields"
        )
    if estimate.out_of_reach:
        widened = ""
        if estimate.widening > _NOTABLY_WIDER:
            widened = f"; the intervals are widened up to {estimate.widening:.1f} times"
        notes.warn(
            f"the observations are out of reach: {1 - estimate.reachable_fraction:.0%} of the squared error "
            "remains at any setting within the bounds, and the best may only compensate for errors that no "
            f"parameter causes{widened}"
        )
    for side, word in ((-1, "lower"), (1, "upper")):
        if (there := findings.on_bound == side).any():
            notes.warn(
                f"the optimum is on the {word} bound of {_named(findings, there)}, and may lie beyond; "
                "widen it with --bounds if that is physical"
            )
    if (beyond := (np.abs(estimate.best) > _BEYOND_RUNS) & findings.has_effect).any():
        notes.warn(
            f"the best {_named(findings, beyond)} lies beyond the runs, where the emulator is untested"
        )
    errors = emulator.holdout_errors
    if (odd := errors > _OUTLYING * max(np.nanmedian(errors), findings.chosen.weather.in_run)).any():
        notes.warn(
            f"{listing(np.array(findings.ensemble.labels)[odd])}: unlike what the other runs predict; if a "
            "run has blown up or has the wrong row, leave it out"
        )
