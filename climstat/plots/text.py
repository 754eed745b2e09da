"""Words for figures, and making them fit."""

import textwrap
from collections.abc import Iterable
from functools import cache

from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.textpath import text_to_path

from climstat.labels import shorten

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
