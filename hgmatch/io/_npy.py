"""Points from NumPy's .npy format."""

import io
import math
from collections.abc import Sequence
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy

from .._support.types import Floats
from . import _columns
from ._columns import Column
from ._file import FileFault

MAGIC = b"\x93NUMPY"


def read_npy(data: bytes, columns: Sequence[Column] | None, id_column: Column | None) -> tuple[Floats, list[str]]:
    array = _array(data)
    names = list(array.dtype.names or ())
    if array.ndim != (1 if names else 2) or not array.size:
        raise FileFault(f"the array must have a row for each point, but its shape is {array.shape}.")
    table = [array[name] for name in names] if names else array.T
    id_number = None if id_column is None else _columns.find_column(id_column, names, len(table))
    if columns is not None:
        chosen = [_columns.find_column(column, names, len(table)) for column in columns]
    elif names:
        numeric = [c for c, values in enumerate(table) if values.dtype.kind in "iuf" and c != id_number]
        chosen = _columns.named_coordinates(names, None) or _columns.remaining_coordinates(numeric, names, None)
    else:
        chosen = [column for column in range(len(table)) if column != id_number]
    if len(set(chosen)) < max(2, len(chosen)):
        raise FileFault("points need 2 or more different columns.")
    for column in chosen:
        if table[column].dtype.kind not in "iuf" or table[column].ndim != 1:
            raise FileFault(f"{_columns.label(column, names)} must hold one real number a row, not {array.dtype}.")
    with np.errstate(over="ignore", invalid="ignore"):
        points = np.column_stack([table[column].astype(float) for column in chosen])
    if not np.isfinite(points).all():
        raise FileFault(f"row {np.argmin(np.isfinite(points).all(axis=1))} has NaN or infinity.")
    if columns is None and not names and len(chosen) > 2:
        _columns.refuse_counters(points, chosen, names)
    return points, [] if id_number is None else [_identifier(value) for value in table[id_number].tolist()]


def _array(data: bytes) -> np.ndarray:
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


def _identifier(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
