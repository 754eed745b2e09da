"""A season: some months of the year."""

import pytest

from climstat.inputs.request.season import Season


@pytest.mark.parametrize("text", ["ANN", "DJF", "JJAS", "NDJFM", "Dec", "1,7", "JASONDJFMAMJ", "JFM"])
def test_a_season_survives_its_own_name(text):
    assert Season.parse(text).name == text


@pytest.mark.parametrize(
    ("text", "months", "offsets", "name"),
    [
        (" year ", range(1, 13), range(12), "ANN"),
        ("jfmamjjasond", range(1, 13), range(12), "ANN"),
        ("dj", [12, 1], [-1, 0], "DJ"),
        ("JJA", [6, 7, 8], [5, 6, 7], "JJA"),
        ("2,1,7", [2, 7, 1], [-11, -6, 0], "2,7,1"),
        ("7,12,1", [7, 12, 1], [-6, -1, 0], "7,12,1"),
        ("2, 12, 1", [12, 1, 2], [-1, 0, 1], "DJF"),
        ("8,7,6", [6, 7, 8], [5, 6, 7], "JJA"),
        ("7,1,3", [7, 1, 3], [-6, 0, 2], "7,1,3"),
        ("1,7,3", [1, 3, 7], [0, 2, 6], "1,3,7"),
        ("Mar,sept", [3, 9], [2, 8], "3,9"),
        ("january", [1], [0], "Jan"),
        ("12", [12], [11], "Dec"),
    ],
)
def test_seasons(text, months, offsets, name):
    season = Season.parse(text)
    assert (season.months, season.offsets, season.name) == (tuple(months), tuple(offsets), name)


@pytest.mark.parametrize("text", ["", "J", "Ju", "0", "13", "6,6", "6,x", "DFJ", "JFMAMJJASONDJ"])
def test_what_is_no_season(text):
    with pytest.raises(ValueError, match="not a season"):
        Season.parse(text)
