"""The name, level, time, grid and values of one GRIB field."""

from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from climstat.inputs.formats.interface import Damaged
from tests.inputs.formats.grib_files import message

grib_keys = pytest.importorskip("climstat.inputs.formats.grib_keys")


def told(function, content):
    with grib_keys.decoded(content) as keys:
        return function(keys)


@pytest.mark.parametrize("edition", [1, 2])
def test_9999_is_a_value_and_the_bitmap_marks_what_is_missing(edition):
    values = [9999, np.nan, 1, 2, 3, 4]
    assert_array_equal(told(grib_keys.Keys.values, message(values, edition)), values)


def test_names_and_attributes():
    assert told(grib_keys.name_of, message()) == "t2m"
    unknown = message(name="", discipline=0, parameterCategory=7, parameterNumber=180)
    assert told(grib_keys.name_of, unknown) == "param0_7_180"
    assert "units" not in told(grib_keys.attributes_of, unknown)
    assert told(grib_keys.name_of, message(1, 1, "", table2Version=77, indicatorOfParameter=5)) == "var5"
    assert told(grib_keys.attributes_of, message(name="t", typeOfLevel="isobaricInhPa")) == {
        "units": "K",
        "long_name": "Temperature",
        "standard_name": "air_temperature",
        "GRIB_shortName": "t",
        "GRIB_stepType": "instant",
    }
    rotated = message(template="rotated_ll_sfc_grib2", name="10u", uvRelativeToGrid=1)
    assert told(grib_keys.attributes_of, rotated)["GRIB_uvRelativeToGrid"] == "1"


@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize(
    ("kind", "level", "expected"),
    [
        ("isobaricInhPa", 850, ("isobaricInhPa", 850)),
        ("isobaricInPa", 40, ("isobaricInhPa", 0.4)),
        ("hybrid", 137, ("hybrid", 137)),
    ],
)
def test_levels(edition, kind, level, expected):
    assert told(grib_keys.level_of, message(1, edition, "t", typeOfLevel=kind, level=level)) == expected


def test_a_pressure_is_not_rounded():
    keys = {"scaleFactorOfFirstFixedSurface": -1, "scaledValueOfFirstFixedSurface": 25}
    assert told(grib_keys.level_of, message(name="t", typeOfLevel="isobaricInhPa", **keys))[1] == 2.5


SEASONAL = {"localDefinitionNumber": 16, "verifyingMonth": 200102, "forecastMonth": 3}
IN_MONTHS = {"indicatorOfUnitOfTimeRange": 3, "forecastTime": 1}
ENDS_IN_MARCH = {
    f"{part}OfEndOfOverallTimeInterval": value
    for part, value in {"year": 2001, "month": 3, "day": 1, "hour": 0}.items()
}


@pytest.mark.parametrize(
    ("edition", "keys", "expected"),
    [
        (1, {"dataTime": 630, "step": 6}, "2001-01-01T06:30 2001-01-01T12:30 2001-01-01T12:30"),
        (1, {"stepType": "accum", "stepRange": "6-30"}, "2001-01-01 2001-01-01T06 2001-01-02T06"),
        (2, {"stepType": "max", "stepRange": "6-30"}, "2001-01-01 2001-01-01T06 2001-01-02T06"),
        (1, {"stream": "moda", "date": 20001231, "P1": 24}, "2001-01-01 2001-01-01 2001-02-01"),
        (1, {"stream": "moda", "date": 20011201, "dataTime": 600}, "2001-12-01 2001-12-01 2002-01-01"),
        (1, SEASONAL | {"date": 20001125}, "2000-12-01 2001-02-01 2001-03-01"),
        (
            1,
            {"timeRangeIndicator": 3, "unitOfTimeRange": 3, "P1": 1, "P2": 2},
            "2001-01-01 2001-02-01 2001-03-01",
        ),
        (1, {"unitOfTimeRange": 4, "P1": 2}, "2001-01-01 2003-01-01 2003-01-01"),
        (2, IN_MONTHS, "2001-01-01 2001-02-01 2001-02-01"),
        (2, {"stepType": "avg"} | IN_MONTHS | ENDS_IN_MARCH, "2001-01-01 2001-02-01 2001-03-01"),
    ],
)
def test_the_reference_time_and_the_start_and_end_of_a_step(edition, keys, expected):
    when = told(grib_keys.when_of, message(1, edition, **keys))
    assert when == (*map(datetime.fromisoformat, expected.split()), keys.get("forecastMonth", 0))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, ((2, 3), 0, "")),
        ({"jPointsAreConsecutive": 1}, ((3, 2), 1, "")),
        ({"alternativeRowScanning": 1}, ((6,), None, "in an unusual order of points (regular_ll)")),
        ({"template": "rotated_ll_sfc_grib2"}, ((31, 16), None, "")),
        ({"template": "reduced_gg_pl_32_grib1"}, ((6114,), None, "")),
        ({"template": "polar_stereographic_sfc_grib2", "jScansPositively": 1}, ((31, 16), None, "")),
        (
            {"template": "polar_stereographic_sfc_grib2", "jScansPositively": 1, "iScansNegatively": 1},
            ((496,), None, "in an unusual order of points (polar_stereographic)"),
        ),
    ],
)
def test_layouts(keys, expected):
    assert told(grib_keys.layout_of, message(**keys)) == grib_keys.Layout(*expected)


def test_what_eccodes_cannot_decode_is_damage():
    with pytest.raises(Damaged, match="impossible date"):
        told(grib_keys.when_of, message(month=13))
    with pytest.raises(Damaged, match="cannot decode"):
        told(lambda keys: keys.array("absent"), message())
    with pytest.raises(Damaged, match="a value for each point"):
        told(grib_keys.Keys.values, message(None, numberOfDataPoints=7))
