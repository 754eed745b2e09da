"""A recipe ranks and tests runs that lack cells just as the commands do."""

import numpy as np
import pytest

from climstat import open_result
from tests.support import monthly, with_values, write

LAT = np.arange(-85.0, 90, 10)
LON = np.arange(0.0, 360, 10)


def add(project, path, seed, bias=0.0, lacking=0, years=8):
    run = monthly(years, mean=280 + bias, seed=seed, lat=LAT, lon=LON)
    values = np.where(np.arange(648).reshape(18, 36) < lacking, np.nan, run["tas"])
    write(with_values(run, values), project.folder / path)


@pytest.fixture(params=["gmrf-cost", "scorecard"])
def command(request, project):
    project.edit("gmrf-cost", request.param)
    project.purge("a")
    project.purge("b")
    add(project, "obs/tas.nc", 0)
    return request.param


def test_a_run_that_lacks_a_few_cells_is_ranked(project, command, cli):
    project.append('baseline = "whole"\n')
    add(project, "archive/few.nc", 1, lacking=2)
    add(project, "archive/many.nc", 2, lacking=72)
    add(project, "archive/whole.nc", 3, bias=1)
    assert project.night().code == 0
    ledger = project.ledger()
    assert [(row["comparable"], row["rank"]) for row in ledger.values()] == [
        ("true", "1"),
        ("false", ""),
        ("true", "2"),
    ]
    assert ledger["few"]["note"] == ""
    assert "lacks 72 of the observed cells" in ledger["many"]["note"]
    if command == "gmrf-cost":
        assert project.ranks("cost_rank") == {"few": "", "many": "", "whole": "1"}
    assert "many is better" not in project.report()
    assert "few is better than the baseline whole" in project.report()

    runs = [project.folder / f"archive/{name}.nc" for name in ("few", "whole")]
    options = ["--obs", project.folder / "obs/tas.nc", "--season", "JJA", "--baseline", "whole", "--no-plot"]
    cli(command, *runs, *options, "-o", project.folder / "direct.nc")
    direct = open_result(project.folder / "direct.nc")
    assert direct.attrs["winner"] == "few"
    assert float(ledger["few"]["p_baseline"]) == pytest.approx(
        direct["p_baseline"].values[0], rel=1e-5, abs=0
    )


@pytest.mark.parametrize(("lacking", "usable"), [(2, True), (72, False)])
def test_a_baseline_may_lack_a_few_cells(project, command, lacking, usable):
    project.append('baseline = "base"\n')
    add(project, "archive/base.nc", 1, lacking=lacking)
    add(project, "archive/warm.nc", 2, bias=1)
    project.night()
    assert ("warm is worse than the baseline base" in project.report()) == usable
    assert ("too many of their cells differ" in project.report("warm")) != usable


def test_runs_that_all_lack_the_same_cells_are_ranked(project, command):
    project.append('baseline = "a"\n')
    for name, bias, lacking in (("a", 1, 144), ("b", 0, 144), ("c", 0, 288)):
        add(project, f"archive/{name}.nc", ord(name), bias, lacking)
    project.night()
    assert project.ranks() == {"a": "2", "b": "1", "c": ""}
    assert "b is better than the baseline a" in project.report()
    add(project, "archive/whole.nc", 1)
    project.night()
    assert project.ranks() == {"a": "", "b": "", "c": "", "whole": "1"}


def test_a_recipe_tells_of_slow_variability_too(project, command):
    project.append('baseline = "base"\n')
    add(project, "obs/tas.nc", 0, years=10)
    add(project, "archive/base.nc", 1, bias=0.3, years=10)
    add(project, "archive/run.nc", 2, bias=0.37, years=10)
    project.night()
    assert 0.0001 < float(project.ledger()["run"]["p_baseline"]) <= 0.05
    assert "too short to show variability over decades" in project.report("run")


def test_runs_that_all_lack_a_few_cells_are_ranked_by_cost_too(project):
    project.purge("a")
    project.purge("b")
    add(project, "obs/tas.nc", 0)
    for name, bias, lacking in (("a", 9, 3), ("b", 0, 3), ("c", 0, 4)):
        add(project, f"archive/{name}.nc", ord(name), bias, lacking)
    project.night()
    assert project.ranks("cost_rank") == {"a": "2", "b": "1", "c": ""}


def test_cells_under_sea_ice_need_not_be_there(project, command):
    sea = monthly(8, lat=LAT, lon=LON)
    frozen = sea["tas"] - 20 * (sea["lat"] < -70)
    write(with_values(sea, frozen, long_name="sea surface temperature"), project.folder / "obs/tas.nc")
    add(project, "archive/open.nc", 1, lacking=72)
    add(project, "archive/whole.nc", 2, bias=1)
    project.night()
    assert project.ranks() == {"open": "1", "whole": "2"}
