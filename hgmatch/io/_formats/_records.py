"""Rows of JSON as columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._support.types import Floats, Ints
from .._file import FileFault
from .._table import ArrayTable, as_column, holds_numbers, is_position, point_names

# Budget: a key that is in a smaller share of the records is used only if its name asks for it. That bounds the work
# by a multiple of the file's size, however many different keys there are.
MIN_SHARE = 0.05


class _Columns(Sequence[np.ndarray]):
    """Some columns, and then one for each key of the records, which is built when it is asked for."""

    def __init__(self, first: Sequence[np.ndarray], records: Sequence[Mapping[str, Any]], owners: Ints | None) -> None:
        self._first, self._records, self._owners = first, records, owners
        self.values: dict[str, list[Any]] = {}
        for record in records:
            for key, value in record.items():
                self.values.setdefault(key, []).append(value)
        self._keys = list(self.values)

    def __len__(self) -> int:
        return len(self._first) + len(self._keys)

    def __getitem__(self, column: Any) -> Any:
        if column < len(self._first):
            return self._first[column]
        key = self._keys[column - len(self._first)]
        values = as_column([record.get(key) for record in self._records])
        return values if self._owners is None else values[self._owners]

    def numeric(self) -> list[int]:
        columns = list(range(len(self._first)))
        for column, values in enumerate(self.values.values(), len(self._first)):
            if len(values) >= MIN_SHARE * len(self._records) and holds_numbers(as_column(values)):
                columns.append(column)
        return columns


def as_table(records: Sequence[Mapping[str, Any]], title: str) -> ArrayTable:
    """A row for each record, and a column for each key."""
    columns = _Columns([], records, None)
    table = ArrayTable(list(columns.values), columns, title, columns.numeric())
    table.nested = [column for column, values in enumerate(columns.values.values()) if is_position(values[0])]
    return table


def with_properties(points: Floats, records: Sequence[Mapping[str, Any]], owners: Ints) -> ArrayTable:
    """Points, with the keys of the records as further columns. ``owners`` has each point's record."""
    columns = _Columns(list(points.T), records, owners)
    table = ArrayTable(point_names(points, list(columns.values)), columns, numeric=columns.numeric())
    table.coordinates = list(range(points.shape[1]))
    return table


def positions(rows: Sequence[Any]) -> Floats:
    """Lists of two numbers each, or of three; a fourth is a measure along a line. NaN for a row without a value."""
    given = {number: row for number, row in enumerate(rows) if row not in (None, "", [])}
    if not given:
        raise FileFault("there are no points in it." if not rows else "none of its points has a position.")
    first = next(iter(given))
    for number, row in given.items():
        if not isinstance(row, list) or len(row) < 2 or not all(v is None or type(v) in (int, float) for v in row):
            raise FileFault(f"point {number} has no position of two or three numbers.")
        if len(row) != len(given[first]):
            raise FileFault(f"point {number} has {len(row)} coordinates, but point {first} has {len(given[first])}.")
    points = np.full((len(rows), min(len(given[first]), 3)), np.nan)
    points[list(given)] = np.array([row[:3] for row in given.values()], float)
    return points
