"""One way to run tasks, wherever they run."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

Task = Callable[[Any], Any]


class Executor:
    """Runs tasks here, one after another. Its subclasses spread them, and give the same results."""

    parallel = False
    jobs = 1
    """How many tasks run at once."""
    local = True
    """Whether they run on this machine."""

    def __enter__(self) -> "Executor":
        return self

    def __exit__(self, *_: object) -> None:
        """Release any workers."""

    def outcomes(self, task: Task, items: Iterable[Any]) -> Iterator[tuple[int, Any]]:
        """Each item's position with its result or its exception, as they finish."""
        for position, item in enumerate(items):
            try:
                outcome = task(item)
            except Exception as error:
                outcome = error
            yield position, outcome

    def map(self, task: Task, items: Iterable[Any]) -> Iterator[Any]:
        """Results in the order of the items. If a task failed, its error is raised when its turn comes."""
        waiting = {}
        turn = 0
        for position, outcome in self.outcomes(task, items):
            waiting[position] = outcome
            while turn in waiting:
                if isinstance(result := waiting.pop(turn), Exception):
                    raise result
                yield result
                turn += 1
