"""The formats, one to a file. Each is known by its content, before anything is guessed about a table.

A format has ``recognises`` and ``read``. They take bytes or `Text`, and ``read`` gives the file's tables.
"""

from collections.abc import Sequence

from .. import _remarks
from .._delimited import DelimitedTable
from .._file import OPENING_BYTES, Text
from .._request import Request
from .._table import Table
from . import (
    brackets,
    daophot,
    ds9,
    elastix,
    elyra,
    fcsv,
    fits,
    ipac,
    json_text,
    mat,
    npy,
    npz,
    obj,
    off,
    pcd,
    ply,
    pts,
    refused,
    tps,
    votable,
    wkt,
    xlsx,
)

BINARY = npy, npz, xlsx, mat, fits, ply, pcd
TEXT = votable, brackets, json_text, ipac, daophot, fcsv, elyra, off, obj, tps, pts, elastix, ds9, wkt


def open_tables(data: bytes, request: Request) -> Sequence[Table]:
    tables = _read(data, request)
    opening = data[:OPENING_BYTES].replace(b"\0", b"").replace(b"\r", b"\n")  # ASCII, also out of UTF-16
    if len(tables) == 1:
        comments = _remarks.comments(opening.decode(errors="ignore").lstrip("\ufeff"))
        if b"# %ECSV" in opening:  # its units belong to single columns
            comments = [comment for comment in comments if "unit" not in comment]
        tables[0].remarks += comments
    return tables


def _read(data: bytes, request: Request) -> Sequence[Table]:
    for binary_format in BINARY:
        if binary_format.recognises(data):
            return binary_format.read(data, request)
    refused.refuse_binary(data)
    text = Text(data, request.encoding)
    for either in ply, pcd:  # as text, they may have been saved again in UTF-16, or with other line ends
        if either.recognises(text.opening.encode()):
            return either.read("\n".join(text.whole().splitlines()).encode(), request)
    for text_format in TEXT:
        if text_format.recognises(text):
            return text_format.read(text, request)
    return [DelimitedTable(text, request)]
