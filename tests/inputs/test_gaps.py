"""Records that lack some years, which the reader allows for the surrogate."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from climstat import ClimstatError, open_result, prepare, tail_prob

DATES = pd.date_range("1980-01-01", periods=360, freq="MS") + pd.Timedelta(days=14)
STATION = xr.Dataset(
    {"tas": (("time", "lat", "lon"), np.random.default_rng(0).normal(10, 2, (360, 1, 1)), {"units": "degC"})},
    {"time": DATES, "lat": [52.1], "lon": [5.2]},
)
PRESENT = xr.DataArray((DATES.year != 1985) & (DATES != "1999-07-15"), dims="time")


@pytest.mark.parametrize("options", [("--reduce", "max"), ("--season", "JJA", "--each-month")])
def test_absent_steps_are_the_same_as_missing_values(options, cli, tmp_path):
    STATION.isel(time=PRESENT).to_netcdf(tmp_path / "absent.nc")
    STATION.where(PRESENT).to_netcdf(tmp_path / "missing.nc")
    results = []
    for order in (("absent.nc", "missing.nc"), ("missing.nc", "absent.nc")):
        words = *(tmp_path / name for name in order), *options, "--covariate", "mean", "--point", "52.1,5.2"
        outcome = cli("tail-prob", *words, "--return-period", 20, "--no-plot", "-o", tmp_path / "out.nc")
        assert "absent: years that are absent or incomplete were left out (1985, 1999)" in outcome.err
        results.append(open_result(tmp_path / "out.nc").load())
    first, second = np.split(results[0]["training"].values, 2)
    assert np.array_equal(first, second)
    assert np.unique(results[0]["training_year"]).size == 28
    xr.testing.assert_allclose(results[0]["return_level"], results[1]["return_level"])


def test_a_period_beyond_the_record_is_still_refused(cli, tmp_path):
    STATION.isel(time=PRESENT).to_netcdf(tmp_path / "absent.nc")
    words = "tail-prob", tmp_path / "absent.nc", "--return-period", 20, "--period"
    assert "needs data that are missing" in cli(*words, "1980:2012").err
    assert "add --point 52.1,5.2" in cli(*words, "1982:2009", "-v").err


def test_prepare_leaves_absent_years_out_only_if_told():
    station = STATION.isel(time=PRESENT)
    with pytest.raises(ClimstatError, match="gaps=True"):
        prepare(station)
    found = prepare(station, gaps=True)
    assert "left out (1985, 1999)" in found.attrs["warnings"]
    whole = prepare(STATION)
    xr.testing.assert_equal(found, whole.isel(time=~whole["year"].isin([1985, 1999])))
    assert tail_prob(found, return_period=20)["training_samples"] == 28
