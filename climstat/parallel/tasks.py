"""How a computation hands out independent tasks and reports its progress."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

DEFAULT_SEED = 0


def _silent(what: str, done: int, total: int) -> None:
    """Report progress to nobody."""


class Mapper(Protocol):
    def __call__(self, function: Callable[[Item], Result], items: Iterable[Item], /) -> Iterable[Result]: ...


@dataclass(frozen=True)
class Workers:
    """Where tasks run, and who hears of their progress.

    Parameters
    ----------
    mapper
        Behaves as the built-in ``map``. That of a ``ProcessPoolExecutor`` will do.
    progress
        Is called with a description, the amount done and the total.
    width
        How many tasks run at once. Above 1, the reading of a single dataset is cut into tasks too.

    Examples
    --------
    >>> import climstat
    >>> workers = climstat.Workers(progress=print)
    >>> list(workers.map("Negating", abs, [-3]))
    Negating 0 1
    Negating 1 1
    [3]
    """

    mapper: Mapper = map
    progress: Callable[[str, int, int], None] = _silent
    width: int = 1

    def map(self, what: str, function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        """Apply ``function`` to each item, in order, reporting each one as done."""
        self.progress(what, 0, len(items))
        for done, result in enumerate(self.mapper(function, items), start=1):
            self.progress(what, done, len(items))
            yield result


SERIAL = Workers()
