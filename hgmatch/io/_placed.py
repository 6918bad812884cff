"""Which rows are points. One that the file marks as unplaced, excluded or invalid is left out, with a note.

A row is marked by its format, by a column of flags, or by having no value in any of its coordinates. A row that lacks
only some of them is a fault, since a cell may have been lost.
"""

import re
from collections.abc import Collection, Sequence

import numpy as np

from .._support.types import Floats, Ints, Mask
from . import _names
from ._columns import label
from ._file import FileFault
from ._table import Table

# Budget: the runs of rows that a note lists.
MAX_LISTED_RUNS = 12

_TRUE, _FALSE = {"1", "1.0", "true", "t", "yes", "y"}, {"0", "0.0", "false", "f", "no", "n"}
# For the names of columns of flags: the values that keep a row, and those that mark it. An empty cell keeps it.
_FLAGS = {
    "(?:is)?(?:defined|placed|valid)": (_TRUE, _FALSE),
    "(?:is)?(?:excluded?|invalid|missing)": (_FALSE, _TRUE),
    "positionstatus": ({"2", "defined"}, {"0", "undefined", "1", "preview", "3", "missing"}),  # 3D Slicer's
}
_DETECTION = re.compile("visible|visibility|conf|confidence|score|likelihood")


def placed_rows(table: Table, chosen: Sequence[int], points: Floats, used: Collection[int]) -> Ints | None:
    """The rows that are points, or None if all are. The table's notes name the others.

    ``points`` has the values of the ``chosen`` columns, and the columns in ``used`` are taken for no flags.
    """
    marks = table.left_out | _flagged(table, points, used)
    is_finite = np.isfinite(points)
    if not is_finite.all():
        is_invalid = ~is_finite.all(axis=1) if table.is_point_cloud else np.isnan(points).all(axis=1)
        marks["no valid position"] = np.asarray(is_invalid)
    elif not marks:
        return None

    is_kept = np.ones(len(points), bool)
    causes = []
    for cause, is_marked in marks.items():
        if len(rows := np.flatnonzero(is_marked & is_kept)):
            causes.append(cause)
            verb = "was" if len(rows) == 1 else "were"
            table.notes.append(f"{_listed(rows)} {verb} left out: {cause}.")
            is_kept[rows] = False
    check_finite(table, chosen, points, is_kept)
    if not is_kept.any():
        raise FileFault(f"there are no points in it: each row has {' or '.join(causes)}.")
    return np.flatnonzero(is_kept) if causes else None


def check_finite(table: Table, columns: Sequence[int], values: Floats, is_kept: Mask) -> None:
    if len(faults := np.argwhere(~np.isfinite(values) & is_kept[:, None])):
        raise table.fault(int(faults[0, 0]), columns[faults[0, 1]])


def _flagged(table: Table, points: Floats, used: Collection[int]) -> dict[str, Mask]:
    """The rows that columns such as ``valid`` mark, by the cause."""
    names = {column: _names.bare(name) for column, name in enumerate(table.names) if column not in used}
    marks = {}
    for pattern, (keeping, marking) in _FLAGS.items():
        column = next((column for column, name in names.items() if re.fullmatch(pattern, name)), None)
        if column is not None:
            cells = [cell.lower() for cell in table.fetch([], [], [column]).texts[0]]
            if set(cells) <= {"", *keeping, *marking}:  # otherwise the name means something else
                marks[f"a mark in {label(column, table.names)}"] = np.array([cell in marking for cell in cells])

    # Detectors of keypoints write zeros for one that they did not find.
    column = next((column for column, name in names.items() if _DETECTION.fullmatch(name)), None)
    if not marks and column in table.numeric and (is_at_origin := ~points.any(axis=1)).any():
        is_unseen = table.fetch([], [column], []).loose[:, 0] == 0
        marks[f"zero in the coordinates and in {label(column, table.names)}"] = is_at_origin & is_unseen
    return marks


def _listed(rows: Ints) -> str:
    """Such as ``rows 0, 4, 7-19``."""
    breaks = np.flatnonzero(np.diff(rows) > 1)
    firsts, lasts = rows[np.r_[0, breaks + 1]], rows[np.r_[breaks, -1]]
    runs = []
    for first, last in zip(firsts[:MAX_LISTED_RUNS], lasts, strict=False):
        runs.append(str(first) if first == last else f"{first}-{last}")
    if len(firsts) > MAX_LISTED_RUNS:
        runs.append(f"... ({len(rows):,} in all)")
    return f"row {runs[0]}" if len(rows) == 1 else f"rows {', '.join(runs)}"
