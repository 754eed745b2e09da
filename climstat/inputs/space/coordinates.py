"""Which of a variable's dimensions are space, and the grid that they make.

The positions come from its coordinates, from its grid mapping (CF 5.6 and Appendix F), or from a mesh file.
"""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from climstat.common import units
from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.formats.interface import Array, Attributes, is_numeric, text_attribute
from climstat.inputs.space.grids import Points, digest_of, unrotate
from climstat.inputs.space.healpix import Healpix, healpix_of
from climstat.inputs.space.mesh_files import MeshFiles
from climstat.inputs.space.neighbours import (
    ABOUT_CELLS,
    LATITUDE,
    LONGITUDE,
    ROLES,
    TIME_NAMES,
    Coordinates,
    Neighbours,
    Role,
    true_coordinates,
)
from climstat.inputs.space.placement import Decoded, Placement, placement_of
from climstat.inputs.space.sections import section_latitude, section_placement
from climstat.inputs.variables.packing import coordinate_values

# --- Rotated-pole and projected grids

_POLE = ("grid_north_pole_latitude", "grid_north_pole_longitude")
_WELL_KNOWN_TEXT = ("crs_wkt", "spatial_ref")
#: Axes without units that reach beyond this cannot be in kilometres: it is half way round the Earth.
_MOST_KILOMETRES = 20_000


@dataclass(frozen=True)
class _GridMapping:
    name: str
    kind: str
    """``rotated`` or ``projected``."""
    attrs: Attributes


@dataclass(frozen=True)
class _MappedAxes:
    mapping: _GridMapping
    y: Array
    x: Array


def _mapping_of(field: Array, variables: Neighbours) -> _GridMapping | None:
    """The first that is not plain latitudes and longitudes. The attribute may be ``crs: x y other: ...``."""
    words = text_attribute(field, "grid_mapping").replace(":", ": ").split() or ["rotated_pole"]
    for name in [word[:-1] for word in words if word.endswith(":")] or words:
        attrs = variables[name].attrs if name in variables else {}
        if all(key in attrs for key in _POLE):
            return _GridMapping(name, "rotated", attrs)
        in_text = any(str(attrs.get(key, "")).startswith("PROJ") for key in _WELL_KNOWN_TEXT)
        if in_text or attrs.get("grid_mapping_name", "latitude_longitude") != "latitude_longitude":
            return _GridMapping(name, "projected", attrs)
    return None


def _mapped_axes(field: Array, mapping: _GridMapping, variables: Neighbours) -> _MappedAxes | None:
    def find(role: Role) -> Array | None:
        short = role.standard_name[:3]
        stated = (f"grid_{role.standard_name}", f"projection_{role.letter}_")
        for candidate in variables.along(field, thorough=True):
            if len(candidate.shape) == 1 and (
                candidate.name.lower() in (f"r{short}", short, role.letter, f"{role.letter}c")
                or text_attribute(candidate, "standard_name").startswith(stated)
                or text_attribute(candidate, "axis").lower() == role.letter
            ):
                return candidate
        return None

    y = find(LATITUDE)
    x = find(LONGITUDE)
    if y is None or x is None or y.dimensions == x.dimensions:
        return None
    return _MappedAxes(mapping, y, x)


def _mapped_placement(axes: _MappedAxes, where: str, decoded: Decoded) -> Placement:
    attrs = axes.mapping.attrs
    dims = axes.y.dimensions + axes.x.dimensions
    y = coordinate_values(axes.y)
    x = coordinate_values(axes.x)
    parameters = {name: np.asarray(value).tolist() for name, value in attrs.items()}
    if (key := digest_of((dims, parameters, text_attribute(axes.x, "units")), y, x)) not in decoded:
        notes = Notes()
        if axes.mapping.kind == "rotated":
            notes.repair("true positions were computed from the rotated pole")
            turned = x - float(attrs.get("north_pole_grid_longitude", 0))
            points = unrotate(y, turned, *(float(attrs[name]) for name in _POLE))
        else:
            notes.repair(f"true positions were computed from the projection {axes.mapping.name}")
            points = _unproject(axes, y, x, where)
        decoded[key] = Placement(dims, points, notes.as_attrs())
    return decoded[key]


def _unusable(axes: _MappedAxes, cause: str, where: str) -> ClimstatError:
    return ClimstatError(
        f"{where}: the grid mapping {axes.mapping.name} cannot place the grid, as {cause}",
        "Complete it, or add true latitudes and longitudes, for instance with `cdo setgrid`",
    )


def _unproject(axes: _MappedAxes, y: np.ndarray, x: np.ndarray, where: str) -> Points:
    import pyproj

    # Single-precision parameters, and arrays, are not numbers to PROJ.
    parameters = {name: np.asarray(value).tolist() for name, value in axes.mapping.attrs.items()}
    metres = _metres_per_unit(axes, max(np.abs(x).max(), np.abs(y).max()), where)
    try:
        for offset in parameters.keys() & {"false_easting", "false_northing"}:
            parameters[offset] = float(parameters[offset]) * metres  # CF gives them in the axes' unit
        crs = pyproj.CRS.from_cf(parameters)
        inverse = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    except KeyError as error:
        raise _unusable(axes, f"it lacks {error}", where) from error
    except (pyproj.exceptions.ProjError, ValueError, TypeError) as error:
        raise _unusable(axes, f"PROJ does not understand it ({str(error)[:100]})", where) from error
    assert crs.geodetic_crs is not None and crs.prime_meridian is not None
    scale = metres / crs.axis_info[0].unit_conversion_factor
    angles = np.array(inverse.transform(*np.meshgrid(x * scale, y * scale)))
    lon, lat = np.degrees(angles * crs.geodetic_crs.axis_info[0].unit_conversion_factor)
    lon += np.degrees(crs.prime_meridian.longitude * float(crs.prime_meridian.unit_conversion_factor))
    on_earth = np.isfinite(lat) & np.isfinite(lon)
    if not on_earth.any():
        raise _unusable(axes, "it puts no cell on the Earth", where)
    return Points(np.where(on_earth, lat, np.nan), np.where(on_earth, lon, np.nan), "projected")


def _metres_per_unit(axes: _MappedAxes, farthest: float, where: str) -> float:
    unit = units.canonical(text_attribute(axes.x, "units"))
    if unit != units.canonical(text_attribute(axes.y, "units")):
        raise _unusable(axes, f"{axes.x.name} and {axes.y.name} differ in their units", where)
    if unit.startswith("rad") and "perspective_point_height" in axes.mapping.attrs:
        return float(axes.mapping.attrs["perspective_point_height"])  # a satellite's scanning angles
    if not unit and farthest > _MOST_KILOMETRES:
        return 1.0
    if not unit or (change := units.conversion(unit, "m")) is None:
        raise _unusable(axes, f"{axes.x.name} and {axes.y.name} have no units of length", where)
    return change.scale


# --- The grid of each variable in a file

_MOM_LATITUDES = re.compile(r"(grid_)?y[tu]_ocean|y[hq]|yT")
#: MOM's tripolar grids follow the parallels up to this latitude.
_TRIPOLAR_JOIN = 65.0
#: Attributes that mark a form of CF which is not read, and its name.
_UNREAD_FORMS = {
    "compress": "compressed by gathering",
    "sample_dimension": "a ragged array",
    "instance_dimension": "a ragged array",
}


class NoMapError(ClimstatError):
    """A variable varies only in time."""


@dataclass
class Positions:
    """Finds the grids of one group of a file."""

    variables: Neighbours
    where: str
    mesh_files: MeshFiles
    _of_layout: dict[tuple[object, ...], Placement] = field(default_factory=dict)

    def is_field(self, variable: Array) -> bool:
        """Whether a variable holds values across space, and is not itself about the grid."""
        if not is_numeric(variable) or not variable.shape or ABOUT_CELLS.fullmatch(variable.name):
            return False
        if any(role.is_stated(variable) or role.names.fullmatch(variable.name.lower()) for role in ROLES):
            return False
        if variable.dimensions == (variable.name,) or _holds_latitude_weights(variable):
            return False
        if known := self._of_layout.get(_layout(variable)):
            return not known.lacks_longitude
        return bool(self._own(variable) or self.mesh_files.meshes_for(variable, self.variables))

    def is_bare_section(self, variable: Array) -> bool:
        """Whether a variable is on latitudes and pressure levels, without even one longitude."""
        holds_values = is_numeric(variable) and not ABOUT_CELLS.fullmatch(variable.name)
        return holds_values and section_latitude(variable, self.variables) is not None

    def of(self, variable: Array) -> Placement:
        if (layout := _layout(variable)) not in self._of_layout:
            self._of_layout[layout] = self._place(variable)
        return self._of_layout[layout]

    def _own(self, variable: Array) -> Coordinates | _MappedAxes | Healpix | None:
        """What places a variable within its own file."""
        mapping = _mapping_of(variable, self.variables)
        if coordinates := true_coordinates(variable, self.variables, mapping.kind if mapping else ""):
            return coordinates
        if healpix := healpix_of(variable, self.variables):
            return healpix
        return _mapped_axes(variable, mapping, self.variables) if mapping else None

    def _place(self, variable: Array) -> Placement:
        own = self._own(variable)
        if isinstance(own, _MappedAxes):
            return _mapped_placement(own, self.where, self.mesh_files.decoded)
        if isinstance(own, Healpix):
            return own.placement(self.where, self.mesh_files.decoded)
        in_doubt = own is None or self._may_be_nominal(own.lat, variable)
        if in_doubt and (borrowed := self.mesh_files.placement(variable, self.variables, self.where)):
            return borrowed
        if own is None and (lat := section_latitude(variable, self.variables)) is not None:
            return section_placement(lat, self.variables, self.where)
        if own is None:
            raise self._unplaced(variable)
        # Points that were gathered from several levels have their positions in common (CF 8.2).
        listed = self.variables.get(own.lat.dimensions[0]) if len(own.lat.shape) == 1 else None
        if listed is not None and len(text_attribute(listed, "compress").split()) > 2:
            raise self._unplaced(variable)
        placement = placement_of(own, self.variables, self.where, self.mesh_files.decoded)
        return replace(placement, true_up_to=_TRIPOLAR_JOIN) if _is_nominal(own.lat) else placement

    def _may_be_nominal(self, lat: Array, variable: Array) -> bool:
        """Whether an axis says so, or the field names other latitudes, which its file lacks."""
        absent = (
            name for name in text_attribute(variable, "coordinates").split() if name not in self.variables
        )
        return _is_nominal(lat) or any(LATITUDE.names.fullmatch(name.lower()) for name in absent)

    def _unplaced(self, variable: Array) -> ClimstatError:
        if "coordinate_interpolation" in variable.attrs:
            return ClimstatError(
                f"{self.where}: {variable.name} has subsampled coordinates (CF 8.3), which are not read",
                "Write it with a latitude and a longitude for every cell",
            )
        for other in self.variables.values():
            for attribute, form in _UNREAD_FORMS.items():
                along = {*other.dimensions, text_attribute(other, attribute)}
                if attribute in other.attrs and along & set(variable.dimensions):
                    return ClimstatError(
                        f"{self.where}: {variable.name} is {form} (see {other.name}), which is not read",
                        "Write it with a dimension for time, and others for its grid or its stations",
                    )
        longer = [dim for dim, size in zip(variable.dimensions, variable.shape) if size > 1]
        if len(longer) == 1 and longer[0].lower() in TIME_NAMES:
            return NoMapError(
                f"{self.where}: {variable.name} has no true latitudes and longitudes: it varies only along "
                f"{longer[0]}, as a series of area means does",
                "Give the maps that it was made from",
            )
        return ClimstatError(
            f"{self.where}: {variable.name} has no true latitudes and longitudes "
            f"(its dimensions are {', '.join(variable.dimensions) or 'none'})",
            "Add the file with its mesh to the dataset, as in FILES,MESH.nc, or set them with `cdo setgrid`",
        )


def _is_nominal(lat: Array) -> bool:
    if len(lat.shape) != 1:
        return False
    return bool(_MOM_LATITUDES.fullmatch(lat.name)) or "nominal" in text_attribute(lat, "long_name").lower()


def _holds_latitude_weights(variable: Array) -> bool:
    """CAM and NCO write them as ``gw``. Beside a zonal mean's one longitude, they would pass for a field."""
    return variable.name == "gw" and "weight" in text_attribute(variable, "long_name").lower()


def _layout(variable: Array) -> tuple[object, ...]:
    """Variables of one file that agree in this are on one grid."""
    return (
        variable.dimensions,
        text_attribute(variable, "coordinates"),
        text_attribute(variable, "grid_mapping"),
    )
