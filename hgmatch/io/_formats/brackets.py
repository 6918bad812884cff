"""Points in brackets, as Python prints them and JSON has them: ``[[1, 2], [3, 4]]`` or ``(1, 2)`` to a line."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .._file import FileFault, Text
from .._layout import Row
from .._request import Request
from .._table import ArrayTable
from . import _rows
from .npy import as_table

_VALUES = r"(?:[-+.\d]|null|None|(?i:nan|inf(?:inity)?))(?:[-+.\deE\s,]|null|None|(?i:nan|inf(?:inity)?))*"
_OPENING = re.compile(rf"(?:\w+ *= *)?(?:(?:np\.)?array\()?(?:[\[(]\s*)+{_VALUES}[\])]\s*(?:[,;]\s*)?[\[(\])]")
_GROUP = re.compile(r"[\[(]([^\[\]()]*)[\])]")


def recognises(text: Text) -> bool:
    return bool(_OPENING.match(text.opening))


def read(text: Text, request: Request) -> list[ArrayTable]:
    if re.match(r"\[\s*\[\s*\[", text.opening):  # several sets, or OpenCV's (n, 1, 2)
        array = None
        with suppress(ValueError, TypeError, OverflowError, RecursionError):
            array = np.array(json.loads(text.whole()), float)
        if array is not None:
            return [as_table(array)]
    rows = list(groups(text))
    return [as_table(_rows.numbers(rows, len(rows[0][1])))]


def groups(text: Text) -> Iterator[Row]:
    content, line, at = text.whole(), 1, 0
    for found in _GROUP.finditer(content):
        between = content[at : found.start()]
        line += between.count("\n")
        if at and between.strip(" \t\r\n,;"):  # such as NumPy's dots for rows left out, or a second list
            raise FileFault("something other than a comma stands between two points.", line)
        yield line, found[1].replace(",", " ").split()
        line, at = line + found[1].count("\n"), found.end()
    if re.search(r"[\[(]|^[\s,;]*[-+.\d]", content[at:]):
        raise FileFault("the last point lacks a bracket.", line)
