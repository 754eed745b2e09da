"""For each run and field, as maps or sections: its bias, and what it changed from the baseline."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from matplotlib.figure import Figure

from climstat.common.land import land_fraction_name
from climstat.common.sections import is_section
from climstat.plots import Drawings
from climstat.plots.maps import View
from climstat.plots.quantities import opening
from climstat.plots.scales import (
    BETTER_TO_WORSE,
    LESS_TO_MORE,
    RAIN_UNIT,
    Scale,
    amount_scale,
    difference_scale,
    reach,
    rounded_up,
)
from climstat.plots.scorecard import captions
from climstat.plots.scorecard.card import Card, file_words
from climstat.plots.sections import section_plane
from climstat.plots.sheet import Panel, Plane, Sheet
from climstat.plots.words import plain, with_unit

# --- Colour scales, which runs share even when each is drawn on its own

#: Models err by a part of a field's own standard deviation in space, and by more than it in rain.
_SHARE_OF_SD = 0.4
_RAIN_SHARE_OF_SD = 1.5
#: A shared scale is widened for a run that would fill more than this share of its maps with the last colours.
_MOST_SATURATED = 0.1


def _sizes(maps: np.ndarray) -> np.ndarray:
    sizes = np.abs(maps[np.isfinite(maps)])
    return sizes if sizes.size else np.zeros(1)


def shared_limit(card: Card, field: str, plane: Plane) -> float:
    """The end of the scale of differences.

    Of several runs the median one sets it, so that a run far astray does not flatten the others. A recipe
    draws each run apart, so then it rests on what all have in common: the baseline, or else the observations.
    """
    biases = plane.typical(card.result[f"bias_{field}"].values)
    limit = 0.0
    if not card.is_small:
        limit = float(np.median([reach(_sizes(own)) for own in biases if np.isfinite(own).any()] or 0))
    elif card.baseline:
        limit = reach(_sizes(biases[card.runs.index(card.baseline)]))
    if not limit:
        observed = np.ma.masked_invalid(plane.typical(card.result[f"observed_{field}"].values))
        spread = float(observed.reshape(len(observed), -1).std(axis=1).filled(0).max())
        limit = spread * (_RAIN_SHARE_OF_SD if card.unit(field) == RAIN_UNIT else _SHARE_OF_SD)
    return rounded_up(limit or 1.0)


def _amount_limits(card: Card, field: str, covered: np.ndarray) -> tuple[float, float]:
    """The ends of the scale of the field itself, from the ``covered`` cells.

    Several runs set them together with the observations, and a run drawn apart leaves it to those.
    """
    observed = card.result[f"observed_{field}"].values[:, covered]
    maps = [observed]
    if not card.is_small:
        biases = card.result[f"bias_{field}"].values[..., covered]
        maps += [observed + np.fmin.reduce(biases), observed + np.fmax.reduce(biases)]
    return Scale("").ends(maps)


def _is_beyond(values: np.ndarray, limits: tuple[float, float]) -> bool:
    """Whether too much of a run's maps lies beyond the ends of a scale."""
    beyond = (values < limits[0]) | (values > limits[1])
    return bool(beyond.sum() > _MOST_SATURATED * np.isfinite(values).sum())


def widening(biases: np.ndarray, limit: float) -> int:
    """The power of two by which a scale has to be widened, for one run's maps to show a pattern."""
    needed = float(np.quantile(_sizes(biases), 1 - _MOST_SATURATED))
    return 2 ** math.ceil(math.log2(needed / limit)) if needed > limit else 1


def _bias_scale(biases: np.ndarray, limit: float, unit: str) -> Scale:
    """The scale that the runs share, which ends at ``limit``; or a wider one, if these biases need it."""
    factor = widening(biases, limit)
    label = with_unit("model − observed", unit) + f"\non {factor} times the shared scale" * (factor > 1)
    return difference_scale(label, unit, factor * limit)


def _change_scale(field: "_Field", run: str) -> Scale:
    """Each run has its own, since one change may be a hundred times another. Blue and orange are not used."""
    unit = field.unit
    limit = rounded_up(reach(_sizes(field.plane(2).typical(field.of_run("change", run)))) or 1.0)
    colours = "BrBG" if unit == RAIN_UNIT else LESS_TO_MORE
    return Scale(with_unit("run − baseline", unit), "diverging", (-limit, limit), colours)


# --- The figures

#: A panel's greatest width in inches, by the number of columns.
_WIDTHS = {1: 4.4, 2: 3.5, 3: 2.8}
_SECTION_HEIGHT = 1.7


@dataclass(frozen=True)
class _Field:
    """What all runs' figures of a field share."""

    card: Card
    name: str

    @cached_property
    def reference(self) -> np.ndarray:
        return self.card.reference_maps(self.name).values

    @property
    def unit(self) -> str:
        return self.card.unit(self.name)

    @property
    def is_section(self) -> bool:
        return is_section(self.card.reference_maps(self.name))

    @cached_property
    def seasons(self) -> dict[int, str]:
        """By position. A season that only other fields have would be a row of empty maps."""
        known = np.flatnonzero(np.isfinite(self.reference).any(axis=(1, 2)))
        return {int(position): plain(self.card.seasons[position]) for position in known}

    @cached_property
    def covered(self) -> np.ndarray:
        """The cells that any run has."""
        kind = "bias" if self.card.has_observations else "change"
        covered = np.isfinite(self.card.result[f"{kind}_{self.name}"].values).any(axis=(0, 1))
        return covered if covered.any() else np.isfinite(self.reference).any(axis=0)

    def plane(self, columns: int) -> Plane:
        if columns not in self._planes:
            self._planes[columns] = self._new_plane(columns)
        return self._planes[columns]

    @cached_property
    def _planes(self) -> dict[int, Plane]:
        return {}

    def _new_plane(self, columns: int) -> Plane:
        result = self.card.result
        if self.is_section:
            lat_dim = str(self.card.reference_maps(self.name).dims[-1])
            return section_plane(result, lat_dim, _WIDTHS[columns], _SECTION_HEIGHT)
        view = View.of(result, self.covered)
        tallest = 3.4 if len(self.seasons) < 3 else 2.2
        return view.plane(min(_WIDTHS[columns], tallest / view.aspect))

    @cached_property
    def bias_limit(self) -> float:
        return shared_limit(self.card, self.name, self.plane(3))

    @cached_property
    def _amount_limits(self) -> tuple[float, float]:
        return _amount_limits(self.card, self.name, self.covered)

    def amounts(self, differences: np.ndarray) -> Scale:
        """For a run that lies this far from the reference. Only maps against observations share one."""
        label = with_unit(self.card.long_name(self.name), self.unit)
        if self.is_section or not self.card.has_observations:
            return amount_scale(label, self.unit)
        model = self.reference + differences
        if not _is_beyond(model, self._amount_limits):
            return amount_scale(label, self.unit, self._amount_limits)
        limits = Scale("").ends([model, self.reference[np.isfinite(model)]])
        return amount_scale(f"{label}\non a scale of this run's own", self.unit, limits)

    def of_run(self, kind: str, run: str) -> np.ndarray:
        """By season. It is missing throughout if the result has no such maps."""
        name = f"{kind}_{self.name}"
        return (
            self.card.of_run(name, run) if name in self.card.result else np.full_like(self.reference, np.nan)
        )

    def figure(
        self, title: str, rows: list[list[Panel]], remarks: list[str], run: str, columns: int | None = None
    ) -> Figure:
        """Each row is a season, and the means count cells as the ``run``'s statistics do.

        The panels are laid out in those rows, unless ``columns`` is given.
        """
        if (name := land_fraction_name(self.name)) in self.card.result:
            land = self.card.of_run(name, run)
            rows = [
                [replace(panel, cover=land[season]) for panel in row]
                for season, row in zip(self.seasons, rows)
            ]
        columns = columns or len(rows[0])
        title = f"{opening(self.card.full_name(self.name))}{title}\n{self.card.setting_of(self.name)}"
        panels = [panel for row in rows for panel in row]
        return Sheet(self.plane(columns), panels, columns).figure(title, remarks)


def run_maps(card: Card) -> Drawings:
    field_words = file_words(card.fields, hyphens=False)
    run_words = file_words(card.runs)
    for name in [*card.maps, *card.sections]:
        field = _Field(card, name)
        kind = "sections" if field.is_section else "maps"
        for run in card.drawn_runs:
            ending = f"{field_words[name]}-{run_words[run]}"
            if card.has_observations:
                yield f"{kind}-{ending}", partial(_biases, field, run)
            elif card.drawn_runs == [card.baseline]:
                yield f"{kind}-{ending}", partial(_baseline_alone, field)
            if run != card.baseline and f"change_{name}" in card.result:
                yield f"change-{ending}", partial(_errors if card.has_observations else _changes, field, run)


def _on_cells_of(differences: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The reference where a run has values, if it has any. The two maps' means are then of the same cells."""
    shared = np.isfinite(differences)
    return np.where(shared | (not shared.any()), reference, np.nan)


def _biases(field: _Field, run: str) -> Figure:
    """The model, the observations and their difference."""
    card = field.card
    biases = field.of_run("bias", run)
    significant = field.of_run("significant", run)
    within = field.of_run("within_references", run)
    amounts = field.amounts(biases)
    differences = _bias_scale(field.plane(3).typical(biases), field.bias_limit, field.unit)
    rows = []
    for position, season in field.seasons.items():
        heading = [f"{season}: model − observed", *captions.errors(card, run, field.name, position)]
        observed = _on_cells_of(biases[position], field.reference[position])
        rows.append(
            [
                Panel(f"{season}: model", field.reference[position] + biases[position], amounts),
                Panel(f"{season}: observed", observed, amounts),
                Panel(
                    "\n".join(heading), biases[position], differences, significant[position], within[position]
                ),
            ]
        )
    remarks = [
        captions.stippling(significant, "bias"),
        *captions.hatching(card, field.name, within),
        *captions.regions_left_out(card, field.name),
    ]
    return field.figure(f" in {run}, against the observations", rows, remarks, run)


def _change_panels(field: _Field, run: str) -> tuple[dict[int, Panel], list[str]]:
    """Run minus baseline in each season, and the remarks that those panels need."""
    changes = field.of_run("change", run)
    significant = field.of_run("change_significant", run)
    scale = _change_scale(field, run)
    panels = {}
    for position, season in field.seasons.items():
        heading = [f"{season}: run − baseline", *captions.mean_changes(field.card, run, field.name, position)]
        panels[position] = Panel("\n".join(heading), changes[position], scale, significant[position])
    if np.isfinite(changes).any() and not _sizes(changes).any():
        return panels, ["The run equals the baseline in every cell."]
    left_out = captions.regions_left_out(field.card, field.name)
    return panels, [captions.stippling(significant, "change"), *left_out]


def _errors(field: _Field, run: str) -> Figure:
    """The change, beside where it made the error smaller or larger. Both scales have the same ends."""
    card = field.card
    changes, remarks = _change_panels(field, run)
    growth = np.abs(field.of_run("bias", run)) - np.abs(field.of_run("bias", str(card.baseline)))
    label = "← error shrank      error grew →\n" + with_unit("|bias of run| − |bias of baseline|", field.unit)
    scale = Scale(label, "diverging", _change_scale(field, run).limits, BETTER_TO_WORSE)
    rows = []
    for position, season in field.seasons.items():
        heading = [f"{season}: change in error", *captions.error_changes(card, run, field.name, position)]
        rows.append([changes[position], Panel("\n".join(heading), growth[position], scale)])
    remarks += captions.score_beside_rmse(card, field.name)
    return field.figure(f": what changed from {card.baseline} to {run}", rows, remarks, run)


def _changes(field: _Field, run: str) -> Figure:
    """Without observations: the baseline, the run and the change."""
    changes, remarks = _change_panels(field, run)
    amounts = field.amounts(field.of_run("change", run))
    rows = [
        [
            Panel(
                f"{season}: baseline",
                _on_cells_of(changes[position].values, field.reference[position]),
                amounts,
            ),
            Panel(f"{season}: run", field.reference[position] + changes[position].values, amounts),
            changes[position],
        ]
        for position, season in field.seasons.items()
    ]
    return field.figure(f": what changed from {field.card.baseline} to {run}", rows, remarks, run)


def _baseline_alone(field: _Field) -> Figure:
    amounts = field.amounts(np.zeros(1))
    panels = [Panel(season, field.reference[position], amounts) for position, season in field.seasons.items()]
    run = str(field.card.baseline)
    columns = min(len(panels), 2 if len(panels) == 4 else 3)
    return field.figure(f" in the baseline, {run}", [[panel] for panel in panels], [], run, columns)
