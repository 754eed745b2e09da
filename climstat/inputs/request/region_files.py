"""Where the files of regions are. `common.regions` parses their names, and looks at no disk itself."""

import os
from dataclasses import replace
from pathlib import Path

from climstat.common.regions import OUTLINE_SUFFIXES, Region, RegionFile, parse_region

#: The shapes, their index, their attributes, their projection, and the attributes' encoding.
SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


def parse_region_in(text: str, base: Path = Path()) -> Region | RegionFile:
    """Any form of region, where a file is relative to the folder ``base``."""
    region = parse_region(text, lambda name: os.path.exists(base / os.path.expanduser(name)))
    if isinstance(region, RegionFile):
        return replace(region, path=str(base / os.path.expanduser(region.path)))
    return region


def holds_outlines(path: Path) -> bool:
    """Whether a file is GeoJSON or a shapefile, by its name."""
    return path.suffix.lower() in OUTLINE_SUFFIXES


def files_of(path: Path) -> list[Path]:
    """A file; or for a shapefile, also those beside it that belong to it."""
    if path.suffix.lower() != ".shp":
        return [path]
    beside = []
    for suffix in SHAPEFILE_PARTS[1:]:
        spellings = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
        beside += [spelling for spelling in spellings if os.path.exists(spelling)][:1]
    return [path, *beside]
