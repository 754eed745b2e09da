"""What a variable's steps stand for, given its headers and what the user said."""

import pytest
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from tests.inputs.files import CLEAN, EDGES, STAMPED_ON_FIRSTS
from tests.support import monthly, write


def test_a_mean_from_one_january_to_a_later_june_is_not_called_half_a_year(tmp_path):
    mean = CLEAN.isel(time=[15])
    mean["time_bnds"] = mean["time_bnds"].copy(data=[[0, EDGES[29, 1]]])
    path = write(mean, tmp_path / "mean.nc")
    with pytest.raises(ClimstatError, match=r"If it averages only JFMAMJ.*'season': 'ANN'"):
        prepare(path)
    assert_allclose(prepare(path, select={"season": "ANN"})["tas"].squeeze(), mean["tas"][0])


@pytest.mark.parametrize(("month", "season", "years"), [(6, "Jul", [2000, 2003]), (11, "DJF", [2001, 2004])])
def test_one_season_a_year_without_bounds_can_be_declared(month, season, years, tmp_path):
    picked = STAMPED_ON_FIRSTS.isel(time=slice(month, None, 12))
    with pytest.raises(ClimstatError, match=f"'season': '{season}'"):
        prepare(path := write(picked, tmp_path / "a.nc"), season=season)
    fields = prepare(path, season=season, select={"season": season})
    assert fields["year"].values[[0, -1]].tolist() == years
    assert_allclose(fields["tas"], picked["tas"])


def test_a_field_without_time_is_not_passed_off_as_a_season(tmp_path):
    mean = monthly()[["tas"]].mean("time", keep_attrs=True)
    path = write(mean, tmp_path / "a.nc")
    assert_allclose(prepare(path)["tas"], mean["tas"])
    with pytest.raises(ClimstatError, match="'season': 'JJA'"):
        prepare(path, season="JJA")
    assert_allclose(prepare(path, season="JJA", select={"season": "JJA"})["tas"], mean["tas"])
