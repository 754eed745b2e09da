"""What the report says of a run."""

from dataclasses import replace

import pytest

from climstat.batch.report.site import Pages
from climstat.common import statistics
from tests.batch.report.synthetic import report_of, scored, text_of, unobserved, with_index


def front(entries, baseline=""):
    return text_of(Pages(report_of(entries, baseline)).index(""))


def test_the_news_names_the_field_season_and_region():
    scores = [2.1] * 100
    scores[25 + 3 * 5 + 1] = 1.0  # pr, JJA, tropics
    scores[75 + 1 * 5 + 2] = 2.5  # rlut, DJF, land
    text = front([scored("control", [2.0] * 100), scored("new", scores, 1, "control")], "control")
    assert "new is not clearly better or worse than the baseline control" in text
    assert (
        "Clearly better in 1 of 100 combinations of field, season and region: pr in JJA, tropics (−50%)."
        in text
    )
    assert "Clearly worse in 1 of 100: rlut in DJF, land (+25%)." in text


def test_without_a_baseline_no_test_is_claimed():
    earlier = [scored(f"old{level}", [level] * 100) for level in (1.0, 2.0, 9.0)]
    text = front([*earlier, scored("new", [1.5] * 100, night="2031-01-02T02:00")])
    assert "new scores 25% lower than the median of the 3 earlier runs" in text
    assert "has not been tested" in text
    assert not any(word in text.lower() for word in ("better", "worse", "best"))


def test_a_run_alone_is_not_the_best():
    text = front([scored("only", [2.0] * 100)])
    assert "no other run to compare it with" in text
    assert not any(word in text.lower() for word in ("best", "lowest", "1 of 1", "through time"))


def test_each_verdict_has_its_words_and_its_mark():
    levels = {"control": 2.0, "low": 1.0, "near": 2.1, "high": 3.0}
    entries = [scored(run, [level] * 100, baseline="control") for run, level in levels.items()]
    table = front(entries, "control").partition("How all runs rank")[2]
    for row in ("low 1 0.03 ▼ better", "near 2.1 0.03 within internal variability", "high 3 0.03 ▲ worse"):
        assert row in table


def test_the_level_of_the_test_is_the_declared_one(monkeypatch):
    entries = [scored(f"run{number}", [2.0 + number] * 100, baseline="run0") for number in range(6)]
    assert "tested at the 5% level" in front(entries, "run0")
    monkeypatch.setattr(statistics, "SIGNIFICANCE_LEVEL", 0.01)
    assert "tested at the 1% level" in front(entries, "run0")


def beside_control(scores, errors, metric="rmse"):
    control = with_index(scored("control", [2.0] * 100), [2.0] * 100)
    new = with_index(scored("new", scores, 1, "control"), errors)
    return front([replace(entry, metric=metric) for entry in (control, new)], "control")


def test_a_verdict_that_only_the_score_reaches_is_told():
    news, _, table = beside_control([3.0] * 100, [2.1] * 100).partition("How all runs rank")
    assert "worse than the baseline control by the score, though not clearly by the RMSE index" in news
    assert "RMSE index: no clear change. Score: ▲ worse." in table
    agreeing = beside_control([3.0] * 100, [3.0] * 100)
    assert not any(words in agreeing for words in ("worse by the score", "Score: ▲"))


def test_a_field_without_weight_is_not_counted_in_the_index():
    control = with_index(scored("control", [2.0] * 100), [2.0] * 100)
    new = with_index(scored("new", [2.0] * 100, 1, "control"), [3.0] * 25 + [1.0] * 75)
    new = replace(new, comparisons=replace(new.comparisons, weights=[0, 1, 1, 1]))
    assert "All 75 RMSEs that make up the index are lower." in front([control, new], "control")


def test_the_index_leads_and_the_score_follows():
    text = beside_control([1.0] * 100, [1.5] * 100)
    assert "new is better than the baseline control Its RMSE index is 0.75, against 1, or 25% lower" in text
    assert "All 100 RMSEs that make up the index are lower." in text
    assert "Its overall score is 1, against 2 (more than internal" in text
    assert "By the score, its rank is 1 of 2." in text
    assert "1 new 0.75 0.01 -25% ▼ better 1 1" in text
    assert "disagree" not in text


@pytest.mark.parametrize(
    ("metric", "verdict", "cell", "first"),
    [
        ("rmse", "better", "RMSE index: ▼ better. Score: ▲ worse.", "score, it is control"),
        ("score", "worse", "Score: ▲ worse. RMSE index: ▼ better.", "index, it is new"),
    ],
)
def test_it_says_where_the_index_and_the_score_disagree(metric, verdict, cell, first):
    text = beside_control([2.0] * 99 + [20.0], [1.5] * 100, metric)
    assert f"new is {verdict} than the baseline control" in text
    second = "score" if metric == "rmse" else "RMSE index"
    assert f"The RMSE index and the score disagree. The {second} is a second measure of the error." in text
    assert "opposite verdicts in rlut in SON, northern-extratropics." in text
    assert cell in text
    assert f"disagree on which run is first: by the {first}." in text


def test_what_agrees_with_the_verdict_is_told_first_or_the_verdict_is_explained():
    text = beside_control([2.0] * 100, [1.0] + [3.0] * 99)
    assert (
        text.index("new is worse")
        < text.index("Clearly worse in 99 of 100")
        < text.index("Clearly better in 1 of 100")
    )
    assert "together, the change is not significant" in beside_control([2.0] * 100, [1.0, 4.0] * 50)
    untested_alone = with_index(scored("new", [2.0] * 100, 1, "control"), [1.5] * 100)
    untested_alone.comparisons.numbers["rmse_verdict"] = "0 " * 100
    assert "The verdict rests on all fields" in front([untested_alone], "control")


def test_without_observations_no_run_is_better_and_each_verdict_is_explained():
    entries = [
        unobserved("maps", [0.5] * 100, 0.01),
        unobserved("one_mean", [1.5] + [0.0] * 99, 0.2),
        unobserved("undated", [0.5] * 100, None),
    ]
    news = front(entries, "control").partition("Which runs differ")[0]
    assert "maps has another climate than the baseline control" in news
    assert "clearest in pr. That shows in the maps" in news
    assert "one_mean cannot be told from the baseline control" in news
    assert "An area mean stands out on its own" in news
    assert "undated is compared with the baseline control, without a test" in news
    assert "better" not in news
