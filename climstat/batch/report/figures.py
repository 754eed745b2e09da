"""Which of a run's figures go together, and which stands for it on the front page."""

import re
from collections import defaultdict

from climstat.batch.report.content import Entry
from climstat.batch.report.ranking import Standing

#: What follows the step's name in that of a figure of one field.
_OF_A_FIELD = re.compile(r"\.(?:maps|sections|change)-(\w+)-")


def grouped(entry: Entry) -> list[list[str]]:
    """The figures of all fields; then each field's own, with what the run changed beside its bias.

    If no field has several, all are one group.
    """
    groups: dict[str, list[str]] = defaultdict(list)
    for name in entry.images:
        of_field = _OF_A_FIELD.match(name.removeprefix(entry.step))
        groups[of_field[1] if of_field else ""].append(name)
    order = sorted(groups, key=bool)
    found = [sorted(groups[field], key=lambda name: _is_of_change(entry, name)) for field in order]
    has_pairs = any(len(own) > 1 for field, own in groups.items() if field)
    return found if has_pairs else [entry.images]


def _is_of_change(entry: Entry, name: str) -> bool:
    return name.removeprefix(entry.step).startswith(".change-")


def of_field(entry: Entry, field: str, changes: bool) -> str | None:
    """A field's maps, or failing those another figure. ``changes`` says whether those of the change hold."""
    images = [name for name in entry.images if changes or not _is_of_change(entry, name)]
    maps = [
        name for name in images if re.match(r"\.(bias|maps?|sections|change)-", name.removeprefix(entry.step))
    ]
    maps.sort(key=lambda name: not _is_of_change(entry, name))
    in_file_names = re.sub(r"\W", ".", field)
    own = [name for name in maps if re.search(rf"\.\w+-{in_file_names}(_[0-9a-f]{{8}})?[-.]", name)]
    return next(iter(own + maps + images), None)


def most_relevant(standing: Standing) -> str | None:
    """The maps of the field that differs most in the direction of the whole run, or scores highest."""
    entry = standing.entry
    overall = standing.overall.percent if standing.overall else 0
    sizes = {
        key: (change.percent * overall > 0, bool(change.verdict), abs(change.percent))
        for key, change in standing.changes.items()
    }
    if not sizes and entry.comparisons:
        sizes = {key: (False, False, score) for key, score in entry.comparisons.values("score").items()}
    return of_field(entry, max(sizes, key=sizes.__getitem__).field if sizes else "", standing.paired)
