"""The parameter ``initial``: a rough transformation from source to target, in any of the forms that users have."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._models.model import MatrixMap
from .._support.types import Floats
from .checks import as_array, check_values
from .sky import positions_in_degrees

# Tolerance: the ratio of a matrix's singular values at which it flattens space.
SINGULAR = 1e-12


def as_transformation(initial: Any) -> Callable[[Floats], Any]:
    """A function of (n, d) points, from a matrix, a callable, a `Matching`, or one of SciPy's motions."""
    if hasattr(initial, "warps"):
        if initial.warp is None:
            raise ValueError("initial is a Matching without a transformation: its warp is None.")
        return initial.warp
    if callable(initial):
        return initial
    if hasattr(initial, "as_matrix"):
        return MatrixMap(_check_matrix(_scipy_matrix(initial)))
    return MatrixMap(_check_matrix(initial))


def check_initial_dimensions(initial: Any, d: int) -> None:
    """Refuse a matrix or a fitted transformation of other dimensions. Other callables are checked on use."""
    transformation = as_transformation(initial)
    if isinstance(transformation, MatrixMap):
        fits = len(transformation.matrix) == d + 1
    elif hasattr(type(transformation), "matrix") or hasattr(transformation, "dimensionality"):
        # A `Warp`, or one of scikit-image's matrices
        try:
            transformation(np.zeros((0, d)))
            fits = True
        except (TypeError, ValueError, IndexError):
            fits = False
    else:
        return
    if not fits:
        raise ValueError(
            f"initial must be a ({d + 1}, {d + 1}) matrix or a transformation of {d}-D points, as the sets are {d}-D."
        )


def predicted_positions(initial: Any, points: Floats, onto_sky: bool) -> Floats:
    """Where ``initial`` puts (n, d) points. With ``onto_sky``, it may give angles in any of Astropy's forms."""
    transformation = as_transformation(initial)
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            result = transformation(points.copy())  # the user's function may work in place
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(f"initial failed on the source, an array of shape {points.shape}: {error}") from error
    name = "initial's result"
    positions = positions_in_degrees(result, name) if onto_sky else as_array(result, name)
    if positions.shape != points.shape or positions.dtype.kind not in "iuf":
        raise ValueError(
            f"initial must return numbers of shape {points.shape}, a row per source point, not {positions.dtype} of "
            f"shape {positions.shape}."
        )
    if not (is_finite := np.isfinite(positions).all(axis=1)).all():
        raise ValueError(f"initial takes source row {np.argmin(is_finite)} to infinity or NaN.")
    return positions.astype(float, copy=False)


def _scipy_matrix(motion: Any) -> Floats:
    """(4, 4). The (3, 3) matrix of a `Rotation` must not pass for a homography of the plane."""
    given = np.asarray(motion.as_matrix())
    size = given.shape[-1]
    if given.size != size**2:
        raise ValueError(f"initial must be one transformation, but this {type(motion).__name__} holds several.")
    matrix = np.eye(4)
    matrix[:size, :size] = given.reshape(size, size)
    return matrix


def _check_matrix(initial: Any) -> Floats:
    """(d + 1, d + 1), in homogeneous coordinates. The last row may be left out, as OpenCV does for affine matrices."""
    matrix = check_values(initial, "initial")
    if matrix.ndim != 2 or matrix.shape[1] < 3 or matrix.shape[1] - len(matrix) not in (0, 1):
        raise ValueError(
            "initial must be a (d + 1, d + 1) or (d, d + 1) matrix, a callable or a Matching, "
            f"not of shape {matrix.shape}."
        )
    if len(matrix) < matrix.shape[1]:
        matrix = np.vstack([matrix, np.eye(matrix.shape[1])[-1]])
    # Scaled, since the columns and the rows are in different units.
    scaled = matrix / np.maximum(np.abs(matrix).max(axis=0), 1e-300)
    scaled /= np.maximum(np.abs(scaled).max(axis=1, keepdims=True), 1e-300)
    strengths = np.linalg.svd(scaled if matrix[-1, :-1].any() else matrix[:-1, :-1], compute_uv=False)
    if strengths[-1] <= SINGULAR * strengths[0] or not matrix[-1].any():
        raise ValueError("initial is singular: it would put all points on one line or plane.")
    return matrix
