"""Check and convert what OpenCV and scikit-image produce."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._candidates.descriptors import choose_metric
from .._inputs.checks import check_bits
from .._inputs.layout import Keypoints


def read_keypoints(both: tuple[Any, Any], stem: str, scales: Any, orientations: Any) -> tuple[Keypoints, Keypoints]:
    """The arguments named ``stem`` with 1 and 2. ``scales`` and ``orientations`` override their own."""
    first, second = (_keypoints(keypoints, f"{stem}{side}") for side, keypoints in enumerate(both, 1))
    counts = len(first.xy), len(second.xy)
    if scales is not None:
        sizes = _per_keypoint(scales, "scales", counts)
        first, second = first._replace(sizes=sizes[0]), second._replace(sizes=sizes[1])
    if orientations is not None:
        angles = _per_keypoint(orientations, "orientations", counts)
        first, second = first._replace(angles=angles[0]), second._replace(angles=angles[1])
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


def _keypoints(keypoints: Any, name: str) -> Keypoints:
    if keypoints is None:
        keypoints = ()
    listed = isinstance(keypoints, list | tuple) or (isinstance(keypoints, np.ndarray) and keypoints.dtype == object)
    if listed and all(hasattr(keypoint, "pt") for keypoint in keypoints):
        keypoints = [(*keypoint.pt, keypoint.size, keypoint.angle) for keypoint in keypoints]
    table = _numbers(keypoints, name).astype(float)
    if table.shape[:1] == (0,):
        return Keypoints(np.empty((0, 2)))
    if table.shape[1:] == (1, 2):  # as OpenCV's geometry functions take points
        table = table[:, 0]
    if table.ndim != 2 or table.shape[1] not in (2, 4):
        raise ValueError(
            f"{name} must be a sequence of cv2.KeyPoint, or have shape (n, 2), or (n, 4) for x, y, size and angle, "
            f"not shape {table.shape}."
        )
    return Keypoints(table) if table.shape[1] == 2 else Keypoints(table[:, :2], table[:, 2], np.radians(table[:, 3]))


def _per_keypoint(pair: Any, name: str, counts: tuple[int, int]) -> list[NDArray[Any]]:
    if not np.iterable(pair) or len(pair := list(pair)) != 2:
        raise ValueError(f"{name} must be a pair of arrays, one for each image.")
    arrays = [_numbers(values, f"{name}[{side}]").astype(float) for side, values in enumerate(pair)]
    for side, (array, count) in enumerate(zip(arrays, counts, strict=True)):
        if array.shape != (count,):
            raise ValueError(f"{name}[{side}] must have length {count}, one per keypoint, not shape {array.shape}.")
    return arrays


def _descriptors(descriptors: Any, side: int, count: int, metric: str) -> NDArray[Any]:
    name = f"descriptors{side}"
    if descriptors is None:
        return np.empty((0, 0))
    table = _numbers(descriptors, name)
    if count == 0 and table.shape[:1] == (0,):
        return np.empty((0, 0))
    if table.ndim != 2 or not table.shape[1]:
        raise ValueError(f"{name} must have one row of numbers per keypoint, not shape {table.shape}.")
    if len(table) != count:
        raise ValueError(f"{name} has {len(table)} rows, but keypoints{side} has {count} keypoints.")
    if metric == "hamming":
        check_bits(table, name)
    return table


def _numbers(values: Any, name: str) -> NDArray[Any]:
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
