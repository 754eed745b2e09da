"""How a computation hands out independent tasks and reports its progress."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

DEFAULT_SEED = 0


def _silent(what: str, done: int, total: int) -> None:
    """Report progress to nobody."""


@dataclass(frozen=True)
class Workers:
    """Where tasks run, and who hears of their progress.

    ``mapper`` behaves as the built-in ``map``; the ``map`` of a ``ProcessPoolExecutor`` will do.
    ``progress`` is called with a description, the amount done and the total. ``width`` is how many
    tasks run at once; above 1, the reading of a single dataset is cut into tasks too.
    """

    mapper: Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]] = map
    progress: Callable[[str, int, int], None] = _silent
    width: int = 1

    def map(self, what: str, function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        """Apply ``function`` to each item, in order, reporting each one as done."""
        self.progress(what, 0, len(items))
        for done, result in enumerate(self.mapper(function, items), start=1):
            self.progress(what, done, len(items))
            yield result


SERIAL = Workers()
