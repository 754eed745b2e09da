"""--each: the runs that a dataset holds along a further dimension."""

import uuid
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from climstat.common.labels import listing
from climstat.errors import ClimstatError
from climstat.inputs.describe import catalog
from climstat.inputs.describe.headers import Header, labels_of
from climstat.inputs.describe.record import labels_along
from climstat.inputs.describe.scan import field_names
from climstat.inputs.request.datasets import Member, Source
from climstat.inputs.request.variable import Variable
from climstat.inputs.space.neighbours import Neighbours


def each_run(sources: Sequence[Source], dim: str, variables: Sequence[Variable]) -> list[Source]:
    """One run for each label along ``dim``, named by that label. A dataset without it stays one run.

    If that would give two runs one name, every label follows that of its dataset: ``DATASET/LABEL``.
    """
    headers = [_headers(source, variables) for source in sources]
    runs = [run for source, own in zip(sources, headers) for run in _runs_in(source, dim, own)]
    if not any(run.member for run in runs):
        further = dict.fromkeys(name for own in headers for header in own for name in header.other_dims)
        raise ClimstatError(
            f"{listing(sources) or 'the model'}: no field has a further dimension {dim!r} that is longer "
            f"than one (found: {listing(further) or 'none'})",
            "Name one of those, or leave the option out" if further else "Give each run as its own dataset",
        )
    if len({run.label for run in runs}) == len(runs):
        return runs
    return [with_dataset_label(run) for run in runs]


def runs_in(source: Source, dim: str, variables: Sequence[Variable]) -> list[Source]:
    """The runs of one dataset, which is itself the only one if it lacks the dimension."""
    return _runs_in(source, dim, _headers(source, variables))


def with_dataset_label(run: Source) -> Source:
    return replace(run, label=f"{run.member.dataset}/{run.member.label}") if run.member else run


def _headers(source: Source, variables: Sequence[Variable]) -> list[Header]:
    """Those of the requested fields, or else of every field."""
    matches = catalog.find(source, variables or [Variable(name, (name,)) for name in field_names(source)])
    for variable, match in zip(variables, matches):
        if match is None:
            raise catalog.not_found([source], variable)
    return [header for match in matches if match for term in match.terms for header in term.headers]


def _runs_in(source: Source, dim: str, headers: Sequence[Header]) -> list[Source]:
    # For each label, the files that hold it, by their names.
    holding: dict[str, set[str]] = defaultdict(set)
    for header in headers:
        for label in _labels(header, dim):
            holding[label].add(str(header.origin))
    if len(holding) < 2:
        return [source]
    labelled = set().union(*holding.values())
    reading = uuid.uuid4().hex
    runs = []
    for label, own in holding.items():
        files = tuple(file for file in source.files if str(file) in own or str(file) not in labelled)
        member = Member(source.label, dim, label, reading)
        runs.append(replace(source, label=label, files=files, named=True, member=member))
    return runs


def _labels(header: Header, dim: str) -> Sequence[str]:
    """Those of a variable's runs. A file of one run has a dimension of length one, or a scalar coordinate."""
    if header.levels and header.levels.dim == dim:
        raise ClimstatError(
            f"{header.where}: {dim} holds its levels, and not runs",
            f"Leave the option out, and choose levels as in --var {header.name}@500",
        )
    if dim in header.other_dims:
        labels = labels_along(header, dim)
        _check_labels(labels, dim, header)
        return labels
    if dim in (header.time_dim, *header.space_dims, *header.lone_levels):
        return ()
    with header.origin.open() as store:
        coordinate = Neighbours(store, header.path.rpartition("/")[0]).get(dim)
        labels = [] if coordinate is None else list(labels_of(coordinate))
    return labels if len(labels) == 1 else ()


def _check_labels(labels: Sequence[str], dim: str, header: Header) -> None:
    unfit = [label for label, count in Counter(labels).items() if count > 1 or not label]
    if unfit:
        raise ClimstatError(
            f"{header.where}: the label {unfit[0]!r} along {dim} is empty or repeated, and cannot name a run",
            f"Give each its own, or remove the labels with `ncks -C -x -v {dim}`, which numbers them from 0",
        )
