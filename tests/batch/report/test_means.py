"""The report's global means, against those worked out here from the files."""

import numpy as np
import pytest
import xarray as xr

from climstat.batch.report.content import Entry, Report, Step
from climstat.batch.report.means import Column, Mean, Means, means_of
from tests.support import write

LAT = np.arange(-75.0, 90, 30)
DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
CYCLE = 30 * np.arange(12.0)[::-1] / 11


def planet(offset, north_only=False):
    """Its annual global mean is 270 K, plus the offset, plus the mean of the cycle."""
    time = xr.date_range("2000-01-01", periods=48, freq="MS", calendar="noleap", use_cftime=True)
    values = 270 + offset + np.tile(CYCLE, 4)[:, None, None] + np.outer(LAT / 10, np.ones(8))
    values = values + np.random.default_rng(offset).normal(0, 0.001, values.shape)
    tas = xr.DataArray(
        values, {"time": time, "lat": LAT, "lon": np.arange(0.0, 360, 45)}, attrs={"units": "K"}
    )
    return (tas.where(tas["lat"] > 0) if north_only else tas).to_dataset(name="tas")


def evaluated(project, step, north_only=False):
    for path, offset in (("archive/a/2000.nc", 1), ("archive/b/2000.nc", 3)):
        write(planet(offset), project.folder / path)
    write(planet(0, north_only), project.folder / "obs/tas.nc")
    project.recipe.write_text(
        f'runs = "archive/*"\n[[step]]\nobs = "obs/tas.nc"\nbaseline = "a"\nno-plot = true\n{step}'
    )
    assert project.night().code == 0
    return project.report().partition("The runs and their")[2]


@pytest.mark.parametrize(
    "step",
    [
        'command = "timeseries"',
        'command = "timeseries"\npool = true',
        'command = "scorecard"',
        'command = "scorecard"\nseason = ["DJF", "MAM", "JJA", "SON"]',
    ],
)
def test_the_run_the_baseline_and_the_observed(project, step):
    mean = 270 + CYCLE @ DAYS / 365
    table = evaluated(project, step)
    assert table.startswith(" global means") and "near-surface air temperature" in table
    assert f"tas, K observed {mean:.2f} a the baseline {mean + 1:.2f} b {mean + 3:.2f}" in table
    if "pool" not in step:
        assert f"tas, K {mean + 3:.2f} {mean + 1:.2f} +2.00 {mean:.2f} +3.00" in project.report("b")


@pytest.mark.parametrize("command", ["timeseries", "scorecard"])
def test_observations_of_half_the_globe_do_not_pass_for_a_global_mean(project, command):
    table = evaluated(project, f'command = "{command}"\nregion = "global"', north_only=True)
    assert "tas, K, over 50% of the area" in table


@pytest.mark.parametrize(("bias", "is_marked"), [(1.0, False), (0.6, True)])
def test_an_observed_mean_of_other_years_is_marked(bias, is_marked):
    column = Column("tas", "ANN", "K")
    means = Means("drift", "global", "", {"a": {column: Mean(288, 287, bias, 1)}}, True)
    assert (column in means.unlike) == is_marked


def test_global_means_are_preferred_and_then_those_of_timeseries():
    def entry(step, command, region):
        means = {
            "region": region,
            "columns": [["tas", "ANN", "K", 1]],
            "runs": {"a": [[288], [None], [None]]},
        }
        return Entry("a", step, "ok", details={"command": f"climstat {command}"}, facts={"means": means})

    entries = [entry("nino", "timeseries", "nino34"), entry("card", "scorecard", "global")]
    steps = [Step(name) for name in ("nino", "card", "drift")]
    assert means_of(Report("", steps, entries)).step == "card"
    assert means_of(Report("", steps, [*entries, entry("drift", "timeseries", "global")])).step == "drift"
