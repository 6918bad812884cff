"""The small files that go with points: a matrix, and a list of pairs. No row is taken for a title or a count."""

import re

import numpy as np

from .._support.types import Floats
from ._file import FileFault, Text
from ._formats import json_text, npy, refused
from ._formats._gzip import unpacked
from ._layout import DELIMITERS, Row, filled_width, rows
from ._numbers import shown, to_floats


def read_matrix(data: bytes) -> Floats:
    """From ``.npy``, from rows of numbers with or without brackets, or from the JSON of an earlier match."""
    data = unpacked(data)
    if npy.recognises(data):
        return _checked([(0, row) for row in _array_rows(data)])
    refused.refuse_binary(data)
    text = Text(data, None)
    if text.opening.startswith("{"):
        document = json_text.load(text)
        matrix = document.get("matrix") if isinstance(document, dict) else None
        if not isinstance(matrix, list) or not all(isinstance(row, list) for row in matrix):
            raise FileFault(
                'it has no "matrix". A non-rigid transformation has none: match with --deformation affine, say.'
            )
        return _checked([(0, [str(value) for value in row]) for row in matrix])
    found = []
    for number, line in text.lines():
        content = re.split("[#%]", line)[0]
        for part in re.split(r"[\];]" if "[" in content else r"\]", content):
            cells = re.sub(r"""[\["]""", " ", part).strip(" \t\r\n,;")
            has_decimal_commas = ";" in cells or (re.search(r"\d\s+[-+\d]", cells) and "," in cells)
            cells = cells.replace(",", ".") if has_decimal_commas else cells
            if cells:
                found.append((number, re.split(r"[\s,;]+", cells)))
    return _checked(found)


def _checked(found: list[Row]) -> Floats:
    if not found:
        raise FileFault("there is no matrix in it.")
    matrix = []
    for line, cells in found:
        matrix.append(to_floats(cells, "."))
        if not np.isfinite(matrix[-1]).all():
            raise FileFault(f"{shown(cells[np.argmin(np.isfinite(matrix[-1]))])} is not a finite number.", line)
        if len(cells) != len(matrix[0]):
            raise FileFault(f"the row has {len(cells)} number(s), but the first has {len(matrix[0])}.", line)
    return np.array(matrix)


def _array_rows(data: bytes) -> list[list[str]]:
    table = npy.as_table(array := npy.load(data))
    if table.sets:
        raise FileFault(f"the array must be a matrix, but its shape is {array.shape}.")
    return list(map(list, zip(*table.fetch([], [], range(table.width)).texts, strict=True)))


def read_pairs(data: bytes, encoding: str | None) -> tuple[list[Row], bool]:
    """Rows of two cells, and whether the first of them may still be a header.

    Of a wider table, such as the output of an earlier match, the columns ``source`` and ``target`` are taken.
    """
    data = unpacked(data)
    if npy.recognises(data):
        found, may_have_header = [(0, row) for row in _array_rows(data)], False
    else:
        refused.refuse_binary(data)
        text = Text(data, encoding)
        _, first = next(rows(text, "\x1f"), (0, [""]))  # a delimiter that no file uses keeps the line whole
        delimiter = next((delimiter for delimiter in DELIMITERS if delimiter in first[0].strip()), ",")
        found = [(line, [c.strip() for c in cells[: filled_width(cells)]]) for line, cells in rows(text, delimiter)]
        may_have_header = True
    names = [cell.lower() for cell in found[0][1]] if found else []
    columns, width = [0, 1], 2
    if "source" in names and "target" in names:
        columns, width = [names.index("source"), names.index("target")], len(names)
        found, may_have_header = found[1:], False
    for line, cells in found:
        if not max(columns) < len(cells) <= width:
            raise FileFault(f"the row has {len(cells)} cell(s), but a pair is a row of A and a row of B.", line)
    return [(line, [cells[column] for column in columns]) for line, cells in found], may_have_header
