"""`tune --constrain`, on synthetic ensembles."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import climstat
from climstat import ClimstatError
from climstat.cli.registry import load_command
from climstat.methods.fields import as_fields
from climstat.methods.tuning.constraints import annual_mean
from climstat.plots import draw
from tests.ensembles import Model, suggested
from tests.support import monthly, read_csv, write, yearly

TRUTH = np.array([0.2, 0.5, 0.85])


def balance(settings):
    return 10 * np.asarray(settings)[..., 0] - 4 * np.asarray(settings)[..., 1]


def tuned(constrain, seed=0, **options):
    """The runs have two more fields, without observations. The mean of `net` is 0 at the truth."""
    model = Model(seed)
    settings = model.design(16)

    def run(setting):
        fields = model.run(setting)
        net = xr.full_like(fields["tas"], balance(setting) + 0.1 * model.rng.normal())
        return fields.assign(net=net.assign_attrs(units="W m-2"), twice=(2 * net).assign_attrs(units="W m-2"))

    runs = list(map(run, settings))
    return model.tune(settings, model.run(TRUTH, 20), runs, constrain=constrain, **options)


@pytest.mark.parametrize("objective", ["score", "rmse", "cost"])
def test_the_best_the_plausible_and_the_suggested_all_respect_it(objective):
    result = tuned({"net": (2, 3)}, objective=objective, suggest=6)
    for settings in (result["best"], result["plausible"], suggested(result)):
        assert (np.abs(balance(settings) - 2.5) < 0.5).all()
    own = result.sel(field="net")
    assert own["predicted_mean"] == pytest.approx(balance(result["best"]), abs=0.15)
    assert own["predicted_mean"] > 2 + 1.645 * own["predicted_mean_se"]
    assert own["constraint_probability"] == pytest.approx(0.95, abs=0.005)
    assert result["constraints_met"]
    assert "net" not in result.attrs.get("warnings", "")
    assert "Without --constrain, the best setting would have" in result.attrs["summary"]
    assert 2 <= own["mean"].sel(run=result.attrs["best_run"]) <= 3


def test_one_that_is_met_already_changes_nothing():
    free, held = tuned(()), tuned({"net": (None, 5), "tas": "200:"})
    assert_allclose(held["best"], free["best"])
    assert_allclose(held["predicted_mean"].sel(field="tas"), free["predicted_mean"].sel(field="tas"))
    assert held["field"].values.tolist() == ["tas", "net"]
    assert {"tradeoffs", "constraints"} <= {name for name, _ in draw(held)}


def test_a_range_out_of_reach_gives_the_nearest_setting():
    result = tuned("net=20:", suggest=3)
    assert not result["constraints_met"]
    assert (
        "no setting within the bounds has net at least 20; the nearest has net 10" in result.attrs["warnings"]
    )
    assert "the intervals say nothing of what the observations allow" in result.attrs["warnings"]
    assert_allclose(balance(suggested(result)), 10, atol=0.25)
    assert tuned("net=20:", bounds={"a": (0, 3), "b": (0, 1), "c": (0, 1)})["constraints_met"]


def test_ranges_that_conflict():
    warnings = tuned(["net=3:4", "twice=:2"]).attrs["warnings"]
    assert "has net from 3 to 4 and twice at most 2 (each can be met alone)" in warnings
    assert "(twice cannot be met even alone)" in tuned(["net=3:4", "twice=50:"]).attrs["warnings"]


def test_a_range_that_is_narrower_than_the_noise():
    result = tuned("twice-net=2:2.1")
    assert result["predicted_mean"].sel(field="twice-net") == pytest.approx(2.05, abs=0.011)
    assert "with a probability of only" in result.attrs["warnings"]


@pytest.mark.parametrize(
    ("constrain", "words"),
    [("rain=1:2", "no field rain"), (["net=1:2", "net=0:"], "net twice"), ({"net": (2, 1)}, "lower first")],
)
def test_mistakes(constrain, words):
    with pytest.raises(ClimstatError, match=words):
        tuned(constrain)


def test_the_annual_mean_is_by_area_and_by_days_from_the_longer_record():
    def season(value, years):
        return as_fields(yearly(value * np.ones((years, 3, 4)) * [[0], [1], [0]], lat=[-60.0, 0, 60]), "run")

    seasons = {name: season(value, 2) for name, value in zip(["DJF", "MAM", "JJA", "SON"], [1, 2, 3, 4])}
    assert annual_mean(seasons | {"ANN": season(9, 1)}, "tas", "").value == pytest.approx(914 / 365 / 2)
    assert annual_mean(seasons | {"ANN": season(9, 3)}, "tas", "").value == pytest.approx(9 / 2)
    assert annual_mean({"DJF": seasons["DJF"]}, "tas", "") is None


@pytest.fixture
def folder(tmp_path):
    """Six runs from December to November, with toa_net = x − 4. The observations have only tas, of x = 2."""
    for x in range(6):
        run = monthly(3, mean=278 + x, seed=x).isel(time=slice(11, 23))
        for name, value in {"rsdt": 340, "rsut": 104 - x, "rlut": 240}.items():
            run[name] = (run["tas"].dims, np.full(run["tas"].shape, float(value)), {"units": "W m-2"})
        write(run, tmp_path / f"runs/r{x}.nc")
    obs = monthly(8, mean=280 - 273.15, seed=99)
    obs["tas"].attrs["units"] = "degC"
    write(obs, tmp_path / "obs.nc")
    (tmp_path / "params.csv").write_text("run,x\n" + "".join(f"r{x},{x}\n" for x in range(6)))
    return tmp_path


def words_for(folder):
    runs = sorted(folder.glob("runs/*"))
    return "tune", *runs, "--obs", folder / "obs.nc", "--params", folder / "params.csv", "--format", "csv"


@pytest.mark.parametrize(
    "options", [["toa_net=-0.5:0.5"], ["rsut+rlut=:340.5", "--season", "JJA", "--jobs", 2]]
)
def test_a_derived_field_without_observations_in_runs_without_a_calendar_year(cli, folder, options):
    done = cli(*words_for(folder), "--constrain", *options, "--no-plot", "-o", folder / "a.nc")
    assert done.column("best") == pytest.approx([3.5], abs=1e-3)
    assert {row["field"] for row in read_csv(folder / "a.tradeoffs.csv")} == {"tas"}


def test_a_tuned_field_is_constrained_in_the_unit_of_its_observations(cli, folder):
    assert cli(*words_for(folder), "--constrain", "tas=9:").column("best") == pytest.approx([4.15], abs=0.3)


def test_runs_that_cannot_give_the_mean(cli, folder):
    cli(*words_for(folder), "--constrain", "pr=2:3").refuses("r0", "--constrain names it")
    with xr.open_dataset(folder / "runs/r3.nc", decode_times=False) as run:
        short = run.isel(time=slice(9)).load()
    write(short, folder / "runs/r3.nc")
    options = "--season", "JJA", "--constrain", "toa_net=0:"
    cli(*words_for(folder), *options).refuses("r3", "needs the annual mean", "leave such runs out")
    (folder / "runs/r3.nc").unlink()
    assert cli(*words_for(folder), *options).code == 0


def test_a_recipe(cli, folder):
    def night(limits):
        step = 'command = "tune"\nobs = "obs.nc"\nparams = "params.csv"\nno-plot = true\nobjective = "rmse"\n'
        step += f"weight = {{tas = 2}}\nconstrain = {{toa_net = {limits}}}"
        (folder / "recipe.toml").write_text(f'runs = "runs/*"\n[[step]]\n{step}')
        assert cli("evaluate", folder / "recipe.toml").code == 0
        (row,) = read_csv(folder / "scores/ledger.csv")
        return row

    row = night('"-0.5:0.5"')
    assert [float(row["best_x"]), float(row["predicted_mean_toa_net"])] == pytest.approx(
        [3.5, -0.5], abs=1e-3
    )
    stored = climstat.open_result(folder / "scores/_pooled/tune.nc")
    assert float(row["predicted_rmse_index"]) == pytest.approx(
        stored["predicted_rmse_index"].item(), rel=1e-4
    )
    assert "no setting meets the constraints" in night("[7, 8]").values()


def rewrite(path, change):
    with xr.open_dataset(path, decode_times=False) as run:
        changed = change(run.load())
    write(changed, path)


def recipe(folder, lines=""):
    step = f'command = "tune"\nobs = "obs.nc"\nparams = "params.csv"\nno-plot = true\n{lines}'
    (folder / "recipe.toml").write_text(f'runs = "runs/*"\n[[step]]\n{step}')
    return folder / "recipe.toml"


@pytest.mark.parametrize("constraint", ["rsut=:101", "toa_net=-1:"])
def test_the_unit_of_a_field_that_is_only_constrained_can_be_stated(cli, folder, constraint):
    runs = sorted(folder.glob("runs/*"))
    for path in runs:
        rewrite(path, lambda run: run.assign(rsut=run["rsut"].drop_attrs(deep=False)))
    units = {"rsut": "W m-2", "rsutt": "W m-2"}
    words = [f"--assume-units={name}={unit}" for name, unit in units.items()]
    cli(*words_for(folder), "--constrain", constraint, *words, "--no-plot", "-o", folder / "a.nc")
    in_python = climstat.tune(
        runs, folder / "obs.nc", params=folder / "params.csv", constrain=constraint, assume_units=units
    )
    for result in (climstat.open_result(folder / "a.nc"), in_python):
        assert result["best"].item() == pytest.approx(3, abs=1e-3)
        assert "names rsut," not in result.attrs["warnings"]
        assert "names rsutt, which is no known name" in result.attrs["warnings"]


def test_a_run_that_is_broken_only_in_the_constrained_field_is_named(folder):
    def warnings():
        runs = sorted(folder.glob("runs/*"))
        result = climstat.tune(runs, folder / "obs.nc", params=folder / "params.csv", constrain="toa_net=-1:")
        return result.attrs.get("warnings", "")

    rewrite(folder / "runs/r3.nc", lambda run: run.assign(rsut=run["rsut"].copy(data=run["rsut"] + 30)))
    assert "r3: the mean of toa_net is unlike what the other runs predict" in warnings()
    (folder / "runs/r3.nc").unlink()
    assert "unlike" not in warnings()


def test_a_field_that_one_run_lacks_is_said_to_be_left_out(cli, folder):
    rewrite(folder / "obs.nc", lambda obs: obs.assign(rlut=(obs["tas"] + 233).assign_attrs(units="W m-2")))
    rewrite(folder / "runs/r3.nc", lambda run: run.drop_vars("rlut"))
    assert cli("evaluate", recipe(folder)).code == 0
    stored = climstat.open_result(folder / "scores/_pooled/tune.nc")
    assert "This leaves out rlut, which could not be compared in every run." in stored.attrs["summary"]
    assert "tuned without rlut" in read_csv(folder / "scores/ledger.csv")[0].values()
    cli(*words_for(folder), "--weight", "rlut=2").refuses("rlut, which was left out", "--var")
    cli(*words_for(folder), "--weight", "rlut=2", "--var", "tas", "--var", "rlut").refuses("r3", "rlut")


def test_a_constrained_field_that_one_run_lacks(cli, folder):
    rewrite(folder / "runs/r3.nc", lambda run: run.drop_vars("rlut"))
    options = "--constrain", "rsut+rlut=:341"
    cli(*words_for(folder), *options).refuses("r3", "--constrain names it", "Leave out that run")
    (folder / "runs/r3.nc").unlink()
    assert cli(*words_for(folder), *options).column("best") == pytest.approx([3], abs=1e-3)


def test_the_held_out_figure_has_no_legend_among_its_runs():
    figure = dict(draw(tuned(())))["holdout"]
    assert figure.axes[0].get_legend() is None
    assert "largest error" in figure.legends[0].get_texts()[0].get_text()


def test_a_recipe_redoes_what_the_earlier_emulator_gave(cli, folder, monkeypatch):
    stored = folder / "scores/_pooled/tune.nc"
    with monkeypatch.context() as earlier:
        earlier.setattr(load_command("tune"), "definitions", lambda _: {})
        cli("evaluate", recipe(folder))
    written = [stored.stat().st_mtime_ns]
    for _ in range(2):
        cli("evaluate", folder / "recipe.toml")
        written.append(stored.stat().st_mtime_ns)
    assert written[0] < written[1] == written[2]
