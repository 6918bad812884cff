"""Find the delimiter, the header and the first row of a table from its opening lines."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, takewhile

from . import _names, _units
from ._file import FileFault, Text
from ._numbers import is_missing, is_no_value, is_number
from ._request import Request
from ._table import SAMPLE_ROWS

DELIMITERS = "\t;|, "  # by preference: the later ones also occur inside cells
# Budget: the cells in the opening rows, from which the layout is judged.
SAMPLE_CELLS = 20_000
# Prior: rows such as "Scale,0.5,0.5" above the header. More rows with the shape of points are points.
MAX_SETTINGS_ROWS = 2

Row = tuple[int, list[str]]  # a line number and the cells there

# A spreadsheet's errors, such as #DIV/0!, #NAME?, #N/A and ####, also start with a hash sign, but stand for a value.
_COMMENT = re.compile(r'\s*(?:#(?![A-ZÜ/0]+[!?]|N/?[AV]\b|#+[,;\t]-?[\d#])|%|//|"# |```)')
_UNIT = re.compile(r"\(\D+\)|\[\D+\]")
_HASH_NAME = re.compile(r"#[^\s#,;|]")
_SOURCE_EXTRACTOR = re.compile(r"#\s*(\d+)\s+([A-Z][A-Z0-9_]*)\b")
_RUN_TOGETHER = re.compile(r"[\d.eE+-]*\d[\s,;|]+[\d.+-][\d\s,;|.eE+-]*")


@dataclass
class Layout:
    delimiter: str
    sample: list[Row]  # the first rows of data
    numeric: list[int]  # the columns that hold numbers
    width: int
    names: list[str] = field(default_factory=list)  # empty without a header
    header_line: int | None = None
    above: list[Row] = field(default_factory=list)  # the rows before the data: a title, the header, units
    notes: list[str] = field(default_factory=list)

    def cells(self, column: int) -> list[str]:
        return [cells[column].strip() for _, cells in self.sample if column < len(cells)]


def rows(text: Text, delimiter: str, *, first_line: int = 1, hash_names: bool = False) -> Iterator[Row]:
    """The rows that are neither empty nor comments. With `hash_names`, a line such as ``#7,1.5,2.5`` is a row."""
    lines = islice(text.lines(), text.lines_before(first_line), None)
    is_ecsv = text.opening.startswith("# %ECSV")  # where a row of empty cells is a masked row, and no gap
    split_quoted = _quote_splitter(lines, delimiter)
    for number, line in lines:
        if _COMMENT.match(line) and not (hash_names and _HASH_NAME.match(line) and _has_numbers(line, delimiter)):
            continue
        if '"' in line:
            cells = split_quoted(line, number)
        else:
            cells = line.split(None if delimiter == " " else delimiter)
            if "#" in line:
                cells = _without_remark(cells, delimiter)
        if "".join(cells).strip() or (is_ecsv and line.strip()):
            yield number, cells


def _has_numbers(line: str, delimiter: str) -> bool:
    return sum(is_number(cell.strip().strip('"')) for cell in line.split(delimiter)[1:]) > 1


def _quote_splitter(rest: Iterator[tuple[int, str]], delimiter: str) -> Callable[[str, int], list[str]]:
    """A function that splits a line with quotes, and goes on into the `rest` while one is open."""
    pending: list[str] = []
    source = iter(lambda: pending.pop() if pending else next(rest)[1], None)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=True)

    def split(line: str, number: int) -> list[str]:
        if delimiter == " ":
            line = line.strip().replace("\t", " ")
        pending.append(line)
        n_read = reader.line_num
        try:
            return next(reader)
        except csv.Error:
            if reader.line_num > n_read + 1 or line.count('"') % 2 or len(line) > csv.field_size_limit():
                raise FileFault("a quote is not closed where its cell ends.", number) from None
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))  # padding after a closing quote

    return split


def _without_remark(cells: list[str], delimiter: str) -> list[str]:
    """Cut a comment that follows the last number."""
    for column, cell in enumerate(cells):
        before, hash_sign, _ = cell.partition("#")
        if not hash_sign or not column or is_no_value(cell):
            continue
        if is_number(before):
            return [*cells[:column], before]
        if delimiter == " " and not before:
            return cells[:column]
    return cells


def filled_width(cells: Sequence[str]) -> int:
    """The number of cells up to the last that holds something."""
    return next((column + 1 for column in reversed(range(len(cells))) if cells[column].strip()), 0)


def find_layout(text: Text, request: Request, delimiters: str) -> Layout:
    """Try each delimiter, and keep the one that makes the best table."""
    wanted, hash_names = request.names, request.id_column is not None
    layouts, faults = [], []
    for delimiter in delimiters:
        try:
            sample = _opening(rows(text, delimiter, hash_names=hash_names))
            if not sample:
                raise FileFault("there are no points in it.")
            if layout := _layout(text, sample, delimiter, request):
                layouts.append(layout)
        except FileFault as fault:
            faults.append(fault)
    if layouts:
        return max(layouts, key=lambda layout: _merit(layout, wanted))
    if faults:
        raise faults[-1]
    cause = "found no points: no row has two numbers between commas, semicolons, tabs or spaces."
    raise FileFault(cause, sample[0][0])


def _opening(all_rows: Iterator[Row]) -> list[Row]:
    sample, n_cells = [], 0
    for row in islice(all_rows, SAMPLE_ROWS):
        sample.append(row)
        if (n_cells := n_cells + len(row[1])) > SAMPLE_CELLS and len(sample) > 3:
            break
    return sample


def _merit(layout: Layout, wanted: Sequence[str]) -> tuple[bool, bool, bool]:
    cells = [cell.strip() for _, row in layout.sample for cell in row]
    n_unsplit = sum(bool(_RUN_TOGETHER.fullmatch(cell)) and not is_number(cell) for cell in cells if len(cell) < 200)
    is_even = len({len(row) for _, row in layout.sample}) == 1
    # A missing cell is no reason to fall back on spaces, but tabs that only align the columns are.
    is_aligned = layout.delimiter == "\t" and not is_even and "" in cells
    return _names_coordinates(layout.names, wanted, layout.sample), n_unsplit <= len(layout.sample) / 2, not is_aligned


def _names_coordinates(cells: Sequence[str], wanted: Sequence[str], sample: list[Row]) -> bool:
    asked = {_names.folded(name) for name in wanted}
    if _names.coordinate_sets(cells) or any(_names.folded(cell) in asked for cell in cells):
        return True
    last = sample[-1][1]  # words such as "north" and "east" also occur in titles, which have another width
    fits = filled_width(last) <= filled_width(cells) <= len(last)
    return fits and bool(_names.worded_set(cells) or _names.sky_sets(cells))


def _layout(text: Text, sample: list[Row], delimiter: str, request: Request) -> Layout | None:
    numbers = [{column for column, cell in enumerate(cells) if is_number(cell)} for _, cells in sample]
    start = _first_row(sample, numbers, delimiter, request.names)
    if start is None:
        return None
    above, body = sample[:start], sample[start:]
    width = Counter(filled_width(cells) for _, cells in body).most_common(1)[0][0]
    layout = Layout(delimiter, body, [], width, above=above)
    _take_header(layout, above, text, request)
    if not layout.names and delimiter != " ":  # a last column of remarks may be mostly empty
        layout.width = max(width, Counter(len(cells) for _, cells in body).most_common(1)[0][0])
    for column in range(layout.width):
        values = [cell for cell in layout.cells(column) if not is_missing(cell)]
        if any(layout.cells(column)) and 2 * sum(map(is_number, values)) >= len(values):
            layout.numeric.append(column)
    return layout


def _first_row(sample: list[Row], numbers: list[set[int]], delimiter: str, wanted: Sequence[str]) -> int | None:
    """Where the data begins. A faulty first row is data too, to be reported, and not passed over as a title."""
    patterns = Counter(frozenset(columns) for columns in reversed(numbers) if len(columns) > 1)
    usual = patterns.most_common(1)[0][0] if patterns else frozenset()
    header, n_usual = None, 0
    for row, (_, cells) in enumerate(sample):
        if not numbers[row] and _names_coordinates(_header_cells(cells, delimiter), wanted, sample):
            header = row
        elif usual and usual <= numbers[row]:
            n_usual += 1
            if header is not None or len(numbers[row]) == filled_width(cells) or n_usual > MAX_SETTINGS_ROWS:
                break
    if header is not None and (usual or filled_width(sample[header][1]) > 1):
        # VizieR puts a row of units, of any kind, between the names and a rule.
        has_units = header + 2 < len(sample) and not numbers[header + 1] and _is_rule(sample[header + 2][1])
        below = range(header + 1 + has_units, len(sample))
        axes = _named_axes(_header_cells(sample[header][1], delimiter), wanted)
        return next((row for row in below if not _is_decoration(sample[row][1], axes)), None)
    if not usual:
        return None
    start = next(row for row, columns in enumerate(numbers) if usual <= columns)
    width = filled_width(sample[start][1])
    while start:
        cells = sample[start - 1][1]
        in_usual = [cells[column].strip() for column in usual if column < len(cells)]
        is_unplaced = all(map(is_no_value, in_usual)) and sum(map(str.isalpha, in_usual)) > 1  # as in a,NA,NA
        has_words = not is_unplaced and not all(is_number(cell) or is_missing(cell) for cell in cells)
        if has_words and not (numbers[start - 1] & usual and abs(filled_width(cells) - width) <= (delimiter != " ")):
            break
        start -= 1
    return start


def _named_axes(names: list[str], wanted: Sequence[str]) -> list[int]:
    asked = set(map(_names.folded, wanted))
    sets = _names.coordinate_sets(names) or _names.sky_sets(names) or [_names.worded_set(names)]
    return [column for column, name in enumerate(names) if _names.folded(name) in asked] or sets[0]


def _is_decoration(cells: list[str], axes: Sequence[int]) -> bool:
    """Whether a row below the header is a rule, or has units in the columns of the coordinates."""
    below_axes = [cells[column].strip() if column < len(cells) else "" for column in axes]
    has_units = bool(axes) and all(_UNIT.fullmatch(cell) or _units.is_unit(cell) for cell in below_axes)
    return has_units or (any(cells) and all(map(_names.is_decoration, cells)))


def _is_rule(cells: list[str]) -> bool:
    return set("".join(cells)) - set(" \r\n") == {"-"}


def _header_cells(cells: list[str], delimiter: str) -> list[str]:
    if delimiter != " ":
        return [cell.strip() for cell in cells]
    names: list[str] = []
    for cell in cells:
        if names and cell.startswith(("(", "[")):  # a unit belongs to the name before it
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names


def _take_header(layout: Layout, above: list[Row], text: Text, request: Request) -> None:
    """Name the columns from a row above the data, from a comment, or from the numbers that pandas gives them."""
    wanted, asked = request.names, set(map(_names.folded, request.all_names))
    headers = [(line, _header_cells(cells, layout.delimiter)) for line, cells in reversed(above)]
    named = [header for header in headers if _names_coordinates(header[1], wanted, layout.sample)]
    named.sort(key=lambda header: -len(asked & set(map(_names.folded, header[1]))))  # TrackMate has three
    widest = max(len(cells) for _, cells in layout.sample)
    fitting = [header for header in headers[:1] if layout.width <= filled_width(header[1]) <= widest]
    if found := named or _commented_headers(text, layout, wanted) or fitting or _numbered_header(layout):
        layout.header_line, names = found[0]
        names = names[: max(filled_width(names), layout.width)]
        if len(names) == layout.width - 1 and _are_row_names(layout.cells(0)):  # as R writes them
            names = ["", *names]
        layout.names, layout.width = names, len(names)


def _are_row_names(cells: list[str]) -> bool:
    return not any(map(is_number, cells)) or cells == [str(row + 1) for row in range(len(cells))]


def comments_above(text: Text, layout: Layout) -> list[tuple[int, str]]:
    """The numbered comments before the first row of data."""
    opening = takewhile(lambda line: line[0] < layout.sample[0][0], text.lines())
    return [(number, line) for number, line in islice(opening, SAMPLE_CELLS) if _COMMENT.match(line)]


def split_comment(comment: str, delimiter: str) -> list[str]:
    """As a row of names or units."""
    content = re.sub(r"^\s*(?:[#%]+|//) *(?i:(?:columns|fields):)?", "", comment).replace('"', "")
    cells = content.split(None if delimiter == " " else delimiter)
    are_units = all(cell.startswith(("(", "[")) for cell in cells)
    return cells if are_units else _header_cells(cells, delimiter)


def _commented_headers(text: Text, layout: Layout, wanted: Sequence[str]) -> list[Row]:
    comments = comments_above(text, layout)
    listed = {int(found[1]) - 1: found[2] for _, line in comments if (found := _SOURCE_EXTRACTOR.match(line))}
    if len(listed) > 1 and 0 in listed:
        return [(comments[0][0], [listed.get(column, "") for column in range(layout.width)])]
    headers = []
    for number, line in reversed(comments):
        for delimiter in layout.delimiter, ",", " ":
            names = split_comment(line, delimiter)
            is_telling = _names_coordinates(names, wanted, layout.sample) or any(map(_names.is_measurement, names))
            if is_telling and filled_width(names) == layout.width:
                headers.append((number, names))
    return headers


def _numbered_header(layout: Layout) -> list[Row]:
    """Take a first row of 0,1 or ,0,1 or 0 1 out of the data, if it is how pandas names the columns of a bare array."""
    (line, first), *rest = layout.sample
    names = [cell.strip() for cell in first[: filled_width(first)]]
    if layout.delimiter == " " and len(names) == layout.width - 1 > 1:  # the index has no cell in the header
        names = ["", *names]
    has_index = not names[0]
    if not rest or names[has_index:] != [str(n) for n in range(len(names) - has_index)]:
        return []
    if not has_index and any(cell.strip().lstrip("-").isdigit() for _, cells in rest for cell in cells):
        layout.notes.append(f"line {line} was read as a point. If it numbers the columns, delete it.")
        return []
    layout.sample = rest
    return [(line, names)]
