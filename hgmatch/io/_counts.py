"""An opening such as ``12`` or ``12 2``, which gives the size of the table and is no point."""

from itertools import takewhile

from ._file import Text
from ._layout import Layout, filled_width, rows
from ._numbers import is_number, to_floats

# Tolerance: fewer rows equal a number in the first by chance.
MIN_ROWS = 3
# Tolerance: the cells that must all have decimals, for a first row without any to stand out.
MIN_CELLS = 20


def take_counts(layout: Layout, text: Text) -> None:
    """Take the opening out of the data if it has the number of rows that follow, and note any doubt."""
    n_short = len(list(takewhile(lambda row: filled_width(row[1]) < layout.width, layout.sample[:2])))
    above, rest = layout.sample[: n_short or 1], layout.sample[n_short or 1 :]
    written = [cell.strip() for _, row in above for cell in row[: filled_width(row)]]
    counts = to_floats(written, ".").tolist()
    if (layout.names and not n_short) or len(rest) < MIN_ROWS or not all(n.is_integer() and n >= 0 for n in counts):
        return
    cells = [cell.strip() for _, row in rest for cell in row if is_number(cell)]
    stands_out = all(cell.isdigit() for cell in written) and not any(cell.lstrip("-").isdigit() for cell in cells)
    is_shape = sum(count not in (0, layout.width) for count in counts) <= 1
    line = above[0][0]
    if (
        (n_short or is_shape or stands_out)
        and max(counts) >= len(rest)
        and _has_count(layout, text, rest[0][0], counts)
    ):
        if n_short or stands_out or not all(value.is_integer() for value in to_floats(cells, ".").tolist()):
            layout.sample = rest
        else:
            layout.notes.append(f"line {line} was read as a point. If it counts the rows, delete it.")
    elif stands_out and len(cells) >= MIN_CELLS and all(counts):
        layout.notes.append(
            f"line {line} was read as a point, though it alone has no decimals. If it is none, delete it."
        )


def _has_count(layout: Layout, text: Text, first_line: int, counts: list[float]) -> bool:
    """Whether one of the `counts` is the number of rows from `first_line` on."""
    n_lines = max(text.data.count(b"\n"), text.data.count(b"\r")) + 1
    if not any(n_lines / 3 - first_line <= count <= n_lines for count in counts):  # spares most files the slow pass
        return False
    return sum(1 for _ in rows(text, layout.delimiter, first_line=first_line)) in counts
