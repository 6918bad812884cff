"""3D Slicer's markups, ``.mrk.json``. Positions stay in the file's own axes, which the table notes."""

from typing import Any

from .._file import FileFault
from .._table import ArrayTable
from . import _records

KIND = "file of Slicer's markups"


def recognises(document: Any) -> bool:
    return isinstance(document, dict) and "markups" in document


def read(document: Any) -> list[ArrayTable]:
    tables = []
    for number, markup in enumerate(document["markups"]):
        if not (controls := markup.get("controlPoints")):
            continue
        for row, control in enumerate(controls):
            if control.get("positionStatus", "defined") in ("undefined", "missing"):
                raise FileFault(f"point {row} has not been placed. Place or delete it in Slicer.")
        points = _records.positions([control.get("position") for control in controls])
        texts = {name: [control.get(name) for control in controls] for name in ("id", "label", "description")}
        table = ArrayTable.with_attributes(points, texts)
        table.title = str(markup.get("name") or f"markup {number}")
        table.system = "RAS" if markup.get("coordinateSystem") == "RAS" else "LPS"
        tables.append(table)
    if not tables:
        raise FileFault("there are no points in it.")
    return tables
