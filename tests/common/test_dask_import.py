"""Sparing the program an import of Dask."""

import subprocess
import sys

import pytest

SCRIPT = """
import sys, numpy as np, xarray as xr
from climstat.common.dask_import import import_dask_only_for_its_arrays

import_dask_only_for_its_arrays()
xr.Dataset({"a": ("x", np.ones(2))}, {"x": np.arange(2)})
print("dask.array" in sys.modules)

import dask.array
masked = xr.DataArray(dask.array.from_array(np.ma.masked_equal([1.0, 2.0], 2), chunks=1))
print(masked.chunks, masked.values.tolist())
"""


def test_dask_is_not_imported_unasked_and_its_arrays_are_still_recognised():
    pytest.importorskip("dask.array")
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True)
    assert done.stdout.splitlines() == ["False", "((1, 1),) [1.0, nan]"]
