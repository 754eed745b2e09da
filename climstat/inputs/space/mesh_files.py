"""Grids that are spread over several files: cubed spheres, and meshes in a file of their own.

FV3 writes each face of a cubed sphere to its own file, and the six are seen as one, with a dimension for the
face. MPAS, FESOM, ICON, MOM and FV3 may keep their positions in a mesh file, apart from the fields.
"""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path

import numpy as np

from climstat.common.labels import listing
from climstat.errors import ClimstatError
from climstat.inputs.formats.files import origin_of
from climstat.inputs.formats.interface import Array, Origin, Slab, Store, text_attribute
from climstat.inputs.formats.remembered import Remembered
from climstat.inputs.means_folder import MeansFolder, file_version
from climstat.inputs.request.datasets import Source
from climstat.inputs.space.grids import digest_of, same_place
from climstat.inputs.space.neighbours import LATITUDE, LONGITUDE, TIME_NAMES, Coordinates, Neighbours
from climstat.inputs.space.placement import Decoded, Placement, placement_of
from climstat.inputs.variables.packing import coordinate_values

# --- The six files of a cubed sphere

_FACE_DIM = "tile"
_FACES = 6
_FACE_IN_NAME = re.compile(r"(?<=tile)[1-6](?=\D[^/]*$)")


@dataclass(frozen=True)
class _Cube:
    name: str
    faces: tuple[Origin, ...]

    def __str__(self) -> str:
        return self.name

    @contextmanager
    def open(self) -> Iterator[Store]:
        with ExitStack() as stack:
            yield _CubeStore(self.name, [stack.enter_context(face.open()) for face in self.faces])


def with_cubes(parts: Sequence[object]) -> list[object]:
    """A dataset's parts, with each set of files from ``tile1`` to ``tile6`` as one."""
    sets: dict[object, list[object]] = defaultdict(list)
    for position, part in enumerate(parts):
        is_face = isinstance(part, Path) and "tile" in part.name and _FACE_IN_NAME.search(part.name)
        sets[_FACE_IN_NAME.sub("[1-6]", str(part)) if is_face else position].append(part)
    joined: list[object] = []
    for name, faces in sets.items():
        if len(faces) == _FACES:
            joined.append(_Cube(str(name), tuple(map(origin_of, sorted(faces, key=str)))))
        else:
            joined += faces
    return joined


def parts_of(source: Source) -> list[object]:
    """The same of a dataset. In a recipe, its files are opened only for what has not been stored."""
    parts = with_cubes(source.parts)
    return [_remembered(part, source.stored_in) for part in parts] if source.stored_in else parts


def _remembered(part: object, folder: MeansFolder) -> object:
    """Only plain files are. Whatever is wrong with another part is told when it is opened."""
    files: tuple[Path, ...] = ()
    if isinstance(part, _Cube):
        files = tuple(Path(str(face)) for face in part.faces)
    elif isinstance(part, Path):
        files = (part,)
    if files and all(map(os.path.isfile, files)):
        with suppress(OSError):
            versions = tuple(map(file_version, files))
            return Remembered(str(part), versions, files, partial(origin_of_part, part), folder)
    return part


def origin_of_part(part: object) -> Origin:
    return part if isinstance(part, _Cube | Remembered) else origin_of(part)


class _CubeStore:
    def __init__(self, name: str, faces: Sequence[Store]) -> None:
        self._name = name
        self._faces = faces
        self._arrays: dict[str, Array] = {}
        self.paths = faces[0].paths
        self.attrs = faces[0].attrs

    def variable(self, path: str) -> Array:
        if path not in self._arrays:
            self._arrays[path] = self._joined(path)
        return self._arrays[path]

    def _joined(self, path: str) -> Array:
        first = self._faces[0].variable(path)
        faces = [face.variable(path) for face in self._faces if path in face.paths]
        alike = len(faces) == _FACES and all(_layout(face) == _layout(first) for face in faces)
        if alike and first.name.lower() in TIME_NAMES and len(first.shape) == 1:
            steps = (slice(0, first.shape[0]),)
            alike = all(np.array_equal(face.read(steps), first.read(steps)) for face in faces)
        if not alike:
            raise ClimstatError(
                f"{self._name}: the six faces differ in {path}", "Give faces that were written together"
            )
        return _Stacked(faces) if _is_across_face(first) else first


def _layout(variable: Array) -> tuple[object, ...]:
    stored = ("units", "scale_factor", "add_offset")
    return variable.dimensions, variable.shape, [str(variable.attrs.get(name)) for name in stored]


def _is_across_face(variable: Array) -> bool:
    """A face is square, but for the further row or column of a staggered field."""
    if len(variable.shape) < 2 or variable.dimensions[-2].lower() in TIME_NAMES:
        return False
    return abs(variable.shape[-1] - variable.shape[-2]) <= 1


class _Stacked:
    """A variable of all faces, with the face just before its two horizontal dimensions."""

    def __init__(self, faces: Sequence[Array]) -> None:
        first = faces[0]
        self._faces = faces
        self.name = first.name
        self.dtype = first.dtype
        self.attrs = first.attrs
        self.dimensions = (*first.dimensions[:-2], _FACE_DIM, *first.dimensions[-2:])
        self.shape = (*first.shape[:-2], _FACES, *first.shape[-2:])
        self.chunks = first.chunks and (*first.chunks[:-2], 1, *first.chunks[-2:])

    def read(self, slab: Slab) -> np.ndarray:
        within = (*slab[:-3], *slab[-2:])
        chosen = np.arange(_FACES)[slab[-3]]
        if not chosen.ndim:
            return self._faces[int(chosen)].read(within)
        axis = sum(isinstance(entry, slice | np.ndarray) for entry in slab[:-3])
        return np.stack([self._faces[face].read(within) for face in chosen], axis)


# --- Meshes in a file of their own

#: The global attributes by which ICON and FESOM tell their meshes apart.
_MESH_IDENTIFIERS = ("uuidOfHGrid", "FESOM_mesh_representative_checksum")
#: ICON's output numbers its horizontal dimensions, whereas its grid files name them.
_ICON_OUTPUT_DIMS = re.compile(r"ncells(_\d+)?|values")
_ICON_GRID_DIMS = ("cell", "edge", "vertex")


@dataclass(frozen=True)
class _Mesh:
    """A pair of latitudes and longitudes in some file."""

    origin: Origin
    lat: str
    lon: str
    sizes: dict[str, int]
    identifiers: tuple[str, ...]
    axes: dict[str, bytes]
    """A digest of each dimension's own coordinate, where it has one."""

    def dims_in(self, field: Array) -> dict[str, str] | None:
        """The field's name for each of its dimensions, if it has them all."""
        own = dict(zip(field.dimensions, field.shape))
        if all(own.get(dim) == size for dim, size in self.sizes.items()):
            return {dim: dim for dim in self.sizes}
        (dim, size), *others = self.sizes.items()
        if dim in _ICON_GRID_DIMS and not others:
            for name in filter(_ICON_OUTPUT_DIMS.fullmatch, own):
                if own[name] == size:
                    return {dim: name}
        return None


def _agrees(mesh: _Mesh, variables: Neighbours) -> bool:
    """Whether a file has the same identifiers and axes as a mesh, as far as both have any."""
    for of_mesh, of_file in zip(mesh.identifiers, _identifiers(variables.store)):
        if of_mesh and of_file and of_mesh != of_file:
            return False
    axes_of_file = _axes(list(mesh.axes), variables)
    return all(mesh.axes[dim] == axis for dim, axis in axes_of_file.items())


class MeshFiles:
    """The files of one dataset, and the grids that have been found in them."""

    def __init__(self, parts: Sequence[object]) -> None:
        self._parts = parts
        self.decoded: Decoded = {}
        self._placed: dict[tuple[Origin, str], Placement] = {}

    @cached_property
    def origins(self) -> list[Origin]:
        """One of each series of files, whose names differ only in their dates."""
        series: dict[object, object] = {}
        for part in self._parts:
            is_named = isinstance(part, PathLike | Remembered)
            name = re.sub(r"\d{4}([-_.]?\d+)*", "#", str(part)) if is_named else id(part)
            series.setdefault(name, part)
        return [origin_of_part(part) for part in series.values()]

    @property
    def were_searched(self) -> bool:
        """Whether some field's positions have been looked for outside its own file."""
        return "_meshes" in vars(self)

    @cached_property
    def versions(self) -> list[tuple[str, ...]]:
        """Those of the files in which they would be looked for, if a recipe stores what is read."""
        return [origin.versions for origin in self.origins if isinstance(origin, Remembered)]

    @cached_property
    def _meshes(self) -> list[_Mesh]:
        meshes: list[_Mesh] = []
        for origin in self.origins:
            with origin.open() as store:
                meshes += _meshes_in(origin, store)
        return meshes

    def meshes_for(self, field: Array, variables: Neighbours) -> list[_Mesh]:
        """Those that fit a field. If it names its coordinates, they must be the ones that it names."""
        fitting = [mesh for mesh in self._meshes if mesh.dims_in(field) and _agrees(mesh, variables)]
        named = text_attribute(field, "coordinates").split()
        if any(LATITUDE.names.fullmatch(name.lower()) for name in named):
            return [mesh for mesh in fitting if mesh.lat in named]
        return fitting

    def placement(self, field: Array, variables: Neighbours, where: str) -> Placement | None:
        """A field's place on a mesh in another file, if there is one."""
        if not (meshes := self.meshes_for(field, variables)):
            return None
        first, *others = map(self._place, meshes)
        if any(other.grid is not first.grid and not same_place(first.grid, other.grid) for other in others):
            raise ClimstatError(
                f"{where}: the positions of {field.name} could be any of "
                f"{listing(f'{mesh.lat} in {mesh.origin}' for mesh in meshes)}",
                "Give only its own mesh, or name its positions in its coordinates attribute",
            )
        names = meshes[0].dims_in(field) or {}
        said = [first.remarks.get("repairs"), f"its positions were read from {meshes[0].origin}"]
        remarks = first.remarks | {"repairs": "\n".join(filter(None, said))}
        return replace(first, dims=tuple(names[dim] for dim in first.dims), remarks=remarks)

    def _place(self, mesh: _Mesh) -> Placement:
        if (key := (mesh.origin, mesh.lat)) not in self._placed:
            with mesh.origin.open() as store:
                variables = Neighbours(store, "")
                coordinates = Coordinates(variables[mesh.lat], variables[mesh.lon])
                self._placed[key] = placement_of(coordinates, variables, str(mesh.origin), self.decoded)
        return self._placed[key]


def _identifiers(store: Store) -> tuple[str, ...]:
    return tuple(text_attribute(store, name) for name in _MESH_IDENTIFIERS)


def _axes(dims: Sequence[str], variables: Neighbours) -> dict[str, bytes]:
    """In single precision, which one of two files may have."""
    own = [variables[dim] for dim in dims if dim in variables and variables[dim].dtype.kind in "fiu"]
    return {axis.name: digest_of("", coordinate_values(axis).astype("f4")) for axis in own}


def _meshes_in(origin: Origin, store: Store) -> Iterator[_Mesh]:
    variables = Neighbours(store, "")
    longitudes = {_stem(name): name for name in variables if LONGITUDE.names.fullmatch(name.lower())}
    for name in variables:
        if not LATITUDE.names.fullmatch(name.lower()) or _stem(name) not in longitudes:
            continue
        lat = variables[name]
        lon = variables[longitudes[_stem(name)]]
        sizes = {
            dim: size
            for dim, size in zip(lat.dimensions, lat.shape)
            if not (size == 1 and len(lat.shape) > 2 and dim == lat.dimensions[0])
        }
        if sizes and lat.dimensions == lon.dimensions:
            axes = _axes(list(sizes), variables)
            yield _Mesh(origin, lat.name, lon.name, sizes, _identifiers(store), axes)


def _stem(name: str) -> str:
    """What the names of a latitude and of its longitude have in common."""
    return re.sub("lat(itude)?|long?(itude)?", "#", name.lower())
