"""The units that delimited text states above its data: in a row of their own, or in comments."""

import re
from collections.abc import Sequence

from . import _units
from ._file import Text
from ._layout import Layout, comments_above, split_comment

_SOURCE_EXTRACTOR = re.compile(r"#\s*(\d{1,5})\s+[A-Z][A-Z0-9_]*\b.*\[([^\[\]]+)\]\s*$")
_UNITS = re.compile(r"(?i)\W*units?\s*[:=](.*)")
_ECSV_ENTRY = re.compile(r"(?m)^# *- ")
_ECSV_UNIT = re.compile(r"""(?:^|[{,]|#) *unit: *('[^']*'|"[^"]*"|[^,}\n]+)""")


def stated_units(text: Text, layout: Layout) -> tuple[dict[int, str], str]:
    """Those by column, and one that is stated for no column in particular.

    A row of units that cannot be lined up with the columns gets a note in the layout.
    """
    comments = comments_above(text, layout)
    if comments and comments[0][1].startswith("# %ECSV"):
        return _of_ecsv("\n".join(line.rstrip() for _, line in comments), layout.width), ""
    if listed := {int(found[1]) - 1: found[2] for _, line in comments if (found := _SOURCE_EXTRACTOR.match(line))}:
        return listed, ""

    header_line = layout.header_line or 0
    candidates = [(line, cells) for line, cells in layout.above if line > header_line]
    for line, comment in comments:
        if found := _UNITS.match(comment):
            candidates.append((line, re.findall(r"[^\s,;|]+", found[1])))
        elif header_line and line > header_line and _are_units(cells := split_comment(comment, layout.delimiter)):
            candidates.append((line, cells))
    for line, cells in sorted(candidates, reverse=True):
        if any(map(_units.is_unit, cells)) or _are_units(cells):
            units = [cell.strip() for cell in cells]
            if len(units) != layout.width and len(set(units)) == 1:
                return {}, units[0]
            return _lined_up(line, units, layout), ""
    return {}, ""


def _are_units(cells: Sequence[str]) -> bool:
    """Whether at least half of them are, where the others may be units that are not known here."""
    return bool(cells) and 2 * sum(_units.is_unit(cell) or cell.strip()[:1] in ("(", "[") for cell in cells) >= len(
        cells
    )


def _lined_up(line: int, cells: list[str], layout: Layout) -> dict[int, str]:
    if len(cells) == layout.width:
        return dict(enumerate(cells))
    if layout.delimiter != " " and line in dict(layout.above):  # empty cells at the end may be left out
        return dict(enumerate(cells))
    if any(_units.degrees_per(cell) not in (None, 1) for cell in cells):
        layout.notes.append(f"line {line} has {len(cells)} units for {layout.width} columns, so they were not used.")
    return {}


def _of_ecsv(header: str, width: int) -> dict[int, str]:
    """Its YAML lists the columns in their order, each in braces or as a block."""
    entries = _ECSV_ENTRY.split(header.partition("datatype:")[2])[1:]
    found = (_ECSV_UNIT.search(re.split(r"(?m)^# \w", entry)[0]) for entry in entries[:width])
    return {column: unit[1].strip() for column, unit in enumerate(found) if unit}
