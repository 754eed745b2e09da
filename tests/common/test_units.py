"""Units as files spell them, and conversions between them."""

import pytest

from climstat.common import units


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
