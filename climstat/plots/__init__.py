"""A result Dataset to figures. Each module draws the results of the command of its name."""

import logging
from collections.abc import Callable, Iterator
from importlib import import_module
from importlib.util import find_spec
from itertools import islice
from typing import TYPE_CHECKING

from climstat.common.machine import logging_only
from climstat.errors import FigureError

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

#: Pairs of what a figure shows (empty for the main one) and the figure.
Figures = Iterator[tuple[str, "Figure"]]
#: The same before they are drawn. A drawing gives None if there is nothing to show.
Drawings = Iterator[tuple[str, Callable[[], "Figure | None"]]]


def draw(result: "xr.Dataset") -> Figures:
    """Draw the figures of a result, one at a time.

    If any cannot be drawn, the others still come, and then an error names it.
    """
    return draw_part(result, slice(None))


def _drawings(result: "xr.Dataset") -> Drawings:
    from climstat.common.summarised import summarised

    result = summarised(result)
    module = f"climstat.plots.{result.attrs['climstat_command'].replace('-', '_')}"
    if find_spec(module) is None:
        return iter(())
    # Without a writable HOME, matplotlib makes do with a temporary cache and need not say so.
    with logging_only("matplotlib", logging.ERROR):
        return import_module(module).figures(result)


def subjects(result: "xr.Dataset") -> list[str]:
    """What each figure will show, in their order. Some may turn out to have nothing to show."""
    return [what for what, _ in _drawings(result)]


def draw_part(result: "xr.Dataset", part: slice) -> Figures:
    """Those figures of `draw` whose `subjects` lie in a slice."""
    failures: dict[str, Exception] = {}
    for what, drawing in islice(_drawings(result), part.start, part.stop, part.step):
        from climstat.plots.style import house_style, mark_unconverged

        try:
            with house_style():
                figure = drawing()
                if figure is None:
                    continue
                figure.arrange()  # type: ignore[attr-defined]
                if not result.attrs.get("converged", True):
                    mark_unconverged(figure)
        except Exception as error:
            failures[what] = error
            continue
        yield what, figure
    if failures:
        raise FigureError(failures) from next(iter(failures.values()))
