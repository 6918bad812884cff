"""The vertices of Wavefront's OBJ."""

import re

import numpy as np

from .._file import Text
from .._request import Request
from .._table import ArrayTable
from . import _rows

_KEYWORDS = {"v", "vn", "vt", "vp", "f", "l", "p", "o", "g", "s", "mtllib", "usemtl"}
_VERTEX = re.compile(r"^[ \t]*v(?:[ \t]+[-+.\d]\S*){3}", re.MULTILINE)
MIN_SHARE = 0.75  # of the opening lines that have a keyword: there are rarer ones, and continued lines


def recognises(text: Text) -> bool:
    starts = [words[0] for line in text.opening.split("\n") if (words := line.partition("#")[0].split())]
    if not starts or starts[0] not in _KEYWORDS or sum(w in _KEYWORDS for w in starts) < MIN_SHARE * len(starts):
        return False
    return bool(_VERTEX.search(text.opening)) or "vn" in starts or "vt" in starts


def read(text: Text, request: Request) -> list[ArrayTable]:
    vertices = ((line, words[1:]) for line, words in _rows.split_lines(text) if words[0] == "v")
    points = _rows.numbers(vertices, 3, exact=False)  # a weight or a colour may follow
    return [ArrayTable(["", *"xyz"], [np.full(len(points), "v"), *points.T])]  # numbered as the file shows them
