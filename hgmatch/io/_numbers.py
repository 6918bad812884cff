"""Numbers as they are written: with a decimal point or comma, and perhaps with their thousands marked."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from .._support.types import Floats
from ._file import FileFault

_SPELLINGS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\xa0": " ", "\u2009": " ", "\u202f": " ", "\u200b": None}
    | {"D": "e", "d": "e"}  # Fortran's exponent
    | {chr(ord(sign) + 0xFEE0): sign for sign in "0123456789+-.,"}  # full-width forms
)
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER_MARK.items()
}
_PLAIN = b"0123456789eE+-.\t "
_NO_VALUE = {"", "-", "--", "?", "na", "n/a", "#n/a", "<na>", "null", "none", "indef"}
_NO_VALUE |= {"nan", "-nan", "nan(ind)", "-nan(ind)", "1.#qnan", "-1.#qnan", "-1.#ind"}  # the last ones from Windows
_MISSING = _NO_VALUE | {"inf", "+inf", "-inf", "infinity"}


def _respelt(cell: str) -> str:
    return cell.translate(_SPELLINGS).strip()


def _marks(cell: str) -> list[str]:
    """The decimal marks under which a cell is a number."""
    cell = _respelt(cell)
    return [mark for mark, number in _NUMBER.items() if number.fullmatch(cell)]


def is_number(cell: str) -> bool:
    return bool(_marks(cell))


def is_no_value(cell: str) -> bool:
    """Whether a cell says that it has no value."""
    return cell.strip().lower() in _NO_VALUE


def is_missing(cell: str) -> bool:
    """Whether a cell has no finite value, and yet may stand in a column of numbers."""
    return cell.strip().lower() in _MISSING


def shown(cell: str) -> str:
    """A cell, quoted and cut to fit in a message."""
    cell = cell.strip()
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")


def decimal_mark(cells: Sequence[tuple[int, str]], delimiter: str, notes: list[str]) -> str | None:
    """The decimal mark that numbered cells show, if they have one. Numbers such as 1,234 and 1.234 leave it open."""
    if not any("." in cell or "," in cell for _, cell in cells):
        return None
    numbers = [(line, cell, marks) for line, cell in cells if (marks := _marks(cell))]
    votes = [marks[0] for _, _, marks in numbers if len(marks) == 1]
    if votes:
        return max(_OTHER_MARK, key=votes.count)
    marked = [(line, cell) for line, cell, _ in numbers if "." in cell or "," in cell]
    used = {"," if "," in cell else "." for _, cell in marked}
    if not used or used == {"," if delimiter == ";" else "."}:
        return used.pop() if used else None
    line, cell = marked[0]
    doubt = f"the mark in {shown(cell)} may set off decimals or thousands"
    if len(used) == 2 or len(marked) < len(numbers):
        raise FileFault(f"{doubt}. Give the decimal mark with --decimal (decimal= in Python).", line)
    if used == {","}:  # every number has it, so only the scale is in doubt
        notes.append(f"{doubt}, and was read as decimal. If that is wrong, pass --decimal (decimal= in Python).")
    return used.pop()


def to_floats(cells: Sequence[str], mark: str) -> Floats:
    """The value of each cell, or NaN."""
    joined = "\t".join(cells)
    pointed = joined.replace(mark, ".")
    if _OTHER_MARK[mark] not in joined and not pointed.encode(errors="replace").translate(None, _PLAIN):
        with suppress(ValueError):  # `float` alone would also take 1_000, and digits of any script
            return np.array(cells if mark == "." else pointed.split("\t"), dtype=float).reshape(len(cells))
    number, plain = _NUMBER[mark], str.maketrans(mark, ".", _OTHER_MARK[mark] + "' ")
    return np.array([float(c.translate(plain)) if number.fullmatch(c) else np.nan for c in map(_respelt, cells)])


def why_not_a_coordinate(cell: str, mark: str) -> str:
    if not cell.strip():
        return "is empty"
    if is_number(cell) and mark not in _marks(cell):
        return f"has {shown(cell)}, but the decimal mark is {mark!r} (see --decimal, or decimal= in Python)"
    return f"has {shown(cell)}, which is not a finite number"
