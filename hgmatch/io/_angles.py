"""Right ascension and declination as catalogues write them."""

import re
from collections.abc import Sequence

import numpy as np

from .._support.types import Floats
from . import _names, _units
from ._columns import label
from ._file import FileFault
from ._numbers import is_no_value, shown, to_floats
from ._table import Table

HOURS_PER_DAY = 24
_SEXAGESIMAL = re.compile(
    r"([+\-\u2212]?)(\d{1,3})([:hd° ]) *([0-5]?\d(?:[.,]\d*)?)"
    r"(?:[:m'\u2032 ] *(\d\d?(?:[.,]\d*)?))?[ms\"'\u2032\u2033]?"
)
_WITH_UNIT = re.compile(r"(.*[\d.]) ?([^\d.\s]+)")


def world_columns(names: Sequence[str]) -> list[int]:
    """Source Extractor's other names for the two angles."""
    plain = [_names.bare(name) for name in names]
    return [plain.index(name) for name in ("xworld", "yworld")] if {"xworld", "yworld"} <= set(plain) else []


def to_degrees(cell: str, parts_are_hours: bool, degrees_per_unit: float = 1.0) -> float:
    """The value of ``12:30:49.4``, ``-05 23 28``, ``2.6rad`` or a plain number, or NaN.

    The two arguments give the unit of parts between colons or spaces, and that of a plain number.
    """
    cell = cell.strip()
    if found := _SEXAGESIMAL.fullmatch(cell):
        minutes, seconds = (float((part or "0").replace(",", ".")) for part in (found[4], found[5]))
        value = int(found[2]) + minutes / 60 + seconds / 3600
        if found[3] == "h" or (parts_are_hours and found[3] not in "d°"):
            value = value * _units.DEGREES_PER_HOUR if value <= HOURS_PER_DAY else np.nan
        return value if found[1] in ("", "+") else -value
    if found := _WITH_UNIT.fullmatch(cell):
        cell = found[1]
        degrees_per_unit = _units.degrees_per("rad" if found[2] == "r" else found[2]) or np.nan  # DS9 writes 2.6r
    return float(to_floats([cell], ".")[0]) * degrees_per_unit


def in_degrees(table: Table, column: int, values: Floats | list[str], is_ra: bool) -> Floats:
    """One column, which has come as numbers in its unit or as text. NaN where it has no value."""
    unit, name = table.unit(column), label(column, table.names)
    if not unit and table.names:
        unit = _units.unknown_in_name(table.names[column])
    factor = _units.degrees_per(unit)
    if factor is None and unit:
        table.notes.append(f"the unit {shown(unit)} of {name} is not a known angle, and was taken for degrees.")
    if not isinstance(values, list):
        with np.errstate(over="ignore", invalid="ignore"):
            return (_unpacked(values) if _units.is_packed(unit) else values) * (factor or 1)

    parts_are_hours = is_ra and not _units.counts_degrees_in_parts(unit)
    if parts_are_hours and factor == 1:  # the unit says degrees, and custom says hours
        parts = [found for cell in values if (found := _SEXAGESIMAL.fullmatch(cell)) and found[3] in ": "]
        parts_are_hours = all(int(found[2]) < HOURS_PER_DAY for found in parts)
        if parts and parts_are_hours:
            table.notes.append(f"{name} has the unit {shown(unit)}, but {shown(parts[0][0])} was read as hours.")
    degrees = np.array([to_degrees(cell, parts_are_hours, factor or 1) for cell in values])
    for row in np.flatnonzero(~np.isfinite(degrees)):
        if not is_no_value(values[row]):
            raise FileFault(f"row {row} has {shown(values[row])} in {name}: no angle.")
    return degrees


def _unpacked(values: Floats) -> Floats:
    """Hours or degrees, from numbers in which 123049.4 stands for 12:30:49.4."""
    minutes, seconds = np.divmod(np.abs(values), 100)
    whole, minutes = np.divmod(minutes, 100)
    return np.sign(values) * (whole + minutes / 60 + seconds / 3600)


def note_raw_unit(table: Table, columns: Sequence[int]) -> None:
    """Angles that are taken as plane coordinates keep their unit, where the user may expect degrees."""
    units = {column: table.unit(column) for column in columns}
    others = [
        column for column, unit in units.items() if _units.degrees_per(unit) not in (None, 1) or _units.is_packed(unit)
    ]
    if others:
        stated = ", and ".join(f"{label(column, table.names)} is in {shown(units[column])}" for column in others)
        table.notes.append(f"{stated}. The numbers were not converted to degrees.")
