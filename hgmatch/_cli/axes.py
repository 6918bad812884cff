"""Line up the axes of two files, by what their names and formats say."""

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
        """A map between the lined-up sets, as one between the files' columns."""
        return matrix @ self.turn if self.is_turned else matrix  # descriptors are columns too, but never turned

    def from_files(self, matrix: Floats) -> Floats:
        return matrix @ self.turn.T


def line_up(source: Input, target: Input, infers: bool) -> Axes:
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
