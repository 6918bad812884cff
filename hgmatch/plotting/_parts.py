"""A matching with several parts, each with its own warp."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from .._support.types import Floats, Ints
from ._inputs import check_points


def of_pairs(matches: Any, pairs: Ints) -> Ints | None:
    """The part of each pair, or -1. None unless there are several warps."""
    return matches.parts[pairs[:, 0]] if len(getattr(matches, "warps", ())) > 1 else None


def of_points(xy: Floats, pairs: Ints, parts: Ints | None) -> Ints:
    """The part whose warp moves each source point: its own, or that of the nearest point which has one.

    A match outside every part goes with the first, as in ``Matching.residuals``.
    """
    if parts is None or not (inside := parts >= 0).any():
        return np.zeros(len(xy), np.intp)
    xy = xy / (np.abs(xy).max() or 1)  # squared distances must not overflow
    carriers = parts[inside][cKDTree(xy[pairs[inside, 0]]).query(xy)[1]]
    carriers[pairs[:, 0]] = np.maximum(parts, 0)
    return carriers


def move(source: Floats, carriers: Ints, warps: Sequence[Callable[[Floats], ArrayLike]]) -> Floats:
    """Each point by the warp of its part."""
    moved = np.empty_like(source)
    for part in np.unique(carriers):
        points = source[own := carriers == part]
        images = check_points(warps[part](points), "warp(source)")
        if images.shape != points.shape:
            raise ValueError(f"warp(source) must have the shape of source, {points.shape}, not {images.shape}.")
        moved[own] = images
    return moved
