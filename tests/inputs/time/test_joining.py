"""Joining the steps of a field's files into one `Timeline`."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.common.notes import Notes
from climstat.inputs.request.season import Season
from climstat.inputs.time import joining
from tests.inputs.arrays import stamps_at, timeline_of
from tests.inputs.files import (
    ANN,
    CLEAN,
    FIRST_HOURS,
    FOUR_SUMMERS,
    FOUR_YEARS,
    GREGORIAN,
    STAMPED_ON_FIRSTS,
    UNITS,
    at_hours,
    undated,
    with_attributes,
)
from tests.support import literal_means, monthly, with_time, write


@pytest.mark.parametrize("overlap", [None, "first"])
@pytest.mark.parametrize("every", [1, 6, 12])
def test_era5_means_by_hour_of_day_are_refused(every, overlap):
    hours = (FIRST_HOURS[:, None] + np.arange(0, 24, every)).ravel()
    with pytest.raises(ClimstatError, match="by hour of day"):
        prepare(at_hours(hours, 280 + hours % 24, "t2m", "K"), overlap=overlap)


def test_the_hours_of_a_climatological_day_are_refused(tmp_path):
    hours = np.arange(24.0)
    data = with_attributes(at_hours(hours + 0.5, 280 + hours, "tas", "K"), "time", climatology="spans")
    data["spans"] = (("time", "nv"), np.stack([hours, 30 * 24 + hours + 1], axis=1))
    with pytest.raises(ClimstatError, match="by hour of day"):
        prepare(write(data, tmp_path / "a.nc"), season="Jan", overlap="first")


def test_the_same_months_in_two_calendars(tmp_path):
    write(CLEAN, tmp_path / "a.nc")
    write(monthly(calendar="360_day"), tmp_path / "b.nc")
    assert_allclose(prepare(tmp_path, season="Jul")["tas"], CLEAN["tas"][6::12])


def test_the_same_months_under_other_stamps(tmp_path):
    write(STAMPED_ON_FIRSTS, tmp_path / "both/a.nc")
    write(FOUR_YEARS.drop_vars("time_bnds"), tmp_path / "both/b.nc")
    assert_allclose(prepare(tmp_path / "both", season="JJA")["tas"], FOUR_SUMMERS)
    six = with_time(
        STAMPED_ON_FIRSTS, STAMPED_ON_FIRSTS.time.values + 0.25, units=FOUR_YEARS.time.units
    ).rename(tas="tp")
    merged = xr.merge([STAMPED_ON_FIRSTS, six], join="outer")
    assert_allclose(
        prepare(write(merged, tmp_path / "era5.nc"), var="x=tp", assume_units={"x": "mm/day"}, season="JJA")[
            "x"
        ],
        FOUR_SUMMERS,
    )


@pytest.mark.parametrize("scalar", [False, True])
def test_one_file_a_month_each_with_its_own_epoch(scalar, tmp_path):
    clean = monthly(2)
    for step in range(24):
        epoch = f"days since {2000 + step // 12}-{step % 12 + 1}-1"
        month = with_time(clean.isel(time=[step]), [14.0], units=epoch, calendar="noleap")
        write(month.isel(time=0) if scalar else month, tmp_path / f"{(7 * step) % 24}.nc")
    assert_allclose(prepare(tmp_path)["tas"], literal_means(clean, ANN, [0, 1]))


def test_mixed_frequencies_are_refused(tmp_path):
    write(monthly(), tmp_path / "monthly.nc")
    write(
        with_time(monthly(), np.arange(36.0), units="days since 2003-01-01", calendar="noleap"),
        tmp_path / "daily.nc",
    )
    with pytest.raises(ClimstatError, match="one frequency"):
        prepare(tmp_path)


def test_two_steps_in_one_month_are_no_matter_for_overlap():
    drifting = with_time(GREGORIAN, np.arange(36) * 30.0, units=UNITS)
    for overlap in (None, "first"):
        with pytest.raises(ClimstatError, match="not calendar months") as refusal:
            prepare(drifting, season="Jan", overlap=overlap)
        assert "--overlap" not in refusal.value.for_terminal


def test_undated_files_are_no_matter_for_overlap(tmp_path):
    for step in range(2):
        write(undated().isel(time=step), tmp_path / f"{step}.nc")
    with pytest.raises(ClimstatError, match="no dates") as refusal:
        prepare(tmp_path)
    assert "--overlap" not in refusal.value.for_terminal


def in_days(at=None, bounds=None, **options):
    """Stamps from days since the start of 2000, in months of 30 days."""
    return stamps_at(
        *(None if days is None else 24_000 + np.array(days) / 30 for days in (at, bounds)), **options
    )


def pieces(timeline):
    """Rows of (step, months since January 2000, days)."""
    rows = zip(timeline.piece_step, timeline.piece_month - 24_000, timeline.piece_days.round(9))
    return [tuple(row) for row in rows]


@pytest.mark.parametrize(
    ("at", "shift", "guessed"),
    [
        ([12, 13], [-0.5, 0.5], True),
        ([12.03, 13 - 1e-9], [-0.5, 0.5], True),
        ([11.965, 12.98], [-0.5, 0.5], True),
        ([12, 13.033], [-0.5, 0.5], False),  # on the second of a month
        ([11.98, 12.96], [-0.5, 0.5], False),
        ([11.98, 13], [-0.5, 0.5], False),
        ([12, 13], [[-0.5, 0.5], [-0.65, 0.5]], False),
        ([12, 13], [[-0.5, 0.5], [-0.5, 1.5]], False),
        ([12, 13], [np.nan, np.nan], False),
        ([12, 13], [[-0.5, 0.5], [np.nan, np.nan]], False),
        ([12, 13.032255], [-0.5, 0.5], True),  # within the first day of a month of 31
        ([12, 13 + 1 / 31], [-0.5, 0.5], False),
        ([12, 13 + 1 / 31 - 1e-9], [-0.5, 0.5], False),
        ([0.0], [-0.4, 0.4], True),
    ],
)
def test_bounds_that_were_guessed_from_stamps(at, shift, guessed):
    at = np.array(at, dtype=float)
    assert joining._are_guessed_bounds(at, at[:, None] + shift) == guessed


def test_guessed_bounds_do_not_settle_what_stamps_mark():
    notes, at = Notes(), 24_001 + np.arange(3)
    timeline = timeline_of(stamps_at(at, at[:, None] + [-0.5, 0.5]), notes=notes)
    assert pieces(timeline) == [(0, 1, 30), (1, 2, 30), (2, 3, 30)]
    assert "halfway" in notes.as_attrs()["repairs"]
    assert "--stamps end" in notes.as_attrs()["warnings"]


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ([[0, 1], [1, 1.95]], None),
        ([[0, 1], [1, 2.6]], None),
        ([[0, 1], [1, np.nan]], None),
        ([[0, 0.5], [1, 2], [2, 3], [3, np.nan]], None),
        ([[0.1, 1]], None),
        ([[0, 0.7], [1, 1.5], [2, 3]], None),
        ([[0, 0.7], [1, 2], [2.2, 3], [3, 4]], [[0, 0.7], [1, 2], [2.2, 3], [3, 4]]),
        ([[0, 0.7], [1.12, 1.88]], [[0, 0.7], [1, 2]]),
        ([[-0.1, 0.8]], [[-0.1, 0.8]]),
        ([[0.2, 1.1]], [[0.2, 1.1]]),
        ([[0, 1], [1, 1.5], [1.5, 2]], None),
        ([[0.12, 0.88], [1.12, 1.88]], None),  # months from whole weeks
        ([[0.12, 1.05], [0.95, 1.88]], None),
        ([[0, 1], [1, 2.5]], [[0, 1], [1, 2.5]]),
        ([[0.5, 1], [1, 1.98]], [[0.5, 1], [1, 2]]),
        ([[0, 0.98], [1, 2], [2.2, 3]], [[0, 1], [1, 2], [2.2, 3]]),
        ([[0, 1], [1, 2.02], [2.02, 2.5]], [[0, 1], [1, 2.02], [2.02, 2.5]]),
        ([[0.12, 0.88], [1.12, 1.5]], [[0, 1], [1.12, 1.5]]),
        ([[0.12, 0.88], [1.12, 2.12]], [[0, 1], [1.12, 2.12]]),
        ([[0.12, 0.88], [1.88, 2.88]], [[0, 1], [1.88, 2.88]]),
        ([[0.2, 1], [1, 2], [2, 3], [3, 3.5], [3.5, 4]], [[0.2, 1], [1, 2], [2, 3], [3, 3.5], [3.5, 4]]),
    ],
)
def test_monthly_bounds_that_are_not_calendar_months(bounds, expected):
    found = joining._uneven_months(np.array(bounds, dtype=float))
    assert (None if found is None else found.tolist()) == expected


def test_stubs_within_a_longer_step():
    edges = np.array([[0, 1], [2, 3], [0, 0.1], [0.9, 1], [0.9, 1.1], [1.9, 2.1]])
    assert joining._covered_stubs(edges).tolist() == [False, False, True, True, False, False]


def test_uneven_steps_count_for_their_days():
    timeline = timeline_of(in_days(bounds=[[0, 30], [0, 1], [30, 33], [33, 66], [66, 90]]))
    assert pieces(timeline) == [(0, 0, 30), (1, 1, 3), (2, 1, 27), (2, 2, 6), (3, 2, 24)]
    assert (timeline.index.tolist(), timeline.frequency, timeline.climatology) == (
        [0, 2, 3, 4],
        "monthly",
        False,
    )


def test_files_are_ordered_by_their_first_dates_and_later_copies_are_repeats():
    timeline = timeline_of(in_days([45, 75]), in_days([15, 45, 105]))
    assert (timeline.file.tolist(), timeline.index.tolist()) == ([1, 1, 0, 1], [0, 1, 1, 2])
    assert timeline.repeats.tolist() == [[1, 0, 0]]
    assert (timeline.frequency, timeline.climatology, timeline.one_long_mean) == ("monthly", False, False)


def test_bounds_of_no_length():
    notes = Notes()
    timeline = timeline_of(in_days(bounds=[[0, 0], [0, 30], [30, 60]]), notes=notes)
    assert timeline.index.tolist() == [1, 2]
    assert notes.as_attrs() == {"repairs": "a record of zero length was dropped"}
    for stamps in (in_days(bounds=[[15, 15], [45, 45]]), in_days(bounds=[[0, 30], [30, 60]])):
        notes = Notes()
        assert pieces(timeline_of(stamps, notes=notes)) == [(0, 0, 30), (1, 1, 30)]
        assert not notes.as_attrs()


def test_each_month_has_its_length_in_its_own_files_calendar():
    timeline = timeline_of(stamps_at([24_000.5]), stamps_at([24_001.5], calendar="standard"))
    assert pieces(timeline) == [(0, 0, 30), (1, 1, 29)]
    assert timeline.calendar == "360_day and standard"
    with pytest.raises(ClimstatError, match="differ in calendar"):
        timeline_of(in_days([0, 1, 2]), in_days([3, 4, 5], calendar="noleap"))


@pytest.mark.parametrize(
    ("bounds", "declared", "months", "one_long_mean"),
    [
        ([[11, 134]], False, [11, 0, 1], True),
        ([[11, 134]], True, [11, 0, 1], False),
        ([[0, 121], [1, 122]], False, [0, 1], False),
    ],
)
def test_a_climatology_has_months_of_mean_length(bounds, declared, months, one_long_mean):
    timeline = timeline_of(stamps_at(bounds=bounds, calendar="standard", climatological=declared))
    assert (timeline.piece_month.tolist(), timeline.piece_days[-2:].tolist()) == (months, [31, 28.25])
    assert (timeline.climatology, timeline.one_long_mean) == (True, one_long_mean)


def test_a_lone_climatological_step_is_a_month_only_if_its_unit_says_so():
    assert timeline_of(stamps_at([6.5], climatological=True, months_per_step=1)).piece_month.tolist() == [6]
    assert timeline_of(stamps_at([6.5], climatological=True)).frequency == "yearly"


@pytest.mark.parametrize(
    ("at", "season", "months"),
    [
        ([23 - 1e-9], "DJF", [23, 24, 25]),
        ([25.5, 37.5], "DJF", [23, 24, 25, 35, 36, 37]),
        ([26.5], "DJF", [23, 24, 25]),
        ([34.5], "DJF", [23, 24, 25]),
        ([24.5], "JJA", [29, 30, 31]),
        ([24.5, 25.5, 37.5], "JJA", [24, 25, 37]),  # steps less than a year apart are what they seem
    ],
)
def test_steps_that_are_declared_to_average_a_season(at, season, months):
    assert timeline_of(stamps_at(at), declared=Season.parse(season)).piece_month.tolist() == months


def test_overlapping_steps_are_refused():
    with pytest.raises(ClimstatError, match="different lengths overlap"):
        timeline_of(stamps_at(bounds=[[12, 16], [15, 18], [18, 21], [21, 24], [24, 27]]))
    with pytest.raises(ClimstatError, match="its time steps overlap"):
        timeline_of(in_days(bounds=[[0, 1], [1, 2.5], [2, 3]]))


@pytest.mark.parametrize(
    ("stamps", "mark", "frequency", "expected"),
    [
        (in_days([29, 30]), None, "daily", [(0, 0, 1), (1, 1, 1)]),
        (in_days([29.75, 30.75]), None, "daily", [(0, 0, 1), (1, 1, 1)]),
        (in_days([30, 31]), "end", "daily", [(0, 0, 1), (1, 1, 1)]),
        (in_days(np.array([30, 31]) - 1 + 1 / 86400), "end", "daily", [(0, 0, 1), (1, 1, 1)]),
        (in_days([29.75, 30.0001]), None, "6-hourly", [(0, 0, 0.25), (1, 1, 0.25)]),
        (in_days([28.5, 33.5]), None, "120-hourly", [(0, 0, 4), (0, 1, 1), (1, 1, 5)]),
        (in_days([28, 33]), "middle", "120-hourly", [(0, 0, 4), (0, 1, 1), (1, 1, 5)]),
        (in_days([26.5, 31.5]), "start", "120-hourly", [(0, 0, 4), (0, 1, 1), (1, 1, 5)]),
        (
            in_days(np.array([25.5, 30.5]) + 1 / 86400),
            "start",
            "120-hourly",
            [(0, 0, 4), (0, 1, 1), (1, 1, 5)],
        ),
        (in_days([30.5, 35.5]), "end", "120-hourly", [(0, 0, 4), (0, 1, 1), (1, 1, 5)]),
        (in_days([31.25, 36.25]), "end", "120-hourly", [(0, 0, 4), (0, 1, 1), (1, 1, 5)]),
        (in_days(bounds=[[29, 29.75], [30, 30.5]]), None, "daily", [(0, 0, 1), (1, 1, 0.5)]),
        (in_days(bounds=[[5, 5.25]]), None, "6-hourly", [(0, 0, 0.25)]),
        (in_days(bounds=[[0, 7], [10, 20]]), None, "240-hourly", [(0, 0, 7), (1, 0, 10)]),
    ],
)
def test_steps_shorter_than_a_month(stamps, mark, frequency, expected):
    timeline = timeline_of(stamps, mark=mark)
    assert pieces(timeline) == expected
    assert (timeline.frequency, timeline.mark, timeline.climatology) == (frequency, mark, False)


def test_steps_of_seconds_count_as_a_minute():
    timeline = timeline_of(in_days(np.array([0, 20]) / 86400))
    assert_allclose(timeline.piece_days, [1 / 1440])


def test_one_second_beyond_a_month_is_a_piece():
    timeline = timeline_of(in_days(bounds=np.array([[30, 30]]) + np.array([-1, 1]) / 86400))
    assert (timeline.piece_month - 24_000).tolist() == [0, 1]
    assert_allclose(timeline.piece_days * 86400, 1)


def test_only_monthly_stamps_without_a_declared_mark_are_doubted():
    for months, mark, doubted in [(1, None, True), (1, "end", False), (3, None, False)]:
        notes = Notes()
        timeline_of(stamps_at(24_001 + months * np.arange(4)), mark=mark, notes=notes)
        assert ("warnings" in notes.as_attrs()) == doubted


def test_days_go_by_their_stamps_unless_every_file_has_bounds():
    timeline = timeline_of(in_days(bounds=[[28, 29], [29, 30]]), in_days([30.5, 31.5]))
    assert pieces(timeline) == [(0, 0, 1), (1, 0, 1), (2, 1, 1), (3, 1, 1)]
