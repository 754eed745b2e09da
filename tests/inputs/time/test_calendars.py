"""Calendar arithmetic on arrays, and the units in which files count time."""

import cf_units
import cftime
import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import prepare
from climstat.inputs.time import calendars
from climstat.inputs.time.calendars import Date, Duration, decode_positions, parse_date, parse_duration
from tests.inputs.files import ANN, CLEAN, EDGES, GREGORIAN, GREGORIAN_EDGES, SUMMERS
from tests.support import literal_means, monthly, with_time, write


@pytest.mark.parametrize(
    "epoch",
    [
        "1999-12-31 18:00:00 -6:00",
        "1999-12-31 18:00 -6",
        "1999-12-31T20:30:00-0330",
        "2000-01-01 00:00:00 +1:00",
        "2000-01-01 00:00:00 -6:00",
    ],
)
def test_months_start_at_midnight_in_utc_or_in_the_files_zone(tmp_path, epoch):
    data = with_time(CLEAN, 24 * EDGES[:, 0], units=f"hours since {epoch}", calendar="noleap")
    found = prepare(write(data, tmp_path / "a.nc"), season="Jul")
    assert_allclose(found["tas"], literal_means(CLEAN, [6], range(3)))


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian", "julian", "all_leap", "360_day"])
@pytest.mark.parametrize("first", [1, 1581, 1899, 2399])
def test_calendars_weight_by_their_own_months(calendar, first, tmp_path):
    clean = monthly(5, first, calendar)
    fields = prepare(write(clean, tmp_path / "a.nc"))
    assert fields["year"].values.tolist() == list(range(first, first + 5))
    assert_allclose(fields["tas"], literal_means(clean, ANN, range(5)), rtol=1e-12)


def test_calendar_alias_and_year_zero(tmp_path):
    clean = monthly(calendar="360_day")
    clean["time"].attrs.update(calendar="360", units="days since 0000-01-01")
    fields = prepare(write(clean, tmp_path / "a.nc"), period="0:1")
    assert_allclose(fields["tas"], literal_means(clean, ANN, [0, 1]))


@pytest.mark.parametrize(
    "unit",
    [
        "weeks since 1990-1-1",
        "fortnights after 1990-01-01 00:00:00 UTC",
        "3 hours since 1990-01-01",
        "days since 19900101",
        "hours since 19900101T060000",
        "Ms from 1990-01-01 1200",
        "msec ref 1990-01-01",
        "d @ 1990-01-01",
        "julian_years since 1990-01-01",
    ],
)
def test_units_are_read_as_udunits_reads_them(unit, tmp_path):
    # Each stamp is an hour inside its month, so that a misread clock moves it to another.
    for days in (GREGORIAN_EDGES[:, 0] + 1 / 24, GREGORIAN_EDGES[:, 1] - 1 / 24):
        scale, _, epoch = cf_units.Unit(unit).definition.partition(" @ ")
        seconds = (days + 3652) * 86400 - 3600 * int(epoch[9:11])
        values = cf_units.Unit("s").convert(seconds, cf_units.Unit(scale))
        assert_allclose(prepare(with_time(GREGORIAN, values, units=unit), season="JJA")["tas"], SUMMERS)


@pytest.mark.parametrize(
    ("text", "name"),
    [(" Gregorian ", "standard"), ("no-leap", "noleap"), ("366 day", "all_leap"), ("mayan", None)],
)
def test_names_of_calendars(text, name):
    assert calendars.calendar_named(text) == name


def test_days_are_counted_through_year_zero_and_the_reform_of_1582():
    day = calendars.day_number
    assert day("julian", 1, 1) - day("julian", -1, 1) == 365 + 366
    assert day("standard", 1582, 10, 15) - day("standard", 1582, 10, 4) == 1
    assert day("noleap", 2000, 3) - day("noleap", 2000, 2, 28) == 1


@pytest.mark.parametrize(("calendar", "february"), [("standard", 28.25), ("noleap", 28), ("all_leap", 29)])
def test_mean_month_lengths(calendar, february):
    assert calendars.mean_month_lengths(calendar).tolist() == [
        31,
        february,
        31,
        30,
        31,
        30,
        31,
        31,
        30,
        31,
        30,
        31,
    ]


@pytest.mark.parametrize("calendar", ["proleptic_gregorian", "julian", "noleap", "360_day"])
@pytest.mark.parametrize("years", [[2], [1900], [1999, 2000, 2003], [9000], [2, 1900, 2000, 9000]])
def test_days_and_month_positions_agree_with_cftime(calendar, years):
    dates = [
        cftime.datetime(year, month, day, hour, calendar=calendar, has_year_zero=True)
        for year in years
        for month, day, hour in [(1, 1, 0), (2, 28, 18), (7, 16, 12), (12, 30, 23)]
    ]
    days = np.array([date.toordinal() + date.hour / 24 for date in dates])
    at = np.array([12 * d.year + d.month - 1 + (d.day - 1 + d.hour / 24) / d.daysinmonth for d in dates])
    assert_allclose(calendars.to_days(calendar, at), days, rtol=0, atol=1e-8)
    for part in (slice(None), [0], [-1], [0, -1]):
        assert_allclose(calendars.to_positions(calendar, days[part]), at[part], rtol=0, atol=1e-9)


def test_dates_far_apart_do_not_list_the_years_between(monkeypatch):
    asked, starts_in = set(), calendars._starts_in
    monkeypatch.setattr(
        calendars, "_starts_in", lambda calendar, year: asked.add(year) or starts_in(calendar, year)
    )
    days = np.array([calendars.day_number("noleap", year, 6) for year in (1000, 2000)])
    assert calendars.to_positions("noleap", days).tolist() == [12_005, 24_005]
    assert asked == {1000, 2000}


def test_dates_close_together_list_their_own_years_at_once(monkeypatch):
    asked, starts_in = [], calendars._starts_in
    monkeypatch.setattr(
        calendars, "_starts_in", lambda calendar, year: asked.append(year) or starts_in(calendar, year)
    )
    days = np.array([calendars.day_number("360_day", *date) for date in ((2000, 4, 16), (2002, 8, 16))])
    assert calendars.to_positions("360_day", days).tolist() == [24_003.5, 24_031.5]
    assert asked == [2000, 2001, 2002]


def test_months_as_text():
    assert [calendars.month_text(month) for month in (0, 11, 24_000)] == ["0000-01", "0000-12", "2000-01"]


@pytest.mark.parametrize(
    ("text", "date"),
    [
        ("1990", Date(1990, 1, 1, 0, False, 0)),
        ("199007", Date(1990, 7, 1, 0, False, 0)),
        ("0000-00-00", Date(0, 1, 1, 0, True, 0)),
        ("1990/7/4 6", Date(1990, 7, 4, 0.25, True, 0)),
        ("1990-07-04T01:30Z", Date(1990, 7, 4, 1 / 16, True, 0)),
        ("19900704T002230", Date(1990, 7, 4, 1 / 64, True, 0)),
        ("-44-03-15 12:00:00 +1:30", Date(-44, 3, 15, 0.5, True, 1 / 16)),
    ],
)
def test_dates(text, date):
    assert parse_date(text) == date


@pytest.mark.parametrize(
    ("zone", "hours"), [("", 0), ("+12", 12), ("-6", -6), ("+530", 5.5), ("-0345", -3.75), ("+5:45", 5.75)]
)
def test_time_zones(zone, hours):
    assert 24 * calendars.zone_of(f"days since 2000-01-01 00:00:00 {zone}") == pytest.approx(hours, abs=1e-12)
    assert calendars.zone_of("yyyymm") == 0


@pytest.mark.parametrize(
    ("unit", "months", "per_day"),
    [
        ("Calendar_Months", 1, 0),
        ("common_years", 12, 0),
        ("3 months", 3, 0),
        ("10 years", 120, 0),
        ("min", 0, 1440),
        ("ms", 0, 86_400_000),
        ("Ms", 0, 0.0864),
        ("weeks", 0, 1 / 7),
        ("30 days", 0, 1 / 30),
        ("3.00000004 months", 0, 4 / 365.242198781),
    ],
)
def test_durations(unit, months, per_day):
    duration = parse_duration(unit)
    assert (duration.months, duration.per_day) == (months, pytest.approx(per_day))


def test_durations_after_a_start():
    start, counts = np.array([24_001.0]), np.array([2.0])
    assert Duration(months=3).after(start, counts, "noleap") == 24_007
    assert Duration(per_day=1 / 7).after(start, counts, "noleap") == 24_001.5


@pytest.mark.parametrize(
    ("units", "values", "months_into_2000", "months_per_step"),
    [
        ("hours since 2000-02-01 12:00", [0, 348], [1 + 0.5 / 30, 1.5], None),
        ("months since 2000-02-16", [0, 2], [1.5, 3.5], 1),
        ("months since 2000-01-01", [1, 2.5], [1, 2.5], None),
        ("months since 2000-01-01", [0.991, 2.011], [1, 2.011], None),
        ("years since 2000-01-01", [0, 1], [0, 12], 12),
        ("Year AD", [2000, 2001], [0, 12], 12),
        ("year", [2000, 2000.083, 2000.125], [0, 1, 1.5], None),
        ("month as %Y%m.%f", [200_001.25, 200_012], [0.25, 11], 1),
        ("yyyyddd", [2_000_001, 2_001_046.5], [0, 13.5 + 0.5 / 30], None),
        ("yyyymmdd", [20_000_200, 20_001_216.75, 20_000_131], [1, 11.525, 1], None),
        ("yyyymmddhh", [2_000_021_618.5], [1.5 + 18.5 / 720], None),
        ("yyyymmddhhmm", [200_002_161_845], [1.5 + 18.75 / 720], None),
        ("yyyymmddhhmmss", [20_000_216_184_536], [1.5 + 18.76 / 720], None),
    ],
)
def test_numbers_as_month_positions(units, values, months_into_2000, months_per_step):
    at, step = decode_positions(np.array(values, dtype=float), units, "360_day")
    assert_allclose(at - 24_000, months_into_2000, rtol=0, atol=1e-9)
    assert step == months_per_step


@pytest.mark.parametrize(
    ("units", "values", "cause"),
    [
        ("yyyymm", [200_001, 200_000], "month is not"),
        ("yyyymm", [200_001, 200_013], "month is not"),
        ("yyyymmdd", [20_000_101, 20_000_131.5], "day is not"),
        ("furlongs", [1], "unknown"),
        ("metres since 2000-01-01", [1], "not a unit of time"),
        ("days since yesterday", [1], "not a date"),
    ],
)
def test_numbers_that_are_no_dates(units, values, cause):
    with pytest.raises(ValueError, match=cause):
        decode_positions(np.array(values, dtype=float), units, "360_day")
