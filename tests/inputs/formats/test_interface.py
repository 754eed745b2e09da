"""What the back ends share: attributes, and the boxes in which a slab is read."""

import numpy as np
import pytest

from climstat.inputs.formats import interface
from tests.inputs.arrays import InMemory

VALUES = np.arange(60).reshape(3, 20)


def test_attributes_from_their_bytes():
    assert interface.character_attribute("units", b"K\0") == "K"
    assert interface.character_attribute("_FillValue", b"\0") == b"\0"
    one, two = (interface.numeric_attribute(np.array(values, ">i2")) for values in ([7], [7, 8]))
    assert (type(one), one, two.dtype.isnative, two.tolist()) == (np.int16, 7, True, [7, 8])


def test_small_questions_about_a_variable():
    number, text = InMemory("a", VALUES, units=" K "), InMemory("b", ["x"])
    assert interface.whole(number) == (slice(0, 3), slice(0, 20))
    assert [interface.text_attribute(each, "units") for each in (number, text)] == ["K", ""]
    assert [interface.is_numeric(each) for each in (number, text)] == [True, False]


@pytest.mark.parametrize(
    ("slab", "asked"),
    [
        ((1, slice(2, 5)), [[slice(1, 2), slice(2, 5)]]),
        ((slice(0, 2), np.array([4, 5, 6])), [[slice(0, 2), slice(4, 7)]]),
        ((slice(0, 2), np.array([4, 6])), [[slice(0, 2), [4, 6]]]),
        ((slice(0, 2), np.array([], int)), []),
    ],
)
def test_a_back_end_is_asked_for_slices_where_they_will_do_and_never_for_nothing(slab, asked):
    seen = []

    def read(selection):
        seen.append([each if isinstance(each, slice) else each.tolist() for each in selection])
        return VALUES[selection]

    assert np.array_equal(interface.read_slab(slab, VALUES.dtype, read), VALUES[slab])
    assert seen == asked


@pytest.mark.parametrize(
    ("wanted", "chunks", "largest", "boxes"),
    [
        ([1, 4, 8], None, 100, [(1, 5), (8, 9)]),  # gaps of 6 and of 9 values
        ([3, 4, 5, 7, 8, 9], None, 7, [(3, 6), (7, 9), (9, 10)]),
        ([0, 7, 16, 19], (1, 4), 100, [(0, 8), (16, 20)]),
        ([0, 8], (1, 4), 100, [(0, 1), (8, 9)]),
        ([1, 2, 3, 4], None, 9, [(1, 4), (4, 5)]),
        ([5, 7, 11, 12, 19], (1, 4), 24, [(5, 12), (12, 20)]),
    ],
)
def test_boxes_span_small_gaps_and_split_no_chunk(wanted, chunks, largest, boxes, monkeypatch):
    monkeypatch.setattr(interface, "_CHEAP_GAP", 6)
    monkeypatch.setattr(interface, "_LARGEST_BOX", largest)
    seen = []

    def read_box(box):
        seen.append((box[1].start, box[1].stop))
        return VALUES[box]

    found = interface.read_in_boxes((slice(0, 3), np.array(wanted)), VALUES.dtype, read_box, chunks)
    assert (found.tolist(), seen) == (VALUES[:, wanted].tolist(), boxes)
