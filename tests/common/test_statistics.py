"""The statistics of a map, and where a newly declared one is shown."""

import json
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import gmrf_cost, open_result, scorecard
from climstat.batch.report.addresses import run_page
from climstat.common.statistics import MAP_STATISTICS, MapPair, Statistic
from tests.support import monthly, read_csv, with_values, write, yearly

NOISE = np.random.default_rng(0).normal(size=(2, 8, 4, 5))


def test_worked_values():
    maps = MapPair(bias=np.array([3.0, 0, -1]), observed=np.array([0.0, 2, 4]), areas=np.array([1.0, 2, 1]))
    found = {statistic.name: formula(maps) for statistic, formula in MAP_STATISTICS.items()}
    expected = {
        "mean_bias": 0.5,
        "rmse": math.sqrt(2.5),
        "pattern_correlation": 0,
        "sd_ratio": math.sqrt(0.25 / 2),
    }
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("method", [gmrf_cost, scorecard])
@pytest.mark.parametrize(
    ("run", "obs", "sd_ratio"),
    [
        (np.full((8, 4, 5), 287.3), 280 + NOISE[0], 0),
        (280 + NOISE[0], 287.3 + NOISE[1, :, :1, :1] + np.zeros((4, 5)), np.nan),
        (280 + NOISE[0, :, :1, :2], 280 + NOISE[1, :, :1, :2], np.nan),
    ],
    ids=["a flat run", "flat observations", "two cells"],
)
def test_a_map_without_a_pattern_has_no_pattern_correlation(method, run, obs, sd_ratio):
    options = {"alpha": 0.5} if method is gmrf_cost else {}
    result = method(yearly(run), yearly(obs), **options)
    assert result["pattern_correlation"].isnull().all()
    assert_allclose(result["sd_ratio"].item(), sd_ratio)


@pytest.fixture
def largest_bias(monkeypatch, tmp_path):
    """A new statistic, and a run in which it is 7.125 K. Its long name says nothing of its unit."""
    statistic = Statistic("max_bias", "largest bias", "largest bias in any cell", in_field_unit=True)
    monkeypatch.setitem(MAP_STATISTICS, statistic, lambda maps: maps.bias.max())
    monkeypatch.chdir(tmp_path)
    obs = monthly(8)
    write(obs, tmp_path / "obs.nc")
    write(with_values(obs, obs["tas"].values + 7.125 * np.eye(5, 8)), tmp_path / "runs/a.nc")


@pytest.mark.usefixtures("largest_bias")
@pytest.mark.parametrize(
    ("command", "column", "heading"),
    [("scorecard", "max_bias", "largest bias"), ("gmrf-cost", "max_bias_tas", "tas largest bias")],
)
def test_one_declaration_reaches_every_output(command, column, heading, cli, tmp_path):
    shown = cli(command, "runs/a.nc", "--obs", "obs.nc", "--no-plot", "-o", "out.nc").out
    assert heading in shown
    assert "7.125" in shown
    result = open_result("out.nc")
    assert_allclose(result["max_bias"], 7.125)
    assert result[column].attrs.get("units") == ("K" if command == "gmrf-cost" else None)
    *_, last = read_csv("out.csv")[0].items()
    assert (last[0], float(last[1])) == (column, pytest.approx(7.125))

    step = f'command = "{command}"\nobs = "obs.nc"\nno-plot = true'
    (tmp_path / "recipe.toml").write_text(f'output = "scores"\nruns = "runs/*"\n[[step]]\n{step}')
    assert cli("evaluate", "recipe.toml").code == 0
    page = (tmp_path / "scores" / run_page("a")).read_text()
    assert "largest bias" in page
    assert "7.12" in page


@pytest.mark.usefixtures("largest_bias")
def test_it_reaches_the_cmec_bundle_too(tmp_path):
    scorecard("runs/a.nc", "obs.nc", season="JJA", cmec="card.json")
    bundle = json.loads((tmp_path / "card.json").read_text())
    assert bundle["RESULTS"]["a"]["tas"]["JJA"]["domain"]["max_bias"] == pytest.approx(7.125)
