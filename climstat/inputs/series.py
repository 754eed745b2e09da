"""Reading runs, and any observations, as area means through time.

Each run stays on its own grid and keeps its own years. The first that has a field fixes its unit.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from climstat.common import units
from climstat.common.area_series import AllSeries, AreaSeries, RunSeries
from climstat.common.labels import listing
from climstat.common.notes import Notes
from climstat.common.regions import Region
from climstat.common.sections import takes_no_sections
from climstat.errors import ClimstatError
from climstat.inputs.area_weights import Weights, matched
from climstat.inputs.describe import catalog
from climstat.inputs.describe.catalog import Match
from climstat.inputs.describe.headers import LAND_FRACTIONS
from climstat.inputs.describe.scan import field_names
from climstat.inputs.describe.time_axis import own_season
from climstat.inputs.execute.area_means import AreaMeans
from climstat.inputs.field_series import FieldSeries, OwnMeans, SeriesUnit, read_own, read_weighted
from climstat.inputs.formats.files import held_open, origin_of
from climstat.inputs.formats.one_cell import InOneCell
from climstat.inputs.load import note_unused
from climstat.inputs.plan.field import Field
from climstat.inputs.plausibility import check_plausible
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.season import Season
from climstat.inputs.request.selection import Selection
from climstat.inputs.request.variable import Variable, distinct
from climstat.inputs.space.coordinates import NoMapError
from climstat.inputs.space.grids import digest_of
from climstat.inputs.space.regrid import arrays_of
from climstat.inputs.variables.aliases import SUMMED_PARTS, quantity_of
from climstat.inputs.variables.derived import offered_by
from climstat.parallel.tasks import SERIAL, Workers

# --- Datasets of area means, and the fields to take


#: A variable with more values in each step is a map whose mesh is absent, and no set of series.
_MOST_SERIES = 1000


class _SeriesSource(Source):
    """A dataset whose variables have no positions."""

    @property
    def parts(self) -> tuple[object, ...]:
        return tuple(map(InOneCell, super().parts))


def _as_series(source: Source) -> Source:
    return _SeriesSource(**{each.name: getattr(source, each.name) for each in fields(Source)})


def with_series_placed(source: Source) -> Source:
    """The dataset itself, unless it has only plain series, which are then read as maps of one cell."""
    if field_names(replace(source, files=source.files[:1])) or field_names(source):
        return source
    with origin_of(source.parts[0]).open() as store:
        for variable in map(store.variable, store.paths):
            sizes = (
                size for dim, size in zip(variable.dimensions, variable.shape) if "time" not in dim.lower()
            )
            if len(variable.shape) > 1 and math.prod(sizes) > _MOST_SERIES:
                return source
    return _as_series(source)


#: What a modeller looks at first. Of each group, the first that a run has is taken.
USUAL_FIELDS = (("toa_net",), ("tas", "tos", "ts"), ("pr",), ("swcre",), ("lwcre",))
#: A dataset with none of those gives all its fields, if it has no more than this.
_MOST_IMPLIED = 6


def _named(name: str) -> Variable:
    return Variable(name, (name,))


def _usual_fields(names: Sequence[str]) -> list[Variable]:
    """Those that a dataset's variables hold, or can be summed to."""
    held = set(offered_by(names)) | ({"pr"} if set(SUMMED_PARTS) <= set(names) else set())
    for name in (name for group in USUAL_FIELDS for name in group):
        quantity = quantity_of(name)
        assert quantity is not None
        if any(quantity_of(own) is quantity or own in quantity.standard_names for own in names):
            held.add(name)
    firsts = (next((name for name in group if name in held), None) for group in USUAL_FIELDS)
    return [_named(name) for name in firsts if name]


def _implied_fields(runs: Sequence[Source], also: Sequence[str], notes: Notes) -> list[list[Variable]]:
    """For each run, its usual fields and those that options name. Failing any, those of the first run."""
    found: list[list[Variable]] = []
    names_in: dict[tuple[object, ...], list[str]] = {}
    others: dict[str, None] = {}
    for run in runs:
        key = run.files or (id(run.in_memory),)
        if key not in names_in:
            names_in[key] = [path.rpartition("/")[2] for path in field_names(run)]
        names = [name for name in names_in[key] if name.lower() not in LAND_FRACTIONS] or names_in[key]
        own = list(dict.fromkeys([*_usual_fields(names), *map(_named, also)]))
        if not own and not found and not 0 < len(names) <= _MOST_IMPLIED:
            raise ClimstatError(
                f"{run}: it has no usual field, such as tas (found: {listing(names, 12) or 'none'})",
                "Choose with --var NAME",
            )
        found.append(own or (found[0] if found else [_named(name) for name in names]))
        if own:
            others |= dict.fromkeys(_not_taken(names, own))
    if others:
        notes.qualify(f"only the usual fields are shown; to see {listing(others, 4)}, name each with --var")
    return found


def _not_taken(names: Sequence[str], taken: Sequence[Variable]) -> list[str]:
    """Those of a dataset's variables that are none of the fields, under any of their names."""
    quantities = [quantity for variable in taken if (quantity := quantity_of(variable.name))]
    known = {variable.name for variable in taken}.union(*(own.standard_names for own in quantities))
    if "pr" in known:
        known |= set(SUMMED_PARTS)
    return [name for name in names if name not in known and quantity_of(name) not in quantities]


def _find(
    source: Source, variables: Sequence[Variable], workers: Workers
) -> list[tuple[Source, Match | None]]:
    """Each field, with the dataset as it is to be read for it. A file of maps may hold plain series too."""
    try:
        return [(source, match) for match in catalog.find(source, variables, workers)]
    except NoMapError:
        if len(variables) > 1:
            return [found for variable in variables for found in _find(source, [variable], workers)]
        return [(_as_series(source), catalog.find(_as_series(source), variables, workers)[0])]


# --- Runs and observations

#: In degrees: a mean temperature this near to 0 K or 0 °C, and this far from the run's, is of anomalies.
_NEAR_ZERO = 2.5
_FAR_APART = 10.0
#: In degrees. Ocean grids stop at the coast of Antarctica.
_GLOBAL_SPAN = 160


@dataclass
class _Reader:
    """Reads one run after another, and keeps what they share."""

    datasets: Sequence[Source]
    """All of the command's."""
    observations: Sequence[Source]
    selection: Selection
    """The first run settles its season."""
    regions: Sequence[Region]
    """If there are none, the first run names the whole domain."""
    integrated: Collection[str]

    def __post_init__(self) -> None:
        self.units: dict[str, SeriesUnit] = {}
        self.observed: dict[str, OwnMeans] = {}
        self.observed_notes = [Notes(source.label) for source in self.observations]
        self._matched_observations: dict[tuple[str, bytes], list[AreaMeans]] = {}

    def read(self, task: tuple[Source, list[Variable]], workers: Workers = SERIAL) -> RunSeries:
        source, variables = task
        notes = Notes(source.label)
        with held_open(len(source.files)):
            new = [variable for variable in variables if variable.name not in self.units]
            series = self._fields(source, variables, notes, workers)
            self.regions = self.regions or [_whole_domain(series[0])]
            note_unused(self.selection, [own.field for own in series], self.datasets, notes)
            self._read_observations(new, workers)
            to_match = any(variable.name in self.observed for variable in variables)
            own = {
                means.field.field.variable.name: means
                for means in read_own(series, self.regions, False, to_match, workers)
            }
            found = {}
            observed = {}
            for name, means in own.items():
                if name in self.observed:
                    found[name], observed[name] = self._beside(means, self.observed[name], notes, workers)
                else:
                    found[name] = self._alone(means, notes)
        return RunSeries(found, observed, Notes().absorb(notes.as_attrs(), self.observed_remarks).as_attrs())

    @property
    def observed_remarks(self) -> dict[str, str]:
        return Notes().absorb(*(notes.as_attrs() for notes in self.observed_notes)).as_attrs()

    def _fields(
        self, source: Source, variables: Sequence[Variable], notes: Notes, workers: Workers
    ) -> list[FieldSeries]:
        found = []
        for variable, (own_source, match) in zip(variables, _find(source, variables, workers)):
            if match is None and not self.selection.var and len(variables) == 1:
                match = catalog.find_sole(source, variable, notes)
            if match is None:
                raise catalog.not_found([source], variable)
            if self.selection.season is None:
                held = own_season(match.terms[0].headers, dict(self.selection.select), match.header.where)
                self.selection = replace(self.selection, season=held or Season())
                if held and held != Season():
                    notes.qualify(f"it holds {held.name} means, so that is the season")
            field = Field(own_source, variable, match, self.selection, notes, len(self.datasets) == 1)
            if variable.name not in self.units:
                self.units[variable.name] = SeriesUnit.of(field, variable.name in self.integrated)
            found.append(FieldSeries(field, match, self.units[variable.name], "--period"))
        return found

    def _read_observations(self, variables: Sequence[Variable], workers: Workers) -> None:
        """Each field from the first dataset that has it."""
        selection = replace(self.selection, period=self.selection.obs_period or self.selection.period)
        for source, notes in zip(self.observations, self.observed_notes):
            if not (lacking := [variable for variable in variables if variable.name not in self.observed]):
                return
            series = []
            for variable, (own_source, match) in zip(lacking, _find(source, lacking, workers)):
                if match is None and not selection.var and len(self.units) == len(self.observations) == 1:
                    match = catalog.find_sole(source, variable, notes)
                if match is not None:
                    field = Field(own_source, variable, match, selection, notes, alone=False)
                    series.append(FieldSeries(field, match, self.units[variable.name], "--obs-period"))
            for means in read_own(series, self.regions, True, True, workers):
                self.observed[means.field.field.variable.name] = means

    def _alone(self, own: OwnMeans, notes: Notes) -> AreaSeries:
        notes.absorb(own.field.cells.notes.as_attrs())
        own.field.tell_of_gaps(own.means[0], self.regions, notes)
        return own.field.series(own.means, self.regions)

    def _beside(
        self, run: OwnMeans, observed: OwnMeans, notes: Notes, workers: Workers
    ) -> tuple[AreaSeries, AreaSeries]:
        """The two over the cells that both have."""
        field = run.field.field
        name = field.variable.name
        of_observed = observed.field.field.notes
        if run.field.cells.is_one_series or observed.field.cells.is_one_series:
            notes.qualify(f"{name} is compared as it is, since area means have no cells to match")
            both = None
        else:
            both = matched(run.footprint, observed.footprint, self.regions, self.selection, of_observed)
        if both is None or not both.regions.any():
            ours, theirs = self._alone(run, notes), self._alone(observed, of_observed)
            return ours, self._judged(field, ours, theirs, of_observed)

        if not any(weights.nnz for weights in both.run.values()):
            raise ClimstatError(
                f"{field.where}: in the regions asked for, no cell always has a value both here and in "
                f"{observed.field.field.source}",
                "Choose a --region in which both have values, or an --obs-period with fewer gaps",
            )
        if both.method != "none":
            notes.repair(f"{name} was matched to the observed cells by {both.method} regridding")
        else:
            notes.absorb(run.field.cells.notes.as_attrs())
        (means,) = read_weighted([(run.field, both.run)], workers)
        key = name, _digest(both.observed)
        if key not in self._matched_observations:
            (self._matched_observations[key],) = read_weighted([(observed.field, both.observed)], workers)
        observed_means = self._matched_observations[key]
        run.field.tell_of_gaps(means[0], self.regions, notes)
        observed.field.tell_of_gaps(observed_means[0], self.regions, of_observed)
        ours = run.field.series(means, self.regions)
        self._tell_of_loss(name, run.field.series(run.means, self.regions), ours, notes)
        return ours, self._judged(
            field, ours, observed.field.series(observed_means, self.regions), of_observed
        )

    def _tell_of_loss(self, name: str, whole: AreaSeries, matched: AreaSeries, notes: Notes) -> None:
        kept = matched.area_fraction / np.where(whole.area_fraction > 0, whole.area_fraction, np.nan)
        shares = [
            f"{100 * own:.2g}% of {region.name}" for region, own in zip(self.regions, kept) if own < 0.99
        ]
        if shares:
            notes.warn(
                f"{name} is taken only over the cells that it and the observations always have "
                f"({listing(shares, 3)}); for all its cells, leave out --obs"
            )

    def _judged(self, field: Field, run: AreaSeries, observed: AreaSeries, notes: Notes) -> AreaSeries:
        """The observations, marked if they are plainly anomalies. A wrong unit is refused."""
        ours, theirs = (_time_mean(own.values) for own in (run, observed))
        family = units.family(run.unit)
        if family == "temperature" and not run.is_anomaly and (np.abs(ours - theirs) > _FAR_APART).any():
            zeros = [units.conversion(zero, run.unit) or units.NO_CHANGE for zero in ("K", "degC")]
            if any(not (np.abs(theirs - zero.offset) > _NEAR_ZERO * zero.scale).any() for zero in zeros):
                observed = replace(observed, is_anomaly=True)
        if observed.is_anomaly != run.is_anomaly:
            holder = notes if observed.is_anomaly else field.notes
            holder.warn(
                f"{field.variable.name} holds anomalies, so it gives a trend to compare, but no bias; for "
                "that, give absolute values"
            )
        elif not run.is_anomaly and (family or (field.rain and units.water(run.unit))):
            check_plausible(field, ours, theirs, run.unit, "")
        return observed


def _time_mean(values: np.ndarray) -> np.ndarray:
    counts = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(counts, counts, np.nan)


def _digest(weights: Weights) -> bytes:
    return digest_of("", *(array for own in weights.values() for array in arrays_of(own)))


def _whole_domain(series: FieldSeries) -> Region:
    """Area means are taken to be global."""
    selection = series.field.selection
    (south, north), (west, east) = series.field.header.grid.box
    is_global = north - south > _GLOBAL_SPAN and (east - west >= 359 or not series.cells.has_areas)
    is_cut = selection.lat or selection.lon or selection.mask
    if series.cells.is_one_series:
        is_global = abs(north + south) < 1
    return Region("global" if is_global and not is_cut else "domain")


def _variables_by_run(
    runs: Sequence[Source], selection: Selection, named: Mapping[str, Sequence[str]], notes: Notes
) -> list[list[Variable]]:
    """``named`` has the fields that each further option names."""
    if not selection.var:
        return _implied_fields(runs, [name for names in named.values() for name in names], notes)
    variables = list(distinct(selection.var))
    if sections := [variable.name for variable in variables if variable.zonal]:
        raise takes_no_sections(sections)
    fields = [variable.name for variable in variables]
    for option, names in named.items():
        if unknown := [name for name in names if name not in fields]:
            raise ClimstatError(
                f"{option} names {unknown[0]}, which is none of the fields ({listing(fields)})",
                f"Name one of those, or add --var {unknown[0]}",
            )
    return [variables for _ in runs]


def read_series(
    runs: Sequence[Source],
    observations: Sequence[Source],
    selection: Selection,
    regions: Sequence[Region],
    integrate: Sequence[str],
    checked: Sequence[str],
    workers: Workers = SERIAL,
) -> AllSeries:
    """Without --var, the fields to ``integrate`` and those that are ``checked`` join the usual ones.

    The runs have been through `with_series_placed`, as --each needs that first.
    """
    notes = Notes()
    by_run = _variables_by_run(runs, selection, {"--integrate": integrate, "--fail-outside": checked}, notes)
    variables = list(dict.fromkeys(variable for own in by_run for variable in own))
    if selection.units and len(variables) > 1:
        raise ClimstatError("--units applies to a single field", "Give one --var, or leave out --units")
    if selection.grid is not None and not observations:
        raise ClimstatError(
            "--grid is where cells are matched to the observations, and there are none",
            "Leave it out; area means are taken on each run's own grid",
        )
    observations = [with_series_placed(source) for source in observations]
    reader = _Reader([*runs, *observations], observations, selection, regions, integrate)
    waiting = list(zip(runs, by_run))
    found = []
    # Runs are read here until each field has its unit and its observations, and then by the workers.
    while waiting and (len(reader.units) < len(variables) or len(waiting) == 1):
        found.append(reader.read(waiting.pop(0), workers))
    _check_observations(reader, variables)
    found += workers.map("Reading runs", reader.read, waiting) if waiting else []
    notes.absorb(*(own.remarks for own in found), reader.observed_remarks)
    for region in regions:
        if region.doubt:
            notes.warn(region.doubt)
    return AllSeries(
        runs={run.label: own for run, own in zip(runs, found)},
        fields=[variable.name for variable in variables],
        regions=[region.name for region in reader.regions],
        optional_regions=frozenset(region.name for region in reader.regions if region.optional),
        season=(reader.selection.season or Season()).name,
        integrated=frozenset(integrate),
        remarks=notes.as_attrs(),
        periods_differ=selection.obs_period is not None
        and selection.period not in (None, selection.obs_period),
    )


def _check_observations(reader: _Reader, variables: Sequence[Variable]) -> None:
    if not reader.observations:
        return
    if not reader.observed:
        raise catalog.not_found(reader.observations, variables[0])
    used = {own.field.field.source.label for own in reader.observed.values()}
    for source, notes in zip(reader.observations, reader.observed_notes):
        if source.label not in used:
            notes.warn("not used: it has no field that an earlier --obs lacks; to join files, use commas")
    if lacking := [variable.name for variable in variables if variable.name not in reader.observed]:
        reader.observed_notes[0].qualify(f"the observations have no {listing(lacking)}")
