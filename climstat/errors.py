"""The exceptions that users are meant to see."""

import errno
import re

from climstat.spelling import with_keywords

#: The system's errors that say nothing against a file: no memory, processes or space, or a failing disk or
#: network. The last is the netCDF library's own for no memory.
_PASSING = {
    getattr(errno, name)
    for name in [
        "EAGAIN",
        "EDQUOT",
        "EHOSTDOWN",
        "EINTR",
        "EIO",
        "EMFILE",
        "ENFILE",
        "ENOMEM",
        "ENOSPC",
        "ENOTCONN",
        "ESTALE",
        "ETIMEDOUT",
    ]
} | {-61}
#: HDF5 tells of no memory, and Python of no threads, only in words.
_PASSING_WORDS = re.compile("memory allocation|can't start new thread", re.IGNORECASE)


class ClimstatError(Exception):
    """Bad input or a failure.

    Parameters
    ----------
    cause
        What is wrong, naming the file or the argument.
    remedy
        What to do about it.

    Examples
    --------
    >>> import climstat
    >>> try:
    ...     climstat.prepare("absent.nc")
    ... except climstat.ClimstatError as error:
    ...     print(error.cause)
    absent.nc: no such file or directory
    """

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return with_keywords(self.for_terminal)

    @property
    def for_terminal(self) -> str:
        """The message with the command line's options, where `str` has Python's keywords."""
        return f"{self.cause}. {self.remedy}."


class TransientError(ClimstatError):
    """A fault of the surroundings, such as a full disk. A recipe blames no run for it, and tries again."""


class NoCellsError(ClimstatError):
    """A region or a mask leaves no cell with values."""


class FigureError(ClimstatError):
    """Some figures cannot be drawn. ``failures`` has the error of each, by what it shows."""

    def __init__(self, failures: dict[str, Exception]) -> None:
        named = "; ".join(f"{what or 'the main one'} ({error!r})" for what, error in failures.items())
        super().__init__(f"a figure could not be drawn: {named}", "Report this")
        self.failures = failures

    def __reduce__(self) -> tuple[type, tuple[dict[str, Exception]]]:
        return FigureError, (self.failures,)


def is_passing(error: BaseException | None) -> bool:
    """Whether an error, or what caused it, is a fault of the surroundings."""
    while error is not None:
        if isinstance(error, TransientError | MemoryError | ImportError):
            return True
        if isinstance(error, OSError) and error.errno in _PASSING:
            return True
        if isinstance(error, OSError | RuntimeError) and _PASSING_WORDS.search(str(error)):
            return True
        error = error.__cause__
    return False


def explain(error: BaseException) -> str:
    """One message for any exception, without a traceback."""
    if isinstance(error, ClimstatError):
        return error.for_terminal
    if hasattr(error, "format_message"):  # wrong usage, found only as a recipe's step ran
        return str(error.format_message())
    if isinstance(error, MemoryError):
        return "out of memory. Use a coarser --grid, a smaller region or fewer --jobs."
    if isinstance(error, ImportError):
        last_line = str(error).strip().rpartition("\n")[2]
        return f"a library cannot be loaded ({last_line}). Check the installation, and any limit on memory."
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}. Check the path, its permissions and the free space."
    return f"unexpected {type(error).__name__}: {error}. Run again with -v and report the traceback."
