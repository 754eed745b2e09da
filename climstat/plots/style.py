"""What all figures have in common: their colours, their fonts and their title."""

import io
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.offsetbox import OffsetBox
from matplotlib.rcsetup import cycler
from matplotlib.transforms import ScaledTranslation

from climstat.errors import ClimstatError
from climstat.plots.axes import QuickAxes
from climstat.plots.marks import Label, Marks
from climstat.plots.raster import QuickCanvas
from climstat.plots.words import fitting_size, height, plain, wrapped

#: Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#F0E442", "#777777")
BLUE, RED, GREEN = COLOURS[:3]
#: Paul Tol's darker colours, for further lines.
_FURTHER_COLOURS = ("#332288", "#882255", "#999933", "#000000", "#117733", "#AA4499")
MISSING_COLOUR = "0.85"
_ALARM = "#B2182B"
TITLE_SIZE = 11
_REMARK_SIZE = 8
#: A 90% interval reaches this many standard errors to each side.
Z90 = 1.645
#: Inches around a figure's title.
MARGIN = 0.12
#: Among more runs than this, only the best and the baseline have lines of their own colour.
MOST_NAMED_RUNS = 14
#: Without a date in it, a figure's file is the same whenever it is drawn.
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,
    "figure.titlesize": TITLE_SIZE,
    "figure.dpi": 140,
    "savefig.dpi": "figure",
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "hatch.linewidth": 0.6,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "svg.hashsalt": "climstat",
    "text.usetex": False,
}


@contextmanager
def house_style() -> Iterator[None]:
    is_in_force = all(matplotlib.rcParams[name] == value for name, value in _SETTINGS.items())
    with nullcontext() if is_in_force else matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class HouseFigure(Figure):
    """Ticks and fonts are settled only as a figure is rendered, which may be in the caller's own style."""

    def __init__(self, title: str, width: float, body: float) -> None:
        """With ``body`` inches of height below its title."""
        title = wrapped(plain(title), TITLE_SIZE, width - 2 * MARGIN)
        self.head = height(title, TITLE_SIZE) + 2 * MARGIN
        """The inches that the title takes."""
        super().__init__(figsize=(width, body + self.head))
        QuickCanvas(self)
        self.set_layout_engine("none")
        below_top = self.transFigure + ScaledTranslation(0, -MARGIN, self.dpi_scale_trans)
        self.suptitle(title, y=1, transform=below_top)
        self.marks = Marks(self.dpi_scale_trans)
        """In inches from the lower left corner."""
        self.add_artist(self.marks)

    def arrange(self) -> None:
        """Put in place whatever has waited for the figure's contents."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        if kwargs.get("format") in _UNDATED:
            kwargs.setdefault("metadata", _UNDATED[kwargs["format"]])
        with house_style():
            self.arrange()
            super().savefig(*args, **kwargs)

    def draw(self, renderer: RendererBase) -> None:
        with house_style():
            self.arrange()
            super().draw(renderer)

    def show(self, warn: bool = True) -> None:
        """In a notebook. The figure is not pyplot's, so it has no window of its own."""
        ipython = sys.modules.get("IPython")
        if ipython is None or ipython.get_ipython() is None:
            raise ClimstatError("this figure has no window to be shown in", "Write it to a file with savefig")
        import_module("IPython.display").display(self)

    def _repr_png_(self) -> bytes:
        """Jupyter shows a figure by this, even before anything has imported pyplot."""
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def remarks_that_fit(remarks: Iterable[str], width: float) -> tuple[str, float]:
    """Sentences for the foot of a figure that is ``width`` inches wide, and the inches that they need."""
    text = wrapped(" ".join(remarks), _REMARK_SIZE, width - 0.4)
    return text, 0.1 + (height(text, _REMARK_SIZE) if text else 0)


class _Legend(Legend):
    def draw(self, renderer: RendererBase) -> None:
        """Matplotlib measures each entry anew for every box that it lies within. Once is enough."""
        boxes = self.findobj(OffsetBox)
        for box in boxes:
            vars(box)["get_bbox"] = cache(box.get_bbox)
        try:
            super().draw(renderer)
        finally:
            for box in boxes:
                del vars(box)["get_bbox"]


def add_legend(figure: Figure, handles: Sequence[Artist], labels: Sequence[str], **look: Any) -> None:
    """Centred at the foot."""
    figure.legends.append(_Legend(figure, handles, labels, loc="lower center", **look))


def add_remarks(figure: HouseFigure, text: str) -> None:
    figure.marks.labels.append(
        Label(figure.get_figwidth() / 2, 0.08, text, _REMARK_SIZE, va="bottom", colour="0.2")
    )


def axes_at(
    figure: Figure, left: float, bottom: float, across: float, up: float, **sharing: Any
) -> QuickAxes:
    """Axes placed in inches."""
    width, full = figure.get_size_inches()
    axes = QuickAxes(figure, (left / width, bottom / full, across / width, up / full), **sharing)
    figure.add_axes(axes)
    return axes


def mark_unconverged(figure: Figure) -> None:
    """Say in the title that the chains behind a figure have not converged."""
    first, *others = figure.get_suptitle().split("\n")
    title = "\n".join([f"{first} (NOT CONVERGED)", *others])
    (heading,) = (text for text in figure.texts if text.get_text() == figure.get_suptitle())
    size = fitting_size(title, TITLE_SIZE, figure.get_figwidth() - 2 * MARGIN)
    heading.set(text=title, color=_ALARM, fontsize=size)


def distinct_colours(count: int) -> list[str]:
    """No two are the same, however many are needed."""
    listed = [*COLOURS, *_FURTHER_COLOURS]
    if count <= len(listed):
        return listed[:count]
    return [to_hex(colour) for colour in matplotlib.colormaps["turbo"](np.linspace(0.03, 0.97, count))]


@dataclass(frozen=True)
class RunLine:
    colour: str
    dashes: str
    marker: str


def run_lines(runs: list[str], baseline: str | None) -> dict[str, RunLine]:
    """A line for those of the ranked ``runs`` that a legend is to name."""
    # The last colours, yellow and grey, are too faint for a line.
    colours = COLOURS[:-2]
    named = runs if len(runs) <= MOST_NAMED_RUNS else runs[: len(colours)]
    if baseline and baseline not in named:
        named = [*named, baseline]
    lines = []
    for dashes, marker in (("-", "o"), ("--", "s"), (":", "^")):
        lines += [RunLine(colour, dashes, marker) for colour in colours]
    return dict(zip(named, lines))
