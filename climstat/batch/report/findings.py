"""What a step found, in sentences and a table, for the steps that have no section of their own.

Each is made from the record's headline figures and `facts`. A record of an earlier release has only the
former, and so gets the sentences that those allow.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

from climstat.batch.report.content import Entry
from climstat.batch.report.portrait import VERDICT_WORDS, verdict_by
from climstat.batch.report.sentences import chance
from climstat.common.labels import counted, listing, with_error
from climstat.common.statistics import SIGNIFICANCE_LEVEL
from climstat.outputs.formats import readable
from climstat.plots.quantities import long_name

Known = Mapping[str, Any]

_UNBOUNDED = ", but the record is too short to bound that ratio."


@dataclass(frozen=True)
class Finding:
    subject: str
    """What was asked, which is the same for every run of a step."""
    verdict: str
    further: Sequence[str] = ()
    table: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    """Each column under its heading. The first names the rows."""

    @property
    def rows(self) -> list[list[str]]:
        rows = zip(*self.table.values())
        return [
            [_number(each) if isinstance(each, float) else readable(each) for each in row] for row in rows
        ]


def finding_of(entry: Entry) -> Finding:
    known = {name: value for name, value in {**entry.headline, **entry.facts}.items() if value is not None}
    if entry.command == "tail-prob":  # its headline is of the rarest event, and its facts of all
        known = {**entry.facts, "rarest": entry.headline}
    if tell := _BY_COMMAND.get(entry.command):
        return tell(defaultdict(lambda: None, known))
    return Finding(f"{known.get('title', f'The result of {entry.command}')}.", "The result is in its files.")


def _number(value: float | None, unit: str | None = "", sign: str = "") -> str:
    """Three digits; but four from 100 up, so that a temperature in kelvin shows tenths."""
    text = f"{sign * ((value or 0) > 0)}{readable(value, 3 + (abs(value or 0) >= 100))}"
    text = f"−{text[1:]}" if (value or 0) < 0 else text
    return f"{text} {unit}" if unit and unit != "1" else text


def _unit(known: Known, *names: str) -> str:
    units = known["units"] or {}
    return next((units[name] for name in names if units.get(name, "1") != "1"), "")


def _headed(heading: str, unit: str) -> str:
    return f"{heading} ({unit})" if unit else heading


def _of_field(known: Known) -> str:
    season = f" in {known['season']}" if known["season"] not in (None, "", "ANN") else ""
    return f" in {long_name(known['field_name'])}{season}" if known["field_name"] else ""


def _filled(table: Mapping[str, Sequence[Any] | None], by: str = "") -> dict[str, Sequence[Any]]:
    """The columns that have any value, in the order of one of them; or none, if only the first has."""
    held = {name: own for name, own in table.items() if own and any(each is not None for each in own)}
    if keys := held.get(by):
        order = sorted(range(len(keys)), key=lambda row: (keys[row] is None, keys[row] or 0))
        held = {name: [own[row] for row in order] for name, own in held.items()}
    return held if len(held) > 1 else {}


def _unconverged(known: Known) -> list[str]:
    return ["The fit did not converge, so these numbers cannot be relied on."] * (known["converged"] == 0)


def _bias(known: Known, noun: str) -> str:
    unit = known["bias_unit"]
    peak = f"{noun} peaks at {_number(known['peak_bias'], unit, '+')}"
    if known["peak_place"] is None:
        return f"{peak}, in the field's unit."
    return (
        f"{peak}, near {known['peak_place']}. Its area mean is {_number(known['area_mean_bias'], unit, '+')}."
    )


def _bias_hier(known: Known) -> Finding:
    further = _unconverged(known)
    runs, independent = known["model"], known["independent_models"]
    has_families = bool(runs and independent and independent < len(runs))
    if has_families:
        further.append(
            f"Runs with similar biases are one family, so the {len(runs)} runs count as {independent}."
        )
    table = {
        "run": runs,
        _headed("area mean less the shared bias", known["bias_unit"]): known["offset"],
        "family": known["family"] if has_families else None,
    }
    subject = f"Which bias{_of_field(known)} do the runs share?"
    return Finding(subject, _bias(known, "The shared bias"), further, _filled(table))


def _bias_st(known: Known) -> Finding:
    further = _unconverged(known)
    unit = known["bias_unit"] or ""
    if (p := known["p_trend"]) is not None:
        error = known["area_mean_trend_se"] or float("nan")
        trend = f"{with_error(known['area_mean_trend'], error).replace('-', '−')} {unit}".strip()
        verb = "changes" if p <= SIGNIFICANCE_LEVEL else "has no significant trend"
        further.append(f"The area-mean bias {verb}: {trend} a decade (± one standard error; {chance(p)}).")
    if known["holdout_rmse"] is not None:
        plain = known["holdout_rmse_past_mean"]
        against = f", against {_number(plain, unit)} for the mean of the earlier years" if plain else ""
        further.append(
            f"In years held out, the forecast's RMSE is {_number(known['holdout_rmse'], unit)}{against}."
        )
    years = " over {}–{}".format(*known["years"]) if known["years"] else ""
    return Finding(
        f"How does the bias{_of_field(known)} change through time?", _bias(known, f"The bias{years}"), further
    )


def _compare_fields(known: Known) -> Finding:
    untested = known["pairs_untested"] or 0
    tested, differing = known["pairs"] - untested, known["pairs_differing"]
    if not tested:
        verdict = "The runs are too short to test."
    elif differing:
        share = (
            f"All {tested:,} pairs of runs"
            if differing == tested
            else f"Of {tested:,} pairs of runs, {differing:,}"
        )
        verb = "differs" if differing == 1 < tested else "differ"
        verdict = f"{'The two runs' if tested == 1 else share} {verb} by more than internal variability."
    else:
        verdict = f"No difference is found in the {counted(tested, 'pair')} of runs."
    further = [f"{counted(untested, 'further pair')} could not be tested."] * bool(untested and tested)
    if differing and (alike := known["alike"]):
        pairs = "; ".join(" and ".join(pair) for pair in alike)
        more = tested - differing - len(alike)
        further.append(f"No difference is found between {pairs}{f'; nor in {more:,} more' if more else ''}.")
    heading = _headed("RMS difference from the target", _unit(known, "rmse"))
    table = _filled({"run": known["field"], heading: known["rmse"]}, heading)
    return Finding(f"Do the runs differ from each other{_of_field(known)}?", verdict, further, table)


def _tune(known: Known) -> Finding:
    names = known["parameter"] or [name.removeprefix("best_") for name in known if name.startswith("best_")]
    best = known["best"] or [known[f"best_{name}"] for name in names]
    setting = listing(f"{name} = {_number(value)}" for name, value in zip(names, best))
    noun, predicted, of_runs = "a score", known["predicted_run_score"], known["score"]
    if known["objective"] == "rmse":
        noun, predicted, of_runs = "an RMSE index", known["predicted_rmse_index"], known["rmse_index"]
    scored = [(value, run) for value, run in zip(of_runs or (), known["run"] or ()) if value is not None]
    further = []
    if predicted is not None and scored:
        lowest, run = min(scored)
        further.append(
            f"A run there is predicted to have {noun} of {_number(predicted)}. The best so far, {run}, has "
            f"{_number(lowest)}. Lower is closer to the observations."
        )
    elif known["predicted_score"] is not None:
        further.append(f"A long run there is predicted to score {_number(known['predicted_score'])}.")
    if (skill := known["holdout_skill"]) is not None:
        further.append(
            f"For runs that it was not given, the fit has a skill of {skill:.2f}, where 1 is perfect "
            "and 0 is none."
        )
    if known["next_run"]:
        further.append(f"The step's files suggest {counted(len(known['next_run']), 'setting')} to run next.")
    remarks = [
        {-1: "on its lower bound", 1: "on its upper bound"}.get(
            bound, None if narrowed else "not narrowed down"
        )
        for bound, narrowed in zip(known["on_bound"] or (), known["constrained"] or ())
    ]
    table = {
        "parameter": names,
        "best": best,
        "90% interval": _ranges(known["lower"], known["upper"]),
        "remark": remarks,
    }
    subject = "Which parameters bring the model closest to the observations?"
    return Finding(subject, f"The best setting is predicted to be {setting}.", further, _filled(table))


def _ranges(lower: Sequence[float | None] | None, upper: Sequence[float | None] | None) -> list[str | None]:
    pairs = zip(lower or (), upper or ())
    return [None if None in pair else " to ".join(map(_number, pair)) for pair in pairs]


def _tail_prob(known: Known) -> Finding:
    rarest = known["rarest"]
    unit = (
        "standard deviations"
        if known["sigma"]
        else _unit(known, "threshold", "return_level", "mean_return_level")
    )
    of_levels = "threshold" not in rarest
    name = "return_level" if of_levels else "probability"
    is_map = f"mean_{name}" in rarest
    value = rarest.get(f"mean_{name}" if is_map else name)
    if of_levels:
        verdict = f"The {rarest['return_period']:g}-year level is {_number(value, unit)}"
    else:
        side = {"above": "above", "below": "at or below", None: "beyond"}[known["side"]]
        each = {None: "", 1: " in any one year"}.get(known["samples_per_year"], " in any one month")
        threshold = f"{readable(rarest['threshold'], 6)} {unit}".strip()
        verdict = f"The probability of a value {side} {threshold}{each} is {_number(value)}"
    interval = f"{known['interval'].split()[0]} interval" if known["interval"] else "interval"
    if bounds := _ranges([rarest.get("lower")], [rarest.get("upper")])[0]:
        verdict += f" ({interval} {bounds})"
    verdict += ", as a mean over the area." if is_map else "."
    then = f"in {known['against_year']:g}" if known["against_year"] else "in the other year"
    # A record without facts does not say whether an interval was asked for.
    has_interval = bool(known["interval"] or not known["against_year"])
    if (ratio := rarest.get("probability_ratio", rarest.get("median_probability_ratio"))) is not None:
        bounds = _ranges([rarest.get("ratio_lower")], [rarest.get("ratio_upper")])[0]
        verdict += f" That is {_number(ratio)} times as likely as {then}"
        if is_map:
            verdict += " in the median cell."
        elif bounds:
            verdict += f" ({interval} {bounds})."
        else:
            verdict += _UNBOUNDED if has_interval else "."
    table = {
        "return period (years)" if of_levels else _headed("threshold", unit): [
            readable(key, 6) for key in known["return_period" if of_levels else "threshold"] or ()
        ],
        _headed("level", unit) if of_levels else "probability": known[f"mean_{name}" if is_map else name],
        interval: _ranges(known["lower"], known["upper"]),
        f"times as likely as {then}": known["median_probability_ratio" if is_map else "probability_ratio"],
        f"its {interval}": [
            own or "unbounded" for own in _ranges(known["ratio_lower"], known["ratio_upper"]) if has_interval
        ],
    }
    subject = f"{known['title']}." if known["title"] else "How likely is a rare event?"
    return Finding(
        subject, verdict, (), _filled(table) if len(known[name] or known[f"mean_{name}"] or ()) > 1 else {}
    )


def _surrogate_sample(known: Known) -> Finding:
    verdict = f"A statistical surrogate was fitted to {counted(known['training_samples'], 'sample')}"
    verdict += f", and {counted(known['drawn'], 'new field')} drawn from it." if known["drawn"] else "."
    poor, cells = known["poor_cells"], known["cells"]
    share = f"{poor / cells:.1%} of the cells" if cells else counted(poor, "cell")
    further = [f"It fits poorly in {share}; chance alone gives up to about 5% of them."]
    return Finding("What would more years or ensemble members look like?", verdict, further)


def _witch_hat(known: Known) -> Finding:
    verdict = f"The correlation that it assumes between nearby cells is off by {_number(known['misfit'])}"
    if (independent := known["misfit_independent"]) is not None:
        verdict += f", against {_number(independent)} if the cells are taken as independent"
    return Finding("Does the cost of Nosedal-Sanchez et al. (2016) suit these data?", f"{verdict}.")


def _alpha(known: Known) -> Finding:
    return Finding(
        "What weight does the cost of Nosedal-Sanchez et al. (2016) give to this grid?",
        f"The weight alpha is {_number(known['alpha'])}, for {counted(known['cells'], 'cell')}.",
        ["The smaller it is, the more the cost looks at differences between neighbouring cells."],
    )


def _both_verdicts(verdict: int | None, other: int | None, by_index: bool) -> str:
    """
    >>> _both_verdicts(0, 1, by_index=True), _both_verdicts(1, 1, by_index=True)
    ('RMSE index: no clear change. Score: worse.', 'worse')
    """
    if not other or other == verdict:
        return VERDICT_WORDS[verdict]
    nouns = ("RMSE index", "score") if by_index else ("score", "RMSE index")
    return " ".join(map(verdict_by, nouns, (verdict, other)))


def _ranked_together(known: Known) -> Finding:
    """A `scorecard` or a `gmrf-cost` that is done once, for all runs."""
    subject = known["compared"] or "Which run is closest to the observations?"
    has_scores = isinstance(known["overall_score"], list) and any(known["overall_score"])
    by_index = isinstance(known["rmse_index"], list) and not (known["metric"] == "score" and has_scores)
    verdicts = known["rmse_index_verdict" if by_index else "overall_verdict"]
    others = known["overall_verdict" if by_index else "rmse_index_verdict"] or repeat(None)
    # The index of a run on other cells has no rank, and must not pass for the lowest.
    indices = known["rmse_index"]
    unranked = []
    if isinstance(known["rmse_rank"], list):
        rows = list(zip(known["run"], indices, known["rmse_rank"]))
        unranked = [run for run, index, rank in rows if index is not None and rank is None]
        indices = [None if rank is None else index for _, index, rank in rows]
    columns = {
        "run": known["run"],
        "RMSE index": indices,
        "score": known["overall_score"] or known["score"],
        "cost": known["cost"],
        "against the baseline": verdicts and [
            "the baseline" if run == known["baseline"] else _both_verdicts(verdict, other, by_index)
            for run, verdict, other in zip(known["run"], verdicts, others)
        ] if known["baseline"] else None,
        "p-value of the same climate": None if known["rmse_index"] else known["p_differs"],
    }  # fmt: skip
    table = _filled({name: own for name, own in columns.items() if isinstance(own, list)})
    order = ["RMSE index"] * by_index + ["score", "RMSE index", "cost"]
    if leading := next((name for name in order if name in table), ""):
        table = _filled(table, leading)
        verdict = f"{table['run'][0]} has the lowest {leading}, {_number(table[leading][0])}."
    elif known["best_run"]:
        score = f"score, {_number(known['lowest_score'])}" if known["lowest_score"] else "cost"
        verdict = f"{known['best_run']} has the lowest {score}."
    elif tested := [p for p in table.get("p-value of the same climate", ()) if p is not None]:
        differing = sum(p <= SIGNIFICANCE_LEVEL for p in tested)
        verdict = (
            f"The climate differs from the baseline's in {differing:,} of {counted(len(tested), 'run')}."
        )
    elif isinstance(score := known["overall_score"] or known["score"], float):
        verdict = f"The score is {_number(score)}."
    else:
        verdict = "The runs are not ranked or tested. Their numbers are in the step's files."
    left_out = f"The RMSE index of {listing(unranked)} is left out, as it covers other cells."
    return Finding(subject, verdict, [left_out] if unranked else [], table)


_BY_COMMAND: dict[str, Callable[[Known], Finding]] = {
    "alpha": _alpha,
    "bias-hier": _bias_hier,
    "bias-st": _bias_st,
    "compare-fields": _compare_fields,
    "gmrf-cost": _ranked_together,
    "scorecard": _ranked_together,
    "surrogate-sample": _surrogate_sample,
    "tail-prob": _tail_prob,
    "tune": _tune,
    "witch-hat": _witch_hat,
}
