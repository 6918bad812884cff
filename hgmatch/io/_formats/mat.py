"""MATLAB's ``.mat`` of versions 5 to 7, through SciPy."""

import io
import struct
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .. import _file
from .._file import FileFault, check_size, parsing
from .._request import Request
from .._table import ArrayTable, as_column
from ._arrays import as_tables

HEADER_BYTES = 128
MATRIX, COMPRESSED = 14, 15  # types of element
VALUES = {*range(1, 8), 9, 12, 13, 16, 17, 18}  # the other types: numbers and text
CELL, STRUCT, CHAR, NUMERIC = 1, 2, 4, range(6, 16)  # classes of matrix
COMPLEX = 0x800  # a flag beside the class


def recognises(data: bytes) -> bool:
    return data.startswith(b"MATLAB 5.0")


def read(data: bytes, request: Request) -> list[ArrayTable]:
    from scipy.io import loadmat

    with parsing("MATLAB file"):
        order = "<" if data[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM" else ">"
        variables = list(_variables(memoryview(data)[HEADER_BYTES:], order))
        sound = [struct.pack(f"{order}II", MATRIX, len(body)) + body for body in variables if _is_plain(body, order)]
        arrays = dict(_flattened(loadmat(io.BytesIO(b"".join([data[:HEADER_BYTES], *sound])), simplify_cells=True)))
    if len(sound) < len(variables) and not any(array.size > 1 for array in arrays.values()):
        raise FileFault("this MATLAB file holds objects, such as a table. Save the points as a plain matrix.")
    tables = as_tables(arrays, sets_last=True)
    for table in tables:
        if table.title.endswith("Centroid"):  # of regionprops
            table.origin = 1
        if len(sound) < len(variables):
            table.notes.append("its objects, such as tables and sparse matrices, were not read.")
    return tables


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while data:
        kind, size = struct.unpack_from(f"{order}II", data)
        start, size, kind = (4, kind >> 16, kind & 0xFFFF) if kind >> 16 else (8, size, kind)
        if start + size > len(data) or (start == 4 and size > 4):
            raise ValueError("a variable ends early")
        yield kind, data[start : start + size]
        data = data[start + size + (0 if kind == COMPRESSED else -(start + size) % 8) :]


def _variables(data: memoryview, order: str) -> Iterator[memoryview]:
    n_unpacked = 0
    for kind, body in _elements(data, order):
        if kind == COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, _file.MAX_BYTES + 1)
            check_size(n_unpacked := n_unpacked + len(unpacked), "unpacked, the file")
            ((kind, body),) = _elements(memoryview(unpacked), order)
        if kind != MATRIX:
            raise ValueError("a variable is no matrix")
        yield body


def _is_plain(matrix: memoryview, order: str) -> bool:
    """Whether it is made of numbers, text, cells and structs. SciPy trusts the layout, and crashes if it is wrong."""
    if not matrix:
        return True
    (_, flags), (_, shape), *rest = elements = list(_elements(matrix, order))
    (word,) = struct.unpack_from(f"{order}I", flags)
    if (kind := word & 0xFF) not in (CELL, STRUCT, CHAR, *NUMERIC):
        return False
    size = int(np.prod(np.frombuffer(shape, f"{order}u4"), dtype=object))
    n_values = {CELL: 3, STRUCT: 5, CHAR: 4}.get(kind, 4 + bool(word & COMPLEX))
    types, inner = [element[0] for element in elements], rest[n_values - 2 :]
    n_inner = size if kind == CELL else 0
    if kind == STRUCT:
        n_inner = size * (len(rest[2][1]) // struct.unpack_from(f"{order}I", rest[1][1])[0])
    fits = len(flags) == 8 and len(shape) >= 8 and size <= len(matrix) and len(types) == n_values + n_inner
    if not fits or not VALUES.issuperset(types[:n_values]) or set(types[n_values:]) - {MATRIX}:
        raise ValueError("a variable is malformed")
    return all(_is_plain(body, order) for _, body in inner)


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in variables.items():
        if name.startswith("__"):
            continue
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):  # as of regionprops
            fields = {field: [item.get(field) for item in value] for field in value[0]}
            yield from _flattened({field: _stacked(items) for field, items in fields.items()}, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.dtype == object and any(map(_is_matrix, value.flat)):
            yield from ((f"{prefix}{name}{{{k}}}", cell) for k, cell in enumerate(value.flat, 1) if _is_matrix(cell))
        elif isinstance(value, np.ndarray | str | int | float):
            yield prefix + name, np.asarray(value)


def _is_matrix(cell: Any) -> bool:
    return isinstance(cell, np.ndarray) and cell.ndim == 2


def _stacked(items: list[Any]) -> np.ndarray:
    is_even = all(isinstance(item, np.ndarray | int | float) for item in items) and len({*map(np.shape, items)}) == 1
    return np.array(items) if is_even else as_column(items)
