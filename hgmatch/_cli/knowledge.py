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
        if n_rows == width - 1 >= 2:  # as OpenCV writes an affine map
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
    def __init__(self, file: Input) -> None:
        self._file, ids = file, file.content.ids or []
        self._rows = {inert(name): row for row, name in enumerate(ids)} | {name: row for row, name in enumerate(ids)}
        self._counts = Counter(ids)
        self._takes_numbers = not np.isfinite(to_floats(ids, ".")).any()  # where they cannot be identifiers

    def could_name(self, cell: str) -> bool:
        return cell in self._rows or bool(np.isfinite(to_floats([cell], ".")[0]))

    def find(self, cell: str, line: int) -> int:
        name, ids, n_rows = self._file.name, self._file.content.ids, len(self._file.coordinates)
        if ids and cell in self._rows:
            if self._counts[ids[self._rows[cell]]] > 1:
                raise FileFault(f"several points of {name} have the identifier {shown(cell)}.", line)
            return self._rows[cell]
        row = float(to_floats([cell], ".")[0])
        if self._takes_numbers and row.is_integer() and 0 <= row < n_rows:
            return int(row)
        if ids:
            raise FileFault(f"no point of {name} has the identifier {shown(cell)}.", line)
        raise FileFault(f"{shown(cell)} is not a row of {name}, whose rows are 0 to {n_rows - 1}.", line)
