"""Every method reads paths and monthly objects as its command does, and leaves prepared fields alone."""

import inspect
import pickle
import pkgutil
import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import climstat
from climstat import ClimstatError
from climstat.api.datasets import needs_reading
from tests.support import LAT, LON, monthly, write

RUNS = ["a.nc", "b.nc", "c.nc", "d.nc"]
CHOICE = {"season": "DJF", "lat": (-20, 30), "period": (2001, 2011)}
TYPED = "--season DJF --lat -20:30 --period 2001:2011"
BRIEFLY = {"chains": 1, "draws": 20, "min_ess": 0}
#: The datasets and the keywords of each function, and the command's words for the same.
CALLS = {
    "gmrf_cost": (
        [RUNS, "obs.nc"],
        {"baseline": "b", "variability": "d.nc", "params": "params.csv"},
        "RUNS --obs obs.nc --baseline b --variability d.nc --params params.csv",
    ),
    "alpha": (["obs.nc"], {}, "obs.nc"),
    "witch_hat": (["obs.nc"], {"max_lag": 2}, "obs.nc --max-lag 2"),
    "surrogate_sample": ([RUNS], {"samples": 3, "each_month": True}, "RUNS --samples 3 --each-month"),
    "tail_prob": ([RUNS], {"above": 281, "marginal": "normal"}, "RUNS --above 281 --marginal normal"),
    "bias_hier": (
        [RUNS, "obs.nc"],
        {"kernels": "centres.csv", **BRIEFLY},
        "RUNS --obs obs.nc --kernels centres.csv --chains 1 --draws 20 --min-ess 0",
    ),
    "bias_st": (
        [RUNS, "obs.nc"],
        {"subregion": "nh", **BRIEFLY},
        "RUNS --obs obs.nc --subregion nh --chains 1 --draws 20 --min-ess 0",
    ),
    "compare_fields": (
        [RUNS, "obs.nc"],
        {"regions": "halves.nc", "permutations": 19},
        "RUNS --target obs.nc --regions halves.nc --permutations 19",
    ),
    "scorecard": ([RUNS, "obs.nc"], {"baseline": "b"}, "RUNS --obs obs.nc --baseline b"),
    "tune": ([RUNS, "obs.nc"], {"params": "params.csv"}, "RUNS --obs obs.nc --params params.csv"),
    "timeseries": ([RUNS, "obs.nc"], {}, "RUNS --obs obs.nc"),
}
#: Where releases 1.0.0 and 1.1.0 defined them, with some keywords that both take.
METHODS = {
    "gmrf_cost": ("gmrf.cost", {"baseline": "b", "weights": "area"}),
    "alpha": ("gmrf.alpha", {}),
    "witch_hat": ("gmrf.witch_hat", {"block_years": 1}),
    "surrogate_sample": ("surrogate.sample", {"samples": 3, "seed": 4}),
    "tail_prob": ("surrogate.tail", {"below": 279, "marginal": "normal"}),
    "bias_hier": ("bias.hier", BRIEFLY),
    "bias_st": ("bias.st", BRIEFLY),
    "compare_fields": ("compare.compare", {"permutations": 19}),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    write(monthly(12, units="degC", mean=6.85), folder / "obs.nc")
    for seed, name in enumerate(RUNS, start=1):
        lat, lon = np.arange(-40.0, 41, 10), np.arange(0.0, 360, 30)
        write(monthly(13, mean=279.5 + seed / 5, seed=seed, lat=lat, lon=lon), folder / name)
    (folder / "params.csv").write_text("run,k\na,1\nb,2\nc,3\nd,4\n")
    (folder / "centres.csv").write_text("lat,lon\n0,0\n10,120\n0,240\n")
    halves = np.broadcast_to(1.0 + (LON > 150), (LAT.size, LON.size))
    write(xr.DataArray(halves, {"lat": LAT, "lon": LON}, name="half").to_dataset(), folder / "halves.nc")
    return folder


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def converted(datasets, convert):
    """A call's datasets in another form, with the labels that their files would give."""
    return [
        {Path(name).stem: convert(name) for name in given} if isinstance(given, list) else convert(given)
        for given in datasets
    ]


def assert_same_numbers(found, expected):
    assert set(found.data_vars) == set(expected.data_vars)
    for name, variable in expected.data_vars.items():
        if variable.dtype.kind in "fiub":
            assert_allclose(found[name], variable, rtol=1e-10, atol=1e-12, err_msg=name)
    for labels in {"run", "model", "field"} & set(expected.coords):
        assert found[labels].values.tolist() == expected[labels].values.tolist()


def test_every_method_is_tried():
    takes_options = [
        name
        for name in climstat._HOMES
        if name != "ClimstatError" and "data_options" in inspect.signature(getattr(climstat, name)).parameters
    ]
    assert set(takes_options) == set(CALLS)


@pytest.mark.parametrize("name", CALLS)
def test_paths_and_monthly_objects_give_the_numbers_of_the_command(name, cli, tmp_path):
    datasets, keywords, typed = CALLS[name]
    words = shlex.split(f"{typed.replace('RUNS', ' '.join(RUNS))} {TYPED}")
    done = cli(name.replace("_", "-"), *words, "-o", tmp_path / "command.nc", "--no-plot")
    assert done.code in (0, 3), done.err
    expected = climstat.open_result(tmp_path / "command.nc")
    for number, given in enumerate([datasets, converted(datasets, xr.load_dataset)]):
        path, *_ = climstat.save(
            getattr(climstat, name)(*given, **keywords, **CHOICE), tmp_path / f"{number}.nc"
        )
        assert_same_numbers(climstat.open_result(path), expected)


@pytest.mark.parametrize("name", METHODS)
def test_prepared_fields_go_to_the_method_as_they_are(name):
    home, keywords = METHODS[name]
    method = pkgutil.resolve_name(f"climstat.methods.{home}:{name}")
    export = getattr(climstat, name)
    # The runs have a year that the observations lack, which reading would leave out.
    prepared = converted(CALLS[name][0], lambda path: climstat.prepare(path, season="JJA", grid="obs.nc"))
    xr.testing.assert_identical(export(*prepared, **keywords), method(*prepared, **keywords))
    ours = inspect.signature(export).parameters
    for argument, parameter in inspect.signature(method).parameters.items():
        assert ours[argument].kind == parameter.kind
        assert argument == "workers" or ours[argument].default == parameter.default
    assert pickle.loads(pickle.dumps(export)) is export


@pytest.mark.parametrize("name", METHODS)
def test_each_keyword_reaches_the_method(name, monkeypatch):
    module = pkgutil.resolve_name(f"climstat.methods.{METHODS[name][0]}")
    parameters = inspect.signature(getattr(module, name)).parameters.values()
    keywords = [each.name for each in parameters if each.kind == each.KEYWORD_ONLY]
    converted_first = {"baseline", "covariate", "subregion"}
    given = {key: 10 + number for number, key in enumerate(keywords) if key not in converted_first}
    given |= {key: {"name": given[key]} for key in ("obs_error", "prior", "family") if key in given}
    received = {}
    monkeypatch.setattr(module, name, lambda *_, **own: received.update(own))
    getattr(climstat, name)(*converted(CALLS[name][0], climstat.prepare), **given)
    assert set(received) == set(keywords)
    assert {key: received[key] for key in given} == given


def test_monthly_data_give_annual_means():
    run = xr.load_dataset("a.nc")
    expected = climstat.surrogate_sample("a.nc", samples=0)
    assert expected["training"].shape[0] == 13
    with_years = run.assign_coords(year=run["time"].dt.year)
    for given, options in (
        *((dated, {"season": "ANN"}) for dated in (run, run["tas"], with_years)),
        (run.rename(time="valid_time"), {}),
        (xr.load_dataset("a.nc", decode_cf=False), {}),
    ):
        assert_allclose(
            climstat.surrogate_sample(given, samples=0, **options)["training"], expected["training"]
        )


def test_months_are_samples_only_if_that_is_asked_for_or_told():
    months = climstat.prepare("a.nc", season="JJA", each_month=True)
    assert climstat.surrogate_sample(months, samples=0).attrs["samples_per_year"] == 3
    unseen = climstat.surrogate_sample(lambda: xr.load_dataset("a.nc"), samples=0)
    assert "several steps a year" in unseen.attrs["warnings"]


def test_two_months_across_the_new_year_are_not_two_years():
    run = xr.load_dataset("a.nc")
    assert needs_reading(run.isel(time=[11, 12]))
    assert not needs_reading(run.isel(time=[11, 23]))


def test_prepared_fields_may_stand_beside_paths_and_take_options():
    expected = climstat.gmrf_cost(RUNS, "obs.nc", **CHOICE)
    obs = climstat.prepare("obs.nc", season="DJF")
    assert_allclose(climstat.gmrf_cost(RUNS, obs, **CHOICE)["score"], expected["score"])
    assert_allclose(climstat.gmrf_cost(RUNS, lambda: obs, **CHOICE)["score"], expected["score"])


def test_other_collections(tmp_path):
    expected = climstat.gmrf_cost(RUNS, "obs.nc")
    assert_same_numbers(climstat.gmrf_cost(Path().glob("?.nc"), {"mine": "obs.nc"}), expected)
    run = xr.load_dataset("a.nc", decode_cf=False)
    parts = [write(run.isel(time=slice(60 * n, 60 * n + 60)), tmp_path / f"part{n}.nc") for n in range(3)]
    found = climstat.gmrf_cost(
        {"listed": parts, "glob": tmp_path / "part*.nc", "folder": tmp_path}, ["obs.nc"]
    )
    assert_allclose(found["score"], expected["score"].sel(run="a").item())


def test_each_label_is_a_run():
    fields = [xr.load_dataset(name)["tas"] for name in RUNS]
    ensemble = xr.concat(fields, xr.DataArray([1, 2, 3, 4], dims="n", name="n"))
    found = climstat.gmrf_cost(ensemble, "obs.nc", each="n", baseline=2)
    assert found["run"].values.tolist() == ["1", "2", "3", "4"]
    assert_allclose(found["p_baseline"], climstat.gmrf_cost(RUNS, "obs.nc", baseline="b")["p_baseline"])


def test_a_stored_model_is_narrowed_as_by_the_command(cli, tmp_path):
    model = climstat.surrogate_sample("a.nc", samples=0, marginal="normal")
    path, *_ = climstat.save(model, tmp_path / "model.nc")
    done = cli(
        "tail-prob",
        "--model",
        path,
        "--lat",
        "0:20",
        "--stat",
        "max",
        "--above",
        280,
        "--credible",
        0,
        "--format",
        "csv",
    )
    for given in (path, model):
        found = climstat.tail_prob(model=given, lat=(0, 20), stat="max", above=280, credible=0)
        assert_allclose(found["probability"], done.column("probability"))
    with pytest.raises(ClimstatError, match="`season` was settled"):
        climstat.tail_prob(model=path, season="JJA", above=280)


def test_winters_that_may_be_partial_are_told():
    run = xr.load_dataset("a.nc")["tas"]
    seasons = run.resample(time="QS-DEC").mean()
    winters = seasons.isel(time=slice(None, None, 4))
    obs = climstat.prepare("a.nc", season="DJF")
    doubted = [
        climstat.prepare(seasons, season="DJF"),
        climstat.gmrf_cost(winters, obs),
        climstat.gmrf_cost(seasons, "obs.nc", season="DJF"),
        climstat.surrogate_sample(winters, samples=0),
        climstat.scorecard({"a": {"DJF": winters}}, obs),
        climstat.timeseries(winters, season="DJF"),
    ]
    for result in doubted:
        assert "the winters of 2000 and 2013 may be incomplete" in result.attrs["warnings"]
    whole = [
        climstat.prepare(run, season="DJF"),  # the remedy
        climstat.prepare(seasons, season="JJA"),
        climstat.prepare(seasons.isel(time=slice(1, -1)), season="DJF"),
        climstat.surrogate_sample(winters, period=(2001, 2012), samples=0),
    ]
    for result in whole:
        assert "may be incomplete" not in result.attrs.get("warnings", "")
    assert whole[0]["year"].values.tolist() == list(range(2001, 2013))


def test_errors_name_keywords():
    with pytest.raises(ClimstatError, match="`units` applies to a single field") as refusal:
        climstat.witch_hat("obs.nc", var=["tas", "pr"], units="K")
    assert "--" not in str(refusal.value)
    with pytest.raises(ClimstatError, match="`lat` chooses from a dataset"):
        climstat.alpha(shape=(3, 3), lat=(0, 10))
    with pytest.raises(TypeError, match="'seasn'"):
        climstat.bias_hier(RUNS, "obs.nc", seasn="JJA")
    with pytest.raises(TypeError, match="given as period"):
        climstat.tail_prob("a.nc", above=1, obs_period=(2000, 2005))


def test_an_option_that_is_none_is_not_given():
    run = climstat.prepare("a.nc", grid="obs.nc")
    assert climstat.gmrf_cost(run, climstat.prepare("obs.nc"), var=None)["years"].item() == 13


def test_what_is_no_dataset_is_refused():
    with pytest.raises(ClimstatError, match="nothing is given as the observations"):
        climstat.bias_hier(RUNS, None)
    with pytest.raises(ClimstatError, match="nothing is given as the dataset"):
        climstat.witch_hat([])
    with pytest.raises(ClimstatError, match="run is a ndarray"):
        climstat.gmrf_cost(np.ones((3, 4, 5)), "obs.nc")


@pytest.mark.parametrize(
    ("name", "keyword", "mapping", "typed"),
    [
        ("gmrf_cost", "obs_error", {"tas": 0.5}, "tas=0.5"),
        ("gmrf_cost", "assume_units", {"tas": "K"}, ["tas=K"]),
        ("scorecard", "obs_error", {"tas": 0.5}, ["tas=0.5"]),
        ("scorecard", "weight", {"tas": 2}, "tas=2"),
        ("tune", "bounds", {"x": (1, 2.5)}, "x=1:2.5"),
        ("bias_hier", "family", {"pair": ["a", "b"]}, "pair=a,b"),
        ("bias_hier", "prior", {"tau": 0.3}, "tau=0.3"),
    ],
)
def test_a_mapping_may_be_given_as_on_the_command_line(name, keyword, mapping, typed):
    obs, *runs = (xr.decode_cf(monthly(6, seed=seed)) for seed in range(5))
    params = xr.Dataset({"x": ("run", [0.0, 1, 2, 3])}, {"run": list("abcd")})
    options = {"tune": {"params": params}, "bias_hier": BRIEFLY}.get(name, {})

    def call(value):
        return getattr(climstat, name)(
            dict(zip("abcd", runs)), obs, season="JJA", **options, **{keyword: value}
        )

    xr.testing.assert_equal(call(typed), call(mapping))
    with pytest.raises(ClimstatError, match=f'{keyword} is .*"NAME=VALUE"'):
        call("tas")
