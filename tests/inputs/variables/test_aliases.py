"""The names under which common fields appear, and the search for one in a file."""

import pytest
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.inputs.request.variable import Variable
from climstat.inputs.variables.aliases import BY_ALIAS, BY_PARTS, has_standard_name, quantity_of, rank_by_path
from tests.inputs.files import CLEAN, EXPECTED, with_attributes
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
        ("ua@200", {"ua": 0, "ua200": 1, "u200": BY_ALIAS + 3, "u850": None, "PRECC": None}),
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
