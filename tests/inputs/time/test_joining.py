"""Joining the steps of a field's files into one `Timeline`."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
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
