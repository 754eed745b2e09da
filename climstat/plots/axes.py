"""Axes that draw their ticks in bulk.

Matplotlib makes five artists for every tick, and that takes most of the time of a small figure. Here they are
made only if a caller asks for them, or for a look that needs them, and matplotlib then draws them as usual.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis, YAxis
from matplotlib.backend_bases import RendererBase
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import FixedFormatter, LogFormatter, NullLocator

from climstat.plots.marks import Label, stroke, write
from climstat.plots.words import height, inches, number

#: The settings of ticks that are drawn in bulk, by matplotlib's inner names.
_SIMPLE = {"size", "labelsize", "labelrotation", "tick1On", "tick2On", "label1On", "label2On", "gridOn"}
_TICK_LISTS = ("majorTicks", "minorTicks")
# In points.
_MAJOR_LENGTH = 3.5
_MINOR_LENGTH = 2.0
_TICK_PAD = 3.5
_LABEL_PAD = 4.0
_TICK_WIDTH = 0.8
_TICK_FONT = 8.5


class _LogLabels(LogFormatter):
    """Matplotlib's own are set as mathematics, whose parser takes longer to start than a figure to draw."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return number(x) if super().__call__(x, pos) else ""


class _BulkTicks(Axis):
    _major_tick_kw: dict[str, Any]
    room: float | None = None
    """The inches by which ticks are chosen, so that a layout does not change them by moving the axes."""

    @property
    def _has_artists(self) -> bool:
        return "majorTicks" in vars(self)

    @contextmanager
    def _no_artists_made(self) -> Iterator[None]:
        absent = [name for name in _TICK_LISTS if name not in vars(self)]
        vars(self).update({name: [] for name in absent})
        try:
            yield
        finally:
            for name in absent:
                vars(self).pop(name, None)

    def set_clip_path(self, *args: Any, **kwargs: Any) -> None:
        """Only grid lines are clipped, and those end at the frame."""

    def set_tick_params(self, *args: Any, **kwargs: Any) -> None:
        with self._no_artists_made():
            super().set_tick_params(*args, **kwargs)

    def set_ticks(self, ticks: Any, labels: Any = None, *, minor: bool = False, **kwargs: Any) -> Any:
        if self._has_artists or minor or kwargs:
            return super().set_ticks(ticks, labels, minor=minor, **kwargs)
        vars(self)["get_major_ticks"] = lambda _: []
        try:
            super().set_ticks(ticks)
        finally:
            del vars(self)["get_major_ticks"]
        if labels is not None:
            self.set_major_formatter(FixedFormatter([str(label) for label in labels]))
        return []

    def get_tick_space(self) -> int:
        points = 72 * self.room if self.room else self._length() * 72 / self.axes.figure.dpi
        return int(points / (self._font_size() * (4 if self._is_level else 2.5)))

    @property
    def _is_level(self) -> bool:
        return isinstance(self, XAxis)

    @property
    def _is_upright(self) -> bool:
        return self._major_tick_kw.get("labelrotation") == 90

    def _length(self) -> float:
        return self.axes.bbox.width if self._is_level else self.axes.bbox.height

    def _font_size(self) -> float:
        size = self._major_tick_kw.get("labelsize", _TICK_FONT)
        return FontProperties(size=size).get_size_in_points() if isinstance(size, str) else size

    def _ticks(self) -> list[tuple[float, str, float]]:
        """Of each within the limits: its share of the way along the axis, its label and its length."""
        kinds = [(self.major, self.get_majorticklocs(), self._major_tick_kw.get("size", _MAJOR_LENGTH))]
        if not isinstance(self.minor.locator, NullLocator):
            kinds.append((self.minor, self.get_minorticklocs(), _MINOR_LENGTH))
        ticks = []
        for ticker, values, length in kinds:
            assert ticker.formatter is not None
            first, last, *places = self.get_transform().transform(np.append(self.get_view_interval(), values))
            for place, text in zip(places, ticker.formatter.format_ticks(values)):  # type: ignore[arg-type]
                if -1e-9 <= (share := float((place - first) / (last - first))) <= 1 + 1e-9:
                    ticks.append((share, text, length))
        return ticks

    def _tick_reach(self, texts: list[str]) -> tuple[float, float]:
        """The inches from the frame to the near side of the ticks' labels, and to their far side."""
        length = self._major_tick_kw.get("size", _MAJOR_LENGTH)
        near = (length + _TICK_PAD) / 72
        if not (self._major_tick_kw.get("label1On") and any(texts)):
            return near, length / 72
        size = self._font_size()
        if self._is_level and not self._is_upright:
            return near, near + max(height(text, size) for text in texts) - 0.25 * size / 72
        return near, near + max(inches(text, size) for text in texts)

    def _offset(self) -> str:
        """The power of ten by which the ticks' labels are to be multiplied."""
        offset = self.get_major_formatter().get_offset() if self._major_tick_kw.get("label1On") else ""
        return offset and "×" + number(float(offset.replace("−", "-"))) if "+" not in offset else offset

    def needs(self) -> tuple[float, float]:
        """The inches that the ticks and the label take beside the frame, and beyond its far end."""
        ticks = self._ticks()
        _, depth = self._tick_reach([text for _, text, _ in ticks])
        if text := self.get_label_text():
            depth += _LABEL_PAD / 72 + height(text, float(self.label.get_fontsize()))
        elif self._is_level and self._offset():
            depth += _LABEL_PAD / 72 + height("", self._font_size())
        if not self._is_level:
            return depth, height("", self._font_size()) * (1.2 if self._offset() else 0.4)
        length = self.room or math.inf
        shown = ticks if self._major_tick_kw.get("label1On") and not self._is_upright else []
        return depth, max(
            [0, *(inches(text, self._font_size()) / 2 - (1 - at) * length for at, text, _ in shown)]
        )

    def draw(self, renderer: RendererBase) -> None:
        look = self._major_tick_kw
        is_simple = look.keys() <= _SIMPLE and look.get("labelrotation", 0) in (0, 90)
        is_simple &= not (
            look["gridOn"] or look.get("tick2On") or (look.get("label2On") and not self._is_level)
        )
        if self._has_artists or not is_simple:
            super().draw(renderer)
        elif self.get_visible():
            self._draw_in_bulk(renderer)

    def _draw_in_bulk(self, renderer: RendererBase) -> None:
        to_pixels = self.axes.figure.dpi_scale_trans
        left, bottom, across, up = (value / self.axes.figure.dpi for value in self.axes.bbox.bounds)
        level = self._is_level

        def point(share: float, outward: float) -> tuple[float, float]:
            return (
                (left + share * across, bottom - outward) if level else (left - outward, bottom + share * up)
            )

        ticks = self._ticks()
        if self._major_tick_kw.get("tick1On"):
            lines = [(point(at, 0), point(at, length / 72)) for at, _, length in ticks if length]
            stroke(renderer, lines, to_pixels, _TICK_WIDTH)
        near, far = self._tick_reach([text for _, text, _ in ticks])
        size = self._font_size()
        ha, va = ("center", "top") if level else ("right", "center")
        labels = []
        for side, outward, own_va in (("label1On", near, va), ("label2On", -up - near, "bottom")):
            if self._major_tick_kw.get(side):
                labels += [
                    Label(*point(at, outward), text, size, ha, own_va, self._is_upright)
                    for at, text, _ in ticks
                ]
        beyond = far + _LABEL_PAD / 72
        if text := self.get_label_text():
            own_size = float(self.label.get_fontsize())
            colour: Any = self.label.get_color()
            labels.append(Label(*point(0.5, beyond), text, own_size, ha, va, not level, colour))
        if (offset := self._offset()) and level:
            labels.append(Label(*point(1, beyond), offset, size, "right", "top"))
        elif offset:
            labels.append(Label(left + 0.04, bottom + up, offset, size, "left", "top"))
        write(renderer, labels, to_pixels)


class _XAxis(_BulkTicks, XAxis):
    pass


class _YAxis(_BulkTicks, YAxis):
    pass


class QuickAxes(Axes):
    xaxis: _XAxis
    yaxis: _YAxis

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for spine in self.spines.values():  # which otherwise wait for the first tick to place them
            spine.set_position(("outward", 0))
        for axis in (self.xaxis, self.yaxis):  # lest ticks that are made later take the caller's own style
            axis.set_tick_params(which="both", labelsize=_TICK_FONT)

    def _init_axis(self) -> None:
        """Matplotlib's hook for projections, whose axes it clears itself."""
        self.xaxis = _XAxis(self, clear=False)
        self.yaxis = _YAxis(self, clear=False)
        for side, spine in self.spines.items():
            spine.register_axis(self.xaxis if side in ("bottom", "top") else self.yaxis)

    def set_xscale(self, value: Any, **kwargs: Any) -> None:
        super().set_xscale(value, **kwargs)
        _label_logarithms(self.xaxis)

    def set_yscale(self, value: Any, **kwargs: Any) -> None:
        super().set_yscale(value, **kwargs)
        _label_logarithms(self.yaxis)


def _label_logarithms(axis: Axis) -> None:
    if axis.get_scale() == "log":
        axis.set_major_formatter(_LogLabels())
        axis.set_minor_formatter(_LogLabels(labelOnlyBase=False))
