"""A covariate from a table, a NetCDF file or a Python object; on the command line, and in a recipe."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, open_result
from climstat.api.surrogate import series_of
from tests.support import monthly, write

YEARS = np.arange(1950, 2050)
VALUES = np.round(((YEARS - 1950) / 50) ** 2, 4)
TABLE = "year,warming\n" + "".join(f"{year},{value}\n" for year, value in zip(YEARS, VALUES))


def check(series):
    assert series["year"].values.tolist() == YEARS.tolist()
    assert_allclose(series, VALUES, atol=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        "Global means\n\n" + TABLE.replace("year", "Year") + "2050,***\n",
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace("\n", ",a remark\n"),
    ],
    ids=["plain", "title and missing end", "decimal commas", "remarks"],
)
def test_tables(text, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    check(series_of(tmp_path / "a.csv"))


def test_one_of_several_columns_must_be_named(tmp_path):
    (tmp_path / "a.csv").write_text(TABLE.replace("\n", ",1\n").replace("warming,1", "warming,other"))
    for name in ("", ":absent"):
        with pytest.raises(ClimstatError, match=r"a\.csv: .* it has warming, other.*FILE:NAME"):
            series_of(f"{tmp_path}/a.csv{name}")
    check(series_of(f"{tmp_path}/a.csv:warming"))


def test_months_give_the_mean_of_each_year(tmp_path):
    dates = pd.date_range("1950-01-01", periods=1200, freq="MS") + pd.Timedelta(days=14)
    months = xr.Dataset({"warming": ("time", np.repeat(VALUES, 12))}, {"time": dates})
    months.assign(other=months["warming"] * 2).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(ClimstatError, match="one series, and this has warming, other"):
        series_of(tmp_path / "a.nc")
    for given in (f"{tmp_path}/a.nc:warming", months, months["warming"], months["warming"].to_series()):
        check(series_of(given))
    check(series_of(pd.Series(VALUES, YEARS)))


def test_a_winter_takes_the_covariate_of_the_year_in_which_it_ends(cli, tmp_path):
    run = write(monthly(25), tmp_path / "run.nc")
    words = "surrogate-sample", run, "--season", "DJF", "--no-plot", "-o", tmp_path / "out.nc"
    assert cli(*words).code == 0
    winters = open_result(tmp_path / "out.nc")["training_year"].values
    first, last = winters[1], winters[-1]
    (tmp_path / "a.csv").write_text("year,x\n" + "".join(f"{year},{year}\n" for year in winters[1:]))
    refused = cli(*words, "--covariate", tmp_path / "a.csv")
    assert f"lacks {winters[0]}" in refused.err
    assert f"--period {first}:{last}" in refused.err
    assert cli(*words, "--covariate", tmp_path / "a.csv", "--period", f"{first}:{last}").code == 0


def test_both_options_are_recipe_keys_and_the_file_is_an_input(cli, tmp_path):
    write(monthly(25), tmp_path / "run.nc")
    (tmp_path / "a.csv").write_text(TABLE)
    (tmp_path / "recipe.toml").write_text(
        'runs = ["run.nc"]\noutput = "results"\n[[step]]\ncommand = "tail-prob"\n'
        'covariate = "a.csv:warming"\n'
        "against-year = 1990\nreturn-period = 5\ncredible = 0\nno-plot = true\n"
    )
    changes = []
    for text in (TABLE, TABLE.replace("1990,0.64", "1990,0.1")):
        (tmp_path / "a.csv").write_text(text)
        assert cli("evaluate", tmp_path / "recipe.toml").code == 0
        (path,) = (tmp_path / "results").rglob("tail-prob.nc")
        result = open_result(path)
        assert "a.csv" in result.attrs["inputs"]
        changes.append(result["mean_level_change"].item())
    assert changes[0] != changes[1]
