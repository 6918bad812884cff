"""From a file's tables to its points, and to what else was asked for."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from .._support.types import Floats
from . import _angles, _columns, _names
from ._file import FileFault
from ._numbers import shown
from ._request import Content, Request
from ._table import Table

MAX_LISTED = 12  # titles in a message


def extract(tables: Sequence[Table], request: Request) -> Content:
    table = _chosen_table(tables, request)
    names = table.names
    texts, numbers, asked = _further_columns(table, request)
    chosen, is_guess = _coordinates(table, request)
    used = {*chosen, *texts, *numbers}
    lights = asked or (_named_brightness(table, used) if request.finds_brightness else {})
    frames = [c for c in table.numeric if names and c not in used and _names.is_frame(names[c])]
    if table.set_column is not None and table.set_column not in used:
        frames.append(table.set_column)
    angles = [column for column in chosen if request.sky == "only" and column not in table.numeric]
    plain = [column for column in chosen if column not in angles]

    cells = table.fetch(plain + numbers, [*lights, *frames], texts + angles)
    points = np.ascontiguousarray(cells.finite[:, : len(plain)])
    if request.sky == "only":
        values = zip(plain + angles, [*points.T, *cells.texts[len(texts) :]], strict=True)
        points = _angles.in_degrees(table, chosen, dict(values))
    if is_guess and (not table.is_matrix or len(chosen) > 2):
        _columns.refuse_counters(points, chosen, names)
    if is_guess and not table.is_matrix:
        _columns.refuse_odd_column(points, chosen, names)
    if not any(names and (_names.is_frame(names[c]) or c == table.set_column) for c in used - set(chosen)):
        _check_frames(table, frames, cells.loose[:, len(lights) :])

    labels = [(names and names[column]) or str(column) for column in chosen]
    n_ids = int(request.id_column is not None)
    letters = "".join(map(_names.bare, labels)).upper()
    content = Content(
        points=points,
        names=labels,
        places=_names.places(labels),
        title=table.title if len(tables) > 1 else "",
        system=table.system or (letters if letters in ("RAS", "LPS") else None),
        ids=cells.texts[0] if n_ids else None,
        texts=cells.texts[n_ids : len(texts)],
        numbers=cells.finite[:, len(plain) :],
        asked_sign=sum(asked.values()),
        is_sky=bool(_names.sky_sets(labels)),
        notes=table.notes,
    )
    if lights:
        _add_brightness(content, table, lights, cells.loose[:, : len(lights)])
    return content


def _chosen_table(tables: Sequence[Table], request: Request) -> Table:
    """The table that was asked for, or the only one with points. One that names its coordinates beats a guess."""
    if request.table is not None and request.table != "" and any(table.title for table in tables):
        for form in str, _names.folded:
            if found := [table for table in tables if form(table.title) == form(str(request.table))]:
                return found[0]
        if isinstance(request.table, str) or not 0 <= request.table < len(tables):
            raise FileFault(f"there is no table {request.table!r}. It has {_listed(tables, tables)}.")
        return tables[request.table]
    if len(tables) == 1:
        return tables[0]
    merits, faults = {}, {}
    for table in tables:
        try:
            merits[table] = table.is_likely, not _coordinates(table, request)[1] or table.is_matrix
        except FileFault as fault:
            faults[table] = FileFault(f"in {shown(table.title)}, {fault}", fault.line)
    if not merits:
        raise faults[max(faults, key=lambda table: len(table.numeric))]
    most = max(merits.values())
    best = [table for table, merit in merits.items() if merit == most]
    if not all(most):  # a guess is no better than a table whose columns are in doubt
        best += [table for table in faults if len(table.numeric) > 1]
    if len(best) > 1:
        raise FileFault(f"{_listed(best, tables)} may each be the points. Choose with --table (table= in Python).")
    return best[0]


def _listed(some: Sequence[Table], tables: Sequence[Table]) -> str:
    labels = [f"{shown(table.title)} ({tables.index(table)})" for table in some[:MAX_LISTED]]
    return ", ".join(labels + ["..."] * (len(some) > MAX_LISTED))


def _further_columns(table: Table, request: Request) -> tuple[list[int], list[int], dict[int, int]]:
    """Those asked for as text, as numbers, and for brightness, the last with its sign."""
    ids = [] if request.id_column is None else [request.id_column]
    texts = [_columns.find_column(column, table.names, table.width) for column in (*ids, *request.texts)]
    numbers = [_columns.find_column(column, table.names, table.width) for column in request.numbers]
    lights = []
    for column, sign in (request.flux, 1), (request.magnitude, -1):
        if column is not None:
            with suppress(FileFault):  # it may be meant for another file
                lights.append((_columns.find_column(column, table.names, table.width), sign))
    if len(lights) > 1:
        raise FileFault("both --brightness-column and --magnitude-column name a column here. Give one for each file.")
    return texts, numbers, dict(lights)


def _coordinates(table: Table, request: Request) -> tuple[list[int], bool]:
    """The columns, and whether they are a guess."""
    names = table.names
    if request.columns is not None:
        chosen = [_columns.find_column(column, names, table.width) for column in request.columns]
        if len(set(chosen)) < len(chosen):
            raise _columns.ambiguous("the same column is given twice")
        return chosen, False
    taken = {column for part in _further_columns(table, request) for column in part}
    numeric = [column for column in table.numeric if column not in taken]
    sky = sorted(_names.sky_sets(names), key=lambda pair: not set(pair) <= set(numeric))
    if request.sky == "only":
        if chosen := sky[0] if sky else _angles.world_columns(names):
            return chosen, False
        if any(names) and not all(name.isdigit() for name in names if name):
            known = _columns.listed(range(table.width), names)
            raise _columns.ambiguous(f"none of {known} is named as right ascension and declination are", table.line)
    if table.is_matrix:
        if len(chosen := [column for column in table.coordinates if column not in taken]) < 2:
            raise FileFault("points need 2 or more different columns.")
        return chosen, True
    if table.coordinates:
        return table.coordinates, False
    if chosen := _columns.named_coordinates(names, table.line) or _names.worded_set(names):
        _columns.refuse_rivals(chosen, numeric, names, table.line)
        chosen = chosen[:2] + [column for column in chosen[2:] if not table.is_blank(column)]  # z may be left empty
        return chosen if _names.axis(names[chosen[0]]) else sorted(chosen), False  # words keep the file's order
    if sky and request.sky == "last":
        if not set(sky[0]) <= set(numeric):
            raise FileFault(f"{_columns.listed(sky[0], names)} are not plain numbers. Pass --sky.", table.line)
        return sorted(sky[0]), False
    table.check_guess()
    return _columns.remaining_coordinates(numeric, names, table.line), True


def _named_brightness(table: Table, used: set[int]) -> dict[int, int]:
    signs = {c: _names.brightness_sign(table.names[c]) for c in table.numeric if table.names and c not in used}
    return {column: sign for column, sign in signs.items() if sign}


def _add_brightness(content: Content, table: Table, lights: dict[int, int], values: Floats) -> None:
    """From the fullest of the columns. A point without a value counts as the faintest."""
    is_known = np.isfinite(values)
    place = int(is_known.sum(axis=0).argmax())
    column, sign = list(lights.items())[place]
    known, brightness = is_known[:, place], sign * values[:, place]
    if known.any():
        content.brightness = np.where(known, brightness, np.nextafter(brightness[known].min(), -np.finfo(float).max))
        content.brightness_name = (table.names and table.names[column]) or str(column)
    elif content.asked_sign:
        raise FileFault(f"{_columns.label(column, table.names)} has no numbers to take as brightness.")


def _check_frames(table: Table, columns: Sequence[int], values: Floats) -> None:
    counts = {c: len(np.unique(column[np.isfinite(column)])) for c, column in zip(columns, values.T, strict=True)}
    # A count of frames says more than the times, which may all differ.
    for column in sorted(counts, key=lambda c: (c != table.set_column, "frame" not in table.names[c].lower())):
        if counts[column] > 1 and column == table.set_column:
            raise FileFault(f"it holds {counts[column]} {table.names[column]}s. Save one to a file of its own.")
        if counts[column] > 1:
            table.notes.append(
                f"{_columns.label(column, table.names)} has {counts[column]:,} values, so the points of several "
                "frames were pooled into one set."
            )
            return
