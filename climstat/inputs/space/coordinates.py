"""Which of a variable's dimensions are space, and their grid: by its coordinates, its mapping or its mesh."""

import re
from dataclasses import dataclass, field, replace

from climstat.errors import ClimstatError
from climstat.inputs.formats.interface import Array, is_numeric, text_attribute
from climstat.inputs.space.companions import Companions
from climstat.inputs.space.mappings import MappedAxes, mapped_axes, mapped_placement, mapping_of
from climstat.inputs.space.neighbours import Neighbours
from climstat.inputs.space.placement import Placement, placement_of
from climstat.inputs.space.roles import ABOUT_CELLS, LATITUDE, ROLES, Coordinates, true_coordinates

_MOM_LATITUDES = re.compile(r"(grid_)?y[tu]_ocean|y[hq]|yT")
#: MOM's tripolar grids follow the parallels up to this latitude.
_TRIPOLAR_JOIN = 65.0
#: Attributes that mark a form of CF which is not read, and its name.
_UNREAD_FORMS = {
    "compress": "compressed by gathering",
    "sample_dimension": "a ragged array",
    "instance_dimension": "a ragged array",
}


@dataclass
class Positions:
    """Finds the grids of one group of a file."""

    variables: Neighbours
    where: str
    companions: Companions
    _of_layout: dict[tuple[object, ...], Placement] = field(default_factory=dict)

    def is_field(self, variable: Array) -> bool:
        """Whether a variable holds values across space, and is not itself about the grid."""
        if not is_numeric(variable) or not variable.shape or ABOUT_CELLS.fullmatch(variable.name):
            return False
        if any(role.is_stated(variable) or role.names.fullmatch(variable.name.lower()) for role in ROLES):
            return False
        if variable.dimensions == (variable.name,):
            return False
        if _layout(variable) in self._of_layout or self._own(variable):
            return True
        return bool(self.companions.meshes_for(variable, self.variables))

    def of(self, variable: Array) -> Placement:
        if (layout := _layout(variable)) not in self._of_layout:
            self._of_layout[layout] = self._place(variable)
        return self._of_layout[layout]

    def _own(self, variable: Array) -> Coordinates | MappedAxes | None:
        """What places a variable within its own file."""
        mapping = mapping_of(variable, self.variables)
        if coordinates := true_coordinates(variable, self.variables, mapping.kind if mapping else ""):
            return coordinates
        return mapped_axes(variable, mapping, self.variables) if mapping else None

    def _place(self, variable: Array) -> Placement:
        own = self._own(variable)
        if isinstance(own, MappedAxes):
            return mapped_placement(own, self.where, self.companions.decoded)
        in_doubt = own is None or self._may_be_nominal(own.lat, variable)
        if in_doubt and (borrowed := self.companions.placement(variable, self.variables, self.where)):
            return borrowed
        if own is None:
            raise self._unplaced(variable)
        # Points that were gathered from several levels have their positions in common (CF 8.2).
        listed = self.variables.get(own.lat.dimensions[0]) if len(own.lat.shape) == 1 else None
        if listed is not None and len(text_attribute(listed, "compress").split()) > 2:
            raise self._unplaced(variable)
        placement = placement_of(own, self.variables, self.where, self.companions.decoded)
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
        return ClimstatError(
            f"{self.where}: {variable.name} has no true latitudes and longitudes "
            f"(its dimensions are {', '.join(variable.dimensions) or 'none'})",
            "Add the file with its mesh to the dataset, as in FILES,MESH.nc, or set them with `cdo setgrid`",
        )


def _is_nominal(lat: Array) -> bool:
    if len(lat.shape) != 1:
        return False
    return bool(_MOM_LATITUDES.fullmatch(lat.name)) or "nominal" in text_attribute(lat, "long_name").lower()


def _layout(variable: Array) -> tuple[object, ...]:
    """Variables of one file that agree in this are on one grid."""
    return (
        variable.dimensions,
        text_attribute(variable, "coordinates"),
        text_attribute(variable, "grid_mapping"),
    )
