"""The tables of a FITS file, through Astropy."""

import io
import re
from typing import Any

import numpy as np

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

    _check_counts(data)
    tables = []
    with parsing("FITS file"), fits.open(io.BytesIO(data), lazy_load_hdus=False) as units:
        for number, unit in enumerate(units):
            if type(unit) in (fits.BinTableHDU, fits.TableHDU):  # a compressed image is stored as a table too
                check_size(unit.columns.dtype.itemsize * unit.header["NAXIS2"], "unpacked, the file")
                tables.append(_table(unit, unit.name or f"HDU {number}"))
                tables[-1].remarks = _frame(unit.header) or _frame(units[0].header)
    if not tables:
        raise FileFault("this FITS file has no table that can be read, only images or a damaged header.")
    return tables


def _table(unit: Any, title: str) -> ArrayTable:
    """TNULL applies to the stored values. Astropy compares it with the scaled ones, and gives 0 for null text."""
    from astropy.io import fits
    from astropy.table import MaskedColumn, Table

    is_text = isinstance(unit, fits.TableHDU)
    stored = np.asarray(unit.data).copy() if is_text else np.asarray(unit.data)
    table = Table({c.name: unit.data[c.name] for c in unit.columns}) if is_text else Table.read(unit)
    for column in unit.columns:
        if column.name not in table.colnames:  # it has become part of an object, such as a SkyCoord
            continue
        values = stored[column.name]
        if is_text:
            is_null = np.isin(np.char.strip(values), [b"", str(column.null or "").strip().encode()])
            table[column.name] = MaskedColumn(table[column.name], mask=is_null)
        elif column.null is not None and (column.bscale or column.bzero) and values.ndim == 1:
            table[column.name] = MaskedColumn(np.asarray(table[column.name]), mask=values == column.null)
    result = as_table(table, title)
    units = {column.name: column.unit or column.coord_unit for column in unit.columns}
    result.units = {c: units[name] for c, name in enumerate(result.names) if units.get(name)} | result.units
    return result


def _frame(header: Any) -> list[str]:
    return [f"{key}: {header[key]}" for key in ("RADESYS", "RADECSYS", "EQUINOX") if key in header]


def _check_counts(data: bytes) -> None:
    """Astropy loops over as many axes and fields as a header claims, and goes back by a negative size."""
    for found in _COUNT.finditer(data):
        limit = MAX_COUNT if found[1] in (b"NAXIS", b"TFIELDS") else len(data)
        if found.start() % CARD == 0 and not 0 <= int(found[2][:CARD]) <= limit:
            raise FileFault(f"this FITS file is damaged or cut short: its {found[1].decode()} is out of range.")
