"""The two formats called ``.pts``: landmarks between braces, and laser scans, each below its count."""

import re
from itertools import islice

import numpy as np

from .._file import FileFault, Text
from .._request import Request
from .._table import ArrayTable
from . import _rows

_LANDMARKS = re.compile(r"(?i)(?:(?://|#).*\n)*(?:version\s*:.*\n\s*)?n_points\s*:")
_POSITION = r"[ \t]*(?:[-+.\deE]+[ \t]+){3}"
_COLOUR = r"\d{1,3}[ \t]+\d{1,3}[ \t]+\d{1,3}"
_INTENSITY = r"(?:[-+]?\d{1,5}|0\.\d+|1\.0*)"  # Leica's is a whole number, and other scanners give a share
_SCANS = {
    ("x", "y", "z", "intensity", "red", "green", "blue"): rf"[-+.\deE]+[ \t]+{_COLOUR}",
    ("x", "y", "z", "red", "green", "blue"): _COLOUR,
    ("x", "y", "z", "intensity"): _INTENSITY,
}


def recognises(text: Text) -> bool:
    return bool(_LANDMARKS.match(text.opening) or _scan_names(text))


def read(text: Text, request: Request) -> list[ArrayTable]:
    if names := _scan_names(text):
        return [_scans(text, names)]
    rows = _rows.split_lines(text)
    counts = (row for row in rows if row[1][0].lower().startswith("n_points"))
    line, words = next(counts, (1, [""]))
    body = (row for row in rows if row[1] not in (["{"], ["}"]) and ":" not in "".join(row[1]))
    return [ArrayTable.of_points(_rows.points(body, _rows.count("".join(words).partition(":")[2], line), line))]


def _scan_names(text: Text) -> tuple[str, ...]:
    """Those of its columns, if the text opens with a count and three rows of a scan."""
    for names, rest in _SCANS.items():
        if re.match(rf"\d+[ \t]*\n(?:{_POSITION}{rest}[ \t]*(?:\n|$)){{3}}", text.opening):
            return names
    return ()


def _scans(text: Text, names: tuple[str, ...]) -> ArrayTable:
    """A file may hold several scans, which are in one frame."""
    rows = _rows.split_lines(text)
    scans: list[np.ndarray] = []
    for line, words in rows:
        if len(words) > 1:
            raise FileFault(f"the file announces {len(scans[-1]):,} points, but has more.", line)
        n_points = _rows.count(words[0], line)
        scans.append(_rows.numbers(islice(rows, n_points), len(names)))
        _rows.check_count(len(scans[-1]), n_points, line)
    values = np.concatenate(scans)
    table = ArrayTable(names, list(values.T))
    # Below a count, a plain table looks the same. As a bare array it is checked for a column that counts the rows.
    table.coordinates, table.is_matrix = [0, 1, 2], True
    table.left_out["nothing but zeros"] = np.count_nonzero(values, axis=1) == 0
    _rows.mark_empty_returns(table, values[:, :3])
    if len(scans) > 1:
        table.notes.append(f"its {len(scans):,} scans were read as one set.")
    return table
