"""Codes, masks, signs, offsets and physical ranges, on synthetic files."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from climstat import ClimstatError, gmrf_cost, prepare
from climstat.common import land
from climstat.inputs.execute import slabs
from climstat.inputs.space.grids import unrotate
from tests.inputs import test_space
from tests.inputs.test_values import CLEAN, EXPECTED, raw_file
from tests.support import literal_means, monthly, with_values, write


def warnings_of(fields):
    return fields.attrs.get("warnings", "")


def advice(text):
    """The first --assume-units in a message, as `prepare` takes it."""
    name, _, unit = (
        getattr(text, "remedy", text).partition("--assume-units ")[2].split()[0].rstrip(".;,").partition("=")
    )
    return {name: unit}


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


@given(
    code=st.sampled_from([-999, -99.9, 999, 9999, -1e30]),
    quantity=st.sampled_from([("tas", "K", 280), ("sst", "C", 12), ("pr", "mm/day", 4), ("slp", "Pa", 1e5)]),
    space=st.sampled_from(sorted(test_space.FORMS)),
    slab=st.sampled_from([1, 10**6]),
)
def test_impossible_values_are_never_averaged_in(tmp_path_factory, code, quantity, space, slab):
    name, unit, mean = quantity
    clean = monthly(units=unit, mean=mean)
    expected = literal_means(clean, range(12), range(3))
    expected[1, 2, 3] = np.nan
    clean["tas"][13, 2, 3] = code
    path = write(test_space.FORMS[space](clean).rename(tas=name), tmp_path_factory.mktemp("code") / "a.nc")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(slabs, "SLAB_VALUES", slab)
        fields = prepare(path, var=name, lon="0:360")
    assert_allclose(fields[name], expected)
    assert "physically impossible" in warnings_of(fields)


@pytest.mark.parametrize(
    ("name", "label", "true_unit", "mean"),
    [
        ("tas", "degC", "K", 280),
        ("tas", "K", "degC", 15),
        ("psl", "Pa", "hPa", 1000),
        ("pr", "kg m-2 s-1", "mm/day", 3),
        ("siconc", "1", "%", 50),
    ],
)
def test_a_field_under_a_wrong_unit_is_warned_of(name, label, true_unit, mean):
    data = monthly(name=name, units=label, mean=mean)
    assert f"--assume-units {name}=" in warnings_of(prepare(data))
    mended = prepare(data, assume_units={name: true_unit})
    assert_allclose(mended[name], literal_means(data, range(12), range(3), name))
    assert not warnings_of(mended)


@pytest.mark.parametrize(("mean", "wanted"), [(0, "degC"), (15, "degC"), (-15, None)])
def test_absolute_zero(mean, wanted):
    data = monthly(mean=mean)
    with pytest.raises(ClimstatError, match="absolute zero") as refusal:
        prepare(data, units=wanted)
    assert_allclose(
        prepare(data, units=wanted, assume_units=advice(refusal.value))["tas"], EXPECTED - 280 + mean
    )


@pytest.mark.parametrize(
    ("name", "unit", "factor", "shift"), [("tas", "K", 1, 5), ("pr", "mm/day", 0, 0), ("pr", "mm/day", 2, 0)]
)
def test_a_bad_model_is_still_scored(name, unit, factor, shift, cli, tmp_path):
    obs = monthly(8, name=name, units=unit, mean=280 if unit == "K" else 4)
    run = write(with_values(obs, obs[name] * factor + shift, name), tmp_path / "run.nc")
    outcome = cli("gmrf-cost", run, "--obs", write(obs, tmp_path / "obs.nc"), "--format", "csv")
    assert outcome.column("cost") > 0
    assert "impossible" not in outcome.err


@pytest.mark.parametrize(("name", "unit"), [("tas", "K"), ("pr", "mm/day"), ("psl", "Pa")])
def test_anomalies_are_not_flagged(name, unit):
    data = monthly(name=name, units=unit, mean=0)
    fields = prepare(data)
    assert_allclose(fields[name], EXPECTED - 280, atol=1e-10)
    assert not warnings_of(fields)


def test_a_saved_difference_is_not_flagged():
    data = monthly(name="a", units="mm/day", mean=4)
    difference = prepare(data.assign(b=data.a.copy(data=data.a + 3)), var="pr=a-b")
    assert not warnings_of(difference)
    assert_allclose(prepare(difference)["pr"], -3)


@pytest.mark.parametrize(
    ("attrs", "offset"),
    [
        ({"cell_methods": "time: range within days time: mean over days"}, 0),
        ({"cell_methods": "area: mean realization: standard_deviation"}, 0),
        ({"standard_name": "air_temperature standard_error"}, 0),
        ({"long_name": "Ensemble spread"}, 0),
        ({"long_name": "Bias-corrected temperature"}, -273.15),
        ({"cell_methods": "time: mid_range (comment: range of the day)"}, -273.15),
    ],
)
def test_spreads_take_no_offset(attrs, offset):
    assert_allclose(prepare(with_values(CLEAN, CLEAN.tas, **attrs), units="degC")["tas"], EXPECTED + offset)


def test_geopotential_becomes_height():
    data = with_values(CLEAN, CLEAN.tas * 9.80665, units="m**2 s**-2", standard_name="geopotential").rename(
        tas="z"
    )
    height = prepare(data, var="zg")["zg"]
    assert_allclose(height, EXPECTED)
    assert height.attrs["standard_name"] == "geopotential_height"


@pytest.mark.parametrize("unit", ["ppt", "PSU", "1", "0.001", "g/kg", "PSS-78", "permil"])
def test_salinity(unit):
    assert_allclose(prepare(monthly(name="sos", units=unit, mean=35), units="psu")["sos"], EXPECTED - 245)


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("hfls", {"positive": "down"}),
        ("hfls", {"standard_name": "surface_downward_latent_heat_flux"}),
        ("mslhf", {"units": "W m**-2", "standard_name": "surface_upward_latent_heat_flux"}),
        ("hfls", {}),
    ],
)
def test_the_sign_of_a_flux(name, attrs, cli, tmp_path):
    flux = monthly(8, name="hfls", units="W m-2", mean=90)
    obs = write(with_values(flux, flux.hfls, "hfls", positive="up"), tmp_path / "obs.nc")
    run = write(with_values(flux, -flux.hfls - 1, "hfls", **attrs).rename(hfls=name), tmp_path / "run.nc")
    outcome = cli("gmrf-cost", run, "--obs", obs, "--format", "csv")
    assert ("counted it upward" in outcome.err) == (not attrs)
    if attrs:
        assert_allclose(outcome.column("mean_bias_hfls"), 1)
        assert_allclose(gmrf_cost(prepare(run), prepare(obs))["cost"], outcome.column("cost"))


@pytest.mark.parametrize("method", ["conservative", "bilinear", "nearest"])
@pytest.mark.parametrize("curvilinear", [False, True])
@pytest.mark.parametrize("from_file", [False, True])
def test_a_mask_applies_before_regridding(method, curvilinear, from_file, tmp_path):
    lat, lon = np.arange(58.125, -60, -4), np.arange(0.125, 360, 4)
    sea = ~land.is_land(lat, lon)
    data = monthly(1, name="tos", units="degC", lat=lat, lon=lon)
    data = with_values(data, 0 * data.tos + 20 * sea, "tos")
    mask = write(data.tos[0].drop_vars("time").to_dataset(name="sea"), tmp_path / "mask.nc")
    if curvilinear:
        y, x = np.meshgrid(lat, lon, indexing="ij")
        data = data.drop_vars(["lat", "lon"]).rename(lat="j", lon="i")
        data = data.assign_coords(lat=(("j", "i"), y + x / 1e4), lon=(("j", "i"), x + y / 1e4))
    values = prepare(data, grid=9, regrid=method, mask=mask if from_file else "ocean")["tos"].values
    assert np.isfinite(values).sum() > 300
    assert_allclose(values[np.isfinite(values)], 20)


def test_winds_along_a_rotated_grid():
    axis = np.arange(-20.0, 21, 5)
    points = unrotate(axis, axis, 39.25, -162.0)
    # The grid's y axis points along the great circle to its own pole.
    lat, pole = np.radians(points.lat), np.radians(39.25)
    apart = np.radians(-162.0 - points.lon)
    bearing = np.arctan2(
        np.sin(apart) * np.cos(pole), np.cos(lat) * np.sin(pole) - np.sin(lat) * np.cos(pole) * np.cos(apart)
    )
    along = {"U": 10 * np.cos(bearing) - 3 * np.sin(bearing), "V": 10 * np.sin(bearing) + 3 * np.cos(bearing)}
    data = xr.Dataset(
        {
            name: (("rlat", "rlon"), along[name], {"units": "m/s", "standard_name": f"{letter}_wind"})
            for name, letter in ("Ux", "Vy")
        },
        {"lat": (("rlat", "rlon"), points.lat), "lon": (("rlat", "rlon"), points.lon)},
    )
    fields = prepare(data, var=["ua", "va"])
    for name, speed in (("ua", 10), ("va", 3)):
        assert_allclose([fields[name].min(), fields[name].max()], speed, atol=0.002)
    assert "was not turned" in warnings_of(prepare(data[["U"]]))
