"""The landmarks of a TPS file's specimens, as digitised."""

import re
from dataclasses import dataclass, field

import numpy as np

from .._file import FileFault, Text
from .._layout import Row
from .._numbers import to_floats
from .._request import Request, Sets
from .._table import ArrayTable
from . import _rows

MISSING = -1  # in every coordinate of a landmark that was not digitised


@dataclass
class _Block:
    """The rows below ``LM=`` or ``POINTS=``."""

    count: int
    line: int
    rows: list[Row] = field(default_factory=list)


@dataclass
class _Specimen:
    landmarks: _Block
    curves: list[_Block] = field(default_factory=list)
    keywords: dict[str, str] = field(default_factory=dict)  # such as ID and SCALE


def recognises(text: Text) -> bool:
    return bool(re.match(r"(?i)LM3?\s*=", text.opening))


def read(text: Text, request: Request) -> list[ArrayTable]:
    specimens = _specimens(text)
    has_landmarks = any(specimen.landmarks.count for specimen in specimens)
    parts, sizes = [], []
    for specimen in specimens:
        blocks = [specimen.landmarks] if has_landmarks else specimen.curves
        parts += [_rows.points(block.rows, block.count, block.line) for block in blocks if block.count or block.rows]
        sizes.append(sum(block.count for block in blocks))
    if len({part.shape[1] for part in parts}) != 1:
        raise FileFault("it mixes points in 2-D and in 3-D." if parts else "there are no points in it.")
    points = np.concatenate(parts)

    table = ArrayTable.of_points(points, {"specimen": np.repeat(np.arange(len(sizes)) + 1, sizes)})
    table.set_column = table.width - 1
    if np.count_nonzero(sizes) > 1:
        titles = [s.keywords.get("ID") or s.keywords.get("IMAGE") or str(k) for k, s in enumerate(specimens)]
        table.sets = Sets(titles, np.cumsum([0, *sizes]))
    table.left_out[f"the mark of a missing landmark, {MISSING}"] = (points == MISSING).all(axis=1)
    if has_landmarks and any(specimen.curves for specimen in specimens):
        table.notes.append("the landmarks were read, and the points of its curves were left out.")
    table.notes += _scale_notes(specimens)
    return [table]


def _specimens(text: Text) -> list[_Specimen]:
    specimens: list[_Specimen] = []
    block = None
    for line, content in text.lines():
        keyword, has_keyword, value = (part.strip() for part in content.partition("="))
        if not has_keyword:
            if block and keyword:
                block.rows.append((line, content.split()))
        elif keyword.upper() in ("LM", "LM3"):
            block = _Block(_rows.count(value, line), line)
            specimens.append(_Specimen(block))
        elif not specimens:
            raise FileFault("a TPS file begins with LM= and its count on one line.", line)
        elif keyword.upper() == "POINTS":
            block = _Block(_rows.count(value, line), line)
            specimens[-1].curves.append(block)
        else:
            block = None
            specimens[-1].keywords[keyword.upper()] = value
    return specimens


def _scale_notes(specimens: list[_Specimen]) -> list[str]:
    """The coordinates stay in the image's pixels, where they can be drawn and compared with other digitisations."""
    scales = to_floats([specimen.keywords.get("SCALE", "1").replace(",", ".") for specimen in specimens], ".")
    if (scales == 1).all():
        return []
    low, high = scales.min(), scales.max()
    stated = f"SCALE={low:g}" if low == high else f"SCALE, from {low:g} to {high:g},"
    return [f"its {stated} was not applied: the coordinates are as digitised, and their sizes are not the specimens'."]
