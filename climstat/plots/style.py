"""What all figures have in common: their look, and words that fit."""

import gc
import math
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.rcsetup import cycler
from matplotlib.textpath import text_to_path

from climstat.common.labels import shorten

# --- Text that fits

#: What a score is, for an axis or a colour bar.
SCORE_LABEL = "error / interannual variability"
_UNITS = {
    "degC": "°C",
    "degF": "°F",
    "K2": "K²",
    "m s-1": "m/s",
    "W m-2": "W/m²",
    "km-1": "1/km",
    "1": "",
}
#: Letters on a raster are rounded to whole pixels, and come out this much wider than their outlines.
_HINTING = 1.05
_POINTS_AN_INCH = 72
#: The height of a line of text, in font sizes.
_LINE_SPACING = 1.25


def plain(text: object) -> str:
    """Users' text, kept from being read as mathematics, and with a code for each letter that no font has."""
    return _printable(str(text)).replace("$", r"\$")


def _printable(text: str) -> str:
    if text.isascii() and text.isprintable():
        return text
    families = FontProperties().get_family()
    fonts = [get_font(findfont(FontProperties(family=[family]))) for family in families]
    shown = []
    for letter in text:
        has_glyph = any(font.get_char_index(ord(letter)) for font in fonts)
        code = ascii(letter)[1:-1]
        shown.append(letter if has_glyph or letter == "\n" else code)
    return "".join(shown)


def names(labels: Iterable[object], width: int = 24) -> list[str]:
    return [plain(label) for label in shorten([_printable(str(label)) for label in labels], width)]


def with_unit(label: str, unit: str | None) -> str:
    shown = _UNITS.get(unit or "", unit or "").replace("^2", "²").replace("W m-2", "W/m²")
    if label and shown:
        return plain(f"{label} ({shown})")
    return plain(label or shown)


@cache
def _letter_points(letter: str) -> float:
    """The width of a letter at a font size of one point."""
    font = FontProperties(family="DejaVu Sans", size=100)
    # Between two bars even a space has a width.
    with_letter, _, _ = text_to_path.get_text_width_height_descent(f"|{letter}|", font, ismath=False)
    bars_alone, _, _ = text_to_path.get_text_width_height_descent("||", font, ismath=False)
    return (with_letter - bars_alone) / 100


def inches(text: str, size: float) -> float:
    """The width of the longest line at a font size, known before anything is drawn."""
    return (
        max(sum(map(_letter_points, line)) for line in text.split("\n")) * size * _HINTING / _POINTS_AN_INCH
    )


def wrapped(text: str, size: float, room: float) -> str:
    """Text with its long lines broken, so that none is wider than ``room`` inches."""
    lines = []
    for line in text.split("\n"):
        letters = len(line)
        broken = line
        while inches(broken, size) > room and letters > 1:
            letters -= 1
            broken = textwrap.fill(line, letters)
        lines.append(broken)
    return "\n".join(lines)


def fitting_size(text: str, size: float, room: float) -> float:
    """The font size, reduced if that is needed to fit the text into ``room`` inches."""
    return min(size, size * room / max(inches(text, size), 1e-9))


def height(text: str, size: float) -> float:
    """In inches."""
    return (text.count("\n") + 1) * _LINE_SPACING * size / _POINTS_AN_INCH


# --- Colours, layout and legends

#: Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#F0E442", "#777777")
BLUE, RED, GREEN = COLOURS[:3]
_ALARM = "#B2182B"
TITLE_SIZE = 11
_REMARK_SIZE = 8
#: Inches around a figure's title.
_MARGIN = 0.12
#: Among more runs than this, only the best and the baseline have lines of their own colour.
_MOST_NAMED = 14
_PIXELS_BETWEEN_COLLECTIONS = 12e6
#: zlib's usual level, 6, takes far longer for a slightly smaller file.
_PNG_COMPRESSION = 3
_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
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
    "text.usetex": False,
}


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class _HouseFigure(Figure):
    """Ticks and fonts are settled only as a figure is rendered, which may be in the caller's own style."""

    _pixels_saved: ClassVar[float] = 0

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        # A saved figure holds its pixels in reference cycles, which Python is slow to notice by itself.
        _HouseFigure._pixels_saved += self.bbox.width * self.bbox.height
        if _HouseFigure._pixels_saved > _PIXELS_BETWEEN_COLLECTIONS:
            _HouseFigure._pixels_saved = 0
            gc.collect()
        if kwargs.get("format") == "png":
            kwargs.setdefault("pil_kwargs", {"compress_level": _PNG_COMPRESSION})
        with house_style():
            super().savefig(*args, **kwargs)

    def draw(self, renderer: RendererBase) -> None:
        with house_style():
            super().draw(renderer)


def titled_figure(title: str, width: float, body: float) -> Figure:
    """A figure to be laid out by `axes_at`, with ``body`` inches of height below its title."""
    title = wrapped(plain(title), TITLE_SIZE, width - 2 * _MARGIN)
    full = body + height(title, TITLE_SIZE) + 2 * _MARGIN
    figure = _HouseFigure(figsize=(width, full))
    figure.set_layout_engine("none")
    figure.suptitle(title, y=1 - _MARGIN / full)
    return figure


def remarks_that_fit(remarks: Iterable[str], width: float) -> tuple[str, float]:
    """Sentences for the foot of a figure that is ``width`` inches wide, and the inches that they need."""
    text = wrapped(" ".join(remarks), _REMARK_SIZE, width - 0.4)
    return text, 0.1 + (height(text, _REMARK_SIZE) if text else 0)


def add_remarks(figure: Figure, text: str) -> None:
    y = 0.08 / figure.get_figheight()
    figure.text(0.5, y, text, ha="center", va="bottom", size=_REMARK_SIZE, color="0.2")


def axes_at(figure: Figure, left: float, bottom: float, across: float, up: float) -> Axes:
    """Axes placed in inches."""
    width, full = figure.get_size_inches()
    return figure.add_axes((left / width, bottom / full, across / width, up / full))


def mark_unconverged(figure: Figure) -> None:
    """Say in the title that the chains behind a figure have not converged."""
    first, *others = figure.get_suptitle().split("\n")
    title = "\n".join([f"{first} (NOT CONVERGED)", *others])
    (heading,) = (text for text in figure.texts if text.get_text() == figure.get_suptitle())
    size = fitting_size(title, TITLE_SIZE, figure.get_figwidth() - 2 * _MARGIN)
    heading.set(text=title, color=_ALARM, fontsize=size)


@dataclass(frozen=True)
class RunLine:
    colour: str
    dashes: str
    marker: str


def run_lines(runs: list[str], baseline: str | None) -> dict[str, RunLine]:
    """A line for those of the ranked ``runs`` that a legend is to name."""
    # The last colours, yellow and grey, are too faint for a line.
    colours = COLOURS[:-2]
    named = runs if len(runs) <= _MOST_NAMED else runs[: len(colours)]
    if baseline and baseline not in named:
        named = [*named, baseline]
    lines = []
    for dashes, marker in (("-", "o"), ("--", "s"), (":", "^")):
        lines += [RunLine(colour, dashes, marker) for colour in colours]
    return dict(zip(named, lines))


def panels(
    count: int, title: str, size: tuple[float, float] = (3.2, 2.6), columns: int | None = None, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A titled figure with ``count`` axes, each of ``size`` inches."""
    columns = min(count, columns or max(3, math.ceil(math.sqrt(count))))
    rows = math.ceil(count / columns)
    width = max(size[0] * columns, 6)
    title = wrapped(plain(title), TITLE_SIZE, width - 2 * _MARGIN)
    full = size[1] * rows + height(title, TITLE_SIZE) + 2 * _MARGIN
    figure = _HouseFigure(figsize=(width, full), layout="constrained")
    figure.suptitle(title)
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def legend_below(figure: Figure, axes: Axes) -> None:
    """One legend for the figure, from the labelled things in one of its axes."""
    handles, labels = axes.get_legend_handles_labels()
    legend_of(figure, handles, labels)


def legend_of(figure: Figure, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    """A legend below the panels, in as many columns as fit. The figure grows by its further rows."""
    handle_and_gaps = 0.62
    column = max(inches(label, 9) for label in labels) + handle_and_gaps
    rows = math.ceil(len(labels) / max(1, int(figure.get_figwidth() / column)))
    figure.set_figheight(figure.get_figheight() + 0.2 * (rows - 1))
    figure.legend(handles, labels, loc="outside lower center", ncols=math.ceil(len(labels) / rows))
