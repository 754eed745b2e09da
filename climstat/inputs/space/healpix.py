"""HEALPix grids that are given only by their grid mapping (Górski et al. 2005, section 4).

The sphere has twelve faces, each of ``nside`` by ``nside`` cells of equal area. Their centres lie on
4 nside − 1 rings of latitude. Cells are numbered either along the rings, or nested within each face.

CF's grid mapping has ``refinement_level`` and ``indexing_scheme``, and DKRZ's has ``healpix_nside`` and
``healpix_order``. A file that holds only some of the cells lists their numbers in a coordinate.
"""

import re
from dataclasses import dataclass

import numpy as np

from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.formats.interface import Array, is_numeric, text_attribute, whole
from climstat.inputs.space.grids import Points, digest_of
from climstat.inputs.space.neighbours import Neighbours
from climstat.inputs.space.placement import Decoded, Placement

# --- The centres of cells

#: For each face: the ring of its southern corner, in units of nside; and its central longitude, in 45°.
_FACE_RINGS = np.repeat([2, 3, 4], 4)
_FACE_LONGITUDES = np.array([1, 3, 5, 7, 0, 2, 4, 6, 1, 3, 5, 7])


def centres(cells: np.ndarray, nside: int, nested: bool) -> tuple[np.ndarray, np.ndarray]:
    """The latitudes and longitudes of cells, in degrees."""
    ring, lon = _nested(cells, nside) if nested else _along_rings(cells, nside)
    from_pole = np.minimum(ring, 4 * nside - ring)
    in_cap = 1 - (from_pole / nside) ** 2 / 3
    in_belt = 2 * (2 - from_pole / nside) / 3
    sine = np.where(from_pole < nside, in_cap, in_belt) * np.sign(2 * nside - ring)
    return np.degrees(np.arcsin(sine)), lon % 360


def _nested(cells: np.ndarray, nside: int) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's ring, counted from 1 in the north, and its longitude.

    Within a face, the even bits of a cell's number count to the north-east, and the odd ones to the
    north-west.
    """
    face, within = np.divmod(cells, nside**2)
    east = np.zeros_like(cells)
    west = np.zeros_like(cells)
    for bit in range(nside.bit_length() - 1):
        east |= (within >> 2 * bit & 1) << bit
        west |= (within >> 2 * bit + 1 & 1) << bit
    ring = _FACE_RINGS[face] * nside - east - west - 1
    cells_in_quadrant = np.minimum(np.minimum(ring, 4 * nside - ring), nside)
    return ring, 45 * (_FACE_LONGITUDES[face] + (east - west) / cells_in_quadrant)


def _along_rings(cells: np.ndarray, nside: int) -> tuple[np.ndarray, np.ndarray]:
    """The same for cells that are numbered eastward along each ring."""
    rings = np.arange(1, 4 * nside)
    from_pole = np.minimum(rings, 4 * nside - rings)
    lengths = 4 * np.minimum(from_pole, nside)
    firsts = np.cumsum(lengths) - lengths
    # Every second ring between the polar caps has a cell centred on the prime meridian.
    shifts = np.where((from_pole > nside) & ((from_pole - nside) % 2 == 1), 0.0, 0.5)
    own = np.searchsorted(firsts, cells, side="right") - 1
    return rings[own], 360 * (cells - firsts[own] + shifts[own]) / lengths[own]


# --- The grid mapping

_INDEX = "healpix_index"
_CELL_NAMES = re.compile(r"n?cells?(_?(ids?|index))?|i?pix(els?)?|values?|healpix(_index)?")
_IS_NESTED = {"nest": True, "nested": True, "ring": False}
#: Cells of this level are 6 m wide.
_FINEST_LEVEL = 20


@dataclass(frozen=True)
class Healpix:
    """A field, and the HEALPix grid mapping that it refers to."""

    field: Array
    mapping: Array
    variables: Neighbours

    def placement(self, where: str, decoded: Decoded) -> Placement:
        nside = self._nside(where)
        nested = self._is_nested(nside, where)
        dim, cells = self._cells(12 * nside**2, where)
        if (key := digest_of(("HEALPix", dim, nside, nested), cells)) not in decoded:
            notes = Notes()
            order = "nested" if nested else "ring"
            notes.repair(f"true positions were computed from the HEALPix grid (nside {nside}, {order} order)")
            kind = "HEALPix" if cells.size == 12 * nside**2 else "regional HEALPix"
            points = Points(*centres(cells, nside, nested), kind, cell_area=np.pi / (3 * nside**2))
            decoded[key] = Placement((dim,), points, notes.as_attrs())
        return decoded[key]

    def _unusable(self, where: str, cause: str, remedy: str) -> ClimstatError:
        return ClimstatError(
            f"{where}: the HEALPix grid mapping {self.mapping.name} cannot place {self.field.name}, "
            f"as {cause}",
            remedy,
        )

    def _nside(self, where: str) -> int:
        """It may be stated in both forms, which must then agree."""
        stated = set()
        if level := text_attribute(self.mapping, "refinement_level"):
            stated.add(2 ** min(_whole_number(level), _FINEST_LEVEL + 1))
        if nside := text_attribute(self.mapping, "healpix_nside"):
            stated.add(_whole_number(nside))
        if len(stated) != 1 or not 1 <= min(stated) <= 2**_FINEST_LEVEL:
            raise self._unusable(
                where,
                "it does not give one resolution for all cells",
                "If they have one, state it as the mapping's refinement_level or healpix_nside, with ncatted",
            )
        return stated.pop()

    def _is_nested(self, nside: int, where: str) -> bool:
        """It is never guessed, since the wrong order scrambles a map and yet keeps its mean."""
        words = (text_attribute(self.mapping, key).lower() for key in ("indexing_scheme", "healpix_order"))
        stated = {_IS_NESTED.get(word) for word in words if word}
        if stated == {False} or (stated == {True} and nside.bit_count() == 1):
            return stated == {True}
        raise self._unusable(
            where,
            "its order is neither ring, nor nested with an nside that is a power of two",
            "If the cells are in one of those orders, state it as the mapping's indexing_scheme, "
            "with ncatted",
        )

    def _cells(self, total: int, where: str) -> tuple[str, np.ndarray]:
        """The field's dimension of cells, and their numbers."""
        index = _index_of(self.field, self.variables)
        if index is None:
            dims = [dim for dim, size in zip(self.field.dimensions, self.field.shape) if size == total]
            # Twelve months, or 48 levels, are as many as the cells of a coarse grid.
            named = list(filter(_is_named_for_cells, self.field.dimensions))
            dims = [dim for dim in dims if dim in named or not (named or dim in self.variables)]
            if dims:
                return dims[-1], np.arange(total)
            raise self._unusable(
                where,
                f"that does not have all {total:,} cells, and nothing says which it has",
                f"Add their numbers as a coordinate with the standard_name {_INDEX}",
            )
        (dim,) = index.dimensions
        numbers = index.read(whole(index))
        if numbers.size == total and np.array_equal(numbers, np.arange(total).astype(numbers.dtype)):
            return dim, np.arange(total)  # even if single precision has rounded them
        is_valid = ((numbers >= 0) & (numbers < total) & (numbers == np.floor(numbers))).all()
        if not is_valid or not 0 < np.unique(numbers).size == numbers.size:
            raise self._unusable(
                where,
                f"{index.name} does not hold distinct numbers of cells from 0 to {total - 1:,}",
                "Number the cells from 0, and check the mapping's resolution",
            )
        return dim, numbers.astype(np.int64)


def _whole_number(text: str) -> int:
    """-1 if it is none."""
    return int(float(text)) if re.fullmatch(r"\d+(\.0*)?", text) else -1


def _is_named_for_cells(name: str) -> bool:
    return bool(_CELL_NAMES.fullmatch(name.lower()))


def _index_of(field: Array, variables: Neighbours) -> Array | None:
    """The coordinate that numbers a field's cells."""
    lists = [each for each in variables.along(field, thorough=True) if len(each.shape) == 1]
    stated = (each for each in lists if text_attribute(each, "standard_name") == _INDEX)
    named = (each for each in lists if _is_named_for_cells(each.name) and is_numeric(each))
    return next(stated, None) or next(named, None)


def healpix_of(field: Array, variables: Neighbours) -> Healpix | None:
    """None unless the field is on such a grid. In DKRZ's form, a field need not name the mapping ``crs``."""
    if text_attribute(field, "standard_name") == _INDEX or _is_named_for_cells(field.name):
        return None
    names = text_attribute(field, "grid_mapping").replace(":", " ").split()
    if not names and any(map(_is_named_for_cells, field.dimensions)):
        names = ["crs"]
    for mapping in (variables[name] for name in names if name in variables):
        if text_attribute(mapping, "grid_mapping_name").lower() == "healpix":
            return Healpix(field, mapping, variables)
    return None
