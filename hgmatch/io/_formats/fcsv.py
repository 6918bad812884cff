"""3D Slicer's older markups: a table, below comments that give its axes."""

import re

from .._delimited import DelimitedTable
from .._file import Text
from .._request import Request

_NAMES = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"
_SYSTEMS = {"0": "RAS", "RAS": "RAS", "1": "LPS", "LPS": "LPS"}


def recognises(text: Text) -> bool:
    return text.opening.startswith("# Markups fiducial file")


def read(text: Text, request: Request) -> list[DelimitedTable]:
    # Newer versions write more cells than their header names, so the table is not shown the header.
    body = re.sub(r"(?m)^# *columns.*", "#", text.whole()).encode()
    table = DelimitedTable(Text(body, "utf-8"), request, ",")
    stated = re.search(r"^# *columns *= *(.*)", text.opening, re.MULTILINE)
    table.names = ((stated[1] if stated else _NAMES).strip().split(",") + [""] * table.width)[: table.width]
    system = re.search(r"^# *CoordinateSystem *= *(\w+)", text.opening, re.MULTILINE)
    table.system = _SYSTEMS.get(system[1] if system else "RAS")
    return [table]
