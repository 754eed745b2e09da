"""A file that is opened only for what a recipe has not yet stored of it."""

import io
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, is_dataclass
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from climstat.inputs.formats.files import changed_while_read
from climstat.inputs.formats.interface import LIBRARY_LOCK, Array, Attributes, Origin, Slab, Store
from climstat.inputs.means_folder import Key, MeansFolder, file_version, short_digest
from climstat.version import VERSION

Value = TypeVar("Value")


@dataclass(frozen=True)
class Remembered:
    """An origin whose variables, attributes and sampled values come from the stored means."""

    name: str
    versions: tuple[str, ...]
    """One for each of its files, as they stood when first seen."""
    files: tuple[Path, ...] = field(compare=False)
    find_origin: Callable[[], Origin] = field(compare=False)
    """Gives the origin itself. That may look into the files."""
    folder: MeansFolder = field(compare=False)

    def __str__(self) -> str:
        return self.name

    @contextmanager
    def open(self) -> Iterator["RememberedStore"]:
        with ExitStack() as stack:
            yield RememberedStore(self, stack)

    @contextmanager
    def open_file(self) -> Iterator[Store]:
        origin = self.find_origin()
        if tuple(map(file_version, self.files)) != self.versions:
            raise changed_while_read(self)
        with origin.open() as store:
            yield store

    def recall(self, key: Key) -> Any:
        """The value that was remembered under a key, or None."""
        with suppress(pickle.UnpicklingError):
            return _unpickled(self, key)
        return None

    def remember(self, key: Key, value: object, shared: tuple[type, ...] = ()) -> None:
        """Objects of the ``shared`` types, such as grids, are stored once for all files."""
        self.folder.entries.put(key, _pickled(value, self, key.settings, shared))


class RememberedStore:
    """Stands for the open file, which is opened when something is asked for the first time."""

    def __init__(self, origin: Remembered, stack: ExitStack) -> None:
        self.origin = origin
        self._stack = stack
        self._file: Store | None = None
        self._settings = origin.folder.entries.settings("as in the file", reader_version())
        self._variables: dict[str, Array] = {}

    @property
    def file(self) -> Store:
        """The open file itself. What is read through this is not stored."""
        if self._file is None:
            with LIBRARY_LOCK:
                self._file = self._stack.enter_context(self.origin.open_file())
        return self._file

    def recalled(self, part: object, read: Callable[[], Value]) -> Value:
        key = Key(self._settings, self.origin.versions, repr(part).encode())
        value: Value | None = self.origin.recall(key)
        if value is None:
            self.origin.remember(key, value := read())
        return value

    @cached_property
    def paths(self) -> Sequence[str]:
        return self.recalled("paths", lambda: list(self.file.paths))

    @cached_property
    def attrs(self) -> Attributes:
        return self.recalled("attrs", lambda: dict(self.file.attrs))

    def variable(self, path: str) -> Array:
        def describe() -> tuple[Any, ...]:
            own = self.file.variable(path)
            return own.name, own.dimensions, own.shape, own.dtype, dict(own.attrs), own.chunks

        if path not in self._variables:
            self._variables[path] = _RememberedArray(self, path, *self.recalled(("variable", path), describe))
        return self._variables[path]


def file_of(store: Store) -> Store:
    """The open file itself, whether or not the store only stands for it."""
    return store.file if isinstance(store, RememberedStore) else store


@dataclass(frozen=True, eq=False)
class _RememberedArray:
    store: RememberedStore
    path: str
    name: str
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: Attributes
    chunks: tuple[int, ...] | None

    def read(self, slab: Slab) -> np.ndarray:
        plain = [entry.tolist() if isinstance(entry, np.ndarray) else entry for entry in slab]
        return self.store.recalled((self.path, plain), lambda: self.store.file.variable(self.path).read(slab))


# --- Values as bytes


@cache
def reader_version() -> str:
    """Stands for the code of the reader. Its objects may be laid out otherwise in any other version."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return short_digest(VERSION.encode(), *(source.read_bytes() for source in sources))


def _pickled(value: object, origin: Remembered, settings: str, shared: tuple[type, ...] = ()) -> bytes:
    class Pickler(pickle.Pickler):
        def persistent_id(self, part: object) -> str | None:
            if isinstance(part, Remembered):
                return ""
            return _stored_once(part, origin, settings) if isinstance(part, shared) else None

    stream = io.BytesIO()
    (Pickler if shared else pickle.Pickler)(stream, protocol=4).dump(value)
    return stream.getvalue()


def _stored_once(value: object, origin: Remembered, settings: str) -> str:
    entries = origin.folder.entries
    if (settings, value) not in entries.shared:
        content = _pickled(value, origin, settings)
        entries.shared[settings, value] = name = short_digest(content)
        if entries.get(key := Key(settings, (), name.encode())) is None:
            entries.put(key, content)
    return str(entries.shared[settings, value])


def _unpickled(origin: Remembered, key: Key) -> Any:
    if (content := origin.folder.entries.get(key)) is None:
        raise pickle.UnpicklingError("it is not stored")
    return _Unpickler(content, origin, key.settings).load()


class _Unpickler(pickle.Unpickler):
    """Makes only arrays and the reader's plain records, since others may be able to write to the folder."""

    def __init__(self, content: memoryview, origin: Remembered, settings: str) -> None:
        super().__init__(io.BytesIO(content))
        self._origin = origin
        self._settings = settings

    def find_class(self, module: str, name: str) -> Any:
        return _allowed(module, name)

    def persistent_load(self, name: str) -> object:
        if not name:
            return self._origin
        shared = self._origin.folder.entries.shared
        if (key := Key(self._settings, (), name.encode())) not in shared:
            shared[key] = _unpickled(self._origin, key)
        return shared[key]


_PLAIN = {
    "builtins": ("slice",),
    "numpy": ("dtype", "ndarray"),
    "numpy._core.multiarray": ("_reconstruct", "scalar"),
}
#: The folders of the reader whose records describe a variable.
_DESCRIBING = tuple(
    f"climstat.inputs.{name}." for name in ("describe", "request", "space", "time", "variables")
)


@cache
def _allowed(module: str, name: str) -> Any:
    if name in _PLAIN.get(module, ()):
        return getattr(import_module(module), name)
    if module.startswith(_DESCRIBING):
        found = getattr(import_module(module), name, None)
        if isinstance(found, type) and found.__module__ == module and is_dataclass(found):
            return found
    raise pickle.UnpicklingError(f"{module}.{name} is not something that the reader stores")
