"""The regions that ``FILE[:NAME]`` stands for."""

import os
from collections.abc import Iterable
from pathlib import Path

from climstat.common.regions import Region, RegionFile, distinct_regions
from climstat.errors import ClimstatError
from climstat.inputs.describe.scan import field_names
from climstat.inputs.regions.features import all_regions, named_region
from climstat.inputs.regions.masks import read_masks
from climstat.inputs.regions.outlines import read_outlines
from climstat.inputs.request.datasets import parse_source
from climstat.inputs.request.region_files import holds_outlines


def read_regions(requests: Iterable[Region | RegionFile]) -> list[Region]:
    """Each once and in order, with the regions of each file in its place."""
    regions = []
    for request in dict.fromkeys(requests):
        regions += [request] if isinstance(request, Region) else regions_in(Path(request.path), request.name)
    return distinct_regions(regions)


def regions_in(path: Path, name: str) -> list[Region]:
    """The one that ``name`` names, or else all. In NetCDF it may also name a variable, for all of its own."""
    if not os.path.exists(path):
        raise ClimstatError(
            f"{path}: no such file", "Check the path; regions come from GeoJSON, a shapefile or a NetCDF mask"
        )
    if holds_outlines(path):
        features = read_outlines(path)
    else:
        source = parse_source(str(path))
        variables = field_names(source)
        if name in variables:
            return all_regions(read_masks(source, [name]), path)
        features = read_masks(source, variables)
    return [named_region(features, path, name)] if name else all_regions(features, path)
