"""Reading a record's values in slabs that hold whole chunks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import prepare
from tests.inputs.files import DJF
from tests.support import literal_means, monthly, write


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_season_is_picked_out_of_a_large_file(kind, tmp_path):
    clean = monthly(12, lat=np.linspace(-60, 60, 50), lon=np.arange(0.0, 360, 6))
    path = write(clean, tmp_path / "a.nc", format=kind, unlimited_dims="time")
    assert_allclose(prepare(path, season="DJF")["tas"], literal_means(clean, DJF, range(1, 12)))
