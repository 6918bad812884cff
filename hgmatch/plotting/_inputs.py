"""Checks of what is to be drawn."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.checks import as_array, check_same_width
from .._inputs.points import Points
from .._inputs.sky import MAX_FIELD, Plane, field_width
from .._matching import Matching
from .._support.types import Floats, Ints


def _real(values: ArrayLike, name: str) -> Floats:
    array = as_array(values, name)
    with suppress(TypeError, ValueError, OverflowError), np.errstate(over="ignore"):
        if array.dtype.kind in "biufO":
            return array.astype(float)
    raise ValueError(f"{name} must be an array of real numbers.")


def check_points(array: ArrayLike, name: str) -> Floats:
    points = _real(array, name)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise ValueError(f"{name} must have shape (n, 2) or (n, 3) to be drawn, not {points.shape}.")
    if not np.isfinite(points).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    return points


def check_sets(source: ArrayLike, target: ArrayLike) -> tuple[Floats, Floats]:
    source, target = check_points(source, "source"), check_points(target, "target")
    check_same_width(source, target)
    return source, target


def planes(source: Any, target: Any) -> list[Plane | None]:
    """The tangent plane of each set that is on the sky. Two of one field share it, so that north is the same way."""
    fields = [each.coordinates if isinstance(each, Points) and each.is_on_sky else None for each in (source, target)]
    first, second = fields
    if first is not None and second is not None and len(second) and field_width(np.r_[first, second]) <= MAX_FIELD:
        fields = [second, second]
    return [None if field is None else Plane.amid(field) for field in fields]


def check_matches(
    matches: Matching | ArrayLike, confidence: ArrayLike | None, n_source: int, n_target: int
) -> tuple[Ints, Floats | None]:
    """The matches as pairs, and the confidence of each."""
    if isinstance(matches, Matching):
        confidence = matches.confidence if confidence is None else confidence
        matches = matches.indices
    rows = as_array(matches, "matches")
    if not rows.size:
        rows = np.empty((0, 2), int)
    if rows.dtype.kind not in "iu" or not (rows.shape == (n_source,) or rows.shape[1:] == (2,)):
        raise ValueError(f"matches must be a Matching, or integers of shape ({n_source},) or (k, 2), not {rows.shape}.")
    pairs = (rows if rows.ndim == 2 else np.column_stack([np.arange(n_source), rows])).astype(np.intp)
    if (pairs < [0, -1]).any() or (pairs >= [n_source, n_target]).any():
        raise ValueError(f"matches has rows outside the {n_source} source and {n_target} target points.")
    kept = pairs[:, 1] >= 0
    if confidence is None:
        return pairs[kept], None
    values = _real(confidence, "confidence")
    if values.shape != kept.shape or not ((values >= 0) & (values <= 1)).all():
        raise ValueError(f"confidence must hold {len(kept)} values from 0 to 1, one for each row of matches.")
    return pairs[kept], values[kept]


def check_image(image: ArrayLike, name: str, n_dimensions: int, plane: Plane | None) -> np.ndarray:
    picture = as_array(image, name)
    if n_dimensions != 2:
        raise ValueError(f"{name} can only be drawn under 2-D points.")
    if plane:
        raise ValueError(f"{name} can only be drawn under points in pixels, not under points on the sky.")
    if picture.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not {picture.dtype}.")
    if picture.ndim < 2 or picture.shape[2:] not in ((), (3,), (4,)) or not picture.size:
        raise ValueError(f"{name} must have shape (rows, columns) or (rows, columns, 3 or 4), not {picture.shape}.")
    return picture


def check_images(images: Any, n_dimensions: int, plane: Plane | None) -> list[np.ndarray]:
    if not np.iterable(images) or len(images := list(images)) != 2:
        raise ValueError("images must be a pair: the source's image and the target's.")
    return [check_image(image, "images", n_dimensions, plane) for image in images]
