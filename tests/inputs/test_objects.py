"""Datasets that are not NetCDF files: xarray objects and Zarr stores."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, compare_fields, draw, gmrf_cost, open_result, prepare, save
from tests.support import literal_means, monthly, read_csv, write

CLEAN = monthly(6, calendar="standard")
WINTERS = literal_means(CLEAN, (-1, 0, 1), range(1, 6))
PACKING = {"tas": {"dtype": "i2", "scale_factor": 1e-3, "add_offset": 280.0, "_FillValue": -32767}}


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize(
    "opened",
    [
        xr.open_dataset,
        xr.load_dataset,
        lambda path: xr.open_dataset(path, decode_cf=False),
        lambda path: xr.open_dataset(path, decode_times=False),
        lambda path: xr.open_dataset(path, decode_coords="all"),
        lambda path: xr.open_dataset(path)["tas"],
        lambda path: xr.open_dataset(path, decode_cf=False)["tas"],
    ],
    ids=["lazy", "loaded", "raw", "plain times", "all coordinates", "array", "raw array"],
)
def test_an_object_is_read_as_its_file_is(opened, calendar, tmp_path):
    data = monthly(4, calendar=calendar)
    data["tas"][5, 1, 1] = np.nan
    path = write(data, tmp_path / "a.nc", encoding=PACKING)
    asked = {"season": "JJA", "lon": "-100:100", "units": "degC"}
    expected = prepare(path, **asked)
    found = prepare(opened(path), **asked)
    assert_allclose(found["tas"], expected["tas"], rtol=1e-12)
    assert found["year"].values.tolist() == expected["year"].values.tolist()


def test_an_object_can_give_the_grid():
    obs = prepare(monthly(lat=np.arange(-20.0, 21, 10), lon=np.arange(0.0, 100, 20)))
    assert prepare(CLEAN, grid=obs)["tas"].shape == (6, 5, 5)
    with pytest.raises(ClimstatError, match="the dataset is a ndarray"):
        prepare(np.zeros(3))


def test_prepared_fields_can_be_saved_drawn_and_read_again(tmp_path):
    fields = prepare(CLEAN, season="DJF")
    assert len(save(fields, tmp_path / "a.nc", draw(fields))) == 3
    assert read_csv(tmp_path / "a.csv")[0]["years"] == "5"
    assert_allclose(open_result(tmp_path / "a.nc")["tas"], WINTERS)
    assert_allclose(prepare(tmp_path / "a.nc")["tas"], WINTERS)


def test_xarrays_winters_get_our_years():
    seasons = xr.decode_cf(CLEAN)["tas"].resample(time="QS-DEC").mean().isel(time=slice(1, -1))
    winters = seasons.sel(time=seasons["time"].dt.month == 12)
    ours = prepare(CLEAN, season="DJF")
    for found in (prepare(seasons, season="DJF"), prepare(winters, season="DJF"), prepare(winters)):
        assert found["year"].values.tolist() == [2001, 2002, 2003, 2004, 2005]
        assert found.attrs["season"] == "DJF"
        assert_allclose(found["tas"], winters)
    # Unweighted months differ a little from ours, and a wrong year would differ much.
    assert compare_fields([winters, winters + 1], ours, regions=1)["rmse"][0] < 0.1
    assert "(2001-2005)" in gmrf_cost(ours, winters).attrs["summary"]


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_zarr_store_is_a_dataset_and_a_run(zarr_format, cli, tmp_path):
    pytest.importorskip("zarr")
    store = tmp_path / "archive/a.zarr"
    xr.decode_cf(CLEAN).to_zarr(store, zarr_format=zarr_format, consolidated=False)
    assert_allclose(prepare(store, season="DJF")["tas"], WINTERS)
    assert_allclose(prepare(store.parent, season="DJF")["tas"], WINTERS)

    write(monthly(8, seed=1), tmp_path / "obs.nc")
    recipe = tmp_path / "recipe.toml"
    recipe.write_text('runs = "archive/*"\n[[step]]\ncommand = "gmrf-cost"\nobs = "obs.nc"\nno-plot = true')
    for years in (6, 7):
        assert cli("evaluate", recipe).code == 0
        (row,) = read_csv(tmp_path / "scores/ledger.csv")
        assert (row["run"], row["years"]) == ("a", str(years))
        further = xr.decode_cf(monthly(1, first=2000 + years, calendar="standard"))
        further.to_zarr(store, append_dim="time", consolidated=False)
