"""Small hidden files in the output folder, in which one night tells the next what it knew."""

import contextlib
import copy
import json
from pathlib import Path
from typing import Any

from climstat.outputs.atomic import write_text


class Sidecar:
    """A JSON object. If it is lost or damaged, some work or some report is repeated."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.content: dict[str, Any] = {}
        with contextlib.suppress(OSError, ValueError, TypeError):
            self.content = dict(json.loads(path.read_text()))
        self._saved = copy.deepcopy(self.content)

    def save(self) -> None:
        """Write it, if it has changed."""
        if self.content != self._saved:
            write_text(self._path, json.dumps(self.content))
            self._saved = copy.deepcopy(self.content)
