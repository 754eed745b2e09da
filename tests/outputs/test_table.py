"""Tables beside the summary, by way of the forecasts and subregions of bias-st."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, open_result, save
from climstat.outputs.table import render
from tests.support import read_csv, write, yearly

VALUES = np.random.default_rng(0).normal(size=(12, 3, 3))
RESULT = xr.Dataset(
    {"best": ((), 1.0), "next_albedo": ("trial", [0.25, 0.5])},
    {"trial": [1, 2]},
    {
        "table_columns": "best",
        "summary": "Done.",
        "further_tables": "next",
        "table_next_columns": "run=trial 'cloud albedo=next_albedo'",
    },
)


@pytest.fixture
def run(cli, tmp_path):
    model = write(yearly(280 + VALUES), tmp_path / "model.nc")
    obs = write(yearly(280 + 0 * VALUES), tmp_path / "obs.nc")
    quick = ["--decay", "shared", "--chains", "1", "--draws", "20", "--no-plot"]
    return lambda *words: cli("bias-st", model, "--obs", obs, *quick, "-o", tmp_path / "fit.nc", *words)


def test_forecasts_and_subregions_reach_the_terminal_and_their_files(run, tmp_path):
    done = run(
        "--holdout", 2, "--forecast", 1, "--subregion", "south=0:0,0:4", "--subregion", "north=4:4,0:4", "-v"
    )
    assert (
        "fit.nc, fit.csv, fit.subregions.csv, fit.forecast.csv and fit.subregion_forecast.csv\n" in done.err
    )
    assert [int(row["year"]) for row in read_csv(tmp_path / "fit.csv")] == list(range(2000, 2010))
    assert [row["forecast_year"] for row in read_csv(tmp_path / "fit.forecast.csv")] == [
        "2010",
        "2011",
        "2012",
    ]

    past = [row for row in read_csv(tmp_path / "fit.subregions.csv") if row["subregion"] == "south"]
    assert_allclose(
        [float(row["subregion_mean_empirical"]) for row in past], VALUES[:10, 0].mean(1), atol=1e-4
    )
    ahead = read_csv(tmp_path / "fit.subregion_forecast.csv")
    assert (ahead[3]["forecast_year"], ahead[3]["subregion"]) == ("2011", "north")
    assert float(ahead[3]["subregion_mean_held_out"]) == pytest.approx(VALUES[11, 2].mean(), abs=1e-4)
    assert ahead[-1]["subregion_mean_held_out"] == ""

    shown = [f"{float(ahead[-1][f'subregion_mean_forecast{end}']):.4g}" for end in ("", "_lower", "_upper")]
    assert ["north", "2012", *shown, "-"] in [line.split() for line in done.out.splitlines()]
    assert render(open_result(tmp_path / "fit.nc"), "table", whole=True) == done.out

    again = run()
    assert "fit.nc and fit.csv\n" in again.err
    assert "fit.forecast.csv, " in again.err
    assert "are left from before" in again.err


def test_a_further_table_never_replaces_an_input(run, tmp_path):
    (kernels := tmp_path / "fit.forecast.csv").write_text("lat,lon\n2,2\n")
    run("--forecast", 1, "--kernels", kernels).refuses("would overwrite the input", kernels)
    assert kernels.read_text() == "lat,lon\n2,2\n"


def test_a_table_without_a_title_is_only_written(tmp_path):
    assert save(RESULT, tmp_path / "a.nc")[-1] == tmp_path / "a.next.csv"
    assert (tmp_path / "a.next.csv").read_text() == "run,cloud albedo\n1,0.25\n2,0.5\n"
    assert "albedo" not in render(RESULT, "table")


def test_nothing_is_written_if_a_further_table_cannot_be(tmp_path):
    (tmp_path / "a.next.csv").mkdir()
    with pytest.raises(ClimstatError, match="cannot write"):
        save(RESULT, tmp_path / "a.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["a.next.csv"]
