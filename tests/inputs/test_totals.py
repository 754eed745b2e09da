"""The time that totals of water and energy cover, and running totals, on synthetic files."""

import re
import shlex

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from tests.support import literal_means, monthly, with_values, write

RAIN = monthly(name="pr", units="mm", mean=4.0)
DAYS = np.diff(RAIN["time_bnds"].values)[:, :, None]


def stamped(values, hours, name="tp", units="m", **attrs):
    """Steps without bounds, from the start of 2001."""
    time = {"units": "hours since 2001-01-01", "calendar": "noleap"}
    coords = {
        "time": ("time", hours * np.arange(len(values)), time),
        "lat": [10.5, 11.5],
        "lon": [20.5, 21.5, 22.5],
    }
    return xr.Dataset({name: (("time", "lat", "lon"), values, {"units": units} | attrs)}, coords)


def showers(steps, seed=0):
    random = np.random.default_rng(seed)
    return random.exponential(4e-4, (steps, 2, 3)) * (random.random((steps, 1, 1)) < 0.3)


def running(totals, period):
    """At each stamp, the sum of the steps that have ended since the last restart."""
    sums = np.zeros((len(totals) + 1, 2, 3))
    for step, total in enumerate(totals):
        sums[step + 1] = total + (sums[step] if step % period else 0)
    return sums


@pytest.mark.parametrize(
    ("methods", "days"),
    [
        ("time: sum within days time: mean over days area: mean", 1),
        ("area: mean time: sum within days time: sum over days", DAYS),
        ("area: time: sum (interval: 1 hr)", DAYS),
        ("time: sum time: mean (interval: 6 hours)", 0.25),
    ],
)
def test_cell_methods_give_the_period(methods, days):
    fields = prepare(with_values(RAIN, RAIN.pr * days, "pr", cell_methods=methods))
    assert_allclose(fields["pr"], literal_means(RAIN, range(12), range(3), "pr"))
    assert "warnings" not in fields.attrs


@given(
    hours=st.sampled_from([1, 3, 6]),
    restart=st.sampled_from([12, 24, 24_000]),
    reduce=st.sampled_from(["mean", "max"]),
    cuts=st.sets(st.integers(3, 200).map(lambda step: step // 3 * 3), max_size=2),
    energy=st.booleans(),
    seed=st.integers(0, 99),
)
def test_running_totals_are_differenced(tmp_path_factory, hours, restart, reduce, cuts, energy, seed):
    totals = showers(60 * 24 // hours, seed)
    name, unit, rate = ("ssrd", "J m**-2", 1 / 3600) if energy else ("tp", "m", 24_000)
    data = stamped(running(totals, restart // hours), hours, name, unit)
    folder = tmp_path_factory.mktemp("running")
    for number, steps in enumerate(np.split(np.arange(data.sizes["time"]), sorted(cuts))):
        write(data.isel(time=steps), folder / f"{9 - number}.nc")
    january = totals[: 31 * 24 // hours] * rate / hours
    assert_allclose(prepare(folder, season="Jan", reduce=reduce)[name][0], getattr(january, reduce)(axis=0))


@pytest.mark.parametrize("seed", range(10))
def test_hourly_totals_are_not_taken_for_running_ones(seed):
    stamps = 31 * 24 + 1
    totals = showers(stamps, seed) * (np.random.default_rng(seed).random((stamps, 1, 1)) < 0.1 * (seed + 1))
    assert_allclose(prepare(stamped(totals, 1), season="Jan")["tp"][0], totals[1:].mean(axis=0) * 24_000)


@pytest.mark.parametrize("summed", [False, True])
def test_a_heat_flux_that_changes_sign(summed):
    flux = (-40 + 100 * np.cos(np.arange(33 * 24) * np.pi / 12))[:, None, None] + np.zeros((2, 3))
    totals = running(flux * 3600, 24) if summed else flux * 3600
    field = prepare(stamped(totals, 1, "sshf", "J m**-2"), season="Jan")["sshf"]
    assert_allclose(field, -40)
    assert field.attrs["units"] == "W m-2"


def test_monthly_totals_since_the_start():
    sums = np.cumsum(RAIN.pr.values * DAYS, axis=0)
    assert_allclose(
        prepare(with_values(RAIN, sums, "pr"))["pr"], literal_means(RAIN, range(12), range(3), "pr")
    )


def test_other_restarts_are_refused():
    with pytest.raises(ClimstatError, match="restart, but not every day"):
        prepare(stamped(running(showers(365) + 1e-3, 30), 24))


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
    energy = with_values(RAIN, 0 * RAIN.pr + 200 * 86400, "pr", units="J m**-2")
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
