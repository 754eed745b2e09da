"""The names under which common fields appear, and the search for one in a file."""

import pytest
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.inputs.request.variable import Variable
from climstat.inputs.variables.aliases import (
    BY_ALIAS,
    BY_PARTS,
    QUANTITIES,
    has_standard_name,
    level_in_name,
    quantity_of,
    rank_by_path,
)
from tests.inputs.files import CLEAN, EXPECTED, with_attributes
from tests.inputs.synthetic import years
from tests.support import literal_means, monthly, with_values, write


def test_lookup_by_standard_name_skips_lookalikes(tmp_path):
    standard = CLEAN["tas"].assign_attrs(standard_name="air_temperature")
    fields = CLEAN.drop_vars("tas").assign(tasmax=standard.copy(data=standard + 5))
    with pytest.raises(ClimstatError, match=r"no variable tas \(found: tasmax\)"):
        prepare(write(fields, tmp_path / "a.nc"), var="tas")
    assert_allclose(prepare(write(fields.assign(x=standard), tmp_path / "b.nc"), var="tas")["tas"], EXPECTED)
    with pytest.raises(ClimstatError, match="could be any of x, y"):
        prepare(write(fields.assign(x=standard, y=standard), tmp_path / "c.nc"), var="tas")


def test_a_spread_is_not_found_by_the_standard_name_of_its_quantity():
    data = with_values(CLEAN, CLEAN.tas, standard_name="air_temperature").rename(tas="field")
    assert_allclose(prepare(data, var="tas")["tas"], prepare(CLEAN)["tas"])
    with pytest.raises(ClimstatError, match="no variable tas"):
        prepare(with_attributes(data, "field", cell_methods="time: standard_deviation"), var="tas")


@pytest.mark.parametrize("asked", ["sst=tas", "tas=sst"])
@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("TREFHT", {}),
        ("tos", {}),
        ("x", {"standard_name": "air_temperature"}),
        ("x", {"standard_name": "sea_surface_temperature"}),
    ],
)
def test_each_of_a_fields_names_brings_its_aliases(asked, name, attrs, tmp_path):
    data = monthly(name=name)
    found = prepare(write(with_values(data, data[name], name, **attrs), tmp_path / "a.nc"), var=asked)
    assert_allclose(found[asked[:3]], literal_means(data, range(12), range(3), name))


def test_the_first_known_name_gives_the_quantity():
    assert quantity_of("unheard", "Sst", "tas").names[0] == "tos"
    assert quantity_of("unheard") is None


@pytest.mark.parametrize(
    ("asked", "ranks"),
    [
        (
            "ua=wind",
            {"ua": 0, "wind": 1, "UA": 2, "Wind": 3, "u": BY_ALIAS + 1, "U": BY_ALIAS + 5, "u200": None},
        ),
        ("ua@200", {"ua": 0, "ua200": 1, "u200": BY_ALIAS + 6, "u850": None, "PRECC": None}),
        ("x=b,atm/a", {"atm/a": 0, "ocn/a": None, "atm/b": 1, "b": 1}),
        ("pr", {"PRECT": BY_ALIAS + 1, "atm/PRECC": BY_PARTS, "cp": None}),
        ("pr=PRECC", {"PRECC": 1}),
    ],
)
def test_names_rank_by_how_closely_they_match(asked, ranks):
    assert {path: rank_by_path(Variable.parse(asked), path) for path in ranks} == ranks


@pytest.mark.parametrize(
    ("asked", "name", "more", "found"),
    [
        ("tas", "x", {}, True),
        ("pr=tas", "x", {}, True),
        ("pr", "x", {}, False),
        ("tas", "tasmax", {}, False),
        ("tas", "x", {"cell_methods": "time: maximum"}, False),
        ("tas", "x", {"long_name": "Minimum temperature"}, False),
        ("tas", "x", {"cell_methods": "time: variance"}, False),
        ("y=air_temperature", "tasmax", {}, True),
    ],
)
def test_a_standard_name_counts_unless_the_variable_is_something_else(asked, name, more, found):
    assert (
        has_standard_name(Variable.parse(asked), name, {"standard_name": "air_temperature"} | more) == found
    )


@pytest.mark.parametrize(
    ("asked", "name", "unit", "value"),
    [
        ("zg@500", "Z500", "m", 5500),
        ("zg@50", "Z050", "m", 20000),
        ("zg@500", "h500", "m", 5500),
        ("ta@850", "TMP850", "K", 280),
        ("ta@850", "T_mid_at_850hPa", "K", 280),
        ("ua@200", "U_at_200mb", "m s^-1", 20),
        ("tas", "T_2m", "K", 280),
        ("tas", "TMP2m", "K", 280),
        ("rlut", "FLUT", "W/m2", 240),
        ("rlut", "LW_flux_up_at_model_top", "s^-3 kg", 240),
        ("rsut", "USWRFtoa", "W/m**2", 100),
        ("FLUT", "rlut", "W m-2", 240),
        ("hfls", "LHFLX", "W/m2", 80),
        ("clt", "CLDTOT", "fraction", 0.6),
    ],
)
def test_the_names_of_other_models(asked, name, unit, value):
    found = prepare(years([value], name=name, units=unit), var=asked)
    assert_allclose(found[asked.partition("@")[0]], value)
    assert "warnings" not in found.attrs


@pytest.mark.parametrize(
    ("name", "level"),
    [
        ("Z500", 500),
        ("z925", 925),
        ("U10", 10),
        ("T_mid_at_5hPa", 5),
        ("Z20", None),
        ("H300", None),
        ("tas850", None),
        ("Z3", None),
    ],
)
def test_the_level_in_a_name(name, level):
    assert level_in_name(name) == level


def test_a_prefix_alone_is_no_alias():
    assert [rank_by_path(Variable.parse("zg@500"), name) for name in ("Z", "h", "Z850")] == [None] * 3


def test_geopotential_at_a_level_becomes_height():
    assert_allclose(prepare(years([9.80665 * 5500], name="z500", units="m2 s-2"), var="zg@500")["zg"], 5500)


def test_no_name_has_two_meanings():
    names = [name.lower() for quantity in QUANTITIES for name in quantity.names]
    assert len(names) == len(set(names))


def test_a_flux_is_still_read_in_a_unit_that_is_not_understood():
    assert_allclose(prepare(years([240], name="FLUT", units="W m^{-2}"))["FLUT"], 240)
