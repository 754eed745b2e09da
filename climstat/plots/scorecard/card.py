"""A scorecard as its figures need it: the runs in order of rank, and words for titles and file names."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import xarray as xr

from climstat.common.labels import field_title, listing
from climstat.common.sections import is_section
from climstat.plots.quantities import full_name, long_name
from climstat.plots.words import names, plain

_MOST_REFERENCES = 6


def _relative_rmse(result: xr.Dataset) -> np.ndarray:
    """By run, the mean RMSE relative to the median run's. It orders the runs that have no rank."""
    rmse = result["rmse"].isel(season=result["in_overall"].values.astype(bool)).values
    errors = np.ma.masked_invalid(rmse.reshape(len(rmse), -1))
    return (errors / np.ma.median(errors, axis=0)).mean(axis=1).filled(np.inf)


@dataclass(frozen=True)
class Card:
    result: xr.Dataset
    """Sorted by rank, if there are observations."""
    runs: list[str]
    fields: list[str]
    seasons: list[str]
    regions: list[str]
    baseline: str | None
    labels: dict[str, str]
    """Each run's name, short enough for an axis or a legend."""

    @classmethod
    def of(cls, result: xr.Dataset) -> "Card":
        ranked = result
        if "rmse" in result:
            ranks = result["rmse_rank" if result.attrs.get("metric") == "rmse" else "rank"].values
            ranked = result.isel(run=np.lexsort((_relative_rmse(result), ranks)))
        runs, fields, seasons, regions = (
            [str(name) for name in ranked[dim].values] for dim in ("run", "field", "season", "region")
        )
        baseline = result.attrs.get("baseline") or None
        return cls(ranked, runs, fields, seasons, regions, baseline, dict(zip(runs, names(runs))))

    @property
    def has_observations(self) -> bool:
        return "rmse" in self.result

    @property
    def leads_with_score(self) -> bool:
        """So do the results of releases that had no RMSE index."""
        return self.result.attrs.get("metric", "score") == "score"

    def reference_maps(self, field: str) -> xr.Variable:
        """What the runs are compared with, by season: the observations, or without them the baseline."""
        return self.result.variables[f"{'observed' if self.has_observations else 'baseline'}_{field}"]

    def of_run(self, name: str, run: str) -> np.ndarray:
        return self.result.variables[name].values[self.runs.index(run)]

    @property
    def sections(self) -> list[str]:
        """The fields that are latitude-pressure sections."""
        return [field for field in self.fields if is_section(self.reference_maps(field))]

    @property
    def maps(self) -> list[str]:
        """The other fields."""
        sections = self.sections
        return [field for field in self.fields if field not in sections]

    @property
    def is_small(self) -> bool:
        """Whether this is one run, alone or beside its baseline, as in a recipe."""
        return sum(run != self.baseline for run in self.runs) <= 1

    @property
    def subject(self) -> str:
        """The run that a small scorecard is about."""
        return next((run for run in self.runs if run != self.baseline), self.runs[0])

    @property
    def order(self) -> str:
        """What the runs are sorted by."""
        name, words = ("rank", "rank") if self.leads_with_score else ("rmse_rank", "RMSE index")
        return words if self.result[name].notnull().any() else "RMSE relative to the median run's"

    @property
    def on_other_cells(self) -> list[str]:
        """The runs that have an RMSE index but no rank by it, since they lack cells that the others have."""
        if "rmse_rank" not in self.result:
            return []
        unranked = np.isfinite(self.result["rmse_index"].values) & np.isnan(self.result["rmse_rank"].values)
        return list(compress(self.runs, unranked))

    @property
    def drawn_runs(self) -> list[str]:
        """Those that get maps, with the baseline last. A recipe's result belongs to one run."""
        if own := self.result.attrs.get("own_run"):
            return [own]
        return sorted(self.runs, key=lambda run: run == self.baseline)

    @property
    def setting(self) -> str:
        """What the runs are compared with, and the years."""
        return self.setting_of(*self.fields)

    def setting_of(self, *fields: str) -> str:
        """The same, with only these fields' references."""
        references = listing(dict.fromkeys(map(self.reference, fields)), _MOST_REFERENCES)
        observations = f"observations: {references}" if self.has_observations else "no observations"
        return f"{observations}; years: {self.result.attrs['years_compared']}"

    def reference(self, field: str) -> str:
        if "field_reference" not in self.result.coords:
            return str(self.result.attrs["reference"])
        return str(self.result.variables["field_reference"].values[self.fields.index(field)])

    def statistic(self, name: str) -> np.ndarray:
        """By (run, field, season, region)."""
        variable = self.result.variables[name]
        return variable.values.transpose(variable.get_axis_num(("run", "field", "season", "region")))

    def unit(self, field: str) -> str:
        return str(self.result.variables["field_units"].values[self.fields.index(field)])

    def field_title(self, field: str) -> str:
        """For a figure's title, which is made plain as a whole."""
        return field_title(field, self.reference_maps(field).attrs)

    def long_name(self, field: str) -> str:
        return long_name(field, self.reference_maps(field).attrs)

    def full_name(self, field: str) -> str:
        return full_name(field, self.reference_maps(field).attrs)

    def field_label(self, field: str) -> str:
        return plain(self.field_title(field))


#: Two such words leave room for the result's own name within a file system's 255 bytes.
_LONGEST = 60


def file_words(labels: Sequence[str], hyphens: bool = True) -> dict[str, str]:
    """A safe word for each label, distinct even where the file system ignores case.

    A label that has to be changed ends in a digest of itself. A word that is followed by a hyphen
    and another word must have no ``hyphens``.

    >>> list(file_words(["run01", "a/b", "a b"]).values())
    ['run01', 'a_b_c14cddc0', 'a_b_c8687a08']
    """
    unsafe = r"[^A-Za-z0-9_-]" if hyphens else r"[^A-Za-z0-9_]"
    alike = Counter(label.lower() for label in labels)
    words = {}
    for label in labels:
        word = re.sub(unsafe, "_", label)[:_LONGEST]
        if word != label or alike[label.lower()] > 1:
            word += "_" + hashlib.sha256(label.encode(errors="backslashreplace")).hexdigest()[:8]
        words[label] = word
    return words
