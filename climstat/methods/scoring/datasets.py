"""What the scoring commands are given: datasets in one or several seasons, and the runs' parameters."""

from collections.abc import Callable, Collection, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import xarray as xr

from climstat.common.labels import (
    counted,
    dated,
    field_title,
    listing,
    reduction_noun,
    shorten,
    year_ranges,
)
from climstat.common.notes import KINDS, Notes
from climstat.common.sections import section_names
from climstat.errors import ClimstatError
from climstat.methods.fields import Template, as_fields, field_names, label_of, need_years, years_of
from climstat.methods.results import Variables, described

Fields = xr.Dataset | xr.DataArray
#: The fields of one season, a list of such, or a mapping from the seasons' names.
Prepared = Fields | Sequence[Fields] | Mapping[str, Fields]
#: Those, or a function that reads them, so that only one dataset need be in memory at a time.
Seasonal = Prepared | Callable[[], Prepared]

#: Where a field's internal variability comes from: the dataset that was given for it, or the observations.
Source = Literal["variability", "observations"]

YEAR = "ANN"
QUARTERS = ("DJF", "MAM", "JJA", "SON")

#: Two years give one difference, which is no measure of the interannual variability.
FEWEST_YEARS = 3
#: A shorter record tells little of the size of the variability, and less of its serial correlation.
_SHORT_RECORD_YEARS = 15
#: A sentence names no more fields, seasons or regions than this, and no more spans of the runs' years.
MOST_NAMED = 12
_MOST_SPANS = 3
GIVE_A_RECORD = "yearly data, such as a control run, as --variability"


@dataclass(frozen=True)
class Datasets:
    """What `scorecard` and `tune` compare."""

    runs: Mapping[str, Seasonal]
    obs: Seasonal | None
    """Without them, a scorecard compares the runs with its baseline alone."""
    variability: Seasonal | None = None
    seasons: Sequence[str] = ()
    """Those that were asked for. Without them, the seasons are those that every dataset has."""
    alternatives: Mapping[str, Seasonal] = field(default_factory=dict)
    """Further observational products by label, each with the fields whose reference is another product."""
    product_of: Mapping[str, str] = field(default_factory=dict)
    """The label of each field's reference, if the observations are several products."""


def counted_seasons(seasons: Sequence[str]) -> list[str]:
    """The seasons that count toward overall figures. The year would only repeat its four seasons.

    >>> counted_seasons(["ANN", *QUARTERS]), counted_seasons(["ANN", "JJA"])
    (['DJF', 'MAM', 'JJA', 'SON'], ['ANN', 'JJA'])
    """
    return [season for season in seasons if season != YEAR or not set(QUARTERS) <= set(seasons)]


@dataclass(frozen=True)
class SeasonFields:
    """One dataset in one season."""

    whole: xr.Dataset
    by_surface: dict[str, xr.Dataset] = field(default_factory=dict)
    """The same from its ``land`` or ``ocean`` cells alone, which differ on coasts if it was regridded."""

    def surface_for(self, surface: str) -> str:
        """The surface if it has fields of its own, and else nothing."""
        return surface if surface in self.by_surface else ""

    def on(self, surface: str) -> xr.Dataset:
        return self.by_surface.get(surface, self.whole)

    def labelled(self, label: str) -> "SeasonFields":
        """Under this label, and without any remarks."""
        kept = {key: value for key, value in self.whole.attrs.items() if key not in KINDS}
        whole = self.whole.copy(deep=False)
        whole.attrs = {"origin": label} | kept | {"label": label}
        return replace(self, whole=whole)

    def conformed(self, template: Template, label: str, may_lack_fields: bool = False) -> "SeasonFields":
        if may_lack_fields and any(name in self.whole.data_vars for name in template.attrs):
            template = template.only(field_names(self.whole))
        by_surface = {surface: template.conform(fields, label) for surface, fields in self.by_surface.items()}
        return SeasonFields(template.conform(self.whole, label), by_surface)


def read_now(data: Seasonal) -> Prepared:
    return data() if callable(data) and not isinstance(data, Fields) else data


def by_season(
    data: Seasonal, label: str, unstated: str = YEAR, sections: Container[str] = ()
) -> dict[str, SeasonFields]:
    """``unstated`` is the season of fields that do not name theirs. ``sections`` are the observations'."""
    found: dict[str, list[xr.Dataset]] = {}
    for name, each in _named(read_now(data), label):
        fields = as_fields(each, label, name, sections)
        first_field = next(iter(fields.data_vars.values()))
        stated = fields.attrs.get("season") or first_field.attrs.get("climstat_season")
        if name and stated and name.upper() != stated.upper():
            raise ClimstatError(f"{label}: its fields for {name} hold {stated}", "Give each season its own")
        found.setdefault(stated or name or unstated, []).append(fields)
    if not found:
        raise ClimstatError(f"{label}: it holds no season", "Give the fields of at least one")
    return {season: _season_fields(versions, season, label) for season, versions in found.items()}


def _named(prepared: Prepared, label: str) -> list[tuple[str, Fields]]:
    """Each season's fields, with its name if that is given apart from them."""
    if isinstance(prepared, xr.Dataset | xr.DataArray) and "season" in prepared.dims:
        return [(str(name), prepared.sel(season=name, drop=True)) for name in prepared["season"].values]
    if isinstance(prepared, xr.Dataset | xr.DataArray):
        return [("", prepared)]
    if isinstance(prepared, Mapping):
        return [(str(name), fields) for name, fields in prepared.items()]
    if isinstance(prepared, Sequence) and not isinstance(prepared, str):
        return [("", each) for each in prepared]
    raise ClimstatError(
        f"{label} is a {type(prepared).__name__}, not an xarray object", "Read it with climstat.prepare"
    )


def _season_fields(versions: list[xr.Dataset], season: str, label: str) -> SeasonFields:
    if len(versions) == 1:
        return SeasonFields(versions[0])
    by_mask = {fields.attrs.get("mask", ""): fields for fields in versions}
    if len(by_mask) < len(versions) or "" not in by_mask:
        raise ClimstatError(f"{label}: it holds {season} more than once", "Give one Dataset for each season")
    return SeasonFields(by_mask.pop(""), by_mask)


def shared_seasons(seasons: list[str], of_runs: Mapping[str, Collection[str]], notes: Notes) -> list[str]:
    """The seasons in which all runs can be scored alike.

    A season that some run lacks is left out for all, unless it does not count, as ANN beside its four
    seasons.
    """
    held = [season for season in seasons if any(season in own for own in of_runs.values())]
    shared = [season for season in held if all(season in own for own in of_runs.values())]
    if shared and counted_seasons(shared) == counted_seasons(held):
        return held
    incomplete = [label for label, own in of_runs.items() if not own or len(own) < len(held)]
    short = listing(shorten(incomplete), 3)
    if not shared:
        raise ClimstatError(
            f"none of {listing(seasons)} is in every run; see {short}",
            "Leave out such runs, or choose other seasons with --season",
        )
    lacking = listing(season for season in held if season not in shared)
    notes.warn(
        f"all runs are scored in {listing(shared)} alone, since {short} cannot supply all of {lacking}"
    )
    return shared


def span_of(seasons: Iterable[np.ndarray]) -> str:
    """The years of any of some seasons, in words. It is empty for a climatology."""
    years = np.concatenate(list(seasons))
    return year_ranges(years) if years.size else ""


def _years_in_each_mean(datasets: Iterable[Collection[np.ndarray]]) -> str:
    """From each dataset's years by season. It is empty unless a span has more years than any of its means.

    >>> _years_in_each_mean([[np.array([2]), np.array([1, 2]), np.array([2, 3])]])
    '1 to 2'
    """
    counts = set()
    for seasons in filter(None, datasets):
        if np.unique(np.concatenate(list(seasons))).size > max(years.size for years in seasons):
            counts |= {years.size for years in seasons}
    return " to ".join(map(str, sorted({min(counts), max(counts)}))) if counts else ""


@dataclass(frozen=True)
class Observations:
    """The observations by season, and the yearly records from which the internal variability is taken."""

    seasons: dict[str, SeasonFields]
    further_record: dict[str, SeasonFields]
    """The dataset that was given for its variability, if any was."""
    recorded: dict[str, Source]
    """The fields that have a record, with where it comes from."""
    is_baseline: bool = False
    """Whether there are no observations, and a run stands in their place."""

    @classmethod
    def of(
        cls,
        obs: dict[str, SeasonFields],
        variability: dict[str, SeasonFields] | None,
        notes: Notes,
        fewest_years: int = FEWEST_YEARS,
        by_field: bool = False,
        is_baseline: bool = False,
    ) -> "Observations":
        """Both datasets must have the same seasons and grid.

        They must have the same fields too, unless the record is chosen ``by_field``.
        """
        further = {season: variability[season] for season in obs} if variability else {}
        for dataset in (obs, further):
            notes.absorb(*(fields.whole.attrs for fields in dataset.values()))
        names = field_names(next(iter(obs.values())).whole)
        recorded: dict[str, Source] = {}
        if further:
            shortest = _shortest(further.values())
            where = label_of(shortest, "the variability")
            need_years(
                shortest, fewest_years, where, "the internal variability", "Give a longer yearly record"
            )
            _warn_if_short(years_of(shortest), where, notes)
            recorded = dict.fromkeys(field_names(shortest), "variability")
        for name in [] if is_baseline else [name for name in names if name not in recorded]:
            together = [name] if by_field else names
            shortest = _shortest(obs.values(), together)
            if (years := years_of(shortest, together)).size >= fewest_years:
                _warn_if_short(years, label_of(shortest, "the observations"), notes)
                recorded[name] = "observations"
        return cls(obs, further, recorded, is_baseline)

    @classmethod
    def in_seasons(
        cls,
        data: Datasets,
        notes: Notes,
        only_counted: bool = False,
        by_field: bool = False,
        baseline: str = "",
    ) -> "Observations":
        """If there are no observations, the run with the label ``baseline`` stands in their place."""
        label = baseline if data.obs is None else "the observations"
        given = data.runs[baseline] if data.obs is None else data.obs
        observed = by_season(given, label, data.seasons[0] if len(data.seasons) == 1 else YEAR)
        record = None
        if data.variability is not None:
            first = next(iter(observed))
            sections = section_names(observed[first].whole)
            record = by_season(data.variability, "the variability", first, sections)
        chosen = _chosen_seasons(data.seasons, observed, record, label)
        if only_counted:
            chosen = counted_seasons(chosen)
        template = _in_any_season(Template.of(observed[chosen[0]].whole))
        observed = {season: observed[season].conformed(template, label) for season in chosen}
        if record:
            record = {
                season: record[season].conformed(Template.of(fields.whole), "the variability", by_field)
                for season, fields in observed.items()
            }
        if data.obs is None:  # what is remarked of the baseline is told with the run
            observed = {season: fields.labelled(baseline) for season, fields in observed.items()}
        return cls.of(observed, record, notes, by_field=by_field, is_baseline=data.obs is None)

    def only(self, seasons: Sequence[str]) -> "Observations":
        further = {season: fields for season, fields in self.further_record.items() if season in seasons}
        return replace(
            self, seasons={season: self.seasons[season] for season in seasons}, further_record=further
        )

    def record_of(self, name: str) -> dict[str, SeasonFields]:
        """That from which a field's internal variability is taken. It is empty if there is none."""
        records = {"variability": self.further_record, "observations": self.seasons}
        return records[self.recorded[name]] if name in self.recorded else {}

    @property
    def variability(self) -> dict[str, SeasonFields]:
        """The record of all the fields, where it was not chosen for each."""
        return self.record_of(self.fields[0])

    @property
    def adjective(self) -> str:
        """For their cells, in a message."""
        return "baseline's" if self.is_baseline else "observed"

    @property
    def first(self) -> xr.Dataset:
        """The first season's fields, which speak for all in their grid, names and units."""
        return next(iter(self.seasons.values())).whole

    @cached_property
    def template(self) -> Template:
        return Template.of(self.first)

    @property
    def fields(self) -> list[str]:
        return list(self.template.attrs)

    @property
    def label(self) -> str:
        return str(self.first.attrs.get("label", "the observations"))

    @property
    def where(self) -> str:
        """What a message calls them: their files, if they came from files."""
        return label_of(self.first, "the observations")

    @property
    def fields_left_out(self) -> str:
        """In words, those that were not asked for by name, and that a fault or some run's lack kept out."""
        return str(self.first.attrs.get("fields_left_out", ""))

    @property
    def mask(self) -> str:
        """The name of what chose among the grid's cells, if anything did."""
        return str(self.first.attrs.get("mask", ""))

    @property
    def years(self) -> str:
        """Those of the fields that have any, in words. It is empty for a climatology."""
        dated = [name for name in self.fields if years_of(self.first, [name]).size]
        return span_of(years_of(fields.whole, dated) for fields in self.seasons.values())

    @property
    def has_climatologies(self) -> bool:
        return not years_of(self.first).size

    @property
    def why_no_score(self) -> str:
        """For the fields without a record of internal variability. It is empty if there are none."""
        if not (names := [name for name in self.fields if name not in self.recorded]):
            return ""
        years = years_of(_shortest(self.seasons.values(), names), names).size
        held = f"a record of {counted(years, 'year')} is too short" if years else "a climatology has no years"
        return (
            f"{self.where}: the score divides the error by the observed interannual variability, and {held}"
        )

    def refuse_limits_without_scores(self, limits: Iterable[float | None]) -> None:
        if not self.recorded and any(limit is not None for limit in limits):
            raise ClimstatError(
                f"{self.why_no_score}, so there is no score or cost to check against the limit",
                f"Give {GIVE_A_RECORD}",
            )

    def require_variability(self, limits: Iterable[float | None], notes: Notes) -> None:
        """Warn if there can be no scores, or raise if a score is to be held to any of some ``limits``."""
        self.refuse_limits_without_scores(limits)
        if not self.recorded:
            notes.warn(
                f"{self.why_no_score}, so scores and ranks are missing; compare the runs by RMSE, or give "
                f"{GIVE_A_RECORD}"
            )

    def describe(
        self,
        region: str,
        years_of_runs: Iterable[str],
        seasons_of_runs: Iterable[Collection[np.ndarray]] = (),
    ) -> str:
        """What was compared with what. ``region`` begins with its preposition, as in "over the globe".

        ``seasons_of_runs`` has each run's years in each season.
        """
        attrs = self.template.attrs
        fields = listing((field_title(name, attrs[name]) for name in self.fields), MOST_NAMED)
        means = f"{listing(self.seasons, MOST_NAMED)} {reduction_noun(attrs[self.fields[0]])}".strip()
        text = f"{means[0].upper()}{means[1:]} of {fields} {region}, against {self.label}"
        some_undated = ", and climatologies" if self.years and self.has_climatologies else ""
        text += f" ({dated(self.years) or 'a climatology'}{some_undated})."
        spans = list(dict.fromkeys(filter(None, years_of_runs)))
        if spans and spans != [self.years]:
            text += f" The runs' years are {listing(spans, _MOST_SPANS)}."
        observed = [] if self.is_baseline else [years_of(fields.whole) for fields in self.seasons.values()]
        counts = {"observed": [observed], "model": seasons_of_runs}
        if parts := [
            f"{n} {whose} years" for whose, own in counts.items() if (n := _years_in_each_mean(own))
        ]:
            text += f" Only complete seasons count, so each mean is of {' and '.join(parts)}."
        if self.further_record:
            records = [fields.whole for fields in self.further_record.values()]
            label = records[0].attrs.get("label", "a further dataset")
            names = field_names(records[0])
            of_some = f" of {listing(names, MOST_NAMED)}" if len(names) < len(self.fields) else ""
            span = dated(span_of(map(years_of, records)))
            text += f" The internal variability{of_some} is that of {label} ({span})."
        return text


def _shortest(seasons: Iterable[SeasonFields], names: Sequence[str] = ()) -> xr.Dataset:
    return min((fields.whole for fields in seasons), key=lambda fields: years_of(fields, names).size)


def _warn_if_short(years: np.ndarray, where: str, notes: Notes) -> None:
    if years.size < _SHORT_RECORD_YEARS:
        notes.warn(
            f"{where}: {counted(years.size, 'year')} tell little of the internal "
            "variability, so the scores are rough, and their uncertainty may be understated; give a "
            "longer record, such as a control run, as --variability"
        )


def _chosen_seasons(
    asked: Sequence[str],
    obs: dict[str, SeasonFields],
    variability: dict[str, SeasonFields] | None,
    label: str,
) -> list[str]:
    held = [season for season in obs if variability is None or season in variability]
    missing = [season for season in asked if season not in held]
    if missing or not held:
        holding = f"{label} {'hold' if label == 'the observations' else 'holds'} {listing(obs)}"
        if variability:
            holding += f", and the variability {listing(variability)}"
        problem = f"{listing(missing)} cannot be scored" if missing else "no season can be scored"
        raise ClimstatError(f"{problem}, as {holding}", "Prepare every dataset for the same seasons")
    return list(dict.fromkeys(asked)) or held


def _in_any_season(template: Template) -> Template:
    """One season's grid, fields and units, to which those of another season can be held."""
    attrs = {
        name: {key: value for key, value in own.items() if key != "climstat_season"}
        for name, own in template.attrs.items()
    }
    return replace(template, attrs=attrs)


def rows_of(params: xr.Dataset, labels: Sequence[str]) -> list[int]:
    """Each run's row in a table of parameters. Names match exactly, or failing that in any letter case."""
    listed = [str(run) for run in params["run"].values]
    exact = {run: row for row, run in enumerate(listed)}
    any_case = {run.casefold(): row for row, run in enumerate(listed)}
    if absent := [label for label in labels if label.casefold() not in any_case]:
        raise ClimstatError(
            f"{params.attrs.get('source', 'params')}: no row for the run {listing(absent)} (it lists "
            f"{listing(listed)})",
            "Give each run a row under its label",
        )
    return [exact.get(label, any_case[label.casefold()]) for label in labels]


def parameter_variables(params: xr.Dataset, labels: list[str]) -> Variables:
    values = params.to_dataarray().values.T[rows_of(params, labels)]
    return {
        "parameter_value": described(
            ("run", "parameter"), values.astype(float), "the run's parameter values", ""
        ),
        "parameter": xr.Variable("parameter", [str(name) for name in params.data_vars]),
    }
