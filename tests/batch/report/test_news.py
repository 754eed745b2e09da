"""The causes of failures."""

import pytest

from climstat.batch.report.content import Entry
from climstat.batch.report.news import causes


@pytest.mark.parametrize(
    ("notes", "expected"),
    [
        ({"a": "/my x/a/1.nc: not a NetCDF file", "b c": "/my x/b c.nc: not a NetCDF file"}, 1),
        ({"a": "x/a.nc: truncated (3,000 bytes)", "ab": "x/ab.nc: truncated (12 bytes)"}, 1),
        ({"r1": "r1 (3 files in /x/r1): no tas", "r2": "r2 (40 files in /x/r2): no tas"}, 1),
        ({"e_1": "/x/e/atm/1.nc: no tas", "f_2": "/x/f/atm/2.nc: no tas"}, 1),
        ({"a": "/x/a.nc: no tas", "b": "/x/b.nc: no pr"}, 2),
        ({"a": "/x/a.nc: only 2 years", "b": "/x/b.nc: only 3 years"}, 2),
        ({"a": "/obs/tas.nc: unreadable", "b": "/obs/pr.nc: unreadable"}, 2),
    ],
)
def test_causes_that_differ_only_by_their_runs_are_one(notes, expected):
    assert len(causes([Entry(run, "cost", "failed", note=note) for run, note in notes.items()])) == expected
