"""Missing values, packing, units, levels and further dimensions."""

import os

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.common import units
from climstat.inputs.formats.files import File
from tests.support import literal_means, monthly, with_values, write

CLEAN = monthly()
EXPECTED = literal_means(CLEAN, range(12), range(3))
RAIN = monthly(name="pr", units="mm/day", mean=4.0, calendar="standard")
DAYS = np.diff(RAIN["time_bnds"].values)[:, :, None]


def raw_file(path, values, **attrs):
    write(CLEAN.drop_vars("tas"), path)
    with netCDF4.Dataset(path, "a") as file:
        variable = file.createVariable(
            "tas", values.dtype, ("time", "lat", "lon"), fill_value=attrs.pop("fill", None)
        )
        variable.set_auto_maskandscale(False)
        variable.setncatts({"units": "K"} | attrs)
        variable[:] = values
    return path


@pytest.mark.parametrize(
    ("dtype", "flag", "attrs"),
    [
        ("f4", -999, {"fill": -999}),
        ("f4", -99.9, {"missing_value": -99.9}),
        ("f8", -99.9, {"missing_value": "-99.9"}),
        ("f4", 9.969209968386869e36, {}),
        ("f4", 1e20, {}),
        ("f4", -1, {"valid_range": [100.0, 400.0]}),
        ("i2", -32767, {"scale_factor": 1e-4, "add_offset": 280.0}),
        (
            "i2",
            32766,
            {
                "scale_factor": 1e-4,
                "add_offset": 280.0,
                "missing_value": 32766,
                "valid_range": [150.0, 400.0],
            },
        ),
    ],
)
def test_missing_values_and_packing(dtype, flag, attrs, tmp_path):
    values = CLEAN["tas"].values
    values = (np.round((values - 280) / 1e-4) if dtype == "i2" else values).astype(dtype)
    values[13, 2, 3] = flag
    expected = EXPECTED.copy()
    expected[1, 2, 3] = np.nan
    assert_allclose(prepare(raw_file(tmp_path / "a.nc", values, **attrs))["tas"], expected, atol=1e-4)


@pytest.mark.parametrize("limits", [[-50.0, 50.0], [280.0, 400.0]])
def test_a_wrong_valid_range_is_ignored(limits, tmp_path):
    fields = prepare(raw_file(tmp_path / "a.nc", CLEAN["tas"].values, valid_range=limits))
    assert_allclose(fields["tas"], EXPECTED)
    assert "valid range" in fields.attrs["repairs"]


def test_each_file_has_its_own_unit_and_packing(tmp_path):
    write(CLEAN.isel(time=slice(17)), tmp_path / "a.nc")
    celsius = with_values(CLEAN, CLEAN.tas - 273.15, units="degrees C").isel(time=slice(17, None))
    packing = {"dtype": "i2", "scale_factor": 1e-3, "_FillValue": -32767}
    write(celsius, tmp_path / "b.nc", encoding={"tas": packing})
    assert_allclose(prepare(tmp_path)["tas"], EXPECTED, atol=1e-3)


@pytest.mark.parametrize(
    ("spellings", "target", "change"),
    [
        ("K|degK|deg_K|Kelvin|degrees K", "degC", (1, -273.15)),
        ("C|deg_C|degrees C|Celsius|degrees Celsius|degree_Celsius|°C", "K", (1, 273.15)),
        ("hPa|mb|mbar|millibars", "Pa", (100, 0)),
        ("gpm|m", "km", (1e-3, 0)),
        ("m s**-1|m/s", "km/h", (3.6, 0)),
    ],
)
def test_unit_spellings(spellings, target, change):
    for spelling in spellings.split("|"):
        assert units.conversion(spelling, target) == pytest.approx(change)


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


def test_parts_of_precipitation(tmp_path):
    for name, share in (("PRECC", 0.25), ("PRECL", 0.75)):
        write(
            with_values(RAIN, RAIN.pr * share / 86400e3, "pr", units="m/s").rename(pr=name),
            tmp_path / f"{name}.nc",
        )
    assert_allclose(prepare(tmp_path, var="pr")["pr"], literal_means(RAIN, range(12), range(3), "pr"))
    with pytest.raises(ClimstatError, match="PRECC is only a part"):
        prepare(tmp_path / "PRECC.nc", var="pr")


def test_lookup_by_standard_name_skips_lookalikes(tmp_path):
    standard = CLEAN["tas"].assign_attrs(standard_name="air_temperature")
    fields = CLEAN.drop_vars("tas").assign(tasmax=standard.copy(data=standard + 5))
    with pytest.raises(ClimstatError, match=r"no variable tas \(found: tasmax\)"):
        prepare(write(fields, tmp_path / "a.nc"), var="tas")
    assert_allclose(prepare(write(fields.assign(x=standard), tmp_path / "b.nc"), var="tas")["tas"], EXPECTED)
    with pytest.raises(ClimstatError, match="could be any of x, y"):
        prepare(write(fields.assign(x=standard, y=standard), tmp_path / "c.nc"), var="tas")


@pytest.mark.parametrize(("unit", "scale"), [("Pa", 100), ("hPa", 1), ("millibar", 1), ("", 100)])
def test_pressure_levels(unit, scale, tmp_path):
    levels = xr.DataArray([850.0, 250.0, 200.0, 100.0], dims="plev")
    wind = CLEAN.drop_vars("tas").assign(ua=(CLEAN.tas + np.log(levels)).assign_attrs(units="m/s"))
    path = write(wind.assign_coords(plev=("plev", levels.values * scale, {"units": unit})), tmp_path / "a.nc")
    fields = prepare(path, var=["ua@200", "ua@500"])
    assert_allclose(fields["ua200"], EXPECTED + np.log(200))
    assert_allclose(fields["ua500"], EXPECTED + np.log(500))
    with pytest.raises(ClimstatError, match="outside its levels"):
        prepare(path, var="ua@50")
    with pytest.raises(ClimstatError, match="var='ua@500'"):
        prepare(path, var="ua")


@pytest.mark.parametrize("layout", ["cam", "cf", "separate files"])
def test_hybrid_levels(layout, tmp_path):
    a, b = xr.DataArray([0.1, 0.15, 0.1, 0.0], dims="lev"), xr.DataArray([0.0, 0.05, 0.5, 0.99], dims="lev")
    surface = (CLEAN.tas - 280) * 2000 + 98000
    surface[:, 0, 0] = 60000
    wind = (CLEAN.tas + np.log((a * 1e5 + b * surface) / 100)).assign_attrs(units="m/s")
    model = CLEAN.drop_vars("tas").assign(U=wind, PS=surface.assign_attrs(units="Pa"))
    model = model.assign_coords(
        lev=("lev", 1000 * (a + b).values, {"units": "hPa", "long_name": "hybrid level"})
    )
    with pytest.raises(ClimstatError, match="no hybrid coefficients"):
        prepare(write(model, tmp_path / "bare.nc"), var="ua@200")
    if layout == "cf":
        model = model.assign(ap=(a * 1e5).assign_attrs(units="Pa"), b=b)
        model["lev"].attrs["formula_terms"] = "ap: ap b: b ps: PS"
    else:
        model = model.assign(hyam=a, hybm=b, P0=1e5)
    if layout == "separate files":
        write(model[["PS", "time_bnds"]].isel(time=slice(20)), tmp_path / "run/ps1.nc")
        write(model[["PS", "time_bnds"]].isel(time=slice(20, None)), tmp_path / "run/ps2.nc")
        model = model.drop_vars("PS")
    write(model, tmp_path / "run/u.nc")
    assert_allclose(prepare(tmp_path / "run", var="ua@200")["ua"], EXPECTED + np.log(200))
    low = EXPECTED + np.log(850)
    low[:, 0, 0] = np.nan  # under the mountain
    assert_allclose(prepare(tmp_path / "run", var="ua@850")["ua"], low)


def test_expver_and_groups(tmp_path):
    early = CLEAN.time < 700
    versions = xr.concat(
        [CLEAN.tas.where(early), CLEAN.tas.where(~early)], xr.DataArray([1, 5], dims="expver")
    )
    assert_allclose(prepare(write(CLEAN.assign(tas=versions), tmp_path / "a.nc"))["tas"], EXPECTED)
    path = write(CLEAN, tmp_path / "b.nc", group="model/atmosphere")
    assert_allclose(prepare(path)["tas"], EXPECTED)


def test_members(tmp_path):
    members = CLEAN.assign(
        tas=(CLEAN.tas + xr.DataArray([0, 1, 5], {"number": [10, 11, 12]})).assign_attrs(units="K")
    )
    path = write(members, tmp_path / "a.nc")
    with pytest.raises(ClimstatError, match=r"select={'number': '10'}"):
        prepare(path)
    assert_allclose(prepare(path, select={"number": 11})["tas"], EXPECTED + 1)
    assert_allclose(prepare(path, select={"number": "mean"})["tas"], EXPECTED + 2)
    assert_allclose(prepare(path, members=True)["tas"], [EXPECTED, EXPECTED + 1, EXPECTED + 5])


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4"])
@pytest.mark.parametrize("unlimited", [[], ["time"]])
@pytest.mark.parametrize("kept", [-4, 1000, 40])
def test_truncated_files_are_refused_by_name(kind, unlimited, kept, tmp_path):
    path = write(CLEAN, tmp_path / "cut.nc", format=kind, unlimited_dims=unlimited)
    assert_allclose(prepare(path)["tas"], EXPECTED)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(ClimstatError, match=r"cut\.nc.*truncated"):
        prepare(path)


def test_other_files_are_refused_by_name(tmp_path):
    (tmp_path / "page.nc").write_text("<html>404</html>")
    with pytest.raises(ClimstatError, match=r"page\.nc: not a NetCDF file"):
        prepare(tmp_path / "page.nc")


def test_a_file_that_changes_is_refused(tmp_path):
    file = File.checked(write(CLEAN, tmp_path / "live.nc"))
    with pytest.raises(ClimstatError, match=r"live\.nc: the file changed"), file.open():
        os.utime(file.path, (0, 0))
