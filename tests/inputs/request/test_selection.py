"""The declarations of the data options, and their parsers."""

import pytest

from climstat.inputs.request.selection import DATA_OPTIONS, option_names


@pytest.mark.parametrize(
    ("text", "years"), [("1979 : 2009", (1979, 2009)), ("5", (5, 5)), ("5-5", (5, 5)), ("-20:-3", (-20, -3))]
)
def test_periods(text, years):
    assert DATA_OPTIONS["period"].parse(text) == years


@pytest.mark.parametrize(
    ("option", "text"), [("period", "2009:1979"), ("period", "recent"), ("grid", "0.0001"), ("grid", "90.5")]
)
def test_values_that_are_refused(option, text):
    with pytest.raises(ValueError, match=f"'{text}' is not"):
        DATA_OPTIONS[option].parse(text)


def test_grids(tmp_path):
    found = [DATA_OPTIONS["grid"].parse(text, tmp_path) for text in ("0.0002", "90", "a.nc")]
    assert found == [0.0002, 90, tmp_path / "a.nc"]


def test_masks(tmp_path):
    (tmp_path / "a:b.nc").touch()
    found = [
        DATA_OPTIONS["mask"].parse(text, tmp_path) for text in ("Land", "m.nc", "a:b.nc", "a:b.nc:sftlf")
    ]
    assert found == [
        "land",
        (tmp_path / "m.nc", ""),
        (tmp_path / "a:b.nc", ""),
        (tmp_path / "a:b.nc", "sftlf"),
    ]


def test_kinds_of_option():
    assert [name for name, option in DATA_OPTIONS.items() if option.is_mapping] == ["select", "assume_units"]
    assert option_names("comparison") == ("reduce", "period", "mask", "regrid", "select")
