"""Forms in combination, and datasets read against each other."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from climstat import prepare
from climstat.inputs.execute import slabs
from climstat.inputs.request.datasets import parse_source, with_unique_labels
from tests.inputs import test_space, test_time
from tests.support import literal_means, monthly, with_values, write


@given(
    time=st.sampled_from(sorted(test_time.FORMS.keys() - {"valid_time"})),
    space=st.sampled_from(sorted(test_space.FORMS)),
    celsius=st.booleans(),
    cuts=st.sets(st.integers(2, 34), max_size=3),
    order=st.permutations(range(4)),
    slab=st.sampled_from([1, 100, 10**6]),
)
def test_any_mix_of_forms_gives_the_same_means(tmp_path_factory, time, space, celsius, cuts, order, slab):
    clean, folder = monthly(), tmp_path_factory.mktemp("mix")
    odd = with_values(clean, clean.tas - 273.15, units="C") if celsius else clean
    odd = test_space.FORMS[space](test_time.FORMS[time](odd))
    for name, steps in zip(order, np.split(np.arange(odd.sizes["time"]), sorted(cuts))):
        write(odd.isel(time=steps).rename(tas="TREFHT"), folder / f"{name}.nc")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(slabs, "SLAB_VALUES", slab)
        field = prepare(folder, var="tas", season="DJF", lon="0:360", units="K")["tas"]
    assert_allclose(field, literal_means(clean, (-1, 0, 1), [1, 2]), rtol=1e-12)


def test_naming_datasets(tmp_path):
    for name in ("a/hist/x.nc", "b/hist/x.nc", "k=1,2.nc", "t_1990.nc", "t_1991.nc"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    texts = ["a/hist/x.nc", "b/hist/x.nc", "k=1,2.nc", "mine=t_*.nc,a", "a", "a", "new=k=1,2.nc"]
    sources = with_unique_labels([parse_source(text, tmp_path) for text in texts])
    assert [source.label for source in sources] == ["a/x", "b/x", "k=1,2", "mine", "a", "a-2", "new"]
    assert [len(source.files) for source in sources] == [1, 1, 1, 3, 1, 1, 1]


@pytest.fixture
def cost(cli, tmp_path):
    obs = write(monthly(8), tmp_path / "obs/tas.nc")
    return lambda run, *words: cli(
        "gmrf-cost", write(run, tmp_path / "run.nc"), "--obs", obs, "--format", "csv", *words
    )


def test_default_years_are_those_shared(cost):
    assert cost(monthly(8, first=2005)).column("years") == 3
    control = cost(monthly(5, first=101))
    assert control.column("years") == 5
    assert "no years shared" in control.err
    assert (
        cost(monthly(5, first=101), "--period", "102:103", "--obs-period", "2000:2005").column("years") == 2
    )


def test_missing_and_wrong_units(cost):
    run = monthly(8, seed=1)
    right = cost(run).column("cost")
    bare = cost(with_values(run, run.tas, units=""))
    assert "warning: run: tas has no units" in bare.err
    assert bare.column("cost") == right
    for unit in ("", "K"):
        celsius = with_values(run, run.tas - 273.15, units=unit)
        cost(celsius).refuses("run.nc", "wrong unit", "--assume-units")
        assert_allclose(cost(celsius, "--assume-units", "tas=degC").column("cost"), right)
    cost(with_values(run, run.tas, units="wombats")).refuses(
        "run.nc", "unknown unit 'wombats'", "--assume-units"
    )
    cost(with_values(run, run.tas, units="m/s")).refuses("run.nc", "cannot convert")
    cost(with_values(run, run.tas - 280)).refuses("anomalies")


def test_celsius_anomalies_against_absolute_values_are_refused(cli, tmp_path):
    obs, run = (
        write(monthly(4, units="C", mean=0), tmp_path / "o.nc"),
        write(monthly(4, mean=298), tmp_path / "r.nc"),
    )
    cli("gmrf-cost", run, "--obs", obs).refuses("anomalies", "--assume-units")


def test_a_part_of_precipitation_never_stands_in_for_the_total(cli, tmp_path):
    obs = write(monthly(4, name="pr", units="mm/day", mean=4), tmp_path / "o.nc")
    run = write(monthly(4, name="PRECC", units="mm/day", mean=4), tmp_path / "r.nc")
    cli("gmrf-cost", run, "--obs", obs).refuses("only a part")


@pytest.mark.parametrize("season", ["ANN", "DJF", "OND", "Jul", "1,7", "JASONDJFMAMJ"])
def test_prepared_files_give_the_results_of_the_raw_ones(season, cli, tmp_path):
    def both(**options):
        rain = monthly(8, name="pr", units="mm/month", mean=90, calendar="standard", **options)
        return xr.merge([rain, monthly(8, calendar="standard", **options | {"seed": 9})], compat="override")

    obs = write(both(), tmp_path / "obs.nc")
    run = write(both(seed=1, lat=np.arange(-40.0, 41, 8), lon=np.arange(0.0, 360, 20)), tmp_path / "run.nc")
    fields, small = ["--var", "tas", "--var", "pr"], tmp_path / "small"
    for path in (obs, run):
        assert (
            cli("prepare", path, *fields, "--season", season, "--no-plot", "-o", small / path.name).code == 0
        )
    raw = cli("gmrf-cost", run, "--obs", obs, *fields, "--season", season, "--format", "csv")
    for words in (["--season", season], []):
        prepared = cli(
            "gmrf-cost", small / "run.nc", "--obs", small / "obs.nc", *fields, *words, "--format", "csv"
        )
        for column in ("cost", "cost_se", "noise_floor", "years"):
            assert_allclose(prepared.column(column), raw.column(column), rtol=1e-10)
    cli("gmrf-cost", small / "run.nc", "--obs", obs, *fields, "--season", "MAM").refuses("cannot supply")


def test_inspect_reports_gaps_repairs_and_problems(cli, tmp_path):
    gappy = monthly().drop_isel(time=[17]).isel(lat=slice(None, None, -1))
    paths = write(gappy, tmp_path / "gappy.nc"), write(monthly().isel(time=[6]), tmp_path / "july.nc")
    gappy, july = cli("inspect", *paths, "--format", "csv").rows
    assert (gappy["period"], gappy["gaps"], gappy["calendar"]) == ("2000-01 to 2002-12", "2001-06", "noleap")
    assert "descending" in gappy["repairs"]
    assert "missing: 2001-06" in gappy["problems"]
    assert "--season Jul" in july["problems"]
    assert cli("inspect", paths[1], "--season", "Jul", "--format", "csv").rows[0]["problems"] == ""
