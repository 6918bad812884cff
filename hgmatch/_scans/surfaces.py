"""Normals, descriptors and point-to-plane ICP on thinned scans. Lengths are in voxels."""

import numpy as np

from .._core.candidates.descriptors import mean_of_neighbours, point_histograms
from .._core.spatial.point_tree import PointTree
from .._refine.icp import THIN, local_axes, point_to_plane_step, robust_weights
from .._support.batches import map_batches
from .._support.types import Floats, Ints

NORMAL_NEIGHBOURS = 16  # Prior: points within about two voxels on a surface
RADIUS = 5.0  # Prior: voxels that a descriptor covers, as is usual for FPFH
DESCRIPTOR_NEIGHBOURS = 81  # Budget: about as many points as a surface has within that radius
ROWS_PER_BATCH = 4096  # Budget: bounds the memory, and lets Ctrl-C through
SURFACE_POINTS = 500  # Budget: points whose neighbourhoods show whether a cloud is a surface. A scan has more

ICP_POINTS = 20_000  # Budget: of the source
ICP_STEPS = 15  # Budget: Gauss-Newton steps
FIRST_ERROR, LEAST_ERROR = 0.3, 0.01  # Prior: the range of the distance between the two surfaces, which is learned
OVERLAP = 1.0  # Tolerance: a source point further from every target point is outside the overlap
ERROR_PER_MEDIAN = 1.5  # Prior: a Gaussian's standard deviation over the median of its absolute values
CONVERGED = 1e-3  # Tolerance: a step that moves the points by less is the last
DAMPING = 0.003  # Prior: of the mean curvature of the cost. Where the surfaces could slide, the pose stays as it is


def describe(points: Floats, n_threads: int) -> Floats:
    """Fast point feature histograms (D26; Rusu, Blodow and Beetz, 2009) of (n, 3) points: (n, 33).

    The scanner's position is unknown, so each normal points to the convex side of its neighbourhood. The square root
    makes the Euclidean distance between histograms their Hellinger distance.
    """
    distances, neighbours = PointTree(points).neighbours(min(DESCRIPTOR_NEIGHBOURS, len(points)), n_threads)
    normals = _normals(points, neighbours[:, :NORMAL_NEIGHBOURS], n_threads)
    weights = np.divide(1, distances, out=np.zeros_like(distances), where=(distances > 0) & (distances < RADIUS))
    inward = mean_of_neighbours(points, neighbours, (weights > 0).astype(float)) - points
    normals[np.einsum("ij,ij->i", normals, inward) > 0] *= -1

    def simple(rows: slice) -> Floats:
        return point_histograms(points, normals, rows.start, neighbours[rows], weights[rows])

    histograms = np.concatenate(map_batches(simple, len(points), ROWS_PER_BATCH, n_threads))
    return np.sqrt(histograms + mean_of_neighbours(histograms, neighbours, weights))


def is_surface(points: Floats) -> bool:
    """Whether (n, 3) distinct points, in any unit, are many and mostly have flat neighbourhoods."""
    if len(points) < SURFACE_POINTS:
        return False
    points = points / np.abs(points).max()
    neighbours = PointTree(points).query(points[:: len(points) // SURFACE_POINTS], NORMAL_NEIGHBOURS)[1]
    variances = np.median(local_axes(points, neighbours)[0], axis=0)
    return bool(variances[0] < THIN**2 * variances[1])


def is_line(points: Floats) -> bool:
    """Whether (n, 3) points all lie within a voxel of their principal axis."""
    offsets = points - points.mean(axis=0)
    across = np.linalg.eigh(offsets.T @ offsets)[1][:, :2]
    return bool(np.linalg.norm(offsets @ across, axis=1).max() < 1)


def refine_pose(source: Floats, target: Floats, pose: Floats, n_threads: int) -> Floats:
    """The (4, 4) ``pose`` that takes (n, 3) source points to the target, improved by robust point-to-plane ICP."""
    tree = PointTree(target)
    normals = _normals(target, tree.neighbours(min(NORMAL_NEIGHBOURS, len(target)), n_threads)[1], n_threads)
    source = source[:: len(source) // ICP_POINTS + 1]
    error, rigid = FIRST_ERROR, np.arange(7) < 6
    for _ in range(ICP_STEPS):
        moved = source @ pose[:3, :3].T + pose[:3, 3]
        distances, nearest = (column[:, 0] for column in tree.query(moved, 1, n_threads))
        inside = distances < OVERLAP
        if np.count_nonzero(inside) < NORMAL_NEIGHBOURS:
            break
        moved, nearest = moved[inside], nearest[inside]
        heights = np.einsum("ij,ij->i", target[nearest] - moved, normals[nearest])
        weights = robust_weights(heights**2, error)
        update, length = point_to_plane_step(moved, normals[nearest], heights, weights, rigid, DAMPING)
        pose = update @ pose
        if length < CONVERGED:
            break
        measured = ERROR_PER_MEDIAN * np.median(np.abs(heights))
        error = float(np.clip(measured, max(LEAST_ERROR, error / 2), FIRST_ERROR))
    return pose


def _normals(points: Floats, neighbours: Ints, n_threads: int) -> Floats:
    """The direction of least variance among each point's ``neighbours``, (n, k), with either sign: (n, 3)."""

    def fit(rows: slice) -> Floats:
        return local_axes(points, neighbours[rows])[1][:, :, 0]

    return np.ascontiguousarray(np.concatenate(map_batches(fit, len(points), ROWS_PER_BATCH, n_threads)))
