"""What the report says of a run."""

from climstat.batch.report.site import Pages
from climstat.common import statistics
from tests.batch.report.synthetic import report_of, scored, text_of


def front(entries, baseline=""):
    return text_of(Pages(report_of(entries, baseline)).index(""))


def test_the_news_names_the_field_season_and_region():
    scores = [2.1] * 100
    scores[25 + 3 * 5 + 1] = 1.0  # pr, JJA, tropics
    scores[75 + 1 * 5 + 2] = 2.5  # rlut, DJF, land
    text = front([scored("control", [2.0] * 100), scored("new", scores, 1, "control")], "control")
    assert "new is overall neither better nor worse than the baseline control" in text
    assert "Better in 1 of 100 combinations of field, season and region: pr in JJA, tropics (−50%)." in text
    assert "Worse in 1 of 100: rlut in DJF, land (+25%)." in text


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
