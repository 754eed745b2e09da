"""Where a scorecard's runs lie among other models, by their RMSE."""

import math
import re
import shlex
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import xarray as xr

from climstat.common import units
from climstat.common.labels import counted, joined, listing
from climstat.common.notes import Notes
from climstat.common.peers import Member, Peers, Years
from climstat.common.regions import Region
from climstat.common.sections import is_section
from climstat.common.statistics import PEER_PERCENTILE, MapPair
from climstat.errors import ClimstatError
from climstat.methods.results import Variables, described
from climstat.methods.scorecard.peer_regions import ScorecardGrid, SharedRegion

_PLACE = ("field", "season", "region")
_COLUMNS = ("peer_median", "peer_percentile")
#: Two products of one field, in one unit, have spatial standard deviations within this factor.
_SAME_FIELD = 3
#: Grids whose spacings differ by less than this share are alike.
_SAME_SPACING = 0.02
#: The two parts of `Years`, in words.
_WHOSE_YEARS = ("the models'", "the observed")

#: A field, a season and a region of the scorecard.
Place = tuple[str, str, str]


def with_peers(result: xr.Dataset, peers: Sequence[Peers]) -> xr.Dataset:
    """A scorecard with the peers' RMSEs, their median, and each run's percentile among them.

    The ``peers`` have been matched with its fields.
    Each model counts once, by the mean of its members' RMSEs.
    """
    notes = Notes().absorb(result.attrs)
    grid = ScorecardGrid(result)
    comparisons = _comparisons(grid, peers, notes)
    rmse = _rmse_of_models(result, comparisons, notes)
    variables = {"peer_rmse": rmse.variable} | _statistics(result, rmse)
    result = result.assign_coords(peer=rmse["peer"].values).assign(variables)
    _leave_out_runs_with_gaps(result, comparisons, notes)
    _note_what_has_no_peers(result, peers, notes)
    _note_what_is_unchecked(comparisons, notes)
    _warn_of_differences(comparisons, notes)
    sentences = _summary(result)
    return result.assign_attrs(
        table_columns=joined([*shlex.split(result.attrs["table_columns"]), *_COLUMNS]),
        summary="\n".join([result.attrs["summary"], *sentences]),
        answer="\n".join([*result.attrs.get("answer", "").splitlines(), *sentences]),
        peer_references=listing(dict.fromkeys(filter(None, (own.peers.reference for own in comparisons)))),
        **notes.as_attrs(),
    )


# --- What can be compared


@dataclass(frozen=True)
class _Comparison:
    """One field of the scorecard, and its peers in one file."""

    grid: ScorecardGrid
    field: str
    peers: Peers
    regions: dict[str, SharedRegion]
    scales: dict[str, float]
    """From each of the peers' units to the field's."""

    @classmethod
    def of(cls, grid: ScorecardGrid, field: str, peers: Peers) -> "_Comparison":
        ours = str(grid.result["field_units"].sel(field=field).item())
        scales = {}
        for unit in dict.fromkeys(member.unit for own in peers.rmse.values() for member in own):
            change = units.conversion(unit, ours)
            if change is None or bool(unit) != bool(ours):
                raise ClimstatError(
                    f"{peers.path}: its {peers.name} is in {unit or 'no stated unit'}, which cannot be "
                    f"converted to that of {field} here ({ours or 'none is stated'})",
                    "Check that it is the same field, and correct the unit that is wrong; "
                    "--assume-units does so for your own data",
                )
            scales[unit] = abs(change.scale)
        return cls(grid, field, peers, grid.shared_regions(field, dict(peers.regions)), scales)

    def places(self) -> Iterator[tuple[Place, SharedRegion]]:
        for season in map(str, self.grid.result["season"].values):
            for region, shared in self.regions.items():
                if (season, shared.theirs) in self.peers.rmse:
                    yield (self.field, season, region), shared

    def rmse(self, season: str, shared: SharedRegion) -> dict[Member, float]:
        """In the field's unit."""
        own = self.peers.rmse[season, shared.theirs]
        return {member: value * self.scales[member.unit] for member, value in own.items()}

    def obstacle(self) -> ClimstatError | None:
        """Why the two cannot be compared at all, if they cannot."""
        result = self.grid.result
        peers = self.peers
        start = f"{peers.path}: its {peers.title}"
        if not self.regions:
            ours = (f"{region}: {self.grid.extent(region)}" for region in result["region"].values)
            return ClimstatError(
                f"{start} is in the regions {listing(peers.regions) or 'of unknown extent'}, and none of "
                f"those is wholly observed as a region of the scorecard ({listing(ours, 3)})",
                "Choose one of them as a --region, with no --lat, --lon or --mask that cuts it, and with "
                "observations that cover it",
            )
        if not (places := list(self.places())):
            seasons = listing(dict.fromkeys(season for season, _ in peers.rmse), 5)
            return ClimstatError(
                f"{start} is in the seasons {seasons}, not in {listing(result['season'].values)}",
                "Choose one of its seasons as a --season",
            )
        (_, season, region), shared = places[0]
        if shared.cells is None or not (theirs := peers.observed_sd.get((season, shared.theirs))):
            return None
        theirs *= self.scales[next(iter(peers.rmse[season, shared.theirs])).unit]
        own = self._observed_sd(season, shared.cells)
        if own / _SAME_FIELD <= theirs <= own * _SAME_FIELD:
            return None
        return ClimstatError(
            f"{start} seems to be another field or in another unit than {self.field}, since its reference "
            f"has a standard deviation in space of {theirs:.3g}, and yours of {own:.3g} ({season} {region})",
            "Check the field and the unit of both; --assume-units corrects the unit of your own data",
        )

    def _observed_sd(self, season: str, cells: np.ndarray) -> float:
        observed = self.grid.result[f"observed_{self.field}"].sel(season=season).values
        cells = cells & np.isfinite(observed)
        return MapPair(np.zeros(cells.sum()), observed[cells], self.grid.domain.sizes[cells]).observed_sd


def _comparisons(grid: ScorecardGrid, peers: Sequence[Peers], notes: Notes) -> list[_Comparison]:
    """A file that cannot be compared draws a warning, or an error if none can."""
    by_file: dict[tuple[str, str, str], list[Peers]] = defaultdict(list)
    for field, each in product(grid.result["field"].values.tolist(), peers):
        if each.field == field:
            by_file[field, each.path, each.name].append(each)
    comparisons = []
    obstacles = []
    for (field, _, _), by_reference in by_file.items():
        ours = _reference_of(grid.result, field)
        chosen = next((each for each in by_reference if same_product(each.reference, ours)), by_reference[0])
        comparison = _Comparison.of(grid, field, chosen)
        if obstacle := comparison.obstacle():
            obstacles.append(obstacle)
        else:
            comparisons.append(comparison)
    if not comparisons:
        no_field = ClimstatError("none of the peers has a field of the scorecard", "Give --peers that do")
        raise obstacles[0] if obstacles else no_field
    for obstacle in obstacles:
        notes.warn(f"{obstacle.cause}; so it is left out")
    for comparison in comparisons:
        for remark in comparison.peers.remarks:
            notes.note(remark)
    return comparisons


# --- The numbers


def _rmse_of_models(result: xr.Dataset, comparisons: Sequence[_Comparison], notes: Notes) -> xr.DataArray:
    """A member that is in several files is taken from the first."""
    names: dict[str, str] = {}
    repeated: dict[str, None] = {}
    members: dict[tuple[str, str, str, str], dict[str, float]] = defaultdict(dict)
    for comparison in comparisons:
        for place, shared in comparison.places():
            for member, value in comparison.rmse(place[1], shared).items():
                model = names.setdefault(member.model.casefold(), member.model)
                if members[model, *place].setdefault(member.variant, value) != value:
                    repeated[model] = None
    if repeated:
        notes.note(f"the peers' files disagree on {listing(repeated, 3)}, so the first of them is followed")
    labels = {"peer": sorted(names.values())} | {dim: result[dim].values.tolist() for dim in _PLACE}
    positions = [{label: position for position, label in enumerate(own)} for own in labels.values()]
    values = np.full([len(own) for own in positions], np.nan)
    for key, by_variant in members.items():
        index = tuple(own[label] for own, label in zip(positions, key))
        values[index] = math.fsum(by_variant.values()) / len(by_variant)
    meaning = "RMS error of each peer, as a mean over its ensemble members, in the field's unit"
    return xr.DataArray(described(tuple(labels), values, meaning, ""), {"peer": labels["peer"]})


def _statistics(result: xr.Dataset, rmse: xr.DataArray) -> Variables:
    theirs = rmse.values
    ours = result["rmse"].transpose("run", *_PLACE).values
    count = np.isfinite(theirs).sum(axis=0)
    median = np.ma.median(np.ma.masked_invalid(theirs), axis=0).filled(np.nan)
    lower = np.array([(theirs < own).sum(axis=0) for own in ours])
    percentile = np.where(np.isfinite(ours) & (count > 0), 100 * lower / np.maximum(count, 1), np.nan)
    return {
        "peer_count": described(_PLACE, count.astype("i4"), "number of peers"),
        "peer_median": described(_PLACE, median, "median RMS error of the peers, in the field's unit", ""),
        PEER_PERCENTILE.name: described(("run", *_PLACE), percentile, PEER_PERCENTILE.long_name, "%"),
    }


def _leave_out_runs_with_gaps(result: xr.Dataset, comparisons: Sequence[_Comparison], notes: Notes) -> None:
    """An RMSE over part of a region is not comparable with the peers'."""
    gaps: dict[str, None] = {}
    for comparison in comparisons:
        for place, shared in comparison.places():
            percentile = result["peer_percentile"].loc[dict(zip(_PLACE, place))].values
            lacking = comparison.grid.runs_with_gaps(*place[:2], shared.cells) & np.isfinite(percentile)
            result["peer_percentile"].loc[dict(zip(_PLACE, place))] = np.where(lacking, np.nan, percentile)
            gaps |= dict.fromkeys(result["run"].values[lacking].tolist())
    if gaps:
        notes.warn(f"{listing(gaps, 3)}: no percentile among the peers where it lacks part of a region")


# --- How the peers were scored


def _reference_of(result: xr.Dataset, field: str) -> str:
    return str(result["field_reference"].sel(field=field).item())


def _product_words(label: str) -> list[str]:
    label = re.sub(r"era[\W_]?i(nt(erim)?)?(?![a-z])", "era interim", label.casefold())
    return [word for word in re.findall(r"[^\W\d_]+|\d+", label) if word != "v"]


def same_product(first: str, second: str) -> bool:
    """Whether two labels name one product. One may add a version, or be a file's name.

    A single further word makes another product, as in NCEP2 and ERA5-Land.

    >>> same_product("ERA-5", "era5"), same_product("GPCP-2-3", "GPCP"), same_product("ERA-5", "ERA5-Land")
    (True, True, False)
    """
    short, long = sorted(map(_product_words, (first, second)), key=len)
    return bool(short) and len(long) - len(short) != 1 and f" {' '.join(short)} " in f" {' '.join(long)} "


def _degrees(spacing: tuple[float, float]) -> str:
    return " by ".join(dict.fromkeys(f"{degrees:.3g}°" for degrees in spacing))


def _differences(comparison: _Comparison) -> Iterator[str]:
    """What the file records that is otherwise in the scorecard."""
    peers = comparison.peers
    grid = comparison.grid
    result = grid.result
    ours = _reference_of(result, comparison.field)
    if peers.reference and not same_product(peers.reference, ours):
        yield f"against {peers.reference}, not {ours}{_hint_of_product(comparison)}"
    is_map = not is_section(result[f"observed_{comparison.field}"])
    if peers.grid and is_map and not np.allclose(peers.grid, grid.spacing, rtol=_SAME_SPACING):
        yield f"on a grid of {_degrees(peers.grid)}, not {_degrees(grid.spacing)}"
    else:
        for region, shared in comparison.regions.items():
            if isinstance(extent := peers.regions[shared.theirs], str) and extent != grid.extent(region):
                yield f"over {extent} for {region}, not {grid.extent(region)}"
                break
    years = Years.parse(result.attrs.get("years_compared", ""))
    for whose, theirs, own in zip(_WHOSE_YEARS, peers.years, years):
        if theirs and own and theirs != own:
            yield f"with {whose} years {theirs}, not {own}"


def _note_what_is_unchecked(comparisons: Sequence[_Comparison], notes: Notes) -> None:
    """The ways in which the peers may have been scored otherwise, though nothing records it."""
    unchecked: dict[str, None] = {}
    for comparison in comparisons:
        peers = comparison.peers
        years = Years.parse(comparison.grid.result.attrs.get("years_compared", ""))
        for whose, theirs, own in zip(_WHOSE_YEARS, peers.years, years):
            if theirs and not own:
                unchecked[f"{whose} years {theirs}"] = None
        for shared in comparison.regions.values():
            if isinstance(region := peers.regions[shared.theirs], Region) and region.surface:
                notes.note("the peers have their own land mask, so their land and ocean differ at the coasts")
    if unchecked:
        notes.qualify(
            f"the peers were scored with {listing(unchecked, 4)}; check that your climatologies are of "
            "similar years"
        )


def _hint_of_product(comparison: _Comparison) -> str:
    """Words for another of the user's products of the field, if that is the peers'."""
    result = comparison.grid.result
    if "rmse_by_reference" not in result:
        return ""
    errors = result["rmse_by_reference"].sel(field=comparison.field)
    for label in map(str, errors["reference"].values):
        if same_product(comparison.peers.reference, label) and errors.sel(reference=label).notnull().any():
            return f" (to match, give {label} as the first --obs)"
    return ""


def _warn_of_differences(comparisons: Sequence[_Comparison], notes: Notes) -> None:
    fields: dict[str, dict[str, None]] = defaultdict(dict)
    for comparison in comparisons:
        for difference in _differences(comparison):
            fields[difference][comparison.field] = None
    every_field = {comparison.field for comparison in comparisons}
    # A clause for some fields would seem to govern any that followed it.
    shared_first = sorted(fields.items(), key=lambda item: set(item[1]) != every_field)
    clauses = [
        difference if set(own) == every_field else f"for {listing(own, 3)} {difference}"
        for difference, own in shared_first
    ]
    if clauses:
        notes.warn(f"the percentiles are only a guide, since the peers were scored {'; '.join(clauses)}")


# --- In words


def _note_what_has_no_peers(result: xr.Dataset, peers: Sequence[Peers], notes: Notes) -> None:
    used = {each.path for each in peers if each.field}
    if unused := dict.fromkeys(each.title for each in peers if each.path not in used):
        notes.note(f"the peers' files of {listing(unused)} are not used, as the scorecard has no such field")
    has_peers = result["peer_count"] > 0
    without = []
    for dim in _PLACE:
        has_any = has_peers.any([other for other in _PLACE if other != dim])
        if labels := result[dim].values[~has_any.values].tolist():
            without.append(f"the {dim}{'s' * (len(labels) > 1)} {listing(labels)}")
    if without:
        notes.qualify(f"there are no peers for {', nor for '.join(without)}")


def _summary(result: xr.Dataset) -> list[str]:
    percentiles = result["peer_percentile"].to_series().dropna()
    if percentiles.empty:
        return []
    if result.sizes["run"] == 1:
        return _of_one_run(result, percentiles.droplevel("run").to_dict())
    by_place = percentiles.unstack("run")
    counts = by_place.index.isin(result["season"].values[result["in_overall"].values.astype(bool)], "season")
    by_place = by_place[counts] if counts.any() else by_place
    means = by_place.mean(skipna=False).dropna().sort_values(kind="stable")
    if means.empty:
        return []
    shares = [f"{means[run]:.0f}% for {run}" for run in means.index]
    told = f"ranges from {shares[0]} to {shares[-1]}" if len(shares) > 2 else f"is {' and '.join(shares)}"
    where = "on average over fields, seasons and regions"
    if len(by_place) == 1:
        where = "in {} {} {}".format(*by_place.index[0])
    return [f"Of {_how_many(result)}, the share with a lower RMSE {told}, {where}."]


def _of_one_run(result: xr.Dataset, percentiles: dict[Place, float]) -> list[str]:
    """The first season and region in full, and a count of all."""
    _, season, region = first = next(iter(percentiles))
    fields = [field for field, *where in percentiles if where == [season, region]]
    if len(fields) == 1:
        own = result.isel(run=0).sel(dict(zip(_PLACE, first)))
        unit = f" {own['field_units'].item()}".rstrip()
        text = (
            f"The RMSE of {fields[0]} in {season} {region} is {_rounded(own['rmse'].item())}{unit}; the "
            f"median of {_how_many(own)} is {_rounded(own['peer_median'].item())}, "
            f"and {percentiles[first]:.0f}% of them have a lower RMSE."
        )
    else:
        shares = listing((f"{percentiles[field, season, region]:.0f}% for {field}" for field in fields), 12)
        peers = _how_many(result.sel(season=season, region=region))
        text = f"Of {peers}, the share with a lower RMSE in {season} {region} is {shares}."
    if len(percentiles) == len(fields):
        return [text]
    below = int(((result["rmse"] < result["peer_median"]) & result["peer_percentile"].notnull()).sum())
    return [
        text,
        f"The run's RMSE is below the peers' median in {below} of {len(percentiles)} combinations of field, "
        "season and region.",
    ]


def _how_many(result: xr.Dataset) -> str:
    """The number of peers in words, as a range if the fields differ in it."""
    counts = sorted({int(count) for count in result["peer_count"].values.flat} - {0})
    return f"{counts[0]} to " * (len(counts) > 1) + counted(counts[-1], "peer")


def _rounded(value: float) -> str:
    """To three digits, or to a whole number if that has more."""
    return f"{value:.0f}" if value >= 100 else f"{value:#.3g}"
