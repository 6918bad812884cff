"""VOTable, through Astropy."""

import io
import re

from ..._support.extras import require
from .._file import FileFault, Text, check_size, parsing
from .._request import Request
from .._table import ArrayTable
from ._astropy import as_table

_SIZE = re.compile(r"""\b(?:nrows|arraysize)\s*=\s*["']\s*(\d{1,30})""")


def recognises(text: Text) -> bool:
    return text.opening.startswith("<") and bool(re.search(r"<(?:\w+:)?VOTABLE\b", text.opening))


def read(text: Text, request: Request) -> list[ArrayTable]:
    require("Reading a VOTable", "astro")
    from astropy.io.votable import parse

    content = re.sub(r"^\s*<\?xml.*?\?>", "", text.whole(), flags=re.DOTALL)  # its encoding is spent
    if re.search(r"<!ENTITY|<(?:\w+:)?STREAM\b[^<]*\bhref\s*=", content):  # Astropy would fetch it
        raise FileFault("this VOTable refers to data elsewhere. Save it with its rows inside.")
    check_size(max(map(int, _SIZE.findall(content)), default=0), "unpacked, the file")
    with parsing("VOTable"):
        found = parse(io.BytesIO(content.encode()), verify="ignore").iter_tables()
        tables = [as_table(t.to_table(use_names_over_ids=True), t.name or f"table {n}") for n, t in enumerate(found)]
    if not tables:
        raise FileFault("this VOTable has no table.")
    return tables
