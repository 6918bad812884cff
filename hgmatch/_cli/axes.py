"""Line up the axes of two files, by what their names and formats say, and warn of what else differs."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._support.types import Floats
from .reading import Input


@dataclass(frozen=True)
class Axes:
    """The columns of each file that are used, in the file's order, and how the source's go onto the target's."""

    source: list[int]
    target: list[int]
    turn: Floats  # a signed permutation in homogeneous coordinates, acting on column vectors

    @property
    def is_turned(self) -> bool:
        return not np.array_equal(self.turn, np.eye(len(self.turn)))

    def unturned(self) -> "Axes":
        return Axes(self.source, self.target, np.eye(len(self.turn)))

    def of_source(self, points: Floats) -> Floats:
        points = points[:, self.source]
        return points @ self.turn[:-1, :-1].T if self.is_turned else points

    def of_target(self, points: Floats) -> Floats:
        return points[:, self.target]

    def to_files(self, matrix: Floats) -> Floats:
        """A transformation between the lined-up sets, as one between the files' columns."""
        return matrix @ self.turn if self.is_turned else matrix  # descriptors are columns too, but never permuted

    def from_files(self, matrix: Floats) -> Floats:
        return matrix @ self.turn.T


def line_up(source: Input, target: Input, infers: bool) -> Axes:
    """With ``infers``, axes go together by their names, RAS is converted to LPS, and constant columns are dropped."""
    for difference in _differences(source, target, infers):
        warnings.warn(difference, stacklevel=1)
    widths = source.coordinates.shape[1], target.coordinates.shape[1]
    first, second = (_kept(file, min(widths) if infers else max(widths)) for file in (source, target))
    if len(first) != len(second):
        raise ValueError(
            f"{source.name} has {widths[0]} coordinates, but {target.name} has {widths[1]}. Choose them with --columns."
        )
    turn = np.eye(len(first) + 1)
    if infers and not (source.is_on_sky or target.is_on_sky):
        turn[:-1, :-1] = _turn(source, target, first, second)
    return Axes(first, second, turn)


def _differences(first: Input, second: Input, converts_axes: bool) -> Iterator[str]:
    """What two files state about their coordinates that differs, and that is not converted."""
    if first.is_on_sky != second.is_on_sky:  # then the frames are expected to differ
        return
    as_written = "The coordinates were used as written"
    if second.content.origin == 1:
        first, second = second, first
    one, other = first.content, second.content
    if one.origin == 1 and other.origin != 1:
        theirs = "has its origin at 0" if other.origin == 0 else "does not state its origin"
        yield (
            f"{first.name} has the origin of its pixels at 1, but {second.name} {theirs}. {as_written}, so allow for "
            "a shift of one pixel along each axis."
        )
    if one.unit and other.unit and one.unit != other.unit:
        yield (
            f"{first.name} is in {one.unit}, but {second.name} is in {other.unit}. {as_written}, so the transformation "
            "must include that scale."
        )
    is_converted = converts_axes and {one.system, other.system} == {"RAS", "LPS"}
    if one.system and other.system and one.system != other.system and not is_converted:
        yield f"{first.name} has {one.system} coordinates, but {second.name} has {other.system}. {as_written}."


def _kept(file: Input, width: int) -> list[int]:
    """Its columns, less constant ones while it is wider than `width`: z goes before y and x."""
    points = file.coordinates
    columns = list(range(points.shape[1]))
    if len(columns) <= width:
        return columns
    places = file.content.places or columns
    constant = sorted(np.flatnonzero((points == points[0]).all(axis=0)).tolist(), key=lambda column: -places[column])
    return [column for column in columns if column not in constant[: len(columns) - width]]


def _turn(source: Input, target: Input, first: list[int], second: list[int]) -> Floats:
    if not (source.content.places and target.content.places):
        return np.eye(len(first))
    source_places, target_places = np.take(source.content.places, first), np.take(target.content.places, second)
    systems = {source.content.system, target.content.system}
    signs = np.where(np.sort(source_places) < 2, -1, 1) if systems == {"RAS", "LPS"} else 1
    turn = np.zeros((len(first), len(first)))
    turn[np.argsort(target_places), np.argsort(source_places)] = signs
    return turn
