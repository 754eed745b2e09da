"""A season: some months of the year."""

from dataclasses import dataclass

MONTHS = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip
_INITIALS = "".join(month[0] for month in MONTHS)


@dataclass(frozen=True)
class Season:
    """Months (1 to 12) in the order in which they pass. A season belongs to the year of its last."""

    months: tuple[int, ...] = tuple(range(1, 13))

    @classmethod
    def parse(cls, text: str) -> "Season":
        """Read ``ANN``, initials, a month's name, or month numbers.

        >>> Season.parse("djf").months, Season.parse("1,2,12").name, Season.parse("Dec").months
        ((12, 1, 2), 'DJF', (12,))
        """
        word = text.strip().upper()
        if word in ("ANN", "ANNUAL", "YEAR"):
            return cls()
        months = [_month(part.strip()) for part in word.split(",")]
        if not all(months):
            months = _from_initials(word) or months
        if not all(months) or len(set(months)) < len(months):
            raise ValueError(f"{text!r} is not a season such as ANN, DJF, JJAS, Dec or 6,7,8")
        # Consecutive months, in whatever order they were typed, start where their run starts.
        starts = [month for month in months if (month - 2) % 12 + 1 not in months]
        first = starts[0] if len(starts) == 1 else months[0]
        return cls(tuple(sorted(months, key=lambda month: (month - first) % 12)))

    @property
    def offsets(self) -> tuple[int, ...]:
        """Each month counted from January of the season's year: DJF is (-1, 0, 1)."""
        last = self.months[-1]
        return tuple(month - 1 if month <= last else month - 13 for month in self.months)

    @property
    def name(self) -> str:
        if self == Season():
            return "ANN"
        if len(self.months) == 1:
            return MONTHS[self.months[0] - 1][:3]
        if self.offsets[-1] - self.offsets[0] == len(self.months) - 1:
            return "".join(_INITIALS[month - 1] for month in self.months)
        return ",".join(map(str, self.months))


def _from_initials(word: str) -> list[int]:
    """The consecutive months whose initials spell ``word``; none if there are no such months."""
    start = (_INITIALS + _INITIALS).find(word)
    if start < 0 or not 2 <= len(word) <= 12:
        return []
    return [(start + i) % 12 + 1 for i in range(len(word))]


def _month(word: str) -> int:
    """The number of a month, or 0."""
    if word.isdecimal():
        return int(word) if int(word) <= 12 else 0
    for number, name in enumerate(MONTHS, start=1):
        if len(word) >= 3 and name.upper().startswith(word):
            return number
    return 0
