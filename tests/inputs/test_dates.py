"""Dates as text, as integers and in any unit; bounds against the months; and what a stamp marks."""

import cf_units
import cftime
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from tests.support import literal_means, monthly, with_time, write

JJA, DJF, ANN = (5, 6, 7), (-1, 0, 1), range(12)
CLEAN = monthly(calendar="standard")
EDGES = CLEAN["time_bnds"].values
UNITS = CLEAN.time.units
SUMMERS = literal_means(CLEAN, JJA, range(3))


def written(days, form):
    return np.array([date.strftime(form) for date in cftime.num2date(days, UNITS)])


def undated(clean=CLEAN, dim="time"):
    return clean.drop_vars(["time", "time_bnds"]).rename_dims({"time": dim} if dim != "time" else {})


def characters(days):
    return "Time", written(days, "%Y-%m-%d_%H:%M:%S").astype("S64")


def integers(form, **attrs):
    return undated(dim="date").assign_coords(date=("date", written(EDGES[:, 0], form).astype(int), attrs))


def bounded(data, edges, at=None):
    at = edges.mean(axis=1) if at is None else at
    dated = with_time(data, at, units=UNITS, bounds="time_bnds")
    return dated.assign(time_bnds=(("time", "bnds"), edges))


def halfway():
    stamps = EDGES[:, 0]
    between = np.r_[-15.5, (stamps[1:] + stamps[:-1]) / 2, stamps[-1] + 15]
    return bounded(CLEAN, np.stack([between[:-1], between[1:]], axis=1), stamps)


FORMS = {
    "MPAS": undated(dim="Time").assign(
        xtime_startMonthly=characters(EDGES[:, 0]), xtime_endMonthly=characters(EDGES[:, 1])
    ),
    "WRF": undated(dim="Time").assign(Times=characters(CLEAN.time.values)),
    "WRF with minutes": undated(dim="Time").assign(
        Times=characters(CLEAN.time.values),
        XTIME=("Time", np.arange(36.0), {"units": "minutes since simulation start"}),
    ),
    "ISO": with_time(CLEAN, written(CLEAN.time.values, "%Y-%m-%dT%H:%M:%SZ")),
    "months as text": with_time(CLEAN, written(EDGES[:, 0], "%Y-%m")),
    "ERA5's date": integers("%Y%m%d", units="1"),
    "with hours": integers("%Y%m%d12"),
    "day of the year": integers("%Y%j", units="YYYYDDD"),
    "year and month": undated().assign(
        year=("time", 2000 + np.arange(36) // 12), month=("time", np.arange(36) % 12 + 1)
    ),
    "bounds halfway": halfway(),
    "bounds a day short": bounded(CLEAN, EDGES - [0, 1]),
    "bounds from weeks": bounded(CLEAN, EDGES + np.array([3.5, -3.5])),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_dates(form, tmp_path):
    fields = prepare(write(FORMS[form], tmp_path / "a.nc"), season="DJF")
    assert fields["year"].values.tolist() == [2001, 2002]
    assert_allclose(fields["tas"], literal_means(CLEAN, DJF, [1, 2]))
    assert "warnings" not in fields.attrs


@pytest.mark.parametrize("seed", range(8))
def test_any_form_in_any_files_and_order(seed, tmp_path):
    random = np.random.default_rng(seed)
    data = FORMS[random.choice(list(FORMS))]
    data = data.assign(tas=(data["tas"] - 273.15).assign_attrs(units="degC")).isel(lat=slice(None, None, -1))
    cuts = np.sort(random.choice(np.arange(1, 36), 3, replace=False))
    for name, steps in zip(random.permutation(4), np.split(np.arange(36), cuts)):
        write(data.isel({data["tas"].dims[0]: random.permutation(steps)}), tmp_path / f"{name}.nc")
    assert_allclose(prepare(tmp_path, season="JJA", units="K")["tas"], SUMMERS)


def test_mpas_names_its_calendar_in_the_global_attributes(tmp_path):
    mpas = FORMS["MPAS"].assign_attrs(config_calendar_type="gregorian_noleap")
    expected = literal_means(monthly(calendar="noleap"), ANN, range(3))
    assert_allclose(prepare(write(mpas, tmp_path / "a.nc"))["tas"], expected)


@pytest.mark.parametrize(
    "dates", [["2001-02-30", "2001-03-30"], [20010230, 20010330], ["31/01/2001", "28/02/2001"]]
)
def test_impossible_dates_are_refused(dates, tmp_path):
    with pytest.raises(ClimstatError, match=r"a\.nc: cannot read the"):
        prepare(write(with_time(CLEAN.isel(time=[0, 1]), dates), tmp_path / "a.nc"))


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
    for days in (EDGES[:, 0] + 1 / 24, EDGES[:, 1] - 1 / 24):
        scale, _, epoch = cf_units.Unit(unit).definition.partition(" @ ")
        seconds = (days + 3652) * 86400 - 3600 * int(epoch[9:11])
        values = cf_units.Unit("s").convert(seconds, cf_units.Unit(scale))
        assert_allclose(prepare(with_time(CLEAN, values, units=unit), season="JJA")["tas"], SUMMERS)


@pytest.mark.parametrize("labels", [np.arange(1, 13), written(EDGES[:12, 0], "%b")])
def test_a_climatology_goes_by_its_labels(labels, tmp_path):
    clean = monthly(1, calendar="standard")
    cycle = undated(clean, "month_number").assign_coords(month_number=labels).sortby("month_number")
    cycle = cycle.rename(month_number="month") if labels.dtype.kind == "U" else cycle
    fields = prepare(write(cycle, tmp_path / "a.nc"), season="JJA")
    assert_allclose(fields["tas"], literal_means(clean, JJA, [0])[0])


def test_labels_that_are_not_dates_can_be_selected():
    periods = with_time(CLEAN.isel(time=[0, 1]), ["1961-1990", "1991-2020"])
    assert_allclose(prepare(periods, select={"time": "1991-2020"})["tas"], CLEAN["tas"][1])


def test_a_restart_stub_counts_for_its_length(tmp_path):
    edges = np.insert(EDGES, 6, [EDGES[6, 0], EDGES[6, 0] + 0.5], axis=0)
    edges[7, 0] += 0.5
    data = CLEAN.isel(time=np.insert(np.arange(36), 6, 20))
    expected = np.average(data["tas"][5:9], axis=0, weights=[30, 0.5, 30.5, 31])
    fields = prepare(write(bounded(data, edges), tmp_path / "a.nc"), season="JJA")
    assert_allclose(fields["tas"], [expected, *SUMMERS[1:]])


def test_a_stub_within_its_month_is_not_counted_twice():
    edges = np.insert(EDGES, 0, [0, 0.02], axis=0)
    fields = prepare(bounded(CLEAN.isel(time=[20, *range(36)]), edges))
    assert_allclose(fields["tas"], literal_means(CLEAN, ANN, range(3)))


def test_half_a_month_is_not_a_month():
    edges = EDGES.copy()
    edges[0, 0] = 14
    fields = prepare(bounded(CLEAN, edges))
    assert_allclose(fields["tas"], literal_means(CLEAN, ANN, [1, 2]))
    assert "incomplete ANN dropped in 2000" in fields.attrs["notes"]


@pytest.mark.parametrize(
    ("edges", "cause"),
    [
        (EDGES + 15, "straddles the edge of JJA"),
        (np.arange(36.0)[:, None] * 28 + [0, 28], "straddles the edge of JJA"),
        (EDGES + np.array([-30, 30]), "running means"),
    ],
)
def test_steps_that_straddle_the_season_are_refused(edges, cause):
    with pytest.raises(ClimstatError, match=cause):
        prepare(bounded(CLEAN, edges), season="JJA")


def test_two_steps_in_one_month_are_no_matter_for_overlap():
    drifting = with_time(CLEAN, np.arange(36) * 30.0, units=UNITS)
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


@pytest.mark.parametrize(("first", "stop"), [(0, 36), (2, 26), (5, 34), (8, 36), (11, 36)])
def test_end_stamps_warn_wherever_they_start_and_the_option_settles_it(first, stop):
    ends = with_time(CLEAN, EDGES[:, 1], units=UNITS).isel(time=slice(first, stop))
    assert "--stamps end" in prepare(ends, season="JJA").attrs["warnings"]
    settled = prepare(ends, season="JJA", period=(2001, 2001), stamps="end")
    assert_allclose(settled["tas"][0], SUMMERS[1])
    assert "warnings" not in settled.attrs


def test_the_producer_tells_which_stamps_to_doubt():
    firsts = with_time(CLEAN, EDGES[:, 0], units=UNITS)
    assert "warnings" not in prepare(firsts).attrs
    assert "--stamps end" in prepare(firsts.assign_attrs(source="CAM")).attrs["warnings"]
    part = firsts.isel(time=slice(3, 31))
    assert "warnings" not in prepare(part.assign_attrs(history="grib_to_netcdf-2.24")).attrs
    assert "warnings" not in prepare(part, stamps="start").attrs
    with pytest.raises(ClimstatError, match="not the middles"):
        prepare(firsts, stamps="middle")


def test_stamps_leave_sound_observations_alone(cli, tmp_path):
    run = write(with_time(CLEAN, EDGES[:, 1], units=UNITS), tmp_path / "run.nc")
    obs = write(with_time(CLEAN, EDGES[:, 0], units=UNITS), tmp_path / "obs.nc")
    out = tmp_path / "out.nc"
    cli(
        "gmrf-cost",
        run,
        "--obs",
        obs,
        "--season=JJA",
        "--stamps=end",
        "--block-years=1",
        "--no-plot",
        "-o",
        out,
    )
    with xr.open_dataset(out) as result:
        assert_allclose(result["rmse_tas"], 0, atol=1e-9)
        assert "obs: --stamps end was not applied" in result.attrs["warnings"]


@pytest.mark.parametrize("mark", ["start", "middle", "end"])
@pytest.mark.parametrize("months", [0, 3, 12])
def test_stamps_on_steps_of_any_length(mark, months):
    if months:
        edges = np.stack([EDGES[::months, 0], EDGES[months - 1 :: months, 1]], axis=1)
    else:
        edges = np.arange(1096.0)[:, None] + [0, 1]
    data = CLEAN.isel(time=np.arange(len(edges)) % 36)
    at = {"start": edges[:, 0], "middle": edges.mean(axis=1), "end": edges[:, 1]}[mark]
    xr.testing.assert_equal(
        prepare(with_time(data, at, units=UNITS), stamps=mark), prepare(bounded(data, edges))
    )


@pytest.mark.parametrize(("start", "first_year"), [(11, 2001), (9, 2001), (3, 2000)])
def test_twelve_months_are_a_year_whichever_starts_them(start, first_year, tmp_path):
    edges = np.stack([EDGES[start:24:12, 0], EDGES[start + 12 :: 12, 0]], axis=1)
    years = bounded(CLEAN.isel(time=[0, 1]), edges)
    fields = prepare(path := write(years, tmp_path / "a.nc"))
    assert fields["year"].values.tolist() == [first_year, first_year + 1]
    assert_allclose(fields["tas"], years["tas"])
    assert "its years run from" in fields.attrs["notes"]
    with pytest.raises(ClimstatError, match="cannot supply the season JJA"):
        prepare(path, season="JJA")


def picked(name, label, yearly):
    data = undated(dim="year").isel(year=slice(3)).assign_coords(year=[2000, 2001, 2002])
    return (data if yearly else data.isel(year=0, drop=True)).assign_coords({name: label})


@pytest.mark.parametrize(
    ("data", "season"),
    [
        (
            with_time(
                CLEAN.isel(time=slice(3)), [6.5, 18.5, 30.5], units="months since 2000-1-1", pointwidth=3.0
            ),
            "JJA",
        ),
        (picked("month", 7, yearly=False), "Jul"),
        (picked("month", 7, yearly=True), "Jul"),
        (picked("season", "DJF", yearly=False), "DJF"),
        (picked("season", "DJF", yearly=True), "DJF"),
        (picked("month", 7, yearly=False).expand_dims("month"), "Jul"),
    ],
)
def test_a_month_or_a_season_is_not_called_annual(data, season, tmp_path):
    with pytest.raises(ClimstatError, match=f"Use season='{season}',"):
        prepare(path := write(data, tmp_path / "a.nc"))
    assert_allclose(prepare(path, season=season)["tas"], data["tas"].squeeze())


def test_a_month_selected_beside_the_years_is_the_season():
    values = CLEAN["tas"].values.reshape(3, 12, 5, 8)
    table = xr.Dataset(
        {"tas": (("year", "month", "lat", "lon"), values, {"units": "K"})},
        {"year": [2000, 2001, 2002], "month": np.arange(1, 13), "lat": CLEAN.lat, "lon": CLEAN.lon},
    )
    fields = prepare(table, select={"month": 7})
    assert fields.attrs["season"] == "Jul"
    assert_allclose(fields["tas"], values[:, 6])


def test_the_mean_of_twelve_end_stamps_dates_a_year():
    ends = monthly()["time_bnds"].values[:, 1].reshape(3, 12).mean(axis=1)
    years = with_time(CLEAN.isel(time=slice(3)), ends, units=UNITS, calendar="noleap")
    assert "warnings" not in prepare(years).attrs


def test_a_lone_month_zero_is_no_month():
    assert_allclose(prepare(with_time(CLEAN.isel(time=[0]), [0], units="Month"))["tas"], CLEAN["tas"][0])


@pytest.mark.parametrize("month", [0, 6])
def test_mid_month_stamps_a_year_apart_draw_a_warning(month):
    data = CLEAN.drop_vars("time_bnds").isel(time=slice(month, None, 12))
    assert "--select season=" in prepare(data).attrs["warnings"]
    assert "warnings" not in prepare(data, select={"season": "ANN"}).attrs
