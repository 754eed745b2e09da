"""Each remedy for a fault in time, followed on a synthetic file, gives the right number.

Remedies that are options are followed in the tests of the modules that offer them.
"""

import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import prepare, scorecard
from tests.inputs.synthetic import (
    EAST,
    NOLEAP_DAYS,
    NORTH,
    between,
    dataset,
    dated,
    months,
    on_grid,
    refusal,
    variable,
    years,
)
from tests.support import needs_cdo, with_time, write

VALUES = 280.0 + np.arange(24)
CLEAN = months(VALUES)
STAMPS = CLEAN["time"].values
UNITS = CLEAN["time"].attrs["units"]
BARE = dated(VALUES, STAMPS)
JULY = between(np.full(31, 286.0), 181 + np.arange(32))
RAIN = {"name": "pr", "units": "mm"}


def timed(**attrs):
    return with_time(BARE, STAMPS, **({"units": UNITS} | attrs))


def in_text(form):
    dates = [form.format(2001 + step // 12, step % 12 + 1) for step in range(24)]
    return BARE.drop_vars("time").assign(Times=("time", dates))


def forecast(leads, **attrs):
    data = on_grid([VALUES[: len(leads)]], dims="time lead").assign_coords(lead=("lead", leads, attrs))
    return data.assign_coords(
        time=("time", [0.0], {"units": UNITS, "standard_name": "forecast_reference_time"})
    )


def bounded(offsets):
    return dated(VALUES, STAMPS, CLEAN["time_bnds"].values + offsets)


def by_hour():
    return dated(np.repeat(VALUES, 4), (CLEAN["time_bnds"].values[:, :1] + np.arange(4) / 4).ravel())


def climatology(total, method):
    data = dated(
        [total], [196], [[181, 212 + 9 * 365]], cell_methods=f"time: sum within years time: {method}", **RAIN
    )
    data["time"].attrs["climatology"] = data["time"].attrs.pop("bounds")
    return data


def daily_rain(values, starts=None):
    ends = 182 + np.arange(len(values))
    return dated(values, ends, np.stack([ends - 1 if starts is None else starts, ends], axis=1), **RAIN)


SHOWERS = np.resize([280.0, 292.0, 286.0], 93)
SHOWERS[30] = 286
DAYS = np.arange(93)
JULY_MEAN = {"season": "Jul", "select": {"season": "Jul"}}

#: Words of the remedy, the faulty data, and the data once the remedy has been followed.
REMEDIES = [
    ("Set a CF calendar", timed(calendar="martian"), timed(calendar="noleap")),
    ("Give it CF units", timed(units="ticks"), timed(calendar="noleap")),
    ("leave out the time axis", timed(calendar="none"), on_grid(286)),
    ("give one step a year", timed(month_lengths=[30] * 12), dated([286, 298], [196, 561])),
    ("Write them as 1990-01-31_12:00:00", in_text("15th of {1}, {0}"), in_text("{}-{:02d}-15_12:00:00")),
    (
        "Leave those steps out",
        forecast([*range(11), np.nan], units="months"),
        forecast(range(11), units="months"),
    ),
    ("Give it units such as", forecast(range(12)), forecast(range(12), units="months")),
    ("Give monthly means of whole days", by_hour(), CLEAN),
    ("only steps that do not overlap", bounded([-31, 31]), CLEAN),
    ("if the bounds are wrong, remove them", bounded([10, 10]), BARE),
    ("Give yearly or shorter steps", dated([286, 286], [196, 926]), dated([286, 298], [196, 561])),
    (
        "Name the season as --season does",
        on_grid(286, climstat_season="wet"),
        on_grid(286, climstat_season="Jul"),
    ),
    ("give files that hold every month of Jul", years([285, 297]), CLEAN),
    (
        "Divide it by the number of years",
        climatology(88660, "sum over years"),
        climatology(8866, "mean over years"),
    ),
    ("single steps, with their bounds", daily_rain(SHOWERS, 181 + DAYS // 3 * 3), daily_rain(SHOWERS)),
    ("differencing each stretch", daily_rain(SHOWERS.reshape(3, 31).cumsum(1).ravel()), daily_rain(SHOWERS)),
]


@pytest.mark.parametrize(("remedy", "faulty", "mended"), REMEDIES, ids=[row[0] for row in REMEDIES])
def test_a_mended_file_gives_its_july(remedy, faulty, mended):
    assert remedy in refusal(prepare, faulty, season="Jul")
    assert next(iter(prepare(mended, **JULY_MEAN).values())).values.flat[0] == pytest.approx(286)


@pytest.mark.parametrize(
    ("remedy", "good", "other"),
    [
        ("or leave it out", CLEAN, dated([1], [np.nan])),
        ("Give them separately", JULY, between(np.ones(31), 212 + np.arange(32), calendar="standard")),
        ("Give files of one frequency, with a quoted glob", BARE, dated(np.ones(9), 800 + np.arange(9))),
        ("Give files of one frequency", CLEAN, years([285])),
        ("Give files of one frequency", JULY, between([1], [181.5, 182.5])),
        ("Give only files that belong to one record", CLEAN, on_grid()),
    ],
)
def test_a_dataset_without_the_odd_file_gives_its_july(remedy, good, other, tmp_path):
    write(good, tmp_path / "good.nc")
    write(other, tmp_path / "other.nc")
    assert remedy in refusal(prepare, tmp_path, season="Jul")
    assert prepare(f"{tmp_path}/g*.nc", season="Jul")["tas"].values.flat[0] == pytest.approx(286)


@pytest.mark.parametrize(
    ("remedy", "data", "faulty", "mended"),
    [
        ("Choose a --season that they cover", CLEAN.isel(time=slice(7)), {"season": "ANN"}, {}),
        ("Choose a --period that the data cover", CLEAN, {"period": (2001, 2005)}, {"period": (2001, 2002)}),
        ("Choose a --period that the data cover", CLEAN, {"period": (1, 2005)}, {"period": (2001, 2002)}),
        (
            "Give --stamps start or",
            dated(VALUES, CLEAN["time_bnds"][:, 1]),
            {"stamps": "middle"},
            {"stamps": "end"},
        ),
        (
            "Leave out --each-month",
            between([286], [151, 243]),
            {"season": "JJA", "each_month": True},
            {"season": "JJA"},
        ),
    ],
)
def test_another_choice_gives_the_number(remedy, data, faulty, mended):
    assert remedy in refusal(prepare, data, **({"season": "Jul"} | faulty))
    assert prepare(data, **({"season": "Jul"} | mended))["tas"].values.flat[0] == pytest.approx(286)


def test_decades_are_averaged_and_seasons_are_named(tmp_path):
    assert "cdo timmean" in refusal(prepare, between([280, 281, 282], 3650 * np.arange(4)))
    assert_allclose(prepare(between([281], [0, 10950]))["tas"], 281)
    assert_allclose(
        prepare(write(between([286], [0, 10950]), tmp_path / "run_DJF_climo.nc"), season="DJF")["tas"], 286
    )


def test_leads_that_count_from_one():
    assert "subtract 1" in prepare(forecast(range(1, 13), units="months"), season="Jul").attrs["warnings"]
    assert_allclose(
        prepare(forecast(range(12), units="months"))["tas"], np.average(VALUES[:12], weights=NOLEAP_DAYS)
    )


def test_stations_with_their_own_dates_are_put_on_one_time_axis():
    places = {
        "lat": variable("station", [0.0, 10.0], **NORTH),
        "lon": variable("station", [0.0, 10.0], **EAST),
    }
    tas = variable("station obs", np.stack([VALUES, VALUES + 1]), units="K", coordinates="lat lon time")
    own_dates = variable("station obs", np.stack([STAMPS, STAMPS + 1]), units=UNITS)
    faulty = dataset({"featureType": "timeSeries"}, tas=tas, time=own_dates, **places)
    assert "one time axis for all its stations" in refusal(prepare, faulty, var="tas")
    mended = faulty.assign(time=variable("obs", STAMPS, units=UNITS))
    july = prepare(mended, var="tas", season="Jul", period="2001")["tas"].values
    assert_allclose(july[np.isfinite(july)], [286, 287])


needs_nco = pytest.mark.skipif(not shutil.which("ncra"), reason="NCO is not installed")


@pytest.mark.parametrize(
    ("remedy", "data", "options", "expected"),
    [
        ("give --stamps end", dated(VALUES, CLEAN["time_bnds"][:, 1]), {"stamps": "end"}, 286),
        ("otherwise --stamps start", dated(VALUES, CLEAN["time_bnds"][:, 1]), {"stamps": "start"}, 285),
        ("--select season=JJA", dated([286, 298], [196, 561]), JULY_MEAN, 286),
    ],
)
def test_an_option_settles_the_doubt_that_a_warning_tells_of(remedy, data, options, expected):
    assert remedy in prepare(data).attrs["warnings"]
    assert_allclose(prepare(data, **({"season": "Jul"} | options))["tas"][0], expected)


def test_a_dataset_that_stamps_did_not_move_is_prepared_alone():
    firsts = dated(VALUES, CLEAN["time_bnds"][:, 0])
    card = scorecard(CLEAN, firsts, stamps="end", season="Jul")
    assert "`prepare` it alone with that option" in card.attrs["warnings"]
    assert_allclose(
        scorecard(CLEAN, prepare(firsts, stamps="end", season="Jul"), season="Jul")["mean_bias"], -1
    )


def test_yearly_forecasts_say_what_they_average():
    yearly = forecast([196, 561], units="days")
    assert "--season Feb --select season=Feb" in refusal(prepare, yearly)
    assert_allclose(prepare(yearly, **JULY_MEAN)["tas"][:, 0, 0], VALUES[:2])


@pytest.mark.parametrize(("per", "rate"), [("day", 3), ("12hr", 6)])
def test_totals_with_bounds_of_half_a_day(per, rate):
    days = 181 + np.arange(31)
    data = dated(np.full(31, 3), days + 0.5, days[:, None] + [0.25, 0.75], **RAIN)
    assert f"--assume-units pr=mm/{per}" in refusal(prepare, data, season="Jul")
    assert_allclose(prepare(data, season="Jul", assume_units={"pr": f"mm/{per}"})["pr"], rate)


def test_totals_that_may_be_running_are_given_for_single_steps():
    running = np.minimum(np.arange(1, 32), 3) + 10.0
    daily = {"days": 181.5 + np.arange(31), **RAIN}
    assert (
        "give the totals of single steps" in prepare(dated(running, **daily), season="Jul").attrs["warnings"]
    )
    assert_allclose(prepare(dated(np.diff(running, prepend=10), **daily), season="Jul")["pr"], 3 / 31)


@needs_nco
def test_a_month_that_ncra_took_by_a_stride(tmp_path):
    write(BARE, tmp_path / "raw.nc", unlimited_dims=["time"])
    subprocess.run(["ncra", "-d", "time,6,,12", "raw.nc", "a.nc"], cwd=tmp_path, check=True)
    assert "--season Jul --select season=Jul" in prepare(tmp_path / "a.nc", season="Jan").attrs["warnings"]
    assert_allclose(prepare(tmp_path / "a.nc", **JULY_MEAN)["tas"], 292)


@needs_nco
def test_nco_averages_a_run_without_a_calendar(tmp_path):
    assert "`ncwa -a time`, `ncks -C -x -v time`" in refusal(
        prepare, write(timed(calendar="none"), tmp_path / "a.nc")
    )
    for command in ("ncwa -a time a.nc b.nc", "ncks -C -x -v time b.nc c.nc"):
        subprocess.run(command.split(), cwd=tmp_path, check=True)
    assert_allclose(prepare(tmp_path / "c.nc")["tas"], VALUES.mean())


@needs_cdo
def test_cdo_averages_decades(tmp_path):
    path = write(between([280, 281, 285], 3650 * np.arange(4)), tmp_path / "a.nc")
    assert "`cdo timmean`" in refusal(prepare, path)
    subprocess.run(["cdo", "-s", "timmean", path, tmp_path / "b.nc"], check=True)
    assert_allclose(prepare(tmp_path / "b.nc")["tas"], 282)
