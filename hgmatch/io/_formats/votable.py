"""VOTable, through Astropy.

Astropy allocates what a file declares before it reads any row. So the declarations are first dropped where they are
not needed, and otherwise compared with the size of the file.
"""

import io
import math
import re
from itertools import pairwise

from ..._support.extras import require
from .._file import FileFault, Text, parsing
from .._request import Request
from .._table import ArrayTable
from ._astropy import as_table

# Budget: a cell of more values than this is read as text where it can be. No coordinate is in such a cell.
MAX_ARRAY = 64

_TAG = r"""<(?:\w+:)?{}\b(?:"[^"]*"|'[^']*'|[^<>"'])*>"""
_TABLE, _COLUMN = re.compile(_TAG.format("TABLE")), re.compile(_TAG.format("(FIELD|PARAM)"))
_ATTRIBUTE = re.compile(r"""\s([\w:]+)\s*=\s*("[^"]*"|'[^']*')""")


def recognises(text: Text) -> bool:
    return text.opening.startswith("<") and bool(re.search(r"<(?:\w+:)?VOTABLE\b", text.opening))


def read(text: Text, request: Request) -> list[ArrayTable]:
    require("Reading a VOTable", "astro")
    from astropy.io.votable import parse

    content = re.sub(r"^\s*<\?xml.*?\?>", "", text.whole(), flags=re.DOTALL)  # its encoding is spent
    if re.search(r"<!ENTITY|<(?:\w+:)?STREAM\b[^<]*\bhref\s*=", content):  # Astropy would fetch it
        raise FileFault("this VOTable refers to data elsewhere. Save it with its rows inside.")
    with parsing("VOTable"):
        starts = [0, *(tag.start() for tag in _TABLE.finditer(content)), len(content)]
        sections = [content[start:end] for start, end in pairwise(starts)]
        stated = [_attributes(tag[0]).get("nrows") for tag in _TABLE.finditer(content)]
        found = parse(io.BytesIO("".join(map(_affordable, sections)).encode()), verify="ignore").iter_tables()
        tables = [as_table(t.to_table(use_names_over_ids=True), t.name or f"table {n}") for n, t in enumerate(found)]
    if not tables:
        raise FileFault("this VOTable has no table.")
    systems = {_attributes(tag[0]).get("system") for tag in re.finditer(_TAG.format("COOSYS"), content)}
    if len(systems) == 1:  # a catalogue with several has a pair of columns in each
        for table in tables:
            table.remarks = [f"system: {system}" for system in systems]
    if len(stated) == len(tables):
        for table, n_rows in zip(tables, stated, strict=True):
            if n_rows is not None and n_rows.strip() != str(table.min_rows):
                table.notes.append(f"it declares nrows={n_rows[:40]!r}, but has {table.min_rows:,} rows.")
    return tables


def _attributes(tag: str) -> dict[str, str]:
    return {name: value[1:-1] for name, value in _ATTRIBUTE.findall(tag)}


def _with_attributes(tag: str, **changes: str | None) -> str:
    """The tag with other values for some attributes that it has. None removes one."""

    def changed(found: re.Match[str]) -> str:
        if found[1] not in changes:
            return found[0]
        return "" if changes[found[1]] is None else f' {found[1]}="{changes[found[1]]}"'

    return _ATTRIBUTE.sub(changed, tag)


def _affordable(section: str) -> str:
    """A table and what follows it, with no declaration that would cost more than its text."""
    is_binary = bool(re.search(r"<(?:\w+:)?STREAM\b", section))
    row_size = 0  # in values, each of which takes a character at least

    def column(tag: re.Match[str]) -> str:
        nonlocal row_size
        declared = _attributes(tag[0]).get("arraysize", "")
        *fixed, last = declared.split("x")
        sizes = [int(size) for size in (*fixed, last.rstrip("*")) if size.strip()]
        is_field, size = tag[1] == "FIELD", math.prod(sizes)
        if size > MAX_ARRAY and not (is_field and is_binary):
            row_size += is_field
            return _with_attributes(tag[0], datatype="unicodeChar", arraysize="*")
        if last.endswith("*"):  # the rows give its length
            declared, size = "x".join([*fixed, "*"]), math.prod(sizes[: len(fixed)])
        row_size += size if is_field else 0
        if row_size > len(section):
            raise FileFault(f"this VOTable declares an arraysize of {declared[:40]}, which is more than it holds.")
        return _with_attributes(tag[0], arraysize=declared)

    relaxed = _COLUMN.sub(column, _TABLE.sub(lambda tag: _with_attributes(tag[0], nrows=None), section))
    n_rows = len(re.findall(r"<(?:\w+:)?TR\b", section))
    if n_rows * row_size > MAX_ARRAY * len(section):
        raise FileFault(f"this VOTable declares {row_size:,} values a row, but its {n_rows:,} rows lack most of them.")
    return relaxed
