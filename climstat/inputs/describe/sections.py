"""Which variables can give a latitude-pressure section, and which are one already."""

from collections.abc import Mapping

from climstat.errors import ClimstatError
from climstat.inputs.describe.headers import Header
from climstat.inputs.request.variable import Variable
from climstat.inputs.space.grids import Grid
from climstat.inputs.space.stations import Stations


def has_levels(header: Header) -> bool:
    """Whether it has several pressure, hybrid or model levels."""
    return header.levels is not None and header.levels.dim in header.other_dims


def holds_section(header: Header) -> bool:
    """Whether it has levels and latitudes, and one longitude at most."""
    grid = header.grid
    return has_levels(header) and isinstance(grid, Grid) and grid.shape[1] == 1 < grid.shape[0]


def is_read_as_section(header: Header, variable: Variable, select: Mapping[str, str]) -> bool:
    """A section is read as one, unless one of its levels is asked for."""
    if variable.zonal:
        return True
    one_level = variable.level_hpa or (header.levels and header.levels.dim in select)
    return holds_section(header) and not one_level


def serves(header: Header, variable: Variable) -> bool:
    """Whether it has the levels that a section needs, or else the longitudes that a map does."""
    return has_levels(header) if variable.zonal else not holds_section(header)


def suited(variable: Variable, headers: Mapping[str, list[Header]]) -> dict[str, list[Header]]:
    """The candidates for a field, by their paths, where a dataset has both maps and sections.

    A section is taken from variables with levels, and a map at one pressure from those with longitudes.
    Under one name, the files that hold what was asked for pass over the others.
    """
    if not variable.zonal and not any(holds_section(header) for own in headers.values() for header in own):
        return dict(headers)

    kept = {path: [header for header in own if serves(header, variable)] for path, own in headers.items()}
    if variable.zonal:
        kept = {path: list(filter(holds_section, own)) or own for path, own in kept.items()}
    if (variable.zonal or variable.level_hpa) and any(kept.values()):
        return {path: own for path, own in kept.items() if own}
    return {path: own or headers[path] for path, own in kept.items()}


def check_gives_section(header: Header) -> None:
    if not has_levels(header):
        raise ClimstatError(
            f"{header.where}: a latitude-pressure section needs several pressure or hybrid levels, and it "
            f"has {'only one' if header.levels else 'none'}",
            "Give a file that has them; if each level has its own file, join those with `cdo merge`",
        )
    if header.levels and header.levels.nominal:
        raise ClimstatError(
            f"{header.where}: cannot take a section of it, as the pressures of its model levels are only "
            "nominal, and it has no hybrid coefficients for them",
            "Give a file on pressure levels, or add the coefficients to this one (`ncks -A`)",
        )
    if isinstance(header.grid, Stations):
        raise ClimstatError(f"{header.where}: stations have no zonal mean", "Give a gridded dataset")


def check_gives_map(header: Header) -> None:
    if header.lacks_longitude:
        raise ClimstatError(
            f"{header.where}: it is a latitude-pressure section, so it gives no map",
            f"Give a file with longitudes; or, in prepare, scorecard or tune, use --var {header.name}@zonal",
        )
