"""Which steps make up each year's seasonal mean, and with what weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from tests.inputs.files import ANN, GREGORIAN, GREGORIAN_EDGES, bounded, restamped
from tests.support import literal_means, monthly, write


def test_pentads_are_shared_between_months(tmp_path):
    pentads = monthly(7).isel(time=slice(73))
    pentads = restamped(pentads, np.arange(73) * 5 + 2.5)
    pentads["time_bnds"] = ("time", "bnds"), np.arange(73.0)[:, None] * 5 + [0, 5]
    days = np.repeat(pentads["tas"].values, 5, axis=0)
    assert_allclose(
        prepare(write(pentads, tmp_path / "a.nc"), season="Feb")["tas"][0], days[31:59].mean(axis=0)
    )


def test_gaps_and_uncovered_periods_are_listed(tmp_path):
    path = write(monthly().drop_isel(time=[17, 18]), tmp_path / "a.nc")
    with pytest.raises(ClimstatError, match="missing: 2001-06 to 2001-07 "):
        prepare(path)
    with pytest.raises(ClimstatError, match="missing: 1999-03 to 1999-05, 2003-03 to 2003-05"):
        prepare(path, season="MAM", period="1999:2003")
    assert prepare(path, season="DJF", period="2000:2002")["year"].values.tolist() == [2001, 2002]


def test_half_a_month_is_not_a_month():
    edges = GREGORIAN_EDGES.copy()
    edges[0, 0] = 14
    fields = prepare(bounded(GREGORIAN, edges))
    assert_allclose(fields["tas"], literal_means(GREGORIAN, ANN, [1, 2]))
    assert "incomplete ANN dropped in 2000" in fields.attrs["notes"]


@pytest.mark.parametrize(
    ("edges", "cause"),
    [
        (GREGORIAN_EDGES + 15, "straddles the edge of JJA"),
        (np.arange(36.0)[:, None] * 28 + [0, 28], "straddles the edge of JJA"),
        (GREGORIAN_EDGES + np.array([-30, 30]), "running means"),
    ],
)
def test_steps_that_straddle_the_season_are_refused(edges, cause):
    with pytest.raises(ClimstatError, match=cause):
        prepare(bounded(GREGORIAN, edges), season="JJA")
