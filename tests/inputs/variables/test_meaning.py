"""What a variable's name and attributes say of its values."""

import pytest
from numpy.testing import assert_allclose

from climstat import prepare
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
