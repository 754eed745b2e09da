"""What a process remembers of the grids that it has met, so that runs on one grid share the work."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from threading import RLock
from typing import Protocol, TypeVar, cast


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Value = TypeVar("Value", bound=Sized)


class Cache:
    """Keeps the values used last, up to ``limit`` bytes in all. A larger value is not kept."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._values: OrderedDict[Hashable, Sized] = OrderedDict()
        self._lock = RLock()

    @property
    def nbytes(self) -> int:
        with self._lock:
            return sum(value.nbytes for value in self._values.values())

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """The value kept under ``key``, or else the one that ``make`` returns."""
        with self._lock:
            if key in self._values:
                self._values.move_to_end(key)
                return cast(Value, self._values[key])
        value = make()
        if value.nbytes <= self.limit:
            with self._lock:
                self._values[key] = value
                while self.nbytes > self.limit:
                    self._values.popitem(last=False)
        return value


#: Room for the search tree and the weights of a grid of a million points.
GRID_CACHE = Cache(150_000_000)
