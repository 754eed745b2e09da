"""The comparison of fields, told in words."""

import numpy as np
import xarray as xr

from climstat.labels import shorten

#: The significance level of every test.
LEVEL = 0.05
#: The summary names so many pairs that differ, each field in so many letters.
_MOST_PAIRS = 12
_LABEL_LETTERS = 16
#: The parts of the overall test that name a cause.
_CAUSES = {"mean": "mean", "variance": "variance", "correlation": "spatial correlation"}
_ABOUT_THE_PAPERS_TEST = (
    "mean_p and rejected_fraction come from the paper's test of single steps; for fields that are "
    "alike, expect about 0.5 and 0.05. A pair can pass it and fail the overall test, because it sees "
    "one step at a time, and misses broad offsets and differences between fields that share their "
    "variability. It also rejects too often if fields are smoother than --smoothness says."
)

#: The values of the result's variables, by name.
_Values = dict[str, np.ndarray]


def summary_of(variables: dict[str, xr.Variable], labels: list[str], unlike_persistence: list[bool]) -> str:
    """``unlike_persistence`` says for each pair whether a difference in variance may be due to that."""
    values = {name: variable.values for name, variable in variables.items()}
    short_labels = dict(zip(labels, shorten(labels, _LABEL_LETTERS)))
    differing = np.flatnonzero(values["p_overall"] <= LEVEL)
    lines = []
    for pair in differing[:_MOST_PAIRS]:
        first = short_labels[values["first"][pair]]
        second = short_labels[values["second"][pair]]
        causes = _causes(values, pair, unlike_persistence[pair])
        lines.append(f"{first} and {second} differ in {causes}{_where(values, pair)}.")
    lines += _counts_of_verdicts(values["p_overall"])
    lines.append(_ABOUT_THE_PAPERS_TEST)
    if "rmse" in values:
        lines.append(_ranking(values["rmse"], list(short_labels.values())))
    return "\n".join(lines)


def _causes(values: _Values, pair: int, unlike_persistence: bool) -> str:
    """What differs in a pair.

    Three causes are looked at, so each must pass a third of the level. If none does, the likeliest is
    named, unless the shape of the distribution is three times as clear.
    """
    p_values = {part: values[f"p_{part}"][pair] for part in _CAUSES}
    clearest = min(*p_values.values(), len(_CAUSES) * values["p_distribution"][pair])
    threshold = max(LEVEL / len(_CAUSES), clearest)
    words = dict(_CAUSES)
    if unlike_persistence:
        words["variance"] = "variance or persistence"
    causes = [words[part] for part, p in p_values.items() if p <= threshold]
    return " and ".join(causes) or "the shape of their distributions"


def _where(values: _Values, pair: int) -> str:
    differs = values["region_p_overall_adjusted"][pair] <= LEVEL
    if differs.size == 1 or not differs.any():
        return ""
    return f" ({differs.sum()} of {differs.size} regions)"


def _counts_of_verdicts(p_overall: np.ndarray) -> list[str]:
    pairs = p_overall.size
    differing = int((p_overall <= LEVEL).sum())
    alike = int((p_overall > LEVEL).sum())
    untested = int(np.isnan(p_overall).sum())
    lines = []
    if differing > _MOST_PAIRS:
        lines.append(f"In all, {differing} pairs differ: those with p_overall up to {LEVEL}.")
    if differing and pairs > 1:
        lines.append(
            f"Of pairs that are truly alike, up to 1 in {1 / LEVEL:.0f} is said to differ by chance."
        )
    if alike:
        lines.append(
            f"No difference is found in {alike} of {pairs} pairs (p_overall above {LEVEL}); "
            "more years may show a small one."
        )
    if untested:
        lines.append(f"The overall test could not be made for {untested} of {pairs} pairs.")
    return lines


def _ranking(rmse: np.ndarray, labels: list[str]) -> str:
    ranked = [f"{labels[field]} ({rmse[field]:.3g})" for field in np.argsort(rmse, kind="stable")]
    return f"Closest to the target first, by RMS residual: {', '.join(ranked)}."
