"""Each run's own part of the result, which is the task that a worker does."""

from dataclasses import dataclass, field

import numpy as np

from climstat.common.notes import Notes
from climstat.methods.fields import Data
from climstat.methods.gmrf.paper_cost import Cost, CostFunction
from climstat.methods.gmrf.reference import Reference, sea_ice, sea_temperatures
from climstat.methods.gmrf.run import Run
from climstat.methods.gmrf.score import NO_WEATHER, Score, Scorer, obstacle
from climstat.methods.gmrf.significance import CellTest


@dataclass(frozen=True)
class Assessment:
    """Arrays are on the reference's cells. What needs the weather is None without it."""

    present: np.ndarray
    """Which cells the run has."""
    bias: np.ndarray
    """(field, cell)."""
    years: np.ndarray
    """Empty for a climatology."""
    remarks: dict[str, str]
    score: Score | None
    significant: np.ndarray | None
    """(field, cell)."""
    cost: Cost | None
    """Also None if the run lacks cells, since all runs are then costed on those that they share."""

    @property
    def cells_lacking(self) -> int:
        return int((~self.present).sum())


@dataclass(frozen=True)
class Assessor:
    """What is computed once from the reference, for all runs."""

    reference: Reference
    cost_function: CostFunction | None
    cell_tests: list[CellTest]
    _scorers: dict[bytes, Scorer | None] = field(default_factory=dict)
    """For the cells that most runs are scored on, and for those of the last run that had others."""

    @classmethod
    def of(cls, reference: Reference, cost_function: CostFunction | None) -> "Assessor":
        if reference.weather is None:
            return cls(reference, None, [])
        cell_tests = [CellTest.of(reference, position) for position in range(len(reference.names))]
        assessor = cls(reference, cost_function, cell_tests)
        # Make the scorer that most runs need now, before each worker would make its own.
        icy = sea_ice(reference, sea_temperatures(reference.template.attrs))
        assessor._scorer(~icy)
        return assessor

    def _scorer(self, cells: np.ndarray) -> Scorer | None:
        key = cells.tobytes()
        if key not in self._scorers:
            if len(self._scorers) > 1:
                self._scorers.popitem()
            self._scorers[key] = None if obstacle(self.reference, cells) else Scorer.of(self.reference, cells)
        return self._scorers[key]

    def assess(self, item: tuple[str, Data]) -> Assessment:
        label, data = item
        reference = self.reference
        fields = reference.template.conform(data, label)
        run = Run.of(fields, label, reference)
        notes = Notes(label)
        score = None
        significant = None
        if reference.weather is not None and run.present.any():
            of_sea_in_run = sea_temperatures({name: fields[name].attrs for name in reference.names})
            of_sea_in_obs = sea_temperatures(reference.template.attrs)
            stand_ins = [name for name in of_sea_in_obs if name not in of_sea_in_run]
            score = self._score(run, stand_ins, notes)
            significant = np.array([test.significant(run, reference) for test in self.cell_tests])
        complete = run.present.all()
        return Assessment(
            present=run.present,
            bias=run.bias,
            years=run.years.years if run.dated else np.empty(0, dtype=int),
            remarks=Notes().absorb(fields.attrs, notes.as_attrs()).as_attrs(),
            score=score,
            significant=significant,
            cost=self.cost_function.cost(run, reference) if self.cost_function and complete else None,
        )

    def _score(self, run: Run, stand_ins: list[str], notes: Notes) -> Score | None:
        """``stand_ins`` are the fields in which the sea's temperature is compared with something else."""
        icy = sea_ice(self.reference, stand_ins) & run.present
        if icy.any():
            notes.warn(
                f"{stand_ins[0]} is observed as the sea's temperature, which under ice says nothing of the "
                f"air's; so the score leaves out {icy.sum():,} cells whose sea is below 0 degC, but the "
                "cost, the mean bias and the RMSE count them (see --lat and --mask)"
            )
        cells = run.present & ~icy
        if scorer := self._scorer(cells):
            return scorer.score(run, self.reference)
        cause = obstacle(self.reference, cells) or NO_WEATHER
        notes.warn(f"no score, since {cause}")
        return None


def cost_alone(reference: Reference, cost_function: CostFunction, item: tuple[str, Data]) -> Cost:
    """The cost of a run that has all of the reference's cells."""
    label, data = item
    fields = reference.template.conform(data, label)
    return cost_function.cost(Run.of(fields, label, reference), reference)
