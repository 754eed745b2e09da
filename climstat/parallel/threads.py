"""Threads, for work that releases the interpreter's lock and whose results are too large for a pipe."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_threads(
    function: Callable[[Item], Result], items: Sequence[Item], width: int
) -> Generator[Result, None, None]:
    """Results in the order of the items. If one failed, its error is raised when its turn comes.

    The calling thread is one of the ``width``, so the work is done even where no other can be started. The
    others are gone once the generator is exhausted or closed, and the process may then be forked.
    """
    waiting = deque(enumerate(items))
    results: dict[int, Result] = {}
    errors: dict[int, Exception] = {}

    def do_next() -> bool:
        try:
            position, item = waiting.popleft()
        except IndexError:
            return False
        try:
            results[position] = function(item)
        except Exception as error:
            errors[position] = error
            waiting.clear()
        return True

    def do_all() -> None:
        while do_next():
            pass

    others: list[threading.Thread] = []
    try:
        with suppress(RuntimeError):  # as under `ulimit -u`
            for _ in range(min(width, len(items)) - 1):
                thread = threading.Thread(target=do_all, daemon=True)
                thread.start()
                others.append(thread)
        for turn in range(len(items)):
            while turn not in results and do_next():
                pass
            if turn not in results:
                for thread in others:
                    thread.join()
            if turn in errors:
                raise errors[turn]
            yield results.pop(turn)
    finally:
        waiting.clear()
        for thread in others:
            thread.join()
