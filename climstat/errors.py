"""The exceptions that users are meant to see."""


class ClimstatError(Exception):
    """Bad input or a failure, told as a cause (naming the file, if any) and a remedy."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.cause}. {self.remedy}."


class TransientError(ClimstatError):
    """A fault of the surroundings, such as a full disk. A recipe blames no run for it, and tries again."""


class NoCellsError(ClimstatError):
    """A region or a mask leaves no cell with values."""


def explain(error: BaseException) -> str:
    """One message for any exception, without a traceback."""
    if isinstance(error, ClimstatError):
        return str(error)
    if hasattr(error, "format_message"):  # wrong usage, found only as a recipe's step ran
        return str(error.format_message())
    if isinstance(error, MemoryError):
        return "out of memory. Use a coarser --grid, a smaller region or fewer --jobs."
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}. Check the path, its permissions and the free space."
    return f"unexpected {type(error).__name__}: {error}. Run again with -v and report the traceback."
