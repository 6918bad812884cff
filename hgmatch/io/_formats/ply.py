"""The vertices of a PLY file, as text or in either byte order."""

import re
import struct
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from .._file import FileFault, Text, parsing
from .._numbers import shown
from .._request import Request
from .._table import ArrayTable
from . import _rows

_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {
    name: code
    for names, code in {
        "char int8": "b",
        "uchar uint8": "B",
        "short int16": "h",
        "ushort uint16": "H",
        "int int32": "i",
        "uint uint32": "I",
        "int64": "q",
        "uint64": "Q",
        "float float32": "f",
        "double float64": "d",
    }.items()
    for name in names.split()
}


@dataclass
class Element:
    name: str
    count: int
    names: list[str] = field(default_factory=list)
    types: list[str] = field(default_factory=list)  # a list has two letters: for its length, and for its items


def recognises(data: bytes) -> bool:
    return bool(re.match(rb"(?:\xef\xbb\xbf)?\s*ply\s*[\r\n]", data[:64]))


def read(data: bytes, request: Request) -> list[ArrayTable]:
    if not (end := re.search(rb"end_header[ \t]*(?:\r\n|\n|\r)", data)):
        raise FileFault("this PLY file has no end_header.")
    header = data[: end.end()].splitlines()
    order, elements = _header(header)
    vertex = next((element for element in elements if element.name == "vertex"), None)
    if vertex is None or not vertex.types or any(len(code) > 1 for code in vertex.types):
        raise FileFault("this PLY file has no element 'vertex' of plain numbers.")
    before, after = elements[: elements.index(vertex)], elements[elements.index(vertex) + 1 :]
    n_later = sum(element.count for element in after)
    if order:
        is_crlf = end[0].endswith(b"\r\n") and header[0] + b"\r\n" not in data[:64]  # then the \n is data
        start = _skipped(data, end.end() - is_crlf, before, order)
        record = np.dtype([("", order + code) for code in vertex.types])
        _rows.check_count(min(vertex.count, max(0, len(data) - start) // record.itemsize), vertex.count)
        records = np.frombuffer(data[start : start + vertex.count * record.itemsize], record)
        columns = [records[name] for name in record.names or ()]
        n_surplus = 0 if n_later else (len(data) - start) // record.itemsize - vertex.count
    else:
        rows = (row for row in _rows.split_lines(Text(data, "latin-1")) if row[0] > len(header))
        first = min(sum(element.count for element in before), len(data))
        values = _rows.numbers(islice(rows, first, first + vertex.count), len(vertex.names), finite=False)
        _rows.check_count(len(values), vertex.count)
        columns, n_surplus = list(values.T), sum(1 for _ in rows) - n_later
    table = ArrayTable(vertex.names, columns)
    table.is_point_cloud = True
    _rows.note_surplus(table, n_surplus)
    return [table]


def _header(lines: list[bytes]) -> tuple[str, list[Element]]:
    order, elements = None, []
    for number, line in enumerate(lines, 1):
        match [word.decode(errors="replace") for word in line.split()]:
            case ["format", name, _] if name in _ORDERS:
                order = _ORDERS[name]
            case ["element", name, count]:
                elements.append(Element(name, _rows.count(count, number)))
            case ["property", *types, name] if elements and (code := _code(types)):
                elements[-1].names.append(name)
                elements[-1].types.append(code)
            case ["format" | "element" | "property", *_] as words:
                raise FileFault(f"{shown(' '.join(words))} does not belong in a PLY header.", number)
    if order is None:
        raise FileFault("this PLY file does not state its format.")
    return order, elements


def _code(types: list[str]) -> str:
    plain = types[1:] if len(types) == 3 and types[0] == "list" else types if len(types) == 1 else []
    return "".join(_TYPES[name] for name in plain) if _TYPES.keys() >= set(plain) else ""


def _skipped(data: bytes, start: int, elements: list[Element], order: str) -> int:
    """Where the binary data of these elements ends."""
    with parsing("PLY file"):
        for element in elements:
            if all(len(code) == 1 for code in element.types):
                start += element.count * struct.calcsize(order + "".join(element.types))
                continue
            for code in (code for _ in range(element.count) for code in element.types):
                (length,) = struct.unpack_from(order + code[0], data, start)
                start += struct.calcsize(order + code[0] + (f"{length}{code[1]}" if code[1:] else ""))
    return start
