"""Sparing the program an import of Dask that xarray makes only to check a type."""

import sys
from typing import Any


def import_dask_only_for_its_arrays() -> None:
    """Whenever xarray makes a variable, it imports ``dask.array`` to ask whether the values are Dask's.

    That takes a third of a second. No value can be a Dask array before that module is imported, so until then
    the question is answered without it. Nothing is hidden, and Dask's arrays are recognised as ever.

    This replaces a function inside xarray, so it is for the program's process, and not for a user's session.
    """
    from xarray.core import variable

    usual = getattr(variable, "array_type", None)
    if usual is None or usual.__module__ == __name__:
        return

    def array_type(library: str) -> Any:
        return () if library == "dask" and "dask.array" not in sys.modules else usual(library)

    vars(variable)["array_type"] = array_type
