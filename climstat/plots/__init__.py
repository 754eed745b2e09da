"""A result Dataset to figures. Each module draws the results of the command of its name."""

import logging
from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

#: Pairs of what a figure shows (empty for the main one) and the figure.
Figures = Iterator[tuple[str, "Figure"]]


def draw(result: "xr.Dataset") -> Figures:
    """The figures of a result, fresh or from `open_result`, one at a time.

    ``dict(draw(result))[""]`` is the main figure.
    """
    from climstat.summarised import summarised

    result = summarised(result)
    module = f"climstat.plots.{result.attrs['climstat_command'].replace('-', '_')}"
    if find_spec(module) is None:
        return
    # Without a writable HOME, matplotlib makes do with a temporary cache and need not say so.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    from climstat.plots.style import house_style, mark_unconverged

    with house_style():
        for what, figure in import_module(module).figures(result):
            if not result.attrs.get("converged", True):
                mark_unconverged(figure)
            yield what, figure
