"""The tables of a FITS file, through Astropy."""

import io
import re

from ..._support.extras import require
from .._file import FileFault, check_size, parsing
from .._request import Request
from .._table import ArrayTable
from ._astropy import as_table

CARD = 80  # bytes
MAX_COUNT = 999  # of axes and of fields, by the standard
_COUNT = re.compile(rb"(NAXIS\d*|TFIELDS|[PG]COUNT) *= *([+-]?\d+)")


def recognises(data: bytes) -> bool:
    return data.startswith(b"SIMPLE  =")


def read(data: bytes, request: Request) -> list[ArrayTable]:
    if b"TABLE" not in data:
        raise FileFault("this is a FITS image, with no table of sources. Detect them first, and give their table.")
    require("Reading a FITS table", "astro")
    from astropy.io import fits
    from astropy.table import Table

    _check_counts(data)
    tables = []
    with parsing("FITS file"), fits.open(io.BytesIO(data), lazy_load_hdus=False) as units:
        for number, unit in enumerate(units):
            if type(unit) in (fits.BinTableHDU, fits.TableHDU):  # a compressed image is stored as a table too
                check_size(unit.columns.dtype.itemsize * unit.header["NAXIS2"], "unpacked, the file")
                tables.append(as_table(Table.read(unit), unit.name or f"HDU {number}"))
    if not tables:
        raise FileFault("this FITS file has no table that can be read, only images or a damaged header.")
    return tables


def _check_counts(data: bytes) -> None:
    """Astropy loops over as many axes and fields as a header claims, and goes back by a negative size."""
    for found in _COUNT.finditer(data):
        limit = MAX_COUNT if found[1] in (b"NAXIS", b"TFIELDS") else len(data)
        if found.start() % CARD == 0 and not 0 <= int(found[2][:CARD]) <= limit:
            raise FileFault(f"this FITS file is damaged or cut short: its {found[1].decode()} cannot be right.")
