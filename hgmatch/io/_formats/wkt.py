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
from .._table import Table
from . import _records, _rows

_KINDS = "(?:MULTI)?(?:POINT|LINESTRING|POLYGON)"
_GEOMETRY = re.compile(rf"(?i)\b{_KINDS} ?Z?M?\s*(?:EMPTY\b|\([\s(]*(?:EMPTY\b|nan |[-+.\deE]+ +[-+.\d]))")
_START = re.compile(r"(?i)[\s,]*(?:SRID=\d+;)?([A-Z]+?) ?(Z?M?)\s*(\bEMPTY\b|\()")
_BRACKET = re.compile(r"[()]")
_CLOSING = re.compile(r"[\s)]*")

# Budget: the lines in which a geometry must occur, after a title, a header and rows without one.
OPENING_LINES = 20

Position = list[str] | None  # the words of a point's coordinates, none for an empty point; None for another geometry


def recognises(text: Text) -> bool:
    return _first_geometry(text) is not None


def read(text: Text, request: Request) -> list[Table]:
    with suppress(FileFault):  # ordinary columns of coordinates beside it win
        plain = DelimitedTable(text, request)
        if request.columns or _names.coordinate_sets(plain.names) or _names.worded_set(plain.names):
            return [plain]
    names, body = _cells(text)
    geometries = (c for _, cells in body[:OPENING_LINES] for c, cell in enumerate(cells) if _GEOMETRY.search(cell))
    column, *others = list(dict.fromkeys(geometries)) or [0]
    width = len(names or body[0][1])
    found: list[tuple[int, int, Position]] = []  # the row of the table, its line, and a position in it
    for row, (line, cells) in enumerate(body):
        if len(cells) != width:
            raise FileFault(f"the row has {len(cells)} cell(s), but the first has {width}.", line)
        found += [(row, line, position) for position in _positions(cells[column], line)]

    is_given = np.array([bool(position) for _, _, position in found])
    if not is_given.any():
        line, cells = body[0]
        raise FileFault(f"the well-known text (WKT) {shown(cells[column])} is not a point, nor is any other.", line)
    given = _rows.points([(line, position) for _, line, position in found if position], int(is_given.sum()), 1)
    points = np.full((len(found), given.shape[1]), np.nan)
    points[is_given] = given
    records = [{name: cells[c] for c, name in enumerate(names) if c != column} for _, cells in body]
    table = _records.with_properties(points, records, np.array([row for row, _, _ in found]))
    table.left_out["a geometry that is not a point"] = np.array([position is None for _, _, position in found])
    table.remarks = sorted(set(re.findall(r"SRID=\d+", text.opening)))
    if others:
        table.notes.append(f"the geometries of column {column} were read, and those of column {others[0]} left out.")
    return [table]


def _first_geometry(text: Text) -> str | None:
    """The line on which the first geometry begins."""
    lines = text.opening.split("\n", OPENING_LINES)[:OPENING_LINES]
    opening = "\n".join(line for line in lines if not line.startswith("#"))
    if not (found := _GEOMETRY.search(opening)):
        return None
    return opening[opening.rfind("\n", 0, found.start()) + 1 :].partition("\n")[0]


def _cells(text: Text) -> tuple[list[str], list[Row]]:
    """The header, if any, and the rows. Geometries that stand alone have unquoted commas, and may span lines."""
    outside = re.sub(r"SRID=\d+;|\(.*\)|\(.*", "", _first_geometry(text) or "")
    top = text.opening.partition("\n")[0]
    if not _GEOMETRY.search(top):  # below a header, a delimiter between two geometries divides columns too
        outside += "".join(d for d in DELIMITERS[:-1] if d in top and f"){d}P" in (_first_geometry(text) or ""))
    delimiter = next((delimiter for delimiter in DELIMITERS[:-1] if delimiter in outside), None)
    body = list(rows(text, delimiter)) if delimiter else _whole_geometries(text)
    first = next((row for row, (_, cells) in enumerate(body) if _GEOMETRY.search(" ".join(cells))), None)
    if first is None:
        raise FileFault("there are no points in it.")
    width = len(body[first][1])
    header = next((row for row in range(first) if _is_header(body[row][1], width, row == first - 1)), None)
    if header is None:
        return [], body
    return [name.strip() for name in body[header][1]], body[header + 1 :]


def _is_header(cells: list[str], width: int, is_last: bool) -> bool:
    """A title is narrower than the table, or has empty cells at its end. Directly above the data, there is none."""
    return is_last or (len(cells) == width and bool(cells[-1].strip()))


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
