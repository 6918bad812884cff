"""The formats, one to a file. Each is known by its content, before anything is guessed about a table.

A format has ``recognises`` and ``read``. They take bytes or `Text`, and ``read`` gives the file's tables.
"""

import re
from collections.abc import Sequence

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

# 3D Slicer states the axes in a comment, in whichever format it writes.
_ANATOMICAL = re.compile(r"(?im)^[ \t]*(?:#|comment|obj_info).*\b(?:SPACE|Coordinate ?System) *[=:] *(LPS|RAS)\b")


def open_tables(data: bytes, request: Request) -> Sequence[Table]:
    tables = _read(data, request)
    opening = data[:OPENING_BYTES].replace(b"\0", b"").replace(b"\r", b"\n")  # ASCII, also out of UTF-16
    if found := _ANATOMICAL.search(opening.decode("ascii", "ignore")):
        for table in tables:
            table.system = table.system or found[1].upper()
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
