"""Values land where their file, or another file of the dataset, says that they are."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.engine.sphere import unit_vectors
from climstat.inputs.space.coordinates import Positions
from climstat.inputs.space.grids import unrotate
from climstat.inputs.space.mesh_files import MeshFiles
from tests.inputs.synthetic import EAST, NORTH, dataset, on_grid, refusal, variable, variables_of
from tests.support import literal_means, monthly, write


def smooth(lat, lon):
    return 280 + unit_vectors(lat, lon) @ [3.0, -4.0, 12.0]


def assert_placed(fields, error, cells=None):
    values = fields["tas"].values.reshape(fields.sizes["lat"], -1)
    expected = smooth(*np.meshgrid(fields["lat"], fields["lon"], indexing="ij"))
    assert np.nanmax(np.abs(values - expected)) < error
    assert np.isfinite(values).sum() >= (cells or values.size / 3)


def field(dims, lat, lon, **attrs):
    return xr.Dataset({"tas": (dims, smooth(lat, lon), {"units": "K"} | attrs)})


def spiral(count=3000):
    """Points spread evenly over the globe."""
    index = np.arange(count)
    return np.degrees(np.arcsin((2 * index + 1) / count - 1)), index * 137.507764 % 360


def cube(side=12):
    a, b = np.meshgrid(*2 * [np.tan(np.pi / 2 * ((np.arange(side) + 0.5) / side - 0.5))])
    one = np.ones_like(a)
    faces = [(one, a, b), (-a, one, b), (-b, -a, one), (-one, -b, -a), (b, -one, -a), (b, a, -one)]
    x, y, z = np.moveaxis(faces, 1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x)) % 360


#: The field's dimension, the mesh's, the names and the unit of its positions, and the field's attributes.
MESHES = {
    "MPAS": ("nCells", "nCells", "latCell", "lonCell", "radians", {}),
    "old MPAS": ("nCells", "nCells", "latCell", "lonCell", "", {}),
    "FESOM": ("nod2", "nod2", "lat", "lon", "degrees", {}),
    "ICON": ("ncells", "cell", "clat", "clon", "radian", {"coordinates": "clat clon"}),
    "bare ICON": ("ncells", "cell", "clat", "clon", "radian", {}),
}


def on_mesh(model, order=slice(None)):
    dim, mesh_dim, lat_name, lon_name, unit, attrs = MESHES[model]
    lat, lon = (degrees[order] for degrees in spiral())
    scale = 1 if unit == "degrees" else np.pi / 180
    positions = {lat_name: scale * lat, lon_name: scale * lon}
    mesh = xr.Dataset({name: (mesh_dim, values, {"units": unit}) for name, values in positions.items()})
    return field(dim, lat, lon, **attrs), mesh


@pytest.mark.parametrize("model", MESHES)
def test_positions_in_another_file(model, tmp_path):
    values, mesh = on_mesh(model)
    write(values, tmp_path / "out.nc")
    with pytest.raises(ClimstatError, match="Add the file with its mesh"):
        prepare(tmp_path, var="tas")
    write(mesh, tmp_path / "mesh.nc")
    assert_placed(prepare(tmp_path, grid=10, regrid="bilinear"), 0.02, cells=648)


def test_the_wrong_mesh_is_not_used(tmp_path):
    values, mesh = on_mesh("ICON")
    other = on_mesh("ICON", slice(None, None, -1))[1]
    write(values.assign_attrs(uuidOfHGrid="a"), tmp_path / "out.nc")
    write(mesh.assign_attrs(uuidOfHGrid="a"), tmp_path / "own.nc")
    write(other, tmp_path / "another.nc")
    with pytest.raises(ClimstatError, match="could be any of"):
        prepare(tmp_path, var="tas")
    write(other.assign_attrs(uuidOfHGrid="b"), tmp_path / "another.nc")
    assert_placed(prepare(tmp_path, grid=10, regrid="bilinear"), 0.02)


@pytest.mark.parametrize(
    "y, x, names, attrs",
    [
        ("yt_ocean", "xt_ocean", ("geolat_t", "geolon_t"), {"coordinates": "geolon_t geolat_t"}),
        ("yh", "xh", ("geolat", "geolon"), {}),
    ],
)
def test_true_positions_outrank_nominal_axes(y, x, names, attrs, tmp_path):
    axes = {y: (y, np.arange(50.0, 88, 2), NORTH), x: (x, np.arange(-40.0, 40, 2), EAST)}
    true = unrotate(axes[y][1] - 70, axes[x][1], 20.0, 180.0)
    write(field((y, x), true.lat, true.lon, **attrs).assign_coords(axes), tmp_path / "month.nc")
    assert "only nominal" in prepare(tmp_path).attrs["warnings"]
    assert "warnings" not in prepare(tmp_path, lat="50:60").attrs
    static = {names[0]: ((y, x), true.lat, NORTH), names[1]: ((y, x), true.lon, EAST)}
    write(xr.Dataset(static, axes), tmp_path / "static.nc")
    fields = prepare(tmp_path, grid=4, regrid="bilinear")
    assert_placed(fields, 0.01, cells=200)
    assert "warnings" not in fields.attrs


@pytest.mark.parametrize("named", ["lons lats", "Xdim Ydim lons lats", ""])
@pytest.mark.parametrize("method, error", [("bilinear", 0.1), ("conservative", 0.5), ("nearest", 1.3)])
def test_the_faces_of_a_cube_make_one_globe(named, method, error, tmp_path):
    lat, lon = cube()
    dims = ("nf", "Ydim", "Xdim")
    geos = field(dims, lat, lon, coordinates=named).assign(lats=(dims, lat, NORTH), lons=(dims, lon, EAST))
    geos["Ydim"] = "Ydim", lat[0, :, 0], NORTH | {"long_name": "Fake Latitude for GrADS Compatibility"}
    geos["Xdim"] = "Xdim", lon[0, 0], EAST | {"long_name": "Fake Longitude for GrADS Compatibility"}
    assert_placed(prepare(write(geos, tmp_path / "a.nc"), grid=10, regrid=method), error, cells=648)


def test_faces_in_files_of_their_own(tmp_path):
    dims = ("grid_yt", "grid_xt")
    counts = {dim: (dim, np.arange(1.0, 13), units) for dim, units in zip(dims, (NORTH, EAST))}
    year = monthly(1).drop_vars(["tas", "lat", "lon"])
    for face, (lat, lon) in enumerate(zip(*cube()), 1):
        values = field(dims, lat, lon).expand_dims(time=12).merge(year).assign_coords(counts)
        write(values, tmp_path / f"20000101.atmos_month.tile{face}.nc")
    with pytest.raises(ClimstatError, match="no true latitudes"):
        prepare(tmp_path, var="tas")
    for face, (lat, lon) in enumerate(zip(*cube()), 1):
        spec = xr.Dataset({"grid_latt": (dims, lat, NORTH), "grid_lont": (dims, lon, EAST)}, counts)
        write(spec, tmp_path / f"grid_spec.tile{face}.nc")
    assert_placed(prepare(tmp_path, grid=10, regrid="bilinear"), 0.1, cells=648)
    assert_placed(prepare(tmp_path, grid=10, regrid="bilinear", lat="70:90"), 0.1, cells=72)


@pytest.mark.parametrize("overlap", [None, "first"])
def test_parts_of_the_globe_are_not_repeats(overlap, tmp_path):
    write(monthly().isel(lon=slice(4)), tmp_path / "east.nc")
    write(monthly().isel(lon=slice(4, 8)), tmp_path / "west.nc")
    with pytest.raises(ClimstatError, match="same dates for different places") as refusal:
        prepare(tmp_path, overlap=overlap)
    assert "--overlap" not in refusal.value.for_terminal


def test_axes_that_count_are_not_degrees(tmp_path):
    true = unrotate(np.arange(-10.0, 10), np.arange(-10.0, 10), 40.0, -170.0)
    counted = field(("lat", "lon"), true.lat, true.lon).assign_coords(lat=np.arange(20), lon=np.arange(20))
    with pytest.raises(ClimstatError, match="no true latitudes"):
        prepare(write(counted, tmp_path / "a.nc"), var="tas")
    placed = counted.assign(nav_lat=(("lat", "lon"), true.lat), nav_lon=(("lat", "lon"), true.lon))
    assert_placed(prepare(write(placed, tmp_path / "b.nc"), regrid="bilinear"), 0.01)


RADIUS = 6371e3


def from_north_pole(x, y):
    """The polar stereographic projection of a sphere, inverted by hand, with 45W straight down."""
    return 90 - 2 * np.degrees(np.arctan(np.hypot(x, y) / (2 * RADIUS))), np.degrees(np.arctan2(x, -y)) - 45


def projected(unit="km", metres=1e3, false_easting=0.0, grid_mapping="crs"):
    axis = np.arange(-3e6, 3e6, 1e5)
    dataset = field(("y", "x"), *from_north_pole(*np.meshgrid(axis, axis)), grid_mapping=grid_mapping)
    mapping = {
        "grid_mapping_name": "polar_stereographic",
        "straight_vertical_longitude_from_pole": np.float32(-45),
        "latitude_of_projection_origin": 90.0,
        "scale_factor_at_projection_origin": 1.0,
        "false_easting": false_easting,
        "earth_radius": RADIUS,
    }
    return dataset.assign(
        crs=((), 0, mapping),
        x=("x", axis / metres + false_easting, {"units": unit}),
        y=("y", axis / metres, {"units": unit}),
    )


@pytest.mark.parametrize(
    "form", [{}, {"unit": "m", "metres": 1}, {"false_easting": 2000.0}, {"grid_mapping": "crs: x y"}]
)
def test_projected_grids(form, tmp_path):
    path = write(projected(**form), tmp_path / "a.nc")
    assert_placed(prepare(path, grid=2, lat="66:90", regrid="bilinear"), 0.002, cells=11 * 180)


def test_a_projection_that_cannot_place_the_grid_is_refused(tmp_path):
    with pytest.raises(ClimstatError, match="no units of length"):
        prepare(write(projected(unit=""), tmp_path / "a.nc"))
    incomplete = projected()
    del incomplete["crs"].attrs["straight_vertical_longitude_from_pole"]
    with pytest.raises(ClimstatError, match="lacks 'straight_vertical"):
        prepare(write(incomplete, tmp_path / "b.nc"))


@pytest.mark.parametrize("turn", [0.0, 30.0])
def test_a_rotated_pole_in_the_extended_form_agrees_with_proj(turn, tmp_path):
    import pyproj

    mapping = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 39.25,
        "grid_north_pole_longitude": -162.0,
        "north_pole_grid_longitude": turn,
    }
    axis = np.arange(-10.0, 11)
    crs = pyproj.CRS.from_cf(mapping)
    lon, lat = pyproj.Transformer.from_crs(crs, crs.source_crs, always_xy=True).transform(
        *np.meshgrid(axis, axis)
    )
    rotated = field(("rlat", "rlon"), lat, lon, grid_mapping="wgs: lat lon crs: rlat rlon")
    path = write(rotated.assign(crs=((), 0, mapping), rlat=axis, rlon=axis), tmp_path / "a.nc")
    assert_placed(prepare(path, regrid="bilinear"), 0.01)


@pytest.mark.parametrize("code", [1e30, -999.0, np.nan, 0.0, -1.0])
def test_invalid_positions_drop_their_cells(code, tmp_path):
    true = unrotate(np.arange(-10.0, 10), np.arange(-10.0, 10), 40.0, -170.0)
    dataset = field(("j", "i"), true.lat, true.lon)
    for values in (true.lat, true.lon):
        values[:5, :5] = code
    dataset["tas"][:5, :5] = 250
    dataset = dataset.assign_coords(lat=(("j", "i"), true.lat, NORTH), lon=(("j", "i"), true.lon, EAST))
    assert_placed(prepare(write(dataset, tmp_path / "a.nc")), 0.2)


def test_a_source_between_the_centres_of_the_grid(tmp_path):
    true = unrotate(np.array([-0.25, 0.25]), np.array([-0.5, 0.5]), 61.2, 65.0)
    dims = ("nlat", "nlon")
    dataset = field(dims, true.lat, true.lon).assign(TLAT=(dims, true.lat), TLONG=(dims, true.lon))
    assert_placed(prepare(write(dataset, tmp_path / "a.nc")), 0.2, cells=1)


def stations(dim="location", label="location", **label_attrs):
    """Three far apart, and a fourth in the same cell as the first."""
    clean = monthly(lat=[0.0], lon=np.arange(4.0))
    dataset = clean.isel(lat=0, drop=True).drop_vars("lon").rename_dims(lon=dim)
    coords = {
        label: (dim, ["Port Alder", "Birch", "Cedar", "Dunes"], label_attrs),
        "lat": (dim, [49.1, 67.8, 48.8, 49.9], NORTH),
        "lon": (dim, [-123.1, -115.1, -78.2, -123.8], EAST),
    }
    return dataset.assign_coords(coords), literal_means(clean, range(12), range(3))[:, 0]


@pytest.mark.parametrize(
    "form, file_format",
    [({}, "NETCDF4"), ({"dim": "n", "label": "code", "cf_role": "timeseries_id"}, "NETCDF3_CLASSIC")],
)
def test_stations_fill_only_their_own_cells(form, file_format, tmp_path):
    dataset, means = stations(**form)
    dim = form.get("dim", "location")
    path = write(dataset, tmp_path / "a.nc", format=file_format)
    everywhere = prepare(path)["tas"]
    assert everywhere[0].count() == 3
    assert_allclose(everywhere.sel(lat=49.5, lon=-123.5), means[:, [0, 3]].mean(axis=1))
    assert_allclose(everywhere.sel(lat=67.5, lon=-115.5), means[:, 1])
    for grid in (None, 10):
        one = prepare(path, select={dim: "Port Alder"}, grid=grid)
        assert_allclose(one["tas"].values.ravel(), means[:, 0])
        assert "warnings" not in one.attrs
    with pytest.raises(ClimstatError, match=f"no {dim} = Elm .*Birch"):
        prepare(path, select={dim: "Elm"})


@pytest.mark.parametrize(
    "attribute, value, form",
    [("compress", "lat lon", "gathering"), ("instance_dimension", "station", "ragged")],
)
def test_forms_that_are_not_read_are_named(attribute, value, form, tmp_path):
    packed = xr.Dataset({"tas": ("n", [280.0, 281.0]), "index": ("n", [0, 1], {attribute: value})})
    with pytest.raises(ClimstatError, match=form):
        prepare(write(packed, tmp_path / "a.nc"), var="tas")


def test_positions_may_repeat_in_time_but_not_move(tmp_path):
    lat, lon = spiral()
    still = field("ncol", lat, lon).assign(lat=("ncol", lat), lon=("ncol", lon)).expand_dims(time=12)
    still = still.merge(monthly(1)[["time_bnds"]])
    assert_placed(prepare(write(still, tmp_path / "a.nc"), grid=10, regrid="bilinear"), 0.02)
    moving = still.assign(lon=still["lon"] + still["time"] / 100)
    with pytest.raises(ClimstatError, match="as on a track"):
        prepare(write(moving, tmp_path / "b.nc"))


def test_coordinates_in_another_group(tmp_path):
    lat, lon = spiral()
    path = write(field("n", lat, lon, coordinates="/mesh/phi ../mesh/lam"), tmp_path / "a.nc", group="out")
    write(xr.Dataset({"phi": ("n", lat, NORTH), "lam": ("n", lon, EAST)}), path, group="mesh", mode="a")
    assert_placed(prepare(path, var="tas", grid=10, regrid="bilinear"), 0.02)


def test_one_name_in_several_groups(tmp_path):
    path = write(monthly(name="T"), tmp_path / "a.nc", group="warm")
    write(monthly(name="T", mean=260.0), path, group="cold", mode="a")
    with pytest.raises(ClimstatError, match="var='T=cold/T'"):
        prepare(path, var="T")
    write(monthly(name="T", mean=270.0), path, mode="a")
    for var, mean in (("T", 270), ("T=cold/T", 260), ("tas=warm/T", 280), ("tas=T", 270)):
        assert prepare(path, var=var)[var.partition("=")[0]].mean() == pytest.approx(mean, abs=0.2)


@pytest.mark.parametrize("seed", range(6))
def test_a_mesh_elsewhere_combines_with_other_forms(seed, tmp_path):
    """The order of cells and of dimensions, the format and the cut into files change nothing."""
    rng = np.random.default_rng(seed)
    model = list(MESHES)[seed % len(MESHES)]
    values, mesh = on_mesh(model, rng.permutation(3000))
    clean = monthly(2, lat=[0.0], lon=[0.0], mean=0.0, seed=seed)
    in_time = clean.squeeze(drop=True)
    run = in_time.assign(tas=(in_time["tas"] + values["tas"]).assign_attrs(values["tas"].attrs))
    run["tas"] = run["tas"].transpose(*rng.permutation(run["tas"].dims).tolist())
    cut = rng.integers(1, 24)
    for year, steps in ((2000, slice(cut)), (2001, slice(cut, None))):
        write(run.isel(time=steps), tmp_path / f"{year}.nc", format=rng.choice(["NETCDF4", "NETCDF3_64BIT"]))
    write(mesh, tmp_path / "mesh.nc")
    fields = prepare(tmp_path, grid=10, regrid="bilinear", season="DJF", lon="-40:60")
    fields["tas"] -= literal_means(clean, [-1, 0, 1], [1]).item()
    assert_placed(fields, 0.02, cells=180)


MERCATOR = {
    "grid_mapping_name": "mercator",
    "longitude_of_projection_origin": 20.0,
    "standard_parallel": 0.0,
    "earth_radius": RADIUS,
    "longitude_of_prime_meridian": 0.0,
}
TILTED = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}


def placement_in(data, *meshes):
    around = variables_of(data)
    return Positions(around, "a.nc", MeshFiles(meshes)).of(around["tas"])


def mapped(crs, y=(0.0, 10.0), x=(0.0, 10.0), units="m", mapping="crs", **others):
    axes = {"y": variable("j", list(y), units=units), "x": variable("i", list(x), units=units)}
    return dataset(tas=variable("j i", grid_mapping=mapping), crs=variable("", **crs), **(axes | others))


@pytest.mark.parametrize(("units", "metres"), [("m", 1), ("km", 1000), ("", 1)])
def test_mercator_axes_in_any_unit_against_its_formula(units, metres):
    y, x = np.array([0, 2e6]), np.array([1e5, 1e6])
    crs = MERCATOR | {"false_easting": 1e5 / metres}
    grid = placement_in(mapped(crs, y / metres, x / metres, units)).grid
    assert_allclose(grid.lat[:, 0], np.degrees(np.arctan(np.sinh(y / RADIUS))), atol=1e-9)
    assert_allclose(grid.lon[0], 20 + np.degrees((x - 1e5) / RADIUS))


def test_a_projection_in_feet_from_another_meridian():
    text = (
        'PROJCS["m",GEOGCS["g",DATUM["d",SPHEROID["s",6371000,0]],PRIMEM["p",10],UNIT["degree",0.0174532925199433]],'
        'PROJECTION["Mercator_1SP"],PARAMETER["central_meridian",0],PARAMETER["scale_factor",1],UNIT["foot",0.3048]]'
    )
    grid = placement_in(mapped({"crs_wkt": text}, (0, 2e6), (0, 1e6))).grid
    assert_allclose(grid.lon[0], [10, 10 + np.degrees(1e6 / RADIUS)])
    assert_allclose(grid.lat[1], np.degrees(np.arctan(np.sinh(2e6 / RADIUS))))


def test_a_satellites_angles_and_the_space_beside_the_earth():
    crs = {
        "grid_mapping_name": "geostationary",
        "perspective_point_height": 5 * RADIUS,
        "longitude_of_projection_origin": 0.0,
        "latitude_of_projection_origin": 0.0,
        "sweep_angle_axis": "x",
        "earth_radius": RADIUS,
        "longitude_of_prime_meridian": 0.0,
    }
    grid = placement_in(mapped(crs, (0, 0.5), (0, 0.1), "rad")).grid
    assert_allclose(grid.lon[0], [0, np.degrees(np.arcsin(6 * np.sin(0.1)) - 0.1)])  # by the law of sines
    assert np.isnan([grid.lat[1], grid.lon[1]]).all()
    assert "no cell on the Earth" in refusal(placement_in, mapped(crs, (0.5, 0.6), (0, 0.1), "rad"))
    assert_allclose(placement_in(mapped(crs, (0, 1), (0, 0.5 * RADIUS))).grid.lon[0], grid.lon[0])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (mapped(MERCATOR, (0, 20_000), units=""), "no units of length"),
        (mapped(MERCATOR, (0, 30_000), units="K"), "no units of length"),
        (mapped(MERCATOR, units="rad"), "no units of length"),
        (mapped(MERCATOR).assign(x=variable("i", units="km")), "differ in their units"),
        (mapped(MERCATOR).drop_vars("x"), "no true latitudes"),
        (mapped(MERCATOR).drop_vars("y"), "no true latitudes"),
        (mapped(MERCATOR).assign(x=variable("j", units="m")), "no true latitudes"),
        (mapped(MERCATOR).assign(x=variable("j i", units="m")), "no true latitudes"),
        (mapped({"grid_mapping_name": "latitude_longitude"}), "no true latitudes"),
        (mapped({"grid_north_pole_latitude": 40.0}), "no true latitudes"),
    ],
)
def test_mappings_that_place_nothing(data, cause):
    assert cause in refusal(placement_in, data)


@pytest.mark.parametrize(("y", "x"), [((0, 10), (0, 20_001)), ((0, -20_001), (0, 10))])
def test_one_far_coordinate_shows_that_axes_without_units_are_in_metres(y, x):
    assert_allclose(
        placement_in(mapped(MERCATOR, y, x, "")).grid.lon[0], 20 + np.degrees(np.array(x) / RADIUS)
    )


@pytest.mark.parametrize(
    ("y", "x", "y_attrs", "x_attrs"),
    [
        ("rlat", "rlon", {}, {}),
        ("lat", "lon", {}, {}),
        ("yc", "xc", {}, {}),
        ("p", "q", {"axis": "Y"}, {"axis": "X"}),
        ("p", "q", {"standard_name": "grid_latitude"}, {"standard_name": "grid_longitude"}),
    ],
)
def test_the_axes_of_a_rotated_grid(y, x, y_attrs, x_attrs):
    axes = {y: variable("j", [0.0, 10], **y_attrs), x: variable("i", [0.0, 10], **x_attrs)}
    placement = placement_in(dataset(tas=variable("i j"), rotated_pole=variable("", **TILTED), **axes))
    assert placement.dims == ("j", "i")
    assert_allclose([placement.grid.lat[:, 0], placement.grid.lon[:, 0]], [[50, 60], [10, 10]])


def test_which_variables_are_fields():
    data = on_grid().assign(
        orog=variable("lat lon", np.zeros((2, 3))),
        areacella=variable("lat lon", np.zeros((2, 3))),
        words=variable("lat lon", np.full((2, 3), "a")),
        north=variable("lat lon", np.zeros((2, 3)), **NORTH),
        nav_lon=variable("lat lon", np.zeros((2, 3))),
        zonal=variable("lat"),
        number=variable(""),
        site=variable("site"),
        latitude=variable("site", [5.0, 6]),
        longitude=variable("site", [5.0, 6]),
        gauge=variable("site"),
    )
    around = variables_of(data)
    positions = Positions(around, "", MeshFiles([]))
    assert {name for name in around if positions.is_field(around[name])} == {"tas", "orog", "gauge"}


@pytest.mark.parametrize(
    ("name", "attrs", "named", "nominal", "borrowed"),
    [
        ("lat", {}, "", False, False),
        ("lat", {}, "lat height", False, False),
        ("lat", {}, "height geolat", False, True),
        ("yh", {}, "", True, True),
        ("lat", {"long_name": "Nominal latitude"}, "", True, True),
    ],
)
def test_axes_give_way_to_a_mesh_file_if_they_may_be_nominal(name, attrs, named, nominal, borrowed):
    axes = {name: variable("j", [0.0, 10], **NORTH, **attrs), "lon": variable("i", [0.0, 10], **EAST)}
    data = dataset(tas=variable("j i", coordinates=named), **axes)
    skew = variable("j i", [[1.0, 2], [3, 5]])
    assert placement_in(data).true_up_to == (65 if nominal else 90)
    assert (
        placement_in(data, dataset(geolat=skew, geolon=skew)).grid.describe().startswith("curvi") is borrowed
    )


@pytest.mark.parametrize("gathered", ["j i", "depth j i"])
def test_gathered_points_are_read_only_from_one_level(gathered):
    at = variable("n", [5.0, 6])
    data = dataset(tas=variable("n"), n=variable("n", [3, 7], compress=gathered), lat=at, lon=at)
    if gathered == "j i":
        assert placement_in(data).dims == ("n",)
    else:
        assert "compressed by gathering" in refusal(placement_in, data)


def test_the_gathering_of_another_variable_is_not_blamed():
    data = dataset(tas=variable("j i"), n=variable("n", [3, 7], compress="a b"))
    assert "no true latitudes" in refusal(placement_in, data)


def test_a_projection_whose_datum_puts_latitude_first():
    text = pyproj.CRS.from_epsg(3857).to_wkt()
    grid = placement_in(mapped({"crs_wkt": text}, (0, 1), (0, 1e6))).grid
    assert_allclose([grid.lat[0], grid.lon[0]], [[0, 0], [0, np.degrees(1e6 / 6_378_137)]], atol=1e-9)


def test_planes_of_positions_are_never_nominal():
    skew = variable("j i", [[1.0, 2], [3, 5]], long_name="nominal")
    assert placement_in(dataset(tas=variable("j i"), lat=skew, lon=skew)).true_up_to == 90
