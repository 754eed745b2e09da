"""A scorecard in the terminal."""

import numpy as np
import pytest

from climstat import scorecard
from climstat.common.statistics import MAP_STATISTICS, Statistic
from climstat.outputs.table import render
from tests.support import yearly

SEASONS = ("DJF", "MAM", "JJA", "SON")
#: With four seasons, these make too many rows for one table.
BANDS = [f"band{number}={-number - 5}:{number + 5},0:360" for number in range(7)]
GRID = {"lat": np.linspace(-10, 10, 5), "lon": np.arange(0.0, 360, 45)}
OBSERVED = 280 + np.random.default_rng(0).normal(size=(8, 5, 8))


def shown(offsets, regions, years=slice(None), **options):
    """Each run is the observations, warmer by its offset."""

    def seasons(values):
        return dict.fromkeys(SEASONS, yearly(values, **GRID))

    runs = {label: seasons(OBSERVED[years] + offset) for label, offset in offsets.items()}
    return render(scorecard(runs, seasons(OBSERVED[years]), region=regions, **options), "table")


def block(text, title):
    """The words of each line of the table under a title."""
    return [line.split() for line in text.partition(f"{title}\n")[2].partition("\n\n")[0].splitlines()]


@pytest.fixture
def declared(monkeypatch):
    largest = Statistic("largest_bias", "peak", "largest bias of any cell", in_field_unit=True)
    monkeypatch.setitem(MAP_STATISTICS, largest, lambda maps: float(maps.bias.max()))


def test_a_new_statistic_is_a_column_of_a_small_scorecard(declared):
    header, *rows = (line.split() for line in shown({"a": 3}, BANDS[:1]).split("\n\n")[1].splitlines())
    assert [row[header.index("peak") - len(header)] for row in rows] == ["3"] * 4


@pytest.mark.parametrize(
    ("offsets", "options"),
    [({"a": 3}, {}), ({"a": 3, "b": 1}, {}), ({"a": 3, "b": 1}, {"baseline": "b"}), ({"a": 3}, {"years": 0})],
    ids=["one run", "two runs", "a baseline", "no score"],
)
def test_a_new_statistic_has_its_own_table_in_a_large_scorecard(declared, offsets, options):
    header, *rows = block(shown(offsets, BANDS, **options), "a: peak, tas in K")
    assert header == ["field", "region", *SEASONS]
    assert rows == [["tas", f"band{number}", "3", "3", "3", "3"] for number in range(7)]


@pytest.mark.parametrize(
    ("years", "titles"),
    [(slice(None), ["a: score"]), (0, ["a: mean bias, tas in K", "a: RMSE, tas in K"])],
    ids=["scored", "a climatology"],
)
def test_a_large_scorecard_shows_the_score_or_else_the_errors(years, titles):
    assert [line for line in shown({"a": 3}, BANDS, years).splitlines() if line.startswith("a: ")] == titles
