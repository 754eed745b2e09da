"""The months in a climatology's bounds, and the means that make up a season."""

import numpy as np
import pytest

from climstat.inputs.request.season import Season
from climstat.inputs.time.calendars import month_starts, to_positions
from climstat.inputs.time.climatology import climatology_timeline, season_between, season_of_averaged_bounds
from climstat.inputs.time.timeline import Mean, described


@pytest.mark.parametrize(
    ("bounds", "season"), [((11, 134), "DJF"), ((11, 131), "ANN"), ((5.5, 125.5), "Jun")]
)
def test_the_months_between_bounds(bounds, season):
    assert season_between(bounds).name == season


def averaged(months, years, calendar):
    steps = (12 * (2001 + np.arange(years))[:, None] + np.array(months)).ravel()
    days = np.array([month_starts(calendar, steps + side).mean() for side in (0, 1)])
    return season_of_averaged_bounds(tuple(to_positions(calendar, days)), calendar)


@pytest.mark.parametrize("years", [2, 3, 10, 30])
def test_averaged_bounds_tell_their_month_and_never_another(years):
    for month in range(12):
        assert averaged([month], years, "noleap") == Season((month + 1,))
        assert averaged([month], years, "standard") in (Season((month + 1,)), None)
        assert averaged([month], years, "360_day") is None
    for calendar in ("noleap", "standard"):
        assert averaged(range(12), years, calendar) == Season()
        assert [averaged(range(first, first + 3), years, calendar) for first in (2, 5, 8)] == [None] * 3
    assert averaged([0, 1, 11], years, "noleap") is averaged([-1, 0, 1], years, "noleap") is None


NAMES = ["Dec", "Jan", "Feb", "Sep", "DJF", "MAM", "JJA", "SON", "JJA"]
MEANS = [Mean(file, 0, Season.parse(name), "ab"[file > 3]) for file, name in enumerate(NAMES)]


@pytest.mark.parametrize(
    ("season", "files", "days", "repeats"),
    [
        ("ANN", [4, 5, 6, 7], [90, 92, 92, 91], [[2, 8, 0]]),
        ("DJF", [4], [90], []),
        ("JJAS", [6, 3], [92, 30], [[0, 8, 0]]),
        ("JAS", [0], [31], []),
    ],
)
def test_a_season_is_made_of_the_fewest_means(season, files, days, repeats):
    found = climatology_timeline(MEANS, Season.parse(season), "noleap")
    assert (found.file.tolist(), found.step_days.tolist(), found.repeats.tolist()) == (files, days, repeats)


def test_means_are_described_by_their_evidence():
    assert described(MEANS) == ["Jan, Feb, Sep, Dec, by a", "DJF, MAM, JJA, SON, by b"]
