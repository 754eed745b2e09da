"""The text of --constrain."""

from math import inf

import pytest

from climstat import ClimstatError
from climstat.inputs.request.constraint import ConstraintRequest
from climstat.inputs.request.variable import Variable


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("toa_net=-0.5:0.5", ("toa_net", 0, -0.5, 0.5)),
        ("rsdt-rsut-rlut=0:", ("rsdt-rsut-rlut", 3, 0, inf)),
        ("out=rsut+rlut=:340", ("out", 2, -inf, 340)),
        ("tas=[280, 290]", ("tas", 0, 280, 290)),
    ],
)
def test_forms(text, expected):
    request = ConstraintRequest.parse(text)
    assert (request.variable.name, len(request.variable.summands), request.low, request.high) == expected


@pytest.mark.parametrize(
    "text", ["tas", "tas=1", "tas=:", "tas=2:1", "tas=1:1", "=1:2", "tas=nan:1", "a=1:2:3"]
)
def test_mistakes(text):
    with pytest.raises(ValueError, match="is not NAME=LOW:HIGH"):
        ConstraintRequest.parse(text)


def test_names_beside_the_tuned_fields():
    tuned = [Variable.parse("ua@200"), Variable.parse("out=rsut+rlut")]

    def meant(name):
        return ConstraintRequest.parse(f"{name}=0:1").among(tuned).variable

    assert [meant("ua"), meant("ua@200"), meant("out")] == [tuned[0], *tuned]
    assert (meant("ua@850").name, meant("ua@850").level_hpa) == ("ua850", 850)
    with pytest.raises(ClimstatError, match="defines out otherwise"):
        meant("out=rsut")
