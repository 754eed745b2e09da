"""Which copy to read of a step that two files both hold."""

import pytest
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from tests.inputs.files import ANN
from tests.support import literal_means, monthly, write


def test_overlapping_files(tmp_path):
    clean, other = monthly(), monthly(seed=1)
    write(clean.isel(time=slice(24)), tmp_path / "z.nc")
    write(clean.isel(time=slice(12, None)), tmp_path / "a.nc")
    assert_allclose(prepare(tmp_path)["tas"], literal_means(clean, ANN, range(3)))
    write(other.isel(time=slice(12, None)), tmp_path / "a.nc")
    with pytest.raises(ClimstatError, match=r"z\.nc and .*a\.nc hold different values .* 2001-01.*overlap"):
        prepare(tmp_path)
    assert_allclose(prepare(tmp_path, overlap="first")["tas"][1], literal_means(clean, ANN, [1])[0])
    assert_allclose(prepare(tmp_path, overlap="last")["tas"][1], literal_means(other, ANN, [1])[0])
