"""Named arrays, as ``.npz`` and ``.mat`` files have them, as tables."""

import re
from collections.abc import Mapping

import numpy as np

from .._file import FileFault
from .._table import ArrayTable
from .npy import as_table

_POINTS = re.compile(
    r"(?i).*(?:points?|pts|vert(?:ices|s|ex)|xyz?|coord\w*|pos|positions?|landmarks?|centroids?|locs?)"
)
_OTHERS = re.compile(r"(?i).*(?:faces?|tri|triangles?|edges?|normals?|colou?rs?|rgb|veloc\w*|descriptors?)")


def as_tables(arrays: Mapping[str, np.ndarray]) -> list[ArrayTable]:
    """A table for each matrix, with the vectors of its length as further columns, and for vectors of one length."""
    vectors: dict[int, dict[str, np.ndarray]] = {}
    matrices, tables = {}, []
    for name, array in arrays.items():
        if array.dtype.names and array.ndim == 1:
            tables.append(as_table(array, name))
        elif array.size > 1 and array.size in array.shape:
            vectors.setdefault(array.size, {})[name.rpartition(".")[2]] = array.ravel()
        elif array.ndim == 2 and array.size > 1 and array.dtype.kind in "iuf":
            matrices[name] = array.T if len(array) <= 3 < array.shape[1] else array  # MATLAB's points are often columns
    named = [name for name in matrices if _POINTS.fullmatch(name)]
    for name, matrix in matrices.items():
        table = as_table(matrix, name, vectors.get(len(matrix)))
        is_narrow = matrix.shape[1] <= 3 < len(matrix)  # unlike an image, or the matrix of a map
        table.is_likely = name in named if named else is_narrow and not _OTHERS.fullmatch(name)
        tables.append(table)
    for group in vectors.values():
        if len(group) > 1:
            tables.append(ArrayTable(list(group), list(group.values()), ",".join(group)))
    if not tables:
        held = ", ".join(f"{name!r} of shape {array.shape}" for name, array in list(arrays.items())[:12])
        raise FileFault(f"it has no array of numbers with a row for each point{', only ' * bool(held)}{held}.")
    return tables
