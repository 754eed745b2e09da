"""--each: the runs that a dataset holds along a further dimension."""

import pickle
import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import climstat
from climstat.inputs.describe.catalog import find
from climstat.inputs.describe.ensembles import each_run
from climstat.inputs.request.datasets import parse_source
from climstat.inputs.request.variable import Variable
from tests.inputs.synthetic import on_grid, refusal
from tests.support import monthly, read_csv, write

OBSERVED = on_grid(280.0)


def ensemble(labels, offsets=None, name="tas"):
    """By default the runs are 1, 2, 3 and more kelvin too warm."""
    offsets = np.arange(1, len(labels) + 1) if offsets is None else np.array(offsets)
    return on_grid(280.0 + offsets, dims="n", name=name).assign_coords(n=labels)


def biases(runs, obs=OBSERVED, **keywords):
    card = climstat.scorecard(runs, obs, **({"each": "n", "season": "ANN"} | keywords))
    return dict(zip(card["run"].values.tolist(), card["mean_bias"].values.ravel().round(6).tolist()))


@pytest.mark.parametrize(
    "labels", [[7, 3, 5], ["b", "mean", "a"], [20010101, 20010102, 20010103], [0.5, 1.5, 2.25], ["1", "01"]]
)
def test_each_label_names_its_own_run(labels, tmp_path):
    expected = {str(label): offset for offset, label in enumerate(labels, start=1)}
    assert biases(ensemble(labels)) == expected
    assert biases(write(ensemble(labels), tmp_path / "a.nc")) == expected


def test_a_dataset_without_the_dimension_stays_one_run():
    assert biases({"all": ensemble([1, 2]), "control": on_grid(285.0)}) == {"1": 1, "2": 2, "control": 5}


def test_labels_that_clash_follow_those_of_their_datasets():
    found = biases({"a": ensemble([1, 2]), "b": ensemble([2, 3], [5, 6])})
    assert found == {"a/1": 1, "a/2": 2, "b/2": 5, "b/3": 6}


def test_files_may_hold_different_runs(tmp_path):
    write(ensemble([1, 2]), tmp_path / "a.nc")
    write(ensemble([4, 3], [5, 6]), tmp_path / "b.nc")
    assert biases(tmp_path) == {"1": 1, "2": 2, "4": 5, "3": 6}


@pytest.mark.parametrize("labels", [[1, 2, 3, 4], list("1234")])
def test_a_file_may_hold_just_one_of_them(labels, tmp_path):
    runs = ensemble(labels)
    for name, positions in {"a": [0, 1], "b": [2], "c": 3}.items():
        write(runs.isel(n=positions), tmp_path / f"{name}.nc")
    assert biases(tmp_path) == {"1": 1, "2": 2, "3": 3, "4": 4}
    assert biases([tmp_path / "a.nc", tmp_path / "c.nc"]) == {"1": 1, "2": 2, "c": 4}


def test_levels_are_not_runs():
    levels = on_grid([281, 282], dims="n").assign_coords(n=("n", [500, 850], {"units": "hPa"}))
    assert "n holds its levels, and not runs" in refusal(biases, levels, var="tas@500")
    assert biases(levels, var="tas@500", each=None) == {"run": 1}


def test_select_still_chooses_among_the_observations():
    assert biases(ensemble([1, 2]), ensemble([1, 2], [0, -2]), select={"n": "mean"}) == {"1": 2, "2": 3}


def test_a_unit_may_be_stated_for_the_whole_dataset_or_for_one_run():
    runs = {"all": on_grid([7.85, 8.85], dims="n", units="K")}
    assert biases(runs, assume_units={"all:tas": "degC"}) == {"0": 1, "1": 2}
    runs = {"all": on_grid([281, 8.85], dims="n", units="K")}
    assert biases(runs, assume_units={"1:tas": "degC"}) == {"0": 1, "1": 2}


def test_a_run_survives_the_way_to_another_process(tmp_path):
    path = write(ensemble(["a", "mean"]), tmp_path / "a.nc")
    run = each_run([parse_source(str(path))], "n", [])[1]
    assert str(run) == f"{path}, n = mean"
    assert pickle.loads(pickle.dumps(run.choosing([])))["n"].member == run.member


def test_the_refusal_of_a_further_dimension_offers_each(tmp_path):
    path = write(ensemble([1, 2]), tmp_path / "a.nc")
    with pytest.raises(climstat.ClimstatError, match="has each='n'"):
        biases(path, each=None)
    assert biases(path, each="n") == {"1": 1, "2": 2}


def test_a_wrong_dimension_is_refused_with_those_that_there_are():
    assert "no field has a further dimension 'm' that is longer than one (found: n). Name one" in refusal(
        biases, ensemble([1, 2]), each="m"
    )
    assert "Give each run as its own dataset" in refusal(biases, [on_grid(281.0)])
    assert biases([on_grid(281.0)], each=None) == {"run1": 1}
    assert "no variable pr" in refusal(biases, ensemble([1, 2]), var="pr")


def test_a_run_that_lacks_a_field_is_refused_until_that_is_left_out(tmp_path):
    write(ensemble([1, 2, 3]), tmp_path / "a.nc")
    write(ensemble([1, 2], name="ts"), tmp_path / "b.nc")
    obs = OBSERVED.assign(ts=OBSERVED["tas"])
    assert "n = 3: no variable ts" in refusal(biases, tmp_path, obs, var=["tas", "ts"])
    assert biases(tmp_path, obs, var="tas") == {"1": 1, "2": 2, "3": 3}


@pytest.mark.parametrize("labels", [[4, 4], ["a", ""]])
def test_labels_that_cannot_name_runs_are_refused_until_they_are_removed(labels, tmp_path):
    path = write(ensemble(labels), tmp_path / "a.nc")
    assert "`ncks -C -x -v n`" in refusal(biases, path)
    if not shutil.which("ncks"):
        pytest.skip("NCO is not installed")
    subprocess.run(["ncks", "-C", "-x", "-v", "n", path, tmp_path / "b.nc"], check=True)
    assert biases(tmp_path / "b.nc") == {"0": 1, "1": 2}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Five runs of six years, in one file and in a file each."""
    monkeypatch.chdir(tmp_path)
    runs = [monthly(6, seed=n, mean=279 + n / 3) for n in range(1, 6)]
    for n, run in enumerate(runs, start=1):
        write(run, tmp_path / f"{n}.nc")
    together = xr.concat(runs, "n", data_vars=["tas"]).assign_coords(n=range(1, 6))
    write(together, tmp_path / "archive/all.nc")
    write(monthly(6), tmp_path / "obs.nc")
    (tmp_path / "params.csv").write_text("run,p\n" + "".join(f"{n},{n}\n" for n in range(1, 6)))
    return tmp_path


@pytest.mark.parametrize(
    "command",
    [
        "gmrf-cost --obs obs.nc --baseline 2",
        "scorecard --obs obs.nc --season JJA",
        "tune --obs obs.nc --season JJA --params params.csv",
        "compare-fields --permutations 19",
        "tail-prob --above 280 --marginal normal",
    ],
)
def test_a_command_gives_what_it_does_for_a_file_a_run(command, folder, cli):
    words = [*command.split(), "--format", "csv"]
    apart = cli(*words, *(f"{n}.nc" for n in range(1, 6))).rows
    assert cli(*words, "archive/all.nc", "--each", "n").rows == apart


@pytest.mark.parametrize("command", ["bias-hier", "bias-st", "surrogate-sample"])
def test_the_other_commands_that_take_runs_have_it(command, cli):
    assert "--each DIM" in cli(command, "--help").out


def test_tune_takes_one_dataset_in_python(folder):
    keywords = {"params": "params.csv", "season": "JJA"}
    apart = climstat.tune([f"{n}.nc" for n in range(1, 6)], "obs.nc", **keywords)
    assert_allclose(climstat.tune("archive/all.nc", "obs.nc", each="n", **keywords)["best"], apart["best"])


RECIPE = """\
output = "scores"
runs = "archive/*"

[[step]]
obs = "obs.nc"
season = "JJA"
each = "n"
no-plot = true
"""


def test_a_recipe_takes_it_in_pooled_steps_alone(folder, cli):
    (folder / "recipe.toml").write_text(f'{RECIPE}command = "scorecard"\n')
    assert "Add pool = true" in cli("evaluate", "recipe.toml").err
    (folder / "recipe.toml").write_text(f'{RECIPE}command = "scorecard"\npool = true\n')
    assert cli("evaluate", "recipe.toml").code == 0
    assert [row["run"] for row in read_csv(folder / "scores/_pooled/scorecard.csv")] == list("12345")


def test_one_file_of_runs_is_enough_for_a_recipe_to_tune(folder, cli):
    (folder / "recipe.toml").write_text(f'{RECIPE}command = "tune"\nparams = "params.csv"\n')
    assert cli("evaluate", "recipe.toml").code == 0
    assert climstat.open_result(folder / "scores/_pooled/tune.nc").sizes["run"] == 5


def test_the_real_ensemble_has_the_labels_of_its_parameters(shared):
    e3sm = shared.parent / "more-data/e3sm"
    if not (path := e3sm / "ensemble/lat_plev_10yr_24x48_JJA.nc").exists():
        pytest.skip("the E3SM ensemble is absent")
    runs = each_run([parse_source(str(path))], "n", [])
    assert [run.label for run in runs] == [row["run"] for row in read_csv(e3sm / "params.csv")]


def test_in_python_the_baseline_may_be_given_as_the_number_that_labels_it():
    obs = on_grid(280.0)
    runs = xr.concat([obs, obs], "n").assign_coords(n=[4, 7])
    assert climstat.scorecard(runs, obs, each="n", baseline=7).attrs["baseline"] == "7"


def test_the_dimension_that_a_refusal_names_gives_the_runs(tmp_path):
    path = write(ensemble([1, 2]), tmp_path / "a.nc")
    assert "--each n" in refusal(biases, path, each=None)
    assert "(found: n). Name one" in refusal(biases, path, each="m")
    assert biases(path, each="n") == {"1": 1, "2": 2}


def test_the_runs_of_one_file_share_its_headers_within_one_command(tmp_path):
    def headers():
        runs = each_run([parse_source(str(tmp_path / "runs.nc"))], "n", ())
        return [find(run, [Variable.parse("tas")])[0].header for run in runs]

    write(ensemble([1, 2]), tmp_path / "runs.nc")
    first, second = headers()
    assert first is second
    write(ensemble([1, 2, 3]), tmp_path / "runs.nc")
    assert headers()[0].other_dims["n"] == ("1", "2", "3")
