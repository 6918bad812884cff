"""Named arrays, as ``.npz``, ``.mat`` and JSON files have them, as tables."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import _names
from .._file import FileFault
from .._remarks import MAX_REMARKS
from .._table import ArrayTable
from .npy import as_sets, as_table, squeezed

# Budget: vectors are further columns of the matrices of their length, unless there are more of those than this.
MAX_SHARING = 64
# Budget: the values of an array that may be a statement, such as a unit or the size of a voxel.
MAX_STATED = 3

_POINTS = re.compile(
    r"(?i).*(?:points?|pts|vert(?:ices|s|ex)|xyz?|coord\w*|pos|positions?|landmarks?|centroids?|locs?)"
)
_OTHERS = re.compile(r"(?i).*(?:faces?|tri|triangles?|edges?|normals?|colou?rs?|rgb|veloc\w*|descriptors?)")
# The structs and objects that describe what stands beside them.
_METADATA = re.compile(r"(?i)[\W_]*(?:meta(?:_?data)?|headers?|hdr|info|attrs|attributes|properties|units?)[\W_]*")
_IMAGES = re.compile(r"(?i).*(?:images?|imgs?|masks?)")


class Statement(NamedTuple):
    owner: list[str]  # the path of the struct or object that it is about
    key: str
    value: str


def as_tables(arrays: Mapping[str, np.ndarray], sets_last: bool = False) -> list[ArrayTable]:
    """A table for each matrix, for each group of vectors of one length, and for each 3-D array of point sets.

    A matrix has the vectors of its length as further columns. `as_sets` explains ``sets_last``.
    """
    vectors: dict[int, dict[str, np.ndarray]] = {}
    matrices, tables, stacks, unread = {}, [], [], []
    homes: dict[ArrayTable, str] = {}  # the full name of a vector in each group; other tables have theirs as a title
    for name, array in arrays.items():
        array, is_real = squeezed(array), array.dtype.kind in "iuf"
        if array.dtype.names and array.ndim == 1:
            tables.append(as_table(array, name))
        elif array.size > 1 and array.size in array.shape:
            vectors.setdefault(array.size, {})[name] = array.ravel()
        elif array.ndim == 2 and array.size > 1 and is_real:
            matrices[name] = array.T if len(array) <= 3 < array.shape[1] else array  # MATLAB's points are often columns
        elif array.ndim == 3 and is_real and not _is_image(name, array) and (stack := as_sets(array, name, sets_last)):
            stack.is_likely = bool(_POINTS.fullmatch(name))
            stack.may_be_points = not _OTHERS.fullmatch(name)
            stacks.append(stack)
        elif array.ndim > 2 and is_real and {2, 3} & {*array.shape} and not _is_image(name, array):
            unread.append(f"{name!r} was not read: its shape is {array.shape}.")
        elif array.ndim == 2 and array.dtype == bool and array.shape[1] in (2, 3) and array.any():
            unread.append(f"{name!r} may mark missing points, but was not applied.")

    named = {name for name in matrices if _POINTS.fullmatch(name)}
    lengths = Counter(map(len, matrices.values()))
    for name, matrix in matrices.items():
        n_rows, width = matrix.shape
        further = _groups(vectors.get(n_rows, {})) if lengths[n_rows] <= MAX_SHARING else {}
        table = as_table(matrix, name, further.get(name.rpartition(".")[0], further.get("")))
        is_narrow = width <= 3 < n_rows  # unlike an image, or the matrix of a transformation
        is_other = bool(_OTHERS.fullmatch(name))
        table.is_likely = name in named if named else is_narrow and not is_other
        table.may_be_points = name in named or (not is_other and (is_narrow or width == 2 or n_rows > 2 * width))
        table.is_secondary = arrays[name].ndim > 2
        tables.append(table)
    for length, of_length in vectors.items():
        full_names = {id(vector): name for name, vector in of_length.items()}
        for struct, group in _groups(of_length).items():
            if len(group) > 1:
                table = ArrayTable(list(group), list(group.values()), struct or ",".join(group))
                table.may_be_points = length not in lengths or _names.name_coordinates(list(group))
                homes[table] = full_names[id(group[_first_coordinate(list(group))])]
                tables.append(table)
    if not tables and not stacks:
        held = ", ".join(f"{name!r} of shape {array.shape}" for name, array in list(arrays.items())[:12])
        only = f", only {held}" if held else ""
        raise FileFault(f"it has no array of numbers with a row for each point{only}.")
    stated = statements({name: array.tolist() for name, array in arrays.items() if array.size <= MAX_STATED})
    for table in tables + stacks:
        table.remarks = remarks(stated, homes.get(table, table.title))
        table.notes += unread[:1]
    return sorted(tables, key=lambda table: table.is_secondary) + stacks


def _first_coordinate(names: list[str]) -> str:
    named = _names.coordinate_sets(names) or _names.sky_sets(names) or [_names.worded_set(names) or [0]]
    return names[named[0][0]]


def statements(values: Mapping[str, Any]) -> list[Statement]:
    """Those of the values that are a text or a few numbers. Their names are paths, such as ``radius.unit``."""
    stated = []
    for name, value in values.items():
        parts = value if isinstance(value, list) else [value]
        if 0 < len(parts) <= MAX_STATED and all(isinstance(part, str | int | float) for part in parts):
            *owner, key = name.split(".")
            while owner and _METADATA.fullmatch(owner[-1]):
                owner.pop()
            stated.append(Statement(owner, key, " ".join(map(str, dict.fromkeys(parts)))))
    return stated


def remarks(stated: list[Statement], path: str = "") -> list[str]:
    """As ``key: value``, those that hold for the array at ``path``: of its own struct, and of the structs around it."""
    found, home = [], path.split(".")
    for owner, key, value in stated[:MAX_REMARKS]:
        if owner == home[: len(owner)]:
            found.append(f"{key}: {value}")
        elif key.casefold() in ("unit", "units"):  # it holds only for a column of the owner's name
            found.append(f"{owner[-1]}: {value}")
    return found


def _groups(vectors: Mapping[str, np.ndarray]) -> dict[str, dict[str, np.ndarray]]:
    """Vectors by their own names: in one group, or in one for each struct if several structs share a name."""
    paths = [name.rpartition(".") for name in vectors]
    has_namesakes = len({own for _, _, own in paths}) < len(paths)
    groups: dict[str, dict[str, np.ndarray]] = {}
    for (struct, _, own), vector in zip(paths, vectors.values(), strict=True):
        groups.setdefault(struct if has_namesakes else "", {})[own] = vector
    return groups


def _is_image(name: str, array: np.ndarray) -> bool:
    return array.dtype == np.uint8 or bool(_IMAGES.fullmatch(name))
