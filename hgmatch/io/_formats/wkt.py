"""Well-known text, ``POINT (1 2)``: alone, or as a column of a table, as QGIS, GeoPandas and PostGIS write it."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .. import _names
from .._delimited import DelimitedTable
from .._file import FileFault, Text
from .._layout import DELIMITERS, Row, rows
from .._numbers import is_no_value, shown
from .._request import Request
from .._table import ArrayTable, Table, as_column
from . import _rows

_KINDS = "(?:MULTI)?(?:POINT|LINESTRING|POLYGON)"
_GEOMETRY = re.compile(rf"(?i)\b{_KINDS} ?Z?M?\s*(?:EMPTY\b|\([\s(]*(?:EMPTY\b|nan |[-+.\deE]+ +[-+.\d]))")
_START = re.compile(r"(?i)[\s,]*(?:SRID=\d+;)?([A-Z]+?) ?(Z?M?)\s*(\bEMPTY\b|\()")
_BRACKET = re.compile(r"[()]")
_CLOSING = re.compile(r"[\s)]*")

Position = list[str] | None  # the words of a point's coordinates, none for an empty point; None for another geometry


def recognises(text: Text) -> bool:
    first_lines = [line for line in text.opening.split("\n", 2)[:2] if not line.startswith("#")]
    return bool(_GEOMETRY.search("\n".join(first_lines)))


def read(text: Text, request: Request) -> list[Table]:
    with suppress(FileFault):  # ordinary columns of coordinates beside it win
        plain = DelimitedTable(text, request)
        if request.columns or _names.coordinate_sets(plain.names) or _names.worded_set(plain.names):
            return [plain]
    names, body = _cells(text)
    column = next((c for _, cells in body for c, cell in enumerate(cells) if _GEOMETRY.search(cell)), 0)
    width = len(names or body[0][1])
    found: list[tuple[int, int, Position]] = []  # the row of the table, its line, and a position in it
    for row, (line, cells) in enumerate(body):
        if len(cells) != width:
            raise FileFault(f"the row has {len(cells)} cell(s), but the first has {width}.", line)
        found += [(row, line, position) for position in _positions(cells[column], line)]

    is_given = np.array([bool(position) for _, _, position in found])
    if not is_given.any():
        line, cells = body[0]
        raise FileFault(f"the well-known text (WKT) {shown(cells[column])} is no point, nor is any other.", line)
    given = _rows.points([(line, position) for _, line, position in found if position], int(is_given.sum()), 1)
    points = np.full((len(found), given.shape[1]), np.nan)
    points[is_given] = given
    owners = [row for row, _, _ in found]
    others = {name: as_column([cells[c] for _, cells in body])[owners] for c, name in enumerate(names) if c != column}
    table = ArrayTable.of_points(points, others)
    table.left_out["a geometry that is no point"] = np.array([position is None for _, _, position in found])
    return [table]


def _cells(text: Text) -> tuple[list[str], list[Row]]:
    """The header, if any, and the rows. Geometries that stand alone have unquoted commas, and may span lines."""
    first = re.sub(r"SRID=\d+;", "", text.opening.partition("\n")[0])
    outside = re.sub(r"\(.*\)|\(.*", "", first)
    if not any(delimiter in outside for delimiter in DELIMITERS[:-1]):
        body = _whole_geometries(text)
    else:
        body = list(rows(text, next(delimiter for delimiter in DELIMITERS if delimiter in outside)))
    if not body:
        raise FileFault("there are no points in it.")
    if len(body) < 2 or _GEOMETRY.search(" ".join(body[0][1])):
        return [], body
    return [name.strip() for name in body[0][1]], body[1:]


def _whole_geometries(text: Text) -> list[Row]:
    """Lines, joined while a bracket is open."""
    joined: list[Row] = []
    depth = 0
    for line, content in text.lines():
        if depth > 0:
            joined[-1][1].append(content)
        elif content.strip() and not content.startswith("#"):
            joined.append((line, [content]))
        else:
            continue
        depth += content.count("(") - content.count(")")
    return [(line, [" ".join(parts).strip().strip('"')]) for line, parts in joined]


def _positions(cell: str, line: int) -> Iterator[Position]:
    """One for each point in the cell, and one for each other geometry."""
    cell, at = cell.strip(), 0
    if is_no_value(cell):
        yield []
        return
    while at < len(cell):
        if not (start := _START.match(cell, at)):
            raise FileFault(f"{shown(cell[at:])} is not well-known text (WKT).", line)
        kind, axes, at = start[1].upper(), start[2].upper(), start.end()
        if start[3] != "(":
            yield []
        elif kind != "GEOMETRYCOLLECTION":  # whose members follow
            end = _end_of_group(cell, at, line)
            if kind in ("POINT", "MULTIPOINT"):
                for point in _BRACKET.sub(" ", cell[at:end]).split(","):
                    yield [] if point.strip().upper() == "EMPTY" else _coordinates(point.split(), axes)
            else:
                yield None
            at = end
        at = _CLOSING.match(cell, at).end()  # type: ignore[union-attr]


def _coordinates(words: list[str], axes: str) -> list[str]:
    """Without the measure, which is the third number after ``M`` and otherwise the fourth."""
    return words[:2] if axes == "M" else words[:3]


def _end_of_group(cell: str, start: int, line: int) -> int:
    """Where the bracket closes that was opened just before ``start``."""
    depth = 1
    for bracket in _BRACKET.finditer(cell, start):
        depth += 1 if bracket[0] == "(" else -1
        if not depth:
            return bracket.end()
    raise FileFault(f"the well-known text (WKT) {shown(cell)} lacks a bracket.", line)
