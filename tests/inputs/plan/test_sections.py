"""What is said of a field that is read as a section."""

import numpy as np

import climstat
from tests.sections import volume, zonal


def test_a_whole_globe_on_the_same_grid_draws_no_remark():
    found = climstat.prepare(volume(), var="ta@zonal")
    assert not {"repairs", "notes", "warnings"} & set(found.attrs)


def test_part_of_a_circle_draws_a_warning():
    found = climstat.prepare(volume(lon=np.array([10.0, 20, 30])), var="ta@zonal")
    assert "longitudes 5 to 35 alone" in found.attrs["warnings"]


def test_interpolated_and_missing_levels_are_told_apart():
    beyond = climstat.prepare(volume(), var="ta@zonal", grid=zonal(volume([850, 100])))
    assert "only from 1000 to 200 hPa" in beyond.attrs["notes"]
    assert "repairs" not in beyond.attrs
    assert beyond["ta_zonal"].isnull().all("lat").values.tolist() == [[False, True]]
    between = climstat.prepare(volume(), var="ta@zonal", grid=zonal(volume([850, 300])))
    assert "linearly in pressure" in between.attrs["repairs"]
    assert "notes" not in between.attrs


def test_units_and_differences_apply_to_sections():
    data = volume().assign(other=volume(seed=1)["ta"])
    means = data[["ta", "other"]].isel(time=[0]).mean("lon")
    celsius = climstat.prepare(data, var="ta@zonal", season="Jan", units="degC")
    np.testing.assert_allclose(celsius["ta_zonal"], means["ta"] - 273.15)
    gap = climstat.prepare(data, var="gap=ta-other@zonal", season="Jan")
    np.testing.assert_allclose(gap["gap_zonal"], means["ta"] - means["other"])
    del data["ta"].attrs["units"]
    for name in ("ta", "ta_zonal"):
        assumed = climstat.prepare(data, var="ta@zonal", assume_units={name: "K"})
        assert assumed["ta_zonal"].attrs["units"] == "K"
        assert "warnings" not in assumed.attrs
