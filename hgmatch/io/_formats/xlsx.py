"""Excel's workbooks, through openpyxl. A sheet has titles, headers and gaps as text has, and is read as such."""

import csv
import io
from typing import Any

from ..._support.extras import require
from .._delimited import DelimitedTable
from .._file import FileFault, Text, check_size, parsing
from .._request import Request
from ._zip import member_names


def recognises(data: bytes) -> bool:
    return "xl/workbook.xml" in member_names(data)


def read(data: bytes, request: Request) -> list[DelimitedTable]:
    require("Reading an Excel workbook", "excel")
    from openpyxl import load_workbook

    with parsing("Excel workbook"):
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        shown_first = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
        sheets = [(sheet, _as_text(sheet)) for sheet in shown_first]
    tables, faults = [], []
    for sheet, content in sheets:
        try:
            table = DelimitedTable(Text(content, "utf-8"), request, "\t")
        except FileFault as fault:  # a sheet of notes, or an empty one
            faults.append(FileFault(f"in {sheet.title!r}, {fault}", fault.line))
            continue
        table.title, table.is_likely = sheet.title, sheet.sheet_state == "visible"
        tables.append(table)
    if not tables:
        raise faults[0] if faults else FileFault("the workbook has no sheet of cells.")
    return tables


def _as_text(sheet: Any) -> bytes:
    """With a line for each row, so that a message's line is the row on the screen."""
    sheet.reset_dimensions()  # some programs state them wrongly
    rows, size = [], 0
    for row in sheet.iter_rows(values_only=True):
        rows.append([_cell(value) for value in row])
        check_size(size := size + 1 + len(row) + sum(map(len, rows[-1])), "unpacked, the file")
    width = max(map(len, rows), default=0)
    check_size(width * len(rows), "unpacked, the file")
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue().encode(errors="replace")


def _cell(value: object) -> str:
    written = "" if value is None else " ".join(str(value).splitlines())
    # In text, 1.234 might be a thousand. Here it is known to be a number.
    return written + "0" if isinstance(value, float) and written[-4:-3] == "." and "e" not in written else written
