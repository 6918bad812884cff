"""The transformation from the source's frame into the target's, fitted to the final matches."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._inputs.checks import as_array
from ._inputs.point_set import standardise
from ._inputs.sky import GNOMONIC, Plane, arcs, is_angle, is_sky_coordinate, positions_in_degrees
from ._models import MODELS
from ._models.model import Map, Matches
from ._support.types import Floats

# The projection of the source and of the target, if on the sky: the fields of a `Plane`. Formats 1 and 2 stored only
# the tangent point, and such a pair of numbers always means the gnomonic projection.
Tangents = tuple[tuple[float, ...] | None, tuple[float, ...] | None]


class Warp:
    """A transformation from source coordinates to target coordinates: call it on (n, d) points.

    A side that is on the sky gives right ascension and declination in degrees. It takes degrees, angles with an
    Astropy unit, or a ``SkyCoord``. Any other side takes numbers in the unit in which it was matched.

    Attributes
    ----------
    matrix : ndarray of shape (d + 1, d + 1) or None
        The transformation in homogeneous coordinates, acting on column vectors as in scikit-image. None if it is
        non-rigid (``deformation="smooth"``), and if a side is on the sky.
    inverse : Warp
        The transformation from target coordinates back to source coordinates.
    """

    def __init__(
        self,
        points: Floats,
        partners: Floats,
        deformation: str,
        may_mirror: bool,
        tangents: Tangents = (None, None),
        inverted: bool = False,
    ) -> None:
        self._points, self._partners, self._deformation, self._may_mirror = points, partners, deformation, may_mirror
        self._planes = [Plane(*tangent) if tangent else None for tangent in tangents]
        self._inverted = inverted

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (*self._arguments, self._inverted)

    def __repr__(self) -> str:
        kind = f"inverse of {self._deformation}" if self._inverted else self._deformation
        return f"Warp({kind}, fitted to {len(self._points)} matches)"

    @property
    def matrix(self) -> Floats | None:
        """The (d + 1, d + 1) matrix, or None."""
        fitted, frames = self._fit
        if any(self._planes) or fitted.matrix is None:
            return None
        inner = np.linalg.pinv(fitted.matrix) if self._inverted else fitted.matrix
        (origin, unit), (image, image_unit) = frames[:: -1 if self._inverted else 1]
        matrix, horizon = inner.copy(), inner[-1, :-1] / unit
        # Not as a product of three matrices, which would overflow in extreme units.
        matrix[:-1, :-1] = inner[:-1, :-1] * (image_unit / unit) + np.outer(image, horizon)
        matrix[:-1, -1], matrix[-1, :-1] = inner[:-1, -1] * image_unit + image * inner[-1, -1], horizon
        matrix[:, -1] -= matrix[:, :-1] @ origin
        if not fitted.matrix[-1, :-1].any():
            matrix[-1] = np.arange(len(matrix)) == len(origin)
        return matrix / (matrix[-1, -1] or 1)

    @cached_property
    def inverse(self) -> "Warp":
        """The transformation from the target's frame into the source's."""
        return Warp(*self._arguments, not self._inverted)

    def __call__(self, points: ArrayLike) -> Floats:
        """Transform (n, d) source coordinates into the target's frame."""
        direction = -1 if self._inverted else 1
        before, after = self._planes[::direction]
        if before:
            points = positions_in_degrees(points, "points")
        elif is_sky_coordinate(points):
            raise ValueError("points is a SkyCoord, but this transformation does not start on the sky.")
        elif is_angle(points):
            warnings.warn(
                "The unit of points is ignored, since this side was matched as plain numbers. Pass numbers in the unit "
                "in which it was matched, or match it as Points.on_sky.",
                stacklevel=2,
            )
        if np.ma.is_masked(points):
            raise ValueError("points has masked values. Remove those rows first.")
        array, d = as_array(points, "points"), self._points.shape[1]
        if array.ndim != 2 or array.shape[1] != d or array.dtype.kind not in "biuf":
            raise ValueError(f"points must be numbers of shape (n, {d}), not {array.dtype} of shape {array.shape}.")
        if not np.isfinite(array).all():
            raise ValueError("points contains NaN or infinity.")
        fitted, frames = self._fit
        (origin, unit), (image, image_unit) = frames[::direction]
        array = array.astype(float, copy=False)
        if before and (beyond := np.abs(array[:, 1]) > 90).any():
            raise ValueError(f"points must be on the sky, but the declination in row {np.argmax(beyond)} is past 90.")
        moved = ((before.project(array) if before else array) - origin) / unit
        mapped = (fitted.undo(moved) if self._inverted else fitted(moved)) * image_unit + image
        return after.lift(mapped) if after else mapped

    @property
    def _arguments(self) -> tuple[Floats, Floats, str, bool, Tangents]:
        first, second = map(_stored, self._planes)
        return self._points, self._partners, self._deformation, self._may_mirror, (first, second)

    @cached_property
    def _fit(self) -> tuple[Map, list[tuple[Floats, float]]]:
        """The transformation between standard frames, and each one's origin and unit. It is fitted on first use."""
        sides = zip(self._planes, (self._points, self._partners), strict=True)
        source, target = (standardise(plane.project(xy) if plane else xy) for plane, xy in sides)
        matches = Matches(source[0], target[0], self._may_mirror, source[2] / target[2])
        return MODELS[self._deformation].fit(matches), [source[1:], target[1:]]

    def _errors(self, points: Floats, partners: Floats) -> Floats:
        if self._planes[not self._inverted]:
            return arcs(self(points), partners)
        return np.hypot.reduce(self(points) - partners, axis=1)


def _stored(plane: Plane | None) -> tuple[float, ...] | None:
    """Plain numbers, so that a pickle names no private class."""
    if plane is None:
        return None
    return (plane.ra, plane.dec) if plane.lens == GNOMONIC else tuple(plane)


def fit_warp(
    points: Floats, partners: Floats, deformation: str, may_mirror: bool, tangents: Tangents = (None, None)
) -> Warp | None:
    """None if the matches are too few to determine the transformation."""
    enough = len(points) >= MODELS[deformation].min_matches(points.shape[1])
    return Warp(points, partners, deformation, may_mirror, tangents) if enough else None


def errors(warp: Warp, points: Floats, partners: Floats) -> Floats:
    """How far each partner is from where the transformation puts its point, in the target's units."""
    return warp._errors(points, partners)
