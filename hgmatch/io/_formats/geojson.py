"""The points of GeoJSON, with their properties as further columns."""

from collections.abc import Iterator
from typing import Any

from .._file import FileFault
from .._table import ArrayTable
from . import _records

KIND = "GeoJSON file"
_MEMBERS = "features", "geometry", "geometries", "coordinates"


def recognises(document: Any) -> bool:
    first = document[0] if isinstance(document, list) and document else document  # QuPath saves a bare list
    return isinstance(first, dict) and "type" in first and any(member in first for member in _MEMBERS)


def read(document: Any) -> list[ArrayTable]:
    found = list(_points(document, {}))
    points = _records.positions([position for position, _ in found])
    return [ArrayTable.with_attributes(points, _records.columns([properties for _, properties in found]))]


def _points(item: Any, properties: dict[str, Any]) -> Iterator[tuple[Any, dict[str, Any]]]:
    match item:
        case [*members] | {"features": [*members]} | {"geometries": [*members]}:
            for member in members:
                yield from _points(member, properties)
        case {"geometry": geometry}:
            own = {"id": item["id"]} if "id" in item else {}
            yield from _points(geometry, own | (item.get("properties") or {}))
        case {"type": "Point", "coordinates": position}:
            yield position, properties
        case {"type": "MultiPoint", "coordinates": [*positions]}:
            yield from ((position, properties) for position in positions)
        case {"type": str(kind)} if kind not in ("Point", "MultiPoint"):
            raise FileFault(f"this GeoJSON file has a {kind[:40]!r}, and only points are read. Save its centroids.")
        case _:
            yield None, properties
