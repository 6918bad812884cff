"""IPAC's tables, through Astropy."""

import re

from .._file import Text
from .._request import Request
from .._table import ArrayTable
from ._astropy import read_ascii

# Keywords, then names between bars, above rows without bars. A table in Markdown has bars in every row.
_OPENING = re.compile(r"(?:\\.*\n|[ \t]*\n)*(?:\|.*\|[ \t]*\n){1,4}\s*[^|\s][^|\n]*(?:\n|$)|(?:\\.*\n){50}")


def recognises(text: Text) -> bool:
    return bool(_OPENING.match(text.opening))


def read(text: Text, request: Request) -> list[ArrayTable]:
    return read_ascii(text, "ipac", "IPAC table")
