"""Totals over a step, and the rates that they stand for."""

import re
import shlex

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.common.notes import Notes
from climstat.inputs.plan import totals
from climstat.inputs.time.calendars import to_days
from tests.inputs.files import (
    EDGES,
    FIRST_HOURS,
    FOUR_YEARS,
    MONTH_DAYS,
    RAIN,
    TOTALS,
    at_hours,
    running,
    showers,
    stamped,
)
from tests.inputs.synthetic import between, dated, field_of, header_of, months, on_grid, refusal, said, years
from tests.support import literal_means, monthly, with_values, write

DAYS = np.diff(RAIN["time_bnds"].values)[:, :, None]


@pytest.mark.parametrize(
    ("name", "unit", "factor"),
    [
        ("pr", "kg m-2 s-1", 1 / 86400),
        ("prate", "Kg/m^2/s", 1 / 86400),
        ("PRECT", "m/s", 1 / 86400e3),
        ("precip", "mm d-1", 1),
        ("precip", "mm/hr", 1 / 24),
        ("pre", "mm/month", DAYS),
        ("pr", "mm", DAYS),
        ("pr", "kg m-2", DAYS),
        ("tp", "m", 1e-3),
    ],
)
def test_precipitation_becomes_mm_per_day(name, unit, factor, tmp_path):
    path = write(with_values(RAIN, RAIN.pr * factor, "pr", units=unit).rename(pr=name), tmp_path / "a.nc")
    field = prepare(path, var="pr")["pr"]
    assert field.attrs["units"] == "mm/day"
    assert_allclose(field, literal_means(RAIN, range(12), range(3), "pr"))


def test_precipitation_without_time(tmp_path):
    mean = RAIN[["pr"]].mean("time")
    path = write(with_values(mean, mean.pr * 30.4375, "pr", units="mm/month"), tmp_path / "a.nc")
    assert_allclose(prepare(path)["pr"], mean["pr"])
    path = write(with_values(mean, mean.pr * 365.25, "pr", units="mm"), tmp_path / "b.nc")
    with pytest.raises(ClimstatError, match=r"assume_units={'pr': 'mm/day'}"):
        prepare(path)
    assert_allclose(prepare(path, assume_units={"pr": "mm/year"})["pr"], mean["pr"])


@pytest.mark.parametrize(
    ("name", "unit", "rate"),
    [("tp", "m", 24_000), ("ssrd", "J m**-2", 1 / 3600), ("mtpr", "kg m**-2 s**-1", 86400)],
)
@pytest.mark.parametrize(("stamps", "first"), [(None, 1), ("end", 1), ("start", 0)])
def test_era5_hours_end_at_their_stamps(name, unit, rate, stamps, first):
    totals = showers(33 * 24)
    totals[31 * 24] = 2e-3
    found = prepare(stamped(totals, 1, name, unit), season="Jan", stamps=stamps)
    assert_allclose(found[name][0], totals[first : 31 * 24 + first].mean(axis=0) * rate)
    assert "warnings" not in found.attrs


def test_a_download_of_whole_months_keeps_its_last_month():
    totals = showers(31 * 24)
    expected = np.concatenate([totals[1:], totals[-1:]]).mean(axis=0) * 24_000
    assert_allclose(prepare(stamped(totals, 1), season="Jan")["tp"][0], expected)


def test_era5_land_totals_of_midnight():
    totals = np.random.default_rng(0).uniform(1e-3, 9e-3, (33, 2, 3))
    data = stamped(totals, 24).assign_coords(lat=[10.5, 10.6], lon=[20.5, 20.6, 20.7])
    assert "--stamps end" in prepare(data, season="Jan").attrs["warnings"]
    for stamps, days in (("end", totals[1:32]), ("start", totals[:31])):
        found = prepare(data, season="Jan", stamps=stamps)
        assert_allclose(found["tp"][0], 1000 * days.mean(axis=0))
        assert "warnings" not in found.attrs


@pytest.mark.parametrize(
    ("hour", "kind", "days", "per"),
    [(15, "avgas", 1 / 24, "hr"), (0, "accum", 1 / 24, "hr"), (0, "accum", np.diff(EDGES[:12]), "month")],
)
def test_monthly_steps_that_are_not_era5s_daily_totals(hour, kind, days, per):
    data = at_hours(FIRST_HOURS + hour, 3e-3 * days, GRIB_stepType=kind)
    told = refusal(prepare, data) if (kind, per) == ("accum", "hr") else prepare(data).attrs["warnings"]
    remedy = re.search(rf"--assume-units tp=(m/{per})", told)
    assert_allclose(prepare(data, assume_units={"tp": remedy[1]})["tp"], 3)


@pytest.mark.parametrize("hour", [0, 6])
def test_era5s_monthly_means_draw_no_warning(hour):
    found = prepare(at_hours(FIRST_HOURS + hour, 3e-3, GRIB_stepType="avgad"))
    assert_allclose(found["tp"], 3)
    assert "warnings" not in found.attrs


def test_totals_of_a_climatology(tmp_path):
    def climatology(methods):
        data = monthly(1, name="pr", units="mm")
        data = with_values(
            data, 0 * data.pr + 3 * np.diff(EDGES[:12])[:, :, None], "pr", cell_methods=methods
        )
        data["time_bnds"] = data["time_bnds"] + np.array([0, 29 * 365])
        data["time"].attrs["climatology"] = data["time"].attrs.pop("bounds")
        return write(data, tmp_path / f"{len(methods)}.nc")

    found = prepare(climatology("time: sum within days time: sum over days time: mean over years"))
    assert_allclose(found["pr"], 3)
    assert "warnings" not in found.attrs
    with pytest.raises(ClimstatError, match="sum over several years"):
        prepare(climatology("time: sum within years time: sum over years"))


def test_sums_and_means_of_precipitation(tmp_path):
    days = np.diff(FOUR_YEARS["time_bnds"].values)[:, :, None]
    summed = with_values(
        FOUR_YEARS, 0 * FOUR_YEARS.tas + 0.003 * days, units="m", cell_methods="time: sum"
    ).rename(tas="tp")
    assert_allclose(prepare(write(summed, tmp_path / "a.nc"))["tp"], 3)
    averaged = with_values(FOUR_YEARS, 0 * FOUR_YEARS.tas + 3, units="mm", cell_methods="time: mean").rename(
        tas="pr"
    )
    assert "--assume-units" in prepare(write(averaged, tmp_path / "b.nc")).attrs["warnings"]


@pytest.mark.parametrize(
    ("methods", "days"),
    [
        ("time: sum within days time: mean over days area: mean", 1),
        ("area: mean time: sum within days time: sum over days", MONTH_DAYS),
        ("area: time: sum (interval: 1 hr)", MONTH_DAYS),
        ("time: sum time: mean (interval: 6 hours)", 0.25),
    ],
)
def test_cell_methods_give_the_period(methods, days):
    fields = prepare(with_values(TOTALS, TOTALS.pr * days, "pr", cell_methods=methods))
    assert_allclose(fields["pr"], literal_means(TOTALS, range(12), range(3), "pr"))
    assert "warnings" not in fields.attrs


@pytest.mark.parametrize(
    ("name", "unit", "hourly", "rate"), [("tp", "m", 1.25e-4, 3), ("ssrd", "J m**-2", 7.2e5, 200)]
)
def test_both_remedies_for_six_hourly_totals(name, unit, hourly, rate):
    def data(hours):
        return stamped(np.full((124, 2, 3), hourly * hours), 6, name, unit, GRIB_stepType="accum")

    with pytest.raises(ClimstatError, match="6 hours apart") as refusal:
        prepare(data(1), season="Jan")
    remedies = re.findall(r"--assume-units \w+=([^;]+)", refusal.value.remedy)
    for hours, remedy in zip((1, 6), remedies, strict=True):
        assert_allclose(
            prepare(data(hours), season="Jan", assume_units={name: shlex.split(remedy)[0]})[name], rate
        )
    stated = data(1)
    stated[name].attrs["GRIB_stepRange"] = "5-6"
    assert_allclose(prepare(stated, season="Jan")[name], rate)


def test_daily_steps_of_era5():
    means = prepare(stamped(np.full((31, 2, 3), 1.25e-4), 24, cell_methods="time: mean"), season="Jan")
    assert_allclose(means["tp"], 3)
    assert "per hour" in means.attrs["warnings"]
    sums = prepare(stamped(np.full((31, 2, 3), 3e-3), 24), season="Jan")
    assert_allclose(sums["tp"], 3)
    assert "warnings" not in sums.attrs


def test_monthly_means_of_era5_energy_are_per_day_and_heat_content_is_no_total():
    energy = with_values(TOTALS, 0 * TOTALS.pr + 200 * 86400, "pr", units="J m**-2")
    assert_allclose(prepare(energy.rename(pr="ssrd"))["ssrd"], 200)
    assert_allclose(prepare(energy.rename(pr="ohc"))["ohc"], 200 * 86400)


@pytest.mark.parametrize("since_midnight", [False, True])
def test_bounds_give_the_time_that_a_total_covers(since_midnight):
    hourly = np.full((130, 2, 3), 1.25e-4)
    data = stamped(running(6 * hourly, 4) if since_midnight else hourly, 6)
    end = data.time.values
    data["bounds"] = (
        ("time", "nb"),
        np.stack([(end - 1) // 24 * 24 if since_midnight else end - 1, end], axis=1),
    )
    data["time"].attrs["bounds"] = "bounds"
    assert_allclose(prepare(data, season="Jan")["tp"], 3)


def test_an_undated_total_says_in_its_name_that_it_is_annual():
    totals = stamped(np.full((1, 2, 3), 730.5), 24, "prcp", "mm", long_name="annual total precipitation")
    assert_allclose(prepare(totals, var="prcp")["prcp"], 2.0)


TP, PR = {"name": "tp", "units": "m"}, {"name": "pr", "units": "mm"}
SECOND = 1 / 86400


def every(hours, value=1e-4, start=0.0, **field):
    return dated(np.full(6, value), start + np.arange(6) * hours / 24, **(TP | field))


def record_in(data, **options):
    return field_of(data, next(iter(data.data_vars)), **options).records[0]


def period(data):
    """The days that the first total covers, and any warning."""
    record, notes = record_in(data), Notes()
    header = record.headers[0]
    found = totals.period_of(record, header, header.attrs["units"], "x=", notes)
    return np.ravel(found.days)[0], " ".join(said(notes, "warnings"))


def firsts(hour, **field):
    return dated(np.full(4, 3e-3), np.array([0, 31, 59, 90]) + hour / 24, **(TP | field))


@pytest.mark.parametrize(
    ("data", "days", "guessed"),
    [
        (months([1, 1], **PR), 31, False),
        (months([1, 1], **TP), 31, True),
        (months([1, 1], **TP, GRIB_stepType="avgad"), 1, False),
        (months([1, 1], **TP, GRIB_stepType="accum"), 31, True),
        (months([3e-3] * 2, **TP, cell_methods="time: mean"), 1, True),
        (years([1, 1], **TP, cell_methods="time: mean"), 365 / 12, True),
        (years([1, 1], **TP), 365, True),
        (months([1, 1], name="pr", units="m"), 31, True),
        (on_grid(**TP), 1, False),
        (months([1, 1], name="tp", units="mm"), 31, False),
        (firsts(0), 1, True),
        (firsts(0).assign_attrs(history="grib_to_netcdf"), 1, False),
        (firsts(0, name="pr"), 1, True),
        (firsts(6), 1, False),
        (firsts(7), 1, True),
        (firsts(23), 1, True),
        (between([1, 1], [0, 20, 51], name="pr", units="m"), 20, False),
        (months([1, 1], **PR, cell_methods="time: mean"), 31, True),
        (months([1, 1], **PR, cell_methods="time: mean (interval: 6 hr) time: point"), 0.25, True),
        (months([1, 1], **PR, cell_methods="time: sum within years time: mean (interval: 1 day)"), 31, False),
        (months([1, 1], **PR, cell_methods="time: sum time: mean over years (interval: 1 day)"), 31, False),
        (months([1, 1], **PR, cell_methods="time: sum time: sum within days time: mean"), 1, False),
        (months([1, 1], **PR, cell_methods="time: sum time: mean"), 31, True),
        (months([1, 1], **PR, long_name="Mean of daily totals"), 1, False),
        (months([1, 1], **PR, long_name="annual total"), 31, False),
        (on_grid(**PR, long_name="Annual total"), 365.25, False),
        (every(24, cell_methods="time: mean"), 1 / 24, True),
        (every(1), 1 / 24, False),
        (every(6, **PR), 0.25, False),
        (between([1e-4] * 2, [0, 0.25, 0.5], **TP), 0.25, False),
        (every(24, 8.1e-4), 1, False),
        (every(24, 7.9e-4), 1, True),
        (every(23.5, 1e-2), 23.5 / 24, False),
        (every(24, 1e7, name="ssrd", units="J m-2"), 1, True),
        (every(6, GRIB_stepType="accum", GRIB_stepRange="9-12"), 1 / 8, False),
        (every(1, GRIB_stepType="accum", GRIB_stepRange="9-12", GRIB_stepUnits="m"), 1 / 24, False),
        (every(1, GRIB_stepType="avg", GRIB_stepRange="9-12"), 1 / 24, False),
        (every(1, GRIB_stepType="accum", GRIB_stepRange="9-9"), 1 / 24, False),
    ],
)
def test_the_time_that_a_total_covers(data, days, guessed):
    found, warning = period(data)
    assert (found, bool(warning)) == (pytest.approx(days), guessed)


@pytest.mark.parametrize(
    ("data", "told"),
    [
        (firsts(24), "does not tell a day's from a month's"),
        (firsts(7, bounds=[[0, 31], [31, 59], [59, 90], [90, 120]]), "use x=m/month;"),
        (every(2), "its steps are 2 hours apart"),
        (every(23), "its steps are 23 hours apart"),
        (every(6), "use x=m/hr; for totals of whole steps, x=m/6hr"),
        (every(6, name="ssrd", units="J m-2"), "use x=J/m2/hr; for totals of whole steps, x='J/m2/(6hr)'"),
        (on_grid(name="x", units="kJ m-2"), "with x='(kJ m-2)/day'"),
        (on_grid(name="pr", units="kg m-2"), "with x=mm/day"),
        (on_grid(**PR, cell_methods="time: sum"), "no time step to be divided by"),
        (on_grid(**PR, long_name="annual total of daily rain"), "no time step to be divided by"),
        (
            months([1, 1], **PR, cell_methods="time: mean within years time: sum over years"),
            "sum over several years",
        ),
    ],
)
def test_totals_of_an_unknown_time_are_refused(data, told):
    assert told in refusal(period, data)


@pytest.mark.parametrize(
    ("attrs", "accumulated"),
    [
        ({"cell_methods": "time: sum time: mean"}, True),
        ({"GRIB_stepType": "accum"}, True),
        ({"standard_name": "integral_wrt_time_of_x"}, True),
        ({"description": "ACCUMULATED TOTAL"}, True),
        ({"cell_methods": "area: sum time: mean"}, False),
    ],
)
def test_what_says_that_an_amount_is_accumulated(attrs, accumulated):
    assert totals.is_accumulated(header_of(on_grid(**attrs))) is accumulated


def ending(ends, starts, **field):
    """Steps with bounds in hours."""
    bounds = np.stack([starts, ends], axis=1) / 24
    return dated(np.ones(len(bounds)), bounds[:, 1], bounds, **(PR | field))


SIX_HOURLY = np.arange(1, 7) * 6.0


@pytest.mark.parametrize(
    ("data", "covers"),
    [
        (ending(SIX_HOURLY, SIX_HOURLY - 1), 1 / 24),
        (ending(SIX_HOURLY[:3], SIX_HOURLY[:3] - 4), 1 / 6),
        (ending(SIX_HOURLY, SIX_HOURLY - 4.5), None),
        (ending(SIX_HOURLY, SIX_HOURLY - [1, 1, 1, 1, 1, 2]), None),
        (ending(SIX_HOURLY[:2], SIX_HOURLY[:2] - 1), None),
        (ending(SIX_HOURLY, SIX_HOURLY - 1, units="mm/day"), None),
        (ending(SIX_HOURLY * 60, SIX_HOURLY * 60 - 24), 1),
        (ending(SIX_HOURLY * 64, SIX_HOURLY * 64 - 24), None),
        (ending(SIX_HOURLY, [0, 0, 12, 12, 24, 24]), "running"),
        (ending(SIX_HOURLY, [0, 0, 12, 12, 24, 30]), None),
    ],
)
def test_bounds_that_are_not_those_of_the_steps(data, covers):
    before = header_of(data, "pr")
    header = totals.with_whole_steps(before)
    if covers is None:
        assert header is before
        return
    found = header.attrs["climstat_covers"]
    assert (found if covers == "running" else pytest.approx(float(found))) == covers
    ends = data["time"].values
    days = to_days("noleap", header.stamps.bounds) - to_days("noleap", np.array([2001 * 12.0]))
    assert_allclose(days, np.stack([ends - ends[0], ends], axis=1), atol=SECOND)


def test_the_bounds_of_running_totals_need_values_that_run():
    assert "its values do not behave so" in refusal(period, ending(SIX_HOURLY, [0, 0, 12, 12, 24, 24]))


@pytest.mark.parametrize(
    ("data", "options", "moved"),
    [
        (every(1), {}, True),
        (every(1, start=50 * SECOND), {}, True),
        (every(1, start=70 * SECOND), {}, False),
        (every(1, start=1 / 24), {}, True),
        (every(1), {"stamps": "start"}, False),
        (every(3), {}, False),
        (between(np.ones(6), np.arange(7) / 24, **TP), {}, False),
        (every(1, name="x", units="K", GRIB_stepType="max"), {}, True),
        (every(1, name="mx2t", units="K"), {}, True),
        (every(1, name="e", units="K"), {}, False),
        (every(1, units="m/day"), {}, False),
        (every(1, **PR), {}, False),
    ],
)
def test_which_hours_are_found_under_the_next_stamp(data, options, moved):
    found = totals.hours_ending(record_in(data, **options), Notes())
    assert [(each.step.tolist(), each.factor.tolist()) for each in found] == [
        ([1, 2, 3, 4, 5, 5], [1] * 6)
    ] * moved


def test_an_hour_before_a_gap_of_months_keeps_its_own_value():
    hours = np.r_[741:746, 2160:2163]  # the last hours of January, the first of February and those of April
    (found,) = totals.hours_ending(record_in(dated(np.ones(8), hours / 24, **TP)), Notes())
    assert found.step.tolist() == [1, 2, 3, 4, 4, 6, 7, 7]


@pytest.mark.parametrize(
    ("hours", "changes", "warned"),
    [(24, {}, True), (12, {}, False), (24, {"start": 0.5}, False), (24, {"lat": (0, 0.25)}, False),
     (24, {"lat": (0, 0.05)}, False), (24, {"cell_methods": "time: sum"}, False)],
)  # fmt: skip
def test_only_what_may_be_era5_lands_midnight_total_draws_a_warning(hours, changes, warned):
    notes = Notes()
    totals.warn_of_days_ending(record_in(every(hours, **({"lat": (0, 0.1)} | changes))), notes)
    assert len(said(notes, "warnings")) == warned
