"""How long steps are, and which months each one covers, from their stamps and any bounds."""

import subprocess

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from tests.inputs.files import (
    ANN,
    DJF,
    FOUR_SUMMERS,
    FOUR_YEARS,
    GREGORIAN,
    GREGORIAN_EDGES,
    MONTHS,
    STAMPED_ON_FIRSTS,
    SUMMERS,
    UNITS,
    bounded,
    bounds_of,
)
from tests.support import literal_means, monthly, needs_cdo, with_time, with_values, write


@pytest.mark.filterwarnings("ignore:Variable")
@pytest.mark.parametrize(
    ("rule", "season"), [("ME", "JJA"), ("MS", "JJA"), ("QS-DEC", "JJA"), ("YS", "ANN"), ("YE", "ANN")]
)
def test_xarray_resampling(rule, season, tmp_path):
    decoded = xr.decode_cf(FOUR_YEARS)
    resampled = decoded.resample(time=rule).mean(keep_attrs=True)
    field = prepare(write(resampled.drop_encoding(), tmp_path / "a.nc"), season=season, period="2000:2003")[
        "tas"
    ]
    plain = decoded["tas"].values.reshape(4, 12, 5, 8)[:, slice(5, 8) if season == "JJA" else slice(12)]
    assert_allclose(field, FOUR_SUMMERS if rule[0] == "M" else plain.mean(axis=1))


@needs_cdo
@pytest.mark.parametrize("source", [FOUR_YEARS, STAMPED_ON_FIRSTS], ids=["bounded", "stamped on the first"])
@pytest.mark.parametrize(
    ("operators", "season"),
    [
        ("timmean", "ANN"),
        ("yearmean", "ANN"),
        ("seasmean", "JJA"),
        ("yearmean -selseason,JJA", "JJA"),
        ("timmean -selseason,JJA", "JJA"),
        ("splitmon", "JJA"),
    ],
)
def test_cdo_means(source, operators, season, tmp_path):
    (folder := tmp_path / "out").mkdir()
    subprocess.run(
        ["cdo", "-s", *operators.split(), write(source, tmp_path / "a.nc"), folder / "b.nc"], check=True
    )
    plain = (
        FOUR_YEARS["tas"]
        .values.reshape(4, 12, 5, 8)[:, slice(5, 8) if season == "JJA" else slice(12)]
        .mean(axis=1)
    )
    expected = (
        FOUR_SUMMERS if operators == "splitmon" else plain.mean(axis=0) if "timmean" in operators else plain
    )
    assert_allclose(prepare(folder, season=season)["tas"], expected)


@pytest.mark.parametrize(("per_day", "offset"), [(1, 0.0), (1, 0.5), (4, 0.0)])
def test_daily_and_shorter_steps(per_day, offset, tmp_path):
    clean = monthly(calendar="standard")
    fine = clean.isel(time=np.repeat(MONTHS, per_day * np.diff(bounds_of(clean)).ravel().astype(int)))
    fine = with_time(fine, np.arange(fine.sizes["time"]) / per_day + offset, units=clean.time.units)
    assert_allclose(
        prepare(write(fine, tmp_path / "a.nc"), season="DJF")["tas"], literal_means(clean, DJF, [1, 2])
    )
    with pytest.raises(ClimstatError, match="missing: 2001-02"):
        prepare(write(fine.drop_isel(time=400 * per_day), tmp_path / "gap.nc"))


@pytest.mark.parametrize("stamp", ["bounds", "start", "middle"])
def test_seasonal_steps(stamp, tmp_path):
    clean, firsts = monthly(), np.arange(2, 33, 3)
    seasons = with_values(
        clean.isel(time=firsts + 1), [literal_means(clean, range(f, f + 3), [0])[0] for f in firsts]
    )
    seasons["time_bnds"] = (
        ("time", "bnds"),
        np.stack([bounds_of(clean)[firsts, 0], bounds_of(clean)[firsts + 2, 1]], axis=1),
    )
    if stamp != "bounds":
        at = bounds_of(clean)[firsts, 0] if stamp == "start" else seasons.time.values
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


def test_end_stamps_without_bounds_raise_a_warning(tmp_path):
    clean = monthly()
    stamped = with_time(clean, bounds_of(clean)[:, 1], units=clean.time.units, calendar="noleap")
    assert "--stamps end" in prepare(write(stamped, tmp_path / "a.nc")).attrs["warnings"]


def test_a_restart_stub_counts_for_its_length(tmp_path):
    edges = np.insert(GREGORIAN_EDGES, 6, [GREGORIAN_EDGES[6, 0], GREGORIAN_EDGES[6, 0] + 0.5], axis=0)
    edges[7, 0] += 0.5
    data = GREGORIAN.isel(time=np.insert(np.arange(36), 6, 20))
    expected = np.average(data["tas"][5:9], axis=0, weights=[30, 0.5, 30.5, 31])
    fields = prepare(write(bounded(data, edges), tmp_path / "a.nc"), season="JJA")
    assert_allclose(fields["tas"], [expected, *SUMMERS[1:]])


def test_a_stub_within_its_month_is_not_counted_twice():
    edges = np.insert(GREGORIAN_EDGES, 0, [0, 0.02], axis=0)
    fields = prepare(bounded(GREGORIAN.isel(time=[20, *range(36)]), edges))
    assert_allclose(fields["tas"], literal_means(GREGORIAN, ANN, range(3)))


@pytest.mark.parametrize(("first", "stop"), [(0, 36), (2, 26), (5, 34), (8, 36), (11, 36)])
def test_end_stamps_warn_wherever_they_start_and_the_option_settles_it(first, stop):
    ends = with_time(GREGORIAN, GREGORIAN_EDGES[:, 1], units=UNITS).isel(time=slice(first, stop))
    assert "--stamps end" in prepare(ends, season="JJA").attrs["warnings"]
    settled = prepare(ends, season="JJA", period=(2001, 2001), stamps="end")
    assert_allclose(settled["tas"][0], SUMMERS[1])
    assert "warnings" not in settled.attrs


def test_the_producer_tells_which_stamps_to_doubt():
    firsts = with_time(GREGORIAN, GREGORIAN_EDGES[:, 0], units=UNITS)
    assert "warnings" not in prepare(firsts).attrs
    assert "--stamps end" in prepare(firsts.assign_attrs(source="CAM")).attrs["warnings"]
    part = firsts.isel(time=slice(3, 31))
    assert "warnings" not in prepare(part.assign_attrs(history="grib_to_netcdf-2.24")).attrs
    assert "warnings" not in prepare(part, stamps="start").attrs
    with pytest.raises(ClimstatError, match="not the middles"):
        prepare(firsts, stamps="middle")


def test_stamps_leave_sound_observations_alone(cli, tmp_path):
    run = write(with_time(GREGORIAN, GREGORIAN_EDGES[:, 1], units=UNITS), tmp_path / "run.nc")
    obs = write(with_time(GREGORIAN, GREGORIAN_EDGES[:, 0], units=UNITS), tmp_path / "obs.nc")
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
        edges = np.stack([GREGORIAN_EDGES[::months, 0], GREGORIAN_EDGES[months - 1 :: months, 1]], axis=1)
    else:
        edges = np.arange(1096.0)[:, None] + [0, 1]
    data = GREGORIAN.isel(time=np.arange(len(edges)) % 36)
    at = {"start": edges[:, 0], "middle": edges.mean(axis=1), "end": edges[:, 1]}[mark]
    xr.testing.assert_equal(
        prepare(with_time(data, at, units=UNITS), stamps=mark), prepare(bounded(data, edges))
    )


@pytest.mark.parametrize(("start", "first_year"), [(11, 2001), (9, 2001), (3, 2000)])
def test_twelve_months_are_a_year_whichever_starts_them(start, first_year, tmp_path):
    edges = np.stack([GREGORIAN_EDGES[start:24:12, 0], GREGORIAN_EDGES[start + 12 :: 12, 0]], axis=1)
    years = bounded(GREGORIAN.isel(time=[0, 1]), edges)
    fields = prepare(path := write(years, tmp_path / "a.nc"))
    assert fields["year"].values.tolist() == [first_year, first_year + 1]
    assert_allclose(fields["tas"], years["tas"])
    assert "its years run from" in fields.attrs["notes"]
    with pytest.raises(ClimstatError, match="cannot supply the season JJA"):
        prepare(path, season="JJA")


def test_the_mean_of_twelve_end_stamps_dates_a_year():
    ends = monthly()["time_bnds"].values[:, 1].reshape(3, 12).mean(axis=1)
    years = with_time(GREGORIAN.isel(time=slice(3)), ends, units=UNITS, calendar="noleap")
    assert "warnings" not in prepare(years).attrs


@pytest.mark.parametrize("month", [0, 6])
def test_mid_month_stamps_a_year_apart_draw_a_warning(month):
    data = GREGORIAN.drop_vars("time_bnds").isel(time=slice(month, None, 12))
    assert "--select season=" in prepare(data).attrs["warnings"]
    assert "warnings" not in prepare(data, select={"season": "ANN"}).attrs
