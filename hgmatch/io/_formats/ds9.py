"""The centres of DS9's regions."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._angles import to_degrees
from .._file import FileFault, Text
from .._numbers import shown, to_floats
from .._request import Request
from .._table import ArrayTable, as_column

_CENTRED = "circle|ellipse|box|rotbox|annulus|[eb]?panda|pie|diamond|point|text"
_UNCENTRED = "polygon|line|vector|ruler|compass|projection|segment|field"
_SYSTEMS = {
    **dict.fromkeys(["image", "physical", "linear", "amplifier", "detector"], ("x", "y")),
    **dict.fromkeys(["fk4", "fk5", "icrs", "j2000", "b1950", "wcs"], ("ra", "dec")),
    **dict.fromkeys(["galactic", "ecliptic"], ("lon", "lat")),
}
_FRAMES = {
    **dict.fromkeys(["fk5", "icrs", "j2000"], "J2000"),
    **dict.fromkeys(["fk4", "b1950"], "B1950"),
    "galactic": "galactic",
    "ecliptic": "ecliptic",
}
_SHAPE = re.compile(rf"(?i)([+!-]?)\s*(?:\w+ +(?=point))?({_CENTRED})\b[\s(]*([^\s,()]+)[\s,]+([^\s,()]+)")
_OTHER_SHAPE = re.compile(rf"(?i)[+!-]?\s*({_UNCENTRED})\b")
# DS9 writes the regions that other programs do not know behind a hash sign, and reads them again from there.
_BEHIND_HASH = re.compile(
    r"(?i)((?:\s*\w+\s*;)?)\s*#\s*"
    r"([+-]?(?:text|vector|ruler|compass|projection|segment)\([-+.\d][^)]*\))"
)
_TEXT = re.compile(r"""\btext\s*=\s*(?:\{([^{}]*)\}|"([^"]*)"|'([^']*)')""")
_OPENING = re.compile(
    r"(?i)# Region file format|(?:#.*\n\s*)*(?:global +\w+="
    rf"|(?:{'|'.join(_SYSTEMS)})[ \t]*[;\n]\s*(?:# *)?"
    rf"[+-]?(?:\w+ +(?=point))?(?:{_CENTRED}|polygon|line)\b[ \t(]+[-+.\d]"
    rf"|-?(?:{_CENTRED}|polygon) ?\([-+.:\d ]+,"
    r"|(?:(?:circle|ellipse|box(?=(?:[ \t]+[-+.\d]+){4}))(?:[ \t]+[-+.\d]+){3,5}[ \t]*(?:#.*)?(?:\n|$))+\s*$)"
)


class _Region(NamedTuple):
    line: int
    system: str
    shape: str
    text: str
    centre: tuple[str, str] | None = None
    is_excluded: bool = False


def recognises(text: Text) -> bool:
    return bool(_OPENING.match(text.opening))


def read(text: Text, request: Request) -> list[ArrayTable]:
    regions = list(_regions(text))
    centres, system = np.full((len(regions), 2), np.nan), None
    for row, region in enumerate(regions):
        if region.centre and not region.is_excluded:
            system = system or region.system
            if _FRAMES.get(system, system) != _FRAMES.get(region.system, region.system):
                raise FileFault(f"this DS9 region file mixes {system} and {region.system} coordinates.", region.line)
            centres[row] = _centre(*region.centre, system, region.line)

    shapes, texts = [region.shape for region in regions], [region.text for region in regions]
    table = ArrayTable(
        ["shape", *_SYSTEMS[system or "image"], "text"], [as_column(shapes), *centres.T, as_column(texts)]
    )
    table.coordinates = [1, 2]
    table.system = _FRAMES.get(system or "")
    if system in ("image", "physical"):
        table.origin = 1
    table.left_out["a shape without a centre"] = np.array([region.centre is None for region in regions], bool)
    table.left_out["the mark of an excluded region"] = np.array([region.is_excluded for region in regions], bool)
    return [table]


def _regions(text: Text) -> Iterator[_Region]:
    system = "physical"
    for line, content in text.lines():
        if found := _BEHIND_HASH.match(content):
            content = f"{found[1]}{found[2]} #{content[found.end() :]}"
        commands, _, remark = re.sub(r"\{[^{}]*\}", "", content).partition("#")
        if commands.lstrip().startswith("global"):
            continue
        label = found[found.lastindex or 0] if (found := _TEXT.search(content)) else ""
        is_excluded = bool(re.search(r"\binclude\s*=\s*0|\bexclude\b", _TEXT.sub("", remark)))
        for command in filter(None, map(str.strip, commands.split(";"))):
            if command.lower() in _SYSTEMS:
                system = command.lower()
            elif found := _SHAPE.match(command):
                yield _Region(
                    line, system, found[2], label, (found[3], found[4]), is_excluded or found[1] in ("-", "!")
                )
            elif found := _OTHER_SHAPE.match(command):
                yield _Region(line, system, found[1], label)
            else:
                raise FileFault(f"in this DS9 region file, {shown(command)} is not a known shape.", line)


def _centre(first: str, second: str, system: str, line: int) -> list[float]:
    if (names := _SYSTEMS[system])[0] == "x":
        centre = to_floats([first, second], ".").tolist()
    else:
        centre = [to_degrees(first, names[0] == "ra"), to_degrees(second, False)]
    if not np.isfinite(centre).all():
        raise FileFault(f"{shown(f'{first},{second}')} is not a position in DS9's {system} coordinates.", line)
    return centre
