"""The chart through time: each run's overall error against the date of its newest file, placed in an SVG."""

import math
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

from climstat.batch.report.ranking import Ranking
from climstat.common.labels import shorten
from climstat.outputs.formats import readable

HEIGHT = 300
_LEFT = 48
_TOP = 24
_BOTTOM = HEIGHT - 28
#: Room between the frame and the first and last runs.
_INSET = 14
#: A generous mean width of a letter, and the height of a line, at the chart's font size.
_LETTER = 7.6
_LINE = 15
_LONGEST_LABEL = 18
#: Among more runs than this, only those that stand out are labelled.
_MOST_ALL_LABELLED = 40
#: Then there is one label for a new run, and one for a record, in so many units of width.
_WIDTH_A_LABEL = 140
_HOUR = 3_600
_DAY = 24 * _HOUR
#: Runs that were copied in one go have no history, even if midnight fell between them.
_SHORTEST_SPAN = _HOUR


class Tick(NamedTuple):
    position: float
    text: str


class Point(NamedTuple):
    x: float
    y: float
    run: str
    value: float
    shade: str
    """The class in the style sheet, as for a cell of the portrait."""


@dataclass(frozen=True)
class Label:
    point: Point
    text: str
    left: float
    middle: float

    @property
    def right(self) -> float:
        return self.left + _width(self.text)

    @property
    def nearest_x(self) -> float:
        """Where a line from the point meets the label."""
        return min(max(self.point.x, self.left), self.right)

    @property
    def anchor(self) -> str:
        """The part of the text that lies at `nearest_x`."""
        if self.left > self.point.x:
            return "start"
        return "end" if self.right < self.point.x else "middle"

    def overlaps(self, other: "Label") -> bool:
        return (
            abs(self.middle - other.middle) < _LINE
            and self.left < other.right + 4
            and other.left < self.right + 4
        )

    def covers(self, point: Point) -> bool:
        return abs(self.middle - point.y) < _LINE / 2 + 3 and self.left - 4 < point.x < self.right + 4


@dataclass(frozen=True)
class Chart:
    width: int
    points: list[Point]
    labels: list[Label]
    levels: list[Tick]
    dates: list[Tick]
    logarithmic: bool
    left: int = _LEFT
    height: int = HEIGHT


def chart_of(ranking: Ranking, new: Collection[str], width: int) -> Chart | None:
    """None if it would say nothing, as when all runs are of one date."""
    entries = [entry for entry in ranking.ranked if entry.run_date and ranking.measure]
    times = [datetime.fromisoformat(entry.run_date).timestamp() for entry in entries]
    if len({entry.run_date[:10] for entry in entries}) < 2 or max(times) - min(times) < _SHORTEST_SPAN:
        return None
    values = [entry.headline[ranking.measure] for entry in entries]
    # One run that blew up would press all the others onto a line.
    logarithmic = 0 < 10 * min(values) < max(values)
    levels = (_decades if logarithmic else _round_levels)(min(values), max(values))
    height = _scale(levels[0], levels[-1], _BOTTOM, _TOP, math.log if logarithmic else float)
    across = _scale(min(times), max(times), _LEFT + _INSET, width - _INSET, float)
    shades = {each.entry.run: each.overall.shade for each in ranking.standings if each.overall}
    points = [
        Point(across(t), height(v), entry.run, v, shades.get(entry.run, "same"))
        for t, v, entry in zip(times, values, entries)
    ]
    return Chart(
        width=width,
        points=points,
        labels=_placed(_to_label(points, ranking.step.baseline, new, width // _WIDTH_A_LABEL), points, width),
        levels=[Tick(height(level), f"{level:.4g}") for level in levels],
        dates=[Tick(across(time), text) for time, text in _dates(min(times), max(times), width // 170 + 1)],
        logarithmic=logarithmic,
    )


def _scale(
    low: float, high: float, start: float, end: float, spacing: Callable[[float], float]
) -> Callable[[float], float]:
    slope = (end - start) / (spacing(high) - spacing(low))
    return lambda value: round(start + slope * (spacing(value) - spacing(low)), 1)


def _round_levels(low: float, high: float) -> list[float]:
    """About five round numbers that take in the range.

    >>> _round_levels(12, 47)
    [10, 20, 30, 40, 50]
    """
    least = (max(high - low, high / 20) or 1) / 5
    step = next(s for m in (1, 2, 5, 10) if (s := m * 10 ** math.floor(math.log10(least))) >= least)
    return [step * i for i in range(math.floor(low / step), math.floor(high / step) + 2)]


def _decades(low: float, high: float) -> list[float]:
    first = math.floor(math.log10(low))
    last = math.ceil(math.log10(high))
    stride = math.ceil((last - first) / 6)
    return [10.0**power for power in range(first, last + stride, stride)]


def _dates(first: float, last: float, count: int) -> list[tuple[float, str]]:
    """At most so many midnights, evenly spaced; or whole hours, if there are too few of those."""
    unit, form = (_DAY, "%Y-%m-%d") if last - first >= 2 * _DAY else (_HOUR, "%d %b %H:%M")
    start = math.ceil(first / unit)
    end = math.floor(last / unit)
    stride = max(1, math.ceil((end - start) / (count - 1)))
    times = [unit * number for number in range(start, end + 1, stride)]
    return [(time, datetime.fromtimestamp(time, UTC).strftime(form)) for time in times]


def _to_label(points: list[Point], baseline: str, new: Collection[str], most: int) -> list[Point]:
    """In order of their claim to the room. ``points`` are in order of rank."""
    latest_first = sorted(points, key=lambda point: -point.x)
    record_holders: list[Point] = []
    for point in points:
        if not record_holders or point.x < record_holders[-1].x:
            record_holders.append(point)
    chosen = [point for point in points if point.run == baseline]
    chosen += [points[0], points[-1], latest_first[0]]
    chosen += [point for point in latest_first if point.run in new][:most]
    chosen += latest_first if len(points) <= _MOST_ALL_LABELLED else record_holders[:most]
    return list(dict.fromkeys(chosen))


def _placed(chosen: list[Point], points: list[Point], width: int) -> list[Label]:
    """Each label goes to the nearest free place that hides the fewest points, or is left out."""
    labels: list[Label] = []
    for point, name in zip(chosen, shorten([readable(point.run) for point in chosen], _LONGEST_LABEL)):
        text = name if len(name) <= _LONGEST_LABEL else f"{name[:8]}…{name[-9:]}"
        places = (
            Label(point, text, left, point.y + lines * _LINE)
            for lines in (0, -1, 1, -2, 2, -3, 3)
            for left in (point.x + 8, point.x - 8 - _width(text), point.x - _width(text) / 2)
        )
        free = [
            label
            for label in places
            if label.left >= _LEFT and label.right <= width and _LINE / 2 <= label.middle <= _BOTTOM
            if not any(map(label.overlaps, labels)) and not any(map(label.covers, chosen))
        ]
        if free:
            labels.append(min(free, key=lambda label: sum(map(label.covers, points))))
    return labels


def _width(text: str) -> float:
    """Chinese characters and the like take two places, and capitals more than one."""
    wide = sum(unicodedata.east_asian_width(letter) in "WF" or letter in "MWmw@%…" for letter in text)
    return _LETTER * (len(text) + 0.8 * wide + 0.2 * sum(map(str.isupper, text)))
