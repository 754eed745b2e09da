"""The variables, dimensions and attributes of a NetCDF-4 file.

Which variables there are, and how long the dimensions are, depends on every object: a dimension without a
variable is stored as a dataset too, and an unlimited dimension is as long as its longest variable. Opening
hundreds of datasets takes tens of milliseconds, so their shapes are read from the first bytes of their object
headers (HDF5 File Format Specification 3.0, section IV.A). An object that begins in any other way is opened.
"""

import os
import struct
from functools import lru_cache
from typing import NamedTuple

import h5py
import numpy as np
from h5py import h5, h5a, h5d, h5g, h5l, h5o, h5p, h5s, h5t

from climstat.inputs.formats.interface import (
    Attributes,
    Unrecognised,
    character_attribute,
    numeric_attribute,
    stored_text,
)

# --- Attributes and types

#: NetCDF keeps its own affairs in these, and does not show them.
_HIDDEN = {
    *(b"CLASS", b"DIMENSION_LIST", b"NAME", b"REFERENCE_LIST"),
    *(b"_Netcdf4Coordinates", b"_Netcdf4Dimid", b"_nc3_strict", b"_NCProperties"),
    *(b"_Format", b"_IsNetcdf4", b"_SuperblockVersion", b"_ARRAY_DIMENSIONS", b"_Codecs"),
}
_NUMBER_CODES = ("f4", "f8", "i4", "i2", "i8", "i1", "u1", "u2", "u4", "u8")
_NUMBER_TYPES = [
    (h5t.py_create(np.dtype(order + code)), np.dtype(order + code))
    for order in "<>"
    for code in _NUMBER_CODES
]
# HDF5 gives even single bytes an order.
_NUMBER_TYPES += [(h5t.STD_I8BE, np.dtype("i1")), (h5t.STD_U8BE, np.dtype("u1"))]


def number_type(stored: h5t.TypeID) -> np.dtype:
    """In the stored byte order."""
    for known, dtype in _NUMBER_TYPES:
        if stored.equal(known):
            return dtype
    raise Unrecognised


def read_attributes(item: h5d.DatasetID | h5g.GroupID) -> Attributes:
    links: list[bytes] = []
    h5a.iterate(item, links.append, index_type=h5.INDEX_CRT_ORDER)
    shown = {link.decode(): link for link in links if link not in _HIDDEN}
    return {name: _read_attribute(h5a.open(item, link), name) for name, link in shown.items()}


def _read_attribute(attribute: h5a.AttrID, name: str) -> object:
    stored = attribute.get_type()
    space = attribute.get_space()
    count = space.get_simple_extent_npoints()
    rank = space.get_simple_extent_ndims()
    if rank > 1:
        raise Unrecognised
    if not isinstance(stored, h5t.TypeStringID):
        return numeric_attribute(_values(attribute, count, number_type(stored), stored))
    if stored.is_variable_str() and count:
        strings = [stored_text(raw) for raw in _values(attribute, count, h5py.string_dtype(), None)]
        return strings[0] if count == 1 else strings
    if stored.is_variable_str() or space.get_simple_extent_type() == h5s.SIMPLE:
        raise Unrecognised
    raw = _values(attribute, count, np.dtype(f"S{stored.get_size()}"), stored).tobytes()
    return character_attribute(name, raw)


def _values(attribute: h5a.AttrID, count: int, dtype: np.dtype, memory_type: h5t.TypeID | None) -> np.ndarray:
    values = np.empty(count, dtype)
    if count:
        attribute.read(values, memory_type)
    return values


# --- Variables and dimensions

#: Marks a variable that has the name of a dimension without being its coordinate.
NON_COORDINATE = "_nc4_non_coord_"
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"

#: Enough for the shape and the type of a variable of six dimensions.
_FIRST_BYTES = 160
_SIGNATURE = b"OHDR\x02"
# The flags of an object header.
_SIZE_WIDTH = 0x03
_HAS_CREATION_ORDER = 0x04
_HAS_ATTRIBUTE_LIMITS = 0x10
_HAS_TIMES = 0x20
# Its messages.
_MESSAGE = struct.Struct("<BHB")
_DATASPACE = 1
_DATATYPE = 3
_CONTINUATION = 16
_IS_SHARED = 0x02
_INTEGER_FLOAT_OR_TEXT = (0, 1, 3)


class Extent(NamedTuple):
    shape: tuple[int, ...]
    limits: tuple[int, ...]
    """The shape that it can grow to."""

    @classmethod
    def of(cls, dataset: h5d.DatasetID) -> "Extent":
        space = dataset.get_space()
        if space.get_simple_extent_type() == h5s.NULL:
            raise Unrecognised
        return cls(space.get_simple_extent_dims(), space.get_simple_extent_dims(True))

    def unlimited_lengths(self) -> list[int]:
        return [length for length, limit in zip(self.shape, self.limits) if limit == h5s.UNLIMITED]


class Dimension(NamedTuple):
    name: str
    length: int | None
    """None if it is unlimited."""


class Contents:
    def __init__(self, root: h5g.GroupID, descriptor: int) -> None:
        self._descriptor = descriptor
        self._extents: set[Extent] = set()
        self.addresses: dict[str, int] = {}
        """Of each variable, by its path, in the library's order."""
        self.dimensions: dict[int, Dimension] = {}
        """By the address of the dataset that stands for each."""
        self._add_group(root, "", depth=0)
        self.longest_unlimited = max((n for e in self._extents for n in e.unlimited_lengths()), default=0)

    def _add_group(self, group: h5g.GroupID, prefix: str, depth: int) -> None:
        if depth > 32:  # HDF5 lets a group hold itself
            raise Unrecognised
        groups = {}
        for link, address in _links(group):
            name = link.decode()
            extent = _extent_in_header(os.pread(self._descriptor, _FIRST_BYTES, address))
            if extent is None:
                item = h5o.open(group, link)
                if isinstance(item, h5g.GroupID):
                    groups[name] = item
                    continue
                extent = _extent_of_opened(item)
            if len(extent.shape) == 1 and h5a.exists(group, b"CLASS", obj_name=link):
                self.dimensions[address] = Dimension(
                    name, None if extent.unlimited_lengths() else extent.shape[0]
                )
                if _is_bare_dimension(group, link):
                    continue
            self.addresses[prefix + name.removeprefix(NON_COORDINATE)] = address
            self._extents.add(extent)
        for name, child in groups.items():
            self._add_group(child, f"{prefix}{name}/", depth + 1)


def _links(group: h5g.GroupID) -> list[tuple[bytes, int]]:
    """The name and address of each member, in the order of their creation."""
    if not group.get_create_plist().get_link_creation_order() & h5p.CRT_ORDER_TRACKED:
        raise Unrecognised
    found = []

    def note(name: bytes, link: h5l.LinkInfo) -> None:
        found.append((link.corder, name, link.u if link.type == h5l.TYPE_HARD else None))

    group.links.iterate(note, info=True, order=h5.ITER_NATIVE)
    links = [(name, address) for _, name, address in sorted(found) if address is not None]
    if len(links) < len(found):
        raise Unrecognised
    return links


def _is_bare_dimension(group: h5g.GroupID, link: bytes) -> bool:
    if not h5a.exists(group, b"NAME", obj_name=link):
        return False
    return str(_read_attribute(h5a.open(group, b"NAME", obj_name=link), "NAME")).startswith(_BARE_DIMENSION)


def _extent_of_opened(item: object) -> Extent:
    plain_types = (h5t.TypeIntegerID, h5t.TypeFloatID, h5t.TypeStringID)
    if not isinstance(item, h5d.DatasetID) or not isinstance(item.get_type(), plain_types):
        raise Unrecognised  # a user-defined type, whose variables the library may leave out
    return Extent.of(item)


def _extent_in_header(header: bytes) -> Extent | None:
    """The extent of a dataset whose header begins with its dataspace and a plain datatype, as is usual."""
    if len(header) < _FIRST_BYTES or not header.startswith(_SIGNATURE):
        return None
    flags = header[5]
    start = 6 + (1 << (flags & _SIZE_WIDTH))
    start += 16 if flags & _HAS_TIMES else 0
    start += 4 if flags & _HAS_ATTRIBUTE_LIMITS else 0
    lead = _MESSAGE.size + (2 if flags & _HAS_CREATION_ORDER else 0)
    end = start + lead + header[start + 1] + lead + 1
    return _extent_in_messages(header[start:end], lead) if end <= _FIRST_BYTES else None


@lru_cache(maxsize=4096)
def _extent_in_messages(messages: bytes, lead: int) -> Extent | None:
    """From one message and the first byte of the next. Each has `lead` bytes before its content."""
    kind, size, flags = _MESSAGE.unpack_from(messages)
    if kind != _DATASPACE or flags & _IS_SHARED or len(messages) != lead + size + lead + 1:
        return None
    kind, _, flags = _MESSAGE.unpack_from(messages, lead + size)
    is_plain_type = (
        kind == _DATATYPE and not flags & _IS_SHARED and messages[-1] & 0x0F in _INTEGER_FLOAT_OR_TEXT
    )
    # As attributes are added, the type is often moved away. NetCDF's own user types are still noticed, since
    # each is also an object of its own.
    if not is_plain_type and kind != _CONTINUATION:
        return None
    version, rank, has_limits = messages[lead : lead + 3]
    start = {1: 8, 2: 4}.get(version)
    if start is None or has_limits != 1 or size != start + 16 * rank:
        return None
    numbers = struct.unpack_from(f"<{2 * rank}Q", messages, lead + start)
    return Extent(numbers[:rank], numbers[rank:])
