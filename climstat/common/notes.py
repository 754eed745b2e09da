"""What happened to the data on its way, carried in a Dataset's attributes.

Nothing below the command line prints. Each layer adds its remarks here, and they end up in the
result, one to a line, under ``repairs``, ``notes`` and ``warnings``. The terminal shows the first two
only with ``-v``. The notes that say what the answer is about are also under ``qualifications``, which it
always shows.
"""

from collections.abc import Mapping
from typing import Any

KINDS = ("repairs", "notes", "warnings", "qualifications")


class Notes:
    """Remarks in order of arrival, each kept once, and prefixed with the ``subject`` they concern."""

    def __init__(self, subject: str = "") -> None:
        self._prefix = f"{subject}: " if subject else ""
        self._lines: dict[str, dict[str, None]] = {kind: {} for kind in KINDS}

    def repair(self, text: str) -> None:
        self._lines["repairs"][self._prefix + text] = None

    def note(self, text: str) -> None:
        self._lines["notes"][self._prefix + text] = None

    def qualify(self, text: str) -> None:
        """A note without which the answer could be taken to be about other data."""
        self.note(text)
        self._lines["qualifications"][self._prefix + text] = None

    def warn(self, text: str) -> None:
        self._lines["warnings"][self._prefix + text] = None

    def absorb(self, *attributes: Mapping[Any, Any]) -> "Notes":
        """Take over the remarks stored in other Datasets' attributes."""
        for attrs in attributes:
            for kind in KINDS:
                self._lines[kind].update(
                    {self._prefix + line: None for line in attrs.get(kind, "").splitlines()}
                )
        return self

    def as_attrs(self) -> dict[str, str]:
        return {kind: "\n".join(lines) for kind, lines in self._lines.items() if lines}
