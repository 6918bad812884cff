"""Two sets as the user gave them, row by row, and all that the user has said about them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from .._support.types import Floats, Ints
from .checks import (
    check_bits,
    check_known,
    check_matrix,
    check_points,
    check_same_name_order,
    check_same_order,
    check_same_width,
)
from .point_set import PointSet, point_set
from .points import Points, described_as, take
from .settings import Settings
from .sky import MAX_FIELD, STEREOGRAPHIC, Plane, chord, field_width, is_sky_coordinate, to_vectors

ANY = -1  # the class of a point that may match every class
NONE_KNOWN = np.empty((0, 2), np.intp)


@dataclass(frozen=True, eq=False)
class Side:
    """One set. Points on the sky are seen on a ``plane``."""

    points: Points
    plane: Plane | None
    is_wide: bool = False  # on the sky, in a field so wide that the lens matters

    @classmethod
    def of(cls, points: Points) -> Self:
        """A wide field starts on the stereographic plane, where a small patch looks as it does through any lens."""
        if not points.is_on_sky:
            return cls(points, None)
        plane = Plane.amid(points.coordinates)
        if field_width(points.coordinates) <= MAX_FIELD:
            return cls(points, plane)
        return cls(points, plane._replace(lens=STEREOGRAPHIC), is_wide=True)

    @cached_property
    def xy(self) -> Floats:
        return self.flat(self.points.coordinates)

    def flat(self, coordinates: Floats) -> Floats:
        return self.plane.project(coordinates) if self.plane else coordinates

    def framed(self, n_threads: int) -> PointSet:
        """Built once, so that a fitted target serves many sources."""
        if "_framed" not in vars(self):
            vars(self)["_framed"] = point_set(self.xy, n_threads)
        return vars(self)["_framed"]

    def take(self, rows: Ints) -> Self:
        return self if len(rows) == len(self.points) else replace(self, points=take(self.points, rows))


class Gate(NamedTuple):
    """``max_shift``: source row i may match target row j only if their places here are within ``reach``."""

    source: Floats
    target: Floats
    reach: float


@dataclass(frozen=True, eq=False)
class Pair:
    source: Side
    target: Side
    settings: Settings
    known: Ints  # (k, 2) rows
    guess: Floats | None  # where ``initial`` or ``max_shift`` puts each source row, in the target's coordinates
    kinds: tuple[Ints, Ints] | None  # the labels, numbered
    # The user's model, while `settings` has the smooth one. A parametric one holds only on the camera's own plane,
    # which a first search in a wide field must locate. `with_fitted_tangent` then puts the model back.
    deferred_deformation: str | None = None

    @cached_property
    def gate(self) -> Gate | None:
        if self.guess is None or (reach := self.settings.max_shift) is None:
            return None
        target = self.target.points.coordinates
        if self.target.plane:
            return Gate(to_vectors(self.guess), to_vectors(target), chord(reach))
        unit = 2.0 ** np.frexp(float(reach) or np.abs(target).max())[1]  # exact; no length near reach overflows squared
        with np.errstate(over="ignore"):
            return Gate(np.clip(self.guess / unit, -1e150, 1e150), np.clip(target / unit, -1e150, 1e150), reach / unit)

    @property
    def is_constrained(self) -> bool:
        """Whether some pairs of rows are ruled out."""
        return self.kinds is not None or self.gate is not None or len(self.known) > 0

    def restricted(self, rows: Ints, columns: Ints) -> Self:
        """These ascending rows of the source and of the target alone."""
        known = self.known[np.isin(self.known[:, 0], rows) & np.isin(self.known[:, 1], columns)]
        return replace(
            self,
            source=self.source.take(rows),
            target=self.target.take(columns),
            known=np.column_stack([np.searchsorted(rows, known[:, 0]), np.searchsorted(columns, known[:, 1])]),
            guess=None if self.guess is None else self.guess[rows],
            kinds=self.kinds and (self.kinds[0][rows], self.kinds[1][columns]),
        )


def pair_up(source: Side, target: Side, settings: Settings, known: Any = None) -> Pair:
    """Check what needs both sets."""
    first, second = source.points, target.points
    d = settings.n_coords or first.shape[1]
    settings.check_dimensions(d)
    widths = [None if points.features is None else points.features.shape[1] for points in (first, second)]
    if None not in widths and widths[0] != widths[1]:
        raise ValueError(f"features has {widths[0]} column(s) in the source, but {widths[1]} in the target.")
    check_same_name_order(first._feature_columns, second._feature_columns, "columns of features")
    if first.is_on_sky != second.is_on_sky:
        if settings.max_shift is not None and settings.initial is None:
            raise ValueError("max_shift needs initial if only one set is on the sky, since the frames then differ.")
        settings = replace(settings, allow_reflection=True)
    rows = NONE_KNOWN if known is None else check_known(known, len(first), len(second), settings.one_to_one)
    guess = settings.guess(first.coordinates[:, :d], onto_sky=second.is_on_sky)
    deferred = None
    if (source.is_wide or target.is_wide) and not settings.model.deforms_freely:
        deferred = settings.deformation
        settings = replace(settings, deformation="smooth")
    return Pair(source, target, settings, rows, guess, _kinds(first, second), deferred)


def read_sides(source: Any, target: Any, settings: Settings) -> tuple[Side, Side]:
    sides = read_side(source, "source", settings), read_side(target, "target", settings)
    check_same_width(sides[0].points.coordinates, sides[1].points.coordinates)
    check_same_order(source, target)
    return sides


def read_side(X: Any, name: str, settings: Settings) -> Side:
    """Validate one set, which messages call ``name``."""
    if is_sky_coordinate(X):
        raise ValueError(f"{name} is a SkyCoord. Pass Points.on_sky({name}).")
    matrix = _check_columns(X, name, settings)
    knows = isinstance(X, Points) and (X.is_on_sky or any(x is not None for x in (X.brightness, X.labels, X.features)))
    if knows and has_descriptors(matrix, settings):
        raise ValueError(f"n_coords leaves columns of {name} for descriptors, which cannot be combined with Points.")
    if settings.model.has_parallax and not has_descriptors(matrix, settings):
        raise ValueError(
            f"deformation={settings.deformation!r} needs descriptors or putative matches, since a point may go "
            "anywhere on a line. Use n_coords, match_keypoints or filter_matches, or another deformation."
        )
    settings.check_dimensions(settings.n_coords or matrix.shape[1])
    return Side.of(described_as(X, matrix))


def has_descriptors(points: Floats, settings: Settings) -> bool:
    return settings.n_coords is not None and settings.n_coords < points.shape[1]


def _check_columns(array: Any, name: str, settings: Settings) -> Floats:
    """Points, with descriptors if ``n_coords`` leaves columns for them."""
    if settings.n_coords is None:
        return check_points(array, name)
    matrix = check_matrix(array, name)
    if settings.n_coords > matrix.shape[1]:
        raise ValueError(f"n_coords is {settings.n_coords}, but {name} has only {matrix.shape[1]} feature(s).")
    if not has_descriptors(matrix, settings):
        return check_points(matrix, name)
    if settings.n_coords > 3:
        raise ValueError(f"n_coords must be 2 or 3 for points with descriptors, not {settings.n_coords}.")
    if settings.metric.startswith("hamming"):
        check_bits(matrix[:, settings.n_coords :], name)
    return matrix


def _kinds(source: Points, target: Points) -> tuple[Ints, Ints] | None:
    if source.labels is None or target.labels is None:
        return None
    numbers: dict[Any, int] = {None: ANY}
    first, second = (
        np.array([numbers.setdefault(label, len(numbers) - 1) for label in labels], np.int32)
        for labels in (source.labels, target.labels)
    )
    return first, second
