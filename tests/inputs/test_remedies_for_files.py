"""Following the remedies that are offered for grids and for repeated steps gives the right numbers."""

import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import prepare
from climstat.inputs.space.healpix import centres
from tests.inputs.synthetic import (
    EAST,
    NORTH,
    dataset,
    dated,
    in_files,
    months,
    on_grid,
    refusal,
    variable,
    years,
)

MAP = np.array([[280.0, 281, 282], [290, 291, 292]])
LON, LAT = np.meshgrid([0.0, 10, 20], [0.0, 10])
GRID = "gridtype=lonlat\nxsize=3\nysize=2\nxvals=0 10 20\nyvals=0 10\n"


def tool(name, *words):
    if not shutil.which(name):
        pytest.skip(f"needs {name}")
    subprocess.run([name, *map(str, words)], check=True, capture_output=True)


def saved(data, path):
    data.to_netcdf(path, format="NETCDF3_64BIT")
    return path


def tas_of(data, **options):
    return prepare(data, var="tas", **options)["tas"].squeeze()


# --- Grids

UNPLACED = dataset(tas=variable("y x", MAP, units="K"))


def mesh(shift=0, names=("lat", "lon")):
    lat, lon = names
    return dataset(**{lat: variable("y x", LAT + shift, **NORTH), lon: variable("y x", LON, **EAST)})


def projected(**mapping):
    return dataset(
        tas=variable("y x", MAP, units="K", grid_mapping="crs"),
        crs=xr.Variable((), 0, {"grid_mapping_name": "lambert_azimuthal_equal_area"} | mapping),
        y=variable("y", [0.0, 1.0]),
        x=variable("x", [0.0, 1.0, 2.0]),
    )


@pytest.mark.parametrize("data", [UNPLACED, projected()], ids=["no positions", "an incomplete mapping"])
def test_setting_the_grid_with_cdo(data, tmp_path):
    assert "`cdo setgrid`" in refusal(tas_of, saved(data, tmp_path / "a.nc"))
    (tmp_path / "grid").write_text(GRID)
    tool("cdo", f"setgrid,{tmp_path}/grid", tmp_path / "a.nc", tmp_path / "b.nc")
    assert_allclose(tas_of(tmp_path / "b.nc"), MAP)


def test_completing_a_grid_mapping():
    data = projected(latitude_of_projection_origin=5.0, longitude_of_projection_origin=10.0)
    assert "no units of length. Complete it" in refusal(tas_of, data)
    data = data.assign_coords(
        y=variable("y", [-555.0, 555], units="km"), x=variable("x", [-1110.0, 0, 1110], units="km")
    )
    assert_allclose(tas_of(data, grid=2, regrid="nearest").sel(lat=9, lon=19), 292)


def test_adding_the_mesh_and_only_that(tmp_path):
    field = saved(UNPLACED, tmp_path / "field.nc")
    own = saved(mesh(), tmp_path / "own.nc")
    other = saved(mesh(30, ("clat", "clon")), tmp_path / "other.nc")
    assert "FILES,MESH.nc" in refusal(tas_of, field)
    assert "Give only its own mesh, or name" in refusal(tas_of, f"{field},{own},{other}")
    saved(dataset(tas=variable("y x", MAP, units="K", coordinates="lat lon")), tmp_path / "named.nc")
    for paths in (f"{field},{own}", f"{tmp_path}/named.nc,{own},{other}"):
        found = tas_of(paths)
        assert_allclose(found, MAP)
        assert found["lat"].values.tolist() == [0, 10]


@pytest.mark.parametrize(
    ("stored", "remedy"),
    [
        (
            dataset(tas=variable("y x", MAP, coordinate_interpolation="lat: lon: bilinear")),
            "a latitude and a longitude for every cell",
        ),
        (
            dataset(tas=variable("land", MAP.ravel()), land=variable("land", np.arange(6), compress="y x")),
            "others for its grid",
        ),
    ],
)
def test_writing_a_form_that_is_not_read_on_its_full_grid(stored, remedy):
    assert remedy in refusal(tas_of, stored)
    full = mesh().assign(tas=variable("y x", stored["tas"].values.reshape(2, 3), units="K"))
    assert_allclose(tas_of(full), MAP)


def test_giving_faces_that_were_written_together(tmp_path):
    lat, lon = (angles.reshape(6, 8, 4)[:, :4] for angles in centres(np.arange(192), 4, nested=True))

    def write_face(face, unit):
        data = dataset(
            tas=variable("y x", np.full((4, 4), 280.0), units=unit),
            lat=variable("y x", lat[face], **NORTH),
            lon=variable("y x", lon[face], **EAST),
        )
        saved(data, tmp_path / f"a.tile{face + 1}.nc")

    for face in range(6):
        write_face(face, "K" if face else "degC")
    assert "written together" in refusal(tas_of, tmp_path)
    write_face(0, "K")
    assert tas_of(tmp_path).mean() == pytest.approx(280)


def test_completing_a_healpix_mapping_with_ncatted(tmp_path):
    data = dataset(
        tas=variable(
            "cell", 280 + centres(np.arange(48), 2, nested=True)[0] / 10, grid_mapping="crs", units="K"
        ),
        crs=xr.Variable((), 0, {"grid_mapping_name": "healpix"}),
    )
    path = saved(data, tmp_path / "a.nc")
    for name, value in {"refinement_level": "l,1", "indexing_scheme": "c,nested"}.items():
        assert f"state it as the mapping's {name}" in refusal(tas_of, path)
        tool("ncatted", "-a", f"{name},crs,o,{value}", path)
    assert tas_of(path, grid=10, regrid="nearest").sel(lat=65, lon=45) == pytest.approx(286.644, abs=1e-3)


def test_a_series_of_area_means_is_called_so_and_its_maps_are_read(tmp_path):
    maps = years([MAP, MAP + 1])
    series = maps.mean(("lat", "lon"), keep_attrs=True)
    assert "as a series of area means does. Give the maps" in refusal(tas_of, series)
    assert "If it holds series of area means, give the maps" in refusal(prepare, series)
    from_cdo = years([286, 287], lat=[0], lon=[0])
    elsewhere = saved(on_grid(lat=(30, 40)), tmp_path / "grid.nc")
    assert "area means, give the maps" in refusal(tas_of, from_cdo, grid=elsewhere)
    assert_allclose(tas_of(maps), [MAP, MAP + 1])


# --- Repeated steps


def test_joining_the_parts_of_a_map_with_cdo(tmp_path):
    parts = [years([MAP + 5 * part], lon=np.array([0, 10, 20]) + 30 * part) for part in (0, 1)]
    files = in_files(tmp_path / "parts", *parts).files
    whole = saved(on_grid(lon=10 * np.arange(6)), tmp_path / "whole.nc")
    assert "`cdo collgrid`" in refusal(tas_of, tmp_path / "parts", grid=whole)
    tool("cdo", "collgrid", *files, tmp_path / "a.nc")
    assert_allclose(tas_of(tmp_path / "a.nc"), np.hstack([MAP, MAP + 5]))


def test_dating_successive_files_with_cdo_or_giving_them_separately(tmp_path):
    files = in_files(tmp_path / "undated", on_grid(MAP), on_grid(MAP + 1)).files
    assert "`cdo settaxis`; otherwise give them separately" in refusal(tas_of, tmp_path / "undated")
    assert_allclose(tas_of(files[1]), MAP + 1)
    for year, file in enumerate(files, start=2001):
        tool("cdo", f"settaxis,{year}-07-02,12:00,1year", file, tmp_path / f"{year}.nc")
    assert_allclose(tas_of(f"{tmp_path}/*.nc"), [MAP, MAP + 1])


def forecast(starts, leads):
    """Its value is 280 plus the lead, which is in days."""
    data = on_grid(np.add.outer(np.full(len(starts), 280.0), leads), dims="reftime step")
    start = {"units": "days since 2001-02-01", "standard_name": "forecast_reference_time"}
    return data.assign_coords(reftime=("reftime", starts, start), step=("step", leads, {"units": "days"}))


def test_taking_one_start_or_one_lead_of_forecasts(tmp_path):
    starts = np.arange(-2.0, 28)
    in_files(tmp_path / "leads", forecast(starts, [1.0]), forecast(starts, [2.0]))
    assert "of one start, or of one lead" in refusal(tas_of, tmp_path / "leads", season="Feb")
    assert_allclose(tas_of(tmp_path / "leads/1.nc", season="Feb"), 282)

    in_files(tmp_path / "starts", *(forecast([start], [1.0, 2.0]) for start in starts))
    assert "--select step=VALUE" in refusal(tas_of, tmp_path / "starts", season="Feb")
    assert_allclose(tas_of(tmp_path / "starts", season="Feb", select={"step": 2}), 282)


def test_correcting_the_calendar_with_ncatted(tmp_path):
    """Months of 30 days are stamped twice in January by a calendar of 365 days."""
    path = saved(dated(280 + np.arange(12), 30 * np.arange(12) + 0.5), tmp_path / "a.nc")
    assert "correct its calendar" in refusal(tas_of, path, season="Jan")
    tool("ncatted", "-a", "calendar,time,o,c,360_day", path)
    assert_allclose(tas_of(path), 285.5)


def test_adding_the_files_with_the_surface_pressure(tmp_path):
    """At 1000 hPa on the ground, the level of 0.5 is that of 500 hPa."""
    sigma = {"standard_name": "atmosphere_sigma_coordinate", "formula_terms": "sigma: lev ps: ps"}
    ta = months(np.tile([220.0, 250, 280], (12, 1)), name="ta", dims="lev")
    ps = months(np.full(12, 1e5), name="ps", units="Pa")
    in_files(tmp_path, ta.assign_coords(lev=("lev", [0.2, 0.5, 0.9], sigma)), ps.isel(time=slice(6)))
    assert "Add the files that hold it" in refusal(prepare, tmp_path, var="ta@500")
    saved(ps.isel(time=slice(6, None)), tmp_path / "rest.nc")
    assert_allclose(prepare(tmp_path, var="ta@500")["ta"], 250)
