"""The centres of DS9's regions."""

import re

import numpy as np

from .._angles import to_degrees
from .._file import FileFault, Text
from .._numbers import shown, to_floats
from .._request import Request
from .._table import ArrayTable, as_column

_CENTRED = "circle|ellipse|box|rotbox|annulus|[eb]?panda|point|text"
_SYSTEMS = {
    **dict.fromkeys(["image", "physical", "linear", "amplifier", "detector"], ("x", "y")),
    **dict.fromkeys(["fk4", "fk5", "icrs", "j2000", "b1950", "wcs"], ("ra", "dec")),
    **dict.fromkeys(["galactic", "ecliptic"], ("lon", "lat")),
}
_SHAPE = re.compile(rf"(?i)[+-]?\s*(?:\w+ +(?=point))?({_CENTRED})\b[\s(]*([^\s,()]+)[\s,]+([^\s,()]+)")
_OPENING = re.compile(
    r"(?i)# Region file format|(?:#.*\n\s*)*(?:global +\w+="
    rf"|(?:{'|'.join(_SYSTEMS)})[ \t]*[;\n]\s*[+-]?(?:\w+ +(?=point))?(?:{_CENTRED}|polygon|line)\b[ \t(]+[-+.\d]"
    rf"|(?:{_CENTRED}|polygon) ?\([-+.:\d ]+,"
    r"|(?:(?:circle|ellipse|box(?=(?:[ \t]+[-+.\d]+){4}))(?:[ \t]+[-+.\d]+){3,5}[ \t]*(?:#.*)?(?:\n|$))+\s*$)"
)


def recognises(text: Text) -> bool:
    return bool(_OPENING.match(text.opening))


def read(text: Text, request: Request) -> list[ArrayTable]:
    system, used, shapes, centres, labels = "physical", None, [], [], []
    for line, content in text.lines():
        commands, _, remark = content.partition("#")
        if commands.lstrip().startswith("global"):
            continue
        for command in filter(None, map(str.strip, re.sub(r"\{.*?\}", "", commands).split(";"))):
            if command.lower() in _SYSTEMS:
                system = command.lower()
                continue
            if not (found := _SHAPE.match(command)):
                raise FileFault(f"in this DS9 region file, {shown(command)} is not a shape with a centre.", line)
            if (used := used or system) != system:
                raise FileFault(f"this DS9 region file mixes {used} and {system} coordinates.", line)
            centres.append(_centre(found[2], found[3], system, line))
            shapes.append(found[1])
            labels.append(label[1] if (label := re.search(r"text=\{(.*?)\}", remark)) else "")
    columns = [as_column(shapes), *np.reshape(centres, (-1, 2)).T, as_column(labels)]
    table = ArrayTable(["shape", *_SYSTEMS[used or system], "text"], columns)
    table.coordinates = [1, 2]
    return [table]


def _centre(first: str, second: str, system: str, line: int) -> list[float]:
    if (names := _SYSTEMS[system])[0] == "x":
        centre = to_floats([first, second], ".").tolist()
    else:
        centre = [to_degrees(first, names[0] == "ra"), to_degrees(second, False)]
    if not np.isfinite(centre).all():
        raise FileFault(f"{shown(f'{first},{second}')} is not a position in DS9's {system} coordinates.", line)
    return centre
