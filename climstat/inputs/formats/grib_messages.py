"""Where the fields of a GRIB file lie, in editions 1 and 2 (WMO Manual on Codes, FM 92).

A file is a row of messages, each from ``GRIB`` to ``7777``, with padding or a bulletin's heading between
them. ecCodes passes over a damaged message, and sees only the first field of one that has several unless it
is told otherwise for the whole process. So the fields are found here, and handed to it one at a time.
"""

import re
from collections.abc import Iterator
from typing import BinaryIO

from climstat.inputs.formats.interface import Damaged

#: The start of a message, of which the eighth byte is the edition.
_START = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)
_END = b"7777"
#: Padding and headings are shorter than this.
_LONGEST_GAP = 2**16
#: The indicator section of edition 2, whose last eight bytes are the message's length.
_INDICATOR = 16
_BITMAP_SECTION = 6
_DATA_SECTION = 7
_EARLIER_BITMAP = 254
#: In edition 1, ECMWF sets this bit in the length of a long message, and then counts it in blocks.
_IS_LONG = 0x800000
_BLOCK = 120

#: The offset and the size of each part of a file that one field needs.
Parts = tuple[tuple[int, int], ...]


def starts_as_grib(first_bytes: bytes) -> bool:
    return bool(_START.search(first_bytes))


def fields_in(stream: BinaryIO) -> Iterator[Parts]:
    at = 0
    while (start := _next_message(stream, at)) is not None:
        edition = _number(stream, start + 7, 1)
        size = _size_in_edition_1(stream, start) if edition == 1 else _number(stream, start + 8, 8)
        at = start + size
        if not _INDICATOR < size < 2**62 or _bytes(stream, at - len(_END), len(_END)) != _END:
            raise Damaged(f"the GRIB message at byte {start:,} is cut short, or has the wrong length")
        if edition == 1:
            yield ((start, size),)
        else:
            yield from _fields_in_edition_2(stream, start, at - len(_END))


def message_of(stream: BinaryIO, parts: Parts) -> bytes:
    """A message with just this field."""
    content = b"".join(_bytes(stream, *part) for part in parts)
    if len(parts) == 1:
        return content
    return content[:8] + (len(content) + len(_END)).to_bytes(8) + content[_INDICATOR:] + _END


def _bytes(stream: BinaryIO, at: int, size: int) -> bytes:
    stream.seek(min(at, stream.seek(0, 2)))
    return stream.read(size)


def _number(stream: BinaryIO, at: int, size: int) -> int:
    return int.from_bytes(_bytes(stream, at, size))


def _next_message(stream: BinaryIO, at: int) -> int | None:
    if _START.match(_bytes(stream, at, 8)):
        return at
    ahead = _bytes(stream, at, _LONGEST_GAP)
    found = _START.search(ahead)
    gap = ahead[: found.start()] if found else ahead
    if _END in gap or b"GRIB" in gap or len(gap) == _LONGEST_GAP:
        raise Damaged(f"what follows byte {at:,} is not a whole GRIB message")
    return at + found.start() if found else None


def _size_in_edition_1(stream: BinaryIO, start: int) -> int:
    """In a long message, the length of the data section is small, and tells what the last block lacks."""
    size = _number(stream, start + 4, 3)
    if not size & _IS_LONG:
        return size
    at = start + 8
    has_grid_and_bitmap = _number(stream, at + 7, 1) >> 6
    for _ in range(1 + has_grid_and_bitmap.bit_count()):
        at += _number(stream, at, 3)
    lacking = _number(stream, at, 3)
    return (size - _IS_LONG) * _BLOCK - lacking + len(_END) if lacking < _BLOCK else size


def _fields_in_edition_2(stream: BinaryIO, start: int, end: int) -> Iterator[Parts]:
    """Each data section is a field, which the latest section of each other number describes."""
    sections = {0: (start, _INDICATOR)}
    bitmap = None
    at = start + _INDICATOR
    while at < end:
        head = _bytes(stream, at, 6)
        size = int.from_bytes(head[:4])
        number = head[4]
        if not 5 <= size <= end - at or not 1 <= number <= _DATA_SECTION:
            raise Damaged(f"the GRIB message at byte {start:,} has a broken section")
        sections[number] = (at, size)
        if number == _BITMAP_SECTION and head[5] == 0:
            bitmap = (at, size)
        elif number == _BITMAP_SECTION and head[5] == _EARLIER_BITMAP and bitmap:
            sections[number] = bitmap
        elif number == _DATA_SECTION:
            yield tuple(sections[key] for key in sorted(sections))
        at += size
