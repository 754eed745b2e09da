"""GeoJSON and shapefiles."""

import json
import zipfile

import numpy as np
import pyproj
import pytest
import shapefile
from numpy.testing import assert_array_equal

from climstat import ClimstatError
from tests.inputs.regions.synthetic import (
    LAT,
    LON,
    box,
    cells,
    feature,
    geojson,
    in_box,
    literally_inside,
    only,
    shapes,
)
from tests.inputs.synthetic import refusal

OUTER, HOLE, ISLAND = box(0, 70, 0, 70), box(10, 60, 10, 60)[::-1], box(30, 40, 30, 40)
HOLLOW = in_box(0, 70, 0, 70) & ~in_box(10, 60, 10, 60) | in_box(30, 40, 30, 40)
MULTI = {"type": "MultiPolygon", "coordinates": [[OUTER, HOLE], [[[*vertex, 7] for vertex in ISLAND]], []]}
POINT = {"type": "Point", "coordinates": [0, 0]}


def zipped(path, *files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, f"folder/{file.name}")
            archive.writestr(f"__MACOSX/folder/._{file.name}", "")
    return path


@pytest.mark.parametrize(
    "content",
    [
        MULTI,
        {"type": "GeometryCollection", "geometries": [POINT, MULTI]},
        {"type": "Feature", "properties": None, "geometry": MULTI},
        {
            "type": "FeatureCollection",
            "crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}},
            "features": [{"type": "Feature", "geometry": geometry} for geometry in (None, POINT, MULTI)],
        },
    ],
)
def test_each_form_of_geojson_has_its_holes_and_islands(content, tmp_path):
    (tmp_path / "a.geojson").write_text(json.dumps(content), encoding="utf-8-sig")
    assert_array_equal(cells(tmp_path / "a.geojson")["a"], HOLLOW)


def test_so_has_a_shapefile_zipped_or_not(tmp_path):
    path = shapes(tmp_path / "a.shp", {"hollow": [OUTER, HOLE, ISLAND], "other": [ISLAND]})
    archive = zipped(tmp_path / "a.zip", *tmp_path.glob("a.*"))
    (tmp_path / "a.shx").unlink()
    (tmp_path / "a.dbf").rename(tmp_path / "a.DBF")
    for file in (path, archive):
        assert_array_equal(only(f"{file}:hollow"), HOLLOW)


def test_a_deleted_feature_shifts_no_name(tmp_path):
    path = shapes(tmp_path / "a.shp", {"gone": [OUTER], "kept": [ISLAND]})
    table = path.with_suffix(".dbf")
    table.write_bytes(table.read_bytes().replace(b" gone", b"*gone"))
    assert_array_equal(cells(path)["kept"], in_box(30, 40, 30, 40))


@pytest.mark.parametrize(
    ("name", "encoding", "stated"),
    [("Côte", "utf-8", ""), ("Côte", "latin-1", ""), ("Урал", "cp1251", "ANSI 1251")],
)
def test_names_are_decoded(name, encoding, stated, tmp_path):
    (tmp_path / "a.cpg").write_text(stated)
    assert list(cells(shapes(tmp_path / "a.shp", {name: [ISLAND]}, encoding))) == [name]


def test_a_projected_square_around_the_pole(tmp_path):
    square = box(-3e6, 2e6, -2e6, 3e6)
    path = shapes(tmp_path / "a.shp", {"a": [square]})
    assert "in degrees" in refusal(only, path)
    path.with_suffix(".prj").write_text(pyproj.CRS(3413).to_wkt("WKT1_ESRI"))
    other = geojson(tmp_path / "a.json", feature(square), crs={"properties": {"name": "EPSG:3413"}})
    x, y = pyproj.Transformer.from_crs(4326, 3413, always_xy=True).transform(*np.meshgrid(LON, LAT))
    for file in (path, other):
        assert_array_equal(only(file), literally_inside([square], x, y))


def test_the_remedies_for_incomplete_files(tmp_path):
    path = shapes(tmp_path / "a.shp", {"a": [ISLAND]})
    shapes(tmp_path / "b.shp", {"b": [OUTER]})
    archive = zipped(tmp_path / "both.zip", *tmp_path.iterdir())
    assert "several shapefiles (folder/" in refusal(only, archive)
    assert "no shapefile (folder/a.dbf)" in refusal(only, zipped(tmp_path / "c.zip", tmp_path / "a.dbf"))
    with zipfile.ZipFile(archive) as opened:
        opened.extractall(tmp_path)
    assert only(tmp_path / "folder/a.shp").sum() == 1

    (tmp_path / "a.dbf").unlink()
    assert "lacks its .dbf file" in refusal(only, path)
    (tmp_path / "folder/a.dbf").rename(tmp_path / "a.dbf")
    assert only(path).sum() == 1

    (tmp_path / "points.json").write_text(json.dumps(POINT))
    assert "holds no polygon. Give a file of areas" in refusal(only, tmp_path / "points.json")
    geojson(tmp_path / "points.json", feature(box(0, 20, 0, 30)))
    assert_array_equal(only(tmp_path / "points.json"), in_box(0, 20, 0, 30))
    assert "absent.zip: no such file" in refusal(only, tmp_path / "absent.zip")


@pytest.mark.parametrize("name", ["a.shp", "a.dbf", "a.zip", "a.json"])
def test_a_cut_file_is_refused_by_name_until_it_is_copied_again(name, tmp_path):
    shapes(tmp_path / "a.shp", {"a": [ISLAND], "b": [OUTER]})
    zipped(tmp_path / "a.zip", *tmp_path.glob("a.*"))
    geojson(tmp_path / "a.json", feature(ISLAND, name="a"), feature(OUTER, name="b"))
    whole = (tmp_path / name).read_bytes()
    path = tmp_path / name.replace("dbf", "shp")
    for length in range(0, len(whole) - 2, len(whole) // 15):
        (tmp_path / name).write_bytes(whole[:length])
        with pytest.raises(ClimstatError, match=f"^{path}: its polygons cannot be read"):
            cells(path)
    (tmp_path / name).write_bytes(whole)
    assert cells(path)["a"].sum() == 1


def test_the_ipcc_regions_match_a_literal_test_and_tile_the_globe(shared):
    if not (path := shared.parent / "more-data/regions/IPCC-WGI-reference-regions-v4.zip").exists():
        pytest.skip("the IPCC's regions are absent")
    lat = np.arange(-88.013, 90, 6)
    lon = np.arange(0.017, 360, 7)
    found = cells(path, lat, lon)
    assert len(found) == 58
    with shapefile.Reader(str(path)) as reader:
        for item in reader.iterShapeRecords():
            rings = np.split(np.array(item.shape.points), list(item.shape.parts)[1:])
            expected = literally_inside(
                [ring.tolist() for ring in rings], (lon + 180) % 360 - 180, lat[:, None]
            )
            assert_array_equal(found[item.record["Acronym"]], expected)
    on_edges = cells(path, np.arange(-90.0, 91), np.arange(360.0))
    # On a few slanting edges, the neighbours in the file have different vertices.
    assert (sum(on_edges.values()) != 1).sum() <= 5
    assert_array_equal(only(f"{path}:mediterranean"), in_box(-10, 40, 30, 45.1))


def test_a_file_in_metres_is_written_anew_in_degrees(tmp_path):
    """Mercator's projection keeps the sides of a box straight."""
    mercator = pyproj.Proj("EPSG:3857")
    in_metres = [mercator(*vertex) for vertex in box(0, 20, 0, 30)]
    path = shapes(tmp_path / "a.shp", {"a": [in_metres]})
    assert "each vertex as a longitude and a latitude, in degrees" in refusal(only, path)
    shapes(path, {"a": [[mercator(*vertex, inverse=True) for vertex in in_metres]]})
    assert_array_equal(only(path), in_box(0, 20, 0, 30))


def test_a_path_that_is_wrong_or_is_a_folder(tmp_path):
    path = tmp_path / "a.json"
    assert "Check the path; regions come from" in refusal(only, path)
    path.mkdir()
    assert "Check the path and its permissions" in refusal(only, path)
    assert_array_equal(only(geojson(path / "a.json", feature(box(0, 20, 0, 30)))), in_box(0, 20, 0, 30))
