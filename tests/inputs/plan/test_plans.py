"""The plans that the reader carries out, and the limits on their size."""

import pytest

from climstat import ClimstatError, prepare
from climstat.inputs.plan import plans
from tests.inputs.synthetic import refusal
from tests.support import monthly, write


def test_oversized_work_is_refused_before_it_starts(tmp_path):
    with pytest.raises(ClimstatError, match=r"pass the limit.*`grid`"):
        prepare(write(monthly(), tmp_path / "a.nc"), grid=0.01)


def test_the_limits_on_cells_and_values_and_the_bytes_that_they_need(monkeypatch):
    asked = []
    monkeypatch.setattr(plans, "check_memory", lambda size, *_: asked.append(size))
    plans.check_size(30_000_000, 2, "")
    plans.check_size(20_000_000, 100, "")
    plans.check_held(5, "")
    assert asked == [480e6, 16e9, 40]
    assert "30,000,001 cells pass the limit" in refusal(plans.check_size, 30_000_001, 1, "")
    assert "101 means of 20,000,000 cells" in refusal(plans.check_size, 20_000_000, 101, "")
