"""The steps of all of a field's files, joined: their order, their lengths and the months they cover."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from climstat.inputs.request.season import Season
from climstat.inputs.time.calendars import mean_month_lengths

BY_NAME = "the file's name"


@dataclass(frozen=True, slots=True)
class Mean:
    """A step whose months were worked out from more than its dates."""

    file: int
    index: int
    season: Season
    evidence: str
    """It completes the words "DJF, by"."""
    year: int | None = None
    """None in a climatology."""


def described(means: Sequence[Mean]) -> list[str]:
    """The months of some means, with a phrase for each kind of evidence."""
    by_evidence: dict[str, list[str]] = {}
    for mean in sorted(means, key=lambda mean: (len(mean.season.months), mean.season.months[-1])):
        by_evidence.setdefault(mean.evidence, []).append(mean.season.name)
    return [f"{season_names(names)}, by {evidence}" for evidence, names in by_evidence.items()]


def season_names(names: Sequence[str]) -> str:
    """Each once, and the twelve months in three words."""
    months = [Season((month,)).name for month in range(1, 13)]
    if set(names) >= set(months):
        names = ["each calendar month", *(name for name in names if name not in months)]
    return ", ".join(dict.fromkeys(names))


@dataclass(frozen=True)
class Timeline:
    """Distinct steps in order of time, each cut into pieces that lie within one month."""

    file: np.ndarray
    """For each step, the position of its file, and below its position in that file."""
    index: np.ndarray
    piece_step: np.ndarray
    piece_month: np.ndarray
    piece_days: np.ndarray
    month_days: np.ndarray
    """For each piece, the length of its whole month."""
    repeats: np.ndarray
    """Rows of (step, file, index): further copies of a step, in order of their files' first dates."""
    frequency: str
    calendar: str
    climatology: bool
    """If so, months run from 0 to 11."""
    mark: str | None = None
    """The part of a step shorter than a month that its stamp marks, where the user says so."""
    one_long_mean: bool = False
    """Whether it is one mean over several years, whose bounds do not tell if it took every month."""
    guessed: bool = False
    """Whether nothing but stamps, or not even those, tells the months of its steps."""
    means: tuple[Mean, ...] = ()
    """All that the files hold, if more than dates told their months. A climatology uses only some."""

    @property
    def step_days(self) -> np.ndarray:
        return np.bincount(self.piece_step, self.piece_days)

    @property
    def step_months(self) -> np.ndarray:
        return np.bincount(self.piece_step, self.piece_days / self.month_days)

    @property
    def once_a_year(self) -> bool:
        """Whether steps are whole months, and every one starts in the same month of the year."""
        _, first_pieces = np.unique(self.piece_step, return_index=True)
        starts = self.piece_month[first_pieces]
        return bool(np.unique(starts % 12).size == 1 and self.step_months.min() > 0.9)

    @property
    def typical_season(self) -> Season:
        """The months of a step in the middle of the record."""
        middle_step = self.file.size // 2
        months = self.piece_month[self.piece_step == middle_step] % 12 + 1
        return Season.parse(",".join(map(str, months)))

    @property
    def holds_whole_years(self) -> bool:
        """Whether it runs from the first moment of a year to the last of one."""
        first = self.piece_month.min()
        last = self.piece_month.max()
        return bool(
            first % 12 == 0 and last % 12 == 11 and np.isin([first, last], self.complete_months()).all()
        )

    def as_calendar_years(self) -> "Timeline":
        """Steps of twelve months, each moved onto the calendar year that holds its middle."""
        late = (self.typical_season.months[0] + 5) % 12 - 6
        return replace(self, piece_month=self.piece_month - late)

    def complete_months(self) -> np.ndarray:
        """The months that the steps cover from end to end."""
        months, inverse = np.unique(self.piece_month, return_inverse=True)
        return months[np.bincount(inverse, self.piece_days / self.month_days) > 0.999]


def timeless(files: int, season: Season, frequency: str, guessed: bool = True) -> Timeline:
    """One step that stands for the whole of a season; further files repeat it."""
    months = np.array(season.months) - 1
    days = np.full(months.size, mean_month_lengths("standard").mean())
    repeats = np.array([(0, file, 0) for file in range(1, files)], dtype=int).reshape(-1, 3)
    return Timeline(
        file=np.zeros(1, dtype=int),
        index=np.zeros(1, dtype=int),
        piece_step=np.zeros_like(months),
        piece_month=months,
        piece_days=days,
        month_days=days,
        repeats=repeats,
        frequency=frequency,
        calendar="none",
        climatology=True,
        guessed=guessed,
    )
