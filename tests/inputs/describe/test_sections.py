"""Which variables give sections; and that the remedy of each refusal gives the right numbers."""

import subprocess

import numpy as np
import pytest
import xarray as xr

import climstat
from climstat.errors import ClimstatError
from tests.inputs.synthetic import refusal
from tests.sections import HPA, hybrid, volume, written, zonal
from tests.support import LAT, needs_cdo


def january(data, var=(), **options):
    return climstat.prepare(data, var=var, season="Jan", **options)


EXPECTED = volume()["ta"].values[:1].mean(axis=-1)
FORMS = {
    "no longitude": zonal(volume()),
    "a scalar longitude": zonal(volume()).assign_coords(lon=((), 176.25, {"units": "degrees_east"})),
    "one longitude": volume().coarsen(lon=8).mean(),
    "other names and order": zonal(volume()).rename(lat="latitude", plev="level").transpose("latitude", ...),
    "from the top": zonal(volume()).sortby("plev").sortby("lat", ascending=False),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("var", "name"), [((), "ta"), ("ta", "ta"), ("T", "T"), ("ta@zonal", "ta_zonal")])
def test_a_file_that_holds_a_section_gives_it(tmp_path, form, var, name):
    found = january(written(FORMS[form], tmp_path / "a.nc"), var)
    assert found[name].dims == ("time", "plev", "lat")
    np.testing.assert_allclose(found[name], EXPECTED)
    np.testing.assert_allclose(found["plev"], HPA)
    assert ("one longitude" in found.attrs.get("repairs", "")) == form.endswith(
        ("r longitude", "one longitude")
    )


@pytest.mark.parametrize("choice", [{"var": "ta@500"}, {"select": {"plev": 500}}])
def test_one_level_of_a_single_column_is_still_a_map(choice):
    found = january(FORMS["one longitude"], **choice)["ta"]
    assert found.dims == ("time", "lat", "lon")
    np.testing.assert_allclose(found[..., 0], EXPECTED[:, 2])


def test_a_section_gives_no_map():
    with pytest.raises(ClimstatError, match=r"(?s)gives no map.*ta@zonal"):
        january(zonal(volume()), "ta@500")
    with pytest.raises(ClimstatError, match=r"(?s)on levels.*ta@zonal"):
        january(volume(), "ta")


def test_maps_and_sections_may_share_a_folder_and_a_name(tmp_path):
    level = volume(seed=1).isel(plev=1, drop=True)
    written(zonal(volume()).rename(ta="T"), tmp_path / "section.nc")
    written(level.rename(ta="T850"), tmp_path / "map.nc")
    found = january(tmp_path, ["ta@850", "ta@zonal"])
    np.testing.assert_allclose(found["ta"], level["ta"][:1])
    np.testing.assert_allclose(found["ta_zonal"], EXPECTED)
    assert list(january(tmp_path).data_vars) == ["T850"]
    assert list(january(tmp_path, "T").data_vars) == ["T"]

    written(level.rename(ta="T"), tmp_path / "map.nc")
    found = january(tmp_path, ["T", "T@zonal"])
    np.testing.assert_allclose(found["T"], level["ta"][:1])
    np.testing.assert_allclose(found["T_zonal"], EXPECTED)

    written(volume(seed=1).rename(ta="T"), tmp_path / "map.nc")
    np.testing.assert_allclose(january(tmp_path, "T@zonal")["T_zonal"], EXPECTED)


def test_levels_in_files_of_their_own_are_read_once_joined(tmp_path):
    parts = [volume().isel(plev=[level]) for level in range(HPA.size)]
    for number, part in enumerate(parts):
        written(part, tmp_path / f"{number}.nc")
    with pytest.raises(ClimstatError, match=r"(?s)has only one.*cdo merge"):
        january(tmp_path, "ta@zonal")
    joined = xr.concat(parts, "plev", data_vars="minimal")
    np.testing.assert_allclose(january(joined, "ta@zonal")["ta_zonal"], EXPECTED)
    with pytest.raises(ClimstatError, match="has none"):
        january(volume().isel(plev=0, drop=True), "ta@zonal")


def test_model_levels_need_their_coefficients_and_the_surface_pressure(tmp_path):
    data, _ = hybrid(1000.0)
    with pytest.raises(ClimstatError, match="only nominal"):
        january(data.drop_vars(["hyam", "hybm"]), "ta@zonal")
    written(data.drop_vars("PS"), tmp_path / "T.nc")
    with pytest.raises(ClimstatError, match="need the surface pressure"):
        january(tmp_path, "ta@zonal")
    written(data[["PS", "time_bnds"]], tmp_path / "PS.nc")
    found = january(tmp_path, "ta@zonal")["ta_zonal"].sel(plev=400)
    np.testing.assert_allclose(found, EXPECTED[:, 1])


def test_a_variable_with_latitudes_alone_is_no_section():
    data = zonal(volume()).assign(band=(("time", "lat"), np.ones((12, LAT.size))))
    assert list(january(data).data_vars) == ["ta"]
    with pytest.raises(ClimstatError, match="no true latitudes and longitudes"):
        january(data, "band")


def test_stations_have_no_section():
    stations = volume().isel(lat=xr.Variable("station", [0, 1]), lon=xr.Variable("station", [0, 1]))
    with pytest.raises(ClimstatError, match="stations have no zonal mean"):
        january(stations, "ta@zonal")


def test_a_wind_along_a_turned_grid_gives_maps_but_no_section():
    """The grid's x axis points about 30 degrees north of east, and the wind blows along it."""
    y, x = np.meshgrid(np.linspace(-2, 2, 5), np.linspace(-3.5, 3.5, 8), indexing="ij")
    cos, sin = np.sqrt(3) / 2, 0.5
    data = volume().drop_vars(["lat", "lon"]).rename(lat="y", lon="x")
    data = data.assign_coords(lat=(("y", "x"), sin * x + cos * y), lon=(("y", "x"), cos * x - sin * y))
    for name, speed, meaning in (("u", 10, "x_wind"), ("v", 0, "y_wind")):
        attrs = {"units": "m s-1", "standard_name": meaning}
        data[name] = xr.full_like(data["ta"], speed).assign_attrs(attrs)
    with pytest.raises(ClimstatError, match=r"(?s)would mix directions.*u@500"):
        january(data, "u@zonal")
    assert january(data, "u@500")["u"].mean().item() == pytest.approx(10 * cos, rel=0.01)
    data["u"].attrs["standard_name"] = "eastward_wind"
    assert january(data, "u@zonal")["u_zonal"].mean().item() == pytest.approx(10)


def test_a_section_or_a_gridded_dataset_is_taken_instead():
    for data, var in ((zonal(volume()), "ta@500"), (volume(), "ta")):
        assert "--var ta@zonal" in refusal(january, data, var)
        np.testing.assert_allclose(january(data, "ta@zonal")["ta_zonal"], EXPECTED)
    stations = volume().isel(lat=xr.Variable("station", [0, 1]), lon=xr.Variable("station", [0, 1]))
    assert "Give a gridded dataset" in refusal(january, stations, "ta@zonal")
    np.testing.assert_allclose(january(volume(), "ta@zonal")["ta_zonal"], EXPECTED)


@needs_cdo
def test_cdo_merges_the_files_of_single_levels(tmp_path):
    parts = [written(volume().isel(plev=[level]), tmp_path / f"{level}.nc") for level in range(HPA.size)]
    assert "`cdo merge`" in refusal(january, tmp_path, "ta@zonal")
    subprocess.run(["cdo", "-s", "merge", *parts, tmp_path / "all.nc"], check=True)
    np.testing.assert_allclose(january(tmp_path / "all.nc", "ta@zonal")["ta_zonal"], EXPECTED)


def test_a_file_as_grid_gives_other_levels_than_the_standard_ones(tmp_path):
    data, _ = hybrid(1000.0)
    standard = january(data, "ta@zonal")
    assert "give a file that has them as --grid" in standard.attrs["notes"]
    found = january(data, "ta@zonal", grid=written(volume().isel(plev=[1, 2]), tmp_path / "levels.nc"))
    assert found["plev"].values.tolist() == [850, 500]
    np.testing.assert_allclose(found["ta_zonal"], standard["ta_zonal"].sel(plev=[850, 500]))


def test_a_section_of_some_longitudes_is_compared_with_one_of_the_same():
    observed = volume().isel(lon=slice(3))
    run = observed.assign(ta=observed["ta"].copy(data=observed["ta"].values + 2))
    card = climstat.scorecard(run, observed, var="ta@zonal", season="Jan")
    assert "a section of the same longitudes" in card.attrs["warnings"]
    np.testing.assert_allclose(card["mean_bias"], 2)
