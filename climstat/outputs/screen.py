"""Fitting a result on one screen: which of its sentences, rows and warnings are shown."""

import math
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from climstat.common.labels import counted, listing, shorten
from climstat.outputs.formats import WIDTH, ShownTable, Table, paragraph, readable, wrapped

MOST_LINES = 45
#: These lines are left for what a command adds, such as the names of the files that it wrote.
SPARE_LINES = 2
#: A further table that could show fewer of its rows than this gives way to the more important ones.
_FEWEST_ROWS = 6
#: Sentences give way to this many rows of the first table: the best, the worst and the baseline.
_VITAL_ROWS = 3
#: If the sentences are too many, these are the lines of the answer, the closing text and the warnings.
_SHARES = (12, 9, 15)
#: Explanations give way to the first two tables, down to this many lines, or wholly if one was asked for.
_EXPLAINING_LINES = 6
_REST = "Add -v to see everything; --format csv and the files of -o have all the numbers."


@dataclass(frozen=True)
class Shown:
    """What a person is shown of a result. Each text has one paragraph to a line."""

    answer: str
    tables: list[ShownTable]
    closing: str
    warnings: list[str]
    units: Sequence[str] = ()
    """In the text, these stay on one line with their numbers."""

    def as_text(self, with_warnings: bool = True) -> str:
        """In lines of 80 columns."""
        answer, closing = (
            "".join(paragraph(line, self.units) + "\n" for line in text.splitlines())
            for text in (self.answer, self.closing)
        )
        text = "\n".join(filter(None, [answer, *(table.as_text() for table in self.tables), closing]))
        return text + "".join(remark("warning", line) + "\n" for line in self.warnings if with_warnings)


def remark(kind: str, text: str) -> str:
    return wrapped(f"{kind}: {readable(text)}", rest="  ")


def height(text: str) -> int:
    """The lines that a text takes on a screen, which folds those that are too long."""
    return sum(max(1, math.ceil(len(line) / WIDTH)) for line in text.splitlines())


def fitted(everything: Shown, tables: Sequence[Table], room: int, vital: int) -> Shown:
    """The sentences of ``everything``, and as much of the ``tables``, the more important first, as fits.

    The first ``vital`` paragraphs of the closing text say what was compared, and give way to no table.
    """
    leading = [table.shown(_FEWEST_ROWS) for table in tables[:2] if not table.is_optional]
    explaining = 0 if any(table.was_asked_for for table in tables[:2]) else _EXPLAINING_LINES
    paragraphs = everything.closing.splitlines()
    while (
        len(paragraphs) > vital
        and height("\n".join(map(paragraph, paragraphs[vital:]))) > explaining
        and height(replace(everything, tables=leading).as_text()) >= room
    ):
        paragraphs.pop()
        everything = replace(everything, closing=_with_rest("\n".join(paragraphs)))
    sentences = _with_fewer_sentences(everything, [table.shown(_VITAL_ROWS) for table in tables[:1]], room)

    def with_rows(count: int, most: int) -> Shown:
        cut = count < len(tables) or any(len(table.rows) > most for table in tables)
        closing = _with_rest(sentences.closing) if cut else sentences.closing
        return replace(sentences, tables=[table.shown(most) for table in tables[:count]], closing=closing)

    def fits(count: int, most: int) -> bool:
        return height(with_rows(count, most).as_text()) <= room

    count = 1
    while count < len(tables) and fits(count + 1, room if tables[count].is_optional else _FEWEST_ROWS):
        count += 1
    longest = min(room, max((len(table.rows) for table in tables[:count]), default=0))
    most = next((most for most in range(longest, 0, -1) if fits(count, most)), 0)
    return with_rows(count if most else 0, most)


def _with_rest(closing: str) -> str:
    return closing if closing.endswith(_REST) else f"{closing}\n{_REST}".lstrip("\n")


def _with_fewer_sentences(everything: Shown, tables: list[ShownTable], room: int) -> Shown:
    """The part that is furthest beyond its share loses its last paragraph, until the rest fits."""
    parts = [
        everything.answer.splitlines(),
        everything.closing.removesuffix(_REST).splitlines(),
        list(everything.warnings),
    ]
    found = everything
    if height(replace(found, tables=tables).as_text()) < room:
        return found
    while height(replace(found, tables=tables, closing=_with_rest(found.closing)).as_text()) > room:
        excess = [
            sum(height(remark("warning", line)) for line in part) - share
            for part, share in zip(parts, _SHARES)
        ]
        if max(excess) <= 0 and tables:
            tables = []
            continue
        part = parts[excess.index(max(excess))]
        if len(part) > 1:
            part.pop()
        elif part and len(part[0]) > WIDTH:
            part[0] = textwrap.shorten(part[0], len(part[0]) - WIDTH // 2, placeholder=" ...")
        else:
            break
        answer, closing, warnings = parts
        hidden = len(everything.warnings) - len(warnings)
        more = [f"add -v to read {counted(hidden, 'more warning')}"] if hidden else []
        found = Shown("\n".join(answer), [], _with_rest("\n".join(closing)), warnings + more, found.units)
    return found


def told_once(lines: Iterable[str]) -> list[str]:
    """Remarks that differ only in the dataset that they are about become one.

    >>> told_once(["a: it is short", "b: it is short", "it is late"])
    ['a, b: it is short', 'it is late']
    """
    subjects = defaultdict(list)
    for line in lines:
        subject, text = _subject_and_text(line)
        subjects[text].append(subject)
    merged = []
    for text, names in subjects.items():
        about = listing(shorten(names), 3) if len(names) > 1 else names[0]
        merged.append(f"{about}: {text}" if about else text)
    return merged


def _subject_and_text(line: str) -> tuple[str, str]:
    subject, colon, text = line.partition(": ")
    return (subject, text) if colon else ("", line)


def of_each_kind(lines: Iterable[str], names: Iterable[str]) -> list[str]:
    """Of remarks that differ only in their numbers and in some ``names``, the first stands for all.

    >>> of_each_kind(["a: tas lacks 2 cells", "b: pr lacks 31 cells"], ["tas", "pr"])
    ['a: tas lacks 2 cells (likewise for b, pr; -v gives each)']
    """
    longest_first = sorted(filter(None, set(names)), key=len, reverse=True)
    name = re.compile(rf"(?<![\w-])(?:{'|'.join(map(re.escape, longest_first)) or '(?!)'})(?![\w-])")
    kinds = defaultdict(list)
    for line in lines:
        subject, text = _subject_and_text(line)
        masked = re.sub(r"\d+(?:[.,]\d+)*", "#", name.sub("#", text.replace(f" {subject}:", " #:")))
        kinds[re.sub(r"#(?:(?:, |-)#)+", "#", masked)].append(line)

    def named(line: str) -> list[str]:
        subject, text = _subject_and_text(line)
        return [*filter(None, [subject]), *name.findall(text)]

    merged = []
    for alike in kinds.values():
        first, *others = told_once(alike)
        if others:
            text = _subject_and_text(alike[0])[1]
            told = {each for line in alike if _subject_and_text(line)[1] == text for each in named(line)}
            new = list(dict.fromkeys(each for line in alike for each in named(line) if each not in told))
            which = (
                f"for {listing(shorten([*new, *sorted(told)])[: len(new)], 4)}"
                if new
                else counted(len(others), "more time")
            )
            first += f" (likewise {which}; -v gives each)"
        merged.append(first)
    return merged
