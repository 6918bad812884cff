"""The keypoints of one image, in an order and a unit of their own."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._core.spatial.point_tree import PointTree
from .._support.types import Floats, Ints
from .point_set import standardise

CROWD = 10  # places around a keypoint that measure the density there
UNIT_BALL = {2: np.pi, 3: 4 * np.pi / 3}
APART = 0.25  # of the spacing: keypoints nearer than this are one feature, found twice
BLOCK, FEWEST_BLOCKS = 4.0, 50  # spacings; a smaller set has smaller blocks and cells
FINEST = 1e-12  # of the set's radius: nearer points differ by rounding


class Keypoints(NamedTuple):
    """As the user gave them."""

    xy: Floats
    sizes: Floats | None = None
    angles: Floats | None = None  # radians, in either sense


@dataclass(frozen=True, eq=False)
class Layout:
    """Keypoints sorted by position. The unit is their *spacing*: there is typically one place per unit of area."""

    xy: Floats
    log_sizes: Floats | None
    angles: Floats | None
    rows: Ints  # the user's row of each
    places: Ints  # the same for keypoints at one position
    density: Floats  # of places, around each keypoint
    n_threads: int
    origin: Floats  # in the user's coordinates
    unit: float  # the user's length of our 1

    def __len__(self) -> int:
        return len(self.xy)

    @cached_property
    def cells(self) -> Ints:
        """The number of each keypoint's cell in a grid so fine that those in one cell are one feature."""
        return _number_cells(self.xy / (2 * APART * min(1, len(self) / FEWEST_BLOCKS)))

    @cached_property
    def blocks(self) -> Ints:
        """The same in a grid so coarse that descriptors in different cells seldom overlap."""
        return _number_cells(self.xy / min(BLOCK, (len(self) / FEWEST_BLOCKS) ** (1 / self.xy.shape[1])))

    def to_user(self, xy: Floats) -> Floats:
        return xy * self.unit + self.origin

    def radius(self, count: int) -> Floats:
        """Around each keypoint, the radius that holds about ``count`` places."""
        d = self.xy.shape[1]
        return (count / (UNIT_BALL[d] * self.density)) ** (1 / d)


def lay_out(keypoints: Keypoints, tie_break: Floats | None, n_threads: int) -> Layout:
    """Sort and rescale. ``tie_break`` orders keypoints that are otherwise the same."""
    xy, sizes, angles = keypoints
    rows = np.lexsort([key for key in (tie_break, angles, sizes, *xy.T[::-1]) if key is not None])
    xy, centre, unit = standardise(xy[rows])
    xy -= (middle := np.median(xy, axis=0))  # single precision then serves most points, however far a few lie
    is_new = np.r_[True, np.diff(xy, axis=0).any(axis=1)]
    density, places = _density(xy[is_new], n_threads), np.cumsum(is_new) - 1
    zoom = (typical := np.median(density)) ** (1 / xy.shape[1])
    # Detectors without sizes or angles fill in a constant.
    sizes, angles = (None if cue is None or cue.min() == cue.max() else cue[rows] for cue in (sizes, angles))
    log_sizes = np.log(sizes) + np.log(zoom) - np.log(unit) if sizes is not None and sizes.min() > 0 else None
    frame = centre + unit * middle, unit / zoom
    return Layout(
        np.ascontiguousarray(xy * zoom), log_sizes, angles, rows, places, density[places] / typical, n_threads, *frame
    )


def _number_cells(xy: Floats) -> Ints:
    cells = np.floor(xy)
    order = np.lexsort(cells.T)
    numbers = np.empty(len(cells), np.int32)
    numbers[order] = np.r_[0, np.cumsum(np.diff(cells[order], axis=0).any(axis=1))]
    return numbers


def _density(places: Floats, n_threads: int) -> Floats:
    d, crowd = places.shape[1], min(CROWD, len(places) - 1)
    radius = np.maximum(PointTree(places).neighbours(crowd + 1, n_threads)[0][:, -1], FINEST)
    return max(crowd, 1) / (UNIT_BALL[d] * radius**d)


def nearest(points: Floats, queries: Floats, k: int, n_threads: int) -> Ints:
    """The k nearest points of each query, or all if there are fewer, nearest first."""
    return PointTree(points).query(queries, min(k, len(points)), n_threads)[1]
