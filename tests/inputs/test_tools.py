"""Files as xarray, CDO and particular models leave them."""

import subprocess

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from tests.support import LAT, LON, literal_means, monthly, needs_cdo, with_time, with_values, write

CLEAN = monthly(4, calendar="standard")
FIRSTS = with_time(CLEAN, CLEAN["time_bnds"].values[:, 0], units=CLEAN.time.units)
JJA = literal_means(CLEAN, (5, 6, 7), range(4))


@pytest.mark.filterwarnings("ignore:Variable")
@pytest.mark.parametrize(
    ("rule", "season"), [("ME", "JJA"), ("MS", "JJA"), ("QS-DEC", "JJA"), ("YS", "ANN"), ("YE", "ANN")]
)
def test_xarray_resampling(rule, season, tmp_path):
    decoded = xr.decode_cf(CLEAN)
    resampled = decoded.resample(time=rule).mean(keep_attrs=True)
    field = prepare(write(resampled.drop_encoding(), tmp_path / "a.nc"), season=season, period="2000:2003")[
        "tas"
    ]
    plain = decoded["tas"].values.reshape(4, 12, 5, 8)[:, slice(5, 8) if season == "JJA" else slice(12)]
    assert_allclose(field, JJA if rule[0] == "M" else plain.mean(axis=1))


def test_bounds_with_their_own_epoch(tmp_path):
    shifted = CLEAN.assign(time_bnds=(CLEAN["time_bnds"] + 31).assign_attrs(units="days since 1999-12-01"))
    shifted["time"].attrs = {"units": CLEAN.time.units}
    assert_allclose(prepare(write(shifted, tmp_path / "a.nc"), season="JJA")["tas"], JJA)


@needs_cdo
@pytest.mark.parametrize("source", [CLEAN, FIRSTS], ids=["bounded", "stamped on the first"])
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
        CLEAN["tas"]
        .values.reshape(4, 12, 5, 8)[:, slice(5, 8) if season == "JJA" else slice(12)]
        .mean(axis=1)
    )
    expected = JJA if operators == "splitmon" else plain.mean(axis=0) if "timmean" in operators else plain
    assert_allclose(prepare(folder, season=season)["tas"], expected)


@pytest.mark.parametrize(("month", "season", "years"), [(6, "Jul", [2000, 2003]), (11, "DJF", [2001, 2004])])
def test_one_season_a_year_without_bounds_can_be_declared(month, season, years, tmp_path):
    picked = FIRSTS.isel(time=slice(month, None, 12))
    with pytest.raises(ClimstatError, match=f"'season': '{season}'"):
        prepare(path := write(picked, tmp_path / "a.nc"), season=season)
    fields = prepare(path, season=season, select={"season": season})
    assert fields["year"].values[[0, -1]].tolist() == years
    assert_allclose(fields["tas"], picked["tas"])


def test_the_same_months_under_other_stamps(tmp_path):
    write(FIRSTS, tmp_path / "both/a.nc")
    write(CLEAN.drop_vars("time_bnds"), tmp_path / "both/b.nc")
    assert_allclose(prepare(tmp_path / "both", season="JJA")["tas"], JJA)
    six = with_time(FIRSTS, FIRSTS.time.values + 0.25, units=CLEAN.time.units).rename(tas="tp")
    merged = xr.merge([FIRSTS, six], join="outer")
    assert_allclose(
        prepare(write(merged, tmp_path / "era5.nc"), var="x=tp", assume_units={"x": "mm/day"}, season="JJA")[
            "x"
        ],
        JJA,
    )


def test_a_record_that_changes_its_name(tmp_path):
    write(CLEAN.isel(time=slice(18)).rename(tas="t2m"), tmp_path / "a.nc")
    write(CLEAN.isel(time=slice(18, None)).rename(tas="TREFHT"), tmp_path / "b.nc")
    assert_allclose(prepare(tmp_path, var="tas", season="JJA")["tas"], JJA)


def test_sums_and_means_of_precipitation(tmp_path):
    days = np.diff(CLEAN["time_bnds"].values)[:, :, None]
    summed = with_values(CLEAN, 0 * CLEAN.tas + 0.003 * days, units="m", cell_methods="time: sum").rename(
        tas="tp"
    )
    assert_allclose(prepare(write(summed, tmp_path / "a.nc"))["tp"], 3)
    averaged = with_values(CLEAN, 0 * CLEAN.tas + 3, units="mm", cell_methods="time: mean").rename(tas="pr")
    assert "--assume-units" in prepare(write(averaged, tmp_path / "b.nc")).attrs["warnings"]


def test_levels_in_files_of_their_own(cli, tmp_path):
    for hpa in (200.0, 850.0):
        wind = (CLEAN["tas"] + hpa).expand_dims(plev=[hpa], axis=1).assign_attrs(units="m/s")
        write(CLEAN.drop_vars("tas").assign(ua=wind), tmp_path / f"{hpa:g}.nc")
    assert_allclose(prepare(tmp_path, var="ua@200", season="JJA")["ua"], JJA + 200)
    cli("gmrf-cost", tmp_path / "200.nc", "--obs", tmp_path / "850.nc").refuses("200.nc", "level", "850")


@pytest.mark.parametrize(
    ("name", "var", "cause"), [("u100", "ua@100", "height"), ("U850", "ua=U850@50", "at 850 hPa")]
)
def test_a_number_in_a_name_is_not_any_pressure(name, var, cause, tmp_path):
    with pytest.raises(ClimstatError, match=cause):
        prepare(write(CLEAN.rename(tas=name), tmp_path / "a.nc"), var=var)


def test_wrf_coordinates(tmp_path):
    dims = ("Time", "south_north", "west_east")
    lat, lon = (np.broadcast_to(axis, CLEAN["tas"].shape) for axis in np.meshgrid(LAT, LON, indexing="ij"))
    minutes = ("Time", CLEAN.time.values * 1440, {"units": "minutes since 2000-01-01 00:00:00"})
    wrf = xr.Dataset(
        {"T2": (dims, CLEAN["tas"].values, {"units": "K"})},
        {"XLAT": (dims, lat), "XLONG": (dims, lon), "XTIME": minutes},
    )
    assert_allclose(prepare(write(wrf, tmp_path / "a.nc"), var="tas", season="JJA")["tas"], JJA)


def test_an_empty_month_and_misspelt_remedies_are_named(cli, tmp_path):
    path = write(with_values(CLEAN, CLEAN.tas.where(CLEAN.time != CLEAN.time[30])), tmp_path / "blank.nc")
    cli("witch-hat", path).refuses("blank: tas is missing everywhere in 2002")
    warnings = prepare(path, select={"foo": 1}, assume_units={"bar": "K"}).attrs["warnings"]
    assert "foo" in warnings
    assert "bar" in warnings
