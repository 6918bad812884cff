"""Right ascension and declination as catalogues write them."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from .._support.types import Floats
from . import _names
from ._columns import label
from ._file import FileFault
from ._numbers import shown, to_floats
from ._table import Table

DEGREES_PER_HOUR = 15
_DEGREES_PER = {
    **dict.fromkeys(["rad", "radian", "radians"], 180 / np.pi),
    **dict.fromkeys(["h", "hr", "hour", "hours", "hourangle"], DEGREES_PER_HOUR),
    "arcmin": 1 / 60,
    "arcsec": 1 / 3600,
    "mas": 1 / 3_600_000,
}
_SEXAGESIMAL = re.compile(
    r"([+\-\u2212]?)(\d{1,3})([:hd° ]) *([0-5]?\d(?:\.\d*)?)(?:[:m' ] *(\d\d?(?:\.\d*)?))?[ms\"']?"
)


def world_columns(names: Sequence[str]) -> list[int]:
    """Source Extractor's other names for the two angles."""
    plain = [_names.bare(name) for name in names]
    return [plain.index(name) for name in ("xworld", "yworld")] if {"xworld", "yworld"} <= set(plain) else []


def to_degrees(cell: str, is_ra: bool) -> float:
    """The value of ``12:30:49.4``, ``-05 23 28`` or plain degrees, or NaN. Right ascension in parts is in hours."""
    if not (found := _SEXAGESIMAL.fullmatch(cell.strip())):
        return float(to_floats([cell.strip().removesuffix("d")], ".")[0])
    value = int(found[2]) + float(found[4]) / 60 + float(found[5] or 0) / 3600
    in_hours = is_ra and found[3] not in "d°"
    if in_hours and value > 24:
        return np.nan
    return (value if found[1] in "+" else -value) * (DEGREES_PER_HOUR if in_hours else 1)


def in_degrees(table: Table, chosen: Sequence[int], values: Mapping[int, Floats | list[str]]) -> Floats:
    """The chosen columns, each of which has come as numbers in its unit or as text."""
    if len(chosen) != 2:
        raise FileFault(f"positions on the sky have 2 coordinates, not {len(chosen)}. Choose them with --columns.")
    angles = []
    for column in chosen:
        if isinstance(cells := values[column], list):
            angles.append(np.array([to_degrees(cell, column == chosen[0]) for cell in cells]))
            if not np.isfinite(angles[-1]).all():
                row = int(np.argmin(np.isfinite(angles[-1])))
                raise FileFault(f"row {row} has {shown(cells[row])} in {label(column, table.names)}: no angle.")
        else:
            unit = table.units.get(column) or (_names.unit(table.names[column]) if table.names else "")
            with np.errstate(over="ignore"):
                angles.append(cells * _DEGREES_PER.get(unit, 1))
    return np.column_stack(angles)
