"""What a scorecard says in words."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import gmrf_cost, scorecard
from climstat.outputs.table import render
from tests.support import monthly, write, yearly

GRID = {"lat": np.linspace(-30, 30, 5), "lon": np.arange(0.0, 360, 45)}
PATTERN = np.random.default_rng(0).normal(0, 3, size=(5, 8))


def climate(seed, tas=0.0, pr=0.0, years=20):
    """Temperature varies a tenth as much as rain does."""
    noise = np.random.default_rng(seed).normal(size=(2, years, 5, 8))
    return xr.merge(
        [
            yearly(280 + PATTERN + tas + noise[0] / 10, **GRID),
            yearly(20 + PATTERN + pr + noise[1], "pr", "mm/day", **GRID),
        ]
    )


OBS = climate(0)


def answer(runs, **options):
    return scorecard(runs, OBS, **options).attrs["answer"]


@pytest.mark.parametrize(
    ("bias", "opening"),
    [
        (2, "new is better than old. The RMSE index of new is 50% lower than that of old (p < 0.001)."),
        (4, "new is neither clearly better nor worse."),
        (8, "new is worse than old. The RMSE index of new is 100% higher than that of old (p < 0.001)."),
    ],
)
def test_one_run_against_the_baseline(bias, opening):
    runs = {"old": OBS + 4, "new": OBS + bias + 1e-3}
    said = answer(runs, baseline="old")
    assert said.startswith(opening)
    assert f"the RMSE fell in {2 * (bias < 4)} and rose in {2 * (bias >= 4)}." in said


def test_the_largest_fall_and_rise_are_named_with_their_season_and_region():
    north = (OBS["lat"] > 0).astype(float)
    errors = {"DJF": (1 - north / 2, 1), "JJA": (0.9, 1.2 + 0.6 * (1 - north))}
    runs = {
        "old": dict.fromkeys(errors, OBS + 1),
        "new": {
            season: OBS.assign(tas=OBS["tas"] + tas, pr=OBS["pr"] + pr)
            for season, (tas, pr) in errors.items()
        },
    }
    regions = ["north=10:35,0:360", "south=-35:-10,0:360"]
    card = scorecard(runs, dict.fromkeys(errors, OBS), baseline="old", region=regions)
    assert card.attrs["answer"].splitlines()[1].replace(", which may be internal variability", "") == (
        "The largest fall in RMSE is 50%, in tas (DJF, north). The largest rise is 80%, in pr (JJA, south)."
    )


def test_the_largest_change_names_its_run_and_says_if_it_may_be_chance():
    runs = {"old": OBS + 4, "a": OBS.assign(tas=OBS["tas"] + 4, pr=OBS["pr"] + 4.04), "b": OBS + 4}
    runs["b"]["tas"] = OBS["tas"] + 1
    assert (
        "\nThe largest fall in RMSE is 75%, in tas of b. "
        "The largest rise is 1%, in pr of a, which may be internal variability."
    ) in answer(runs, baseline="old")
    assert "largest rise" not in answer({"old": OBS + 4, "new": OBS + 2}, baseline="old")
    sole = scorecard({"old": OBS[["tas"]] + 4, "new": OBS[["tas"]] + 2}, OBS[["tas"]], baseline="old")
    assert "largest" not in sole.attrs["answer"]


def test_many_runs():
    runs = {"a": climate(1, 3, 3), "b": climate(2, 1, 1), "c": climate(3, 1, 1), "d": climate(4, 6, 6)}
    text = answer(runs).splitlines()[0]
    assert "has the lowest RMSE index" in text
    assert "and d the highest" in text
    assert text.endswith(
        ("The lead over b may be internal variability.", "The lead over c may be internal variability.")
    )
    assert "The lead" not in answer({label: runs[label] for label in "abd"})
    against = answer(runs | {"e": climate(5, 3, 3)}, baseline="a").splitlines()[1]
    assert against.endswith(" are better. d is worse. e is within internal variability of it.")
    summary = scorecard(runs | {"e": climate(5, 3, 3)}, OBS, baseline="a").attrs["summary"]
    assert "The climate differs from that of a in 3 of 4 runs" in summary


def test_runs_that_cannot_be_tested_are_sorted_by_their_change():
    obs = OBS.mean("year", keep_attrs=True)
    card = scorecard({"a": obs + 2, "b": obs + 1, "c": obs + 3}, obs, baseline="a")
    assert "b is lower, without a test. c is no lower, without a test.\n" in card.attrs["answer"]
    assert card.attrs["warnings"].startswith("the changes have no test of significance")


def test_short_runs_that_seem_alike_say_how_little_that_means():
    for years, is_told in ((9, True), (10, False)):
        card = scorecard({"a": climate(1, years=years), "b": climate(2, years=years)}, baseline="a")
        assert card.attrs["answer"].startswith("The climate of b cannot be told from that of a (p = ")
        assert card.attrs["answer"].endswith("With 9 years, only a large change would show.") == is_told


def test_a_change_that_only_the_score_finds_is_in_the_answer():
    """The error doubles in temperature, and halves in rain."""
    said = answer(
        {"old": climate(1, 1, 4, years=9), "new": climate(2, 2, 2, years=9)}, baseline="old"
    ).splitlines()
    assert said[0].startswith("new is neither clearly better nor worse.")
    assert said[1] == "The largest fall in RMSE is 51%, in pr. The largest rise is 101%, in tas."
    assert said[2] == "With 9 years, only a large change would show."
    assert said[-1] == (
        "By the score, new is worse than the baseline, beyond internal variability (p < 0.001). "
        "That test weighs the errors differently, so it can find what the others miss."
    )
    assert said[3].startswith("The climate of new differs from that of old")


def test_the_index_and_the_score_are_said_to_disagree():
    """The second run has a little more error in temperature, and far less in rain."""
    runs = {"old": climate(1, 2, 4), "new": climate(2, 3, 1)}
    assert "disagree: the index puts new first, and the score old." in answer(runs)
    for metric in ("rmse", "score"):
        said = answer(runs, baseline="old", metric=metric)
        assert "disagree: from the baseline to new, the index falls but the score rises." in said
    assert "to old, the index rises but the score falls." in answer(runs, baseline="new")
    assert "disagree" not in answer(runs | {"new": climate(2, 1, 1)}, baseline="old")


@pytest.mark.parametrize("command", [scorecard, gmrf_cost])
def test_each_fields_share_of_the_score(command):
    """The first run errs by 30 and by 10 times the variability of its two fields."""
    command = command if command is gmrf_cost else partial(scorecard, metric="score")
    ruled = command({"run": climate(1, 3, 10)}, OBS)
    by_field = ruled["score_by_field" if command is gmrf_cost else "score"].values.ravel()
    share = by_field[0] ** 2 / (by_field**2).sum()
    assert_allclose(ruled["score_share"], [[share, 1 - share]])
    assert f"mostly measures tas (a share of {share:.0%})" in ruled.attrs["warnings"]
    assert f"share of the squared score: tas {share:.0%}, pr {1 - share:.0%}." in ruled.attrs["summary"]
    even = command({"a": climate(1, 1, 10), "b": climate(2, 1, 10)}, OBS)
    assert "mostly measures" not in even.attrs.get("warnings", "")
    assert "share of the squared score, as a mean over the runs" in even.attrs["summary"]
    assert "share" not in command(climate(1, 3)[["tas"]], OBS[["tas"]]).attrs["summary"]


def test_a_score_that_agrees_with_the_index_takes_one_line():
    card = scorecard({"old": climate(1, 6, 6), "new": climate(2, 3, 3)}, OBS, baseline="old")
    (line,) = (line for line in card.attrs["summary"].splitlines() if "score" in line)
    old, new = card["overall_score"].values
    assert f"the score is {new:.3g} for new and {old:.3g} for old (p < 0.001)." in line
    assert "mostly measures tas" in card.attrs["notes"]
    assert "warnings" not in card.attrs


def test_the_answer_says_which_fields_could_be_tested():
    obs, old, new = (each.mean("year", keep_attrs=True) for each in (OBS, climate(1, 0, 2), climate(2, 0, 1)))
    card = scorecard({"old": old, "new": new}, obs, baseline="old", variability=climate(3, years=90)[["tas"]])
    assert "Only 1 could be tested, in tas: no single change exceeds" in card.attrs["answer"]
    assert "but only tas of the 2 fields could be tested." in card.attrs["summary"]
    assert "Only tas is tested, using --variability." in card.attrs["summary"]
    assert "the score of tas alone is" in card.attrs["summary"]
    assert "0 of 1  0 of 1" in render(card, "table")


def test_the_counts_in_the_answer_are_those_of_the_table():
    obs = monthly(12, mean=288)
    runs = {"old": monthly(12, seed=1, mean=296), "new": monthly(12, seed=2, mean=292)}
    card = scorecard(runs, obs, baseline="old")
    assert (card["rmse_verdict"] == -1).sum() == 5
    assert "excluding annual means, the RMSE fell in 4 and rose in 0." in card.attrs["answer"]
    assert "By more than internal variability, it fell in 4 and rose in 0." in card.attrs["answer"]
    row = next(line.split() for line in render(card, "table").splitlines() if line.startswith("new  "))
    assert row[5:8] == ["<0.001", "4", "0"]


def test_a_run_cannot_win_by_lacking_cells():
    holed = climate(3, 1, 1).where(lambda fields: fields["lat"] < 20)
    card = scorecard({"a": climate(1, 3, 3), "holed": holed, "b": climate(2, 2, 2)}, OBS, baseline="a")
    assert_allclose(card["rmse_rank"], [2, np.nan, 1])
    assert card["rmse_index_verdict"].sel(run="holed").isnull()
    lines = card.attrs["answer"].splitlines()
    assert lines[0].startswith("b has the lowest RMSE index")
    assert lines[2].startswith("The index of holed covers other cells")
    assert lines[3].startswith("The largest fall") and "holed" not in lines[3]
    assert len(lines) == 4


def test_a_field_without_weight_is_not_counted():
    runs = {"old": climate(1, 2, 2), "new": climate(2, 1, 4)}
    said = answer(runs, baseline="old", weight={"pr": 0}, region=["nh", "sh"])
    assert "Of 2 combinations of field, season and region, the RMSE fell in 2 and rose in 0." in said


@pytest.mark.parametrize("fault", ["missing values", "no such variable"])
def test_a_field_that_one_run_cannot_supply_is_in_the_answer(fault, cli, tmp_path):
    def both(seed):
        return monthly(4, seed=seed).assign(psl=monthly(4, seed=9, name="psl", units="hPa", mean=1000)["psl"])

    broken = both(1).assign(psl=both(1)["psl"] * np.nan) if fault == "missing values" else monthly(4, seed=1)
    datasets = {"old": both(1).assign(ts=both(1)["tas"]), "new": broken.assign(ts=broken["tas"])}
    runs = [write(dataset, tmp_path / f"{name}.nc") for name, dataset in datasets.items()]
    obs = ["--obs", write(both(0).assign(ts=both(0)["tas"]), tmp_path / "obs.nc")]
    for words in (runs, runs[::-1], [*runs, *obs], [*runs[::-1], *obs]):
        done = cli("scorecard", *words, "--baseline", "old", "-q")
        assert "This leaves out psl, which could not be compared in every run." in done.out
    checked = cli("scorecard", *runs, *obs, "--fail-above-score", 99, "-q")
    assert (checked.code, "leaves out psl" in checked.err) == (3, True)
    assert cli("scorecard", *runs, *obs, "--fail-above-score", 99, "--var", "tas", "--var", "ts").code == 0
    assert "leaves out" not in cli("scorecard", runs[0], *obs).out
