"""What the tests of the scorecard's figures share."""

import pytest

from climstat.plots.style import house_style
from tests.plots.scorecard.cards import scored, synthetic


@pytest.fixture(autouse=True)
def _style():
    with house_style():
        yield


@pytest.fixture(scope="module")
def three():
    return scored({"far": synthetic(1, 4), "base": synthetic(2, 2), "near": synthetic(3)}, baseline="base")
