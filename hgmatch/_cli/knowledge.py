"""The files of ``--initial`` and ``--known``."""

from collections import Counter

import numpy as np

from .._support.types import Floats, Ints
from ..io._file import FileFault, naming
from ..io._numbers import shown, to_floats
from ..io._small import read_matrix, read_pairs
from .output import inert
from .reading import Input, name_of, read_data


def read_initial(path: str) -> Floats:
    data = read_data(path)
    with naming(name_of(path)):
        matrix = read_matrix(data)
        n_rows, width = matrix.shape
        if n_rows == width - 1 >= 2:  # as OpenCV writes an affine transformation
            return np.vstack([matrix, np.eye(width)[-1]])
        if not n_rows == width >= 3:
            raise FileFault(f"--initial needs a 3 x 3 matrix, or 4 x 4 for 3-D points, not {n_rows} x {width}.")
    return matrix


def read_known(path: str, source: Input, target: Input, encoding: str | None) -> Ints:
    """Pairs as the output names them: by their identifiers with ``--id-column``, and otherwise by their rows."""
    data = read_data(path)
    with naming(name_of(path)):
        pairs, may_have_header = read_pairs(data, encoding)
        finders = _Rows(source), _Rows(target)
        if pairs and may_have_header and not any(map(_Rows.could_name, finders, pairs[0][1])):
            pairs = pairs[1:]
        rows = [[finder.find(cell, line) for finder, cell in zip(finders, cells, strict=True)] for line, cells in pairs]
    return np.array(rows, np.intp).reshape(-1, 2)


class _Rows:
    """Finds a file's points by their identifiers or their rows."""

    def __init__(self, file: Input) -> None:
        self._file = file
        self._ids = ids = [name for name in file.content.ids or [] if isinstance(name, str)]
        self._points = {inert(name): k for k, name in enumerate(ids)} | {name: k for k, name in enumerate(ids)}
        self._counts = Counter(ids)
        self._file_rows = file.rows
        self._takes_numbers = not np.isfinite(to_floats(ids, ".")).any()  # where they cannot be identifiers

    def could_name(self, cell: str) -> bool:
        return cell in self._points or bool(np.isfinite(to_floats([cell], ".")[0]))

    def find(self, cell: str, line: int) -> int:
        """The point's position among those that are matched."""
        name, rows = self._file.name, self._file_rows
        if cell in self._points:
            if self._counts[self._ids[self._points[cell]]] > 1:
                raise FileFault(f"several points of {name} have the identifier {shown(cell)}.", line)
            return self._points[cell]
        row = float(to_floats([cell], ".")[0])
        if self._takes_numbers and row.is_integer() and 0 <= row <= rows[-1]:
            point = int(np.searchsorted(rows, int(row)))
            if rows[point] != row:
                raise FileFault(f"row {row:.0f} of {name} is missing or excluded, and was left out.", line)
            return point
        if self._ids:
            raise FileFault(f"no point of {name} has the identifier {shown(cell)}.", line)
        raise FileFault(f"{shown(cell)} is not a row of {name}, whose rows are 0 to {rows[-1]}.", line)
