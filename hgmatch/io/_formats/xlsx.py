"""Excel's workbooks, through openpyxl. A sheet has titles, headers and gaps as text has, and is read as such.

Only the cells that hold a value are visited, so that a far or a merely formatted cell costs nothing.
"""

import csv
import io
from typing import Any

from ..._support.extras import require
from .._delimited import DelimitedTable
from .._file import FileFault, Text, parsing
from .._request import Request
from ._zip import member_names

# Budget: a longer run of empty columns is shortened to this. Columns keep their numbers up to such a run.
MAX_GAP = 64
# Budget: empty cells for each that holds a value, within the rows and columns that are used.
MAX_EMPTY = 200
# Budget: the characters of a cell. Any number of cells may refer to one long text.
MAX_CELL = 500

Rows = dict[int, dict[int, str]]  # by the numbers on the screen, from 1


def recognises(data: bytes) -> bool:
    return "xl/workbook.xml" in member_names(data)


def read(data: bytes, request: Request) -> list[DelimitedTable]:
    require("Reading an Excel workbook", "excel")
    from openpyxl import load_workbook

    with parsing("Excel workbook"):
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        shown_first = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
        sheets = [(sheet, *_filled_rows(sheet)) for sheet in shown_first]
    tables, faults = [], []
    for sheet, rows, n_hidden in sheets:
        try:
            table = DelimitedTable(_as_text(rows), request, "\t")
        except FileFault as fault:  # a sheet of notes, or an empty one
            faults.append(FileFault(f"in {sheet.title!r}, {fault}", fault.line))
            continue
        table.title, table.is_likely = sheet.title, sheet.sheet_state == "visible"
        table.cells_can_shift = False
        if n_hidden:
            table.notes.append(f"{n_hidden:,} hidden row(s) of {sheet.title!r} were read like the others.")
        tables.append(table)
    if not tables:
        raise faults[0] if faults else FileFault("the workbook has no sheet of cells.")
    return tables


def _filled_rows(sheet: Any) -> tuple[Rows, int]:
    """The cells that hold a value, and how many of their rows are hidden."""
    # The public `iter_rows` wraps this parser, and fills in every row and cell up to the last that is mentioned.
    from openpyxl.worksheet._reader import WorkSheetParser

    book, rows = sheet.parent, {}
    with sheet._get_source() as source:
        parser = WorkSheetParser(
            source, sheet._shared_strings, data_only=True, epoch=book.epoch, date_formats=book._date_formats
        )
        for number, cells in parser.parse():
            if filled := {cell["column"]: text for cell in cells if (text := _cell(cell["value"]))}:
                rows[number] = filled
    hidden = {number for number, row in parser.row_dimensions.items() if row.get("hidden") in ("1", "true")}
    return rows, sum(str(number) in hidden for number in rows)


def _as_text(rows: Rows) -> Text:
    """With tabs between the cells, and the rows' numbers on the screen as the numbers of its lines."""
    places, width, previous = {}, 0, 0
    for column in sorted({column for cells in rows.values() for column in cells}):
        width += min(column - previous, MAX_GAP + 1)
        places[column], previous = width - 1, column
    if width * len(rows) > MAX_EMPTY * max(sum(map(len, rows.values())), MAX_EMPTY):
        raise FileFault(
            f"the cells are scattered over {len(rows):,} rows and {len(places):,} columns, as no table's are."
        )
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    numbers = sorted(rows)
    for number in numbers:
        line = [""] * width
        for column, cell in rows[number].items():
            line[places[column]] = cell
        writer.writerow(line)
    return Text(text.getvalue().encode(errors="replace"), "utf-8", numbers)


def _cell(value: object) -> str:
    written = "" if value is None else " ".join(str(value)[:MAX_CELL].splitlines())
    # In text, 1.234 might be a thousand. Here it is known to be a number.
    return written + "0" if isinstance(value, float) and written[-4:-3] == "." and "e" not in written else written
