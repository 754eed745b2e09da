"""Bounds that CDO, PyCPT and the CMIP6-ng archive write in their own ways, and steps that straddle months."""

import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import prepare
from climstat.common.notes import Notes
from climstat.inputs.time.bounds import are_half_years, as_whole_steps
from tests.inputs.arrays import MemoryStore
from tests.inputs.synthetic import dated, months, refusal
from tests.support import needs_cdo, with_time, write

RAIN = {"name": "pr", "units": "mm", "cell_methods": "time: sum"}


@pytest.mark.parametrize(
    ("hours", "gap", "history", "expected"),
    [
        ([3, 21], 24, "", [0, 24]),
        ([0, 16], 24, "", [0, 24]),
        ([0, 12], 24, "cdo -s daysum a b", [0, 24]),
        ([12, 24], 24, "cdo daymean a b", [0, 24]),
        ([0, 12], 24, "", [0, 12]),
        ([0, 12], 24, "cdo daysum -selhour,0,12 a b", [0, 12]),
        ([0, 12], 12, "cdo daysum a b", [0, 12]),
        ([0, 17], 24, "cdo daysum a b", [0, 17]),
        ([0, 1], 24, "cdo daysum a b", [0, 1]),
        ([9, 27], 24, "", [9, 27]),
        ([1, 3], 3, "cdo timselsum,3 a b", [1, 4]),
        ([1, 3], 3, "cdo timselsum,3,0,3 a b", [1, 3]),
    ],
)
def test_bounds_of_first_and_last_stamps(hours, gap, history, expected):
    starts = gap * np.arange(4)[:, None]
    found = as_whole_steps(12 + (starts + hours) / 720, "360_day", MemoryStore(history=history), Notes())
    assert_allclose((found - 12) * 720, starts + expected, atol=1e-6)


def test_a_day_that_lacks_hours_stays_short_and_a_lone_day_needs_the_history():
    def hours(bounds, history=""):
        edges = 12 + np.array(bounds) / 720
        found = as_whole_steps(edges, "360_day", MemoryStore(history=history), Notes())
        return np.round((found - 12) * 720).tolist()

    assert hours([[15, 21], [27, 45], [51, 69], [75, 93]]) == [[15, 21], [24, 48], [48, 72], [72, 96]]
    assert (hours([[3, 21]]), hours([[3, 21]], "cdo daymean a b")) == ([[3, 21]], [[0, 24]])


def days(value, first, last, **field):
    bounds = np.arange(31)[:, None] + np.array([first, last]) / 24
    return dated(np.full(31, value), bounds.mean(axis=1), bounds, **field)


def test_cdos_days_are_whole():
    assert_allclose(prepare(days(280, 3, 21), season="Jan")["tas"], 280)
    sums = days(3, 0, 12, **RAIN)
    assert_allclose(prepare(sums.assign_attrs(history="cdo daysum a b"), season="Jan")["pr"], 3)
    for unit, rate in (("mm/day", 3), ("mm/12hr", 6)):
        assert f"--assume-units pr={unit}" in refusal(prepare, sums, season="Jan")
        assert_allclose(prepare(sums, season="Jan", assume_units={"pr": unit})["pr"], rate)


@needs_cdo
@pytest.mark.parametrize(("per_day", "operator"), [(2, "daysum"), (3, "daysum"), (24, "timselsum,3")])
def test_sums_by_cdo_itself(per_day, operator, tmp_path):
    rain = np.random.default_rng(0).random(31 * per_day)
    source = write(dated(rain, np.arange(rain.size) / per_day, **RAIN), tmp_path / "a.nc")
    subprocess.run(["cdo", "-s", operator, source, tmp_path / "b.nc"], check=True)
    assert_allclose(prepare(tmp_path / "b.nc", season="Jan")["pr"], rain.sum() / 31)


def test_bounds_from_mid_year_to_mid_december_are_of_a_year():
    at = 181.25 + 365 * np.arange(2)
    found = prepare(dated([280, 281], at, np.stack([at, at + 168.25], axis=1)))
    assert (found["year"].values.tolist(), found["tas"][:, 0, 0].values.tolist()) == (
        [2001, 2002],
        [280, 281],
    )
    for stamp, bounds, spacing in [
        (6, [6, 12], 12),
        (9, [6, 11.5], 12),
        (5, [5, 11.5], 12),
        (6, [6, 11.5], 6),
    ]:
        steps = spacing * np.arange(2)
        assert not are_half_years(stamp + steps, steps[:, None] + bounds)


@pytest.mark.parametrize(("last", "season", "length"), [(30, "Jan", 31), (31, "Jan", 31), (89, "JFM", 90)])
def test_pycpts_first_and_last_days(last, season, length):
    data = dated([length, 2 * length], [15, 380], name="pr", units="mm").rename(time="T")
    for name, day in (("Ti", 0), ("Tf", last)):
        units = {"units": f"days since {np.datetime64('2001-01-01') + day}"}
        data = data.assign_coords({name: ("T", [0, 365], units)})
    assert_allclose(prepare(data, season=season)["pr"][:, 0, 0], [1, 2])


@pytest.mark.parametrize(
    ("years", "attrs", "read"),
    [
        (np.arange(1000, 1501), {}, True),
        (np.arange(3), {"long_name": "Year CE"}, True),
        (np.arange(1, 1981), {}, False),
        (np.arange(1000, 1100), {}, False),
        (np.arange(1000, 2000, 30), {}, False),
    ],
)
def test_plain_years_without_units(years, attrs, read):
    data = with_time(months(280 + years % 7), years, **attrs)
    if read:
        assert_allclose(prepare(data, period=(years[1], years[1]))["tas"], 280 + years[1] % 7)
    else:
        assert "cannot read the time" in refusal(prepare, data)


@pytest.mark.parametrize("first", [11, 12])
def test_a_step_of_two_months_is_no_january(first):
    data = months(280 + np.arange(36.0))
    data["time_bnds"][first, 1] = data["time_bnds"][first + 1, 1]
    data["tas"][first] = np.average(
        data["tas"][first : first + 2], 0, np.diff(months([0] * 36).time_bnds)[first : first + 2, 0]
    )
    data = data.drop_isel(time=first + 1)
    assert "straddles the edge of Jan" in refusal(prepare, data, season="Jan")
    assert_allclose(prepare(data, season="Jan", period=(2003, 2003))["tas"], 304)
    assert_allclose(
        prepare(data, season="DJF")["tas"], prepare(months(280 + np.arange(36.0)), season="DJF")["tas"]
    )
