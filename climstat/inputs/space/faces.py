"""The six files of a cubed sphere, as FV3 writes them, seen as one file with a dimension for the face."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from climstat.errors import ClimstatError
from climstat.inputs.formats.interface import Array, Origin, Slab, Store
from climstat.inputs.formats.origins import origin_of
from climstat.inputs.space.neighbours import TIME_NAMES

FACE_DIM = "tile"
_FACES = 6
_FACE_IN_NAME = re.compile(r"(?<=tile)[1-6](?=\D[^/]*$)")


@dataclass(frozen=True)
class Cube:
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
            joined.append(Cube(str(name), tuple(map(origin_of, sorted(faces, key=str)))))
        else:
            joined += faces
    return joined


def origin_of_part(part: object) -> Origin:
    return part if isinstance(part, Cube) else origin_of(part)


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
        self.dimensions = (*first.dimensions[:-2], FACE_DIM, *first.dimensions[-2:])
        self.shape = (*first.shape[:-2], _FACES, *first.shape[-2:])
        self.chunks = first.chunks and (*first.chunks[:-2], 1, *first.chunks[-2:])

    def read(self, slab: Slab) -> np.ndarray:
        within = (*slab[:-3], *slab[-2:])
        chosen = np.arange(_FACES)[slab[-3]]
        if not chosen.ndim:
            return self._faces[int(chosen)].read(within)
        axis = sum(isinstance(entry, slice | np.ndarray) for entry in slab[:-3])
        return np.stack([self._faces[face].read(within) for face in chosen], axis)
