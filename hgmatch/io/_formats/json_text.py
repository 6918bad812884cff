"""JSON: GeoJSON, Slicer's markups, the layouts of pandas, a list of objects, or an object of lists."""

import json
import re
from typing import Any

import numpy as np

from .. import _names
from .._file import FileFault, Text, parsing
from .._remarks import MAX_REMARKS
from .._request import Request
from .._table import ArrayTable, as_column
from . import _records, geojson, slicer
from ._arrays import as_tables, remarks, statements

# Budget: the levels of inner objects that are searched for tables.
MAX_DEPTH = 12
_HEADERS = "columns", "fields", "metadata", "header", "names"  # keys under which rows of values have their names


def recognises(text: Text) -> bool:
    return bool(re.match(r'(?:\[\s*)?\{\s*"|\[\s*\[\s*"', text.opening))


def read(text: Text, request: Request) -> list[ArrayTable]:
    document = load(text)
    for dialect in geojson, slicer:
        if dialect.recognises(document):
            with parsing(dialect.KIND):
                return dialect.read(document)
    if tables := _tables(document if isinstance(document, dict) else {"": document}, "", request, 0):
        return tables
    raise FileFault("this is JSON, but neither GeoJSON, Slicer's markups nor a list of points.")


def load(text: Text) -> Any:
    """The document; or, if there is one to a line, the list of them."""
    content, documents, at = text.whole().rstrip(), [], 0
    decoder, gap = json.JSONDecoder(), re.compile(r"\s*")
    with parsing("JSON file"):
        while at < len(content):
            try:
                document, at = decoder.raw_decode(content, gap.match(content, at).end())  # type: ignore[union-attr]
            except json.JSONDecodeError as error:
                raise FileFault(
                    f"this is not valid JSON: {error.msg.lower().removesuffix(' at')}.", error.lineno
                ) from None
            documents.append(document)
    return documents[0] if len(documents) == 1 else documents


def _tables(members: dict[str, Any], path: str, request: Request, depth: int) -> list[ArrayTable]:
    """Those in one object, and then those in its inner objects. ``path`` has the keys that lead to it."""
    if _is_frame(members):
        return [_frame(members, path.removesuffix("."), request)]
    tables, arrays, inner, notes = [], {}, [], []
    for key, items in members.items():
        title = path + key
        if isinstance(items, dict) and depth < MAX_DEPTH:
            inner += _tables(items, f"{title}.", request, depth + 1)
        if not isinstance(items, list) or not items or (key == "columns" and "data" in members):
            continue
        if all(isinstance(item, dict | None) for item in items) and any(items):
            tables.append(_records.as_table([item or {} for item in items], title))
        elif not all(isinstance(item, list | None) for item in items) or not any(items):
            arrays[title] = as_column(items)
        elif named := _named_rows(items, members, title):
            tables.append(named)
        elif (array := _as_array(items)) is not None:
            arrays[title] = array
        else:
            notes.append(f"{title or 'the list'!r} was not read: its rows differ in length, or hold more than numbers.")
    try:
        tables += as_tables(arrays)
    except FileFault:  # there is no array of points among them
        if notes and not tables and not inner and not depth:
            raise FileFault(notes[0]) from None
    for table in inner:
        table.is_secondary = True
    for table in tables:
        table.notes += notes[:1]
    if stated := _remarks(members):
        for table in tables + inner:
            table.remarks = (table.remarks + stated)[:MAX_REMARKS]
    return tables + inner


def _remarks(members: dict[str, Any]) -> list[str]:
    """The plain values of an object and of its metadata, and the units of its columns."""
    stated = remarks(statements(members))
    for name, inner in members.items():
        if isinstance(inner, dict):
            stated += remarks(statements({f"{name}.{key}": value for key, value in inner.items()}))
    schema, units = members.get("schema"), members.get("units")
    fields = schema.get("fields") if isinstance(schema, dict) else None
    if isinstance(fields, list):  # pandas' layout "table"
        stated += [
            f"{field.get('name')}: {field['unit']}" for field in fields if isinstance(field, dict) and "unit" in field
        ]
    if isinstance(units, list) and isinstance(names := members.get("columns"), list):
        stated += [f"{name}: {unit}" for name, unit in zip(names, units, strict=False)]
    return stated[:MAX_REMARKS]


def _as_array(rows: list[Any]) -> np.ndarray | None:
    """With NaN for null, also in place of a whole row."""
    shape = len(next(row for row in rows if row))
    if sum(len(row) for row in rows if row) < _records.MIN_SHARE * shape * len(rows):
        return None
    try:
        return np.array([row or [None] * shape for row in rows], float)
    except (ValueError, TypeError, OverflowError):
        return None


def _is_frame(members: dict[str, Any]) -> bool:
    """Whether it is an object of objects of plain values, as pandas' layouts "columns" and "index" are."""
    if len(members) < 2 or not all(isinstance(inner, dict) and inner for inner in members.values()):
        return False
    return not any(isinstance(value, list | dict) for inner in members.values() for value in inner.values())


def _frame(members: dict[str, dict[str, Any]], title: str, request: Request) -> ArrayTable:
    """The columns are the keys that name coordinates, or else those of which there are fewer."""
    outer, inner = list(members), list(dict.fromkeys(key for values in members.values() for key in values))
    outer_names, inner_names = (_names.name_coordinates(keys, request.names) for keys in (outer, inner))
    if outer_names == inner_names:
        outer_names = len(outer) <= len(inner)
    rows = members
    if outer_names:
        rows = {}
        for column, values in members.items():
            for row, value in values.items():
                rows.setdefault(row, {})[column] = value
    if rows.keys() == set(map(str, range(len(rows)))):  # they number the rows, and JSON's keys have no order
        rows = {str(row): rows[str(row)] for row in range(len(rows))}
    return _records.as_table([values | {"index": values.get("index", row)} for row, values in rows.items()], title)


def _named_rows(rows: list[Any], members: dict[str, Any], title: str) -> ArrayTable | None:
    """Rows of values whose names stand in the first row, or beside them as in pandas' layout "split"."""
    if (
        len(rows) > 1
        and rows[0]
        and all(isinstance(cell, str) for cell in rows[0])
        and _names.name_coordinates(rows[0])
    ):
        fields, rows = rows[0], rows[1:]
    else:
        headers = (members.get(key) for key in _HEADERS)
        fields = next(
            (h for h in headers if isinstance(h, list) and h is not rows and len(h) == len(rows[0] or ())), []
        )
    if not fields or not all(row and len(row) == len(fields) for row in rows):
        return None
    names = [str(field.get("name", "") if isinstance(field, dict) else field) for field in fields]
    columns = [as_column(values) for values in zip(*rows, strict=True)]
    index = members.get("index")
    further = {"index": as_column(index)} if isinstance(index, list) and len(index) == len(rows) else {}

    table = ArrayTable([*names, *further], [*columns, *further.values()], title)
    table.units = {
        c: str(field["unit"]) for c, field in enumerate(fields) if isinstance(field, dict) and "unit" in field
    }
    says_nothing = not (_names.name_coordinates(names) or any(_names.axis(n) or _names.is_explained(n) for n in names))
    if says_nothing and set(table.numeric) >= set(range(len(names))):  # such as 0, 1, 2: then it is a bare array
        table.coordinates, table.is_matrix = list(range(len(names))), True
    return table
