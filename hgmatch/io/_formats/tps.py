"""The landmarks of a TPS file, as digitised: its SCALE is not applied."""

import re

import numpy as np

from .._file import FileFault, Text
from .._layout import Row
from .._request import Request
from .._table import ArrayTable
from . import _rows


def recognises(text: Text) -> bool:
    return bool(re.match(r"(?i)LM3?\s*=", text.opening))


def read(text: Text, request: Request) -> list[ArrayTable]:
    blocks: list[tuple[str, int, int, list[Row]]] = []  # a keyword, its count and line, and the rows below it
    for line, content in text.lines():
        keyword, has_keyword, value = content.partition("=")
        if (keyword := keyword.strip().upper()) in ("LM", "LM3", "POINTS") and has_keyword:
            blocks.append((keyword, _rows.count(value.strip(), line), line, []))
        elif has_keyword:
            blocks.append((keyword, 0, line, []))
        elif blocks and content.strip():
            blocks[-1][3].append((line, content.split()))
    has_landmarks = any(count for keyword, count, _, _ in blocks if keyword != "POINTS")
    parts, specimens, specimen = [], [], 0
    for keyword, count, line, rows in blocks:
        specimen += keyword in ("LM", "LM3")
        if keyword in (("LM", "LM3") if has_landmarks else ("POINTS",)) and (count or rows):
            parts.append(_rows.points(rows, count, line))
            specimens += [specimen] * count
    if len({part.shape[1] for part in parts}) != 1:
        raise FileFault("it mixes points in 2-D and in 3-D." if parts else "there are no points in it.")
    points = np.concatenate(parts)
    table = ArrayTable.of_points(points, specimen=specimens)
    table.set_column = table.width - 1
    if has_landmarks and any(keyword == "POINTS" for keyword, *_ in blocks):
        table.notes.append("the landmarks were read, and the points of its curves were left out.")
    if (is_missing := (points == -1).all(axis=1)).any():
        table.notes.append(
            f"row {is_missing.argmax()} is at -1, which marks a missing landmark. It was read as a point."
        )
    return [table]
