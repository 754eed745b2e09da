"""From the unit in which a field is stored to the one that is wanted."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import ClimstatError, gmrf_cost, prepare
from climstat.inputs.plan.conversions import Assumption, assumption_for, is_precipitation
from climstat.inputs.request.variable import Variable
from tests.inputs.files import CLEAN, EXPECTED
from tests.inputs.synthetic import (
    NOLEAP_DAYS,
    between,
    dated,
    field_of,
    header_of,
    in_files,
    months,
    on_grid,
    refusal,
    said,
    years,
)
from tests.support import literal_means, monthly, with_values, write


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


def test_sums_and_differences_are_made_in_one_unit(tmp_path):
    high = monthly(name="tasmax", mean=290)
    low = monthly(name="tasmin", units="degC", mean=7, seed=1)
    rain = monthly(name="pr", units="kg m-2 s-1", mean=3, seed=2)
    evaporation = monthly(name="evspsbl", units="kg m-2 s-1", mean=3, seed=3)
    for number, part in enumerate((high, low, rain, evaporation)):
        write(part, tmp_path / f"{number}.nc")

    def means(part, name):
        return literal_means(part, range(12), range(3), name)

    found = prepare(tmp_path, var="dtr=tasmax-tasmin", units="degC")["dtr"]
    assert_allclose(found, means(high, "tasmax") - 273.15 - means(low, "tasmin"))
    assert found.attrs["units_metadata"] == "temperature: difference"
    found = prepare(tmp_path, var="pme=pr - evspsbl")["pme"]
    assert_allclose(found, 86400 * (means(rain, "pr") - means(evaporation, "evspsbl")))
    assert found.attrs["units"] == "mm/day"
    assert "standard_name" not in found.attrs
    with pytest.raises(ClimstatError, match="cannot convert"):
        prepare(tmp_path, var="x=tasmax+evspsbl")
    with pytest.raises(ClimstatError, match=r"no variable tasmax-absent, nor its term absent"):
        prepare(tmp_path, var="x=tasmax-absent")


INF = np.inf


def converted(data, target=None, var=None, **options):
    field = field_of(data, var or next(iter(data.data_vars)), **options)
    return field.conversions(None, field.own_unit if target is None else target)[0], field


@pytest.mark.parametrize(
    ("given", "alone", "expected"),
    [
        ({"tas": "degC"}, False, Assumption("degC", False)),
        ({"tas": "degC"}, True, Assumption("degC", True)),
        ({"tas": "K", "t2m": "celsius"}, False, Assumption("degC", True)),
        ({"t2m": "K", "run:tas": "degC"}, False, Assumption("degC", True)),
        ({"other:tas": "degC"}, False, None),
    ],
)
def test_the_most_specific_assumption_wins(given, alone, expected):
    header = header_of(on_grid(name="t2m"), "t2m")
    assert assumption_for(tuple(given.items()), "run", Variable.parse("tas"), header, alone) == expected


def test_an_unknown_assumed_unit_is_refused():
    assert "unknown unit 'warmth'" in refusal(field_of, on_grid(), assume_units={"tas": "warmth"})


@pytest.mark.parametrize(
    ("name", "unit", "value", "kept"),
    [
        ("tas", "K", 151, True), ("tas", "K", 150, False), ("tas", "K", 349, True), ("tas", "K", 350, False),
        ("tas", "degC", 15, True), ("tas", "degC", 280, False), ("tas", "K", np.nan, True),
        ("x", "Pa", 1e5, True), ("x", "Pa", 1e3, False), ("x", "m", 1e9, True), ("x", "", 1, False),
        ("x", "warmth", 1, False), ("pr", "kg m-2 s-1", 3e-5, True), ("pr", "kg m-2 s-1", 3, False),
        ("pr", "K", 280, False),
    ],
)  # fmt: skip
def test_a_loose_assumption_spares_a_unit_that_looks_right(name, unit, value, kept):
    field = field_of(on_grid(value, name, unit), name, alone=False, assume_units={name: "degF"})
    assert field.stored_units[0].stated_unit == (unit if kept else "degF")
    assert (len(said(field.notes, "notes")), len(said(field.notes, "repairs"))) == (kept, not kept)


def test_assuming_the_stated_unit_is_no_repair():
    assert field_of(on_grid(), assume_units={"tas": "K"}).notes.as_attrs() == {}


@pytest.mark.parametrize(
    ("name", "attrs", "rain"),
    [
        ("prc", {}, True),
        ("tas", {"standard_name": "precipitation_flux"}, False),
        ("x", {"standard_name": "precipitation_flux"}, True),
        ("x", {"standard_name": "precipitation_flux", "long_name": "Maximum rate"}, False),
        ("x", {}, False),
    ],
)
def test_what_is_precipitation(name, attrs, rain):
    assert is_precipitation(Variable.parse(name), header_of(on_grid(name=name, **attrs), name)) is rain


@pytest.mark.parametrize(
    ("data", "target", "scale", "offset"),
    [
        (on_grid(), "degC", 1, -273.15),
        (on_grid(units="degC", long_name="anomaly"), "degF", 1.8, 0),
        (on_grid(name="z", units="m2 s-2"), "km", 1e-3 / 9.80665, 0),
        (on_grid(name="z", units="km"), "cm2 s-2", 9.80665e7, 0),
        (on_grid(name="zg", units="m2 s-2"), None, 1 / 9.80665, 0),
        (on_grid(name="orog", units="m2 s-2"), None, 1 / 9.80665, 0),
        (on_grid(name="z", units="m2 s-2"), None, 1, 0),
        (on_grid(name="zg", units="km"), None, 1, 0),
        (on_grid(1.5, "so", "1"), "1e-3", 1, 0),
        (on_grid(1, "so", "1"), "1e-3", 1000, 0),
        (on_grid(35, "x", "1"), "1e-3", 1000, 0),
        (on_grid(name="x", units="warmth"), None, 1, 0),
        (on_grid(name="x", units=""), "K", 1, 0),
        (on_grid(name="x", units="hPa"), "", 1, 0),
        (on_grid(name="x", units="mm/hr"), None, 1, 0),
        (on_grid(name="pr", units="mm/hr"), "cm/day", 2.4, 0),
        (months([1, 1], name="pr", units="cm/month"), None, [10 / 31, 10 / 28], 0),
        (years([1, 1], name="pr", units="mm/month"), None, 12 / 365, 0),
        (years([1, 1], name="pr", units="mm/year"), None, 1 / 365, 0),
        (months([1, 1], name="pr", units="mm/year"), None, 1 / 365.25, 0),
        (between([1, 1], [0, 30, 60], calendar="360_day", name="pr", units="mm/year"), None, 1 / 360, 0),
        (
            months([1, 1], name="x", units="kJ m-2", long_name="accumulated"),
            None,
            1 / 86.4 / NOLEAP_DAYS[:2],
            0,
        ),
        (months([1, 1], name="x", units="kJ m-2", long_name="accumulated"), "J m-2", 1000, 0),
        (months([1, 1], name="x", units="cm", long_name="accumulated"), None, 1, 0),
        (months([1, 1], name="x", units="cm", long_name="accumulated"), "mm/day", 10 / NOLEAP_DAYS[:2], 0),
        (months([1, 1], name="sf", units="m", GRIB_stepType="avgad"), None, 1000, 0),
    ],
)
def test_scales_and_offsets(data, target, scale, offset):
    conversion, _ = converted(data, target)
    assert_allclose(conversion.scales[0], scale)
    assert_allclose(conversion.offsets, offset)


@pytest.mark.parametrize(
    ("name", "unit", "target", "cause"),
    [
        ("x", "warmth", "K", "unknown unit 'warmth'"),
        ("tas", "warmth", "warmth", "unknown unit 'warmth'"),
        ("pr", "K", "mm/day", "not a unit of precipitation"),
        ("x", "m2 s-2", "m", "cannot convert"),
        ("z", "m2 s-2", "K", "cannot convert"),
        ("x", "mm", "mm/day", "cannot convert"),
    ],
)
def test_units_that_cannot_be_converted(name, unit, target, cause):
    assert cause in refusal(converted, on_grid(name=name, units=unit), target)


@pytest.mark.parametrize(
    ("name", "unit", "target", "remarks"),
    [
        ("x", "K", "K", {}),
        ("pr", "mm/day", "mm/day", {}),
        ("x", "K", "degC", {"repairs": "x was converted from K to degC"}),
        ("pr", "mm/hr", "mm/day", {"repairs": "pr was converted from mm/hr to mm/day"}),
        (
            "x",
            "",
            "K",
            {"warnings": "x has no units, and was taken to be in K; state them with --assume-units x=UNIT"},
        ),
    ],
)
def test_only_a_change_is_remarked_on(name, unit, target, remarks):
    assert converted(on_grid(name=name, units=unit), target)[1].notes.as_attrs() == remarks


@pytest.mark.parametrize(
    ("file", "value", "attrs", "difference"),
    [
        ("a", 80, {"long_name": "anomaly", "units_metadata": "temperature: on_scale"}, True),
        ("a", 81, {"long_name": "anomaly", "units_metadata": "temperature: on_scale"}, False),
        ("a", 81, {"long_name": "anomaly", "units_metadata": "temperature: on_scale", "units": "degF"}, True),
        ("a", 81, {"long_name": "anomaly"}, True),
        ("tas_ANOM", 79, {}, True),
        ("tas_anom", -80, {}, False),
        ("tas_anom", 5, {"units": "degC"}, False),
        ("a", 5, {}, False),
    ],
)
def test_the_values_must_bear_out_what_is_said_of_anomalies(file, value, attrs, difference, tmp_path):
    on_grid(value, **attrs).to_netcdf(path := tmp_path / f"{file}.nc", format="NETCDF3_64BIT")
    assert field_of(in_files(path.parent)).is_difference is difference


@pytest.mark.parametrize(
    ("data", "limits"),
    [
        (on_grid(), (175, 355)),
        (on_grid(units="degF"), (-144.67, 179.33)),
        (on_grid(scale_factor=0.5), (174.5, 355.5)),
        (on_grid(name="so", units="psu"), (-0.9, 90)),
        (on_grid(name="rsds", units="W m-2"), (-20, 1600)),
        (on_grid(name="rsds", units="W m-2", positive="up"), (-1600, 1600)),
        (on_grid(positive="up"), (175, 355)),
        (on_grid(name="x"), (-INF, INF)),
        (between([1, 1], [0, 4, 8], name="pr", units="mm/day", cell_methods="time: mean"), (-0.9, 1250)),
        (on_grid(name="pr", units="mm/day", cell_methods="time: maximum"), (-0.9, 2500 * 24**0.5)),
        (on_grid(units=""), (-INF, INF)),
        (on_grid(long_name="anomaly"), (-INF, INF)),
        (on_grid(climstat_derived="a - b"), (-INF, INF)),
        (between([1, 1], [0, 4, 13], name="pr", units="cm/day"), (-0.09, 125)),
        (between([1, 1], [0, 4, 13], name="pr", units="mm"), (-8.1, 11_250)),
        (on_grid(name="pr", units="mm/day", climstat_reduce="max"), (-0.9, 2500 * 24**0.5)),
        (on_grid(name="pr", units="mm/day", cell_methods="time: mean time: maximum"), (-0.9, 2500 * 24**0.5)),
        (between(np.arange(20) ** 2, np.arange(21), name="pr", units="mm"), (-0.9, INF)),
    ],
)
def test_the_physical_range_in_the_files_own_unit(data, limits):
    assert_allclose(converted(data)[0].limits, [limits])


@pytest.mark.parametrize(
    ("attrs", "unit"),
    [({}, "mm"), ({"long_name": "accumulated"}, "mm/day"), ({"long_name": "accumulated anomaly"}, "mm"),
     ({"cell_methods": "time: sum within days time: mean over days"}, "mm")],
)  # fmt: skip
def test_a_growing_amount_becomes_a_rate_only_if_it_is_accumulated(attrs, unit):
    assert (
        field_of(between(np.arange(20) ** 2, np.arange(21), name="x", units="mm", **attrs), "x").own_unit
        == unit
    )


def test_each_file_is_turned_from_its_own_direction(tmp_path):
    flux = {"name": "x", "units": "W m-2"}
    in_files(
        tmp_path,
        years([1], **flux, positive="up"),
        years([2], 2002, **flux, positive="down"),
        years([3], 2003, **flux),
    )
    assert prepare(tmp_path)["x"][:, 0, 0].values.tolist() == [1, -2, 3]


def test_hourly_totals_of_ecmwf_are_moved_unless_they_are_differenced():
    def terms(values):
        return converted(dated(values, np.arange(20) / 24, name="tp", units="m"))[0].differences

    assert (len(terms(np.resize([1e-4, 3e-4, 2e-4], 20))), len(terms(np.arange(20) * 1e-4))) == (1, 2)
