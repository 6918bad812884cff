"""IPAC's tables, through Astropy."""

import re

from .._file import FileFault, Text
from .._request import Request
from .._table import ArrayTable
from ._astropy import read_ascii

# Keywords, then names between bars, above rows without bars. A table in Markdown has bars in every row.
_OPENING = re.compile(r"(?:\\.*\n|[ \t]*\n)*(?:\|.*\|[ \t]*\n){1,4}\s*[^|\s][^|\n]*(?:\n|$)|(?:\\.*\n){50}")


def recognises(text: Text) -> bool:
    return bool(_OPENING.match(text.opening))


def read(text: Text, request: Request) -> list[ArrayTable]:
    bars: list[int] = []
    for number, line in text.lines():
        if line.startswith("|"):
            bars = bars or [at for at, letter in enumerate(line) if letter == "|"]
        elif any(line[at : at + 1].strip() for at in bars):  # Astropy would drop that digit
            raise FileFault("in this IPAC table, a value reaches under a bar of the header.", number)
    return read_ascii(text, "ipac", "IPAC table")
