"""The points of GeoJSON, with their properties as further columns."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._file import FileFault
from .._table import ArrayTable
from . import _records

KIND = "GeoJSON file"
_MEMBERS = "features", "geometry", "geometries", "coordinates"


class _Row(NamedTuple):
    position: Any  # None if there is none
    record: int  # which has its properties
    other_kind: str = ""  # of a geometry that is not a point


def recognises(document: Any) -> bool:
    first = document[0] if isinstance(document, list) and document else document  # QuPath saves a bare list
    return isinstance(first, dict) and "type" in first and any(member in first for member in _MEMBERS)


def read(document: Any) -> list[ArrayTable]:
    records: list[dict[str, Any]] = [{}]
    rows = list(_rows(document, records, 0))
    others = [row.other_kind for row in rows if row.other_kind]
    if others and not any(row.position for row in rows):
        raise FileFault(f"this GeoJSON file has a {others[0][:40]!r}, and only points are read. Save its centroids.")
    points = _records.positions([row.position for row in rows])
    table = _records.with_properties(points, records, np.array([row.record for row in rows]))
    table.left_out["a geometry that is not a point"] = np.array([bool(row.other_kind) for row in rows])
    match document:
        case {"crs": {"properties": {"name": str(name)}}}:
            table.remarks.append(f"crs: {name.replace('OGC:1.3:CRS84', 'EPSG::4326')}")
    return [table]


def _rows(item: Any, records: list[dict[str, Any]], record: int) -> Iterator[_Row]:
    """One for each point and each other geometry. Each feature's properties are appended to ``records``."""
    match item:
        case [*members] | {"features": [*members]} | {"geometries": [*members]}:
            for member in members:
                yield from _rows(member, records, record)
        case {"geometry": geometry}:
            own = {"id": item["id"]} if "id" in item else {}
            records.append(own | (item.get("properties") or {}))
            yield from _rows(geometry, records, len(records) - 1)
        case {"type": "Point", "coordinates": position}:
            yield _Row(position, record)
        case {"type": "MultiPoint", "coordinates": [*positions]}:
            yield from (_Row(position, record) for position in positions or [None])
        case {"type": str(kind)} if kind not in ("Point", "MultiPoint", "Feature"):
            yield _Row(None, record, kind)
        case _:
            yield _Row(None, record)
