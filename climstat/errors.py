"""The exceptions that users are meant to see, and the wording of any exception as one message.

Messages are written with the command line's options. A Python caller reads them with keywords instead.
"""

import errno
import re

# --- Options spelt as keywords

_OPTION = re.compile(r"(?<![^\s(])--([a-z]+(?:-[a-z]+)*)(?![\w/=-]|\.\w)(?: ('[^']*'|[^\s]*[^\s,;:.)]))?")
#: These take a mapping in Python, and the last two hold numbers.
_MAPPINGS = ("select", "assume_units", "obs_error", "prior")
#: A word that follows an option is its value if it is one of these, or is not in small letters.
_CHOICES = re.compile(
    "start|middle|end|first|last|area|none|shared|yearly|pooled|gamma|gev|normal|lognormal|gennormal|moments"
    "|land|ocean|max|min|nearest|bilinear|conservative|cost|score"
)
_OTHER_NAMES = {"jobs": "workers", "no_plot": "figures=()"}


def with_keywords(text: str) -> str:
    """Text in which each option is spelt as its keyword.

    >>> print(with_keywords("Use a smaller --block-years, --stamps end or --select season=JJA."))
    Use a smaller `block_years`, stamps='end' or select={'season': 'JJA'}.
    >>> print(with_keywords("--grid 2 fits /data/a--b.nc, unlike `cdo --help`"))
    grid=2 fits /data/a--b.nc, unlike `cdo --help`
    """
    parts = text.split("`")
    parts[::2] = [_OPTION.sub(_keyword, outside) for outside in parts[::2]]
    return "`".join(parts)


def _keyword(option: re.Match[str]) -> str:
    name = option[1].replace("-", "_")
    name = _OTHER_NAMES.get(name, name)
    word = option[2] or ""
    is_prose = re.fullmatch(r"[a-z']*|\(.*|--.*", word) and not _CHOICES.fullmatch(word)
    if is_prose and not (name == "each" and word):  # a dimension's name may be any word
        return f"`{name}` {with_keywords(word)}".rstrip()
    word = word.strip("'")
    key, equals, value = word.partition("=")
    if name in _MAPPINGS and equals:
        return f"{name}={{{key!r}: {value if name in _MAPPINGS[2:] else repr(value)}}}"
    is_number = re.fullmatch(r"-?[\d.]+(e-?\d+)?", word)
    return f"{name}={word if is_number else repr(word)}"


# --- Exceptions

#: The system's errors that say nothing against a file: no memory, processes or space, or a failing disk or
#: network. The last is the netCDF library's own for no memory.
_TRANSIENT_NUMBERS = {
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
_TRANSIENT_WORDS = re.compile("memory allocation|can't start new thread", re.IGNORECASE)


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
    """A fault of the environment, such as a full disk. A recipe blames no run for it, and tries again."""


class NoCellsError(ClimstatError):
    """A region or a mask leaves no cell with values."""


#: The environment variable that says how many seconds of CPU time a call on a file may take without reading.
STALL_SETTING = "CLIMSTAT_STALL_SECONDS"


class StalledError(ClimstatError):
    """A library spun on the file at ``path``, until its process was ended."""

    def __init__(self, path: str) -> None:
        super().__init__(
            f"{path}: the file seems to be damaged, as the library spun on it without making progress",
            f"Copy it again, or write it again; if it is sound, allow more time with {STALL_SETTING}=600",
        )
        self.path = path

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return StalledError, (self.path,)


class FigureError(ClimstatError):
    """Some figures cannot be drawn. ``failures`` has the error of each, by what it shows."""

    def __init__(self, failures: dict[str, Exception]) -> None:
        named = "; ".join(f"{what or 'the main one'} ({error!r})" for what, error in failures.items())
        super().__init__(f"a figure could not be drawn: {named}", "Report this")
        self.failures = failures

    def __reduce__(self) -> tuple[type, tuple[dict[str, Exception]]]:
        return FigureError, (self.failures,)


def is_transient(error: BaseException | None) -> bool:
    """Whether an error, or what caused it, is a fault of the environment, and so may not happen again."""
    while error is not None:
        if isinstance(error, TransientError | MemoryError | ImportError):
            return True
        if isinstance(error, OSError) and error.errno in _TRANSIENT_NUMBERS:
            return True
        if isinstance(error, OSError | RuntimeError) and _TRANSIENT_WORDS.search(str(error)):
            return True
        error = error.__cause__
    return False


def lacks_temporary_folder(error: BaseException | None) -> bool:
    """Whether it comes from finding no folder for temporary files, which cf-units and Matplotlib need."""
    while error is not None:
        if isinstance(error, FileNotFoundError) and "No usable temporary directory" in str(error):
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
    if lacks_temporary_folder(error):
        return "there is no temporary folder that can be written to. Set TMPDIR to one that has free space."
    if isinstance(error, ImportError):
        last_line = str(error).strip().rpartition("\n")[2]
        return f"a library cannot be loaded ({last_line}). Check the installation, and any limit on memory."
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}. Check the path, its permissions and the free space."
    return f"unexpected {type(error).__name__}: {error}. Run again with -v and report the traceback."
