"""Thin a point cloud on a grid of voxels, and choose their size."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.spatial.point_tree import PointTree
from .._support.types import Floats, Ints

AXIS_BITS = 21  # Budget: of a 64-bit key. Points over 2^20 voxels from the origin are taken to lie at that distance
SAMPLE = 200_000  # Budget: points on which voxels are counted
SIZE_STEPS = 8  # Budget: of the search for a voxel size, which usually takes three
SIZE_TOLERANCE = 0.1  # Tolerance: of the logarithm of the number of voxels
SPACING_POINTS = 2000  # Budget: points at which the spacing is measured
SPACING_NEIGHBOURS = 8  # Prior: the ring around a point of a square grid, whose radius is the root of 2 spacings
STRAY_NEIGHBOURS, STRAY_RADIUS = 4, 5.0  # Prior: a surface has at least so many voxels within so many of any one
EQUALLY_NEAR = 1e-6  # Tolerance: the share by which rounding may change a squared distance
_HASH = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9], np.uint64)  # odd, with mixed bits


class Thinned(NamedTuple):
    """A cloud with one point for each occupied voxel."""

    centroids: Floats  # (k, 3), of the points in each
    rows: Ints  # (k,), the point of each voxel that is nearest to its centroid


def thin(cloud: Floats, voxel: float) -> Thinned:
    """Thin (n, 3) points that are centred near the origin. The voxels come in the order of their positions."""
    voxel_of = np.unique(_keys(cloud, voxel), return_inverse=True)[1]
    counts = np.bincount(voxel_of)
    centroids = np.column_stack([np.bincount(voxel_of, column) / counts for column in cloud.T])
    offsets = cloud - centroids.take(voxel_of, axis=0)
    squares = np.einsum("ij,ij->i", offsets, offsets)
    least = np.full(len(counts), np.inf)
    np.minimum.at(least, voxel_of, squares)
    # The points of a voxel with only two are equally near its centroid. The lower position wins, in any order of rows.
    nearest = np.flatnonzero(squares <= least[voxel_of] * (1 + EQUALLY_NEAR))
    nearest = nearest[np.lexsort((*cloud[nearest].T, voxel_of[nearest]))]
    return Thinned(centroids, nearest[np.diff(voxel_of[nearest], prepend=-1) > 0])


def without_strays(thinned: Thinned, voxel: float, n_threads: int) -> Thinned:
    """Without the voxels that have too few others around them to be part of a surface."""
    k = min(STRAY_NEIGHBOURS + 1, len(thinned.rows))
    kept = PointTree(thinned.centroids).neighbours(k, n_threads)[0][:, -1] < STRAY_RADIUS * voxel
    return Thinned(thinned.centroids[kept], thinned.rows[kept])


def sample(cloud: Floats, size: int = SAMPLE) -> Floats:
    """About ``size`` of the distinct points, chosen by a hash of their coordinates and so not by their order."""
    hashes = np.ascontiguousarray(cloud).view(np.uint64) @ _HASH
    hashes = (hashes ^ (hashes >> np.uint64(32))) * _HASH[0]
    some = np.flatnonzero(hashes <= min(size / len(cloud), 1) * 2.0**64)
    if not len(some):  # nearly all points coincide
        some = np.arange(len(cloud))
    return cloud[some[np.unique(hashes[some], return_index=True)[1]]]


def spacing(points: Floats, n_threads: int) -> float:
    """The median distance between neighbours on a surface, from (n, 3) distinct points."""
    k = min(SPACING_NEIGHBOURS + 1, len(points))
    distances = PointTree(points).query(points[:: len(points) // SPACING_POINTS + 1], k, n_threads)[0]
    return float(np.median(distances[:, -1]) / np.sqrt(2))


def voxel_for(samples: Sequence[Floats], count: int, finest: float) -> float:
    """The size, of at least ``finest``, at which the clouds occupy ``count`` voxels in the geometric mean."""
    voxel = finest
    for _ in range(SIZE_STEPS):
        excess = np.mean([np.log(count_voxels(points, voxel) / count) for points in samples])
        if abs(excess) < SIZE_TOLERANCE or (excess < 0 and voxel == finest):
            break
        voxel = max(voxel * float(np.exp(excess / 2)), finest)  # on a surface, the count goes as the inverse square
    return voxel


def count_voxels(cloud: Floats, voxel: float) -> int:
    return 1 + int(np.count_nonzero(np.diff(np.sort(_keys(cloud, voxel)))))


def _keys(cloud: Floats, voxel: float) -> Ints:
    """One number for each point, equal for those in one voxel."""
    half = 2 ** (AXIS_BITS - 1)
    keys = np.zeros(len(cloud), np.int64)
    for column in cloud.T:
        keys <<= AXIS_BITS
        with np.errstate(over="ignore"):
            keys += np.clip(column / voxel + half, 0, 2 * half - 1).astype(np.int64)
    return keys
