"""A table with a column of well-known text, ``POINT (1 2)``, as QGIS, GeoPandas and PostGIS write it."""

import re
from contextlib import suppress

from .. import _names
from .._delimited import DelimitedTable
from .._file import FileFault, Text
from .._layout import DELIMITERS, rows
from .._numbers import shown
from .._request import Request
from .._table import ArrayTable, Table
from . import _rows

_POINT = re.compile(r"(?i)(?:SRID=\d+;)?(?:MULTI)?POINT ?(Z?M?) ?\(\(?([^(),]*)\)?\)")
_GEOMETRY = re.compile(r"(?i)\b(?:MULTI)?(?:POINT|LINESTRING|POLYGON) ?Z?M? ?\(+[-+.\deE]+ [-+.\d]")


def recognises(text: Text) -> bool:
    return any(_GEOMETRY.search(line) for line in text.opening.split("\n", 2)[:2] if not line.startswith("#"))


def read(text: Text, request: Request) -> list[Table]:
    with suppress(FileFault):  # ordinary columns of coordinates beside it win
        plain = DelimitedTable(text, request)
        if request.columns or _names.coordinate_sets(plain.names) or _names.worded_set(plain.names):
            return [plain]
    first = re.sub(r"SRID=\d+;", "", text.opening.partition("\n")[0])
    body = list(rows(text, next((delimiter for delimiter in DELIMITERS[:-1] if delimiter in first), ",")))
    names = [] if _GEOMETRY.search(first) or len(body) < 2 else [name.strip() for name in body.pop(0)[1]]
    if not body:
        raise FileFault("there are no points in it.")
    width = len(names or body[0][1])
    column = next((c for c, cell in enumerate(body[0][1]) if _GEOMETRY.search(cell)), 0)
    positions = []
    for line, cells in body:
        if len(cells) != width:
            raise FileFault(f"the row has {len(cells)} cell(s), but the first has {width}.", line)
        if not (found := _POINT.fullmatch(cells[column].strip())):
            raise FileFault(f"the well-known text (WKT) {shown(cells[column])} is not a single point.", line)
        positions.append((line, found[2].split()[: 2 if found[1].upper() == "M" else 3]))
    others = {name: [cells[c] for _, cells in body] for c, name in enumerate(names) if c != column}
    return [ArrayTable.with_attributes(_rows.points(positions, len(positions), 1), others)]
