"""The lengths of a record's steps, and the months that they cover."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat.inputs.request.season import Season
from climstat.inputs.time.timeline import Timeline, timeless


def pieces(*rows):
    """From rows of (step, month, days), in months of 30 days."""
    step, month, days = map(np.array, zip(*rows))
    index = np.unique(step)
    return Timeline(
        0 * index, index, step, month, days, np.full(step.size, 30.0), np.empty((0, 3)), "", "", False
    )


def whole_months(*steps):
    return pieces(*((step, month, 30) for step, months in enumerate(steps) for month in months))


def test_lengths_of_steps_and_complete_months():
    timeline = pieces((0, 5, 15), (1, 5, 15), (1, 6, 6), (2, 7, 29.9), (3, 8, 29.99))
    assert_allclose(timeline.step_days, [15, 21, 29.9, 29.99])
    assert_allclose(timeline.step_months, [0.5, 0.7, 29.9 / 30, 29.99 / 30])
    assert timeline.complete_months().tolist() == [5, 8]
    assert (timeline.mark, timeline.one_long_mean) == (None, False)


def test_once_a_year():
    assert whole_months([5, 6], [17, 18]).once_a_year
    assert whole_months([5], [17]).once_a_year
    assert not whole_months([5], [18]).once_a_year
    assert not pieces((0, 5, 30), (1, 17, 27)).once_a_year


def test_the_typical_season_is_that_of_the_middle_step():
    assert whole_months([8], [9], [10], [11, 12, 13], [14], [15]).typical_season.name == "DJF"


@pytest.mark.parametrize(("first", "last", "whole"), [(12, 35, True), (13, 35, False), (12, 34, False)])
def test_whole_years(first, last, whole):
    timeline = whole_months(range(first, last + 1))
    assert timeline.holds_whole_years == whole
    assert not replace(timeline, piece_days=np.r_[timeline.piece_days[1:], 29]).holds_whole_years


@pytest.mark.parametrize(("first", "january"), [(12, 12), (13, 12), (17, 12), (18, 24), (23, 24)])
def test_twelve_months_move_to_the_year_of_their_middle(first, january):
    moved = whole_months(range(first, first + 12)).as_calendar_years()
    assert moved.piece_month.tolist() == list(range(january, january + 12))


def test_a_field_without_time_is_one_step_that_further_files_repeat():
    timeline = timeless(3, Season.parse("DJF"), "undated")
    assert (timeline.file.tolist(), timeline.index.tolist()) == ([0], [0])
    assert timeline.piece_month.tolist() == [11, 0, 1]
    assert timeline.step_days.tolist() == [3 * 365.25 / 12]
    assert timeline.repeats.tolist() == [[0, 1, 0], [0, 2, 0]]
    assert timeline.climatology
