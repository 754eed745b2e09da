"""Names that the file system allows, but that a library or a table would change."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def as_text(name: str) -> str:
    r"""A file's name with any bytes that are not text spelt out, so that it can be stored and shown.

    >>> print(as_text(os.fsdecode(b"caf\xe9")))
    caf\xe9
    """
    return os.fsencode(name).decode(sys.getfilesystemencoding(), "backslashreplace")


@contextmanager
def for_netcdf_library(path: str | os.PathLike[str]) -> Iterator[str]:
    """The path, or a temporary link to it if the netCDF library would take it for another.

    That library reads a backslash as a slash, and takes only names that are text.
    """
    whole = os.path.join(os.getcwd(), path)
    if os.sep == "\\" or (whole.isprintable() and "\\" not in whole):
        yield whole
        return
    import tempfile

    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder, "file.nc")
        link.symlink_to(whole)
        yield str(link)
