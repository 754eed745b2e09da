"""What a variable's name and attributes say of its values."""

import pytest
from numpy.testing import assert_allclose

from climstat import prepare
from climstat.inputs.variables import meaning
from climstat.inputs.variables.meaning import CellMethod
from tests.inputs.arrays import InMemory
from tests.inputs.files import CLEAN, EXPECTED, with_attributes
from tests.support import monthly, with_values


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


@pytest.mark.parametrize(("kelvins", "celsius"), [(280.0, 6.85), (2.0, 2.0)])
def test_on_scale_outranks_the_long_name_if_the_values_agree(kelvins, celsius):
    attrs = {"units_metadata": "temperature: on_scale", "long_name": "anomaly added to a base"}
    assert_allclose(
        prepare(with_values(CLEAN, 0 * CLEAN.tas + kelvins, **attrs), units="degC")["tas"], celsius
    )


@pytest.mark.parametrize(
    ("modifier", "method", "positive"),
    [("", "mean", "up"), (" standard_error", "mean", None), ("", "root_mean_square", None)],
)
def test_the_size_of_a_flux_has_no_direction(modifier, method, positive):
    attrs = {
        "standard_name": f"surface_upward_sensible_heat_flux{modifier}",
        "cell_methods": f"time: {method}",
    }
    data = with_attributes(monthly(name="flux", units="W m-2", mean=5.0), "flux", **attrs)
    assert prepare(data)["flux"].attrs.get("positive") == positive


@pytest.mark.parametrize(
    ("attrs", "kept"),
    [
        (
            {"units": " K ", "unit": "C", "climstat_hpa": 200, "history": "long"},
            {"units": "K", "climstat_hpa": "200"},
        ),
        ({"unit": "C", "Units": "F"}, {"units": "C"}),
        ({"Units": "F"}, {"units": "F"}),
        ({}, {"units": ""}),
    ],
)
def test_the_attributes_that_are_kept(attrs, kept):
    assert meaning.stated_attributes(InMemory("a", 0, **attrs)) == kept


def test_cell_methods():
    text = "area: Time: sum within days (interval: 1 km interval: 0 s interval: 6 hr)"
    text += " lat: mean t: mean over years"
    expected = [
        CellMethod("sum", True, "days", "", pytest.approx(0.25)),
        CellMethod("mean", False, "", "", None),
        CellMethod("mean", True, "", "years", None),
    ]
    assert list(meaning.cell_methods.__wrapped__(text)) == expected
    assert meaning.time_methods(text) == expected[::2]


@pytest.mark.parametrize(
    ("name", "attrs", "is_difference"),
    [
        ("tas", {}, False),
        ("tas_std", {}, True),
        ("tas", {"long_name": "Temperature change"}, True),
        ("tas", {"long_name": "Medium-range forecast under climate change"}, False),
        ("tas", {"units_metadata": "temperature: difference"}, True),
        ("dtr", {"units_metadata": "temperature: on_scale"}, False),
        (
            "tas",
            {"units_metadata": "temperature: on_scale", "standard_name": "air_temperature_anomaly"},
            True,
        ),
        ("tas", {"cell_methods": "area: mean time: variance"}, True),
    ],
)
def test_differences(name, attrs, is_difference):
    assert meaning.is_difference(name, attrs) == is_difference


@pytest.mark.parametrize(
    ("name", "attrs", "direction"),
    [
        ("x", {"positive": "Upwards", "standard_name": "downward_flux"}, "up"),
        ("x", {"positive": "east"}, ""),
        ("x", {"positive": "up", "cell_methods": "area: mean time: variance"}, ""),
        ("e", {"units": "m of water equivalent"}, "down"),
        ("sshf", {"GRIB_stepType": "accum"}, "down"),
        ("sshf", {}, ""),
        ("x", {"GRIB_stepType": "accum"}, ""),
        ("x", {"standard_name": "toa_outgoing_longwave_flux"}, "up"),
        ("x", {"standard_name": "water_evaporation_flux"}, "up"),
        ("x", {"standard_name": "water_evaporation_amount"}, ""),
        ("x", {"standard_name": "toa_incoming_shortwave_flux"}, "down"),
    ],
)
def test_the_way_in_which_a_flux_is_positive(name, attrs, direction):
    assert meaning.direction(name, {"units": "W m-2"} | attrs) == direction


@pytest.mark.parametrize(
    ("is_kind", "name", "words"),
    [(meaning.is_salinity, "SALT", "Sea salinity"), (meaning.is_geopotential, "Z3", "Geopotential")],
)
def test_quantities_are_known_by_name_or_description(is_kind, name, words):
    assert [is_kind(name, {}), is_kind("x", {"long_name": words}), is_kind("x", {})] == [True, True, False]


@pytest.mark.parametrize(
    ("name", "attrs", "axis"),
    [
        ("a", {"standard_name": "x_wind"}, "x"),
        ("a", {"standard_name": "sea_ice_y_velocity"}, "y"),
        ("a", {"standard_name": "grid_eastward_wind"}, "x"),
        ("a", {"standard_name": "grid_northward_wind"}, "y"),
        ("U10", {"stagger": ""}, "x"),
        ("10v", {"GRIB_uvRelativeToGrid": "1"}, "y"),
        ("10v", {"GRIB_uvRelativeToGrid": "0"}, ""),
        ("T2", {"stagger": ""}, ""),
    ],
)
def test_components_along_a_grid(name, attrs, axis):
    assert meaning.grid_component(name, attrs) == axis


@pytest.mark.parametrize(
    ("name", "attrs", "expected"),
    [
        ("x", {"units": "", "standard_name": "wind_from_direction"}, True),
        ("x", {"units": "degree", "standard_name": "sea_water_velocity_to_direction"}, True),
        ("x", {"units": "degree", "standard_name": "direction_of_sea_ice_velocity"}, True),
        ("mwd", {"units": "Degree true"}, True),
        ("WDIR10", {"units": "degrees"}, True),
        ("wind_direction", {"units": ""}, True),
        ("x", {"units": "rad", "long_name": "Wind direction at 10 m"}, True),
        ("dd", {"units": ""}, False),
        ("wd", {"units": "days"}, False),
        ("wdir", {"units": "m s-1"}, False),
        ("u", {"units": "m s-1", "long_name": "wind in the x direction"}, False),
        ("sza", {"units": "degree", "long_name": "solar zenith angle"}, False),
        ("x", {"units": "degree", "long_name": "spread of the wave direction"}, False),
        ("wdir", {"units": "degree", "cell_methods": "time: standard_deviation"}, False),
    ],
)
def test_what_is_a_compass_direction(name, attrs, expected):
    assert meaning.is_compass_direction(name, attrs) is expected
