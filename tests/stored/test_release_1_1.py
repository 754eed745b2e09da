"""What release 1.1.0 stored opens whole, and its commands give its numbers. Never regenerate the samples."""

import shlex
import shutil
from pathlib import Path

import netCDF4
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import draw, open_result, prepare, surrogate_sample
from climstat.outputs.table import render
from tests.stored.archive import write_inputs
from tests.support import literal_means, monthly, read_csv

SAMPLES = Path(__file__).parent / "release-1.1.0"
each_result = pytest.mark.parametrize("name", ["card", "cost", "tune"])


def test_a_model_draws_the_same_fields():
    model = open_result(SAMPLES / "results/model.nc")
    assert_allclose(surrogate_sample(model=model, samples=2)["tas"], model["tas"], rtol=1e-6)


def test_prepared_means_are_still_an_input():
    expected = literal_means(monthly(8), (-1, 0, 1), range(1, 8))
    assert_allclose(prepare(SAMPLES / "results/prepared.nc")["tas"], expected)


@each_result
def test_results_open_whole(name):
    result = open_result(SAMPLES / f"results/{name}.nc")
    assert render(result, "csv") == (SAMPLES / f"results/{name}.csv").read_text()
    assert "short" in render(result, "table") or name == "tune"
    assert next(iter(draw(result)))[0] == ""


@each_result
def test_the_same_command_gives_the_same_numbers(name, cli, tmp_path, monkeypatch):
    """That release allowed for an observed trend only in `tune`."""
    released = open_result(SAMPLES / f"results/{name}.nc")
    write_inputs(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert cli(*shlex.split(released.attrs["command"])[1:], *["--whole-record"] * (name != "tune")).code == 0
    today = open_result(f"results/{name}.nc")
    for key, variable in released.variables.items():
        assert (today[key].dims, today[key].attrs.get("units")) == (
            variable.dims,
            variable.attrs.get("units"),
        )
        if variable.dtype.kind == "f":
            assert_allclose(today[key], variable, rtol=1e-4, atol=1e-9, err_msg=key)
    assert set(released.attrs) <= set(today.attrs)
    columns = list(read_csv(SAMPLES / f"results/{name}.csv")[0])
    assert list(read_csv(f"results/{name}.csv")[0])[: len(columns)] == columns  # new ones may only follow


@pytest.mark.parametrize("departed", [True, False])
def test_a_ledger_ranks_what_is_still_comparable(departed, cli, tmp_path):
    copy = shutil.copytree(SAMPLES, tmp_path / "copy")
    write_inputs(copy)
    for name in ("b", "holed", "short") if departed else ():
        (copy / f"archive/{name}.nc").unlink()
    assert cli("evaluate", copy / "recipe.toml").code == 0
    before, after = ({row["run"]: row for row in read_csv(f / "scores/ledger.csv")} for f in (SAMPLES, copy))
    added = ["rmse_index", "rmse_index_se", "rmse_rank", "rmse_index_change", "p_rmse_index", "p_differs"]
    assert list(after["a"]) == [*before["a"], *added]
    for name in ("a", "b", "holed"):
        assert float(after[name]["overall_score"]) == pytest.approx(float(before[name]["overall_score"]))
    if departed:
        assert [row["rank"] for row in after.values()] == ["1", "2", "", ""]
        assert [row["rmse_rank"] for row in after.values()] == ["1", "2", "", ""]
        assert "changed the overall score, to allow for the observed trend" in after["short"]["note"]
        assert after["holed"]["note"].count("not comparable") == 1
    else:
        assert all(row["rank"] for row in after.values())
        assert float(after["short"]["overall_score"]) < 0.5 * float(before["short"]["overall_score"])


def test_a_departed_run_of_some_years_loses_its_rank_though_it_drew_no_warning(cli, tmp_path):
    copy = shutil.copytree(SAMPLES, tmp_path / "copy")
    write_inputs(copy)
    (copy / "scores/.index.json").unlink()
    with netCDF4.Dataset(copy / "scores/short/card.nc", "a") as result:
        result.climstat_record = result.climstat_record.replace("the observations have a trend", "")
        result.climstat_record = result.climstat_record.replace("the trend counts as its bias", "")
    (copy / "archive/short.nc").rename(tmp_path / "twin.nc")
    cli("evaluate", copy / "recipe.toml")
    assert read_csv(copy / "scores/ledger.csv")[-1]["rank"] == "4"
    (tmp_path / "twin.nc").rename(copy / "archive/twin.nc")
    cli("evaluate", copy / "recipe.toml")
    assert [bool(row["rank"]) for row in read_csv(copy / "scores/ledger.csv")[-2:]] == [False, True]


@pytest.mark.parametrize(("months", "samples"), [(range(1, 13), 96), ((6, 7, 8), 24)])
def test_each_step_of_a_monthly_object_is_still_a_sample_unless_a_season_is_given(months, samples):
    field = xr.decode_cf(monthly(8))["tas"]
    field = field.sel(time=field["time"].dt.month.isin(list(months)))
    model = surrogate_sample(field, samples=0)
    assert model["training_samples"] == samples
    assert ('give season="ANN"' in model.attrs.get("warnings", "")) == (samples == 96)
    assert surrogate_sample(field, season="JJA", samples=0)["training_samples"] == 8
