import numpy as np
import pytest
import xarray as xr

from climstat import open_result
from tests.literal import exponential_fields
from tests.support import shell, write, yearly


@pytest.mark.parametrize("command", ["bias-hier", "bias-st"])
def test_unconverged_results_are_written_and_marked_alike_for_any_jobs(tmp_path, command):
    years = [
        write(yearly(280 + exponential_fields(np.random.default_rng(i), 4, 4)), tmp_path / f"{i}.nc")
        for i in range(4)
    ]
    words = [command, *years[1:], "--obs", years[0], "--chains", "2", "--max-draws", "20", "--no-plot"]
    for jobs in (1, 2):
        shell(*words, "--jobs", jobs, "-o", tmp_path / f"jobs{jobs}.nc").refuses(
            "did not converge", "--max-draws", code=3
        )
    result = open_result(tmp_path / "jobs1.nc")
    assert result.attrs["converged"] == 0
    xr.testing.assert_equal(result, open_result(tmp_path / "jobs2.nc"))
    draws = xr.load_dataset(tmp_path / "jobs1.nc", group="posterior")
    assert all(
        variable.dims[:2] == ("chain", "draw") and variable.shape[:2] == (2, 20)
        for variable in draws.values()
    )
