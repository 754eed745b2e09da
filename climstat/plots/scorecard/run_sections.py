"""For each run and section: the model, the observations and their difference."""

from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from climstat.common.sections import LEVEL, masses
from climstat.plots import Drawings
from climstat.plots.maps import Panel
from climstat.plots.scales import amount_scale
from climstat.plots.scorecard.card import Card, file_words
from climstat.plots.scorecard.run_maps import (
    bias_scale,
    drawn_runs,
    shared_limit,
    statistics_in_words,
    stippling_in_words,
)
from climstat.plots.sections import levels_by_mass, section_figure
from climstat.plots.style import plain, with_unit


def run_sections(card: Card) -> Drawings:
    field_words = file_words(card.fields, hyphens=False)
    run_words = file_words(card.runs)
    for name in card.sections:
        limit = shared_limit(
            replace(card, result=card.result.isel({LEVEL: levels_by_mass(card.result)})), name
        )
        for run in drawn_runs(card):
            yield f"sections-{field_words[name]}-{run_words[run]}", partial(_figure, card, name, run, limit)


def _figure(card: Card, name: str, run: str, limit: float) -> Figure:
    """A row for each season. ``limit`` ends the scale of differences that the runs share."""
    result = card.result
    observed = result[f"observed_{name}"].values
    biases = result[f"bias_{name}"].values[card.runs.index(run)]
    significant = result[f"significant_{name}"].values[card.runs.index(run)]
    lat_dim = str(result[f"observed_{name}"].dims[-1])
    weights = masses(result[LEVEL].values, result[f"{lat_dim}_bnds"].values)

    unit = card.unit(name)
    amounts = amount_scale(with_unit(name, unit), unit)
    differences = bias_scale(biases[:, levels_by_mass(result)], limit, unit)
    panels = []
    for position in np.flatnonzero(np.isfinite(observed).any(axis=(1, 2))):
        season = plain(card.seasons[position])
        bias = biases[position]
        statistics = statistics_in_words(bias, weights, with_unit("", unit))
        panels += [
            Panel(f"{season}: model", observed[position] + bias, amounts),
            Panel(f"{season}: observed", observed[position], amounts),
            Panel(f"{season}: {statistics}", bias, differences, significant[position]),
        ]
    title = f"{name} in {run}, {stippling_in_words(significant)}\n{card.setting}"
    return section_figure(result, lat_dim, title, panels, columns=3)
