"""Each form of time gives the numbers of its clean twin."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.inputs.request.season import Season
from tests.support import literal_means, monthly, with_time, with_values, write

JJA, DJF, ANN = (5, 6, 7), (-1, 0, 1), range(12)
MONTHS = np.arange(36)
YYYYMM = (2000 + MONTHS // 12) * 100 + MONTHS % 12 + 1


def restamped(clean, values):
    return clean.assign_coords(time=("time", values, clean["time"].attrs))


def edges(clean):
    return clean["time_bnds"].values


def zero_length_first(clean):
    first = with_values(clean.isel(time=[0]), np.zeros((1, 5, 8))).assign(
        time_bnds=(("time", "bnds"), [[0.0, 0.0]])
    )
    return xr.concat([restamped(first, [0.0]), restamped(clean, edges(clean)[:, 1])], "time")


FORMS = {
    "clean": lambda c: c,
    "stamped at the end": lambda c: restamped(c, edges(c)[:, 1]),
    "stamped at the start": lambda c: with_time(
        c, edges(c)[:, 0], units="days since 2000-1-1", calendar="noleap"
    ),
    "hours": lambda c: with_time(
        c, c.time.values * 24, units="hours since 2000-01-01T00:00:00Z", calendar="365_day"
    ),
    "months since": lambda c: with_time(
        c, MONTHS + 480.5, units="months since 1960-01-01", calendar="noleap"
    ),
    "whole months since": lambda c: with_time(c, MONTHS, units="months since 2000-01-15", calendar="noleap"),
    "years since": lambda c: with_time(c, MONTHS / 12, units="years since 2000-01-01", calendar="noleap"),
    "decimal years": lambda c: with_time(c, np.round(2000 + MONTHS / 12, 3), units="year", calendar="noleap"),
    "yyyymm": lambda c: with_time(c, YYYYMM, units="yyyymm", calendar="noleap"),
    "absolute": lambda c: with_time(c, YYYYMM * 100 + 15.5, units="day as %Y%m%d.%f", calendar="noleap"),
    "days since 0": lambda c: with_time(c, c.time.values + 730000, units="days since 0", calendar="noleap"),
    "reversed": lambda c: c.isel(time=slice(None, None, -1)),
    "repeated step": lambda c: c.isel(time=[*range(20), 19, *range(20, 36)]),
    "zero-length first record": zero_length_first,
    "valid_time": lambda c: with_time(c, c.time.values, units=c.time.units, calendar="noleap").rename(
        time="valid_time"
    ),
    "bounds that point nowhere": lambda c: c.drop_vars("time_bnds"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_monthly_time(form, tmp_path):
    clean = monthly()
    path = write(FORMS[form](clean), tmp_path / "a.nc")
    assert_allclose(prepare(path, season="JJA")["tas"], literal_means(clean, JJA, range(3)))
    assert_allclose(prepare(path)["tas"], literal_means(clean, ANN, range(3)))
    winter = prepare(path, season="DJF")
    assert winter["year"].values.tolist() == [2001, 2002]
    assert_allclose(winter["tas"], literal_means(clean, DJF, [1, 2]))
    assert "incomplete DJF dropped in 2000, 2003" in winter.attrs["notes"]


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


def test_unstated_noleap_calendar_does_not_drift(tmp_path):
    clean = monthly(120, lat=[0.0], lon=[0.0])
    del clean["time"].attrs["calendar"]
    assert_allclose(
        prepare(write(clean, tmp_path / "a.nc"), season="JJA")["tas"], literal_means(clean, JJA, range(120))
    )


@pytest.mark.parametrize(("per_day", "offset"), [(1, 0.0), (1, 0.5), (4, 0.0)])
def test_daily_and_shorter_steps(per_day, offset, tmp_path):
    clean = monthly(calendar="standard")
    fine = clean.isel(time=np.repeat(MONTHS, per_day * np.diff(edges(clean)).ravel().astype(int)))
    fine = with_time(fine, np.arange(fine.sizes["time"]) / per_day + offset, units=clean.time.units)
    assert_allclose(
        prepare(write(fine, tmp_path / "a.nc"), season="DJF")["tas"], literal_means(clean, DJF, [1, 2])
    )
    with pytest.raises(ClimstatError, match="missing: 2001-02"):
        prepare(write(fine.drop_isel(time=400 * per_day), tmp_path / "gap.nc"))


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_season_is_picked_out_of_a_large_file(kind, tmp_path):
    clean = monthly(12, lat=np.linspace(-60, 60, 50), lon=np.arange(0.0, 360, 6))
    path = write(clean, tmp_path / "a.nc", format=kind, unlimited_dims="time")
    assert_allclose(prepare(path, season="DJF")["tas"], literal_means(clean, DJF, range(1, 12)))


def test_pentads_are_shared_between_months(tmp_path):
    pentads = monthly(7).isel(time=slice(73))
    pentads = restamped(pentads, np.arange(73) * 5 + 2.5)
    pentads["time_bnds"] = ("time", "bnds"), np.arange(73.0)[:, None] * 5 + [0, 5]
    days = np.repeat(pentads["tas"].values, 5, axis=0)
    assert_allclose(
        prepare(write(pentads, tmp_path / "a.nc"), season="Feb")["tas"][0], days[31:59].mean(axis=0)
    )


@pytest.mark.parametrize("stamp", ["bounds", "start", "middle"])
def test_seasonal_steps(stamp, tmp_path):
    clean, firsts = monthly(), np.arange(2, 33, 3)
    seasons = with_values(
        clean.isel(time=firsts + 1), [literal_means(clean, range(f, f + 3), [0])[0] for f in firsts]
    )
    seasons["time_bnds"] = (
        ("time", "bnds"),
        np.stack([edges(clean)[firsts, 0], edges(clean)[firsts + 2, 1]], axis=1),
    )
    if stamp != "bounds":
        at = edges(clean)[firsts, 0] if stamp == "start" else seasons.time.values
        seasons = with_time(seasons, at, units=clean.time.units, calendar="noleap")
    path = write(seasons, tmp_path / "a.nc")
    assert_allclose(prepare(path, season="DJF")["tas"], literal_means(clean, DJF, [1, 2]))
    assert_allclose(prepare(path, season="MAMJJA")["tas"], literal_means(clean, range(2, 8), range(3)))
    for season in ("JJAS", "ANN"):
        with pytest.raises(ClimstatError, match=f"cannot supply the season {season}"):
            prepare(path, season=season)


@pytest.mark.parametrize(
    ("values", "attrs"),
    [
        ([2000, 2001, 2002], {}),
        ([2000.5, 2001.5, 2002.5], {"units": "years"}),
        ([0, 366, 731], {"units": "days since 2000-01-01"}),
        ([365, 730, 1095], {"units": "days since 2000-01-01"}),
    ],
)
def test_yearly_steps(values, attrs, tmp_path):
    years = with_time(monthly().isel(time=slice(3)), values, **attrs)
    fields = prepare(path := write(years, tmp_path / "a.nc"))
    assert fields["year"].values.tolist() == [2000, 2001, 2002]
    assert_allclose(fields["tas"], years["tas"])
    with pytest.raises(ClimstatError, match=r"yearly steps .* cannot supply the season JJA"):
        prepare(path, season="JJA")


def long_bounds(cycle):
    cycle = cycle.assign(time_bnds=cycle["time_bnds"] + [0, 29 * 365])
    cycle["time"].attrs["climatology"] = cycle["time"].attrs.pop("bounds")
    return cycle


@pytest.mark.parametrize(
    "form",
    [
        long_bounds,
        lambda c: with_time(c, np.arange(1, 13), units="months", calendar="noleap"),
        lambda c: with_time(c, np.arange(1, 13), calendar="noleap").rename(time="month"),
        lambda c: with_time(c, c.time.values, units="days since 0", calendar="noleap"),
    ],
)
def test_monthly_climatology(form, tmp_path):
    cycle = monthly(1)
    expected = literal_means(cycle, (11, 0, 1), [0])[0]
    fields = prepare(write(form(cycle), tmp_path / "a.nc"), season="DJF", period="1961:1990")
    assert_allclose(fields["tas"], expected)
    assert "--period does not apply" in fields.attrs["notes"]


def test_a_field_without_time_is_not_passed_off_as_a_season(tmp_path):
    mean = monthly()[["tas"]].mean("time", keep_attrs=True)
    path = write(mean, tmp_path / "a.nc")
    assert_allclose(prepare(path)["tas"], mean["tas"])
    with pytest.raises(ClimstatError, match="'season': 'JJA'"):
        prepare(path, season="JJA")
    assert_allclose(prepare(path, season="JJA", select={"season": "JJA"})["tas"], mean["tas"])


@pytest.mark.parametrize("scalar", [False, True])
def test_one_file_a_month_each_with_its_own_epoch(scalar, tmp_path):
    clean = monthly(2)
    for step in range(24):
        epoch = f"days since {2000 + step // 12}-{step % 12 + 1}-1"
        month = with_time(clean.isel(time=[step]), [14.0], units=epoch, calendar="noleap")
        write(month.isel(time=0) if scalar else month, tmp_path / f"{(7 * step) % 24}.nc")
    assert_allclose(prepare(tmp_path)["tas"], literal_means(clean, ANN, [0, 1]))


def test_overlapping_files(tmp_path):
    clean, other = monthly(), monthly(seed=1)
    write(clean.isel(time=slice(24)), tmp_path / "z.nc")
    write(clean.isel(time=slice(12, None)), tmp_path / "a.nc")
    assert_allclose(prepare(tmp_path)["tas"], literal_means(clean, ANN, range(3)))
    write(other.isel(time=slice(12, None)), tmp_path / "a.nc")
    with pytest.raises(ClimstatError, match=r"z\.nc and .*a\.nc hold different values .* 2001-01.*overlap"):
        prepare(tmp_path)
    assert_allclose(prepare(tmp_path, overlap="first")["tas"][1], literal_means(clean, ANN, [1])[0])
    assert_allclose(prepare(tmp_path, overlap="last")["tas"][1], literal_means(other, ANN, [1])[0])


def test_gaps_and_uncovered_periods_are_listed(tmp_path):
    path = write(monthly().drop_isel(time=[17, 18]), tmp_path / "a.nc")
    with pytest.raises(ClimstatError, match="missing: 2001-06 to 2001-07 "):
        prepare(path)
    with pytest.raises(ClimstatError, match="missing: 1999-03 to 1999-05, 2003-03 to 2003-05"):
        prepare(path, season="MAM", period="1999:2003")
    assert prepare(path, season="DJF", period="2000:2002")["year"].values.tolist() == [2001, 2002]


def test_mixed_frequencies_are_refused(tmp_path):
    write(monthly(), tmp_path / "monthly.nc")
    write(
        with_time(monthly(), np.arange(36.0), units="days since 2003-01-01", calendar="noleap"),
        tmp_path / "daily.nc",
    )
    with pytest.raises(ClimstatError, match="one frequency"):
        prepare(tmp_path)


def test_end_stamps_without_bounds_raise_a_warning(tmp_path):
    clean = monthly()
    stamped = with_time(clean, edges(clean)[:, 1], units=clean.time.units, calendar="noleap")
    assert "--stamps end" in prepare(write(stamped, tmp_path / "a.nc")).attrs["warnings"]


@pytest.mark.parametrize("text", ["ANN", "DJF", "JJAS", "NDJFM", "Dec", "1,7", "JASONDJFMAMJ", "JFM"])
def test_a_season_survives_its_own_name(text):
    assert Season.parse(text).name == text
