"""What a file says about its coordinates outside their columns: in a comment, a title, a key or a header card.

Every format hands these over as lines of text, such as ``units: rad``. A plain statement holds, with a note if it
rescales angles. An ambiguous one gets a note, and so does a scale, which is never applied.
"""

import re
from collections.abc import Iterable, Sequence

from . import _names, _units
from ._columns import label
from ._numbers import shown
from ._table import Table

# Budget: the remarks that are looked at, and the characters of each.
MAX_REMARKS, MAX_LENGTH = 500, 200

_COMMENT = re.compile(r"(?m)^[ \t]*(?:[#%\\]+|//|comment\b|obj_info\b)(.+)")
_IS = r"[\s:=,;\"']+"  # between a key and its value
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_UNIT = re.compile(rf"(?:coordinate|position|angle|angular|length)?[ _]?units?{_IS}(.+)")
_ANGLE_WORD = re.compile(r"(?<![\d.])(?<![\d.] )\b(?:rad|radians|hours|hourangle)\b")  # but not "2 hours"
_SCALE = re.compile(
    rf"(?:[xyz][ _]?)?(?:scale(?:[ _]?factor)?|(?:pixel|voxel)[ _]?(?:size|spacing|scale)){_IS}(\.?\d[-+.\de\s,;x]*)"
)
# Without the word "value", "missing: 0" is a count. Only a negative number is then a mark.
_MISSING = "(?:missing|null|fill|invalid)"
_NO_DATA = re.compile(rf"(?:no[ _]?data|(?:no[ _]?data|{_MISSING})[ _]?values?|{_MISSING}(?={_IS}-)){_IS}({_NUMBER})$")
_ORIGIN = re.compile(
    rf"^(?:(?:pixel|index)[ _]?)?origin{_IS}\(?([01])(?:\.0*)?(?:[, ]+\1(?:\.0*)?)*\)?$"
    r"|\b([01]|zero|one)[- ](?:based|indexed)\b(?! (?:ids?|frames?|labels?)\b)"
)
# Alone, LPS is as likely a lipopolysaccharide, and RAS a gene.
_ABOUT_AXES = re.compile(r"space|coord|system|axes|orientation|convention")
_ANATOMICAL = {
    "LPS": re.compile(r"\b(?:lps|left\Wposterior\Wsuperior)\b"),
    "RAS": re.compile(r"\b(?:ras|right\Wanterior\Wsuperior)\b"),
}
_EQUINOX = re.compile(rf"(?:equinox|radesys|radecsys|frame|system){_IS}(?:eq_)?[bj]?(1950|fk4|2000|fk5|icrs)\b")
_MAP_PROJECTION = re.compile(rf"(?:crs|srid){_IS}(?:.*epsg:+)?(\d+)\b")
_KEY_COLUMN = re.compile("units?|space|coordinatesystem")
# What may stand before a column's name in "RA in hours". In "error of RA in arcsec", the unit is that of the error.
_CLAUSE_START = r"(?:^\W*|[,;:.)\]\d]\s*|\b(?:and|with|column) )"


def comments(opening: str) -> list[str]:
    """Those in the start of a text file, without their signs."""
    return _COMMENT.findall(opening)


def apply(table: Table, chosen: Sequence[int], sky: Sequence[int], to_degrees: bool) -> None:
    """Fill in what the table's format has left open about the ``chosen`` columns.

    Of those, ``sky`` are right ascension and declination, and ``to_degrees`` says whether they will be converted.
    """
    remarks = [remark[:MAX_LENGTH].casefold().strip() for remark in table.remarks[:MAX_REMARKS] + _in_columns(table)]
    if not remarks and not table.general_unit:
        return
    remarks = _without_disputed_units(table, remarks, chosen, sky)
    without_unit = [column for column in sky if not table.unit(column)]
    _take_units(table, remarks, chosen, sky)
    if to_degrees:
        _note_rescaled(table, without_unit)
    table.system = table.system or _agreed(table, "coordinate systems", _systems(remarks, len(chosen), bool(sky)))
    if values := [float(found[1]) for found in map(_NO_DATA.match, remarks) if found]:
        table.no_data = values[0]
    if sky:
        return
    origins = ("1" if {"1", "one"} & {*found.groups()} else "0" for found in map(_ORIGIN.search, remarks) if found)
    if table.origin is None and (origin := _agreed(table, "origins", origins)):
        table.origin = int(origin)
    if _units.usual_name(table.unit(chosen[0])) in (None, "pixels"):  # a length has had its scale applied
        _note_scale(table, remarks)


def _in_columns(table: Table) -> list[str]:
    """A column such as ``unit`` repeats a statement in every row."""
    keys = {_names.bare(name): column for column, name in enumerate(table.names)}
    remarks = []
    for key, column in keys.items():
        if _KEY_COLUMN.fullmatch(key) and column not in table.numeric:
            remarks += [f"{key}: {cell}" for cell in sorted(set(table.fetch([], [], [column]).texts[0]))[:MAX_REMARKS]]
    return remarks


def _without_disputed_units(table: Table, remarks: list[str], chosen: Sequence[int], sky: Sequence[int]) -> list[str]:
    """A column of units says nothing about the coordinates if another column, such as a parallax, could own it."""
    keys = {_names.bare(name) for name in table.names} & {"unit", "units"}
    owners = (c for c in table.numeric if c not in chosen and _could_own_a_unit(table, c))
    if not keys or (owner := next(owners, None)) is None:
        return remarks
    disputed = {remark.casefold().strip() for remark in _in_columns(table) if remark.partition(":")[0] in keys}
    angles = sorted(unit for remark in disputed if _rescales(unit := remark.partition(":")[2].strip()))
    if angles and not all(map(table.unit, sky)):
        table.notes.append(
            f"the unit {shown(angles[0])} may be that of {label(owner, table.names)}, so it was not applied to the "
            "coordinates."
        )
    return [remark for remark in remarks if remark not in disputed]


def _could_own_a_unit(table: Table, column: int) -> bool:
    """A unit of angle or of length, which neither a counter nor a brightness has."""
    name = table.names[column]
    return not (table.unit(column) or _names.is_counter(name) or _names.brightness_sign(name))


def _rescales(unit: str) -> bool:
    return _units.degrees_per(unit) not in (None, 1) or _units.is_packed(unit)


def _note_rescaled(table: Table, columns: Sequence[int]) -> None:
    """A remark is not tied to a column as its metadata is, and may be about something else."""
    stated = [f"{label(c, table.names)} is in {shown(table.unit(c))}" for c in columns if _rescales(table.unit(c))]
    if stated:
        table.notes.append(f"by a remark in it, {', and '.join(stated)}. The numbers were converted to degrees.")


def _agreed(table: Table, what: str, values: Iterable[str]) -> str | None:
    """The one value that is stated. Several get a note."""
    stated = sorted(set(values))
    if len(stated) > 1:
        table.notes.append(f"it names the {what} {shown(stated[0])} and {shown(stated[1])}, so neither was used.")
    return stated[0] if len(stated) == 1 else None


def _take_units(table: Table, remarks: list[str], chosen: Sequence[int], sky: Sequence[int]) -> None:
    def of_its_kind(matches: Iterable[re.Match[str] | None]) -> list[str]:
        units = [found[1] for found in matches if found and _units.is_unit(found[1])]
        return [unit for unit in units if (_units.degrees_per(unit) is not None) == bool(sky)]

    general = [table.general_unit] if table.general_unit else of_its_kind(map(_UNIT.match, remarks))
    for column in chosen[:3]:  # any further ones are a descriptor
        if table.unit(column):
            continue
        own = []
        if name := table.names and _names.folded(table.names[column]):  # as in "RA: hours" or "RA in hours"
            beside = re.compile(
                rf"{_CLAUSE_START}\b{re.escape(name)}(?:[ _]units?)?(?: in |[\s:=(\[]+)([^\W\d]+)[)\]]?(?:[,;.]|$)"
            )
            own = of_its_kind(map(beside.search, remarks))
        if unit := _agreed(table, "units", own or general):
            if not own and column in sky[1:] and _units.degrees_per(unit) == _units.DEGREES_PER_HOUR:
                unit = "ddmmss" if _units.is_packed(unit) else "deg"  # only right ascension is counted in hours
            table.units[column] = unit
    bare = [column for column in sky if column in table.numeric and not table.unit(column)]
    if bare and len(bare) == len(sky) and (remark := next(filter(_ANGLE_WORD.search, remarks), None)):
        table.notes.append(
            f"it says {shown(remark)}, but {label(bare[0], table.names)} has no unit and was taken for degrees."
        )


def _systems(remarks: list[str], n_axes: int, is_sky: bool) -> Iterable[str]:
    for remark in remarks:
        if is_sky and (found := _EQUINOX.match(remark)):
            yield "B1950" if found[1] in ("1950", "fk4") else "J2000"
        elif found := _MAP_PROJECTION.match(remark):
            yield f"EPSG:{found[1]}"
        elif not is_sky and n_axes <= 3 and _ABOUT_AXES.search(remark):
            yield from (name for name, words in _ANATOMICAL.items() if words.search(remark.replace("_", " ")))


def _note_scale(table: Table, remarks: list[str]) -> None:
    for found in map(_SCALE.match, remarks):
        if found and any(float(number) != 1 for number in re.findall(_NUMBER, found[1])):
            table.notes.append(f"its {shown(found.string)} was not applied: the coordinates are as written.")
            return
