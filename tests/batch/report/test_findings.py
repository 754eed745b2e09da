"""The sentences of the other steps, held to the numbers in stored results."""

import json

import numpy as np
import pytest

from climstat import scorecard, tail_prob
from climstat.batch.report.content import Entry
from climstat.batch.report.facts import facts_to_store
from climstat.batch.report.findings import finding_of
from climstat.cli.registry import load_command
from climstat.outputs.netcdf import open_result
from tests.support import ROOT, yearly

STORED = ROOT / "tests/stored"


def told(command, headline, facts):
    details = {"command": f"climstat {command} a.nc", "summary": "PASTED"}
    entry = Entry("_pooled", "step", "ok", pooled=True, headline=headline, details=details, facts=facts)
    finding = finding_of(entry)
    return " ".join([finding.subject, finding.verdict, *finding.further, str(finding.rows)])


# The numbers are those of each result's own summary, which an earlier release wrote.
@pytest.mark.parametrize(
    ("name", "in_full", "from_headline"),
    [
        ("format1/results/hier", "peaks at −0.155 K, near 15N 90W", "peaks at −0.155"),
        ("format1/results/st", "RMSE is 0.468 K, against 0.488 K", "peaks at −0.343"),
        ("format1/results/st", "did not converge", "RMSE is 0.468"),
        ("format1/results/hat", "against 0.1", "is off by 0.6"),
        ("format1/results/tail-map", "above 280.5 K in any one year", "as a mean over the area"),
        ("format1/results/tail-curve", "above 282 K in any one year", "beyond 282"),
        ("format1/results/alpha", "The weight alpha is 0.", "The weight alpha is 0."),
        ("release-1.1.0/results/tune", "score of 0.507. The best so far, short, has 0.801", "score 0.399"),
        ("release-1.1.0/results/tune", "on its lower bound", "skill of 0.40"),
    ],
)
def test_a_step_is_told_from_its_numbers_and_an_old_record_from_its_headline(name, in_full, from_headline):
    result = open_result(STORED / f"{name}.nc")
    command = result.attrs["climstat_command"]
    headline = load_command(command).headline(result).figures
    facts = json.loads(json.dumps(facts_to_store(result, None), allow_nan=False))
    for known, expected in ((facts, in_full), ({}, from_headline)):
        text = told(command, headline, known)
        assert expected in text
        assert "PASTED" not in text and "None" not in text.partition("[")[0]


@pytest.mark.parametrize(
    ("pairs", "differing", "untested", "expected"),
    [
        (3, 3, 0, "All 3 pairs of runs differ"),
        (3, 1, 1, "Of 2 pairs of runs, 1 differs"),
        (1, 1, 0, "The two runs differ"),
        (3, 0, 0, "No difference is found in the 3 pairs"),
        (3, 0, 3, "too short to test"),
    ],
)
def test_pairs_that_were_not_tested_are_not_called_alike(pairs, differing, untested, expected):
    headline = {"pairs": pairs, "pairs_differing": differing}
    assert expected in told("compare-fields", headline, {"pairs_untested": untested})


def test_poor_cells_are_a_count():
    headline = {"training_samples": 20, "poor_cells": 1}
    assert "poorly in 0.5% of the cells" in told("surrogate-sample", headline, {"cells": 200})
    assert "poorly in 1 cell;" in told("surrogate-sample", headline, {})


def test_a_return_level_and_its_change():
    headline = {"return_period": 100.0, "return_level": 41.23, "lower": 39.0, "upper": 44.0}
    headline |= {"probability_ratio": 3.5, "ratio_lower": 2.0, "ratio_upper": 9.0}
    facts = {"units": {"return_level": "degC"}, "interval": "90% credible", "against_year": 1950.0}
    assert (
        "The 100-year level is 41.2 degC (90% interval 39 to 44). "
        "That is 3.5 times as likely as in 1950 (90% interval 2 to 9)."
    ) in told("tail-prob", headline, facts)
    assert "too short to bound" in told("tail-prob", headline | {"ratio_upper": None}, facts)
    assert "level is 302.7" in told("tail-prob", headline | {"return_level": 302.68}, facts)


def test_a_ratio_whose_interval_was_not_asked_for_is_not_called_unbounded():
    record = yearly(280 + np.random.default_rng(0).normal(size=(40, 2, 2)))
    asked = {"detrend": True, "against_year": 2000, "return_period": [2, 5], "samples": 200}
    result = tail_prob(record, stat="mean", credible=0, **asked)
    text = told("tail-prob", load_command("tail-prob").headline(result).figures, facts_to_store(result, None))
    assert "times as likely as in 2000." in text
    assert "bound" not in text


@pytest.mark.parametrize(("command", "by"), [("scorecard", "RMSE index"), ("gmrf-cost", "score")])
def test_runs_that_are_ranked_in_one_result(project, command, by):
    project.edit('"gmrf-cost"', f'"{command}"\npool = true\nbaseline = "a"')
    project.add("c", 3)
    assert project.night().code == 0
    row = project.ledger()["_pooled"]
    lowest = float(row.get("lowest_rmse_index", row["lowest_score"]))
    best = row.get("best_run_by_rmse", row["best_run"])
    assert f"{best} has the lowest {by}, {lowest:.3g}." in project.report()


def test_a_run_on_other_cells_is_not_called_the_lowest():
    observed = np.random.default_rng(0).normal(size=(6, 8))
    partial = np.where(np.arange(8) < 4, observed + 0.1, np.nan)
    runs = {"near": yearly(observed + 1), "far": yearly(observed + 2), "partial": yearly(partial)}
    result = scorecard(runs, yearly(observed))
    assert result["rmse_index"].idxmin() == "partial"
    headline = load_command("scorecard").headline(result).figures
    assert headline["best_run_by_rmse"] == "near"
    assert headline["lowest_rmse_index"] == result["rmse_index"].sel(run="near")
    text = told("scorecard", headline, facts_to_store(result, None))
    assert "near has the lowest RMSE index" in text
    assert "The RMSE index of partial is left out, as it covers other cells." in text
