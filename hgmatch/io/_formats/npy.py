"""NumPy's ``.npy``."""

import io
import math
from collections.abc import Mapping
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy

from .._file import FileFault
from .._request import Request, Sets
from .._table import ArrayTable

# Budget: far beyond any descriptor.
MAX_COLUMNS = 10**5


class UnreadArray(FileFault):
    """An array whose header is sound, but which is not loaded."""

    def __init__(self, cause: str, size: int) -> None:
        super().__init__(cause)
        self.size = size


def recognises(data: bytes) -> bool:
    return data.startswith(b"\x93NUMPY")


def read(data: bytes, request: Request) -> list[ArrayTable]:
    return [as_table(load(data))]


def as_table(array: np.ndarray, title: str = "", vectors: Mapping[str, np.ndarray] | None = None) -> ArrayTable:
    """A structured array, a matrix of coordinates with further columns, or a 3-D array of point sets."""
    names, array = array.dtype.names or (), squeezed(array)
    if array.ndim == 3 and not names and (stack := as_sets(array, title)):
        return stack
    if array.ndim != (1 if names else 2) or not array.size or math.prod(array.shape[1:]) > MAX_COLUMNS:
        raise FileFault(f"the array must have a row for each point, but its shape is {array.shape}.")
    if names:
        return ArrayTable(names, [array[name] for name in names], title)
    width = array.shape[1]
    table = ArrayTable([""] * width + list(vectors) if vectors else [], [*array.T, *(vectors or {}).values()], title)
    table.coordinates, table.is_matrix = list(range(width)), True
    return table


def squeezed(array: np.ndarray) -> np.ndarray:
    """Without further axes of length 1, as in OpenCV's (n, 1, 2)."""
    while array.ndim > 2 and 1 in array.shape:
        array = array.squeeze(array.shape.index(1))
    return array


def as_sets(array: np.ndarray, title: str, sets_last: bool = False) -> ArrayTable | None:
    """A 3-D array as sets of three or more points in 2-D or 3-D, if its shape allows that.

    Python has (sets, points, coordinates), and morphometrics in R and MATLAB has (points, coordinates, sets). If both
    fit, ``sets_last`` decides. A note gives the reading unless it is Python's and the only one.
    """
    python, morphometric, transposed = (0, 1, 2), (2, 0, 1), (2, 1, 0)

    def fits(axes: tuple[int, int, int]) -> bool:
        return array.shape[axes[0]] > 0 and array.shape[axes[1]] >= 3 and array.shape[axes[2]] in (2, 3)

    orders = list(filter(fits, (morphometric, python) if sets_last else (python, morphometric)))
    if not orders and not fits(transposed):
        return None
    stack = array.transpose(orders[0] if orders else transposed)
    n_sets, n_points, d = stack.shape
    table = as_table(stack.reshape(-1, d), title, {"specimen": np.repeat(np.arange(n_sets) + 1, n_points)})
    table.set_column = d
    table.sets = Sets([f"{title}[{number}]" for number in range(n_sets)], n_points * np.arange(n_sets + 1))
    if orders != [python]:
        table.notes.append(
            f"the array of shape {array.shape} was read as {n_sets:,} sets of {n_points:,} points in {d}-D."
        )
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
        raise UnreadArray(
            "the array holds Python objects, which are not safe to load. Save it as floats.", math.prod(shape)
        )
    raise UnreadArray(f"the array of shape {shape} is empty or cut short.", math.prod(shape))
