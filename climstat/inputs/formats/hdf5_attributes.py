"""The attributes of an object in a NetCDF-4 file, and the types that need no library."""

import h5py
import numpy as np
from h5py import h5, h5a, h5d, h5g, h5s, h5t

from climstat.inputs.formats import attributes
from climstat.inputs.formats.interface import Attributes
from climstat.inputs.formats.slabs import Unrecognised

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
    return {name: read_attribute(h5a.open(item, link), name) for name, link in shown.items()}


def read_attribute(attribute: h5a.AttrID, name: str) -> object:
    stored = attribute.get_type()
    space = attribute.get_space()
    count = space.get_simple_extent_npoints()
    rank = space.get_simple_extent_ndims()
    if rank > 1:
        raise Unrecognised
    if not isinstance(stored, h5t.TypeStringID):
        return attributes.numbers(_values(attribute, count, number_type(stored), stored))
    if stored.is_variable_str() and count:
        strings = [attributes.text(raw) for raw in _values(attribute, count, h5py.string_dtype(), None)]
        return strings[0] if count == 1 else strings
    if stored.is_variable_str() or space.get_simple_extent_type() == h5s.SIMPLE:
        raise Unrecognised
    raw = _values(attribute, count, np.dtype(f"S{stored.get_size()}"), stored).tobytes()
    return attributes.characters(name, raw)


def _values(attribute: h5a.AttrID, count: int, dtype: np.dtype, memory_type: h5t.TypeID | None) -> np.ndarray:
    values = np.empty(count, dtype)
    if count:
        attribute.read(values, memory_type)
    return values
