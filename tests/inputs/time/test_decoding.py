"""One file's time coordinate, decoded to month positions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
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
    assert "incomplete DJF dropped in 2000, 2003" in winter.attrs["notes"]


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
