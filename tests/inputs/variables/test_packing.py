"""From stored numbers to physical values, and the ranges that those can have."""

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import prepare
from tests.inputs.files import CLEAN, EXPECTED, warnings_of
from tests.support import with_values, write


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
    ("flag", "attrs"),
    [
        (65533, {"valid_range": np.array([0, -6], "i2")}),
        (65533, {"valid_max": np.int32(65530)}),
        (40000, {"flag_values": np.array([40000], "u2").view("i2")}),
        (40000, {"missing_value": np.int32(40000)}),
    ],
)
def test_unsigned_codes(flag, attrs, tmp_path):
    stored = np.round((CLEAN.tas.values - 70) / 0.005).astype("u2")
    stored[13, 2, 3] = flag
    packing = {"_Unsigned": "true", "scale_factor": 0.005, "add_offset": 70.0}
    fields = prepare(raw_file(tmp_path / "a.nc", stored.view("i2"), **packing, **attrs))
    expected = EXPECTED.copy()
    expected[1, 2, 3] = np.nan
    assert_allclose(fields["tas"], expected, atol=0.003)
    assert not warnings_of(fields)


def test_a_map_of_classes_keeps_its_flags(tmp_path):
    classes = (CLEAN.tas[0] > 280).astype("i1").drop_vars("time")
    classes.attrs = {"flag_values": np.array([0, 1], "i1"), "flag_meanings": "sea land"}
    mask = write(classes.to_dataset(name="kind"), tmp_path / "mask.nc")
    assert_allclose(prepare(CLEAN, mask=mask)["tas"], np.where(classes, EXPECTED, np.nan))
