"""The names under which common fields appear, and the search for one in a file."""

import pytest
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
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
