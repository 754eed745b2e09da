"""What failed or waits, with each cause told once."""

import re
from dataclasses import dataclass

from climstat.outputs.report.content import Entry

_RUN = "\0"
#: Sizes describe the run's files, as its path does, and not what is wrong with them.
_SIZES = re.compile(r"[\d,]+ (?=bytes|files in)")
_PATH_TO_RUN = re.compile(rf"\S*/\S*{_RUN}[^\s:,)]*|{_RUN}/[^\s:,)]*")


@dataclass(frozen=True)
class Cause:
    entries: list[Entry]

    @property
    def message(self) -> str:
        """That of the first run, whole."""
        return self.entries[0].note

    @property
    def varies(self) -> bool:
        return any(entry.note != self.message for entry in self.entries)

    @property
    def runs(self) -> list[str]:
        return list(dict.fromkeys(entry.run for entry in self.entries))

    @property
    def steps(self) -> list[str]:
        return list(dict.fromkeys(entry.step for entry in self.entries))


def causes(entries: list[Entry]) -> list[Cause]:
    """Entries whose notes differ only in the names and paths of their runs; the commonest cause first.

    Every run's name is blanked in every note, since a name such as "a" may also be a word of the message.
    """
    names = sorted({entry.run for entry in entries}, key=len, reverse=True)
    any_name = re.compile(rf"(?<!\w)(?:{'|'.join(map(re.escape, names))})(?!\w)")
    groups: dict[tuple[str, str], list[Entry]] = {}
    for entry in entries:
        text = any_name.sub(_RUN, _without_path(entry.note, entry.run))
        key = _SIZES.sub("", _PATH_TO_RUN.sub(_RUN, text))
        groups.setdefault((entry.status, key), []).append(entry)
    return sorted(map(Cause, groups.values()), key=lambda cause: -len(cause.runs))


def _without_path(note: str, run: str) -> str:
    """A run that several wildcards found has underscores in its name where its path has slashes."""
    if "_" not in run or run in note:
        return note
    return re.sub(r"(?:_|/(?:[^/\s]+/)*?)".join(map(re.escape, run.split("_"))), _RUN, note)
