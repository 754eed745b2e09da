"""--each: the runs that a dataset holds along a further dimension."""

import uuid
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from climstat.common.labels import listing
from climstat.errors import ClimstatError
from climstat.inputs.describe import catalog
from climstat.inputs.describe.headers import Header
from climstat.inputs.describe.record import labels_along
from climstat.inputs.describe.scan import field_names
from climstat.inputs.request.datasets import Member, Source
from climstat.inputs.request.variable import Variable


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
    labels: dict[str, None] = {}
    for header in headers:
        if dim in header.other_dims:
            own = labels_along(header, dim)
            _check_labels(own, dim, header)
            labels |= dict.fromkeys(own)
    reading = uuid.uuid4().hex
    members = [Member(source.label, dim, label, reading) for label in labels]
    return [replace(source, label=member.label, named=True, member=member) for member in members] or [source]


def _check_labels(labels: Sequence[str], dim: str, header: Header) -> None:
    unfit = [label for label, count in Counter(labels).items() if count > 1 or not label]
    if unfit:
        raise ClimstatError(
            f"{header.where}: the label {unfit[0]!r} along {dim} is empty or repeated, and cannot name a run",
            f"Give each its own, or remove the labels with `ncks -C -x -v {dim}`, which numbers them from 0",
        )


def of_member(term: catalog.Term, source: Source) -> catalog.Term:
    """Without the files that hold only other runs."""
    if (member := source.member) is None:
        return term
    headers = [
        header
        for header in term.headers
        if member.dim not in header.other_dims or member.label in labels_along(header, member.dim)
    ]
    if not headers:
        raise ClimstatError(
            f"{source}: {term.headers[0].name} has no {member.dim} = {member.label}, though other fields do",
            "Ask only for fields that every run has",
        )
    return replace(term, headers=headers)
