"""The polygons of a GeoJSON file or a shapefile, with their text attributes."""

import codecs
import io
import json
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from climstat.common.labels import listing
from climstat.common.polygons import Polygons
from climstat.errors import ClimstatError
from climstat.inputs.regions.features import Feature
from climstat.inputs.regions.rings import ReadRing, Unproject, ring_of
from climstat.inputs.request.region_files import SHAPEFILE_PARTS, files_of

_REWRITE = "Copy it again, or write it anew with each vertex as a longitude and a latitude, in degrees"
#: What a damaged file raises, from deep in the libraries or from parts that are not where they should be.
_DAMAGE = (
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    EOFError,
    RuntimeError,
    struct.error,
    zlib.error,
)


def read_outlines(path: Path) -> list[Feature]:
    """Features that are no polygons, such as points and lines, are passed over."""
    try:
        if path.suffix.lower() == ".zip":
            features = _shapefile(_zipped_parts(path), path)
        elif path.suffix.lower() == ".shp":
            features = _shapefile({part.suffix.lower(): part.read_bytes() for part in files_of(path)}, path)
        else:
            features = _geojson(json.loads(path.read_bytes()))
    except OSError as error:
        raise ClimstatError(f"{path}: {error.strerror}", "Check the path and its permissions") from error
    except (*_DAMAGE, zipfile.BadZipFile) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:200]
        raise ClimstatError(f"{path}: its polygons cannot be read ({cause})", _REWRITE) from error
    if not features:
        raise ClimstatError(
            f"{path}: it holds no polygon", "Give a file of areas, and not of points or lines"
        )
    return features


def _feature(attributes: Mapping[str, object], polygons: Sequence[Sequence[ReadRing]]) -> Feature:
    texts = {key: value.strip() for key, value in attributes.items() if isinstance(value, str)}
    doubt = next((ring.doubt for rings in polygons for ring in rings if ring.doubt), "")
    return Feature(texts, Polygons([[ring.ring for ring in rings] for rings in polygons]), doubt)


def _unprojection(described: str) -> Unproject | None:
    """None if the coordinates are longitudes from Greenwich and latitudes, in degrees."""
    if not described.strip():
        return None
    import pyproj

    crs = pyproj.CRS.from_user_input(described)
    in_degrees = crs.is_geographic and np.isclose(crs.axis_info[0].unit_conversion_factor, np.radians(1))
    if in_degrees and not (crs.prime_meridian and crs.prime_meridian.longitude):
        return None
    return pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform


# --- GeoJSON (RFC 7946)


def _geojson(content: dict[str, Any]) -> list[Feature]:
    # Files from before the RFC may name a projection.
    unproject = _unprojection((content.get("crs") or {}).get("properties", {}).get("name", ""))
    features = []
    for item in content["features"] if content["type"] == "FeatureCollection" else [content]:
        polygons = [
            [
                ring_of(np.array([vertex[:2] for vertex in ring], float), position == 0, unproject)
                for position, ring in enumerate(rings)  # the outer one runs anticlockwise, and holes do not
            ]
            for rings in _polygons(item["geometry"] if item["type"] == "Feature" else item)
            if rings
        ]
        if polygons:
            attributes = dict(item.get("properties") or {})
            features.append(_feature(attributes | {"id": attributes.get("id", item.get("id"))}, polygons))
    return features


def _polygons(geometry: dict[str, Any] | None) -> Iterator[list[Any]]:
    if geometry is None:
        return
    if geometry["type"] == "Polygon":
        yield geometry["coordinates"]
    elif geometry["type"] == "MultiPolygon":
        yield from geometry["coordinates"]
    elif geometry["type"] == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part)


# --- Shapefiles


def _zipped_parts(path: Path) -> dict[str, bytes]:
    """The files of the archive's only shapefile, by their suffixes."""
    with zipfile.ZipFile(path) as archive:
        # macOS adds a hidden twin of each file.
        members = [PurePosixPath(name) for name in archive.namelist()]
        members = [member for member in members if not member.name.startswith(".")]
        shapes = [member for member in members if member.suffix.lower() == ".shp"]
        if len(shapes) != 1:
            raise ClimstatError(
                f"{path}: it holds {'several shapefiles' if shapes else 'no shapefile'} "
                f"({listing(shapes or members) or 'nothing'})",
                "Unzip it, and name the file that you mean",
            )
        return {
            member.suffix.lower(): archive.read(str(member))
            for member in members
            if member.with_suffix("") == shapes[0].with_suffix("")
            and member.suffix.lower() in SHAPEFILE_PARTS
        }


def _shapefile(parts: Mapping[str, bytes], path: Path) -> list[Feature]:
    import shapefile

    if ".dbf" not in parts:
        raise ClimstatError(
            f"{path}: the shapefile lacks its .dbf file, which holds the names",
            "Put all the files of the shapefile together, under one name",
        )
    # The header gives the file's length in words of two bytes.
    if len(parts[".shp"]) < 2 * int.from_bytes(parts[".shp"][24:28], "big"):
        raise ValueError("it is truncated")
    unproject = _unprojection(parts.get(".prj", b"").decode("utf-8-sig", errors="replace"))
    streams: dict[str, Any] = {
        key: io.BytesIO(parts[f".{key}"]) for key in ("shp", "shx", "dbf") if f".{key}" in parts
    }
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            shapefile.Reader(**streams, encoding="latin-1") as reader,
        ):
            shapes: list[Any] = list(reader.iterShapes())
            if len(shapes) != reader.numRecords:
                raise ValueError("its .dbf file does not have one row for each shape")
            records = [reader.record(number) for number in range(len(shapes))]
    except shapefile.ShapefileException as error:
        raise ValueError(str(error)) from error
    encoding = _encoding(parts.get(".cpg", b""))
    features = []
    for shape, record in zip(shapes, records):
        # A deleted feature keeps its shape, but has no record.
        if record is not None and shape.shapeTypeName.startswith("POLYGON") and len(shape.points):
            vertices = np.array([point[:2] for point in shape.points], float)
            rings = [ring_of(ring, False, unproject) for ring in np.split(vertices, list(shape.parts)[1:])]
            texts = {
                key: _decoded(text, encoding)
                for key, text in record.as_dict().items()
                if isinstance(text, str)
            }
            features.append(_feature(texts, [rings]))
    return features


def _encoding(stated: bytes) -> str:
    """That which a .cpg file names, or else UTF-8."""
    try:
        return codecs.lookup(stated.decode("ascii", errors="ignore").strip().removeprefix("ANSI ")).name
    except LookupError:
        return "utf-8"


def _decoded(text: str, encoding: str) -> str:
    """``text`` was read as Latin-1, which keeps every byte, and is the format's own default."""
    try:
        return text.encode("latin-1").decode(encoding)
    except UnicodeError:
        return text
