"""Rows of numbers between spaces, as the text formats have them."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from ..._support.types import Floats
from .._delimited import BATCH_ROWS
from .._file import FileFault, Text
from .._layout import Row
from .._numbers import is_no_value, shown, to_floats
from .._table import Table


def split_lines(text: Text) -> Iterator[Row]:
    """The words of each line that has any before a ``#``."""
    return ((number, words) for number, line in text.lines() if (words := line.partition("#")[0].split()))


def numbers(rows: Iterable[Row], width: int, *, exact: bool = True, finite: bool = True) -> Floats:
    """The first `width` words of each row. Unless `exact`, a row may have more.

    With `finite`, each must be a finite number, unless all say that they have no value. They are then NaN.
    """
    rows = iter(rows)
    batches: list[Floats] = [np.empty((0, width))]
    while batch := list(islice(rows, BATCH_ROWS)):
        for line, words in batch:
            if len(words) < width or (exact and len(words) > width):
                raise FileFault(f"the row has {len(words)} value(s), where a point has {width}.", line)
        cells = [word.replace(",", ".") for _, words in batch for word in words[:width]]  # no format marks thousands
        batches.append(to_floats(cells, ".").reshape(len(batch), width))
        if finite:
            for row, column in np.argwhere(~np.isfinite(batches[-1])).tolist():
                line, words = batch[row]
                if not all(map(is_no_value, words[:width])):
                    raise FileFault(f"{shown(words[column])} is not a finite number.", line)
    return np.concatenate(batches)


def mark_empty_returns(table: Table, points: Floats) -> None:
    """Scanners write zeros for a ray that did not return. One point at the origin may be real, but not several."""
    is_at_origin = np.count_nonzero(points, axis=1) == 0
    if np.count_nonzero(is_at_origin) > 1:
        table.left_out["the zeros of a ray that did not return"] = is_at_origin


def count(word: str, line: int | None) -> int:
    if not (word.isascii() and word.isdigit() and len(word) < 16):
        raise FileFault(f"{shown(word)} stands where a count belongs.", line)
    return int(word)


def check_count(n_found: int, n_stated: int, line: int | None = None) -> None:
    if n_found != n_stated:
        raise FileFault(f"the file announces {n_stated:,} points, but has {n_found:,}.", line)


def note_surplus(table: Table, n_rows: int) -> None:
    """If so many rows follow all that the header announces."""
    if n_rows > 0:
        table.notes.append(f"the file has {n_rows:,} more row(s) than its header announces, which were not read.")


def points(rows: Iterable[Row], n_stated: int, line: int) -> Floats:
    """So many rows of two numbers each, or of three."""
    rows = list(rows)
    check_count(len(rows), n_stated, line)
    return numbers(rows, 3 if rows and len(rows[0][1]) > 2 else 2)
