"""Short, readable forms of names, years and places."""

import math
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence


def listing(items: Iterable[object], most: int = 6) -> str:
    """Join items with commas, up to a limit.

    >>> listing("abcd", most=2)
    'a, b and 2 more'
    """
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def joined(names: Iterable[str]) -> str:
    """Names as the text of an attribute, from which `shlex.split` gets them back.

    >>> joined(["run", "rmse_tas", "rmse_air temperature"])
    "run rmse_tas 'rmse_air temperature'"
    """
    return " ".join(shlex.quote(name) if re.search(r"""[\s'"\\]""", name) else name for name in names)


def visible(text: str) -> str:
    r"""Text on one line, with control characters and stray bytes spelt out.

    >>> print(visible("a\rb\udce9"))
    a\rb\xe9
    """
    return text if text.isprintable() else "".join(map(_visible_character, text))


def _visible_character(character: str) -> str:
    if character.isprintable():
        return character
    if character.isspace() and character != "\r":
        return " "
    return ascii(character)[1:-1].replace("udc", "x")


def counted(count: int, noun: str) -> str:
    """A count with its noun.

    >>> counted(1, "year"), counted(1200, "year")
    ('1 year', '1,200 years')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


#: A smaller p-value is given as below this, since no model of internal variability is good that far out.
_LEAST_P = 0.001


def p_in_words(p: float) -> str:
    """A p-value, as every sentence and figure gives it.

    >>> p_in_words(0.0314), p_in_words(0.001), p_in_words(0.0009)
    ('p = 0.031', 'p = 0.001', 'p < 0.001')
    """
    return f"p < {_LEAST_P}" if p < _LEAST_P else f"p = {p:.2g}"


def size_in_per_cent(change: float) -> str:
    """Without its sign, and never rounded to zero.

    >>> [size_in_per_cent(change) for change in (-3.62, 1234.6, 0.0004)]
    ['3.6%', '1,235%', 'under 0.01%']
    """
    size = abs(change)
    return f"{size:,.0f}%" if size >= 10 else f"{size:.2g}%" if size >= 0.01 else "under 0.01%"


def lower_or_higher(per_cent: float, other: str = "") -> str:
    """How a number compares with some ``other``.

    >>> lower_or_higher(-3.62), lower_or_higher(12, "before"), lower_or_higher(0, "before")
    ('3.6% lower', '12% higher than before', 'the same as before')
    """
    if not per_cent:
        return f"the same as {other}" if other else "the same"
    text = f"{size_in_per_cent(per_cent)} {'lower' if per_cent < 0 else 'higher'}"
    return f"{text} than {other}" if other else text


def falls_against_products(falls: Sequence[tuple[str, str, float]]) -> str:
    """From the field and season of each RMSE that fell, and whether it does so against every product."""
    opening = f"Where a field has several products, the RMSE fell in {counted(len(falls), 'comparison')}."
    seasons: dict[str, list[str]] = {}
    for field, season, holds in falls:
        if not holds:
            seasons.setdefault(field, []).append(season)
    if not seasons:
        return f"{opening} {'That holds' if len(falls) == 1 else 'All of them hold'} against every product."
    if held := sum(bool(holds) for *_, holds in falls):
        opening += f" Of those, {held:,} {'holds' if held == 1 else 'hold'} against every product."
    places = listing(f"{field} ({' '.join(dict.fromkeys(own))})" for field, own in seasons.items())
    return f"{opening} In {places}, whether it is an improvement depends on the product."


def runs_of(numbers: Iterable[int]) -> list[tuple[int, int]]:
    """The first and last of each run of consecutive integers."""
    runs: list[tuple[int, int]] = []
    for number in sorted({int(n) for n in numbers}):
        if runs and runs[-1][1] == number - 1:
            runs[-1] = (runs[-1][0], number)
        else:
            runs.append((number, number))
    return runs


def year_ranges(years: Iterable[int]) -> str:
    """Years as ranges.

    >>> year_ranges([1990, 1991, 1992, 1995])
    '1990-1992, 1995'
    """
    return listing(str(a) if a == b else f"{a}-{b}" for a, b in runs_of(years)) or "none"


def dated(span: str) -> str:
    """Some `year_ranges`, with the word "year" if they are model years, which do not look like years.

    >>> dated("2"), dated("1, 3"), dated("1990-1999")
    ('year 2', 'years 1, 3', '1990-1999')
    """
    if not re.match(r"-?\d{1,3}(?!\d)", span):
        return span
    return f"year {span}" if span.lstrip("-").isdecimal() else f"years {span}"


def years_in_words(years: Iterable[int]) -> str:
    return dated(year_ranges(years))


def with_error(value: float, error: float) -> str:
    """A number and its standard error, both to the error's second digit; or to four digits, if it has none.

    >>> with_error(287.5333, 0.0412), with_error(3.21e15, 4.2e13), with_error(2.97361, float("nan"))
    ('287.533 ± 0.041', '3.21e+15 ± 4e+13', '2.974')
    """
    if math.isnan(value):
        return "-"
    if not error > 1e-9 * abs(value):
        return f"{value:.5g}" if abs(value) >= 100 else f"{value:.4g}"
    decimals = 1 - math.floor(math.log10(error))
    if decimals > 5 or abs(value) >= 1e7:
        return f"{value:.3g} ± {error:.1g}"
    return f"{value:z.{max(decimals, 0)}f} ± {error:.{max(decimals, 0)}f}"


def latitude(lat: float) -> str:
    return f"{abs(lat):.4g}{'S' if lat < 0 else 'N'}"


def longitude(lon: float) -> str:
    lon = (lon + 180) % 360 - 180
    return f"{abs(lon):.4g}{'W' if lon < 0 else 'E'}"


def place(lat: float, lon: float) -> str:
    """A position in compass terms.

    >>> place(-20, 346)
    '20S 14W'
    """
    return f"{latitude(lat)} {longitude(lon)}"


#: Only names from which the reader gets the level, as that of a --cmec file's field is read from its title.
_STATES_LEVEL = re.compile(r"(?:ta|T|ua|U|va|V|zg|Z|hus|Q)(\d{2,3}0|925)")


def field_title(name: str, attrs: Mapping[str, str]) -> str:
    """A field's name, with its level if it has one that the name does not state.

    >>> [field_title(name, {"climstat_hpa": "200"}) for name in ("ua", "U200", "ua200", "U850")]
    ['ua at 200 hPa', 'U200', 'ua200', 'U850 at 200 hPa']
    """
    hpa = str(attrs.get("climstat_hpa", ""))
    stated = _STATES_LEVEL.fullmatch(name)
    return name if not hpa or (stated and stated[1] == hpa) else f"{name} at {hpa} hPa"


def reduction_noun(attrs: Mapping[str, str]) -> str:
    """What a prepared field holds of each season."""
    return {"max": "maxima", "min": "minima"}.get(attrs.get("climstat_reduce", ""), "means")


def common_start(texts: Iterable[str]) -> str:
    """The letters with which all the texts start."""
    start = ""
    for letters in zip(*texts):
        if len(set(letters)) > 1:
            break
        start += letters[0]
    return start


def shorten(labels: Sequence[str], width: int = 24, longest: int = 0) -> list[str]:
    """If any label is long, cut the long ones down to the words that tell them apart.

    Those words are themselves cut at ``width``, or at ``longest`` if that is more.

    >>> shorten(["tas_Amon_A_historical_r1", "tas_Amon_B_historical_r2", "obs"], width=12)
    ['Amon_A_r1', 'Amon_B_r2', 'obs']
    >>> shorten(["TREFHT.B06.57.atm.1890-1999ANN", "TREFHT.B06.59.atm.1890-1999ANN"])
    ['TREFHT.B06.57.atm', 'TREFHT.B06.59.atm']
    """
    telling = _telling_words([label for label in labels if len(label) > width], width)
    # If cutting makes two labels the same, they get more room.
    for room in range(max(width, longest), 4 * width):
        short = [_cut(telling[label], room) if label in telling else label for label in labels]
        if len(set(short)) == len(set(labels)):
            return short
    return list(labels)


def _telling_words(labels: Sequence[str], width: int) -> dict[str, str]:
    """Each label without the words that all of them have, but for the nearest of those that fit."""
    # Each word comes with the separator before it.
    parts = {label: re.findall(r"([_./ ]*)([^_./ ]+)", label) for label in labels}
    words = [[word for _, word in own] for own in parts.values()]
    shared = set.intersection(*map(set, words)) if len(words) > 1 else set()

    def without(left_out: set[str]) -> dict[str, str]:
        return {
            label: "".join(mark + word for mark, word in own if word not in left_out).lstrip("_./ ") or label
            for label, own in parts.items()
        }

    if not shared:
        return {label: label for label in labels}
    longest = max(words, key=len)
    first = next((position for position, word in enumerate(longest) if word not in shared), 0)
    for side in (reversed(longest[:first]), longest[first:]):
        for word in side:
            if word in shared and max(map(len, without(shared - {word}).values())) > width:
                break
            shared.discard(word)
    return without(shared)


def _cut(text: str, room: int) -> str:
    return text if len(text) <= room else text[: room - 2] + ".."


_SUMMARY = re.compile(
    r"((grand|sub|column)[ -]?)?(totals?|sums?)( of .*)?|summe|gesamt\w*|somme|suma|totale|"
    r"mean|average|avg|median|min(imum)?|max(imum)?|range|count|variance|"
    r"sd|std?[. ]*(dev)?|standard deviation|"
)


def is_summary(heading: str) -> bool:
    """Whether a row's heading is empty, or one that a spreadsheet gives to a summary of the rows above.

    >>> is_summary("Grand Total:"), is_summary("total_cloud")
    (True, False)
    """
    return bool(_SUMMARY.fullmatch(heading.casefold().strip(" .:")))
