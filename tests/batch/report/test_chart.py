"""The chart of scores through time."""

from dataclasses import replace

import pytest

from climstat.batch.report.chart import chart_of
from climstat.batch.report.ranking import Ranking
from tests.batch.report.synthetic import archive


@pytest.mark.parametrize("width", [860, 358])
def test_the_chart_names_the_runs_that_matter_and_needs_two_dates(width):
    report = archive(1000)
    entries = [entry for entry in report.entries if entry.comparable]
    ranking = Ranking(report.steps[0], entries)
    named = {label.point.run for label in chart_of(ranking, [], width).labels}
    assert {"control", ranking.ranked[0].run, ranking.ranked[-1].run, entries[-1].run} <= named
    one_day = [replace(entry, run_date=f"2030-01-01T0{i}:00:00Z") for i, entry in enumerate(entries[:9])]
    assert chart_of(Ranking(report.steps[0], one_day), [], width) is None
