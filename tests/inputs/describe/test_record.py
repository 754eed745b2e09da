"""One variable across all its files, with the level and the members that were asked for."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from tests.inputs.files import CLEAN, EXPECTED, FOUR_SUMMERS, FOUR_YEARS
from tests.support import write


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


def test_low_hybrid_levels_in_pascals_that_state_no_unit():
    sigma = np.array([0.8, 0.9, 0.99])
    fixed = np.array([1100.0, 600.0, 50.0])
    profile = 280 + 10 * np.log((fixed + 1e5 * sigma) / 85_000)
    data = CLEAN.assign_coords(lev=("lev", sigma, {"formula_terms": "ap: ap b: b ps: ps"})).assign(
        ta=(("lev", *CLEAN.tas.dims), profile[:, None, None, None] + 0 * CLEAN.tas.values, {"units": "K"}),
        ps=(CLEAN.tas.dims, np.full(CLEAN.tas.shape, 1e5), {"units": "Pa"}),
        ap=("lev", fixed),
        b=("lev", sigma),
    )
    assert_allclose(prepare(data, var="ta@850")["ta"], 280)


def test_a_mean_over_depth_says_that_it_is_unweighted():
    depth = xr.DataArray([5.0, 50.0], dims="depth", attrs={"units": "m"})
    layers = CLEAN.assign(tas=CLEAN["tas"].expand_dims(depth=2, axis=1)).assign_coords(depth=depth)
    assert "counts each level alike" in prepare(layers, select={"depth": "mean"}).attrs["notes"]


def test_levels_in_files_of_their_own(cli, tmp_path):
    for hpa in (200.0, 850.0):
        wind = (FOUR_YEARS["tas"] + hpa).expand_dims(plev=[hpa], axis=1).assign_attrs(units="m/s")
        write(FOUR_YEARS.drop_vars("tas").assign(ua=wind), tmp_path / f"{hpa:g}.nc")
    assert_allclose(prepare(tmp_path, var="ua@200", season="JJA")["ua"], FOUR_SUMMERS + 200)
    cli("gmrf-cost", tmp_path / "200.nc", "--obs", tmp_path / "850.nc").refuses("200.nc", "level", "850")
