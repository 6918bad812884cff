"""Points from delimited text."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from .._support.types import Floats
from . import _columns
from ._columns import Column
from ._file import FileFault, Text
from ._layout import Layout, Row, filled_width, find_layout, rows
from ._numbers import decimal_mark, is_number, shown, to_floats, why_not_a_coordinate

BATCH_ROWS = 500  # enough for NumPy to pay, and few enough that the garbage collector has nothing old to go through
_SUMMARIES = {"total", "sum", "mean", "average"}
_SUMMARY_ROWS = 4  # ImageJ ends with Mean, SD, Min and Max


def read_table(
    text: Text, columns: Sequence[Column] | None, id_column: Column | None, decimal: str | None, notes: list[str]
) -> tuple[Floats, list[str]]:
    wanted = [column for column in columns or () if isinstance(column, str)]
    layout = find_layout(text, wanted, hash_names=id_column is not None)
    notes += layout.notes
    names = layout.names
    id_number = None if id_column is None else _columns.find_column(id_column, names, layout.width)
    if columns is not None:
        chosen = [_columns.find_column(column, names, layout.width) for column in columns]
    else:
        chosen = _named_coordinates(layout)
    if is_guess := not chosen:
        numeric = [column for column in layout.numeric if column != id_number]
        chosen = _columns.remaining_coordinates(numeric, names, layout.header_line or layout.sample[0][0])
    if len(set(chosen)) < len(chosen):
        raise _columns.ambiguous("the same column is given twice")

    batches, ids = [], []
    for batch in _batches(text, layout, max(*chosen, id_number or 0) + 1, id_number):
        decimal = decimal or decimal_mark([(n, row[c]) for n, row in batch for c in chosen], layout.delimiter, notes)
        batches.append(_coordinates(batch, chosen, names, decimal or "."))
        if id_number is not None:
            ids += [row[id_number].strip() for _, row in batch]
    points = np.concatenate(batches)
    if is_guess:
        _columns.refuse_counters(points, chosen, names)
        _columns.refuse_odd_column(points, chosen, names)
    if text.is_guessed and (name := next((name for name in ids if not name.isascii()), None)):
        notes.append(
            f"it is not UTF-8, and identifiers such as {shown(name)} were read as {text.encoding}. "
            "If that is wrong, pass --encoding (encoding= in Python)."
        )
    return points, ids


def _named_coordinates(layout: Layout) -> list[int]:
    columns = _columns.named_coordinates(layout.names, layout.header_line)
    return columns[:2] + [column for column in columns[2:] if any(layout.cells(column))]  # z may be left empty


def _batches(text: Text, layout: Layout, n_needed: int, id_number: int | None) -> Iterator[list[Row]]:
    """The rows of data, checked for lost or extra cells, which would shift the others."""
    n_least = layout.width if layout.delimiter == " " else max([n_needed, *(c + 1 for c in layout.numeric)])
    starts_with_name = 0 not in layout.numeric and any(layout.cells(0))
    first_line = layout.sample[0][0]
    body = rows(text, layout.delimiter, first_line=first_line, hash_names=id_number == 0)
    if starts_with_name and id_number != 0 and b"#" in text.data:
        _refuse_hash_names(text, layout)
    last: list[Row] = []
    while batch := list(islice(body, BATCH_ROWS)):
        for line, cells in batch:
            if len(cells) < n_least or (len(cells) > layout.width and filled_width(cells) > layout.width):
                usual = "the header has" if layout.names else "the other rows have"
                raise FileFault(f"the row has {filled_width(cells)} cell(s), but {usual} {layout.width}.", line)
        last = (last + batch)[-_SUMMARY_ROWS:]
        yield batch
    for line, cells in last:
        if word := next((cell for cell in cells[:2] if cell.strip(" :").lower() in _SUMMARIES), None):
            raise FileFault(f"the row {shown(word)} looks like a summary, not a point. Delete or rename it.", line)


def _refuse_hash_names(text: Text, layout: Layout) -> None:
    """Among rows that start with a name, ``#7,1.5,2.5`` may be a point or a comment."""
    first_line = (layout.header_line or 0) + 1
    plain = {line for line, _ in rows(text, layout.delimiter, first_line=first_line)}
    for line, cells in rows(text, layout.delimiter, first_line=first_line, hash_names=True):
        if line not in plain and all(column < len(cells) and is_number(cells[column]) for column in layout.numeric):
            raise FileFault(
                f"{shown(cells[0])} may be a name or start a comment. For a name, pass --id-column 0 "
                "(id_column= in Python); for a comment, put a space after the #.",
                line,
            )


def _coordinates(batch: list[Row], columns: Sequence[int], names: Sequence[str], mark: str) -> Floats:
    points = np.column_stack([to_floats([row[column].strip() for _, row in batch], mark) for column in columns])
    if not np.isfinite(points).all():
        row, place = np.argwhere(~np.isfinite(points))[0]
        line, cells = batch[row]
        cause = why_not_a_coordinate(cells[columns[place]], mark)
        raise FileFault(f"{_columns.label(columns[place], names)} {cause}.", line)
    return points
