"""Rows of JSON as columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._support.types import Floats
from .._file import FileFault, check_size


def columns(records: Sequence[dict[str, Any]]) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for record in records for name in record)
    check_size(8 * len(names) * len(records), "as a table, the file")
    return {name: [record.get(name) for record in records] for name in names}


def positions(rows: Sequence[Any]) -> Floats:
    """Lists of two numbers each, or of three. A fourth is a measure along a line."""
    if not rows:
        raise FileFault("there are no points in it.")
    for number, row in enumerate(rows):
        if not isinstance(row, list) or len(row) < 2 or not all(type(value) in (int, float) for value in row):
            raise FileFault(f"point {number} has no position of two or three numbers.")
        if len(row) != len(rows[0]):
            raise FileFault(f"point {number} has {len(row)} coordinates, but point 0 has {len(rows[0])}.")
    return np.array(rows, float)[:, :3]
