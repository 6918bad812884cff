"""The two formats called ``.pts``: landmarks between braces, and a laser scan below its count."""

import re

from .._file import Text
from .._request import Request
from .._table import ArrayTable
from . import _rows

_LANDMARKS = re.compile(r"(?i)(?:(?://|#).*\n)*(?:version\s*:.*\n\s*)?n_points\s*:")
_SCAN = re.compile(r"\d+[ \t]*\n(?:[ \t]*(?:[-+.\deE]+[ \t]+){4}\d{1,3}[ \t]+\d{1,3}[ \t]+\d{1,3}[ \t]*\n){3}")
_SCAN_NAMES = "x", "y", "z", "intensity", "red", "green", "blue"


def recognises(text: Text) -> bool:
    return bool(_LANDMARKS.match(text.opening) or _SCAN.match(text.opening))


def read(text: Text, request: Request) -> list[ArrayTable]:
    rows = _rows.split_lines(text)
    if _SCAN.match(text.opening):
        line, words = next(rows)
        values = _rows.numbers(rows, len(_SCAN_NAMES))
        _rows.check_count(len(values), _rows.count(words[0], line), line)
        return [ArrayTable(_SCAN_NAMES, list(values.T))]
    counts = (row for row in rows if row[1][0].lower().startswith("n_points"))
    line, words = next(counts, (1, [""]))
    body = (row for row in rows if row[1] not in (["{"], ["}"]) and ":" not in "".join(row[1]))
    return [ArrayTable.of_points(_rows.points(body, _rows.count("".join(words).partition(":")[2], line), line))]
