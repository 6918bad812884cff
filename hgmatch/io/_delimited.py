"""Delimited text as a table."""

import codecs
import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from .._core.plain_table import read_rows
from .._support.types import Floats
from . import _columns
from ._counts import take_counts
from ._file import MAX_LINE, FileFault, Text
from ._layout import DELIMITERS, Layout, Row, filled_width, find_layout, rows
from ._numbers import decimal_mark, is_no_value, is_number, shown, to_floats, why_not_a_coordinate
from ._request import Request
from ._stated_units import stated_units
from ._table import Cells, Table

# Budget: enough for NumPy to pay, and few enough that the garbage collector has nothing old to go through.
BATCH_ROWS = 500
_SUMMARIES = {"total", "sum", "mean", "average"}
_SUMMARY_ROWS = 4  # ImageJ ends with Mean, SD, Min and Max
_LINE_END = re.compile(rb"\r\n?|\n")
_CUT_GROUP = re.compile(r"[^()\[\]]*[(\[]\s*[+-]?[\d.]+")  # the start of f(1,2,3), cut off by a delimiter


class DelimitedTable(Table):
    def __init__(self, text: Text, request: Request, delimiters: str = DELIMITERS) -> None:
        self._text, self._decimal = text, request.decimal
        self._layout = layout = find_layout(text, request, delimiters)
        take_counts(layout, text)
        super().__init__(layout.names, layout.width, layout.numeric, len(layout.sample))
        self.units, self.general_unit = stated_units(text, layout)
        self.remarks = [
            " ".join(cell.strip() for cell in cells) for line, cells in layout.above if line != layout.header_line
        ]
        self.cells_can_shift = True  # as in text, where a cell too many may be a number that was split
        self.line, self.notes = layout.header_line or layout.sample[0][0], layout.notes
        self._id_column = request.id_column

    def is_blank(self, column: int) -> bool:
        if not all(map(is_no_value, self._layout.cells(column))):
            return False
        return all(is_no_value(cells[column]) for _, cells in self._rows() if column < len(cells))

    def fault(self, row: int, column: int) -> FileFault:
        return _fault(next(islice(self._rows(), row, None)), column, self.names, self._decimal or ".")

    def check_guess(self) -> None:
        line, cells = self._layout.sample[0]
        for column, cell in enumerate(cells[: self.width]):
            if all(map(_CUT_GROUP.fullmatch, self._layout.cells(column))):
                raise _columns.ambiguous(
                    f"{shown(cell)} has a number behind a bracket, which may be a coordinate", line
                )
        blank = [column for column in range(self.width) if not any(self._layout.cells(column))]
        if blank:
            for line, cells in self._rows():
                for column in blank:
                    if column < len(cells) and is_number(cells[column]):
                        name = _columns.label(column, self.names)
                        raise _columns.ambiguous(f"{name} is empty at first, but has numbers from here on", line)

    def fetch(self, numbers: Sequence[int], loose: Sequence[int], texts: Sequence[int]) -> Cells:
        parts, words = [], [list[str]() for _ in texts]
        for number, batch in enumerate(self._batches(max(*numbers, *texts, 0, 0) + 1)):
            mark = self._mark(batch, numbers)
            if not number and not texts and (plain := self._plain(mark, numbers)) is not None:
                return Cells(_taken(plain, numbers), _taken(plain, loose), [])
            parts.append((_numbers(batch, numbers, self.names, mark or "."), self._loose(batch, loose)))
            for column, found in zip(texts, words, strict=True):
                found += [row[column].strip() for _, row in batch]
        odd = (word for found in words for word in found if not word.isascii())
        if self._text.is_guessed and (word := next(odd, None)):
            self.notes.append(
                f"it is not UTF-8, and identifiers such as {shown(word)} were read as {self._text.encoding}. "
                "If that is wrong, pass --encoding (encoding= in Python)."
            )
        return Cells(np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts]), words)

    def _id_is_first(self) -> bool:
        """Whether the rows start with an identifier, which may itself start with a hash sign."""
        return self._id_column is not None and _columns.find_column(self._id_column, self.names, self.width) == 0

    def _rows(self) -> Iterator[Row]:
        layout = self._layout
        return rows(self._text, layout.delimiter, first_line=layout.sample[0][0], hash_names=self._id_is_first())

    def _batches(self, n_needed: int) -> Iterator[list[Row]]:
        """The rows of data, checked for lost or extra cells, which would shift the others."""
        layout, body = self._layout, self._rows()
        n_least = layout.width if layout.delimiter == " " else max([n_needed, *(c + 1 for c in layout.numeric)])
        n_most = layout.width if self.cells_can_shift else MAX_LINE
        starts_with_name = 0 not in layout.numeric and any(layout.cells(0))
        if starts_with_name and not self._id_is_first() and b"#" in self._text.data:
            _refuse_hash_names(self._text, layout)
        last: list[Row] = []
        while batch := list(islice(body, BATCH_ROWS)):
            for line, cells in batch:
                if len(cells) < n_least or (len(cells) > n_most and filled_width(cells) > n_most):
                    usual = "the header has" if layout.names else "the other rows have"
                    raise FileFault(f"the row has {filled_width(cells)} cell(s), but {usual} {layout.width}.", line)
            last = (last + batch)[-_SUMMARY_ROWS:]
            yield batch
        for line, cells in last:
            if word := next((cell for cell in cells[:2] if cell.strip(" :").lower() in _SUMMARIES), None):
                raise FileFault(f"the row {shown(word)} looks like a summary, not a point. Delete or rename it.", line)

    def _mark(self, batch: list[Row], columns: Sequence[int]) -> str | None:
        if not self._decimal:
            cells = [(line, row[column]) for line, row in batch for column in columns]
            self._decimal = decimal_mark(cells, self._layout.delimiter, self.notes)
        return self._decimal

    def _loose(self, batch: list[Row], columns: Sequence[int]) -> Floats:
        values = np.empty((len(batch), len(columns)))
        for place, column in enumerate(columns):
            cells = [row[column].strip() if column < len(row) else "" for _, row in batch]
            values[:, place] = to_floats(cells, self._decimal or ("," if "," in "".join(cells) else "."))
        return values

    def _plain(self, mark: str | None, numbers: Sequence[int]) -> Floats | None:
        """The whole table at once, if it is nothing but full rows of ordinary numbers."""
        data, delimiter = self._text.data, self._layout.delimiter
        if mark == delimiter or self._text.encoding not in ("utf-8", "cp1252", "latin-1"):
            return None
        n_above = self._text.lines_before(self._layout.sample[0][0])
        ends = [found.end() for found in islice(_LINE_END.finditer(data), n_above)]
        start = ends[-1] if ends else len(codecs.BOM_UTF8) * data.startswith(codecs.BOM_UTF8)
        # Where the first rows show no decimal mark, a later 1.234 may be a thousand.
        marks = "".join(mark or ("\0" if column in numbers else ".") for column in range(self.width))
        table = np.empty((len(data) // (2 * self.width) + 1, self.width))  # pages that stay untouched cost nothing
        if (n_rows := read_rows(data, start, ord(delimiter), marks.encode(), table)) < 1:
            return None
        table.resize((n_rows, self.width), refcheck=False)
        return table


def _taken(table: Floats, columns: Sequence[int]) -> Floats:
    return table if list(columns) == list(range(table.shape[1])) else table.take(np.array(columns, int), axis=1)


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


def _numbers(batch: list[Row], columns: Sequence[int], names: Sequence[str], mark: str) -> Floats:
    """NaN where a cell says that it has no value. Any other must be a finite number."""
    values = np.empty((len(batch), len(columns)))
    for place, column in enumerate(columns):
        values[:, place] = to_floats([row[column].strip() for _, row in batch], mark)
    for row, place in np.argwhere(~np.isfinite(values)).tolist():
        if not is_no_value(batch[row][1][columns[place]]):
            raise _fault(batch[row], columns[place], names, mark)
    return values


def _fault(row: Row, column: int, names: Sequence[str], mark: str) -> FileFault:
    line, cells = row
    return FileFault(f"{_columns.label(column, names)} {why_not_a_coordinate(cells[column], mark)}.", line)
