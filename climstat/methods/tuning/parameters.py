"""The parameters that are tuned: their values in the runs, their bounds and their scales."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from climstat.common.labels import counted, is_summary, listing
from climstat.common.notes import Notes
from climstat.engine.tuning.misfit import Box
from climstat.errors import ClimstatError
from climstat.methods.scoring.datasets import rows_of

#: A plane takes one run more than there are parameters, the sampling noise another, and holding one out a
#: third.
SPARE_RUNS = 3
#: Parameters whose correlations have a smaller eigenvalue are one and the same, but for rounding.
_COLLINEAR = 1e-5
#: One that spans a larger factor than this was probably meant to be logarithmic.
_WIDE_FACTOR = 100
#: Bounds may lie this many times the runs' range from them. Any further, and rounding would merge the runs.
_FARTHEST_BOUND = 1e12
#: A spreadsheet may show a total to three digits.
_ROUNDED_TOTAL = 5e-3


def _rows_of_runs(headings: list[str], values: np.ndarray, given: list[int]) -> list[int]:
    """The rows of runs that were ``given`` or are planned, as opposed to a spreadsheet's summaries.

    A summary is known by its heading. In any language, so is a row without a number in its heading that
    holds the totals of the runs above it.
    """
    runs: list[int] = []
    for row, heading in enumerate(headings):
        is_total = len(runs) > 1 and np.allclose(values[row], values[runs].sum(axis=0), _ROUNDED_TOTAL, 0)
        is_numbered = any(map(str.isdigit, heading))
        if row in given or not (is_summary(heading) or (is_total and not is_numbered)):
            runs.append(row)
    return runs


@dataclass(frozen=True)
class Parameters:
    names: list[str]
    values: np.ndarray
    """(run, parameter)."""
    logarithmic: np.ndarray
    bounds: np.ndarray
    """(low or high, parameter)."""

    @classmethod
    def of(
        cls,
        table: xr.Dataset,
        labels: Sequence[str],
        bounds: Mapping[str, tuple[float, float]],
        log: Collection[str],
        notes: Notes,
    ) -> "Parameters":
        """By default, the bounds are the range of the table's runs, including those that are only planned."""
        where = table.attrs.get("source", "params")
        names = [str(name) for name in table.data_vars]
        for option, given in (("bounds", bounds), ("log", log)):
            if unknown := [name for name in given if name not in names]:
                raise ClimstatError(
                    f"{option} names {listing(unknown)}, which is no column of {where}",
                    f"Use {listing(names, 12)}",
                )
        listed = table.to_dataarray().values.T.astype(float)
        rows = rows_of(table, labels)
        headings = [str(run) for run in table["run"].values]
        runs = _rows_of_runs(headings, listed, rows)
        if not np.isfinite(listed[runs]).all():
            raise ClimstatError(f"{where}: some values are not finite", "Give every run a number for each")
        if planned := [headings[row] for row in runs if row not in rows]:
            notes.qualify(f"{where}: skipped {listing(planned)}, for which no run was given")
        if summaries := [repr(heading) for row, heading in enumerate(headings) if row not in runs]:
            notes.qualify(f"{where}: skipped {listing(summaries)}, as a summary of the table and not a run")
        ranges = zip(listed[runs].min(axis=0), listed[runs].max(axis=0))
        limits = np.array([bounds.get(name, own) for name, own in zip(names, ranges)], dtype=float).T
        parameters = cls(names, listed[rows], np.isin(names, list(log)), limits)
        parameters._check_each(where, notes)
        parameters._check_together(where, notes)
        return parameters

    def _check_each(self, where: str, notes: Notes) -> None:
        runs, count = self.values.shape
        if runs < count + SPARE_RUNS:
            raise ClimstatError(
                f"too few runs ({runs}) for {counted(count, 'parameter')}, "
                f"which need at least {count + SPARE_RUNS}",
                "Add runs, best five or more for each parameter; or leave out some of the table's columns",
            )
        for name, values, (low, high), logarithmic in zip(
            self.names, self.values.T, self.bounds.T, self.logarithmic
        ):
            if np.ptp(values) == 0:
                raise ClimstatError(
                    f"{where}: the parameter {name} is constant ({values[0]:g} in every run), "
                    "so its effect is unknown",
                    "Remove its column, or add runs that vary it",
                )
            if not -np.inf < low < high < np.inf:
                raise ClimstatError(f"the bounds of {name} are {low:g} and {high:g}", "Give the lower first")
            if logarithmic and min(low, values.min()) <= 0:
                raise ClimstatError(
                    f"{name} cannot be on a logarithmic scale, as it reaches {min(low, values.min()):g}",
                    "Leave it linear, or keep its values and bounds above 0",
                )
            reach = max(values.min() / 2 - low / 2, high / 2 - values.max() / 2)  # halves cannot overflow
            if not logarithmic and reach / _FARTHEST_BOUND > np.ptp(values) / 2:
                raise ClimstatError(
                    f"the bounds of {name} ({low:g} and {high:g}) are too far from its values in the runs "
                    f"({values.min():g} to {values.max():g}) to compute with",
                    "Give the range that is physically plausible",
                )
            if not logarithmic and 0 < _WIDE_FACTOR * values.min() < values.max():
                notes.note(f"{name} spans a factor of {values.max() / values.min():,.0f}; see --log")

    def _check_together(self, where: str, notes: Notes) -> None:
        eigenvalues, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(self.points.T)))
        if eigenvalues[0] < _COLLINEAR:
            involved = [name for name, part in zip(self.names, vectors[:, 0]) if abs(part) > 0.05]
            raise ClimstatError(
                f"{where}: the parameters {listing(involved)} duplicate each other, "
                "so their effects cannot be told apart",
                "Remove one column, or add runs that vary them separately",
            )
        runs, count = self.values.shape
        if runs < 2 * count + SPARE_RUNS:
            notes.warn(
                f"{runs} runs are few for {counted(count, 'parameter')}: a curved response would go unseen, "
                "and the intervals are rough; add runs, or vary fewer parameters"
            )

    def _on_scale(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.logarithmic, np.log(np.where(self.logarithmic, values, 1)), values)

    def standardised(self, values: np.ndarray) -> np.ndarray:
        """So that the runs reach from −1 to 1."""
        own = self._on_scale(self.values)
        return 2 * (self._on_scale(values) - own.min(axis=0)) / np.ptp(own, axis=0) - 1

    def restored(self, points: np.ndarray) -> np.ndarray:
        """Standardised points within the bounds, in the parameters' own units."""
        own = self._on_scale(self.values)
        scaled = own.min(axis=0) + (points + 1) / 2 * np.ptp(own, axis=0)
        values = np.where(self.logarithmic, np.exp(np.where(self.logarithmic, scaled, 0)), scaled)
        for bound, edge in zip(self.bounds, (self.box.low, self.box.high)):
            values = np.where(np.abs(points - edge) < 1e-7 * self.box.width, bound, values)
        return values

    @property
    def points(self) -> np.ndarray:
        return self.standardised(self.values)

    @property
    def box(self) -> Box:
        return Box(*self.standardised(self.bounds))
