"""Units of angle and of length, in the spellings that files have."""

import re
import unicodedata
from math import pi

DEGREES_PER_HOUR = 15
PARTS_IN_DEGREES = r"d+[: ]?m+[: ]?s+(?:\.s*)?"  # the unit of sexagesimal text that is not in hours

_DEGREES_PER = {
    rf"°|d|degs?|degrees?|dd|decimal degrees?|degrees?_(?:east|north)|{PARTS_IN_DEGREES}": 1.0,
    r"rads?|radians?": 180 / pi,
    r"h|hh|hrs?|hours?|hour[ _-]?angles?|decimal hours?|h+[: ]?m+[: ]?s+(?:\.s*)?": DEGREES_PER_HOUR,
    r"'|\u2032|arc[ _-]?min(?:ute)?s?|amin": 1 / 60,
    r"\"|''|\u2032\u2032|arc[ _-]?sec(?:ond)?s?|asec|arcs": 1 / 3600,
    r"mas|(?:m|milli)arcsec(?:ond)?s?": 1 / 3600e3,
    r"[uμ]as|microarcsec(?:ond)?s?": 1 / 3600e6,
    r"mdeg|millidegrees?": 1e-3,
    r"mrad|milliradians?": 180e-3 / pi,
    r"[uμ]rad|microradians?": 180e-6 / pi,
    r"cycles?|revolutions?|turns?": 360.0,
}
_LENGTHS = {
    r"px|pix|pixels?|voxels?": "pixels",
    r"å|angstroms?": "Å",
    r"nm|nanomet(?:er|re)s?": "nm",
    r"[uμ]m|microns?|micromet(?:er|re)s?": "µm",
    r"mm|millimet(?:er|re)s?": "mm",
    r"cm|centimet(?:er|re)s?": "cm",
    r"m|met(?:er|re)s?": "m",
    r"km|kilomet(?:er|re)s?": "km",
    r"in|inch(?:es)?": "inches",
    r"ft|feet|foot": "feet",
}
_ANY = re.compile("|".join([*_DEGREES_PER, *_LENGTHS]))
# As FITS, VOTable and the CDS write a factor: 10**-3 deg, 10^(-3)deg, 10-3deg, 1e-3 deg, 0.001arcsec.
_FACTOR = re.compile(r"(?:10(?:\*\*|\^|(?=[+-]))\(?([+-]?\d\d?)\)?|(\d{1,9}(?:\.\d{0,12})?(?:e[+-]?\d\d?)?))[ .*]*(.+)")
_GLUED = re.compile(r"(?:ra|dec?l?)(?:[jb]?\d{4}|icrs)?(.+)")  # RArad, DEdeg


def _plain(unit: str) -> str:
    """Without case, padding, brackets, quotes or the full stop of an abbreviation."""
    unit = unicodedata.normalize("NFKC", unit).casefold().strip().strip("()[]{}<>").strip()
    return re.sub(r"""^(["'])(.+)\1$""", r"\2", unit).removesuffix(".")


def is_unit(text: str) -> bool:
    """Whether it is a unit of angle or of length that is known here."""
    return bool(_ANY.fullmatch(_plain(text))) or (text[-1:].isalpha() and degrees_per(text) is not None)


def is_stated(unit: str) -> bool:
    """False for the ways to write that there is no unit."""
    return _plain(unit).strip("-") not in ("", "none", "null")


def counts_degrees_in_parts(unit: str) -> bool:
    return bool(re.fullmatch(PARTS_IN_DEGREES, _plain(unit)))


def is_packed(unit: str) -> bool:
    """Whether a number holds two digits each of the minutes and the seconds."""
    return bool(re.fullmatch(r"(?:hh|ddd?)mmss(?:\.s*)?", _plain(unit)))


def degrees_per(unit: str) -> float | None:
    """The degrees in one of this unit, or None if it is no known angle."""
    unit, factor = _plain(unit), 1.0
    if found := _FACTOR.fullmatch(unit):
        factor = 10.0 ** int(found[1]) if found[1] else float(found[2])
        unit = found[3]
    return next((factor * size for spelling, size in _DEGREES_PER.items() if re.fullmatch(spelling, unit)), None)


def usual_name(unit: str) -> str | None:
    """One spelling for all those of a known unit, so that two files' units can be compared."""
    if (size := degrees_per(unit)) is not None:
        return "degrees" if size == 1 else f"units of {size:g} degrees"
    return next((name for spelling, name in _LENGTHS.items() if re.fullmatch(spelling, _plain(unit))), None)


def unknown_in_name(name: str) -> str:
    """A word in brackets after the name of an angle, unless it names the frame or the equinox."""
    found = re.search(r"[(\[]\s*(?!(?i:icrs|icrf|fk\d))([^\W\d]+)\s*[)\]]", name)
    return found[1] if found else ""


def in_name(name: str) -> str:
    """The unit that a column's name includes, as in ``x (mm)``, ``RA/rad``, ``ra_hours`` or ``DErad``, if any."""
    name = unicodedata.normalize("NFKC", name).casefold().strip()
    words = re.findall(r"[^\W_]+|°", name)
    glued = _GLUED.fullmatch("".join(words))
    candidates = [*re.findall(r"[(\[]([^()\[\]]+)", name), *reversed(words[1:])]
    if glued:
        candidates.append(glued[1])
    if len(name) > 1:  # a row of units may have been taken for the names
        candidates.append(name)
    return next((candidate for candidate in candidates if is_unit(candidate)), "")
