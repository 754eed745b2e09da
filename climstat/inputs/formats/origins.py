"""Where a dataset's values are, by the kind of thing that names them."""

from pathlib import Path

from climstat.inputs.formats.files import File
from climstat.inputs.formats.interface import Origin


def origin_of(thing: Path | object) -> Origin:
    """A NetCDF file, a Zarr store, or an xarray object."""
    assert isinstance(thing, Path)
    return File.checked(thing)
