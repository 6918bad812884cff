"""Which columns are the coordinates: those asked for, those named so, or the only ones that can be."""

from collections.abc import Sequence

import numpy as np

from .._support.types import Floats
from . import _names
from ._file import FileFault
from ._numbers import shown
from ._request import Column

# Tolerance: fewer values can count up or be whole, and show a long tail, by chance.
MIN_ROWS_FOR_PATTERN, MIN_ROWS_FOR_TAIL = 5, 20
# Budget: of a longer table, rows at even steps show as much.
MAX_ROWS_FOR_PATTERN = 50_000
# Prior: the ratio between the extents of columns that are hardly in the same unit.
SCALE_RATIO = 10
# Prior: the ratio of the extent above the median to that below it. Brightness has such a tail, positions seldom do.
TAIL_RATIO = 4


def label(column: int, names: Sequence[str]) -> str:
    return f"column {shown(names[column]) if names and names[column] else column}"


def ambiguous(why: str, line: int | None = None) -> FileFault:
    return FileFault(f"{why}. Choose the coordinates with --columns (columns= in Python), by name or from 0.", line)


def listed(columns: Sequence[int], names: Sequence[str]) -> str:
    labels = [label(column, names).removeprefix("column ") for column in columns[:12]]
    if len(columns) > len(labels):
        labels.append("...")
    return ", ".join(labels)


def find_column(wanted: Column, names: Sequence[str], width: int) -> int:
    """The number of a column that the user gave. A name may leave out its case and unit."""
    if isinstance(wanted, str):
        for form in str, _names.folded, _names.bare:
            found = [column for column, name in enumerate(names) if form(name) == form(wanted) != ""]
            if len(found) > 1:
                raise FileFault(f"columns {listed(found, [])} are all named {shown(wanted)}. Give a number instead.")
            if found:
                return found[0]
        known = f"The columns are {listed(range(width), names)}" if names else "Without a header, count them from 0"
        raise FileFault(f"no column is named {shown(wanted)}. {known}.")
    if not 0 <= wanted < width:
        raise FileFault(f"there is no column {wanted}: the {width} columns are counted from 0.")
    return int(wanted)


def named_coordinates(names: Sequence[str], line: int | None) -> list[int]:
    """The columns whose names say that they are the coordinates, if any."""
    sets = _names.coordinate_sets(names)
    if not sets:
        return []
    axes = {column: found[1] for column, name in enumerate(names) if (found := _names.axis(name))}
    places = [axes[column] for column in sets[0]]
    if len(sets) > 1 or len(set(places)) < len(places):
        columns = sorted(column for members in sets for column in members)
        raise ambiguous(f"there is more than one set of coordinates: {listed(columns, names)}", line)
    if strays := [
        column for column, place in axes.items() if place not in places and _names.is_sure_axis(names[column])
    ]:
        raise ambiguous(f"{label(strays[0], names)} may or may not belong with {listed(sets[0], names)}", line)
    if places != list(range(len(places))):
        raise ambiguous(f"an axis is missing among {listed(sets[0], names)}", line)
    return sets[0]


def refuse_rivals(chosen: Sequence[int], numeric: Sequence[int], names: Sequence[str], line: int | None) -> None:
    """Names such as ``px`` are taken for positions only if no two other columns could be the positions instead."""
    rivals = [column for column in numeric if column not in chosen and not _names.is_explained(names[column])]
    colour = {column for column in rivals if _names.bare(names[column]) in ("r", "g", "b")}
    rivals = [column for column in rivals if len(colour) < 3 or column not in colour]
    first, others = names[chosen[0]], [names[column] for column in rivals]
    is_rare = _names.axis(first) and not _names.is_sure_axis(first)
    has_pair = is_rare and (_names.worded_set(others) or _names.has_twins(others))
    if has_pair or (len(rivals) > 1 and _names.is_doubtful(first)):
        raise ambiguous(f"the positions may be {listed(chosen, names)}, or among {listed(rivals, names)}", line)


def remaining_coordinates(numeric: Sequence[int], names: Sequence[str], line: int | None) -> list[int]:
    """The columns of numbers, where no names mark the coordinates and there is no choice to make."""
    columns = [column for column in numeric if not (names and _names.is_counter(names[column]))]
    if len(columns) < 2:
        raise ambiguous(f"points need 2 coordinates, but {len(columns)} column(s) could hold them", line)
    if not names or all(names[column].isdigit() for column in columns):
        if len(columns) > 3:
            raise ambiguous(f"there are {len(columns)} columns of numbers, and no header names them", line)
    elif len(columns) > 2 or any(_names.is_measurement(names[c]) or _names.axis(names[c]) for c in columns):
        raise ambiguous(f"the names {listed(columns, names)} do not say which are coordinates", line)
    return columns


def refuse_counters(points: Floats, columns: Sequence[int], names: Sequence[str]) -> None:
    if len(points) >= (MIN_ROWS_FOR_PATTERN if len(columns) == 2 else 3):
        for column, values in zip(columns, points.T, strict=True):
            low, n = values.min(), len(values)
            if low in (0, 1) and values.max() == low + n - 1 and np.array_equal(np.sort(values), low + np.arange(n)):
                raise ambiguous(f"{label(column, names)} counts the rows, so it is hardly a coordinate")


def refuse_odd_column(points: Floats, columns: Sequence[int], names: Sequence[str]) -> None:
    """Three unnamed columns are 3-D points only if none of them stands out as an identifier or a flux does."""
    if len(columns) != 3 or len(points) < MIN_ROWS_FOR_PATTERN:
        return
    step = 1 + len(points) // MAX_ROWS_FOR_PATTERN
    points = points[::step]
    low, middle, high = np.quantile(points / (np.abs(points).max() or 1), [0, 0.5, 1], axis=0)
    extent = high - low
    is_whole = (points == np.round(points)).all(axis=0)
    has_tail = (low > 0) & (high - middle > TAIL_RATIO * (middle - low)) & (len(points) >= MIN_ROWS_FOR_TAIL)
    counts_up = is_whole & (points[1:] == points[:-1] + step).all(axis=0)
    for place in np.flatnonzero(extent).tolist():
        others = np.delete(extent, place)
        is_off_scale = extent[place] > SCALE_RATIO * others.max() or SCALE_RATIO * extent[place] < others.min()
        for sign, applies in {
            "counts up": counts_up[place],
            "holds whole numbers": is_whole[place] and is_whole.sum() == 1,
            "has another scale": is_off_scale,
            "has a long tail of large values": has_tail[place] and has_tail.sum() == 1,
        }.items():
            if applies:
                raise ambiguous(
                    f"{label(columns[place], names)} {sign}, unlike the other two: it may be an identifier or a flux"
                )
