"""The plans that the reader carries out, and the limits on their size."""

import pytest

from climstat import ClimstatError, prepare
from tests.support import monthly, write


def test_oversized_work_is_refused_before_it_starts(tmp_path):
    with pytest.raises(ClimstatError, match=r"pass the limit.*`grid`"):
        prepare(write(monthly(), tmp_path / "a.nc"), grid=0.01)
