"""The vertices of Wavefront's OBJ."""

from itertools import islice

import numpy as np

from .. import _names
from .._file import Text
from .._request import Request
from .._table import SAMPLE_ROWS, ArrayTable
from . import _rows

_KEYWORDS = {"v", "vn", "vt", "vp", "f", "l", "p", "o", "g", "s", "mtllib", "usemtl"}
# Tolerance: the share of the opening lines that have a keyword. There are rarer ones, and continued lines.
MIN_SHARE = 0.75


def recognises(text: Text) -> bool:
    opening = [words for _, words in islice(_rows.split_lines(text), SAMPLE_ROWS)]
    if not opening or sum(words[0] in _KEYWORDS for words in opening) < MIN_SHARE * len(opening):
        return False
    has_vertices = any(words[0] in ("vn", "vt") or (words[0] == "v" and len(words) > 3) for words in opening)
    return has_vertices and not _names.coordinate_sets(opening[0])  # which would be a table's header


def read(text: Text, request: Request) -> list[ArrayTable]:
    vertices = ((line, words[1:]) for line, words in _rows.split_lines(text) if words[0] == "v")
    points = _rows.numbers(vertices, 3, exact=False)  # a weight or a colour may follow
    return [ArrayTable(["", *"xyz"], [np.full(len(points), "v"), *points.T])]  # numbered as the file shows them
