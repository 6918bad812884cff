"""The Point Cloud Library's PCD: as text, binary or compressed."""

import re
import struct
from itertools import accumulate

import numpy as np

from .._file import OPENING_BYTES, FileFault, Text, check_size, parsing
from .._request import Request
from .._table import ArrayTable
from . import _rows
from .npy import MAX_COLUMNS

_KINDS = {"F": "f", "I": "i", "U": "u"}
_OPENING = re.compile(rb"(?:\xef\xbb\xbf)?(?:[ \t]*(?:#[^\n]*|VERSION[^\n]*|\r)?\n)*FIELDS[ \t][^\n]*\nSIZE[ \t]")


def recognises(data: bytes) -> bool:
    return bool(_OPENING.match(data[:OPENING_BYTES]))


def read(data: bytes, request: Request) -> list[ArrayTable]:
    if not (end := re.search(rb"\nDATA[ \t]+(ascii|binary|binary_compressed)[ \t\r]*\n", data)):
        raise FileFault("this PCD file has no line DATA ascii, binary or binary_compressed.")
    lines = data[: end.end()].decode("latin-1").removeprefix("\xef\xbb\xbf").split("\n")[:-1]
    header = {words[0]: words[1:] for line in lines if (words := line.split())}
    with parsing("PCD file"):
        counts = [_rows.count(word, None) for word in header.get("COUNT", ["1"] * len(header["FIELDS"]))]
        if not 0 < min(counts) <= sum(counts) <= MAX_COLUMNS:
            raise ValueError("its COUNT is out of range")
        (n,) = header.get("POINTS") or [str(int(header["WIDTH"][0]) * int(header["HEIGHT"][0]))]
        n_points = _rows.count(n, None)
        fields = list(zip(header["FIELDS"], header["TYPE"], header["SIZE"], counts, strict=True))
        names = [name if count == 1 else f"{name}[{i}]" for name, _, _, count in fields for i in range(count)]
        types = [np.dtype((f"<{_KINDS[kind]}{int(size)}", (count,))) for _, kind, size, count in fields]
        if end[1] == b"ascii":
            rows = (row for row in _rows.split_lines(Text(data, "latin-1")) if row[0] > len(lines))
            blocks = [_rows.numbers(rows, len(names), finite=False)]
            _rows.check_count(len(blocks[0]), n_points)
        else:
            blocks = (_records if end[1] == b"binary" else _compressed)(data[end.end() :], types, n_points)
    columns = [column for block in blocks for column in block.T]
    table = ArrayTable(names, columns)
    table.is_point_cloud = True
    is_organised = header.get("HEIGHT", ["1"]) != ["1"]  # it has a row for each pixel of a depth image
    if is_organised and {"x", "y", "z"} <= set(names):
        _rows.mark_empty_returns(table, np.column_stack([columns[names.index(axis)] != 0 for axis in "xyz"]))
    return [table]


def _records(body: bytes, types: list[np.dtype], n_points: int) -> list[np.ndarray]:
    record = np.dtype([("", dtype) for dtype in types])
    _rows.check_count(min(n_points, len(body) // record.itemsize), n_points)
    records = np.frombuffer(body, record, n_points)
    return [records[name] for name in record.names or ()]


def _compressed(body: bytes, types: list[np.dtype], n_points: int) -> list[np.ndarray]:
    """Here each field is whole before the next begins."""
    n_packed, size = struct.unpack_from("<II", body)
    check_size(size, "unpacked, the file")
    starts = [0, *accumulate(n_points * dtype.itemsize for dtype in types)]
    plain = _unpacked(body[8 : 8 + n_packed], size)
    if not len(plain) == size == starts[-1]:
        raise ValueError("its data has another size than its header says")
    return [np.frombuffer(plain, dtype, n_points, start) for dtype, start in zip(types, starts, strict=False)]


def _unpacked(packed: bytes, size: int) -> bytearray:
    """LZF: a byte below 32 announces literal bytes, and any other a repeat of earlier ones."""
    plain, at = bytearray(), 0
    while at < len(packed) and len(plain) < size:
        length, low = divmod(packed[at], 32)
        at += 1
        if not length:
            plain += packed[at : at + low + 1]
            at += low + 1
            continue
        if length == 7:
            length += packed[at]
            at += 1
        length, back = length + 2, low * 256 + packed[at] + 1
        at += 1
        if back > len(plain):
            raise ValueError("its compressed data points outside itself")
        start = len(plain) - back
        plain += (plain[start : start + length] * (length // back + 1))[:length]
    return plain
