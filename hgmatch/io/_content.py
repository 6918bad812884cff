"""From a file's tables to its points, and to what else was asked for."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from .._inputs.points import faintest_where_missing
from .._support.types import Floats
from . import _angles, _choice, _columns, _names, _placed, _remarks, _units
from ._file import FileFault
from ._numbers import to_floats
from ._request import Content, Request
from ._table import Table


def extract(tables: Sequence[Table], request: Request) -> Content:
    """Choose a table and its columns, fetch them, and leave out the rows that are no points."""
    table = _choice.choose_table(tables, request)
    names = table.names
    texts, numbers, asked = _choice.further_columns(table, request)
    chosen, is_guess = _choice.coordinates(table, request)
    used = {*chosen, *texts, *numbers}
    if table.sets and not request.takes_sets and table.set_column not in used:
        raise _choice.several_sets(table)
    lights = asked or (_named_brightness(table, used) if request.finds_brightness else {})
    frames = _pooled_frames(table, used, chosen)
    labels = [(names and names[column]) or str(column) for column in chosen]
    sky = _sky_columns(chosen, labels, request)
    written = [column for column in sky if column not in table.numeric]  # such as 12:30:49.4
    to_degrees = request.sky == "only" or bool(written)
    _remarks.apply(table, chosen, sky, to_degrees)
    plain = [column for column in chosen if column not in written]

    cells = table.fetch(plain + numbers, [*lights, *frames], texts + written)
    points = raw = np.ascontiguousarray(cells.numbers[:, : len(plain)])
    if to_degrees:
        values = dict(zip(plain + written, [*points.T, *cells.texts[len(texts) :]], strict=True))
        points = np.column_stack([_angles.in_degrees(table, c, values[c], is_ra=c == sky[0]) for c in chosen])
        raw = np.column_stack([to_floats(values[c], ".") if c in written else values[c] for c in chosen])
        raw = np.where(np.isfinite(raw) & np.isfinite(points), raw, points)
    else:
        _angles.note_raw_unit(table, sky)

    rows = _placed.placed_rows(table, chosen, raw, used)  # a mark such as -99 has no unit
    is_kept = np.full(len(points), rows is None)
    kept = slice(None) if rows is None else rows
    is_kept[kept] = True
    features = cells.numbers[:, len(plain) :]
    _placed.check_finite(table, numbers, features, is_kept)
    points, loose, words = points[kept], cells.loose[kept], cells.texts[: len(texts)]
    if rows is not None:
        words = [list(compress(column, is_kept)) for column in words]

    if is_guess and (not table.is_matrix or len(chosen) > 2):
        _columns.refuse_counters(points, chosen, names)
    if is_guess and not table.is_matrix:
        _columns.refuse_odd_column(points, chosen, names)
    _note_frames(table, frames, loose[:, len(lights) :])

    has_ids, system = request.id_column is not None, table.system or _names.system(labels)
    content = Content(
        points=points,
        rows=rows,
        sets=table.sets,
        names=labels,
        places=_places(labels, system),
        title=table.title if len(tables) > 1 or table is not tables[0] else "",
        system=system,
        origin=_names.pixel_origin(labels) if table.origin is None else table.origin,
        unit=None if sky else _common_unit(table, chosen),
        ids=words[0] if has_ids else None,
        texts=words[1:] if has_ids else words,
        numbers=features[kept],
        asked_sign=sum(asked.values()),
        is_sky=bool(_names.sky_sets(labels)),
        notes=table.notes,
    )
    if lights:
        _add_brightness(content, table, lights, loose[:, : len(lights)])
    return content


def _sky_columns(chosen: list[int], labels: list[str], request: Request) -> list[int]:
    """Right ascension and declination, if those are the coordinates."""
    if request.sky == "only":
        if len(chosen) != 2:
            raise FileFault(f"positions on the sky have 2 coordinates, not {len(chosen)}. Choose them with --columns.")
        return chosen
    named = _names.sky_sets(labels)
    return [chosen[place] for place in named[0]] if named and len(chosen) == 2 else []


def _places(labels: list[str], system: str | None) -> list[int] | None:
    """Which of x, y and z each coordinate is. Anatomical axes come in that order unless their names say otherwise."""
    places = _names.places(labels)
    if places is None and system in ("RAS", "LPS"):
        return list(range(len(labels)))
    return places


def _common_unit(table: Table, chosen: list[int]) -> str | None:
    """The unit that the file states for its coordinates. If they differ in it, a note says so."""
    units: dict[str, str] = {}
    for column in chosen[:3]:  # any further ones are a descriptor
        if unit := _units.usual_name(table.unit(column)):
            units.setdefault(unit, _columns.label(column, table.names))
    if len(units) > 1:
        stated = ", and ".join(f"{column} is in {unit}" for unit, column in units.items())
        table.notes.append(f"{stated}. The numbers were taken as they stand, which distorts the set.")
    return next(iter(units)) if len(units) == 1 else None


def _named_brightness(table: Table, used: set[int]) -> dict[int, int]:
    signs = {c: _names.brightness_sign(table.names[c]) for c in table.numeric if table.names and c not in used}
    return {column: sign for column, sign in signs.items() if sign}


def _add_brightness(content: Content, table: Table, lights: dict[int, int], values: Floats) -> None:
    """From the fullest of the columns. A point without a value counts as the faintest."""
    place = int(np.isfinite(values).sum(axis=0).argmax())
    column, sign = list(lights.items())[place]
    content.brightness = faintest_where_missing(sign * values[:, place])
    if content.brightness is not None:
        content.brightness_name = (table.names and table.names[column]) or str(column)
    elif content.asked_sign:
        raise FileFault(f"{_columns.label(column, table.names)} has no numbers to take as brightness.")


def _pooled_frames(table: Table, used: set[int], chosen: list[int]) -> list[int]:
    """The columns that count frames or time, unless the user has asked for one and so knows of them."""
    frames = {column for column, name in enumerate(table.names) if _names.is_frame(name)}
    if frames & (used - set(chosen)):
        return []
    return [column for column in table.numeric if column in frames and column not in used]


def _note_frames(table: Table, columns: Sequence[int], values: Floats) -> None:
    counts = {c: len(np.unique(column[np.isfinite(column)])) for c, column in zip(columns, values.T, strict=True)}
    # A count of frames says more than the times, which may all differ.
    for column in sorted(counts, key=lambda c: "frame" not in table.names[c].lower()):
        if counts[column] > 1:
            table.notes.append(
                f"{_columns.label(column, table.names)} has {counts[column]:,} values, so the points of several "
                "frames were pooled into one set."
            )
            return
