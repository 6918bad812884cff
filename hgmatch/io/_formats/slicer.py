"""3D Slicer's markups, ``.mrk.json``. Positions stay in the file's own axes and unit, which the table notes."""

from typing import Any

from .._file import FileFault
from .._table import ArrayTable
from . import _records

KIND = "file of Slicer's markups"
_PROPERTIES = "id", "label", "description", "positionStatus"


def recognises(document: Any) -> bool:
    return isinstance(document, dict) and "markups" in document


def read(document: Any) -> list[ArrayTable]:
    tables = []
    for number, markup in enumerate(document["markups"]):
        controls = markup.get("controlPoints") or []
        if not any(control.get("position") for control in controls):
            continue
        points = _records.positions([control.get("position") for control in controls])
        table = ArrayTable.of_points(
            points, {name: [control.get(name) for control in controls] for name in _PROPERTIES}
        )
        table.title = str(markup.get("name") or f"markup {number}")
        table.system = "RAS" if str(markup.get("coordinateSystem")).upper() == "RAS" else "LPS"
        unit = markup.get("coordinateUnits") or "mm"  # text, or a code with its scheme and meaning
        table.units = dict.fromkeys(table.coordinates, str(unit[0] if isinstance(unit, list) else unit))
        tables.append(table)
    if not tables:
        raise FileFault("there are no points in it.")
    return tables
