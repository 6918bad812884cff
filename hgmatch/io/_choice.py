"""Which table of a file holds the points, and which of its columns are their coordinates."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from . import _angles, _columns, _names
from ._file import FileFault
from ._numbers import shown
from ._request import Column, Request
from ._table import ArrayTable, Table

# Budget: the titles in one message.
MAX_LISTED = 12
MIN_POINTS = 3  # a triangle
_HOW = "with --table (table= in Python)"


class Further(NamedTuple):
    """The columns that were asked for beside the coordinates."""

    texts: list[int]  # the identifiers first
    numbers: list[int]
    brightness: dict[int, int]  # 1 for a flux and -1 for a magnitude


def choose_table(tables: Sequence[Table], request: Request) -> Table:
    """The table or the set that was asked for, or else the likeliest table, whose notes then name the alternatives."""
    can_be_asked = any(table.title or table.sets for table in tables)
    if request.table is not None and request.table != "" and can_be_asked:
        return _asked_table(tables, request.table)
    if len(tables) == 1:
        return tables[0]

    merits, faults = {}, {}
    for table in tables:
        try:
            is_guess = coordinates(table, request)[1] and not table.is_matrix
        except FileFault as fault:
            faults[table] = FileFault(f"in {shown(table.title)}, {fault}", fault.line)
            continue
        is_wanted_kind = (table.sets is not None) == request.takes_sets
        merits[table] = is_wanted_kind and table.may_be_points, not table.is_secondary, table.is_likely, not is_guess
    if not merits:
        raise faults[max(faults, key=lambda table: len(table.numeric))]
    most = max(merits.values())
    best = [table for table, merit in merits.items() if merit == most]
    doubtful = [table for table in faults if len(table.numeric) > 1]
    if not all(most[2:]):  # a guess is no better than a table whose columns are in doubt
        best += [table for table in doubtful if not table.is_secondary]
    if len(best) > 1:
        raise FileFault(f"{_listed(best, tables)} may each be the points. Choose {_HOW}.")

    (chosen,) = best
    others = [t for t in (*merits, *doubtful) if t is not chosen and t.may_be_points and t.min_rows >= MIN_POINTS]
    listed = set(others)
    others += [table for table in faults if table.nested and table not in listed]
    if others:
        chosen.notes.append(
            f"{shown(chosen.title)} was read, but the file also holds {_listed(others, tables)}. Choose {_HOW}."
        )
    return chosen


def several_sets(table: Table) -> FileFault:
    """The error for a table of several sets, where one is needed."""
    assert table.sets is not None
    subject = shown(table.title) if table.title else "it"
    return FileFault(
        f"{subject} holds {len(table.sets.titles):,} specimens. Choose one, such as {shown(table.sets.titles[0])}, "
        f"{_HOW}, or give the file to hgmatch join."
    )


def _asked_table(tables: Sequence[Table], wanted: Column) -> Table:
    """By its title or number. In a file that is one table of several sets, a number counts those."""
    for form in str, _names.folded:
        if found := [table for table in tables if form(table.title) == form(str(wanted))]:
            return found[0]
    stacks = [(table, table.sets.titles) for table in tables if isinstance(table, ArrayTable) and table.sets]
    if isinstance(wanted, str):
        named = [(table, k) for table, titles in stacks for k, title in enumerate(titles) if title == wanted]
        if len(named) > 1:
            raise FileFault(f"{len(named)} specimens are named {shown(wanted)}. Give a number instead.")
        if named:
            return named[0][0].one_set(named[0][1])
    if stacks and len(tables) == 1:
        table, titles = stacks[0]
        if isinstance(wanted, str) or not 0 <= wanted < len(titles):
            raise FileFault(f"there is no specimen {wanted!r}. It has {len(titles):,}, which are counted from 0.")
        return table.one_set(wanted)
    if isinstance(wanted, str) or not 0 <= wanted < len(tables):
        raise FileFault(f"there is no table {wanted!r}. It has {_listed(tables, tables)}.")
    return tables[wanted]


def _listed(some: Sequence[Table], tables: Sequence[Table]) -> str:
    labels = []
    for table in some[:MAX_LISTED]:
        contents = f" with {len(table.sets.titles):,} specimens" if table.sets else ""
        labels.append(f"{shown(table.title)} ({tables.index(table)}){contents}")
    if len(some) > MAX_LISTED:
        labels.append("...")
    return ", ".join(labels)


def further_columns(table: Table, request: Request) -> Further:
    ids = [] if request.id_column is None else [request.id_column]
    texts = [_columns.find_column(column, table.names, table.width) for column in (*ids, *request.texts)]
    numbers = [_columns.find_column(column, table.names, table.width) for column in request.numbers]
    brightness = []
    for column, sign in (request.flux, 1), (request.magnitude, -1):
        if column is not None:
            with suppress(FileFault):  # it may be meant for another file
                brightness.append((_columns.find_column(column, table.names, table.width), sign))
    if len(brightness) > 1:
        raise FileFault("both --brightness-column and --magnitude-column name a column here. Give one for each file.")
    return Further(texts, numbers, dict(brightness))


def coordinates(table: Table, request: Request) -> tuple[list[int], bool]:
    """The columns, and whether they are a guess."""
    names = table.names
    if request.columns is not None:
        chosen = [_columns.find_column(column, names, table.width) for column in request.columns]
        if len(set(chosen)) < len(chosen):
            raise _columns.ambiguous("the same column is given twice")
        return chosen, False
    taken = {column for part in further_columns(table, request) for column in part}
    numeric = [column for column in table.numeric if column not in taken]
    sky = sorted(_names.sky_sets(names), key=set(numeric).issuperset, reverse=True)
    if request.sky == "only":
        if chosen := sky[0] if sky else _angles.world_columns(names):
            return chosen, False
        if not table.is_matrix and any(name and not name.isdigit() for name in names):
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
    if sky:
        return sorted(sky[0]), False
    table.check_guess()
    return _columns.remaining_coordinates(numeric, names, table.line), True
