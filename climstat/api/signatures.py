"""Signatures that `help` can show. Type checkers read the source, and so still see the types."""

import inspect
import textwrap
from functools import partial
from typing import Any

from climstat.parallel.tasks import SERIAL, Workers

#: With the function's name before it, the first line still fits in 110 columns.
_WIDTH = 88
_NO_BREAK = "\0"


class _Signature(inspect.Signature):
    def __str__(self) -> str:
        """Lines break only between parameters."""
        unbroken = super().__str__().replace(" ", _NO_BREAK).replace(f",{_NO_BREAK}", ", ")
        lines = textwrap.wrap(unbroken, _WIDTH, break_long_words=False, break_on_hyphens=False)
        return "\n        ".join(lines).replace(_NO_BREAK, " ")


class _Serial(Workers):
    def __repr__(self) -> str:
        return "Workers()"


class _Named(partial):
    def __repr__(self) -> str:
        return self.func.__name__.lstrip("_")


def _shown(default: object) -> object:
    """A default that acts as the true one does, but is shown by its name."""
    if default is SERIAL:
        return _Serial()
    return _Named(default) if callable(default) and default is not inspect.Parameter.empty else default


def make_readable(export: Any) -> None:
    """Leave only the names and the defaults in the signature of a function, or of a class and its methods."""
    if inspect.isclass(export):
        for member in vars(export).values():
            if inspect.isfunction(member):
                make_readable(member)
    elif not isinstance(getattr(export, "__signature__", None), _Signature):
        export.__signature__ = _Signature(
            [
                parameter.replace(annotation=parameter.empty, default=_shown(parameter.default))
                for parameter in inspect.signature(export).parameters.values()
            ]
        )
