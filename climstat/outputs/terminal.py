"""The summary on standard output; notes, warnings and progress on standard error."""

import os
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TextIO

from climstat.errors import TransientError
from climstat.outputs.formats import readable
from climstat.outputs.screen import remark, told_once

if TYPE_CHECKING:
    from rich.progress import Progress


def discard(stream: TextIO) -> None:
    """Send what is left in a broken stream nowhere, since Python would fail on it as it ends."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, stream.fileno())
    os.close(nowhere)


def show(text: str) -> None:
    """Print to standard output. A reader that has gone, as `head` does, is no failure."""
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        discard(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            raise TransientError(
                f"cannot write to standard output ({error.strerror})", "Free some space where it is sent"
            ) from error


class Terminal:
    """``verbosity`` is -1 for errors only, 0 as usual, and 1 for detail."""

    def __init__(self, verbosity: int = 0) -> None:
        self.verbosity = verbosity
        self.lost = False
        """Whether something was said that nobody could hear, as into a closed pipe."""
        self._bar: Progress | None = None

    def __enter__(self) -> "Terminal":
        return self

    def __exit__(self, *_: object) -> None:
        self._clear_bar()

    def _clear_bar(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None

    def error(self, text: str, kind: str = "error") -> None:
        """One line, so that a log can be searched for it."""
        self._clear_bar()
        self._print(f"{kind}: {readable(text)}")

    def _print(self, line: str) -> None:
        try:
            print(line, file=sys.stderr, flush=True)
        except OSError:
            self.lost = True
            discard(sys.stderr)

    def say(self, kind: str, text: str, verbosity: int = 0) -> None:
        if self.verbosity >= verbosity:
            self._clear_bar()
            self._print(remark(kind, text) if sys.stderr.isatty() else f"{kind}: {readable(text)}")

    def remarks(self, attrs: Mapping[Any, Any], warnings: Sequence[str]) -> None:
        """The warnings, and before them, with -v, a result's repairs and notes."""
        for kind in ("repair", "note"):
            for line in told_once(attrs.get(f"{kind}s", "").splitlines()):
                self.say(kind, line, verbosity=1)
        for line in warnings:
            self.say("warning", line)

    def progress(self, what: str, done: int, total: int) -> None:
        """A bar on a terminal; elsewhere, with -v, a line as each stage ends."""
        if self.verbosity < 0 or not sys.stderr.isatty():
            if done == total:
                self.say("done", f"{what} ({total})", verbosity=1)
            return
        if self._bar is None:
            from rich.console import Console
            from rich.progress import Progress

            # Without a refreshing thread, the process stays safe to fork.
            console = Console(stderr=True)
            self._bar = Progress(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
            self._bar.add_task(what)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], description=what, completed=done, total=total, refresh=True)
