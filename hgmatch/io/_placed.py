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
from ._numbers import is_no_value
from ._table import Table

# Budget: the runs of rows that a note lists.
MAX_LISTED_RUNS = 12
# Prior: what programs write in every coordinate of a missing point, where their format has no mark for one.
PLACEHOLDERS = (-1, -99, -999, -9999, -99999, 999, 9999, 99999)
# Tolerance: among fewer points, one lies apart from the others by chance.
MIN_ROWS_FOR_PLACEHOLDER = 5

_TRUE, _FALSE = {"1", "1.0", "true", "t", "yes", "y"}, {"0", "0.0", "false", "f", "no", "n"}
# For the names of columns of flags: the values that keep a row, and those that mark it. An empty cell keeps it.
_FLAGS = {
    "(?:is)?(?:defined|placed|valid|included?)": (_TRUE, _FALSE),
    "(?:is)?(?:excluded?|invalid|missing|rejected|unplaced|masked)": (_FALSE, _TRUE),
    "positionstatus": ({"2", "defined"}, {"0", "undefined", "1", "preview", "3", "missing"}),  # 3D Slicer's
}
_STATUS = re.compile("(?:point|landmark|marker)?(?:status|state)")
_BAD_STATUS = {"undefined", "unplaced", "not placed", "missing", "invalid", "excluded", "rejected"}
_DETECTION = re.compile("v|vis|visible|visibility|conf|confidence|score|likelihood|found|detected|tracked")


def placed_rows(table: Table, chosen: Sequence[int], points: Floats, used: Collection[int]) -> Ints | None:
    """The rows that are points, or None if all are. The table's notes name the others.

    ``points`` has the ``chosen`` columns in the file's own units, and the columns in ``used`` are taken for no flags.
    """
    marks = table.left_out | _flagged(table, points, used)
    if table.no_data is not None:
        is_mark = points == table.no_data
        is_missing = is_mark.any(axis=1) if table.no_data else is_mark.all(axis=1)  # one zero is a place on an axis
        marks[f"the mark of a missing value, {table.no_data:g}"] = np.asarray(is_missing)
    is_finite = np.isfinite(points)
    if not is_finite.all():
        is_invalid = ~is_finite.all(axis=1) if table.is_point_cloud else np.isnan(points).all(axis=1)
        marks["no valid position"] = np.asarray(is_invalid)

    is_kept = np.ones(len(points), bool)
    causes = []
    for cause, is_marked in marks.items():
        if len(rows := np.flatnonzero(is_marked & is_kept)):
            causes.append(cause)
            verb = "was" if len(rows) == 1 else "were"
            table.notes.append(f"{_listed(rows)} {verb} left out: {cause}.")
            is_kept[rows] = False
    if not is_finite.all():
        check_finite(table, chosen, points, is_kept)
    if not is_kept.any():
        raise FileFault(f"there are no points in it: each row has {' or '.join(causes)}.")
    _note_placeholders(table, points, is_kept)
    return np.flatnonzero(is_kept) if causes else None


def check_finite(table: Table, columns: Sequence[int], values: Floats, is_kept: Mask) -> None:
    if len(faults := np.argwhere(~np.isfinite(values) & is_kept[:, None])):
        raise table.fault(int(faults[0, 0]), columns[faults[0, 1]])


def _flagged(table: Table, points: Floats, used: Collection[int]) -> dict[str, Mask]:
    """The rows that columns such as ``valid`` mark, by the cause."""
    columns = {_names.bare(name): column for column, name in enumerate(table.names) if column not in used}
    marks = {}
    for name, column in columns.items():
        flag = next((values for pattern, values in _FLAGS.items() if re.fullmatch(pattern, name)), None)
        cause = f"a mark in {label(column, table.names)}"
        if flag:
            keeping, marking = flag
            cells = _cells(table, column)
            if all(map(is_no_value, set(cells) - keeping - marking)):  # otherwise the name means something else
                marks[cause] = np.array([cell in marking for cell in cells])
        elif _STATUS.fullmatch(name) and column not in table.numeric:
            marks[cause] = np.array([cell in _BAD_STATUS for cell in _cells(table, column)])

    # Detectors of keypoints write zeros for one that they did not find.
    if "v" in columns and ("u" in columns or not _is_visibility(table, columns["v"])):  # then it is a velocity
        del columns["v"]
    detections = [column for name, column in columns.items() if _DETECTION.fullmatch(name)]
    if detections and (is_at_origin := ~points.any(axis=1)).any():
        for column in detections:
            if column in table.numeric:
                is_unseen = table.fetch([], [column], []).loose[:, 0] == 0
            else:
                is_unseen = np.array([cell in _FALSE for cell in _cells(table, column)])
            marks[f"zero in the coordinates and in {label(column, table.names)}"] = is_at_origin & is_unseen
    return marks


def _is_visibility(table: Table, column: int) -> bool:
    """Whether it has only COCO's values: 0 for not labelled, 1 for hidden and 2 for visible."""
    if column not in table.numeric:
        return False
    values = table.fetch([], [column], []).loose[:, 0]
    return bool(np.isin(values[~np.isnan(values)], (0, 1, 2)).all())


def _cells(table: Table, column: int) -> list[str]:
    return [cell.lower() for cell in table.fetch([], [], [column]).texts[0]]


def _note_placeholders(table: Table, points: Floats, is_kept: Mask) -> None:
    """Rows that the file does not mark stay. But several at the origin, or any at a far placeholder, get a note."""
    rows = np.flatnonzero((points[:, 0] == points[:, 1]) & is_kept)
    rows = rows[(points[rows] == points[rows, :1]).all(axis=1)]
    if not len(rows) or len(points) < MIN_ROWS_FOR_PLACEHOLDER:
        return
    for value in 0, *PLACEHOLDERS:
        if not len(found := rows[points[rows, 0] == value]):
            continue
        if value == 0:
            is_odd = len(found) > 1 and not table.sets and not any(map(_names.is_frame, table.names))
        else:
            others = np.setdiff1d(np.flatnonzero(is_kept), found, assume_unique=True)
            is_odd = bool(np.all(np.abs(points[others] - value) >= 1) and np.all(points[others] / value < 1))
        if is_odd:
            table.notes.append(f"every coordinate is {value} in {_listed(found)}. Delete any placeholders.")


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
