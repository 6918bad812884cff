"""NumPy's ``.npy``."""

import io
import math
from collections.abc import Mapping
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy

from .._file import FileFault
from .._request import Request
from .._table import ArrayTable

MAX_COLUMNS = 10**5  # far beyond any descriptor


def recognises(data: bytes) -> bool:
    return data.startswith(b"\x93NUMPY")


def read(data: bytes, request: Request) -> list[ArrayTable]:
    return [as_table(load(data))]


def as_table(array: np.ndarray, title: str = "", vectors: Mapping[str, np.ndarray] | None = None) -> ArrayTable:
    """A structured array, or a matrix of coordinates with further columns."""
    names = array.dtype.names or ()
    if array.ndim != (1 if names else 2) or not array.size or math.prod(array.shape[1:]) > MAX_COLUMNS:
        raise FileFault(f"the array must have a row for each point, but its shape is {array.shape}.")
    if names:
        return ArrayTable(names, [array[name] for name in names], title)
    width = array.shape[1]
    table = ArrayTable([""] * width + list(vectors) if vectors else [], [*array.T, *(vectors or {}).values()], title)
    table.coordinates, table.is_matrix = list(range(width)), True
    return table


def load(data: bytes) -> np.ndarray:
    """As ``np.load``, but the size that the header claims is checked before anything is allocated."""
    stream = io.BytesIO(data)
    try:
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        if not dtype.hasobject and 0 < dtype.itemsize * math.prod(shape) <= len(data) - stream.tell():
            return np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, TypeError, SyntaxError, TokenError, OverflowError):
        raise FileFault("the header of this .npy file is damaged.") from None
    if dtype.hasobject:
        raise FileFault("the array holds Python objects, which are not safe to load. Save it as floats.")
    raise FileFault(f"the array of shape {shape} is empty or cut short.")
