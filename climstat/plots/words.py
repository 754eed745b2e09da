"""Words, units and numbers for figures, and how much room they take."""

import io
import math
import re
import textwrap
from collections.abc import Iterable
from functools import cache, lru_cache
from pathlib import Path
from string import ascii_lowercase

import matplotlib
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ft2font import FT2Font

from climstat.common.labels import shorten

#: What a score is, for an axis or a colour bar.
SCORE_LABEL = "error / interannual variability"
_UNITS = {
    "degC": "°C",
    "degF": "°F",
    "m s-1": "m/s",
    "W m-2": "W/m²",
    "km-1": "1/km",
    "1": "",
}
#: The digit of a chemical formula, such as CO2 or CH4, is no power.
_POWER = re.compile(r"(?<=[A-Za-z)])(?<!O)(?<![CN]H)(?:\^|\*\*)?(-?\d)(?![\w.])")
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
#: Letters on a raster are rounded to whole pixels, and come out this much wider than their outlines.
_HINTING = 1.05
_POINTS_AN_INCH = 72
#: In letters, and in inches at the usual font size.
_LONGEST_NAME = 72
_WIDEST_NAME = 4.8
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
    """Long names lose the words that they share. The words that tell them apart are cut only if immense."""
    printable = [_printable(str(label)) for label in labels]
    for longest in range(_LONGEST_NAME, 0, -8):
        short = shorten(printable, width, longest)
        if all(inches(label, 9) <= _WIDEST_NAME for label in short):
            break
    return [plain(label) for label in short]


def with_unit(label: str, unit: str | None) -> str:
    """A label with its unit as a journal prints it.

    >>> with_unit("flux", "kg m-2 s-1"), with_unit("", "(W m-2)^2"), with_unit("share", "1")
    ('flux (kg m⁻² s⁻¹)', '(W/m²)²', 'share')
    """
    shown = _UNITS.get(unit or "", unit or "").replace("W m-2", "W/m²").replace("degC", "°C")
    shown = _POWER.sub(lambda power: power[1].translate(_RAISED), shown)
    if label and shown:
        return plain(f"{label} ({shown})")
    return plain(label or shown)


def number(value: float, digits: int = 6) -> str:
    """At most so many digits, or all before the decimal point.

    >>> number(-0.012345, 3), number(101325.2, 3), number(2.5e-7), number(1e9)
    ('−0.0123', '101,325', '2.5×10⁻⁷', '10⁹')
    """
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    if 10**digits - 0.5 <= abs(value) < 1e6 or (
        1e4 <= abs(value) < 1e6 and (digits <= 5 or value == round(value))
    ):
        return f"{value:,.0f}".replace("-", "−")
    factor, _, power = f"{value:z.{digits}g}".partition("e")
    factor = factor.replace("-", "−")
    if not power:
        return factor
    return re.sub("^(−?)1×", r"\1", f"{factor}×10{str(int(power)).translate(_RAISED)}")


def panel_letter(position: int) -> str:
    """As a caption would cite it.

    >>> panel_letter(0), panel_letter(26)
    ('(a)', '(aa)')
    """
    rounds, last = divmod(position, 26)
    return f"({ascii_lowercase[rounds % 26 - 1] * bool(rounds)}{ascii_lowercase[last]})"


def lettered(heading: str, position: int, count: int) -> str:
    """The heading of one among so many panels."""
    return f"{panel_letter(position)} {heading}" if count > 1 else heading


@cache
def _usual_font() -> FT2Font:
    """From memory, since forked workers would share their place in an open file, and misread its letters."""
    return FT2Font(io.BytesIO(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf").read_bytes()))


@cache
def _letter_points(letter: str) -> float:
    """The width of a letter at a font size of one point."""
    font = _usual_font()
    if not font.get_char_index(ord(letter)):
        return 1.0
    font.set_size(100, _POINTS_AN_INCH)
    return font.load_char(ord(letter)).linearHoriAdvance / 2**16 / 100


def inches(text: str, size: float) -> float:
    """The width of the longest line at a font size, known before anything is drawn."""
    return (
        max(sum(map(_letter_points, line)) for line in text.split("\n")) * size * _HINTING / _POINTS_AN_INCH
    )


@lru_cache(maxsize=256)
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
    fitting = size * room / max(inches(text, size), 1e-9)
    # The fewer the sizes, the fewer letters have to be turned into pixels.
    return size if fitting >= size else max(math.floor(2 * fitting) / 2, 1)


def height(text: str, size: float) -> float:
    """In inches."""
    return (text.count("\n") + 1) * _LINE_SPACING * size / _POINTS_AN_INCH
