"""Quick PNG files: each letter is turned into pixels only once, and a fast library compresses the picture."""

import re
import struct
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any

import deflate
import matplotlib
import numpy as np
from matplotlib.backend_bases import GraphicsContextBase
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.cbook import open_file_cm
from matplotlib.font_manager import FontProperties

# ISA-L is four times as quick as libdeflate, for files a tenth larger, but is not built for every machine.
try:
    from isal.isal_zlib import compress  # type: ignore[import-not-found,unused-ignore]
except ImportError:
    from deflate import zlib_compress as compress  # type: ignore[assignment,no-redef,unused-ignore]

# --- Text

#: A line is put together from single letters. Only the capitals that overhang are kerned with the next.
_PIECES = re.compile("[AFKLPTVWY][A-Za-z]|.")
#: Letters that run from right to left, or that change their neighbours' shapes.
_SHAPED = re.compile("[\u0300-\u036f\u0590-\u1cff\u200c-\u200f\u202a-\u202e\ufb1d-\ufeff]")
_REMEMBERED = 1024


class _Face:
    """A font at one size and resolution. Its pictures of text have a margin all round the letters."""

    def __init__(self, font: FontProperties, dpi: float) -> None:
        self._font = font
        self._dpi = dpi
        self._ruler = RendererAgg(1, 1, dpi)
        em = font.get_size_in_points() * dpi / 72
        self.margin = round(0.3 * em) + 1
        self.below = round(0.4 * em) + 1
        self.above = round(1.2 * em) + 1
        self._bars = self._ink_width("||")
        self._piece = lru_cache(_REMEMBERED)(self._render)
        self.line = lru_cache(_REMEMBERED)(self._compose)

    def _ink_width(self, text: str) -> float:
        return self._ruler.get_text_width_height_descent(text, self._font, ismath=False)[0]

    def _render(self, piece: str) -> tuple[np.ndarray, float]:
        advance = self._ink_width(f"|{piece}|") - self._bars  # between two bars even a space has a width
        sheet = RendererAgg(int(advance) + 2 * self.margin, self.above + self.below, self._dpi)
        sheet.draw_text(sheet.new_gc(), self.margin, self.above, piece, self._font, 0)
        return np.asarray(sheet.buffer_rgba())[..., 3].copy(), advance

    def _compose(self, text: str) -> tuple[np.ndarray, tuple[float, float, float]]:
        """The ink of a line with the top row first; and its width, height and descent."""
        pieces = [self._piece(piece) for piece in _PIECES.findall(text)]
        width = sum(advance for _, advance in pieces)
        ink = np.zeros((self.above + self.below, int(width) + 2 * self.margin + 2), dtype=np.uint8)
        pen = 0.0
        for own, advance in pieces:
            part = ink[:, round(pen) : round(pen) + own.shape[1]]
            np.maximum(part, own, out=part)
            pen += advance
        rows = np.flatnonzero(ink.any(axis=1))
        top, bottom = (rows[0], rows[-1] + 1) if rows.size else (self.above, self.above)
        return ink, (width, float(bottom - top), float(bottom - self.above))


@lru_cache(maxsize=64)
def _face(font: FontProperties, meant: str, dpi: float) -> _Face:
    """The caller's settings decide which fonts are ``meant`` by a family such as sans-serif."""
    return _Face(font, dpi)


class QuickRenderer(RendererAgg):
    """It draws as its parent does, but sets level and upright text on whole pixels."""

    def __init__(self, width: float, height: float, dpi: float) -> None:
        super().__init__(width, height, dpi)
        self._faces: dict[int, _Face] = {}

    def _face_of(self, font: FontProperties) -> _Face:
        if (key := hash(font)) not in self._faces:
            settings: Any = matplotlib.rcParams
            meant = str([settings.get(f"font.{family}") for family in font.get_family()])
            self._faces[key] = _face(font.copy(), meant, self.dpi)
        return self._faces[key]

    def get_text_width_height_descent(
        self, s: str, prop: FontProperties, ismath: Any
    ) -> tuple[float, float, float]:
        if ismath or _SHAPED.search(s):
            return super().get_text_width_height_descent(s, prop, ismath)
        return self._face_of(prop).line(s)[1]

    def draw_text(
        self,
        gc: GraphicsContextBase,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        red, green, blue, opacity = (round(255 * part) for part in gc.get_rgb())
        if ismath or angle not in (0, 90) or opacity < 255 or _SHAPED.search(s):
            super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
            return
        face = self._face_of(prop)
        ink = face.line(s)[0]
        x, y = round(x), round(self.height - y)
        if angle:
            ink, x, y = ink.T, x - face.above, y - face.margin
        else:
            ink, x, y = ink[::-1], x - face.margin, y - face.below
        pixels = ink.astype("<u4", order="C") << 24 | (red | green << 8 | blue << 16)
        self.draw_image(gc, x, y, pixels.view(np.uint8).reshape(*ink.shape, 4))

    def release(self) -> None:
        """Free the pixels. Texts refer to their renderer, in cycles that Python is slow to notice."""
        super().__init__(1, 1, self.dpi)


# --- The file

#: In either library, the next levels take far longer for a slightly smaller file.
_COMPRESSION = 2
_INCHES_A_METRE = 39.37
_LARGEST_KEPT_BYTES = 30_000_000


def png(pixels: np.ndarray, dpi: float) -> bytes:
    """From bytes by (row, column, RGBA). Flat colours compress well enough without PNG's filters."""
    up, across, _ = pixels.shape
    rows = np.empty((up, 1 + 4 * across), dtype=np.uint8)
    rows[:, 0] = 0
    rows[:, 1:] = pixels.reshape(up, -1)
    density = round(dpi * _INCHES_A_METRE)
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", across, up, 8, 6, 0, 0, 0),
        b"pHYs" + struct.pack(">IIB", density, density, 1),
        b"IDAT" + compress(rows.data, _COMPRESSION),
        b"IEND",
    )
    framed = (struct.pack(">I", len(own) - 4) + own + struct.pack(">I", deflate.crc32(own)) for own in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


@cache
def _keep_freed_memory() -> None:
    """Let each figure use the memory of the one before, since fresh pages cost more than painting them.

    The GNU C library gives a large block back to the system, unless it has freed a larger one before:
    see M_MMAP_THRESHOLD in mallopt(3). This block is never touched, so it takes no memory.
    """
    with suppress(MemoryError):
        np.empty(_LARGEST_KEPT_BYTES, dtype=np.uint8)


class QuickCanvas(FigureCanvasAgg):
    def print_png(
        self, filename_or_obj: Any, *, metadata: Any = None, pil_kwargs: Any = None, **_: Any
    ) -> None:
        if metadata or pil_kwargs:
            super().print_png(filename_or_obj, metadata=metadata, pil_kwargs=pil_kwargs)
            return
        _keep_freed_memory()
        renderer = QuickRenderer(*self.get_width_height(physical=True), self.figure.dpi)
        pixels = np.asarray(renderer.buffer_rgba())
        ground = self.figure.patch
        is_white = (
            ground.get_visible() and ground.get_facecolor() == (1, 1, 1, 1) and not ground.get_linewidth()
        )
        if is_white:  # Agg would blend it in, pixel by pixel
            pixels.fill(255)
            ground.set_visible(False)
        try:
            self.figure.draw(renderer)
        finally:
            if is_white:
                ground.set_visible(True)
        picture = png(pixels, self.figure.dpi)
        renderer.release()
        with open_file_cm(filename_or_obj, "wb") as file:
            file.write(picture)
