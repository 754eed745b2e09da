"""Reading the reference, in one season or in several."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from climstat import prepare
from climstat.inputs.execute import slabs
from tests.inputs.files import FOUR_YEARS, GRID_FORMS, TIME_FORMS
from tests.support import literal_means, monthly, with_values, write


@given(
    time=st.sampled_from(sorted(TIME_FORMS.keys() - {"valid_time"})),
    space=st.sampled_from(sorted(GRID_FORMS)),
    celsius=st.booleans(),
    cuts=st.sets(st.integers(2, 34), max_size=3),
    order=st.permutations(range(4)),
    slab=st.sampled_from([1, 100, 10**6]),
)
def test_any_mix_of_forms_gives_the_same_means(tmp_path_factory, time, space, celsius, cuts, order, slab):
    clean, folder = monthly(), tmp_path_factory.mktemp("mix")
    odd = with_values(clean, clean.tas - 273.15, units="C") if celsius else clean
    odd = GRID_FORMS[space](TIME_FORMS[time](odd))
    for name, steps in zip(order, np.split(np.arange(odd.sizes["time"]), sorted(cuts))):
        write(odd.isel(time=steps).rename(tas="TREFHT"), folder / f"{name}.nc")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(slabs, "SLAB_VALUES", slab)
        field = prepare(folder, var="tas", season="DJF", lon="0:360", units="K")["tas"]
    assert_allclose(field, literal_means(clean, (-1, 0, 1), [1, 2]), rtol=1e-12)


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


def test_an_empty_month_and_misspelt_remedies_are_named(cli, tmp_path):
    path = write(
        with_values(FOUR_YEARS, FOUR_YEARS.tas.where(FOUR_YEARS.time != FOUR_YEARS.time[30])),
        tmp_path / "blank.nc",
    )
    cli("witch-hat", path).refuses("blank: tas is missing everywhere in 2002")
    warnings = prepare(path, select={"foo": 1}, assume_units={"bar": "K"}).attrs["warnings"]
    assert "foo" in warnings
    assert "bar" in warnings
