"""Finding the fields of a GRIB file. These messages have the framing of real ones, and no content."""

import io

import pytest

from climstat.inputs.formats.grib_messages import fields_in, message_of, starts_as_grib
from climstat.inputs.formats.interface import Damaged


def section(number, content=b"\xff"):
    return (5 + len(content)).to_bytes(4) + bytes([number]) + content


def second_edition(*sections):
    return b"GRIB\0\0\0\2" + (20 + len(b"".join(sections))).to_bytes(8) + b"".join(sections) + b"7777"


def first_edition(content=b"x" * 20):
    return b"GRIB" + (12 + len(content)).to_bytes(3) + b"\1" + content + b"7777"


def fields(content):
    stream = io.BytesIO(content)
    return [message_of(stream, parts) for parts in list(fields_in(stream))]


ONE = first_edition()
TWO = second_edition(*map(section, (1, 3, 4, 5, 6, 7)))


def test_padding_and_headings_are_passed_over():
    content = b"HTXA50 KWBC\r\r\n" + ONE + bytes(88) + TWO + ONE + bytes(2000)
    assert starts_as_grib(content) and not starts_as_grib(b"GRIB files are listed here")
    assert fields(content) == [ONE, TWO, ONE]


def test_each_field_of_a_message_takes_the_latest_sections_and_may_reuse_a_bitmap():
    shared = section(1), section(3)
    bitmap = section(6, b"\0bits")
    u, v, w = ((section(4, name), section(5, name)) for name in (b"u", b"v", b"w"))
    values = [section(7, name) for name in (b"", b"2", b"3")]
    content = second_edition(
        *shared, *u, bitmap, values[0], *v, section(6), values[1], *w, section(6, b"\xfe"), values[2]
    )
    assert fields(content) == [
        second_edition(*shared, *u, bitmap, values[0]),
        second_edition(*shared, *v, section(6), values[1]),
        second_edition(*shared, *w, bitmap, values[2]),
    ]


@pytest.mark.parametrize(("flags", "optional"), [(0, 0), (0x80, 1), (0x40, 1), (0xC0, 2)])
def test_a_long_message_of_the_first_edition_is_counted_in_blocks(flags, optional):
    product = (10).to_bytes(3) + bytes([0, 0, 0, 0, flags, 0, 0])
    start = b"GRIB" + (0x800000 + 3).to_bytes(3) + b"\1" + product + optional * b"\0\0\4\0" + (14).to_bytes(3)
    long = start.ljust(3 * 120 - 14, b"x") + b"7777"
    assert fields(long + ONE) == [long, ONE]


def test_a_message_of_the_first_edition_may_really_be_so_long():
    product = (10).to_bytes(3) + bytes(7)
    long = first_edition((product + (120).to_bytes(3)).ljust(2**23, b"x"))
    assert list(fields_in(io.BytesIO(long))) == [((0, len(long)),)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TWO + ONE[:-1], f"at byte {len(TWO)} is cut short"),
        (TWO[:-5], "cut short"),
        (TWO[:8] + b"\xff" * 8, "cut short"),
        (ONE + b"GRIB\0\0\0\1", "cut short"),
        (ONE + b"GRIB\0", "not a whole GRIB message"),
        (ONE + bytes(4) + ONE[4:] + ONE, f"what follows byte {len(ONE)} is not"),
        (ONE + bytes(2**16) + ONE, "not a whole GRIB message"),
        (second_edition(section(8)), "broken section"),
        (second_edition(section(0)), "broken section"),
        (second_edition(b"\0\0\0\4\1"), "broken section"),
        (second_edition(b"\0\0\0\6\1"), "broken section"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_is_not_passed_over(content, cause):
    with pytest.raises(Damaged, match=cause):
        fields(content)
