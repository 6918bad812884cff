"""One file of points, read as the options say."""

import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._inputs.checks import check_matrix, check_points
from .._inputs.points import Points
from .._support.types import Floats, Ints
from ..io._file import naming, read_bytes, read_stream
from ..io._read import check_request, read_content
from ..io._request import Column, Content, Request
from .arguments import STREAM, option
from .terminal import status

_NO_LABEL = {"", "nan", "NaN"}  # not "NA" in any case, which may be sodium


@dataclass
class Input:
    name: str  # of the file, for messages
    content: Content
    is_on_sky: bool
    labels: list[str | None] | None
    extra: list[list[str]]  # the cells of each further column that the command asked for

    @property
    def coordinates(self) -> Floats:
        return self.content.points

    @property
    def rows(self) -> Ints:
        """The file's row of each point."""
        return np.arange(len(self.coordinates)) if self.content.rows is None else self.content.rows

    def points(self, coordinates: Floats | None = None, rows: Any = slice(None)) -> Points:
        """What is matched: all rows or some, at the file's coordinates or at others."""
        content = self.content
        xy = (content.points if coordinates is None else coordinates)[rows]
        known: dict[str, Any] = {
            "brightness": None if content.brightness is None else content.brightness[rows],
            "labels": None if self.labels is None else np.array(self.labels, object)[rows],
            "features": content.numbers[rows] if content.numbers.size else None,
        }
        try:
            return Points.on_sky(*xy.T, **known) if self.is_on_sky else Points(xy, **known)
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from None


def name_of(path: str) -> str:
    return "standard input" if path == STREAM else path


def read_data(path: str) -> bytes:
    with naming(name_of(path)):
        if path != STREAM:
            return read_bytes(path)
        if sys.stdin is None:
            raise ValueError("standard input is closed.")
        return read_stream(sys.stdin.buffer)


def read_input(
    path: str, options: dict[str, Any], *, is_on_sky: bool = False, is_plain: bool = False, extra: Sequence[Column] = ()
) -> Input:
    """Read one set from a file, with its `arguments.reading_options`.

    `extra` are further columns to fetch as text. A column of frames among them spares the warning that frames are
    pooled. With `is_plain`, no brightness is looked for.
    """
    return _read(path, options, is_on_sky, is_plain, extra, takes_sets=False)[0]


def read_sets(path: str, options: dict[str, Any], *, is_on_sky: bool = False, is_plain: bool = False) -> list[Input]:
    """As `read_input`, but each specimen of a TPS file or a 3-D array is a set. Any other file is one."""
    return _read(path, options, is_on_sky, is_plain, (), takes_sets=True)


def _read(
    path: str, options: dict[str, Any], is_on_sky: bool, is_plain: bool, extra: Sequence[Column], takes_sets: bool
) -> list[Input]:
    options, name = dict(options), name_of(path)
    label = [options.pop("label_column")] if "label_column" in options else []
    flux, magnitude = (options.pop(key, None) for key in ("brightness_column", "magnitude_column"))
    request = Request(
        sky="only" if is_on_sky else "last",
        takes_sets=takes_sets,
        texts=[*label, *extra],
        numbers=options.pop("feature_columns", ()),
        flux=None if flux == "" else flux,
        magnitude=None if magnitude == "" else magnitude,
        finds_brightness=not is_plain and "" not in (flux, magnitude),
        **options,
    )
    check_request(request)
    with status(f"reading {name}"):
        content = read_content(name, read_data(path), request)
    if content.is_sky and not is_on_sky:
        warnings.warn(
            f"{name}: {' and '.join(content.names)} were used as a plane, which distorts the sky. Pass --sky.",
            stacklevel=1,
        )
    inputs = []
    for part in content.split() if takes_sets else [content]:
        if part.ids is not None and not extra and len(set(part.ids)) < len(part.ids):
            warnings.warn(f"{name}: some points share an identifier.", stacklevel=1)
        if part.ids is None and part.rows is not None:  # the output names each point by its row in the file
            part.ids = part.rows.tolist()
        labels = [_label(cell) for cell in part.texts[0]] if label else None
        own_name = name if part is content else f"{name} ({part.title})"
        inputs.append(Input(own_name, part, is_on_sky, labels, part.texts[len(label) :]))
    return inputs


def _label(cell: str) -> str | None:
    """One program's 2.0 is another's 2."""
    return None if cell in _NO_LABEL else re.sub(r"^(-?\d+)\.0*$", r"\1", cell)


def check_brightness(options: Sequence[dict[str, Any]], inputs: Sequence[Input], arguments: Namespace) -> None:
    """A column of brightness that is named once need be in one file only; named for each file, it must be in each."""
    for key, sign in ("brightness_column", 1), ("magnitude_column", -1):
        given = zip(options, inputs, strict=True)
        lacking = [(own[key], i) for own, i in given if own.get(key, "") != "" and i.content.asked_sign != sign]
        if lacking and (len(lacking) == len(inputs) or len(getattr(arguments, key)) > 1):
            column, file = lacking[0]
            raise ValueError(f"{file.name}: there is no column {column!r} for {option(key)}.")


def check_size(file: Input, n_coords: int | None) -> None:
    """Refuse points that are too few, or too wide, to be matched."""
    points = file.coordinates
    if len(points) < 3 and points.shape[1] <= 3:
        raise ValueError(f"{file.name}: it has {len(points)} point(s), but matching needs at least 3.")
    (check_points if n_coords is None else check_matrix)(points, file.name)
