"""One file's time coordinate, decoded to month positions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.common.notes import Notes
from climstat.inputs.time import decoding
from tests.inputs.arrays import InMemory, around
from tests.inputs.files import (
    ANN,
    CLEAN,
    DJF,
    EDGES,
    FOUR_SUMMERS,
    FOUR_YEARS,
    GREGORIAN,
    GREGORIAN_EDGES,
    JJA,
    SUMMERS,
    TIME_FORMS,
    bounded,
    undated,
    with_attributes,
    written,
)
from tests.support import literal_means, monthly, with_time, write


def characters(days):
    return "Time", written(days, "%Y-%m-%d_%H:%M:%S").astype("S64")


def integers(form, **attrs):
    return undated(dim="date").assign_coords(
        date=("date", written(GREGORIAN_EDGES[:, 0], form).astype(int), attrs)
    )


def halfway():
    stamps = GREGORIAN_EDGES[:, 0]
    between = np.r_[-15.5, (stamps[1:] + stamps[:-1]) / 2, stamps[-1] + 15]
    return bounded(GREGORIAN, np.stack([between[:-1], between[1:]], axis=1), stamps)


DATE_FORMS = {
    "MPAS": undated(dim="Time").assign(
        xtime_startMonthly=characters(GREGORIAN_EDGES[:, 0]),
        xtime_endMonthly=characters(GREGORIAN_EDGES[:, 1]),
    ),
    "WRF": undated(dim="Time").assign(Times=characters(GREGORIAN.time.values)),
    "WRF with minutes": undated(dim="Time").assign(
        Times=characters(GREGORIAN.time.values),
        XTIME=("Time", np.arange(36.0), {"units": "minutes since simulation start"}),
    ),
    "ISO": with_time(GREGORIAN, written(GREGORIAN.time.values, "%Y-%m-%dT%H:%M:%SZ")),
    "months as text": with_time(GREGORIAN, written(GREGORIAN_EDGES[:, 0], "%Y-%m")),
    "ERA5's date": integers("%Y%m%d", units="1"),
    "with hours": integers("%Y%m%d12"),
    "day of the year": integers("%Y%j", units="YYYYDDD"),
    "year and month": undated().assign(
        year=("time", 2000 + np.arange(36) // 12), month=("time", np.arange(36) % 12 + 1)
    ),
    "bounds halfway": halfway(),
    "bounds a day short": bounded(GREGORIAN, GREGORIAN_EDGES - [0, 1]),
    "bounds from weeks": bounded(GREGORIAN, GREGORIAN_EDGES + np.array([3.5, -3.5])),
}


def test_month_lengths_must_agree_with_a_named_calendar(tmp_path):
    usual = with_attributes(CLEAN, "time", month_lengths=np.diff(EDGES[:12]).ravel().astype("i4"))
    assert_allclose(prepare(write(usual, tmp_path / "a.nc"))["tas"], prepare(CLEAN)["tas"])
    other = with_attributes(CLEAN, "time", month_lengths=[33, 30, 31, 30, 29, 28, 29, 29, 30, 31, 32, 33])
    with pytest.raises(ClimstatError, match="month_lengths"):
        prepare(write(other, tmp_path / "b.nc"))


def test_a_perpetual_month_is_not_told_to_take_a_calendar(tmp_path):
    with pytest.raises(ClimstatError, match="fixed time of year") as refusal:
        prepare(write(with_attributes(CLEAN, "time", calendar="none"), tmp_path / "a.nc"))
    assert "calendar" not in refusal.value.remedy


def test_bounds_with_their_own_epoch(tmp_path):
    shifted = FOUR_YEARS.assign(
        time_bnds=(FOUR_YEARS["time_bnds"] + 31).assign_attrs(units="days since 1999-12-01")
    )
    shifted["time"].attrs = {"units": FOUR_YEARS.time.units}
    assert_allclose(prepare(write(shifted, tmp_path / "a.nc"), season="JJA")["tas"], FOUR_SUMMERS)


@pytest.mark.parametrize("form", TIME_FORMS)
def test_forms_of_monthly_time(form, tmp_path):
    clean = monthly()
    path = write(TIME_FORMS[form](clean), tmp_path / "a.nc")
    assert_allclose(prepare(path, season="JJA")["tas"], literal_means(clean, JJA, range(3)))
    assert_allclose(prepare(path)["tas"], literal_means(clean, ANN, range(3)))
    winter = prepare(path, season="DJF")
    assert winter["year"].values.tolist() == [2001, 2002]
    assert_allclose(winter["tas"], literal_means(clean, DJF, [1, 2]))
    assert "DJF lacks months in 2000, 2003" in winter.attrs["notes"]


def test_unstated_noleap_calendar_does_not_drift(tmp_path):
    clean = monthly(120, lat=[0.0], lon=[0.0])
    del clean["time"].attrs["calendar"]
    assert_allclose(
        prepare(write(clean, tmp_path / "a.nc"), season="JJA")["tas"], literal_means(clean, JJA, range(120))
    )


@pytest.mark.parametrize("form", DATE_FORMS)
def test_forms_of_dates(form, tmp_path):
    fields = prepare(write(DATE_FORMS[form], tmp_path / "a.nc"), season="DJF")
    assert fields["year"].values.tolist() == [2001, 2002]
    assert_allclose(fields["tas"], literal_means(GREGORIAN, DJF, [1, 2]))
    assert "warnings" not in fields.attrs


@pytest.mark.parametrize("seed", range(8))
def test_any_form_in_any_files_and_order(seed, tmp_path):
    random = np.random.default_rng(seed)
    data = DATE_FORMS[random.choice(list(DATE_FORMS))]
    data = data.assign(tas=(data["tas"] - 273.15).assign_attrs(units="degC")).isel(lat=slice(None, None, -1))
    cuts = np.sort(random.choice(np.arange(1, 36), 3, replace=False))
    for name, steps in zip(random.permutation(4), np.split(np.arange(36), cuts)):
        write(data.isel({data["tas"].dims[0]: random.permutation(steps)}), tmp_path / f"{name}.nc")
    assert_allclose(prepare(tmp_path, season="JJA", units="K")["tas"], SUMMERS)


def test_mpas_names_its_calendar_in_the_global_attributes(tmp_path):
    mpas = DATE_FORMS["MPAS"].assign_attrs(config_calendar_type="gregorian_noleap")
    expected = literal_means(monthly(calendar="noleap"), ANN, range(3))
    assert_allclose(prepare(write(mpas, tmp_path / "a.nc"))["tas"], expected)


@pytest.mark.parametrize(
    "dates", [["2001-02-30", "2001-03-30"], [20010230, 20010330], ["31/01/2001", "28/02/2001"]]
)
def test_impossible_dates_are_refused(dates, tmp_path):
    with pytest.raises(ClimstatError, match=r"a\.nc: cannot read the"):
        prepare(write(with_time(GREGORIAN.isel(time=[0, 1]), dates), tmp_path / "a.nc"))


SINCE_2000 = {"units": "days since 2000-01-01", "calendar": "360_day"}


def decoded(values, *beside, name="time", **attrs):
    notes, time = Notes(), InMemory(name, values, "time", **attrs)
    return decoding.decode(time, around(time, *beside), "a.nc", notes), notes.as_attrs()


def time_bounds(values, name="time_bnds", **attrs):
    return InMemory(name, values, "time two", **attrs)


def test_plain_stamps_draw_no_remark():
    stamps, remarks = decoded([15, 45], time_bounds([[30, 0], [30, 60]]), **SINCE_2000)
    assert stamps.at.tolist() == [24_000.5, 24_001.5]
    assert stamps.bounds.tolist() == [[24_000, 24_001], [24_001, 24_002]]
    assert (stamps.calendar, stamps.months_per_step, stamps.climatological, remarks) == (
        "360_day",
        None,
        False,
        {},
    )


@pytest.mark.parametrize(
    ("values", "attrs", "cause"),
    [
        ([], SINCE_2000, "empty"),
        ([0, np.nan], SINCE_2000, "missing values"),
        ([0], SINCE_2000 | {"calendar": "mayan"}, "unknown calendar 'mayan'"),
        ([0], {"units": "days since 2000-1-1", "month_lengths": [30] * 12}, "a calendar of its own"),
        ([1, 13], {"units": "months"}, "cannot read"),
    ],
)
def test_coordinates_that_cannot_be_decoded(values, attrs, cause):
    with pytest.raises(ClimstatError, match=cause):
        decoded(values, **attrs)


@pytest.mark.parametrize(
    ("values", "units", "at", "months_per_step"),
    [
        ([1, 12], "month of year", [0.5, 11.5], 1),
        ([0, 11], "months", [0.5, 11.5], 1),
        ([7], "months", [6.5], 1),
        ([0], "months", [0.5], None),
        ([1], "1", [0.5], None),
    ],
)
def test_numbers_of_months_are_a_climatology(values, units, at, months_per_step):
    stamps, _ = decoded(values, units=units)
    assert (stamps.at.tolist(), stamps.months_per_step, stamps.climatological) == (at, months_per_step, True)


@pytest.mark.parametrize("units", ["yyyymm", "months since 2000-01-01"])
def test_unusual_units_are_reported(units):
    assert decoded([200_001], units=units)[1] == {"repairs": f"time was decoded from {units!r}"}


@pytest.mark.parametrize(
    ("name", "values", "beside", "expected"),
    [
        ("time", [200_001], {}, ([200_001], "yyyymm")),
        ("time", [10_000_101, 29_991_231], {}, ([10_000_101, 29_991_231], "yyyymmdd")),
        ("time", [100_000, 200_001], {}, ([100_000, 200_001], "")),
        ("time", [200_001, 300_000], {}, ([200_001, 300_000], "")),
        ("time", [1500, 2500], {}, ([1500, 2500], "years")),
        ("time", [1999], {"month": [2]}, ([1999], "years")),
        ("time", [1499, 2000], {}, ([1499, 2000], "")),
        ("time", [2000, 2501], {}, ([2000, 2501], "")),
        ("year", [5], {}, ([5], "years")),
        ("year", [1999], {"month": ["Feb"]}, ([1999], "years")),
        ("year", [1999], {"month": [2]}, ([199_902], "yyyymm")),
        ("year", [1999], {"month": [2], "day": [3]}, ([19_990_203], "yyyymmdd")),
        ("year", [1999], {"month": [2], "day": [3], "hour": [6]}, ([19_990_203.25], "yyyymmdd")),
        ("mon", [3], {}, ([3], "months")),
        ("calendar_year", [3], {}, ([3], "years")),
        ("month_of_year", [3], {}, ([3], "months")),
        ("time", range(12), {}, (list(range(12)), "months")),
        ("time", range(1, 13), {}, (list(range(1, 13)), "months")),
        ("time", range(2, 14), {}, (list(range(2, 14)), "")),
        ("time", range(0, 24, 2), {}, (list(range(0, 24, 2)), "")),
        ("time", [1, 12], {}, ([1, 12], "")),
    ],
)
def test_dates_without_a_unit(name, values, beside, expected):
    variable = InMemory(name, values, "time")
    others = {key: InMemory(key, numbers, "time") for key, numbers in beside.items()}
    found, units = decoding._bare_dates(variable, variable.values, "", others)
    assert (found.tolist(), units) == expected


def test_months_along_another_dimension_are_not_those_of_the_years():
    assert decoded([2000], InMemory("month", [7]), name="year")[0].at.tolist() == [24_000]


@pytest.mark.parametrize(("beside", "day"), [([], 15), ([InMemory("datesec", [21_600], "time")], 15.25)])
def test_cesms_date_and_its_seconds(beside, day):
    stamps, _ = decoded(
        [10_216], *beside, name="date", long_name="current date (YYYYMMDD)", calendar="360_day"
    )
    assert_allclose(stamps.at, 13 + day / 30, rtol=1e-12)


@pytest.mark.parametrize(
    ("values", "units", "calendar"),
    [
        (365 * np.arange(11), "days since 2000-01-01", "noleap"),
        (365 * np.arange(10), "days since 2000-01-01", "standard"),
        (30 * np.arange(121), "days since 2000-01-01", "360_day"),
        (30 * np.arange(120), "days since 2000-01-01", "standard"),
        (365.015 * np.arange(11), "days since 2000-01-01", "standard"),
        (365 * np.arange(11), "hours since 2000-01-01", "standard"),
    ],
)
def test_a_decade_without_a_leap_day_tells_the_calendar(values, units, calendar):
    assert decoded(values, units=units)[0].calendar == calendar


def test_the_calendar_may_be_named_as_gfdl_names_it():
    assert decoded([0], units="days since 2000-01-01", calendar_type="JULIAN")[0].calendar == "julian"


def test_month_lengths_are_those_of_a_common_year():
    lengths = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
    assert decoded([0], **SINCE_2000 | {"calendar": "julian"}, month_lengths=lengths)[0].calendar == "julian"


@pytest.mark.parametrize(
    ("value", "unit", "width", "bounds"),
    [
        (6.5, "months", 3, [[24_005, 24_008]]),
        (6.5, "months", 1.0, [[24_006, 24_007]]),
        (6.515, "months", 3, None),
        (6, "months", 0, None),
        (6.5, "months", "3", None),
        (195, "days", 3, None),
    ],
)
def test_the_iris_point_widths(value, unit, width, bounds):
    stamps, _ = decoded([value], units=f"{unit} since 2000-01-01", calendar="360_day", pointwidth=width)
    assert (None if stamps.bounds is None else stamps.bounds.tolist()) == bounds


@pytest.mark.parametrize(
    ("hours", "bounds", "shift"),
    [
        ([6, 30], None, -6),
        ([0, 24], None, 0),
        ([6], None, -6),
        ([30], None, 0),
        ([18], [[6, 30]], -6),
        ([6], [[0, 24]], 0),
        ([6, 30.00028], None, 0),
        ([6.0001, 30], None, -6),
    ],
)
def test_steps_keep_their_zone_unless_they_fall_on_midnight_in_utc(hours, bounds, shift):
    beside = [time_bounds(bounds)] if bounds else []
    stamps, remarks = decoded(hours, *beside, units="hours since 2000-01-01 00:00 +6", calendar="360_day")
    expected = np.round(hours) + shift if shift else hours
    assert_allclose((stamps.at - 24_000) * 720, expected, rtol=0, atol=1e-7)
    assert ("converted from UTC+6" if shift else "time zone, UTC+6") in remarks["repairs"]
    if bounds:
        assert_allclose((stamps.bounds - 24_000) * 720, np.add(bounds, shift), rtol=0, atol=1e-7)
    else:
        assert stamps.bounds is None


@pytest.mark.parametrize(
    ("stored", "steps", "expected"),
    [
        ([[0, 1, 2], [1, 2, 3]], 3, [[0, 1], [1, 2], [2, 3]]),
        ([[0, 1], [2, 3]], 2, [[0, 1], [2, 3]]),
        ([0, 1], 1, [[0, 1]]),
        ([[0, 1], [2, 3]], 3, None),
        ([[0, np.nan]], 1, None),
    ],
)
def test_layouts_of_bounds(stored, steps, expected):
    notes, time = Notes(), InMemory("time", np.arange(steps), bounds="edges")
    bounds, units = decoding.bounds_of(time, {"edges": InMemory("edges", stored, units="days")}, steps, notes)
    assert (None if bounds is None else bounds.tolist(), units) == (expected, "")
    assert bool(notes.as_attrs()) == (expected is None)


@pytest.mark.parametrize(
    ("days", "bounds", "remark"),
    [
        ([30, 60], [[0, 30], [30, 60]], "stamped at their end"),
        ([30 - 1e-6, 60], [[0, 30], [30, 60]], "stamped at their end"),
        ([15, 60], [[0, 30], [30, 60]], ""),
        ([-1, 45], [[0, 30], [30, 60]], ""),
        ([31, 45], [[0, 30], [30, 60]], ""),
        ([15, 45, 100], [[0, 30], [30, 60], [60, 90]], ""),
        ([-2, 45], [[0, 30], [30, 60]], "were believed"),
        ([32, 45], [[0, 30], [30, 60]], "were believed"),
        ([-2], [[0, 30]], "were believed"),
        ([-9, -8], [[0, 30], [31, 60]], "were believed"),
        ([-9, -8, -7], [[0, 30], [30, 60], [60, 90]], "were believed"),
        ([30 - 4.5e-5, 60], [[0, 30], [30, 60]], ""),
        ([-9, -8], [[0, 30], [32, 60]], "were ignored"),
        ([-9, -8], [[0, 375], [400, 430]], "were ignored"),
        ([-9, -8], [[0, 390], [400, 430]], ""),
    ],
)
def test_bounds_against_their_stamps(days, bounds, remark):
    stamps, remarks = decoded(days, time_bounds(bounds), **SINCE_2000)
    assert (stamps.bounds is None) == (remark == "were ignored")
    assert remark in "".join(remarks.values()) if remark else not remarks


def test_the_bounds_of_a_climatology_need_not_hold_their_stamps():
    stamps, remarks = decoded(
        [-9, -8], time_bounds([[0, 30], [60, 90]], "spans"), **SINCE_2000, climatology="spans"
    )
    assert (stamps.climatological, stamps.bounds.shape, remarks) == (True, (2, 2), {})
