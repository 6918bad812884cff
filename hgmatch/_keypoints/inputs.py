"""Check and convert what OpenCV, scikit-image, Kornia, COLMAP and Open3D produce."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._candidates.descriptors import BIT_METRICS, choose_metric
from .._inputs.checks import check_bits
from .._inputs.layout import Keypoints
from .._inputs.pair import _kinds
from .._inputs.points import Points

FRAME = 2, 3  # the shape of a local affine frame: a linear map, then the position


def read_keypoints(both: tuple[Any, Any], stem: str, scales: Any, orientations: Any) -> tuple[Keypoints, Keypoints]:
    """The arguments named ``stem`` with 1 and 2. ``scales`` and ``orientations`` override their own."""
    first, second = (_keypoints(keypoints, f"{stem}{side}") for side, keypoints in enumerate(both, 1))
    counts = len(first.xy), len(second.xy)
    if min(counts) and first.xy.shape[1] != second.xy.shape[1]:
        raise ValueError(
            f"{stem}1 and {stem}2 have different dimensions: {first.xy.shape[1]} and {second.xy.shape[1]} coordinates."
        )
    if isinstance(both[0], Points) and isinstance(both[1], Points):
        kinds = _kinds(*both)
        if kinds is not None:
            first, second = first._replace(kinds=kinds[0]), second._replace(kinds=kinds[1])
    if scales is not None:
        sizes = _per_keypoint(scales, "scales", counts)
        first, second = first._replace(sizes=sizes[0]), second._replace(sizes=sizes[1])
    if orientations is not None:
        angles = _per_keypoint(orientations, "orientations", counts)
        first, second = (
            side._replace(angles=own, has_frames=False) for side, own in zip((first, second), angles, strict=True)
        )
    return first, second


def read_descriptors(
    both: tuple[Any, Any], keypoints: tuple[Keypoints, Keypoints], metric: str
) -> tuple[NDArray[Any], NDArray[Any]]:
    """One row per keypoint, in their own type. None becomes no rows."""
    first, second = (_descriptors(both[side], side + 1, len(keypoints[side].xy), metric) for side in (0, 1))
    if len(first) and len(second):
        if first.shape[1] != second.shape[1]:
            raise ValueError(
                f"descriptors1 and descriptors2 have different widths: {first.shape[1]} and {second.shape[1]} columns."
            )
        if metric == "auto" and choose_metric(metric, first, first) != choose_metric(metric, second, second):
            raise ValueError(
                f"descriptors1 and descriptors2 have different types, {first.dtype} and {second.dtype}, of which one "
                "looks like bits. Convert one, or name the metric."
            )
    return first, second


def descriptor_table(descriptors: Any, name: str) -> NDArray[Any]:
    """An array of numbers without a batch axis, also from a ``cv2.UMat`` or from pycolmap's descriptors."""
    kind = type(descriptors).__name__
    if kind == "FeatureDescriptors" and descriptors.type.name not in ("SIFT", "UNDEFINED"):
        descriptors = descriptors.to_float().data  # learned descriptors, stored as the bytes of their floats
    elif kind in ("FeatureDescriptors", "FeatureDescriptorsFloat"):
        descriptors = descriptors.data
    table = _numbers(descriptors, name)
    return table[0] if table.ndim == 3 and len(table) == 1 else table


def _keypoints(keypoints: Any, name: str) -> Keypoints:
    if keypoints is None:
        keypoints = ()
    listed = isinstance(keypoints, list | tuple) or (isinstance(keypoints, np.ndarray) and keypoints.dtype == object)
    if listed and all(hasattr(keypoint, "pt") for keypoint in keypoints):
        keypoints = [(*keypoint.pt, keypoint.size, keypoint.angle) for keypoint in keypoints]
    table = _numbers(keypoints, name).astype(float)
    if table.ndim > 2 and len(table) == 1 and table.shape[1:] != FRAME:  # a batch of one image
        table = table[0]
    if table.shape[:1] == (0,):
        return Keypoints(np.empty((0, 2)))
    if table.shape[1:] == FRAME:
        table = np.column_stack([table[:, :, 2], table[:, :, :2].reshape(-1, 4)])
    if table.shape[1:] in ((1, 2), (1, 3)):  # as OpenCV's geometry functions take points
        table = table[:, 0]
    if table.ndim != 2 or table.shape[1] not in (2, 3, 4, 6):
        raise ValueError(
            f"{name} must be one image's cv2.KeyPoint, or have shape (n, 2) or (n, 3) for positions, (n, 4) for x, y, "
            f"size and angle, or (n, 6) or (n, 2, 3) for affine frames, not shape {table.shape}."
        )
    if table.shape[1] == 6:
        a, b, c, d = (table[:, 2:] / (unit := np.abs(table[:, 2:]).max() or 1)).T
        return Keypoints(table[:, :2], unit * np.sqrt(np.abs(a * d - b * c)), np.arctan2(c, a), has_frames=True)
    return Keypoints(table[:, :2], table[:, 2], np.radians(table[:, 3])) if table.shape[1] == 4 else Keypoints(table)


def _per_keypoint(pair: Any, name: str, counts: tuple[int, int]) -> list[NDArray[Any]]:
    if not np.iterable(pair) or len(pair := list(pair)) != 2:
        raise ValueError(f"{name} must be a pair of arrays, one for each image.")
    arrays = [_numbers(values, f"{name}[{side}]").astype(float) for side, values in enumerate(pair)]
    for side, (array, count) in enumerate(zip(arrays, counts, strict=True)):
        if array.size != count or (count > 1 and count not in array.shape):  # Kornia adds axes of length 1
            raise ValueError(f"{name}[{side}] must have length {count}, one per keypoint, not shape {array.shape}.")
    return [array.ravel() for array in arrays]


def _descriptors(descriptors: Any, side: int, count: int, metric: str) -> NDArray[Any]:
    name = f"descriptors{side}"
    if descriptors is None:
        return np.empty((0, 0))
    table = descriptor_table(descriptors, name)
    if table.shape == (0, 0) or (count == 0 and table.shape[:1] == (0,)):
        return np.empty((0, 0))
    if table.ndim != 2 or not table.shape[1]:
        raise ValueError(f"{name} must have one row of numbers per keypoint, not shape {table.shape}.")
    if len(table) != count:
        hint = " Is it transposed?" if table.shape[1] == count else ""
        raise ValueError(f"{name} has {len(table)} rows, but keypoints{side} has {count} keypoints.{hint}")
    if metric in BIT_METRICS:
        check_bits(table, name)
    return table


def _numbers(values: Any, name: str) -> NDArray[Any]:
    """Finite real numbers, in their own type."""
    if type(values).__name__ == "UMat":
        values = values.get()
        if values is None:  # an empty one
            return np.empty((0, 0))
    if hasattr(values, "detach"):  # a tensor, which NumPy refuses while it requires a gradient
        values = values.detach()
        values = values.float() if "bfloat16" in str(getattr(values, "dtype", "")) else values
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values. Remove those rows first.")
    try:
        array = np.asarray(values)
        array = array.astype(float) if array.dtype == object else array
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be an array of numbers with rows of one length. {error}") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}.")
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        row = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0, 0]
        raise ValueError(f"{name} contains NaN or infinity, first in row {row}.")
    return array
