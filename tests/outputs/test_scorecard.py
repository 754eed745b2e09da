"""A scorecard in the terminal."""

import numpy as np
import pytest

from climstat import scorecard
from climstat.common.statistics import MAP_STATISTICS, Statistic
from climstat.outputs.scorecard import scorecard_tables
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
    return render(scorecard(runs, seasons(OBSERVED[years]), region=regions, **options), "table", whole=True)


def block(text, title):
    """The words of each line of the table under a title."""
    return [line.split() for line in text.partition(f"{title}\n")[2].partition("\n\n")[0].splitlines()]


@pytest.fixture
def declared(monkeypatch):
    largest = Statistic("largest_bias", "peak", "largest bias of any cell", in_field_unit=True)
    monkeypatch.setitem(MAP_STATISTICS, largest, lambda maps: float(maps.bias.max()))


def test_a_new_statistic_is_a_column_of_a_small_scorecard(declared):
    header, *rows = (line.split() for line in shown({"a": 3}, BANDS[:1]).split("\n\n")[2].splitlines())
    assert [row[header.index("peak") - len(header)] for row in rows] == ["3"] * 4


@pytest.mark.parametrize(
    ("offsets", "options"),
    [({"a": 3}, {}), ({"a": 3, "b": 1}, {}), ({"a": 3, "b": 1}, {"baseline": "b"}), ({"a": 3}, {"years": 0})],
    ids=["one run", "two runs", "a baseline", "no score"],
)
def test_a_new_statistic_has_its_own_table_in_a_large_scorecard(declared, offsets, options):
    header, *rows = block(shown(offsets, BANDS, **options), "a: peak")
    assert header == ["field", "region", "unit", *SEASONS]
    assert rows == [["tas", f"band{number}", "K", "3", "3", "3", "3"] for number in range(7)]


@pytest.mark.parametrize(
    ("years", "metric", "titles"),
    [
        (slice(None), "score", ["a: score"]),
        (slice(None), "rmse", ["a: mean bias", "a: RMSE"]),
        (0, "score", ["a: mean bias", "a: RMSE"]),
    ],
    ids=["by the score", "by the RMSE", "a climatology"],
)
def test_a_large_scorecard_shows_the_score_or_else_the_errors(years, metric, titles):
    lines = shown({"a": 3}, BANDS, years, metric=metric).splitlines()
    assert [line for line in lines if line.startswith("a: ")] == titles


def test_changes_are_in_per_cent_with_their_verdicts():
    text = shown({"old": 4, "new": 3, "same": 4}, BANDS[:1], baseline="old")
    title = "new: change in RMSE, in per cent, from old; < is better and > worse, by more\nthan internal"
    title += " variability"
    assert block(text, title)[1] == ["tas", "band0", *["-25.0", "<"] * 4]
    assert block(text.partition("same: change")[2], "variability")[1] == ["tas", "band0", *["+0.0"] * 4]
    header, best = (line.split() for line in text.split("\n\n")[1].splitlines()[:2])
    assert header[-3:] == ["better", "worse", "score"]
    assert (best[0], best[4], best[-3:-1]) == ("new", "-25", ["4", "0"])


@pytest.mark.parametrize("most", [2, 3])
def test_a_cut_table_of_changes_keeps_the_largest_rise_and_fall(most):
    def seasons(offsets):
        return dict.fromkeys(SEASONS, yearly(OBSERVED + np.reshape(offsets, (-1, 1)), **GRID))

    rows = [f"row{number}={lat - 1}:{lat + 1},0:360" for number, lat in enumerate(GRID["lat"])]
    runs = {"old": seasons(1), "new": seasons([1.1, 0.9, 1.2, 0.5, 1.8])}
    table = scorecard_tables(scorecard(runs, seasons(0), baseline="old", region=rows))[1].shown(most)
    assert [row[1] for row in table.rows] == ["row0", "row3", "row4"][-most:]
    assert "the largest changes" in table.left_out


def test_the_changes_of_many_runs_are_told_in_words():
    text = shown({"old": 4, "a": 2, "b": 4, "c": 6}, BANDS[:1], baseline="old")
    assert "  a: better in tas (every season and region)\n  b: none\n  c: worse in tas" in text


def test_without_observations_the_changes_in_the_means_are_shown():
    runs = {
        label: yearly(OBSERVED + offset, **GRID)
        for label, offset in {"old": 0, "a": 2, "b": 0, "c": -1}.items()
    }
    text = render(scorecard({label: runs[label] for label in ("old", "a")}, baseline="old"), "table")
    assert text.startswith("The climate of a differs from that of old (p < 0.001), in tas.\n")
    assert block(text, "beyond internal variability")[1] == ["tas", "domain", "K", "+2", "*"]
    assert block(text, "a: RMS difference")[1] == ["tas", "domain", "K", "2"]

    rows = render(scorecard(runs, baseline="old"), "table").split("\n\n")[1].splitlines()
    assert [(row.split()[0], row.split()[-1]) for row in rows[1:]] == [("a", "tas"), ("c", "tas"), ("b", "-")]
    alone = render(scorecard({"old": runs["old"]}, baseline="old"), "table")
    assert float(block(alone, "old: mean")[1][-1]) == pytest.approx(280, abs=0.2)


def test_a_scorecard_of_release_1_1_is_ordered_by_its_errors():
    runs = {label: yearly(OBSERVED[0] + offset, **GRID) for label, offset in {"a": 3, "b": 1}.items()}
    card = scorecard(runs, yearly(OBSERVED[0], **GRID)).drop_vars(["rmse_index", "rmse_rank"])
    del card.attrs["metric"], card.attrs["answer"]
    assert block(render(card, "table"), "median run:")[2:] == [["b", "0.5", "1"], ["a", "1.5", "3"]]
