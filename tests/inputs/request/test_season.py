"""A season: some months of the year."""

import pytest

from climstat.inputs.request.season import Season


@pytest.mark.parametrize("text", ["ANN", "DJF", "JJAS", "NDJFM", "Dec", "1,7", "JASONDJFMAMJ", "JFM"])
def test_a_season_survives_its_own_name(text):
    assert Season.parse(text).name == text
