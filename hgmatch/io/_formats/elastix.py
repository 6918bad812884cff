"""The points that elastix takes, and those that transformix gives."""

import re

from .._file import FileFault, Text
from .._request import Request
from .._table import ArrayTable
from . import _rows

_INPUT = re.compile(r"(?:point|index)[ \t]*\n\s*\d+[ \t]*\n")
_OUTPUT = re.compile(r"\s*Point\s+\d+\s*;.*\bOutputPoint = \[([^\]]*)\]")


def recognises(text: Text) -> bool:
    return bool(_INPUT.match(text.opening) or _OUTPUT.match(text.opening))


def read(text: Text, request: Request) -> list[ArrayTable]:
    if _INPUT.match(text.opening):
        rows = _rows.split_lines(text)
        _, (line, words) = next(rows), next(rows)
        table = ArrayTable.of_points(_rows.points(rows, _rows.count(words[0], line), line))
        if text.opening.startswith("point"):
            table.system = "LPS"  # as everywhere in ITK
        else:
            table.units, table.origin = dict.fromkeys(table.coordinates, "voxels"), 0
        return [table]
    moved = []
    for line, content in text.lines():
        if found := _OUTPUT.match(content):
            moved.append((line, found[1].split()))
        elif content.strip():
            raise FileFault("the row has no OutputPoint.", line)
    table = ArrayTable.of_points(_rows.points(moved, len(moved), 1))
    table.system = "LPS"
    return [table]
