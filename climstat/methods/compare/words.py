"""The comparison of fields, told in words."""

import numpy as np
import xarray as xr

from climstat.labels import shorten

LEVEL = 0.05
_MOST_LINES = 12
_CAUSES = {"mean": "mean", "variance": "variance", "correlation": "spatial correlation"}


def _causes(found: dict[str, np.ndarray], pair: int, unlike_persistence: bool) -> str:
    """What differs in a pair. Three parts are looked at, so each must pass a third of the level."""
    names = _CAUSES | ({"variance": "variance or persistence"} if unlike_persistence else {})
    parts = {cause: found[f"p_{part}"][pair] for part, cause in names.items()}
    least = min(*parts.values(), found["p_distribution"][pair] * 3)
    causes = [cause for cause, p in parts.items() if p <= max(LEVEL / 3, least)]
    return " and ".join(causes) or "the shape of their distributions"


def summary_of(variables: dict[str, xr.Variable], labels: list[str], unlike_persistence: list[bool]) -> str:
    found = {name: variable.values for name, variable in variables.items()}
    short = dict(zip(labels, shorten(labels, 16)))
    overall = found["p_overall"]
    differing = np.flatnonzero(overall <= LEVEL)
    lines = []
    for pair in differing[:_MOST_LINES]:
        regions = found["region_p_overall_adjusted"][pair] <= LEVEL
        where = f" ({regions.sum()} of {regions.size} regions)" if regions.size > 1 and regions.any() else ""
        lines.append(
            f"{short[found['first'][pair]]} and {short[found['second'][pair]]} differ in "
            f"{_causes(found, pair, unlike_persistence[pair])}{where}."
        )
    if differing.size > _MOST_LINES:
        lines.append(f"In all, {differing.size} pairs differ: those with p_overall up to {LEVEL}.")
    if differing.size and overall.size > 1:
        lines.append(
            f"Of pairs that are truly alike, up to 1 in {1 / LEVEL:.0f} is said to differ by chance."
        )
    if alike := int((overall > LEVEL).sum()):
        lines.append(
            f"No difference is found in {alike} of {overall.size} pairs (p_overall above {LEVEL}); "
            "more years may show a small one."
        )
    if untested := int(np.isnan(overall).sum()):
        lines.append(f"The overall test could not be made for {untested} of {overall.size} pairs.")
    lines.append(
        "mean_p and rejected_fraction come from the paper's test of single steps; for fields that are "
        "alike, expect about 0.5 and 0.05. A pair can pass it and fail the overall test, because it sees "
        "one step at a time, and misses broad offsets and differences between fields that share their "
        "variability. It also rejects too often if fields are smoother than --smoothness says."
    )
    if "rmse" in found:
        ranking = (
            f"{short[labels[i]]} ({found['rmse'][i]:.3g})" for i in np.argsort(found["rmse"], kind="stable")
        )
        lines.append(f"Closest to the target first, by RMS residual: {', '.join(ranking)}.")
    return "\n".join(lines)
