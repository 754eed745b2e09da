"""Units as files spell them, and conversions between them."""

import pytest

from climstat.common import units
from climstat.common.units import Water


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
    ("source", "target", "change"),
    [
        ("degF", "degC", (5 / 9, -160 / 9)),
        ("degC", "F", (1.8, 32)),
        ("Pa", "hPa", (0.01, 0)),
        ("mK", "degC", (1e-3, -273.15)),
        ("K", "degree_Rankine", (1.8, 0)),
        ("hPa", "bar", (1e-3, 0)),
        ("mm/month", "mm/day", (12 / 365.25, 0)),
        ("cm/day", "m/yr", (3.6525, 0)),
        ("kg m-2 s-1", "mm/hr", (3600, 0)),
        ("cm", "mm", (10, 0)),
        ("ppt", "psu", (1, 0)),
        ("ppt", "1", (1e-12, 0)),
        ("wombats", "wombats", (1, 0)),
        ("mm", "mm/day", None),
        ("K", "Pa", None),
        ("m/s", "s/m", None),
        ("wombats", "m", None),
        ("m", "wombats", None),
    ],
)
def test_conversions(source, target, change):
    assert units.conversion(source, target) == (change and pytest.approx(change, rel=1e-9, abs=1e-20))


def test_ppt_of_salinity_is_parts_per_thousand():
    assert units.conversion("PPT", "1", salinity=True) == pytest.approx((1e-3, 0))


@pytest.mark.parametrize(
    ("unit", "water"),
    [
        ("inches", Water(25.4, "step")),
        ("m of water equivalent", Water(1000, "step")),
        ("kg.m**-2.s**-1", Water(86_400, "day")),
        ("cm per month", Water(10, "month")),
        ("mm a-1", Water(1, "year")),
        ("cm/(6 hr)", Water(40, "day")),
        ("mm/min", Water(pytest.approx(1440), "day")),
        ("g m-2 day-1", Water(pytest.approx(1e-3), "day")),
        ("K", None),
        ("W m-2", None),
    ],
)
def test_units_of_water(unit, water):
    assert units.water(unit) == water


def test_units_of_energy():
    found = [units.joules(unit) for unit in ("kJ m-2", "J m**-2", "W m-2", "mm", "K", "")]
    assert found == pytest.approx([1000, 1, 0, 0, 0, 0])
    assert [units.is_energy(unit) for unit in ("J m-2", "W m-2")] == [True, False]


def test_kinds_of_unit():
    assert [units.canonical(text) for text in ("N/A", " W m-2 ", "(0 - 1)")] == ["", "W m-2", "1"]
    assert [units.family(unit) for unit in ("degF", "hPa", "m")] == ["temperature", "pressure", None]
    assert all(map(units.is_known, ("K", "m of water equivalent", "furlong")))
    assert not any(map(units.is_known, ("wombats", "unknown", "no_unit")))


def test_names_that_follow_from_a_unit():
    assert units.precipitation_name("kg m-2 s-1") == "precipitation_flux"
    assert units.precipitation_name("mm/day") == "lwe_precipitation_rate"
    assert [units.squared(unit) for unit in ("", "degC", "mm/day")] == ["", "K2", "(mm/day)^2"]


def test_very_small_and_very_large_scales_are_still_straight_lines():
    assert units.conversion("Pm", "am") == pytest.approx((1e33, 0))
    assert units.conversion("s/m", "m/ns") is None


def test_common_units_are_known_not_to_be_energy_without_udunits(monkeypatch):
    units.water("mm")
    monkeypatch.setattr(units, "_general_conversion", lambda *_: pytest.fail("UDUNITS was asked"))
    assert [units.joules.__wrapped__(unit) for unit in ("K", "mm")] == [0, 0]


@pytest.mark.parametrize(
    ("source", "target", "scale"),
    [
        ("gC/m^2/s", "kg m-2 s-1", 1e-3),
        ("kgC/m2/yr", "kg m-2 s-1", 1 / (365.2422 * 86400)),
        ("g C m-2 d-1", "gC/m^2/s", 1 / 86400),
        ("g(C) m-2 a-1", "kg C/m2/y", 1e-3),
        ("g carbon m-2", "kg m-2", 1e-3),
        ("PgC/yr", "TgC/yr", 1e3),
        ("mmol N m-3", "mol m-3", 1e-3),
    ],
)
def test_units_of_carbon_and_nutrients(source, target, scale):
    assert units.conversion(source, target) == pytest.approx((scale, 0), rel=1e-6)


@pytest.mark.parametrize("other", ["gN/m^2/s", "mm/day", "kg CO2 m-2 s-1"])
def test_carbon_is_nothing_else(other):
    assert units.conversion("gC/m^2/s", other) is None


@pytest.mark.parametrize(
    "text",
    [
        "Practical Salinity Units (PSU)",
        "practical_salinity_scale_of_1978",
        "psu (PSS-78)",
        "parts per thousand (ppt)",
        "grams salt per kilogram seawater",
    ],
)
def test_long_spellings_of_salinity(text):
    assert units.canonical(text) == units.SALINITY_UNIT
