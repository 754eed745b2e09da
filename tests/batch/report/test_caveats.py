from dataclasses import replace

from climstat.batch.report.caveats import caveats_of
from climstat.batch.report.site import Pages
from tests.batch.report.synthetic import report_of, scored, text_of

SHORT = "/data/obs.nc: {} years are too few, so scores are rough; give a longer record as --variability"


def warned(run, *lines, step="card"):
    return replace(scored(run, [2.0] * 100), step=step, details={"warnings": "\n".join(lines)})


def test_a_caveat_is_told_once_with_its_steps_and_runs():
    entries = [warned("a", SHORT.format(8)), warned("b", SHORT.format(7), step="cost"), warned("c")]
    (caveat,) = caveats_of(entries, "abc")
    assert caveat.sentence == "obs.nc: 8 years are too few, so scores are rough."
    assert caveat.remedy == "Give a longer record as “variability”."
    assert (list(caveat.steps), list(caveat.runs), caveat.varies) == (["card", "cost"], ["a", "b"], True)


def test_a_warning_about_the_baseline_is_not_laid_on_the_run_beside_it():
    entries = [warned(run, "/runs/control.nc: lacks cells") for run in ("new", "newer")]
    (caveat,) = caveats_of(entries, ["control", "new", "newer"])
    assert (caveat.sentence, list(caveat.runs), caveat.varies) == ("Lacks cells.", ["control"], False)


def test_warnings_of_other_fields_stay_apart():
    found = caveats_of([warned("x", "tas is flat", "ua200 is flat", "ua850 is flat")], ["x"])
    assert [caveat.sentence for caveat in found] == ["tas is flat.", "ua200 is flat.", "ua850 is flat."]


def test_the_front_page_tells_it_once():
    page = text_of(Pages(report_of([warned(run, SHORT.format(8)) for run in ("r1", "r2")])).index(""))
    assert page.count("scores are rough") == 1
    assert "This applies to the step card, for all runs." in page
    assert "--variability" not in page
