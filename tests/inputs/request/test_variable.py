"""A field as the user names it."""

import pytest

from climstat import ClimstatError
from climstat.inputs.request.variable import Variable, distinct


@pytest.mark.parametrize(
    ("text", "variable"),
    [
        (" tas ", Variable("tas", ("tas",))),
        ("sst = TS, ,tos", Variable("sst", ("sst", "TS", "tos"))),
        ("ua@0.5 hPa", Variable("ua", ("ua",), 0.5)),
        ("ua=U@1100", Variable("ua", ("ua", "U"), 1100)),
    ],
)
def test_names_and_levels(text, variable):
    assert Variable.parse(text) == variable


@pytest.mark.parametrize("text", ["", "a/b", "a=b=c", "ua@0", "ua@1101", "ua@high", "lat"])
def test_what_names_no_field(text):
    with pytest.raises(ValueError, match="names a coordinate" if text == "lat" else "is not NAME"):
        Variable.parse(text)


def test_the_terms_of_a_sum_keep_its_level():
    terms = [(-1, Variable("a", ("a",), 200)), (1, Variable("b", ("b",), 200))]
    assert Variable.parse("x=-a + b@200").summands == terms
    assert [Variable.parse(text).summands for text in ("a-b", "x=a", "x=a--b")] == [[], [], []]


def test_a_field_at_several_levels_is_named_by_them():
    found = distinct([Variable.parse(text) for text in ("ua@200", "ua@850", "ua", "va@200")])
    assert [variable.name for variable in found] == ["ua200", "ua850", "ua", "va"]
    with pytest.raises(ClimstatError, match="ua200 is repeated"):
        distinct([Variable.parse("ua@200")] * 2)
