"""Attribute values from their stored bytes, in the forms that netCDF4 gives."""

import numpy as np


def text(raw: bytes) -> str:
    return raw.decode(errors="replace").replace("\0", "")


def characters(name: str, raw: bytes) -> str | bytes:
    """The fill value of a variable of characters stays bytes, like the values that it marks."""
    return raw if name == "_FillValue" else text(raw)


def numbers(stored: np.ndarray) -> np.generic | np.ndarray:
    return stored[0] if stored.size == 1 else stored.astype(stored.dtype.newbyteorder("="))
