"""What all figures have in common."""

import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from climstat.labels import shorten

#: Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#F0E442", "#777777")
BLUE, RED, GREEN = COLOURS[:3]
_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "figure.titlesize": 11,
    "figure.dpi": 140,
    "savefig.dpi": "figure",
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "text.usetex": False,
}


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def plain(text: object) -> str:
    """Users' text, kept from being read as mathematics."""
    return str(text).replace("$", r"\$")


def names(labels: Iterable[object], width: int = 24) -> list[str]:
    return [plain(label) for label in shorten([str(label) for label in labels], width)]


def with_unit(label: str, unit: str | None) -> str:
    shown = {"degC": "°C", "degF": "°F", "K2": "K²", "m s-1": "m/s", "km-1": "1/km", "1": ""}.get(
        unit or "", unit
    )
    return plain(f"{label} ({shown})" if shown and label else label or shown or "")


def panels(
    count: int, title: str, size: tuple[float, float] = (3.2, 2.6), columns: int | None = None, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A titled figure with ``count`` axes, each of ``size`` inches."""
    columns = min(count, columns or max(3, math.ceil(math.sqrt(count))))
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(size[0] * columns, 6), size[1] * rows + 0.4), layout="constrained")
    figure.suptitle(plain(title))
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def legend_below(figure: Figure, axes: Axes) -> None:
    """One legend for the figure, from the labelled things in one of its axes."""
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), 5))
