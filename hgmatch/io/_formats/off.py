"""The vertices of Geomview's OFF."""

import re
from itertools import islice

from .._file import FileFault, Text
from .._request import Request
from .._table import ArrayTable
from . import _rows

_KEYWORD = r"(?:ST)?C?N?(4?n?)OFF"  # the letters announce textures, colours, normals and other dimensions


def recognises(text: Text) -> bool:
    return bool(
        re.match(rf"(?:[ \t]*(?:#.*)?\n)*[ \t]*{_KEYWORD}(?:[ \t]*(?:#.*)?\n|[ \t]*\d+ +\d| BINARY)", text.opening)
    )


def read(text: Text, request: Request) -> list[ArrayTable]:
    rows = _rows.split_lines(text)
    line, words = next(rows)
    found = re.match(rf"{_KEYWORD}(.*)", " ".join(words))
    if not found or found[1] or "BINARY" in words:
        raise FileFault("this is an OFF file that is binary or not in 3-D. Save it as plain OFF, or as PLY.")
    if not (counts := found[2].split()):  # they may share the keyword's line
        line, counts = next(rows, (line, [""]))
    n_points = _rows.count(counts[0], line)
    points = _rows.numbers(islice(rows, n_points), 3, exact=False)
    _rows.check_count(len(points), n_points, line)
    table = ArrayTable.of_points(points)
    if len(counts) > 1:
        n_faces, n_stated = sum(1 for _ in rows), _rows.count(counts[1], line)
        if n_faces < n_stated:  # with too few vertices, the first faces would have been taken for some
            raise FileFault(f"the file announces {counts[1]} faces after its points, but has {n_faces}.", line)
        _rows.note_surplus(table, n_faces - n_stated - sum(_rows.count(edges, line) for edges in counts[2:3]))
    return [table]
