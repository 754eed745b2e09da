"""Each form of grid gives the numbers of its clean twin."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.engine.sphere import unit_vectors
from climstat.inputs.space.grids import unrotate
from tests.support import LAT, LON, literal_means, monthly, write, yearly


def signed(clean):
    return clean.assign_coords(lon=clean.lon.copy(data=(LON + 180) % 360 - 180))


def bare(clean, **names):
    return clean.assign_coords(lat=LAT, lon=LON).rename(**names)


def two_dimensional(clean):
    lat, lon = np.meshgrid(LAT, LON, indexing="ij")
    flat = clean.drop_vars(["lat", "lon"]).rename(lat="j", lon="i")
    return flat.assign_coords(nav_lat=(("j", "i"), lat), nav_lon=(("j", "i"), lon))


FORMS = {
    "-180..180": lambda c: signed(c).sortby("lon"),
    "-180..180 unsorted": signed,
    "cyclic column": lambda c: c.isel(lon=[*range(8), 0]).assign_coords(lon=np.append(LON, 360)),
    "descending": lambda c: c.isel(lat=slice(None, None, -1), lon=slice(None, None, -1)),
    "transposed": lambda c: c.transpose("lon", "time", "lat", ...),
    "other names": lambda c: c.rename(lat="row", lon="column"),
    "no attributes": lambda c: bare(c, lat="Latitude", lon="Longitude"),
    "x and y": lambda c: bare(c, lat="y", lon="x"),
    "not named after their dimension": lambda c: c.rename_dims(lat="j", lon="i"),
    "dangling bounds": lambda c: c.assign_coords(lat=c.lat.assign_attrs(bounds="nowhere")),
    "two-dimensional": two_dimensional,
    "length-one dimensions": lambda c: c.assign(tas=c.tas.expand_dims(height=[2.0], zlev=1)),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_rectilinear_grids(form, tmp_path):
    clean = monthly()
    path, expected = write(FORMS[form](clean), tmp_path / "a.nc"), literal_means(clean, range(12), range(3))
    for box, lon, columns in (
        ("-50:50", [-45, 0, 45], [7, 0, 1]),
        ("310:50", [-45, 0, 45], [7, 0, 1]),
        ("135:-135", [135, 180, 225], [3, 4, 5]),
        ("0:360", LON, range(8)),
    ):
        fields = prepare(path, lat="-15:30", lon=box)
        assert_allclose(fields["lat"], LAT[1:])
        assert_allclose(fields["lon"], lon)
        assert_allclose(fields["tas"], expected[:, 1:][..., columns])


def test_a_region_across_the_seam_of_its_file_is_joined(tmp_path):
    fields = prepare(write(monthly(lon=[0.0, 10.0, 340.0, 350.0]), tmp_path / "a.nc"))
    assert fields["lon"].values.tolist() == [-20, -10, 0, 10]


def test_jitter_and_orientation_between_files_make_one_grid(tmp_path):
    clean = monthly(lat=LAT + 1 / 3, lon=LON + 1 / 3)
    write(clean.isel(time=slice(7)), tmp_path / "a.nc")
    rest = clean.assign_coords(lat=clean.lat.astype("f4"), lon=clean.lon.astype("f4"))
    write(rest.isel(time=slice(7, 20)), tmp_path / "b.nc")
    write(rest.isel(time=slice(20, None), lat=slice(None, None, -1)), tmp_path / "c.nc")
    assert_allclose(prepare(tmp_path)["tas"], literal_means(clean, range(12), range(3)), rtol=1e-12)


def test_an_empty_region_gives_the_extent(tmp_path):
    with pytest.raises(
        ClimstatError, match="empty, as the grid has latitudes -30 to 30, longitudes 0 to 315"
    ):
        prepare(write(monthly(), tmp_path / "a.nc"), lat="50:60")


def test_masks(tmp_path):
    places = yearly(np.ones((2, 3)), lat=[-80.0, 25.0], lon=[10.0, 180.0, 320.0])
    path = write(places, tmp_path / "a.nc")
    land = [[True, False, False], [True, False, False]]  # Antarctica, Ross and Weddell Seas; Sahara, oceans
    assert np.isfinite(prepare(path, mask="land", lon="0:360")["tas"]).values.tolist() == land
    assert np.isnan(prepare(path, mask="ocean", lon="0:360")["tas"]).values.tolist() == land
    share = yearly([[0, 49, 51], [100, np.nan, 1]], "sftlf", "%", lat=places.lat, lon=places.lon)
    kept = prepare(path, mask=f"{write(share, tmp_path / 'm.nc')}:sftlf", lon="0:360")["tas"]
    assert np.isfinite(kept).values.tolist() == [[False, False, True], [True, False, False]]


def smooth(lat, lon):
    return 280 + unit_vectors(lat, lon) @ [6.0, -4.0, 9.0]


def test_unrotating_matches_the_published_cordex_corner():
    corner = unrotate(np.array([-23.375]), np.array([-28.375]), 39.25, -162.0)
    assert_allclose([corner.lat.item(), corner.lon.item()], [21.988, -10.064], atol=1e-3)


def scattered_source(kind):
    if kind == "unstructured":
        count = np.arange(20_000) + 0.5
        lat, lon = np.degrees(np.arcsin(count / 10_000 - 1)), count * 137.50776405 % 360
        return xr.Dataset({"tas": ("ncol", smooth(lat, lon)), "lat": ("ncol", lat), "lon": ("ncol", lon)})
    rlat, rlon = np.arange(-20.0, 20.1), np.arange(-25.0, 25.1)
    true = unrotate(rlat, rlon, 39.25, -162.0)
    source = xr.Dataset({"tas": (("rlat", "rlon"), smooth(true.lat, true.lon))}, {"rlat": rlat, "rlon": rlon})
    if kind == "curvilinear":
        return source.assign_coords(lat=(("rlat", "rlon"), true.lat), lon=(("rlat", "rlon"), true.lon))
    source["tas"].attrs["grid_mapping"] = "pole"
    return source.assign(
        pole=((), 0, {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0})
    )


@pytest.mark.parametrize("kind", ["rotated", "curvilinear", "unstructured"])
@pytest.mark.parametrize(
    ("method", "error"), [("bilinear", 0.005), ("conservative", 0.05), ("nearest", 0.25)]
)
def test_sources_that_are_not_rectilinear(kind, method, error, tmp_path):
    target = yearly(np.zeros((45, 90)), lat=np.arange(-88.0, 90, 4), lon=np.arange(-178.0, 180, 4))
    path = write(scattered_source(kind), tmp_path / "a.nc")
    field = prepare(path, grid=write(target, tmp_path / "grid.nc"), regrid=method)["tas"]
    errors = np.abs(field - smooth(*np.meshgrid(field.lat, field.lon, indexing="ij")))
    if kind == "unstructured":
        # Its points are farther apart; and polar target cells, being narrower still, see only the nearest.
        assert errors.sel(lat=slice(-62, 62)).values.max() < error * 2
        assert errors.values.max() < 0.25
    else:
        assert errors.sel(lat=slice(38, 62), lon=slice(-5, 38)).values.max() < error
        assert field.sel(lat=slice(-90, 20)).isnull().all()
        assert field.sel(lon=slice(80, 180)).isnull().all()


def test_a_curvilinear_reference_gets_a_regular_grid(tmp_path):
    fields = prepare(write(scattered_source("rotated"), tmp_path / "a.nc"))
    assert_allclose(np.diff(fields["lon"]), 1)
    assert_allclose(fields["tas"].sel(lat=50.5, lon=10.5), smooth(50.5, 10.5), atol=0.005)


@pytest.mark.parametrize("names", [("rlat", "rlon"), ("y", "x")])
def test_rotated_or_counted_axes_are_never_geographic(names, tmp_path):
    source = xr.Dataset({"tas": (names, np.ones((4, 5)))}, {names[0]: np.arange(4), names[1]: np.arange(5)})
    with pytest.raises(ClimstatError, match="no true latitudes"):
        prepare(write(source, tmp_path / "a.nc"), var="tas")


def test_oversized_work_is_refused_before_it_starts(tmp_path):
    with pytest.raises(ClimstatError, match=r"pass the limit.*`grid`"):
        prepare(write(monthly(), tmp_path / "a.nc"), grid=0.01)
