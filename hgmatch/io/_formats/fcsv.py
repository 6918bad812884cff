"""3D Slicer's older markups: a table, below comments that give its axes."""

import re

from .._delimited import DelimitedTable
from .._file import Text
from .._request import Request

_NAMES = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"
_UNNAMED = ["positionStatus", "autoCreated"]  # newer versions write these cells after the named ones
_SYSTEMS = {"0": "RAS", "RAS": "RAS", "1": "LPS", "LPS": "LPS"}


def recognises(text: Text) -> bool:
    return text.opening.startswith("# Markups fiducial file")


def read(text: Text, request: Request) -> list[DelimitedTable]:
    # Newer versions write more cells than their header names, so the table is not shown the header.
    body = re.sub(r"(?<![^\r\n])# *columns[^\r\n]*", "#", text.whole()).encode()
    table = DelimitedTable(Text(body, "utf-8"), request, ",")
    stated = re.search(r"^# *columns *= *(.*)", text.opening, re.MULTILINE)
    names = [name.strip() for name in (stated[1] if stated else _NAMES).rstrip(", ").split(",")]
    if names[-1] == "associatedNodeID":
        names += _UNNAMED
    table.names = (names + [""] * table.width)[: table.width]
    system = re.search(r"^# *CoordinateSystem *= *(\w+)", text.opening, re.MULTILINE)
    table.system = _SYSTEMS.get(system[1].upper() if system else "RAS")
    unit = "mm" if table.system else "voxels"  # the third system is IJK
    table.units = {column: unit for column, name in enumerate(table.names) if name in ("x", "y", "z")}
    return [table]
