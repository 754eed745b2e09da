"""A store whose every use is noted as a library's call, so that one that never returns can be ended.

Only the calls are noted, and not the time for which the file is open, most of which goes to NumPy.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

from climstat.common.library_calls import LibraryCall, is_watched

Opened = TypeVar("Opened")

#: These do not change while a file is open, and are asked for very often.
_CONSTANT = {"name", "dimensions", "shape", "dtype", "attrs", "chunks", "paths"}


class _Watched:
    """Stands for a store or for one of its variables. Even to look up a property may call the library."""

    def __init__(self, target: Any, path: str) -> None:
        self._target = target
        self._file = path

    def __getattr__(self, name: str) -> Any:
        value = self._call(getattr, self._target, name)
        if name in _CONSTANT:
            setattr(self, name, value)
        return partial(self._call, value) if callable(value) else value

    def _call(self, function: Callable[..., Any], *args: Any, **keywords: Any) -> Any:
        with LibraryCall(self._file):
            return function(*args, **keywords)


class _WatchedStore(_Watched):
    def __init__(self, open_store: Callable[[Path], Any], path: Path) -> None:
        with LibraryCall(path):
            super().__init__(open_store(path), str(path))
        self._variables: dict[str, _Watched] = {}

    def variable(self, path: str) -> Any:
        if path not in self._variables:
            self._variables[path] = _Watched(self._call(self._target.variable, path), self._file)
        return self._variables[path]


def watched(open_store: Callable[[Path], Opened], path: Path) -> Opened:
    """The open store; in a process that is watched, something that stands for it."""
    return cast(Opened, _WatchedStore(open_store, path)) if is_watched() else open_store(path)
