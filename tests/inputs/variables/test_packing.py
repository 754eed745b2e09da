"""From stored numbers to physical values, and the ranges that those can have."""

from dataclasses import replace

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import prepare
from climstat.common.notes import Notes
from climstat.inputs.variables.packing import (
    Packing,
    Screen,
    Tally,
    coordinate_values,
    precipitation_range,
    range_of,
    texts,
)
from tests.inputs.arrays import InMemory
from tests.inputs.files import CLEAN, EXPECTED, warnings_of
from tests.inputs.synthetic import years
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


NAN = np.nan


def packing_of(dtype, **attrs):
    return Packing.of(InMemory("a", np.zeros(1, dtype), **attrs))


@pytest.mark.parametrize(
    ("name", "asked_as", "attrs", "unit", "limits"),
    [
        ("TREFHT", "ts", {"standard_name": "air_temperature"}, "degC", (175, 355)),
        ("x", "ts", {"standard_name": "air_temperature"}, "K", (80, 950)),
        ("x", "SFCWIND", {}, "m/s", (-0.5, 150)),
        ("tas", "x", {}, "m/s", None),
        ("x", "x", {}, "K", None),
        ("x", "x", {}, "degC", (-273.15, np.inf)),
    ],
)
def test_physical_ranges(name, asked_as, attrs, unit, limits):
    found = range_of(name, asked_as, attrs, unit)
    assert (found and (found.low, found.high)) == limits


def test_the_range_of_precipitation_narrows_with_the_root_of_time():
    found = precipitation_range(25)
    assert (found.low, found.high, found.unit) == (-0.9, 500, "mm/day")


def test_tallies_add_up_and_keep_their_extreme_examples():
    tally = Tally(5, 1, {-9.0})
    tally.add(Tally(10, 4, set(range(5))))
    assert (tally, tally.share, tally.is_spread) == (Tally(15, 5, {-9, 0, 1, 2, 3, 4}), 0.25, False)
    tally.add(Tally(0, 20, set(range(20))))
    assert (tally.examples, tally.is_spread) == ({-9, 0, 1, 2, 3, 4, 14, 15, 16, 17, 18, 19}, True)
    assert (Tally().share, Tally(0, 1).share) == (0, 1)


@pytest.mark.parametrize(
    ("attrs", "raw", "values", "tally"),
    [
        ({}, [0, 10], [0, 10], Tally(2)),
        ({}, [0, 10, 11], [0, 10, NAN], Tally(2, 1, {11})),
        ({}, [-1, 0, 10], [NAN, 0, 10], Tally(2, 1, {-1})),
        ({"_FillValue": 99}, [99, 5, 12], [NAN, 5, NAN], Tally(1, 1, {12})),
        ({"_FillValue": 99}, [99, 0, 10], [NAN, 0, 10], Tally(3)),  # a slab within range is not looked into
        ({"_Unsigned": "true"}, [-1, 5], [NAN, 5], Tally(1, 1, {255})),
        (
            {"_Unsigned": "true", "scale_factor": -1.0, "add_offset": 5.0},
            [-1, 5],
            [NAN, 0],
            Tally(1, 1, {-250}),
        ),
        ({"scale_factor": 2.0, "add_offset": 3.0}, [2, 4], [7, NAN], Tally(1, 1, {11})),
        ({"scale_factor": -2.0}, [-1, 1], [2, NAN], Tally(1, 1, {-2})),
    ],
)
def test_impossible_values_are_taken_out_and_counted(attrs, raw, values, tally):
    packing = replace(packing_of("i1", **attrs), screen=Screen(0, 10, Tally()))
    assert_allclose(packing.unpack(np.array(raw, "i1")), values)
    assert packing.screen.tally == tally


@pytest.mark.parametrize(
    ("dtype", "attrs", "raw", "values"),
    [
        ("i1", {}, [-127, 1], [-127, 1]),
        ("i2", {}, [-32767, 1], [NAN, 1]),
        ("i2", {"_FillValue": 1}, [-32767, 1], [-32767, NAN]),
        ("i2", {"_FillValue": 1, "missing_value": [2, 3]}, [1, 2, 3, 4], [NAN, NAN, NAN, 4]),
        ("i2", {"missing_value": "none", "scale_factor": "0.5"}, [3], [1.5]),
        ("i2", {"add_offset": [7, 8]}, [3], [10]),
        ("i2", {"_Unsigned": "True"}, [-1, -32767], [NAN, 32769]),
        ("i1", {"_Unsigned": "true", "missing_value": [127, 128]}, [127, -128, -127], [NAN, NAN, 129]),
        ("f4", {"_Unsigned": "true"}, [-1.5], [-1.5]),
        ("f4", {"_FillValue": NAN}, [np.inf, 1], [NAN, 1]),
        ("f4", {}, [-np.inf, 1], [NAN, 1]),
        ("f8", {"missing_value": 1e300}, [1e300, 1e20, 1], [NAN, NAN, 1]),
        ("f8", {"missing_value": -99.9}, [np.float32(-99.9), -99.9, 1], [NAN, NAN, 1]),
        ("f4", {"scale_factor": 2.0, "add_offset": 1.0}, [3], [7]),
        ("f4", {}, [], []),
    ],
)
@pytest.mark.parametrize("unpack", [Packing.unpack, Packing.unpack_in_place])
def test_stored_numbers_become_values(dtype, attrs, raw, values, unpack):
    assert_allclose(unpack(packing_of(dtype, **attrs), np.array(raw, dtype)), values)


@pytest.mark.parametrize(
    ("dtype", "attrs", "in_place"),
    [("f4", {}, True), ("f2", {}, False), ("i4", {}, False), ("f4", {"scale_factor": 2.0}, False)],
)
def test_only_plain_floats_keep_their_array(dtype, attrs, in_place):
    raw = np.ones(2, dtype)
    values = packing_of(dtype, **attrs).unpack_in_place(raw)
    assert (values is raw, values.dtype) == (in_place, "f4" if in_place else "f8")


@pytest.mark.parametrize(
    ("dtype", "attrs", "masked"),
    [
        ("i1", {}, False),
        ("i1", {"units": "1"}, False),
        ("i1", {"units": "K"}, True),
        ("f4", {}, True),
        ("i1", {"valid_max": 100}, True),
        ("i1", {"units": "K", "flag_values": "8b, 9b"}, True),
        ("i1", {"units": "K", "flag_values": [0, 9]}, False),
        ("i1", {"units": "K", "flag_values": [1, 9]}, False),
        ("i1", {"scale_factor": 1.0, "flag_values": [1, 9]}, False),
        ("i1", {"units": "K", "scale_factor": 1.0, "flag_values": [1, 9]}, True),
    ],
)
def test_flags_are_missing_among_measurements_and_are_data_in_a_map_of_classes(dtype, attrs, masked):
    packing = packing_of(dtype, **{"flag_values": [9]} | attrs)
    assert np.isnan(packing.unpack(np.array([9], dtype))).item() == masked


def test_a_packed_valid_range_takes_the_scale_and_the_offset():
    packing = packing_of("i2", valid_range=np.int16([-10, 20]), scale_factor=0.5, add_offset=280.0)
    assert packing.valid == pytest.approx((275, 290))
    assert_allclose(packing.unpack(np.int16([-11, -10, 20, 21])), [NAN, 275, 290, NAN])


@pytest.mark.parametrize(
    ("dtype", "attrs", "valid"),
    [
        ("i2", {}, None),
        ("i2", {"valid_range": [1, 2, 3]}, None),
        ("i2", {"valid_min": -4}, (-4, np.inf)),
        ("i2", {"valid_max": 4, "scale_factor": -2.0}, (-8, np.inf)),
        ("i2", {"valid_range": [1.0, 2.0], "scale_factor": 10.0}, (1, 2)),
        ("f4", {"valid_range": [1.0, 2.0], "scale_factor": 10.0}, (10, 20)),
        ("i2", {"valid_max": -2, "_Unsigned": "true"}, (-np.inf, 65_534)),
        ("i2", {"valid_min": -2.0, "_Unsigned": "true"}, (-2, np.inf)),
    ],
)
def test_valid_ranges(dtype, attrs, valid):
    assert packing_of(dtype, **attrs).valid == pytest.approx(valid)


def test_the_ends_of_a_valid_range_are_valid_in_single_precision_too():
    packing = packing_of("f4", valid_range=[-1000.2, 1000.2])
    values = packing.unpack(np.float32([-1000.201, -1000.2, 1000.2, 1000.201]))
    assert np.isnan(values).tolist() == [True, False, False, True]
    assert packing_of("i2", valid_range=[0, 0]).unpack(np.int16([0])) == 0


@pytest.mark.parametrize(
    ("outside", "inside", "kept"),
    [
        ([1, 2, 3], 9, True),
        ([1, 2, 3, 4], 9, False),
        ([1, 2, 3, 4], 395, False),
        ([1, 2, 3, 4], 396, True),
        ([*range(1, 7)] * 2, 9, True),
        ([*range(1, 7), *range(1, 6)], 9, False),
        ([*range(1, 8)] * 2, 9, False),
        ([1], 0, False),
        ([], 0, True),
    ],
)
def test_a_valid_range_is_kept_if_it_excludes_only_codes_or_rare_values(outside, inside, kept):
    notes, packing = Notes(), packing_of("f8", valid_max=0.0)
    vetted = packing.vetted(np.array([*outside, *[0] * inside, NAN]), notes)
    assert (vetted.valid, bool(notes.as_attrs())) == ((packing.valid, False) if kept else (None, True))


def test_resolution():
    assert (packing_of("i2").resolution, packing_of("i2", scale_factor=-0.5).resolution) == (0, 0.5)


def test_a_coordinate_is_unpacked_without_its_valid_range():
    lon = InMemory("lon", [-10, 20], scale_factor=0.5, valid_range=[0, 720])
    assert (coordinate_values(lon).tolist(), coordinate_values(lon, (slice(1, 2),)).tolist()) == (
        [-5, 10],
        [10],
    )


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (np.frombuffer(b"ab \0xc\0\0\0\0", "S1").reshape(2, 5), ["ab", "c"]),
        (np.frombuffer(b"abcdef", "S1").reshape(1, 2, 3), ["abc", "def"]),
        (np.frombuffer(b"ab", "S1"), ["a", "b"]),
        (np.array([["ab", " c"]], object), ["ab", "c"]),
    ],
)
def test_texts(values, expected):
    assert texts(InMemory("a", values)) == expected


def test_floats_with_only_an_offset_are_unpacked_in_double_precision():
    assert packing_of("f4", add_offset=1.0).unpack_in_place(np.float32([1e-8])) - 1 == pytest.approx(
        1e-8, rel=1e-6
    )


def remapped(values, fill, valid_range, shares):
    """A row of ``values``, and one in which each ``share`` of the weight came from the fill value."""
    rows = np.array([values, (1 - shares) * values + shares * fill])
    attrs = {"valid_range": np.array(valid_range, float), "missing_value": fill}
    return years([rows], name="x", units="1", lon=10.0 * np.arange(len(values)), **attrs)


ICE = np.linspace(0.1, 0.9, 10)
SHARES = np.linspace(0.05, 0.95, 10)


@pytest.mark.parametrize("fill", [-9.96921e36, 1e20, -999.0, 9999.0])
def test_a_valid_range_removes_a_fill_value_that_remapping_has_smeared(fill):
    found = prepare(remapped(ICE, fill, (0, 1), SHARES))
    assert_allclose(found["x"][0], [ICE, np.full(10, np.nan)])
    assert "mixtures with the fill value" in warnings_of(found)


@pytest.mark.parametrize("fill", [-9.96921e36, 1e20])
def test_a_range_in_the_wrong_unit_is_dropped_but_a_smeared_fill_stays_out(fill):
    found = prepare(remapped(100 * ICE, fill, (0, 1), SHARES))
    assert_allclose(found["x"][0], [100 * ICE, np.full(10, np.nan)])


@pytest.mark.parametrize(("fill", "first"), [(999.0, 0.5), (-999.0, 0.5), (50.0, 0.5), (100.0, 5.0)])
def test_ordinary_values_are_not_taken_for_a_smeared_fill(fill, first):
    """They stop far short of it, lie on its other side, pass it, or are all outside the range."""
    values = np.append(first, 100 * ICE[1:] + 1)
    found = prepare(remapped(values, fill, (0, 1), np.zeros(10)))
    assert_allclose(found["x"][0], [values, values])
    assert not warnings_of(found)
