from glob import glob

import numpy as np
import pytest
import xarray as xr

from climstat import prepare


@pytest.mark.parametrize(
    ("dataset", "var", "season", "place", "value"),
    [
        ("alps/cesm", "tas", "DJF", (46.42, 10), 271.6594),
        ("alps/cesm", "tas", "JJA", (46.42, 10), 288.3832),
        ("alps/cesm", "pr", "JJA", (46.42, 10), 1.29450),
        ("alps/era5", "pr", "JJA", (47, 11), 5.85455),
    ],
)
def test_reference_seasonal_means(dataset, var, season, place, value, shared):
    field = prepare(dataset, var=var, season=season, period="1990")[var]
    assert field.sel(lat=place[0], lon=place[1], method="nearest").item() == pytest.approx(value, rel=5e-6)


def test_every_file_is_inspected(cli, shared):
    paths = glob("**/*.nc", recursive=True)
    rows = cli("inspect", *paths, "--format", "csv").rows
    assert len({row["dataset"] for row in rows}) == len(paths)
    assert all(row["grid"] and row["period"] for row in rows)
    refused = {row["dataset"][:8] for row in rows if row["problems"]}
    assert refused == {"T2m", "nemo_1m_", "tas_rota", "sel_cera"}  # single months, and members


@pytest.mark.parametrize(
    ("dataset", "options", "place", "low", "high"),
    [
        ("nemo*", {"season": "Jan"}, (0, 160), 27, 32),
        ("tas_rotated*", {"season": "Jan", "grid": 1}, (60, 40), 255, 272),
        ("camse*", {"grid": 5}, (0, 160), 288, 294),
        ("PATTERN*", {"var": "tas"}, (-85, 90), -60, -35),
        ("T2m.nc", {"season": "Jan"}, (65, 120), 225, 250),
    ],
)
def test_oddities_give_physical_values(dataset, options, place, low, high, shared):
    (field,) = prepare(f"oddities/{dataset}", **options).data_vars.values()
    assert low < field.sel(lat=place[0], lon=place[1], method="nearest").item() < high


def test_a_climatology_in_year_zero(shared):
    (path,) = glob("oddities/pr_GPCP*")
    summer = xr.load_dataset(path, decode_times=False)["pr"].values[5:8].astype(float)
    np.testing.assert_allclose(prepare(path, season="JJA")["pr"], 86400 * np.average(summer, 0, [30, 31, 31]))


def test_differing_overlap_names_both_files(cli, shared):
    cli("prepare", "oddities/tas_Amon_HadGEM2*").refuses("208012-209912", "209912-212411", "--overlap")
    assert (
        cli("prepare", "oddities/tas_Amon_HadGEM2*", "--overlap", "last", "--format", "csv").column("years")
        == 43
    )
