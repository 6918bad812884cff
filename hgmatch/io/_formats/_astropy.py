"""What the formats that Astropy reads have in common."""

from typing import Any

import numpy as np

from ..._support.extras import require
from .._file import Text, parsing
from .._table import ArrayTable


def as_table(table: Any, title: str = "") -> ArrayTable:
    """An object such as a ``SkyCoord`` becomes the plain columns in which the file has it."""
    from astropy.table import Column
    from astropy.table.serialize import represent_mixins_as_columns

    if not all(isinstance(column, Column) for column in table.columns.values()):
        table = represent_mixins_as_columns(table)
    columns = list(table.columns.values())
    arrays = [np.ma.MaskedArray(np.asarray(column), np.ma.getmask(column)) for column in columns]
    result = ArrayTable(table.colnames, arrays, title)
    result.units = {number: str(column.unit) for number, column in enumerate(columns) if column.unit}
    return result


def read_ascii(text: Text, name: str, kind: str) -> list[ArrayTable]:
    require(f"Reading this {kind}", "astro")
    from astropy.io import ascii

    lines = [line.rstrip("\r\n") for _, line in text.lines() if line.strip()]
    with parsing(kind):
        return [as_table(ascii.read(lines, format=name, guess=False))]
