"""Small synthetic files of regions, and a literal test of whether a point is in a polygon."""

import json
from itertools import pairwise

import numpy as np
import shapefile

from climstat.inputs.regions.files import read_regions
from climstat.inputs.request.region_files import parse_region_in

LAT = np.arange(-85.0, 90, 10)
LON = np.arange(5.0, 360, 10)


def box(west, east, south, north):
    """Anticlockwise."""
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def in_box(west, east, south, north):
    return np.outer((south < LAT) & (north > LAT), (LON - west) % 360 < east - west)


def literally_inside(rings, x, y):
    """Whether a ray to the east crosses an odd number of edges, in the plane."""
    inside = np.zeros(np.broadcast(x, y).shape, dtype=bool)
    for ring in rings:
        for (x0, y0), (x1, y1) in pairwise(ring):
            if y0 != y1:
                inside ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return inside


def feature(*rings, **properties):
    return {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": "Polygon", "coordinates": rings},
    }


def geojson(path, *features, **members):
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features} | members))
    return path


def shapes(path, named, encoding="utf-8"):
    """``named`` gives the rings of each name, in GeoJSON's direction."""
    for suffix in (".shp", ".shx", ".dbf"):  # or the writer would add to them
        path.with_suffix(suffix).unlink(missing_ok=True)
    with shapefile.Writer(str(path), encoding=encoding) as writer:
        writer.field("NAME", "C")
        writer.field("AREA", "N")
        for name, rings in named.items():
            writer.poly([ring[::-1] for ring in rings])
            writer.record(name, 1)
    return path


def regions(text):
    return read_regions([parse_region_in(str(text))])


def cells(text, lat=LAT, lon=LON):
    return {region.name: region.cells(lat, lon) for region in regions(text)}


def only(text, lat=LAT, lon=LON):
    (inside,) = cells(text, lat, lon).values()
    return inside
