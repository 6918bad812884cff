"""The keypoints of one image or scan, sorted and normalised.

A *place* is a distinct position: SIFT puts several keypoints at one place when it finds several orientations there.
The places are a `PointSet`. A `Layout` has a row for each keypoint instead, keeps the user's axes, to which the
keypoints' angles refer, and has its lengths in *spacings*, the unit in which the median density of places is 1.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._core.spatial.point_tree import PointTree
from .._support.types import Floats, Ints
from .point_set import RESOLUTION, point_set, unit_ball

PLACES_PER_DENSITY = 10  # Budget: places around a keypoint that measure the density there
KEPT_NEIGHBOURS = 33  # Budget: of each keypoint, itself included; enough for most stages, which then share one search
APART = 0.25  # Tolerance: spacings within which two keypoints are one feature, detected twice
BLOCK = 4.0  # Prior: spacings over which the supports of descriptors overlap
FEWEST_BLOCKS = 50  # Prior: a small set has smaller blocks and cells, so that it keeps about this many


class Keypoints(NamedTuple):
    """Keypoints as the user gave them: (n, d) positions and, if known, (n,) sizes, angles and labels."""

    xy: Floats
    sizes: Floats | None = None
    angles: Floats | None = None  # radians, clockwise or anticlockwise
    kinds: Ints | None = None  # the labels, numbered alike in both sets
    has_frames: bool = False  # whether the angles are those of affine frames, and so run from the x axis to the y axis


@dataclass(frozen=True, eq=False)
class Layout:
    """n keypoints sorted by position, so that results do not depend on the order of the user's rows."""

    xy: Floats  # (n, d), in spacings
    log_sizes: Floats | None  # (n,), of sizes in spacings
    angles: Floats | None  # (n,), radians
    has_frames: bool  # as in `Keypoints`
    kinds: Ints | None  # (n,), the labels, numbered
    rows: Ints  # (n,), the user's row of each
    places: Ints  # (n,), the number of each keypoint's place
    n_places: int
    density: Floats  # (n,), places per unit of area or volume around each keypoint
    n_threads: int
    origin: Floats  # (d,), in the user's coordinates
    unit: float  # one spacing, in the user's coordinates

    def __len__(self) -> int:
        return len(self.xy)

    @cached_property
    def cells(self) -> Ints:
        """Each keypoint's cell, (n,), in a grid so fine that the keypoints of one cell are one feature."""
        return _number_cells(self.xy / (2 * APART * min(1, len(self) / FEWEST_BLOCKS)))

    @cached_property
    def blocks(self) -> Ints:
        """Each keypoint's cell, (n,), in a grid so coarse that descriptors in different cells seldom overlap."""
        return _number_cells(self.xy / min(BLOCK, (len(self) / FEWEST_BLOCKS) ** (1 / self.xy.shape[1])))

    def neighbours(self, k: int) -> tuple[Floats, Ints]:
        """The distances to each keypoint's k nearest, itself included, and their numbers: both (n, min(k, n))."""
        distances, numbers = self._kept_neighbours if k <= KEPT_NEIGHBOURS else self._search(k)
        return distances[:, :k], np.ascontiguousarray(numbers[:, :k])

    @cached_property
    def _kept_neighbours(self) -> tuple[Floats, Ints]:
        return self._search(KEPT_NEIGHBOURS)

    def _search(self, k: int) -> tuple[Floats, Ints]:
        return PointTree(self.xy).neighbours(min(k, len(self)), self.n_threads)

    def to_user(self, xy: Floats) -> Floats:
        """Convert (k, d) positions from spacings to the user's coordinates."""
        return xy * self.unit + self.origin

    def radius(self, count: int) -> Floats:
        """Around each keypoint, the radius in spacings that holds about ``count`` places."""
        d = self.xy.shape[1]
        return (count / (unit_ball(d) * self.density)) ** (1 / d)


def lay_out(keypoints: Keypoints, tie_break: Floats | None, n_threads: int) -> Layout:
    """Sort, centre and rescale the keypoints. ``tie_break``, (n,), orders those that are otherwise the same."""
    keys = (tie_break, keypoints.kinds, keypoints.angles, keypoints.sizes, *keypoints.xy.T[::-1])
    rows = np.lexsort([key for key in keys if key is not None])
    places, d = point_set(keypoints.xy[rows], n_threads), keypoints.xy.shape[1]
    xy = (places.xy @ places.axes.T)[places.point_of_row]
    middle = np.median(xy, axis=0)  # around which single precision serves most points, however far a few lie
    # `PointSet.density` is noisier and shrunk to the mean, which costs precision on slanted walls.
    k = min(PLACES_PER_DENSITY, len(places) - 1)
    radius = np.maximum(places.tree.neighbours(k + 1, n_threads)[0][:, -1], RESOLUTION)
    density = max(k, 1) / (unit_ball(d) * radius**d)
    typical = np.median(density)
    factor = typical ** (1 / d)
    sizes = _if_informative(keypoints.sizes, rows)
    log_sizes = None
    if sizes is not None and sizes.min() > 0:
        log_sizes = np.log(sizes) + np.log(factor) - np.log(places.unit)
    return Layout(
        xy=(xy - middle) * factor,
        log_sizes=log_sizes,
        angles=_if_informative(keypoints.angles, rows),
        has_frames=keypoints.has_frames,
        kinds=None if keypoints.kinds is None else keypoints.kinds[rows],
        rows=rows,
        places=places.point_of_row,
        n_places=len(places),
        density=density[places.point_of_row] / typical,
        n_threads=n_threads,
        origin=places.centre + places.unit * middle,
        unit=places.unit / factor,
    )


def nearest(points: Floats, queries: Floats, k: int, n_threads: int) -> Ints:
    """The rows of the k nearest points of each query, nearest first: (n_queries, min(k, n_points))."""
    return PointTree(points).query(queries, min(k, len(points)), n_threads)[1]


def _if_informative(values: Floats | None, rows: Ints) -> Floats | None:
    """The values in this order, unless they are the constant that a detector without sizes or angles fills in."""
    if values is None or values.min() == values.max():
        return None
    return values[rows]


def _number_cells(xy: Floats) -> Ints:
    """Consecutive numbers for the occupied cells of the unit grid, one for each point."""
    cells = np.floor(xy)
    order = np.lexsort(cells.T)
    numbers = np.empty(len(cells), np.int32)
    numbers[order] = np.r_[0, np.cumsum(np.diff(cells[order], axis=0).any(axis=1))]
    return numbers
