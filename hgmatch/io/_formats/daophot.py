"""The lists of IRAF's DAOPHOT and APPHOT, through Astropy."""

import re

from .._file import Text
from .._request import Request
from .._table import ArrayTable
from ._astropy import read_ascii


def recognises(text: Text) -> bool:
    return bool(re.search(r"^#N .*\n#U .*\n#F ", text.opening, re.MULTILINE))


def read(text: Text, request: Request) -> list[ArrayTable]:
    (table,) = read_ascii(text, "daophot", "DAOPHOT list")
    if {"XCENTER", "YCENTER"} <= set(table.names):  # the measured position, where XINIT is the first guess
        table.coordinates = [table.names.index("XCENTER"), table.names.index("YCENTER")]
    table.origin = 1
    return [table]
