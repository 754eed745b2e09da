"""Splitting a folder of observations into the products that it holds.

A dataset's files are joined over time and over variables. So a folder stays one dataset, unless two of its
products hold a field that is wanted, and could not be parts of one record of it.
"""

import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from climstat.common.labels import listing
from climstat.common.notes import Notes
from climstat.errors import ClimstatError, is_transient
from climstat.inputs.describe import catalog, obs4mips
from climstat.inputs.describe.catalog import has_level
from climstat.inputs.describe.headers import LAND_FRACTIONS, Header
from climstat.inputs.describe.record import stated_level
from climstat.inputs.describe.scan import field_names
from climstat.inputs.describe.sections import holds_section
from climstat.inputs.describe.time_axis import StampsOption, timeline_of
from climstat.inputs.formats.files import held_open
from climstat.inputs.request.datasets import Source, with_unique_labels
from climstat.inputs.request.season import MONTHS, Season
from climstat.inputs.request.selection import Selection
from climstat.inputs.request.variable import Variable
from climstat.inputs.space.grids import same_place
from climstat.inputs.time.timeline import Timeline
from climstat.inputs.variables.aliases import quantity_of

#: A note names no more products than this.
_MOST_NAMED = 20
_SEASONS = tuple(map(Season.parse, ("ANN", "DJF", "MAM", "JJA", "SON")))


def products_of(
    sources: Sequence[Source], selection: Selection, runs: Sequence[Source], notes: Notes
) -> list[Source]:
    """The observations, with each folder of several products replaced by those, in alphabetical order.

    A product that was named before its folder is not taken again.
    """
    products: list[Source] = []
    for source in sources:
        earlier = {os.path.abspath(file) for each in products for file in each.files}
        products += _split(source, earlier, selection, runs, notes) if source.searched else [source]
    return with_unique_labels(products)


def _split(
    source: Source, earlier: set[str], selection: Selection, runs: Sequence[Source], notes: Notes
) -> list[Source]:
    with held_open(len(source.files)):
        known = obs4mips.identities(source.files)
        source = _with_best_editions(source, known, selection, notes)
        products = [
            Source(
                label,
                tuple(files),
                part_of=source.label,
                passed_over=_beside(source.passed_over, files),
                stored_in=source.stored_in,
            )
            for label, files in sorted(_by_product(source, known).items(), key=lambda own: own[0].casefold())
        ]
        rivals = _rivals(source, products, known, selection, runs, notes) if len(products) > 1 else []
    if not rivals:
        return [source]
    products = [each for each in products if not earlier.issuperset(map(os.path.abspath, each.files))]
    if len(products) > 1:
        example = next((each for each in rivals if each in products), products[-1])
        notes.qualify(
            f"{source.label} was split into products, in this order: "
            f"{listing((each.label for each in products), _MOST_NAMED)}; the first --obs with a field is its "
            f"reference, so to choose another, put --obs {_as_typed(example, source)} or the like first"
        )
    return products


def _with_best_editions(
    source: Source, known: dict[Path, obs4mips.Identity], selection: Selection, notes: Notes
) -> Source:
    best = obs4mips.best_editions(known, extremes=selection.reduce != "mean")
    unread = {file for file in known if known[file].edition != best[file].edition}
    if not unread:
        return source
    read = dict.fromkeys(
        f"{each.source} {each.variable} ({' '.join(filter(None, each.edition))})"
        for each in (best[file] for file in known if file in unread)
    )
    notes.qualify(
        f"{source.label}: of several versions, frequencies or grids, one was taken for {listing(read)}; "
        "for another, give its own folder as --obs"
    )
    return replace(source, files=tuple(file for file in source.files if file not in unread))


def _beside(passed_over: Sequence[Path], files: Sequence[Path]) -> tuple[Path, ...]:
    folders = {file.parent for file in files}
    return tuple(file for file in passed_over if file.parent in folders)


def _as_typed(own: Source, whole: Source) -> str:
    """A path or a glob that names one product."""
    others = set(whole.files) - set(own.files)
    shared_folders = {folder for file in others for folder in file.parents}
    common = Path(os.path.commonpath([file.parent for file in own.files]))
    if common not in shared_folders:
        return str(common)
    if all(f"_{own.label}_" in file.name for file in own.files):
        return f"'{common / '**' / f'*_{own.label}_*'}'"
    paths = (file if file.parent in shared_folders else file.parent for file in own.files)
    return ",".join(dict.fromkeys(map(str, paths)))


# --- The files of each product

#: Words in a folder's name that tell which part of a record it holds: dates, seasons, levels and tiles.
_PART = re.compile(
    r"\d{4,}|(?<![a-z])(\d+ ?(hpa|mb)|tile\d|ann(ual)?|(year|season|month)(s|ly|al)?|mon|day|daily|clim\w*"
    rf"|djf|mam|jja|son|{'|'.join(f'{month}|{month[:3]}' for month in MONTHS)})(?![a-z])|^[\d_.-]+$",
    re.I,
)


def _by_product(source: Source, known: Mapping[Path, obs4mips.Identity]) -> dict[str, list[Path]]:
    """By their ``source_id``, or else by their folders. Loose files go by the dataset's label."""
    top = Path(source.location)
    groups: dict[str, dict[Path, str]] = defaultdict(dict)
    for file in source.files:
        if file in known:
            groups[known[file].source][file] = known[file].source
            continue
        folders = Path(os.path.abspath(file)).relative_to(top).parts[:-1]
        # A collection may be sorted by variable first, as in pr/GPCP and pr/MSWEP.
        name = next(iter(folders[1:] if len(folders) > 1 and quantity_of(folders[0]) else folders), "")
        groups[_PART.sub("", name).strip("_-. ")][file] = name
    by_label: dict[str, list[Path]] = defaultdict(list)
    for stem, names in groups.items():
        first, *others = dict.fromkeys(names.values())
        by_label[(stem if others else first) or source.label] += names
    return by_label


# --- Whether products can be joined


def _rivals(
    whole: Source,
    products: Sequence[Source],
    known: Mapping[Path, obs4mips.Identity],
    selection: Selection,
    runs: Sequence[Source],
    notes: Notes,
) -> list[Source]:
    """The products that hold a wanted field of an earlier one, and cannot be joined to it."""
    named = _named(whole, selection, runs)
    variables = named or _all_fields(whole)
    held = {each: _held(each, variables) for each in products}
    # Of a field under two names, one dataset gives that with the better name, and passes over the other.
    as_one = _held(whole, named)
    rivals = []
    unread = []
    for earlier, later in combinations(products, 2):
        both_registered = earlier.files[0] in known and later.files[0] in known
        for variable in (each for each in held[earlier] if each in held[later]):
            one, other = held[earlier][variable], held[later][variable]
            if not _alike(one, other, variable):
                continue
            if not both_registered and _one_record(one, other, selection):
                continue
            joined = {header.origin for header in as_one.get(variable, [*one, *other])}
            if apart := [own[0] for own in (one, other) if joined.isdisjoint(each.origin for each in own)]:
                unread += [f"{header.name} in {Path(str(header.origin)).parent.name}" for header in apart]
            else:
                rivals.append(later)
    if unread and not rivals:
        notes.qualify(
            f"{whole.label}: {listing(dict.fromkeys(unread))} was passed over for a variable of another "
            "name; to use both, give each product as its own --obs"
        )
    return rivals


def _named(whole: Source, selection: Selection, runs: Sequence[Source]) -> Sequence[Variable]:
    """The fields of --var, or a dataset's only one. There are none if neither tells what is wanted."""
    if selection.var:
        return selection.var
    with suppress(ClimstatError):
        implied = catalog.implied_variables([whole], runs)
        if all(catalog.find(whole, implied)):
            return implied
    return ()


def _all_fields(whole: Source) -> list[Variable]:
    names = dict.fromkeys(path.rpartition("/")[2] for path in field_names(whole, with_sections=True))
    return [Variable(name, (name,)) for name in names if name.lower() not in LAND_FRACTIONS]


def _held(source: Source, variables: Sequence[Variable]) -> dict[Variable, list[Header]]:
    return {
        variable: match.terms[0].headers
        for variable, match in zip(variables, catalog.find_each(source, variables))
        if isinstance(match, catalog.Match)
        and (has_level(match, variable) or not (variable.zonal or variable.level_hpa))
    }


def _alike(one: Sequence[Header], other: Sequence[Header], variable: Variable) -> bool:
    """Whether they are the same field, and not a map and a section, or two of its levels."""
    if variable.zonal or variable.level_hpa:
        return True
    if holds_section(one[0]) != holds_section(other[0]):
        return False
    levels = [{stated_level(header) for header in own} for own in (one, other)]
    if None not in levels[0] | levels[1]:
        return not levels[0].isdisjoint(levels[1])
    axes = one[0].lone_levels.keys() & other[0].lone_levels.keys()
    depths = [
        {tuple(header.lone_levels.get(axis) for axis in axes) for header in own} for own in (one, other)
    ]
    return not depths[0].isdisjoint(depths[1])


def _one_record(one: Sequence[Header], other: Sequence[Header], selection: Selection) -> bool:
    """Whether they hold different months, or repeat each other where they meet."""
    first, second = _timeline(one, selection), _timeline(other, selection)
    if first is None or second is None or first.climatology != second.climatology:
        return False
    shared = np.intersect1d(first.complete_months(), second.complete_months())
    if (period := selection.obs_period or selection.period) and not first.climatology:
        start = 12 * period[0] + (selection.season or Season()).offsets[0]
        shared = shared[(shared >= start) & (shared < 12 * (period[1] + 1))]
    if not shared.size:
        return True
    if not same_place(one[0].grid, other[0].grid) or one[0].name != other[0].name:
        return False
    if selection.overlap and not first.climatology:
        return True
    return all(
        np.array_equal(_map_in(one, first, month), _map_in(other, second, month), equal_nan=True)
        for month in shared[[0, -1]]
    )


def _timeline(headers: Sequence[Header], selection: Selection) -> Timeline | None:
    """In the first season that they can supply; None if they have none."""
    stamps = StampsOption(selection.stamps, alone=False)
    for season in filter(None, (selection.season, *_SEASONS)):
        try:
            return timeline_of(headers, season, dict(selection.select), headers[0].where, Notes(), stamps)
        except ClimstatError as error:
            if is_transient(error):
                raise
    return None


def _map_in(headers: Sequence[Header], timeline: Timeline, month: int) -> np.ndarray:
    """The values of the first step in a month, at the first position along any further dimension."""
    step = timeline.piece_step[timeline.piece_month == month][0]
    header = headers[timeline.file[step]]
    with header.origin.open() as store:
        variable = store.variable(header.path)
        position = {header.time_dim: int(timeline.index[step])}
        slab = tuple(
            slice(0, size) if dim in header.space_dims else position.get(dim, 0)
            for dim, size in zip(variable.dimensions, variable.shape)
        )
        return header.packing.unpack(variable.read(slab))
